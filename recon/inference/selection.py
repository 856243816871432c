"""Which of many candidates are there, by linear algebra on one Gauss-Newton system.

A candidate is a link or a term. Its coefficients, one for each layer, stand or fall together.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..util.checks import TINY, Array
from .covariance import correlations, covariance
from .settings import ABSENT, CLEAR, FALSE_LINK_CHANCE, RESOLUTION, SHARP_LINK, UNDOUBTED

PRUNINGS = 4  # of holding the absent at zero; the set hardly changes after the second
STEPS = 3  # of a stepwise choice, for each candidate; only rounding could make it circle


class System(NamedTuple):
    """A likelihood near z: a change d gains 2 score' d - d' information d."""

    z: Array
    information: Array
    score: Array
    free: Array
    candidates: Array  # places in z, over (candidate, layer)


class Selected(NamedTuple):
    """Estimates of z after a choice among the candidates."""

    values: Array
    variance: Array
    matrix: Array  # the covariance of what is no candidate
    correlation: Array = np.zeros((0, 1, 1))  # over (candidate, layer, layer)
    squares: Array = np.zeros(0)  # by candidate: Wald's statistic, the cost that it saves

    @property
    def deviates(self) -> Array:
        return deviates(self.squares, self.correlation.shape[-1])


def blocks(matrix: Array, places: Array) -> Array:
    return matrix[places[:, :, None], places[:, None, :]]


def inverses(matrices: Array, own: Array) -> Array:
    """Of information that is left of each entry's `own`; rounding cannot make it negative."""
    if matrices.shape[-1] == 1:
        return 1 / np.maximum(matrices, RESOLUTION * (own[..., None] + TINY))
    unit = (own + TINY) ** -0.5
    curvature, axes = np.linalg.eigh(matrices * unit[:, :, None] * unit[:, None, :])
    axes = axes * unit[:, :, None] / np.sqrt(np.maximum(curvature, RESOLUTION))[:, None, :]
    return axes @ axes.transpose(0, 2, 1)


def wald(weight: Array, stderr: Array, correlation: Array) -> Array:
    """The statistic for all weights on the last axis being zero."""
    z = np.nan_to_num(weight / np.where(stderr > 0, stderr, np.inf))
    if z.shape[-1] == 1:
        return z[..., 0] ** 2
    inverse = np.linalg.inv(np.nan_to_num(correlation) + RESOLUTION * np.eye(z.shape[-1]))
    return np.abs(np.einsum("...i,...ij,...j", z, inverse, z))


def deviates(squares: Array, freedom: int) -> Array:
    """The standard errors of one number that are as unlikely as Wald's statistic."""
    if freedom == 1:
        return np.sqrt(squares)
    chance = scipy.special.chdtrc(freedom, squares)
    return np.minimum(np.abs(scipy.special.ndtri(chance / 2)), np.sqrt(squares))


def solve(system: System, absent: Array | bool = False) -> Selected:
    """With the `absent` candidates at zero.

    Each of those is given the estimate and variance that it would have if it alone came back.
    """
    z, information, score, free, candidates = system
    absent = np.broadcast_to(absent, len(candidates))
    out = candidates[absent]
    kept = free.copy()
    kept[out] = False
    score = score + information[:, out.ravel()] @ z[out.ravel()]
    errors = covariance(information[kept][:, kept])
    step, variance = np.zeros((2, len(z)))
    step[kept] = errors.matrix @ score[kept]
    variance[kept] = errors.variance
    matrix = np.zeros_like(information)
    matrix[np.ix_(kept, kept)] = errors.matrix

    overlap = information[:, kept][out]
    left = blocks(information, out) - overlap @ errors.matrix @ overlap.transpose(0, 2, 1)
    among = blocks(matrix, candidates)
    among[absent] = back = inverses(left, information.diagonal()[out])
    step[out] = np.einsum("kij,kj->ki", back, score[out] - overlap @ step[kept]) - z[out]
    variance[out] = np.einsum("kii->ki", back)
    values = z + step
    correlation = correlations(among)
    found = wald(values[candidates], np.sqrt(variance[candidates]), correlation)
    return Selected(values, variance, matrix, correlation, found)


def beyond_chance(candidates: int) -> float:
    """The standard errors that one of so many false candidates seldom reaches.

    False links that stay in the fit lend each other strength where their sources are alike.
    """
    return max(CLEAR, -scipy.special.ndtri(FALSE_LINK_CHANCE / 2 / max(candidates, 1)))


def is_absent(weight: Array, stderr: Array, size: Array | float, clear: float = CLEAR) -> Array:
    """Whether candidates are near zero, and clearly smaller than `size`, that of a real one."""
    return (np.abs(weight) < clear * stderr) & (np.abs(weight) + 2 * stderr < ABSENT * size)


def sizes_by_effect(system: System, size: Array | float) -> Array:
    """By layer: the weight with the effect of the strongest one's `size`. Their units differ."""
    effect = np.sqrt(system.information.diagonal()[system.candidates].sum(axis=0)) + TINY
    return np.max(size * effect) / effect if len(effect) > 1 else np.atleast_1d(size)


def prune(system: System, size: Array | float, clear: float = CLEAR) -> Selected:
    """Without the candidates that are absent, given a real one's `size` in each layer.

    Those that the data cannot tell apart stay, and keep each other's error bars wide.
    """
    at = system.candidates
    absent = np.zeros(len(at), bool)
    size = sizes_by_effect(system, size)
    for _ in range(PRUNINGS):
        found = solve(system, absent)
        small = is_absent(found.values[at], np.sqrt(found.variance[at]), size, np.inf).all(axis=1)
        before, absent = absent, small & (found.deviates < clear)
        if (absent == before).all():
            break
    return found


def stepwise(system: System, least: float, most: int) -> Array:
    """By candidate: its standard errors among those chosen, or zero if it is not one of them.

    The best is added while it has the `least`, and while they are not yet `most` or it is
    undoubted. Any that then falls short is dropped. So one of several like candidates is chosen,
    where together each would seem weak.
    """
    z, information, score, free, at = system
    places = at.ravel()
    rest = free.copy()
    rest[places] = False
    score = score + information[:, places] @ z[places]
    both = np.c_[information[:, places], score]
    table = (
        both[places]
        - both[rest, :-1].T @ covariance(information[rest][:, rest]).matrix @ both[rest]
    )
    own = information.diagonal()[at]
    layers = at.shape[-1]
    at = np.arange(at.size).reshape(-1, layers)
    chosen = np.zeros(len(at), bool)
    allowed = free[system.candidates].all(axis=1)
    for _ in range(STEPS * len(at) + 1):
        # The rows of those chosen hold their estimates, and minus their covariance.
        sign = np.where(chosen, -1, 1)[:, None, None]
        inverse = sign * inverses(sign * blocks(table, at), np.where(chosen[:, None], 1 / own, own))
        squares = np.abs(np.einsum("ki,kij,kj->k", table[at, -1], inverse, table[at, -1]))
        strength = deviates(squares, layers) * allowed
        k = np.argmin(np.where(chosen, strength, np.inf))
        if not (chosen[k] and strength[k] < least):
            k = np.argmax(strength * ~chosen)
            if chosen[k] or not strength[k] > (least if chosen.sum() < most else UNDOUBTED):
                break
        _sweep(table, at[k], inverse[k], -1 if chosen[k] else 1)
        chosen[k] ^= True
    return strength * chosen


def _sweep(table: Array, at: Array, inverse: Array, sign: int) -> None:
    """Goodnight's operator on these rows and columns; a negative sign takes it back."""
    rows = inverse @ table[at]
    table -= table[:, at] @ rows
    table[at] = sign * rows
    table[:, at] = sign * rows[:, :-1].T
    table[at[:, None], at] = -inverse


def link_size(weights: Array) -> float:
    """The size of a real link: three quarters of the summed squares lie in links this large."""
    sizes = np.sort(np.abs(np.r_[0, weights]))
    return sizes[np.searchsorted(np.cumsum(sizes**2), sizes @ sizes / 4)]


def chances(weight: Array, stderr: Array) -> Array:
    """Of so large a weight, were the link absent. Only candidates have an error."""
    return scipy.special.erfc(np.abs(weight) / np.where(stderr > 0, stderr, np.inf) / np.sqrt(2))


def supported(weight: Array, stderr: Array, false_discoveries: float) -> Array:
    """Which links differ from zero, by Benjamini and Hochberg."""
    chance = chances(weight, stderr)
    ranked = np.sort(chance[stderr > 0])
    passing = ranked[ranked <= false_discoveries * np.arange(1, len(ranked) + 1) / len(ranked)]
    return chance <= passing.max(initial=-1)


def merged(weight: Array, stderr: Array, correlation: Array | None) -> tuple[Array, Array]:
    """The norm over the layers of the last axis, with the error that makes it as significant."""
    norm, error = np.linalg.norm(weight, axis=-1), np.linalg.norm(stderr, axis=-1)
    if correlation is None:
        return norm, error
    found = deviates(wald(weight, stderr, correlation), weight.shape[-1])
    return norm, np.divide(norm, found, out=error, where=found > 1)


def resolved(weight: Array, stderr: Array, false_discoveries: float) -> Array:
    """The supported links, without those that are vague beside the others and in themselves."""
    kept = supported(weight, stderr, false_discoveries)
    typical = np.median(np.abs(weight[kept])) if kept.any() else 0
    return kept & (stderr <= np.maximum(typical, SHARP_LINK * np.abs(weight)))
