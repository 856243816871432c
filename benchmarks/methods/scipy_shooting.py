"""SciPy's least_squares on free runs of odeint, over a horizon that grows."""

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

from ..problem import DT, GUESS, Answer, Problem, Solve
from .lorenz import slope


def _slope(state: np.ndarray, t: float, *parameters: float) -> tuple[float, float, float]:
    return slope(*state.tolist(), *parameters)


def _misfit(unknowns: np.ndarray, x: np.ndarray) -> np.ndarray:
    times, parameters = np.arange(len(x)) * DT, tuple(unknowns[3:].tolist())
    return odeint(_slope, unknowns[:3], times, parameters, rtol=1e-8, atol=1e-8)[:, 0] - x


def prepare(
    problem: Problem, first: int = 100, last: int = 800, growth: float = 1.5, steps: int = 20
) -> Solve:
    x = problem.x[:, 0]
    stages = 1 + round(np.log(last / first) / np.log(growth))
    bounds = ([-np.inf] * 3 + [0] * 3, [np.inf] * 3 + [100] * 3)

    def solve() -> Answer:
        """A horizon that a single run cannot follow ends the search, and the last answer stands."""
        unknowns, misfit = np.array([x[0], x[0], 1, GUESS, GUESS, GUESS]), np.inf
        for horizon in np.geomspace(first, last, stages).astype(int):
            found = least_squares(
                _misfit, unknowns, bounds=bounds, diff_step=1e-6, max_nfev=steps, args=[x[:horizon]]
            )
            before, misfit = misfit, found.fun.std()
            if horizon > 200 and misfit > max(3 * before, 1.0):
                break
            unknowns = found.x
        return {"parameters": unknowns[None, 3:]}

    return solve
