"""The CF conventions: fill values, bounds, the time axis and indexed ragged arrays."""

from __future__ import annotations

import numpy as np
import xarray as xr

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_DEFAULT_FILL = 9.969209968386869e36  # what netCDF leaves in a float that was never written


def is_time(array: xr.Variable | xr.DataArray) -> bool:
    attrs = array.attrs
    return bool(
        attrs.get("axis") == "T"
        or attrs.get("standard_name") == "time"
        or " since " in str(attrs.get("units", array.encoding.get("units")))
    )


def is_place(array: xr.Variable | xr.DataArray) -> bool:
    attrs = array.attrs
    on_earth = str(attrs.get("units")).startswith("degree") or "positive" in attrs
    return on_earth or attrs.get("axis") in ("X", "Y", "Z")


def bounds_of(dataset: xr.Dataset) -> set[str]:
    """Return the variables that only give the edges of a coordinate's cells."""
    notes = [{**array.encoding, **array.attrs} for array in dataset.variables.values()]
    return {note[key] for note in notes for key in ("bounds", "climatology") if key in note}


def conform(dataset: xr.Dataset) -> xr.Dataset:
    """Return a copy with missing values as NaN, text decoded, and ragged arrays contiguous."""
    dataset = dataset.copy()
    if any(_PACKING & array.attrs.keys() for array in dataset.variables.values()):
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    for name, array in list(dataset.variables.items()):
        if array.dtype.kind == "S":
            dataset[name] = (array.dims, np.char.decode(array.values, "utf-8"), array.attrs)
        elif (
            name not in dataset.dims
            and array.dtype.kind in "fiu"
            and (invalid := _invalid(array)).any()
        ):
            dataset[name] = (array.dims, np.where(invalid, np.nan, array.values), array.attrs)
    for name, index in list(dataset.variables.items()):
        if (subject := index.attrs.get("instance_dimension")) is not None:
            used = np.flatnonzero(index.values >= 0)
            counts = np.bincount(index.values[used].astype(int), minlength=dataset.sizes[subject])
            dataset = dataset.isel(
                {index.dims[0]: used[np.argsort(index.values[used], kind="stable")]}
            ).drop_vars([name])
            dataset[name] = (subject, counts, {"sample_dimension": index.dims[0]})
    return dataset


def _invalid(array: xr.Variable) -> np.ndarray:
    attrs, values = array.attrs, array.values
    invalid = values == _DEFAULT_FILL
    if attrs.keys() & {"valid_range", "valid_min", "valid_max"}:
        limits = attrs.get(
            "valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
        )
        # The limits are in packed units.
        scale, shift = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
        low, high = np.sort(np.asarray(limits, float) * scale + shift)
        slack = abs(scale) / 2 * ("scale_factor" in array.encoding)
        invalid |= (values < low - slack) | (values > high + slack)
    return invalid
