"""One unbroken stretch of one node's data, and the filter's pass over it."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.experiments import drive
from ..kernels import filter as kernels
from ..kernels import integrator, rosenbrock, smoother
from ..kernels.belief import Belief, Dispersion, Innovations, Samples
from ..kernels.lanes import WIDTH, aligned, padded
from ..model import Model
from ..model.filter_code import filter_kernel
from ..util.checks import Array
from .events import schedule
from .forecasts import Forecasts, GeneralForecasts, Smoothed
from .noise import Noise
from .shooting import IntegrationError, Run, Shooter, steady_start
from .shots import is_shot, shot

TRANSITION_TOLERANCE = 1e-5  # of Phi's diagonal in a step: it only steers, and is no estimate
PATIENCE = 1000  # crawling steps, a fraction of a millisecond, before an implicit one is tried
_IMPLICIT, _OVERHEAD = 3, 500  # explicit steps as dear as an implicit one, and as a call of a pass
_SMALL = 500  # multiplications, beyond which a step counts as several
_MANY = 40  # parameters, from which a pass that needs no Jacobian gets code without one
_PAUSE = 2e7  # multiplications between two returns to Python, where Ctrl-C is noticed


class Tuning(NamedTuple):
    """The numerical settings of a pass."""

    scale: Array  # the size of each state's variations
    initial_variance: Array
    tolerance: float  # of a step, as a share of the scale
    affordable: float = 0  # integration steps per time, which a search keeps within
    step_limit: float = 1e5  # likewise, at which a pass gives up
    gaussian: bool = False  # whether the noise is taken as plain, as it is on the way to a start
    sparse: bool = False  # whether a trajectory whose first states are known is shot, not filtered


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
    sources: Array | None = None  # (time, value or rate, state that the coupling reads, link)
    covariates: Array | None = None  # (time, column that the noise reads)
    withheld: Array | None = None  # like `values`: samples under suspicion, which are not fitted
    repeated: Array | None = None  # the first time's rows: samples that only repeat `initial`
    noise: Noise | None = None
    constants: tuple[float, ...] = ()  # by default the model's
    experiment: int = 0
    node: int = 0
    specialised: bool = False  # whether its kernels are compiled around the model
    continues: bool = False  # whether it follows a long gap in the segment before it
    stiff: bool = False  # whether a pass has wanted implicit steps; if so, it may take them
    _events: tuple[Array, ...] | None = field(default=None, init=False)  # the latest
    work: float = field(default=0.0, init=False)  # the time spent on it, in integration steps

    def cut(self, rows: Array | slice) -> "Segment":
        series = {
            name: getattr(self, name)
            for name in ("times", "values", "inputs", "sources", "covariates", "withheld")
        }
        return replace(self, **{k: v[rows] for k, v in series.items() if v is not None})

    def fresh(self) -> "Segment":
        """The same samples, before any pass."""
        segment = self.linked(self.coefficients, self.sources)
        segment.stiff, segment.work = False, 0.0
        return segment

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
        gaps = np.diff(self.times[np.diff(self.samples.first) > 0])
        return gaps[gaps > 0]

    @cached_property
    def _drive(self) -> tuple[Array, Array]:
        return drive(self.times, self.inputs)

    def _links(self, values: Array) -> tuple[kernels.Sources, kernels.Sources]:
        """The links that have a weight, and all candidates."""
        if self.sources is None or not self.sources.shape[-1]:
            return _NO_SOURCES, _NO_SOURCES
        code, count = self.model._compiled, self.sources.shape[-1]
        weight, borrowed = values[: count * code.layers], values[count * code.layers :]
        candidates = kernels.Sources(self.sources, borrowed.reshape(-1, count), weight, count)
        if code.affine and len(values) == count > 2:
            # The pull of all links is that of their summed paths, and of a source at zero.
            path = np.zeros((*self.sources.shape[:-1], 2))
            path.reshape(-1, 2)[:, 0] = self.sources.reshape(-1, count) @ weight
            weights = np.array([1, weight.sum() - 1])
            return kernels.Sources(path, np.empty((0, 2)), weights, 2), candidates
        by_link = weight.reshape(count, -1)
        if 2 * len(active := np.flatnonzero(by_link.any(axis=1))) > count:
            return candidates, candidates
        path, p = (part.take(active, axis=-1) for part in candidates[:2])
        return kernels.Sources(path, p, by_link[active].ravel(), len(active)), candidates

    def _numbers(self, parameters: Array) -> tuple[Array, Array]:
        """The p of the generated code, and the events at these parameters."""
        code, constants = self.model._compiled, self.constants or self.model.constants.values()
        p = np.array([*parameters.tolist(), *constants])
        if not code.eventful:
            return p, _NO_EVENTS
        if self._events is None or (self._events[0] != p[code.timing]).any():
            moded, events = schedule(code, self.times, self.inputs[:, None], p[None])
            self._events = p[code.timing], moded[0, len(p) :], events
        return np.concatenate([p, self._events[1]]), self._events[2]

    def dispersion(self, tuning: Tuning, columns: int) -> Dispersion:
        if self.noise is None or self.noise.plain or tuning.gaussian:
            return _PLAIN
        count, code = len(self.samples.value), self.model._compiled
        covariates = self.values[:, :0] if self.covariates is None else self.covariates
        return Dispersion(
            self.noise.sigma,
            np.require(covariates, float, ["C", "W"]),
            np.array([(f.relative, f.shot, f.freedom) for f in self.noise.families], float),
            np.zeros((len(code.h), 1 + len(code.own))),
            np.empty(count), np.empty(count), np.empty((count, columns)),
        )  # fmt: skip

    @property
    def run(self) -> Run:
        return Run(*self._drive, self.constants or tuple(self.model.constants.values()))

    def _first_states(self, p: Array, slopes: bool) -> Array:
        if not self.model.steady:
            return self.model._compiled.first_states(p)
        return steady_start(self.model, self.run, p[: len(self.model.parameters)], slopes)

    def _belief(self, x: Array, p: Array, levels: Array, tuning: Tuning, columns: int) -> Belief:
        """At the first time; the entries of x that are expressions are set."""
        code, n = self.model._compiled, len(x)
        own, room = len(code.own), aligned(1, n * (2 * columns + WIDTH))[0]
        S, forcing, wide = room[: n * columns], room[n * columns :], room[2 * n * columns :]
        P, product, prior, gain = np.zeros((4, n * n))
        P[:: n + 1], S[:: columns + 1] = tuning.initial_variance, 1
        if code.first and not self.continues:
            rows = self._first_states(p, bool(columns))
            x[list(code.first)] = rows[:, 0]
            if columns:
                S.reshape(n, -1)[list(code.first), n:own] = rows[:, 1 + n :]
        uncertain = any(levels[:n].tolist() + tuning.initial_variance.tolist())
        return Belief(
            n, own, padded(own), columns, uncertain, levels[:n], levels[n:],
            P, S, np.zeros((len(code.h), 1 + own)), prior, gain, forcing, product, wide,
        )  # fmt: skip

    def filter(
        self,
        columns: Array,
        levels: Array,
        tuning: Tuning,
        reference: Array | None = None,
        jacobian: bool = True,
        held_out: Array | None = None,
        record: kernels.Record | None = None,
    ) -> Forecasts:
        """With a `reference` path, it linearises about that in place of its own forecasts."""
        if is_shot(levels, tuning, reference):
            return shot(self, columns, levels, tuning, jacobian).forecasts
        code, n, count = self.model._compiled, len(tuning.scale), len(self.samples.value)
        general = (
            code.coupled or self.stiff or self.model.steady or self.noise and not self.noise.plain
        )
        if not (jacobian or record or general) and len(columns) > n + _MANY:
            held, constants = copy(self), self.constants or self.model.constants.values()
            held.model, held._events = self.model._held, None
            held.constants = (*columns[n:].tolist(), *constants)
            return held.filter(columns[:n], levels, tuning, reference, False, held_out)
        own, wanted = len(code.own), padded(len(columns)) * (jacobian or not code.coupled)
        advance, addresses = filter_kernel(code, self.specialised and not self.stiff)
        (p, events), y = self._numbers(columns[n:own]), np.zeros(padded(2 * n) + n * padded(own))
        y[:n] = columns[:n]
        belief, dispersion = (
            self._belief(y[:n], p, levels, tuning, wanted),
            self.dispersion(tuning, wanted),
        )
        atol = np.array((tuning.tolerance * tuning.scale).tolist() + [TRANSITION_TOLERANCE] * n)
        patience = integrator.KNOWN_STIFF if self.stiff else PATIENCE
        solver = integrator.solver(y, atol, 1e-3 * tuning.tolerance, np.inf, code.jumps, patience)
        if self.stiff:
            solver = rosenbrock.equipped(solver, addresses.slope, n, padded(own))
        out = Innovations(np.empty(count), np.empty(count), np.empty((count, wanted)))
        arguments = kernels.Pass(
            addresses, kernels.System(*self._drive, np.zeros(len(code.linear)), p),
            *self._links(columns[own:]), events, events.shape[1],
            _NO_RECORD.x if reference is None else reference, np.zeros(n), np.zeros(n * n),
            solver, belief,
            self.samples if held_out is None else self.samples._replace(held_out=held_out),
            dispersion, out, record or _NO_RECORD,
        )  # fmt: skip
        k, status, clock = 0, integrator.WELL, solver.clock
        while status == integrator.WELL and k < len(self.times):
            pause = clock[integrator.WORK] + _PAUSE / (n * n * len(columns) + 100)
            k, status = advance(arguments, k, pause, tuning.step_limit * len(self.times))
        dearness = (_IMPLICIT if self.stiff else 1) * max(1, n * n * own / _SMALL)
        self.work += clock[integrator.WORK] * dearness + 2 * count + _OVERHEAD
        if status == integrator.STIFF:
            self.stiff = True
            return self.filter(columns, levels, tuning, reference, jacobian, held_out, record)
        if status == integrator.FAILED:
            raise IntegrationError(
                f"the model cannot be integrated beyond t = {self.times[k - 1]:g}"
            )
        if not (np.isfinite(out.v @ out.v + belief.S.sum()) and out.variance.min(initial=1) > 0):
            cause = "" if dispersion is _PLAIN else ", or their standard deviation is not positive"
            raise IntegrationError(
                f"the model's forecasts or their derivatives are not finite{cause}"
            )
        found = *out[:2], out.jacobian[:, : len(columns)], clock[integrator.WORK] / len(self.times)
        if self.noise is None or dispersion is _PLAIN:
            return Forecasts(*found)
        return GeneralForecasts(
            *found, noise=self.noise, samples=self.samples, dispersion=dispersion
        )

    @cached_property
    def shooter(self) -> Shooter:
        return Shooter(self.model, [self.run])

    def smooth(
        self,
        columns: Array,
        levels: Array,
        tuning: Tuning,
        reference: Array | None = None,
        errors: bool = False,
    ) -> Smoothed:
        """The states given all the samples; with `errors`, their variance and sensitivity too."""
        if is_shot(levels, tuning, reference):
            return shot(self, columns, levels, tuning, errors)
        n, width = len(tuning.scale), len(columns) * errors
        record = _record(len(self.times), len(self.samples.value), n, width)
        out = self.filter(columns, levels, tuning, reference, errors, record=record)
        variance, kept = np.zeros_like(record.x), record.S.shape[-1]
        seen = Innovations(out.v, out.variance, np.asarray(out.jacobian.base))
        room = np.zeros(2 * n * (n + 1)), aligned(2 * n, kept)
        smooth = smoother.compiled(n if self.specialised else 0)
        smooth((record, seen, self.samples.first, variance, *room), kept)
        return Smoothed(record.x, np.maximum(variance, 0), record.S[..., :width], out)


def _record(times: int, samples: int, n: int, width: int) -> kernels.Record:
    return kernels.Record(
        np.empty((times, n)), np.empty((times, n, n)), np.empty((times, n, padded(width))),
        np.empty((times, n, n)), *np.empty((2, samples, n)),
    )  # fmt: skip


_NO_SOURCES = kernels.Sources(np.empty((0, 2, 0, 0)), np.empty((0, 0)), np.empty(0), 0)
_NONE, _NO_EVENTS = np.empty((0, 0)), np.full((1, 1), np.inf)
_PLAIN = Dispersion(0, _NONE, _NONE, _NONE, np.empty(0), np.empty(0), _NONE)
_NO_RECORD = _record(0, 0, 1, 1)
