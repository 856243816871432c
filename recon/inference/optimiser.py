"""The one optimiser: a trust region within bounds, on any objective that has a quadratic model."""

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..problem.fallbacks import FAILURES
from ..util.checks import Array
from . import arrow
from .settings import HALF_AN_ERROR

# The usual rules: of the gain that the model foresaw, a step reaches a poor or a good share.
POOR = 0.25
GOOD = 0.6
FREE = 0.9  # of the radius: a shorter step was not cut by it
SHARES = 1, 0.5, 0.2, 0.05, 0.01, 0.002  # of a step, tried in turn until one gains
_DAMPINGS = np.concatenate([np.logspace(-16, -4.5, 24), np.logspace(-4, 0, 25)])[:, None]


class Quadratic(NamedTuple):
    """An objective near an iterate: a change d gains 2 score' d - d' information d."""

    information: arrow.Matrix
    score: Array
    unit: Array  # steps count in these
    limits: Array  # the lowest and the highest step
    # From a step and the share to take of it: the trial, and a function that gives its true gain.
    move: Callable[[Array, float], tuple[Any, Callable[[], float]]]
    cost: float
    variance: float  # the cost of one residual
    radii: tuple[float, float] = (1.0, 2.0)  # of the trust region: at first, and at most
    eliminated: float = 0.0  # the gain of unknowns that `move` solves for by itself
    turn: bool = True  # whether a step that is cut short also turns towards the gradient

    def promise(self, radius: float) -> float:
        return first_step(self, radius)[1]


class Stop(NamedTuple):
    """When to stop: after so many steps, or once one would gain under `share` or `deviance`."""

    steps: int
    share: float = 0.0  # of the cost
    deviance: float = 0.0  # in units of one residual's cost
    trusted: float = 0.0  # a free step that gains under this share is taken untested, and is last


ROUGH = Stop(30, share=3e-3)  # far from the optimum, where the noise is only a guess
QUICK = Stop(10, trusted=0.1)  # from a good start, with more rounds to come
CLOSE = Stop(6, deviance=HALF_AN_ERROR)
FINAL = Stop(20, deviance=1e-8)
ONE_STEP = Stop(1)


class Status(Enum):
    CONVERGED = "no step would gain enough"
    STALLED = "no share of the step gained anything"
    EXHAUSTED = "the steps ran out"


class Solution(NamedTuple):
    iterate: Any
    status: Status
    gain: float
    model: Quadratic | None  # the last
    failed: bool  # whether the numbers did, at any trial


def minimise(objective: Callable[[Any], Quadratic], iterate: Any, stop: Stop) -> Solution:
    """A trial at which the numbers fail counts as no gain; a failure at the start is raised."""
    radius = np.nan
    total = 0.0
    model = None
    failed = False
    for _ in range(stop.steps):
        model = objective(iterate)
        radius = model.radii[0] if np.isnan(radius) else min(radius, model.radii[1])
        information = arrow.scaled(model.information, model.unit)
        score = model.score * model.unit
        enough = max(stop.share * model.cost, stop.deviance * model.variance)
        step = _bounded_step(information, score, model.limits, radius)
        for share in SHARES:
            if share < 1 and model.turn:
                step = _bounded_step(information, score, model.limits, radius) / share
            length = share * np.abs(step).max(initial=0)
            hoped = share * (2 * score - share * information @ step) @ step
            hoped += share * (2 - share) * model.eliminated
            if not hoped > enough:
                return Solution(iterate, Status.CONVERGED, total, model, failed)
            trial, measure = model.move(step, share)
            if hoped < stop.trusted * model.cost and length < FREE * radius:
                return Solution(trial, Status.CONVERGED, total + hoped, model, failed)
            try:
                gain = measure()
            except FAILURES:
                gain = -np.inf
                failed = True
            if gain > 0:
                break
            radius = length / 4
        else:
            return Solution(iterate, Status.STALLED, total, model, failed)
        iterate = trial
        total += gain
        if gain < enough and model.eliminated:  # another elimination only to be sure is too dear
            return Solution(iterate, Status.CONVERGED, total, model, failed)
        if gain < POOR * hoped:
            radius = length / 2
        elif gain > GOOD * hoped:
            radius = max(radius, 2 * length)
    return Solution(iterate, Status.EXHAUSTED, total, model, failed)


def first_step(model: Quadratic, radius: float) -> tuple[Array, float]:
    """Within the radius, and the gain that it promises."""
    information = arrow.scaled(model.information, model.unit)
    step = _bounded_step(information, score := model.score * model.unit, model.limits, radius)
    return step, (2 * score - information @ step) @ step


def promised(model: Quadratic) -> float:
    """The gain of a full step in all that is free, however long."""
    unit = model.unit[free := model.limits[0] < model.limits[1]]
    curvature, axes = arrow.diagonalised(arrow.scaled(model.information[free][:, free], unit))
    return ((model.score[free] * unit) @ axes) ** 2 @ (1 / _floored(curvature))


def _floored(curvature: Array) -> Array:
    """Above rounding, and what no step can notice."""
    size = np.abs(curvature)
    return size + (1e-14 * size.max(initial=0) + 1e-8)


def _bounded_step(information: arrow.Matrix, score: Array, limits: Array, radius: float) -> Array:
    """A damped Newton step within the `limits` and no longer than `radius` in any entry."""
    low, high = limits
    step = np.zeros(len(score))
    active = low < high
    releasable = active.copy()  # once each, so that this ends
    reach = radius * 1.001
    while count := np.count_nonzero(active):
        block = information
        pull = score
        if count < len(active):
            block = information[active][:, active]
            pull = (score - information @ (step * ~active))[active]
        # NumPy's takes twice as long as LAPACK's.
        solver = arrow.diagonalised if arrow.is_sparse(block) else scipy.linalg.lapack.dsyevd
        curvature, axes, *_ = solver(block)
        curvature = _floored(curvature)
        pull = pull @ axes
        found = axes @ (pull / curvature)
        if not np.abs(found).max() <= reach:
            tries = (pull / (curvature + np.sqrt(pull @ pull) / radius * _DAMPINGS)) @ axes.T
            found = tries[np.argmax(np.abs(tries).max(axis=1) <= reach)]
        step[active] = found
        outside = active & ((step < low) | (step > high))
        if np.count_nonzero(outside):
            step = np.minimum(np.maximum(step, low), high)
            active &= ~outside
            if active.any():
                continue
        if not np.count_nonzero(held := releasable & ~active):
            break
        # An entry that only followed another past its limit would rather come back.
        slope = score - information @ step
        if not np.count_nonzero(back := held & np.where(step == low, slope > 0, slope < 0)):
            break
        releasable &= ~back
        active |= back
    return step
