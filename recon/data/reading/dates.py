"""Dates and times of day from text, never by a guess.

Bare digits are read as follows.

- `20240131`, `202401312330`, `20240131233000`: Dates.
- `2024013123` and Excel's serial days, under a heading such as `date`: Dates.
- `202401`, under such a heading or where the year turns: Months, with a note if they could be
  `yymmdd`; or ISO weeks, under `week` where the year turns.
- `0930`, beside a date: A time of day.
- Any, under a heading with a code, such as `date (yymmdd)`: That code: `hhmm`, `hhmmss`, `yymmdd`,
  `ddmmyy`, `mmddyy`, `yyyyww`, `yyyyddd`, or `yyyymm` to `yyyymmddhhmmss`.
- Others that may be codes: Plain numbers, with a note that names the headings that fit. Under
  `date` they are refused, unless they are successive days of one month.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...util.checks import Array
from .table import Column, Options

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_HOURS = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
_HOURS |= {"eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "cst": -6}
_HOURS |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_NAMED_ZONE = re.compile(rf" ({'|'.join(_HOURS)})$", re.I)
_ZONE = rf" ?(?:z|utc|gmt|{'|'.join(_HOURS)}|[-+]\d\d(?::?\d\d)?)"
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?:\s?[ap]m)?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}-\d\d|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|{_MONTH}[- ]\d\d(?:\d\d)?"
)
_DATE = re.compile(rf"(?:{_DAY})(?:(?:t|,? +){_CLOCK}(?:{_ZONE})?)?|\d{{8}}t\d{{6}}z?", re.I)
_DURATION = re.compile(rf"(?:\d+ days?,? )?{_CLOCK}|\d+ days?", re.I)
_ZONED = re.compile(rf"(?::\d\d|t\d{{6}})[.,\d]*(?:\s?[ap]m)?{_ZONE}$", re.I)
_LOCAL = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)\b,?(.*)")
_CODES = {"yyyyww": "%G%V%u", "yyyymm": "%Y%m", "yyyyddd": "%Y%j", "yyyymmdd": "%Y%m%d"}
_CODES |= {"yyyymmddhh": "%Y%m%d%H", "yyyymmddhhmm": "%Y%m%d%H%M", "yyyymmddhhmmss": "%Y%m%d%H%M%S"}
_CODES |= {"yymmdd": "%y%m%d", "ddmmyy": "%d%m%y", "mmddyy": "%m%d%y"}
_CODES |= {"hhmm": "%H%M", "hhmmss": "%H%M%S"}
_DECEMBER_TO_JANUARY = 202401 - 202312


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell.strip()) or is_duration(cell))


def is_duration(cell: str) -> bool:
    return bool(_DURATION.fullmatch(cell.strip()))


def dates(column: Column, dayfirst: bool | None) -> Array:
    """The column as datetime64, in UTC if it names time zones."""
    cells = [cell.strip() for cell in column.cells]
    # Cells of one shape pass or fail together, and a million dates have few shapes.
    zeros = "\0".join(cells).translate(str.maketrans("123456789", "0" * 9)).split("\0")
    if len(zeros) != len(cells):
        column.refuse(["\0" in cell for cell in cells], "is missing: the row ends early")
    codes, shapes = pd.factorize(np.array(zeros, dtype=object))
    known = np.array([bool(_DATE.fullmatch(shape)) for shape in shapes])
    column.refuse(~known[codes], "is not a date such as 2024-01-31 12:00:00+01:00")
    zoned = np.array([bool(_ZONED.search(shape)) for shape in shapes])[codes]
    column.refuse(zoned != zoned[0], "and the first date must both have a time zone, or neither")
    if any(map(_NAMED_ZONE.search, shapes)):
        cells = [_NAMED_ZONE.sub(lambda m: f"{_HOURS[m[1].lower()]:+03d}:00", c) for c in cells]
    if all(re.fullmatch(rf"{_MONTH}[- ]\d\d", shape, re.I) for shape in shapes):
        months, years = np.transpose([(cell[:3], cell[-2:]) for cell in cells])
        days = np.r_[False, (months[1:] == months[:-1]) & (years[1:] != years[:-1])]
        column.refuse(days, "may end on a day or a year; write the year in full, or give `dt`")
        cells = [f"{month} {year}" for month, year in zip(months, _full_years(years), strict=True)]
    elif any(re.fullmatch(rf"{_MONTH}[- ]\d\d", shape, re.I) for shape in shapes):
        column.refuse(codes != codes[0], "is not written like the first date")
    if any(map(_LOCAL.match, shapes)):
        cells = _year_first(column, cells, dayfirst)
    if any("," in shape for shape in shapes):
        cells = [re.sub(r"(:\d\d),(\d)", r"\1.\2", cell) for cell in cells]
    text = pd.Series(cells, dtype=object)
    worded = np.array([bool(re.search("[a-z]{2}", shape, re.I)) for shape in shapes])[codes]
    if worded.any():  # the lenient parser would take 2024-13-01 for 13 January
        column.refuse(text.str.match(r"\d{4}\D(1[3-9]|[2-9]\d)").to_numpy(), "is not a real date")
    style = "mixed" if worded.any() else "ISO8601"
    stamps = pd.to_datetime(text, format=style, utc=True, errors="coerce")
    column.refuse(stamps.isna().to_numpy(), "is not a real date")
    marked = re.search("[ap]m|[z+]", cells[0].lower())
    column.wraps = bool(stamps.dt.hour.between(1, 12).all()) and not marked
    return stamps.dt.tz_localize(None).to_numpy()


def _full_years(years: Sequence[str] | Array) -> list[int]:
    """Two digits mean 1969 to 2068, but years that follow each other stay in order."""
    full = np.array([int(y) + (len(y) == 2) * (2000 if y < "69" else 1900) for y in years])
    short = np.array([len(y) == 2 for y in years])
    earlier = np.where(short & (full > 2040), full - 100, full)
    return (earlier if np.ptp(earlier) < np.ptp(full) else full).tolist()


def _year_first(column: Column, cells: list[str], dayfirst: bool | None) -> list[str]:
    """Dates such as 31/01/2024 rewritten as 2024-01-31."""
    parts = [match.groups() for cell in cells if (match := _LOCAL.match(cell))]
    if len(parts) < len(cells):
        local = np.array([bool(_LOCAL.match(cell)) for cell in cells])
        column.refuse(local != local[0], "is not written like the first date")
    first, second, third = (np.array([int(part[k]) for part in parts]) for k in (0, 2, 3))
    if len(parts[0][3]) == 2 and second.max() <= 12 and 1 <= third.min() <= third.max() <= 31:
        if dayfirst is False and first.max() > 12:  # 24.01.30, with the year first
            parts, dayfirst = [(d, mark, m, y, rest) for y, mark, m, d, rest in parts], True
        elif dayfirst is None and len(set(third)) > len(set(first)):
            problem = "may begin with the year or the day; give dayfirst=False or dayfirst=True"
            column.refuse([True], problem)
    if dayfirst is None:
        if second.max() > 12 >= first.max():
            dayfirst = False
        # Dots mean that the day is first, but 24/01/02 may begin with the year.
        elif parts[0][1] == "." or (first.max() > 12 and len(parts[0][3]) == 4):
            dayfirst = True
        else:
            problem = "is an ambiguous date; give dayfirst=True or dayfirst=False"
            column.refuse((first != second) | (len(parts[0][3]) == 2), problem)
    return [
        f"{y}-" + (f"{b:0>2}-{a:0>2}{rest}" if dayfirst else f"{a:0>2}-{b:0>2}{rest}")
        for (a, _, b, _, rest), y in zip(parts, _full_years([p[3] for p in parts]), strict=True)
    ]


def durations(column: Column) -> Array:
    """Times of day, or readings of a stopwatch, as seconds."""
    column.refuse([not is_duration(c) for c in column.cells], "is not a time such as 12:00:05")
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
                cure = "name the column 'time (hh:mm)' or 'time (mm:ss)', as with `names`"
                raise column.error(k, f"{column.shown(k)} is ambiguous; {cure}")
        if clock.endswith("m"):
            fields[0] = fields[0] % 12 + 12 * clock.endswith("pm")
        seconds[k] = float(days) * 86400 + fields[0] * 3600 + fields[1] * 60 + fields[2]
    column.wraps = seconds.max() < 86400
    return seconds


def _decoded(numbers: Array, code: str) -> Array | None:
    """The dates that the numbers spell in this code, if they all do."""
    text = pd.Index([f"{number:0{len(code)}.16g}" for number in numbers.tolist()])
    stamps = pd.to_datetime(text + "1" * (code == "yyyyww"), format=_CODES[code], errors="coerce")
    return stamps.to_numpy() if ((stamps.year > 1800) & (stamps.year < 2100)).all() else None


def packed_dates(column: Column, numbers: Array, unit: str, options: Options) -> Array | None:
    """Numbers such as 20240131 as dates, where their title or their digits leave no doubt."""
    name, padded = column.name.lower(), re.match(r"0\d{3}", str(column.cells[0]))
    if unit in _CODES and (stated := _decoded(numbers, unit)) is None:
        raise ValueError(f"not all of {column.title!r} is in that code; correct it, or its name.")
    if unit or not (np.isfinite(numbers).all() and (padded or numbers.min() >= 100)):
        return stated if unit in _CODES else None
    dated = re.fullmatch(r"dates?|date[ _/]?time|datum|fecha", name)
    if dated and not padded and ((numbers > 20_000) & (numbers < 80_000)).all():
        stamps = pd.to_datetime(numbers, unit="D", origin="1899-12-30").round("ms")  # Excel's days
        return stamps.round("s").to_numpy() if np.ptp(numbers) > 1 / 24 else stamps.to_numpy()
    codes = [code for code in _CODES if len(code) - len(f"{numbers.max():.0f}") in (0, 1)]
    for part in (numbers[:100], numbers):  # a counter fails early
        codes = [c for c in codes if _decoded(part, c) is not None and not (dated and c[0] == "h")]
    steps, turns = set(np.diff(np.unique(numbers))), np.ptp(numbers // 100) > 0
    sure = {"yyyyww": "week" in name and turns, "yyyymm": dated or turns, "yyyymmddhh": dated}
    cure = " or ".join(repr(f"{column.name} ({code})") for code in codes or ["yyyymmdd"])
    doubt = f"may be a code; if so, name the column {cure}, as with `names`"
    for code in (code for code in codes if sure.get(code, len(code) >= 8)):
        if code == "yyyymm" and "yymmdd" in codes and _DECEMBER_TO_JANUARY not in steps:
            options.notes.append(f"The time {column.shown(0)} was taken as a month, but {doubt}.")
        return _decoded(numbers, code)
    if dated and codes and steps != {1}:  # a month's days count rightly
        column.refuse([True], doubt)
    if (codes and (padded or len(steps) > 1)) or ((dated or "week" in name) and numbers[0] > 1e5):
        options.notes.append(f"The time {column.shown(0)} {doubt}.")
    return None
