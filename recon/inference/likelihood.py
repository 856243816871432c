"""Values for everything unknown in a subproblem, and their likelihood by the filter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..problem.families import LOG_2PI
from ..problem.forecasts import Forecasts, Smoothed
from ..problem.noise import FIRST_RELATIVE
from ..problem.repeats import deviance
from ..problem.segment import Segment, Tuning
from ..problem.subproblem import Subproblem
from ..problem.unknowns import LINK
from ..problem.views import split_at_gaps
from ..util.checks import Array
from ..util.lazy import lazy
from .selection import System
from .settings import PRECISION

# Process noise, in spreads squared per correlation time, under which the filter follows the data
STRONG_NUDGING = 0.1  # closely enough to tame chaos at any guess
WEAK_NUDGING = 1e-4  # only just, at values that are nearly right
NUDGED_NOISE = 1e-4, 0.1  # the measurement noise meanwhile, as shares of the variance
NO_EFFECT = 1e100  # a change this large stands for none that would matter
LARGE_CHANGE = 0.3  # of a guess: a value that has shrunk may still have to move as far


@dataclass(eq=False)
class Iterate:
    """Reading its likelihood may raise IntegrationError."""

    part: Subproblem
    z: Array
    levels: Array  # of the noise
    tuning: Tuning
    paths: list[Array] | None = None  # by segment, to linearise about
    guess: Array | None = None  # the coefficients that it began at, if not the user's guesses

    def moved(self, **changes: Any) -> "Iterate":
        kept: Any = {"part": self.part, "z": self.z, "levels": self.levels, "tuning": self.tuning}
        return Iterate(**kept | {"paths": self.paths, "guess": self.guess} | changes)

    def tuned(self, **changes: Any) -> "Iterate":
        return self.moved(tuning=self.tuning._replace(**changes))

    def with_process_noise(self, factor: float) -> "Iterate":
        return self.moved(levels=np.concatenate([factor * self.q, self.r]))

    def scaled(self, factor: float) -> "Iterate":
        """With plain noise scaled, which changes no gain and so needs no new pass."""
        other = self.moved(levels=factor * self.levels)
        other.passes = [out.scaled(factor) for out in self.passes]
        if "detailed" in vars(self):
            other.detailed = [s._replace(variance=factor * s.variance) for s in self.detailed]
        return other

    def with_levels(self, levels: Array) -> "Iterate":
        """A free run's forecasts do not depend on the measurement noise, and need no new pass."""
        other, pairs = self.moved(levels=levels), zip(self.part.segments, self.passes, strict=True)
        if self.part.noise.plain and not (
            other.q.any() or self.q.any() or self.tuning.initial_variance.any()
        ):
            other.passes = [replace(out, variance=other.r[s.samples.channel]) for s, out in pairs]
        return other

    def nudged(self, strength: float, hidden_share: float = 1, initial: float = 0) -> "Iterate":
        """Under the noise that makes the data drive the model.

        `initial` is the variance of unknown initial states, in spreads squared.
        """
        part, scale = self.part, self.tuning.scale
        spread, noise, time = part.scales
        measured = part.measured[: part.n]
        share = np.where(measured | ~measured.any(), 1, hidden_share)
        r = np.nan_to_num(np.clip(noise, *np.outer(NUDGED_NOISE, spread**2)), nan=1)
        variance = initial * scale**2 * part.starts(part.free).any(axis=0)
        levels = np.concatenate([strength * share * scale**2 / time, r])
        return self.moved(
            levels=levels, tuning=self.tuning._replace(initial_variance=variance, gaussian=True)
        )

    def in_own_noise(self) -> "Iterate":
        """With each variable's own family and formula, where nudging had put plain noise."""
        noise = self.part.noise
        if noise.plain or not self.tuning.gaussian:
            return self
        given, least = noise.given[self.part.n :], self.least_levels[self.part.n :]
        r = np.where(
            noise.unitless, np.maximum(np.nan_to_num(given, nan=FIRST_RELATIVE), least), self.r
        )
        return self.moved(levels=np.concatenate([self.q, r])).tuned(gaussian=False)

    @property
    def values(self) -> Array:
        """Of the coefficients."""
        return self.z[: len(self.part.rows)]

    @property
    def q(self) -> Array:
        return self.levels[: self.part.n]

    @property
    def r(self) -> Array:
        return self.levels[self.part.n :]

    @property
    def least_levels(self) -> Array:
        """Those that the integration's precision can tell from none."""
        spread, _, time = self.part.scales
        r = np.where(self.part.noise.unitless, PRECISION, PRECISION * spread) ** 2
        q = (PRECISION * self.tuning.scale) ** 2 / time
        return np.concatenate([q, np.nan_to_num(r, nan=1)])

    @property
    def free_levels(self) -> Array:
        """Which are estimated. Process noise that is ruled out is, for as long as there is any."""
        part = self.part
        free = np.isnan(part.noise.given)
        free[: part.n] |= part.noise.deterministic
        free[part.n :] &= part.measured
        return np.flatnonzero(free & (self.levels > 0))

    @property
    def noise_shares(self) -> Array:
        """Of the measurement noise in each variable's variance; NaN for one not measured."""
        spread, noise, _ = self.part.scales
        return np.where(self.part.noise.unitless, noise, self.r) / spread**2

    @property
    def noise_ratio(self) -> float:
        """The variance that process noise adds in a correlation time, over the measurements'."""
        added = self.q * self.part.scales.correlation_time / self.tuning.scale**2
        return added.max() / np.nanmin(self.noise_shares)

    def each(
        self, z: Array | None = None
    ) -> Iterator[tuple[Segment, tuple[Array, Array, Tuning, Array | None]]]:
        """Each segment with the first arguments of its `filter` and `smooth`."""
        z, levels = self.z if z is None else z, self.levels
        if self.paths and not self.q.any():  # without the integration's own error, P turns singular
            levels = np.r_[self.least_levels[: self.part.n], self.r]
        for k, (segment, at) in enumerate(zip(self.part.segments, self.part.columns, strict=True)):
            yield segment, (z[at], levels, self.tuning, self.paths[k] if self.paths else None)

    @lazy
    def passes(self) -> list[Forecasts]:
        return [segment.filter(*arguments) for segment, arguments in self.each()]

    def within(self, step_limit: float) -> list[Forecasts]:
        """The passes, if they take no more integration steps per time."""
        tuning = self.tuning._replace(step_limit=step_limit)
        return [s.filter(z, levels, tuning, path) for s, (z, levels, _, path) in self.each()]

    @lazy
    def detailed(self) -> list[Smoothed]:
        """The smoothed states with their errors."""
        return [segment.smooth(*arguments, errors=True) for segment, arguments in self.each()]

    def in_detail(self) -> "Iterate":
        """Itself, with one pass for both `passes` and `detailed`."""
        self.passes = [smoothed.forecasts for smoothed in self.detailed]
        return self

    def smoothed(self) -> list[Array]:
        return [segment.smooth(*arguments).x for segment, arguments in self.each()]

    @property
    def steps(self) -> float:
        """Of the integration, per time."""
        return max(out.steps for out in self.passes)

    @lazy
    def squares(self) -> float:
        return sum(out.squares for out in self.passes)

    @lazy
    def cost(self) -> float:
        """Minus twice the log of the likelihood times the priors, up to a constant."""
        return -2 * self.log_likelihood - self.part.count * LOG_2PI + self.prior_cost

    @lazy
    def log_likelihood(self) -> float:
        return -sum(out.deviance for out in self.passes) / 2

    @property
    def prior_cost(self) -> float:
        return sum(prior.terms(self.z[j])[0] for j, prior in self.part.priors.items())

    def add_priors(self, information: Array, score: Array, only: Array | None = None) -> None:
        for j, prior in self.part.priors.items():
            if only is None or only[j]:
                _, pull, curvature = prior.terms(self.z[j])
                if prior.kind == "laplace" and self.z[j] == prior.loc:  # it holds until overcome
                    pull = -np.clip(score[j], -1 / prior.scale, 1 / prior.scale)
                score[j] += pull
                information[j, j] += curvature

    @lazy
    def normal(self) -> tuple[Array, Array]:
        """The Gauss-Newton system (information, score) in z, at fixed gains."""
        information, score = np.zeros((len(self.z), len(self.z))), np.zeros(len(self.z))
        for out, at in zip(self.passes, self.part.columns, strict=True):
            sums = out.normal_equations()
            np.add.at(information, (at[:, None], at), sums[: len(at), : len(at)])
            np.add.at(score, at, sums[-1, : len(at)])
        self.add_priors(information, score)
        if not np.isfinite(information).all():
            raise OverflowError("the model's sensitivities overflow")
        return information, score

    def system(self, variance: float = 1) -> System:
        """For a choice among its links, if each innovation had this `variance`."""
        part, (information, score) = self.part, self.normal
        layers = part.problem.model._compiled.layers
        links = np.flatnonzero(part.unknowns.kind == LINK).reshape(-1, layers)
        return System(self.z, information / variance, score / variance, part.free, links)

    @lazy
    def typical(self) -> Array:
        """The size of a large change in each entry of z."""
        return self.sizes(self.guess)

    def sizes(self, guess: Array | None) -> Array:
        guess = self.part.unknowns.guess[: len(self.values)] if guess is None else guess
        size = np.maximum(np.abs(self.values), LARGE_CHANGE * np.abs(guess))
        if not guess.all():  # a guess of zero gives no scale, so the data must
            size = np.where(guess, size, np.maximum(size, self.reach(self.squares)))
        return np.concatenate([size, *[self.tuning.scale] * len(self.part.segments)])

    def reach(self, squares: float) -> Array:
        """The change in each coefficient that alone would add so many squares."""
        size = np.sqrt(squares / self.normal[0].diagonal()[: len(self.values)])
        return np.where(size < NO_EFFECT, size, 1)

    def log_determinant(self, typical: Array) -> float:
        """What integrating z out adds to the cost, which makes it a restricted likelihood."""
        size, information = typical[free := self.part.free], self.normal[0][free][:, free]
        return np.log1p(np.abs(np.linalg.eigvalsh(information * size * size[:, None]))).sum()


def log_likelihood(whole: Subproblem, iterate: Iterate) -> float:
    """Of all the samples, at an iterate that may belong to a thinned view of them."""
    repeats = sum(deviance(segment, *arguments[:3]) for segment, arguments in iterate.each())
    if iterate.part.count < whole.count:
        iterate = iterate.moved(part=split_at_gaps(whole))
    if not iterate.paths or not whole.noise.plain:
        return iterate.log_likelihood - repeats / 2
    # A trajectory's squares are those of the innovations; its variance is the measurements' alone.
    r = np.concatenate([iterate.r[segment.samples.channel] for segment in iterate.part.segments])
    return -(iterate.squares + np.sum(np.log(r) + LOG_2PI) + repeats) / 2
