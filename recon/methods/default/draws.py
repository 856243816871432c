"""Starts that owe little to the guesses: sizes from the data, and draws on a logarithmic scale."""

import numpy as np
import scipy
import sympy

from ...model import dimensions
from ...model.codegen import slots_of
from ...model.timing import TIME
from ...problem.subproblem import Subproblem
from ...problem.unknowns import PARAMETER
from ...util.checks import Array

WIDTHS = 0.7, 1.5, 4  # standard deviations of the logarithms: factors of 2, 4.5 and 55
FAINT = 0.01  # the weight of a hint beside a rule of the equations
FLIPPED = 0.15  # the share of signs that the widest draws change, where the bounds allow


def _balanced(subproblem: Subproblem, values: Array, held: bool) -> Array:
    """The sizes of the states and then of the parameters, which may be `held` at these values."""
    model, table, n = subproblem.problem.model, subproblem.coefficients, subproblem.n
    code, first, (spread, _, time) = model._compiled, subproblem.segments[0], subproblem.scales
    samples, inputs = (
        np.concatenate([getattr(s, name) for s in subproblem.segments])
        for name in ("values", "inputs")
    )
    sizes = np.sqrt(np.nansum(samples**2, axis=0) / (~np.isnan(samples)).sum(axis=0))
    sizes = np.where(first.samples.is_angle, spread, sizes)
    rates = np.where(sizes[:n] > 0, spread[:n] / sizes[:n], 1) / time
    known = np.abs(subproblem.starts(subproblem.unknowns.guess * subproblem.unknowns.fixed)[0])
    sizes[:n] = np.where(np.isnan(sizes[:n]), known, sizes[:n])
    guesses = np.array([values[table.name == name][0] for name in model.parameters])
    p = [*guesses, *(first.constants or model.constants.values())]
    numbers: dict[sympy.Expr, float] = dict(zip(slots_of("p", len(p)), p, strict=True))
    numbers |= zip(slots_of("u", inputs.shape[1]), np.abs(inputs).max(axis=0), strict=True)
    numbers[TIME], numbers[dimensions.TICK] = np.abs(first.times).max(), time
    hints = np.r_[np.ones(n), np.where(guesses, np.abs(guesses), 1)]
    weights = np.r_[[FAINT] * n, np.where(held & (guesses != 0), 1 / FAINT, FAINT)]
    return dimensions.balanced(code, numbers, sizes, rates, hints, weights)


def hidden_sizes(subproblem: Subproblem, values: Array) -> Array:
    """By state: the sizes at which, with these coefficients, the terms of each sum compare."""
    return _balanced(subproblem, values, True)[: subproblem.n]


def natural_values(subproblem: Subproblem) -> Array:
    """Coefficients at which each term moves its state about as fast as the data moves.

    They keep the guesses' signs, and a guess stands where the equations say nothing of a size.
    """
    table = subproblem.coefficients
    found = _balanced(subproblem, table.guess, False)[subproblem.n :]
    by_name = dict(zip(subproblem.problem.model.parameters, found, strict=True))
    size = np.array([by_name.get(name, 0) for name in table.name])
    natural = np.where(
        table.kind == PARAMETER, _signs(table.guess, table.bounds) * size, table.guess
    )
    return np.clip(natural, *table.bounds.T)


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
        centre, width = centres[which], WIDTHS[turn % len(WIDTHS)]
        flips = chance < np.where(table.guess == 0, 1 / 2, FLIPPED * (width == WIDTHS[-1]))
        centre = np.where(centre, centre, centres[0])
        signs = _signs(np.where(flips, -centre, centre), table.bounds)
        ends = np.log(np.sort(np.maximum(signs * table.bounds.T, 0), axis=0))
        middle = np.clip(np.log(np.abs(centre) + 1e-300), *ends)
        low, high = scipy.special.ndtr((ends - middle) / width)
        size = np.exp(middle + width * scipy.special.ndtri(low + u * (high - low)))
        draws.append(np.where(table.kind == PARAMETER, signs * size, table.guess))
    return np.clip(draws, *table.bounds.T)
