"""A user's file as a Dataset."""

import os
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...util import checks
from .arrays import from_arrays, load_npz, read_netcdf
from .clock import SECONDS
from .layout import dataset
from .matlab import is_octave, read_mat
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
    header: int | None = None,
    run: str | Sequence[str] | bool | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    transpose: bool | None = None,
) -> xr.Dataset:
    """Read the table of text, or the Excel, NetCDF, .npz or .mat file, at `path`, ready for `fit`.

    Nothing is reordered, merged, dropped or chosen without a record in the result's `attrs`. What
    is ambiguous raises a ValueError that names the cause, and the option that settles it.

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
        A workbook's sheet, or a MATLAB file's cell array, by name or position from 0.
    decimal
        "." or ",", for a file whose numbers do not settle it.
    dayfirst
        Whether 01/02/2024 is in February.
    encoding
        Of a text file, in place of the detected one.
    header
        The row of names, as an editor counts rows.
    run
        The column or columns that tell runs apart. True begins a run wherever the time goes back,
        and False makes all rows one run.
    missing
        Further words or numbers for no value, such as `["BLQ", "<*", -999]`; `*` is any ending.
    transpose
        Whether each row, and not each column, is a series.

    Returns
    -------
    xarray.Dataset
        Over increasing float `time`, and over `node` and `run` where the file has them. Units are
        in each variable's `attrs["units"]`. Its own `attrs` hold, where they apply, the `sheet`,
        `header_row`, `time_column` and `run_column`, the columns `ignored`, and other `notes`.

    Examples
    --------
    >>> pd.DataFrame({"time": [0, 1], "x": [2.5, 1.5]}).to_csv("run.csv", index=False)
    >>> recon.read("run.csv").x.values
    array([2.5, 1.5])
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` must be a file's name, not {type(path).__name__}.")
    if dt is not None:
        dt = checks.number(dt, "`dt`")
    names = list(names) if np.iterable(names) and not isinstance(names, str) else names
    words: Any = [] if missing is None else [missing] if np.isscalar(missing) else missing
    keys: Any = list(run) if isinstance(run, tuple) else run
    options = Options(
        time, dt, time_unit, names, variable, nodes, sheet, decimal, dayfirst, encoding,
        header, keys, list(words) if np.iterable(words) else words, transpose,
    )  # fmt: skip
    _check(options)
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"There is no file {str(file)!r}.")
    try:
        if file.is_dir():
            raise ValueError("it is a folder, not a file.")
        result = _read(file.read_bytes(), file.suffix.lower(), options)
    except ValueError as error:
        turned = ", with its rows as columns" if options.transpose else ""
        raise ValueError(f"Cannot read {str(file)!r}{turned}: {error}") from error.__cause__
    return result.assign_attrs(options.record())


def _check(options: Options) -> None:
    position = (str, int, np.integer)
    texts = dict.fromkeys(["time_unit", "variable", "decimal", "encoding"], ((str,), "text"))
    flags = dict.fromkeys(["nodes", "dayfirst", "transpose"], ((bool,), "True or False"))
    kinds = {
        "time": (position, "a column's name or position"),
        "sheet": (position, "a sheet's name or position"),
        "names": ((list,), "a list of names"),
        "header": ((int, np.integer), "the number of a row"),
        "run": ((str, list, bool), "a column's name, a list of names, True or False"),
        "missing": ((list,), "a list of words or numbers"),
    }
    for name, (types, wanted) in (texts | flags | kinds).items():
        value = getattr(options, name)
        fits = bool in types if isinstance(value, bool) else isinstance(value, types)
        item = (str, Real) if name == "missing" else str
        fits &= not isinstance(value, list) or all(isinstance(one, item) for one in value)
        if (value is not None and not fits) or (name, value) == ("run", []):
            raise TypeError(f"`{name}` must be {wanted}, not {value!r:.80}.")
    if (options.header or 0) < 0:
        raise ValueError(f"`header` must be the number of a row, not {options.header}.")
    if options.dt is not None and options.dt <= 0:
        raise ValueError(f"`dt` must be positive, not {options.dt:g}.")
    if options.dt is not None and options.time is not None:
        raise ValueError("Give `time` or `dt`, not both.")
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"`decimal` must be '.' or ',', not {options.decimal!r}.")
    if options.time_unit not in (None, *SECONDS):
        units = "'ns', 'us', 'ms', 's', 'min', 'h', 'days', 'weeks', 'months' or 'years'"
        raise ValueError(f"`time_unit` must be {units}, not {options.time_unit!r}.")


def _read(raw: bytes, suffix: str, options: Options) -> xr.Dataset:
    """The first bytes tell the format better than the name does."""
    if not raw:
        raise ValueError("it is empty.")
    zipped, old = raw.startswith(b"PK\x03\x04"), raw.startswith(b"\xd0\xcf\x11\xe0")
    matlab = raw.startswith(b"MATLAB ") and b"MAT-file" in raw[:30]
    matlab |= is_octave(raw) or (suffix == ".mat" and b"\0" in raw[:200])  # -ascii is a table
    netcdf = raw.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")) or suffix == ".nc"
    if matlab or netcdf or suffix == ".npz" or (zipped and b".npy" in raw[:200]):
        if options.header is not None or options.transpose:
            raise ValueError("`header` and `transpose` are for text and workbooks only.")
        if matlab:
            return read_mat(raw, options)
        return read_netcdf(raw, options) if netcdf else from_arrays(load_npz(raw), options)
    if zipped or old or suffix == ".xlsx":
        columns = read_workbook(raw, options, old)
        if options.dt is not None:
            check_gaps(columns[0].rows, lambda row: True)
        return dataset(columns, options)
    columns, separator = read_text(raw, options)
    return dataset(columns, options, separator)
