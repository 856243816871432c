"""recon, through its public interface."""

from typing import Any

import numpy as np
import xarray as xr

import recon

from ..problem import DT, Answer, Problem, Solve


def prepare(
    problem: Problem,
    noise_given: bool = False,
    flow: dict[str, Any] | None = None,
    equations: dict[str, str] | None = None,
) -> Solve:
    x, candidates = problem.x, problem.candidates
    times = {"time": np.arange(len(x)) * DT}
    options: dict[str, Any] = {"progress": False, "method": flow and recon.GradientFlow(**flow)}
    if candidates is None:
        model, data = recon.systems.lorenz(), xr.Dataset({"x": ("time", x[:, 0])}, times)
    else:
        model = recon.systems.lorenz_network()
        data = xr.Dataset({"x": (("time", "node"), x)}, times | {"node": range(x.shape[1])})
        if candidates.sum() < candidates.size - len(candidates):
            options["graph"] = candidates.astype(float)
    if equations:
        model = recon.Model(equations, model.parameters)
    if noise_given:
        options["process_noise"] = problem.process_noise
        options["measurement_noise"] = problem.measurement_noise

    def solve() -> Answer:
        fit = recon.fit(model, data, **options)
        found = np.column_stack([np.atleast_1d(fit.parameters[name]) for name in "arb"])
        links = {}
        if candidates is not None:
            links = {"coupling": fit.coupling.values, "stderr": fit.coupling_stderr.values}
        return {"parameters": found, "converged": bool(fit.converged), **links}

    return solve
