"""A folder of a sweep's finished points, as JSON: nothing in it runs."""

import json
import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.storage import as_labels
from ..util.files import write_whole
from .point_keys import digest, of_function, of_function_in_format_1, of_point_in_format_1

_DAMAGE = OSError, ValueError, LookupError, TypeError


def _packed(array: np.ndarray) -> dict[str, Any]:
    flat = array.ravel()
    if array.dtype.kind in "cmMS":  # which JSON lacks
        data: Any = flat.tobytes().hex()
    else:
        data = [_object(v) for v in flat] if array.dtype == object else flat.tolist()
    return {"dtype": array.dtype.str, "shape": array.shape, "data": data}


def _object(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_object(part) for part in value]
    if isinstance(value := value.item() if isinstance(value, np.generic) else value, list | dict):
        raise TypeError(f"a {type(value).__name__} in an array")
    return value


def _unpacked(dtype: str, shape: list[int], data: Any) -> np.ndarray:
    if isinstance(data, str):
        return np.frombuffer(bytes.fromhex(data), dtype).reshape(shape).copy()
    return np.fromiter(as_labels(data), dtype, len(data)).reshape(shape)


def _text(result: xr.Dataset) -> str:
    if any(isinstance(index, pd.MultiIndex) for index in result.indexes.values()):
        raise TypeError("a MultiIndex")
    parts = [
        [(name, v.dims, _packed(np.asarray(v))) for name, v in group.items()]
        for group in (result.data_vars, result.coords)
    ]
    return json.dumps({"parts": parts, "check": digest(json.dumps(parts))})


class Checkpoint:
    """A file for each point, named by the keys of the function and of the point."""

    def __init__(self, folder: str | os.PathLike[str], function: Any) -> None:
        self.folder = Path(folder).expanduser()
        self.identity = of_function(function)
        self.earlier = of_function_in_format_1(function)
        self.warned = False
        self.missed: dict[str, xr.Dataset] = {}  # finished, but not on disk
        self.folder.mkdir(parents=True, exist_ok=True)

    def read(self, key: str, point: dict[str, Any]) -> xr.Dataset | None:
        """A file that is damaged counts as none, so its point is run again."""
        with suppress(*_DAMAGE):
            stored = self._stored(self.identity, key)
            if stored["check"] == digest(json.dumps(stored["parts"])):
                parts = ({k: (d, _unpacked(**a)) for k, d, a in p} for p in stored["parts"])
                variables, coords = parts
                return xr.Dataset(variables, coords)
        if self.earlier and (earlier_key := of_point_in_format_1(point)):
            with suppress(*_DAMAGE):
                stored = self._stored(self.earlier, earlier_key)
                return xr.Dataset.from_dict({k: stored[k] for k in ("coords", "data_vars")})
        return None

    def _stored(self, function: str, point: str) -> Any:
        return json.loads((self.folder / f"{function}-{point}.json").read_text("utf-8"))

    def write(self, key: str, result: xr.Dataset) -> None:
        """A point that cannot be written is still returned, so this only warns."""
        try:
            write_whole(self.folder / f"{self.identity}-{key}.json", _text(result).encode())
        except (OSError, TypeError) as error:
            if isinstance(error, OSError):
                self.missed[key] = result
            if not self.warned:
                self.warned = True
                message = f"The checkpoint misses points: {error}."
                warnings.warn(message, RuntimeWarning, stacklevel=3)

    def catch_up(self) -> None:
        """The disk may have room by now."""
        for key in list(self.missed):
            self.write(key, self.missed.pop(key))
