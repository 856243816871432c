"""What a function can reach that outlasts a call, and whether a worker's copy of that will do.

A worker changes only its copy. So it gets a function only if all that it names is known to be
harmless, or is data whose changes can be noticed. This reads bytecode, since a lambda or a line
typed at the prompt has no source of its own.

In these cases one job runs in your own process, where a point that kills its process ends the
sweep:

- It uses any other object or library: An open file, a database, a random generator, `logging`,
  `pyplot`, `display`.
- It visibly changes something outside itself, or draws: `calls.append(x)`, `table[x] = y`,
  `nonlocal`, `fit.plot()`.
- A point turns out to have changed its data in the worker: `record(log, x)`. That point is run once
  more here, and so are the rest.
- Your process is a daemon or a sweep's worker, or prints into memory: A sweep within a sweep;
  `redirect_stdout`.
- You ask for it, inside `joblib.parallel_config(backend="sequential")`: For a debugger.
"""

import builtins
import dis
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from functools import partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, MethodType, ModuleType
from typing import Any, NamedTuple, cast

import numpy as np

_STORES = "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "DELETE_ATTR", "DELETE_SUBSCR"
_CHANGING_METHODS = {
    "add", "append", "appendleft", "clear", "discard", "extend", "insert", "pop", "popleft", "put",
    "remove", "setdefault", "update",
}  # fmt: skip
_LIBRARIES = (
    *site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"), "<frozen",
    f"{Path(__file__).parents[1]}{os.sep}",
)  # fmt: skip
# Those that keep nothing of a call
_HARMLESS = {"networkx", "numba", "numpy", "pandas", "psutil", "recon", "scipy", "sympy", "xarray"}
_HARMLESS |= {"threadpoolctl", *sys.stdlib_module_names} - {"logging", "multiprocessing"}
_FIXED = type(None), Number, str, bytes, range, slice, Enum, PurePath, np.generic, np.dtype
_DATA = {"ndarray", "Series", "DataFrame", "DataArray", "Dataset", "Graph", "DiGraph", "Fit"}
_SETTINGS = {"Model", "GradientFlow", "PetabProblem"}
_CHANGED, _LOCAL = object(), object()


class Reach(NamedTuple):
    data: list[Any]  # which a call might change unseen
    modules: set[ModuleType]  # the user's own


def reach(*values: Any) -> Reach | None:
    """From these, through any code of the user's that they name; None if a copy will not do."""
    found = Reach([], set())
    waiting, seen = list(values), dict[int, Any]()
    while waiting:
        value = waiting.pop()
        if value is _LOCAL or isinstance(value, _FIXED) or id(value) in seen:
            continue
        seen[id(value)] = value  # kept, so that no id is used again
        if value is _CHANGED or (parts := _parts(value, found, seen)) is None:
            return None
        waiting += parts
    return found


def _parts(value: Any, found: Reach, seen: dict[Any, Any]) -> Iterable[Any] | None:
    """What else it leads to. It joins what is `found`, if it is data or the user's code."""
    if isinstance(value, partial | MethodType) or inspect.isfunction(value):
        return _of_call(value, found, seen)
    if inspect.ismodule(value) or inspect.isclass(value):
        if not _is_users(module := inspect.getmodule(value)):
            return () if _is_harmless(module) else None
        found.modules.add(cast(ModuleType, module))
        if value is module:  # whose members count where they are named
            return ()
        members = (getattr(m, "fget", getattr(m, "__func__", m)) for m in vars(value).values())
        return [*value.__bases__, *filter(inspect.isfunction, members)]
    kind = type(value)
    if inspect.isbuiltin(value):
        return [value.__self__]
    if isinstance(value, list | tuple | set | frozenset | dict):
        found.data.append(value)
        return [*value, *value.values()] if isinstance(value, dict) else value
    if _is_users(module := inspect.getmodule(kind)):
        found.data.append(value)
        called = [MethodType(kind.__call__, value)] if callable(value) else []
        return [kind, *vars(value).values(), *called] if hasattr(value, "__dict__") else None
    if not _is_harmless(module):
        return None
    found.data.extend([value] * (kind.__name__ in _DATA))
    numeric = callable(value) and kind.__module__.startswith("numpy")  # such as np.exp
    return () if numeric or kind.__name__ in _DATA | _SETTINGS else None


def _of_call(value: Any, found: Reach, seen: dict[Any, Any]) -> Iterable[Any] | None:
    plain, bound, keywords = _unbound(value)
    given = [*bound, *keywords.values()]
    if not inspect.isfunction(plain):
        return [plain, *given]
    if (key := (id(plain), *map(id, bound))) in seen:
        return given
    seen[key] = plain, bound
    module = sys.modules.get(plain.__globals__.get("__name__", ""))
    if not plain.__code__.co_filename.startswith(_LIBRARIES):
        found.modules.update([module] if module else [])
        return [*given, *_used(plain.__code__, plain, _held(plain, bound, keywords))]
    if hasattr(plain, "__wrapped__"):
        return [partial(plain.__wrapped__, *bound, **keywords)]
    return given if _is_harmless(module) and "plot" not in plain.__name__ else None


def _is_users(module: Any) -> bool:
    file = getattr(module, "__file__", None) or ""
    return module is not None and not _is_harmless(module) and not file.startswith(_LIBRARIES)


def _is_harmless(module: Any) -> bool:
    name = module if isinstance(module, str) else getattr(module, "__name__", "")
    return name.partition(".")[0] in _HARMLESS


def _unbound(value: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
    """The function that a call of `value` runs, and the arguments that it is already given."""
    if isinstance(value, partial):
        plain, bound, keywords = _unbound(value.func)
        return plain, (*bound, *value.args), keywords | value.keywords
    if inspect.ismethod(value):
        return value.__func__, (value.__self__,), {}
    return value, (), {}


def _held(function: Any, bound: tuple[Any, ...], keywords: dict[str, Any]) -> dict[str, Any]:
    """What outlasts a call, by name, apart from global variables."""
    code = function.__code__
    names = code.co_varnames[: code.co_argcount]
    held = dict(zip(names[::-1], (function.__defaults__ or ())[::-1], strict=False))
    held |= (function.__kwdefaults__ or {}) | dict(zip(names, bound, strict=False)) | keywords
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            held[name] = cell.cell_contents
    return held


def _used(code: CodeType, function: Any, held: dict[str, Any]) -> Iterator[Any]:
    """Each lasting value that the code names, and _CHANGED for each that it changes.

    The instructions of `a.b[c].d` all start at one place in the source, by which they are linked.
    """
    reached: dict[Any, Any] = {}
    outer = vars(builtins) | function.__globals__
    second = _LOCAL  # Python 3.13 loads two names at once, and gives the second no place
    for step in dis.get_instructions(code):
        action, name, place = step.opname, step.argval, _place(step)
        owner = reached.setdefault(place, second if action in (*_STORES, "LOAD_ATTR") else _LOCAL)
        if action.startswith(("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")):
            scope = outer if action == "LOAD_GLOBAL" else held
            names = name if isinstance(name, tuple) else [name]
            values = [scope.get(one, _LOCAL) for one in names]
            reached[place], second = values[0], values[1] if values[1:] else second
            yield from values
        elif action == "IMPORT_NAME" and not _is_harmless(name):
            yield _CHANGED
        elif action in ("LOAD_ATTR", "LOAD_METHOD") and ("plot" in name or name == "hist"):
            yield _CHANGED  # it draws in pyplot's figures
        elif action in ("LOAD_ATTR", "LOAD_METHOD") and owner is not _LOCAL:
            reached[place] = _member(owner, name)
            if name in _CHANGING_METHODS and not inspect.ismodule(owner):
                yield _CHANGED
            elif _is_users(inspect.getmodule(owner if inspect.ismodule(owner) else type(owner))):
                yield reached[place]
        elif (
            (action in _STORES and owner is not _LOCAL)
            or (action == "STORE_DEREF" and name in function.__code__.co_freevars)
            or action == "STORE_GLOBAL"
        ):
            yield _CHANGED
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _used(inner, function, held)


def _place(step: Any) -> tuple[int, int]:
    return step.positions.lineno, step.positions.col_offset


def _member(owner: Any, name: str) -> Any:
    """Found without running a property."""
    found = inspect.getattr_static(owner, name, None)
    if isinstance(found, property | staticmethod | classmethod):  # they count with their class
        return _LOCAL
    is_method = inspect.isfunction(found) and found is getattr(type(owner), name, None)
    return MethodType(found, owner) if is_method else found
