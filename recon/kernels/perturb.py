"""Durbin and Koopman's simulation smoother, on the record of a filter's pass.

The filter's errors are simulated from its own gains. The smoother takes back what the samples would
have shown of them, and the rest is a draw of the path's error.
"""

import math

from ..util.checks import Array
from .cache import kernel
from .filter import Record

ROUNDING = 1e-12  # of a variance, in a difference of two covariances


@kernel
def perturb(
    record: Record, first: Array, v: Array, variance: Array, normals: Array, room: Array
) -> None:
    """Change the record's x and the innovations `v`, so that the smoother gives a draw.

    `normals` has one for each state at each time, and then for each sample. `room` is zeros over
    (2n + 2, n).
    """
    times, n = record.x.shape
    error, carried, root, half = room[0], room[1], room[2 : 2 + n], room[2 + n :]
    for k in range(times):
        Phi = record.transition[k]
        for i in range(n):
            carried[i] = 0.0
            for j in range(n if k else 0):
                carried[i] += Phi[i, j] * error[j]
                half[i, j] = 0.0
                for c in range(n):
                    half[i, j] += Phi[i, c] * record.P[k - 1, c, j]
        # The step's noise is what the forecast's covariance has beyond that carried over.
        for i in range(n):
            for j in range(i + 1):
                forecast = record.P[k, i, j]
                for m in range(first[k], first[k + 1]):
                    forecast += variance[m] * record.gain[m, i] * record.gain[m, j]
                left = forecast
                for c in range(n if k else 0):
                    left -= half[i, c] * Phi[j, c]
                for c in range(j):
                    left -= root[i, c] * root[j, c]
                if j < i:
                    root[i, j] = left / root[j, j] if root[j, j] else 0.0
                else:
                    root[i, i] = math.sqrt(left) if left > ROUNDING * abs(forecast) else 0.0
                carried[i] += root[i, j] * normals[k * n + j]
            error[i] = carried[i]
        for m in range(first[k], first[k + 1]):
            seen, noise = 0.0, 1.0
            for i in range(n):
                seen += record.h[m, i] * error[i]
                noise -= record.h[m, i] * record.gain[m, i]
            seen += math.sqrt(max(noise, 0.0) * variance[m]) * normals[times * n + m]
            v[m] -= seen
            for i in range(n):
                error[i] -= record.gain[m, i] * seen
        for i in range(n):
            record.x[k, i] += error[i]
