"""A model's inputs at the times of a run."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from ..model import Model
from ..util import checks
from ..util.checks import Array
from .columns import column


def read_drive(
    model: Model, given: xr.Dataset, times: Array, labels: pd.Index | None, series: list[Array]
) -> Array:
    """With the marks of its increments, from the `series` of its states and outputs."""
    kinds = {name: kind for name, kind in model.inputs.items() if name not in model._marks}
    inputs = read_inputs(kinds, given, times, labels)
    if not model._marks:
        return inputs
    marks = np.zeros((*inputs.shape[:2], len(model._marks)))
    counted = [series[model._observables.index(name)] for name in model._marks.values()]
    k, row, node = np.nonzero(~np.isnan(counted))
    marks[_last_rows(times, times[row]), node, k] = 1
    marks[_last_rows(times, times[:1])] = 1
    return np.concatenate([inputs, marks], axis=-1)


def read_inputs(
    kinds: Mapping[str, str], given: xr.Dataset, times: Array, labels: pd.Index | None
) -> Array:
    """Inputs of these `kinds` at `times`, over (time, node, input), bridging missing samples."""
    result = np.empty((len(times), 1 if labels is None else len(labels), len(kinds)))
    for k, (name, kind) in enumerate(kinds.items()):
        name = name.removesuffix("'")  # a slope is read from its input
        if name not in given:
            raise ValueError(f"The input {name!r} is missing; there is {checks.listing(given)}.")
        columns = column(given[name], labels).T
        known = given["time"].values
        result[..., k] = np.column_stack([_at(times, name, kind, known, c) for c in columns])
    return result


def as_recorded(kinds: Mapping[str, str], inputs: Array) -> Array:
    """With NaN where no dose is given, and where a cubic input is only held beyond its ends."""
    found = inputs.copy()
    for k, kind in enumerate(kinds.values()):
        if kind == "impulse":
            found[..., k][inputs[..., k] == 0] = np.nan
        for own in found[..., k : k + 2].transpose(1, 2, 0) if kind == "cubic" else ():
            u, slope = own
            if len(moving := u[slope != 0]):
                u[(slope == 0) & np.isin(u, moving[[0, -1]])] = np.nan
    return found


def dose_times(model: Model, given: xr.Dataset) -> Array:
    """At which any impulse gives anything."""
    doses = [k for k in model._doses if k in given]
    dosed = [(given[k].fillna(0) != 0).any(set(given[k].dims) - {"time"}).values for k in doses]
    return given["time"].values[np.any(dosed, axis=0)] if doses else np.zeros(0)


def _last_rows(times: Array, wanted: Array) -> Array:
    """Where an impulse stands, since a time's samples come first."""
    return np.searchsorted(times, wanted, "right") - 1


def _at(times: Array, name: str, kind: str, known: Array, values: Array) -> Array:
    known, values = known[~np.isnan(values)], values[~np.isnan(values)]
    if kind == "impulse":
        within = (known >= times[0]) & (known <= times[-1])
        return np.bincount(_last_rows(times, known[within]), values[within], len(times))
    if not len(known):
        raise ValueError(f"The input {name!r} has no values.")
    for k in np.flatnonzero((np.diff(known) == 0) & (np.diff(values) != 0))[:1]:
        raise ValueError(
            f"The input {name!r} is both {values[k]:g} and {values[k + 1]:g} at time {known[k]:g}. "
            "Replicates share one trajectory; pass other conditions as a list of runs."
        )
    if kind == "linear":
        return np.interp(times, known, values)
    if kind == "hold":
        return values[np.maximum(np.searchsorted(known, times, "right") - 1, 0)]
    return _spline(times, known, values, order=int(kind == "slope"))


def _spline(times: Array, known: Array, values: Array, order: int) -> Array:
    """Or its slope. Beyond its ends it is held, which the kernels tell by a slope of zero."""
    known, rows = np.unique(known, return_index=True)
    if len(known) == 1:
        return np.full(len(times), 0.0 if order else values[0])
    within = np.clip(times, known[0], known[-1])
    found = scipy.interpolate.CubicSpline(known, values[rows])(within, order)
    return np.where(times == within, found, 0 if order else found)
