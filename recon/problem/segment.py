"""One unbroken stretch of one node's data."""

from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.experiments import drive
from ..kernels.samples import Samples
from ..model import Model
from ..model.compiled import Compiled
from ..util.checks import Array
from ..util.lazy import lazy
from .events import schedule
from .noise import Noise
from .paths import Paths
from .problem import Problem
from .shooting import Run

_SERIES = "times", "values", "inputs", "covariates", "withheld", "sides"
_NO_EVENTS = np.full((1, 1), np.inf)


@dataclass(eq=False)
class Segment:
    """Its columns are the initial state and then the coefficients.

    Those are the parameters, the incoming links with their layers, and for each parameter that the
    coupling reads from a source, its value at each link.
    """

    model: Model
    times: Array
    values: Array  # (time, state or output)
    inputs: Array  # (time, input)
    initial: Array  # this and the next are rows of the problem's unknowns
    coefficients: Array
    sources: Paths | None = None  # by link
    covariates: Array | None = None  # (time, column that the noise reads)
    withheld: Array | None = None  # like `values`: samples under suspicion, which are not fitted
    sides: Array | None = None  # likewise: -1 or 1 for one at a limit of detection, and else 0
    repeated: Array | None = None  # the first time's rows: samples that only repeat `initial`
    noise: Noise | None = None
    constants: tuple[float, ...] = ()  # by default the model's
    origin: float = 0.0  # the time from which an engine counts
    experiment: int = 0
    node: int = 0
    specialised: bool = False  # whether its kernels are compiled for its number of states
    continues: bool = False  # whether it follows a long gap in the segment before it
    stiff: bool = False  # whether a pass has wanted implicit steps; if so, it may take them
    work: float = field(default=0.0, init=False)  # the time spent on it, in integration steps
    _events: tuple | None = field(default=None, init=False)  # the latest

    @classmethod
    def of(cls, problem: Problem, experiment: int, node: int) -> "Segment":
        """A whole recording, without links."""
        run = problem.experiments[experiment]
        values = np.column_stack([series[:, node] for series in run.series])
        sides = None
        if problem.model.censored:
            values, sides = problem.noise.clipped(values, run.covariates[:, node])
        return cls(
            problem.model,
            run.times,
            values,
            run.inputs[:, node],
            problem.index.initial[experiment, node],
            problem.index.parameter[experiment, node],
            covariates=run.covariates[:, node] if run.covariates.size else None,
            sides=sides,
            noise=problem.noise,
            constants=problem.constants(experiment, node),
            origin=problem.clock.origin,
            experiment=experiment,
            node=node,
            specialised=problem.is_large,
        )

    def cut(self, rows: Array | slice) -> "Segment":
        series = {name: getattr(self, name) for name in _SERIES}
        kept = {k: v[rows] for k, v in series.items() if v is not None}
        segment = replace(self, sources=self.sources and self.sources.cut(self.times, rows), **kept)
        if isinstance(rows, slice) and not (rows.start or rows.step) and "samples" in vars(self):
            first, channel, value, is_angle, held_out, side = self.samples
            first = first[: len(segment.times) + 1]
            own = slice(first[-1])
            segment.rows = self.rows[own]
            segment.samples = Samples(
                first, channel[own], value[own], is_angle, held_out[own], side[own]
            )
        return segment

    def fresh(self) -> "Segment":
        """The same samples, before any pass."""
        segment = self.linked(self.coefficients, self.sources)
        segment.stiff = False
        segment.work = 0.0
        return segment

    def linked(self, coefficients: Array, sources: Paths | None) -> "Segment":
        """The same samples under other links; what was derived from them is kept."""
        segment = copy(self)
        vars(segment).update(samples=self.samples, rows=self.rows, gaps=self.gaps, run=self.run)
        segment.coefficients = coefficients
        segment.sources = sources
        return segment

    @lazy
    def samples(self) -> Samples:
        places = np.flatnonzero(~np.isnan(self.values))
        row = places // self.values.shape[1]
        first = np.zeros(len(self.times) + 1, int)
        np.cumsum(np.bincount(row, minlength=len(self.times)), out=first[1:])
        sides = np.zeros(len(row), np.int8) if self.sides is None else self.sides.take(places)
        self.rows = row
        return Samples(
            first,
            places - row * self.values.shape[1],
            self.values.take(places),
            np.array([name in self.model.angles for name in self.model._observables]),
            np.zeros(len(row), dtype=bool),
            sides.astype(np.int8, copy=False),
        )

    @lazy
    def rows(self) -> Array:
        """The time index of each sample."""
        return np.repeat(np.arange(len(self.times)), np.diff(self.samples.first))

    @lazy
    def gaps(self) -> Array:
        """Between the times that have a sample."""
        gaps = np.diff(self.times[np.diff(self.samples.first) > 0])
        return gaps[gaps > 0]

    @lazy
    def replicates(self) -> int:
        """How many of its times repeat the one before."""
        return int(np.count_nonzero(self.times[1:] == self.times[:-1]))

    @lazy
    def run(self) -> Run:
        constants = self.constants or tuple(self.model.constants.values())
        times = self.times - self.origin if self.origin else self.times
        return Run(*drive(times, self.inputs), constants)

    @property
    def noise_columns(self) -> Array:
        columns = self.values[:, :0] if self.covariates is None else self.covariates
        return np.require(columns, float, ["C", "W"])

    def numbers(self, code: Compiled, parameters: Array) -> tuple[Array, Array]:
        """The p of the generated `code`, and the events at these parameters."""
        p = np.array([*parameters.tolist(), *self.run.constants])
        if not code.eventful:
            return p, _NO_EVENTS
        key = code, p[code.timing].tolist()
        if self._events is None or self._events[0] != key:
            moded, events = schedule(code, self.run.times, self.inputs[:, None], p[None])
            self._events = key, moded[0, len(p) :], events
        return np.concatenate([p, self._events[1]]), self._events[2]
