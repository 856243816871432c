"""One start's way down the shooting engine's cost, in coordinates that the bounds suggest.

The noise is at its best at each point, so that the steps need not follow it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy

from ...inference.engine import Evaluation
from ...inference.likelihood import Iterate
from ...inference.objectives import NOISE_STEP
from ...inference.optimiser import GOOD, Quadratic, Solution, Stop, first_step, minimise
from ...inference.settings import PRECISION
from ...inference.shooting import Shooting, seconds
from ...kernels.shooting import STEPS, Runs
from ...problem.subproblem import Subproblem
from ...util.checks import Array
from ...util.lazy import lazy
from .maximise import MOST_TURNS

LINEAR_BELOW = 1e-3  # of a guess whose range ends at zero: there the scale turns linear
AT_BOUND = 1e-9
SHOT_STEPS = 2000, 20  # of the integration: in a run, and for each of its times
NOISE_AT_REST = 1e-4  # in deviance
# A step along a curved valley climbs its wall. Shorter ones from there lead back to the floor.
CORRECTIONS = 2
CORRECTION = 0.15  # of the step's length


def _amplitudes(subproblem: Subproblem) -> Array:
    """By sample: the place in z of what only multiplies its standard deviation; or -1."""
    model = subproblem.problem.model
    formulas = subproblem.noise.formulas
    found = np.full(len(model._observables), -1)
    for name in (name for name in subproblem.noise.amplitudes if name not in model.priors):
        s = sympy.Symbol(name)
        mine = {model._observables.index(k): e for k, e in formulas.items() if e.has(s)}
        alone = all(e.xreplace({s: sympy.S.Zero}) == 0 for e in mine.values())
        if alone and (found[[*mine]] < 0).all():
            found[[*mine]] = list(model.parameters).index(name)
    k = found[subproblem.samples.channel]
    places = subproblem.places[subproblem.by_sample(range(len(subproblem.segments))), k]
    return np.where((k < 0) | ~subproblem.free[places], -1, places)


class Shot(Iterate):
    """An iterate with its integration. Its `normal` is in the coefficients alone."""

    runs: Runs

    @lazy
    def normal(self) -> tuple[Array, Array]:
        sums = self.evaluation.blocks[0].normal_equations()
        size = len(self.values)
        return self.with_priors(sums[:size, :size], sums[-1, :size])

    def iterate(self, subproblem: Subproblem, tolerance: float) -> Iterate:
        peaks = self.runs.peaks.max(axis=0)
        scale = np.where(peaks > 0, peaks, peaks.max() or 1.0)
        engine = Shooting(scale, tolerance, peaks=self.runs.peaks)
        return Iterate(subproblem, self.z, self.variances, engine, guess=self.values)


class Box:
    """Coordinates u that are logarithmic in a value's size, except near a zero that it may take.

    Its `subproblem` holds the amplitudes of the noise, which each point sets for itself.
    """

    def __init__(self, whole: Subproblem) -> None:
        table = whole.coefficients
        self.whole = whole
        self.low, self.high = low, high = table.bounds.T
        size = np.where(table.guess, np.abs(table.guess), (high - low) / 2)
        least = LINEAR_BELOW * np.where(low * high > 0, np.abs(table.bounds).min(axis=1), size)
        self.size = np.where(low * high < 0, size, least)
        self.ends = self.of(table.bounds.T)
        self.middle = self.ends.mean(axis=0)
        moving = whole.places[:, whole.shooter.functions.dynamic - whole.n]
        self.dynamic = np.isin(np.arange(len(table)), moving)  # which move the states

        amplitude = _amplitudes(whole)
        self.subproblem = whole.hold(whole.rows[amplitude[amplitude >= 0]])
        self.subproblem.shooter = whole.shooter
        # One factor scales the noise of a set of samples: a coefficient, a channel's level, or 1.
        channel = whole.samples.channel
        given = whole.variances.guess[0, whole.n :]
        spread = np.where(whole.noise.unitless, 1, np.nan_to_num(whole.scales.spread, nan=1))
        self.deviations = np.where(np.isnan(given), spread, np.fmax(given**0.5, PRECISION * spread))
        floor = PRECISION * np.abs(table.guess) * (table.bounds.T == 0)
        self.least = np.r_[np.maximum(low, floor[0]), PRECISION * spread, 1]
        self.most = np.r_[np.maximum(high, floor[1]), np.inf * spread, 1]
        own = np.where(np.isnan(given)[channel], len(table) + channel, amplitude)
        self.factor_of = own % len(self.least)
        self.scaled = np.isin(np.arange(len(self.least)), own)

    def of(self, values: Array) -> Array:
        return np.arcsinh(values / self.size)

    def at(self, u: Array) -> Array:
        inside = np.where(u > self.ends[0] + AT_BOUND, self.size * np.sinh(u), self.low)
        return np.where(u < self.ends[1] - AT_BOUND, inside, self.high)

    def slopes(self, values: Array) -> Array:
        return np.hypot(values, self.size)

    def point(self, engine: Shooting, runs: Runs, values: Array, deviations: Array) -> Shot:
        """With the noise at its best, by Fisher scoring; for normal noise one step is exact."""
        subproblem = self.subproblem
        n = subproblem.n
        variances = np.concatenate([np.zeros(n), deviations**2])[None]
        out = engine.observe(Iterate(subproblem, values, variances, engine), runs)
        gaussian = subproblem.noise.gaussian
        shrinking = 0 if gaussian else 1 / NOISE_STEP
        best = np.concatenate([values, deviations, [1.0]])
        for _ in range(MOST_TURNS if np.count_nonzero(self.scaled) else 0):
            score = np.bincount(self.factor_of, out.terms.dispersion_score, len(best))
            weight = out.terms.dispersion_information + np.zeros(subproblem.count)
            weight = np.bincount(self.factor_of, weight, len(best))
            wanted = best * np.sqrt(np.maximum(1 + score / weight, shrinking))
            allowed = np.fmin(np.fmax(wanted, self.least), self.most)
            factor = np.where(self.scaled, allowed / best, 1)
            best *= factor
            out = out.scaled(factor[self.factor_of] ** 2)
            if gaussian or weight @ np.log(factor) ** 2 < NOISE_AT_REST:
                break
        z = np.concatenate([best[: len(values)], runs.x[runs.first[:-1]].ravel()])
        variances[0, n:] = best[len(values) : -1] ** 2
        point = Shot(subproblem, z, variances, engine)
        point.runs = runs
        point.evaluation = Evaluation([out], engine.columns(subproblem))
        if not np.isfinite(point.cost):
            raise OverflowError("the likelihood is not finite")
        return point


class Descent:
    """It serves one thread. `seconds` counts the time that it has spent."""

    def __init__(self, box: Box, tolerance: float) -> None:
        self.box = box
        self.seconds = 0.0
        per_time = np.dot(SHOT_STEPS, [1 / box.whole.shooter.longest, 1])
        limit = per_time * 0.1 / tolerance**0.25
        self.engine = partial(Shooting, np.ones(box.whole.n), tolerance, step_limit=limit)

    def shoot(self, values: Array, near: Shot | None = None) -> Shot:
        subproblem = self.box.subproblem
        subproblem.report(None)
        engine = self.engine(peaks=near.runs.peaks if near else None)
        steps = engine.step_limit * subproblem.shooter.longest  # as a pass that fails may take
        try:
            runs = engine.shoot(subproblem, values)
            steps = runs.clock[STEPS]
        finally:
            self.seconds += seconds(subproblem, steps)
        deviations = np.sqrt(near.r[0]) if near else self.box.deviations
        return self.box.point(engine, runs, values, deviations)

    def _corrected(self, point: Shot, before: float, hoped: float, length: float) -> Shot:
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

    def _objective(self, point: Shot, static: bool = False) -> Quadratic:
        box = self.box
        information, score = point.normal
        u = box.of(point.values)
        unit = box.slopes(point.values)
        limits = box.ends - u
        pressed = np.where(score > 0, limits[1], -limits[0]) < AT_BOUND
        limits[:, box.subproblem.coefficients.fixed | pressed | (static & box.dynamic)] = 0

        def move(step: Array, share: float) -> tuple[Shot, Callable[[], float]]:
            trial = object.__new__(Shot)  # it becomes the result
            step = share * step

            def gain() -> float:
                if static:
                    new = box.point(self.engine(), point.runs, box.at(u + step), point.r[0] ** 0.5)
                else:
                    hoped = (2 * score - information @ (step * unit)) @ (step * unit)
                    new = self.shoot(box.at(u + step), point)
                    new = self._corrected(new, point.cost, hoped, np.abs(step).max())
                vars(trial).update(vars(new))
                return point.cost - new.cost

            return trial, gain

        return Quadratic(information, score, unit, limits, move, point.cost, 1.0)

    def descend(self, point: Shot, stop: Stop, static: bool = False) -> Solution:
        """With `static`, only in what does not move the states, which takes no integration."""
        return minimise(partial(self._objective, static=static), point, stop)
