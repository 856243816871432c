"""A function over a grid, in parallel."""

import hashlib
import inspect
import itertools
import json
import os
import warnings
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..data.graphs import node_index
from ..util import checks
from ..util.parallel import cores
from ..util.progress import progress_bar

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

    It may return a number (gathered as `value`), a dict of numbers or arrays, or a Dataset. A point
    that raises keeps its place: its results are NaN, the variable `failure` holds the reason, and
    a warning says so. If `function` takes a `seed` that is not an axis, each point gets one of its
    own, which depends only on its coordinates.

    After an interrupt, the same call resumes where it stopped, and the KeyboardInterrupt's
    `partial` holds the points so far.

    Inside `joblib.parallel_config(backend="dask")`, the points run on that backend's cluster.

    Parameters
    ----------
    jobs
        How many processes; by default one per core, or OMP_NUM_THREADS if that is set. A Dask
        cluster uses all its workers instead.
    checkpoint
        A folder that keeps finished points across processes. They are keyed by the function's own
        source and its arguments, so empty it after changing anything else that the function uses.
    """
    axes = {name: _axis(name, values) for name, values in axes.items()}
    points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    signature = inspect.signature(function)
    seeded = "seed" in signature.parameters and "seed" not in axes
    try:
        signature.bind(**points[0], **{"seed": 0} if seeded else {})
    except TypeError as error:
        raise TypeError(
            f"The axes {checks.listing(axes)} do not fit the function: {error}."
        ) from None
    keys, source = [_digest(sorted(point.items())) for point in points], _source(function)
    memory = (function, _digest(keys))
    done = _unfinished.setdefault(memory, {})
    files = {key: Path(checkpoint, f"{source}-{key}.json") for key in keys} if checkpoint else {}
    done |= {key: json.loads(file.read_text()) for key, file in files.items() if file.exists()}
    calls = {
        key: point | ({"seed": int(key[:8], 16)} if seeded else {})
        for key, point in zip(keys, points, strict=True)
        if key not in done
    }
    try:
        with (
            progress_bar("sweep", len(calls), progress, "points") as bar,
            closing(_as_finished(function, calls, jobs)) as finished,
        ):
            for key, result in finished:
                done[key] = result
                if files and isinstance(result, dict):
                    _write(files[key], result)
                bar.update()
    except KeyboardInterrupt as interrupt:
        interrupt.partial = _gather(axes, [done.get(key, "not run") for key in keys])  # type: ignore[attr-defined]
        raise
    results = [done[key] for key in keys]
    del _unfinished[memory]
    if failed := [result for result in results if isinstance(result, str)]:
        message = (
            f"{len(failed)} of {len(keys)} points failed (see `failure`); the first: {failed[0]}"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return _gather(axes, results)


def _as_finished(
    function: Callable[..., Any], calls: dict[str, dict[str, Any]], jobs: int | None
) -> Generator[tuple[str, Any], None, None]:
    from joblib.parallel import Parallel, delayed, get_active_backend

    backend, _ = get_active_backend()
    if type(backend).__name__ == "DaskDistributedBackend":
        return _on_cluster(backend.client, backend.submit_kwargs, function, calls)
    pool = Parallel(
        cores() if jobs is None else jobs, return_as="generator_unordered", batch_size=1
    )
    return pool(delayed(_run)(function, key, point) for key, point in calls.items())


def _on_cluster(
    client: Any,
    options: dict[str, Any],
    function: Callable[..., Any],
    calls: dict[str, dict[str, Any]],
) -> Generator[tuple[str, Any], None, None]:
    """Submit to the backend's client directly.

    Through `Parallel`, a cluster that starts with one thread is never used, and a point that kills
    its workers is awaited for ever.
    """
    from distributed import KilledWorker, as_completed

    # The function and its data travel once. The scheduler keeps a task, unlike scattered data,
    # so no worker holds the only copy.
    options = options | {"pure": False}
    shared = client.submit(lambda: function, **options)
    waiting, killed = {}, []
    try:
        for key, point in calls.items():
            waiting[client.submit(_run, shared, key, point, **options)] = key
        for future in as_completed(waiting, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                killed.append(waiting[future])
            del waiting[future]
    finally:
        if waiting and client.status == "running":
            client.cancel(list(waiting))
    if len(killed) == 1:
        yield killed[0], "KilledWorker: every worker that was given this point died"
    else:  # Dask also blames the points that were queued behind the culprit.
        for key in killed:
            yield from _on_cluster(client, options, function, {key: calls[key]})


def _axis(name: str, values: Any) -> list[Any]:
    if name in ("method", "tolerance", "drop", "failure"):
        raise ValueError(
            f"An axis cannot be named {name!r}: results or their `.sel` use that word."
        )
    if isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"The axis `{name}` must be a sequence, such as [{values!r}].")
    values = [v.item() if hasattr(v, "item") else v for v in values]
    if not values or len(set(map(repr, values))) < len(values):
        raise ValueError(f"The axis `{name}` must hold at least one value, and none twice.")
    return values


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _source(function: Any) -> str:
    if hasattr(function, "func"):  # a functools.partial
        return _digest([_source(function.func), function.args, function.keywords])
    try:
        return _digest(inspect.getsource(function))
    except (OSError, TypeError):
        code = getattr(function, "__code__", None)
        return _digest((code.co_code, code.co_consts) if code else function)


def _run(function: Callable[..., Any], key: str, point: dict[str, Any]) -> tuple[str, Any]:
    """The result as plain lists and dicts, or the reason for a failure."""
    try:
        result = function(**point)
        if not isinstance(result, xr.Dataset):
            named = result if isinstance(result, Mapping) else {"value": result}
            result = xr.Dataset({k: _variable(k, v) for k, v in named.items()})
        if clash := {"failure", *point} & set(result.variables):
            raise ValueError(
                f"the result {checks.listing(clash)} is named like an axis, or 'failure'"
            )
        return key, json.loads(json.dumps(result.drop_attrs().to_dict()))
    except Exception as error:
        return key, f"{type(error).__name__}: {error}"


def _variable(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return value.reset_coords(drop=True)
    return xr.DataArray(value, dims=[f"{name}_{k}" for k in range(np.ndim(value))])


def _write(file: Path, result: dict[str, Any]) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{os.getpid()}")
    draft.write_text(json.dumps(result))
    draft.replace(file)


def _gather(axes: dict[str, list[Any]], results: list[Any]) -> xr.Dataset:
    found = {k: xr.Dataset.from_dict(r) for k, r in enumerate(results) if isinstance(r, dict)}
    # Positions as labels let results of different lengths line up, padded with NaN.
    parts = [
        part.assign_coords({d: np.arange(n) for d, n in part.sizes.items() if d not in part.coords})
        for part in found.values()
    ]
    flat = xr.concat(
        parts or [xr.Dataset()],
        "_point",
        data_vars="all",
        coords="different",
        compat="equals",
        join="outer",
    )
    flat = flat.assign_coords(_point=list(found) or [0]).reindex(_point=range(len(results)))
    shape = {name: len(values) for name, values in axes.items()}
    variables = {
        name: array.variable.unstack(_point=shape).transpose(*axes, ...)
        for name, array in flat.items()
    }
    reasons = np.reshape([r if isinstance(r, str) else "" for r in results], list(shape.values()))
    labels = {name: node_index(values) for name, values in axes.items()}
    own = {name: array for name, array in flat.coords.items() if "_point" not in array.dims}
    return xr.Dataset(variables, labels | own).assign(failure=(list(axes), reasons))
