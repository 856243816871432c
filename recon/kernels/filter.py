"""An extended Kalman filter for one node, which carries its sensitivity S to the unknowns.

The columns of S are the initial state, the parameters, the links and their sources' parameters.
They are derivatives at fixed gains, so the innovations and their Jacobian give a Gauss-Newton step
in which the states are profiled out. All rows are padded for `lanes`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..cache import inline, kernel
from ..checks import Array
from .integrator import DORMAND_PRINCE, ELAPSED, WORK, Solver, stepper
from .interface import Drive, call, read_inputs
from .lanes import WIDTH, add, load, past, single, store, zero


class Sources(NamedTuple):
    """Links into the node, from sources whose paths are taken as known."""

    path: Array  # (time, value or rate, state that the coupling reads, link)
    p: Array  # (parameter, link)
    weight: Array


class System(NamedTuple):
    tangent: int
    observe: int
    link_columns: int
    p: Array
    drive: Drive
    reference: Array  # (time, state): a path to linearise about; if empty, the filter's own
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
    q: Array  # by state: the variance that process noise adds per unit time
    r: Array  # by channel: the variance of measurement noise
    P: Array
    S: Array  # (state, column); no columns if no Jacobian is wanted
    product: Array  # the rest is scratch
    transposed: Array
    forcing: Array
    rows: Array
    prior: Array
    offset: Array  # of the estimate from the reference path
    gain: Array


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
    address: int, system: System, links: Sources, k: int, elapsed: float, x: Array, out: Array
) -> None:
    drive = system.drive
    read_inputs(drive, k, 0, elapsed)
    t, interval = drive.times[k] + elapsed, drive.times[k + 1] - drive.times[k]
    tail = (len(links.weight), elapsed, interval, links.path[k], links.p, links.weight, out)
    call(address, (t, x, system.p, drive.now) + tail)


@inline
def _slope(system: System, k: int, elapsed: float, y: Array, out: Array) -> None:
    _evaluate(system.tangent, system, system.acting, k, elapsed, y, out)


_step = stepper(_slope, DORMAND_PRINCE)


@inline
def _multiply(M: Array, width: int, A: Array, out: Array) -> None:
    """out = Phi A, where Phi is the square part of the flat (n, width) matrix M."""
    n, columns = A.shape
    for c in range(0, columns, WIDTH):
        for i in range(n):
            total = zero()
            for j in range(n):
                total = add(total, M[i * width + j], load(A, j * columns + c))
            store(out, i * columns + c, total)


@inline
def _copy(source: Array, out: Array) -> None:
    for c in range(0, out.size, WIDTH):
        store(out, c, load(source, c))


@inline
def _carry_covariance(M: Array, width: int, h: float, b: Belief) -> None:
    """P = Phi P Phi' + the noise's integral, with Phi taken as linear over the step.

    That integral is h (Phi + I/2) q (Phi + I/2)' / 3 + h q / 4, which is positive.
    """
    n, size = b.P.shape
    for i in range(n):
        for j in range(n):
            b.transposed[j, i] = M[i * width + j]
    for c in range(0, size, WIDTH):
        for i in range(n):
            total = single(h / 6 * b.q[i], i - c)
            total = add(total, h / 3 * b.q[i], load(b.transposed, i * size + c))
            for j in range(n):
                total = add(total, b.P[i, j], load(b.transposed, j * size + c))
            store(b.product, i * size + c, total)
    for c in range(0, size, WIDTH):
        for i in range(n):
            total = single(h / 3 * b.q[i], i - c)
            total = add(total, h / 6 * b.q[i], load(b.transposed, i * size + c))
            for j in range(n):
                total = add(total, M[i * width + j], load(b.product, j * size + c))
            store(b.P, i * size + c, total)


@inline
def _carry_sensitivity(M: Array, width: int, h: float, b: Belief) -> None:
    """S = Phi S + dx/dp; the links' `forcing` at mid-step acts half before Phi and half after."""
    n, columns = b.S.shape
    for c in range(0, n * columns, WIDTH):
        store(b.product, c, add(load(b.S, c), h / 2, load(b.forcing, c)))
    for c in range(0, columns, WIDTH):
        for i in range(n):
            total = add(zero(), h / 2, load(b.forcing, i * columns + c))
            for j in range(n):
                total = add(total, M[i * width + j], load(b.product, j * columns + c))
            store(b.S, i * columns + c, total)
    for i in range(n):  # M holds Phi and then dx/dp
        for c in range(0, width, WIDTH):
            total = add(load(b.S, i * columns + c), 1.0, past(load(M, i * width + c), n - c))
            store(b.S, i * columns + c, total)


@inline
def _update(x: Array, b: Belief, seen: Channels, out: Innovations, at: int) -> None:
    """Learn from one sample. `b.rows` was linearised at `prior`, before this time's samples."""
    P, S, gain, channel = b.P, b.S, b.gain, seen.channel[at]
    (n, size), columns, row = P.shape, S.shape[1], b.rows[channel]
    for c in range(0, size, WIDTH):
        total = zero()
        for i in range(n):
            total = add(total, row[1 + i], load(P, i * size + c))
        store(gain, c, total)
    v, variance = seen.value[at] - row[0], b.r[channel]
    for i in range(n):
        variance += row[1 + i] * gain[i]
        v -= row[1 + i] * (x[i] - b.prior[i])
    if seen.is_angle[channel]:
        v -= 2 * math.pi * np.rint(v / (2 * math.pi))
    out.v[at], out.variance[at] = v, variance
    weight = 0.0 if seen.blind[at] else 1 / variance
    for c in range(0, columns, WIDTH):
        total = zero()
        for i in range(n):
            total = add(total, row[1 + i], load(S, i * columns + c))
        if channel >= n:  # an output may hold parameters
            for j in range(max(n, c), min(len(row) - 1, c + WIDTH)):
                total = add(total, row[1 + j], single(1.0, j - c))
        store(out.jacobian, at * columns + c, total)
        for i in range(n):
            store(S, i * columns + c, add(load(S, i * columns + c), -weight * gain[i], total))
    for c in range(0, size, WIDTH):
        store(x, c, add(load(x, c), weight * v, load(gain, c)))
    # Joseph's form, which survives measurements far sharper than the forecast.
    for i in range(n):
        for c in range(0, size, WIDTH):
            store(P, i * size + c, add(load(P, i * size + c), -weight * gain[i], load(gain, c)))
        excess = weight * gain[i] * b.r[channel]
        for j in range(n):
            excess -= P[i, j] * row[1 + j]
        for c in range(0, size, WIDTH):
            store(P, i * size + c, add(load(P, i * size + c), weight * excess, load(gain, c)))


@inline
def _forecast(system: System, s: Solver, b: Belief, record: Record, k: int, limit: float) -> bool:
    """Carry the belief from time k to the next."""
    y, clock, (n, size) = s.y, s.clock, b.P.shape
    M, width = y[size:], (len(y) - size) // n
    interval, clock[ELAPSED] = system.drive.times[k + 1] - system.drive.times[k], 0.0
    if len(system.reference):
        for i in range(n):
            b.offset[i], y[i] = y[i] - system.reference[k, i], system.reference[k, i]
    while clock[ELAPSED] < interval:
        for i in range(n):
            for c in range(0, width, WIDTH):
                store(M, i * width + c, single(1.0, i - c))
        _copy(y, b.prior)
        _slope(system, k, clock[ELAPSED], y, s.slopes[0])
        h = _step(system, k, s, interval)
        if h == 0 or clock[WORK] > limit:
            return False
        _carry_covariance(M, width, h, b)
        if len(system.reference):
            for i in range(n):
                b.gain[i] = 0
                for j in range(n):
                    b.gain[i] += M[i * width + j] * b.offset[j]
            _copy(b.gain, b.offset)
        if b.S.shape[1]:
            if len(system.offered.weight):
                for i in range(n):
                    b.prior[i] = (b.prior[i] + y[i]) / 2
                middle = clock[ELAPSED] - h / 2
                _evaluate(
                    system.link_columns, system, system.offered, k, middle, b.prior, b.forcing
                )
            _carry_sensitivity(M, width, h, b)
        if len(record.x):
            _multiply(M, width, record.transition[k + 1], b.product)
            _copy(b.product, record.transition[k + 1])
    return True


@kernel
def advance(
    system: System,
    s: Solver,
    b: Belief,
    seen: Channels,
    out: Innovations,
    record: Record,
    first: int,
    pause: float,
    limit: float,
) -> tuple[int, bool]:
    """Filter from time `first` on; return the next time to do, and whether all is well.

    It returns early once it has taken `pause` steps in all, and fails at `limit`.
    """
    times, y = system.drive.times, s.y
    for k in range(first, len(times)):
        if k and not _forecast(system, s, b, record, k - 1, min(limit, s.clock[WORK] + 1e6)):
            return k, False
        _copy(y, b.prior)
        for c in range(0, len(b.offset), WIDTH):
            store(y, c, add(load(y, c), 1.0, load(b.offset, c)))
        if seen.first[k] < seen.first[k + 1]:
            read_inputs(system.drive, k, 0, 0.0)
            call(system.observe, (times[k], b.prior, system.p, system.drive.now, b.rows))
            for at in range(seen.first[k], seen.first[k + 1]):
                _update(y, b, seen, out, at)
                if len(record.x):
                    for i in range(len(b.P)):
                        record.gain[at, i] = b.gain[i] / out.variance[at]
                        record.h[at, i] = b.rows[seen.channel[at], 1 + i]
        if len(record.x):
            for i in range(len(b.P)):
                record.x[k, i] = y[i]
            _copy(b.P, record.P[k])
            _copy(b.S, record.S[k])
        if s.clock[WORK] > pause:
            return k + 1, True
    return len(times), True
