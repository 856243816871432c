"""Intervals from the profile likelihood: one coefficient is held, and all else is fitted anew.

The noise levels stay as fitted, and the limit is widened as the error bars are. For one variable
with estimated noise, that is the interval of the profile t (Bates and Watts, 1988).
"""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from ...inference.covariance import Covariance
from ...inference.diagnostics import Diagnostics
from ...inference.likelihood import Iterate
from ...inference.objectives import (
    SPARE_STEPS,
    STIFFER,
    descend,
    least_squares,
    restricted_likelihood,
)
from ...inference.optimiser import FAILURES, Stop, minimise, promised
from ...inference.symmetry import reflections, scalings
from ...inference.uncertainty import inflation, uncertainty
from ...problem import views
from ...problem.segment import Tuning
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from .maximise import SETTLED, held_to_paths, is_chaotic, relinearised, sharpened
from .multistart import FINE, descended, is_boxed
from .start import TOLERANCE, sizes_along

AT_REST, ROUGHLY = Stop(40, deviance=1e-3), Stop(15, deviance=0.03)
# Each for an interval, and for the rough profile behind an error bar.
REACHED = 0.01, 0.1  # the share of the limit within which an end is interpolated
OPEN = 1e6, 1e2  # times a large change: an end beyond it is infinite
NO_STEP = 1e-5  # of the way so far: the cost jumps here, or cannot be computed beyond
MOST_POINTS = 80
# An error bar is widened until two of it cover the profile to two, and four of it to `FAR`.
FAR = 3.5
LINEAR = 0.02  # of a value: with a smaller error, the cost is a parabola
LOPSIDED = 2  # the least factor that counts: any positive quantity is a little skewed
BUDGET = 1e7  # integration steps: a few seconds


class Profile(NamedTuple):
    low: float
    high: float
    values: Array
    deviance: Array  # over its least, and divided by the widening


def restored(whole: Subproblem, values: Array, paths: list[Array], levels: Array) -> Iterate:
    """The iterate behind a fit, from its coefficients, its states by experiment and its noise."""

    def on(part: Subproblem) -> Iterate:
        times = [part.problem.experiments[s.experiment].times for s in part.segments]
        rows = [np.searchsorted(t, s.times) for t, s in zip(times, part.segments, strict=True)]
        own = [paths[s.experiment][k] for s, k in zip(part.segments, rows, strict=True)]
        z = np.concatenate([values, *(x[0] for x in own)])
        scale = sizes_along(part, paths, np.ones(part.n))
        iterate = Iterate(part, z, levels, Tuning(scale, 0 * scale, TOLERANCE), own, values)
        least = (
            iterate.least_levels * np.r_[[0] * part.n, [not f.shot for f in part.noise.families]]
        )
        return iterate.moved(levels=np.maximum(levels, least))

    if levels[: whole.n].any():
        return sharpened(on(views.split_at_gaps(whole)).moved(paths=None))
    if is_chaotic(trajectory := on(whole).moved(paths=None)):
        return sharpened(held_to_paths(on(views.split_at_gaps(whole))))
    return (
        trajectory.tuned(tolerance=FINE, sparse=True) if is_boxed(whole) else sharpened(trajectory)
    )


def _refitted(
    iterate: Iterate, near: Iterate | None = None, rough: bool = False
) -> tuple[Iterate, float]:
    """At its optimum, and the cost there. It gives up if it is much stiffer than one `near`."""
    if iterate.tuning.sparse and not len(iterate.free_levels):
        return descended(iterate, ROUGHLY if rough else AT_REST)
    if near:
        iterate.passes = iterate.within(STIFFER * near.steps + SPARE_STEPS)
    if iterate.paths:
        iterate = relinearised(iterate, 10, SETTLED**2)[0]
        return iterate, iterate.squares + iterate.prior_cost
    if iterate.q.any() or iterate.part.problem.model._compiled.jumps:
        objective = partial(restricted_likelihood, exact=True, levels=False)
        iterate = minimise(objective, iterate, AT_REST).iterate
    else:
        iterate = descend(iterate, AT_REST)
    return iterate, iterate.cost


def _side(
    best: Iterate, j: int, step: float, limit: float, least: float, rough: bool = False
) -> list[tuple[float, float]]:
    """Points (value, root of the rise in cost) from the optimum to the end, which comes last."""
    part, centre = best.part, best.z[j]
    low, high = part.unknowns.bounds.T
    bound, inner, before, points = (high if step > 0 else low)[j], best, best, [(centre, 0.0)]
    for _ in range(MOST_POINTS):
        (last, root), far = points[-1], abs(points[-1][0] - centre) > OPEN[rough] * best.typical[j]
        if last == bound or far:
            return [*points, (bound, np.nan)]
        value = np.clip(last + step, low[j], high[j])
        # The others go on as they went, in proportion where a sign holds.
        ahead = (value - last) / (last - before.z[j]) if before is not inner else 0
        z = inner.z + ahead * (inner.z - before.z)
        z = np.clip(np.where(z * inner.z > 0, z, inner.z), low, high)
        z[j], trial, new = value, inner.moved(z=z), np.inf
        try:
            trial, cost = _refitted(trial, inner, rough)
            new = np.sqrt(max(cost - least, 0))
        except FAILURES:
            pass
        part.report(None)
        share = (limit - root) / (new - root) if new > root else np.inf
        if abs(new - limit) < REACHED[rough] * limit:
            return [*points, (last + min(share, 2) * (value - last), limit)]
        if new > limit:  # also where the step was only too long to follow
            step = (value - last) * np.clip(share, 0.2, 0.9)
            if abs(step) < NO_STEP * abs(last - centre):
                break
            continue
        points.append((value, new))
        before, inner = inner, trial
        step = (value - last) * min(share - 1, 2 * (value - centre) / (value - last))
    return points


def _holding(iterate: Iterate, j: int) -> Iterate:
    part = copy(iterate.part)
    part.free = iterate.part.free & (np.arange(len(iterate.z)) != j)
    part.unknowns = replace(part.unknowns, fixed=~part.free)
    return iterate.moved(part=part)


def _widening(best: Iterate, tests: Diagnostics, level: float) -> tuple[Array, Array]:
    """The coefficients' errors by curvature, and the factor on their variance in the cost alone."""
    held = whole = best.normal[0]
    if best.q.any():
        whole = restricted_likelihood(best, True).information
        held = whole[: len(best.z), : len(best.z)]
    count = len(best.values)
    variance = uncertainty(best, whole, tests).variance[:count]
    plain = uncertainty(best, held, tests, sandwich=False).variance[:count]
    return np.sqrt(variance), np.fmax(variance / plain, 1) * inflation(best, tests, level)


def profiles(iterate: Iterate, level: float) -> list[Profile]:
    """Of each coefficient."""
    (best, least), found = _refitted(iterate), []
    (stderr, widening), bounds = (
        _widening(best, Diagnostics(best), level),
        best.part.unknowns.bounds,
    )
    unbounded = not (np.isfinite(bounds) & (bounds != 0)).any()
    free, images = scalings(best), reflections(best)
    for j, value in enumerate(best.values):
        if free[j].any() and (unbounded or best.q.any()):  # the equations say that any size will do
            ends = (0, np.inf) if value > 0 else (-np.inf, 0)
            low, high = bounds[j] if (images[:, j] < 0).any() else np.clip(ends, *bounds[j])
            flat = np.clip([value / 2, 2 * value], low, high)
            found.append(Profile(low, high, np.sort(flat), np.zeros(2)))
            continue
        limit = scipy.special.ndtri(0.5 + level / 2) * np.sqrt(widening[j])
        step = min(0.6 * stderr[j], 0.2 * best.typical[j])
        down, up = (_side(_holding(best, j), j, s, limit, least) for s in (-step, step))
        values, roots = np.array([*down[::-1], *up[1:]]).T
        known = ~np.isnan(roots)
        found.append(Profile(values[0], values[-1], values[known], roots[known] ** 2 / widening[j]))
    return found


def _is_steep(best: Iterate, j: int, change: Array, expected: float) -> bool:
    """Whether the cost rises as the curvature foresees, by one pass after this change in z."""
    with suppress(*FAILURES):
        trial = _holding(best, j).moved(z=np.clip(best.z + change, *best.part.unknowns.bounds.T))
        if trial.z[j] != best.z[j] + change[j]:
            return True  # the bound comes first
        trial.passes = trial.within(STIFFER * best.steps + SPARE_STEPS)
        return 1 / 2 < (trial.cost - best.cost - promised(least_squares(trial))) / expected < 2
    return False


def lopsided(best: Iterate, errors: Covariance, inflation: float) -> Array:
    """By coefficient: the factor on its error that covers a profile far flatter than the parabola.

    Only a trajectory's weaker coefficients are tried, weakest first and within a budget.
    """
    stderr, factors = np.sqrt(errors.variance[: len(best.values)]), np.ones(len(best.values))
    if best.q.any() or best.paths:
        return factors
    weakness, segments = np.nan_to_num(stderr / np.abs(best.values), posinf=0), best.part.segments
    limit, budget = FAR * np.sqrt(inflation), sum(s.work for s in segments) + BUDGET
    for j, side in product(np.argsort(-weakness), (-1, 1)):
        if weakness[j] < LINEAR or sum(s.work for s in segments) > budget:
            break
        if factors[j] > LOPSIDED and factors[j] * weakness[j] > 2:
            continue  # it is not fixed, whatever its other side
        # Beside one that is lopsided, curvature is no guide to the others.
        if factors.max() <= LOPSIDED and _is_steep(
            best, j, side * FAR * errors.matrix[j] / stderr[j], limit**2
        ):
            continue
        step = side * min(stderr[j], 0.5 * best.typical[j])
        values, roots = np.array(_side(_holding(best, j), j, step, limit, best.cost, rough=True)).T
        reach, roots = (
            np.abs(values - best.z[j]) / stderr[j],
            np.fmax.accumulate(roots) * FAR / limit,
        )
        near = np.interp(2, roots, reach) if roots[-1] > 2 else reach[-1]
        factor = max(near / 2, reach[-1] / 4 if np.isfinite(reach[-1]) else near)
        factors[j] = max(factors[j], factor)
    return factors if factors.max(initial=1) > LOPSIDED else np.ones(len(factors))
