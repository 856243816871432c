"""A network's equations at every time, and the elimination of whole paths from a least squares.

The residual of a row over an interval is x(t + h) - x(t) - the integral of its equation. Its
derivatives follow the trapezoidal rule, so the normal matrix of the paths is block tridiagonal.
"""

import math
from typing import NamedTuple

from ..util.checks import Array
from .cache import inline, kernel
from .interface import call


class Table(NamedTuple):
    """Calls of a node's Jacobian (source -1) or a link's, and what becomes of their entries."""

    target: Array
    source: Array
    first: Array  # call c has the entries first[c]:first[c + 1]
    place: Array  # in the called function's output
    slot: Array  # in a row of the result
    factor: Array


class Entries(NamedTuple):
    """A sparse Jacobian. Row r has first[r]:first[r + 1], which are slots in evaluate's result."""

    first: Array
    column: Array  # by slot
    own: Array  # by slot: 1 where the column is the row's own state


@kernel
def evaluate(
    jacobian: int,
    link_jacobian: int,
    table: Table,
    times: Array,
    inputs: Array,
    x: Array,
    p: Array,
    scratch: Array,
    out: Array,
) -> None:
    for k in range(len(times)):
        for c in range(len(table.target)):
            i, j = table.target[c], table.source[c]
            if j < 0:
                call(jacobian, (times[k], x[k, i], p[i], inputs[k, i], scratch))
            else:
                call(link_jacobian, (times[k], x[k, i], p[i], inputs[k, i], x[k, j], p[j], scratch))
            for e in range(table.first[c], table.first[c + 1]):
                out[k, table.slot[e]] += table.factor[e] * scratch[table.place[e]]


@inline
def _subtract(out: Array, weight: float, row: Array) -> None:
    for c in range(len(out)):
        out[c] -= weight * row[c]


@inline
def _add_end(
    J: Array,
    states: Entries,
    unknowns: Entries,
    k: int,
    end: int,
    h: float,
    r: Array,
    w: Array,
    B: Array,
) -> None:
    """Add interval k's part to the block row B of the time k + end."""
    m, last = len(B), B.shape[1] - 1
    for row in range(len(r)):
        for e in range(states.first[row], states.first[row + 1]):
            i = states.column[e]
            slope = w[row] * ((2 * end - 1) * states.own[e] - h / 2 * J[k + end, e])
            for f in range(states.first[row], states.first[row + 1]):
                j = states.column[f]
                B[i, j] += slope * ((2 * end - 1) * states.own[f] - h / 2 * J[k + end, f])
                if not end:
                    B[i, m + j] += slope * (states.own[f] - h / 2 * J[k + 1, f])
            if last > 2 * m:
                for f in range(unknowns.first[row], unknowns.first[row + 1]):
                    B[i, 2 * m + unknowns.column[f]] -= slope * h / 2 * (J[k, f] + J[k + 1, f])
            B[i, last] += slope * r[row]


@kernel
def eliminate(
    J: Array,
    states: Entries,
    unknowns: Entries,
    h: Array,
    residual: Array,
    weight: Array,
    anchor: Array,
    offset: Array,
    first: int,
    B: Array,
    factor: Array,
    out: Array,
) -> None:
    """Block Cholesky from the time `first` on, for as many times as `out` has.

    B carries the next block row: [own time, next time, unknowns, residual]. `factor` gets the
    first two parts of the triangular factor, and `out` the others. A state also has the cost
    anchor * offset^2.
    """
    m, width = B.shape
    for k in range(first, first + len(out)):
        U, W = factor[k], out[k - first]
        if k < len(h):
            _add_end(J, states, unknowns, k, 0, h[k], residual[k], weight[k], B)
        for i in range(m):
            B[i, i] += anchor[k, i]
            B[i, width - 1] += anchor[k, i] * offset[k, i]
        for i in range(m):
            row = B[i]
            inverse = 1 / math.sqrt(max(row[i], 1e-300))
            for c in range(width):
                row[c] *= inverse
            for j in range(i + 1, m):
                if row[j] != 0:
                    _subtract(B[j], row[j], row)
            for c in range(2 * m):
                U[i, c] = row[c]
            for c in range(width - 2 * m):
                W[i, c] = row[2 * m + c]
        for j in range(m):
            row = B[j]
            for c in range(width):
                row[c] = 0
            for i in range(m):
                if U[i, m + j] != 0:
                    _subtract(row[:m], U[i, m + j], U[i, m:])
                    _subtract(row[2 * m :], U[i, m + j], W[i])
        if k < len(h):
            _add_end(J, states, unknowns, k, 1, h[k], residual[k], weight[k], B)


@kernel
def substitute(factor: Array, x: Array) -> None:
    """Solve factor x = x in place, over (time, state, column)."""
    m = x.shape[1]
    for k in range(len(x) - 1, -1, -1):
        for i in range(m - 1, -1, -1):
            for j in range(i + 1, 2 * m if k + 1 < len(x) else m):
                _subtract(x[k, i], factor[k, i, j], x[k + j // m, j % m])
            for c in range(x.shape[2]):
                x[k, i, c] /= factor[k, i, i]
