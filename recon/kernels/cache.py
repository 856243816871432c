"""Compilation, cached on disk in a folder named after everything that the code depends on."""

import atexit
import glob
import hashlib
import os
import re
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

MOST_VARIANTS = 100  # of a kernel, on disk: the paper's scheme makes one for each model
_LOCK = threading.RLock()
_TOLD = threading.Event()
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


@contextmanager
def _failure_told() -> Iterator[None]:
    """The cache rests on numba's internals. Without it all still works, but starts slowly."""
    try:
        yield
    except (FileNotFoundError, PermissionError):  # another process is at the same files
        pass
    except Exception as error:
        cure = f"Upgrade recon, or install a numba older than {numba.__version__}"
        if isinstance(error, OSError):
            cure = f"Make room in {folder()}, or name another folder in RECON_CACHE"
        if not _TOLD.is_set():
            _TOLD.set()
            message = "recon cannot keep its compiled code, so each process must compile again"
            warnings.warn(f"{message} ({error!r:.200}). {cure}.", RuntimeWarning, stacklevel=3)


class _Cache(caching.FunctionCache):
    """Whatever is wrong with its files, the function is compiled as if there were none."""

    def _path(self, ending: str = "") -> Path:
        return Path(self._cache_path, self._impl.filename_base + ending)

    def _seals(self) -> dict[Path, bytes]:
        """LLVM would crash on damaged machine code, so each file has a checksum beside it."""
        return {
            Path(f"{file}.sum"): hashlib.sha256(file.read_bytes()).hexdigest().encode()
            for file in _files(self._path(), "*.nb[ic]")
        }

    def _receipt(self, sig: Any, codegen: Any) -> Path:
        """A file that says that this was saved, so that numba has no reason to miss it."""
        edited = Path(self._py_func.__code__.co_filename).stat().st_mtime
        return self._path(f".{_digest(repr((sig, codegen.magic_tuple(), edited)))[:8]}.saved")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with _failure_told():
            if self._seals() != {seal: seal.read_bytes() for seal in _files(self._path(), "*.sum")}:
                _remove(self._path())
            saved = self._receipt(sig, target_context.codegen()).exists()
            if (found := super().load_overload(sig, target_context)) is not None:
                return found
            if saved:
                raise LookupError("numba does not find what it has saved")
        progress.announce_compiling()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with _failure_told():
            super().save_overload(sig, data)
            for seal, checksum in self._seals().items():
                seal.write_bytes(checksum)
            self._receipt(sig, data.codegen).touch()
            _remove_old_variants(self._path())


def _files(stem: Path, pattern: str) -> list[Path]:
    return list(stem.parent.glob(glob.escape(stem.name) + pattern))


def _remove(stem: Path) -> None:
    for file in _files(stem, ".*"):
        if ".tmp." not in file.name:  # which another process is writing
            file.unlink(missing_ok=True)


def _remove_old_variants(stem: Path) -> None:
    """Of one kernel, whose names differ only in their digest."""
    indexes = stem.parent.glob(re.sub("[0-9a-f]{24}-", "?" * 24 + "-", stem.name) + ".nbi")
    for index in sorted(indexes, key=os.path.getmtime)[:-MOST_VARIANTS]:
        _remove(index.with_suffix(""))


def _keep(compiled: Any, function: Callable[..., Any]) -> None:
    with _redirected(), _failure_told():
        if not isinstance(compiled._cache, caching.NullCache):
            raise TypeError("numba keeps its cache in another way")
        compiled._cache = _Cache(function)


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
    _keep(compiled, function)
    compiled.compile = compiling()(compiled.compile)
    return compiled


def callback(function: Callable[..., Any], arguments: list[Any]) -> Any:
    """A cached function that kernels call by its `address`."""
    compiled: Any = CFunc(function, (tuple(arguments), numba.void), {}, dict(_KERNEL))
    _keep(compiled, function)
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
