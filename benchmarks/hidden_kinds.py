"""The default fit on hidden nodes that are no phase oscillators; prints tables of docs/accuracy.md.

Usage: python benchmarks/hidden_kinds.py [first seed] [one | none | two] [part of a kind's name]
"""

import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from networks import KINDS, Kind, Truth, of_kind  # noqa: E402

CORRELATION = 0.99
TOLERANCE = 0.1  # of a link's weight


def timed(kind: Kind, data, **options) -> tuple[recon.Fit, float]:
    began = time.perf_counter()
    return recon.fit(kind.model, data, progress=False, **options), time.perf_counter() - began


def scores(fit: recon.Fit, truth: Truth) -> list[float]:
    """Whether the paths are right, and the links from and into them; and those links' coverage."""
    name = fit.model.states[0]
    nodes = fit.hidden_nodes
    found = [np.corrcoef(fit.states[name][:, k], truth.run[name][:, k])[0, 1] for k in nodes]
    hidden = np.isin(np.arange(len(truth.coupling)), nodes)
    real = truth.coupling != 0
    miss = np.abs(fit.coupling.values - truth.coupling)
    close = miss <= TOLERANCE * truth.coupling
    held = (miss <= 1.96 * fit.coupling_stderr.values)[real & (hidden | hidden[:, None])]
    return [
        np.min(found) >= CORRELATION,
        close[real & hidden].all(),
        close[real & hidden[:, None]].all(),
        held.mean(),
    ]


def one(first: int, kinds: dict[str, Kind]) -> None:
    print(
        "| Nodes | Graph | Converged | Path | Links out | Links in | Wrong | Coverage | Seconds |"
    )
    print("|---" * 9 + "|")
    for name, kind in kinds.items():
        for graph in ("given", "unknown"):
            rows = []
            for seed in range(first, first + 10):
                truth, data = of_kind(kind, seed)
                options = {"graph": truth.coupling != 0} if graph == "given" else {}
                fit, seconds = timed(kind, data.where(data.node < 5), **options)
                rows.append([fit.converged, *scores(fit, truth), seconds])
                print(name, graph, seed, np.round(rows[-1], 2), file=sys.stderr, flush=True)
            *flags, held, seconds = np.transpose(rows)
            converged, path, out, into = np.array(flags, bool)
            counts = [
                converged,
                *(converged & own for own in (path, path & out, path & into, ~path)),
            ]
            cells = " | ".join(str(own.sum()) for own in counts)
            times = f"{np.median(seconds):.0f}, {seconds.max():.0f}"
            print(f"| {name} | {graph} | {cells} | {held[converged].mean():.0%} | {times} |")


def none(first: int, kinds: dict[str, Kind]) -> None:
    for name, kind in kinds.items():
        draws = (of_kind(kind, seed)[1] for seed in range(first, first + 10))
        fits = [timed(kind, data, hidden_nodes="auto")[0] for data in draws]
        right = sum(fit.converged and not fit.hidden_nodes for fit in fits)
        print(f"{name}: {right} of {len(fits)} converge without a hidden node")


def two(first: int, kinds: dict[str, Kind]) -> None:
    for seed in range(first, first + 4):
        truth, data = of_kind(kinds["Rössler"], seed, nodes=30)
        fit, seconds = timed(
            kinds["Rössler"], data.where(data.node < 28), graph=truth.coupling != 0
        )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(fit.converged, np.round(scores(fit, truth), 2), f"{seconds:.0f} s, {peak:.1f} GB")


def main(first: str = "1000", task: str = "", part: str = "") -> None:
    warnings.simplefilter("ignore", recon.ConvergenceWarning)
    kinds = {name: kind for name, kind in KINDS.items() if part in name}
    for work in (one, none, two):
        if task in ("", work.__name__):
            work(int(first), kinds)


if __name__ == "__main__":
    main(*sys.argv[1:])
