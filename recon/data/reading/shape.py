"""What lies around a table or turns it: settings, a footer, and its times in a row."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise, takewhile, zip_longest

from .clock import rank
from .dates import is_date
from .numbers import first_given, has_value, is_missing, is_number, is_text, is_value
from .table import SUMMARY, Column, Options, Row, filled

LONGEST_FOOTER = 50  # rows, unless it has a title
_UNUSED = ("0:00:00", "00:00:00")  # alone in a row, a reading that was never made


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
    named = ((k, r.index(options.time) + 1) for k, (_, r) in enumerate(rows) if options.time in r)
    at, start = across or next(named, (0, 1))
    number, times = rows[at]
    longest = max(filled(cells) for _, cells in rows)
    timed = [n for n, cells in rows if rank(cells[0]) > 1 and 2 * filled(cells) > longest]
    top = min(n for n, r in rows if n in timed or filled(r) == longest or (across and n == number))
    top = top if start == 1 else number
    above = [(n, cells) for n, cells in rows if n < top and has_value(cells[start + 1 :])]
    rows = [row for row in rows if row[0] >= top]
    blocks = [(n, b[:start]) for (n, a), (_, b) in pairwise(rows) if a[:start] == times[:start]]
    if across and len(blocks) > 1 and blocks[0][1] == blocks[1][1] and options.names is None:
        _require_choice(blocks[0][0], blocks[1][0], options)
        rows = [row for row in rows if row[0] < blocks[1][0]]
    # After an empty row, a label with one number is a setting and no series.
    joined = {n for k, (n, _) in enumerate(rows) if n - k == rows[0][0]}
    series = [n for n, r in rows if r[0] and sum(map(is_number, r[start:])) > (n not in joined)]
    unbroken = takewhile(lambda row: row[0] <= number or has_value(row[1][start:]), rows)
    last = max([top, *series, *(n for n, _ in unbroken)])
    options.notes.append(f"The table was transposed, from row {rows[0][0]} to row {last}.")
    kept = {n: cells for n, cells in rows if n <= last and has_value(cells[start:])}
    left = [(n, cells[:start]) for n, cells in above + rows if n not in kept]
    options.ignored += [" ".join(label).strip() or f"row {n}" for n, label in left]
    columns = [list(cells) for cells in zip_longest(*kept.values(), fillvalue="")]
    if start > 1:
        columns[start - 1][1:] = _labels(columns[:start], options)
    if across and rank(times[start - 1]) < 2 and not isinstance(options.time, str):
        columns[start - 1][list(kept).index(number)] = "time"
    return [(n, cells) for n, cells in enumerate(columns, 1) if n >= start and filled(cells)]


def _labels(columns: list[list[str]], options: Options) -> list[str]:
    """From the first column that tells the rows apart, or else from all that hold words."""
    worded = [c for c in columns if any(map(is_text, c[1:]))] or columns
    choices = [*([c] for c in worded), worded, *([c] for c in columns)]
    labels = [[", ".join(filter(None, row)) for row in zip(*cs, strict=True)][1:] for cs in choices]
    k = next((k for k, own in enumerate(labels) if len({*own} - {""}) == len(own)), len(worded))
    options.ignored += [c[0] for c in columns if c not in choices[k] and any(c[1:])]
    return labels[k]


def beside(columns: dict[int, Column], edge: int) -> set[int]:
    """The positions of settings, which an empty column or the `edge` sets off from the table."""
    found = {k for k, c in columns.items() if is_value(c.unit) and not first_given(c)}
    for _, group in groupby(enumerate(columns), lambda pair: (pair[1] - pair[0], pair[1] < edge)):
        if 1 < len(panel := [k for _, k in group]) < len(columns):
            keys, values = columns[panel[0]], columns[panel[1]]
            short = first_given(keys) and is_missing(keys.cells[-1]) and not has_value(keys.cells)
            unkeyed = short and has_value(values.cells[[*map(is_missing, keys.cells)]])
            series = short and is_text(values.title) and not any(map(is_text, values.cells))
            if short and not (series or unkeyed) and has_value([values.title, *values.cells]):
                found.update(panel)
    return found


def without_footer(
    rows: Iterable[Row], names: list[str], numeric: list[int], options: Options
) -> Iterator[Row]:
    """The rows up to the last sample, or up to the next table if `header` chose this one."""
    clock = next((k for k, name in enumerate(names) if k in numeric and rank(name) > 1), numeric[0])
    held, last = list[Row](), 0
    for row in rows:
        if not held and row[1][0][:1].isdigit() and row[1][0] not in _UNUSED:  # nearly every row
            last = row[0]
            yield row
            continue
        room = len(held) < LONGEST_FOOTER or not any(map(is_number, held[0][1]))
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
    if (set(lead) < set("*=-_") and len(lead) > 3) or (lead in _UNUSED and filled(cells) == k + 1):
        return True
    if clock is None:  # to leave out a sample would shift all later times
        return k in numeric and bool(SUMMARY.match(lead) or re.match(r"(?i)\W*end\b", lead))
    worded = is_text(lead) and (lead.lstrip("*=-_[( ")[:1].isalpha() or not has_value(cells))
    return (worded and k in numeric) or ((worded or begun) and not has_value(cells[clock:][:1]))
