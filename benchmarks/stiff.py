"""Robertson's reactions to t = 1e5, by recon and by SciPy; prints a table of README.md here.

Usage: python benchmarks/stiff.py
"""

import sys
import timeit
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from experiments import DEVIATIONS, ROBERTSON, robertson, robertson_table  # noqa: E402

DATA = robertson_table()


def by_recon(**noise: dict[str, float]) -> np.ndarray:
    return recon.fit(ROBERTSON, DATA, progress=False, **noise).table()["estimate"].to_numpy()


def by_scipy(rtol: float) -> np.ndarray:
    def residuals(logs: np.ndarray) -> np.ndarray:
        y = robertson(DATA.index.to_numpy(), np.exp(logs), rtol=rtol, atol=1e-5 * rtol)
        return ((y - DATA.to_numpy().T) / DEVIATIONS).ravel()

    guess = np.log(list(ROBERTSON.parameters.values()))
    return np.exp(least_squares(residuals, guess, diff_step=rtol**0.5).x)


def main() -> None:
    given = {"measurement_noise": dict(zip("ABC", DEVIATIONS[:, 0], strict=True))}
    print("| Method | Warm | k1 | k2 | k3 |")
    print("|---" * 5 + "|")
    for label, solve in {
        "recon, noise estimated": by_recon,
        "recon, measurement noise given": lambda: by_recon(**given),
        "recon, `process_noise=0` too": lambda: by_recon(process_noise=0, **given),
        "SciPy, tolerance 1e-9": lambda: by_scipy(1e-9),
        "SciPy, tolerance 1e-6": lambda: by_scipy(1e-6),
    }.items():
        rates = " | ".join(f"{rate:.4g}" for rate in solve())
        seconds = min(timeit.repeat(solve, number=1, repeat=5))
        print(f"| {label} | {1000 * seconds:.0f} ms | {rates} |", flush=True)


if __name__ == "__main__":
    main()
