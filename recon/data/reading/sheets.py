"""An Excel workbook to columns."""

import datetime
import io
import re
import warnings
from types import SimpleNamespace
from typing import Any

import pandas as pd

from ...util import checks
from .arrays import damaged
from .clock import rank
from .dates import is_date
from .header import SAMPLE, columns_of
from .numbers import is_value
from .table import Column, Options, Row, filled

_TIMED = re.compile(r"\b(time|zeit|temps|tiempo|elapsed|date|days?|hours?|minutes|seconds)\b", re.I)


def read_workbook(raw: bytes, options: Options, old: bool = False) -> list[Column]:
    with damaged("an Excel workbook without a password"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        sheets = results = _old_cells(raw) if old else _cells(raw, data_only=False)
        if not old and any(c.data_type == "f" for rows in sheets.values() for r in rows for c in r):
            results = _cells(raw, data_only=True)
    names = list(sheets)
    if (sheet := options.sheet) is not None:
        names = [name for k, name in enumerate(names) if sheet in (k, name)]
        if not names:
            raise ValueError(f"there is no sheet {sheet!r} among {checks.listing(sheets)}.")
    rows = {name: _rows(sheets[name], results[name], options) for name in names}
    found = [name for name in names if rows[name]] or names
    # A sheet that might hold the series is a rival, whether or not it can be read as it stands.
    for timed in (False, True):
        found = [name for name in found if _holds_series(rows[name], options, timed)] or found
    if len(found) != 1:
        raise ValueError(f"it has the sheets {checks.listing(names)}; choose one with `sheet`.")
    options.decided["sheet"] = found[0]
    return columns_of(rows[found[0]], options)


def _holds_series(rows: list[Row], options: Options, timed: bool) -> bool:
    top, least = [cells for _, cells in rows[:SAMPLE]], 1 + (options.dt is None)
    if sum(sum(map(is_value, cells)) >= least for cells in top) < 2:
        return False
    cells = (cell.strip() for cells in top for cell in cells[:50])
    return not timed or any(
        rank(c) or c == options.time or _TIMED.search(c) or is_date(c) for c in cells
    )


def _old_cells(raw: bytes) -> dict[str, list[Any]]:
    """Of an xls file, in the form of `_cells`."""
    as_typed: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False}
    quiet = {"logfile": io.StringIO()}
    frames = pd.read_excel(io.BytesIO(raw), None, engine="xlrd", engine_kwargs=quiet, **as_typed)
    return {
        str(name): [[SimpleNamespace(value=v, data_type="") for v in row] for row in frame.values]
        for name, frame in frames.items()
    }


def _cells(raw: bytes, data_only: bool) -> dict[str, list[Any]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state too small a range
    return {sheet.title: list(sheet.iter_rows()) for sheet in book.worksheets}


def _rows(written: list[Any], results: list[Any], options: Options) -> list[Row]:
    rows, width = [], max(map(len, results), default=0)
    for number, (sources, cells) in enumerate(zip(written, results, strict=True), 1):
        for source, cell in zip(sources, cells, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise ValueError(
                    f"row {number}, column {source.column_letter}: the formula has no stored "
                    "result; open the workbook in a spreadsheet program and save it."
                )
        texts = [as_text(cell.value, options.decimal or ".", _is_timer(cell)) for cell in cells]
        if filled(texts) and not texts[0].startswith("# "):
            rows.append((number, texts + [""] * (width - len(texts))))
    return rows


def _is_timer(cell: Any) -> bool:
    dated = isinstance(cell.value, datetime.datetime)
    return dated and not re.search("[yd]", getattr(cell, "number_format", "y").lower())


def as_text(value: Any, decimal: str, timed: bool = False) -> str:
    """Cells become text, so that a sheet and a CSV file follow the same rules."""
    if isinstance(value, float):
        # The extra digit keeps 1.234 from passing for a thousand and more.
        text = repr(float(value))
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", decimal)
    if (
        isinstance(value, datetime.datetime)
        and (value.year, value.month) in ((1900, 1), (1900, 2))
        and timed
    ):
        return str(value - datetime.datetime(1899, 12, 31))  # a stopwatch past 24 hours
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)
