"""A step of RODAS whose cost grows with the non-zeros of the Jacobian, and its derivative.

The filter's step carries a dense propagator. A trajectory needs only S, its derivative in the
parameters. The factors keep a fixed pattern, without pivoting: a poor pivot shows as a large error,
and a shorter step mends it.
"""

import math
from typing import NamedTuple

from ..util.checks import Array
from .cache import inline, part, routine
from .interface import Pointer, at, call, copy
from .lanes import WIDTH, add, load, store, zero
from .rosenbrock import DRIFT, GAMMA, TIMES, A, C

STAGES = len(TIMES)
NUDGE = 1e-6  # the share by which a state moves, to difference the Jacobian


class Equations(NamedTuple):
    """Functions of (t, x, p, u, out), and the patterns of their Jacobian and of its factors."""

    slope: int
    entries: int  # the non-zeros of the Jacobian: by row, those in x and then those in p
    n: int
    timed: bool
    first: Array  # by row, its first entry; and last their count
    middle: Array  # its first entry in p
    column: Array  # a state, or a column of S
    order: Array  # in which the rows are eliminated
    start: Array  # the rest are of the factors, by place in that order
    diagonal: Array
    place: Array


class Stretch(NamedTuple):
    """Between two times. The clock is linear in the time elapsed, and the inputs at most cubic."""

    time: float
    pace: float  # of the clock: 0 while a steady state is sought
    p: Array
    inputs: Array
    rates: Array  # (input, power from 1 to 3)
    size: int  # the count of the inputs


class Work(NamedTuple):
    width: int  # of S, padded; zero without sensitivities
    x: Array
    S: Array
    u: Array
    f: Array  # this and the next three are by state
    drift: Array
    row: Array
    trial: Array
    y: Array  # this and the next two are by stage
    k: Array
    K: Array
    staged: Array  # like S
    J: Array  # this and the next two are by entry
    staged_J: Array
    bent: Array
    LU: Array


@part
def evaluate(function: int, s: Stretch, w: Work, elapsed: float, x: Pointer, out: Pointer) -> None:
    for b in range(s.size):
        c = at(s.rates, 3 * b)
        w.u[b] = s.inputs[b] + elapsed * (c[0] + elapsed * (c[1] + elapsed * c[2]))
    call(function, (s.time + s.pace * elapsed, x, s.p, w.u, out))


@part
def _jacobian(e: Equations, s: Stretch, w: Work, elapsed: float, x: Pointer, out: Pointer) -> None:
    evaluate(e.entries, s, w, elapsed, x, out)
    for j in range(e.first[e.n]):  # a root's slope at zero would stop a state that is well defined
        out[j] = out[j] if abs(out[j]) < math.inf else 0.0


@part
def linearise(e: Equations, s: Stretch, w: Work, elapsed: float, h: float) -> None:
    """The slope at x, and its derivatives."""
    evaluate(e.slope, s, w, elapsed, w.x, w.f)
    _jacobian(e, s, w, elapsed, w.x, w.J)
    for i in range(e.n):
        w.drift[i] = 0.0
    if e.timed and s.pace:
        later = 1e-8 * (abs(s.time) + elapsed + h)
        evaluate(e.slope, s, w, elapsed + later, w.x, w.drift)
        for i in range(e.n):
            w.drift[i] = (w.drift[i] - w.f[i]) / later


@inline
def _factorise(e: Equations, w: Work, h: float) -> None:
    row, LU = w.row, w.LU
    for a in range(e.n):
        i = e.order[a]
        for j in range(e.start[a], e.start[a + 1]):
            row[e.place[j]] = 0.0
        row[i] = 1 / (GAMMA * h)
        for j in range(e.first[i], e.middle[i]):
            row[e.column[j]] -= w.J[j]
        for j in range(e.start[a], e.diagonal[a]):
            b = e.order[e.n + e.place[j]]  # the second half of `order` is its inverse
            LU[j] = factor = row[e.place[j]] * LU[e.diagonal[b]]
            for c in range(e.diagonal[b] + 1, e.start[b + 1]):
                row[e.place[c]] -= factor * LU[c]
        LU[e.diagonal[a]] = 1 / row[i]
        for j in range(e.diagonal[a] + 1, e.start[a + 1]):
            LU[j] = row[e.place[j]]


@inline
def _solve(e: Equations, LU: Pointer, k: Pointer) -> None:
    for a in range(e.n):
        total = k[e.order[a]]
        for j in range(e.start[a], e.diagonal[a]):
            total -= LU[j] * k[e.place[j]]
        k[e.order[a]] = total
    for a in range(e.n - 1, -1, -1):
        total = k[e.order[a]]
        for j in range(e.diagonal[a] + 1, e.start[a + 1]):
            total -= LU[j] * k[e.place[j]]
        k[e.order[a]] = total * LU[e.diagonal[a]]


@inline
def _solve_lanes(e: Equations, LU: Pointer, K: Pointer, width: int) -> None:
    for a in range(e.n):
        total = load(K, e.order[a] * width)
        for j in range(e.start[a], e.diagonal[a]):
            total = add(total, -LU[j], load(K, e.place[j] * width))
        store(K, e.order[a] * width, total)
    for a in range(e.n - 1, -1, -1):
        total = load(K, e.order[a] * width)
        for j in range(e.diagonal[a] + 1, e.start[a + 1]):
            total = add(total, -LU[j], load(K, e.place[j] * width))
        store(K, e.order[a] * width, add(zero(), LU[e.diagonal[a]], total))


@routine
def attempt(e: Equations, s: Stretch, w: Work, elapsed: float, h: float) -> None:
    """After `linearise`: fill `trial`. The last stage's k is its error."""
    n = e.n
    _factorise(e, w, h)
    for stage in range(STAGES):
        y, k = at(w.y, stage * n), at(w.k, stage * n)
        for i in range(n):
            moved, carried = w.x[i], 0.0
            for j in range(stage):
                moved += A[stage, j] * w.k[j * n + i]
                carried += C[stage, j] * w.k[j * n + i]
            y[i], w.row[i] = moved, carried / h + DRIFT[stage] * h * w.drift[i]
        if stage:
            evaluate(e.slope, s, w, elapsed + TIMES[stage] * h, y, k)
        else:
            copy(w.f, n, k)
        for i in range(n):
            k[i] += w.row[i]
        _solve(e, w.LU, k)
    for i in range(n):
        w.trial[i] = w.y[(STAGES - 1) * n + i] + w.k[(STAGES - 1) * n + i]


@inline
def _bend(e: Equations, s: Stretch, w: Work, elapsed: float, h: float, stage: int) -> None:
    """The change in the Jacobian along a stage: the step depends on it, and so does S."""
    k, later = at(w.k, stage * e.n), DRIFT[stage] * h
    share = 1e-100 + e.timed * s.pace * abs(later) / (elapsed + h)
    for i in range(e.n):
        share = max(share, abs(k[i]) / (abs(k[i]) + abs(w.x[i]) + 1e-300))
    for i in range(e.n):
        w.row[i] = w.x[i] + NUDGE / share * k[i]
    _jacobian(e, s, w, elapsed + e.timed * NUDGE / share * later, w.row, w.bent)
    for j in range(e.first[e.n]):
        w.bent[j] = (w.bent[j] - w.J[j]) * (share / NUDGE)


@routine
def differentiate(e: Equations, s: Stretch, w: Work, elapsed: float, h: float) -> None:
    """Carry S over the step that was last attempted."""
    width, size = w.width, e.n * w.width
    for stage in range(STAGES):
        K, J = at(w.K, stage * size), w.staged_J if stage else w.J
        if stage:
            _jacobian(e, s, w, elapsed + TIMES[stage] * h, at(w.y, stage * e.n), J)
        _bend(e, s, w, elapsed, h, stage)
        for c in range(0, size, WIDTH):
            moved, carried = load(w.S, c), zero()
            for j in range(stage):
                moved = add(moved, A[stage, j], load(w.K, j * size + c))
                carried = add(carried, C[stage, j], load(w.K, j * size + c))
            store(w.staged, c, moved)
            store(K, c, add(zero(), 1 / h, carried))
        for i in range(e.n):
            for j in range(e.middle[i], e.first[i + 1]):
                K[i * width + e.column[j]] += J[j] + w.bent[j]
        for c in range(0, width, WIDTH):
            for i in range(e.n):
                total, bent = load(K, i * width + c), zero()
                for j in range(e.first[i], e.middle[i]):
                    total = add(total, J[j], load(w.staged, e.column[j] * width + c))
                    bent = add(bent, w.bent[j], load(w.S, e.column[j] * width + c))
                store(K, i * width + c, add(total, 1.0, bent))
            _solve_lanes(e, w.LU, at(K, c), width)
    for c in range(0, size, WIDTH):
        store(w.S, c, add(load(w.staged, c), 1.0, load(w.K, (STAGES - 1) * size + c)))
