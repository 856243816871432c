"""An xlsx workbook to columns."""

import datetime
import io
import warnings
from contextlib import suppress
from typing import Any

from ...util import checks
from .arrays import damaged
from .clock import rank
from .header import Row, columns_of, filled
from .table import Column, Options


def read_workbook(raw: bytes, options: Options) -> list[Column]:
    with damaged("an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        sheets = _cells(raw, data_only=False)
        formulas = any(c.data_type == "f" for rows in sheets.values() for r in rows for c in r)
        results = _cells(raw, data_only=True) if formulas else sheets
    names = list(sheets)
    if (sheet := options.sheet) is not None:
        names = [name for k, name in enumerate(names) if sheet in (k, name)]
        if not names:
            raise ValueError(f"there is no sheet {sheet!r} among {checks.listing(sheets)}.")
    rows = {name: _rows(sheets[name], results[name], options) for name in names}
    names = [name for name in names if rows[name]] or names
    if len(names) == 1:
        return columns_of(rows[names[0]], options)
    tables = {}
    for name in names:
        with suppress(ValueError):  # a sheet of notes
            tables[name] = columns_of(rows[name][:50], options)
    timed = [n for n in tables if any(rank(c.title) or c.name == options.time for c in tables[n])]
    if len(found := timed or list(tables)) != 1:
        raise ValueError(f"it has the sheets {checks.listing(names)}; choose one with `sheet`.")
    return columns_of(rows[found[0]], options)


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
        texts = [_text(cell.value, options.decimal or ".") for cell in cells]
        if filled(texts) and not texts[0].startswith("# "):
            rows.append((number, texts + [""] * (width - len(texts))))
    return rows


def _text(value: Any, decimal: str) -> str:
    """Cells become text, so that a sheet and a CSV file follow the same rules."""
    if isinstance(value, float):
        # The extra digit keeps 1.234 from passing for a thousand and more.
        text = repr(value)
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", decimal)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)
