"""Intervals from the profile likelihood: one quantity is held, and all else is fitted anew.

The noise variances stay as fitted, and the limit is widened as the error bars are. For one variable
with estimated noise, that is the interval of the profile t (Bates and Watts, 1988).

The verdict follows the same profiles to see which are open. It skips a parameter known to 2%, and a
side on which one pass shows that the parabola holds. An open profile is walked to its ends, to see
how far it carries the others.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, takewhile
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from ...inference.covariance import Covariance
from ...inference.likelihood import Iterate
from ...inference.objectives import descend, least_squares, restricted_likelihood, step_limit
from ...inference.optimiser import Stop, minimise, promised
from ...inference.optimum import Optimum
from ...inference.settings import LEVEL
from ...inference.shooting import Shooting
from ...inference.symmetry import reflections, scalings
from ...problem.unknowns import PARAMETER
from ...util.checks import Array
from .descent import Box, Descent
from .maximise import PATH_STEPS, SETTLED, needs_differences, relinearised
from .multistart import FINE

if TYPE_CHECKING:
    from ..study.derived import Derived

REFIT = Stop(40, deviance=1e-3)
# In large changes: an end beyond the first is infinite, as is one beyond the second that is lost.
ENDLESS = 1e6
FAR = 10
NO_STEP = 1e-5  # of the way so far: the cost jumps here, or cannot be computed beyond
MOST_POINTS = 80
GROWTH = 3  # of the step, from one to the next
FLAT = 0.1  # of the limit: a rise that is the optimiser's error
LINEAR = 0.02  # of a value: with a smaller error, the cost is a parabola
ONWARD = 0.1  # of the way so far: the first step from a point that is not the optimum
PROFILE_BUDGET = 1e7  # integration steps: a few seconds


class Profile(NamedTuple):
    low: float
    high: float
    values: Array
    deviance: Array  # over its least, and divided by the widening

    def shifted(self, offset: float) -> "Profile":
        return Profile(self.low + offset, self.high + offset, self.values + offset, self.deviance)


class Coefficient:
    """That at place j of an optimum's z, as a quantity to profile."""

    reached = 0.01  # the share of the limit within which an end is interpolated
    furthest = 2  # steps, over which it is then extrapolated

    def __init__(self, optimum: Optimum, j: int) -> None:
        self.j = j
        self.scale = optimum.scale[j]
        self.bounds = optimum.iterate.subproblem.unknowns.bounds[j]

    def value(self, z: Array) -> float:
        return z[self.j]

    def variance(self, errors: Covariance) -> float:
        return errors.variance[self.j]

    def sides(self, optimum: Optimum, limit: float, least: float) -> list[list[tuple]]:
        return [[*walk(optimum, self, side, limit, least)] for side in (-1, 1)]

    def held(self, iterate: Iterate, value: float, step: float) -> Iterate:
        subproblem = iterate.subproblem
        if subproblem.free[self.j]:
            subproblem = subproblem.hold(subproblem.rows[self.j])
        z = np.where(np.arange(len(iterate.z)) == self.j, value, iterate.z)
        return iterate.moved(subproblem=subproblem, z=z)

    def open_ends(self, best: Iterate) -> Array | None:
        """If a scaling moves it: all values of its sign, or of either."""
        if not scalings(best)[self.j].any():
            return None
        if (reflections(best)[:, self.j] < 0).any():
            return self.bounds
        return np.clip((0, np.inf) if best.z[self.j] > 0 else (-np.inf, 0), *self.bounds)


def _cost(iterate: Iterate) -> float:
    """That which a profile compares; for a trajectory held to paths, the squares stand for it."""
    held = iterate.paths and not iterate.noisy
    cost = iterate.squares + iterate.prior_cost if held else iterate.cost
    return cost - iterate.restraint_cost


def refitted(iterate: Iterate) -> tuple[Iterate, float]:
    """At its optimum for the same noise, and the cost there."""
    plain = not (iterate.free_variances.any() or iterate.subproblem.restraint)
    if isinstance(iterate.engine, Shooting) and plain:
        descent = Descent(Box(iterate.subproblem), 10 * FINE)  # which takes far fewer steps
        point = descent.descend(descent.shoot(iterate.values), REFIT).iterate
        return iterate.moved(z=point.z), point.cost
    if iterate.paths and not iterate.noisy:
        iterate = relinearised(iterate, PATH_STEPS, SETTLED**2)[0]
    elif needs_differences(iterate):
        none = np.zeros((0, iterate.variances.size), bool)
        objective = partial(restricted_likelihood, exact=True, ties=none)
        iterate = minimise(objective, iterate, REFIT).iterate
    else:
        iterate = descend(iterate, REFIT)
    return iterate, _cost(iterate)


def walk(
    optimum: Optimum,
    quantity: "Coefficient | Derived",
    side: int,
    limit: float,
    least: float,
    start: tuple | None = None,
) -> Iterator[tuple]:
    """Points (value, root of the rise in cost, latest z) outwards; an open end has no root.

    They begin at the optimum, or at such a point to `start` from.
    """
    best = optimum.iterate
    subproblem = best.subproblem.silent()
    centre = quantity.value(best.z)
    bound = quantity.bounds[int(side > 0)]
    step = side * min(0.6 * np.sqrt(quantity.variance(optimum.errors)), 0.2 * quantity.scale)
    last, root, z = start or (centre, 0.0, best.z)
    # The optimum may lie near a pole, from which distances say nothing.
    origin = last - side * abs(last) if start and 0 < abs(last) < abs(last - centre) else centre
    step = ONWARD * (last - origin) or step
    inner = before = best.moved(subproblem=subproblem, z=z).tuned(affordable=np.inf)
    for _ in range(MOST_POINTS):
        if not step or last == bound or abs(last - centre) > ENDLESS * quantity.scale:
            break
        value = np.clip(last + step, *quantity.bounds)
        # The others go on as they went, in proportion where a sign holds.
        ahead = (value - last) / (last - quantity.value(before.z)) if before is not inner else 0
        z = inner.z + ahead * (inner.z - before.z)
        z = np.clip(np.where(z * inner.z > 0, z, inner.z), *subproblem.unknowns.bounds.T)
        trial = quantity.held(inner.moved(z=z), value, step)
        new = np.inf
        with subproblem.fallbacks.on_failure("shortened a step of a profile"):
            if isinstance(trial.engine, Shooting) or not trial.failure(step_limit(inner)):
                trial, cost = refitted(trial)
                # A derived quantity may have leapt over a pole, or have no more values that way.
                if side * ((reached := quantity.value(trial.z)) - last) > 0:
                    new = np.sqrt(max(cost - least, 0))
                    value = reached
        subproblem.report(None)
        share = (limit - root) / (new - root) if new > root else np.inf
        if abs(new - limit) < quantity.reached * limit:
            end = last + min(share, quantity.furthest) * (value - last)
            yield np.clip(end, *quantity.bounds), limit, trial.z
            return
        if new > limit:  # also where the step was only too long to follow
            step = (value - last) * np.clip(share, 0.2, 0.9)
            way = abs(last - origin)  # or the value's size, where that has fallen by decades
            if abs(step) < NO_STEP * np.clip(abs(last), NO_STEP * way, way):
                break
            continue
        yield value, new, trial.z
        before = inner
        inner = trial
        step = (value - last) * min(share - 1, GROWTH)
        last = value
        root = new
    if last == bound or abs(last - centre) > FAR * quantity.scale:
        yield bound, np.nan, inner.z


def _widening(optimum: Optimum, quantity: "Coefficient | Derived", level: float) -> float:
    """Of the limit. The cost knows nothing of the sandwich, or of the doubt in the noise."""
    in_cost = quantity.variance(optimum.at_fixed_noise.errors)
    sandwich = np.fmax(np.divide(quantity.variance(optimum.errors), in_cost), 1)
    return sandwich * optimum.inflation * optimum.student(level) ** 2


def profile(
    optimum: Optimum, least: float, quantity: "Coefficient | Derived", level: float
) -> Profile:
    """Where the optimum's cost by `refitted` is `least`."""
    best = optimum.iterate
    value = quantity.value(best.z)
    bounds = best.subproblem.unknowns.bounds
    unbounded = not (np.isfinite(bounds) & (bounds != 0)).any()
    ends = quantity.open_ends(best)
    if ends is not None and (unbounded or best.noisy):  # any size will do, say the equations
        flat = np.clip([value / 2, 2 * value], *ends)
        return Profile(ends[0], ends[1], np.sort(flat), np.zeros(2))
    widening = _widening(optimum, quantity, level)
    limit = scipy.special.ndtri(0.5 + level / 2) * np.sqrt(widening)
    down, up = ([point[:2] for point in side] for side in quantity.sides(optimum, limit, least))
    values, roots = np.array([*down[::-1], (value, 0), *up]).T
    known = ~np.isnan(roots)
    return Profile(values[0], values[-1], values[known], roots[known] ** 2 / widening)


def _is_steep(best: Iterate, j: int, change: Array, expected: float) -> bool:
    """Whether the cost rises as the curvature foresees, by one pass after this change in z."""
    subproblem = best.subproblem.hold(best.subproblem.rows[j])
    z = np.clip(best.z + change, *subproblem.unknowns.bounds.T)
    trial = best.moved(subproblem=subproblem, z=z)
    if trial.z[j] != best.z[j] + change[j] or trial.failure(step_limit(best)):
        return False
    rise = trial.cost - best.cost
    return rise < 2 * expected and rise - promised(least_squares(trial)) > expected / 2


def _reach(optimum: Optimum, j: int, side: int, budget: float, met: list[Iterate]) -> float:
    """How far one side of a profile goes, over where the parabola ends; infinite if it is open.

    NaN if the segments' work passes the `budget` first. Optima as good, which the search has `met`,
    are points of the profile too, though a ridge may hide them from a walk.
    """
    best = optimum.iterate
    quantile = scipy.special.ndtri(0.5 + LEVEL / 2)
    coefficient = Coefficient(optimum, j)
    limit = quantile * np.sqrt(_widening(optimum, coefficient, LEVEL))
    error = optimum.stderr[j]
    foreseen = quantile * optimum.student(LEVEL)  # in errors
    change = side * 2 * foreseen * optimum.errors.matrix[j] / error
    if np.isfinite(error) and _is_steep(best, j, change, (2 * limit) ** 2):
        return 1.0
    value = best.z[j]
    flat = optimum.interior.curvature.flat[j]
    if flat and any(abs(other.values[j] - value) > abs(value) / 2 for other in met):
        return np.inf
    distance = 0.0
    for end, root, _ in walk(optimum, coefficient, side, limit, _cost(best)):
        distance = abs(end - value)
        far = distance > abs(value) / 2 or (np.isnan(root) and distance > 0)
        if flat and far and not root > FLAT * limit:
            return np.inf  # only a bound, or the end of a valley, could close it
        # A near bound, or one towards zero, cuts short what would have closed.
        if np.isnan(root) and max(distance, error * (side * value > 0)) > optimum.scale[j]:
            return np.inf
        if best.subproblem.work > budget:
            return np.nan
    return distance / (foreseen * error)


def _taken_along(optimum: Optimum, j: int, budget: float) -> Array:
    """By coefficient: the least `_reach` that the points of this one's open profile prove.

    A valley may bend, and carry far what is sharp at the optimum, whose own profile misses it.
    """
    best = optimum.iterate
    quantile = scipy.special.ndtri(0.5 + LEVEL / 2)
    foreseen = quantile * optimum.student(LEVEL)
    limit = foreseen * np.sqrt(optimum.inflation)
    moved = np.zeros(len(best.z))
    sides = (walk(optimum, Coefficient(optimum, j), side, limit, _cost(best)) for side in (-1, 1))
    for _, root, z in takewhile(lambda _: best.subproblem.work < budget, chain(*sides)):
        moved = np.maximum(moved, np.abs(z - best.z) * (root != limit))
    return np.nan_to_num(moved[: len(best.values)] / (foreseen * optimum.stderr))


def reaches(optimum: Optimum, met: list[Iterate]) -> dict[int, float]:
    """By row, the longer `_reach` of the parameters: weakest first, and within a budget."""
    best = optimum.iterate
    subproblem = best.subproblem
    if optimum.ample and not best.exact:  # a refit is dear there, and curvature a good guide
        return {}
    weakness = np.nan_to_num(optimum.stderr / np.abs(best.values), nan=np.inf, posinf=np.inf)
    parameters = subproblem.coefficients.kind == PARAMETER
    parameters &= ~scalings(best)[: len(parameters)].any(axis=1)  # a symmetry needs no profile
    budget = subproblem.work + PROFILE_BUDGET
    found = {}
    wanted = np.flatnonzero(parameters & (weakness > LINEAR)).tolist()
    for j in sorted(wanted, key=lambda j: -weakness[j]):
        reach = _reach(optimum, j, 1, budget, met)
        if np.isfinite(reach):
            reach = np.maximum(reach, _reach(optimum, j, -1, budget, met))
        if subproblem.work > budget:
            break
        found[j] = reach
    unfixed = [j for j in found if found[j] == np.inf]
    fixed = np.setdiff1d(np.flatnonzero(parameters & np.isfinite(optimum.stderr)), unfixed)
    for j in unfixed if len(fixed) else ():
        along = _taken_along(optimum, j, budget)
        found |= {i: along[i] for i in fixed if along[i] > found.get(i, 1)}
    return {subproblem.rows[j]: reach for j, reach in found.items()}
