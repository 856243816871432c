"""The paper's flow written out for Lorenz, with one RK4 step a sample: the limit for recon's.

The 22 unknowns are y, z; q = (a, r, b, e_y, e_z); the gradient in q; dy/dq; and dz/dq.
"""

import numba
import numpy as np
from scipy.interpolate import CubicSpline

from ..problem import DT, GUESS, Answer, Problem, Solve

SIZE, Q, H, SY, SZ = 22, 2, 7, 12, 17
Array = np.ndarray


@numba.njit(inline="always", fastmath=True)
def _slope(u: Array, x: float, rate: float, alpha: float, gamma: float, out: Array) -> None:
    y, z, a, r, b, ey, ez = u[0], u[1], u[2], u[3], u[4], u[5], u[6]
    pull = -2 * (rate - a * (y - x))
    out[0] = r * x - y - x * z + ey
    out[1] = x * y - b * z + ez
    for c in range(5):
        gradient, sy, sz = u[H + c], u[SY + c], u[SZ + c]
        out[Q + c] = -gamma * gradient
        out[H + c] = pull * a * sy - alpha * gradient
        out[SY + c] = -(1 + alpha) * sy - x * sz
        out[SZ + c] = x * sy - (b + alpha) * sz
    out[H] += pull * (y - x)
    out[H + 3] += 2 * ey
    out[H + 4] += 2 * ez
    out[SY + 1] += x
    out[SY + 3] += 1
    out[SZ + 2] -= z
    out[SZ + 4] += 1


@numba.njit(fastmath=True, error_model="numpy")
def _flow(x: Array, rate: Array, alpha: float, gamma: float, passes: int, settle: int) -> Array:
    """The mean of a, r and b over the last tenth. They are held for `settle` steps at a seam."""
    u, trial, mean = np.zeros(SIZE), np.zeros(SIZE), np.zeros(3)
    k1, k2, k3, k4 = np.zeros(SIZE), np.zeros(SIZE), np.zeros(SIZE), np.zeros(SIZE)
    u[:Q], u[Q : Q + 3] = 1.0, GUESS
    steps = len(x) - 1
    tail = passes * steps // 10
    for turn in range(passes):
        for k in range(steps):
            g = 0.0 if turn and k < settle else gamma
            middle = (x[k] + x[k + 1]) / 2 + DT / 8 * (rate[k] - rate[k + 1])
            middle_rate = 1.5 / DT * (x[k + 1] - x[k]) - (rate[k] + rate[k + 1]) / 4
            _slope(u, x[k], rate[k], alpha, g, k1)
            for c in range(SIZE):
                trial[c] = u[c] + DT / 2 * k1[c]
            _slope(trial, middle, middle_rate, alpha, g, k2)
            for c in range(SIZE):
                trial[c] = u[c] + DT / 2 * k2[c]
            _slope(trial, middle, middle_rate, alpha, g, k3)
            for c in range(SIZE):
                trial[c] = u[c] + DT * k3[c]
            _slope(trial, x[k + 1], rate[k + 1], alpha, g, k4)
            for c in range(SIZE):
                u[c] += DT / 6 * (k1[c] + 2 * (k2[c] + k3[c]) + k4[c])
            if (passes - turn) * steps - k <= tail:
                for c in range(3):
                    mean[c] += u[Q + c]
    return mean / tail


def prepare(problem: Problem, alpha: float, gamma: float, passes: int) -> Solve:
    x = np.ascontiguousarray(problem.x[:, 0])
    times, settle = np.arange(len(x)) * DT, min(int(np.ceil(10 / alpha / DT)), len(x) // 4)

    def solve() -> Answer:
        rate = CubicSpline(times, x)(times, 1)
        return {"parameters": _flow(x, rate, float(alpha), gamma, passes, settle)[None]}

    return solve
