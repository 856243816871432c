"""The default fit on oscillators with hidden nodes; prints the table of docs/accuracy.md.

Usage: python benchmarks/hidden_nodes.py [first seed] [part of a case's name]
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from networks import cluster, oscillators  # noqa: E402

strong = partial(oscillators, weight=0.25)
CASES = {  # runs, hidden nodes, how to draw a network
    "4 of 32 hidden, links 1/32": (10, 4, oscillators),
    "4 of 32 hidden, links 0.25": (10, 4, strong),
    "4 of 32 hidden, links 0.25, D = 0.001": (10, 4, partial(strong, process_noise=0.001)),
    "A cluster of 20, links 0.5, count given": (3, 20, cluster),
    "None of 32 hidden, links 0.25, D = 0.001": (10, 0, partial(strong, process_noise=0.001)),
    "None of 32 hidden, links 1/32": (10, 0, oscillators),
}


def measure(truth, hidden: int) -> list[float]:
    seen, count = len(truth.coupling) - hidden, hidden if hidden > 4 else "auto"
    data = truth.run.isel(node=slice(seen))
    fit = recon.fit(
        recon.systems.kuramoto(), data, hidden_nodes=count, symmetric=True, progress=False
    )
    row = [fit.converged, len(fit.hidden_nodes) == hidden]
    if not hidden:
        return [*row, np.nan, np.nan, np.nan]
    fit = recon.metrics.match_hidden(fit, truth.coupling)
    scored = np.s_[seen:, seen:] if hidden > 4 else np.s_[seen:, :seen]
    true, miss = truth.coupling[scored], np.abs(fit.coupling.values - truth.coupling)[scored]
    omega = np.abs(fit.parameters["omega"].values - truth.parameters["omega"])[seen:].max()
    held = miss <= 1.96 * fit.coupling_stderr.values[scored]
    return [*row, omega, np.mean((miss < 0.1 * true)[true > 0]), held.mean()]


def main(first: int = 1000, part: str = "") -> None:
    warnings.simplefilter("ignore", recon.ConvergenceWarning)
    print("| Case | Runs | Converged | Count right | Worst ω | Links right | Coverage |")
    print("|---" * 7 + "|")
    for label, (runs, hidden, draw) in CASES.items():
        if part not in label:
            continue
        converged, right, omega, links, held = np.transpose(
            [measure(draw(first + k), hidden) for k in range(runs)]
        )
        scores = f"{omega.max():.2g} | {links.mean():.1%} | {held.mean():.0%}" if hidden else "| |"
        print(
            f"| {label} | {runs} | {converged.sum():.0f} | {right.sum():.0f} | {scores} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
