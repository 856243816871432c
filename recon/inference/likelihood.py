"""Pieces of data that share unknowns, and the likelihood of a point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..kernels.belief import Innovations
from ..problem.segment import Piece, Smoothed, Tuning, normal_equations
from ..util import signals
from ..util.checks import Array

# No sample is trusted beyond this share of its variable's spread: the integration is no better.
PRECISION = 1e-7


class TooFewSamples(ValueError):
    """The data cannot fix as many unknowns."""


class Survey(NamedTuple):
    """What the data says before any model, by state or output; NaN where nothing was measured."""

    spread: Array
    roughness: Array  # a variance, and an upper limit for that of the measurement noise
    memory: float  # the time over which the signals change

    def long_gap(self, usual: float = 0) -> float:
        """The time without samples that a linearised forecast cannot be trusted to cross."""
        return max(5 * self.memory, 10 * usual)


def survey(pieces: list[Piece]) -> Survey:
    is_angle = pieces[0].samples.is_angle
    spread, roughness, memories = np.full(len(is_angle), np.nan), np.full(len(is_angle), np.nan), []
    for c in range(len(is_angle)):
        masks = [~np.isnan(piece.values[:, c]) for piece in pieces]
        series = [(p.times[m], p.values[m, c]) for p, m in zip(pieces, masks, strict=True)]
        pooled = np.concatenate([values for _, values in series])
        if not len(pooled):
            continue
        spread[c] = pooled.std() or np.abs(pooled).max() or 1.0
        if is_angle[c]:
            spread[c] = min(spread[c], 1.0)
        times, values = max(series, key=lambda pair: len(pair[0]))
        roughness[c] = spread[c] ** 2
        if len(times) > 2:
            roughness[c] = min(signals.roughness(times, values), spread[c] ** 2)
            noise = min(roughness[c], spread[c] ** 2 / 2)
            lag = signals.memory(values, noise, min(spread[c], values.std()))
            memories.append(lag * np.median(np.diff(times)))
    return Survey(spread, roughness, min(memories, default=max(np.ptp(p.times) for p in pieces)))


@dataclass(eq=False)
class Problem:
    """The unknowns are followed, in a point's vector z, by each piece's initial state."""

    pieces: list[Piece]
    names: Array
    guess: Array
    bounds: Array
    known_start: Array  # (piece, state); NaN where it is estimated
    given_noise: Array  # q by state, then r by state and output; NaN where it is estimated
    survey: Survey
    report: Callable[["Point"], None] = field(default=lambda point: None)
    trajectories: bool = True  # whether a fit without process noise is tried

    @property
    def n(self) -> int:
        return self.known_start.shape[1]

    @cached_property
    def columns(self) -> list[Array]:
        """Where in z each piece finds its initial state and its parameters."""
        starts = len(self.guess) + np.arange(self.known_start.size).reshape(-1, self.n)
        return [np.concatenate([s, p.unknowns]) for s, p in zip(starts, self.pieces, strict=True)]

    @cached_property
    def free(self) -> Array:
        return np.concatenate([np.ones(len(self.guess), bool), np.isnan(self.known_start).ravel()])

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.bounds).any())

    @cached_property
    def limits(self) -> Array:
        """The lowest and the highest z."""
        return np.vstack([self.bounds, np.tile([-np.inf, np.inf], (self.known_start.size, 1))]).T

    @cached_property
    def count(self) -> int:
        return sum(len(piece.samples.value) for piece in self.pieces)

    def require_enough_samples(self) -> None:
        if self.count <= self.free.sum():
            raise TooFewSamples(
                f"Too few samples: {self.count} cannot fix {self.free.sum()} unknowns (parameters, "
                "links and initial states). Give more data, `constants`, `initial` or a `graph`."
            )

    @cached_property
    def span(self) -> float:
        return sum(np.ptp(piece.times) for piece in self.pieces)

    @cached_property
    def measured(self) -> Array:
        return ~np.isnan(self.survey.spread)


@dataclass(eq=False)
class Point:
    """Values for everything unknown. Reading its likelihood may raise Lost."""

    problem: Problem
    z: Array
    noise: Array
    tuning: Tuning
    effort: float = field(default=0.0, init=False)  # the integration steps taken per time
    allowance: float = field(default=1e5, init=False)  # the most that may be taken

    def moved(self, **changes: Any) -> "Point":
        kept = {"problem": self.problem, "z": self.z, "noise": self.noise, "tuning": self.tuning}
        fields: dict[str, Any] = kept | changes
        return Point(**fields)

    def scaled(self, factor: float) -> "Point":
        """With all the noise scaled, which changes no gain and so needs no new pass."""
        point = self.moved(noise=factor * self.noise)
        point.effort = self.effort
        point.passes = [out._replace(variance=factor * out.variance) for out in self.passes]
        if "detailed" in vars(self):
            point.detailed = [s._replace(variance=factor * s.variance) for s in self.detailed]
        return point

    @property
    def values(self) -> Array:
        return self.z[: len(self.problem.guess)]

    @property
    def q(self) -> Array:
        return self.noise[: self.problem.n]

    @property
    def r(self) -> Array:
        return self.noise[self.problem.n :]

    @property
    def noise_ratio(self) -> float:
        """The variance that process noise adds in a memory time, over that of the measurements."""
        spread, _, memory = self.problem.survey
        return (self.q * memory / self.tuning.scale**2).max() / np.nanmin(self.r / spread**2)

    @cached_property
    def passes(self) -> list[Innovations]:
        pairs = zip(self.problem.pieces, self.problem.columns, strict=True)
        results = [
            piece.filter(self.z[at], self.noise, self.tuning, allowance=self.allowance)
            for piece, at in pairs
        ]
        self.effort = max(effort for _, effort in results)
        return [innovations for innovations, _ in results]

    @cached_property
    def squares(self) -> float:
        return sum(float(out.v @ (out.v / out.variance)) for out in self.passes)

    @cached_property
    def cost(self) -> float:
        """Minus twice the log-likelihood, up to a constant."""
        return self.squares + sum(np.log(out.variance).sum() for out in self.passes)

    @cached_property
    def normal(self) -> tuple[Array, Array]:
        """The Gauss-Newton system (information, score) in z, at fixed gains."""
        information, score = np.zeros((len(self.z), len(self.z))), np.zeros(len(self.z))
        for out, at in zip(self.passes, self.problem.columns, strict=True):
            sums = normal_equations(out)
            np.add.at(information, (at[:, None], at), sums[: len(at), : len(at)])
            np.add.at(score, at, sums[-1, : len(at)])
        return information, score

    @cached_property
    def typical(self) -> Array:
        """The size of a large change in each entry of z."""
        problem, known = self.problem, len(self.problem.guess)
        size = np.maximum(np.abs(self.values), 0.3 * np.abs(problem.guess))
        if not problem.guess.all():  # a guess of zero gives no scale, so the data must
            reach = np.sqrt(self.squares / (self.normal[0].diagonal()[:known] + 1e-300))
            size = np.where(
                problem.guess, size, np.maximum(size, np.where(reach < 1e100, reach, 1))
            )
        return np.concatenate([size, *[self.tuning.scale] * len(problem.pieces)])

    def volume(self, typical: Array) -> float:
        """What integrating z out adds to the cost, which makes it a restricted likelihood."""
        size = typical * self.problem.free
        return np.log1p(np.abs(np.linalg.eigvalsh(self.normal[0] * size * size[:, None]))).sum()

    @cached_property
    def detailed(self) -> list[Smoothed]:
        """The smoothed states with their errors. Read first, it saves the `passes`."""
        pairs = zip(self.problem.pieces, self.problem.columns, strict=True)
        found = [piece.smooth(self.z[at], self.noise, self.tuning, True) for piece, at in pairs]
        vars(self).setdefault("passes", [smoothed.innovations for smoothed in found])
        self.effort = max(smoothed.effort for smoothed in found)
        return found

    def smoothed(self) -> list[Smoothed]:
        pairs = zip(self.problem.pieces, self.problem.columns, strict=True)
        return [piece.smooth(self.z[at], self.noise, self.tuning) for piece, at in pairs]
