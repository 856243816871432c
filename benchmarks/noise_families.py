"""The coverage of the error bars under each kind of noise; prints the table of docs/accuracy.md.

Usage: python benchmarks/noise_families.py [first seed] [part of a case's name]
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from zoo import scores  # noqa: E402

from experiments import EPIDEMIC, NOISES, epidemic  # noqa: E402

RUNS = 200


def main(first: int = 1000, part: str = "") -> None:
    warnings.simplefilter("ignore", recon.ConvergenceWarning)
    print("| Noise | Converged | Kept process noise | Coverage | Of b, g and I0 |")
    print("|---" * 5 + "|")
    for case in (case for case in NOISES if part in case):
        jobs = (epidemic(case, first + k) for k in range(RUNS))
        fits = [recon.fit(model, data, progress=False, **options) for model, data, options in jobs]
        held = np.abs([scores(fit, EPIDEMIC) for fit in fits]) < 1.96
        noisy = sum(bool(fit.process_noise["I"] > 0) for fit in fits)
        each = ", ".join(f"{share:.1%}" for share in held.mean(axis=0))
        converged = sum(fit.converged for fit in fits)
        print(f"| {case} | {converged} | {noisy} | {held.mean():.1%} | {each} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
