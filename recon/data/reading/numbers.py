"""Cells of text to numbers: missing values, decimal marks, and text where it should not be."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from ...util.checks import Array
from .dates import is_date
from .table import Column, Options

ERRORS = {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#spill!", "#calc!", "#wert!"}
MISSING = ERRORS | {
    *("", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}", ".", "..", "?", "\\n"),
    *("na", "n/a", "n.a.", "n.a", "<na>", "#n/a", "#na", "#n/a n/a", "#nv", "nat", "n.d.", "nd"),
    *("nan", "+nan", "-nan", "-nan(ind)", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"),
    *("null", "(null)", "none", "nil", "missing"),
}
ABSENT = "\0"  # pads a row that ends early
_WORDS = dict.fromkeys(MISSING, "nan") | {"true": "1", "false": "0"}
_SPACES = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[ed][-+−]?\d+)?|inf|infinity)"
    )
    for mark, group in (".,", ",.")
}
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[.,]\d{3}[.,]")
_DECORATED = re.compile(r"[<>~$€£]\s*[-+]?[\d.,]+|[-+]?\d+(?:[.,]\d[\d.,]*\s*|\s+|(?=[%°]))\D{1,6}")
NOTES = re.compile(r"(note|comment|remark|label|description)s?", re.IGNORECASE)


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.strip().lower()) for pattern in _NUMBER.values())


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def has_value(cells: Iterable[str]) -> bool:
    return any(map(is_value, cells))


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def first_given(column: Column) -> str:
    """The first cell of text that is not missing."""
    cells = column.cells if column.cells.dtype.kind == "O" else ()
    return next((cell.strip() for cell in cells if not is_missing(cell)), "")


def blank_out(column: Column, options: Options) -> None:
    """Empty the cells that `missing` names. A spreadsheet's errors are missing too, and noted."""
    if column.cells.dtype.kind != "O":
        return
    if "#" in "".join(column.cells) and ERRORS & {cell.strip().lower() for cell in column.cells}:
        options.notes.append(f"The error cells of {column.title!r} count as missing.")
    if words := [word.strip().lower() for word in options.missing if isinstance(word, str)]:
        spelt = [re.escape(w[:-1]) + ".*" if w[1:].endswith("*") else re.escape(w) for w in words]
        named = pd.Series(column.cells).str.strip().str.lower().str.fullmatch("|".join(spelt))
        column.cells = np.where(named, "", column.cells)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING or cell == ABSENT


def convert(columns: list[Column], decimal: str | None, separator: str) -> dict[Column, Array]:
    """The floats of each column, leaving out those that are wholly text."""
    result, hard = {}, {}
    for column in columns:
        if column.cells.dtype.kind in "biuf":
            result[column] = column.cells.astype(float)
        elif column.cells.dtype.kind == "O":
            # Where semicolons separate, even a plain 1.234 may be a thousand and more.
            values = _plain(column.cells, decimal or ("," if separator == ";" else "."))
            if values is not None:
                result[column] = values
            elif (cells := _spelled(column)) is not None:
                hard[column] = cells
    if hard:
        mark = decimal or _decimal_mark(hard, list(result), separator)
        result |= {column: _floats(column, cells, mark) for column, cells in hard.items()}
    return {column: result[column] for column in columns if column in result}


def _plain(cells: Array, mark: str) -> Array | None:
    """The quick way, for a column with no thousands and no stray text."""
    text = "\0".join(cells)
    if "_" in text or ("." if mark == "," else ",") in text:  # Python reads 1_0 as 10
        return None
    if mark == "," and mark in text:
        cells = np.array([cell.replace(",", ".") for cell in cells], dtype=object)
    with suppress(ValueError):
        return cells.astype(float)
    with suppress(ValueError):
        return np.array([float(_WORDS.get(cell.strip().lower(), cell)) for cell in cells])
    return None


def _spelled(column: Column) -> list[str] | None:
    """The cells in lower case, or None for a column of text."""
    cells = [cell.strip().lower() for cell in column.cells]
    given = [cell for cell in pd.unique(np.array(cells, dtype=object)) if not is_missing(cell)]
    if NOTES.fullmatch(column.name) or not given and ABSENT in cells:
        return None
    if any(map(is_number, given)) or all(map(_DECORATED.fullmatch, given)):
        return [_WORDS.get(cell, cell) for cell in cells]
    return None


def _decimal_mark(hard: dict[Column, list[str]], plain: list[Column], separator: str) -> str:
    """The mark that the file's numbers prove. One such as 1,234 proves nothing."""
    usual = "," if separator == ";" else "."
    proved: set[str] = set()
    grouped = False
    doubts: dict[str, tuple[Column, int]] = {}
    for column, cells in hard.items():
        for k, cell in enumerate(cells):
            if _EITHER.fullmatch(cell):
                doubts.setdefault(cell[-4], (column, k))
            elif ("," in cell or "." in cell) and (not proved or _GROUPED.search(cell)):
                marks = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
                grouped |= bool(marks and _GROUPED.search(cell))
                proved = proved or set(marks[:1])
    for column in plain:
        if column.cells.dtype.kind == "O" and usual in "".join(column.cells):
            cells = [cell.strip() for cell in column.cells if usual in cell]
            if any(is_number(cell) and not _EITHER.fullmatch(cell) for cell in cells):
                proved = {usual}
            elif usual not in proved and proved:  # already read with the other mark
                k = next(k for k, cell in enumerate(column.cells) if usual in cell)
                if is_number(column.cells[k]):
                    raise _doubt(column, k)
    for sign, (column, k) in doubts.items():
        if sign not in proved and not grouped and (proved or sign != usual):
            raise _doubt(column, k)
    return proved.pop() if proved else usual


def _doubt(column: Column, k: int) -> ValueError:
    problem = "is ambiguous, as its mark may set off decimals or thousands"
    return column.error(k, f"{column.shown(k)} {problem}; give decimal='.' or decimal=','")


def _floats(column: Column, cells: list[str], mark: str) -> Array:
    other = "." if mark == "," else ","
    spelling = str.maketrans(f"{mark}−d", ".-e", other + _SPACES)
    for k, cell in enumerate(cells):
        if cell == ABSENT:
            raise column.error(k, "the row ends before this column, as in a file cut short")
        if cell != "nan" and not _NUMBER[mark].fullmatch(cell):
            if is_number(cell):
                raise column.error(k, f"{column.shown(k)} does not have the decimal mark {mark!r}")
            cure = f"correct it, or give missing=[{column.shown(k)}] if it stands for no value"
            raise column.error(k, f"{column.shown(k)} is not a number; {cure}")
    return np.array([float(cell.translate(spelling)) for cell in cells])
