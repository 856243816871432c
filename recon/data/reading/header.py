"""Rows of cells to columns: finds the names and the units, under any titles.

- An instrument's settings above the table, or set off beside it: Leaves them out. Numbers without a
  header need `names`.
- A start and a step among them (`Start`, `Increment`; `X0`, `Delta_X`), and a first column that
  counts or is empty: Takes the times, and their unit, from them.
- Further rows of words between the names and the numbers: Keeps the units, and leaves out the rest.
- A footer, last rows that hold only `0:00:00`, or a row labelled `Total`, `Mean` or the like:
  Leaves it out. Such a label with several times stays a run, with a note.
- Several tables, one under another: Names the `header` of each. Parts under the same header, with
  no title between, are one table.
- Several columns of labels before a row of times: Names each series by the first that tells the
  rows apart, or else by all.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, count, groupby, islice, takewhile

import numpy as np

from .clock import SECONDS, rank, stated_times
from .numbers import ABSENT, has_value, is_missing, is_number, is_text, is_value
from .shape import beside, times_across, transposed, without_footer
from .table import Column, Options, Row, filled, is_count, named

SAMPLE = 300  # rows in which the header is looked for
UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/°%^²³·].*|[fpnuµμmcdkMG]?(?:[VAsgmlLNJWKMSFCT]|Hz|Pa|mol|bar|Ohm|Ω|rad)"
    r"|(?i:a\.?u\.?|arb.*|deg.*|pp[mb]|rpm|dB|mmHg|px|(?:count|cell|unit|volt|frame|thousand)s?"
    r"|dimensionless|unitless|sequence|od|r[fl]u|ts|rn|[ymdhs]{2,4}[-:.][-:. ymdhs]+)"
)


def _is_units(cells: list[str]) -> bool:
    words = [cell.strip() for cell in cells if not is_missing(cell) and cell.strip() != "1"]
    if not words or any(is_value(word) or rank(word) > 2 for word in words):
        return False
    known = [word.lower() in SECONDS or bool(UNIT.fullmatch(word)) for word in words]
    return 2 * sum(known) > len(words) or any(word.lower() in SECONDS for word in words[:1])


def only_units(cells: list[str]) -> bool:
    """A single letter is as likely a name."""
    return all(map(UNIT.fullmatch, cells)) and any(len(cell) > 1 for cell in cells)


def _names_time(row: list[str], numeric: list[int], time: object) -> bool:
    worded = numeric[-1] < len(row) and all(is_text(row[k]) for k in numeric)
    return worded and any(row[k] == time or rank(row[k]) > 2 for k in numeric)


def _given_header(top: list[Row], number: int, width: int) -> int:
    """Its position. Counted from 0, as pandas does, it names the row above; that is understood."""
    near = [k for k, (n, _) in enumerate(top) if n in (number, number + 1)]
    named_ = [k for k in near if filled(top[k][1]) >= width and any(map(is_text, top[k][1]))]
    timed = [k for k in named_ if max(map(rank, top[k][1])) > 2 and not has_value(top[k][1])]
    if not near or near[-1] == len(top) - 1 == near[0]:
        raise ValueError(f"`header` is {number}, but that row is empty, or has no data under it.")
    return (timed or named_ or near)[0]


def find_header(rows: list[list[str]], time: object) -> tuple[int | None, list[int]]:
    """The position of the row of names, if any, and those of the columns that hold numbers."""
    blocks = [list(group) for numbers, group in groupby(rows, has_value) if numbers]
    # A key with its value counts for nothing, and of equal blocks the last is taken.
    sizes = [sum(sum(map(is_value, r[:9])) > is_text(r[0]) for r in block) for block in blocks]
    block = max(zip(sizes, count(), blocks), default=(0, 0, []))[2]
    body = block[len(block) // 2 :][-20:]  # the later rows are surely past the titles
    counts = Counter(k for row in body for k, cell in enumerate(row) if is_value(cell))
    numeric = sorted(k for k in counts if 2 * counts[k] >= len(body)) or sorted(counts)
    if not numeric:
        return None, []
    found: dict[int, tuple[bool, int, bool, int]] = {}
    valued = [has_value(row) for row in rows]
    timed = [i for i, row in enumerate(rows[:-2]) if _names_time(row, numeric, time)]
    for i, row in enumerate(rows):
        cells = [row[k].strip() if k < len(row) else "" for k in numeric]
        values, words = sum(map(is_value, cells)), sum(map(is_text, cells))
        numbered = row[1:3] == ["0", "1"] and not row[0] and not found  # pandas' own names
        setting = is_text(row[0]) and not is_text(body[0][0])
        if not words and values >= min(2, len(numeric)) and not numbered and not setting:
            # Values above the only row that names the time belong to a title.
            if any(score[1] > 1 for score in found.values()) or not timed or timed[0] < i:
                break
            continue
        clock = 9 if time in cells else max(map(rank, cells))
        # Names may be numbers, as in 'time,1,2', but 'Date,2024-05-01' above names is a title.
        if numbered or (words and (clock > 1 or not values)):
            # Values between two rows of names are settings, and so is all above them.
            found = {j: found[j] for j in found if not any(valued[j : i if all(cells) else j + 1])}
            under_names = found.get(i - 1, [False])[0] and clock < 3
            if not (under_names and _is_units(cells) and only_units(cells[1:])):
                found[i] = (all(cells[1:]), min(clock, 3), not _is_units(row), i)
    return max(list(found)[-3:], key=found.__getitem__, default=None), numeric


def columns_of(rows: Iterable[Row], options: Options, row_names: bool = False) -> list[Column]:
    """The table in `rows`, none of which is empty. R gives `row_names` no place in the header."""
    rows = (row for row in rows if row[0] >= (options.header or 0))
    top = list(islice(rows, SAMPLE))
    if options.transpose is None:
        options.transpose = bool(times_across([cells for _, cells in top], options.time))
    if options.transpose and top:
        rows = iter(transposed([*top, *rows], options))
        top, options.header = list(islice(rows, SAMPLE)), None
    at, numeric = find_header([cells for _, cells in top], options.time)
    if options.header is not None:
        at = _given_header(top, options.header, max(numeric, default=-1) + 1)
    if not numeric:
        raise ValueError("there are no rows of numbers.")
    names, units, settings = list[str](), list[str](), [cells for _, cells in top[: at or 0]]
    if at is not None:
        (options.decided["header_row"], names), top = top[at], top[at + 1 :]
        units = top.pop(0)[1] if top and _is_units(top[0][1][: numeric[-1] + 1]) else []
        settings += map(list, zip(names, units, strict=False))
    # Under the user's names, the first rows are settings until one has a time.
    keyed = numeric[0] == 0 and any(rank(name) > 1 for name in (options.names or [])[:1])
    while top and not options.dt and not has_value(top[0][1][:1] if keyed else top[0][1]):
        options.notes.append(f"Row {top.pop(0)[0]} is no sample, and was left out.")
    # A footer may hide from `numeric` a column that the first row under the names shows.
    first = [k for _, cells in top[: bool(names)] for k, c in enumerate(cells) if is_value(c)]
    rows = without_footer(chain(top, rows), names, sorted({*first, *numeric}), options)
    if not (top := list(islice(rows, SAMPLE))):
        raise ValueError("there are no rows of numbers under the header.")
    if row_names and filled(names) == numeric[-1] and is_count([cells[0] for _, cells in top]):
        names = ["", *names]
    width = max(filled(names), *(filled(cells) for _, cells in top))
    numbers, grid = _grid(chain(top, rows), width)
    if options.names is None:
        names = _over_replicates(names, grid)
    names, units = ([*row, *[""] * width] for row in (names, units))
    columns = {
        k: Column(_title(names[k]), grid[:, k], numbers, _unit(units[k]))
        for k in range(width)
        if names[k].strip() or "".join(grid[:, k]).replace(ABSENT, "").strip()
    }
    if len(options.names or ()) != len(columns):
        for k in beside(columns, numeric[0] if at is None else 0):
            options.notes.append("The settings beside the table were left out.")
            options.ignored.append(columns.pop(k).title or f"column {k + 1}")
    if options.names is not None:
        return named([*columns.values()], options.names)
    if at is None:
        label = list(takewhile(is_text, top[0][1] if len(columns) > 2 else []))
        raise ValueError(
            f"row {top[0][0]} holds values, and no row above it names each column; give "
            f"{len(columns)} names such as names=['time', 'x'], or the row of names as `header`."
            + (f" If it holds the times, give transpose=True, time={label[-1]!r}." if label else "")
        )
    for k, column in columns.items():
        if not column.title and (k > min(columns) or not names[1].strip()):
            for i in (i for i, cell in enumerate(column.cells) if is_number(cell)):
                raise _unnamed(numbers[i], k, column.cells[i])
    return stated_times([*columns.values()], settings, options)


def _over_replicates(names: list[str], grid: np.ndarray) -> list[str]:
    """In 'x,,' one name stands over several columns of values; a single blank may be a slip."""
    if _is_units(names) and len(set(given := [n for n in names if n.strip()])) < len(given):
        raise ValueError("the header row holds units, and no names; give them as `names`.")
    numeric = [2 * sum(map(is_number, cells)) > len(cells) for cells in grid[:20].T]
    blank = [k for k in np.flatnonzero(numeric[: len(names)]) if k > 1 and not _title(names[k])]
    names = names.copy()
    for k in blank if len(blank) > 1 else ():
        names[k] = names[k - 1]
    return names


def _title(cell: str) -> str:
    return "" if re.fullmatch(r"Unnamed: \d+|#", cell.strip()) else cell.strip()


def _unit(cell: str) -> str:
    unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell.strip())
    return "" if is_missing(unit) else unit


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
