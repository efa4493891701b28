"""A curve that enters through its integral against beta(t)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._util import Array
from ...basis import Basis
from ...basis.features import CurveFeatures, CurveOptions, learn_axis, learn_features
from ...data import Curves
from ...data.values import check_finite
from .base import Call, Fitted, Kind


def fd(
    x: Any,
    nbasis: int | None = None,
    basis: str | Basis = "bspline",
    smoothing: str | float = "gcv",
    deriv: int = 0,
    domain: Any = None,
    *,
    roughness: float = 0.0,
    pool: bool | str = "auto",
) -> CurveCall:
    """In a formula, add the integral of a curve against a coefficient function beta(t).

    Parameters
    ----------
    x : curve
        A curve of the data, or arithmetic on one such as ``np.log(x)``.
    nbasis : int, optional
        The size of the basis that the curve and beta share. By default ``4 * n ** 0.2`` for n
        subjects, from 4 to 30, and no more than a typical curve's points.
    basis : {"bspline", "fourier", "gaussian", "fpca"} or Basis
    smoothing : "gcv" or float
        The weight on the curve's integrated squared second derivative, with time scaled to
        [0, 1]. Zero is least squares.
    deriv : int
        Use this derivative of the smoothed curve.
    domain : (start, end), optional
        The range of the observed times by default. Points outside are ignored, with a warning.
    roughness : float
        The weight on beta's integrated squared second derivative, on the same time scale, in the
        norm that ``standardize="scale"`` penalises.
    pool : "auto" or bool
        Whether to shrink curves toward the mean curve. "auto" does so for those too sparse to
        be smoothed alone.
    """
    if not isinstance(x, Curves):
        what, way = ("a vector", "vec()") if np.ndim(x) == 2 else ("a scalar", "it without fd()")
        raise ValueError(f"fd() needs a curve, but this is {what} with no times. Use {way}.")
    options = CurveOptions(nbasis, basis, smoothing, deriv, domain, roughness=roughness, pool=pool)
    return CurveCall(x, options)


@dataclass
class CurveCall(Call):
    data: Curves
    options: CurveOptions

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError("fd() must be a whole factor. Transform the curve inside: fd(np.log(x)).")

    def undefined(self, ids: pd.Index, learning: bool) -> Array:
        curves = self.data
        check_finite(curves.values, "The curve", lambda i: ids[curves.owners()[i]])
        inside = learn_axis(curves, self.options).clip(curves)[0] if learning else curves
        return inside.counts() == 0

    def learn(self, fitted: Fitted) -> tuple[Kind, Array]:
        used = np.flatnonzero(
            fitted.weights
        )  # rows of weight zero are predicted, but teach nothing
        curves = self.data if fitted.weights.all() else self.data.take(used)
        features, columns, outside = learn_features(curves, fitted.weights[used], self.options)
        if curves is not self.data:
            columns, outside = features.columns(self.data)
        fitted.notes += [f"{fitted.code}: {note}" for note in _outside(features, outside)]
        return Curve(features), columns


@dataclass
class Curve(Kind):
    curve: CurveFeatures = field()

    def columns(self, call: Call, ids: pd.Index, notes: list[str]) -> Array:
        columns, outside = self.curve.columns(call.data)
        notes += _outside(self.curve, outside)
        return columns

    def labels(self) -> list[str]:
        return [str(i) for i in range(len(self.curve.metric))]

    def metric(self) -> Array:
        return self.curve.metric


def _outside(features: CurveFeatures, count: int) -> list[str]:
    note = f"{count} observations at times outside the domain {features.axis} were ignored."
    return [note] if count else []
