"""A small network written out as one system, whose filter knows that the sources are uncertain.

Each coupled equation also gains a slow push of its own in each run. What drives a node from
outside would otherwise pass for links from the nodes that happen to move with it.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from ..data.graphs import SINGLE
from ..model import Model
from ..model.parsing import NAME
from ..util.checks import Array
from .noise import Noise
from .problem import Problem

_SHAPES = "1", "cos(pi*(t - first)/span)"  # of a push


class Unrolled(NamedTuple):
    problem: Problem
    rows: Array  # by coefficient of the network: its row in this problem
    channels: Array  # over (node, state or output): its place here; the states come first
    pushes: list[Array]  # for each coupled state and shape: rows over (node, run)


def _renamed(text: str | float, names: dict[str, str]) -> str:
    return NAME.sub(lambda word: names.get(normalize("NFKC", word[0]), word[0]), str(text))


def _names(problem: Problem, node: int) -> dict[str, str]:
    """Constants are numbered too, so that no name of the user's can meet one of these."""
    model, rows = problem.model, problem.index.parameter[0, node]
    names = {name: f"x{node}_{k}" for k, name in enumerate(model._observables)}
    names |= {name: f"u{node}_{k}" for k, name in enumerate(model.inputs)}
    names |= {name: f"c{k}" for k, name in enumerate(model.constants)}
    return names | {name: f"p{row}" for name, row in zip(model.parameters, rows, strict=True)}


def _model(problem: Problem) -> Model:
    model, links, table = problem.model, problem.links, problem.coefficients
    names = [_names(problem, i) for i in range(links.nodes)]
    spelt = [{normalize("NFKC", k): v for k, v in own.items()} for own in names]

    def each(entries: dict, text: bool = False) -> dict:
        return {
            own[k]: _renamed(v, words) if text else v
            for own, words in zip(names, spelt, strict=True)
            for k, v in entries.items()
        }

    equations = each(dict(model.equations), text=True)
    for i, j, rows in zip(links.target, links.source, problem.index.link, strict=True):
        words = spelt[i] | {f"{k}_j": v for k, v in spelt[j].items()}
        for (state, layer), term in model._terms.items():
            row = rows if layer is None else rows[model._layers.index(layer)]
            equations[names[i][state]] += f" + p{row}*({_renamed(term, words)})"
    pushes = {}
    for (k, state), (m, shape), i in product(
        enumerate(model.coupling), enumerate(_SHAPES), range(links.nodes)
    ):
        pushes[name := f"w{k}_{m}_{i}"] = 0.0
        equations[names[i][state]] += f" + {name}*{shape}"
    rows = np.unique(np.r_[problem.index.parameter[0].ravel(), problem.index.link.ravel()])
    return Model(
        equations,
        {f"p{row}": float(table.guess[row]) for row in rows} | pushes,
        constants=each(dict(model.constants)) | {"first": 0, "span": 1},
        inputs=each(dict(model.inputs)),
        outputs=each(dict(model.outputs), text=True),
        angles=list(each(dict.fromkeys(model.angles))),
        bounds={f"p{row}": tuple(table.bounds[row]) for row in rows},
        initial=each(dict(model.initial), text=True),
        per_run=[*each(dict.fromkeys(model.per_run)), *pushes],
        priors=each(dict(model.priors)),
    )


def unrolled(problem: Problem) -> Unrolled:
    """Of a network with plain noise."""
    model, nodes, n = _model(problem), problem.links.nodes, len(problem.model.states)
    every = np.arange(nodes * len(problem.model._observables))
    channels = np.hstack([part.reshape(nodes, -1) for part in np.split(every, [nodes * n])])
    order, constants = np.argsort(channels.ravel()), _names(problem, 0)
    experiments = [
        replace(
            e,
            values=e.values.reshape(len(e.times), 1, -1)[..., order],
            inputs=e.inputs.reshape(len(e.times), 1, nodes * e.inputs.shape[-1]),
            constants={constants[k]: v for k, v in e.constants.items()}
            | {"first": e.times[0], "span": np.ptp(e.times) or 1.0},
        )
        for e in problem.experiments
    ]
    process, measurement = problem.noise.process, problem.noise.measurement
    noise = Noise(model, np.tile(process, nodes), np.tile(measurement, nodes)[order])
    whole = Problem(model, experiments, SINGLE, False, noise)
    place, rows = np.zeros((2, len(problem.coefficients)), int)
    own = [int(name[1:]) for name in model.parameters if name[0] == "p"]
    place[own] = range(len(own))
    pushes = whole.index.parameter[:, 0, len(own) :].T.reshape(-1, nodes, len(experiments))
    rows[problem.index.parameter] = whole.index.parameter[:, 0, place[problem.index.parameter[0]]]
    rows[problem.index.link] = whole.index.parameter[0, 0, place[problem.index.link]]
    return Unrolled(whole, rows, channels, list(pushes))
