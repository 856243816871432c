"""The filter's covariance P and sensitivity S, carried over a step and updated by a sample.

The columns of S are the initial state, the parameters, the links and their sources' parameters.
They are derivatives at fixed gains, so the innovations and their Jacobian give a Gauss-Newton step
in which the states are profiled out. Its rows are padded for `lanes`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..util.checks import Array
from .cache import inline, part
from .interface import Code, Pointer, at
from .lanes import WIDTH, add, load, past, single, store, zero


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


class Parts(NamedTuple):
    """A Belief as bare pointers."""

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
def parts(code: Code, b: Belief, P: Pointer) -> Parts:
    n, columns = code.n, b.columns if code.coupled else code.width
    vectors = at(P, 2 * n * n)
    return Parts(
        b.noise, at(b.noise, n), P, at(P, n * n),
        vectors, at(vectors, n), at(vectors, 2 * n), b.rows,
        b.S, at(b.S, n * columns), at(b.S, 2 * n * columns), columns,
    )  # fmt: skip


class Innovations(NamedTuple):
    """By sample."""

    v: Array
    variance: Array
    jacobian: Array  # of the forecast


@inline
def multiply(code: Code, M: Pointer, A: Pointer, columns: int, out: Pointer) -> None:
    """out = Phi A, where Phi is the square part of M."""
    for i in range(code.n):
        for c in range(columns):
            total = 0.0
            for j in range(code.n):
                total += M[i * code.width + j] * A[j * columns + c]
            out[i * columns + c] = total


@part
def carry_covariance(code: Code, M: Pointer, h: float, b: Parts) -> None:
    """P = Phi P Phi' + the noise's integral, with Phi taken as linear over the step.

    That integral is h (Phi + I/2) q (Phi + I/2)' / 3 + h q / 4, which is positive.
    """
    n, width = code.n, code.width
    for i in range(n):
        b.P[i * n + i] += h / 3 * b.q[i]
    multiply(code, M, b.P, n, b.product)
    for i in range(n):
        for j in range(i + 1):
            total = h / 6 * (M[i * width + j] * b.q[j] + M[j * width + i] * b.q[i])
            for c in range(n):
                total += b.product[i * n + c] * M[j * width + c]
            b.P[i * n + j] = b.P[j * n + i] = total
        b.P[i * n + i] += h / 3 * b.q[i]


@part
def carry_sensitivity(code: Code, M: Pointer, h: float, b: Parts) -> None:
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
def update(code: Code, x: Pointer, b: Parts, seen: Channels, out: Innovations, k: int) -> None:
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
