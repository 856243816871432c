"""Columns to a Dataset: long and wide tables, networks and runs."""

import math
import re
from collections import Counter
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...util.checks import Array
from .clock import elapsed, find_clock, is_dated, rank, with_date
from .keys import find_keys, stacked_runs, typed
from .keys import labels as labelled
from .numbers import blank_out, convert, is_missing
from .table import Column, Options, titles

_MOST_CELLS = 2e8


def dataset(columns: list[Column], options: Options, separator: str = "") -> xr.Dataset:
    """Where the table has several clocks, each is that of the columns after it."""
    stems = [re.sub(r"\.\d+$", "", c.title).lower() for c in columns]
    clocks = [k for k, stem in enumerate(stems) if rank(stem) > 3 and stem == stems[0]]
    paired = len(clocks) > 1 and min(np.diff([*clocks, len(columns)])) > 1
    if not paired or options.time is not None or options.dt is not None:
        return _dataset(columns, options, separator)
    if len(set(stems)) < len(stems) - len(clocks) + 1 and len({c.title for c in columns}) < len(
        columns
    ):
        raise ValueError("the columns under its several clocks repeat their names; give `names`.")
    parts = []
    for first, last in zip(clocks, [*clocks[1:], None], strict=True):
        clock = Column(
            columns[0].title, columns[first].cells, columns[first].rows, columns[first].unit
        )
        parts.append(_dataset([clock, *columns[first + 1 : last]], options, separator))
    if any(part["time"].attrs != parts[0]["time"].attrs for part in parts):
        raise ValueError("its clocks differ in their unit or origin; choose one with `time`.")
    options.notes.append("Each time column is the clock of the columns after it.")
    return xr.merge(parts, join="outer", compat="no_conflicts")


def _dataset(columns: list[Column], options: Options, separator: str) -> xr.Dataset:
    clock = find_clock(columns, options)
    for column in (c for c in columns if c is not clock):
        blank_out(column, options)
    if clock is not None:
        columns = _without_blank_rows(columns, clock)
        clock, columns = with_date(clock, columns)
        options.decided["time_column"] = clock.title
        clock, columns = _replicates_as_rows(clock, columns, options)
    # What is left without a name is a frame's index, or notes in the margin.
    columns = [c for c in columns if c.name and (c.name != "index" or not _counts(c))]
    _check_names(columns)
    keys, columns = find_keys(columns, options)
    numeric = [] if clock is None or is_dated(clock) else [clock]
    values = convert(numeric + columns, options.decimal, separator)
    numbers = None if clock is None else values.pop(clock, None)
    for column, cells in values.items():
        values[column] = np.where(np.isin(cells, options.codes), np.nan, cells)
    if not values:
        raise ValueError(f"no column but the time holds numbers; the others: {titles(columns)}.")

    codes, coords = {}, {}
    for dim, column in keys.items():
        codes[dim], coords[dim] = labelled(column)
    attrs = {"units": options.time_unit} if options.time_unit else {}
    if clock is None:
        assert options.dt is not None
        rows = pd.DataFrame(codes, index=range(len(columns[0].rows)))
        times = (rows.groupby(list(codes)).cumcount() if codes else rows.index).values * options.dt
    else:
        times, attrs = elapsed(clock, numbers, options)
        if (runs := stacked_runs(clock, times, codes, columns, options)) is not None:
            codes["run"], coords["run"] = runs, np.arange(runs.max() + 1)
            keys["run"] = clock
            options.notes.append(f"The time starts again, so there are {runs.max() + 1} runs.")
    coords["time"], codes["time"] = np.unique(times, return_inverse=True)
    if clock is not None:
        check_step(clock, coords["time"], options.dt)

    if clock is not None and _has_replicates(table := pd.DataFrame(codes), options):
        options.notes.append("Rows with the same time are replicates.")
        if keys:
            codes["replicate"] = table.groupby(list(codes)).cumcount().to_numpy()
            coords["replicate"] = np.unique(codes["replicate"])
        else:
            coords["time"], codes["time"] = (
                np.sort(times),
                np.argsort(np.argsort(times, kind="stable")),
            )
    dims = [dim for dim in ("variable", "run", "time", "node", "replicate") if dim in codes]
    shape = [len(coords[dim]) for dim in dims]
    if math.prod(shape) * len(values) > _MOST_CELLS + 10 * len(times) * len(values):
        raise ValueError(f"its {dims} span {shape} values, nearly all gaps; split the file.")
    places = np.ravel_multi_index([codes[dim] for dim in dims], shape)
    if clock is not None:
        check_repeats(clock, places, list(keys))
    series, used = {}, [c for c in values if "variable" not in keys or c.name.lower() == "value"]
    used = used or list(values)[:1]
    for column, cells in ((c, values[c]) for c in used):
        grid = np.full(shape, np.nan)
        grid.flat[places] = cells
        units = {"units": column.unit} if column.unit else {}
        if "variable" not in keys:
            name = column.name + "_column" * (column.name in ("time", *keys))
            series[name] = xr.Variable(dims, grid, units)
        else:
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
    options.ignored += [c.title for c in columns if c not in used]
    return result


def _replicates_as_rows(
    clock: Column, columns: list[Column], options: Options
) -> tuple[Column, list[Column]]:
    """Neighbouring columns of one name, as one column with as many rows for each time."""
    groups = [list(group) for _, group in groupby(columns, lambda c: c.title or c)]
    if (count := max(map(len, groups), default=1)) == 1 or clock.cells.dtype != object:
        return clock, columns
    rows, keys = np.repeat(clock.rows, count), find_keys([g[0] for g in groups], options)[0]
    stacked = []
    for group in groups:
        cells = np.full((len(clock.rows), count), "", object)
        cells[:, : None if group[0] in keys.values() else len(group)] = np.transpose(
            [c.cells for c in group]
        )
        stacked.append(Column(group[0].title, cells.ravel(), rows, group[0].unit))
    options.notes.append("Columns with the same name are replicates.")
    return Column(clock.title, np.repeat(clock.cells, count), rows, clock.unit), stacked


def _has_replicates(codes: pd.DataFrame, options: Options) -> bool:
    """Whether times repeat, and never go back: a clock that starts again would be another run."""
    keys = [key for key in codes if key != "time"]
    steps = (codes.groupby(keys) if keys else codes)["time"].diff()
    return bool(codes.duplicated().any() and (options.run is False or not (steps < 0).any()))


def check_repeats(clock: Column, places: Array, keys: list[str]) -> None:
    for k in np.flatnonzero(pd.Index(places).duplicated())[:1]:
        same = f" for the same {' and '.join(keys)}" if keys else ""
        raise clock.error(
            k,
            f"the time {clock.shown(k)} repeats that of row "
            f"{clock.rows[np.argmax(places == places[k])]}{same}. Remove one, or tell them apart "
            "in a column that `run` names; or give run=False if they are replicates",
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
            raise ValueError(f"the header has more than one column named {name!r}; give `names`.")


def _gather_nodes(series: dict[str, xr.Variable], coords: dict, variable: str | None) -> dict:
    """Join x_0, x_1 or, given `variable`, all columns along `node`, which `coords` gains."""
    if "node" in coords:
        if len(series) > 1:
            raise ValueError("`variable` names one series, but beside 'node' there are several.")
        return {variable: next(iter(series.values()))}
    parts: dict[str, tuple[str, Any]] = {}
    if variable is not None:
        parts = {n: (variable, label) for n, label in zip(series, typed([*series]), strict=True)}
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
