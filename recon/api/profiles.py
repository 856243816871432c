"""From a Fit, which may have been loaded, back to its problem and on to its profiles."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..data.experiments import read_experiments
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
    noise = given("process_noise"), given("measurement_noise")
    runs = [_of_run(fit, k) for k in range(fit.data.sizes.get("run", 1))]
    problem = make_problem(
        fit.model, [data for data, _ in runs], graph, given("symmetric", False), *noise
    )
    # Samples that were left out still end the intervals of increments.
    used = read_experiments(
        problem.model, [used for _, used in runs], weighed=fit.model._observables
    )[0]
    pairs = zip(problem.experiments, used, strict=True)
    return replace(problem, experiments=[replace(run, values=own.values) for run, own in pairs])


def _of_run(fit: "Fit", run: int) -> tuple[xr.Dataset, xr.Dataset]:
    """Its data at its own times, of which the first may hold no sample; and what the fit used."""
    states, data, residuals = (
        own.isel(run=run, missing_dims="ignore") for own in (fit.states, fit.data, fit.residuals)
    )
    times = {"time": states.dropna("time", how="all")["time"]}
    data, residuals = data.sel(times), residuals.sel(times)
    return data, data.assign({k: data[k].where(v.notnull()) for k, v in residuals.items()})


def _by_node(dataset: xr.Dataset, names: tuple[str, ...], fill: float = 1) -> xr.DataArray:
    """Over (..., node, name); `fill` for a name that it lacks."""
    array = dataset.to_dataarray().reindex(variable=list(names), fill_value=fill)
    array = array if "node" in array.dims else array.expand_dims("node")
    return array.transpose(..., "node", "variable")


def _estimate(fit: "Fit", problem: Problem) -> Estimate:
    model = problem.model
    links = problem.links

    def coefficients(column: str, matrix: xr.DataArray | None) -> Array:
        found = np.zeros(len(problem.coefficients))
        found[np.unique(problem.index.parameter)] = fit.table()[column]
        if matrix is not None:
            by_pair = matrix.transpose("target", "source", ...).values
            found[problem.index.link] = by_pair[links.target, links.source]
        return found

    paths = []
    for k, run in enumerate(problem.experiments):
        own = fit.states.isel(run=k, missing_dims="ignore").sel(time=run.times)
        paths.append(_by_node(own, model.states, 0).values)
    q = 2 * _by_node(fit.process_noise, model.states, 0).values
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
