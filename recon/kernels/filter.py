"""An extended Kalman filter for one node, which carries its sensitivity S to the unknowns.

The columns of S are the initial state, the parameters, the links and their sources' parameters.
They are derivatives at fixed gains, so the innovations and their Jacobian give a Gauss-Newton step
in which the states are profiled out. All rows are padded for `lanes`.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..cache import inline, part, specialised
from ..checks import Array
from .integrator import DORMAND_PRINCE, ELAPSED, ROWS, SLOPE, SLOTS, WORK, Solver, stepper
from .interface import Code, Drive, Pointer, at, bare, call, nearby, put_back, read_inputs
from .lanes import WIDTH, Extent, add, load, past, single, store, zero


class Sources(NamedTuple):
    """Links into the node, from sources whose paths are taken as known."""

    path: Array  # (time, value or rate, state that the coupling reads, link)
    p: Array  # (parameter, link)
    weight: Array
    links: int


class System(NamedTuple):
    p: Array
    drive: Drive
    reference: Array  # (time, state): a path to linearise about, if `guided`
    guided: bool
    acting: Sources  # those that move the node
    offered: Sources  # those that have columns in S: the same, or more with no weight yet


class Channels(NamedTuple):
    """The samples, in order of time. Those at time k are first[k]:first[k + 1]."""

    first: Array
    channel: Array  # which state or output
    value: Array
    is_angle: Array  # by channel
    blind: Array  # by sample: forecast it, but do not learn from it


class Belief(NamedTuple):
    noise: Array  # the variance that each state gains per unit time, then each channel's
    P: Array  # flat, and followed by scratch
    rows: Array  # by channel: its value and gradient
    S: Array  # (state, column), followed by two more such for scratch
    columns: int  # zero if no Jacobian is wanted


def scratch(code: Code) -> int:
    """The length of `Belief.P`."""
    return code.n * (2 * code.n + 3)


class _Work(NamedTuple):
    """The parts of a Belief."""

    q: Pointer
    r: Pointer
    P: Pointer
    product: Pointer
    prior: Pointer
    offset: Pointer  # of the estimate from the reference path
    gain: Pointer
    rows: Pointer
    S: Pointer
    wide: Pointer
    forcing: Pointer
    columns: int


@inline
def _parts(code: Code, b: Belief, P: Pointer) -> _Work:
    n, columns = code.n, b.columns if code.coupled else code.width
    vectors = at(P, 2 * n * n)
    return _Work(
        b.noise, at(b.noise, n), P, at(P, n * n),
        vectors, at(vectors, n), at(vectors, 2 * n), b.rows,
        b.S, at(b.S, n * columns), at(b.S, 2 * n * columns), columns,
    )  # fmt: skip


class Innovations(NamedTuple):
    """By sample."""

    v: Array
    variance: Array
    jacobian: Array  # of the forecast


class Record(NamedTuple):
    """What the smoother needs; empty arrays if it is not to run."""

    x: Array  # by time, after its samples
    P: Array
    S: Array
    transition: Array  # from the time before
    gain: Array  # by sample
    h: Array


@inline
def _evaluate(
    function: Any, code: Code, system: System, links: Sources, k: int, elapsed: float, x: Pointer,
    out: Pointer,
) -> None:  # fmt: skip
    drive = system.drive
    read_inputs(drive, code.inputs, 1, k, 0, elapsed)
    t, interval = drive.times[k] + elapsed, drive.times[k + 1] - drive.times[k]
    path = at(links.path, 2 * k * code.read * links.links)
    p, weight = links.p, links.weight
    call(
        function, (t, x, system.p, drive.now, links.links, elapsed, interval, path, p, weight, out)
    )


@part
def _slope(both: tuple[Code, System], k: int, elapsed: float, y: Pointer, out: Pointer) -> None:
    code, system = both
    _evaluate(code.tangent, code, system, system.acting, k, elapsed, y, out)


@inline
def _watched(both: tuple[Code, System], k: int) -> int:
    """The states, and Phi's diagonal: a state at rest hides its stiffness from the error control."""
    code = both[0]
    return k if k < code.n else code.size + (k - code.n) * (code.width + 1)


_step = stepper(_slope, DORMAND_PRINCE, _watched)


@inline
def _multiply(code: Code, M: Pointer, A: Pointer, columns: int, out: Pointer) -> None:
    """out = Phi A, where Phi is the square part of M."""
    for i in range(code.n):
        for c in range(columns):
            total = 0.0
            for j in range(code.n):
                total += M[i * code.width + j] * A[j * columns + c]
            out[i * columns + c] = total


@part
def _carry_covariance(code: Code, M: Pointer, h: float, b: _Work) -> None:
    """P = Phi P Phi' + the noise's integral, with Phi taken as linear over the step.

    That integral is h (Phi + I/2) q (Phi + I/2)' / 3 + h q / 4, which is positive.
    """
    n, width = code.n, code.width
    for i in range(n):
        b.P[i * n + i] += h / 3 * b.q[i]
    _multiply(code, M, b.P, n, b.product)
    for i in range(n):
        for j in range(i + 1):
            total = h / 6 * (M[i * width + j] * b.q[j] + M[j * width + i] * b.q[i])
            for c in range(n):
                total += b.product[i * n + c] * M[j * width + c]
            b.P[i * n + j] = b.P[j * n + i] = total
        b.P[i * n + i] += h / 3 * b.q[i]


@part
def _carry_sensitivity(code: Code, M: Pointer, h: float, b: _Work) -> None:
    """S = Phi S + dx/dp; the links' `forcing` at mid-step acts half before Phi and half after."""
    n, width, columns = code.n, code.width, b.columns
    for c in range(0, columns, WIDTH):
        for i in range(n):
            total = load(b.S, i * columns + c)
            if code.coupled:
                total = add(total, h / 2, load(b.forcing, i * columns + c))
            store(b.wide, i * WIDTH, total)
        for i in range(n):  # M holds Phi and then dx/dp
            total = past(load(M, i * width + c), n - c) if c < width else zero()
            if code.coupled:
                total = add(total, h / 2, load(b.forcing, i * columns + c))
            for j in range(n):
                total = add(total, M[i * width + j], load(b.wide, j * WIDTH))
            store(b.S, i * columns + c, total)


@part
def _update(code: Code, x: Pointer, b: _Work, seen: Channels, out: Innovations, k: int) -> None:
    """Learn from sample k. `b.rows` was linearised at `prior`, before this time's samples."""
    n, P, S, gain, columns, channel = code.n, b.P, b.S, b.gain, b.columns, seen.channel[k]
    row = at(b.rows, channel * (1 + code.own) + 1)
    v, variance = seen.value[k] - row[-1], b.r[channel]
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += P[j * n + i] * row[j]
        gain[i] = total
        variance += row[i] * total
        v -= row[i] * (x[i] - b.prior[i])
    if seen.is_angle[channel]:
        v -= 2 * math.pi * np.rint(v / (2 * math.pi))
    weight = 0.0 if seen.blind[k] else 1 / variance
    for i in range(n):
        x[i] += weight * v * gain[i]
        # Joseph's form, which survives measurements far sharper than the forecast.
        excess = weight * gain[i] * b.r[channel]
        for j in range(n):
            P[i * n + j] -= weight * gain[i] * gain[j]
            excess -= P[i * n + j] * row[j]
        for j in range(n):
            P[i * n + j] += weight * excess * gain[j]
    for c in range(0, columns, WIDTH):
        lanes = zero()
        for i in range(n):
            lanes = add(lanes, row[i], load(S, i * columns + c))
        if code.channels > n:  # an output may hold parameters
            for j in range(n, code.own):
                lanes = add(lanes, row[j], single(1.0, j - c))
        for i in range(n):
            store(S, i * columns + c, add(load(S, i * columns + c), -weight * gain[i], lanes))
        store(out.jacobian, k * columns + c, lanes)
    out.v[k], out.variance[k] = v, variance


@part
def _forecast(
    code: Code, system: System, s: Solver, b: _Work, transition: Pointer, recording: bool, k: int,
    limit: float,
) -> bool:  # fmt: skip
    """Carry the belief from time k to the next."""
    n, width, y, clock = code.n, code.width, s.rows, s.clock
    M, size = at(y, code.size), code.size + n * width
    interval, clock[ELAPSED] = system.drive.times[k + 1] - system.drive.times[k], 0.0
    if system.guided:
        for i in range(n):
            b.offset[i], y[i] = y[i] - system.reference[k * n + i], system.reference[k * n + i]
    while clock[ELAPSED] < interval:
        first = clock[ELAPSED] == 0
        for i in range(n):
            b.prior[i] = y[i]
            for c in range(0, width, WIDTH):
                store(M, i * width + c, single(1.0, i - c))
        _slope((code, system), k, clock[ELAPSED], y, at(y, SLOPE * size))
        h = _step((code, system), k, s, Extent(size, n, 2 * n), interval)
        if h == 0 or clock[WORK] > limit:
            return False
        _carry_covariance(code, M, h, b)
        if system.guided:
            _multiply(code, M, b.offset, 1, b.gain)
            _copy(b.gain, n, b.offset)
        if code.coupled and b.columns:
            for i in range(n):
                b.prior[i] = (b.prior[i] + y[i]) / 2
            middle = clock[ELAPSED] - h / 2
            _evaluate(
                code.link_columns, code, system, system.offered, k, middle, b.prior, b.forcing
            )
        _carry_sensitivity(code, M, h, b)
        if recording and first:
            for i in range(n):
                _copy(at(M, i * width), n, at(transition, i * n))
        elif recording:
            _multiply(code, M, transition, n, b.product)
            _copy(b.product, n * n, transition)
    return True


@inline
def _copy(source: Pointer, count: int, out: Pointer) -> None:
    for i in range(count):
        out[i] = source[i]


@cache
def compiled(code: Code) -> Any:
    """The filter of one model, with its equations inlined and its loops unrolled."""
    rows, room = ROWS * (code.size + code.n * code.width), scratch(code)

    def advance(
        arguments: tuple[System, Solver, Belief, Channels, Innovations, Record],
        first: int,
        pause: float,
        limit: float,
    ) -> tuple[int, bool]:
        """Filter from time `first` on; return the next time to do, and whether all is well.

        It returns early once it has taken `pause` steps in all, and fails at `limit`.
        """
        last, recording = len(arguments[0].drive.times), len(arguments[5].x) > 0
        keeps_S = arguments[5].S.size > 0
        system, kept, held, seen, out, record = bare(arguments)
        s = Solver(nearby(kept.rows, rows), kept.atol, kept.rtol, nearby(kept.clock, SLOTS))
        b = _parts(code, held, nearby(held.P, room))
        n, y, drive, k, well = code.n, s.rows, system.drive, first, True
        while k < last and s.clock[WORK] <= pause:
            transition, most = at(record.transition, k * n * n), min(limit, s.clock[WORK] + 1e6)
            if k and not _forecast(code, system, s, b, transition, recording, k - 1, most):
                well = False
                break
            for i in range(n):
                b.prior[i], y[i] = y[i], y[i] + b.offset[i]
            if seen.first[k] < seen.first[k + 1]:
                read_inputs(drive, code.inputs, 1, k, 0, 0.0)
                call(code.observe, (drive.times[k], b.prior, system.p, drive.now, b.rows))
            for j in range(seen.first[k], seen.first[k + 1]):
                _update(code, y, b, seen, out, j)
                if recording:
                    for i in range(n):
                        record.gain[j * n + i] = b.gain[i] / out.variance[j]
                        record.h[j * n + i] = b.rows[seen.channel[j] * (1 + code.own) + 1 + i]
            if recording:
                _copy(y, n, at(record.x, k * n))
                _copy(b.P, n * n, at(record.P, k * n * n))
                for c in range(0, n * b.columns * keeps_S, WIDTH):
                    store(record.S, k * n * b.columns + c, load(b.S, c))
            k += 1
        put_back(y, code.size, kept.rows)
        put_back(s.clock, SLOTS, kept.clock)
        put_back(b.P, n * n, held.P)
        return k, well

    return specialised(advance, code.__name__)
