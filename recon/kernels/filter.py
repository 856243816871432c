"""An extended Kalman filter for one node, which carries its sensitivity to the unknowns.

`tests/reference_filter.py` is the same filter in plain NumPy.
"""

from functools import cache
from typing import Any, NamedTuple

from ..util.checks import Array
from . import integrator
from .belief import (
    Belief,
    Dispersion,
    Innovations,
    carry_covariance,
    carry_implicitly,
    carry_sensitivity,
    multiply,
    update,
)
from .cache import inline, kernel, part
from .events import TIME
from .integrator import (
    ELAPSED,
    EVENT,
    FAILED,
    NEXT_SLOPE,
    SLOPE,
    STIFF,
    TRIAL,
    WELL,
    WORK,
    Solver,
    choose,
    step,
)
from .interface import Pointer, at, bare, call, copy, nearby
from .lanes import WIDTH, load, padded, store
from .rosenbrock import HEAD
from .samples import Samples
from .sources import BATCH, BULGE, UPDATE, Feed, Sources, read

MOST_STEPS = 1e6  # between two times


class Code(NamedTuple):
    """Addresses of a model's functions."""

    attempt: int
    link_columns: int
    observe: int
    jump: int
    slope: int


class System(NamedTuple):
    """With Sources and the number of a time, the arguments of the generated `slope`."""

    times: Array
    inputs: Array  # (time, input)
    u: Array  # scratch for the inputs
    p: Array


class Record(NamedTuple):
    """What the smoother needs of one window of times; empty arrays if it is not to run."""

    x: Array  # by time, after its samples
    P: Array
    S: Array
    transition: Array  # from the time before
    gain: Array  # by sample
    h: Array
    # Of a source, over (time, row, state) and for all windows: its update, how far the mean of
    # the forecast from there lies off its chord, and what smoothing adds
    news: Array


class Pass(NamedTuple):
    code: Code
    system: System
    active: Sources  # those that move the node
    active_feed: Feed
    candidates: Sources  # those that have columns in S: the same, or more with no weight yet
    candidates_feed: Feed
    events: Array
    event_length: int
    reference: Array  # (time, state): a path to linearise about; or empty
    offset: Array  # of the estimate from that path
    limits: Array  # (low or high, state): within which the estimate is kept; or empty
    transition: Array  # since the last time, shaped like P
    solver: Solver
    belief: Belief
    samples: Samples
    dispersion: Dispersion
    out: Innovations
    record: Record


@part  # not `inline`, which has no effect on a function that is passed as an argument
def _plain_step(a: Pass, s: Solver, k: int, interval: float) -> tuple[int, float, bool]:
    """As `_any_step`, where there are no events and no implicit steps."""
    if integrator.is_wanted(s, interval):
        return STIFF, 0.0, False
    h = step(a.code.attempt, (a.system, a.active, k), s, interval)
    return WELL if h > 0 else FAILED, h, False


@part
def _any_step(a: Pass, s: Solver, k: int, interval: float) -> tuple[int, float, bool]:
    """Fill the trial row, up to the next event or by its jump: a status, h, and if implicit."""
    system, clock, trial = (a.system, a.active, k), s.clock, at(s.rows, TRIAL * s.size)
    event = at(a.events, int(clock[EVENT]) * a.event_length)
    end = min(interval, event[TIME] - a.system.times[k])
    if end <= clock[ELAPSED]:
        M = at(trial, s.size - a.belief.n * a.belief.width)
        call(a.code.jump, (a.system, 1, 0, k, clock[ELAPSED], event, s.rows, trial, M))
        clock[EVENT] += 1
        return WELL, 0.0, False
    attempt = choose(a.code.attempt, system, s, end, interval)
    if not attempt:
        return STIFF, 0.0, False
    h = step(attempt, system, s, end)
    return WELL if h > 0 else FAILED, h, clock[integrator.IMPLICIT] > 0


@part
def _add_bulge(a: Pass, s: Solver, n: int, k: int, h: float) -> None:
    """That of the step just taken, by the trapezoid with its end correction.

    A step's rise lifts the path for the rest of the interval, and the chord for half of it.
    """
    bulge = at(a.record.news, (3 * k + BULGE) * n)
    inverse = 1 / (a.system.times[k + 1] - a.system.times[k])
    lift = 1 / 2 - (s.clock[ELAPSED] - h / 2) * inverse
    for i in range(n):
        turn = s.rows[NEXT_SLOPE * s.size + i] - s.rows[SLOPE * s.size + i]
        bulge[i] += lift * (s.rows[TRIAL * s.size + i] - s.rows[i]) - h * h / 12 * inverse * turn


@inline
def _forecast(
    stepping: Any,
    a: Pass,
    s: Solver,
    b: Belief,
    k: int,
    limit: float,
    tracking: bool,
    telling: bool,
) -> int:
    """Carry the belief from time k to the next.

    With `tracking`, keep the transition matrix; and if `telling`, the forecast's bulge.
    """
    n, y, trial, clock = b.n, s.rows, at(s.rows, TRIAL * s.size), s.clock
    M, first = at(trial, s.size - n * b.width), True
    interval, clock[ELAPSED] = a.system.times[k + 1] - a.system.times[k], 0.0
    if interval == 0:  # between replicates
        for i in range(n * n):
            a.transition[i] = i % (n + 1) == 0
    while clock[ELAPSED] < interval:
        status, h, implicit = stepping(a, s, k, interval)
        if status != WELL or clock[WORK] > limit:
            return status or FAILED
        if telling:
            _add_bulge(a, s, n, k, h)
        if b.uncertain:
            carry_covariance(b, M, 0.0 if implicit else h)
        if a.candidates.links and b.columns:
            for i in range(n):
                b.prior[i] = (y[i] + trial[i]) / 2
            middle = clock[ELAPSED] - h / 2
            call(a.code.link_columns, (a.system, a.candidates, k, middle, b.prior, b.forcing))
        carry_sensitivity(b, M, 0.0 if implicit else h)
        if implicit:
            carry_implicitly(b, at(s.work, HEAD), h)
        copy(trial, n, y)
        if tracking and first:
            for i in range(n):
                copy(at(M, i * b.width), n, at(a.transition, i * n))
        elif tracking:
            multiply(b, M, a.transition, b.product)
            copy(b.product, n * n, a.transition)
        first = False
    return WELL


@part
def _confine(x: Pointer, limits: Pointer, S: Pointer, n: int, columns: int) -> None:
    """A state that is put back on its limit no longer depends on the unknowns."""
    for i in range(n):
        inside = min(max(x[i], limits[i]), limits[n + i])
        if inside != x[i]:
            x[i] = inside
            for c in range(columns):
                S[i * columns + c] = 0.0


@cache
def compiled(states: int = 0, width: int = 0, coupled: bool = True) -> Any:
    """The filter; given few states and their padded row, one compiled for those and plain jobs."""
    if states >= WIDTH:  # such loops are long enough to run well as they are
        return compiled()
    square, lanes = states**2, states * WIDTH
    size = padded(2 * states) + states * width

    def advance(
        arrays: Pass, k: int, first: int, last: int, pause: float, limit: float
    ) -> tuple[int, int]:
        """Filter a window of times from k on; return the next time to do, and a status.

        It returns early once it has taken `pause` steps in all, and fails at `limit`.
        """
        inputs = arrays.system.inputs.shape[1]
        guided, recording = len(arrays.reference) > 0, len(arrays.record.x) > 0
        confined = len(arrays.limits) > 0
        telling = coupled and len(arrays.record.news) > 0
        a, kept = bare(arrays), arrays.belief.n * arrays.record.S.shape[2]
        s, b, seen, record, system = a.solver, a.belief, a.samples, a.record, a.system
        if states:
            s = Solver(s.rows, size, 2 * states, s.atol, s.rtol, s.clock, s.implicit, s.work)
            b = Belief(
                states, b.own, width, b.columns if coupled else width, b.uncertain, b.q, b.r,
                nearby(b.P, square), b.S, b.rows, nearby(b.prior, states), nearby(b.gain, states),
                b.forcing, nearby(b.product, square), nearby(b.wide, lanes),
            )  # fmt: skip
        n, y, clock, d = b.n, s.rows, s.clock, a.dispersion
        plain = states > 0 or not d.sigma
        resumed = k
        while k < last and clock[WORK] <= pause:
            if guided and k:
                reference = at(a.reference, (k - 1) * n)
                for i in range(n):
                    a.offset[i], y[i] = y[i] - reference[i], reference[i]
            if k:
                if coupled and (k == resumed or (k - 1) % BATCH == 0):
                    count = min(BATCH - (k - 1) % BATCH, last - k)
                    read(a.active_feed, k - 1, count, a.active.steps)
                    read(a.candidates_feed, k - 1, count, a.candidates.steps)
                most = min(limit, clock[WORK] + MOST_STEPS)
                stepping = _plain_step if states else _any_step  # no closure: its key would vary
                status = _forecast(stepping, a, s, b, k - 1, most, recording or guided, telling)
                if status != WELL:
                    return k, status
            copy(y, n, b.prior)
            if guided:
                for i in range(n):
                    for j in range(n):
                        y[i] += a.transition[i * n + j] * a.offset[j]
            if seen.first[k] < seen.first[k + 1]:
                u = at(system.inputs, k * inputs)
                call(a.code.observe, (system.times[k], b.prior, system.p, u, b.rows))
                if not plain:
                    u = at(d.covariates, k * arrays.dispersion.covariates.shape[1])
                    call(d.sigma, (system.times[k], b.prior, system.p, u, d.rows))
            for j in range(seen.first[k], seen.first[k + 1]):
                m = j - seen.first[first]
                update(b, y, seen, d, plain, a.out, j, m)
                if recording:
                    copy(at(b.rows, seen.channel[j] * (1 + b.own) + 1), n, at(record.h, m * n))
                    for i in range(n):
                        record.gain[m * n + i] = b.gain[i] / a.out.variance[j]
                if telling:
                    for i in range(n):
                        record.news[(3 * k + UPDATE) * n + i] += record.gain[m * n + i] * a.out.v[j]
            if confined:
                _confine(y, a.limits, b.S, n, b.columns)
            if recording:
                row = k - first
                copy(y, n, at(record.x, row * n))
                copy(b.P, n * n, at(record.P, row * n * n))
                copy(a.transition, n * n, at(record.transition, row * n * n))
                for c in range(0, kept, WIDTH):
                    store(record.S, row * kept + c, load(b.S, c))
            k += 1
        copy(b.P, n * n, a.belief.P)
        return k, WELL

    return kernel(advance, str((states, width, coupled)))
