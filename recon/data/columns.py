"""A recording's columns, matched with a model's names."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..model import Model
from ..model.fields import Constant
from ..util import checks
from ..util.checks import Array
from .graphs import node_index, positions

_CENSORING = "cens", "blq", "bql"


def matched(
    model: Model, dataset: xr.Dataset, covariates: Collection[str]
) -> tuple[xr.Dataset, list[str]]:
    """Under the model's names; with notes on columns that seem to be meant for it."""
    names = [*model._observables, *model.inputs]
    dataset = dataset if model.coupling else _split_nodes(dataset, names)
    dataset = _renamed(dataset, _in_other_case(dataset, names, model.constants))
    used = [*names, *model.constants, *covariates]
    settings = _in_other_case(dataset, model.constants, used)
    settings = {own: name for own, name in settings.items() if _is_setting(dataset[own])}
    notes = [f"The column {own!r} sets the constant {name!r}." for own, name in settings.items()]
    dataset = _renamed(dataset, settings)
    known = {name.lower(): name for name in (*model.parameters, *model.define, *used)}
    for own in (own for own in dataset.data_vars if own not in used):
        word = str(own).strip().lower()
        if word in known:
            notes.append(f"The column {own!r} is not used: {_how_to_use(model, known[word])}.")
        elif word in _CENSORING and not model.censored and dataset[own].isin([1, -1]).any():
            notes.append(f"The column {own!r} is not used: give limits of detection in `censored`.")
    return dataset, notes


def _how_to_use(model: Model, name: str) -> str:
    if name in model.parameters:
        return f"{name!r} is a parameter, and only a constant takes its value from the data"
    if name in model.constants:
        return f"to set {name!r} it must never change, and otherwise it belongs in `inputs`"
    if name in model.define and name not in model.outputs:
        return f"to fit it, give the model outputs={{{name!r}: {name!r}}}"
    return f"if it is meant for {name!r}, give it that very name"


def _is_setting(array: xr.DataArray) -> bool:
    if array.dtype.kind not in "iuf":
        return False
    within = [dim for dim in array.dims if dim != "node"]
    return bool((array.min(within) == array.max(within)).all())


def _renamed(dataset: xr.Dataset, names: dict[Any, str]) -> xr.Dataset:
    return dataset.rename(names) if names else dataset


def _in_other_case(
    dataset: xr.Dataset, names: Collection[str], taken: Collection[str] = ()
) -> dict[Any, str]:
    """A column X stands for x, where neither has another possible partner."""
    columns: dict[str, list[Any]] = defaultdict(list)
    rivals = Counter(name.lower() for name in names)
    for own in dataset.data_vars:
        columns[str(own).strip().lower()] += [own] * (own not in taken)
    lacking = (name for name in names if name not in dataset.variables)
    alone = (name for name in lacking if len(columns[name.lower()]) == 1 == rivals[name.lower()])
    return {columns[name.lower()][0]: name for name in alone}


def _split_nodes(dataset: xr.Dataset, names: Collection[str]) -> xr.Dataset:
    """`read` takes columns x_1 and x_2 for nodes of x; a single system may want them back."""
    for name in names if "node" in dataset.indexes else ():
        if name not in dataset and (match := re.fullmatch(r"(.+)_([0-9]+)", name)):
            whole = _renamed(dataset, _in_other_case(dataset, [match[1]])).get(match[1])
            node = int(match[2])
            if whole is not None and "node" in whole.dims and node in dataset.indexes["node"]:
                dataset = dataset.assign({name: whole.sel(node=node, drop=True)})
    return dataset


def column(array: xr.DataArray, labels: pd.Index | None) -> Array:
    """A copy of a variable as floats over (time, node), in which each node's lie together."""
    name, dims = array.name, ("time",) if labels is None else ("time", "node")
    if "time" not in array.dims or not set(array.dims) <= set(dims):
        hint = " A network needs a model with `coupling`." if "node" in array.dims else ""
        raise ValueError(f"{name!r} must be over {dims}, not {array.dims}.{hint}")
    try:
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        values = array.variable.transpose("time", ...).values
        if values.dtype == object:
            values = np.where(pd.isna(values), np.nan, values)
        values = values.astype(float, copy=False).reshape(len(values), -1)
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
        return values.T[positions(given, labels, f"The nodes of {name!r}")].T
    return values.copy()


def constants(
    model: Model, dataset: xr.Dataset, labels: pd.Index | None, run: str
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
        values = np.array([_unchanging(own, run) for own in columns])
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


def _unchanging(series: xr.DataArray, run: str) -> float:
    """One number, or a column that never changes; NaN if it is empty."""
    timed = series.dims == ("time",)
    series = series.dropna("time") if timed else series
    values = checks.numbers(series.values[series.notnull().values], f"{series.name!r} in run {run}")
    for k in np.flatnonzero(values != values[:1])[:1]:
        when = f" at time {series['time'].values[k]:g}" if timed else ""
        raise ValueError(
            f"The constant {series.name!r} changes from {values[0]:g} to {values[k]:g} in "
            f"run {run}{when}. A series that drives the system belongs in `inputs`."
        )
    return float(values[0]) if values.size else np.nan
