"""The one table of a problem's unknowns, and which row stands behind each place in the model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data.graphs import Links
from ..model import Model
from ..model.priors import Prior
from ..util.checks import Array
from .noise import Noise

PARAMETER, LINK, INITIAL, NOISE = range(4)


class Start(NamedTuple):
    """Guesses in place of the model's. NaN where none is given."""

    parameters: Array  # (experiment, node, parameter)
    coupling: Array  # like the index of the links
    states: Array  # (experiment, node, state), at the first time


@dataclass(frozen=True)
class Unknowns:
    """A row each: the parameters, the links, the initial states and the noise variances.

    Parameters, by name, experiment and node, and links are the *coefficients*. Saved trackers hold
    them in this order.
    """

    name: Array  # "coupling" for a link
    kind: Array
    guess: Array  # NaN where the data must suggest one, or an expression gives it
    bounds: Array  # (row, low or high)
    fixed: Array  # whether it is not estimated
    started: Array  # whether the guess is from the user's `start`
    prior: Array  # a Prior, or None

    def __getitem__(self, rows: Array | slice) -> "Unknowns":
        return Unknowns(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.name)

    def hold(self, rows: Array, values: Array | float | None = None) -> "Unknowns":
        """With these rows fixed: at `values`, or else wherever a fit has them."""
        fixed = self.fixed.copy()
        fixed[rows] = True
        guess = self.guess.copy()
        if values is not None:
            guess[rows] = values
        return replace(self, fixed=fixed, guess=guess)

    def counted_from(self, offsets: Array) -> "Unknowns":
        moved = {j: p for j in np.flatnonzero(offsets).tolist() if (p := self.prior[j])}
        table = self.with_priors({j: replace(p, loc=p.loc - offsets[j]) for j, p in moved.items()})
        return replace(table, guess=self.guess - offsets, bounds=self.bounds - offsets[:, None])

    def with_priors(self, by_row: Mapping[int, Prior]) -> "Unknowns":
        prior = self.prior.copy()
        prior[list(by_row)] = list(by_row.values())
        return replace(self, prior=prior)


class Index(NamedTuple):
    """Rows of the table. Places that share a value share a row."""

    parameter: Array  # (experiment, node, parameter)
    link: Array  # (link), or (link, layer) if the model names layers
    initial: Array  # (experiment, node, state)
    noise: Array  # over node; and q by state, then r by state and output


def index(model: Model, experiments: int, links: Links, symmetric: bool) -> Index:
    used = 0

    def new_rows(*shape: int) -> Array:
        nonlocal used
        rows = used + np.arange(np.prod(shape)).reshape(shape)
        used += rows.size
        return rows

    parameter = np.zeros((experiments, links.nodes, len(model.parameters)), np.int64)
    for k, name in enumerate(model.parameters):
        runs = experiments if name in model.per_run else 1
        parameter[..., k] = new_rows(runs, 1 if name in model.shared else links.nodes)
    ends = np.array([links.target, links.source])
    low, high = np.sort(ends, axis=0) if symmetric else ends
    distinct, which = np.unique(low * links.nodes + high, return_inverse=True)
    layers = [len(model._layers)] if model._layers else []
    link = new_rows(len(distinct), *layers)[which]
    initial = new_rows(experiments, links.nodes, len(model.states))
    noise = new_rows(links.nodes, len(model.states) + len(model._observables))
    return Index(parameter, link, initial, noise)


def tabulate(model: Model, rows: Index, start: Start | None, noise: Noise) -> Unknowns:
    """Links start at zero, or at their nearest bound. The noise's amplitudes are not negative."""
    size = rows.noise.max() + 1
    name = np.empty(size, object)
    kind = np.empty(size, int)
    names = [*model.parameters], ["coupling"], model.states, (*model.states, *model._observables)
    for which, (places, labels) in enumerate(zip(rows, names, strict=True)):
        name[places] = labels
        kind[places] = which

    guess = np.zeros(size)
    guess[rows.parameter] = list(model.parameters.values())
    first = (model.initial.get(state, "") for state in model.states)
    guess[rows.initial] = [np.nan if isinstance(value, str) else value for value in first]
    guess[rows.noise] = np.concatenate([2 * noise.process, noise.measurement**2])

    fixed = np.zeros(size, bool)
    fixed[rows.initial] = [state in model.initial or bool(model.steady) for state in model.states]
    fixed[rows.noise] = ~np.isnan(guess[rows.noise])

    ranges = dict.fromkeys(noise.amplitudes, (0.0, np.inf)) | dict(model.bounds)
    bounds = np.tile([-np.inf, np.inf], (size, 1))
    bounds[rows.link] = ranges.get("coupling", (-np.inf, np.inf))
    prior = np.full(size, None)
    for k, label in enumerate(model.parameters):
        bounds[rows.parameter[..., k]] = ranges.get(label, (-np.inf, np.inf))
        prior[rows.parameter[..., k]] = model._priors.get(label)

    given = np.full(size, np.nan)
    for places, values in zip(rows, start or (), strict=False):
        given[places] = values
    started = ~np.isnan(given) & ~fixed
    guess = np.clip(np.where(started, given, guess), *bounds.T)
    return Unknowns(name, kind, guess, bounds, fixed, started, prior)
