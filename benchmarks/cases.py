"""Simulated Lorenz data, and the scores of an answer against its truth."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from recon.inference.selection import resolved
from recon.inference.settings import FALSE_DISCOVERIES

from .problem import Answer, Problem

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from networks import lorenz_network  # noqa: E402
from zoo import LORENZ, lorenz_run  # noqa: E402

TUNING_SEED, SCORED_SEED = 0, 1000  # the first of each kind
# Process noise D, and the measurement noise's standard deviation.
NOISE = {"clean": (0.0, 0.0), "5% noise": (0.0, 0.4), "D = 1": (1.0, 0.0)}
PARAMETER_TOLERANCE = 0.05
LINK_TOLERANCE = 0.025  # half the weakest link


class Case(NamedTuple):
    label: str
    problem: Problem
    parameters: np.ndarray
    coupling: np.ndarray | None = None


def single(seed: int, samples: int, noise: tuple[float, float], label: str = "") -> Case:
    run = lorenz_run(seed, samples, process_noise=noise[0], measurement_noise=noise[1])
    truth = np.array([[LORENZ[name] for name in "arb"]])
    return Case(label, Problem(run["x"].values[:, None], *noise), truth)


def singles(first_seed: int, seeds: int, samples: int) -> list[Case]:
    """The kinds of noise take turns, so that the first few cases hold all of them."""
    return [
        single(seed, samples, noise, label)
        for seed in range(first_seed, first_seed + seeds)
        for label, noise in NOISE.items()
    ]


def network(seed: int, nodes: int, samples: int, links: int | None = None) -> Case:
    """A graph of mean degree 4. The candidates are its links, with false ones up to `links`."""
    truth = lorenz_network(seed, nodes, samples, process_noise=0.01)
    candidates = ~np.eye(nodes, dtype=bool)
    if links is not None:
        false = np.flatnonzero(candidates & (truth.coupling == 0))
        dropped = np.random.default_rng(seed).permutation(false)[max(links - 4 * nodes, 0) :]
        candidates.flat[dropped] = False
    problem = Problem(truth.run["x"].transpose("time", "node").values, 0.01, 0.0, candidates)
    parameters = np.column_stack([truth.parameters[name] for name in "arb"])
    return Case("network", problem, parameters, truth.coupling)


def score(case: Case, answer: Answer) -> dict[str, Any]:
    """The worst parameter's relative error, or on a network the links' RMS error.

    A run that raised or diverged has no error, and is a failure.
    """
    if "parameters" not in answer:
        error, tolerance = np.nan, 0.0
    elif case.coupling is None:
        error = np.abs(answer["parameters"] / case.parameters - 1).max()
        tolerance = PARAMETER_TOLERANCE
    else:
        error = np.sqrt(np.mean((answer["coupling"] - case.coupling)[case.problem.candidates] ** 2))
        tolerance = LINK_TOLERANCE
    return {
        "error": float(error) if np.isfinite(error) else None,
        "success": bool(error < tolerance),
    } | (_of_links(case, answer) if "stderr" in answer else {})


def _of_links(case: Case, answer: Answer) -> dict[str, float]:
    """The F1 of those that `Fit.graph` keeps, and how many real ones lie in their 95% interval."""
    real = case.coupling != 0
    kept = resolved(answer["coupling"], answer["stderr"], FALSE_DISCOVERIES)
    covered = np.abs(answer["coupling"] - case.coupling) < 1.96 * answer["stderr"]
    return {
        "f1": float(2 * np.sum(kept & real) / (kept.sum() + real.sum())),
        "coverage": float(covered[real].mean()),
    }
