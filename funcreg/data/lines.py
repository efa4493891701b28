"""A table's rows as they were written, and the forms of their cells.

A cell's *form* is its text with every digit replaced by 9, except a leading zero: 12.5 and 40.1 are
both 99.9, and 007 is 099. A million rows of numbers have a few dozen forms between them. So a table
is judged by its forms, in Python, and then converted whole by the parser of pandas.
"""

from __future__ import annotations

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import count
from operator import or_
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib import NumpyVersion

from .._types import Array
from .._util import listing

#: Replaces the decimal point of a spreadsheet's numeric cell, so it is never read as a separator.
STORED_POINT = "\ufdd0"
#: The row separator, since a row may hold quoted line breaks. Files with this byte are refused.
ROW_END = "\0"
#: Before 3.1, pandas could miss a number's last bit unless it was asked not to.
_EXACT = {"float_precision": "round_trip"} if NumpyVersion(pd.__version__) < "3.1.0" else {}


@dataclass
class TextRows:
    """Some rows of ``text``, which are not blank and are all as wide as the table.

    Attributes
    ----------
    starts, ends, numbers : ndarray of int, shape (rows,)
        Each row's place in the text, and the line of the file that it starts on.
    pattern_of : ndarray of int, shape (rows,)
        Rows whose cells have the same forms share a pattern.
    patterns : ndarray of int, shape (patterns, columns)
        Each cell's form, as a position in ``every_form``.
    """

    text: str
    sep: str
    starts: Array
    ends: Array
    numbers: Array
    pattern_of: Array
    patterns: Array
    every_form: list[str]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | Array) -> TextRows:
        by_row = ("starts", "ends", "numbers", "pattern_of")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    @property
    def width(self) -> int:
        return self.patterns.shape[1]

    def written(self, row: int) -> str:
        return self.text[self.starts[row] : self.ends[row]]

    def cells(self, row: int) -> list[str]:
        return list(map(as_shown, _cells(self.written(row), self.sep)[: self.width]))

    def forms(self, columns: slice = slice(None)) -> list[set[str]]:
        """Return the forms that occur in each column, with any spaces around them."""
        used = self.patterns[np.flatnonzero(np.bincount(self.pattern_of)), columns]
        return [{self.every_form[k] for k in pd.unique(column)} for column in used.T.copy()]

    def having(self, test: Callable[[str], bool], columns: int | slice) -> Array:
        """Return which cells have a form that passes a test, shape (rows[, columns])."""
        passes = np.array([test(form.strip()) for form in self.every_form])
        return passes[self.patterns[self.pattern_of, columns]]

    def parse(self, columns: list[int], **options: Any) -> pd.DataFrame:
        """Return some columns as ``pandas.read_csv`` does, labelled by position."""
        if not (columns and len(self)):
            return pd.DataFrame(np.zeros((len(self), len(columns))), columns=columns)
        options |= _EXACT if self.sep.isascii() else {"engine": "python"}
        # Rows that follow each other in the text are taken in one piece.
        breaks = np.flatnonzero(self.starts[1:] > self.ends[:-1] + 1)
        runs = zip(self.starts[np.append(0, breaks + 1)], self.ends[[*breaks, -1]], strict=True)
        text = "\n".join(self.text[start:end] for start, end in runs).replace(ROW_END, "\n")
        return pd.read_csv(
            io.BytesIO(text.encode()),
            sep=self.sep,
            header=None,
            usecols=columns,
            skipinitialspace=True,
            keep_default_na=False,
            **options,
        )


def split(lines: Iterable[str], sep: str) -> Any:
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def is_filled(row: list[str]) -> bool:
    return any(map(str.strip, row))


def as_shown(cell: str) -> str:
    return cell.strip().replace(STORED_POINT, ".")


def _cells(row: str, sep: str) -> list[str]:
    return next(split([row], sep)) if '"' in row or " " in row else row.split(sep)


def form_of(text: str, sep: str = ROW_END) -> str:
    """Return the text with a nine for each digit, but for a zero that starts a cell or a number."""
    data = np.frombuffer((ROW_END + text).encode(), np.uint8)
    before, own = data[:-1], data[1:]
    is_first = reduce(or_, (before == x.encode()[-1] for x in {ROW_END, sep, *' "-+\u2212'}))
    changes = (own >= ord("0")) & (own <= ord("9")) & ~(is_first & (own == ord("0")))
    return (own + (ord("9") - own) * changes).tobytes().decode()


def table_lines(text: str, numbers: Array, sep: str, width: int, titled: bool) -> TextRows:
    """Leave out blank rows, and short ones at the top if ``titled``. Refuse other widths.

    ``text`` has `ROW_END` between its rows, which start on the lines ``numbers``.
    """
    forms = form_of(text, sep).split(ROW_END)
    pattern_of, distinct = pd.factorize(np.fromiter(forms, object, len(forms)))
    patterns, every_form, fits = _patterns(distinct, sep, width)
    has_text = np.array([bool(form.strip()) for form in every_form])
    filled = np.asarray(has_text[patterns].any(axis=1))
    lengths = np.array(list(map(len, distinct)))[pattern_of]
    ends = np.cumsum(lengths + 1) - 1
    lines = TextRows(text, sep, ends - lengths, ends, numbers, pattern_of, patterns, every_form)
    kept = filled[pattern_of]
    for i in np.flatnonzero(~fits[pattern_of]).tolist():
        row = _cells(lines.written(i), sep)
        is_short = 2 * len(row) <= width or (len(row) < width and row[0].startswith("#"))
        if not (titled and is_short) or kept[:i].any():
            raise ValueError(
                f"Line {numbers[i]} has {len(row)} cells ({listing(row, 3)}), but most lines have "
                f"{width} when split at {sep!r}. Correct or remove the line, or pass sep=, "
                "skiprows= or skipfooter=."
            )
    return lines[kept]


def _patterns(rows: Array, sep: str, width: int) -> tuple[Array, list[str], Array]:
    """Number the forms of some rows' cells. A row that does not fit the width counts as blank.

    Returns the numbers, shape (rows, width), the forms, and which rows fit or are blank.
    """
    position: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    numbers: list[int] = []
    fits, is_numbered = np.ones((2, len(rows)), bool)
    for k, row in enumerate(rows.tolist()):
        if len(cells := _cells(row, sep)) > width and not is_filled(cells[width:]):
            del cells[width:]
        if len(cells) == width:
            numbers += map(position.__getitem__, cells)
        else:
            fits[k], is_numbered[k] = not is_filled(cells), False
    patterns = np.zeros((len(rows), width), np.int32)
    patterns[is_numbered] = np.fromiter(numbers, np.int32, len(numbers)).reshape(-1, width)
    return patterns, list(position), fits
