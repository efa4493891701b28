"""How variables are laid out in an xarray Dataset, in both directions.

A scalar has the subject dimension alone. A vector has one more, with text labels or none; a
curve on a grid has one more, with numbers or times as its coordinate. Ragged curves follow the
CF conventions' contiguous ragged array: a count variable names their sample dimension.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._util import listing, unknown
from .conventions import bounds_of, is_place, is_time
from .curves import Curves
from .values import (
    as_column,
    as_numbers,
    as_times,
    check_finite,
    in_utc,
    in_zone,
    is_positional,
    zone_name,
)

Variable: TypeAlias = "pd.Series | pd.DataFrame | Curves"

SUBJECT = "subject"


def take(variable: Variable, rows: Any) -> Variable:
    if isinstance(variable, Curves):
        return variable.take(rows)
    return variable.iloc[rows].reset_index(drop=True)


def pack(
    ids: pd.Index, variables: Mapping[str, Variable], subject: str | None = None
) -> xr.Dataset:
    """Lay out variables in a Dataset, under names that none of them has."""
    if subject is None:
        subject = SUBJECT
        while subject in variables:
            subject += "_"
    taken = {subject, *variables}

    def fresh(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    arrays: dict[str, Any] = {}
    coords: dict[str, Any] = {subject: (subject, np.asarray(ids))}
    for name, variable in variables.items():
        if isinstance(variable, pd.Series):
            attrs = {}
            if isinstance(variable.dtype, pd.CategoricalDtype):
                levels = variable.cat.categories.tolist()
                if not all(isinstance(level, str | int | float) for level in levels):
                    levels = [str(level) for level in levels]
                    variable = variable.cat.rename_categories(levels)
                attrs["categories"] = json.dumps(levels)
                attrs |= {"ordered": "true"} if variable.cat.ordered else {}
            elif isinstance(variable.dtype, pd.DatetimeTZDtype):
                attrs["time_zone"] = zone_name(variable)
            arrays[name] = (subject, np.array(in_utc(variable)), attrs)
        elif isinstance(variable, pd.DataFrame):
            dim = fresh(f"{name}_component")
            arrays[name] = ((subject, dim), variable.to_numpy(float, copy=True))
            if not is_positional(variable.columns):
                coords[dim] = np.array([str(label) for label in variable.columns], object)
        elif variable.lengths is None:
            dim = fresh(f"{name}_time")
            arrays[name], coords[dim] = ((subject, dim), variable.values), variable.times
        else:
            dim = fresh(f"{name}_obs")
            arrays[name] = (dim, variable.values)
            coords[fresh(f"{name}_time")] = (dim, variable.times)
            arrays[fresh(f"{name}_count")] = (subject, variable.lengths, {"sample_dimension": dim})
    return xr.Dataset(arrays, coords)


def infer_subject(dataset: xr.Dataset) -> str:
    """Return the one dimension that all variables, other than ragged ones, have."""
    ragged = _counts(dataset)
    bounds = bounds_of(dataset)
    dims = [set(x.dims) for name, x in dataset.data_vars.items() if x.ndim and name not in bounds]
    dims = [some for some in dims if not some & set(ragged)]
    shared = set.intersection(*dims) if dims else set()
    if len(shared) > 1:
        along = [one for one in dataset.variables.values() if one.ndim == 1]
        named = shared & {SUBJECT, "id", *(one.dims[0] for one in along if "cf_role" in one.attrs)}
        # A date for each subject, such as a birthday, is not the time axis if there is another.
        axes = {dim for dim in shared if dim in dataset.coords and is_time(dataset[dim])}
        shared -= axes or {one.dims[0] for one in along if is_time(one)}
        shared = named or {dim for dim in shared if not str(dim).endswith(("time", "_component"))}
    if len(shared) != 1:
        raise ValueError(
            f"Cannot tell which of the dimensions {listing(dataset.dims)} lists the subjects. "
            "Name it with subject=."
        )
    return str(shared.pop())


def variable_names(dataset: xr.Dataset, subject: str) -> list[str]:
    ragged = _counts(dataset)
    structural = {subject, *ragged.values(), *(_time_name(dataset, dim) for dim in ragged)}
    structural |= bounds_of(dataset)
    structural |= {str(x) for x, one in dataset.variables.items() if one.ndim == 2 and is_time(one)}
    return [
        str(name)
        for name, array in dataset.variables.items()
        if name not in structural
        and (subject in array.dims or set(array.dims) & set(ragged))
        and (name in dataset.data_vars or array.dims == (subject,))
    ]


class Unpacker:
    """Unpacks variables one by one, at a cost that does not grow with their number.

    Taking one variable from a dataset looks through all its coordinates, so each is unpacked from
    a small dataset that holds only it and what describes its dimensions.
    """

    def __init__(self, dataset: xr.Dataset, subject: str) -> None:
        self._variables = dataset.variables
        self._coords = set(dataset.coords)
        self._subject = subject
        self._describing: dict[Hashable, list[Hashable]] = defaultdict(list)
        for name, array in self._variables.items():
            if "sample_dimension" in array.attrs:
                self._describing[array.attrs["sample_dimension"]].append(name)
            if name in self._coords or is_time(array) or str(name).endswith("time"):
                for dim in set(array.dims) - {subject}:
                    self._describing[dim].append(name)

    def __call__(self, name: str) -> Variable:
        names = [one for dim in self._variables[name].dims for one in self._describing[dim]]
        own = {one: self._variables[one] for one in (*names, name)}
        coords = {one: own.pop(one) for one in list(own) if one in self._coords}
        return unpack(xr.Dataset(own, xr.Coordinates(coords, indexes={})), self._subject, name)


def unpack(dataset: xr.Dataset, subject: str, name: str) -> Variable:
    """Return a scalar as a Series, a vector as a DataFrame, or a curve as `Curves`."""
    array = dataset[name]
    if array.dims == (subject,):
        column = as_column(array.data, repr(name))
        if "categories" in array.attrs:
            levels = json.loads(array.attrs["categories"])
            added = [level for level in column.dropna().unique() if level not in levels]
            return column.astype(pd.CategoricalDtype(levels + added, "ordered" in array.attrs))
        if "time_zone" in array.attrs and column.dtype.kind == "M":
            return in_zone(in_utc(column), array.attrs["time_zone"])
        return column
    if array.ndim == 1:
        return _unpack_ragged(dataset, name)
    if array.ndim != 2:
        raise ValueError(f"{name!r} has dimensions {array.dims}; split it into one curve each.")
    array = array.transpose(subject, ...)
    values, dim = as_numbers(array.values, repr(name)), array.dims[1]
    if (axis := _time_axis(dataset, array)) is not None:
        laid_out = axis.transpose(*array.dims, missing_dims="ignore")
        times = as_times(laid_out.values.ravel(), f"The time of {name!r}")
        if axis.ndim == 1 and np.isfinite(times).all():
            return Curves.from_grid(times, values)
        times = np.resize(times, values.size)
        subjects = np.arange(len(values)).repeat(values.shape[1])
        return Curves.from_points(subjects, times, values.ravel(), len(values))
    if dim not in array.coords:
        return pd.DataFrame(values)
    if pd.api.types.infer_dtype(array[dim].values) == "string":
        return pd.DataFrame(values, columns=array[dim].values)
    return Curves.from_grid(as_times(array[dim].to_index(), f"The time of {name!r}"), values)


def check_variable(variable: Variable, name: str, ids: pd.Index) -> None:
    """Refuse infinite values, and observations without a time."""
    if isinstance(variable, pd.DataFrame):
        check_finite(variable.to_numpy(), repr(name), ids.__getitem__)
    elif isinstance(variable, Curves):
        check_finite(variable.values, repr(name), lambda i: ids[variable.owners()[i]])
        if not np.isfinite(variable.times).all():
            subjects, times, _ = variable.points()
            timeless = listing(ids[np.unique(subjects[~np.isfinite(times)])])
            raise ValueError(
                f"{name!r} has a missing or infinite time (subjects: {timeless}). "
                "Give the time, or remove the observation."
            )


def select(dataset: xr.Dataset, subject: str, rows: Any) -> xr.Dataset:
    """Select subjects by position, with their ragged observations."""
    indexers = {subject: rows}
    for dim, count in _counts(dataset).items():
        positions = np.arange(dataset.sizes[dim])
        indexers[dim] = Curves(positions, positions, dataset[count].values).take(rows).values
    return dataset.isel(indexers)


def _counts(dataset: xr.Dataset) -> dict[str, str]:
    """Map each sample dimension to its count variable."""
    attrs = {str(name): array.attrs for name, array in dataset.variables.items()}
    return {x["sample_dimension"]: name for name, x in attrs.items() if "sample_dimension" in x}


def _time_axis(dataset: xr.Dataset, array: xr.DataArray) -> xr.Variable | None:
    """Return a curve's times, if they are not simply its second dimension's coordinate."""
    dim, fitting = array.dims[1], ({array.dims[1]}, set(array.dims))
    marked = [x for x in dataset.variables.values() if set(x.dims) in fitting and is_time(x)]
    if dim in array.coords and is_time(array[dim]) and len(marked) == 1:
        return None
    own = [one.variable for one in array.coords.values() if one.ndim == 2 and not is_place(one)]
    return next(iter(sorted(marked, key=lambda one: -one.ndim) or own), None)


def _time_name(dataset: xr.Dataset, dim: str) -> str:
    along = [str(name) for name, array in dataset.variables.items() if array.dims == (dim,)]
    along = [name for name in along if not is_place(dataset[name])] or along
    for candidates in (
        [name for name in along if is_time(dataset[name])],
        [name for name in along if name in dataset.coords and name != dim],
        [name for name in along if name.endswith("time")],
    ):
        if len(candidates) == 1:
            return candidates[0]
    raise ValueError(unknown("time coordinate of the ragged dimension", dim, along))


def _unpack_ragged(dataset: xr.Dataset, name: str) -> Curves:
    dim = str(dataset[name].dims[0])
    lengths = dataset[_counts(dataset)[dim]].values.astype(np.intp)
    values = as_numbers(dataset[name].values, repr(name))
    if lengths.sum() != len(values) or (lengths < 0).any():
        raise ValueError(f"The counts of {name!r} do not add up to its {len(values)} observations.")
    times = as_times(dataset[_time_name(dataset, dim)].values, f"The time of {name!r}")
    curves = Curves(times, values, lengths)
    if not np.isfinite(times).all():  # padding has neither a time nor a value
        return Curves.from_points(curves.owners(), times, values, len(lengths))
    falls = np.flatnonzero(times[1:] < times[:-1]) + 1
    if np.isin(falls, np.cumsum(lengths)).all():
        return curves
    order = np.lexsort((times, curves.owners()))
    return Curves(times[order], values[order], lengths)
