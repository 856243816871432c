"""An Excel workbook to columns."""

import io
import re
import warnings
from datetime import date, datetime, time
from typing import Any

import numpy as np
import pandas as pd

from ...util import checks
from .arrays import damaged
from .clock import rank
from .dates import is_date
from .header import SAMPLE, columns_of
from .numbers import is_value
from .table import Column, Options, Row

Values = dict[tuple[int, ...], Any]  # by row and column, from 0
_TIMED = re.compile(r"\b(time|zeit|temps|tiempo|elapsed|date|days?|hours?|minutes|seconds)\b", re.I)


def read_workbook(raw: bytes, options: Options, old: bool = False) -> list[Column]:
    with damaged("an Excel workbook without a password"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        sheets = _old_values(raw) if old else _values(raw, data_only=False)
        if any(map(_formulas, sheets.values())):
            sheets = {name: sheets[name] | own for name, own in _values(raw, True).items()}
    names = list(sheets)
    if (sheet := options.sheet) is not None:
        names = [name for k, name in enumerate(names) if sheet in (k, name)]
        if not names:
            raise ValueError(f"there is no sheet {sheet!r} among {checks.listing(sheets)}.")
    rows = {name: _rows(sheets[name], options) for name in names}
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


def _old_values(raw: bytes) -> dict[str, Values]:
    as_typed: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False}
    quiet = {"logfile": io.StringIO()}
    frames = pd.read_excel(io.BytesIO(raw), None, engine="xlrd", engine_kwargs=quiet, **as_typed)
    return {str(name): dict(np.ndenumerate(frame.values)) for name, frame in frames.items()}


def _values(raw: bytes, data_only: bool) -> dict[str, Values]:
    import openpyxl
    from openpyxl.cell.read_only import ReadOnlyCell

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
    sheets: dict[str, Values] = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state too small a range
        # openpyxl would pad each row up to its last formatted cell, and has no option against it.
        sheet._get_row = lambda row, *_, own=sheet: [ReadOnlyCell(own, **cell) for cell in row]
        cells = (c for row in sheet.rows for c in row if c.value is not None or c.data_type != "n")
        sheets[sheet.title] = {(cell.row - 1, cell.column - 1): _value(cell) for cell in cells}
    return sheets


def _value(cell: Any) -> Any:
    """A formula stays a cell, until its stored result replaces it."""
    early = isinstance(cell.value, datetime) and cell.value < datetime(1900, 3, 1)
    if early and not re.search("[yd]", cell.number_format.lower()):
        return cell.value - datetime(1899, 12, 31)  # a stopwatch past 24 hours
    return cell if cell.data_type == "f" else cell.value


def _formulas(values: Values) -> list[Any]:
    return [value for value in values.values() if hasattr(value, "column_letter")]


def _rows(values: Values, options: Options) -> list[Row]:
    for cell in _formulas(values):
        raise ValueError(
            f"row {cell.row}, column {cell.column_letter}: the formula has no stored result; "
            "open the workbook in a spreadsheet program and save it."
        )
    texts = {place: as_text(value, options.decimal or ".") for place, value in values.items()}
    places = [place for place, text in texts.items() if text.strip()]
    columns = range(max((k for _, k in places), default=0) + 1)
    rows = sorted({i for i, _ in places if not texts.get((i, 0), "").startswith("# ")})
    return [(i + 1, [texts.get((i, k), "") for k in columns]) for i in rows]


def as_text(value: Any, decimal: str) -> str:
    """Cells become text, so that a sheet and a CSV file follow the same rules."""
    if isinstance(value, float):
        # The extra digit keeps 1.234 from passing for a thousand and more.
        text = repr(float(value))
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", decimal)
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)
