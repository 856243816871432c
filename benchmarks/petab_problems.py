"""Published PEtab problems from random starts, by recon and by pyPESTO with AMICI and Fides.

As a script, it measures one method on one problem, and prints the record.
"""

import json
import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .measure import ROOT, Record, python

RECON, PEER = "recon", "pyPESTO + AMICI + Fides"
# Log-likelihoods: the best of the PEtab.jl authors' runs, and for Perelson recon's own.
BEST = {
    "Boehm": -138.222,
    "Perelson": -222.281,
    "Bruno": 46.688,
    "Sneyd": 319.792,
    "Fiedler": 58.586,
    "Brannmark": -141.825,
    "Oliveira": -7904.946,
    "Elowitz": 65.633,
    "Bachmann": 419.13,
}
HARD = "Elowitz", "Bachmann"  # tried once, and by recon alone
TOLERANCE = 1e-6, 1e-8  # of the peer's integration: relative and absolute
WITHIN, FIRST_SEED = 0.1, 1000


def _file(name: str) -> Path | None:
    found = Path(os.environ.get("RECON_DATA", ""), "petab/benchmark").glob(f"{name}_*/{name}*.yaml")
    return next(found, None)


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def by_recon(name: str, seeds: float) -> Record:
    """Each run is a whole fit, which does not know the best value."""
    import recon

    def draw(seed: int) -> dict[str, float]:
        rng, ends = np.random.default_rng(seed), problem.model.bounds.items()
        return {
            k: np.exp(rng.uniform(*np.log(b))) if b[0] > 0 else rng.uniform(*b) for k, b in ends
        }

    problem, reading = _timed(lambda: recon.read_petab(_file(name)))
    once = partial(problem.fit, starts=1, progress=False)
    compiling = reading + max(_timed(once)[1] - _timed(once)[1], 0)
    runs = []
    for seed in range(FIRST_SEED, FIRST_SEED + int(seeds)):
        fit, seconds = _timed(partial(problem.fit, start=draw(seed), progress=False))
        value = problem.log_likelihood(fit.parameters)
        runs.append({"value": value, "seconds": seconds, "converged": fit.converged})
    return {"runs": runs, "compiling": compiling}


def by_peer(name: str, budget: float) -> Record:
    """Each run is one start. AMICI compiles each problem once, into `build/amici/`."""
    import amici.sim.sundials as amici
    import pypesto.petab
    from petab import v1
    from pypesto.optimize import FidesOptimizer

    import recon

    def prepare() -> Any:
        tables = v1.Problem.from_yaml(_file(name))
        if v1.measurement_table_has_timepoint_specific_mappings(tables.measurement_df):
            v1.flatten_timepoint_specific_output_overrides(tables)
        folder = str(ROOT / "build/amici" / name)
        importer = pypesto.petab.PetabImporter(tables, output_folder=folder, model_name=name)
        found = importer.create_problem(verbose=False)
        solver = found.objective.amici_solver
        solver.set_sensitivity_method(amici.SensitivityMethod.forward)
        solver.set_relative_tolerance(TOLERANCE[0])
        solver.set_absolute_tolerance(TOLERANCE[1])
        found.objective.guess_steadystate = False
        return found

    def value(x: np.ndarray) -> float:
        scaled = dict(zip(original.x_free_ids, problem.get_reduced_vector(x), strict=True))
        return judge.log_likelihood(original.unscale_parameters(scaled))

    logging.disable()
    # AMICI finds its build tools, which pip installs beside this Python, on the path.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    began = time.perf_counter()
    problem = prepare()
    compiling = time.perf_counter() - began
    judge = recon.read_petab(_file(name))
    original = v1.Problem.from_yaml(_file(name))
    nominal = -problem.objective(np.array(original.x_nominal_free_scaled))
    if not np.isclose(nominal, ours := judge.log_likelihood(), rtol=1e-4, atol=WITHIN):
        failure = f"gives {nominal:.1f} at the nominal values, for {ours:.1f}"
        return {"runs": [], "compiling": compiling, "failure": failure}
    runs, rng = list[Record](), np.random.default_rng(FIRST_SEED)
    while (left := budget - sum(run["seconds"] for run in runs)) > 0:
        fides = FidesOptimizer(verbose=0, options={"maxtime": max(left, budget / 3)})
        run, began, x = {"value": -np.inf}, time.process_time(), None
        with suppress(Exception):  # a start that cannot be integrated counts, with its time
            x = fides.minimize(problem, rng.uniform(problem.lb, problem.ub), "0").x
        runs.append(run := run | {"seconds": time.process_time() - began})
        with suppress(recon.BlowUpError, TypeError):  # both methods are scored by one likelihood
            run["value"] = value(x)
    return {"runs": runs, "compiling": compiling}


def _measured(method: str, name: str, effort: float) -> Record:
    record = json.loads(python("-m", __name__, method, name, str(effort)).splitlines()[-1])
    runs = record.pop("runs")
    hits = [run["value"] > BEST[name] - WITHIN for run in runs]
    return record | {
        "tries": len(runs),
        "hits": sum(hits),
        "best": max((run["value"] for run in runs), default=np.nan),
        "seconds": sum(run["seconds"] for run in runs),
        "longest": max((run["seconds"] for run in runs), default=np.nan),
        "converged": [
            sum(run.get("converged", False) for run, h in zip(runs, hits, strict=True) if h == hit)
            for hit in (True, False)
        ],
    }


def petab(sizes: Any) -> Iterator[tuple[str, str, Callable[[], Record]]]:
    seeds, budget, count = sizes.petab
    for name in list(BEST)[:count]:
        if not _file(name):
            print(f"Skipping {name}: it is not under $RECON_DATA/petab/benchmark.")
            continue
        yield RECON, name, partial(_measured, RECON, name, 1 if name in HARD else seeds)
        if name not in HARD:
            yield PEER, name, partial(_measured, PEER, name, budget)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    method, name, effort = sys.argv[1:]
    print(json.dumps({RECON: by_recon, PEER: by_peer}[method](name, float(effort))))
