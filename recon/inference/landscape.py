"""The likelihood of trajectories whose only unknowns are the parameters, for a search to roam.

Its points cost a small part of a filter's pass. The noise is at its best at each of them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy

from ..kernels import shooting as kernels
from ..kernels.sparse import Work
from ..problem.families import Mixed
from ..problem.shooting import EXACT, IntegrationError, Shooter
from ..problem.subproblem import Subproblem
from ..util.checks import Array
from ..util.lazy import lazy
from .settings import PRECISION


@dataclass(eq=False)
class Point:
    values: Array  # of the coefficients
    levels: Array  # of the measurement noise, by state and output
    runs: kernels.Runs
    cost: float  # as an Iterate's, up to a constant
    terms: Any
    jacobian: Array
    widening: Array | None  # the Jacobian of the logarithm of the dispersion


class Landscape:
    def __init__(self, part: Subproblem) -> None:
        self.part, self.noise, segments = part, part.noise, part.segments
        model, self.table = part.problem.model, part.unknowns[: len(part.rows)]
        self.shooter, self.code = Shooter(model, [s.run for s in segments]), model._compiled
        self.columns = np.array([at[part.n :] for at in part.columns])
        values = np.concatenate([segment.values for segment in segments])
        self.row, self.channel = map(np.ascontiguousarray, np.nonzero(~np.isnan(values)))
        self.y = values[self.row, self.channel]
        self.first = np.searchsorted(self.row, np.arange(len(values) + 1))
        self.covariates = np.concatenate(
            [s.values[:, :0] if s.covariates is None else s.covariates for s in segments]
        )
        families = [self.noise.families[c] for c in np.unique(self.channel)]
        mixed = partial(Mixed, self.noise.families, self.channel)
        self.family: Any = families[0] if len(set(families)) == 1 else mixed
        self.angles = np.flatnonzero(segments[0].samples.is_angle[self.channel])
        self.zeros = np.zeros(len(self.y))
        moving = self.columns[:, self.shooter.functions.dynamic - part.n]
        self.dynamic = np.isin(np.arange(len(self.table)), moving)  # which move the states
        # The seconds that a typical processor spends on a pass, apart from its steps
        count = len(self.table)
        self.pass_time = 3e-4 + count**2 * (len(self.y) * 2e-10 + 4e-7)

    def at_rows(self, values: Array, run: Array, row: Array, channel: Any) -> tuple[Array, Array]:
        """The forecasts and the formulas' standard deviations at any places, precisely."""
        runs = self.shooter.shoot(values[self.columns], EXACT / 10)
        row = self.shooter.first[run] + row
        order = np.argsort(row, kind="stable")
        first = np.searchsorted(row[order], np.arange(len(self.first)))
        mean, sigma = (
            self.shooter.read(
                function, runs, u, (first, np.asarray(channel)[order]), self.columns, 0
            )[0][np.argsort(order)]
            for function, u in (
                (self.code.observe, runs.inputs),
                (self.noise.sigma, self.covariates),
            )
        )
        return mean, sigma

    @lazy
    def amplitude(self) -> Array:
        """By sample: the coefficient that only multiplies its standard deviation; or -1."""
        model, found = self.part.problem.model, np.full(len(self.code.h), -1)
        for name in (name for name in self.noise.amplitudes if name not in model.priors):
            s, names = sympy.Symbol(name), model._observables
            mine = [names.index(k) for k, e in self.noise.formulas.items() if e.has(s)]
            alone = all(
                self.noise.formulas[names[c]].xreplace({s: sympy.S.Zero}) == 0 for c in mine
            )
            if alone and (found[mine] < 0).all():
                found[mine] = list(model.parameters).index(name)
        run, k = np.searchsorted(self.shooter.first, self.row, "right") - 1, found[self.channel]
        return np.where((k < 0) | self.table.fixed[self.columns[run, k]], -1, self.columns[run, k])

    @lazy
    def _scaled(self) -> tuple[Array, Array, Array]:
        """The group of samples whose noise one factor scales, by sample; and the groups' limits.

        Groups are the coefficients, then the levels by channel, and last the samples left alone.
        """
        count, free = len(self.table), np.isnan(self.noise.measurement)[self.channel]
        group = np.where(free, count + self.channel, self.amplitude)
        spread = np.where(self.noise.unitless, 1, np.nan_to_num(self.part.scales.spread, nan=1))
        low, high = np.maximum(
            self.table.bounds.T, PRECISION * np.abs(self.table.guess) * (self.table.bounds.T == 0)
        )
        low = np.r_[low, PRECISION * spread, 1]
        return group % len(low), low, np.r_[high, np.inf * spread, 1]

    @lazy
    def held(self) -> Array:
        """Which coefficients no step is to move: the fixed, and those that each point sets."""
        return self.table.fixed | np.isin(np.arange(len(self.table)), self.amplitude)

    @lazy
    def _widens(self) -> bool:
        """Whether the noise depends on other unknowns too."""
        model = self.part.problem.model
        unknown = {*model.states, *self.table.name[~self.held]}
        return not unknown.isdisjoint(self.noise.symbols)

    def shoot(
        self, values: Array, tolerance: float, limit: float, work: Work, near: Point | None = None
    ) -> Point:
        expected = None if near is None else near.runs.peaks
        runs = self.shooter.shoot(values[self.columns], tolerance, limit, work, expected)
        return self.observed(values, runs, near)

    def observed(self, values: Array, runs: kernels.Runs, near: Point | None = None) -> Point:
        """At values that may differ from those of the `runs` in what does not move the states."""
        runs.p[:, : self.columns.shape[1]] = values[self.columns]
        samples, count = (self.first, self.channel), len(values)
        mean, jacobian = self.shooter.read(
            self.code.observe, runs, runs.inputs, samples, self.columns, count
        )
        v, widening = self.y - mean, None
        if len(self.angles):
            v[self.angles] -= 2 * np.pi * np.rint(v[self.angles] / (2 * np.pi))
        deviations = np.nan_to_num(self.noise.measurement, nan=1) if near is None else near.levels
        sigma = deviations[self.channel]
        if self.noise.formulas:
            own, slopes = self.shooter.read(
                self.noise.sigma, runs, self.covariates, samples, self.columns, count * self._widens
            )
            sigma = np.where(own > 0, sigma * own, np.nan)
            widening = 2 * slopes / own[:, None] if self._widens else None
        # One step of Fisher scoring in the variances, which is exact for normal noise.
        (group, low, high), terms = self._scaled, self.family(self.y, v, sigma**2, self.zeros)
        sizes = np.concatenate([values, deviations, [1]])
        score = np.bincount(group, terms.dispersion_score, len(low))
        weight = np.bincount(group, terms.dispersion_information + self.zeros, len(low))
        best = np.clip(sizes * np.sqrt(np.maximum(1 + score / weight, 0)), low, high)
        best = np.where(weight > 0, best, sizes)
        terms = self.family(self.y, v, (sigma * (best / sizes)[group]) ** 2, self.zeros)
        values = best[:count]
        cost = terms.deviance.sum() + sum(
            p.terms(values[j])[0] for j, p in self.part.priors.items()
        )
        if not np.isfinite(cost + jacobian.sum()):
            raise IntegrationError("the model's forecasts or their derivatives are not finite")
        return Point(values, best[count:-1], runs, cost, terms, jacobian, widening)

    def normal(self, point: Point) -> tuple[Array, Array]:
        """The information and the score in the coefficients."""
        terms, weighted = point.terms, point.jacobian.T * point.terms.information
        information, score = weighted @ point.jacobian, weighted @ terms.working
        if point.widening is not None:
            information += point.widening.T * terms.dispersion_information @ point.widening
            score += terms.dispersion_score @ point.widening
        for j, prior in self.part.priors.items():
            _, pull, curvature = prior.terms(point.values[j])
            score[j], information[j, j] = score[j] + pull, information[j, j] + curvature
        return information, score
