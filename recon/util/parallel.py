"""Threads over independent pieces of work. The kernels release the interpreter's lock."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Event
from typing import Any

import numpy as np


def cores() -> int:
    """OMP_NUM_THREADS, which sweeps and make set in their workers; or else the cores at hand."""
    from joblib import cpu_count

    limit = os.environ.get("OMP_NUM_THREADS", "")
    return int(limit) if limit.isdigit() and int(limit) else cpu_count()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small, and threads that wait for work only take cores from other fits."""
    with _blas().limit(limits=1, user_api="blas"):
        yield


def each(work: Callable[[Any], Any], items: Sequence[Any], stop: Event) -> Iterator[Any]:
    """Map in order. `stop` is set on Ctrl-C or an error, for the work in hand to notice."""

    def quietly(item: Any) -> Any:
        with np.errstate(all="ignore"):
            return work(item)

    # The first runs here, where Ctrl-C can reach any compiling that it sets off.
    alone = len(items) if len(items) == 1 or cores() == 1 else len(items) % 2
    yield from map(work, items[:alone])
    if alone == len(items):
        return
    pool = ThreadPoolExecutor(cores())
    try:
        yield from pool.map(quietly, items[alone:])
    except BaseException:
        stop.set()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
