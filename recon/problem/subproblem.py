"""The part of a problem that the filter fits at once: some nodes' segments, and their unknowns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..model import dimensions
from ..model.priors import Prior
from ..util import signals
from ..util.checks import Array
from ..util.lazy import lazy
from .noise import Noise
from .problem import Problem
from .segment import Segment
from .unknowns import Unknowns

# A linearised forecast is trusted across so many correlation times, or usual gaps between samples.
LONG_GAP, LONG_AMONG_GAPS = 5, 10


class DataScales(NamedTuple):
    """What the data says before any model, by state or output; NaN where nothing was measured."""

    spread: Array  # the standard deviation
    noise_variance: Array  # an upper limit
    correlation_time: float  # how long the fastest signal takes to cross its spread

    def are_long(self, gaps: Array) -> Array:
        """Which gaps between samples a linearised forecast cannot be trusted to cross."""
        if (
            not (long := gaps > LONG_GAP * self.correlation_time).any()
            or len(gaps) < LONG_AMONG_GAPS
        ):
            return long
        return long & (gaps > LONG_AMONG_GAPS * np.median(gaps))


def data_scales(segments: list[Segment]) -> DataScales:
    is_angle = segments[0].samples.is_angle
    (spread, noise), crossings = np.full((2, len(is_angle)), np.nan), []
    for c in range(len(is_angle)):
        masks = [~np.isnan(segment.values[:, c]) for segment in segments]
        series = [(s.times[m], s.values[m, c]) for s, m in zip(segments, masks, strict=True)]
        pooled = np.concatenate([values for _, values in series])
        if not len(pooled):
            continue
        spread[c] = pooled.std() or np.abs(pooled).max() or 1.0
        if is_angle[c]:
            spread[c] = min(spread[c], 1.0)
        times, values = max(series, key=lambda pair: len(pair[0]))
        if not np.diff(times).all():  # one of each time's replicates is as rough as the series
            times, values = times[first := np.unique(times, return_index=True)[1]], values[first]
        noise[c] = spread[c] ** 2
        if len(times) > 2:
            noise[c] = min(signals.noise_variance(times, values), spread[c] ** 2)
            least = min(noise[c], spread[c] ** 2 / 2), min(spread[c], values.std())
            crossings.append(signals.correlation_lag(values, *least) * np.median(np.diff(times)))
    span = max(np.ptp(s.times) for s in segments) or 1.0  # steady states have no time scale
    return DataScales(spread, noise, min(crossings, default=span))


@dataclass(eq=False)
class Subproblem:
    """Its vector z holds the coefficients that its segments read, then each one's initial state."""

    problem: Problem
    segments: list[Segment]
    scales: DataScales
    report: Callable[[Any], None] = field(default=lambda iterate: None)  # hears of each step
    absent: Array | tuple[()] = ()  # rows of the problem's table that are held at zero

    @property
    def n(self) -> int:
        return len(self.problem.model.equations)

    @property
    def noise(self) -> Noise:
        return self.problem.noise

    @lazy
    def rows(self) -> Array:
        """Of its coefficients, in the problem's table."""
        return np.unique(np.concatenate([segment.coefficients for segment in self.segments]))

    @lazy
    def unknowns(self) -> Unknowns:
        """Those of z. Nothing is known of the state after a long gap."""
        table = self.problem.unknowns[
            np.concatenate([self.rows, *(s.initial for s in self.segments)])
        ]
        if len(self.absent):
            table.fixed[: len(self.rows)] = np.isin(self.rows, self.absent)
        for segment, at in zip(self.segments, self.columns, strict=True):
            if segment.continues:
                at = at[: self.n]
                table.guess[at], table.fixed[at], table.started[at] = np.nan, False, False
        return table

    @lazy
    def columns(self) -> list[Array]:
        """Where in z each segment finds its initial state and its coefficients."""
        starts = len(self.rows) + np.arange(len(self.segments) * self.n).reshape(-1, self.n)
        return [
            np.concatenate([start, np.searchsorted(self.rows, segment.coefficients)])
            for start, segment in zip(starts, self.segments, strict=True)
        ]

    def starts(self, z: Array) -> Array:
        """The entries of z, or of a column of its table, over (segment, state)."""
        return z[len(self.rows) :].reshape(-1, self.n)

    @lazy
    def free(self) -> Array:
        return ~self.unknowns.fixed

    @lazy
    def priors(self) -> dict[int, Prior]:
        """By place in z."""
        given, names = self.problem.model._priors, self.unknowns.name[: len(self.rows)]
        return {j: given[name] for j, name in enumerate(names) if name in given} if given else {}

    @lazy
    def count(self) -> int:
        return sum(len(segment.samples.value) for segment in self.segments)

    @lazy
    def span(self) -> float:
        """In correlation times."""
        return (
            sum(np.ptp(segment.times) for segment in self.segments) / self.scales.correlation_time
        )

    @lazy
    def measured(self) -> Array:
        """Which states and outputs."""
        return ~np.isnan(self.scales.spread)

    def _symmetries(self, find: Callable[..., Array], pinned: set[str], *more: Any) -> Array:
        model = self.problem.model
        if model.coupling:
            return np.zeros((len(self.free), 0))
        pinned |= {k for k, v in model.initial.items() if v and not isinstance(v, str)}
        pinned |= {*model.priors, *self.noise.symbols, *model.angles}
        places = tuple(
            k for k, name in enumerate([*model.states, *model.parameters]) if name in pinned
        )
        rows = find(model._compiled, places, tuple(np.flatnonzero(self.measured).tolist()), *more)
        over_z = np.zeros((len(self.free), rows.shape[1]))
        for at in self.columns:
            over_z[at] = rows
        return over_z

    def scalings(self, z: Array) -> Array:
        """Over (entry of z, symmetry): the powers of one factor that change nothing measured."""
        model, first = self.problem.model, self.segments[0]
        if not (powers := dimensions.in_exponents(model._compiled)) and "_scalings" in vars(self):
            return self._scalings
        p = [
            *z[self.columns[0][self.n :]][: len(model.parameters)],
            *(first.constants or model.constants.values()),
        ]
        noisy = {k for k, D in zip(model.states, self.noise.process, strict=True) if D > 0}
        self._scalings: Array = self._symmetries(
            dimensions.scalings, noisy, tuple(p[k] for k in powers)
        )
        return self._scalings

    @lazy
    def reflections(self) -> Array:
        """Likewise, which entries may change sign together."""
        return self._symmetries(dimensions.reflections, set())

    @lazy
    def estimated(self) -> Array:
        """Which of the noise levels that matter here are not given."""
        return np.isnan(self.noise.given[np.r_[np.ones(self.n, bool), self.measured]])
