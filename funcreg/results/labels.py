"""From a fit's arrays to labelled tables and functions, wide and long."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._notes import Note, about, emit
from .._types import Array, Label, Values
from .._util import check_number
from ..data.values import as_times
from ..formula.design import Design
from ..formula.kinds.fd import FdKind
from ..formula.kinds.smooth import SmoothKind
from ..limits import check_design_size
from ..records.schema import Schema


class DatedArray(xr.DataArray):
    """Values for each day. xarray would integrate dates and durations in their own unit."""

    __slots__ = ()

    def integrate(self, coord: Any = None, datetime_unit: Any = "D") -> Any:
        return super().integrate(coord, datetime_unit)

    def cumulative_integrate(self, coord: Any = None, datetime_unit: Any = "D") -> Any:
        return super().cumulative_integrate(coord, datetime_unit)


def over_time(
    values: Array, coords: dict[str, Array], dims: list[str], name: Label
) -> xr.DataArray:
    kind = DatedArray if coords["time"].dtype.kind in "mM" else xr.DataArray
    return kind(values, coords, dims, name)


def class_labels(schema: Schema, count: int) -> pd.Index:
    """Label ``count`` columns: all classes, or those other than the reference."""
    labels = schema.response.class_index()
    return labels if count == len(labels) else labels.delete(schema.response.reference)


def label_rows(schema: Schema, values: Array) -> pd.DataFrame | pd.Series:
    """Label values, shape (1 + columns[, classes]), without an intercept that is not there."""
    index, values = schema.parameter_index, values[1 - schema.intercept :].copy()
    if values.ndim == 1:
        return pd.Series(values, index, name=schema.response.name)
    return pd.DataFrame(values, index, class_labels(schema, values.shape[1]))


def label_fits(schema: Schema, values: Array, lams: Array) -> xr.DataArray:
    """Label several fits' coefficients, shape (fits, 1 + columns[, classes])."""
    labels = {"parameter": schema.parameter_index}
    if values.ndim == 3:
        labels["class"] = class_labels(schema, values.shape[2]).rename(None)
    coords = {"lam": ("fit", lams), **labels}
    return xr.DataArray(values[:, 1 - schema.intercept :], coords, ["fit", *labels], "params")


def label_pairs(schema: Schema, values: Array, pairs: list[tuple[int, int]]) -> pd.DataFrame:
    """Label values of shape (pairs, terms)."""
    labels = pd.Index(schema.response.classes or [])
    sides = [labels[side] for side in np.array(pairs, int).reshape(-1, 2).T]
    index = pd.MultiIndex.from_arrays(sides, names=["class", "versus"])
    return pd.DataFrame(values.reshape(len(pairs), len(schema.terms)), index, schema.term_index)


def label_functions(schema: Schema, term: Label, t: Values | None, values: Array) -> xr.DataArray:
    """Turn a term's rows of ``values``, shape (draws, 1 + columns[, classes]), into functions.

    The result's dimensions are draw, time, and where they apply level and class.
    """
    positions = schema.curve_positions(term)
    factor, blocks = schema.blocks(positions, values)
    assert isinstance(factor.kind, FdKind)
    return label_curves(schema, term, positions, t, factor.kind.features.beta_basis, blocks)


def label_curves(
    schema: Schema,
    term: Label,
    positions: list[int],
    t: Any,
    basis: Callable[[Array], Array],
    blocks: Array,
) -> xr.DataArray:
    """Do so for coefficients on any basis, of shape (draws, levels, functions[, classes])."""
    assert schema.design is not None
    axis = schema.curve_kind(positions[0]).axis
    times = axis.grid() if t is None else as_times(t if np.ndim(t) else [t], "t")
    check_design_size(len(times), blocks.size // blocks.shape[2] + blocks.shape[2])
    functions, coords = _by_level(schema.design, positions[0], basis(times), blocks)
    coords = {"time": times, **coords}
    if blocks.ndim == 4:
        coords["class"] = np.asarray(class_labels(schema, blocks.shape[3]))
    name = schema.terms[positions[0]] if len(positions) == 1 else term
    return over_time(functions, coords, ["draw", *coords], name)


def label_smooths(schema: Schema, term: Label, at: Values | None, values: Array) -> xr.DataArray:
    """Return `label_functions` for an ``s()`` term, with its number in place of time."""
    position = schema.term_position(term)
    number, at, basis = smooth_basis(schema.design, position, at, term)
    assert schema.design is not None
    blocks = schema.blocks([position], values)[1]
    check_design_size(len(at), blocks.size // blocks.shape[2])
    functions, coords = _by_level(schema.design, position, basis, blocks)
    if blocks.ndim == 4:
        coords["class"] = np.asarray(class_labels(schema, blocks.shape[3]))
    coords = {number: at, **coords}
    return xr.DataArray(functions, coords, ["draw", *coords], schema.terms[position])


def smooth_basis(
    design: Design | None, position: int | None, at: Any, term: Label
) -> tuple[str, Array, Array]:
    """Return an ``s()`` term's number, the values ``at`` which it is wanted, and its functions."""
    factor = None if design is None or position is None else design.leader(position)
    if factor is None or not isinstance(kind := factor.kind, SmoothKind):
        raise ValueError(
            f"{term!r} is not an s() term. For a smooth function of a number, write s(x) in the "
            "formula. A curve has coef_function(), and other terms have params."
        )
    at = kind.grid() if at is None else as_times(at if np.ndim(at) else [at], "at")
    name = factor.expression.transformed_curve or factor.expression.variables[0]
    # These would clash with the result's other names.
    is_taken = name in ("draw", "time", "level", "class", "estimate", "lower", "upper")
    basis = kind.at(at, notes := list[Note]())
    emit(about(factor.code, notes))
    return f"s({name})" if is_taken else name, at, basis


def _by_level(
    design: Design, position: int, basis: Array, blocks: Array
) -> tuple[Array, dict[str, Array]]:
    """Return shape (draws, points[, levels][, classes]), and the labels of any levels."""
    term = design.terms[position]
    functions = np.einsum("tm,dlm...->dtl...", basis, blocks, optimize=True)
    if len(term.factors) == 1:
        return functions[:, :, 0], {}
    own = re.escape(design.leader(position).code) + r"(\[[^]]*\])?\[0\]"
    names = term.columns[:: len(term.columns) // blocks.shape[1]]
    return functions, {"level": np.array([re.sub(own, "", name).strip(":") for name in names])}


def label_intervals(schema: Schema, bounds: Array) -> pd.DataFrame:
    """Label bounds, shape (2, 1 + columns[, classes]), by parameter and any class."""
    lower, upper = (stack_classes(label_rows(schema, bound)) for bound in bounds)
    return pd.DataFrame({"lower": lower, "upper": upper})


def stack_classes(table: pd.DataFrame | pd.Series) -> pd.Series:
    """Return a table of parameters x classes as one column, by class and then parameter."""
    if isinstance(table, pd.Series):
        return table
    return pd.concat(dict(table.items()), names=["class", "parameter"])


def label_effects(schema: Schema, draws: list[Array]) -> pd.DataFrame:
    """Summarise each random intercept's draws, which have shape (draws, levels[, classes])."""
    terms, values = schema.random_terms, np.concatenate(draws, axis=1)
    levels = pd.Index([one for term in terms for one in term.levels], tupleize_cols=False)
    keys = {terms[0].name: levels}
    if len(terms) > 1:
        names = np.repeat([term.name for term in terms], [len(term.levels) for term in terms])
        keys = {"term": pd.Index(names), "level": levels}
    if values.ndim == 3:
        classes = class_labels(schema, values.shape[2])
        keys = {name: key[np.tile(range(len(levels)), len(classes))] for name, key in keys.items()}
        keys = {"class": classes.repeat(len(levels)), **keys}
        values = values.swapaxes(1, 2).reshape(len(values), -1)
    index = levels.rename(terms[0].name)
    if len(keys) > 1:
        index = pd.MultiIndex.from_arrays(list(keys.values()), names=list(keys))
    lower, upper = central_bounds(values, 0.05)
    return pd.DataFrame({"estimate": values.mean(axis=0), "lower": lower, "upper": upper}, index)


def tidy_rows(schema: Schema, values: pd.DataFrame | pd.Series, name: str) -> pd.DataFrame:
    """Lengthen a table whose rows are the design's columns, and say which term each is in."""
    terms = schema.parameter_terms
    terms = terms[len(terms) - len(values) :]
    rows = pd.DataFrame({"term": terms, "parameter": list(values.index)})
    if isinstance(values, pd.Series):
        return rows.assign(**{name: values.to_numpy()})
    parts = [rows.assign(**{"class": k, name: one.to_numpy()}) for k, one in values.items()]
    return pd.concat(parts, ignore_index=True)


def tidy_pairs(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Lengthen a boundary-by-term table."""
    rows = table.index.to_frame(index=False).iloc[np.repeat(np.arange(len(table)), table.shape[1])]
    terms = list(table.columns) * len(table)
    return rows.assign(**{"term": terms, name: table.to_numpy().ravel()}).reset_index(drop=True)


def central_bounds(draws: Array, alpha: float) -> Array:
    check_number("alpha", alpha, 0, 1, strict=True)
    return np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
