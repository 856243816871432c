"""From a Fit, which may have been loaded, back to its problem and on to its profiles."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..inference.estimate import Estimate, History
from ..methods.default.profile import Profile
from ..methods.default.restore import profiles
from ..problem.problem import Problem
from ..util import checks
from ..util.checks import Array
from ..util.parallel import one_blas_thread
from ..util.progress import progress_bar
from .arguments import make_problem

if TYPE_CHECKING:
    from .result import Fit


def _problem(fit: "Fit") -> Problem:
    """With the samples that the fit used."""
    given = fit.settings.get
    graph = None
    if fit.coupling is not None and (pairs := given("graph")) is not None:
        graph = np.zeros(fit.coupling.shape[-2:])
        source, target = np.reshape(pairs, (-1, 2)).astype(int).T
        graph[target, source] = 1
    used = {k: fit.data[k].where(v.notnull()) for k, v in fit.residuals.items()}
    noise = given("process_noise"), given("measurement_noise")
    data: Any = fit.data.assign(used)
    if "run" in data.dims:  # each run has its own times, and its first may hold no sample
        own = _by_node(fit.states, fit.model.states).notnull().any(["node", "variable"])
        data = [data.isel(run=k, time=times) for k, times in enumerate(own.values)]
    return make_problem(fit.model, data, graph, given("symmetric", False), *noise)


def _by_node(dataset: xr.Dataset, names: tuple[str, ...]) -> xr.DataArray:
    """Over (..., node, name); 1 for a name that it lacks."""
    array = dataset.to_dataarray().reindex(variable=list(names), fill_value=1)
    array = array if "node" in array.dims else array.expand_dims("node")
    return array.transpose(..., "node", "variable")


def _estimate(fit: "Fit", problem: Problem) -> Estimate:
    model = fit.model
    links = problem.links

    def coefficients(column: str, matrix: xr.DataArray | None) -> Array:
        found = np.zeros(len(problem.coefficients))
        found[np.unique(problem.index.parameter)] = fit.table()[column]
        if matrix is not None:
            by_pair = matrix.transpose("target", "source", ...).values
            found[problem.index.link] = by_pair[links.target, links.source]
        return found

    states = _by_node(fit.states, model.states)
    by_run = (states.isel(run=k, missing_dims="ignore") for k in range(len(problem.experiments)))
    paths = [x.sel(time=e.times).values for x, e in zip(by_run, problem.experiments, strict=True)]
    q = 2 * _by_node(fit.process_noise, model.states).values
    r = _by_node(fit.measurement_noise, model._observables).fillna(1).values ** 2
    return Estimate(
        coefficients("estimate", fit.coupling),
        paths,
        History.of([(problem.coefficients.guess, np.nan)]),
        coefficients("stderr", fit.coupling_stderr),
        variances=np.hstack([q, r]),
        **fit._optimum,
    )


def of_fit(fit: "Fit", level: float, progress: bool) -> list[Profile]:
    if not 0 < checks.number(level, "`level`") < 1:
        raise ValueError(f"`level` must be between 0 and 1, such as 0.95, not {level}.")
    if fit.method != "default" or "memory" in fit.settings or fit.hidden_nodes:
        which = "hidden nodes" if fit.hidden_nodes else "the paper's scheme or a Tracker"
        raise ValueError(f"`intervals` cannot take {which}: it needs the likelihood of a `fit`.")
    if fit.table()["stderr"].isna().any():
        raise ValueError(f"This fit found no optimum, and so has no `intervals`. {fit.message}")
    problem = _problem(fit)
    bar = progress_bar("profiles", None, progress, "steps")
    with np.errstate(all="ignore"), one_blas_thread(), bar:
        return profiles(problem, _estimate(fit, problem), level, bar.update)
