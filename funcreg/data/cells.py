"""Decide what the cells of a table hold: numbers, dates, booleans or text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._util import unknown
from ..exceptions import DataWarning, warn
from .values import CLOCK, clock_duration

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "<NA>", ".", "NaN", "nan", "NULL", "null"}
_MISSING_AMONG_NUMBERS = {"na", "n.a.", "nan", "none", "null", "-", "--", "\u2013", "\u2014", "?"}
_ID = re.compile(r"(.*[ _.])?(id|ids)|subject|patient|participant|sample|well", re.I)
_GROUPING = " '\u00a0\u202f\u2009\u2019"
_DAY_MONTH = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)([ T,]+\d\d?:\d\d.*)?")
_YEAR_FIRST = re.compile(r"\d{4}([./-])\d\d?\1\d\d?([ T]\d\d?:\d\d.*)?")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NAMED_MONTH = re.compile(
    rf"(\d\d?[ -]{_MONTH}[ -]|{_MONTH} \d\d?,? )\d{{4}}( \d\d?:\d\d.*)?", re.I
)


def _number_pattern(decimal: str) -> re.Pattern[str]:
    marks = _GROUPING + ("," if decimal == "." else ".")
    whole = rf"(\d+|[1-9]\d{{0,2}}([{marks}]\d{{3}})+)"
    return re.compile(
        rf"[-+\u2212]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?|inf(inity)?)", re.I
    )


_NUMBER = {decimal: _number_pattern(decimal) for decimal in ".,"}


class Ids(list):
    """Columns of ids, for ``text=``. They stay text only where numbers would lose something."""


def is_missing(cell: Any) -> bool:
    return str(cell).strip() in _MISSING or str(cell).strip().lower() in _MISSING_AMONG_NUMBERS


def as_number(cell: Any) -> float:
    """Return roughly the number in a cell, or NaN, to judge what kind of row it is in."""
    text = str(cell).strip().replace("\u2212", "-")
    for mark, other in (".,", ",."):
        if _NUMBER[mark].fullmatch(text):
            return float(re.sub(f"[{_GROUPING}{other}]", "", text).replace(",", "."))
    return np.nan


class _Column:
    """A column's distinct cells, so that each is parsed once."""

    def __init__(self, cells: pd.Series, literal: bool, ids: bool) -> None:
        self.name, self.lines, self.literal = cells.name, cells.index, literal
        self.codes, found = pd.factorize(cells)
        missing = {""} if literal else _MISSING
        stripped = (cell.strip() if isinstance(cell, str) else cell for cell in found.tolist())
        self.cells = [None if cell in missing else cell for cell in stripped]
        self.words = [
            cell
            for cell in self.cells
            if isinstance(cell, str) and cell.lower() not in _MISSING_AMONG_NUMBERS
        ]
        self.typed = [cell for cell in self.cells if not isinstance(cell, str | None)]
        #: For each decimal mark, the cells that are no number under it.
        self.misfits = {
            mark: [word for word in self.words if not pattern.fullmatch(word)]
            for mark, pattern in _NUMBER.items()
        }
        self.strays = [word for word in self.misfits[","] if not _NUMBER["."].fullmatch(word)]
        # Codes such as 007, and whole numbers too long for a double, are not quantities.
        coded = all(word.isdigit() for word in self.words) and any(
            re.fullmatch(r"0\d+|\d{19,}", word) for word in self.words
        )
        if ids and not self.strays and not self.typed:  # 1.1 and 1.10 are two, and 2E1 is not 20
            plain = {re.sub(r"[.,]0+$", "", word) for word in self.words}
            merged = len({as_number(word) for word in plain}) < len(plain)
            literal = self.literal = (
                literal or merged or any(re.fullmatch(r"\d+[eE]\d+", word) for word in plain)
            )
        numbers = all(type(cell) in (int, float) for cell in self.typed)
        has_values = bool(self.words or self.typed) or not any(self.cells)
        self.numeric = not (literal or self.strays or coded) and numbers and has_values

    def where(self, cell: Any) -> str:
        line = self.lines[np.argmax(self.codes == self.cells.index(cell))]
        return f"{cell!r} (column {self.name!r}, line {line})"

    def spread(self, values: Any) -> pd.Series:
        return pd.Series(values).take(self.codes).reset_index(drop=True)


def convert(
    cells: pd.DataFrame, sep: str, decimal: str | None, dayfirst: bool | None, text: Sequence[str]
) -> pd.DataFrame:
    """Convert text cells, indexed by line, to typed columns."""
    ids, text = (
        (text, []) if isinstance(text, Ids) else ([], [text] if isinstance(text, str) else text)
    )
    for name in text:
        if name not in cells:
            raise ValueError(unknown("column", name, cells.columns))
    columns = [
        _Column(cells[name], name in text, name in ids or bool(_ID.fullmatch(str(name))))
        for name in cells
    ]
    decimal = decimal or _decimal_mark([column for column in columns if column.numeric], sep)
    return pd.DataFrame(
        {
            one.name: _numbers(one, decimal) if one.numeric else _other(one, dayfirst)
            for one in columns
        }
    )


def _decimal_mark(columns: list[_Column], sep: str) -> str:
    """Return the decimal mark that all numbers in the file agree on."""
    against = {
        mark: next((one.where(one.misfits[mark][0]) for one in columns if one.misfits[mark]), None)
        for mark in ".,"
    }
    if against["."] and against[","]:
        raise ValueError(
            f"{against['.']} has a decimal comma, but {against[',']} has a decimal point. "
            "Use one mark, or keep a column as written with text=."
        )
    if against["."] or against[","]:
        return "," if against["."] else "."
    doubtful = "[.,]" if sep == ";" else ","
    for column in columns:
        for word in column.words:
            if re.search(doubtful, word):
                raise ValueError(
                    f"{column.where(word)} may have a decimal mark or a thousands separator. "
                    'Pass decimal="." or decimal=",".'
                )
    return "."


def _numbers(column: _Column, decimal: str) -> pd.Series:
    if column.misfits[decimal]:
        raise ValueError(f"{column.where(column.misfits[decimal][0])} does not fit {decimal=}.")
    table: dict[str, Any] = dict.fromkeys(_GROUPING + ".,") | {decimal: ".", "\u2212": "-"}
    translation = str.maketrans(table)

    def number(cell: Any) -> float:
        if not isinstance(cell, str):
            return np.nan if cell is None else cell
        if cell.lower() in _MISSING_AMONG_NUMBERS:
            return np.nan
        cell = cell.translate(translation)
        return int(cell) if len(cell) < 19 and cell.lstrip("+-").isdigit() else float(cell)

    return column.spread(np.array([number(cell) for cell in column.cells]))


def _other(column: _Column, dayfirst: bool | None) -> pd.Series:
    cells = [None if cell is None else str(cell) for cell in column.cells]
    present = [cell for cell in cells if cell is not None]
    if column.literal or not present:
        return column.spread(cells)
    if {cell.lower() for cell in present} <= {"true", "false"}:
        return column.spread([cell and cell.lower() == "true" for cell in cells])
    if all(re.fullmatch(CLOCK, cell) for cell in present):
        return column.spread(np.array([clock_duration(cell) for cell in cells]))
    if all(
        _YEAR_FIRST.fullmatch(cell) or _NAMED_MONTH.fullmatch(cell) or _DAY_MONTH.fullmatch(cell)
        for cell in present
    ):
        return column.spread(_dates(column, cells, dayfirst))
    strays = set(column.strays)
    is_stray = np.array([cell in strays for cell in column.cells])[column.codes]
    if strays and is_stray.mean() < 0.5 and len(present) > 2 * len(strays):
        warn(
            f"{column.where(column.strays[0])} is not a number, so its column was read as text. "
            "Correct the cell, or confirm with text=.",
            DataWarning,
        )
    return column.spread(cells)


def _dates(column: _Column, cells: list[str | None], dayfirst: bool | None) -> pd.Series:
    matches = [_DAY_MONTH.fullmatch(cell or "") for cell in cells]
    found = [match for match in matches if match]
    if found and dayfirst is None:
        dayfirst = any(int(match[1]) > 12 for match in found)
        if dayfirst == any(int(match[3]) > 12 for match in found):
            raise ValueError(
                f"{column.where(found[0][0])} may have the day or the month first. Pass dayfirst=."
            )
    stamps = []
    for cell, match in zip(cells, matches, strict=True):
        try:
            if match and int(match[3 if dayfirst else 1]) > 12:  # pandas would swap them
                raise ValueError
            stamps.append(pd.to_datetime(cell, dayfirst=bool(match and dayfirst)))
        except ValueError:
            raise ValueError(f"{column.where(cell)} is not a valid date.") from None
    zoned = {stamp.tzinfo is not None for stamp in stamps if stamp is not None}
    if len(zoned) > 1:
        raise ValueError(f"Only some times in column {column.name!r} have a time zone.")
    return pd.Series(pd.to_datetime(stamps, utc=zoned.pop()))
