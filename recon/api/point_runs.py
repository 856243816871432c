"""Where a sweep's points run: in worker processes, in this one, or on a Dask cluster."""

import multiprocessing
import os
import random
import sys
import warnings
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

import cloudpickle
import joblib
import numpy as np
from joblib.parallel import LokyBackend, get_active_backend

from ..util import workers
from ..util.parallel import cores
from .point_keys import token
from .side_effects import Reach, reach

Run = Callable[[dict[str, Any]], Any]  # from a point to its result, or to the reason for a failure
Calls = dict[str, dict[str, Any]]  # points by key
Finished = Generator[tuple[str, Any], None, None]
_KILLED = "KilledWorker: the process that was given this point died"


def as_finished(function: Any, run: Run, calls: Calls, jobs: int | None) -> Finished:
    """Closing this ends every process that it has started."""
    backend, _ = get_active_backend()
    if type(backend).__name__ == "DaskDistributedBackend":
        return _on_cluster(backend.client, backend.submit_kwargs, run, calls)
    jobs = cores() if jobs is None else int(jobs)
    if not isinstance(backend, LokyBackend):
        return _on_backend(run, calls, jobs)
    if (jobs := backend.effective_n_jobs(jobs)) > 1:
        return _on_workers(run, calls, jobs, _thread_limits(backend, jobs))
    process = multiprocessing.current_process()
    if process.daemon or process.name == workers.NAME or not _prints_to_a_file():
        return _on_backend(run, calls, 1)
    own = reach(function)
    of_points = reach(*(value for point in calls.values() for value in point.values()))
    if own is None or of_points is None:
        return _on_backend(run, calls, 1)
    return _on_one_worker(run, calls, Reach(own.data, own.modules | of_points.modules))


def _prints_to_a_file() -> bool:
    """And not to an object in this process's memory, which no worker could fill."""
    with suppress(AttributeError, OSError, ValueError):
        return sys.stdout.fileno() >= 0
    return False


def _on_backend(run: Run, calls: Calls, jobs: int) -> Finished:
    """That which the user has chosen. joblib runs a single job in this process."""
    pool = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
    yield from pool(joblib.delayed(_keyed)(run, *call) for call in calls.items())


def _keyed(run: Run, key: str, point: dict[str, Any]) -> tuple[str, Any]:
    return key, run(point)


def _thread_limits(backend: LokyBackend, jobs: int) -> dict[str, str]:
    """The workers share the cores, where joblib would give each all of OMP_NUM_THREADS."""
    share = max(1, min(cores(), joblib.cpu_count()) // jobs)
    limits = {}
    for name in backend.MAX_NUM_THREADS_VARS:
        given = os.environ.get(name, "")
        threads = min(share, int(given) or share) if given.isdigit() else share
        limits[name] = str(backend.inner_max_num_threads or threads)
    return limits


def _on_workers(run: Run, calls: Calls, jobs: int, environment: dict[str, str]) -> Finished:
    if not calls:
        return
    work, count = partial(_on_a_copy, workers.pickled(run)), min(jobs, len(calls))
    with closing(workers.outcomes(work, calls.items(), count, environment)) as outcomes:
        for key, outcome in outcomes:
            yield key, _KILLED if outcome is workers.DIED else outcome


def _on_a_copy(run: bytes, point: dict[str, Any]) -> Any:
    """So that no result depends on which points a worker had before."""
    with joblib.parallel_config(backend="threading"):  # for any parallel work within
        return workers.unpickled(run)(point)


def _on_one_worker(run: Run, calls: Calls, reached: Reach) -> Finished:
    """As if in this process, but for a point that kills it.

    What cannot be sent does run here. So does a point that changes its data, and all after it.
    """
    waiting, shown = dict(calls), dict[Any, Any]()
    work = partial(_in_our_place, run, calls, reached.data, list(warnings.filters), np.geterr())
    tasks = ((key, (key, _random_states())) for key in calls)
    outcomes = workers.outcomes(work, tasks, min(1, len(calls)), None if workers.can_fork() else {})
    with suppress(workers.NotSent), closing(outcomes), ExitStack() as copied:
        for module in reached.modules:  # as they are now, and not as a new Python would load them
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                copied.callback(cloudpickle.unregister_pickle_by_value, module)
        for key, outcome in outcomes:
            if outcome is None:
                break
            del waiting[key]
            if outcome is workers.DIED:
                yield key, _KILLED
                continue
            result, states, heard = outcome
            _set_random_states(*states)
            yield key, result
            for text, category, file, line in heard:
                warnings.warn_explicit(text, category, file, line, registry=shown)
    yield from _on_backend(run, waiting, 1)


def _in_our_place(
    run: Run, calls: Calls, data: list[Any], filters: list[Any], errors: Any, task: tuple[str, Any]
) -> Any:
    """With the caller's warnings and global random numbers. None if it changes any `data`."""
    key, states = task
    _set_random_states(*states)
    before = _content([data, calls[key]])
    with warnings.catch_warnings(record=True) as caught, np.errstate(**errors):
        warnings.filters[:] = filters  # type: ignore[index]
        result = run(calls[key])
    heard = [(str(w.message), w.category, w.filename, w.lineno) for w in caught]
    return (result, _random_states(), heard) if _content([data, calls[key]]) == before else None


def _content(data: Any) -> str:
    try:
        return repr(token(data))
    except Exception as error:
        raise workers.NotSent(f"Changes to this cannot be told: {error}.") from error


def _random_states() -> tuple[Any, Any]:
    return random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002


def _set_random_states(of_python: Any, of_numpy: Any) -> None:
    random.setstate(of_python)
    np.random.set_state(of_numpy)  # noqa: NPY002


def _on_cluster(client: Any, options: dict[str, Any], run: Run, calls: Calls) -> Finished:
    """Submit to the backend's client directly.

    Through `Parallel`, a cluster that starts with one thread is never used, and a point that kills
    its workers is awaited for ever.
    """
    from distributed import KilledWorker, as_completed

    # The function and its data travel once. The scheduler keeps a task, unlike scattered data,
    # so no worker holds the only copy.
    options = options | {"pure": False}
    shared = client.submit(lambda: run, **options)
    waiting, killed = {}, []
    try:
        for key, point in calls.items():
            waiting[client.submit(_keyed, shared, key, point, **options)] = key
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
            yield from _on_cluster(client, options, run, {key: calls[key]})
