"""What lies around a table or turns it: settings, a footer, and its times in a row."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, islice, pairwise, takewhile, zip_longest

from .clock import rank
from .dates import is_date
from .numbers import first_given, has_value, is_missing, is_text, is_value
from .table import SUMMARY, Column, Options, Row, filled

LONGEST_FOOTER = 50  # rows, unless it has a title


def times_across(rows: list[list[str]], time: object) -> tuple[int, int] | None:
    """The row and the column at which times begin, if the rows below are named series."""
    for k, row in enumerate(rows[:-1]):
        labels = list(takewhile(lambda cell: not is_value(cell), row))
        named = [j + 1 for j, cell in enumerate(labels) if rank(cell) > 1 or cell == time]
        start = min([*named, len(labels)])
        times = [cell.strip() for cell in row[start : start + 4] if is_value(cell)]
        if not start or len(times) < min(3, max(2, len(row) - start)):
            continue
        rest = rows[k + 1 :]
        below = next((r for r in rest if has_value(r[start : start + 8])), [])
        if named:
            found = not has_value(below[start - 1 : start])
            found = found and not any(is_value(r[0]) or rank(r[0]) > 3 for r in rest)
        else:  # dates and years need no name, if they head the table
            found = all(is_date(t) or re.fullmatch(r"(19|20)\d\d", t) for t in times)
            found = found and max(map(filled, rows[:k]), default=0) < filled(row)
            found = found and any(map(is_text, below[:start])) and not is_date(below[start])
        # Words over unnamed numbers are the header of an upright table.
        heads = (a for a, b in pairwise(rest) if not is_text(b[0]) and has_value(b) > has_value(a))
        if found and len(below) >= filled(row) and all(filled(head) < 2 for head in heads):
            return k, start
    return None


def transposed(rows: list[Row], options: Options) -> list[Row]:
    """Without the titles and footers, which are much shorter than the series."""
    across = times_across([cells for _, cells in rows], options.time)
    at, start = across or (0, 1)
    number, times = rows[at]
    if across and rank(times[start - 1]) < 2 and not isinstance(options.time, str):
        times[start - 1] = "time"
    longest = max(filled(cells) for _, cells in rows)
    timed = [n for n, cells in rows if rank(cells[0]) > 1 and 2 * filled(cells) > longest]
    top = min([*timed, *(n for n, cells in rows if filled(cells) == longest)])
    rows = [row for row in rows if row[0] >= (top if start == 1 else number)]
    blocks = [(n, b[:start]) for (n, a), (_, b) in pairwise(rows) if a[:start] == times[:start]]
    if across and len(blocks) > 1 and blocks[0][1] == blocks[1][1] and options.names is None:
        _require_choice(blocks[0][0], blocks[1][0], options)
        rows = [row for row in rows if row[0] < blocks[1][0]]
    unbroken = takewhile(lambda row: row[0] <= number or has_value(row[1][start:]), rows)
    series = (row for row in rows[::-1] if row[1][0] and sum(map(is_value, row[1][start:])) > 1)
    last = max((n for n, _ in (*unbroken, *islice(series, 1))), default=top)
    options.notes.append(f"The table was transposed, from row {rows[0][0]} to row {last}.")
    kept = [cells for n, cells in rows if n <= last and has_value(cells[start:])]
    columns = [list(cells) for cells in zip_longest(*kept, fillvalue="")]
    if start > 1:
        columns[start - 1] = [times[start - 1], *_labels([c[1:] for c in columns[:start]])]
    return [(n, cells) for n, cells in enumerate(columns, 1) if n >= start and filled(cells)]


def _labels(columns: list[list[str]]) -> list[str]:
    """From the first column of words that tells the rows apart, or else from all."""
    worded = [column for column in columns if any(map(is_text, column))] or columns
    own = [column for column in worded if len(set(column) - {""}) == len(column)]
    return [", ".join(filter(None, parts)) for parts in zip(*own[:1] or worded, strict=True)]


def beside(columns: dict[int, Column], edge: int) -> set[int]:
    """The positions of settings, which an empty column or the `edge` sets off from the table."""
    found = {k for k, c in columns.items() if is_value(c.unit) and not first_given(c)}
    for _, group in groupby(enumerate(columns), lambda pair: (pair[1] - pair[0], pair[1] < edge)):
        if 1 < len(panel := [k for _, k in group]) < len(columns):
            keys, values = columns[panel[0]], columns[panel[1]]
            short = first_given(keys) and is_missing(keys.cells[-1]) and not has_value(keys.cells)
            series = short and is_text(values.title) and not any(map(is_text, values.cells))
            if short and not series and has_value([values.title, *values.cells]):
                found.update(panel)
    return found


def without_footer(
    rows: Iterable[Row], names: list[str], numeric: list[int], options: Options
) -> Iterator[Row]:
    """The rows up to the last sample, or up to the next table if `header` chose this one."""
    clock = next((k for k, name in enumerate(names) if k in numeric and rank(name) > 1), numeric[0])
    held, last = list[Row](), 0
    for row in rows:
        if not held and row[1][0][:1].isdigit():  # nearly every row
            last = row[0]
            yield row
            continue
        room = len(held) < LONGEST_FOOTER or not has_value(held[0][1])
        if room and _is_aside(row[1], None if options.dt else clock, numeric, bool(held)):
            held.append(row)
            continue
        held = [] if [cells for _, cells in held] == [names] else held  # files joined end to end
        if held and names and (head := _next_header(held, names, last)):
            _require_choice(options.decided["header_row"], head, options)
            break
        yield from (*held, row)
        held, last = [], row[0]
    if held:
        words = next(cell.strip() for cell in held[0][1] if cell.strip())
        options.notes.append(f"The footer from row {held[0][0]} on ({words:.40}) was left out.")


def _next_header(rows: list[Row], names: list[str], last: int) -> int:
    """The row that shares most `names`, or else a row of words set off from the `last` sample."""
    shared = [(sum(is_text(c) and c in names for c in cells), n) for n, cells in rows]
    worded = (n for n, c in rows if n > last + 1 and sum(map(is_text, c)) > 1 and not has_value(c))
    return max(shared)[1] if max(shared)[0] else max(worded, default=0)


def _require_choice(first: int | str, second: int, options: Options) -> None:
    if options.header is None:
        raise ValueError(f"it holds several tables; choose header={first} or header={second}.")


def _is_aside(cells: list[str], clock: int | None, numeric: list[int], begun: bool) -> bool:
    """Whether a row is no sample: it begins with a word in place of a number, or has no time."""
    k, lead = next(((k, cell.strip()) for k, cell in enumerate(cells) if cell.strip()), (0, ""))
    if set(lead) < set("*=-_") and len(lead) > 3:
        return True
    if clock is None:  # to leave out a sample would shift all later times
        return k in numeric and bool(SUMMARY.match(lead) or re.match(r"(?i)end\b", lead))
    worded = is_text(lead) and lead.lstrip("*=-_[( ")[:1].isalpha()
    return (worded and k in numeric) or ((worded or begun) and not has_value(cells[clock:][:1]))
