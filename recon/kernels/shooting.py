"""All the runs of a single system without process noise, from first states that the model gives."""

import math
from typing import NamedTuple

from ..util.checks import Array
from .cache import inline, kernel, part, routine
from .events import TIME
from .integrator import FAILED, MOST_FORCED, SHORTEST, SLIDING, WELL, even_step
from .interface import Pointer, at, bare, call, copy
from .lanes import WIDTH, add, load, store, zero
from .sparse import STAGES, Equations, Stretch, Work, attempt, differentiate, linearise

UNSTEADY = 2  # a status, like FAILED
STEP, STEPS, GROWTH = range(3)  # the slots of Runs.clock
FIRST_STEP = 1e-3  # of the fastest time scale: a long implicit step would damp a growth unseen
FAINT = 1e-6  # of the largest state: the size of one that has not left zero
# At a steady state each slope is this share of its terms. One that a run only began at must last
# for so many of its slowest or its fastest time scales, since S has yet to settle.
BALANCE, LASTING = 1e-11, (1e2, 1e9)
FOREVER = 1e40
# A step may leap over all the time for which a comparison with a state holds. So it is at most this
# share of the run up to the next sample, times the tolerance's fourth root, as other steps go.
LEAP = 0.4


class Code(NamedTuple):
    """Functions that fill rows [value, d/dx, d/dp], and where the columns of S stand in those."""

    seeds: int  # zero without a steady state
    first: int
    jump: int
    jumps: bool  # whether the equations do where no event marks it
    own: int
    padded_own: int
    dynamic: Array
    columns: int
    linear: Array  # by input
    cubic: Array  # likewise; the next input is its slope


class Runs(NamedTuple):
    """The times of run r are first[r]:first[r + 1]."""

    first: Array
    times: Array
    inputs: Array
    p: Array  # (run, number), whose modes are flipped on the way
    before: Array  # (run, the time, the inputs and the numbers) on the way to a steady state
    start: Array  # the first states that are numbers
    like: Array  # by run: the first that has the same steady state
    events: Array
    first_event: Array
    expected: Array  # (run, state): the sizes that they reached in a similar pass, or zeros
    tolerance: float
    depth: float  # the share of a state's peak down to which that is relative
    limit: float  # of the steps in one run
    # The rest are filled.
    x: Array  # (time, state)
    S: Array  # (time, state, column)
    peaks: Array  # like `expected`
    steady: Array  # (run, x and then S)
    clock: Array
    rows: Array  # scratch
    floor: Array
    rates: Array


@routine
def _transform(code: Code, n: int, w: Work, rows: Pointer, stride: int) -> None:
    """S of a function of x and p, whose gradients are rows that lie `stride` apart."""
    for i in range(n if w.width else 0):
        row = at(rows, i * stride)
        for c in range(0, w.width, WIDTH):
            total = zero()
            for j in range(n):
                if row[j] != 0:
                    total = add(total, row[j], load(w.S, j * w.width + c))
            store(w.staged, i * w.width + c, total)
        for c in range(code.columns):
            w.staged[i * w.width + c] += row[code.dynamic[c]]
    copy(w.staged, n * w.width, w.S)


@part
def _begin(function: int, code: Code, n: int, w: Work, p: Pointer, rows: Pointer) -> None:
    for j in range(n * (1 + code.own)):
        rows[j] = 0.0
    call(function, (0.0, w.x, p, w.u, rows))
    for i in range(n):
        w.x[i] = rows[i * (1 + code.own)]
    _transform(code, n, w, at(rows, 1), 1 + code.own)


@inline
def _error(n: int, w: Work, a: Runs, peak: Pointer) -> float:
    """As a share of the tolerance, which is relative down to a small part of each state's peak."""
    largest, total, small = 0.0, 0.0, a.depth
    for i in range(n):
        largest = max(largest, peak[i], abs(w.trial[i]))
    for i in range(n):
        size = max(abs(w.x[i]), abs(w.trial[i])) + small * max(peak[i], a.floor[i])
        size += small * FAINT * largest * (a.floor[i] == 0) + 1e-300
        total += (w.k[(STAGES - 1) * n + i] / size) ** 2 + 0 * w.trial[i]
    return math.sqrt(total / n) / a.tolerance if total < math.inf else math.inf


@inline
def _time_scales(e: Equations, w: Work) -> tuple[float, float]:
    """The slowest and the fastest rate at which a state acts on itself or on others."""
    slowest, fastest = math.inf, 1e-300
    for i in range(e.n):
        for j in range(e.first[i], e.middle[i]):
            if e.column[j] == i and w.J[j] != 0:
                slowest, fastest = min(slowest, abs(w.J[j])), max(fastest, abs(w.J[j]))
    return slowest, fastest


@inline
def _is_steady(e: Equations, w: Work, peak: Pointer, elapsed: float) -> bool:
    for i in range(e.n):
        terms = 0.0
        for j in range(e.first[i], e.middle[i]):
            terms += abs(w.J[j]) * peak[e.column[j]]
        if not abs(w.f[i]) <= BALANCE * terms:
            return False
    slowest, fastest = _time_scales(e, w)
    return elapsed * slowest > LASTING[0] or elapsed * fastest > LASTING[1]


@routine
def _advance(
    e: Equations,
    code: Code,
    s: Stretch,
    w: Work,
    a: Runs,
    peak: Pointer,
    elapsed: float,
    end: float,
    longest: float,
) -> int:
    """To the end; or, if that is `FOREVER`, to a steady state."""
    clock, forced, settling = a.clock, 0, end == FOREVER
    while end - elapsed > SHORTEST * end + 1e-100:  # a switch at time 0 lies just past it
        linearise(e, s, w, elapsed, 0.0 if settling else min(clock[STEP], end - elapsed))
        if settling and _is_steady(e, w, peak, elapsed):
            return WELL
        if clock[STEP] == math.inf:
            clock[STEP] = FIRST_STEP * min(1 / _time_scales(e, w)[1], 1.0 if settling else end)
        shortest = max(SHORTEST, code.jumps * SLIDING**2) * elapsed + 1e-100
        while True:
            h = even_step(end - elapsed, max(min(clock[STEP], longest), shortest))
            attempt(e, s, w, elapsed, h)
            error = _error(e.n, w, a, peak)
            factor = min(clock[GROWTH], max(0.1, 0.85 / math.sqrt(math.sqrt(error))))
            short, forced = error <= 1 < factor, forced + 1 if error > 1 and h <= shortest else 0
            clock[STEP] = max(h * factor, clock[STEP] * short)  # a sample may have cut it short
            clock[GROWTH] = 8.0 if error <= 1 else 1.0
            clock[STEPS] += 1
            if clock[STEPS] > a.limit or forced > MOST_FORCED or (forced and error == math.inf):
                return UNSTEADY if settling else FAILED
            if error <= 1 or forced:
                break
        if w.width:
            differentiate(e, s, w, elapsed, h)
        for i in range(e.n):
            w.x[i], peak[i] = w.trial[i], max(peak[i], abs(w.trial[i]))
        elapsed += h
    return UNSTEADY if settling else WELL


@part
def _restart(n: int, w: Work, a: Runs, peak: Pointer, expected: Pointer) -> None:
    """A state that leaves zero has no size of its own yet. A tiny one may be about to grow."""
    a.clock[STEP], a.clock[GROWTH] = math.inf, 8.0
    for i in range(n):
        peak[i], a.floor[i] = abs(w.x[i]), abs(w.x[i]) or expected[i]


@part
def _join(code: Code, b: int, now: Pointer, then: Pointer, interval: float, rates: Pointer) -> None:
    """The course of input b between two times: held, a line, or Hermite's cubic."""
    chord = (then[0] - now[0]) / interval
    rates[0] = code.linear[b] * chord
    rates[1], rates[2] = 0.0, 0.0
    if code.cubic[b] and (chord != 0 or now[1] * then[1] != 0):
        rates[0] = now[1]
        rates[1] = (3 * chord - 2 * now[1] - then[1]) / interval
        rates[2] = (now[1] + then[1] - 2 * chord) / (interval * interval)


@kernel
def run(equations: Equations, functions: Code, work: Work, runs: Runs, r: int, pause: float) -> int:
    """From run r on, until `pause` steps are taken. Returns the next run, or minus a status."""
    e, code, w, a = bare((equations, functions, work, runs))
    n, size, inputs, taken = e.n, e.n * w.width, len(work.u), 0.0
    while r < len(runs.p) and taken < pause:
        p, peak, expected = bare(runs.p[r]), at(a.peaks, r * n), at(a.expected, r * n)
        a.clock[STEPS], steady = 0, bare(runs.steady[a.like[r]])
        for i in range(size):
            w.S[i] = 0.0
        for b in range(3 * inputs):
            a.rates[b] = 0.0
        if code.seeds and a.like[r] == r:
            before = bare(runs.before[r])
            s = Stretch(before[0], 0.0, at(before, 1 + inputs), at(before, 1), a.rates, inputs)
            _begin(code.seeds, code, n, w, s.p, a.rows)
            _restart(n, w, a, peak, expected)
            if _advance(e, code, s, w, a, peak, 0.0, FOREVER, math.inf) != WELL:
                return -UNSTEADY
            copy(w.x, n, steady)
            copy(w.S, size, at(steady, n))
        elif code.seeds:
            copy(steady, n, w.x)
            copy(at(steady, n), size, w.S)
        else:
            copy(a.start, n, w.x)
        _begin(code.first, code, n, w, p, a.rows)
        _restart(n, w, a, peak, expected)
        event = bare(runs.events[a.first_event[r]])
        for k in range(a.first[r], a.first[r + 1]):
            copy(w.x, n, at(a.x, k * n))
            copy(w.S, size, at(a.S, k * size))
            interval = a.times[k + 1] - a.times[k] if k + 1 < a.first[r + 1] else 0.0
            elapsed, u = 0.0, at(a.inputs, k * inputs)
            for b in range(inputs if interval else 0):
                _join(code, b, at(u, b), at(u, inputs + b), interval, at(a.rates, 3 * b))
            span = a.times[k] + interval - a.times[a.first[r]]
            longest = LEAP * math.sqrt(math.sqrt(a.tolerance)) * span if code.jumps else math.inf
            while elapsed < interval:
                end = max(elapsed, min(interval, event[TIME] - a.times[k]))
                s = Stretch(a.times[k], 1.0, p, u, a.rates, inputs)
                if _advance(e, code, s, w, a, peak, elapsed, end, longest) != WELL:
                    return -FAILED
                if (elapsed := end) < interval:
                    system = a.times, a.inputs, w.u, p, 1, 0, k
                    call(code.jump, (system, elapsed, event, w.x, w.trial, a.rows))
                    copy(w.trial, n, w.x)
                    _transform(code, n, w, a.rows, code.padded_own)
                    event, a.clock[STEP] = at(event, runs.events.shape[1]), math.inf
        taken, r = taken + a.clock[STEPS], r + 1
    a.clock[STEPS] = taken
    return r


class Readings(NamedTuple):
    """The samples at time k are first[k]:first[k + 1]."""

    first: Array
    channel: Array
    columns: Array  # (run, parameter): its place among the coefficients
    rows: Array  # scratch: (channel, value and gradient)
    lanes: Array  # scratch, like a row of S


@kernel
def read(
    function: int, code: Code, runs: Runs, u: Array, readings: Readings, out: Array, slopes: Array
) -> None:
    """A `function` by channel at each sample, and any `slopes` of it in the coefficients."""
    (n, width), seen, S = runs.S.shape[1:], bare(readings), bare(runs.S)
    for r in range(len(runs.p)):
        columns = readings.columns[r]
        for k in range(runs.first[r], runs.first[r + 1]):
            if seen.first[k] < seen.first[k + 1]:
                call(function, (runs.times[k], runs.x[k], runs.p[r], u[k], seen.rows))
            for j in range(seen.first[k], seen.first[k + 1]):
                row = at(seen.rows, seen.channel[j] * (1 + code.own) + 1)
                out[j] = row[-1]
                for c in range(0, width, WIDTH):
                    total = zero()
                    for i in range(n):
                        if row[i] != 0:
                            total = add(total, row[i], load(S, (k * n + i) * width + c))
                    store(seen.lanes, c, total)
                for c in range(len(columns) if slopes.size else 0):
                    slopes[j, columns[c]] = row[n + c]
                for c in range(code.columns if width else 0):
                    slopes[j, columns[code.dynamic[c] - n]] += seen.lanes[c]
