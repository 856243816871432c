"""One try at an implicit step for stiff equations: Hairer and Wanner's RODAS, of order 4(3).

It is L-stable and needs no iteration. The sensitivities M are the derivative of the step itself, so
they are solved with the states' factorisation.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import types

from .cache import callback, inline, part
from .integrator import ERROR, NEXT_SLOPE, RATE, SLOPE, TRIAL, Solver
from .interface import Pointer, at, call, copy
from .lanes import WIDTH, padded

# Stage i solves (1 / (GAMMA h) - J) k = f(t + TIMES h, y + sum A k) + sum C k / h + DRIFT h df/dt.
# The last stage's y plus its k is the new state, and that k is the error.
GAMMA = 0.25
TIMES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
DRIFT = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
A, C = np.zeros((2, 6, 5))
A[1, :1] = 1.544
A[2, :2] = 0.9466785280815826, 0.2557011698983284
A[3, :3] = 3.314825187068521, 2.896124015972201, 0.9986419139977817
A[4:, :4] = 1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950
A[5, 4] = 1
C[1, :1] = -5.6688
C[2, :2] = -2.430093356833875, -0.2063599157091915
C[3, :3] = -0.1073529058151375, -9.594562251023355, -20.47028614809616
C[4, :4] = 7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160
C[5] = (
    8.083246795921522,
    -7.981132988064893,
    -31.52159432874371,
    16.31930543123136,
    -6.058818238834054,
)

# The workspace begins with these numbers, after RATE. Then come the propagator over half a step,
# the factors and their pivots, and vectors [x, M] in the layout of the generated `slope`.
SLOPE_AT, STATES, COLUMNS, HEAD = range(RATE + 1, RATE + 5)
_VECTORS = 11


def equipped(solver: Solver, slope: int, n: int, width: int) -> Solver:
    """The solver, able to take implicit steps. `width` is that of M's rows, or zero for none."""
    work = np.zeros(HEAD + n * (2 * n + 1) + _VECTORS * (padded(n) + n * width))
    work[SLOPE_AT], work[STATES], work[COLUMNS] = slope, n, width
    return solver._replace(implicit=_compiled(width > 0).address, work=work)


@part
def _factorise(n: int, LU: Pointer, pivots: Pointer) -> None:
    for c in range(n):
        best = c
        for i in range(c + 1, n):
            best = i if abs(LU[i * n + c]) > abs(LU[best * n + c]) else best
        pivots[c] = best
        for j in range(c, n):
            LU[c * n + j], LU[best * n + j] = LU[best * n + j], LU[c * n + j]
        LU[c * n + c] = 1 / LU[c * n + c]
        for i in range(c + 1, n):
            LU[i * n + c] *= LU[c * n + c]
            if LU[i * n + c] != 0:
                for j in range(c + 1, n):
                    LU[i * n + j] -= LU[i * n + c] * LU[c * n + j]


@part
def _solve(n: int, LU: Pointer, pivots: Pointer, B: Pointer, width: int) -> None:
    """In place, for n rows of B."""
    for c in range(n):
        row, other = at(B, c * width), at(B, int(pivots[c]) * width)
        for j in range(width):
            row[j], other[j] = other[j], row[j]
        for i in range(c + 1, n):
            _add(at(B, i * width), -LU[i * n + c], row, width)
    for c in range(n - 1, -1, -1):
        row = at(B, c * width)
        for j in range(width):
            row[j] *= LU[c * n + c]
        for i in range(c):
            _add(at(B, i * width), -LU[i * n + c], row, width)


@part
def _add(out: Pointer, weight: float, row: Pointer, count: int) -> None:
    if weight != 0:
        for j in range(count):
            out[j] += weight * row[j]


@inline
def _attempt(system: Any, start: float, h: float, rows: Pointer, work: Pointer) -> None:
    slope, n, width = int(work[SLOPE_AT]), int(work[STATES]), int(work[COLUMNS])
    inner, outer = (n + WIDTH - 1) & -WIDTH, (2 * n + WIDTH - 1) & -WIDTH
    length, half, LU = inner + n * width, at(work, HEAD), at(work, HEAD + n * n)
    pivots, y = at(LU, n * n), at(LU, n * n + n)
    f, rate, stage, moved = at(y, length), at(y, 2 * length), at(y, 3 * length), at(y, 4 * length)
    copy(rows, n, y)
    for i in range(n * width):
        y[inner + i] = 1.0 if i % (width + 1) == 0 and i // (width + 1) < n else 0.0
    call(slope, (system, start, y, f))
    later = start + 1e-7 * (h + start)
    call(slope, (system, later, y, rate))
    for c in range(length):
        rate[c] = (rate[c] - f[c]) / (later - start)
    for j in range(n):
        if width:  # at M = I, the slope of M begins with the Jacobian
            for i in range(n):
                LU[i * n + j] = -f[inner + i * width + j]
        else:
            y[j] += 1e-8 * (abs(y[j]) + h * abs(f[j])) + 1e-100
            call(slope, (system, start, y, moved))
            for i in range(n):
                LU[i * n + j] = (f[i] - moved[i]) / (y[j] - rows[j])
            y[j] = rows[j]
    fastest = 0.0
    for i in range(n):
        for j in range(i + 1):
            fastest = max(fastest, abs(LU[i * n + j] * LU[j * n + i]))
        LU[i * n + i] += 1 / (GAMMA * h)
    work[RATE] = np.sqrt(fastest)
    _factorise(n, LU, pivots)
    size = outer + n * width if width else inner
    for i in range(6):
        k = at(y, (5 + i) * length)
        copy(y, length, stage)
        for j in range(i):
            _add(stage, A[i, j], at(y, (5 + j) * length), length)
        call(slope, (system, start + TIMES[i] * h, stage, k))
        copy(k, n, at(rows, NEXT_SLOPE * size))  # the last stage lies at the step's end
        _add(k, DRIFT[i] * h, rate, length)
        for j in range(i):
            _add(k, C[i, j] / h, at(y, (5 + j) * length), length)
        _solve(n, LU, pivots, k, 1)
        if width:  # the Jacobian itself depends on the state, and so changes along k
            share = 1e-100
            for j in range(n):
                share = max(share, abs(k[j]) / (abs(k[j]) + abs(y[j]) + 1e-300))
            _add(y, 1e-5 / share, k, n)
            call(slope, (system, start, y, moved))
            copy(rows, n, y)
            for c in range(inner, length):
                k[c] += (moved[c] - f[c]) * (share / 1e-5)
            _solve(n, LU, pivots, at(k, inner), width)
    _add(stage, 1.0, k, length)
    copy(stage, n, at(rows, TRIAL * size))
    copy(k, n, at(rows, ERROR * size))
    if not width:
        call(slope, (system, start + h, stage, at(rows, NEXT_SLOPE * size)))
        return
    copy(f, n, at(rows, SLOPE * size))
    copy(at(stage, inner), n * width, at(rows, TRIAL * size + outer))
    for i in range(n):  # each step starts M in a fast transient, which need not be resolved
        rows[TRIAL * size + n + i] = rows[ERROR * size + n + i] = 0.0
    for i in range(n * n):
        half[i] = 1 / (GAMMA * h) ** 2 if i % (n + 1) == 0 else 0.0
    for _ in range(2):
        _solve(n, LU, pivots, half, n)


def _of_filter(
    times: Any, inputs: Any, u: Any, p: Any, paths: Any, pj: Any, weight: Any, count: int, k: int,
    start: float, h: float, rows: Any, work: Any,
) -> None:  # fmt: skip
    _attempt((times, inputs, u, p, paths, pj, weight, count, k), start, h, rows, work)


def _of_free_run(
    times: Any, inputs: Any, u: Any, nodes: int, size: int, numbers: Any, first_link: Any,
    source: Any, weight: Any, force: Any, k: int, start: float, h: float, rows: Any, work: Any,
) -> None:  # fmt: skip
    system = times, inputs, u, nodes, size, numbers, first_link, source, weight, force, k
    _attempt(system, start, h, rows, work)


@cache
def _compiled(sensitivities: bool) -> Any:
    """The filter's `attempt` or a free run's. It is compiled once equations first prove stiff."""
    function: Callable[..., None] = _of_filter if sensitivities else _of_free_run
    kinds = {Any: types.CPointer(types.float64), int: types.int64, float: types.float64}
    arguments = list(function.__annotations__.values())[:-1]
    return callback(function, [kinds[kind] for kind in arguments])
