"""How often `discover` finds exactly the right terms; prints the table of docs/accuracy.md.

Usage: python benchmarks/term_accuracy.py [first seed] [part of a case's name]
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import equations  # noqa: E402

RUNS = 20
CASES = {
    "Van der Pol from x, cubic": equations.van_der_pol,
    "Driven Duffing from x, cubic": equations.duffing,
    "A jerk system from x, quadratic": equations.jerk,
    "Lorenz from x and z, quadratic": equations.lorenz,
    "Lorenz from x, lacking x y": equations.known_lorenz,
    "Rössler from x, lacking x z": equations.known_rossler,
    "Lorenz from x, lacking nothing": partial(equations.known_lorenz, lacking=None),
    "Rössler from x, lacking nothing": partial(equations.known_rossler, lacking=None),
}


def measure(case: equations.Case) -> list[float]:
    start = time.perf_counter()
    fit = recon.discover(*case[:3], progress=False)
    right = set(equations.kept(fit)) == set(case.truth)
    return [len(fit.terms), right, fit.converged and not right, time.perf_counter() - start]


def main(first: int = 1000, part: str = "") -> None:
    warnings.simplefilter("ignore", recon.ConvergenceWarning)
    print("| Case | Candidates | Exactly right | Wrong but converged | Median time | Longest |")
    print("|---" * 6 + "|")
    for label, draw in CASES.items():
        if part in label:
            measure(draw(0))
            size, right, wrong, seconds = np.transpose(
                [measure(draw(first + k)) for k in range(RUNS)]
            )
            print(
                f"| {label} | {size[0]:.0f} | {right.sum():.0f} of {RUNS} | {wrong.sum():.0f} "
                f"| {np.median(seconds):.1f} s | {seconds.max():.1f} s |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
