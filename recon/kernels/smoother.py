"""The backward pass, in Bryson and Frazier's form: it inverts nothing, so P may be singular."""

from functools import cache
from typing import Any

from ..util.checks import Array
from .belief import Innovations
from .cache import inline, kernel
from .filter import Record
from .interface import Pointer, at, bare
from .lanes import WIDTH, add, load, store, zero
from .sources import HINDSIGHT


@inline
def _add_product(
    n: int, A: Pointer, down: int, across: int, sign: float, B: Pointer, width: int, out: Pointer
) -> None:
    """out += sign A B, for padded rows. A's entries lie `down` and `across` apart."""
    for c in range(0, width, WIDTH):
        for i in range(n):
            total = load(out, i * width + c)
            for j in range(n):
                total = add(total, sign * A[i * down + j * across], load(B, j * width + c))
            store(out, i * width + c, total)


@cache
def compiled(states: int = 0) -> Any:
    """The smoother. Given a small number of states, it is compiled for that alone."""
    if states >= WIDTH:
        return compiled(0)

    def smooth(
        arrays: tuple[Record, Innovations, Array, Array, Array, Array], begin: int, end: int,
        columns: int,
    ) -> None:  # fmt: skip
        """Turn the record's x and S into their smoothed values, and fill in the states' variance.

        The record is of the times from `begin` to `end`. The last two arrays carry the adjoints
        between windows: 2n (n + 1), and 2n rows of `columns`. Without any, only x is smoothed.
        """
        record, seen, first, variance, r, R = bare(arrays)  # r and R are the adjoints of x and S
        n = states or arrays[0].x.shape[1]
        spare, N, product = at(r, n), at(r, 2 * n), at(r, n * (n + 2))
        telling = len(arrays[0].news) > 0
        for k in range(end - begin - 1, -1, -1):
            P, Phi = at(record.P, k * n * n), at(record.transition, k * n * n)
            for i in range(n):
                hindsight = 0.0
                for j in range(n):
                    hindsight += P[i * n + j] * r[j]
                record.x[k * n + i] += hindsight
                if telling:
                    record.news[(3 * (begin + k) + HINDSIGHT) * n + i] = hindsight
            if columns:
                _add_product(n, P, n, 1, -1.0, R, columns, at(record.S, k * n * columns))
                for i in range(n):
                    left = P[i * n + i]
                    for j in range(n):
                        for c in range(n):
                            left -= P[i * n + j] * N[j * n + c] * P[c * n + i]
                    variance[k * n + i] = max(left, 0.0)
            for sample in range(first[begin + k + 1] - 1, first[begin + k] - 1, -1):
                m, weight = sample - first[begin], 1 / seen.variance[sample]
                h, gain = at(record.h, m * n), at(record.gain, m * n)
                pull = weight * seen.v[sample]
                for i in range(n):
                    pull -= gain[i] * r[i]
                for i in range(n):
                    r[i] += h[i] * pull
                if columns:
                    _absorb(
                        n, h, gain, weight, at(seen.jacobian, m * columns), columns, R, N, spare
                    )
            for i in range(n):
                spare[i] = 0
                for j in range(n):
                    spare[i] += Phi[j * n + i] * r[j]
            for i in range(n):
                r[i] = spare[i]
            if columns:
                _pull_back(n, Phi, columns, R, N, product)

    return kernel(smooth, str(states))


@inline
def _absorb(
    n: int, h: Pointer, gain: Pointer, weight: float, jacobian: Pointer, columns: int, R: Pointer,
    N: Pointer, u: Pointer,
) -> None:  # fmt: skip
    """Take R and N back over one sample, where the error was multiplied by I - gain h'."""
    for c in range(0, columns, WIDTH):
        total = add(zero(), weight, load(jacobian, c))
        for i in range(n):
            total = add(total, -gain[i], load(R, i * columns + c))
        for i in range(n):
            store(R, i * columns + c, add(load(R, i * columns + c), h[i], total))
    square = weight
    for i in range(n):
        u[i] = 0
        for j in range(n):
            u[i] += N[i * n + j] * gain[j]
        square += gain[i] * u[i]
    for i in range(n):
        for j in range(n):
            N[i * n + j] += square * h[i] * h[j] - h[i] * u[j] - u[i] * h[j]


@inline
def _pull_back(n: int, Phi: Pointer, columns: int, R: Pointer, N: Pointer, NPhi: Pointer) -> None:
    """R = Phi' R, and N = Phi' N Phi"""
    before = at(R, n * columns)
    for c in range(0, n * columns, WIDTH):
        store(before, c, load(R, c))
        store(R, c, zero())
    _add_product(n, Phi, 1, n, 1.0, before, columns, R)
    for i in range(n):
        for j in range(n):
            total = 0.0
            for c in range(n):
                total += N[i * n + c] * Phi[c * n + j]
            NPhi[i * n + j] = total
    for i in range(n):
        for j in range(i + 1):
            total = 0.0
            for c in range(n):
                total += Phi[c * n + i] * NPhi[c * n + j]
            N[i * n + j] = N[j * n + i] = total
