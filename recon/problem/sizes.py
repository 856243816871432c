"""The sizes that the data and the equations suggest for the states and the parameters."""

import numpy as np
import sympy

from ..model import dimensions
from ..model.codegen import slots_of
from ..model.timing import TIME
from ..util.checks import TINY, Array
from .subproblem import Subproblem

HINT = 0.01  # the weight of a value beside a rule of the equations


def balanced_sizes(
    subproblem: Subproblem, values: Array, held: bool, fitted: bool = False
) -> Array:
    """Of the states and then of the parameters, which may be `held` at these values.

    Each term moves its state as fast as the data moves; or, if the values are `fitted`, as fast as
    the largest term of its equation does, where that is more.
    """
    model = subproblem.problem.model
    n = subproblem.n
    spread, _, time = subproblem.scales
    _, channel, value, is_angle, *_ = subproblem.samples
    squares = np.bincount(channel, value**2, len(spread)) / np.bincount(channel, None, len(spread))
    sizes = np.where(is_angle, spread, np.sqrt(squares))
    rates = np.where(sizes[:n] > 0, spread[:n] / sizes[:n], 1) / time
    known = np.abs(subproblem.starts(subproblem.unknowns.guess * subproblem.unknowns.fixed)[0])
    sizes[:n] = np.where(np.isnan(sizes[:n]), known, sizes[:n])

    first = subproblem.segments[0].run
    parameters = values[subproblem.columns[0][n : n + len(model.parameters)]]
    p = [*parameters, *first.constants]
    inputs = np.max([np.abs(s.inputs).max(axis=0) for s in subproblem.segments], axis=0)
    numbers: dict[sympy.Expr, float] = dict(zip(slots_of("p", len(p)), p, strict=True))
    numbers |= zip(slots_of("u", len(inputs)), inputs, strict=True)
    numbers |= {TIME: np.abs(first.times).max(), dimensions.TICK: time}
    hints = np.r_[np.ones(n), np.where(parameters, np.abs(parameters), 1)]

    def solved(held: bool) -> Array:
        weights = np.r_[[HINT] * n, np.where(held & (parameters != 0), 1 / HINT, HINT)]
        return dimensions.balanced(model._compiled, numbers, sizes, rates, hints, weights)

    if fitted:
        own = np.r_[solved(True)[:n], np.abs(parameters) + TINY]
        rates = np.fmax(rates, dimensions.fastest_rates(model._compiled, numbers, own))
    return solved(held)


def natural_sizes(subproblem: Subproblem, values: Array, fitted: bool = False) -> Array:
    """By coefficient, as in `balanced_sizes`.

    The `values` stand where the equations say nothing of a size. A link has none: zero.
    """
    found = balanced_sizes(subproblem, values, False, fitted)[subproblem.n :]
    by_name = dict(zip(subproblem.problem.model.parameters, found, strict=True))
    return np.array([by_name.get(name, 0.0) for name in subproblem.coefficients.name])
