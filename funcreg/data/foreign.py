"""Other libraries' frames, series and labelled arrays, as pandas objects with the same labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def as_pandas(values: Any, ids: pd.Index | None = None) -> Any:
    """Convert another library's object to pandas, and return anything else unchanged.

    Unlabelled rows get the ``ids`` as their index, if the lengths match. The ``ids`` also show
    which dimension of a DataArray holds the subjects.
    """
    if isinstance(values, np.ndarray | pd.Series | pd.DataFrame | list | tuple | str | None):
        return values
    if isinstance(values, xr.DataArray):
        values = _subjects_first(values, ids)
        found = values.to_pandas() if values.ndim in (1, 2) else values.values
    elif type(values).__module__.startswith("pyarrow"):
        found = _from_arrow(values)
    else:
        found = _from_narwhals(values)
    is_pandas = isinstance(found, pd.Series | pd.DataFrame)
    fits = is_pandas and ids is not None and len(ids) == len(found)
    return found.set_axis(ids) if fits and not has_labels(values) else found


def has_labels(values: Any) -> bool:
    """Say whether the rows have labels of their own. Those of polars and Arrow have none."""
    if isinstance(values, xr.DataArray):
        return values.ndim > 0 and values.dims[0] in values.indexes
    if isinstance(values, Mapping):
        return any(map(has_labels, values.values()))
    return isinstance(values, pd.Series | pd.DataFrame)


def _subjects_first(array: xr.DataArray, ids: pd.Index | None) -> xr.DataArray:
    if ids is None:
        return array
    holds_ids = [dim in array.indexes and ids.isin(array.indexes[dim]).all() for dim in array.dims]
    if holds_ids != [False, True]:
        return array
    # The times 0, 1, 2, ... may contain the ids by chance. Keep the order if only the rows match
    # the ids in number.
    return array if len(array) == len(ids) != array.shape[1] else array.T


def _from_narwhals(values: Any) -> Any:
    import narwhals.stable.v2 as nw  # here, since it is slow to import and pandas needs none of it

    def as_series(series: nw.Series) -> pd.Series:
        try:
            column = series.to_pandas()
        except ImportError:  # polars converts through pyarrow
            column = pd.Series(series.to_list(), name=series.name)
        if nw.is_ordered_categorical(series):
            levels = series.cat.get_categories().to_list()
            return column.astype(pd.CategoricalDtype(levels, ordered=True))
        # An unordered categorical lists its categories in an arbitrary order, so drop it.
        return column.astype(object) if series.dtype == nw.Categorical else column

    wrapped = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({name: as_series(wrapped[name]) for name in wrapped.columns})
    return as_series(wrapped) if isinstance(wrapped, nw.Series) else values


def _from_arrow(values: Any, from_pandas: bool = False) -> Any:
    """Use Arrow's own conversion, which keeps nulls, zones and the order of categories."""
    if hasattr(values, "column_names"):
        from_pandas = values.schema.pandas_metadata is not None
        columns = (_from_arrow(column, from_pandas) for column in values.columns)
        table = pd.DataFrame(dict(enumerate(columns)))
        return table.set_axis(values.column_names, axis=1)
    if not hasattr(values, "to_pandas"):
        return values
    column = values.to_pandas().rename(None)
    if from_pandas or not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.ordered:
        return column
    # Encoding lists the categories as they first appear, which is an order that nobody chose.
    by_chance = list(column.dropna().unique()) == list(column.cat.categories)
    return column.astype(object) if by_chance else column
