"""The one table of a problem's unknowns, and which row stands behind each place in the model."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..data.graphs import Links
from ..model import Model
from ..util.checks import Array

PARAMETER, LINK, INITIAL = range(3)


class Start(NamedTuple):
    """Guesses in place of the model's. NaN where none is given."""

    parameters: Array  # (experiment, node, parameter)
    coupling: Array  # like the index of the links
    states: Array  # (experiment, node, state), at the first time


@dataclass(frozen=True)
class Unknowns:
    """A row each: the parameters by name, experiment and node, the links, and the initial states.

    Parameters and links are the *coefficients*. Saved trackers hold them in this order.
    """

    name: Array  # "coupling" for a link
    kind: Array
    guess: Array  # NaN for an initial state that the data must suggest, or an expression gives
    bounds: Array  # (row, low or high)
    fixed: Array  # whether it is not estimated
    started: Array  # whether the guess is from the user's `start`

    def __getitem__(self, rows: Array | slice) -> "Unknowns":
        return Unknowns(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.name)


class Index(NamedTuple):
    """Rows of the table. Places that share a value share a row."""

    parameter: Array  # (experiment, node, parameter)
    link: Array  # (link), or (link, layer) if the model names layers
    initial: Array  # (experiment, node, state)


def index(model: Model, experiments: int, links: Links, symmetric: bool) -> Index:
    parameter, rows = np.zeros((experiments, links.nodes, len(model.parameters)), np.int64), 0
    for k, name in enumerate(model.parameters):
        own = (
            experiments if name in model.per_run else 1,
            1 if name in model.shared else links.nodes,
        )
        parameter[..., k] = rows + np.arange(np.prod(own)).reshape(own)
        rows = parameter[..., k].max(initial=rows - 1) + 1
    ends = np.array([links.target, links.source])
    low, high = np.sort(ends, axis=0) if symmetric else ends
    distinct, link = np.unique(low * links.nodes + high, return_inverse=True)
    shape = experiments, links.nodes, len(model.states)
    layers = len(model._layers)
    link = link[:, None] * layers + np.arange(layers) if layers else link
    initial = rows + len(distinct) * (layers or 1) + np.arange(np.prod(shape)).reshape(shape)
    return Index(parameter, rows + link, initial)


def tabulate(model: Model, rows: Index, start: Start | None, positive: list[str]) -> Unknowns:
    """Links start at zero, or at their nearest bound. The `positive` have that bound by default."""
    size = max(part.max(initial=-1) for part in rows) + 1
    name, kind = np.empty(size, object), np.empty(size, int)
    guess, given, bounds = np.empty(size), np.full(size, np.nan), np.empty((size, 2))
    numbers = {k: v for k, v in model.initial.items() if not isinstance(v, str)}
    known = {"coupling": 0.0, **dict.fromkeys(model.states, np.nan), **numbers}
    ranges = dict.fromkeys(positive, (0.0, np.inf)) | dict(model.bounds)
    names = [list(model.parameters), ["coupling"], list(model.states)]
    for which, (places, labels) in enumerate(zip(rows, names, strict=True)):
        name[places], kind[places] = labels, which
        guess[places] = [model.parameters.get(label, known.get(label)) for label in labels]
        limits = [ranges.get(label, (-np.inf, np.inf)) for label in labels]
        bounds[places] = np.reshape(limits, (-1, 2))
        if start is not None:
            given[places] = start[which]
    fixed = np.zeros(size, bool)
    fixed[rows.initial] = [state in model.initial or bool(model.steady) for state in model.states]
    started = ~np.isnan(given) & ~fixed
    guess = np.clip(np.where(started, given, guess), *bounds.T)
    return Unknowns(name, kind, guess, bounds, fixed, started)
