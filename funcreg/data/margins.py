"""What surrounds a table's data: titles, the header, a row of units, footers and summary rows."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd

from .._util import listing
from ..exceptions import DataWarning, warn
from .cells import as_number, is_missing

_SNIFFED_ROWS = 200
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|mean|average|avg|median|std|st\.? ?dev\.?|s\.?d\.?|s\.?e\.?m\.?|"
    r"standard (deviation|error)|min(imum)?|max(imum)?|count|overall):?",
    re.I,
)


def table_in(
    cells: pd.DataFrame, find_header: bool, header: bool | None, find_footer: bool
) -> pd.DataFrame:
    """Return the rows of data, under their header's names. ``cells`` is indexed by line."""
    if not len(cells):
        raise ValueError("The file holds no table.")
    top = cells.head(_SNIFFED_ROWS).map(lambda value: str(value).strip())
    filled = (top != "").sum(axis=1).to_numpy()
    first = 0
    if find_header:  # a spreadsheet pads a title to the table's width
        corner = (top.iloc[:, 0] == "").to_numpy() & (filled == top.shape[1] - 1)
        first = int(((2 * filled > filled.max()) | corner).argmax())
    if header is False:
        body = cells.iloc[first:].set_axis(range(cells.shape[1]), axis=1)
    else:
        if header is None and _looks_like_data(top.iloc[first], top.iloc[first + 1 :]):
            warn(
                f"Line {cells.index[first]} was taken as the header, but looks like data. "
                "Pass header=False to keep it, or header=True to confirm.",
                DataWarning,
            )
        body = _without_units(_named(cells, first))
    return _without_footer(body) if find_footer else body


def _named(cells: pd.DataFrame, first: int) -> pd.DataFrame:
    names, body = [str(name).strip() for name in cells.iloc[first]], cells.iloc[first + 1 :]
    used = [
        i for i, name in enumerate(names) if name or (body[i].astype(str).str.strip() != "").any()
    ]
    names = [names[i] or f"Unnamed: {i}" for i in used]
    line = cells.index[first]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"The header in line {line} repeats {listing(repeated)}. "
            "Rename the columns, or pass skiprows= or header=False if that is not the header."
        )
    again = (body[used[0]] == cells.iloc[first, used[0]]) & (
        body[used[-1]] == cells.iloc[first, used[-1]]
    )
    if len(used) > 1 and again.any():
        raise ValueError(f"Line {again.idxmax()} repeats the header in line {line}. Remove it.")
    return body[used].set_axis(names, axis=1)


def _numeric_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that hold numbers and nothing else, as numbers."""
    numbers = rows.map(as_number).astype(float)
    return numbers.loc[
        :, ((numbers.notna() | rows.map(is_missing)).all() & numbers.notna().any()).to_numpy()
    ]


def _looks_like_data(row: pd.Series, below: pd.DataFrame) -> bool:
    """A header of bare numbers runs in order, and has little to do with the values below it."""
    numbers = _numeric_columns(below)
    own = row[numbers.columns]
    if not numbers.size or (own.map(as_number).isna() & ~own.map(is_missing)).any():
        return False
    values = own.map(as_number).dropna().to_numpy(float)
    if not len(values):
        return False
    steps, (low, high) = np.diff(values), np.nanquantile(numbers, [0, 1])
    even = len(steps) > 0 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.02)
    ordered = (steps > 0).all() or (steps < 0).all()
    among = np.mean(np.abs(values - (low + high) / 2) <= 0.75 * (high - low)) > 0.7
    return bool(not even and (among or (not ordered and (values % 1).any())))


def _without_units(body: pd.DataFrame) -> pd.DataFrame:
    if len(body) < 3:
        return body
    first, numeric = (
        body.iloc[0],
        _numeric_columns(body.iloc[1:_SNIFFED_ROWS].loc[lambda rows: ~_is_note(rows)]).columns,
    )
    words = first[numeric][first[numeric].astype(str).str.strip() != ""]
    others_empty = len(numeric) < len(first) and first.drop(numeric).map(is_missing).all()
    several = sum(not is_missing(word) for word in words) > 1
    if not len(words) or words.map(as_number).notna().any() or not (several or others_empty):
        return body
    warn(
        f"Line {body.index[0]} ({listing(words, 3)}) looks like units or a second header, and was "
        "left out. Remove it to confirm.",
        DataWarning,
    )
    return body.iloc[1:]


def _is_note(rows: pd.DataFrame) -> pd.Series:
    """Say which rows have one cell only, with text that is set apart or reads as a sentence."""
    text = rows.map(lambda value: str(value).strip())
    alone = ((text != "").sum(axis=1) == 1) & (rows.shape[1] > 1)
    joined = text.sum(axis=1).astype(str)
    after_gap = np.diff(rows.index, prepend=rows.index[:1]) > 1
    usually_close = after_gap.mean() < 0.5 if len(rows) else True
    return alone & ((after_gap & usually_close) | joined.str.contains(r"^[#*]|\S+ \S+ \S|: "))


def _without_footer(body: pd.DataFrame) -> pd.DataFrame:
    notes = _is_note(body.tail(20)).to_numpy()
    if count := int(np.cumprod(notes[::-1]).sum()) * (not notes.all()):
        warn(
            f"From line {body.index[-count]} on, the file has a footer or note, which was left "
            f"out. Pass skipfooter={count} to confirm, or 0 to keep it.",
            DataWarning,
        )
        body = body.iloc[:-count]
    labels = body.iloc[-8:, :2].map(lambda value: bool(_SUMMARY.fullmatch(str(value).strip())))
    count = int(np.cumprod(labels.any(axis=1).to_numpy()[::-1]).sum())
    # A label that recurs above, such as a variable named "count", is data.
    last = body.iloc[-1:, :2].to_numpy()[labels.tail(1).to_numpy(bool)]
    if count and count < len(body) and not body.iloc[:-1, :2].isin(last).any(axis=None):
        warn(
            f"Line {body.index[-count]} looks like a row of totals or another summary, and was "
            f"read as data. Pass skipfooter={count} to leave it out, or 0 to confirm.",
            DataWarning,
        )
    return body
