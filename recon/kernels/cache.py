"""Compilation, cached on disk in a folder named after everything that the code depends on."""

import atexit
import glob
import hashlib
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs
from numba.core import caching
from numba.core.ccallback import CFunc

from ..util import progress
from .interrupts import compiling

# Kernels work on pointers, and cannot run as Python. Numba reads its switch anew as it compiles.
if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    warnings.warn("recon must compile, so it has turned NUMBA_DISABLE_JIT off.", stacklevel=2)
    os.environ.pop("NUMBA_DISABLE_JIT", None)
    numba.config.DISABLE_JIT = False  # type: ignore[attr-defined]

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
    root = os.environ.get("RECON_CACHE") or platformdirs.user_cache_dir("recon")
    # Machine code is loaded from here, so users who share the root each have a folder of their own.
    path = Path(root).expanduser() / _digest(version, str(getattr(os, "getuid", str)()))
    with suppress(OSError):
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
        return path
    with suppress(OSError):
        path = Path(tempfile.mkdtemp(prefix="recon-"))
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


class _Cache(caching.FunctionCache):
    """Whatever is wrong with its files, the function is compiled as if there were none."""

    def _files(self) -> list[Path]:
        stem = glob.escape(self._impl.filename_base)
        return sorted(Path(self._cache_path).glob(f"{stem}*.nb[ic]"))

    def _seal(self, file: Path) -> tuple[Path, str]:
        """LLVM would crash on damaged machine code, so each file has a checksum beside it."""
        return file.with_name(f"{file.name}.sum"), hashlib.sha256(file.read_bytes()).hexdigest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            if all(seal.read_text() == wanted for seal, wanted in map(self._seal, self._files())):
                if (found := super().load_overload(sig, target_context)) is None:
                    progress.announce_compiling()
                return found
        progress.announce_compiling()
        for file in self._files():
            with suppress(OSError):
                file.unlink()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
            for seal, wanted in map(self._seal, self._files()):
                seal.write_text(wanted)


def _cache(function: Callable[..., Any]) -> Any:
    with _redirected(), suppress(OSError, RuntimeError):
        return _Cache(function)
    return caching.NullCache()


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


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(**_KERNEL, **options)(function)


def kernel(function: Callable[..., Any], variant: str = "") -> Any:
    """A cached entry point. It cannot allocate, and so pays for no reference counting.

    One with constants in its closure names them as its `variant`, to get cache files of its own.
    """
    function.__qualname__ += _digest(variant) if variant else ""
    compiled = _jit(function, nogil=True)
    compiled._cache = _cache(function)
    compiled.compile = compiling()(compiled.compile)
    return compiled


def callback(function: Callable[..., Any], arguments: list[Any]) -> Any:
    """A cached function that kernels call by its `address`."""
    compiled: Any = CFunc(function, (tuple(arguments), numba.void), {}, dict(_KERNEL))
    compiled._cache = _cache(function)
    with compiling():
        compiled.compile()
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel, pasted into its caller."""
    return _jit(function, inline="always")


def routine(function: Callable[..., Any]) -> Any:
    """A part so large that it is called, since each copy would take seconds to compile."""
    return _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def part(function: Callable[..., Any]) -> Any:
    """A larger part, which is quicker to compile alone before it is inlined."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
