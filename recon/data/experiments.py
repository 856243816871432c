"""The user's recordings, checked against a model and turned into arrays."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model import Model
from ..model.fields import Constant
from ..util import checks
from ..util.checks import Array
from .graphs import node_index, positions


@dataclass(frozen=True)
class Experiment:
    """One recording. NaN marks what was not measured."""

    times: Array
    values: Array  # (time, node, states then outputs)
    inputs: Array  # (time, node, input), without gaps; zero where an impulse gives nothing
    covariates: Array = field(default_factory=lambda: np.zeros(0))  # likewise, for the noise
    constants: dict[str, Constant] = field(default_factory=dict)  # its own values

    @cached_property
    def counts(self) -> Array:
        """Of the samples, over (node, state or output)."""
        return np.ascontiguousarray(np.moveaxis(~np.isnan(self.values), 0, -1)).sum(axis=-1)

    @property
    def replicated(self) -> bool:
        return not np.diff(self.times).all()

    def __getitem__(self, rows: slice) -> "Experiment":
        """Part of a stream, which has only plain series."""
        return Experiment(self.times[rows], self.values[rows], self.inputs[rows])


def joined(runs: list[Experiment]) -> Experiment:
    """Parts of a stream that follow each other, as one."""
    series = zip(*((run.times, run.values, run.inputs) for run in runs), strict=True)
    times, values, inputs = map(np.concatenate, series)
    return Experiment(times, values, inputs)


def drive(times: Array, inputs: Array) -> tuple[Array, Array]:
    """Times and inputs as the kernels take them; another layout would compile them again."""
    return np.require(times, float, ["C", "W"]), np.require(inputs, float, ["C", "W"])


def as_dataset(data: Any, what: str = "`data`") -> xr.Dataset:
    """A Dataset, a named array or a frame indexed by time, as a Dataset with a `time` index."""
    if isinstance(data, xr.DataArray | pd.Series):
        if data.name is None:
            raise ValueError(f"{what} has no name to match with the model; use .rename('x').")
        data = data.to_dataset() if isinstance(data, xr.DataArray) else data.to_frame()
    if isinstance(data, pd.DataFrame):
        if data.columns.has_duplicates:
            repeated = checks.listing(data.columns[data.columns.duplicated()])
            raise ValueError(f"{what} has more than one column named {repeated}.")
        clocks = [name for name in data.columns if str(name).lower() in ("time", "t")]
        if clocks and data.index.name is None:
            data = data.set_index(clocks[0])
        if data.index.nlevels == 1:
            data = data.rename_axis("time")
            checks.increasing_times(data.index, f"The time of {what}")
            columns = {name: ("time", column.to_numpy()) for name, column in data.items()}
            return xr.Dataset(columns, {"time": data.index.to_numpy()})
        data = xr.Dataset.from_dataframe(data)
    if not isinstance(data, xr.Dataset):
        raise TypeError(
            f"{what} must be an xarray Dataset over `time` or a pandas frame indexed by time, "
            f"not {type(data).__name__}."
        )
    if "time" not in data.indexes:
        raise ValueError(f"{what} needs a `time` coordinate; it has {checks.listing(data.coords)}.")
    return data


def as_datasets(data: Any) -> list[xr.Dataset]:
    """One recording or a list of them, as one Dataset a run."""
    datasets = [as_dataset(d) for d in (data if isinstance(data, list | tuple) else [data])]
    if not datasets:
        raise ValueError("`data` is an empty list; give at least one recording.")
    return [run for dataset in datasets for run in _split_runs(dataset)]


def read_experiments(
    model: Model, data: Any, covariates: Sequence[str] = (), weighed: Collection[str] = ()
) -> tuple[list[Experiment], pd.Index | None]:
    """With the node labels, if the model is a network. The `weighed` may be constant."""
    datasets = as_datasets(data)
    labels = node_labels(model, datasets[0])
    runs = [read_experiment(model, d, labels, covariates, k) for k, d in enumerate(datasets)]
    for name in model.constants:
        if len(having := [name in run.constants for run in runs]) > sum(having) > 0:
            raise ValueError(
                f"The constant {name!r} has no value in run {having.index(False)}, but run "
                f"{having.index(True)} sets it. Set it in every run, or in none."
            )
    for number, run in enumerate(runs):
        if run.times[0] == run.times[-1] and not model._starts_known:
            where = f" in run {number}" * (len(runs) > 1)
            raise ValueError(f"Too few samples{where}: a recording needs at least two times.")
        if not run.counts.any():
            raise ValueError("The measured values are all missing (NaN).")
        for k in map(model._observables.index, model.angles):
            for column in run.values[..., k].T:
                # A column that spans more than about a turn is unwrapped already.
                if np.fmax.reduce(column) - np.fmin.reduce(column) < 3 * np.pi:
                    unwrap(column)
    for node, k in np.argwhere(np.sum([run.counts for run in runs], axis=0) > 1):
        series = np.concatenate([run.values[:, node, k] for run in runs])
        constant = (low := np.fmin.reduce(series)) == np.fmax.reduce(series)
        if constant and model._observables[k] not in weighed:
            where = "" if labels is None else f" of node {labels.tolist()[node]!r}"
            raise ValueError(
                f"{model._observables[k]!r}{where} is constant at {low:g} in the data, so it "
                "holds no dynamics to fit. Check the column, or leave it out."
            )
    return runs, labels


def _split_runs(dataset: xr.Dataset) -> list[xr.Dataset]:
    if "run" not in dataset.dims:
        return [dataset]
    runs = (dataset.isel(run=k) for k in range(dataset.sizes["run"]))
    return [run.dropna("time", how="all") for run in runs]


def _as_rows(dataset: xr.Dataset, impulses: list[str]) -> xr.Dataset:
    """A `replicate` dimension as repeated times. A dose that they share is given once."""
    if "replicate" not in dataset.dims:
        return dataset
    dataset = dataset.drop_vars("replicate", errors="ignore")
    k, copy = np.indices((dataset.sizes["time"], dataset.sizes["replicate"])).reshape(2, -1)
    rows = dataset.isel(time=xr.Variable("time", k), replicate=xr.Variable("time", copy))
    once = [name for name in impulses if name in dataset and "replicate" not in dataset[name].dims]
    return rows.assign({name: rows[name].where(xr.Variable("time", copy == 0)) for name in once})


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
    run: int | None = None,
) -> Experiment:
    """A recording with this number; or without one a chunk, whose inputs cannot be bridged."""
    names = [*model._observables, *model.inputs]
    dataset = dataset if model.coupling else _split_nodes(dataset, names)
    dataset = _match_case(dataset, names, model.constants)
    dataset = _as_rows(dataset, [name for name, kind in model.inputs.items() if kind == "impulse"])
    times = checks.increasing_times(dataset["time"].values, "The data's time")
    nodes = 1 if labels is None else len(labels)
    values = np.full((len(times), nodes, len(model._observables)), np.nan)
    for k, name in enumerate(model._observables):
        if name in dataset.data_vars:
            if labels is not None and "node" not in dataset[name].dims:
                raise ValueError(f"{name!r} needs a `node` dimension, as the model is a network.")
            values[..., k] = _column(dataset[name], labels)
    if not set(dataset.data_vars) & set(model._observables):
        raise ValueError(
            f"No measured variable matches the model. The data has {checks.listing(dataset)}; "
            f"the model's states and outputs are {checks.listing(model._observables)}. "
            "Rename one side."
        )
    for name in model.inputs if run is None else ():
        if name in dataset and dataset[name].isnull().any():
            raise ValueError(f"The input {name!r} has missing samples; a stream needs them all.")
    inputs = read_inputs(model.inputs, dataset, times, labels)
    columns = np.full((*values.shape[:2], len(covariates)), np.nan)
    for k, name in enumerate(covariates):
        if name in model.inputs:
            columns[..., k] = inputs[..., list(model.inputs).index(name)]
        elif name in dataset:
            columns[..., k] = _column(dataset[name].broadcast_like(dataset["time"]), labels)
    return Experiment(times, values, inputs, columns, _constants(model, dataset, labels, run or 0))


def _constants(
    model: Model, dataset: xr.Dataset, labels: pd.Index | None, run: int
) -> dict[str, Constant]:
    """Those that a variable of the same name sets, for all nodes or for each."""
    found: dict[str, Constant] = {}
    for name in (name for name in model.constants if name in dataset.variables):
        array = dataset[name]
        columns = [array]
        if labels is not None and "node" in array.dims:
            given = node_index(array["node"].values.tolist())
            columns = [
                array.isel(node=k) for k in positions(given, labels, f"The nodes of {name!r}")
            ]
        values = np.array([_unchanging(column, run) for column in columns])
        if np.isnan(values).all():
            continue
        for node in np.flatnonzero(np.isnan(values))[:1]:
            assert labels is not None
            raise ValueError(
                f"The constant {name!r} has no value at node {labels.tolist()[node]!r} in run "
                f"{run}. Set it at every node, hidden ones too."
            )
        found[name] = tuple(values.tolist()) if np.ptp(values) else float(values[0])
    return found


def _unchanging(column: xr.DataArray, run: int) -> float:
    """One number, or a column that never changes; NaN if it is empty."""
    timed = column.dims == ("time",)
    column = column.dropna("time") if timed else column
    values = checks.numbers(column.values[column.notnull().values], f"{column.name!r} in run {run}")
    for k in np.flatnonzero(values != values[:1])[:1]:
        when = f" at time {column['time'].values[k]:g}" if timed else ""
        raise ValueError(
            f"The constant {column.name!r} changes from {values[0]:g} to {values[k]:g} in "
            f"run {run}{when}. A series that drives the system belongs in `inputs`."
        )
    return float(values[0]) if values.size else np.nan


def _split_nodes(dataset: xr.Dataset, names: Collection[str]) -> xr.Dataset:
    """`read` takes columns x_1 and x_2 for nodes of x; a single system may want them back."""
    for name in names if "node" in dataset.indexes else ():
        if name not in dataset and (match := re.fullmatch(r"(.+)_([0-9]+)", name)):
            whole, node = _match_case(dataset, [match[1]]).get(match[1]), int(match[2])
            if whole is not None and "node" in whole.dims and node in dataset.indexes["node"]:
                dataset = dataset.assign({name: whole.sel(node=node, drop=True)})
    return dataset


def _match_case(
    dataset: xr.Dataset, names: Collection[str], taken: Collection[str] = ()
) -> xr.Dataset:
    """Let a column X stand for x, where neither has another possible partner."""
    renames = {}
    spare = [c for c in dataset.data_vars if c not in taken]
    for name in names:
        columns = [c for c in spare if str(c).strip().lower() == name.lower()]
        rivals = (other.lower() == name.lower() for other in names)
        if len(columns) == 1 and name not in dataset and sum(rivals) == 1:
            renames[columns[0]] = name
    return dataset.rename(renames) if renames else dataset


def _column(array: xr.DataArray, labels: pd.Index | None) -> Array:
    """A variable as floats over (time, node)."""
    name, dims = array.name, ("time",) if labels is None else ("time", "node")
    if "time" not in array.dims or not set(array.dims) <= set(dims):
        hint = " A network needs a model with `coupling`." if "node" in array.dims else ""
        raise ValueError(f"{name!r} must be over {dims}, not {array.dims}.{hint}")
    try:
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        values = array.variable.transpose("time", ...).values
        values = np.where(pd.isna(values), np.nan, values).astype(float).reshape(len(values), -1)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name!r} must hold real numbers: {error}.") from None
    if np.isinf(values).any():
        row, node = np.argwhere(np.isinf(values))[0]
        where = f" of node {array['node'].values.tolist()[node]!r}" if "node" in array.dims else ""
        raise ValueError(
            f"{name!r}{where} is infinite at time {array['time'].values[row]:g}; mark missing "
            "samples with NaN."
        )
    if labels is not None and "node" in array.dims:
        given = node_index(array["node"].values.tolist())
        values = values[:, positions(given, labels, f"The nodes of {name!r}")]
    return values


def unwrap(angles: Array, before: float = np.nan) -> None:
    """Add whole turns in place, so that each angle lies near the last, and the first `before`."""
    seen = ~np.isnan(angles)
    jumps = np.nan_to_num(np.diff(angles[seen], prepend=before))
    angles[seen] -= 2 * np.pi * np.cumsum(np.rint(jumps / (2 * np.pi)))


def read_inputs(
    kinds: Mapping[str, str], given: xr.Dataset, times: Array, labels: pd.Index | None
) -> Array:
    """Inputs of these `kinds` at `times`, over (time, node, input), bridging missing samples."""
    result = np.empty((len(times), 1 if labels is None else len(labels), len(kinds)))
    for k, (name, kind) in enumerate(kinds.items()):
        if name not in given:
            raise ValueError(f"The input {name!r} is missing; there is {checks.listing(given)}.")
        columns = _column(given[name], labels).T
        known = given["time"].values
        result[..., k] = np.column_stack([_at(times, name, kind, known, c) for c in columns])
    return result


def _at(times: Array, name: str, kind: str, known: Array, values: Array) -> Array:
    known, values = known[~np.isnan(values)], values[~np.isnan(values)]
    if kind == "impulse":  # at the last of a time's rows, since its samples come first
        within = (known >= times[0]) & (known <= times[-1])
        rows = np.searchsorted(times, known[within], "right") - 1
        return np.bincount(rows, values[within], len(times))
    if not len(known):
        raise ValueError(f"The input {name!r} has no values.")
    for k in np.flatnonzero((np.diff(known) == 0) & (np.diff(values) != 0))[:1]:
        raise ValueError(
            f"The input {name!r} is both {values[k]:g} and {values[k + 1]:g} at time {known[k]:g}. "
            "Replicates share one trajectory; pass other conditions as a list of runs."
        )
    if kind == "linear":
        return np.interp(times, known, values)
    return values[np.maximum(np.searchsorted(known, times, "right") - 1, 0)]
