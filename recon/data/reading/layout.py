"""Columns to a Dataset: long and wide tables, networks and runs."""

import math
import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...util.checks import Array
from ..padded import scattered
from .clock import elapsed, find_clock, is_dated, rank, with_date
from .header import UNIT, only_units
from .keys import find_keys, has_replicates, labels, note_labels, stacked_runs, summaries, typed
from .numbers import blank_out, convert, is_missing
from .table import Column, Options, is_count, split_unit, titles

_MOST_CELLS = 2e8


def dataset(columns: list[Column], options: Options, separator: str = "") -> xr.Dataset:
    """Where the table has several clocks, each is that of the columns after it."""
    runs, bare = zip(*(c.title.rpartition(": ")[::2] for c in columns), strict=True)
    stems = [re.sub(r"\.\d+$", "", title).lower() for title in bare]
    clocks = [k for k, stem in enumerate(stems) if rank(stem) > 3 and stem == stems[0]]
    spans = list(pairwise([*clocks, len(columns)]))
    repeated = len({*stems}) + len(clocks) <= len(columns)
    by_run = repeated and len({runs[k] for k in clocks}) == len(clocks)  # as in 'Run 2: Time'
    paired = len(clocks) > 1 and all(b - a > 1 for a, b in spans)
    if not paired or options.dt is not None or (options.time is not None and not by_run):
        return _dataset(columns, options, separator)
    if by_run:
        columns = [c.retitled(title) for c, title in zip(columns, bare, strict=True)]
    elif repeated and len({c.title for c in columns}) < len(columns) and not any(runs):
        raise ValueError("the columns under its several clocks repeat their names; give `names`.")
    groups = ([columns[a].retitled(bare[0]), *columns[a + 1 : b]] for a, b in spans)
    parts = [_dataset(group, replace(options, time=0), separator) for group in groups]
    if any(part["time"].attrs != parts[0]["time"].attrs for part in parts):
        raise ValueError("its clocks differ in their unit or origin; choose one with `time`.")
    options.notes.append("Each time column is the clock of the columns after it.")
    if not by_run:
        return xr.merge(parts, join="outer", compat="no_conflicts")
    result = xr.concat(parts, xr.DataArray([runs[k] for k in clocks], dims="run"), join="outer")
    return _with_first_times(result, [part["time"].values[0] for part in parts])


def _with_first_times(runs: xr.Dataset, times: Any) -> xr.Dataset:
    """Where a run begins with an empty row, which could not be told from the padding."""
    rows = enumerate(np.searchsorted(runs["time"].values, times))
    series = [v.transpose("run", "time", ...) for v in runs.data_vars.variables.values()]
    empty = any(all(np.isnan(v[k, row].values).all() for v in series) for k, row in rows)
    return runs.assign_coords(first_time=("run", times)) if empty else runs


def _dataset(columns: list[Column], options: Options, separator: str) -> xr.Dataset:
    clock = find_clock(columns, options)
    _keep_samples(columns, clock, options)
    if clock is not None:
        clock, columns = with_date(clock, [c for c in columns if c is not clock], options)
        options.decided["time_column"] = clock.title
        clock, columns = _replicates_as_rows(clock, columns, options)
    # What is left without a name is a frame's index, or notes in the margin.
    columns = [c for c in columns if c.name and (c.name != "index" or not is_count(c.cells, [0]))]
    _check_names(columns)
    keys, columns = find_keys(columns, options)
    numeric = [] if clock is None or is_dated(clock) else [clock]
    values = convert(numeric + columns, options.decimal, separator)
    numbers = None if clock is None else values.pop(clock, None)
    values = {c: np.where(np.isin(v, options.codes), np.nan, v) for c, v in values.items()}
    if not values:
        raise ValueError(f"no column but the time holds numbers; the others: {titles(columns)}.")

    codes, coords = {}, {}
    for dim, column in keys.items():
        codes[dim], coords[dim] = labels(column)
    attrs = {"units": options.time_unit} if options.time_unit else {}
    if clock is None:
        assert options.dt is not None
        rows = pd.DataFrame(codes, index=range(len(columns[0].rows)))
        times = (rows.groupby(list(codes)).cumcount() if codes else rows.index).values * options.dt
    else:
        times, attrs = elapsed(clock, numbers, options)
        check_step(clock, times, options.dt)
        if (runs := stacked_runs(clock, times, codes, columns, options)) is not None:
            codes["run"], coords["run"] = runs, np.arange(runs.max() + 1)
            keys["run"] = clock
            options.notes.append(f"The time starts again, so there are {runs.max() + 1} runs.")
    coords["time"], codes["time"] = np.unique(times, return_inverse=True)
    if clock is not None and has_replicates(codes, options):
        options.notes.append("Rows with the same time are replicates.")
        if keys:
            codes["replicate"] = pd.DataFrame(codes).groupby(list(codes)).cumcount().to_numpy()
            coords["replicate"] = np.unique(codes["replicate"])
        else:
            order = np.argsort(times, kind="stable")
            coords["time"], codes["time"] = times[order], np.argsort(order)
    dims = [dim for dim in ("variable", "run", "time", "node", "replicate") if dim in codes]
    shape = [len(coords[dim]) for dim in dims]
    _require_filled(dims, shape, len(times), len(values), padded="run" in dims)
    places = np.ravel_multi_index([codes[dim] for dim in dims], shape)
    if clock is not None:
        check_repeats(clock, places, list(keys))
    series, used = {}, [c for c in values if "variable" not in keys or c.name.lower() == "value"]
    used = used or list(values)[:1]
    _check_names(used, options.variable is not None and not {"node", "variable"} & {*keys})
    for column in used:
        units = {"units": column.unit} if column.unit else {}
        if "variable" not in keys:
            name = column.name + "_column" * (column.name in ("time", *keys))
            series[name] = scattered(values[column], places, dims, shape, units)
            continue
        for k, label in enumerate(coords["variable"]):
            name, unit = split_unit(str(label))
            if name in (*series, "time", *keys):
                raise ValueError(f"the name of the variable {label!r} is taken; rename it.")
            mine = codes["variable"] == k
            part = values[column][mine], places[mine] % math.prod(shape[1:]), dims[1:], shape[1:]
            series[name] = scattered(*part, {"units": unit} if unit else units)
    coords.pop("variable", None)
    if options.variable is not None or (options.nodes and "node" not in keys):
        series = _gather_nodes(series, coords, options.variable, len(times))
    result = xr.Dataset(series, coords)
    result["time"].attrs = attrs
    options.ignored += [c.title for c in columns if c not in used]
    for dim in (dim for dim in ("run", "node") if dim in coords):
        note_labels(dim, coords[dim].tolist(), options)
    if "run" in codes:
        return _with_first_times(result, pd.Series(times).groupby(codes["run"]).min().to_numpy())
    return result


def _require_filled(dims: list, shape: list[int], rows: int, columns: int, padded: bool) -> None:
    """The padding between runs' own times takes no room."""
    sizes = dict(zip(dims, shape, strict=True))
    sizes |= {"run": 1, "time": min(rows, sizes["run"] * sizes["time"])} if padded else {}
    if math.prod(sizes.values()) * columns > _MOST_CELLS + 10 * rows * columns:
        raise ValueError(f"its {dims} span {shape} values, nearly all gaps; split the file.")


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
        span = count if group[0] in keys.values() else len(group)
        cells[:, :span] = np.transpose([c.cells for c in group])
        stacked.append(Column(group[0].title, cells.ravel(), rows, group[0].unit))
    options.notes.append("Columns with the same name are replicates.")
    return Column(clock.title, np.repeat(clock.cells, count), rows, clock.unit), stacked


def check_repeats(clock: Column, places: Array, keys: list[str]) -> None:
    for k in np.flatnonzero(pd.Index(places).duplicated())[:1]:
        same = f" for the same {' and '.join(keys)}" if keys else ""
        problem = f"repeats that of row {clock.rows[np.argmax(places == places[k])]}{same}"
        cure = "tell them apart in a column that `run` names; or give run=False for replicates"
        raise clock.error(k, f"the time {clock.shown(k)} {problem}. Remove one, or {cure}")


def check_step(clock: Column, times: Array, dt: float | None) -> None:
    if dt is not None and not np.allclose(np.diff(np.unique(times)), dt, rtol=1e-6, atol=0):
        raise ValueError(f"`dt` is {dt:g}, but {clock.title!r} holds other times; leave `dt` out.")


def _keep_samples(columns: list[Column], clock: Column | None, options: Options) -> None:
    """Drop, in place, summaries, empty rows and those whose time `missing` names."""
    gone, first = summaries(columns, clock, options), clock or columns[0]
    given = first.cells
    for column in columns:
        blank_out(column, options)
    if clock and given.dtype == object:
        gone = np.union1d(gone, np.flatnonzero(clock.cells != given))
    options.notes += [f"Row {row} is no sample, and was left out." for row in first.rows[gone]]
    blank = np.arange(len(first.rows) if clock and first.cells.dtype == object else 0)
    for column in (first, *columns):
        blank = blank[np.array([is_missing(str(c)) for c in column.cells[blank]], dtype=bool)]
    gone = np.union1d(gone, blank)
    for column in columns if 0 < len(gone) < len(first.rows) else ():
        column.cells, column.rows = (np.delete(a, gone) for a in (column.cells, column.rows))


def _check_names(columns: list[Column], as_nodes: bool = False) -> None:
    """The brackets of 'T (core)' and 'T (probe)' hold no unit, nor do those of a node's label."""
    counts = Counter(c.name for c in columns)
    units = sorted({split_unit(c.title)[1] for c in columns} - {""})
    measured = only_units(units) or (len(units) == 1 and UNIT.fullmatch(units[0]))
    for column in columns:
        unit = split_unit(column.title)[1]
        if counts[column.name] > 1 or (as_nodes and not (measured and unit)):
            column.name, column.unit = column.title, "" if column.unit == unit else column.unit
    for name in (name for name, count in Counter(c.name for c in columns).items() if count > 1):
        raise ValueError(f"the header has more than one column named {name!r}; give `names`.")


def _gather_nodes(
    series: dict[str, xr.Variable], coords: dict, variable: str | None, rows: int
) -> dict:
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
            _require_filled([*one.dims], [*one.shape], rows, len(parts), padded=False)
            gaps = np.full((*one.shape, len(labels)), np.nan)
            result[stem] = xr.Variable((*one.dims, "node"), gaps, one.attrs)
        result[stem].values[..., places[label]] = one.values
        if one.attrs and result[stem].attrs not in ({}, one.attrs):
            raise ValueError(
                f"column {name!r} is in {one.attrs['units']!r}, unlike the other nodes of "
                f"{stem!r}. Convert it, or keep the columns apart: nodes=False, and no `variable`."
            )
        result[stem].attrs |= one.attrs
    return result
