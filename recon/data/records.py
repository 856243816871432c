"""Rows that are no plain samples: those of tables in NONMEM's manner, and counts by interval."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ..model import Model
from ..util.checks import Array

JUST_AFTER = 1e-9  # of a run's span
_RESETS = 3, 4  # in EVID
_UNREAD = {
    "addl": "repeats a dose: give each dose a row",
    "ss": "puts a run at steady state under its doses: give enough earlier doses a row each",
    **dict.fromkeys(["rate", "dur", "tinf"], "makes a dose an infusion: write a 'hold' input"),
}


def _flags(dataset: xr.Dataset, model: Model) -> dict[str, Any]:
    """The numeric columns that the model does not name, in lower case."""
    own = {*model._observables, *model._symbols}
    spare = (k for k, v in dataset.data_vars.items() if k not in own and v.dtype.kind in "biuf")
    return {str(name).strip().lower(): name for name in spare}


def as_events(model: Model, dataset: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Without the samples of rows that are no measurement, and with notes on what was assumed."""
    flags = _flags(dataset, model)
    measured = [name for name in model._observables if name in dataset.data_vars]
    doses = [k for k in model._doses if k in dataset]
    markers = [dataset[flags[word]] for word in ("mdv", "evid") if word in flags]
    if "evid" in flags and dataset[flags["evid"]].isin(_RESETS).any():
        raise ValueError(
            f"{flags['evid']!r} resets the state (3 or 4), which a run cannot. Give the rows from "
            "there on as another run."
        )
    amounts = [dataset[name] for name in doses if name.lower() == "amt"]
    for word, meaning in _UNREAD.items() if doses and (markers or amounts) else ():
        if word in flags and _is_set(dataset[flags[word]]).any():
            raise ValueError(f"The column {flags[word]!r} {meaning}, and then drop the column.")
    notes = []
    values = [dataset[name] for name in measured if name.lower() == "dv"]
    if amounts and values and not markers and not (_is_set(amounts[0]) & _is_set(values[0])).any():
        markers = amounts
        if (_is_set(amounts[0]) & values[0].notnull()).any():
            notes.append(f"The zeros of {values[0].name!r} in rows with a dose are no samples.")
    for marker in markers:
        dataset = dataset.assign({k: dataset[k].where(~_is_set(marker)) for k in measured})
    if markers or amounts:
        _require_one_kind(dataset, flags, "doses", [_is_set(dataset[k]) for k in doses])
        _require_one_kind(dataset, flags, "samples", [dataset[k].notnull() for k in measured])
    if not (doses and measured) or dataset.indexes["time"].is_unique:
        return dataset, notes
    times = dataset["time"].values
    dosed = np.any([_in_row(_is_set(dataset[name])) for name in doses], axis=0)
    sampled = np.any([_in_row(dataset[name].notnull()) for name in measured], axis=0)
    earlier = np.cumsum(dosed & ~sampled) - (dosed & ~sampled)
    earlier = (earlier - earlier[np.searchsorted(times, times)]) * (dosed | sampled)
    if not (earlier * sampled).any():
        return dataset, notes
    if not markers:
        return dataset, [
            "A sample at the time of a dose is taken before it, though it is listed after; a "
            "column MDV, with 1 in the rows of doses, makes their order count."
        ]
    step = max(JUST_AFTER * (np.ptp(times) or 1), 4 * np.spacing(np.abs(times).max()))
    later = times + step * earlier
    return dataset.assign_coords(time=later).isel(time=np.argsort(later, kind="stable")), notes


def as_counts(model: Model, times: Array, series: list[Array]) -> list[str]:
    """Remove the increments at the first time, when nothing has passed. Returns notes."""
    notes = []
    place = np.unique(times, return_inverse=True)[1]
    for name in model._marks.values():
        own = series[model._observables.index(name)]
        if np.nan_to_num(own[place == 0]).any():
            notes.append(
                f"The sample of {name!r} at a run's start is not used, as no time has passed: "
                "`initial_time` says from when it was counted."
            )
        own[place == 0] = np.nan
        steps = [np.diff(np.unique(place[~np.isnan(node)]), prepend=0) for node in own.T]
        if any(len(rows) and rows.max() > np.median(rows) == 1 for rows in steps):
            notes.append(
                f"A sample of {name!r} that follows a missing one is taken to cover that one's "
                "interval too."
            )
    return notes


def _require_one_kind(dataset: xr.Dataset, flags: dict[str, Any], what: str, columns: list) -> None:
    """Each of the `columns` is a mask of the rows in which one input or variable has a value."""
    for name, rows in product((flags[k] for k in ("cmt", "dvid") if k in flags), columns):
        kinds = dataset[name].where(rows)
        if kinds.min() < kinds.max():
            raise ValueError(
                f"The column {name!r} tells kinds of {what} apart. Give each kind a column and a "
                "name in the model of its own."
            )


def _is_set(flag: xr.DataArray) -> xr.DataArray:
    return flag.fillna(0) != 0


def _in_row(mask: xr.DataArray) -> Any:
    return mask.any([dim for dim in mask.dims if dim != "time"]).values
