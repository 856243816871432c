"""A method's arrays as a labelled Fit, with its verdict."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from ..data.experiments import drive
from ..data.inputs import as_recorded
from ..data.runs import labelled
from ..inference.estimate import Estimate, Remarks
from ..inference.findings import Finding, converged
from ..paper import findings as flow
from ..paper.method import GradientFlow
from ..problem.free_run import begin_counts, observe
from ..problem.problem import Problem
from ..util.checks import Array
from ..util.lazy import lazy
from .result import Fit


@lru_cache(64)
def _pairs(*names: str) -> xr.Coordinates:
    """Indexes of strings are slow to make."""
    return xr.Coordinates({"parameter": list(names), "other": list(names)})


class Axes:
    """The coordinates of one problem's results."""

    def __init__(self, problem: Problem) -> None:
        self.model, self.links, self.runs = problem.model, problem.links, problem.experiments
        self.node = {} if self.links.labels is None else {"node": self.links.labels}
        self.problem = problem
        self.run = {"run": np.arange(len(self.runs))}
        self.run_labels = [r.label for r in self.runs] if self.runs[0].label is not None else None
        self.simple = len(self.runs) == 1 and not self.runs[0].replicated

    @lazy
    def times(self) -> Array:
        if self.simple:
            return self.runs[0].times
        return np.unique(np.concatenate([run.times for run in self.runs]))

    @lazy
    def over_time(self) -> xr.Coordinates:
        return self.frame((self.run if len(self.runs) > 1 else {}) | {"time": self.times})

    @lazy
    def over_nodes(self) -> xr.Coordinates:
        return xr.Coordinates(self.node)

    def frame(self, axes: dict[str, Any]) -> xr.Coordinates:
        found = xr.Coordinates(axes | self.node)
        if (
            self.run_labels
            and "run" in axes
            and "label" not in {*self.model._symbols, *self.model.outputs}
        ):
            return labelled(found.to_dataset(), self.run_labels).coords
        return found

    def dataset(
        self,
        frame: xr.Coordinates,
        names: Sequence[str],
        array: Array,
        only: Any = None,
        **more: Any,
    ) -> xr.Dataset:
        """An array over (the frame's axes, node, name) as a variable per name."""
        variables, axes = {}, [*(d for d in frame.dims if d != "node"), "node"]
        for k, name in enumerate(names):
            if only is None or name in only:
                single = not self.node or name in self.model.shared
                common = name in self.model.parameters and name not in self.model.per_run
                kept = [d for d in axes if not {"node": single, "run": common}.get(str(d))]
                places = (slice(None) if d in kept else 0 for d in axes)
                variables[name] = xr.Variable(kept, array[(*places, k, ...)], fastpath=True)
        return xr.Dataset(variables | more, frame)

    def series(
        self,
        names: Sequence[str],
        arrays: list[Array] | None,
        only: Any = None,
        samples: bool = False,
    ) -> xr.Dataset:
        """A time's rows hold one state, but as many `samples` as it has replicates."""
        if arrays is not None and self.simple:
            return self.dataset(self.over_time, names, arrays[0], only)
        copies = [np.arange(len(r.times)) - np.searchsorted(r.times, r.times) for r in self.runs]
        count = max(copy.max() for copy in copies) + 1 if samples else 1
        runs, times = len(self.runs), len(self.times)
        places = [k * times + np.searchsorted(self.times, r.times) for k, r in enumerate(self.runs)]
        filled, row = np.unique(np.concatenate(places), return_inverse=True)
        rows = np.full((len(filled), count, self.links.nodes, len(names)), np.nan)
        if arrays is not None:
            rows[row, np.concatenate(copies) * samples] = np.concatenate(arrays)
        frame = self.over_time.assign(replicate=np.arange(count)) if count > 1 else self.over_time
        rows = rows[:, slice(None) if count > 1 else 0, slice(None) if self.node else 0]
        dims = [dim for dim in ("run", "time", "replicate", "node") if dim in frame.dims]
        if runs > 1:
            from ..data.padded import padded
        variables = {
            name: (dims, padded(rows[..., k], filled, runs, times) if runs > 1 else rows[..., k])
            for k, name in enumerate(names)
            if only is None or name in only
        }
        return xr.Dataset(variables, frame)

    def levels(self, names: Sequence[str], array: Array | None, only: Any = None) -> xr.Dataset:
        unknown = np.full((self.links.nodes, len(names)), np.nan)
        return self.dataset(self.over_nodes, names, unknown if array is None else array, only)

    def parameters(self, array: Array, leading: dict | None = None, **more: Any) -> xr.Dataset:
        """From an array over any `leading` axes, and (experiment, node, parameter)."""
        axes = (leading or {}) | (self.run if self.model.per_run else {})
        frame = self.frame(axes) if axes else self.over_nodes
        array = array if self.model.per_run else array[..., 0, :, :]
        return self.dataset(frame, list(self.model.parameters), array, **more)

    def covariance(self, by_node: Array) -> xr.DataArray:
        pairs = _pairs(*self.problem.labels)
        if not self.node:
            return xr.DataArray(by_node[0], pairs, ("parameter", "other"))
        return xr.DataArray(by_node, pairs.assign(self.node), ("node", "parameter", "other"))

    def matrix(self, values: Array, dims: Sequence[str] = ()) -> xr.DataArray | None:
        if not self.node:
            return None
        labels: dict[str, Any] = {"target": self.links.labels, "source": self.links.labels}
        if self.model._layers:
            values = np.moveaxis(values, len(dims), -1)
            axes = ["layer", "other_layer"][: values.ndim - len(dims) - 1]
            labels = dict.fromkeys(axes, self.model._layers) | labels
        return xr.DataArray(self.links.matrix(values), labels, (*dims, *labels))


def _data(problem: Problem, axes: Axes, measured: list[str]) -> xr.Dataset:
    """All that the fit read, in a form that it would read again."""
    model, runs, covariates = problem.model, problem.experiments, problem.noise.covariates
    own = ([*compress(r.series, problem.sampled), *np.moveaxis(r.covariates, -1, 0)] for r in runs)
    data = axes.series(
        [*measured, *covariates], [np.array(x).transpose(1, 2, 0) for x in own], None, True
    )
    if model.inputs:
        inputs = [as_recorded(model.inputs, run.inputs) for run in runs]
        data = data.assign(axes.series(list(model.inputs), inputs, model._written.inputs))
    for name in runs[0].constants:
        values = np.array(np.broadcast_arrays(*(run.constants[name] for run in runs)))
        array = xr.Variable(("run", "node")[: values.ndim], values)
        data[name] = array if len(runs) > 1 else array[0]
    if len(runs) > 1 and any(np.isnan(run.values[0]).all() for run in runs):  # unlike padding
        return data.assign_coords(first_time=("run", [run.times[0] for run in runs]))
    return data


def _outliers(problem: Problem, remarks: Remarks) -> tuple[tuple[Any, ...], ...]:
    names, links = problem.model._observables, problem.links
    return tuple(
        (s.experiment, names[s.channel], s.time, s.value, *links.named(np.array([s.node])))
        for s in sorted(remarks.contradicted, key=lambda s: (s.experiment, s.time, s))
    )


def _checks(problem: Problem, found: Estimate) -> tuple[tuple[Any, ...], ...]:
    names = problem.model._observables
    return tuple(
        (c.name, names[c.channel], c.statistic, c.p, c.outcome, *problem.links.named(np.array([i])))
        for i, scores in sorted(found.scores.items())
        for c in scores.checks
    )


def _findings(problem: Problem, found: Estimate, method: GradientFlow | None) -> list[Finding]:
    notes = [Finding("unused", False, note) for note in problem.notes]
    if method is not None:
        return flow.judge(problem, found) + notes
    from ..inference import verdict

    return verdict.judge(problem, found) + notes


def _fitted(problem: Problem, found: Estimate, function: Callable[..., Any]) -> list[Any]:
    """By run: a function of its model, drive, parameters and states."""
    runs = problem.experiments, problem.models, problem.index.parameter, found.states
    return [
        function(model, drive(run.times, run.inputs), found.values[rows], states)
        for run, model, rows, states in zip(*runs, strict=True)
    ]


def _history(problem: Problem, axes: Axes, found: Estimate) -> xr.Dataset:
    steps, trail, cost = found.history
    history = axes.parameters(
        trail[:, problem.index.parameter], {"step": steps}, cost=("step", cost)
    )
    if axes.node:
        history["coupling"] = axes.matrix(trail[:, problem.index.link], ["step"])
    return history


def _arrays(problem: Problem, found: Estimate) -> dict[str, Any]:
    """Those of a Fit, each to be labelled when it is asked for."""
    model, axes = problem.model, Axes(problem)
    index, link, *_ = problem.index
    states = model._written.states
    stderr = np.full(len(found.values), np.nan) if found.stderr is None else found.stderr
    measured = [*compress(model._observables, problem.sampled)]
    process, measurement = problem.noise.reported(found.variances)
    covariance = found.covariance
    correlation = found.layer_correlation
    # Computed now, since the states that they follow from become the user's to change.
    fitted = found.states
    if model.outputs or found.residuals is None:
        fitted = _fitted(problem, found, observe)
    pairs = zip(problem.experiments, fitted, strict=True)
    residuals = found.residuals or [run.values - x for run, x in pairs]
    return {
        "parameters": partial(axes.parameters, found.values[index]),
        "stderr": partial(axes.parameters, stderr[index]),
        "covariance": None if covariance is None else partial(axes.covariance, covariance),
        "coupling": partial(axes.matrix, found.values[link]),
        "coupling_stderr": partial(axes.matrix, stderr[link]),
        "states": partial(axes.series, model.states, found.states, states),
        "states_stderr": partial(axes.series, model.states, found.states_stderr, states),
        "outputs": partial(axes.series, model._observables, fitted, model.outputs),
        "data": partial(_data, problem, axes, measured),
        "residuals": partial(axes.series, model._observables, residuals, measured, samples=True),
        "process_noise": partial(axes.levels, model.states, process, states),
        "measurement_noise": partial(axes.levels, model._observables, measurement, measured),
        "history": partial(_history, problem, axes, found),
        "_layer_correlation": None if correlation is None else axes.matrix(correlation),
    }


def assemble(
    problem: Problem, found: Estimate, method: GradientFlow | None, route: str, **settings: Any
) -> Fit:
    links = problem.links
    if problem.model._lags:
        _fitted(problem, found, begin_counts)
    settings = {"method": method and method._arguments()} | settings | problem.noise.settings()
    every_link = len(links.source) == links.nodes * (links.nodes - 1)
    settings["graph"] = None if every_link else np.c_[links.source, links.target].tolist()
    findings = _findings(problem, found, method)
    unfixed = [f.names for f in findings if f.code in ("unidentifiable", "links_unresolved")]
    return Fit(
        model=problem.model._written,
        method=repr(method) if method else "default",
        settings=settings | {"symmetric": problem.symmetric},
        converged=converged(findings),
        message=" ".join(finding.text for finding in findings),
        unidentifiable=[name for names in unfixed for name in names],
        findings=tuple(findings),
        log_likelihood=found.log_likelihood,
        route=(str(route), *sorted(problem.fallbacks)),
        _optimum={"engines": found.engines, "joint": found.joint},
        _alternatives=tuple(tuple(values.tolist()) for values in found.remarks.alternatives),
        _outliers=_outliers(problem, found.remarks),
        _checks=_checks(problem, found),
        **_arrays(problem, replace(found, compared=None)),
    )
