"""Rows of cells to columns: finds the names and the units, under any titles."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from .clock import SECONDS, rank
from .numbers import ABSENT, is_missing, is_number, is_value
from .shape import is_transposed, transposed, without_footer
from .table import Column, Options, Row, filled, named

SAMPLE = 300  # rows in which the header is looked for
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³·].*|[fpnuµμmcdkMG]?(?:[VAsgmlLNJWKMSFCT]|Hz|Pa|mol|bar|Ohm|Ω|rad)"
    r"|(?i:a\.?u\.?|arb.*|deg.*|pp[mb]|rpm|dB|mmHg|px|(?:count|cell|unit|volt|frame|thousand)s?"
    r"|dimensionless|unitless|[ymdhs]{2,4}[-:.][-:. ymdhs]+)"
)


def _is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def _is_units(cells: list[str]) -> bool:
    words = [cell.strip() for cell in cells if not is_missing(cell) and cell.strip() != "1"]
    if not words or any(is_value(word) or rank(word) > 2 for word in words):
        return False
    known = [word.lower() in SECONDS or bool(_UNIT.fullmatch(word)) for word in words]
    return 2 * sum(known) > len(words) or any(word.lower() in SECONDS for word in words[:1])


def _only_units(cells: list[str]) -> bool:
    """A single letter is as likely a name."""
    return all(map(_UNIT.fullmatch, cells)) and any(len(cell) > 1 for cell in cells)


def _names_time(row: list[str], numeric: list[int]) -> bool:
    cells = [row[k] for k in numeric if k < len(row)]
    return len(cells) == len(numeric) and all(map(_is_text, cells)) and max(map(rank, cells)) > 2


def _given_header(top: list[Row], number: int, width: int) -> int:
    """Its position. Counted from 0, as pandas does, it names the row above; that is understood."""
    near = [k for k, (n, _) in enumerate(top) if n in (number, number + 1)]
    named_ = [k for k in near if filled(top[k][1]) >= width and any(map(_is_text, top[k][1]))]
    timed = [
        k for k in named_ if max(map(rank, top[k][1])) > 2 and not any(map(is_value, top[k][1]))
    ]
    if not near or near[-1] == len(top) - 1 == near[0]:
        raise ValueError(f"`header` is {number}, but that row is empty, or has no data under it.")
    return (timed or named_ or near)[0]


def find_header(rows: list[list[str]], time: object) -> tuple[int | None, int]:
    """The position of the row of names, if any, and the number of columns that hold data."""
    body = [row for row in rows if any(map(is_value, row))]
    body = body[len(body) // 2 :][-20:]  # the later rows are surely past the titles
    counts = Counter(k for row in body for k, cell in enumerate(row) if is_value(cell))
    numeric = sorted(k for k, count in counts.items() if 2 * count >= len(body)) or sorted(counts)
    if not numeric:
        return None, 0
    found: dict[int, tuple[bool, int, bool, int]] = {}
    timed = [i for i, row in enumerate(rows[:-2]) if _names_time(row, numeric)]
    for i, row in enumerate(rows):
        cells = [row[k].strip() if k < len(row) else "" for k in numeric]
        values, words = sum(map(is_value, cells)), sum(map(_is_text, cells))
        numbered = row[1:3] == ["0", "1"] and not row[0] and not found  # pandas' own names
        if not words and values >= min(2, len(numeric)) and not numbered:
            # Values above the only row that names the time belong to a title.
            if any(score[1] > 1 for score in found.values()) or not timed or timed[0] < i:
                break
            continue
        clock = max(9 if cell == time else rank(cell) for cell in cells)
        # Names may be numbers, as in 'time,1,2', but 'Date,2024-05-01' above names is a title.
        if numbered or (words and (clock > 1 or not values)):
            found = {j: score for j, score in found.items() if not any(map(is_value, rows[j]))}
            if (
                found.get(i - 1, [False])[0]
                and _is_units(row)
                and clock < 3
                and _only_units(cells[1:])
            ):
                continue  # 'Second,Volt,Volt' under the names
            found[i] = (all(cells[1:]), min(clock, 3), not _is_units(row), i)
    return max(list(found)[-3:], key=found.__getitem__, default=None), numeric[-1] + 1


def columns_of(rows: Iterable[Row], options: Options, row_names: bool = False) -> list[Column]:
    """The table in `rows`, none of which is empty. R gives `row_names` no place in the header."""
    rows = iter(rows)
    top = list(islice(rows, SAMPLE + (options.header or 0)))
    if options.transpose or (options.transpose is None and is_transposed([c for _, c in top])):
        rows = iter(
            transposed([row for row in (*top, *rows) if row[0] >= (options.header or 0)], options)
        )
        top, options.transpose, options.header = list(islice(rows, SAMPLE)), True, None
    at, width = find_header([cells for _, cells in top], options.time)
    if options.header is not None:
        top = [row for row in top if row[0] >= options.header]
        width = find_header([cells for _, cells in top], options.time)[1]
        at = _given_header(top, options.header, width)
    if not width:
        raise ValueError("there are no rows of numbers.")
    if at is None and options.names is None:
        raise ValueError(
            f"row {top[0][0]} holds values, and no row above it names each column; "
            "give names such as names=['time', 'x'], or the row of names as `header`."
        )
    names, units = list[str](), list[str]()
    if at is not None:
        (options.decided["header_row"], names), top = top[at], top[at + 1 :]
        if top and _is_units(top[0][1]):
            units = top.pop(0)[1]
    first = next((k for _, cells in top[:9] for k, c in enumerate(cells) if is_value(c)), 0)
    rows = without_footer(chain(top, rows), first, options)
    if not (top := list(islice(rows, SAMPLE))):
        raise ValueError("there are no rows of numbers under the header.")
    if row_names and filled(names) == width - 1 and _counts([cells[0] for _, cells in top]):
        names = ["", *names]
    width = max(filled(names), *(filled(cells) for _, cells in top))
    numbers, grid = _grid(chain(top, rows), width)
    if options.names is None:
        names = _over_replicates(names, grid)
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


def _over_replicates(names: list[str], grid: np.ndarray) -> list[str]:
    """In 'x,,' one name stands over several columns of values; a single blank may be a slip."""
    if _is_units(names) and len(set(given := [n for n in names if n.strip()])) < len(given):
        raise ValueError("the header row holds units, and no names; give them as `names`.")
    blank = [
        k
        for k in range(2, min(len(names), grid.shape[1]))
        if not _title(names[k]) and 2 * sum(map(is_number, grid[:20, k])) > len(grid[:20])
    ]
    names = names.copy()
    for k in blank if len(blank) > 1 else ():
        names[k] = names[k - 1]
    return names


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
        "Check the header and the row's separators, or give `names` or `header`."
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
