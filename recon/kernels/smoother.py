"""The backward pass, in Bryson and Frazier's form: it inverts nothing, so P may be singular."""

from ..cache import inline, kernel
from ..checks import Array
from .filter import Innovations, Record


@inline
def _pull_back(A: Array, adjoint: Array, product: Array) -> None:
    """adjoint = A' adjoint"""
    n, columns = adjoint.shape
    for i in range(n):
        for c in range(columns):
            total = 0.0
            for j in range(n):
                total += A[j, i] * adjoint[j, c]
            product[i, c] = total
    for i in range(n):
        for c in range(columns):
            adjoint[i, c] = product[i, c]


@inline
def _step_back(A: Array, r: Array, N: Array, product: Array) -> None:
    """r = A' r, and N = A' N A"""
    _pull_back(A, r, product)
    for _ in range(2 if len(N) else 0):
        _pull_back(A, N, product)
        for i in range(len(N)):
            for j in range(i):
                N[i, j], N[j, i] = N[j, i], N[i, j]


@kernel
def smooth(
    record: Record,
    first: Array,
    seen: Innovations,
    r: Array,
    N: Array,
    A: Array,
    product: Array,
    variance: Array,
) -> None:
    """Turn the record's x and S into their smoothed values, and fill in the states' variance.

    Column 0 of `r` is the adjoint of the state, the others that of S. It and N start at zero;
    N is empty if no variance is wanted.
    """
    n, columns = len(r), seen.jacobian.shape[1]
    for k in range(len(record.x) - 1, -1, -1):
        P = record.P[k]
        for i in range(n):
            left = P[i, i]
            for j in range(n):
                record.x[k, i] += P[i, j] * r[j, 0]
                for c in range(columns):
                    record.S[k, i, c] -= P[i, j] * r[j, 1 + c]
                for c in range(len(N)):
                    left -= P[i, j] * N[j, c] * P[c, i]
            variance[k, i] = max(left, 0.0)
        for at in range(first[k + 1] - 1, first[k] - 1, -1):
            h = record.h[at]
            for i in range(n):
                for j in range(n):
                    A[i, j] = (i == j) - record.gain[at, i] * h[j]
            _step_back(A, r, N, product)
            for i in range(n):
                weight = h[i] / seen.variance[at]
                r[i, 0] += weight * seen.v[at]
                for c in range(columns):
                    r[i, 1 + c] += weight * seen.jacobian[at, c]
                for j in range(len(N)):
                    N[i, j] += weight * h[j]
        _step_back(record.transition[k], r, N, product)
