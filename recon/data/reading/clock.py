"""Which column is the time, and its cells as numbers in a stated unit."""

import re

import numpy as np
import pandas as pd

from ...util.checks import Array
from .dates import dates, durations, is_date, is_duration, packed_dates
from .numbers import is_missing
from .table import Column, Options, split_unit, titles

SECONDS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanosecond nanoseconds",
        1e-6: "us µs μs microsecond microseconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
        604800.0: "wk week weeks",
        2629800.0: "month months",
        31557600.0: "yr year years",
    }.items()
    for name in names.split()
}
_TIME = r"time|t|times|elapsed|elapsed[ _.]?time|time[ _.]?elapsed|zeit|temps|tiempo|tempo|tijd"
_DATE = r"date|dates|date[ _/]?time|time[ _]?stamp|datum|fecha"
_SUFFIXED = re.compile(rf"(?:{_TIME}|{_DATE})(?:[ _]in)?[ _./,]*({'|'.join(SECONDS)}|utc)")


def _suffix(name: str) -> str:
    """The unit in 'time_s' or 't/ms'. But 'ts' and 'T_s' are other things."""
    match = _SUFFIXED.fullmatch(name.lower())
    return match[1] if match and not re.fullmatch(r"[tT][a-zA-Z]{1,3}|T_\w", name) else ""


def rank(title: str) -> int:
    """How surely a title names the time, from 0 for not at all."""
    name, unit = split_unit(title)
    if name == "T":  # as often a temperature
        return 4 if unit.lower() in SECONDS else int(not unit)
    if name == "t" and unit and unit.lower() not in SECONDS and ":" not in unit:
        return 0 if re.fullmatch(r"(°|º|deg\.?)? ?[CFK]|℃", unit) else 2
    if name.lower() == "time":
        return 5
    if re.fullmatch(_TIME, name.lower()) or _suffix(name):
        return 4
    if re.fullmatch(_DATE, name.lower()):
        return 3
    return 2 if name.lower() in SECONDS and len(name) > 2 and name.lower() != "min" else 0


def _first(column: Column) -> str:
    cells = column.cells if column.cells.dtype.kind == "O" else ()
    return next((cell for cell in cells if not is_missing(cell)), "")


def is_dated(column: Column) -> bool:
    return column.cells.dtype.kind in "mM" or is_date(_first(column))


def find_clock(columns: list[Column], options: Options) -> Column | None:
    """The time column; None where `dt` stands in for it."""
    time = options.time
    if isinstance(time, str):
        found = [c for c in columns if time.strip() in (c.title, c.name)]
        found = found or [c for c in columns if time.lower() in (c.title.lower(), c.name.lower())]
    elif time is not None:
        found = columns[time : time + 1]
    else:
        ranks = [rank(f"{c.name} ({c.unit})" if c.name == "t" else c.title) for c in columns]
        found = [c for c, own in zip(columns, ranks, strict=True) if own == max(2, *ranks)]
        if options.dt is not None:
            return found[0] if len(found) == 1 else None
        found = found or [c for c in columns if is_dated(c)]
        found = found or [c for c in columns[:1] if _passes_for_time(c)]
        found = found or [c for c in columns if re.match(r"(?i)time\b", c.name)]
        found = found or [c for c in columns[:1] if c.unit.lower() in SECONDS and len(c.unit) > 3]
    if len(found) > 1:
        raise ValueError(f"the time may be any of {titles(found)}; choose one with `time`.")
    if not found:
        wanted = "no time column" if time is None else f"no column {time!r} for `time`"
        raise ValueError(
            f"there is {wanted} among {titles(columns)}. Name it with `time`, or give the "
            "sampling step as `dt`; or if the times stand in a row, transpose=True."
        )
    return found[0]


def _passes_for_time(column: Column) -> bool:
    """A rising first column named T, or unnamed and more than a count of rows."""
    if column.title and not rank(column.title):
        return False
    values = pd.to_numeric(pd.Series(column.cells).astype(str).str.replace(",", "."), "coerce")
    return values.is_monotonic_increasing and bool(column.title or (values % 1).any())


def _from_digits(clock: Column) -> Column | None:
    """Times of day written as 0930 or 093000, which a leading zero gives away."""
    cells = [cell.strip() for cell in clock.cells] if clock.cells.dtype == object else [""]
    found = [re.fullmatch(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)?", cell) for cell in cells]
    if not all(found) or not any(cell.startswith("0") for cell in cells):
        return None
    texts = [f"{m[1]}:{m[2]}:{m[3] or '00'}" for m in found if m]
    return Column(clock.title, np.array(texts, dtype=object), clock.rows)


def with_date(clock: Column, columns: list[Column]) -> tuple[Column, list[Column]]:
    """Join a logger's separate date and time of day. Also returns the other columns."""
    days = [c for c in columns if c is not clock and rank(c.title) > 1 and is_dated(c)]
    if days and (spelt := _from_digits(clock)):
        columns, clock = [spelt if c is clock else c for c in columns], spelt
    counted = [c for c in columns if c.name.lower() in ("day", "days") and c.cells.dtype == object]
    if not days and counted and is_duration(_first(clock)):
        numbers = [cell.strip() for cell in counted[0].cells]
        if all(map(str.isdecimal, numbers)) and len(set(numbers)) > 1:
            pairs = zip(numbers, clock.cells, strict=True)
            cells = np.array([f"{day} days {hour.strip()}" for day, hour in pairs], dtype=object)
            joined = Column(
                f"{counted[0].title} + {clock.title}", cells, clock.rows, clock.unit or "h"
            )
            return joined, [c for c in columns if c not in (clock, counted[0])]
    dated = [c for c in columns if c.cells.dtype.kind == "O" and is_dated(c)]
    hours = [c for c in dated if is_duration(_first(c)) and (rank(c.title) or c is clock)]
    days = [c for c in dated if ":" not in _first(c) and (rank(c.title) or c is clock)]
    if len(hours) == len(days) == 1 and hours != days and clock in hours + days:
        pairs = zip(days[0].cells, hours[0].cells, strict=True)
        cells = np.array([f"{day.strip()} {hour.strip()}" for day, hour in pairs], dtype=object)
        return Column(f"{days[0].title} + {hours[0].title}", cells, clock.rows), [
            c for c in columns if c not in hours + days
        ]
    return clock, [c for c in columns if c is not clock]


def elapsed(column: Column, numbers: Array | None, options: Options) -> tuple[Array, dict]:
    """The times and their attributes. `numbers` are the cells, if they are numbers."""
    name, cells, attrs = column.name.lower(), column.cells, {}
    if numbers is not None and not (column.unit or _suffix(column.name)):
        dated = bool(re.fullmatch(r"dates?|date[ _/]?time|datum|fecha", name))
        if (packed := packed_dates(numbers, dated)) is not None:
            cells, numbers = packed, None
            options.notes.append(f"The numbers of {column.title!r} were read as dates.")
    if numbers is not None:
        times = numbers
        unit = column.unit or _suffix(column.name) or (name if rank(name) == 2 else "")
    elif cells.dtype.kind == "m":
        times, unit = cells / np.timedelta64(1, "s"), "s"
    elif is_duration(_first(column)):
        times, unit = durations(column), "s"
        # A stopwatch has an origin that equations in t rely on; a time of day has none.
        hour = times.min() >= 3600 or "m" in _first(column).lower()
        if hour and column.wraps and "elapsed" not in name:
            attrs = {"origin": str(column.cells[times.argmin()]).strip()}
            times = np.round(times - times.min(), 9)
    elif cells.dtype.kind in "OM":
        stamps = pd.DatetimeIndex(cells if cells.dtype != "O" else dates(column, options.dayfirst))
        unit = options.time_unit or ("days" if stamps.is_normalized else "s")
        seconds = (stamps - stamps.min()) / pd.Timedelta(1, "s")
        times, attrs = seconds.to_numpy() / SECONDS[unit], {"origin": stamps.min().isoformat()}
    else:
        raise column.error(0, f"{column.shown(0)} is not a time")
    for k in np.flatnonzero(~np.isfinite(times))[:1]:
        raise column.error(k, f"the time is missing or infinite ({column.shown(k)})")
    if options.time_unit and unit and unit != options.time_unit:
        if unit.lower() not in SECONDS:
            raise ValueError(f"the time is in {unit!r}, which `time_unit` cannot convert.")
        times = times * SECONDS[unit.lower()] / SECONDS[options.time_unit]
    unit = options.time_unit or unit
    return times, attrs | ({"units": unit} if unit else {})
