"""Turn what users pass into plain numbers, times and labels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .._util import listing, plain
from ..exceptions import DataWarning, warn
from ..limits import check_design_size
from .foreign import as_pandas

_NUMERIC_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
#: The days before a time, as loggers write them: 1.02:00:00, 1:02:00:00, 1d 2:00:00.
_DAYS = r"(\d+)(?:[.:]|d ?)(?=\d\d?:\d\d:\d\d)"
#: A duration as h:mm:ss with any number of hours or days, or as pandas or Python writes one.
CLOCK = (
    r"(?:-?\d+ days?,? \+?|\d+(?:[.:]|d ?)(?=\d\d?:)|-)?\d+:[0-5]\d:[0-5]\d(?:[.,]\d+)?|-?\d+ days"
)
_CURRENCY = "(?:[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY)"
_SIGNED = r"[-+\u2212(]? ?\d[\d.,' \u00a0\u202f]*"
#: A sum of money or a percentage.
AMOUNT = rf"[-+\u2212(]?{_CURRENCY}\s?{_SIGNED}\)?|{_SIGNED}(?:{_CURRENCY}|[%\u2030])\)?"
#: A text column that looks numeric gets a warning if it has more distinct values than this. With
#: fewer, they may be real labels such as doses.
MANY_LABELS = 10
_DAY, _HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")


def as_numbers(values: Any, name: str, way: str = "mark it as missing") -> Array:
    """Return floats, with NaN for every kind of missing value. It may be a view of the input.

    ``way`` is the advice in the error message. Any ``{}`` in it is replaced by the offending cell.
    """
    if (shape := getattr(values, "shape", ())) and not hasattr(values, "tocsr"):
        check_design_size(shape[0], math.prod(shape[1:]))
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_numbers(values.data, name))
    if hasattr(values, "tocsr"):
        raise TypeError(f"{name} is a sparse matrix; pass it dense, with .toarray().")
    try:
        array = np.asarray(values)
        if array.dtype == object and array.ndim == 1:
            array = _stacked(array)
    except ValueError:
        raise ValueError(f"The rows of {name} differ in length.") from None
    if array.dtype.kind in "fiub":
        return array.astype(float, copy=False)
    if array.dtype.kind in "cmM":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}.")
    flat = np.where(pd.isna(array), np.nan, array.astype(object)).ravel()
    try:
        return flat.astype(float).reshape(array.shape)
    except (TypeError, ValueError):
        first = int(np.argmax(pd.isna(pd.to_numeric(flat, errors="coerce")) & ~pd.isna(flat)))
        row = np.unravel_index(first, array.shape or (1,))[0]
        label = values.index[row] if isinstance(values, pd.Series | pd.DataFrame) else row
        raise ValueError(
            f"{name} must hold numbers, but row {plain(label)!r} has {flat[first]!r}. "
            f"Correct it, or {way.format(flat[first])}."
        ) from None


def _stacked(cells: Array) -> Array:
    """Return a column of lists as a table, in which a missing list is a row of gaps."""
    present = cells[~pd.isna(cells)]
    if not len(present) or not np.ndim(present[0]):
        return cells
    gaps = np.full(len(present[0]), np.nan)
    return np.array([cell if np.ndim(cell) else gaps for cell in cells])


def _as_series(values: Any) -> pd.Series:
    """Return a Series, with one of pandas' own types in place of any that Arrow backs."""
    column = pd.Series(as_pandas(values))
    if isinstance(column.dtype, pd.ArrowDtype):
        return as_pandas(column.array.__arrow_array__()).rename(column.name)
    return column


def as_times(values: Any, name: str) -> Array:
    """Return floats, or datetime64 (in UTC if the input has a time zone), or timedelta64."""
    column = _as_series(values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column))
    kind = pd.api.types.infer_dtype(column)
    if kind.startswith("timedelta"):
        return pd.to_timedelta(column).to_numpy("timedelta64[ns]")
    if kind == "period":
        column, kind = column.dt.to_timestamp(), "datetime"
    if kind in ("string", "time"):
        text = column.dropna().astype(str).str.strip()
        if text.str.match(r"\d{4}-\d\d-\d\d").all():
            column = column.map(plain)  # pandas 2 refuses NumPy's strings
            column, kind = pd.to_datetime(column, utc=True, format="ISO8601"), "datetime"
        elif (is_clock := text.str.fullmatch(CLOCK)).all():
            return clock_durations(column)
        elif is_clock.any():
            stray = text[~is_clock].iloc[0]
            raise ValueError(f"{name} has {stray!r} among times of the form h:mm:ss. Correct it.")
        elif text.str.fullmatch(r"\d+:\d\d").all():
            raise ValueError(
                f"{name} has {text.iloc[0]!r}, which may be hours and minutes or minutes and "
                'seconds. Write it as h:mm:ss, or use pd.to_timedelta(times + ":00") for the first '
                'and pd.to_timedelta("0:" + times) for the second.'
            )
    if kind.startswith("date"):
        dates = pd.to_datetime(column, utc=True).dt.tz_localize(None)
        fine = dates.isna().all() or (dates.min().year > 1677 and dates.max().year < 2262)
        return dates.to_numpy().astype("datetime64[ns]" if fine else "datetime64[us]")
    return as_numbers(column, name)


def clock_durations(texts: Iterable[Any]) -> Array:
    """Read texts that match `CLOCK`, or are missing."""
    spelt = pd.Series([None if pd.isna(one) else str(one).strip() for one in texts], dtype=object)
    spelt = spelt.replace({f"^{_DAYS}": r"\1 days ", ", ": " ", r",(?=\d)": "."}, regex=True)
    return pd.to_timedelta(spelt.tolist()).to_numpy("timedelta64[ns]")


def past_midnight(times: Array, subjects: Array, name: str) -> Array:
    """Add a day each time that a clock passes midnight, if the rows are in the order of time.

    The rows count as ordered if nearly all steps within a subject go forward by under half a day.
    """
    if times.dtype.kind != "m" or not ((hours := times / _HOUR) < 24).all(where=~np.isnat(times)):
        return times
    by_subject = pd.Series(hours).groupby(subjects)
    steps = (hours - by_subject.ffill().groupby(subjects).shift()).fillna(0)
    wraps, moves = np.round(-steps / 24), steps[steps != 0] % 24
    if not (wraps > 0).any() or (moves < 12).mean() < 0.9 or np.nanmin(hours) < 0:
        return times
    days, first = wraps.groupby(subjects).cumsum(), by_subject.transform("first")
    # A subject who began just after midnight is not a day ahead of those who began before it.
    days += first < first[wraps > 0].median() - 12
    warn(
        f"{name} falls back by over 12 hours, so it was read as a clock that passes midnight, and "
        "a day was added from there on. Write the hours on from 24:00:00 to confirm, or else sort "
        "the times.",
        DataWarning,
    )
    return times + days.to_numpy(int) * _DAY


def in_utc(column: pd.Series) -> pd.Series:
    """Return zoned times as plain ones in UTC, and anything else as it is."""
    return column.dt.tz_convert(None) if isinstance(column.dtype, pd.DatetimeTZDtype) else column


def zone_name(column: pd.Series) -> str:
    """Return the name of a column's time zone, or a fixed one's offset such as +09:00."""
    zone = column.dt.tz
    offset = pd.Timestamp(0, tz=zone).isoformat()[-6:]
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or offset


def in_zone(column: pd.Series, zone: str) -> pd.Series:
    """Undo `in_utc`."""
    return column.dt.tz_localize("UTC").dt.tz_convert(zone)


def as_column(values: Any, name: str) -> pd.Series:
    """Return one value a row as numbers, booleans, times, a categorical or objects (labels)."""
    values = as_pandas(values)
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(f"{name} must have one value a subject, not shape {np.shape(values)}.")
    column = _as_series(values).reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype | pd.DatetimeTZDtype):
        return column
    kind = pd.api.types.infer_dtype(column)
    if kind.startswith(("date", "timedelta")):
        return pd.Series(as_times(column, name))
    if kind == "integer" and (column.dropna() >= 2**63).any():  # keys, which would wrap around
        return column.astype(object).where(column.notna(), np.nan)
    if kind in ("integer", "boolean") and not column.isna().any():
        return column.astype(bool if kind == "boolean" else np.int64)
    if kind in _NUMERIC_KINDS or column.isna().all():
        return pd.Series(as_numbers(column, name))
    return column.astype(object).where(column.notna(), np.nan)


def as_variable(values: Any, name: str) -> pd.Series | pd.DataFrame:
    """Return `as_column`, or a vector if the cells are lists of numbers of equal length."""
    column = as_column(values, name)
    if column.dtype == object and isinstance(next(iter(column.dropna()), 0), list | np.ndarray):
        with suppress(ValueError):
            return pd.DataFrame(as_numbers(column, name))
    return column


def time_kind(times: Array) -> str:
    return {"M": "dates", "m": "durations"}.get(times.dtype.kind, "numbers")


def elapsed(times: Array, origin: int | None) -> Array:
    """Return numbers as they are, durations in days, and dates in days since ``origin`` (ns)."""
    if times.dtype.kind != "M":
        return times / _DAY if times.dtype.kind == "m" else times
    # Handle whole seconds and fractions separately, since nanoseconds overflow in 292 years.
    seconds, (start, rest) = times.astype("datetime64[s]"), divmod(origin or 0, 10**9)
    fractions = (times - seconds) / np.timedelta64(1, "s") - rest / 1e9
    return (seconds - np.datetime64(start, "s")) / _DAY + fractions / 86_400


def first_instant(times: Array) -> int | None:
    """Return the origin for `elapsed`."""
    if times.dtype.kind != "M":
        return None
    second = times.min().astype("datetime64[s]")
    nanoseconds = int((times.min() - second) / np.timedelta64(1, "ns"))
    return int(second.astype(np.int64)) * 10**9 + nanoseconds


def check_finite(values: Array, name: str, subject: Callable[[int], Any]) -> None:
    """Refuse infinities; ``subject`` gives the id for a position on the first axis."""
    if values.dtype.kind == "f" and np.isinf(values).any():
        where = subject(int(np.argwhere(np.isinf(values))[0, 0]))
        raise ValueError(
            f"{name} is infinite for subject {plain(where)!r}. Correct it, or set it to NaN."
        )


def levels_of(column: pd.Series) -> list[Any]:
    """Return the labels that occur, in a categorical's order or else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [plain(level) for level in column.cat.remove_unused_categories().cat.categories]
    found = [plain(level) for level in column.dropna().unique()]
    if all(isinstance(level, float) and level.is_integer() for level in found):
        found = [int(level) for level in found]
    return sorted(found, key=lambda level: (isinstance(level, str), level))


def codes_of(column: pd.Series, levels: Sequence[Any]) -> Array:
    """Return each row's position among the levels, or -1."""
    codes, found = pd.factorize(column)
    position = {level: i for i, level in enumerate(levels)}
    return np.array([*(position.get(level, -1) for level in found), -1])[codes]


def by_subject(values: Any, ids: pd.Index, name: str, labelled: bool = True) -> Any:
    """Align values with ``ids``: by label if both have real labels, and otherwise by position."""
    values = as_pandas(values, ids)
    if labelled and isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(ids):
        index = values.index
        if index.is_unique and ids.isin(index).all():
            return values.iloc[index.get_indexer(ids)]
        if not is_positional(index) and not is_positional(ids):
            raise ValueError(
                f"The index of {name} repeats ids or lacks {listing(ids[~ids.isin(index)])}. "
                "Index it by subject, or pass an array to match by position."
            )
    if not hasattr(values, "__len__") or len(values) != len(ids):
        count = len(values) if hasattr(values, "__len__") else "no"
        raise ValueError(f"{name} has {count} rows, but there are {len(ids)} subjects.")
    return values


def is_positional(index: pd.Index) -> bool:
    return bool(index.equals(pd.RangeIndex(len(index))))
