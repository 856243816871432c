"""Whether a function changes something that its caller holds, which no other process could do.

This reads bytecode, since a lambda or a line typed at the prompt has no source of its own.
"""

import dis
import inspect
import os
import random
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, MethodType
from typing import Any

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
_CHANGED, _LOCAL = object(), object()


def has_side_effects(function: Any) -> bool:
    """In its own code, or in any other code of the user's that it names."""
    waiting, seen = [function], dict[Any, Any]()
    while waiting:
        value = waiting.pop()
        if value is _CHANGED or _changes_with_use(value):
            return True
        plain, bound, keywords = _unbound(value)
        key = id(plain), *map(id, bound)
        if key not in seen and inspect.isfunction(plain):
            seen[key] = plain, bound  # kept, so that no id is used again
            if not plain.__code__.co_filename.startswith(_LIBRARIES):
                waiting += _used(plain.__code__, plain, _held(plain, bound, keywords))
            elif hasattr(plain, "__wrapped__"):
                waiting.append(partial(plain.__wrapped__, *bound, **keywords))
    return False


def _changes_with_use(value: Any) -> bool:
    """An iterator, a file, a source of random numbers, pyplot, or a part of a figure."""
    if isinstance(value, Iterator | random.Random | np.random.Generator | np.random.RandomState):
        return value is not sys.stdout and value is not sys.stderr  # workers have those too
    module = value.__name__ if inspect.ismodule(value) else type(value).__module__
    return str(module).startswith("matplotlib.")


def _unbound(value: Any) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
    """The function that a call of `value` runs, and the arguments that it is already given."""
    if isinstance(value, partial):
        plain, bound, keywords = _unbound(value.func)
        return plain, (*bound, *value.args), keywords | value.keywords
    if inspect.ismethod(value):
        return value.__func__, (value.__self__,), {}
    if inspect.isfunction(value):
        return value, (), {}
    return inspect.getattr_static(type(value), "__call__", None), (value,), {}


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
    second = _LOCAL  # Python 3.13 loads two names at once, and gives the second no place
    for step in dis.get_instructions(code):
        action, name, place = step.opname, step.argval, _place(step)
        owner = reached.setdefault(place, second if action in (*_STORES, "LOAD_ATTR") else _LOCAL)
        if action.startswith(("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")):
            scope = function.__globals__ if action == "LOAD_GLOBAL" else held
            names = name if isinstance(name, tuple) else [name]
            values = [scope.get(one, _LOCAL) for one in names]
            reached[place], second = values[0], values[1] if values[1:] else second
            yield from values
        elif action in ("LOAD_ATTR", "LOAD_METHOD") and owner is not _LOCAL:
            reached[place] = _member(owner, name)
            changes = name in _CHANGING_METHODS and not inspect.ismodule(owner)
            yield _CHANGED if changes else reached[place]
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
    is_method = inspect.isfunction(found) and found is getattr(type(owner), name, None)
    return MethodType(found, owner) if is_method else found
