"""A method's arrays as a labelled Fit, with its verdict."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from ..data.experiments import drive
from ..inference.estimate import Estimate
from ..inference.verdict import converged, judge
from ..methods.flow.method import GradientFlow
from ..problem.free_run import observe
from ..problem.problem import Problem
from ..util.checks import Array
from .result import Fit


@lru_cache(64)
def _pairs(*names: str) -> xr.Coordinates:
    """Indexes of strings are slow to make."""
    return xr.Coordinates({"parameter": list(names), "other": list(names)})


def assemble(
    problem: Problem, found: Estimate, method: GradientFlow | None, **settings: Any
) -> Fit:
    model, links, runs = problem.model, problem.links, problem.experiments
    node = {} if links.labels is None else {"node": links.labels}
    times = runs[0].times if len(runs) == 1 else np.unique(np.concatenate([r.times for r in runs]))
    axes = {"run": np.arange(len(runs))} if len(runs) > 1 else {}
    axes |= {"time": times}
    frames = {
        "series": xr.Coordinates(axes | node),
        "levels": xr.Coordinates(node),
        "history": xr.Coordinates({"step": found.history.steps} | node),
    }

    def dataset(
        frame: str, names: Sequence[str], array: Array, only: Any = None, **more: Any
    ) -> xr.Dataset:
        """An array over (the frame's axes, node, name) as a variable per name."""
        dims = [d for d in frames[frame].dims if d != "node"]
        variables = {}
        for k, name in enumerate(names):
            if only is None or name in only:
                per_node = bool(node) and name not in model.shared
                values = array[..., k] if per_node else array[..., 0, k]
                variables[name] = xr.Variable(dims + ["node"] * per_node, values)
        return xr.Dataset(variables | more, frames[frame])

    def series(names: Sequence[str], arrays: list[Array] | None, only: Any = None) -> xr.Dataset:
        if arrays is not None and len(runs) == 1:
            return dataset("series", names, arrays[0], only)
        padded = np.full((len(runs), len(times), links.nodes, len(names)), np.nan)
        for row, run, array in zip(padded, runs, arrays or (), strict=False):
            row[np.searchsorted(times, run.times)] = array
        return dataset("series", names, padded if len(runs) > 1 else padded[0], only)

    def levels(names: Sequence[str], array: Array | None, only: Any = None) -> xr.Dataset:
        unknown = np.full((links.nodes, len(names)), np.nan)
        return dataset("levels", names, unknown if array is None else array, only)

    def matrix(values: Array, dims: Sequence[str] = ()) -> xr.DataArray | None:
        if not node:
            return None
        labels = {"target": links.labels, "source": links.labels}
        return xr.DataArray(links.matrix(values[..., problem.index.link]), labels, (*dims, *labels))

    names, index, observables = list(model.parameters), problem.index.parameter, model._observables
    stderr = np.full(len(found.values), np.nan) if found.stderr is None else found.stderr
    seen = problem.counts.sum(axis=0) > 0
    measured = [name for name, is_seen in zip(observables, seen, strict=True) if is_seen]
    fitted = [
        observe(model, drive(run.times, run.inputs), found.values[index], states)
        for run, states in zip(runs, found.states, strict=True)
    ]
    residuals = found.residuals or [run.values - x for run, x in zip(runs, fitted, strict=True)]
    history = dataset(
        "history", names, found.history.values[:, index], cost=("step", found.history.cost)
    )
    if node:
        history["coupling"] = matrix(found.history.values, ["step"])
    covariance = None
    if found.covariance is not None:
        covariance = xr.DataArray(found.covariance, _pairs(*names), ("parameter", "other"))
    recorded = [np.concatenate([run.values, run.inputs], axis=-1) for run in runs]
    settings = {"method": method and method._arguments()} | settings
    for name, of in (("process", model.states), ("measurement", observables)):
        pairs = zip(of, getattr(problem.noise, name).tolist(), strict=True)
        settings[f"{name}_noise"] = {key: level for key, level in pairs if level >= 0} or None
    every_link = len(links.source) == links.nodes * (links.nodes - 1)
    settings["graph"] = None if every_link else np.c_[links.source, links.target].tolist()
    findings, (process, measurement) = judge(problem, found), problem.noise.reported(found.levels)
    unfixed = [f.names for f in findings if f.code in ("unidentifiable", "links_unresolved")]
    return Fit(
        model=model,
        method=repr(method) if method else "default",
        settings=settings | {"symmetric": problem.symmetric},
        parameters=levels(names, found.values[index]),
        stderr=levels(names, stderr[index]),
        covariance=covariance,
        coupling=matrix(found.values),
        coupling_stderr=matrix(stderr),
        states=series(model.states, found.states),
        states_stderr=series(model.states, found.states_stderr),
        outputs=series(observables, fitted, model.outputs),
        data=series([*observables, *model.inputs], recorded, [*measured, *model.inputs]),
        residuals=series(observables, residuals, measured),
        process_noise=levels(model.states, process),
        measurement_noise=levels(observables, measurement, measured),
        history=history,
        converged=converged(findings),
        message=" ".join(finding.text for finding in findings),
        unidentifiable=[name for names in unfixed for name in names],
        findings=tuple(findings),
    )
