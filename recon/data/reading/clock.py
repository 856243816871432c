"""Which column is the time, and its cells as numbers in a stated unit."""

import re

import numpy as np
import pandas as pd

from ...util.checks import Array
from .dates import dates, durations, is_date, is_duration, packed_dates
from .numbers import first_given, is_text
from .table import Column, Options, called, is_count, joined, split_unit, titles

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
_DIGITS = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)?")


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


def _unit(clock: Column) -> str:
    return clock.unit or _suffix(clock.name) or clock.name.lower() * (clock.name.lower() in SECONDS)


def is_dated(column: Column) -> bool:
    return column.cells.dtype.kind in "mM" or is_date(first_given(column))


def find_clock(columns: list[Column], options: Options) -> Column | None:
    """The time column; None where `dt` stands in for it."""
    time = options.time
    if isinstance(time, str):
        found = called(columns, time)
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
            f"there is {wanted} among {titles(columns)}. Name it with `time`, or give the sampling "
            "step as `dt`; `names` if that row is no header; or transpose=True for times in a row."
        )
    return found[0]


def _passes_for_time(column: Column) -> bool:
    """A rising first column named T, or unnamed and more than a count of rows."""
    if column.title and not rank(column.title):
        return False
    values = pd.to_numeric(pd.Series(column.cells).astype(str).str.replace(",", "."), "coerce")
    return values.is_monotonic_increasing and bool(column.title or (values % 1).any())


def stated_times(columns: list[Column], above: list[list[str]], options: Options) -> list[Column]:
    """Under a stated start and step, the first column is empty, counts steps, or is the time."""
    start, own = _stated(above, "start|[xt]0")
    step, unit = _stated(above, "increment|delta.?[xt]|dt")
    given = options.time is not None or options.dt or any(rank(c.title) > 1 for c in columns)
    if given or start is None or not step or (start and own and unit not in ("", own)):
        return columns
    axis, first = columns[0], first_given(columns[0])
    if not first or (first.isdecimal() and is_count(axis.cells, [int(first)])):
        options.notes.append(f"By the settings, the time runs from {start:g} in steps of {step:g}.")
        times = start + step * (int(first or 0) + np.arange(len(axis.rows)))
        return [Column("time", times, axis.rows, unit or own), *columns[1:]]
    timed = axis.title.lower() == "x_value"  # a plain x that starts at x0 is as likely a state
    return [c.retitled("time") if timed and c.title == axis.title else c for c in columns]


def _stated(rows: list[list[str]], key: str) -> tuple[float | None, str]:
    """The number of a setting, if all channels agree on it, and its unit."""
    rows = [row for row in rows if re.fullmatch(key, split_unit(row[0])[0].lower())]
    cells = [cell.strip("([ ])") for row in rows for cell in (split_unit(row[0])[1], *row[1:])]
    found = pd.to_numeric(pd.Series(cells, dtype=str).str.replace(",", "."), "coerce").dropna()
    return found.max() if found.nunique() == 1 else None, next(filter(is_text, cells), "")


def _from_digits(clock: Column, dated: bool, options: Options) -> Column:
    """Times of day written as 0930 or 093000, under a title that says so or beside a date."""
    stated = (unit := _unit(clock).lower()) in ("hhmm", "hhmmss")
    if not (stated or (dated and SECONDS.get(unit, 3600) == 3600)):
        return clock
    found = [_DIGITS.fullmatch(str(cell).strip().zfill(len(unit) * stated)) for cell in clock.cells]
    texts = [f"{m[1]}:{m[2]}:{m[3] or '00'}" for m in found if m]
    if len(texts) < len(found) or not (stated or min(texts).startswith("0")):
        return clock
    options.notes.append(f"The numbers of {clock.title!r} were read as times of day.")
    return Column(clock.name, np.array(texts, dtype=object), clock.rows)


def with_date(clock: Column, others: list[Column], options: Options) -> tuple[Column, list[Column]]:
    """Join a logger's separate date and time of day. Also returns the columns left over."""
    dated = any(rank(c.title) > 1 and is_dated(c) for c in others)
    clock = _from_digits(clock, dated, options)
    for day in called(others, "day") + called(others, "days"):
        numbers = {str(cell).strip() for cell in day.cells}
        counted = len(numbers) > 1 and all(map(str.isdecimal, numbers))
        if counted and not dated and is_duration(first_given(clock)):
            others = [c for c in others if c is not day]
            return joined([day, clock], " days ", clock.unit or "h"), others
    daily = is_date(first_given(clock)) and ":" not in first_given(clock)
    for hour in called(others, "hour") if daily and pd.Index(clock.cells).has_duplicates else ():
        if (count := pd.to_numeric(pd.Series(hour.cells), "coerce")).between(0, 24).all():
            stamps = dates(clock, options.dayfirst) + pd.to_timedelta(count, "h").to_numpy()
            others = [c for c in others if c is not hour]
            return Column(f"{clock.title} + {hour.title}", stamps, clock.rows), others
    timed = [c for c in (clock, *(c for c in others if rank(c.title))) if is_date(first_given(c))]
    hours = [c for c in timed if is_duration(first_given(c))]
    days = [c for c in timed if ":" not in first_given(c)]
    if len(hours) == len(days) == 1 and hours != days and clock in hours + days:
        return joined(days + hours), [c for c in others if c not in hours + days]
    return clock, others


def elapsed(column: Column, numbers: Array | None, options: Options) -> tuple[Array, dict]:
    """The times and their attributes. `numbers` are the cells, if they are numbers."""
    cells, attrs, unit = column.cells, {}, column.unit.lower() or _suffix(column.name)
    if numbers is not None and (packed := packed_dates(column, numbers, unit, options)) is not None:
        cells, numbers = packed, None
        options.notes.append(f"The numbers of {column.title!r} were read as dates.")
    if numbers is not None:
        times, unit = numbers, _unit(column)
    elif cells.dtype.kind == "m":
        times, unit = cells / np.timedelta64(1, "s"), "s"
    elif is_duration(first_given(column)):
        times, unit = durations(column), "s"
        # A stopwatch has an origin that equations in t rely on; a time of day has none.
        hour = times.min() >= 3600 or "m" in first_given(column).lower()
        if hour and column.wraps and "elapsed" not in column.name.lower():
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
