"""From a Fit, which may have been loaded, back to its problem and its estimate."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...data.experiments import read_experiments
from ...inference.estimate import Estimate, History
from ...methods.hidden.sketch import Tick
from ...methods.study.restore import is_conditional
from ...problem.problem import Problem
from ...util import checks
from ...util.checks import Array
from ...util.parallel import one_blas_thread
from ...util.progress import progress_bar
from ..arguments import make_problem
from ..result import ConvergenceWarning, Fit


def recordings(fit: Fit) -> list[tuple[xr.Dataset, xr.Dataset]]:
    """By run: its data at its own times, of which the first may hold no sample; and as used."""
    found = []
    for run in range(fit.data.sizes.get("run", 1)):
        series = fit.states, fit.data, fit.residuals
        states, data, residuals = (own.isel(run=run, missing_dims="ignore") for own in series)
        times = {"time": states.dropna("time", how="all")["time"]}
        data = data.sel(times)
        used = {k: data[k].where(v.notnull()) for k, v in residuals.sel(times).items()}
        found.append((data, data.assign(used)))
    return found


def problem_like(fit: Fit, data: Any) -> Problem:
    """With the fit's arguments."""
    given = fit.settings.get
    graph = None
    if fit.coupling is not None and (pairs := given("graph")) is not None:
        graph = np.zeros(fit.coupling.shape[-2:])
        source, target = np.reshape(pairs, (-1, 2)).astype(int).T
        graph[target, source] = 1
    noise = given("process_noise"), given("measurement_noise")
    return make_problem(fit.model, data, graph, given("symmetric", False), *noise)


def _problem(fit: Fit) -> Problem:
    """With the samples that the fit used."""
    data, used = zip(*recordings(fit), strict=True)
    problem = problem_like(fit, data)
    # Samples that were left out still end the intervals of increments.
    runs = read_experiments(problem.model, used, weighed=fit.model._observables)[0]
    pairs = zip(problem.experiments, runs, strict=True)
    return replace(problem, experiments=[replace(run, series=own.series) for run, own in pairs])


def _by_node(dataset: xr.Dataset, names: tuple[str, ...], fill: float = 1) -> xr.DataArray:
    """Over (..., node, name); `fill` for a name that it lacks."""
    array = dataset.to_dataarray().reindex(variable=list(names), fill_value=fill)
    array = array if "node" in array.dims else array.expand_dims("node")
    return array.transpose(..., "node", "variable")


def _estimate(fit: Fit, problem: Problem) -> Estimate:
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
    q = 2 * _by_node(fit.process_noise, model.states, 0).fillna(0).values
    r = _by_node(fit.measurement_noise, model._observables).fillna(1).values ** 2
    return Estimate(
        coefficients("estimate", fit.coupling),
        paths,
        History.of([(problem.coefficients.guess, np.nan)]),
        coefficients("stderr", fit.coupling_stderr),
        variances=np.hstack([q, r]),
        **fit._optimum,
    )


class Restored:
    """A fit's `problem` and what it `found`, which count time from the first sample.

    The `offsets` lead back to the user's values. Errors name the `call` that wants it.
    """

    def __init__(self, fit: Fit, call: str) -> None:
        if fit.method != "default" or "memory" in fit.settings:
            raise ValueError(
                f"{call} cannot take the paper's scheme or a Tracker: it needs the likelihood of "
                "a default `fit`."
            )
        if fit.table()["stderr"].isna().any() or not fit.states.to_dataarray().notnull().any():
            raise ValueError(f"{call} needs an optimum, and this fit found none. {fit.message}")
        self.fit = fit
        self.call = call
        self.problem = _problem(fit).from_first_time()
        self.offsets = self.problem.offsets(self.problem.coefficients)
        self.found = _estimate(fit, self.problem).shifted(-self.offsets)

    @property
    def conditional(self) -> bool:
        return is_conditional(self.problem, self.found)

    def require_known_likelihood(self) -> None:
        if len(self.problem.links.source) and not self.found.engines:
            raise ValueError(
                f"{self.call} needs to know which likelihood this network had, and the release "
                "that saved it did not record that. Fit it again, with `start=` this fit."
            )

    def warn_unless_converged(self, stacklevel: int = 4) -> None:
        if not self.fit.converged:
            text = f"{self.call} rests on a fit that has not converged, and cannot be trusted."
            warnings.warn(f"{text} {self.fit.message}", ConvergenceWarning, stacklevel=stacklevel)


@contextmanager
def working(
    label: str, progress: bool, total: int | None = None, unit: str = "steps"
) -> Iterator[Tick]:
    """Gives what moves the bar."""
    bar = progress_bar(label, total, progress, unit)
    with np.errstate(all="ignore"), one_blas_thread(), bar:
        yield bar.update


def read_level(level: float) -> float:
    if not 0 < checks.number(level, "`level`") < 1:
        raise ValueError(f"`level` must be between 0 and 1, such as 0.95, not {level}.")
    return level
