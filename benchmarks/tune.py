"""Try a grid of a peer's settings against known answers, on seeds that are never scored.

Example: python -m benchmarks.tune dynamax_ekf decay=100,250 state_noise=1,10 --seeds 10
"""

import argparse
import itertools
import warnings
from ast import literal_eval
from importlib import import_module

import numpy as np

from . import cases
from .worker import timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("module", help="a file in benchmarks/methods, without .py")
    parser.add_argument("grid", nargs="*", help="name=value,value,...")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--samples", type=int, default=5000)
    parser.add_argument("--nodes", type=int, help="tune on networks of this size")
    given = parser.parse_intermixed_args()
    warnings.simplefilter("ignore")
    method = import_module(f"benchmarks.methods.{given.module}")
    grid = {k: literal_eval(f"[{v}]") for k, v in (axis.split("=") for axis in given.grid)}
    if given.nodes:
        seeds = range(cases.TUNING_SEED, cases.TUNING_SEED + given.seeds)
        trials = [cases.network(seed, given.nodes, given.samples) for seed in seeds]
    else:
        trials = cases.singles(cases.TUNING_SEED, given.seeds, given.samples)
    for values in itertools.product(*grid.values()):
        settings = dict(zip(grid, values, strict=True))
        answers = [timed(method.prepare(case.problem, **settings)) for case in trials]
        scores = list(map(cases.score, trials, answers))
        errors: dict[str, list[float]] = {}
        for case, found in zip(trials, scores, strict=True):
            errors.setdefault(case.label, []).append(found["error"] or np.inf)
        print(
            f"{sum(found['success'] for found in scores)} of {len(scores)}",
            *(f"{label}: {np.median(found):.2g}" for label, found in errors.items()),
            f"{np.median([answer['seconds'] for answer in answers]):.3g} s",
            settings,
            *{answer["failure"] for answer in answers if "failure" in answer},
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main()
