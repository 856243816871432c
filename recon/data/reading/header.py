"""Rows of cells to columns: finds the names and the units, under any titles."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from .clock import SECONDS, rank
from .dates import is_date
from .numbers import ABSENT, is_missing, is_number
from .table import Column, Options, named

Row = tuple[int, list[str]]  # the number in the file, and the cells
SAMPLE = 300  # rows in which the header is looked for
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³·].*|[fpnuµμmcdkMG]?(?:[VAsgmlLNJWKMSFCT]|Hz|Pa|mol|bar|Ohm|Ω|rad)"
    r"|(?i:a\.?u\.?|arb.*|deg.*|pp[mb]|rpm|dB|mmHg|px|(?:count|cell|unit|volt|frame|thousand)s?"
    r"|dimensionless|unitless|[ymdhs]{2,4}[-:.][-:. ymdhs]+)"
)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def filled(cells: list[str]) -> int:
    """The length without trailing empty cells."""
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1].strip()), 0)


def _is_units(cells: list[str]) -> bool:
    words = [cell.strip() for cell in cells if not is_missing(cell) and cell.strip() != "1"]
    if not words or any(is_value(word) or rank(word) > 2 for word in words):
        return False
    known = [word.lower() in SECONDS or bool(_UNIT.fullmatch(word)) for word in words]
    return 2 * sum(known) > len(words) or any(word.lower() in SECONDS for word in words[:1])


def find_header(rows: list[list[str]], time: object) -> tuple[int | None, int]:
    """The position of the row of names, if any, and the number of columns that hold data."""
    body = [row for row in rows if any(map(is_value, row))]
    body = body[len(body) // 2 :][-20:]  # the later rows are surely past the titles
    counts = Counter(k for row in body for k, cell in enumerate(row) if is_value(cell))
    numeric = sorted(k for k, count in counts.items() if 2 * count >= len(body)) or sorted(counts)
    if not numeric:
        return None, 0
    found: dict[int, tuple[bool, int, bool, int]] = {}
    for i, row in enumerate(rows):
        cells = [row[k].strip() if k < len(row) else "" for k in numeric]
        values, words = sum(map(is_value, cells)), sum(map(_is_text, cells))
        numbered = row[1:3] == ["0", "1"] and not row[0] and not found  # pandas' own names
        if not words and values >= min(2, len(numeric)) and not numbered:
            break
        clock = max(9 if cell == time else rank(cell) for cell in cells)
        # Names may be numbers, as in 'time,1,2', but 'Date,2024-05-01' above names is a title.
        if numbered or (words and (clock > 1 or not values)):
            found = {j: score for j, score in found.items() if not any(map(is_value, rows[j]))}
            found[i] = (all(cells[1:]), min(clock, 3), not _is_units(row), i)
    return max(list(found)[-3:], key=found.__getitem__, default=None), numeric[-1] + 1


def columns_of(rows: Iterable[Row], options: Options, row_names: bool = False) -> list[Column]:
    """The table in `rows`, none of which is empty. R gives `row_names` no place in the header."""
    rows = iter(rows)
    top = list(islice(rows, SAMPLE))
    at, width = find_header([cells for _, cells in top], options.time)
    if not width:
        raise ValueError("there are no rows of numbers.")
    if at is None and options.names is None:
        raise ValueError(
            f"row {top[0][0]} holds values, and no row above it names each column; "
            "give names such as names=['time', 'x']."
        )
    names, units = [], []
    if at is not None:
        names, top = top[at][1], top[at + 1 :]
        if top and _is_units(top[0][1]):
            units = top.pop(0)[1]
    if not top:
        raise ValueError("there are no rows of numbers under the header.")
    if row_names and filled(names) == width - 1 and _counts([cells[0] for _, cells in top]):
        names = ["", *names]
    width = max(filled(names), *(filled(cells) for _, cells in top))
    numbers, grid = _grid(chain(top, rows), width)
    names, units = ([*row, *[""] * width] for row in (names, units))
    columns = [
        Column(_title(names[k]), grid[:, k], numbers, _unit(units[k]))
        for k in range(width)
        if names[k].strip() or "".join(grid[:, k]).replace(ABSENT, "").strip()
    ]
    if options.names is not None:
        return named(columns, options.names)
    for position, column in enumerate(columns):
        if not column.title and (position or not names[1].strip()):
            for k in (k for k, cell in enumerate(column.cells) if is_number(cell)):
                raise _unnamed(numbers[k], position, column.cells[k])
    return columns


def _title(cell: str) -> str:
    return "" if re.fullmatch(r"Unnamed: \d+|#", cell.strip()) else cell.strip()


def _unit(cell: str) -> str:
    unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell.strip())
    return "" if is_missing(unit) else unit


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))


def _unnamed(row: int, position: int, cell: str) -> ValueError:
    return ValueError(
        f"row {row}, column {position + 1}: {cell.strip()!r:.60} has no name above it. "
        "Check the header and the row's separators, or give `names`."
    )


def _grid(rows: Iterator[Row], width: int) -> tuple[np.ndarray, np.ndarray]:
    numbers, flat = [], []  # one flat list: a million small ones would keep the collector busy
    for number, cells in rows:
        if len(cells) != width:
            if (last := filled(cells)) > width:
                raise _unnamed(number, last - 1, cells[last - 1])
            cells = cells[:width] + [ABSENT] * (width - len(cells))
        numbers.append(number)
        flat += cells
    return np.array(numbers), np.array(flat, dtype=object).reshape(-1, width)
