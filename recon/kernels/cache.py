"""Compilation, cached on disk in a folder named after everything that the code depends on."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs

from ..util import collector

_LOCK = threading.RLock()
# Division by zero gives inf instead of raising; products may fuse, but NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}
_KERNEL: dict[str, Any] = _OPTIONS | {"_nrt": False}


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:24]


@cache
def folder() -> Path:
    """The cache of this version of the kernels, under RECON_CACHE or the user's cache folder.

    Numba alone would miss an edit to a kernel's callee in another file.
    """
    here = Path(__file__).parent
    sources = [f.read_text("utf-8") for f in sorted(here.glob("*.py"))]
    processor = llvmlite.binding.get_host_cpu_name()
    version = _digest(*sources, numba.__version__, llvmlite.__version__, sys.version, processor)
    path = Path(os.environ.get("RECON_CACHE") or platformdirs.user_cache_dir("recon")) / version
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        path = Path(tempfile.mkdtemp(prefix="recon-"))
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


@contextmanager
def _redirected() -> Iterator[None]:
    """Numba reads its cache folder as a function is decorated; other code keeps its own."""
    config: Any = numba.config
    with _LOCK:
        config.reload_config()
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder())
        try:
            yield
        finally:
            config.CACHE_DIR = theirs


def kernel(function: Callable[..., Any], variant: str = "") -> Any:
    """A cached entry point. It cannot allocate, and so pays for no reference counting.

    One with constants in its closure names them as its `variant`, to get cache files of its own.
    """
    function.__qualname__ += _digest(variant) if variant else ""
    with _redirected():
        compiled = numba.njit(cache=True, nogil=True, **_KERNEL)(function)
    compiled.compile = collector.paused()(compiled.compile)
    return compiled


def callback(function: Callable[..., Any], arguments: list[Any]) -> Any:
    """A cached function that kernels call by its `address`."""
    with _redirected(), collector.paused():
        return numba.cfunc(numba.void(*arguments), cache=True, **_KERNEL)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel, pasted into its caller."""
    return numba.njit(inline="always", **_KERNEL)(function)


def part(function: Callable[..., Any]) -> Any:
    """A larger part, which is quicker to compile alone before it is inlined."""
    options: dict[str, Any] = _KERNEL | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, **options)(function)
