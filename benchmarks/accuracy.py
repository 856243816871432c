"""The default fit's accuracy and coverage on single systems; prints the tables of docs/accuracy.md.

Usage: python benchmarks/accuracy.py [first seed]
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from zoo import LORENZ, ZOO, lorenz_run, scores, worst_error  # noqa: E402


def row(label: str, fits: list[recon.Fit], truth: dict[str, float]) -> None:
    errors = np.array([worst_error(fit, truth) for fit in fits])
    z = np.abs([scores(fit, truth) for fit in fits])
    converged = np.array([fit.converged for fit in fits])
    wrong = converged & (errors > 0.05) & (z.max(axis=1) > 4)
    print(
        f"| {label} | {len(fits)} | {converged.sum()} | {wrong.sum()} "
        f"| {100 * np.median(errors):.2g}% | {(errors < 0.05).sum()} | {np.mean(z < 1.96):.0%} |",
        flush=True,
    )


def lorenz_fit(seed: int, missing: float = 0, **noise: float) -> recon.Fit:
    data = lorenz_run(seed, **noise)[["x"]]
    data.x[np.random.default_rng(seed).random(data.x.size) < missing] = np.nan
    return recon.fit(recon.systems.lorenz(), data, progress=False)


def main(first: int) -> None:
    warnings.simplefilter("ignore", recon.ConvergenceWarning)
    print("| Case | Runs | Converged | Wrong | Median error | Within 5% | Coverage |")
    print("|---" * 7 + "|")
    for label, runs, options in [
        ("clean", 20, {}),
        ("5% noise", 200, {"measurement_noise": 0.4}),
        ("D = 1", 200, {"process_noise": 1}),
        ("20% noise", 40, {"measurement_noise": 1.6}),
        ("5% noise, 30% missing", 20, {"measurement_noise": 0.4, "missing": 0.3}),
        ("5% noise, D = 0.01", 40, {"measurement_noise": 0.4, "process_noise": 0.01}),
    ]:
        row(f"Lorenz, {label}", [lorenz_fit(first + k, **options) for k in range(runs)], LORENZ)
    for name, case in ZOO.items():
        fits = [recon.fit(*case.draw(first + k)[:2], progress=False) for k in range(10)]
        row(f"`{name}`", fits, case.truth)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
