"""A Fit's members as one flat Dataset: `parameters.a`, `states.x`, `coupling` and so on.

The attributes `format_version` and `recon_version` date the file, and `model`, `settings`,
`method`, `route`, `optimum`, `converged`, `message`, `findings`, `log_likelihood`,
`unidentifiable`, `alternatives`, `outliers`, `checks`, `terms`, `nodes` and `runs` hold JSON. An
open bound is `null`. Nothing is pickled. Node labels must be numbers, text or tuples of those. A
series over (`run`, `time`) that is mostly padding, by over 100,000 numbers, is stored as its rows,
with their flat places in `states.x.place`.

A file is written in the lowest format that holds it, so that older releases can open it. It needs
format 2 for doses, replicates, other noise, `per_run` and priors, 3 for `steady`, 4 for layers or
`terms`, 5 for `censored`, 6 for constants by node, and 7 for `define`, `initial_time`, `increment`,
cubic inputs, `exprel`, pasted Python and series stored as rows. A file without a `route` or
`checks` loads with empty ones.
"""

from typing import Any

import numpy as np
import xarray as xr

from ..data import storage
from ..data.graphs import node_index
from ..data.padded import padded, unpadded
from ..data.runs import labelled
from ..inference.findings import Finding
from ..model import Model

_NODE_AXES = ("node", "target", "source")
_PLACES = ".place"
_FIELDS = ("method", "settings", "converged", "message", "unidentifiable")


def _format(members: dict[str, Any]) -> int:
    """The lowest that holds the fit, so that as many releases as possible can open it."""
    model, data = members["model"], members["data"]
    more = "replicate" in data.dims or set(data) - {*model._observables, *model.inputs}
    if any("node" in data[name].dims for name in model.constants if name in data):
        return 6
    return max(4 if members["_terms"] else 2 if more else 1, storage.format_of(model))


def _stored(key: str, variable: xr.Variable) -> dict[str, xr.Variable]:
    """Itself; or if it is mostly padding, its rows and their places over (run, time)."""
    if (held := unpadded(variable)) is None:
        return {key: variable}
    rows, places = held
    dims = f"{key}.row", *variable.dims[2:]
    return {key: xr.Variable(dims, rows), key + _PLACES: xr.Variable(dims[0], places)}


def _variable(dataset: xr.Dataset, key: str) -> xr.Variable:
    stored = dataset[key].variable
    if key + _PLACES not in dataset:
        return stored
    places, sizes = dataset[key + _PLACES].values, dataset.sizes
    values = padded(stored.values, places, sizes["run"], sizes["time"])
    return xr.Variable(("run", "time", *stored.dims[1:]), values)


def save(members: dict[str, Any], path: storage.PathLike) -> None:
    variables: dict[str, xr.Variable] = {}
    coordinates: dict[Any, Any] = {}
    layout = {}
    for member, value in members.items():
        if isinstance(value, xr.Dataset):
            for name, array in value.items():
                variables |= _stored(f"{member}.{name}", array.variable)
            value = value.drop_vars(["label"] * ("label" in value.coords))  # it is in the JSON
            layout[member] = {"variables": list(value), "coordinates": list(value.coords)}
        elif isinstance(value, xr.DataArray):
            variables[member] = value.variable
        else:
            continue
        coordinates |= {name: axis.variable for name, axis in value.coords.items()}
    runs = members["data"].coords.get("label")
    unpadded_any = any(name.endswith(_PLACES) for name in variables)
    labels = coordinates["node"].values.tolist() if "node" in coordinates else None
    for name, axis in coordinates.items():
        if axis.dtype == object:  # the labels themselves are in the JSON
            coordinates[name] = np.array([str(label) for label in axis.values], dtype=str)
    storage.write(
        path, "Fit", 7 if unpadded_any else _format(members), xr.Dataset(variables, coordinates),
        model=members["model"]._arguments(), log_likelihood=members["log_likelihood"],
        findings=[vars(finding) for finding in members["findings"]],
        alternatives=members["_alternatives"], outliers=members["_outliers"],
        terms=members["_terms"], route=members["route"], optimum=members["_optimum"],
        checks=members["_checks"], nodes=labels, layout=layout,
        runs=None if runs is None else runs.values.tolist(),
        **{name: members[name] for name in _FIELDS},
    )  # fmt: skip


def restore(dataset: xr.Dataset) -> dict[str, Any]:
    members = {name: storage.field(dataset, name) for name in _FIELDS}
    # A file without findings has only the words of its verdict.
    fatal = not members["converged"]
    findings: list[Any] = [{"code": "unrecorded", "fatal": fatal, "text": members["message"]}]
    findings = storage.field(dataset, "findings") if "findings" in dataset.attrs else findings
    members["findings"] = tuple(
        Finding(
            f["code"],
            f["fatal"],
            f["text"],
            *(tuple(storage.as_labels(f.get(k, []))) for k in ("names", "nodes")),
        )
        for f in findings
    )
    if "log_likelihood" in dataset.attrs:
        members["log_likelihood"] = storage.field(dataset, "log_likelihood")
    for name in ("alternatives", "outliers", "terms", "checks"):
        if name in dataset.attrs:
            members[f"_{name}"] = tuple(storage.as_labels(storage.field(dataset, name)))
    if "route" in dataset.attrs:
        members["route"] = tuple(storage.field(dataset, "route"))
        members["_optimum"] = storage.field(dataset, "optimum")
    members["model"] = Model(**storage.field(dataset, "model"))
    layout, labels = storage.field(dataset, "layout"), storage.field(dataset, "nodes")
    runs = storage.field(dataset, "runs") if "runs" in dataset.attrs else None
    dataset = dataset.drop_attrs().drop_encoding()
    if labels is not None:
        index = node_index(storage.as_labels(labels))
        dataset = dataset.assign_coords({axis: (axis, index) for axis in _NODE_AXES})
    for member, parts in layout.items():
        members[member] = xr.Dataset(
            {name: _variable(dataset, f"{member}.{name}") for name in parts["variables"]},
            {name: dataset[name].variable for name in parts["coordinates"]},
        )
        if runs and "run" in members[member].dims:
            members[member] = labelled(members[member], runs)
    for member in ("covariance", "coupling", "coupling_stderr", "_layer_correlation"):
        members[member] = dataset[member].rename(None) if member in dataset else None
    return members
