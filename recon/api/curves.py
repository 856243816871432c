"""A fit's states and outputs between its samples, for pictures."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..data import experiments, graphs
from ..data.inputs import read_inputs
from ..model import Model
from ..problem.free_run import BlowUpError, integrate, observe
from ..util.checks import Array

if TYPE_CHECKING:
    from .result import Fit

POINTS = 500  # that make a smooth curve across a panel
AFTER_A_DOSE = 24  # points up to the next sample, at least


def between_samples(fit: "Fit", run: int) -> xr.Dataset:
    """The states and outputs. An increment has a value only where it was sampled."""
    model, recorded, parameters = fit._of_run(run)
    estimated = fit.states.assign(fit.outputs).isel(run=run, missing_dims="ignore")
    estimated = estimated.dropna("time", how="all")
    counted = [*model._system._marks.values()]
    if counted:
        outputs = {name: name for name in model.outputs if name not in counted}
        model = model.replace(
            outputs=outputs, define={**model.outputs, **model.define}, angles=None
        )
    curves = _course(fit, model._system, recorded, parameters, estimated)
    for name in (name for name in counted if name in recorded):
        sampled = recorded[name].notnull().any({"replicate"} & set(recorded[name].dims))
        curves[name] = estimated[name].where(sampled).reindex(time=curves["time"])
    return curves


def _course(
    fit: "Fit", model: Model, recorded: xr.Dataset, parameters: xr.Dataset, estimated: xr.Dataset
) -> xr.Dataset:
    """The model's own, from each estimated state, tilted to arrive at the next.

    A fit without process noise needs no tilt. One that cannot be run keeps only its samples.
    """
    times = estimated["time"].values
    if len(times) < 2 or (fit.coupling is not None and not np.isfinite(fit.coupling).all()):
        return estimated
    links = graphs.weighted(fit.coupling, model._layers)
    inputs = read_inputs(model.inputs, recorded, times, links.labels)
    doses = np.count_nonzero(inputs[:-1, :, model._compiled.impulses], axis=(1, 2))
    grid = _refined(times, doses > 0)
    if len(grid) == len(times):
        return estimated
    inputs = read_inputs(model.inputs, recorded, grid, links.labels)
    rows = np.searchsorted(grid, times)
    p = _stacked(parameters, list(model.parameters), links.nodes)[0]
    path = np.empty((len(grid), links.nodes, len(model.states)))
    path[rows] = _stacked(estimated, list(model.states), links.nodes)
    for first, last in pairwise(rows):
        if last > first + 1:
            part = slice(first, last + 1)
            drive = experiments.drive(grid[part], inputs[part])
            try:
                course = integrate(model, drive, p, path[first], links)
            except BlowUpError:
                return estimated
            elapsed = (grid[part] - grid[first]) / (grid[last] - grid[first])
            path[part] = course + elapsed[:, None, None] * (path[last] - course[-1])
    values = observe(model, experiments.drive(grid, inputs), p, path)
    named = {k: links.labelled(values[..., c], ["time"]) for c, k in enumerate(model._observables)}
    return xr.Dataset(named, {"time": grid})


def _stacked(dataset: xr.Dataset, names: list[str], nodes: int) -> Array:
    """Over (time, node, name). What does not vary in time gets one row."""
    result = np.empty((dataset.sizes.get("time", 1), nodes, len(names)))
    for k, name in enumerate(names):
        result[..., k] = dataset[name].values.reshape(len(result), -1)
    return result


def _refined(times: Array, dosed: Array) -> Array:
    """The times, points between them, and one just after each dose, for an upright jump."""
    # An interval's share is by its count or its length, which serves log-spaced times and gaps.
    shares = np.maximum(1 / len(times), np.diff(times) / np.ptp(times))
    parts = np.maximum(POINTS * shares, np.where(dosed, AFTER_A_DOSE, 1)).astype(int)
    split = np.flatnonzero(parts > 1)
    between = [np.linspace(times[k], times[k + 1], parts[k], endpoint=False) for k in split]
    jumps = (times[:-1] + 1e-6 * np.diff(times))[dosed]
    return np.unique(np.concatenate([times, jumps, *between]))
