"""What surrounds a table's data: titles, the header, a row of units, footers and summary rows.

Only the first and the last rows are looked at, so the cost does not grow with the table.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from .._types import Array, Label
from .._util import listing
from ..exceptions import DataWarning, warn
from .cells import TextColumn, as_number, is_missing
from .lines import TextRows, form_of, is_filled

#: The rows that are searched for titles, and for footers.
_TOP_ROWS = 200
_BOTTOM_ROWS = 20
#: The columns in which a row is compared with the rows below it.
_LEFT_COLUMNS = 40
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|sum|mean|average|avg|median|std|st\.? ?dev\.?|s\.?d\.?|s\.?e\.?m\.?|"
    r"standard (deviation|error)|min(imum)?|max(imum)?|count|overall):?",
    re.I,
)
_BEYOND_A_LIMIT = re.compile(r"[<>\u2264\u2265].+|n\.?d\.?|b?(dl|lq|ql|l?lo[dq])|trace", re.I)


def table_in(
    rows: TextRows,
    find_header: bool,
    header: bool | None,
    find_footer: bool,
    without_codes: Callable[[dict[int, Label], TextRows], TextRows],
) -> tuple[dict[int, Label], TextRows]:
    """Return the name of the column at each position, and the rows of data."""
    if not len(rows):
        raise ValueError("The file holds no table.")
    rows = _without_titles(rows, header is False) if find_header else rows
    names: dict[int, Label]
    if header is False:
        names = {j: j for j in range(rows.width)}
        body = without_codes(names, rows)
    else:
        if header is None and _header_looks_like_data(rows):
            warn(
                f"Line {rows.numbers[0]} was taken as the header, but looks like data. "
                "Pass header=False to keep it, or header=True to confirm.",
                DataWarning,
            )
        names, body = _named(rows)
        body = _without_units(without_codes(names, body))
    return names, _without_footer(body) if find_footer else body


def _columns(rows: TextRows) -> list[TextColumn]:
    top = rows[:_TOP_ROWS]
    return [TextColumn(j, j, top, forms) for j, forms in enumerate(top.forms(slice(_LEFT_COLUMNS)))]


def _is_like(row: list[str], below: list[TextColumn]) -> bool:
    """Say whether any cell has the form of one below it, as P1 has above P2."""
    return any(form_of(cell) in column.forms for cell, column in zip(row, below, strict=False))


def _without_titles(rows: TextRows, headless: bool) -> TextRows:
    """Leave out the rows above the first that is over half full, since a sheet pads its titles."""
    top = rows[:_TOP_ROWS].having(bool, slice(None))
    filled = top.sum(axis=1)
    corner = ~top[:, 0] & (filled == top.shape[1] - 1)
    first = int(((2 * filled > filled.max()) | corner).argmax())
    if headless and first:  # with no header to end the titles, they may be subjects with gaps
        below = _columns(rows[first:])
        first = next((i for i in range(first) if _is_like(rows.cells(i), below)), first)
        if first:
            warn(
                f"The lines above line {rows.numbers[first]} were taken as a title, and left out. "
                f"Pass skiprows={rows.numbers[first] - 1} to confirm, or 0 to keep them.",
                DataWarning,
            )
    return rows[first:]


def _named(rows: TextRows) -> tuple[dict[int, Label], TextRows]:
    header, body, line = rows.cells(0), rows[1:], rows.numbers[0]
    names: dict[int, Label] = {
        j: name or f"Unnamed: {j}"
        for j, name in enumerate(header)
        if name or is_filled(list(body.forms(slice(j, j + 1))[0]))
    }
    if repeated := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise ValueError(
            f"The header in line {line} repeats {listing(repeated)}. "
            "Rename the columns, or pass skiprows= or header=False if that is not the header."
        )
    for i in np.flatnonzero(body.pattern_of == rows.pattern_of[0]).tolist():
        if len(names) > 1 and body.written(i) == rows.written(0):
            raise ValueError(
                f"Line {body.numbers[i]} repeats the header in line {line}. Remove it."
            )
    return names, body


def _header_looks_like_data(rows: TextRows) -> bool:
    """Say whether the header looks like data.

    Real numeric headers are ordered, unlike the values.
    """
    row = rows.cells(0)
    numeric = [one for one in _columns(rows[1:]) if one.forms and not one.strays]
    above_numbers = (row[one.position] for one in numeric)
    values = np.array([as_number(cell) for cell in above_numbers if not is_missing(cell)])
    if not len(values) or np.isnan(values).any():
        return False
    steps = np.diff(values)
    if len(steps) and steps[0] and np.allclose(steps, steps[0], rtol=0.02):
        return False
    top = map(rows.cells, range(1, min(len(rows), _TOP_ROWS)))
    below = [as_number(cells[one.position]) for cells in top for one in numeric]
    low, high = np.nanmin(below), np.nanmax(below)
    among = np.mean(np.abs(values - (low + high) / 2) <= 0.75 * (high - low)) > 0.7
    ordered = (steps > 0).all() or (steps < 0).all()
    return bool(among or (not ordered and (values % 1).any()))


def _without_units(body: TextRows) -> TextRows:
    """Leave out a first row that has words above the numbers, and no cell like the data's."""
    if len(body) < 3:
        return body
    row = body.cells(0)
    if any(_BEYOND_A_LIMIT.fullmatch(cell) or not np.isnan(as_number(cell)) for cell in row):
        return body
    below = _columns(body[1 : len(body) - _count_notes(body)])
    numeric = [bool(one.forms and not one.strays) for one in below]
    words = [cell for cell, is_number in zip(row, numeric, strict=False) if is_number and cell]
    labels = [cell for cell, is_number in zip(row, numeric, strict=False) if not is_number]
    unlabelled = labels and all(map(is_missing, labels))
    several = sum(not is_missing(word) for word in words) > 1
    if not words or _is_like(row, below) or not (several or unlabelled):
        return body
    warn(
        f"Line {body.numbers[0]} ({listing(words, 3)}) looks like units or a second header, and "
        "was left out. Remove it to confirm, or empty these cells if it is data.",
        DataWarning,
    )
    return body[1:]


def _count_notes(body: TextRows) -> int:
    """Count the last rows that have one cell only, which is set apart or reads as a sentence."""
    end = body[-_BOTTOM_ROWS:]
    after_gap: Array = np.diff(end.numbers, prepend=end.numbers[:1]) > 1
    for row in reversed(range(len(end))):
        cells = list(filter(None, end.cells(row)))
        set_apart = after_gap[row] and after_gap.mean() < 0.5
        alone = len(cells) == 1 < end.width
        if not (alone and (set_apart or re.search(r"^[#*]|\S+ \S+ \S|: ", cells[0]))):
            return len(end) - 1 - row
    return 0


def _without_footer(body: TextRows) -> TextRows:
    if count := _count_notes(body):
        warn(
            f"From line {body.numbers[-count]} on, the file has a footer or note, which was left "
            f"out. Pass skipfooter={count} to confirm, or 0 to keep it.",
            DataWarning,
        )
        body = body[:-count]
    labels = [
        {cell for cell in body.cells(row)[:2] if _SUMMARY.fullmatch(cell)}
        for row in range(len(body))[:-_BOTTOM_ROWS:-1]
    ]
    count = [*labels, set()].index(set())
    # A label that recurs above, such as a variable named "count", is data.
    if 0 < count < len(body) and not any(labels[0] & x for x in body[:-1].forms(slice(2))):
        warn(
            f"Line {body.numbers[-count]} looks like a row of totals or another summary, and was "
            f"read as data. Pass skipfooter={count} to leave it out, or 0 to confirm.",
            DataWarning,
        )
    return body
