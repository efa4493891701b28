"""Variables from arrays, lists of arrays and scikit-fda's objects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .curves import Curves
from .foreign import as_pandas, has_labels
from .frames import Parsed, add
from .layout import Variable
from .values import as_numbers, as_times, as_variable, by_subject, is_positional


def parse_arrays(
    curves: Mapping[str, Any], vectors: Mapping[str, Any], scalars: Any, ids: Any
) -> Parsed:
    """Return the ids and variables of `FunctionalData.from_arrays`."""
    pairs = {name: _pair(name, given) for name, given in curves.items()}
    given = [*(values for _, values in pairs.values()), *vectors.values()]
    given += scalars.values() if isinstance(scalars, Mapping) else [scalars]
    if not given:
        raise ValueError("Pass at least one of curves, vectors and scalars.")
    if ids is None:
        indexes = [as_pandas(one).index for one in given if has_labels(one)]
        count = range(len(as_pandas(given[0])))
        ids = next((index for index in indexes if not is_positional(index)), count)
    ids = pd.Index(as_pandas(ids))
    scalars = as_pandas(scalars, ids)
    variables: dict[str, Variable] = {}
    for name, (times, values) in pairs.items():
        add(variables, name, _curves(repr(name), times, values, ids))
    for name, values in vectors.items():
        values = by_subject(values, ids, repr(name))
        numbers = as_numbers(values, repr(name))
        if numbers.ndim > 2:
            raise ValueError(f"{name!r} must be subjects x components, not shape {numbers.shape}.")
        add(variables, name, pd.DataFrame(numbers, columns=getattr(values, "columns", None)))
    for name in scalars:
        add(variables, name, as_variable(by_subject(scalars[name], ids, repr(name)), repr(name)))
    return ids, variables


def split_channels(values: Any, times: Any, names: Any) -> dict[str, Any]:
    """Return (times, values) for each channel."""
    array = as_numbers(values, "values")
    if array.ndim != 3:
        raise ValueError(f"values must be subjects x channels x times, not shape {array.shape}.")
    indexes = getattr(values, "indexes", None)
    own: list[Any] = [None] * 3 if indexes is None else list(map(indexes.get, values.dims))
    if names is None:
        numbered = [f"x{k}" for k in range(array.shape[1])]
        names = numbered if own[1] is None else list(map(str, own[1]))
    if times is None:
        times = np.arange(array.shape[2]) if own[2] is None else own[2]
    if (len(set(names)), len(names), len(times)) != (array.shape[1], *array.shape[1:]):
        raise ValueError(
            f"values is subjects x channels x times, {array.shape}, but there are "
            f"{len(set(names))} distinct names and {len(times)} times. Correct them, or transpose "
            "it."
        )
    channels = [x if own[0] is None else pd.DataFrame(x, own[0]) for x in array.swapaxes(0, 1)]
    return {name: (times, one) for name, one in zip(names, channels, strict=True)}


def split_skfda(source: Any, names: str | Sequence[str]) -> dict[str, tuple[Any, Any]]:
    """Return (times, values) for each coordinate of an FDataGrid or FDataIrregular."""
    if hasattr(source, "data_matrix") and len(source.grid_points) == 1:
        values = np.moveaxis(np.asarray(source.data_matrix), 2, 0)
        pairs = [(source.grid_points[0], one) for one in values]
    elif hasattr(source, "start_indices") and np.shape(source.points)[1:] == (1,):
        cuts = np.asarray(source.start_indices)[1:]
        times = np.split(np.asarray(source.points)[:, 0], cuts)
        pairs = [(times, np.split(one, cuts)) for one in np.asarray(source.values).T]
    else:
        raise TypeError(
            f"Expected (times, values), or scikit-fda's FDataGrid or FDataIrregular with one "
            f"argument, not this {type(source).__name__}."
        )
    if isinstance(names, str):
        names = [names] if len(pairs) == 1 else [f"{names}{i}" for i in range(len(pairs))]
    if len(names) != len(pairs):
        raise ValueError(
            f"The object has {len(pairs)} coordinates, but there are {len(names)} names."
        )
    return dict(zip(names, pairs, strict=True))


def _pair(name: str, given: Any) -> tuple[Any, Any]:
    if isinstance(given, tuple | list) and len(given) == 2:
        times, values = given
        cells = as_pandas(values)
        is_dense = hasattr(cells, "__len__") and not hasattr(cells, "tocsr")
        # One value for each time is one subject's curve.
        if is_dense and not _has_lists(cells) and len(cells) == len(times) > 1:
            return times, np.asarray(cells)[None]
        return times, values
    return split_skfda(given, [name])[name]


def _curves(name: str, times: Any, values: Any, ids: pd.Index) -> Curves:
    label = f"The time of {name}"
    values = by_subject(values, ids, name)
    if not _has_lists(as_pandas(times)):
        grid, table = as_times(times, label), as_numbers(values, name)
        if table.shape != (len(ids), len(grid)):
            raise ValueError(
                f"{name} must be subjects x times, {(len(ids), len(grid))}, not {table.shape}."
            )
        return Curves.from_grid(grid, table)
    times = by_subject(times, ids, label)
    times, values = map(_rows, (times, values))
    lengths = np.array([len(one) for one in times])
    for subject, length, one in zip(ids, lengths, values, strict=True):
        if len(one) != length:
            raise ValueError(f"{name} has {length} times but {len(one)} values for {subject!r}.")
    subjects = np.arange(len(ids)).repeat(lengths)
    flat = as_times(_flatten(times), label), as_numbers(_flatten(values), name)
    return Curves.from_points(subjects, *flat, len(ids))


def _has_lists(cells: Any) -> bool:
    return isinstance(cells, pd.DataFrame) or any(np.ndim(cell) for cell in cells)


def _rows(table: Any) -> Any:
    """Return one array a subject. A missing list has no points."""
    if getattr(table, "ndim", 1) == 2:
        return table.to_numpy() if isinstance(table, pd.DataFrame) else table
    return [row if np.ndim(row) or not pd.isna(row) else [] for row in table]


def _flatten(rows: Any) -> Any:
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        return rows.ravel()
    filled = [row for row in rows if len(row)] or [[]]
    masked = any(isinstance(row, np.ma.MaskedArray) for row in filled)
    return np.ma.concatenate(filled) if masked else np.concatenate(filled)
