"""Variables from long and wide tables, and back to a long one."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._util import listing, unknown
from ..exceptions import DataWarning, warn
from .curves import Curves
from .foreign import as_pandas, has_labels
from .headers import times_in_headers, warn_of_missed
from .labels import warn_of_lookalikes
from .layout import SUBJECT, Variable
from .missing import NaValues, check_columns, masked
from .reading import read_with_ids
from .values import as_column, as_numbers, as_times, as_variable, is_positional, past_midnight

Parsed = tuple[pd.Index, dict[str, Variable]]

#: The ids, the variables, and whether the subjects are in another order than the scalars had them.
ParsedLong = tuple[pd.Index, dict[str, Variable], bool]


def as_frame(source: Any, id: Any = None, na_values: NaValues = None) -> pd.DataFrame:
    is_path = isinstance(source, str | os.PathLike)
    frame = read_with_ids(source, id, na_values) if is_path else as_pandas(source)
    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"Expected a DataFrame or a path, not {type(frame).__name__}.")
    if not frame.columns.is_unique:
        repeated = listing(frame.columns[frame.columns.duplicated()].unique())
        raise ValueError(f"The table repeats the column names {repeated}. Rename them.")
    return frame if is_path else masked(frame, na_values)


def as_frames(sources: list[tuple[Any, Any]], na_values: NaValues) -> list[Any]:
    """Read each (source, id) as a table, with ``na_values`` masked. None stays None."""
    found = [None if x is None else as_frame(x, id, na_values) for x, id in sources]
    check_columns(na_values, [name for one in found if one is not None for name in one])
    return found


def add(variables: dict[str, Variable], name: Any, variable: Variable) -> None:
    if str(name) in variables:
        raise ValueError(f"Two variables are named {name!r}. Rename one.")
    variables[str(name)] = variable


def with_joint_id(
    frame: pd.DataFrame, columns: list[str], scalars: Any
) -> tuple[pd.DataFrame, str]:
    """Add a column that joins the labels of several, and return its name too."""
    _require(frame, columns)
    if scalars is not None:
        raise ValueError("With several id columns, merge the scalars into the table first.")
    codes, labels = pd.factorize(pd.MultiIndex.from_frame(frame[columns]))
    ids = pd.Index([", ".join(map(str, one)) for one in labels])
    if ids.has_duplicates or frame[columns].isna().any(axis=None):
        raise ValueError(f"The id columns {listing(columns)} have missing or ambiguous labels.")
    return frame.assign(**{str(columns): ids[codes]}), str(columns)


def parse_long(
    frame: pd.DataFrame, columns: tuple[Any, Any, Any, Any], scalars: Any, vectors: Sequence[str]
) -> ParsedLong:
    """Return the ids and variables of `FunctionalData.from_long`, and if the scalars were moved."""
    id, time, variable, value = columns
    if id not in frame and id in frame.index.names:
        frame = frame.reset_index()
    value_columns = list(value) if isinstance(value, list | tuple) else [value]
    if variable is not None and len(value_columns) > 1:
        raise ValueError("With several value columns, pass variable=None.")
    keys = [id] if variable is None else [id, variable]
    _require(frame, [*keys, time, *value_columns])
    subjects, ids = _factorize(frame[id])
    given = pd.DataFrame(index=ids) if scalars is None else _scalar_table(scalars, id, ids)
    extra = given.index[~given.index.isin(ids)]  # subjects with no curves come last
    table = given.reindex(ids.append(extra) if len(extra) else ids)
    n = len(table)

    variables: dict[str, Variable] = {}
    if variable is None:
        times = _times(frame[time], subjects, f"Column {time!r}")
        for column in value_columns:
            values = _numbers(frame, column)
            add(variables, column, Curves.from_points(subjects, times, values, n))
    elif value_columns:
        values = _numbers(frame, value_columns[0])
        codes, names = _factorize(frame[variable])
        for code, name in enumerate(names):
            rows = slice(None) if len(names) == 1 else np.flatnonzero(codes == code)
            # Each variable has its own kind of time, as a vector has beside a dated curve.
            times = _times(frame[time].iloc[rows], subjects[rows], f"Column {time!r}")
            add(variables, name, Curves.from_points(subjects[rows], times, values[rows], n))
    for name in vectors:
        if name not in variables:
            raise ValueError(unknown("variable", name, variables))
        variables[name] = _as_vector(variables[name], repr(name))

    varying = []
    for column in frame.columns.difference([*keys, time, *value_columns, *table], sort=False):
        by_id = frame[column].groupby(subjects)
        varies = by_id.nunique() > 1
        # With one column per curve, a column that varies in most subjects is probably an unwanted
        # curve, and is dropped silently. One that varies in a few is probably a mistake.
        if varies.any() and (variable is not None or 2 * varies.sum() < (by_id.count() > 1).sum()):
            varying.append(column)
            example = ids[varies.idxmax()]
        elif not varies.any():
            add(variables, column, as_column(by_id.first().reindex(range(n)), repr(column)))
    if varying:
        warn(
            f"Left out the columns {listing(varying)}, which vary within a subject, such as "
            f"{listing([example])}.",
            DataWarning,
        )
    for column in table:
        add(variables, column, as_column(table[column], repr(column)))
    return table.index, variables, not table.index.equals(given.index)


def _numbers(frame: pd.DataFrame, column: Any) -> Any:
    return as_numbers(frame[column], f"Column {column!r}", "pass na_values={!r}")


def _times(given: Any, subjects: Any, name: str) -> Any:
    times = as_times(given, name)
    return past_midnight(times, np.zeros(len(times)) if subjects is None else subjects, name)


def _as_vector(curves: Curves, name: str) -> pd.DataFrame:
    """Convert curves to a vector. Their times must be shared, or be positions 0, 1, 2, ..."""
    subjects, times, values = curves.points()
    positions = np.unique(times)
    is_counted = times.dtype.kind == "f" and np.array_equal(positions, np.arange(len(positions)))
    if not is_counted or pd.MultiIndex.from_arrays([subjects, times]).has_duplicates:
        return pd.DataFrame(grid_frame(curves, name).to_numpy())
    table = np.full((len(curves), len(positions)), np.nan)
    table[subjects, times.astype(int)] = values
    return pd.DataFrame(table)


def with_times(frame: pd.DataFrame, time: Any, times: Mapping[Any, Any]) -> pd.DataFrame:
    """Return a copy with the labels in its time column replaced by their times."""
    _require(frame, [time])
    labels = frame[time].astype(object)
    if len(strange := labels[labels.notna() & ~labels.isin(list(times))]):
        raise ValueError(f"times= lacks a visit. {unknown('visit', strange.iloc[0], times)}")
    frame = frame.copy()
    frame[time] = labels.map(dict(times))
    return frame


def parse_columns(
    sources: Mapping[str, pd.DataFrame], time: Any, scalars: Any, id: Any
) -> ParsedLong:
    """Return `parse_long` for `FunctionalData.from_columns`, by way of a long table."""
    parts = []
    for name, frame in sources.items():
        looks_like_time = frame.index.name is not None or frame.index.dtype.kind in "fmM"
        indexed = looks_like_time if time is None else time == frame.index.name
        if not indexed:
            _require(frame, [column := frame.columns[0] if time is None else time])
            frame = frame.set_index(column)
        values = np.concatenate([_numbers(frame, one) for one in frame])
        times = _times(frame.index, None, f"The time of {name!r}")
        _warn_of_going_back(times, name)
        times = np.tile(times, frame.shape[1])
        ids = frame.columns.repeat(len(frame))
        parts.append(pd.DataFrame({id: ids, " time": times, " curve": name, " value": values}))
    long = pd.concat(parts, ignore_index=True)
    if scalars is not None:
        # A header is text, even where the same id in a column is a number.
        known = {str(one): one for one in scalars.get(id, scalars.index)}
        long[id] = long[id].map({one: known.get(str(one), one) for one in long[id].unique()})
    return parse_long(long, (id, " time", " curve", " value"), scalars, ())


def _warn_of_going_back(times: Any, name: str) -> None:
    """Durations that fall and rise down a plate's rows may be those of a 12-hour clock."""
    if times.dtype.kind != "m":
        return
    steps = np.diff(times / np.timedelta64(1, "h"))
    if steps.min(initial=0) < 0 < steps.max():
        warn(
            f"The times of {name!r} go back as well as forward, and were sorted. If they are "
            "those of a clock that starts again, write the hours on, as in 13:00:00 or "
            "32:00:00. Otherwise sort the rows to confirm.",
            DataWarning,
        )


def parse_wide(
    frame: pd.DataFrame, curves: Mapping[str, Any], vectors: Mapping[str, Any], id: Any
) -> Parsed:
    """Return the ids and variables of `FunctionalData.from_wide`."""
    if id is not None and id != frame.index.name:
        _require(frame, [id])
        frame = frame.set_index(id)
    variables: dict[str, Variable] = {}
    owner: dict[Any, str] = {}

    def claim(name: str, columns: list[Any]) -> Any:
        _require(frame, columns)
        for column in columns:
            if owner.setdefault(column, name) != name:
                raise ValueError(
                    f"Column {column!r} fits both {owner[column]!r} and {name!r}. "
                    "Give the curves as {column: time}."
                )
        return np.column_stack([_numbers(frame, one) for one in columns])

    prefixes = [spec for spec in (*curves.values(), *vectors.values()) if isinstance(spec, str)]
    headers = {prefix: times_in_headers(frame.columns, prefix) for prefix in prefixes}
    for name, spec in curves.items():
        times = headers[spec] if isinstance(spec, str) else spec
        if not isinstance(times, Mapping):
            raise TypeError(f"Give the curve {name!r} as a column prefix, or as {{column: time}}.")
        grid = _times(list(times.values()), None, f"The time of {name!r}")
        add(variables, name, Curves.from_grid(grid, claim(name, list(times))))
    for name, columns in vectors.items():
        columns = list(headers[columns] if isinstance(columns, str) else columns)
        add(variables, name, pd.DataFrame(claim(name, columns), columns=map(str, columns)))
    scalars = [column for column in frame if column not in owner]
    for prefix, times in headers.items():
        warn_of_missed(scalars, prefix, times.values())
    for column in scalars:
        add(variables, column, as_variable(frame[column], repr(column)))
    return frame.index, variables


def grid_frame(curves: Curves, name: str) -> pd.DataFrame:
    """Return curves that share their times as one column a time."""
    if curves.lengths is not None:
        present = np.flatnonzero(curves.lengths)
        shared = Curves.from_points(*curves.take(present).points(), len(present))
        if shared.lengths is not None:
            raise ValueError(f"{name} is ragged: subjects have times of their own. Use fd().")
        return grid_frame(shared, name).set_axis(present).reindex(range(len(curves)))
    return pd.DataFrame(curves.values, columns=curves.times)


def long_frame(ids: pd.Index, variables: Mapping[str, Variable]) -> pd.DataFrame:
    parts = []
    for name, variable in variables.items():
        if isinstance(variable, pd.DataFrame):
            variable = Curves(np.arange(float(variable.shape[1])), variable.to_numpy())
        if isinstance(variable, Curves):
            subjects, times, values = variable.points()
            columns = {"id": subjects, "variable": name, "time": times, "value": values}
            parts.append(pd.DataFrame(columns))
    if not parts:
        return pd.DataFrame(columns=["id", "variable", "time", "value"])
    frame = pd.concat(parts).sort_values("id", kind="stable", ignore_index=True)
    return frame.assign(id=ids.to_flat_index()[frame["id"]])


def _require(frame: pd.DataFrame, columns: Sequence[Any]) -> None:
    for column in columns:
        if column not in frame:
            raise ValueError(unknown("column", column, frame.columns))


def _factorize(column: pd.Series) -> tuple[Any, pd.Index]:
    codes, labels = pd.factorize(column)
    if (codes < 0).any():
        rows = listing(column.index[codes < 0])
        raise ValueError(f"Column {column.name!r} is empty in rows {rows}. Fill or remove them.")
    labels = pd.Index(np.asarray(labels), tupleize_cols=False)
    if labels.dtype.kind == "O":
        warn_of_lookalikes(labels, f"Column {column.name!r}")
    return codes, labels


def _scalar_table(source: Any, id: Any, ids: pd.Index) -> pd.DataFrame:
    """Return the scalars indexed by id, and warn of ids that are not among the curves' too."""
    table = as_frame(source, id)
    # The scalars of a FunctionalData have the ids as a named index, beside any variable "id".
    is_indexed = table.index.name == SUBJECT and ids.isin(table.index).all()
    if id in table and (ids.isin(table[id]).all() or not is_indexed):
        table = table.set_index(id)
    elif table.index.name is None and is_positional(table.index):
        _check_row_numbers(table, id, ids, has_labels(source) or ids.is_monotonic_increasing)
    table = table.set_axis(table.index.to_flat_index())
    if not table.index.is_unique:
        repeated = listing(table.index[table.index.duplicated()].unique())
        raise ValueError(f"scalars repeats the ids {repeated}. Keep one row a subject.")
    lacking, extra = ids[~ids.isin(table.index)], table.index[~table.index.isin(ids)]
    if len(lacking) == len(ids) > 0:
        raise ValueError(
            f"No id of the curves ({listing(ids, 3)}) is in scalars ({listing(table.index, 3)}). "
            "Index scalars by id, with the same type and spelling."
        )
    kinds = (lacking, "curves but no scalars"), (extra, "scalars but no curves")
    reports = [f"{len(some)} ids have {what}: {listing(some)}" for some, what in kinds if len(some)]
    if reports:
        warn("; ".join(reports) + ". They are kept, with missing values.", DataWarning)
    return table


def _check_row_numbers(table: pd.DataFrame, id: Any, ids: pd.Index, in_order: bool) -> None:
    """Refuse to use a default index as the ids, if a column might hold them instead.

    Unlabelled rows might be meant to follow the ids' order of appearance. So they are refused too,
    unless ``in_order`` says that both readings agree.
    """
    holders = [name for name in table if table[name].is_unique and ids.isin(table[name]).all()]
    holders = [name for name in holders if not is_positional(pd.Index(table[name]))]
    if holders or not in_order or not ids.isin(table.index).all():
        hint = f"Rename the column {holders[0]!r} to {id!r}" if holders else "Add that column"
        raise ValueError(
            f"No id of the curves ({listing(ids, 3)}) can be matched: scalars has no column "
            f"{id!r}, and its row numbers are not the ids. {hint}, or index it by id."
        )
