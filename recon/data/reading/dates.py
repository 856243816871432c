"""Dates and times of day from text, never by a guess."""

import re

import numpy as np
import pandas as pd

from ...util.checks import Array
from .table import Column

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_ZONE = r" ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)"
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?:\s?[ap]m)?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}-\d\d|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|{_MONTH}[- ]\d{{4}}"
)
_DATE = re.compile(rf"(?:{_DAY})(?:(?:t|,? +){_CLOCK}(?:{_ZONE})?)?|\d{{8}}t\d{{6}}z?", re.I)
_DURATION = re.compile(rf"(?:\d+ days?,? )?{_CLOCK}|\d+ days?", re.I)
_ZONED = re.compile(rf"(?::\d\d|t\d{{6}})[.,\d]*(?:\s?[ap]m)?{_ZONE}$", re.I)
_LOCAL = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)\b,?(.*)")


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell.strip()) or is_duration(cell))


def is_duration(cell: str) -> bool:
    return bool(_DURATION.fullmatch(cell.strip()))


def _refuse(column: Column, bad: Array | list[bool], problem: str) -> None:
    if np.any(bad):
        k = int(np.argmax(bad))
        raise column.error(k, f"{column.shown(k)} {problem}")


def dates(column: Column, dayfirst: bool | None) -> Array:
    """The column as datetime64, in UTC if it names time zones."""
    cells = [cell.strip() for cell in column.cells]
    # Cells of one shape pass or fail together, and a million dates have few shapes.
    zeros = "\0".join(cells).translate(str.maketrans("123456789", "0" * 9)).split("\0")
    if len(zeros) != len(cells):
        _refuse(column, ["\0" in cell for cell in cells], "is missing: the row ends early")
    codes, shapes = pd.factorize(np.array(zeros, dtype=object))
    known = np.array([bool(_DATE.fullmatch(shape)) for shape in shapes])
    _refuse(column, ~known[codes], "is not a date such as 2024-01-31 12:00:00+01:00")
    zoned = np.array([bool(_ZONED.search(shape)) for shape in shapes])[codes]
    _refuse(column, zoned != zoned[0], "and the first date must both have a time zone, or neither")
    if any(map(_LOCAL.match, shapes)):
        cells = _year_first(column, cells, dayfirst)
    if any("," in shape for shape in shapes):
        cells = [re.sub(r"(:\d\d),(\d)", r"\1.\2", cell) for cell in cells]
    text = pd.Series(cells, dtype=object)
    worded = np.array([bool(re.search("[a-z]{2}", shape, re.I)) for shape in shapes])[codes]
    if worded.any():  # the lenient parser would take 2024-13-01 for 13 January
        _refuse(column, text.str.match(r"\d{4}\D(1[3-9]|[2-9]\d)").to_numpy(), "is not a real date")
    style = "mixed" if worded.any() else "ISO8601"
    stamps = pd.to_datetime(text, format=style, utc=True, errors="coerce")
    _refuse(column, stamps.isna().to_numpy(), "is not a real date")
    return stamps.dt.tz_localize(None).to_numpy()


def _year_first(column: Column, cells: list[str], dayfirst: bool | None) -> list[str]:
    """Dates such as 31/01/2024 rewritten as 2024-01-31."""
    parts = [match.groups() for cell in cells if (match := _LOCAL.match(cell))]
    if len(parts) < len(cells):
        local = np.array([bool(_LOCAL.match(cell)) for cell in cells])
        _refuse(column, local != local[0], "is not written like the first date")
    if dayfirst is None:
        first, second = (np.array([int(part[k]) for part in parts]) for k in (0, 2))
        if second.max() > 12 >= first.max():
            dayfirst = False
        # Dots mean that the day is first, but 24/01/02 may begin with the year.
        elif parts[0][1] == "." or (first.max() > 12 and len(parts[0][3]) == 4):
            dayfirst = True
        else:
            problem = "is an ambiguous date; give dayfirst=True or dayfirst=False"
            _refuse(column, (first != second) | (len(parts[0][3]) == 2), problem)
    return [
        f"{y if len(y) == 4 else ('20' if y < '69' else '19') + y}-"
        + (f"{b:0>2}-{a:0>2}{rest}" if dayfirst else f"{a:0>2}-{b:0>2}{rest}")
        for a, _, b, y, rest in parts
    ]


def durations(column: Column) -> Array:
    """Times of day, or readings of a stopwatch, as seconds since the earliest."""
    _refuse(column, [not is_duration(c) for c in column.cells], "is not a time such as 12:00:05")
    unit, seconds = column.unit.lower(), np.empty(len(column.cells))
    for k, cell in enumerate(column.cells):
        cell = cell.strip().lower().replace(",", ".")
        days, clock = re.split(r" days?\.? ?", cell) if "day" in cell else ("0", cell)
        fields = [float(field) for field in (clock.rstrip("apm") or "0:0:0").split(":")]
        if len(fields) == 2:
            if unit.startswith("m") or "." in clock:
                fields.insert(0, 0)
            elif unit.startswith("h") or clock.endswith("m"):
                fields.append(0)
            else:
                raise column.error(
                    k,
                    f"{column.shown(k)} is ambiguous; name the column 'time (hh:mm)' or "
                    "'time (mm:ss)', in the file or with `names`",
                )
        if clock.endswith("m"):
            fields[0] = fields[0] % 12 + 12 * clock.endswith("pm")
        seconds[k] = float(days) * 86400 + fields[0] * 3600 + fields[1] * 60 + fields[2]
    # Sorting would put the hours after midnight before those that led up to it.
    ordered = np.sort(seconds)
    if ordered[-1] < 86400:
        jumps = np.diff(seconds, prepend=seconds[0])
        _refuse(column, jumps < -43200, "may be past midnight or out of order; add the date")
    return np.round(seconds - ordered[0], 9)
