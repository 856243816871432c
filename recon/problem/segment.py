"""One unbroken stretch of one node's data."""

from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.experiments import drive
from ..kernels.samples import Samples
from ..model import Model
from ..model.compiled import Compiled
from ..util.checks import TINY, Array
from ..util.lazy import lazy
from .events import schedule
from .noise import Noise
from .problem import Problem
from .shooting import Run

_SERIES = "times", "values", "inputs", "sources", "covariates", "withheld", "sides"
_NO_EVENTS = np.full((1, 1), np.inf)


def _joined(times: Array, paths: Array, rows: Array) -> Array:
    """The sources' steps between those rows, with the same ends and means."""
    start, bulge, end = paths[:-1].swapaxes(0, 1)
    areas = np.diff(times)[:, None, None] * ((start + end) / 2 + bulge)
    areas = np.add.reduceat(areas[: rows[-1]], rows[:-1])
    joined = paths[rows]
    joined[:-1, 2] = end[rows[1:] - 1]
    means = areas / (np.diff(times[rows])[:, None, None] + TINY)
    joined[:-1, 1] = means - joined[:-1, ::2].mean(axis=1)
    return joined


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
    sources: Array | None = None  # like the path of the kernel's `Sources`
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
        values = run.values[:, node].copy()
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
        if self.sources is not None and not isinstance(rows, slice):
            kept["sources"] = _joined(self.times, self.sources, np.arange(len(self.times))[rows])
        return replace(self, **kept)

    def fresh(self) -> "Segment":
        """The same samples, before any pass."""
        segment = self.linked(self.coefficients, self.sources)
        segment.stiff = False
        segment.work = 0.0
        return segment

    def linked(self, coefficients: Array, sources: Array | None) -> "Segment":
        """The same samples under other links; what was derived from them is kept."""
        segment = copy(self)
        vars(segment).update(samples=self.samples, gaps=self.gaps)
        segment.coefficients = coefficients
        segment.sources = sources
        return segment

    @lazy
    def samples(self) -> Samples:
        row, channel = np.nonzero(~np.isnan(self.values))
        sides = np.zeros(len(row)) if self.sides is None else self.sides[row, channel]
        return Samples(
            np.searchsorted(row, np.arange(len(self.times) + 1)),
            np.ascontiguousarray(channel),
            self.values[row, channel],
            np.array([name in self.model.angles for name in self.model._observables]),
            np.zeros(len(row), dtype=bool),
            sides.astype(np.int8),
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
