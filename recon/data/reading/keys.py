"""Which rows belong together: the columns, or the restarts of time, that tell series apart."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...util.checks import Array, listing
from .clock import is_dated, rank
from .dates import is_duration
from .numbers import ABSENT, NOTES, is_text
from .table import SUMMARY, Column, Options, called, joined, titles

_KEYS = {
    "run": ["run", "run_id", "trial", "replicate", "experiment"],
    "node": ["node", "node_id"],
    "variable": ["variable", "var", "name", "state", "species"],
}
_REPLICATE = re.compile(r"rep(licate|eat)?s?(_?(no|nr|id))?\.?")
_PART = re.compile("quarter|month|week|day|hour|minute|second")
# These may also count rows, or hold one label for all; they are keys only if they group the rows.
_MAYBE = {
    "run": re.compile(
        r"(subj(ect)?|patient|participant|animal|mouse|individual|batch|well)(_?(id|no|nr))?|id|"
        + _REPLICATE.pattern
    ),
    "variable": re.compile(r"species|sensor|channel|analyte|compound|observable|variable"),
}


def _word(column: Column) -> str:
    return column.name.lower().replace(" ", "_")


def _is_text(column: Column) -> bool:
    return column.cells.dtype == object and any(map(is_text, column.cells[:100]))


def _groups(column: Column) -> bool:
    return 1 < len(pd.unique(column.cells)) < len(column.cells)


def find_keys(columns: list[Column], options: Options) -> tuple[dict[str, Column], list[Column]]:
    """The columns that say which run, node or variable a row belongs to; and the others."""
    by_name, keys, taken = {_word(c): c for c in columns}, {}, list[Column]()
    if isinstance(options.run, str | list):
        for name in [options.run] if isinstance(options.run, str) else options.run:
            if not (found := called(columns, name)):
                raise ValueError(f"there is no column {name!r} for `run` among {titles(columns)}.")
            taken.append(found[0])
        keys["run"] = joined(taken).retitled(", ".join(c.title for c in taken))
    for dim, names in _KEYS.items():
        if dim == "run" and options.run is not None:
            continue
        rest = [c for c in columns if c not in taken]
        found = [by_name[name] for name in names if by_name.get(name) in rest]
        found = found if dim != "variable" or "value" in by_name else []
        if dim in _MAYBE and not found:
            found = [c for c in rest if _MAYBE[dim].fullmatch(_word(c)) and _groups(c)]
            found.sort(key=lambda c: bool(_REPLICATE.fullmatch(_word(c))))
            single = sum(not _is_text(c) for c in rest) == 1 or "value" in by_name
            found = found if dim == "run" else [c for c in found if single and _is_text(c)]
        if found:
            keys[dim] = found[0]
            taken.append(found[0])
    if "run" in keys:
        options.decided["run_column"] = keys["run"].title
    return keys, [c for c in columns if c not in taken]


def summaries(columns: list[Column], clock: Column | None, options: Options) -> Array:
    """The rows of a label such as 'Mean' that has one time only, and those of its footer."""
    times = pd.Series(clock.cells if clock else columns[0].rows)
    keys, found = find_keys(columns, options)[0], np.zeros(len(times), bool)
    for column in filter(_is_text, [columns[0], *(keys[d] for d in keys if d != "variable")]):
        lone = (times.groupby(column.cells).transform("nunique") == 1).to_numpy()
        # Where each row has a label of its own, 'SD' is as likely someone's initials.
        words = [w for w in set(column.cells) if SUMMARY.search(w) and (w[2:] or not lone.all())]
        named, last = lone & np.isin(column.cells, words), np.cumprod(lone[::-1])[::-1] > 0
        found |= (np.cumsum(named & last) > 0) | (named & _groups(column))
        if last[-1] and not (found[-1] or last[0] or lone[~last].any()):
            options.notes.append(f"{column.shown(-1)} has one time only, and may be a summary.")
    return np.flatnonzero(found)


def note_labels(dim: str, names: list[Any], options: Options) -> None:
    texts = pd.Series(names, dtype=str)
    if alike := [*texts[texts.str.normalize("NFKC").str.casefold().duplicated(keep=False)]]:
        options.notes.append(f"The {dim}s {listing(alike)} differ only in case or encoding.")
    for name in filter(SUMMARY.search, texts):
        options.notes.append(f"The {dim} {name!r} was kept, though it may be a summary.")


def labels(column: Column) -> tuple[Array, Array]:
    """Each row's place among the labels, which are sorted so that the order of rows is nothing."""
    codes, found = pd.factorize(column.cells, use_na_sentinel=False)
    names = [str(label).strip() for label in found]
    for k, name in enumerate(names):
        if name.lower() in ("", "nan", "n/a", "#n/a", "null", ABSENT):
            raise column.error(int(np.argmax(codes == k)), "the label is missing")
    own = typed(names)
    ordered = sorted(set(own), key=_natural)
    places = {label: k for k, label in enumerate(ordered)}
    return np.array([places[label] for label in own])[codes], np.array(ordered)


def typed(names: list[str]) -> list[Any]:
    whole = [re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(?:[.,]0+)?", name) for name in names]
    return [int(match[1]) for match in whole if match] if all(whole) else names


def _natural(label: int | str) -> Any:
    """Sorts n2 before n10."""
    padded = re.sub("[0-9]+", lambda digits: digits[0].zfill(20), str(label))
    return label if isinstance(label, int) else (padded, label)


def _steps(times: Array, codes: list[Array]) -> Array:
    """From each row's time to that of the row before it in its series; NaN for the first."""
    series = pd.Series(times)
    return (series.groupby(codes) if codes else series).diff().to_numpy()


def has_replicates(codes: dict[str, Array], options: Options) -> bool:
    """Whether times repeat, and never go back: a clock that starts again would be another run."""
    falls = _steps(codes["time"], [own for dim, own in codes.items() if dim != "time"]) < 0
    return bool(pd.DataFrame(codes).duplicated().any() and (options.run is False or not any(falls)))


def stacked_runs(
    clock: Column, times: Array, codes: dict[str, Array], others: list[Column], options: Options
) -> Array | None:
    """Each row's run, if time plainly starts again. Any other disorder is noted, or refused."""
    known = list(codes.values())
    steps = _steps(times, known)
    falls, ties = steps < 0, steps == 0
    if not (falls.any() or ties.any()):
        return None
    runs = (pd.Series(falls).groupby(known) if known else pd.Series(falls)).cumsum().to_numpy()
    if options.run is True:
        return runs
    turns = bool(falls.any() and (steps > 0).any())
    # Rows from the last to the first are in order too; but not a leap back of most of a day.
    leaps = clock.wraps and is_duration(clock.cells[0]) and -np.nanmin(steps) > np.ptp(times) / 2
    first = int(np.argmax(falls))
    if leaps or (clock.wraps and turns):
        doubt = "may be past midnight or noon, or another run"
        cure = "add the date and am or pm, or give `dt` or run=True"
        raise clock.error(first, f"the clock goes back to {clock.shown(first)}: it {doubt}; {cure}")
    if options.run is None:
        _require_one_series(clock, times, known, others, turns, options.time is not None)
    blocks = pd.Series(times).groupby([*known, runs]).agg(["min", "max", "size"])
    if turns and options.run is None and "run" not in codes:
        if blocks["min"].nunique() == 1 and (blocks["max"] > blocks["min"]).all():
            return runs
        overlap = blocks["max"].min() - blocks["min"].max()
        if blocks["size"].min() > 2 and overlap > np.ptp(times) / 2:
            cure = "run=True if another run begins there, or run=False to sort all rows into one"
            raise clock.error(first, f"the time starts again, but from another value; give {cure}")
    if falls.any():
        options.notes.append("The rows were sorted by time.")
    return None


def _require_one_series(
    clock: Column, times: Array, known: list[Array], others: list[Column], turns: bool, chosen: bool
) -> None:
    """No other column may explain why the time goes back, or repeats."""
    steps = _steps(times, known)
    for column in others:
        if NOTES.fullmatch(column.name) or _REPLICATE.fullmatch(_word(column)):
            continue
        own = pd.factorize(column.cells, use_na_sentinel=False)[0]
        moves = _steps(own, known) != 0
        timed = turns and not chosen and (rank(column.title) > 1 or is_dated(column))
        finer = rank(clock.title) < 4 and _PART.fullmatch(_word(column))
        if (timed and moves[steps < 0].all()) or (finer and moves[steps == 0].any()):
            raise ValueError(
                f"{clock.title!r} goes back or repeats where {column.title!r} changes. If the time "
                "is both, join them in one column; else choose one with `time`, or give run=False."
            )
        if not 1 < own.max() + 1 <= len(own) / 2:
            continue
        within = _steps(times, [*known, own])
        if (steps < 0).any():
            # A number that changes just where the time goes back is a setting, as a dose is.
            setting = (moves & ~np.isnan(steps) == (steps < 0)).all()
            explains = turns and (_is_text(column) or setting) and not (within < 0).any()
        else:
            explains = _is_text(column) and not (within == 0).any()
        if explains:
            raise ValueError(
                f"the time goes back or repeats where {column.title!r} changes. Give "
                f"run={column.title!r} if that tells runs apart, or run=False if all rows are one."
            )
