"""Other libraries' frames, series and labelled arrays, as pandas objects with the same labels."""

from __future__ import annotations

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import xarray as xr

from .._util import Given


def as_pandas(values: Given, ids: pd.Index | None = None) -> Given:
    """Return anything else as it is. ``ids`` tell which way round a labelled matrix lies."""
    if isinstance(values, np.ndarray | pd.Series | pd.DataFrame | list | tuple | str):
        return values
    if isinstance(values, xr.DataArray):
        return _from_xarray(values, ids)
    wrapped = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({name: _column(wrapped[name]) for name in wrapped.columns})
    return _column(wrapped) if isinstance(wrapped, nw.Series) else values


def _column(series: nw.Series) -> pd.Series:
    try:
        column = series.to_pandas()
    except ImportError:  # polars converts through pyarrow
        column = pd.Series(series.to_list(), name=series.name)
    if nw.is_ordered_categorical(series):
        return column.astype(
            pd.CategoricalDtype(series.cat.get_categories().to_list(), ordered=True)
        )
    # The order of an unordered one's categories is an accident.
    return column.astype(object) if series.dtype == nw.Categorical else column


def _from_xarray(array: xr.DataArray, ids: pd.Index | None) -> Given:
    if array.ndim not in (1, 2):
        return array.values
    holds_ids = [
        ids is not None and dim in array.indexes and ids.isin(array.indexes[dim]).all()
        for dim in array.dims
    ]
    return (array.T if holds_ids == [False, True] else array).to_pandas()
