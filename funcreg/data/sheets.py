"""The cells of an xlsx sheet. Only those that hold something take memory."""

from __future__ import annotations

import datetime
import io
import re
from typing import Any

import pandas as pd

from .._util import import_extra, listing, unknown
from ..limits import MAX_SHEET_CELLS

_Cells = dict[tuple[int, int], Any]


def sheet_cells(raw: bytes, sheet: str | None) -> pd.DataFrame:
    """Return the cells of a sheet, indexed by row: text, or the numbers and dates they hold."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
        results, formulas = (
            {page.title: _filled(page) for page in book.worksheets}
            for book in (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=x)
                for x in (True, False)
            )
        )
    except Exception as error:  # openpyxl lets many kinds through
        raise ValueError(f"This is not a readable xlsx file ({error}).") from error
    filled = [
        title
        for title, cells in results.items()
        if any(cell.value is not None for cell in cells.values())
    ]
    if sheet is None and len(filled) != 1:
        raise ValueError(f"{len(filled)} sheets hold data ({listing(filled)}). Pass sheet=.")
    if sheet is not None and sheet not in filled:
        raise ValueError(unknown("sheet", sheet, filled))
    cells = results[title := sheet or filled[0]]
    for place, cell in formulas[title].items():
        if cell.data_type == "f" and place not in cells:
            raise ValueError(
                f"The formula in {cell.coordinate} has no stored result. "
                "Open the file in a spreadsheet program and save it."
            )
    values = {place: value for place, cell in cells.items() if str(value := _content(cell)).strip()}
    rows, columns = (sorted({place[axis] for place in values}) for axis in (0, 1))
    if not values or len(rows) * len(columns) > MAX_SHEET_CELLS:
        raise ValueError(
            f"The sheet's cells span {len(rows):,} rows x {len(columns):,} columns, but a table "
            f"needs from one to a limit of {MAX_SHEET_CELLS:,}."
        )
    table = [[values.get((row, column), "") for column in columns] for row in rows]
    return pd.DataFrame(table, rows, dtype=object)


def _filled(page: Any) -> _Cells:
    page.reset_dimensions()  # or every row would be padded to the farthest cell
    cells = (cell for row in page.iter_rows() for cell in row)
    # A formula whose result is empty text has no value, but is not of the default type.
    return {
        (cell.row, cell.column): cell
        for cell in cells
        if cell.value is not None or cell.data_type != "n"
    }


def _content(cell: Any) -> Any:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    # A duration is stored as days, which come back as a time of day or as a date in 1900.
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    elif (
        isinstance(value, datetime.datetime)
        and not re.search("[dy]", cell.number_format, re.I)
        and value.year == 1900
    ):
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value).total_seconds(), 3), 60)
        clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
        return "-" * (value.days < 0) + clock
    return "" if value is None else value
