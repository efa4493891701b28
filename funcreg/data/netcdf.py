"""netCDF files. The format has no missing text and no "/" in names, so both are encoded."""

from __future__ import annotations

import json
import string
import warnings
from collections.abc import Hashable
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
import xarray as xr

from .._files import replacing
from .._types import FilePath
from .._util import import_extra, plain
from .conventions import conform, is_time
from .layout import infer_subject

_LABELS, _ESCAPED = "funcreg_labels", "funcreg_escaped_names"
_NUMBERS = "funcreg_numbers"
_DURATIONS = ("days", "hours", "minutes", "seconds", "milliseconds", "microseconds", "nanoseconds")
_KEPT = " " + string.punctuation.replace("/", "").replace("%", "")


def write(dataset: xr.Dataset, path: FilePath) -> None:
    import_extra("h5netcdf", "netcdf")
    encoded = dataset.copy().assign_attrs({_ESCAPED: 1})
    for name, array in dataset.data_vars.items():
        if array.dtype == object or not isinstance(array.dtype, np.dtype):
            codes, labels = pd.factorize(array.values.ravel())
            attrs = {**array.attrs, _LABELS: json.dumps([plain(label) for label in labels])}
            encoded[name] = (array.dims, codes.reshape(array.shape), attrs)
    for variable in encoded.variables.values():
        if variable.dtype.kind in "fiu" and variable.attrs.get("units") in _DURATIONS:
            variable.attrs = {**variable.attrs, _NUMBERS: 1}
    names = {name: quote(str(name), safe=_KEPT) for name in {*encoded.variables, *encoded.dims}}
    with replacing(path) as temporary:
        _renamed(encoded, names).to_netcdf(temporary, engine="h5netcdf")


def read(path: FilePath, subject: str | None) -> xr.Dataset:
    dataset = xr.load_dataset(path, decode_timedelta=False, decode_times=False)
    if ours := dataset.attrs.pop(_ESCAPED, None):
        names = {name: unquote(str(name)) for name in {*dataset.variables, *dataset.dims}}
        dataset = _renamed(dataset, names)
    dataset = conform(dataset)
    scalar_dims = (subject or infer_subject(dataset),) if not ours else None
    for name, variable in list(dataset.variables.items()):
        units, marked = variable.attrs.get("units"), variable.attrs.pop(_NUMBERS, None)
        # A measurement in days stays a number. Only a time axis or a saved duration is decoded.
        is_axis = name in dataset.coords or is_time(variable) or str(name).endswith("_time")
        was_one = "timedelta" in str(variable.attrs.get("dtype")) or (ours and variable.ndim == 1)
        is_duration = marked is None and (was_one or (is_axis and variable.dims != scalar_dims))
        if " since " in str(units) or (is_duration and units in _DURATIONS):
            dataset[name] = _as_times(variable)
        if _LABELS in variable.attrs:
            labels = np.array([*json.loads(variable.attrs.pop(_LABELS)), np.nan], object)
            dataset[name] = (variable.dims, labels[variable.values], variable.attrs)
    return dataset


def _as_times(variable: xr.Variable) -> xr.Variable:
    """Return dates or durations. Times that cannot be decoded as such stay numbers."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            times = xr.decode_cf(xr.Dataset({"times": variable}), decode_timedelta=True).load()
    except (ValueError, ImportError, OverflowError):
        return variable
    return times["times"].variable if times["times"].dtype.kind in "mM" else variable


def _renamed(dataset: xr.Dataset, names: dict[Hashable, str]) -> xr.Dataset:
    return dataset.rename({old: new for old, new in names.items() if old != new})
