"""What the bands around a function share, whether from a posterior, resamples or Wald's errors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from .._types import Array, Label
from ..records.schema import Schema
from ..responses.base import Response
from ..responses.categorical import class_position
from .labels import label_functions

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


def simultaneous_reach(
    schema: Schema, term: Label, coefs: Array, at_times: Array, alpha: float
) -> Array:
    """Return the half-width of a band that holds the whole of beta in ``1 - alpha`` of the draws.

    It is a multiple of their deviation (Ruppert, Wand and Carroll, 2003). ``coefs`` are the
    `compared` draws, and ``at_times`` their functions where the band is wanted.
    """
    times = schema.curve_kind(schema.curve_positions(term)[0]).fine_times()
    whole = label_functions(schema, term, times, coefs).fillna(0).values
    spread = whole.std(axis=0)
    worst = (np.abs(whole - whole.mean(axis=0)) / np.where(spread > 0, spread, 1)).max(axis=1)
    return np.quantile(worst, 1 - alpha, axis=0) * at_times.std(axis=0)
