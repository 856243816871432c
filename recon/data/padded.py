"""Arrays over (run, time, ...) for runs with times of their own, which hold only their rows.

They have the shape of one that is padded with NaN, and become one once they are read whole
or changed.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from ..util.checks import Array

IN_MEMORY, IN_A_FILE = 1e6, 1e5  # numbers of padding, up to which a plain array is handier


class _Rows(xr.backends.BackendArray):
    def __init__(self, rows: Array, places: Array, runs: int, times: int) -> None:
        self.rows, self.places = rows, places
        self.shape, self.dtype = (runs, times, *rows.shape[1:]), rows.dtype

    @cached_property
    def whole(self) -> Array:
        found = np.full((math.prod(self.shape[:2]), *self.shape[2:]), np.nan)
        found[self.places] = self.rows
        return found.reshape(self.shape)

    def __getitem__(self, key: Any) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._part)

    def __setitem__(self, key: Any, value: Any) -> None:
        indexing.set_with_indexer(indexing.NumpyIndexingAdapter(self.whole), key, value)

    @property
    def oindex(self) -> "_Rows":
        return self

    def _part(self, key: tuple[Any, ...]) -> Array:
        runs, times = np.arange(self.shape[0])[key[0]], self.shape[1]
        own = np.empty(self.shape[1:])
        shape = runs.size, *own[key[1:]].shape
        if "whole" in vars(self) or shape == self.shape:
            return self.whole[key]
        found = np.empty(shape)
        for k, run in enumerate(runs.ravel()):
            mine = slice(*np.searchsorted(self.places, [run * times, (run + 1) * times]))
            own[:] = np.nan
            own[self.places[mine] - run * times] = self.rows[mine]
            found[k] = own[key[1:]]
        found.flags.writeable = False  # it is a copy, in which a change would be lost
        return found if runs.ndim else found[0, ...]


def padded(rows: Array, places: Array, runs: int, times: int) -> Any:
    """The data of a variable. The `places` of the rows increase, and count over (run, time)."""
    held = _Rows(rows, places, runs, times)
    sparse = _is_sparse(math.prod(held.shape), rows.size, IN_MEMORY)
    return indexing.LazilyIndexedArray(held) if sparse else held.whole


def scattered(
    values: Array, places: Array, dims: Sequence[str], shape: list[int], attrs: dict[str, str]
) -> xr.Variable:
    """With the values at these flat places, and NaN at the others."""
    if tuple(dims[:2]) != ("run", "time"):
        grid = np.full(shape, np.nan)
        grid.flat[places] = values
        return xr.Variable(dims, grid, attrs)
    width = math.prod(shape[2:])
    filled, row = np.unique(places // width, return_inverse=True)
    rows = np.full((len(filled), *shape[2:]), np.nan)
    rows.flat[row * width + places % width] = values
    return xr.Variable(dims, padded(rows, filled, *shape[:2]), attrs)


def unpadded(variable: xr.Variable) -> tuple[Array, Array] | None:
    """Its rows and their places, if it is mostly padding."""
    if variable.dims[:2] != ("run", "time") or variable.size <= IN_A_FILE:
        return None
    rows, places = [], []
    for run in range(variable.shape[0]):
        own = variable[run].values
        kept = np.flatnonzero(~np.isnan(own).reshape(len(own), -1).all(axis=1))
        rows.append(own[kept])
        places.append(run * len(own) + kept)
    if not _is_sparse(variable.size, sum(own.size for own in rows), IN_A_FILE):
        return None
    return np.concatenate(rows), np.concatenate(places)


def _is_sparse(size: int, filled: int, least: float) -> bool:
    return size - filled > max(least, filled)
