"""Sweeps whose checkpoints, as each release wrote them, lie in tests/files/checkpoints/.

A checkpoint is keyed by its function's source: never edit a function here.
"""

from functools import partial
from typing import Any, NamedTuple

import recon

CALLS = []
MODELS = [
    recon.Model({"x": "-k*x"}, {"k": 1}, constants={"c": 2}, bounds={"k": (0, None)}),
    recon.Model({"x": "u - k*x"}, {"k": 2}, inputs=["u"], outputs={"y": "2*x"}, initial={"x": 0}),
    recon.systems.kuramoto().replace(shared=["omega"]),
]
FLOWS = [recon.GradientFlow(3, 0.01), recon.GradientFlow(5.0, {"a": 1, "default": 0.5}, passes=2)]


class Setting(NamedTuple):
    model: Any
    flow: Any


def seed_of(thing, seed):
    CALLS.append(thing)
    return seed


def seed_given(given, thing, seed, flow=FLOWS[0]):
    CALLS.append(thing)
    return seed


def holding(flow, estimator):
    def seed_held(thing, seed):
        CALLS.append((thing, flow, estimator))
        return seed

    return seed_held


def of_both_releases():
    return {
        "numbers": (seed_of, {"thing": [0.5, "a", (1, 2)]}),
        "models": (seed_of, {"thing": MODELS}),
        "flows": (seed_of, {"thing": [None, *FLOWS]}),
        "pairs": (seed_of, {"thing": [(MODELS[0], FLOWS[0]), (MODELS[0], FLOWS[1])]}),
        "partial": (partial(seed_given, MODELS[0], flow=FLOWS[1]), {"thing": [1]}),
        "simulate": (partial(recon.simulate, MODELS[0], (0, 1)), {"measurement_noise": [0.1]}),
    }


def of_the_second_release():
    trackers = [recon.Tracker(MODELS[0], memory=3), recon.Tracker(MODELS[0], method=FLOWS[0])]
    return {
        "functions": (seed_of, {"thing": [recon.systems.lorenz, recon.metrics.accuracy]}),
        "named": (seed_of, {"thing": [Setting(MODELS[0], FLOWS[0]), Setting(*FLOWS)]}),
        "closure": (holding(FLOWS[0], recon.fit), {"thing": [1]}),
        "trackers": (seed_of, {"thing": trackers}),
    }
