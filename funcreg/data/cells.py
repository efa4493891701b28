"""Decide what the columns of a table hold: numbers, dates, booleans or text."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd

from .._types import Array, Label
from .._util import unknown
from ..exceptions import DataWarning, warn
from .dates import DateError, has_full_year, is_date, read_dates
from .lines import ROW_END, STORED_POINT, TextRows, as_shown, form_of
from .values import AMOUNT, CLOCK, MANY_LABELS, clock_durations

_MISSING = {"", "NA", "N/A", "n/a", "#N/A", "<NA>", ".", "NaN", "nan", "NULL", "null"}
_MISSING_AMONG_NUMBERS = {"na", "n.a.", "nan", "none", "null", "-", "--", "\u2013", "\u2014", "?"}
_ID = re.compile(r"(.*[ _.])?(id|ids)|subject|patient|participant|sample|well", re.I)
_GROUPING = " '\u00a0\u202f\u2009\u2019"


def _number_pattern(decimal: str) -> re.Pattern[str]:
    marks, point = _GROUPING + ("," if decimal == "." else "."), f"[{decimal}{STORED_POINT}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}([{marks}]\d{{3}})+)"
    unsigned = rf"({whole}({point}\d*)?|{point}\d+)(e[-+]?\d+)?"
    return re.compile(rf"[-+\u2212]?({unsigned}|inf(inity)?)", re.I)


_NUMBER = {decimal: _number_pattern(decimal) for decimal in ".,"}
_TO_PYTHON = {
    decimal: str.maketrans(
        dict.fromkeys(_GROUPING + ".,", "") | {decimal: ".", STORED_POINT: ".", "\u2212": "-"}
    )
    for decimal in ".,"
}


class Ids(list):
    """Id columns, for ``text=``.

    They stay text only if reading them as numbers would change an id.
    """


def is_missing(text: str) -> bool:
    return text in _MISSING or text.lower() in _MISSING_AMONG_NUMBERS


@lru_cache(maxsize=10_000)
def _marks_that_fit(text: str) -> str:
    """Return the decimal marks under which this is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text))


def as_number(text: str) -> float:
    """Return roughly the number in a cell, or NaN, to judge what kind of row it is in."""
    marks = _marks_that_fit(text)
    return float(text.translate(_TO_PYTHON[marks[0]])) if marks else np.nan


class TextColumn:
    """A column of text, summarised by the distinct *forms* of its cells (see `lines`).

    ``gaps`` are the forms that mean a missing value, and ``forms`` are all others. ``strays`` are
    the ``forms`` that are not numbers.
    """

    def __init__(self, name: Label, position: int, rows: TextRows, forms: set[str]) -> None:
        self.name, self.position, self.rows = name, position, rows
        self.gaps = {form for form in forms if is_missing(form.strip())}
        self.forms = {form.strip() for form in forms - self.gaps}
        self.strays = {form for form in self.forms if not _marks_that_fit(form)}
        self.padded = any(form != form.strip() for form in forms)

    def where(self, row: int) -> str:
        cell = self.rows.cells(row)[self.position]
        return f"{cell!r} (column {self.name!r}, line {self.rows.numbers[row]})"

    def rows_with(self, forms: set[str]) -> Array:
        """Return which rows have one of these forms."""
        return self.rows.having(forms.__contains__, self.position)

    def first(self, test: Callable[[str], object]) -> str | None:
        """Describe the first cell whose form passes a test, if there is one."""
        forms = set(filter(test, self.forms))
        return self.where(int(self.rows_with(forms).argmax())) if forms else None

    def misfit(self, decimal: str) -> str | None:
        return self.first(lambda form: decimal not in _marks_that_fit(form))

    def holds_numbers(self) -> bool:
        """Say whether it is numeric. Codes such as 007, and very long whole numbers, are not."""
        if self.strays or not self.forms:
            return not self.strays and all(gap.strip() in _MISSING for gap in self.gaps)
        coded = any(len(form) > 18 or form.startswith("09") for form in self.forms)
        return not (coded and self.is_digits())

    def is_digits(self) -> bool:
        return all(form.isdigit() for form in self.forms)

    def is_whole(self, decimal: str) -> bool:
        plain = (form.translate(_TO_PYTHON[decimal]) for form in self.forms)
        return not self.gaps and all(len(x) < 19 and x.lstrip("+-").isdigit() for x in plain)

    def is_plain(self, decimal: str) -> bool:
        """Say whether pandas reads its numbers as they stand."""
        return not self.padded and set("".join(self.forms)) <= set("09eE+-" + decimal)


def convert(
    names: dict[int, Label],
    body: TextRows,
    decimal: str | None,
    dayfirst: bool | None,
    text: Sequence[str],
) -> pd.DataFrame:
    """Return the columns at the positions in ``names``. The options are those of `read_table`."""
    text = [text] if isinstance(text, str) else text
    ids: set[Label]
    literal: set[Label]
    ids, literal = (set(text), set()) if isinstance(text, Ids) else (set(), set(text))
    if absent := literal - set(names.values()):
        raise ValueError(unknown("column", absent.pop(), names.values()))
    ids |= {name for name in names.values() if _ID.fullmatch(str(name))}
    forms = body.forms()
    columns = [TextColumn(name, j, body, forms[j]) for j, name in names.items()]
    numeric = [one for one in columns if one.name not in literal and one.holds_numbers()]
    literal |= {x.name for x in numeric if x.name in ids and _would_merge(x)}
    numeric = [one for one in numeric if one.name not in literal]
    decimal = _decimal_mark(numeric, body.sep, decimal)

    plain = [one for one in numeric if one.is_plain(decimal)]
    found = body.parse(
        [one.position for one in plain],
        dtype={one.position: np.int64 if one.is_whole(decimal) else float for one in plain},
        na_values=sorted({gap for one in plain for gap in one.gaps}),
        decimal=decimal,
    )
    others = [one for one in columns if one.position not in found]
    cells = body.parse([one.position for one in others], dtype=object, na_filter=False)
    converted, numbers = {}, set(numeric)
    for one in others:
        codes, distinct = pd.factorize(cells[one.position].to_numpy())
        if one in numbers:
            values = pd.Series(_numbers(distinct, decimal, one.is_whole(decimal)))
        else:
            missing = {""} if one.name in literal else _MISSING
            values = pd.Series([None if x in missing else x for x in map(as_shown, distinct)])
            if one.name not in literal:
                values = _typed(one, values, codes, dayfirst, one.name in ids)
        converted[one.position] = values.take(codes).reset_index(drop=True)
    # The copy gathers the columns into blocks, without which pandas is slow on a wide table.
    parts = [found.copy(), pd.DataFrame(converted)]
    table = pd.concat([part for part in parts if part.shape[1]], axis=1)
    return table[list(names)].set_axis(list(names.values()), axis=1)


def _would_merge(ids: TextColumn) -> bool:
    """Say whether ids would change as numbers: 1.1 and 1.10 would merge, and 2E1 would be 20."""
    if ids.is_digits():
        return False
    cells = ids.rows.parse([ids.position], dtype=object, na_filter=False)[ids.position].unique()
    plain = {re.sub(r"[.,]0+$", "", one) for one in map(as_shown, cells) if not is_missing(one)}
    merged = len({as_number(word) for word in plain}) < len(plain)
    return merged or any(re.fullmatch(r"\d+[eE]\d+", word) for word in plain)


def _decimal_mark(columns: list[TextColumn], sep: str, given: str | None) -> str:
    """Return the decimal mark that all numbers in the file agree on."""
    against = {mark: next(filter(None, (x.misfit(mark) for x in columns)), None) for mark in ".,"}
    if given:
        if against[given]:
            raise ValueError(f"{against[given]} does not fit decimal={given!r}.")
        return given
    if against["."] and against[","]:
        raise ValueError(
            f"{against['.']} has a decimal comma, but {against[',']} has a decimal point. "
            "Use one mark, or keep a column as written with text=."
        )
    if against["."] or against[","]:
        return "," if against["."] else "."
    for column in columns:
        if doubtful := column.first(re.compile("[.,]" if sep == ";" else ",").search):
            raise ValueError(
                f"{doubtful} may have a decimal mark or a thousands separator. "
                'Pass decimal="." or decimal=",".'
            )
    return "."


def _numbers(cells: Array, decimal: str, whole: bool) -> Array:
    """Convert numbers that pandas would not, such as those with thousands separators."""
    words = map(str.strip, cells)
    plain = ["nan" if is_missing(word) else word.translate(_TO_PYTHON[decimal]) for word in words]
    return np.array(list(map(int if whole else float, plain)))


def _typed(
    column: TextColumn, labels: pd.Series, codes: Array, dayfirst: bool | None, is_id: bool
) -> pd.Series:
    """Return a column's distinct ``labels`` as booleans, durations or dates, if they all fit."""
    forms = column.forms | {gap.strip() for gap in column.gaps} - _MISSING

    def where(label: int) -> str:
        return column.where(int(np.argmax(codes == label)))

    if {form.lower() for form in forms} <= {"true", "false"}:
        return pd.Series([x.lower() == "true" if isinstance(x, str) else None for x in labels])
    if all(re.fullmatch(CLOCK, label) for label in labels.dropna()):
        return pd.Series(clock_durations(labels))
    if all(map(is_date, forms)) and not _ID.fullmatch(str(column.name)):
        if not is_id:
            return read_dates(labels, dayfirst, where)
        with suppress(DateError):  # as an id, 13-01-01 may be a site, a group and a patient
            if all(map(has_full_year, forms)):
                return read_dates(labels, dayfirst, where)
    _warn_of_strays(column, labels)
    return labels


def _warn_of_strays(column: TextColumn, labels: pd.Series) -> None:
    """Warn if a few words, or currency or per cent signs, made a numeric column text."""
    count, strays = labels.count(), column.strays
    amounts = count > MANY_LABELS and all(re.fullmatch(AMOUNT, form) for form in strays)
    if not strays or (strays == column.forms and not amounts):
        return
    is_stray = column.rows_with(strays)
    words = sum(form in strays for form in form_of(ROW_END.join(labels.dropna())).split(ROW_END))
    if amounts or (is_stray.mean() < 0.5 and count > 2 * words):
        cause = "has a sign of money or per cent" if amounts else "is not a number"
        warn(
            f"{column.where(int(is_stray.argmax()))} {cause}, so its column was read as text. "
            f"Correct it, {'' if amounts else 'name it in na_values=, '}or confirm with text=.",
            DataWarning,
        )
