"""Links from imperfect data, beside least squares; prints the table of docs/accuracy.md.

Usage: python benchmarks/link_accuracy.py [first seed] [part of a case's name]

Least squares regresses forward differences on all the series, and is cut by the same rule.

- Short runs are five of 21 samples, on ten linear nodes with 15 links. The pushes act on a third of
  the nodes for half of each run.
- DREAM4 (Marbach et al., PNAS 107, 6286, 2010) is as large, and is fitted by the same linear model;
  its pushes are not declared.
- Rössler has 12 nodes, of which x is measured 5,000 times. Least squares is out of its depth there,
  since y and z are hidden.
- The layers are fitted to 25 oscillators, coupled through a lagged sine and a second harmonic.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

import recon

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import networks  # noqa: E402
from networks import FOURIER, LINEAR, LINEAR_NOISE, ROSSLER, rosslers, short_runs  # noqa: E402

DREAM = Path(os.environ.get("RECON_DATA", ""), "networks")
SENSORS = ROSSLER.replace(
    parameters={**ROSSLER.parameters, "g": 1, "o": 0}, outputs={"m": "g*x + o"}
)


def declared(seed: int):
    truth = rosslers(seed, "sensors")
    return truth._replace(run=truth.run.rename(x="m"))


CASES = {  # runs, model, how to draw a network, the noise that is given
    "Short runs": (40, LINEAR, short_runs, {}),
    "Short runs, noise given": (40, LINEAR, short_runs, LINEAR_NOISE),
    "Short runs with pushes": (5, LINEAR, partial(short_runs, push=0.006), {}),
    "DREAM4, network 2": (1, LINEAR, lambda _: networks.dream4(DREAM, 2), {}),
    "DREAM4, network 5": (1, LINEAR, lambda _: networks.dream4(DREAM, 5), {}),
    "Rössler": (5, ROSSLER, rosslers, {}),
    "Rössler, a term missing": (10, ROSSLER, partial(rosslers, flaw="term"), {}),
    "Rössler, sensors 10% off": (10, ROSSLER, partial(rosslers, flaw="sensors"), {}),
    "Rössler, those declared": (10, SENSORS, declared, {}),
    "Four Fourier layers": (3, FOURIER, networks.lagged_oscillators, {}),
}


def measure(model, truth, noise) -> list[float]:
    fit, real = recon.fit(model, truth.run, progress=False, **noise), truth.coupling != 0
    kept, row = nx.to_numpy_array(fit.graph()).T != 0, np.full(9, np.nan)
    false = (kept & ~real).sum() / max(kept.sum(), 1)
    row[:4] = fit.converged, false, false * fit.converged, (kept & real).sum() / real.sum()
    if model is FOURIER:
        return list(row)
    row[4] = networks.auroc(networks.t_values(fit), truth.coupling)
    if truth.parameters:
        row[5] = (
            (abs(fit.coupling - truth.coupling) < 1.96 * fit.coupling_stderr).values[real].mean()
        )
    runs = truth.run if model is LINEAR else [truth.run.rename({next(iter(truth.run)): "x"})]
    false, true = networks.discoveries(t := networks.by_least_squares(runs), truth.coupling)
    row[6:9] = false / max(false + true, 1), true / real.sum(), networks.auroc(t, truth.coupling)
    return list(row)


def main(first: int = 1000, part: str = "") -> None:
    warnings.simplefilter("ignore")
    print(
        "| Case | Converged | False | Where converged | Found | AUROC | Coverage "
        "| Least squares: false, found, AUROC |"
    )
    print("|---" * 8 + "|")
    for label, (runs, model, draw, noise) in CASES.items():
        if part not in label or ("DREAM" in label and not DREAM.exists()):
            continue
        rows = [measure(model, draw(first + k), noise) for k in range(runs)]
        done, false, trusted, found, auroc, held, *theirs = np.mean(rows, axis=0)
        line = (
            f"| {label} | {done * runs:.0f} of {runs} | {false:.1%} | {trusted / done:.1%} "
            f"| {found:.0%} | {auroc:.2f} | {held:.0%} "
            f"| {theirs[0]:.1%}, {theirs[1]:.0%}, {theirs[2]:.2f} |"
        )
        print(
            line.replace("nan%, nan%, nan", "").replace("nan%", "").replace("nan", ""), flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
