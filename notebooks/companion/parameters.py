"""Read a notebook's parameters, and check the values meant to replace them."""

import ast
import difflib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import jupytext


def defaults(notebook: Path) -> dict[str, Any]:
    """The values set in the cell tagged ``parameters``."""
    cells = jupytext.read(notebook).cells
    tagged = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    if len(tagged) != 1:
        raise ValueError(f"{notebook} needs one cell tagged 'parameters'; it has {len(tagged)}")
    values = {}
    for statement in ast.parse(tagged[0]).body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                values[name] = _literal(name, ast.unparse(value))
            case _:
                raise ValueError(f"{notebook}: '{ast.unparse(statement)}' is not NAME = VALUE")
    return values


def parse(assignments: Iterable[str], verbatim: Collection[str] = ()) -> dict[str, Any]:
    """Values from ``NAME=VALUE`` strings. A bare word is text, as is any value of ``verbatim``."""
    values = {}
    for name, _, text in (assignment.partition("=") for assignment in assignments):
        try:
            values[name] = text if name in verbatim else _literal(name, text)
        except ValueError:
            if text.lstrip().startswith(("{", "[", "(")):
                raise
            values[name] = text
    return values


def select(notebooks: Collection[Path], overrides: dict[str, Any]) -> dict[Path, dict[str, Any]]:
    """The overrides that each notebook takes. One that none of them takes is refused."""
    declared = {notebook: defaults(notebook) for notebook in notebooks}
    check(overrides, declared.values())
    return {
        notebook: {name: value for name, value in overrides.items() if name in values}
        for notebook, values in declared.items()
    }


def check(overrides: dict[str, Any], declared: Collection[dict[str, Any]]) -> None:
    """Refuse a name that none of the defaults ``declared`` has, or a value unlike its default."""
    known = sorted(set().union(*declared))
    for name, value in overrides.items():
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean '{close[0]}'? " if close else ""
            raise ValueError(f"unknown parameter '{name}'. {hint}There are: {', '.join(known)}")
        for values in declared:
            if name in values and not _resembles(value, values[name]):
                raise ValueError(f"'{name}' takes a value like {values[name]!r}; got {value!r}")


def _literal(name: str, text: str) -> Any:
    try:
        return _plain(ast.literal_eval(text.strip()))
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        raise ValueError(
            f"'{name}' must be a Python literal, such as 3, [1, 2] or {{'x': '-k*x'}}, with its "
            f"names and text in quotes; got {text!r:.200}"
        ) from None


def _plain(value: Any) -> Any:
    """Only what papermill writes faithfully: it pastes other types into the code, unescaped."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(type(value))


def _resembles(value: Any, default: Any) -> bool:
    if default is None:  # the notebook checks it
        return True
    if isinstance(default, list) and isinstance(value, list):
        return bool(value) and all(_resembles(v, d) for v in value for d in default[:1])
    if isinstance(default, dict) and isinstance(value, dict):
        return value.keys() == default.keys()
    return type(value) is type(default) or (type(value), type(default)) == (int, float)
