"""The filter's covariance P and sensitivity S, carried over a step and updated by a sample.

The columns of S are the initial state, the parameters, the links and their sources' parameters.
They are derivatives at fixed gains, so the innovations and their Jacobian give a Gauss-Newton step
in which the states are profiled out. Its rows are padded for `lanes`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..util.checks import Array
from .cache import inline, part, routine
from .interface import Pointer, at
from .lanes import WIDTH, add, load, past, single, store, zero
from .samples import LEAST_MEAN, Samples

TAIL = 20.0  # standard deviations, within which a normal tail can be computed


class Belief(NamedTuple):
    n: int  # states
    own: int  # states and parameters
    width: int  # own, padded
    columns: int  # of S, padded; zero if no Jacobian is wanted
    uncertain: bool  # whether P can be other than zero
    q: Array  # the variance that each state gains per unit time
    r: Array  # that of each channel's samples
    P: Array
    S: Array
    rows: Array  # by channel: its value and gradient
    prior: Array  # the state at which `rows` was linearised
    gain: Array
    forcing: Array  # the links' derivatives, shaped like S
    product: Array  # scratch, shaped like P
    wide: Array  # scratch: a row of lanes for each state


class Innovations(NamedTuple):
    """By sample."""

    v: Array
    variance: Array
    jacobian: Array  # of the forecast, for one window of times


class Dispersion(NamedTuple):
    """For noise that is not plain; `problem/families.py` gives the meaning of the traits."""

    sigma: int  # the address of the formulas' rows; zero for plain noise
    covariates: Array  # (time, column)
    traits: Array  # by channel: relative, shot, freedom
    rows: Array  # by channel: sigma and its gradient
    miss: Array  # the sample less its forecast; this and the next three are filled by sample
    level: Array
    spread: Array  # the forecast's own variance
    jacobian: Array  # of sigma's logarithm


@part
def _add_product(b: Belief, Phi: Pointer, A: Pointer, stride: int, out: Pointer, gap: int) -> None:
    """out += Phi A, in one lane's columns. Four rows go together, so that no sum waits."""
    n, width = b.n, b.width
    for i in range(0, n - 3, 4):
        row, to = at(Phi, i * width), at(out, i * gap)
        w, x, y, z = load(to, 0), load(to, gap), load(to, 2 * gap), load(to, 3 * gap)
        for j in range(n):
            lanes = load(A, j * stride)
            w, x = add(w, row[j], lanes), add(x, row[width + j], lanes)
            y, z = add(y, row[2 * width + j], lanes), add(z, row[3 * width + j], lanes)
        store(to, 0, w)
        store(to, gap, x)
        store(to, 2 * gap, y)
        store(to, 3 * gap, z)
    for i in range(n & -4, n):
        total = load(out, i * gap)
        for j in range(n):
            total = add(total, Phi[i * width + j], load(A, j * stride))
        store(out, i * gap, total)


@routine
def _multiply_in_lanes(b: Belief, Phi: Pointer, A: Pointer, out: Pointer) -> None:
    for chunk in range(0, b.n, WIDTH):
        c = min(chunk, b.n - WIDTH)  # these rows have no padding, so the last lanes overlap
        for i in range(b.n):
            store(out, i * b.n + c, zero())
        _add_product(b, Phi, at(A, c), b.n, at(out, c), b.n)


@inline
def multiply(b: Belief, Phi: Pointer, A: Pointer, out: Pointer) -> None:
    """out = Phi A, where A and out are shaped like P."""
    n = b.n
    if n >= WIDTH:
        _multiply_in_lanes(b, Phi, A, out)
        return
    for i in range(n):
        for c in range(n):
            total = 0.0
            for j in range(n):
                total += Phi[i * b.width + j] * A[j * n + c]
            out[i * n + c] = total


@inline
def carry_covariance(b: Belief, Phi: Pointer, h: float) -> None:
    """P = Phi P Phi' + the noise's integral, with Phi taken as linear over the step.

    That integral is h (Phi + I/2) q (Phi + I/2)' / 3 + h q / 4, which is positive.
    """
    n, width, P, q, half = b.n, b.width, b.P, b.q, b.product
    for i in range(n):
        P[i * n + i] += h / 3 * q[i]
    multiply(b, Phi, P, half)
    if n >= WIDTH:
        for i in range(n):
            for j in range(i):
                half[i * n + j], half[j * n + i] = half[j * n + i], half[i * n + j]
        _multiply_in_lanes(b, Phi, half, P)
    for i in range(n):
        for j in range(i + 1):
            total = h / 6 * (Phi[i * width + j] * q[j] + Phi[j * width + i] * q[i])
            if n >= WIDTH:
                total += P[i * n + j]
            else:
                for c in range(n):
                    total += half[i * n + c] * Phi[j * width + c]
            P[i * n + j] = P[j * n + i] = total
        P[i * n + i] += h / 3 * q[i]


@inline
def carry_sensitivity(b: Belief, M: Pointer, h: float) -> None:
    """S = Phi S + dx/dp; the links' `forcing` at mid-step acts half before Phi and half after."""
    n, width, columns = b.n, b.width, b.columns
    for c in range(0, columns, WIDTH):
        for i in range(n):
            place = i * columns + c
            store(b.wide, i * WIDTH, add(load(b.S, place), h / 2, load(b.forcing, place)))
        for i in range(n):  # M holds Phi and then dx/dp
            total = past(load(M, i * width + c), n - c) if c < width else zero()
            store(b.S, i * columns + c, add(total, h / 2, load(b.forcing, i * columns + c)))
        _add_product(b, M, b.wide, WIDTH, at(b.S, c), columns)


@part
def carry_implicitly(b: Belief, half: Pointer, h: float) -> None:
    """Add the noise and the links' forcing of a step that is long against the fastest rates.

    They act at mid-step, through the propagator over its second `half`.
    """
    n = b.n
    for i in range(n):
        for j in range(n):
            for c in range(n if b.uncertain else 0):
                b.P[i * n + j] += h * half[i * n + c] * b.q[c] * half[j * n + c]
            for c in range(b.columns):
                b.S[i * b.columns + c] += h * half[i * n + j] * b.forcing[j * b.columns + c]


@inline
def _gradient(b: Belief, row: Pointer, direct: bool, c: int) -> Any:
    """In the columns from c on, of a function with this `row`; if `direct`, it holds parameters."""
    lanes = zero()
    for i in range(b.n):
        lanes = add(lanes, row[i], load(b.S, i * b.columns + c))
    if direct:
        for j in range(b.n, b.own):
            lanes = add(lanes, row[j], single(1.0, j - c))
    return lanes


@inline
def _student_precision(df: float, v: float, spread: float, level: float) -> float:
    """The `precision` of `other_families.Student`."""
    scale = df * level + (df - 2) * spread
    variance = scale / (df - 2)
    weight = min(df * level / scale, 1.0) ** (df / 2)
    peak = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) * math.sqrt(2 / (df - 2))
    heavy = weight * peak * (1 + v * v / scale) ** (-(df + 1) / 2)
    share = heavy / (heavy + (1 - weight) * math.exp(-v * v / variance / 2) + 1e-300)
    return share * (df + 1) / (scale + v * v) + (1 - share) / variance


@part
def _weighed(
    b: Belief, d: Dispersion, channel: int, k: int, y: float, v: float, spread: float
) -> float:
    """The variance with which a normal sample would move the state as this one should."""
    row, traits = at(d.rows, channel * (1 + b.own) + 1), at(d.traits, 3 * channel)
    for c in range(0, b.columns, WIDTH):
        store(d.jacobian, k * b.columns + c, add(zero(), 1 / row[-1], _gradient(b, row, True, c)))
    d.level[k], d.spread[k] = b.r[channel] * row[-1] ** 2 if row[-1] > 0 else math.nan, spread
    mean = max(y - v, LEAST_MEAN * (y + traits[1]))
    r = d.level[k] * (mean * mean if traits[0] else 1.0) + traits[1] * mean
    if traits[2]:  # an outlier counts for less
        r = max(r, 1 / _student_precision(traits[2], v, spread, r) - spread)
    return r


@part
def _uncensored(side: int, v: float, spread: float, r: float) -> tuple[float, float]:
    """The v and r of a sample that gives the state the mean and variance that this one does."""
    deviation = math.sqrt(spread + r)
    a = min(-side * v / deviation, TAIL)
    if a < -TAIL:  # then the sample lay all but at its limit
        return v, r
    hazard = math.sqrt(2 / math.pi) * math.exp(-a * a / 2) / math.erfc(-a / math.sqrt(2))
    return side * deviation / (hazard + a), (spread + r) / (hazard * (hazard + a)) - spread


@inline
def update(
    b: Belief, x: Pointer, seen: Samples, d: Dispersion, plain: bool, out: Innovations, k: int,
    m: int,
) -> None:  # fmt: skip
    """Learn from sample k, which is sample m of its window."""
    n, P, S, gain, columns = b.n, b.P, b.S, b.gain, b.columns
    channel = seen.channel[k]
    row, r = at(b.rows, channel * (1 + b.own) + 1), b.r[channel]
    v, spread = seen.value[k] - row[-1], 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += P[j * n + i] * row[j]
        gain[i] = total
        spread += row[i] * total
        v -= row[i] * (x[i] - b.prior[i])
    if seen.is_angle[channel]:
        v -= 2 * math.pi * np.rint(v / (2 * math.pi))
    if not plain:
        d.miss[k] = v
        r = _weighed(b, d, channel, k, seen.value[k], v, spread)
        if seen.side[k]:
            v, r = _uncensored(seen.side[k], v, spread, r)
    elif seen.side[k] * v < 0:  # on the way to a start, any forecast past the limit will do
        v = 0.0
    variance = spread + r
    weight = 0.0 if seen.held_out[k] else 1 / variance
    for i in range(n):
        x[i] += weight * v * gain[i]
        # Joseph's form, which survives measurements far sharper than the forecast.
        excess = weight * gain[i] * r
        for j in range(n):
            P[i * n + j] -= weight * gain[i] * gain[j]
            excess -= P[i * n + j] * row[j]
        for j in range(n):
            P[i * n + j] += weight * excess * gain[j]
    for c in range(0, columns, WIDTH):
        lanes = _gradient(b, row, channel >= n, c)
        for i in range(n):
            store(S, i * columns + c, add(load(S, i * columns + c), -weight * gain[i], lanes))
        store(out.jacobian, m * columns + c, lanes)
    out.v[k], out.variance[k] = v, variance
