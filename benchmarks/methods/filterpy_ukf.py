"""filterpy's unscented Kalman filter, with the parameters in the state."""

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from ..problem import DT, GUESS, Answer, Problem, Solve
from .lorenz import slope


def advance(joint: np.ndarray, dt: float) -> tuple[float, ...]:
    """RK4 on plain floats, which at this size is several times faster than on arrays."""
    x, y, z, *p = joint.tolist()
    h = dt / 2
    x1, y1, z1 = slope(x, y, z, *p)
    x2, y2, z2 = slope(x + h * x1, y + h * y1, z + h * z1, *p)
    x3, y3, z3 = slope(x + h * x2, y + h * y2, z + h * z2, *p)
    x4, y4, z4 = slope(x + dt * x3, y + dt * y3, z + dt * z3, *p)
    return (
        x + dt / 6 * (x1 + 2 * (x2 + x3) + x4),
        y + dt / 6 * (y1 + 2 * (y2 + y3) + y4),
        z + dt / 6 * (z1 + 2 * (z2 + z3) + z4),
        *p,
    )


def prepare(
    problem: Problem, state_noise: float = 10.0, parameter_noise: float = 0.1, decay: float = 250.0
) -> Solve:
    steady = np.diag(np.repeat([2 * problem.process_noise * DT + 1e-8, 0], 3))
    annealed = np.diag(np.repeat([state_noise, parameter_noise], 3))

    def solve() -> Answer:
        points = MerweScaledSigmaPoints(6, alpha=0.1, beta=2, kappa=0)
        ukf = UnscentedKalmanFilter(6, 1, DT, lambda joint: joint[:1], advance, points)
        ukf.x = np.array([problem.x[0, 0], 1, 1, GUESS, GUESS, GUESS])
        ukf.P = np.diag(np.repeat([100.0, 10.0], 3))
        ukf.R *= problem.measurement_noise**2 + 1e-6
        for k, seen in enumerate(problem.x[1:]):
            ukf.Q = steady + annealed * np.exp(-k / decay)
            ukf.predict()
            ukf.update(seen)
            ukf.x[3:] = np.maximum(ukf.x[3:], 0.1)
        return {"parameters": ukf.x[None, 3:]}

    return solve
