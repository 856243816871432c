"""What lies around a table or turns it: its footer, and a row of times in place of a column."""

import re
from collections.abc import Iterable, Iterator
from itertools import zip_longest

from .clock import rank
from .numbers import is_missing, is_value
from .table import Options, Row, filled

_SUMMARY = re.compile(r"(totals?|sums?|means?|average|avg|median|sd|std|stdev|sem|end)\b", re.I)
LONGEST_FOOTER = 50  # rows


def is_transposed(rows: list[list[str]]) -> bool:
    """Whether a row is named as the time and holds times, and those below it are named too."""
    for k, row in enumerate(rows[:-1]):
        if rank(row[0]) > 1 and sum(map(is_value, row[1:5])) >= min(3, max(2, len(row) - 1)):
            below = [r for r in rows[k + 1 :] if any(map(is_value, r[:9]))]
            if below and not any(is_value(r[0]) or rank(r[0]) > 3 for r in rows[k + 1 :]):
                return len(below[0]) >= filled(row)
    return False


def transposed(rows: list[Row], options: Options) -> list[Row]:
    """Without the titles and footers, which are much shorter than the series."""
    longest = max(filled(cells) for _, cells in rows)
    timed = [n for n, cells in rows if rank(cells[0]) > 1 and 2 * filled(cells) > longest]
    top = min([*timed, *(n for n, cells in rows if filled(cells) == longest)])
    kept = [cells for n, cells in rows if n >= top and any(map(is_value, cells[1:]))]
    options.notes.append(f"The table was transposed, from row {top} on.")
    turned = enumerate(zip_longest(*kept, fillvalue=""), 1)
    return [(number, list(cells)) for number, cells in turned if filled(list(cells))]


def without_footer(rows: Iterable[Row], first: int, options: Options) -> Iterator[Row]:
    """The last rows are a footer if words stand in the `first` column of numbers, or a summary."""
    held: list[Row] = []
    for row in rows:
        cells = row[1]
        if not held and cells[0][:1].isdigit():  # nearly every row
            yield row
            continue
        cell, lead = "".join(cells[first : first + 1]), next(c for c in cells if c.strip()).strip()
        worded = not is_value(cell) and options.dt is None and not is_missing(lead)
        worded = (
            (worded and lead.lstrip("*=-_[( ")[:1].isalpha())
            or set(lead) < set("*=-_")
            and len(lead) > 3
        )
        if (worded or _SUMMARY.match(lead) and not first) and len(held) < LONGEST_FOOTER:
            held.append(row)
        else:
            yield from (*held, row)
            held = []
    if held:
        words = held[0][1][0].strip()
        options.notes.append(f"The footer from row {held[0][0]} on ({words:.40}) was left out.")
