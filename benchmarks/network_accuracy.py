"""The default fit on networks; prints the table of docs/accuracy.md.

Usage: python benchmarks/network_accuracy.py [first seed] [part of a case's name]
"""

import resource
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from networks import link_scores, lorenz_network, neurons  # noqa: E402

CASES = {
    "16 Lorenz nodes": (10, lorenz_network),
    "16 Lorenz nodes, 5% noise": (10, partial(lorenz_network, measurement_noise={"x": 0.4})),
    "100 Lorenz nodes": (1, partial(lorenz_network, nodes=100)),
    "25 FHN nodes, 300,000 samples": (1, neurons),
    "1,000 Lorenz nodes, links known, 5,000 samples": (
        1,
        partial(lorenz_network, nodes=1000, samples=5000),
    ),
    "300 Lorenz nodes": (1, partial(lorenz_network, nodes=300)),
    "1,000 Lorenz nodes, all links unknown": (3, partial(lorenz_network, nodes=1000)),
}


def measure(label: str, truth) -> list[float]:
    is_lorenz = "x" in truth.run
    model = recon.systems.lorenz_network() if is_lorenz else recon.systems.fitzhugh_nagumo()
    data, graph = (
        truth.run[[model.states[0]]],
        truth.coupling != 0 if "links known" in label else None,
    )
    start = time.perf_counter()
    fit = recon.fit(model, data, graph=graph, progress=False)
    seconds = time.perf_counter() - start
    active = data["x"].std("time").values > 5 if is_lorenz else np.ones(len(truth.coupling), bool)
    quiet = link_scores(fit, truth, graph, ~active) if not active.all() else [np.nan] * 3
    return [
        fit.converged,
        *link_scores(fit, truth, graph, active),
        1 - active.mean(),
        *quiet,
        seconds,
    ]


def main(first: int = 1000, part: str = "") -> None:
    print("| Case | Converged | Error | F1 | Coverage | Quiet nodes | Time | Memory |")
    print("|---" * 8 + "|")
    for label, (runs, draw) in CASES.items():
        if part in label:
            rows = np.array([measure(label, draw(first + k)) for k in range(runs)])
            done, error, f1, held, share, *quiet, seconds = (
                np.ma.masked_invalid(rows).mean(axis=0).filled(0)
            )
            apart = f"{share:.0%}, {quiet[0]:.2g}, {quiet[1]:.2f}, {quiet[2]:.0%}"
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            print(
                f"| {label} | {done * runs:.0f} of {runs} | {error:.2g} | {f1:.3f} | {held:.0%} "
                f"| {apart if share else 'none'} "
                f"| {seconds:.1f} s | {peak:.1f} GB |",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
