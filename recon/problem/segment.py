"""One unbroken stretch of one node's data, and the filter's pass over it."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.experiments import drive
from ..kernels import filter as kernels
from ..kernels import integrator, normal, smoother
from ..kernels.belief import Belief, Innovations, Samples
from ..kernels.lanes import WIDTH, aligned, padded
from ..model import Model
from ..model.filter_code import filter_kernel
from ..util.checks import Array

TRANSITION_TOLERANCE = 1e-5  # of Phi's diagonal in a step: it only steers, and is no estimate
_PAUSE = 2e7  # multiplications between two returns to Python, where Ctrl-C is noticed


class IntegrationError(ArithmeticError):
    """The filter could not integrate the model at these values."""


class Tuning(NamedTuple):
    """The numerical settings of a pass."""

    scale: Array  # the size of each state's variations
    initial_variance: Array
    tolerance: float  # of a step, as a share of the scale
    affordable: float = 0  # integration steps per time, which a search keeps within
    step_limit: float = 1e5  # likewise, at which a pass gives up


class Smoothed(NamedTuple):
    x: Array  # (time, state)
    variance: Array  # with the unknowns held fixed
    sensitivity: Array  # (time, state, column)
    innovations: Innovations


@dataclass(eq=False)
class Segment:
    """Its columns are the initial state and then the coefficients.

    Those are the parameters, the incoming links, and for each parameter that the coupling reads
    from a source, its value at each link.
    """

    model: Model
    times: Array
    values: Array  # (time, state or output)
    inputs: Array  # (time, input)
    initial: Array  # this and the next are rows of the problem's unknowns
    coefficients: Array
    sources: Array | None = None  # (time, value or rate, state that the coupling reads, link)
    experiment: int = 0
    node: int = 0
    specialised: bool = False  # whether its kernels are compiled around the model
    continues: bool = False  # whether it follows a long gap in the segment before it
    work: float = field(default=0.0, init=False)  # the integration steps spent on it

    def cut(self, rows: Array | slice) -> "Segment":
        series = {name: getattr(self, name) for name in ("times", "values", "inputs", "sources")}
        return replace(self, **{k: v[rows] for k, v in series.items() if v is not None})

    def linked(self, coefficients: Array, sources: Array | None) -> "Segment":
        """The same samples under other links; what was derived from them is kept."""
        segment = copy(self)
        segment.samples, segment.gaps = self.samples, self.gaps
        segment.coefficients, segment.sources = coefficients, sources
        return segment

    @cached_property
    def samples(self) -> Samples:
        row, channel = np.nonzero(~np.isnan(self.values))
        return Samples(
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
    def gaps(self) -> Array:
        """Between the times that have a sample."""
        return np.diff(self.times[np.diff(self.samples.first) > 0])

    @cached_property
    def _drive(self) -> tuple[Array, Array]:
        return drive(self.times, self.inputs)

    def _links(self, values: Array) -> tuple[kernels.Sources, kernels.Sources]:
        """The links that have a weight, and all candidates."""
        if self.sources is None or not self.sources.shape[-1]:
            return _NO_SOURCES, _NO_SOURCES
        values = values.reshape(-1, self.sources.shape[-1])
        candidates = kernels.Sources(self.sources, values[1:], values[0], values.shape[1])
        if 2 * len(active := np.flatnonzero(values[0])) > candidates.links:
            return candidates, candidates
        path, p, weight = (part.take(active, axis=-1) for part in candidates[:3])
        return kernels.Sources(path, p, weight, len(active)), candidates

    def filter(
        self,
        columns: Array,
        levels: Array,
        tuning: Tuning,
        reference: Array | None = None,
        jacobian: bool = True,
        held_out: Array | None = None,
        record: kernels.Record | None = None,
    ) -> Innovations:
        """With a `reference` path, it linearises about that in place of its own forecasts."""
        code, n, count = self.model._compiled, len(tuning.scale), len(self.samples.value)
        advance, addresses = filter_kernel(code, self.specialised)
        own, y = len(code.own), np.zeros(padded(2 * n) + n * padded(len(code.own)))
        y[:n], wanted = columns[:n], padded(len(columns)) * (jacobian or not code.coupled)
        atol = np.array((tuning.tolerance * tuning.scale).tolist() + [TRANSITION_TOLERANCE] * n)
        solver = integrator.solver(y, atol, 1e-3 * tuning.tolerance, np.inf, code.jumps)
        room = aligned(1, n * (2 * wanted + WIDTH))[0]
        S, forcing, wide = room[: n * wanted], room[n * wanted :], room[2 * n * wanted :]
        P, product, transition, prior, gain, offset = np.zeros((6, n * n))
        P[:: n + 1], S[:: wanted + 1] = tuning.initial_variance, 1
        belief = Belief(
            n, own, padded(own), wanted, bool(levels[:n].any() or P.any()), levels[:n], levels[n:],
            P, S, np.zeros((len(code.h), 1 + own)), prior, gain, forcing, product, wide,
        )  # fmt: skip
        p = np.array([*columns[n:own].tolist(), *self.model.constants.values()])
        out = Innovations(np.empty(count), np.empty(count), np.empty((count, wanted)))
        arguments = kernels.Pass(
            addresses, kernels.System(*self._drive, np.zeros(len(code.linear)), p),
            *self._links(columns[own:]), _NO_RECORD.x if reference is None else reference, offset,
            transition, solver, belief,
            self.samples if held_out is None else self.samples._replace(held_out=held_out),
            out, record or _NO_RECORD,
        )  # fmt: skip
        k, well, clock = 0, True, solver.clock
        while well and k < len(self.times):
            pause = clock[integrator.WORK] + _PAUSE / (n * n * len(columns) + 100)
            k, well = advance(arguments, k, pause, tuning.step_limit * len(self.times))
        self.work += clock[integrator.WORK]
        if not well:
            raise IntegrationError(
                f"the model cannot be integrated beyond t = {self.times[k - 1]:g}"
            )
        if not (np.isfinite(out.v @ out.v + S.sum()) and out.variance.min(initial=1) > 0):
            raise IntegrationError("the model's forecasts or their derivatives are not finite")
        steps = clock[integrator.WORK] / len(self.times)
        return Innovations(out.v, out.variance, out.jacobian[:, : len(columns)], steps)

    def smooth(
        self,
        columns: Array,
        levels: Array,
        tuning: Tuning,
        reference: Array | None = None,
        errors: bool = False,
    ) -> Smoothed:
        """The states given all the samples; with `errors`, their variance and sensitivity too."""
        n, width = len(tuning.scale), len(columns) * errors
        record = _record(len(self.times), len(self.samples.value), n, width)
        out = self.filter(columns, levels, tuning, reference, errors, record=record)
        variance, kept = np.zeros_like(record.x), record.S.shape[-1]
        seen = out._replace(jacobian=np.asarray(out.jacobian.base))
        room = np.zeros(2 * n * (n + 1)), aligned(2 * n, kept)
        smooth = smoother.compiled(n if self.specialised else 0)
        smooth((record, seen, self.samples.first, variance, *room), kept)
        return Smoothed(record.x, np.maximum(variance, 0), record.S[..., :width], out)


def normal_equations(out: Innovations) -> Array:
    """The rows of a pass's information, and last its score, padded."""
    jacobian = np.asarray(out.jacobian.base)
    sums = np.zeros((jacobian.shape[1] + 1, jacobian.shape[1]))
    normal.accumulate(jacobian, out.v, 1 / out.variance, sums)
    return sums


def _record(times: int, samples: int, n: int, width: int) -> kernels.Record:
    return kernels.Record(
        np.empty((times, n)), np.empty((times, n, n)), np.empty((times, n, padded(width))),
        np.empty((times, n, n)), *np.empty((2, samples, n)),
    )  # fmt: skip


_NO_SOURCES = kernels.Sources(np.empty((0, 2, 0, 0)), np.empty((0, 0)), np.empty(0), 0)
_NO_RECORD = _record(0, 0, 1, 1)
