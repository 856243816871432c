"""A function over a grid, in parallel."""

import inspect
import itertools
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sized
from contextlib import closing, suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.graphs import node_index
from ..util import checks
from ..util.progress import progress_bar
from . import point_keys
from .checkpoints import Checkpoint
from .point_runs import as_finished

MOST_POINTS = 1_000_000
# The finished points of interrupted sweeps, until each is run to its end.
_unfinished: dict[tuple[Any, str], dict[str, Any]] = {}


def sweep(
    function: Callable[..., Any],
    /,
    *,
    jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
    **axes: Any,
) -> xr.Dataset:
    """Call `function` with every combination of the `axes`, and gather its results.

    It may return a number (gathered as `value`), a dict of numbers, arrays or Series, or a Dataset.
    A point that raises, or kills its process, keeps its place: its results are NaN, the variable
    `failure` holds the reason, and a warning says so. Axes of matrices, graphs and the like are
    labelled by position. A grid may have up to a million points.

    If `function` takes a `seed` that is not an axis, each point gets one of its
    own, which depends only on its coordinates.

    After an interrupt, the same call resumes where it stopped, and the KeyboardInterrupt's
    `partial` holds the points so far.

    Inside `joblib.parallel_config(backend="dask")`, the points run on that backend's cluster.

    Parameters
    ----------
    jobs
        How many processes; by default one per core, or OMP_NUM_THREADS if that is set. A Dask
        cluster uses all its workers instead. With one, a function that may change what its caller
        holds, or cannot be sent to a worker, runs in the caller's own process.
    checkpoint
        A folder that keeps finished points across processes. They are keyed by the function's
        source and the content of its arguments, its closure and its object. Empty it after changing
        a global variable or another function that it uses.
    progress
        Whether work that takes over two seconds shows a bar.

    Returns
    -------
    xarray.Dataset
        The results and `failure`, with a dimension for each axis.

    Examples
    --------
    >>> recon.sweep(lambda a, b: a * b, a=[1, 2], b=[10, 100], jobs=1)["value"].values.tolist()
    [[10, 100], [20, 200]]
    """
    axes = _grid(axes)
    named = {name: _tokens(name, values) for name, values in axes.items()}
    signature = inspect.signature(function)
    seeded = "seed" in signature.parameters and "seed" not in axes
    try:
        signature.bind(**dict.fromkeys(axes), **{"seed": 0} if seeded else {})
    except TypeError as error:
        raise TypeError(
            f"The axes {checks.listing(axes)} do not fit the function: {error}."
        ) from None
    points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    rows = itertools.product(*named.values())
    keys = [point_keys.digest(sorted(zip(axes, row, strict=True))) for row in rows]
    memory = (function, point_keys.digest(keys))
    done = _unfinished.setdefault(memory, {})
    folder = None if checkpoint is None else Checkpoint(checkpoint, function)
    if folder:
        for key, point in zip(keys, points, strict=True):
            if (found := folder.read(key, point)) is not None:
                done[key] = found
            elif isinstance(done.get(key), xr.Dataset):  # from a call that was interrupted
                folder.missed[key] = done[key]
    calls = {
        key: point | ({"seed": int(key[:8], 16)} if seeded else {})
        for key, point in zip(keys, points, strict=True)
        if key not in done
    }
    try:
        finishing = closing(as_finished(function, partial(_run, function), calls, jobs))
        with progress_bar("sweep", len(calls), progress, "points") as bar, finishing as finished:
            for key, result in finished:
                done[key] = result
                if folder and isinstance(result, xr.Dataset):
                    folder.write(key, result)
                bar.update()
    except BaseException as error:
        with suppress(Exception):  # the points are still kept for the next call
            error.partial = _gather(axes, [done.get(key, "not run") for key in keys])  # type: ignore[attr-defined]
        raise
    finally:
        if folder:
            folder.catch_up()
    results = [done[key] for key in keys]
    try:
        gathered = _gather(axes, results)
    except (ValueError, TypeError) as cause:
        message = f"The results do not line up ({cause}); each is in this error's `points`."
        clash = ValueError(message)
        clash.points = list(zip(points, results, strict=True))  # type: ignore[attr-defined]
        raise clash from cause
    finally:
        del _unfinished[memory]
    if failed := [result for result in results if isinstance(result, str)]:
        share = f"{len(failed)} of {len(keys)}"
        message = f"{share} points failed (see `failure`); the first: {failed[0]}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return gathered


def _grid(axes: dict[str, Any]) -> dict[str, list[Any]]:
    """The axes as lists. One that knows its length is counted before it is listed."""
    for name, values in axes.items():
        if name in ("method", "tolerance", "drop", "failure"):
            raise ValueError(f"An axis cannot be named {name!r}: results or their `.sel` use it.")
        if isinstance(values, str) or not np.iterable(values):
            raise TypeError(f"The axis `{name}` must be a sequence, such as [{values!r}].")
    axes, room = dict(axes), MOST_POINTS
    for name in sorted(axes, key=lambda name: not isinstance(axes[name], Sized)):
        if not isinstance(axes[name], Sized):  # it may be endless
            axes[name] = list(itertools.islice(axes[name], room + 1))
        if not (length := _length(axes[name])):
            raise ValueError(f"The axis `{name}` must hold at least one value, and none twice.")
        if not (room := room // length):
            raise ValueError(
                f"A sweep takes at most {MOST_POINTS:,} points, and the grid of "
                f"{checks.listing(axes)} has more. Give fewer values, sweep it in parts, or let "
                "the function take many values at once."
            )
    return {
        name: [v.item() if hasattr(v, "item") and not np.ndim(v) else v for v in values]
        for name, values in axes.items()
    }


def _length(values: Sized) -> int:
    try:
        return len(values)
    except OverflowError:  # a range can be that long
        return sys.maxsize


def _tokens(name: str, values: list[Any]) -> list[Any]:
    tokens = [point_keys.token(value) for value in values]
    if len(set(map(repr, tokens))) < len(values):
        raise ValueError(f"The axis `{name}` must hold at least one value, and none twice.")
    return tokens


def _run(function: Callable[..., Any], point: dict[str, Any]) -> xr.Dataset | str:
    """The result as a Dataset, or the reason for a failure."""
    try:
        result = function(**point)
        if not isinstance(result, xr.Dataset):
            named = result if isinstance(result, Mapping) else {"value": result}
            result = xr.Dataset({k: _variable(k, v) for k, v in named.items()})
        if clash := {"failure", *point} & set(result.variables):
            raise ValueError(
                f"the result {checks.listing(clash)} is named like an axis, or 'failure'"
            )
        return result.drop_attrs().drop_encoding().compute().copy(deep=True)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {error}"


def _variable(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, pd.Series | pd.DataFrame):
        dims = [str(axis.name or f"{name}_{k}") for k, axis in enumerate(value.axes)]
        labels = [(dim, node_index(axis)) for dim, axis in zip(dims, value.axes, strict=True)]
        return xr.DataArray(value.to_numpy(), labels)
    if isinstance(value, xr.DataArray):
        return value.reset_coords(drop=True)
    return xr.DataArray(value, dims=[f"{name}_{k}" for k in range(np.ndim(value))])


def _labels(values: list[Any]) -> pd.Index:
    """The values, or their positions where they are matrices, graphs or the like."""
    if not any(np.iterable(v) and not isinstance(v, str | bytes | tuple) for v in values):
        with suppress(TypeError):
            return node_index(dict.fromkeys(values) and values)
    return pd.RangeIndex(len(values))


def _gather(axes: dict[str, list[Any]], results: list[Any]) -> xr.Dataset:
    found = {k: r for k, r in enumerate(results) if isinstance(r, xr.Dataset)}
    # Positions as labels let results of different lengths line up, padded with NaN.
    parts = [
        part.assign_coords({d: np.arange(n) for d, n in part.sizes.items() if d not in part.coords})
        for part in found.values()
    ]
    how: Any = {"data_vars": "all", "coords": "different", "compat": "equals", "join": "outer"}
    flat = xr.concat(parts or [xr.Dataset()], "_point", **how)
    flat = flat.assign_coords(_point=list(found) or [0]).reindex(_point=range(len(results)))
    shape = {name: len(values) for name, values in axes.items()}
    unstacked = {name: array.variable.unstack(_point=shape) for name, array in flat.items()}
    variables = {name: array.transpose(*axes, ...) for name, array in unstacked.items()}
    reasons = np.reshape([r if isinstance(r, str) else "" for r in results], list(shape.values()))
    labels = {name: _labels(values) for name, values in axes.items()}
    own = {name: array for name, array in flat.coords.items() if "_point" not in array.dims}
    return xr.Dataset(variables, labels | own).assign(failure=(list(axes), reasons))
