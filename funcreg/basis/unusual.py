"""Which curves are unlike the training curves, inside their span or outside it.

A curve has two distances, after Hotelling's T-squared and Jackson and Mudholkar's (1979) Q: its
largest score on the leading principal components, and the largest local mean of what they leave.
Both are in standard deviations. Their limits come from training curves that were held out, since
components fit their own curves far too well.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from .._types import Array
from .._util import evenly_spaced
from .components import fixed_normals, leading_components

#: The most components that span the usual curves. More would leave less of a foreign peak outside.
_MOST_COMPONENTS = 10
#: The local means are over one part in so many of the curve. More parts see narrower peaks, and
#: average away less noise.
_STRETCHES = 50
#: A limit is so many times the distance that nine in ten held-out curves stay within. Less marks
#: more real outliers, and more ordinary curves.
_MARGIN = 2.0
#: A curve that is so many times beyond a limit is grossly unusual. It gets a warning, so less would
#: warn of curves that are merely rare.
GROSS = 5.0
#: A residual below this share of the curves' spread is no news, however clean the curves are. Less
#: would mark rounding in simulated curves.
_LEAST_SPREAD = 1e-3
#: The folds that set the limits. More hold out less, and cost a decomposition each.
_FOLDS = 5
#: The curves that are learned from, and the held-out ones that are enough for a limit. More make
#: the limits steadier, and every model slower to build.
_MOST_CURVES = 500
_ENOUGH_CURVES = 60


@dataclass
class UsualCurves:
    """What the training curves are like. A *profile* is a curve as one row of a table."""

    mean: Array
    #: The orthonormal components, shape (points, components), and their deviations.
    components: Array
    deviations: Array
    #: The deviation of what the components leave at each point, and the two distances' limits.
    spread: Array
    limits: Array

    def remoteness(self, profiles: Array) -> Array:
        """Return each curve's larger distance over its limit. Above one it is unusual."""
        return (self.distances(*self.split(profiles)) / self.limits).max(axis=1)

    def split(self, profiles: Array) -> tuple[Array, Array]:
        """Return the distances inside the span, and the residuals."""
        scores = (profiles - self.mean) @ self.components
        inside = np.abs(scores / self.deviations).max(axis=1, initial=0)
        return inside, profiles - self.mean - scores @ self.components.T

    def distances(self, inside: Array, residuals: Array) -> Array:
        """Return the distances inside and outside the span, shape (curves, 2)."""
        width = max(len(self.mean) // _STRETCHES, 1)
        local = scipy.ndimage.uniform_filter1d(residuals / self.spread, width, axis=1)
        return np.column_stack([inside, np.abs(local).max(axis=1)])


def learn_usual_curves(profiles: Array, units: Array, n_variables: int) -> UsualCurves | None:
    """Return None if the curves are too few to tell. Those of one unit are held out together.

    The more variables a subject has, the more chances it has to be unusual, so the limits widen.
    """
    rows = evenly_spaced(len(profiles), _MOST_CURVES)
    profiles, units = profiles[rows], np.unique(units[rows], return_inverse=True)[1]
    if units.max() + 1 < _FOLDS:
        return None
    # Dealt by their values, so that the order of the rows plays no part.
    keys = np.bincount(units, profiles @ fixed_normals(0, profiles.shape[1])) / np.bincount(units)
    folds = (keys.argsort().argsort() % _FOLDS)[units]
    needed = range(min(math.ceil(_ENOUGH_CURVES * _FOLDS / len(profiles)), _FOLDS))
    parts = [_span_of(profiles[folds != k]).split(profiles[folds == k]) for k in needed]
    inside, residuals = map(np.concatenate, zip(*parts, strict=True))

    usual, variances = _span_of(profiles), np.mean(residuals**2, axis=0)
    least = _LEAST_SPREAD**2 * profiles.var(axis=0).mean() + 1e-20 * np.mean(usual.mean**2)
    usual.spread = np.sqrt(variances + np.median(variances) + (least or 1.0))
    typical = np.quantile(usual.distances(inside, residuals), 0.9, axis=0)
    usual.limits = np.maximum(typical, 0.5) * (_MARGIN + np.log(n_variables) / 2)
    return usual


def _span_of(profiles: Array) -> UsualCurves:
    """Return the mean and the components. The spread and the limits are still to be set."""
    (n, points), mean = profiles.shape, profiles.mean(axis=0)
    count = min(_MOST_COMPONENTS, n // 4, points // 3)
    variances, components = leading_components(profiles - mean, np.ones(n), count)
    return UsualCurves(mean, components, np.sqrt(variances), np.ones(points), np.ones(2))
