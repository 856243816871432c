"""Intervals from the profile likelihood: one coefficient is held, and all else is fitted anew.

The noise variances stay as fitted, and the limit is widened as the error bars are. For one variable
with estimated noise, that is the interval of the profile t (Bates and Watts, 1988).
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from ...inference.likelihood import Iterate
from ...inference.objectives import descend, least_squares, restricted_likelihood, step_limit
from ...inference.optimiser import Stop, minimise, promised
from ...inference.optimum import Optimum
from ...inference.shooting import Shooting
from ...inference.symmetry import reflections, scalings
from ...util.checks import Array
from .descent import Box, Descent
from .maximise import PATH_STEPS, SETTLED, needs_differences, relinearised
from .multistart import FINE


class Effort(NamedTuple):
    stop: Stop  # of each refit within bounds
    reached: float  # the share of the limit within which an end is interpolated
    open: float  # times a large change: an end beyond it is infinite


FOR_AN_INTERVAL = Effort(Stop(40, deviance=1e-3), 0.01, 1e6)
FOR_AN_ERROR_BAR = Effort(Stop(15, deviance=0.03), 0.1, 1e2)
NO_STEP = 1e-5  # of the way so far: the cost jumps here, or cannot be computed beyond
MOST_POINTS = 80
# An error bar is widened until two of it cover the profile to two, and four of it to `FAR`.
FAR = 3.5
LINEAR = 0.02  # of a value: with a smaller error, the cost is a parabola
LOPSIDED = 2  # the least factor that counts: any positive quantity is a little skewed
PROFILE_BUDGET = 1e7  # integration steps: a few seconds


class Profile(NamedTuple):
    low: float
    high: float
    values: Array
    deviance: Array  # over its least, and divided by the widening

    def shifted(self, offset: float) -> "Profile":
        return Profile(self.low + offset, self.high + offset, self.values + offset, self.deviance)


def refitted(iterate: Iterate, effort: Effort = FOR_AN_INTERVAL) -> tuple[Iterate, float]:
    """At its optimum for the same noise, and the cost there."""
    if isinstance(iterate.engine, Shooting) and not iterate.free_variances.any():
        descent = Descent(Box(iterate.subproblem), 10 * FINE)  # which takes far fewer steps
        point = descent.descend(descent.shoot(iterate.values), effort.stop).iterate
        return iterate.moved(z=point.z), point.cost
    if iterate.paths:
        iterate = relinearised(iterate, PATH_STEPS, SETTLED**2)[0]
        return iterate, iterate.squares + iterate.prior_cost
    if needs_differences(iterate):
        none = np.zeros((0, iterate.variances.size), bool)
        objective = partial(restricted_likelihood, exact=True, ties=none)
        iterate = minimise(objective, iterate, FOR_AN_INTERVAL.stop).iterate
    else:
        iterate = descend(iterate, FOR_AN_INTERVAL.stop)
    return iterate, iterate.cost


def _side(
    optimum: Optimum, j: int, step: float, limit: float, least: float, effort: Effort
) -> list[tuple[float, float]]:
    """Points (value, root of the rise in cost) from the optimum to the end, which comes last."""
    best = optimum.iterate
    subproblem = best.subproblem.silent().hold(best.subproblem.rows[j])
    centre = best.z[j]
    low, high = subproblem.unknowns.bounds.T
    bound = (high if step > 0 else low)[j]
    inner = before = best.moved(subproblem=subproblem)
    points = [(centre, 0.0)]
    for _ in range(MOST_POINTS):
        last, root = points[-1]
        if last == bound or abs(last - centre) > effort.open * optimum.scale[j]:
            return [*points, (bound, np.nan)]
        value = np.clip(last + step, low[j], high[j])
        # The others go on as they went, in proportion where a sign holds.
        ahead = (value - last) / (last - before.z[j]) if before is not inner else 0
        z = inner.z + ahead * (inner.z - before.z)
        z = np.clip(np.where(z * inner.z > 0, z, inner.z), low, high)
        z[j] = value
        trial = inner.moved(z=z)
        new = np.inf
        with subproblem.fallbacks.on_failure("shortened a step of a profile"):
            if isinstance(trial.engine, Shooting) or not trial.failure(step_limit(inner)):
                trial, cost = refitted(trial, effort)
                new = np.sqrt(max(cost - least, 0))
        subproblem.report(None)
        share = (limit - root) / (new - root) if new > root else np.inf
        if abs(new - limit) < effort.reached * limit:
            return [*points, (last + min(share, 2) * (value - last), limit)]
        if new > limit:  # also where the step was only too long to follow
            step = (value - last) * np.clip(share, 0.2, 0.9)
            if abs(step) < NO_STEP * abs(last - centre):
                break
            continue
        points.append((value, new))
        before = inner
        inner = trial
        step = (value - last) * min(share - 1, 2 * (value - centre) / (value - last))
    return points


def profile(optimum: Optimum, least: float, j: int, level: float) -> Profile:
    """Of the coefficient at place j, where the optimum's cost by `refitted` is `least`."""
    best = optimum.iterate
    value = best.z[j]
    bounds = best.subproblem.unknowns.bounds
    unbounded = not (np.isfinite(bounds) & (bounds != 0)).any()
    if scalings(best)[j].any() and (unbounded or best.noisy):  # any size will do, say the equations
        ends = (0, np.inf) if value > 0 else (-np.inf, 0)
        low, high = bounds[j] if (reflections(best)[:, j] < 0).any() else np.clip(ends, *bounds[j])
        flat = np.clip([value / 2, 2 * value], low, high)
        return Profile(low, high, np.sort(flat), np.zeros(2))
    # The cost knows nothing of the sandwich, or of the doubt in the noise.
    in_cost = optimum.at_fixed_noise.errors.variance[j]
    widening = np.fmax(optimum.errors.variance[j] / in_cost, 1) * optimum.inflation(level)
    limit = scipy.special.ndtri(0.5 + level / 2) * np.sqrt(widening)
    step = min(0.6 * optimum.stderr[j], 0.2 * optimum.scale[j])
    down, up = (_side(optimum, j, s, limit, least, FOR_AN_INTERVAL) for s in (-step, step))
    values, roots = np.array([*down[::-1], *up[1:]]).T
    known = ~np.isnan(roots)
    return Profile(values[0], values[-1], values[known], roots[known] ** 2 / widening)


def _is_steep(best: Iterate, j: int, change: Array, expected: float) -> bool:
    """Whether the cost rises as the curvature foresees, by one pass after this change in z."""
    subproblem = best.subproblem.hold(best.subproblem.rows[j])
    z = np.clip(best.z + change, *subproblem.unknowns.bounds.T)
    trial = best.moved(subproblem=subproblem, z=z)
    if trial.z[j] != best.z[j] + change[j]:
        return True  # the bound comes first
    if trial.failure(step_limit(best)):
        return False
    return 1 / 2 < (trial.cost - best.cost - promised(least_squares(trial))) / expected < 2


def lopsided(optimum: Optimum) -> Array:
    """By coefficient: the factor on its error that covers a profile far flatter than the parabola.

    Only a free run's weaker coefficients are tried, weakest first and within a budget.
    """
    best = optimum.iterate
    stderr = optimum.stderr
    factors = np.ones(len(stderr))
    if not best.exact:
        return factors
    weakness = np.nan_to_num(stderr / np.abs(best.values), posinf=0)
    segments = best.subproblem.segments
    limit = FAR * np.sqrt(optimum.inflation())
    budget = sum(s.work for s in segments) + PROFILE_BUDGET
    for j, side in product(np.argsort(-weakness), (-1, 1)):
        if weakness[j] < LINEAR or sum(s.work for s in segments) > budget:
            break
        if factors[j] > LOPSIDED and factors[j] * weakness[j] > 2:
            continue  # it is not fixed, whatever its other side
        # Beside one that is lopsided, curvature is no guide to the others.
        change = side * FAR * optimum.errors.matrix[j] / stderr[j]
        if factors.max() <= LOPSIDED and _is_steep(best, j, change, limit**2):
            continue
        step = side * min(stderr[j], 0.5 * optimum.scale[j])
        values, roots = np.array(_side(optimum, j, step, limit, best.cost, FOR_AN_ERROR_BAR)).T
        reach = np.abs(values - best.z[j]) / stderr[j]
        closed = not np.isnan(roots[-1])  # or else it ends at a bound, however loose
        roots = np.fmax.accumulate(roots) * FAR / limit
        near = np.interp(2, roots, reach) if roots[-1] > 2 else reach[-1]
        factor = max(near / 2, reach[-1] / 4 if closed else min(reach[-1] / 4, near))
        factors[j] = max(factors[j], factor)
    return factors if factors.max(initial=1) > LOPSIDED else np.ones(len(factors))
