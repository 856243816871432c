"""A tracker's state under the names of the file format, which never follow those of the code."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.experiments import Experiment
from ..kernels import integrator
from ..methods.stream import ForgettingFilter
from ..methods.stream.blocks import Posterior
from ..paper.learner import Learner, history
from ..paper.online import StreamedFlow
from ..problem.problem import Problem
from ..problem.subproblem import DataScales

Tree = dict[str, Any]
# The file's name for each field of a Posterior, and its order of the DataScales and the clock.
_POSTERIOR = {
    "z": "z", "covariance": "covariance", "typical": "typical", "variances": "noise",
    "scale": "scale", "scales": "survey", "squares": "squares", "flat": "blind",
    "adrift": "adrift",
}  # fmt: skip
_SCALES = "spread", "noise_variance", "correlation_time"
_CLOCK = [
    integrator.ELAPSED, integrator.STEP, integrator.LONGEST, integrator.FORCED, integrator.WORK,
    integrator.SLIDE,
]  # fmt: skip


def of_experiment(experiment: Experiment) -> Tree:
    return {"times": experiment.times, "values": experiment.values, "inputs": experiment.inputs}


def as_experiment(tree: Tree) -> Experiment:
    return Experiment(tree["times"], [*np.moveaxis(tree["values"], -1, 0)], tree["inputs"])


def state(engine: ForgettingFilter | StreamedFlow) -> Tree:
    assert engine.waiting is not None
    tree = {"waiting": of_experiment(engine.waiting)}
    if isinstance(engine, ForgettingFilter):
        known = [
            {key: getattr(posterior, name) for name, key in _POSTERIOR.items()}
            | {"survey": [getattr(posterior.scales, name) for name in _SCALES]}
            for posterior in engine.known
        ]
        rows = [np.array(part) for part in zip(*engine.rows, strict=True)]
        return tree | {"memory": engine.memory, "done": engine.done, "known": known, "rows": rows}
    assert (learner := engine.learner) is not None
    # y is [hidden states, q, H, cost], padded to eights, then each hidden state's sensitivities.
    return tree | {
        "first": of_experiment(learner.problem.experiments[0]),
        "shown": of_experiment(engine.shown),
        "y": learner.solver.y, "clock": learner.solver.clock[_CLOCK], "recent": engine.recent,
        "rows": list(history(engine.rows)), "done": learner.done,
        "failure": engine.diverged and f"The flow diverged at t = {engine.diverged}. ",
    }  # fmt: skip


def restore(engine: ForgettingFilter | StreamedFlow, problem: Problem, tree: Tree) -> None:
    engine.waiting = as_experiment(tree["waiting"])
    if isinstance(engine, ForgettingFilter):
        engine.memory, engine.done = tree["memory"], tree["done"]
        engine.rows = list(zip(*tree["rows"], strict=True))
        engine.known = [
            Posterior(**{name: known[key] for name, key in _POSTERIOR.items()})._replace(
                scales=DataScales(**dict(zip(_SCALES, known["survey"], strict=True)))
            )
            for known in tree["known"]
        ]
        return
    learner = Learner(engine.method, replace(problem, experiments=[as_experiment(tree["first"])]))
    learner.solver.y[:], learner.solver.clock[_CLOCK] = tree["y"], tree["clock"]
    learner.done, engine.learner, engine.shown = tree["done"], learner, as_experiment(tree["shown"])
    engine.recent, engine.rows = tree["recent"], np.column_stack(tree["rows"])
    engine.diverged = tree["failure"].partition("t = ")[2].partition(". ")[0]
