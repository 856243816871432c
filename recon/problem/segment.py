"""One unbroken stretch of one node's data, and the filter's pass over it."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data import experiments as data
from ..kernels import filter as kernels
from ..kernels import integrator, normal, smoother
from ..kernels.belief import Belief, Channels, Innovations, scratch
from ..kernels.lanes import aligned, padded
from ..model import Model
from ..model.filter_code import equations
from ..util.checks import Array


class Tuning(NamedTuple):
    """The numerical settings of a pass."""

    scale: Array  # the size of each state's variations
    doubt: Array  # the variance of the initial state
    tolerance: float
    effort: float  # a search keeps away from values that need more integration steps per time
    paths: "dict[Piece, Array] | None" = None  # to linearise about, in place of the filter's own


class Smoothed(NamedTuple):
    x: Array  # (time, state)
    variance: Array  # with the unknowns held fixed
    sensitivity: Array  # (time, state, column)
    innovations: Innovations
    effort: float


class Lost(Exception):
    """The filter could not integrate the model at these values."""


@dataclass(eq=False)
class Piece:
    """Its noise is q and then r. Its columns are the initial state and then the `unknowns`.

    Those are the parameters, the incoming links, and for each parameter that the coupling reads
    from a source, its value at each link.
    """

    model: Model
    times: Array
    values: Array  # (time, state or output)
    inputs: Array  # (time, input)
    unknowns: Array  # their places among the problem's unknowns
    sources: Array | None = None  # (time, value or rate, state that the coupling reads, link)
    continues: bool = False  # whether it follows a long gap in the piece before it
    work: float = field(default=0.0, init=False)  # the integration steps spent on it

    def cut(self, rows: Array | slice) -> "Piece":
        series = {name: getattr(self, name) for name in ("times", "values", "inputs", "sources")}
        return replace(self, **{k: v[rows] for k, v in series.items() if v is not None})

    def linked(self, unknowns: Array, sources: Array) -> "Piece":
        """The same samples under other links; what was derived from them is kept."""
        self.longest_gap, self._drive  # noqa: B018
        piece = copy(self)
        piece.unknowns, piece.sources = unknowns, sources
        return piece

    @cached_property
    def longest_gap(self) -> float:
        return np.diff(self.times[self.rows]).max(initial=0)

    @cached_property
    def samples(self) -> Channels:
        row, channel = np.nonzero(~np.isnan(self.values))
        return Channels(
            np.searchsorted(row, np.arange(len(self.times) + 1)),
            np.ascontiguousarray(channel),
            self.values[row, channel],
            np.array([name in self.model.angles for name in self.model._observables]),
            np.zeros(len(row), dtype=bool),
        )

    @cached_property
    def rows(self) -> Array:
        """The time index of each sample."""
        return np.repeat(np.arange(len(self.times)), np.diff(self.samples.first))

    @cached_property
    def _drive(self) -> kernels.Drive:
        return data.drive(self.model, self.times, self.inputs[:, None])

    def _links(self, values: Array) -> tuple[kernels.Sources, kernels.Sources]:
        """The links that act, and all that are offered."""
        if self.sources is None or not self.sources.shape[-1]:
            return _NO_SOURCES, _NO_SOURCES
        values = values.reshape(-1, self.sources.shape[-1])
        offered = kernels.Sources(self.sources, values[1:], values[0], values.shape[1])
        if len(acting := np.flatnonzero(values[0])) > 0.5 * offered.links:
            return offered, offered
        path, p, weight = (part.take(acting, axis=-1) for part in offered[:3])
        return kernels.Sources(path, p, weight, len(acting)), offered

    def filter(
        self,
        columns: Array,
        noise: Array,
        tuning: Tuning,
        jacobian: bool = True,
        blind: Array | None = None,
        record: kernels.Record | None = None,
        allowance: float = 1e5,
    ) -> tuple[Innovations, float]:
        """The innovations, and the integration steps taken per time; Lost past the `allowance`."""
        code, n, count = self.model._compiled, len(tuning.scale), len(self.samples.value)
        own = n + len(self.model.parameters)
        unit, size, width = equations(code), padded(n), padded(own)
        wanted = padded(len(columns)) * (jacobian or not unit.coupled)
        p = np.array([*columns[n:own].tolist(), *self.model.constants.values()])
        y = np.zeros(size + n * width)
        y[:n] = columns[:n]
        atol = np.array((tuning.tolerance * tuning.scale).tolist() + [1e-5] * n)
        solver = integrator.solver(y, atol, 1e-3 * tuning.tolerance, np.inf, code.jumps)
        P, S = np.zeros(scratch(unit)), aligned(3 * n, wanted)
        P[: n * n : n + 1], S.reshape(-1)[: n * wanted : wanted + 1] = tuning.doubt, 1
        path = np.empty((0, n)) if tuning.paths is None else tuning.paths[self]
        system = kernels.System(p, self._drive, path, len(path) > 0, *self._links(columns[own:]))
        seen = self.samples if blind is None else self.samples._replace(blind=blind)
        out = Innovations(np.empty(count), np.empty(count), np.empty((count, wanted)))
        belief = Belief(noise, P, np.zeros((unit.channels, 1 + own)), S, wanted)
        arguments = system, solver, belief, seen, out, record or _NO_RECORD
        k, limit = 0, allowance * len(self.times)
        while k < len(self.times):
            before = solver.clock[integrator.WORK]
            pause = before + 2e7 / (n * n * len(columns) + 100)
            k, well = kernels.compiled(unit)(arguments, k, pause, limit)
            self.work += solver.clock[integrator.WORK] - before
            if not well:
                raise Lost(f"the model cannot be integrated beyond t = {self.times[k - 1]:g}")
        if not (np.isfinite(out.v @ out.v + S[:n].sum()) and out.variance.min(initial=1) > 0):
            raise Lost("the model's forecasts or their derivatives are not finite")
        out = Innovations(out.v, out.variance, out.jacobian[:, : len(columns)])
        return out, solver.clock[integrator.WORK] / len(self.times)

    def smooth(
        self, columns: Array, noise: Array, tuning: Tuning, errors: bool = False
    ) -> Smoothed:
        """The states given all the samples; with `errors`, their variance and sensitivity too."""
        n, width = len(tuning.scale), len(columns) * errors
        record = _record(len(self.times), len(self.samples.value), n, width)
        out, effort = self.filter(columns, noise, tuning, errors, record=record)
        variance, columns_kept = np.zeros_like(record.x), record.S.shape[-1]
        seen = _with_padding(out)
        room = np.zeros(2 * n * (n + 1)), aligned(2 * n, columns_kept)
        smoother.compiled(n)((record, seen, self.samples.first, variance, *room), columns_kept)
        return Smoothed(record.x, np.maximum(variance, 0), record.S[..., :width], out, effort)


def normal_equations(out: Innovations) -> Array:
    """The rows of a pass's information, and last its score, padded."""
    jacobian = _with_padding(out).jacobian
    sums = np.zeros((jacobian.shape[1] + 1, jacobian.shape[1]))
    normal.accumulate(jacobian, out.v, 1 / out.variance, sums)
    return sums


def _with_padding(out: Innovations) -> Innovations:
    return Innovations(out.v, out.variance, np.asarray(out.jacobian.base))


def _record(times: int, samples: int, n: int, width: int) -> kernels.Record:
    return kernels.Record(
        np.empty((times, n)), np.empty((times, n, n)), np.empty((times, n, padded(width))),
        np.zeros((times, n, n)), *np.empty((2, samples, n)),
    )  # fmt: skip


_NO_SOURCES = kernels.Sources(np.empty((0, 2, 0, 0)), np.empty((0, 0)), np.empty(0), 0)
_NO_RECORD = _record(0, 0, 1, 1)
