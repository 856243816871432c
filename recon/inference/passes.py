"""One pass of the filter over a segment, a window of times at a time.

It holds the slopes and the smoother's record of one window only. Those of the others are computed
again when they are wanted, so that a long record needs little memory.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..kernels import filter as kernels
from ..kernels import integrator, rosenbrock, smoother
from ..kernels.belief import Belief, Dispersion, Innovations
from ..kernels.lanes import WIDTH, aligned, padded
from ..kernels.sources import BATCH, Feed, Sources
from ..model.compiled import Compiled
from ..model.filter_code import filter_kernel
from ..problem.forecasts import Window
from ..problem.segment import Segment
from ..problem.shooting import IntegrationError, steady_start
from ..util.checks import Array

if TYPE_CHECKING:
    from .filtering import Filter

WINDOW = 2**15  # times
TRANSITION_TOLERANCE = 1e-5  # of Phi's diagonal in a step: it only steers, and is no estimate
CRAWLING_STEPS = 1000  # a fraction of a millisecond, before an implicit one is tried
MANY_PARAMETERS = 40  # from which a pass without slopes gets code without them
MOST_SLOPES = 75_000  # a step keeps ten copies of them on the stack, which has 8 MB
_IMPLICIT = 3  # explicit steps, as dear as an implicit one
_OVERHEAD = 500  # likewise, as the call of a pass
_SMALL = 500  # multiplications, beyond which a step counts as several
_CALLS = 20  # likewise, of functions such as sin
_PAUSE = 2e7  # multiplications between two returns to Python, where Ctrl-C is noticed


class Job(NamedTuple):
    """All that decides a pass."""

    engine: "Filter"
    segment: Segment
    columns: Array
    variances: Array
    reference: Array | None = None  # a path to linearise about, in place of its own forecasts
    slopes: bool = True
    held_out: Array | None = None
    recording: bool = False
    sensitive: bool = False  # whether the record also holds the states' slopes
    whole: bool = False  # whether one window holds all the times


class Pass:
    def __init__(self, job: Job, stiff: bool) -> None:
        engine, segment, columns, variances, reference, slopes, held_out, recording, *_ = job
        self.job = job
        self.stiff = stiff
        self.n = n = len(engine.scale)
        self.code = code = _code(segment, slopes or recording or stiff)
        own = len(code.own)
        p, events = segment.numbers(code, columns[n : n + len(segment.model.parameters)])
        self.size = len(columns) if code.coupled else own
        width = padded(self.size) * (slopes or not code.coupled)
        y = np.zeros(padded(2 * n) + n * padded(own))
        y[:n] = columns[:n]
        belief = _belief(job, code, y[:n], p, width)
        dispersion = PLAIN if engine.gaussian else _dispersion(segment, width)
        self.advance, addresses = filter_kernel(code, segment.specialised and not stiff)
        atol = np.array((engine.tolerance * engine.scale).tolist() + [TRANSITION_TOLERANCE] * n)
        patience = integrator.KNOWN_STIFF if stiff else CRAWLING_STEPS
        solver = integrator.solver(y, atol, 1e-3 * engine.tolerance, np.inf, code.jumps, patience)
        if stiff:
            solver = rosenbrock.equipped(solver, addresses.slope, n, padded(own))
        seen = segment.samples if held_out is None else segment.samples._replace(held_out=held_out)
        count = len(seen.value)
        times = len(segment.times)
        # Other noise is weighed only once the pass has ended, and so needs all its slopes.
        parts = 1 if job.whole or dispersion is not PLAIN else -(-times // WINDOW)
        self.edges = [k * times // parts for k in range(parts + 1)]
        rows = count if parts == 1 else int(np.diff(seen.first[self.edges]).max())
        out = Innovations(np.empty(count), np.empty(count), np.empty((rows, width)))
        record = _NO_RECORD
        if recording:
            news = times * bool(code.source_states)
            record = _record(-(-times // parts), rows, n, width * job.sensitive, news)
        self.arrays = kernels.Pass(
            addresses, kernels.System(*segment.run[:2], np.zeros(len(code.linear)), p),
            *_sources(segment, columns[own:], bool(width)), events, events.shape[1],
            _NONE if reference is None else np.ascontiguousarray(reference), np.zeros(n),
            _NONE if engine.limits is None else engine.limits, np.zeros(n * n),
            solver, belief, seen, dispersion, out, record,
        )  # fmt: skip
        self.marks: list[list[Array]] = []  # its state as each window began
        self.status = integrator.WELL
        self.k = 0

    @property
    def _state(self) -> list[Array]:
        a = self.arrays
        solver = [a.solver.rows, a.solver.clock, a.solver.work]
        return [*solver, a.system.p, a.offset, a.belief.P, a.belief.S]

    def _filter(self, first: int, last: int) -> slice:
        """One window; returns its samples."""
        clock = self.arrays.solver.clock
        limit = float(self.job.engine.step_limit * self.edges[-1])
        self.k = first
        while self.status == integrator.WELL and self.k < last:
            pause = clock[integrator.WORK] + _PAUSE / (self.n**2 * self.size + 100)
            self.k, self.status = self.advance(self.arrays, self.k, first, last, pause, limit)
        return slice(self.arrays.samples.first[first], self.arrays.samples.first[last])

    def forward(self) -> Iterator[tuple[slice, Array]]:
        """Each window's samples and their padded slopes, for as long as all goes well."""
        for first, last in pairwise(self.edges):
            if last < self.edges[-1] or first:
                self.marks.append([array.copy() for array in self._state])
            samples = self._filter(first, last)
            if self.status != integrator.WELL:
                return
            yield samples, self.arrays.out.jacobian[: samples.stop - samples.start]

    def settle(self) -> None:
        """After `forward`: book its work, and raise if it failed."""
        a = self.arrays
        segment = self.job.segment
        dearness = max(1, self.n**2 * len(self.code.own) / _SMALL, self.code.calls / _CALLS)
        dearness *= _IMPLICIT if self.stiff else 1
        segment.work += a.solver.clock[integrator.WORK] * dearness + 2 * len(a.out.v) + _OVERHEAD
        if self.status == integrator.STIFF:
            segment.stiff = True
        elif self.status == integrator.FAILED:
            time = segment.times[self.k - 1]
            raise IntegrationError(f"the model cannot be integrated beyond t = {time:g}")
        elif not (
            np.isfinite(a.out.v @ a.out.v + a.belief.S.sum()) and a.out.variance.min(initial=1) > 0
        ):
            cause = "" if a.dispersion is PLAIN else ", or their standard deviation is not positive"
            what = "the model's forecasts or their derivatives"
            raise IntegrationError(f"{what} are not finite{cause}")

    def backward(self, marks: list[list[Array]]) -> Iterator[Window]:
        """Smooth the windows, last first. Without `marks`, the only one is that just filtered."""
        a = self.arrays
        n = self.n
        width = a.record.S.shape[2]
        smooth = smoother.compiled(n if self.job.segment.specialised else 0)
        adjoints = np.zeros(2 * n * (n + 1)), aligned(2 * n, width)
        for number, (first, last) in reversed([*enumerate(pairwise(self.edges))]):
            if marks:
                for array, saved in zip(self._state, marks[number], strict=True):
                    array[:] = saved
                self._filter(first, last)
            rows = last - first
            variance = np.zeros((rows * bool(width), n))
            smooth((a.record, a.out, a.samples.first, variance, *adjoints), first, last, width)
            yield Window(slice(first, last), a.record.x[:rows], variance, a.record.S[:rows])


def _code(segment: Segment, slopes: bool) -> Compiled:
    """Without slopes in many parameters, where a pass needs none."""
    model = segment.model
    if (size := len(model.states) * len(model._compiled.own)) > MOST_SLOPES:
        raise ValueError(
            f"The filter cannot take so large a model: its states times its states and parameters "
            f"come to {size:,}, and the limit is {MOST_SLOPES:,}."
        )
    general = segment.noise and not segment.noise.plain
    needed = slopes or general or model.coupling or model.steady
    if needed or len(model.parameters) <= MANY_PARAMETERS:
        return model._compiled
    return model._compiled_without_slopes


def _belief(job: Job, code: Compiled, x: Array, p: Array, width: int) -> Belief:
    """At the first time; the entries of x that are expressions are set."""
    segment = job.segment
    variances = job.variances
    n = len(x)
    own = len(code.own)
    room = aligned(1, n * (2 * width + WIDTH))[0]
    S = room[: n * width]
    S[:: width + 1] = 1
    P, product, prior, gain = np.zeros((4, n * n))
    P[:: n + 1] = job.engine.initial_variance
    if code.first and not segment.continues:
        if segment.model.steady:
            rows = steady_start(segment.model, segment.run, p[: own - n], bool(width))
        else:
            rows = code.first_states(p)
        x[list(code.first)] = rows[:, 0]
        if width:
            S.reshape(n, -1)[list(code.first), n:own] = rows[:, 1 + n :]
    uncertain = any(variances[:n].tolist() + P[:: n + 1].tolist())
    return Belief(
        n, own, padded(own), width, uncertain, variances[:n], variances[n:],
        P, S, np.zeros((len(code.h), 1 + own)), prior, gain,
        room[n * width :], product, room[2 * n * width :],
    )  # fmt: skip


def _sources(segment: Segment, values: Array, slopes: bool) -> tuple[Sources, Feed, Sources, Feed]:
    """The links that have a weight, and all candidates; each with its feed."""
    paths = segment.sources
    if paths is None or not len(paths.nodes):
        return _NO_SOURCES, _NO_FEED, _NO_SOURCES, _NO_FEED
    code = segment.model._compiled
    count = len(paths.nodes)
    parts = BATCH * 3 * len(code.source_states)
    weight = values[: count * code.layers]
    p = values[len(weight) :].reshape(-1, count)
    candidates = Sources(np.zeros(parts * count), p, weight, count)
    by_link = weight.reshape(count, -1)
    active = np.flatnonzero(by_link.any(axis=1))
    if code.affine and len(values) == count > 2:
        # The pull of all links is that of their summed paths, and of a source at zero.
        moving = Sources(np.zeros(parts * 2), np.empty((0, 2)), np.array([1, weight.sum() - 1]), 2)
        feed = paths.feed(active, weight[active])
    elif 2 * len(active) > count:
        return candidates, paths.feed(slice(None)), candidates, _NO_FEED
    else:
        own = p.take(active, axis=-1), by_link[active].ravel()
        moving = Sources(np.zeros(parts * len(active)), *own, len(active))
        feed = paths.feed(active)
    return moving, feed, candidates, paths.feed(slice(None)) if slopes else _NO_FEED


def _dispersion(segment: Segment, width: int) -> Dispersion:
    noise = segment.noise
    if noise is None or noise.plain:
        return PLAIN
    count = len(segment.samples.value)
    code = segment.model._compiled
    return Dispersion(
        noise.sigma,
        segment.noise_columns,
        np.array([(f.relative, f.shot, f.freedom) for f in noise.families], float),
        np.zeros((len(code.h), 1 + len(code.own))),
        np.empty(count), np.empty(count), np.empty(count), np.empty((count, width)),
    )  # fmt: skip


def _record(times: int, samples: int, n: int, width: int, news: int) -> kernels.Record:
    return kernels.Record(
        np.empty((times, n)), np.empty((times, n, n)), np.empty((times, n, width)),
        np.empty((times, n, n)), np.empty((samples, n)), np.empty((samples, n)),
        np.zeros((news, 3, n)),
    )  # fmt: skip


_EMPTY = np.empty(0)
_NONE = np.empty((0, 0))
_NO_SOURCES = Sources(_EMPTY, _NONE, _EMPTY, 0)
_NO_FEED = Feed(_EMPTY, np.empty(0, np.float32), np.empty(0, np.int64), _EMPTY, 0, 0, 0)
PLAIN = Dispersion(0, _NONE, _NONE, _NONE, _EMPTY, _EMPTY, _EMPTY, _NONE)
_NO_RECORD = _record(0, 0, 1, WIDTH, 0)
