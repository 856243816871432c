"""Whatever holds the user's recordings, as one Dataset a run."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..util import checks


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
    """From one recording, a list of them, or a dict by label."""
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        unnamed = (as_dataset(own).drop_vars("label", errors="ignore") for own in data.values())
        data = [own.assign_coords(run=_plain(k)) for k, own in zip(data, unnamed, strict=True)]
    datasets = [as_dataset(d) for d in (data if isinstance(data, list | tuple) else [data])]
    if not datasets:
        raise ValueError("`data` is an empty list; give at least one recording.")
    return [run for dataset in datasets for run in _split_runs(dataset)]


def run_labels(datasets: list[xr.Dataset]) -> list[Any] | None:
    """The data's own names, if each of several runs has one of its own."""
    labels = []
    for dataset in datasets:
        named = [k for k in ("label", "run") if k in dataset.coords and not dataset[k].ndim]
        labels += [_plain(dataset[name].values[()]) for name in named[:1]]
    return labels if 1 < len(set(labels)) == len(datasets) else None


def _plain(label: Any) -> str | int | float:
    """A number, or text."""
    if isinstance(label, Real) and not isinstance(label, np.timedelta64):
        return np.asarray(label).item()
    return str(pd.Timestamp(label) if isinstance(label, np.datetime64) else label)


def labelled(dataset: xr.Dataset, labels: list[Any]) -> xr.Dataset:
    """`sel` indexes them on demand. With a lasting index, runs could not be aligned or stacked."""
    own = pd.Index(labels, dtype=object if str in map(type, labels) else None)
    return dataset.assign_coords(label=("run", own.values))


def _split_runs(dataset: xr.Dataset) -> list[xr.Dataset]:
    """Without their padding. An empty row is none at a `first_time`, or if all begin with it."""
    if "run" not in dataset.dims:
        return [dataset]
    times, count = dataset["time"].values, dataset.sizes["run"]
    series = [v for v in dataset.data_vars.variables.values() if "time" in v.dims]
    filled = []
    for k in range(count):
        own = (v.isel(run=k, missing_dims="ignore").transpose("time", ...).values for v in series)
        rows = [~pd.isna(values).reshape(len(times), -1).all(axis=1) for values in own]
        filled.append(np.flatnonzero(np.any(rows, axis=0)))
    if "first_time" in dataset.coords:
        first = np.flatnonzero(np.isin(times, dataset["first_time"]))
        starts = [first[times[first] == time][:1] for time in dataset["first_time"].values]
    else:
        starts = [np.arange(all(1 in rows[:1] for rows in filled))] * count
    return [dataset.isel(run=k, time=np.union1d(starts[k], filled[k])) for k in range(count)]


def as_rows(dataset: xr.Dataset, impulses: list[str]) -> xr.Dataset:
    """A `replicate` dimension as repeated times. A dose that they share is given once, last."""
    if "replicate" not in dataset.dims:
        return dataset
    dataset = dataset.drop_vars("replicate", errors="ignore")
    k, copy = np.indices((dataset.sizes["time"], dataset.sizes["replicate"])).reshape(2, -1)
    rows = dataset.isel(time=xr.Variable("time", k), replicate=xr.Variable("time", copy))
    once = [name for name in impulses if name in dataset and "replicate" not in dataset[name].dims]
    last = xr.Variable("time", copy == copy[-1])
    return rows.assign({name: rows[name].where(last) for name in once})
