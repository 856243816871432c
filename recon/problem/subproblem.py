"""What an engine fits at once: some nodes' segments, and their unknowns."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..kernels.samples import Samples
from ..model import dimensions
from ..model.priors import Prior
from ..util import signals
from ..util.checks import Array
from ..util.lazy import lazy
from .fallbacks import Fallbacks
from .noise import Noise
from .problem import Problem
from .segment import Segment
from .shooting import Shooter
from .unknowns import Unknowns

# A linearised forecast is trusted across so many correlation times, or usual gaps between samples.
LONG_GAP = 5
LONG_AMONG_GAPS = 10


class DataScales(NamedTuple):
    """What the data says before any model, by state or output; NaN where nothing was measured."""

    spread: Array  # the standard deviation
    noise_variance: Array  # an upper limit
    correlation_time: float  # how long the fastest signal takes to cross its spread

    def are_long(self, gaps: Array) -> Array:
        """Which gaps between samples a linearised forecast cannot be trusted to cross."""
        long = gaps > LONG_GAP * self.correlation_time
        if not long.any() or len(gaps) < LONG_AMONG_GAPS:
            return long
        return long & (gaps > LONG_AMONG_GAPS * np.median(gaps))


def data_scales(segments: list[Segment]) -> DataScales:
    is_angle = segments[0].samples.is_angle
    spread, noise = np.full((2, len(is_angle)), np.nan)
    crossings = []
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
            times, first = np.unique(times, return_index=True)
            values = values[first]
        noise[c] = spread[c] ** 2
        if len(times) > 2:
            noise[c] = min(signals.noise_variance(times, values), spread[c] ** 2)
            least = min(noise[c], spread[c] ** 2 / 2), min(spread[c], values.std())
            crossings.append(signals.correlation_lag(values, *least) * np.median(np.diff(times)))
    span = max(np.ptp(s.times) for s in segments) or 1.0  # steady states have no time scale
    return DataScales(spread, noise, min(crossings, default=span))


class Restraint(NamedTuple):
    """A normal prior on a function of some entries of z, which holds it as a profile needs."""

    places: Array
    function: Callable[[Array], tuple[float, Array]]  # of those entries: its value and gradient
    target: float
    width: float

    def terms(self, z: Array) -> tuple[float, Array]:
        """Its residual and that one's gradient, in widths."""
        value, gradient = self.function(z[self.places])
        if not np.isfinite(value + gradient.sum()):
            raise ArithmeticError("the derived quantity is undefined")
        return (self.target - value) / self.width, gradient / self.width


@dataclass(eq=False)
class Subproblem:
    """Its vector z holds the coefficients that its segments read, then each one's initial state.

    The noise variances stand apart, over (node, variance), as a likelihood treats them otherwise.
    """

    problem: Problem
    table: Unknowns  # the problem's, perhaps with more rows held or other priors
    segments: list[Segment]
    scales: DataScales
    report: Callable[[Any], None] = field(default=lambda iterate: None)  # hears of each step
    restraint: Restraint | None = None

    def hold(self, rows: Array, values: Array | float | None = None) -> "Subproblem":
        """With these rows of the problem's table fixed."""
        return replace(self, table=self.table.hold(rows, values))

    def silent(self) -> "Subproblem":
        """For trials that are no steps of the fit, and stay out of its history."""
        other = copy(self)
        other.report = lambda _: self.report(None)
        return other

    @property
    def n(self) -> int:
        return len(self.problem.model.equations)

    @property
    def fallbacks(self) -> Fallbacks:
        return self.problem.fallbacks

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
        table = self.table[np.concatenate([self.rows, *(s.initial for s in self.segments)])]
        later = [segment.continues for segment in self.segments]
        self.starts(table.guess)[later] = np.nan
        self.starts(table.fixed)[later] = False
        self.starts(table.started)[later] = False
        return table

    @lazy
    def coefficients(self) -> Unknowns:
        return self.unknowns[: len(self.rows)]

    @lazy
    def nodes(self) -> list[int]:
        return sorted({segment.node for segment in self.segments})

    @lazy
    def variances(self) -> Unknowns:
        """The rows of the noise, over (node, variance)."""
        return self.table[self.problem.index.noise[self.nodes]]

    @lazy
    def owners(self) -> list[int]:
        """By segment: the place of its node among the `nodes`."""
        return np.searchsorted(self.nodes, [segment.node for segment in self.segments]).tolist()

    @lazy
    def columns(self) -> list[Array]:
        """Where in z each segment finds its initial state and its coefficients."""
        starts = len(self.rows) + np.arange(len(self.segments) * self.n).reshape(-1, self.n)
        own = [np.searchsorted(self.rows, segment.coefficients) for segment in self.segments]
        return [*map(np.concatenate, zip(starts, own, strict=True))]

    @lazy
    def places(self) -> Array:
        """Those of the parameters, over (segment, parameter), where there are no links."""
        return np.array([at[self.n :] for at in self.columns])

    def starts(self, z: Array) -> Array:
        """The entries of z, or of a column of its table, over (segment, state)."""
        return z[len(self.rows) :].reshape(-1, self.n)

    @lazy
    def free(self) -> Array:
        return ~self.unknowns.fixed

    @lazy
    def priors(self) -> dict[int, Prior]:
        """By place in z."""
        return {j: prior for j, prior in enumerate(self.unknowns.prior) if prior}

    @lazy
    def edges(self) -> Array:
        """Segment k has the `samples` from edges[k] to edges[k + 1]."""
        return np.cumsum([0, *(len(segment.samples.value) for segment in self.segments)])

    @lazy
    def count(self) -> int:
        return int(self.edges[-1])

    @lazy
    def samples(self) -> Samples:
        """Those of all segments, as if their times followed each other."""
        own = [segment.samples for segment in self.segments]
        if len(own) == 1:
            return own[0]
        first = [seen.first[:-1] + edge for seen, edge in zip(own, self.edges, strict=False)]
        return Samples(
            np.concatenate([*first, self.edges[-1:]]),
            np.concatenate([seen.channel for seen in own]),
            np.concatenate([seen.value for seen in own]),
            own[0].is_angle,
            np.zeros(self.count, bool),
            np.concatenate([seen.side for seen in own]),
        )

    @property
    def work(self) -> float:
        """Spent on its segments so far, in integration steps."""
        return sum(segment.work for segment in self.segments)

    def by_sample(self, by_segment: Any) -> Array:
        return np.repeat(by_segment, np.diff(self.edges))

    @lazy
    def times(self) -> Array:
        """Of each sample."""
        return np.concatenate([segment.times[segment.rows] for segment in self.segments])

    @lazy
    def linked(self) -> bool:
        return any(segment.sources is not None for segment in self.segments)

    @lazy
    def series(self) -> list[tuple[int, Array]]:
        """For each node's measured variable: its channel, and the places of its samples."""
        width = len(self.measured)
        key = self.samples.channel + width * self.by_sample(self.owners)
        keys = np.flatnonzero(np.bincount(key)).tolist()
        return [(k % width, np.flatnonzero(key == k)) for k in keys]

    def spread(self, channel: int, places: Array) -> float:
        """Of one of the `series`. The `scales` are those of all its nodes together."""
        pooled = self.scales.spread[channel]
        if len(self.nodes) == 1 or self.samples.is_angle[channel]:
            return pooled
        return self.samples.value[places].std() or pooled

    @lazy
    def shooter(self) -> Shooter:
        return Shooter(self.problem.model, [segment.run for segment in self.segments])

    @lazy
    def noise_columns(self) -> Array:
        return np.concatenate([segment.noise_columns for segment in self.segments])

    @lazy
    def noise_varies(self) -> bool:
        """Whether the noise's formulas hold a state, or a coefficient that is free."""
        free = self.coefficients.name[~self.coefficients.fixed]
        return not {*self.problem.model.states, *free}.isdisjoint(self.noise.symbols)

    @lazy
    def size_ratio(self) -> float:
        """The largest sample over the least, of a variable whose noise is relative to its size."""
        relative = [family.relative and not family.shot for family in self.noise.families]
        series = (self.samples.value[mine] for c, mine in self.series if relative[c])
        return max((y.max() / y.min() for y in series), default=1.0)

    @lazy
    def in_noise_alone(self) -> Array:
        """Which entries of z are free parameters that only the noise's formulas hold."""
        return self.free & np.isin(self.unknowns.name, self.problem.model._unused)

    @lazy
    def noise_is_given(self) -> Array:
        """By channel: whether no level, nor any parameter of a formula, is estimated from it."""
        in_formulas = not {*self.noise.symbols}.isdisjoint(self.problem.model._unused)
        return (self.variances.fixed[0, self.n :] & (not in_formulas)) | ~self.measured

    @lazy
    def span(self) -> float:
        """In correlation times."""
        return sum(np.ptp(s.times) for s in self.segments) / self.scales.correlation_time

    @lazy
    def measured(self) -> Array:
        """Which states and outputs."""
        return ~np.isnan(self.scales.spread)

    @lazy
    def sampled(self) -> Array:
        """Likewise, by node."""
        return self.measured & (self.problem.counts[self.nodes] > 0)

    def _symmetries(self, find: Callable[..., Array], pinned: set[str], *more: Any) -> Array:
        model = self.problem.model
        if model.coupling:
            return np.zeros((len(self.free), 0))
        pinned |= {k for k, v in model.initial.items() if v and not isinstance(v, str)}
        pinned |= {*model.priors, *self.noise.symbols, *model.angles}
        places = tuple(k for k, v in enumerate([*model.states, *model.parameters]) if v in pinned)
        rows = find(model._compiled, places, tuple(np.flatnonzero(self.measured).tolist()), *more)
        over_z = np.zeros((len(self.free), rows.shape[1]))
        for at in self.columns:
            over_z[at] = rows
        return over_z

    def scalings(self, z: Array) -> Array:
        """Over (entry of z, symmetry): the powers of one factor that change nothing measured."""
        model = self.problem.model
        if not (powers := dimensions.in_exponents(model._compiled)) and "_scalings" in vars(self):
            return self._scalings
        parameters = z[self.columns[0][self.n :]][: len(model.parameters)]
        p = [*parameters, *self.segments[0].run.constants]
        noisy = {k for k, D in zip(model.states, self.noise.process, strict=True) if D > 0}
        exponents = tuple(p[k] for k in powers)
        self._scalings: Array = self._symmetries(dimensions.scalings, noisy, exponents)
        return self._scalings

    @lazy
    def reflections(self) -> Array:
        """Likewise, which entries may change sign together."""
        return self._symmetries(dimensions.reflections, set())

    @lazy
    def estimated(self) -> Array:
        """Which of the noise variances that matter here are not given."""
        return ~self.variances.fixed[:, np.r_[np.ones(self.n, bool), self.measured]]
