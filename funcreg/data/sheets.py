"""The cells of an xlsx sheet. Only those that hold something take memory."""

from __future__ import annotations

import datetime
import io
import re
from typing import Any

import numpy as np

from .._util import import_extra, listing, unknown
from ..limits import MAX_SHEET_CELLS
from .lines import ROW_END, STORED_POINT, TextRows, table_lines

_Page = dict[tuple[int, int], Any]
#: Excel's alternative date origin. The usual one wrongly counts a 29 February 1900.
_EPOCH_1904 = datetime.datetime(1904, 1, 1)
#: The parts of a number format that are literal text, a colour or a locale.
_NO_CODES = re.compile(r'"[^"]*"|\[[^]]*\]')


def sheet_lines(raw: bytes, sheet: str | None) -> TextRows:
    """Return the rows of a sheet that hold anything."""
    results, formulas = _pages(raw, results=True), _pages(raw, results=False)
    filled = [x for x, page in results.items() if any(c.value is not None for c in page.values())]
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
    values = {place: value for place, cell in cells.items() if (value := _content(cell)).strip()}
    if long := [place for place, cell in cells.items() if _is_long_duration(cell)]:
        exact = _pages(raw, results=True, epoch=_EPOCH_1904)[title]
        values |= {place: _clock(exact[place].value - _EPOCH_1904) for place in long}
    rows, columns = (sorted({place[axis] for place in values}) for axis in (0, 1))
    if not values or len(rows) * len(columns) > MAX_SHEET_CELLS:
        raise ValueError(
            f"The sheet's cells span {len(rows):,} rows x {len(columns):,} columns, but a table "
            f"needs from one to a limit of {MAX_SHEET_CELLS:,}."
        )
    quoted = {place: '"' + text.replace('"', '""') + '"' for place, text in values.items()}
    written = ["\t".join(quoted.get((row, column), "") for column in columns) for row in rows]
    return table_lines(ROW_END.join(written), np.array(rows), "\t", len(columns), False)


def _pages(
    raw: bytes, *, results: bool, epoch: datetime.datetime | None = None
) -> dict[str, _Page]:
    """Return each sheet's cells by place, with its formulas or else with their ``results``."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results)
        book.epoch = epoch or book.epoch
        return {page.title: _filled(page) for page in book.worksheets}
    except Exception as error:  # openpyxl lets many kinds through
        raise ValueError(f"This is not a readable xlsx file ({error}).") from error


def _filled(page: Any) -> _Page:
    page.reset_dimensions()  # or every row would be padded to the farthest cell
    cells = (cell for row in page.iter_rows() for cell in row)
    # A formula whose result is empty text has no value, but is not of the default type.
    return {(c.row, c.column): c for c in cells if c.value is not None or c.data_type != "n"}


def _is_long_duration(cell: Any) -> bool:
    """Detect a duration of a day or more, which openpyxl returns as a date in the early 1900s."""
    is_early = isinstance(cell.value, datetime.datetime) and cell.value.year < 1914
    return is_early and not re.search("[dy]", _NO_CODES.sub("", cell.number_format), re.I)


def _content(cell: Any) -> str:
    value = cell.value
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return _clock(value)
    if isinstance(value, float):
        return str(value).replace(".", STORED_POINT)
    return "" if value is None else str(value)


def _clock(duration: datetime.timedelta) -> str:
    minutes, seconds = divmod(round(abs(duration).total_seconds(), 3), 60)
    clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return "-" * (duration.days < 0) + clock
