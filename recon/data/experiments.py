"""The user's recordings, checked against a model and turned into arrays."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model import Model
from ..model.fields import Constant
from ..util import checks
from ..util.checks import Array
from .columns import column, constants, matched
from .graphs import node_index
from .inputs import dose_times, read_drive
from .runs import as_datasets, as_rows, run_labels


@dataclass(frozen=True)
class Experiment:
    """One recording. NaN marks what was not measured."""

    times: Array
    series: list[Array]  # by state, then output, over (time, node); one it lacks takes no memory
    inputs: Array  # (time, node, input), without gaps; zero where an impulse gives nothing
    covariates: Array = field(default_factory=lambda: np.zeros(0))  # likewise, for the noise
    constants: dict[str, Constant] = field(default_factory=dict)  # its own values
    label: Any = None  # its name in the data
    notes: tuple[str, ...] = ()  # on what it held that was not used, or not as it stood

    @property
    def values(self) -> Array:
        """A copy of the series, over (time, node, state or output)."""
        return np.stack(self.series, axis=-1)

    def with_values(self, values: Array, **changes: Any) -> "Experiment":
        return replace(self, series=[*np.moveaxis(values, -1, 0)], **changes)

    @cached_property
    def counts(self) -> Array:
        """Of the samples, over (node, state or output)."""
        return np.transpose([np.count_nonzero(~np.isnan(own), axis=0) for own in self.series])

    @property
    def replicated(self) -> bool:
        return not np.diff(self.times).all()

    def __getitem__(self, rows: slice) -> "Experiment":
        """Part of a stream, which has only plain series."""
        return Experiment(self.times[rows], [own[rows] for own in self.series], self.inputs[rows])


def joined(runs: list[Experiment]) -> Experiment:
    """Parts of a stream that follow each other, as one."""
    series = zip(*((run.times, run.values, run.inputs) for run in runs), strict=True)
    times, values, inputs = map(np.concatenate, series)
    return Experiment(times, [*np.moveaxis(values, -1, 0)], inputs)


def drive(times: Array, inputs: Array) -> tuple[Array, Array]:
    """Times and inputs as the kernels take them; another layout would compile them again."""
    return np.require(times, float, ["C", "W"]), np.require(inputs, float, ["C", "W"])


def read_experiments(
    model: Model, data: Any, covariates: Sequence[str] = (), weighed: Collection[str] = ()
) -> tuple[list[Experiment], pd.Index | None]:
    """With the node labels, if the model is a network. The `weighed` may be constant."""
    datasets = as_datasets(data)
    labels = node_labels(model, datasets[0])
    own = run_labels(datasets)
    names = [*map(repr, own or range(len(datasets)))]
    pairs = zip(datasets, names, strict=True)
    runs = [read_experiment(model, dataset, labels, covariates, name) for dataset, name in pairs]
    if own:
        runs = [replace(run, label=label) for run, label in zip(runs, own, strict=True)]
    for name in model.constants:
        if len(having := [name in run.constants for run in runs]) > sum(having) > 0:
            raise ValueError(
                f"The constant {name!r} has no value in run {names[having.index(False)]}, but "
                f"run {names[having.index(True)]} sets it. Set it in every run, or in none."
            )
    for name, run in zip(names, runs, strict=True):
        if run.times[0] == run.times[-1] and not model._starts_known:
            where = f" in run {name}" * (len(runs) > 1)
            raise ValueError(f"Too few samples{where}: a recording needs at least two times.")
        if not run.counts.any():
            raise ValueError("The measured values are all missing (NaN).")
        for k in map(model._observables.index, model.angles):
            for angles in run.series[k].T:
                # A column that spans more than about a turn is unwrapped already.
                if np.fmax.reduce(angles) - np.fmin.reduce(angles) < 3 * np.pi:
                    unwrap(angles)
    for node, k in np.argwhere(np.sum([run.counts for run in runs], axis=0) > 1):
        series = np.concatenate([run.series[k][:, node] for run in runs])
        constant = (low := np.fmin.reduce(series)) == np.fmax.reduce(series)
        if constant and model._observables[k] not in weighed:
            where = "" if labels is None else f" of node {labels.tolist()[node]!r}"
            raise ValueError(
                f"{model._observables[k]!r}{where} is constant at {low:g} in the data, so it "
                "holds no dynamics to fit. Check the column, or leave it out."
            )
    return runs, labels


def node_labels(model: Model, dataset: xr.Dataset) -> pd.Index | None:
    if not model.coupling:
        return None
    if "node" not in dataset.dims:
        raise ValueError("The model has `coupling`, so the data needs a `node` dimension.")
    return node_index(dataset["node"].values.tolist())


def read_experiment(
    model: Model,
    dataset: xr.Dataset,
    labels: pd.Index | None,
    covariates: Sequence[str] = (),
    run: str | None = None,
    begins: bool = True,
) -> Experiment:
    """The recording of this name; or without one a chunk, whose inputs cannot be bridged."""
    dataset, notes = matched(model, dataset, covariates)
    dataset = as_rows(dataset, model._doses)
    checks.increasing_times(dataset["time"].values, "The data's time")
    if model._doses or set(dataset.data_vars) - {*model._observables, *model.inputs}:
        from .records import as_events

        dataset, assumed = as_events(model, dataset)
        notes += assumed
    for name in model.inputs if run is None else ():
        if name in dataset and dataset[name].isnull().any():
            raise ValueError(f"The input {name!r} has missing samples; a stream needs them all.")
    times = dataset["time"].values.astype(float)
    series = _series(model, dataset, labels)
    columns = np.full((*series[0].shape, len(covariates)), np.nan)
    for k, name in enumerate(covariates):
        if name in dataset and name not in model.inputs:
            columns[..., k] = column(dataset[name].broadcast_like(dataset["time"]), labels)
    if begins and (start := model.initial_time) is not None:
        _require_later(model, dataset, times[~np.isnan(series).all(axis=(0, 2))], start)
        times, columns, *series = _from(start, times, columns, *series)
    if model._marks:
        from .records import as_counts

        notes += as_counts(model, times, series := [own.copy() for own in series])
    inputs = read_drive(model, dataset, times, labels, series)
    for k, name in enumerate(covariates):
        if name in model.inputs:
            columns[..., k] = inputs[..., list(model.inputs).index(name)]
    own = constants(model, dataset, labels, run or "0")
    return Experiment(times, series, inputs, columns, own, notes=tuple(notes))


def _series(model: Model, dataset: xr.Dataset, labels: pd.Index | None) -> list[Array]:
    if not set(dataset.data_vars) & set(model._observables):
        raise ValueError(
            f"No measured variable matches the model. The data has {checks.listing(dataset)}; "
            f"the model's states and outputs are {checks.listing(model._written._observables)}. "
            "Rename one side."
        )
    nodes = 1 if labels is None else len(labels)
    series = [np.broadcast_to(np.nan, (dataset.sizes["time"], nodes))] * len(model._observables)
    axes = {dim: dataset[dim] for dim in ("time", "node") if dim in dataset.dims}
    for k, name in enumerate(model._observables):
        if name in dataset.data_vars:
            own = dataset.variables[name]  # `dataset[name]` would look through all the others
            if labels is not None and "node" not in own.dims:
                raise ValueError(f"{name!r} needs a `node` dimension, as the model is a network.")
            coordinates = {dim: axes[dim].variable for dim in axes if dim in own.dims}
            series[k] = column(xr.DataArray(own, coordinates, name=name), labels)
    return series


def _require_later(model: Model, dataset: xr.Dataset, sampled: Array, start: float) -> None:
    for what, times in (("sample", sampled), ("dose", dose_times(model, dataset))):
        if len(times) and times[0] < start:
            raise ValueError(
                f"The data has a {what} at time {times[0]:g}, before the `initial_time` of "
                f"{start:g}. Leave it out, or begin earlier."
            )


def _from(start: float, times: Array, *series: Array) -> tuple[Array, ...]:
    """Without earlier rows, and with an empty one at the start if that has none."""
    kept = times >= start
    added = int(start not in times)
    rest = (np.concatenate([np.nan * own[:added], own[kept]]) for own in series)
    return np.r_[[start] * added, times[kept]], *rest


def unwrap(angles: Array, before: float = np.nan) -> None:
    """Add whole turns in place, so that each angle lies near the last, and the first `before`."""
    if not (seen := ~np.isnan(angles)).any():
        return
    jumps = np.nan_to_num(np.diff(angles[seen], prepend=before))
    angles[seen] -= 2 * np.pi * np.cumsum(np.rint(jumps / (2 * np.pi)))
