"""Keys for a sweep's points and its function, by their content.

recon's own classes and functions go by name, so that no edit to them changes a key or a seed.
"""

import ast
import hashlib
import inspect
import pickle
import textwrap
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from joblib.hashing import NumpyHasher

from ..model import Model
from ..paper.method import GradientFlow
from ..util.lazy import Deferring
from .released_keys import FORMAT_1, LATER_MEMBERS, RELEASED

_PLAIN = str, bytes, int, float, complex, type(None), range
_GROWING = "append", "extend", "add"
DEEPEST = 12  # objects within objects; what lies deeper is hashed as it is pickled


def digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _own_name(value: Any) -> str:
    """That of a class or function of recon's; empty for anything else."""
    if inspect.isfunction(value):
        module = value.__globals__.get("__name__")  # a wrapper copies `__module__`
    else:
        module = value.__module__ if inspect.isclass(value) else ""
    return value.__qualname__ if str(module).partition(".")[0] == "recon" else ""


class _Hasher(NumpyHasher):
    """Hashes a pickle, in which what is ours stays in the module where it was released."""

    def save(self, value: Any) -> None:
        name = _own_name(value)
        if name in RELEASED and "." not in name and id(value) not in self.memo:
            self.write(pickle.GLOBAL + f"{RELEASED[name][1]}\n{name}\n".encode())
            self.memoize(value)
        else:
            super().save(value)


def token(value: Any, depth: int = 0) -> Any:
    """What has a `repr` that tells its whole content. Numbers and text stand for themselves."""
    if isinstance(value, _PLAIN):
        return value
    if depth > DEEPEST:
        return _Hasher().hash(value)
    if (name := _own_name(value)) in RELEASED:
        return f"<{type(value).__name__} {RELEASED[name][0]}>"
    inner = partial(token, depth=depth + 1)
    if type(value) in (tuple, list):
        return type(value)(map(inner, value))
    if type(value) is dict:
        return {k if isinstance(k, _PLAIN) else repr(inner(k)): inner(v) for k, v in value.items()}
    return f"<{type(value).__name__} {digest(_content(value, inner))}>"


def _content(value: Any, inner: Any) -> Any:
    """Without what a pickle would also hold: caches that fill with use, and layouts in memory."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype == object:
            return inner(value.tolist())
        return value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, xr.Dataset | xr.DataArray):
        return inner(value.to_dict(data="array"))
    if isinstance(value, pd.Series | pd.DataFrame):
        return inner([getattr(value, "_name", None), *map(np.asarray, (*value.axes, value))])
    if isinstance(value, set | frozenset):
        return sorted(map(repr, map(inner, value)))
    if isinstance(value, Model):
        return repr(value)
    if inspect.ismodule(value):
        return value.__name__
    if hasattr(value, "is_multigraph") and not inspect.isclass(value):
        return inner([value.graph, list(value.nodes(data=True)), list(value.edges(data=True))])
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        owner, written = value.__self__, _written(value.__func__)
        if not written or not hasattr(owner, "__dict__"):
            return inner([value.__func__, owner])
        read = {k: v for k, v in vars(owner).items() if f"self.{k}" not in written}
        return inner([value.__func__, type(owner), read])
    if inspect.isfunction(value):
        return _source(value), _carried(value, inner)
    if inspect.isclass(value):
        return value.__qualname__, _source(value)
    hooks = "__reduce_ex__", "__reduce__"
    reduced = all(getattr(type(value), hook) is getattr(object, hook) for hook in hooks)
    if reduced and not isinstance(value, dict | list | tuple) and getattr(value, "__dict__", None):
        later = LATER_MEMBERS.get(_own_name(type(value)), ())
        members = value.__getstate__() if isinstance(value, Deferring) else vars(value)
        return inner([type(value), {k: v for k, v in members.items() if k not in later}])
    return _Hasher().hash(value)


def _source(function: Any) -> str:
    if name := _own_name(inspect.unwrap(function)):
        return name
    try:
        text = inspect.getsource(function)
    except (OSError, TypeError):
        text = ""
    if text and function.__name__ != "<lambda>":  # lambdas may share their line
        return text
    return _compiled(function.__code__) if hasattr(function, "__code__") else ""


def _compiled(code: Any) -> str:
    constants = [_compiled(c) if inspect.iscode(c) else token(c) for c in code.co_consts]
    return repr((code.co_code, constants, code.co_names))


def _written(function: Any) -> set[str]:
    """What it appends to or counts in, such as "calls" or "self.count": a log, and no input."""
    if _own_name(inspect.unwrap(function)):
        return set()
    try:
        nodes = list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))))
    except (OSError, TypeError, SyntaxError):
        return set()
    counters = [n for n in nodes if isinstance(n, ast.AugAssign) and ast.unparse(n.value) == "1"]
    targets: list[ast.expr] = [n.target for n in counters]
    targets = [t.value if isinstance(t, ast.Subscript) else t for t in targets]
    statements = [n.value for n in nodes if isinstance(n, ast.Expr)]
    calls = [value.func for value in statements if isinstance(value, ast.Call)]
    targets += [f.value for f in calls if isinstance(f, ast.Attribute) and f.attr in _GROWING]
    return {ast.unparse(target) for target in targets}


def _carried(function: Any, inner: Any) -> list[Any]:
    """What a function holds beside its source."""
    held = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    written = _written(function) if function.__closure__ else set()
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            if name not in written and cell.cell_contents is not function:
                held.append(cell.cell_contents)
    return [inner(value) for value in held]


def of_function(function: Any) -> str:
    try:
        return digest(token(function))
    except Exception as error:
        raise TypeError(
            f"A `checkpoint` needs a function whose data can be pickled, but: {error}"
        ) from error


def _told_by_repr(value: Any) -> bool:
    """Whether its `repr`, by which format 1 knew everything, holds its whole content."""
    if type(value) is dict:
        return _told_by_repr(list(value.items()))
    if type(value) in (tuple, list):
        return all(map(_told_by_repr, value))
    return isinstance(value, (*_PLAIN, np.number)) or type(value) in (Model, GradientFlow)


def of_point_in_format_1(point: dict[str, Any]) -> str | None:
    """None if other values could have had the same key."""
    return digest(sorted(point.items())) if _told_by_repr(point) else None


def of_function_in_format_1(function: Any) -> str | None:
    """None unless its source and the `repr` of its arguments tell the whole function."""
    if isinstance(function, partial):
        own = of_function_in_format_1(function.func)
        given = [function.args, function.keywords]
        return digest([own, *given]) if own and _told_by_repr(given) else None
    if name := _own_name(function):
        return FORMAT_1.get(name)
    if not inspect.isfunction(function) or function.__closure__:
        return None
    if not all(isinstance(v, tuple) or _told_by_repr(v) for v in function.__defaults__ or ()):
        return None
    try:
        return digest(inspect.getsource(function))
    except OSError:
        return digest((function.__code__.co_code, function.__code__.co_consts))
