"""netCDF files. The format has no missing text and no "/" in names, so both are encoded."""

from __future__ import annotations

import json
import os
import string
from collections.abc import Hashable
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
import xarray as xr

from .._files import replacing
from .._util import import_extra, plain

_LABELS, _ESCAPED = "funcreg_labels", "funcreg_escaped_names"
_KEPT = " " + string.punctuation.replace("/", "").replace("%", "")


def write(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    import_extra("h5netcdf", "netcdf")
    encoded = dataset.copy().assign_attrs({_ESCAPED: 1})
    for name, array in dataset.data_vars.items():
        if array.dtype == object or not isinstance(array.dtype, np.dtype):
            codes, labels = pd.factorize(array.values.ravel())
            attrs = {**array.attrs, _LABELS: json.dumps([plain(label) for label in labels])}
            encoded[name] = (array.dims, codes.reshape(array.shape), attrs)
    names = {name: quote(str(name), safe=_KEPT) for name in {*encoded.variables, *encoded.dims}}
    with replacing(path) as temporary:
        _renamed(encoded, names).to_netcdf(temporary, engine="h5netcdf")


def read(path: str | os.PathLike[str]) -> xr.Dataset:
    dataset = xr.load_dataset(path, decode_timedelta=True)
    if dataset.attrs.pop(_ESCAPED, None):
        names = {name: unquote(str(name)) for name in {*dataset.variables, *dataset.dims}}
        dataset = _renamed(dataset, names)
    for name, array in list(dataset.data_vars.items()):
        if _LABELS in array.attrs:
            labels = np.array([*json.loads(array.attrs.pop(_LABELS)), np.nan], object)
            dataset[name] = (array.dims, labels[array.values], array.attrs)
    return dataset


def _renamed(dataset: xr.Dataset, names: dict[Hashable, str]) -> xr.Dataset:
    return dataset.rename({old: new for old, new in names.items() if old != new})
