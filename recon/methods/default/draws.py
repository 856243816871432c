"""Starts that owe little to the guesses: sizes from the data, and draws on a logarithmic scale."""

from copy import copy

import numpy as np
import scipy

from ...problem.sizes import balanced_sizes, natural_sizes
from ...problem.subproblem import Subproblem
from ...problem.unknowns import PARAMETER
from ...util.checks import TINY, Array

WIDTHS = 0.7, 1.5, 4  # standard deviations of the logarithms: factors of 2, 4.5 and 55
FLIPPED = 0.15  # the share of signs that the widest draws change, where the bounds allow


def hidden_sizes(subproblem: Subproblem, values: Array) -> Array:
    """By state: the sizes at which, with these coefficients, the terms of each sum compare."""
    return balanced_sizes(subproblem, values, True)[: subproblem.n]


def natural_values(subproblem: Subproblem) -> Array:
    """Coefficients at which each term moves its state about as fast as the data moves.

    They keep the guesses' signs, and a guess stands where the equations say nothing of a size.
    """
    table = subproblem.coefficients
    size = natural_sizes(subproblem, table.guess)
    signed = _signs(table.guess, table.bounds) * size
    natural = np.where(table.kind == PARAMETER, signed, table.guess)
    return np.clip(natural, *table.bounds.T)


def swings(subproblem: Subproblem) -> bool:
    """Whether some series crosses its mean more often than a single peak does."""
    timed = (segment for segment in subproblem.segments if len(segment.gaps))
    series = (s.values[:, c] for s in timed for c in np.unique(s.samples.channel))
    sampled = (y[~np.isnan(y)] for y in series)
    return any(np.count_nonzero(np.diff(y > y.mean())) > 2 for y in sampled)


def by_frequency(subproblem: Subproblem, count: int) -> Array:
    """Over (draw, coefficient): natural values at even steps up to the highest frequency seen."""
    gap = np.median(np.concatenate([segment.gaps for segment in subproblem.segments]))
    draws = []
    for frequency in np.arange(1, count + 1) / count * np.pi / gap:
        faster = copy(subproblem)
        faster.scales = subproblem.scales._replace(correlation_time=1 / frequency)
        draws.append(natural_values(faster))
    return np.array(draws)


def _signs(values: Array, bounds: Array) -> Array:
    """Theirs, or the only one that the bounds allow."""
    return np.where(((values < 0) & (bounds[:, 0] < 0)) | (bounds[:, 1] <= 0), -1.0, 1.0)


def drawn(subproblem: Subproblem, centres: list[Array], first: int, count: int) -> Array:
    """Over (draw, coefficient): a stretch of one Sobol sequence, around each centre in turn.

    The logarithms are normal within the bounds. A centre of zero takes its size from the first.
    """
    table = subproblem.coefficients
    if not len(table):
        return np.zeros((count, 0))
    engine = scipy.stats.qmc.Sobol(2 * len(table), seed=0)
    points = engine.random_base2(int(np.ceil(np.log2(first + count))))[first : first + count]
    draws = []
    for k, (u, chance) in enumerate(points.reshape(count, 2, -1), first):
        turn, which = divmod(k, len(centres))
        centre = centres[which]
        width = WIDTHS[turn % len(WIDTHS)]
        flips = chance < np.where(table.guess == 0, 1 / 2, FLIPPED * (width == WIDTHS[-1]))
        centre = np.where(centre, centre, centres[0])
        signs = _signs(np.where(flips, -centre, centre), table.bounds)
        ends = np.log(np.sort(np.maximum(signs * table.bounds.T, 0), axis=0))
        middle = np.clip(np.log(np.abs(centre) + TINY), *ends)
        low, high = scipy.special.ndtr((ends - middle) / width)
        size = np.exp(middle + width * scipy.special.ndtri(low + u * (high - low)))
        draws.append(np.where(table.kind == PARAMETER, signs * size, table.guess))
    return np.clip(draws, *table.bounds.T)
