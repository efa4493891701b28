"""``na_values``: an instrument's or a study's own codes for a missing value."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._types import Array, Label
from .._util import unknown
from .cells import as_number
from .lines import ROW_END, TextRows, as_shown, table_lines

#: As in pandas: one code, several, or those of each column.
NaValues: TypeAlias = Label | Iterable[Label] | Mapping[Label, Any]


def check_columns(na_values: NaValues, columns: Collection[Label]) -> None:
    for name in na_values if isinstance(na_values, Mapping) else ():
        if name not in columns:
            raise ValueError(f"In na_values: {unknown('column', name, columns)}")


def masked(frame: pd.DataFrame, na_values: NaValues) -> pd.DataFrame:
    """Return a table with NaN for the codes. A column that is then all numbers is converted."""
    if na_values is None:
        return frame
    frame = frame.copy()
    for name, column in frame.items():
        if (is_code := _is_code(column, na_values, name)).any():
            frame[name] = column = column.mask(is_code)
            # Labels with leading zeros stay text, as they do in a file.
            if column.dtype.kind == "O" and not column.astype(str).str.match(r"0\d").any():
                with suppress(ValueError, TypeError):
                    frame[name] = pd.to_numeric(column)
    return frame


def without_codes(
    na_values: NaValues, text: Sequence[str], names: dict[int, Label], rows: TextRows
) -> TextRows:
    """Write a file's rows again without the codes, before any column's type is judged."""
    if na_values is None or not len(rows):
        return rows
    cells = rows.parse(list(range(rows.width)), dtype=object, na_filter=False)
    for j, name in names.items():
        # Write NA, since a row of empty cells would be dropped. In a text= column only an empty
        # cell is missing.
        gap = "" if name in np.atleast_1d(text) else "NA"
        cells[j] = cells[j].mask(_is_code(cells[j], na_values, name), gap)
    quoted = ('"' + cells[j].str.replace('"', '""') + '"' for j in cells)
    written = ROW_END.join(map(rows.sep.join, zip(*quoted, strict=True)))
    return table_lines(written, rows.numbers, rows.sep, rows.width, False)


def _is_code(column: pd.Series, na_values: NaValues, name: Label) -> Array:
    """A word must match as it is written, and a number by its value."""
    given = na_values.get(name, []) if isinstance(na_values, Mapping) else na_values
    codes = list(given) if pd.api.types.is_list_like(given) else [given]  # type: ignore[arg-type]
    words = {str(one).strip() for one in codes}
    values = {value for value in map(as_number, words) if not np.isnan(value)}

    def matches(cell: Any) -> bool:
        if isinstance(cell, str):
            return as_shown(cell) in words or as_number(cell.strip()) in values
        return isinstance(cell, numbers.Real) and not isinstance(cell, bool) and cell in values

    which, distinct = pd.factorize(column)
    return np.array([*map(matches, distinct), False])[which]
