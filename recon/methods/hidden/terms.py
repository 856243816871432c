"""Products of the measured nodes' states that could stand in for the pull of a hidden node."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...model import Model
from ...util.checks import TINY, Array

DEGREE = 3  # in the target's own states, or harmonics of its angles
MOST_TERMS = 8  # a wave in three phases, with a lag, has so many
LEAST_SHARE = 0.01  # of the pull's squares, which a term must explain
MAIN = 0.2  # of the largest term's squares
MOST_TIMES = 4000  # on which they are chosen


class Term(NamedTuple):
    series: Array
    nodes: tuple[int, ...]  # whose states it holds
    rivals: int  # the terms among which it was chosen


def nodes_of(found: list[Term]) -> Array:
    """Those in the main terms; slight ones may only mend these."""
    squares = np.array([term.series @ term.series for term in found])
    main = squares > MAIN * squares.max(initial=0)
    return np.unique(np.array([term.nodes for term in found], int)[main])


def by_chance(found: list[Term]) -> float:
    """The deviance that they would save on noise alone, each being the best of many."""
    return sum(2 * np.log(term.rivals) for term in found)


def _factors(model: Model, x: Array, states: list[int], degree: int) -> Array:
    """Over (factor, time): the waves of one node's angles, and products of its other states."""
    angles = [a for a in states if model.states[a] in model.angles]
    others = [(x[:, a] - x[:, a].mean()) / (x[:, a].std() or 1) for a in states if a not in angles]
    found = []
    for k in range(1, degree + 1):
        found += [wave(k * x[:, a]) for a in angles for wave in (np.cos, np.sin)]
        found += [np.prod(own, axis=0) for own in combinations_with_replacement(others, k)]
    return np.array(found).reshape(-1, len(x))


def terms(model: Model, states: Array, target: int, sources: Array, pull: Array) -> list[Term]:
    """By matching pursuit, among the target's own factors times those of up to two `sources`."""
    one = np.ones((1, len(pull)))
    own = np.vstack([one, _factors(model, states[:, target], [*range(states.shape[2])], DEGREE)])
    read = model._compiled.source_states
    by_source = [_factors(model, states[:, j], read, 1) for j in sources]
    theirs = np.vstack([one, *by_source])
    owner = np.r_[target, np.repeat(sources, [len(f) for f in by_source])].astype(int)
    rows = slice(None, None, len(pull) // MOST_TIMES + 1)
    a, b, y = own[:, rows], theirs[:, rows], pull[rows]
    norms = np.array([(b * factor) ** 2 @ b.T**2 for factor in a]) + TINY
    found: list[Term] = []
    left = y
    weights = np.zeros(0)
    for _ in range(MOST_TERMS):
        worth = np.array([(b * (factor * left)) @ b.T for factor in a]) ** 2 / norms
        i, j, k = np.unravel_index(worth.argmax(), worth.shape)
        series = own[i] * theirs[j] * theirs[k]
        design = np.column_stack([*(term.series[rows] for term in found), series[rows]])
        fitted = np.linalg.lstsq(design, y)[0]
        rest = y - design @ fitted
        if not left @ left - rest @ rest > LEAST_SHARE * (y @ y):
            break
        left = rest
        weights = fitted
        found.append(Term(series, (target, owner[j], owner[k]), worth.size))
    return [term._replace(series=w * term.series) for term, w in zip(found, weights, strict=True)]
