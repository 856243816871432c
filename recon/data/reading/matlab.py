"""MATLAB's and Octave's files as named arrays, and their cell arrays."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ...util import checks
from ...util.checks import Array
from .arrays import damaged, fields, from_arrays
from .header import columns_of
from .layout import dataset
from .sheets import as_text
from .table import Options


def read_mat(raw: bytes, options: Options) -> xr.Dataset:
    with damaged("a MATLAB or Octave file"):
        if raw[512:516] == b"\x89HDF":
            import h5py

            with h5py.File(io.BytesIO(raw)) as file:
                pairs = list(_hdf_fields(file))
        elif is_octave(raw):
            pairs = list(_octave_fields(raw.decode()))
        else:
            from scipy.io import loadmat

            content = loadmat(io.BytesIO(raw), simplify_cells=True)
            pairs = [p for k, v in content.items() if k[:2] != "__" for p in fields(k, v)]
    if len(arrays := dict(pairs)) < len(pairs):
        raise ValueError(f"its structs repeat names: {checks.listing(name for name, _ in pairs)}.")
    cells = [name for name, a in arrays.items() if a.dtype == object and a.size > 1]
    plain = any(a.dtype.kind in "biuf" and a.size > 1 for a in arrays.values())
    if options.sheet is None and (plain or not cells):
        return from_arrays(arrays, options)
    chosen = [name for k, name in enumerate(cells) if options.sheet in (None, k, name)]
    if len(chosen) != 1:
        raise ValueError(f"of the cell arrays {checks.listing(cells)}, choose one with `sheet`.")
    options.decided["sheet"] = name = chosen[0]
    options.ignored += [other for other in arrays if other != name]
    return _from_cells(name, arrays[name], options)


def _from_cells(name: str, cells: Array, options: Options) -> xr.Dataset:
    """Cells of single values are a table, and cells of matrices or structs are runs."""
    if cells.ndim == 2 and not any(np.ndim(cell) and np.size(cell) for cell in cells.flat):
        texts = [[as_text(c if np.size(c) else None, ".") for c in row] for row in cells]
        return dataset(columns_of(enumerate(texts, 1), options), options)
    parts = cells.flat if cells.ndim == 1 else cells
    runs = [from_arrays(dict(fields(name, part)), options) for part in parts]
    options.notes.append(f"Each cell of {name!r} is a run.")
    return xr.concat(runs, xr.DataArray(range(len(runs)), dims="run"), join="outer")


def _hdf_fields(group: Any) -> Iterator[tuple[str, Array]]:
    for name, item in group.items():
        if name.startswith("#"):
            continue
        kind = np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode()
        if hasattr(item, "items") and "MATLAB_sparse" not in item.attrs:
            yield from _hdf_fields(item)
        elif hasattr(item, "dtype") and kind.startswith(("dou", "sin", "int", "uint", "log")):
            yield name, item[()].T  # MATLAB stores by columns
        elif kind == "cell":
            cells = np.empty(item.size, object)
            for k, reference in enumerate(item[()].flat):
                part = item.file[reference]
                cells[k] = part[()].T if hasattr(part, "dtype") else dict(_hdf_fields(part))
            yield name, cells
        else:
            yield name, np.array(None)


def is_octave(raw: bytes) -> bool:
    return bool(re.search(rb"(?m)^# name: .*\r?\n# type: ", raw[:2000]))


def _octave_fields(text: str) -> Iterator[tuple[str, Array]]:
    for block in re.split(r"(?m)^# name: ", text)[1:]:
        name, kind, *lines = (line.strip() for line in block.replace(" NA", " NaN").splitlines())
        rows = [line.split() for line in lines if line and not line.startswith("#")]
        if kind.endswith("range"):
            base, limit, step = map(float, rows[0])
            count = int((limit - base) / step + 1e-9) + 1
            yield name, base + step * np.arange(min(count, len(text)))
        elif kind in ("# type: matrix", "# type: float matrix") and "# rows" in block:
            yield name, np.array(rows, float)
        elif "struct" not in kind:
            yield name, np.array(None)
