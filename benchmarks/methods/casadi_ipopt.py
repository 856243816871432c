"""CasADi and IPOPT on the weak-constraint problem: every state at every sample is an unknown."""

from functools import cache
from typing import Any

import casadi
import numpy as np

from ..problem import DT, GUESS, Answer, Problem, Solve
from .lorenz import rk4, slope


@cache
def built(samples: int, gauss_newton: bool, expand: bool) -> Any:
    state, p = casadi.SX.sym("state", 3), casadi.SX.sym("p", 3)
    moved = rk4(lambda s: casadi.vertcat(*slope(*casadi.vertsplit(s), *casadi.vertsplit(p))), state)
    step = casadi.Function("step", [state, p], [moved], {"cse": True}).map(samples - 1)
    symbol = (casadi.SX if expand else casadi.MX).sym
    unknowns, given = symbol("unknowns", 3 * samples + 3), symbol("given", samples + 2)
    path = casadi.reshape(unknowns[:-3], 3, samples)
    residuals = casadi.vertcat(
        given[-2] * (path[0, :].T - given[:-2]),
        given[-1] * casadi.vec(path[:, 1:] - step(path[:, :-1], unknowns[-3:])),
    )
    options: dict[str, Any] = {
        "print_time": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 100, "tol": 1e-6},
    }
    if gauss_newton:
        jacobian, scale = casadi.jacobian(residuals, unknowns), symbol("scale")
        options["hess_lag"] = casadi.Function(
            "hess_lag",
            [unknowns, given, scale, symbol("multipliers", 0)],
            [2 * scale * casadi.triu(jacobian.T @ jacobian)],
        )
    nlp = {"x": unknowns, "p": given, "f": casadi.sumsqr(residuals)}
    return casadi.nlpsol("fit", "ipopt", nlp, options)


def prepare(
    problem: Problem,
    gauss_newton: bool = True,
    expand: bool = True,
    state_floor: float = 1e-3,
    measurement_floor: float = 1e-4,
    z_start: float = 1.0,
) -> Solve:
    x = problem.x[:, 0]
    solver = built(len(x), gauss_newton, expand)
    variances = np.array(
        [
            max(problem.measurement_noise**2, measurement_floor),
            max(2 * problem.process_noise * DT, state_floor),
        ]
    )
    start = np.append(np.column_stack([x, x, np.full_like(x, z_start)]), [GUESS] * 3)
    least = np.append(np.full(3 * len(x), -np.inf), [0.0] * 3)

    def solve() -> Answer:
        found = solver(x0=start, lbx=least, p=np.append(x, np.sqrt(variances.min() / variances)))
        return {"parameters": found["x"].full()[-3:].T, "converged": solver.stats()["success"]}

    return solve
