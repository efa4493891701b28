"""The CF conventions: fill values, bounds, the time axis and indexed ragged arrays."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
#: The attributes that describe packing, which are wrong once the values are unpacked.
_STORAGE = {*_PACKING, "_Unsigned", "dtype"}
#: With either of these, netCDF's default fill for a whole number is an ordinary value.
_OWN_FILL = {"_FillValue", "_Unsigned"}
_LIMITS = {"valid_range", "valid_min", "valid_max"}
_DEFAULT_FILL = 9.969209968386869e36  # what netCDF leaves in a float that was never written


def is_time(array: xr.Variable | xr.DataArray) -> bool:
    attrs = array.attrs
    is_marked = attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
    return is_marked or " since " in str(attrs.get("units", array.encoding.get("units")))


def is_place(array: xr.Variable | xr.DataArray) -> bool:
    attrs = array.attrs
    on_earth = str(attrs.get("units")).startswith("degree") or "positive" in attrs
    return on_earth or attrs.get("axis") in ("X", "Y", "Z")


def bounds_of(dataset: xr.Dataset) -> set[str]:
    """Return the variables that only give the edges of a coordinate's cells."""
    notes = [{**array.encoding, **array.attrs} for array in dataset.variables.values()]
    return {note[key] for note in notes for key in ("bounds", "climatology") if key in note}


def conform(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy with missing values as NaN, text decoded, and ragged arrays contiguous.

    The attributes that were applied are removed, so that a second call changes nothing.
    """
    dataset = dataset.copy()
    if any(_PACKING & array.attrs.keys() for array in dataset.variables.values()):
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    for name, array in list(dataset.variables.items()):
        if array.dtype.kind == "S":
            dataset[name] = (array.dims, np.char.decode(array.values, "utf-8"), array.attrs)
        elif name not in dataset.dims and array.dtype.kind in "fiu":
            invalid = _invalid(array)
            array.attrs = {key: one for key, one in array.attrs.items() if key not in _LIMITS}
            array.encoding = {x: one for x, one in array.encoding.items() if x not in _STORAGE}
            if invalid.any():
                dataset[name] = array.copy(data=np.where(invalid, np.nan, array.values))
    for name, array in list(dataset.variables.items()):
        if "instance_dimension" in array.attrs:
            dataset = _made_contiguous(dataset, name)
        elif "sample_dimension" in array.attrs:
            dataset = _without_reserve(dataset, name)
    return dataset


def _made_contiguous(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Sort an indexed ragged array by subject, and replace its index by counts."""
    index = dataset.variables[name]
    subject, used = index.attrs["instance_dimension"], np.flatnonzero(index.values >= 0)
    counts = np.bincount(index.values[used].astype(int), minlength=dataset.sizes[subject])
    in_order = used[np.argsort(index.values[used], kind="stable")]
    dataset = dataset.isel({index.dims[0]: in_order}).drop_vars([name])
    return dataset.assign({name: (subject, counts, {"sample_dimension": index.dims[0]})})


def _without_reserve(dataset: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Drop the empty space that a contiguous ragged array keeps for later data (CF 9.3 and 9.6)."""
    counts = dataset.variables[name]
    dim, total = counts.attrs["sample_dimension"], int(np.nansum(counts.values))
    if counts.dtype.kind == "f":
        dataset[name] = counts.copy(data=np.nan_to_num(counts.values).astype(int))
    if dataset.sizes.get(dim, 0) <= total:
        return dataset
    along = [one for key, one in dataset.variables.items() if one.dims == (dim,) and key != dim]
    is_empty = all(one[total:].isnull().all() for one in along if one.dtype.kind in "fmM")
    return dataset.isel({dim: slice(total)}) if is_empty else dataset


def _invalid(array: xr.Variable) -> np.ndarray:
    """Return which of the unpacked values are a default fill, or outside the valid range."""
    attrs, encoding, values = array.attrs, array.encoding, array.values
    stored = np.dtype(encoding.get("dtype", float))
    scale, shift = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    slack = abs(scale) / 2 * (stored.kind != "f" or "scale_factor" in encoding)
    invalid = values == _DEFAULT_FILL
    if stored.kind == "i" and stored.itemsize in (2, 4) and not encoding.keys() & _OWN_FILL:
        invalid |= np.abs(values - ((np.iinfo(stored).min + 1) * scale + shift)) < slack
    given = [attrs.get("valid_min"), attrs.get("valid_max")]
    for limit, side in zip(attrs.get("valid_range", given), (-1, 1), strict=True):
        if limit is None:
            continue
        limit = np.asarray(limit)
        if limit.dtype.kind == "i" and str(encoding.get("_Unsigned")).lower() == "true":
            limit = limit.astype(f"u{stored.itemsize}")
        # The limits are in packed units, unless they are floats for packed whole numbers.
        if not (limit.dtype.kind == "f" and stored.kind in "iu"):
            limit, side = limit * scale + shift, side * np.sign(scale)
        invalid |= side * (values - limit) > slack
    return invalid
