"""One start's way down a Landscape, in coordinates that the bounds suggest."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...inference.landscape import Landscape, Point
from ...inference.optimiser import GOOD, Quadratic, Solution, Stop, first_step, minimise
from ...kernels.shooting import STEPS
from ...util.checks import Array

NEAR_ZERO = 1e-3  # of a guess whose range ends at zero: below it, the scale turns linear
AT_BOUND = 1e-9
MOST_STEPS = 2000, 20  # of the integration: in a run, and for each of its times
# A step along a curved valley climbs its wall. Shorter ones from there lead back to the floor.
CORRECTIONS, CORRECTION = 2, 0.15


class Box:
    """Coordinates u that are logarithmic in a value's size, except near a zero that it may take."""

    def __init__(self, bounds: Array, guess: Array) -> None:
        self.low, self.high = low, high = bounds.T
        size = np.where(guess, np.abs(guess), (high - low) / 2)
        least = np.where(low * high > 0, NEAR_ZERO * np.abs(bounds).min(axis=1), NEAR_ZERO * size)
        self.size = np.where(low * high < 0, size, least)
        self.ends = self.of(bounds.T)
        self.middle = self.ends.mean(axis=0)

    def of(self, values: Array) -> Array:
        return np.arcsinh(values / self.size)

    def at(self, u: Array) -> Array:
        inside = np.where(u > self.ends[0] + AT_BOUND, self.size * np.sinh(u), self.low)
        return np.where(u < self.ends[1] - AT_BOUND, inside, self.high)

    def slopes(self, values: Array) -> Array:
        return np.hypot(values, self.size)


class Walker:
    """It has a workspace, and so serves one thread. `work` counts the time that it has spent."""

    def __init__(self, land: Landscape, box: Box, tolerance: float) -> None:
        self.land, self.box, self.tolerance, self.work = land, box, tolerance, 0.0
        self.room = land.shooter.work(True)
        self.limit = np.dot(MOST_STEPS, [1, np.diff(land.shooter.first).max()]) * (
            0.1 / tolerance**0.25
        )

    def shoot(self, values: Array, near: Point | None = None) -> Point:
        self.land.part.report(None)
        steps = self.limit  # as a pass that fails may have taken
        try:
            point = self.land.shoot(values, self.tolerance, self.limit, self.room, near)
            steps = point.runs.clock[STEPS]
            return point
        finally:
            self.work += steps * self.land.shooter.step_time + self.land.pass_time

    def _corrected(self, point: Point, before: float, hoped: float, length: float) -> Point:
        for _ in range(CORRECTIONS):
            if before - point.cost > GOOD * hoped:
                break
            step, promise = first_step(self._objective(point), CORRECTION * length)
            if 2 * promise < point.cost - before:
                break
            other = self.shoot(self.box.at(self.box.of(point.values) + step), point)
            if other.cost > point.cost:
                break
            point = other
        return point

    def _objective(self, point: Point, static: bool = False) -> Quadratic:
        land, box, (information, score) = self.land, self.box, self.land.normal(point)
        u, unit = box.of(point.values), box.slopes(point.values)
        limits = box.ends - u
        pressed = np.where(score > 0, limits[1], -limits[0]) < AT_BOUND
        limits[:, land.held | pressed | (static & land.dynamic)] = 0

        def move(step: Array, share: float) -> tuple:
            trial, step = replace(point), share * step

            def gain() -> float:
                if static:
                    new = land.observed(box.at(u + step), point.runs, point)
                else:
                    hoped = (2 * score - information @ (step * unit)) @ (step * unit)
                    new = self.shoot(box.at(u + step), point)
                    new = self._corrected(new, point.cost, hoped, np.abs(step).max())
                vars(trial).update(vars(new))
                return point.cost - new.cost

            return trial, gain

        return Quadratic(information, score, unit, limits, move, point.cost, 1.0)

    def descend(self, point: Point, stop: Stop, static: bool = False) -> Solution:
        """With `static`, only in what does not move the states, which takes no integration."""
        return minimise(partial(self._objective, static=static), point, stop)
