"""Columns to a Dataset: long and wide tables, networks and runs."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...util.checks import Array
from .clock import elapsed, find_clock, is_dated, with_date
from .numbers import ABSENT, convert, is_missing
from .table import Column, Options, titles

_KEYS = {
    "run": ["run", "run_id", "trial", "replicate", "experiment"],
    "node": ["node", "node_id"],
    "variable": ["variable", "var", "name", "state", "species"],
}
_MOST_CELLS = 2e8


def dataset(columns: list[Column], options: Options, separator: str = "") -> xr.Dataset:
    clock = find_clock(columns, options)
    if clock is not None:
        columns = _without_blank_rows(columns, clock)
        clock, columns = with_date(clock, columns)
    # What is left without a name is a frame's index, or notes in the margin.
    columns = [c for c in columns if c.name and (c.name != "index" or not _counts(c))]
    _check_names(columns)
    keys = _keys(columns)
    columns = [c for c in columns if c not in keys.values()]
    numeric = [] if clock is None or is_dated(clock) else [clock]
    values = convert(numeric + columns, options.decimal, separator)
    numbers = None if clock is None else values.pop(clock, None)
    if not values:
        raise ValueError(f"no column but the time holds numbers; the others: {titles(columns)}.")

    codes, coords = {}, {}
    for dim, column in keys.items():
        codes[dim], coords[dim] = _labels(column)
    attrs = {"units": options.time_unit} if options.time_unit else {}
    if clock is None:
        assert options.dt is not None
        rows = pd.DataFrame(codes, index=range(len(columns[0].rows)))
        times = (rows.groupby(list(codes)).cumcount() if codes else rows.index).values * options.dt
    else:
        times, attrs = elapsed(clock, numbers, options)
    coords["time"], codes["time"] = np.unique(times, return_inverse=True)
    if clock is not None:
        check_step(clock, coords["time"], options.dt)

    if clock is not None and _has_replicates(table := pd.DataFrame(codes)):
        if keys:
            codes["replicate"] = table.groupby(list(codes)).cumcount().to_numpy()
            coords["replicate"] = np.unique(codes["replicate"])
        else:
            coords["time"], codes["time"] = times, np.arange(len(times))
    dims = [dim for dim in ("variable", "run", "time", "node", "replicate") if dim in codes]
    shape = [len(coords[dim]) for dim in dims]
    if math.prod(shape) * len(values) > _MOST_CELLS + 10 * len(times) * len(values):
        raise ValueError(f"its {dims} span {shape} values, nearly all gaps; split the file.")
    places = np.ravel_multi_index([codes[dim] for dim in dims], shape)
    if clock is not None:
        check_repeats(clock, places, list(keys))
    series = {}
    for column, cells in values.items():
        grid = np.full(shape, np.nan)
        grid.flat[places] = cells
        units = {"units": column.unit} if column.unit else {}
        if "variable" not in keys:
            name = column.name + "_column" * (column.name in ("time", *keys))
            series[name] = xr.Variable(dims, grid, units)
        elif column.name.lower() == "value":
            for label, part in zip(coords["variable"], grid, strict=True):
                named = Column(str(label), part, column.rows)
                own = {"units": named.unit} if named.unit else units
                if named.name in (*series, "time", *keys):
                    raise ValueError(f"the name of the variable {label!r} is taken; rename it.")
                series[named.name] = xr.Variable(dims[1:], part, own)
    coords.pop("variable", None)
    if options.variable is not None or (options.nodes and "node" not in keys):
        series = _gather_nodes(series, coords, options.variable)
    result = xr.Dataset(series, coords)
    result["time"].attrs = attrs
    used = [c for c in values if "variable" not in keys or c.name.lower() == "value"]
    if ignored := [c.title for c in columns if c not in used]:
        result.attrs["ignored"] = ", ".join(ignored)
    return result


def _has_replicates(codes: pd.DataFrame) -> bool:
    """Whether times repeat, and never go back: a clock that starts again would be another run."""
    keys = [key for key in codes if key != "time"]
    steps = (codes.groupby(keys) if keys else codes)["time"].diff()
    return bool((steps == 0).any() and not (steps < 0).any())


def check_repeats(clock: Column, places: Array, keys: list[str]) -> None:
    for k in np.flatnonzero(pd.Index(places).duplicated())[:1]:
        same = f" for the same {' and '.join(keys)}" if keys else ""
        raise clock.error(
            k,
            f"the time {clock.shown(k)} repeats that of row "
            f"{clock.rows[np.argmax(places == places[k])]}{same}. Remove one, or tell them apart "
            "in a column named 'run' or 'node'; replicates must follow each other",
        )


def check_step(clock: Column, times: Array, dt: float | None) -> None:
    if dt is not None and not np.allclose(np.diff(times), dt, rtol=1e-6, atol=0):
        raise ValueError(f"`dt` is {dt:g}, but {clock.title!r} holds other times; leave `dt` out.")


def _without_blank_rows(columns: list[Column], clock: Column) -> list[Column]:
    """Drop, in place, the rows that spell a missing value in every cell."""
    if all(c.cells.dtype.kind == "O" for c in columns):
        blank = np.arange(len(clock.rows))
        for column in (clock, *columns):
            blank = blank[np.array([is_missing(cell) for cell in column.cells[blank]], dtype=bool)]
        for column in columns if 0 < len(blank) < len(clock.rows) else ():
            column.cells, column.rows = (np.delete(a, blank) for a in (column.cells, column.rows))
    return columns


def _counts(column: Column) -> bool:
    return all(str(cell).strip() == str(k) for k, cell in enumerate(column.cells))


def _check_names(columns: list[Column]) -> None:
    counts = Counter(c.name for c in columns)
    for column in columns:
        if counts[column.name] > 1:  # the brackets of 'T (core)' and 'T (probe)' hold no unit
            column.name, column.unit = column.title, ""
    for name, count in Counter(c.name for c in columns).items():
        if count > 1:
            raise ValueError(f"the header row has more than one column named {name!r}.")


def _keys(columns: list[Column]) -> dict[str, Column]:
    """The columns that say which run, node or variable a row belongs to."""
    by_name = {c.name.lower().replace(" ", "_"): c for c in columns}
    found = {dim: [by_name[n] for n in names if n in by_name] for dim, names in _KEYS.items()}
    return {d: c[0] for d, c in found.items() if c and (d != "variable" or "value" in by_name)}


def _labels(column: Column) -> tuple[Array, Array]:
    """Each row's place among the labels, which are sorted so that the order of rows is nothing."""
    codes, found = pd.factorize(column.cells, use_na_sentinel=False)
    names = [str(label).strip() for label in found]
    for k, name in enumerate(names):
        if name.lower() in ("", "nan", "n/a", "#n/a", "null", ABSENT):
            raise column.error(int(np.argmax(codes == k)), "the label is missing")
    labels = _typed(names)
    ordered = sorted(set(labels), key=_natural)
    places = {label: k for k, label in enumerate(ordered)}
    return np.array([places[label] for label in labels])[codes], np.array(ordered)


def _typed(names: list[str]) -> list[Any]:
    whole = [re.fullmatch(r"(-?[0-9]{1,18})(?:[.,]0+)?", name) for name in names]
    return [int(match[1]) for match in whole if match] if all(whole) else names


def _natural(label: int | str) -> Any:
    """Sorts n2 before n10."""
    if isinstance(label, int):
        return label
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), label), label


def _gather_nodes(series: dict[str, xr.Variable], coords: dict, variable: str | None) -> dict:
    """Join x_0, x_1 or, given `variable`, all columns along `node`, which `coords` gains."""
    if "node" in coords:
        if len(series) > 1:
            raise ValueError("`variable` names one series, but beside 'node' there are several.")
        return {variable: next(iter(series.values()))}
    parts: dict[str, tuple[str, Any]] = {}
    if variable is not None:
        parts = {n: (variable, label) for n, label in zip(series, _typed([*series]), strict=True)}
        labels = [label for _, label in parts.values()]
    else:
        for name in series:
            if (match := re.fullmatch(r"(.+)[_ ]([0-9]{1,18})", name)) and match[1] not in series:
                parts[name] = (match[1], int(match[2]))
        sizes = Counter(stem for stem, _ in parts.values())
        shared = {label for stem, label in parts.values() if sizes[stem] > 1}
        parts, labels = {n: part for n, part in parts.items() if part[1] in shared}, sorted(shared)
    if len(set(parts.values())) < len(parts):
        raise ValueError("two columns name the same node; rename one, or give nodes=False.")
    if parts:
        coords["node"] = np.array(labels)
    places = {label: k for k, label in enumerate(labels)}
    result = {}
    for name, one in series.items():
        if name not in parts:
            result[name] = one
            continue
        stem, label = parts[name]
        if stem not in result:
            gaps = np.full((*one.shape, len(labels)), np.nan)
            result[stem] = xr.Variable((*one.dims, "node"), gaps, one.attrs)
        result[stem].values[..., places[label]] = one.values
        if one.attrs and result[stem].attrs not in ({}, one.attrs):
            raise ValueError(
                f"column {name!r} is in {one.attrs['units']!r}, unlike the other nodes of "
                f"{stem!r}. Convert it, or keep the columns apart with nodes=False."
            )
        result[stem].attrs |= one.attrs
    return result
