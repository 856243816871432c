"""Links under everyday disturbances; prints the table of docs/accuracy.md.

Usage: python benchmarks/disturbed_links.py [first seed] [part of a case's name]

Unless stated, eight linear nodes relax in a time of 1 under white noise, with ten links of ±0.5,
1,500 samples 0.25 apart, and 5% measurement noise.

- Shared noise is as strong as each node's own. The drive has unit variance and a memory of 3,
  coloured noise a memory of 1, and the delay is 1. Under crosstalk a sensor reads 20% of either
  neighbour.
- Half of all links are diffusive, among six nodes. The ring is of five phase oscillators, with a
  delay of 0.5.
- Ten clocks and eight limit cycles differ in frequency by under 1%. The rod has six sensors, and
  every pair is a candidate.
"""

import sys
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

import recon
from recon.inference.across import HARMFUL

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import disturbed  # noqa: E402
from disturbed import (  # noqa: E402
    CLOCKS,
    DIFFUSING,
    HEAT,
    LAYERED,
    RELAXING,
    clocks,
    diffusing,
    relaxing,
    rod,
)
from networks import LANDAU  # noqa: E402

CAUSES = "shared_noise", *HARMFUL
DRIVEN = partial(relaxing, flaw="common drive")
CASES = {  # runs, model, how to draw a network, hidden nodes
    "Clean": (20, RELAXING, relaxing, 0),
    "Clean, with half of all links": (20, DIFFUSING, partial(diffusing, density=0.5), 0),
    "Shared noise": (20, RELAXING, partial(relaxing, flaw="shared noise"), 0),
    "A common drive": (20, RELAXING, DRIVEN, 0),
    "The same, with `hidden_nodes=1`": (20, RELAXING, DRIVEN, 1),
    "A drive 0.4 times as strong": (20, RELAXING, partial(DRIVEN, strength=0.4), 0),
    "A drive on three nodes": (20, RELAXING, partial(DRIVEN, loads=np.arange(8) < 3), 0),
    "Coloured noise": (20, RELAXING, partial(relaxing, flaw="coloured noise"), 0),
    "Crosstalk": (20, RELAXING, partial(relaxing, flaw="crosstalk"), 0),
    "A delay": (20, RELAXING, partial(relaxing, flaw="delay"), 0),
    "A delayed ring, with layers": (20, LAYERED, disturbed.delayed_ring, 0),
    "Unlinked phases from a band-pass": (
        20,
        CLOCKS,
        partial(clocks, spread=0.02, band_pass=True),
        0,
    ),
    "Unlinked clocks": (500, CLOCKS, clocks, 0),
    "Unlinked limit cycles": (50, LANDAU, disturbed.limit_cycles, 0),
    "A heated rod": (20, HEAT, rod, 0),
}


def main(first: int = 1000, part: str = "") -> None:
    warnings.simplefilter("ignore")
    print("| Case | Converged | Real links found | False links | Fits with one | Causes named |")
    print("|---" * 6 + "|")
    for label, (runs, model, draw, hidden) in CASES.items():
        if part not in label:
            continue
        counts = []
        causes = Counter()
        for seed in range(first, first + runs):
            data, coupling = draw(seed)
            fit = recon.fit(model, data, hidden_nodes=hidden, progress=False)
            causes.update(finding.code for finding in fit.findings if finding.code in CAUSES)
            if fit.converged:
                counts.append(
                    [*disturbed.real_and_false(fit, coupling), np.count_nonzero(coupling)]
                )
        found, false, real = np.reshape(counts, (-1, 3)).T
        cells = [f"{len(counts)} of {runs}", "", "", ""]
        if counts:
            share = f"{found.sum()} of {real.sum()}" if real.any() else ""
            cells[1:] = share, str(false.sum()), str(np.count_nonzero(false))
        named = ", ".join(f"`{code}` {count}" for code, count in causes.most_common())
        print(f"| {label} | {' | '.join(cells)} | {named} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
