"""What the bands around a function share, whether from a posterior, resamples or Wald's errors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from .._types import Array, Label, Values
from ..records.schema import Schema
from ..responses.base import Response
from ..responses.categorical import class_position
from .labels import central_bounds, label_functions, label_smooths

#: Two classes, the first of which is compared with the second.
ClassPair = tuple[Label, Label]
#: From draws of all the coefficients to those of one term's function.
Functions = Callable[[Array], xr.DataArray]


def compared(response: Response, coefs: Array, classes: ClassPair | None) -> Array:
    """Go from ``width`` columns, on the last axis, to what ``params`` shows, or to one pair."""
    if classes is None:
        return response.contrasts(coefs)
    labels = response.class_list()
    if not isinstance(classes, tuple | list) or len(classes) != 2 or not response.pairs(every=True):
        raise ValueError("classes must be a pair of classes that have a boundary between them.")
    first, second = (class_position(labels, label, "class") for label in classes)
    if not response.by_class:
        return (first - second) * coefs[..., 0]
    return coefs[..., first] - coefs[..., second]


def as_band(estimate: xr.DataArray, lower: Array, upper: Array) -> xr.Dataset:
    bounds = {"lower": estimate.copy(data=lower), "upper": estimate.copy(data=upper)}
    return xr.Dataset({"estimate": estimate, **bounds})


def coef_functions(
    schema: Schema, term: Label, t: Values | None, classes: ClassPair | None = None
) -> Functions:
    """Return the map to an ``fd()`` term's beta(t)."""
    return lambda coefs: label_functions(schema, term, t, compared(schema.response, coefs, classes))


def smooth_functions(schema: Schema, term: Label, at: Values | None) -> Functions:
    """Return the map to an ``s()`` term's function."""
    return lambda coefs: label_smooths(schema, term, at, schema.response.contrasts(coefs))


def percentile_band(
    draws: xr.DataArray, alpha: float, fitted: xr.DataArray | None = None
) -> xr.Dataset:
    """Return the draws' pointwise band, around their mean or around a fit's single draw."""
    estimate = draws.mean("draw") if fitted is None else fitted.isel(draw=0)
    return as_band(estimate, *central_bounds(draws.values, alpha))


def made_simultaneous(
    band: xr.Dataset,
    schema: Schema,
    term: Label,
    classes: ClassPair | None,
    coefs: Array,
    alpha: float,
) -> xr.Dataset:
    """Widen a band for beta(t), so that it holds the whole function in ``1 - alpha`` of the draws.

    Its half-width is then a multiple of their standard deviation (Ruppert, Wand and Carroll, 2003).
    """
    times = schema.curve_kind(schema.curve_positions(term)[0]).fine_times()
    whole = coef_functions(schema, term, times, classes)(coefs).fillna(0).values
    sds = whole.std(axis=0)
    worst = (np.abs(whole - whole.mean(axis=0)) / np.where(sds > 0, sds, 1)).max(axis=1)
    at_times = coef_functions(schema, term, band["time"].values, classes)(coefs).values
    half_width = np.quantile(worst, 1 - alpha, axis=0) * at_times.std(axis=0)
    estimate = band["estimate"]
    lower = np.minimum(band["lower"].values, estimate.values - half_width)
    return as_band(estimate, lower, np.maximum(band["upper"].values, estimate.values + half_width))
