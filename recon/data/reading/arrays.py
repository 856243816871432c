"""Files of named arrays: NumPy's .npz and NetCDF."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...util import checks
from ...util.checks import Array
from .clock import elapsed, find_clock, rank
from .layout import check_repeats, check_step, dataset
from .table import Column, Options, named

_DEFAULT_FILLS = dict.fromkeys(["f4", "f8"], 9.969209968386869e36)
_DEFAULT_FILLS |= {"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806}


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """On a broken file these libraries raise nearly any exception."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"it cannot be read as {kind}; it may be damaged or cut short ({error!s:.200})."
        ) from error


def load_npz(raw: bytes) -> dict[str, Array]:
    with damaged("a .npz file without pickled objects"):
        file = np.load(io.BytesIO(raw), allow_pickle=False)
        return dict(pair for name in file.files for pair in fields(name, file[name]))


def fields(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """An array, or those in a struct or a record array."""
    dtype = getattr(value, "dtype", np.dtype(float))
    keys = list(value) if isinstance(value, dict) else dtype.names
    if keys is None:
        yield name, np.asarray(value, dtype=object if isinstance(value, list) else None)
    for key in keys or ():
        yield from fields(key, value[key])


def from_arrays(arrays: dict[str, Array], options: Options) -> xr.Dataset:
    """Vectors are series, and a matrix is a series for each node."""
    arrays = {name: np.squeeze(array) for name, array in arrays.items()}
    usable = {n: a for n, a in arrays.items() if a.ndim and a.size and a.dtype.kind in "biufmMUS"}
    if not any(a.dtype.kind in "biuf" for a in usable.values()):
        raise ValueError(f"it holds no array of real numbers, only {checks.listing(arrays)}.")
    clocks = [n for n, a in usable.items() if a.ndim == 1 and (rank(n) > 1 or n == options.time)]
    clocks.sort(key=lambda name: (name == options.time, rank(name)))
    size = len(usable[clocks[-1]]) if clocks else max(max(a.shape) for a in usable.values())
    rows, columns, ignored = np.arange(1, size + 1), [], [n for n in arrays if n not in usable]
    for name, array in usable.items():
        if array.dtype.kind in "US":
            array = array.astype(str).astype(object)
        if size not in array.shape and max(array.shape) <= size / 2:
            ignored.append(name)  # settings, or a graph
        elif array.ndim > 2 or array.shape.count(size) != 1:
            raise ValueError(
                f"{name!r} has the shape {array.shape}, but a series is a vector or a matrix "
                f"with just one axis as long as the {size} times."
            )
        elif array.ndim == 1:
            columns.append(Column(name, array, rows))
        else:
            parts = array.T if len(array) == size else array
            columns += [Column(f"{name}_{k}", part, rows) for k, part in enumerate(parts)]
    if options.names is not None:
        columns = named(columns, options.names)
    result = dataset(columns, options)
    labels = usable.get("node", np.empty(0))
    if "node" in ignored and labels.shape == (result.sizes.get("node"),):
        result = result.assign_coords(node=labels)
        ignored.remove("node")
    options.ignored += ignored
    return result


def read_netcdf(raw: bytes, options: Options) -> xr.Dataset:
    """The file's own layout, with its time made ready."""
    engine = "scipy" if raw.startswith(b"CDF") else "h5netcdf"
    with damaged("a NetCDF file"):
        data = xr.load_dataset(io.BytesIO(raw), engine=engine, decode_cf=False)
        for v in data.variables.values():  # the library's own mark for none is in no attribute
            fill = _DEFAULT_FILLS.get(f"{v.dtype.kind}{v.dtype.itemsize}")
            if fill and "_FillValue" not in v.attrs and (v.values == v.dtype.type(fill)).any():
                v.attrs["_FillValue"] = v.dtype.type(fill)
        # Under a calendar that pandas lacks, the numbers are elapsed time already.
        calendars = {str(v.attrs.get("calendar", "")).lower() for v in data.variables.values()}
        try:
            real = calendars <= {"", "standard", "gregorian", "proleptic_gregorian"}
            data = xr.decode_cf(data, decode_times=real, decode_timedelta=False).load()
        except ValueError:
            data = xr.decode_cf(data, decode_times=False).load()
    for name in (name for name in data if options.codes and data[name].dtype.kind in "iuf"):
        data[name] = data[name].where(~data[name].isin(options.codes))
    vectors = {
        Column(
            str(name),
            v.values.astype(str).astype(object) if v.dtype.kind in "OUS" else v.values,
            np.arange(1, v.size + 1),
            str(v.attrs.get("units", "")).split(" since ")[0],
        ): v.dims[0]
        for name, v in data.variables.items()
        if v.ndim == 1 and v.size
    }
    clock = find_clock(list(vectors), options)
    if clock is None:
        dims = [dim for dim in data.dims if dim not in ("node", "run")]
        dims = [dim for dim in dims if rank(str(dim)) > 1] or dims
        if len(dims) != 1:
            raise ValueError(f"`dt` needs one dimension for time, not {checks.listing(dims)}.")
        steps = np.arange(data.sizes[dims[0]])
        dim, clock = dims[0], Column("time", steps * (options.dt or 1), steps + 1)
    else:
        dim = vectors[clock]
        along = [c for c in vectors if vectors[c] == dim]
        if options.run is not None or any(c.name in ("node", "run") for c in along):  # a long table
            return dataset(along, replace(options, time=clock.title))
    numbers = clock.cells.astype(float) if clock.cells.dtype.kind in "iuf" else None
    times, attrs = elapsed(clock, numbers, options)
    options.decided["time_column"] = clock.title
    if (np.diff(times) < 0).any():
        options.notes.append("The samples were sorted by time.")
    check_repeats(clock, times, [])
    check_step(clock, times, options.dt)
    data = data.drop_vars([clock.title, dim], errors="ignore")
    if "time" in data.variables:
        data = data.rename(time="time_column")
    if dim != "time":
        data = data.rename_dims({dim: "time"})
    if not any("time" in series.dims for series in data.data_vars.values()):
        raise ValueError("no variable in it runs over the time.")
    return data.assign_coords(time=("time", times, attrs)).sortby("time")
