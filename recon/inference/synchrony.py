"""Nodes that say little about their links: those that hardly move, or move in step."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ..model import Model
from ..problem.problem import Problem
from ..problem.route import is_short
from ..util.checks import TINY, Array
from .selection import is_absent, link_size
from .settings import IN_STEP, LOCKED, QUIET, RESOLUTION, STANDS_OUT

ROWS = 2000  # times at once, of a product over all nodes


def _late(model: Model, states: list[Array]) -> tuple[Array, bool]:
    """What the coupling reads, past any transient, and whether it is an angle."""
    a = (model._compiled.source_states or [0])[0]
    late = np.concatenate([x[len(x) // 10 :: len(x) // 4000 + 1, :, a] for x in states])
    return late, model.states[a] in model.angles


def _likeness(late: Array, is_angle: bool) -> Array:
    """Over pairs of nodes: 1 if they move in step, and near 0 if they move apart."""
    if is_angle:
        return np.abs(np.exp(-1j * late).T @ np.exp(1j * late)) / len(late)
    return np.abs(np.atleast_2d(np.corrcoef(late.T)))


def quiet_and_locked(model: Model, states: list[Array]) -> tuple[Array, Array]:
    """Which nodes hardly move, and which move in step with another."""
    late, is_angle = _late(model, states)
    alike, spread = _likeness(late, is_angle), late.std(axis=0)
    lively = np.quantile(spread[~np.isnan(spread)], 0.9)
    quiet = (spread < QUIET * lively) & (not is_angle)
    np.fill_diagonal(alike, 0)
    return quiet, (alike > LOCKED).any(axis=1) & ~quiet


def in_step(model: Model, states: Array) -> bool:
    """Whether most nodes move as one."""
    alike = _likeness(*_late(model, [states]))
    return len(alike) > 1 and np.median(alike[np.triu_indices(len(alike), 1)]) > IN_STEP


def possible_links(problem: Problem, values: Array, stderr: Array) -> Array:
    """Which are not clearly absent; or where a prior holds the others back, which stand out."""
    weight = values[problem.link_rows]
    error = stderr[problem.link_rows]
    if is_short(problem):
        return np.asarray((np.abs(weight) > STANDS_OUT * error).any(axis=1))
    sizes = np.array([link_size(layer) for layer in weight.T])
    return np.asarray(~is_absent(weight, error, sizes).all(axis=1))


def by_source(model: Model, series: list[Array], function: Callable[[Array], Any]) -> Array:
    """Over (node, state that the coupling reads): a function of its values in all runs."""
    nodes = series[0].shape[1]
    places = product(range(nodes), model._compiled.source_states)
    found = [function(np.concatenate([run[:, i, a] for run in series])) for i, a in places]
    return np.reshape(found, (nodes, -1))


def swings(model: Model, states: list[Array], turns: bool = False) -> Array:
    """Likewise, the variance. With `turns`, that of an angle is 1."""
    angles = [turns and model.states[a] in model.angles for a in model._compiled.source_states]
    return np.where(angles, 1, by_source(model, states, np.var))


def _products(states: list[Array], a: int) -> Array:
    """Of one state's deviations, over pairs of nodes."""
    mean = sum(run[:, :, a].sum(axis=0) for run in states) / sum(map(len, states))
    pieces = (run[k : k + ROWS, :, a] - mean for run in states for k in range(0, len(run), ROWS))
    return np.nan_to_num(sum(x.T @ x for x in pieces))


def collinearity(problem: Problem, states: list[Array], possible: Array) -> Array:
    """By link: its source's variance, over what its target and `possible` rivals leave."""
    links = problem.links
    found = np.ones(len(possible))
    for a in problem.model._compiled.source_states:
        products = _products(states, a)
        for target in np.unique(links.target[possible]):
            into = np.arange(*links.first[target : target + 2])
            into = into[possible[into] & (links.source[into] != target)]
            nodes = np.r_[target, links.source[into]]
            own = products[np.ix_(nodes, nodes)]
            unit = 1 / np.sqrt(own.diagonal() + TINY)
            inverse = np.linalg.inv(own * unit * unit[:, None] + RESOLUTION * np.eye(len(nodes)))
            found[into] = np.fmax(found[into], inverse.diagonal()[1:] * (own.diagonal()[1:] > 0))
    return found
