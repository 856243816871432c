"""A user's file as a Dataset."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ...util import checks
from .arrays import from_arrays, load_mat, load_npz, read_netcdf
from .clock import SECONDS
from .layout import dataset
from .sheets import read_workbook
from .table import Options, check_gaps
from .text import read_text


def read(
    path: str | os.PathLike[str],
    *,
    time: str | int | None = None,
    dt: float | None = None,
    time_unit: str | None = None,
    names: Sequence[str] | None = None,
    variable: str | None = None,
    nodes: bool = True,
    sheet: str | int | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read a table of text, or an xlsx, NetCDF, .npz or .mat file, ready for `fit`.

    What is ambiguous raises a ValueError that names the row and the column.

    Parameters
    ----------
    time
        The time column's name, or its position from 0. Left out, it is found by its name.
    dt
        The sampling step of a file without times.
    time_unit
        Such as "ms", "s", "min", "h" or "days". Dates become the time since the earliest: by
        default in days if all are whole days, and otherwise in seconds.
    names
        A name for each column, where the file has none or in place of its own.
    variable
        Says that each column is one node's series of this variable.
    nodes
        False keeps columns such as `x_0` and `x_1` apart.
    sheet
        A workbook's sheet, by name or position from 0.
    decimal
        "." or ",", for a file whose numbers do not settle it.
    dayfirst
        Whether 01/02/2024 is in February.
    encoding
        Of a text file, in place of the detected one.

    Returns
    -------
    A Dataset over increasing float `time`, and over `node` and `run` where the file has them.
    Units are in each variable's `attrs["units"]`, and `attrs["ignored"]` lists what was left out.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` must be a file's name, not {type(path).__name__}.")
    if dt is not None:
        dt = checks.number(dt, "`dt`")
    if names is not None and not isinstance(names, str) and np.iterable(names):
        names = list(names)
    options = Options(
        time, dt, time_unit, names, variable, nodes, sheet, decimal, dayfirst, encoding
    )
    _check(options)
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"There is no file {str(file)!r}.")
    try:
        if file.is_dir():
            raise ValueError("it is a folder, not a file.")
        return _read(file.read_bytes(), file.suffix.lower(), options)
    except ValueError as error:
        raise ValueError(f"Cannot read {str(file)!r}: {error}") from error.__cause__


def _check(options: Options) -> None:
    position = (str, int, np.integer)
    kinds = dict.fromkeys(["time_unit", "variable", "decimal", "encoding"], ((str,), "text")) | {
        "time": (position, "a column's name or position"),
        "sheet": (position, "a sheet's name or position"),
        "names": ((list,), "a list of names"),
        "nodes": ((bool,), "True or False"),
        "dayfirst": ((bool,), "True or False"),
    }
    for name, (types, wanted) in kinds.items():
        value = getattr(options, name)
        fits = bool in types if isinstance(value, bool) else isinstance(value, types)
        if value is not None and not fits:
            raise TypeError(f"`{name}` must be {wanted}, not {value!r:.80}.")
    if not all(isinstance(name, str) for name in options.names or ()):
        raise TypeError(f"`names` must be a list of names, not {options.names!r:.80}.")
    if options.dt is not None and options.dt <= 0:
        raise ValueError(f"`dt` must be positive, not {options.dt:g}.")
    if options.dt is not None and options.time is not None:
        raise ValueError("Give `time` or `dt`, not both.")
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"`decimal` must be '.' or ',', not {options.decimal!r}.")
    if options.time_unit not in (None, *SECONDS):
        raise ValueError(
            "`time_unit` must be 'ns', 'us', 'ms', 's', 'min', 'h', 'days', 'weeks', 'months' or "
            f"'years', not {options.time_unit!r}."
        )


def _read(raw: bytes, suffix: str, options: Options) -> xr.Dataset:
    """The first bytes tell the format better than the name does."""
    if not raw:
        raise ValueError("it is empty.")
    zipped = raw.startswith(b"PK\x03\x04")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted Excel file; save it as xlsx or CSV.")
    if raw.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")) or suffix == ".mat":
        return from_arrays(load_mat(raw), options)
    if raw.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")) or suffix == ".nc":
        return read_netcdf(raw, options)
    if suffix == ".npz" or (zipped and b".npy" in raw[:200]):
        return from_arrays(load_npz(raw), options)
    if zipped or suffix == ".xlsx":
        columns = read_workbook(raw, options)
        if options.dt is not None:
            check_gaps(columns[0].rows, lambda row: True)
        return dataset(columns, options)
    columns, separator = read_text(raw, options)
    return dataset(columns, options, separator)
