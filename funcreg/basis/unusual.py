"""Flag new curves that are outliers, within the training curves' principal subspace or outside it.

A curve has two distances, after Hotelling's T-squared and Jackson and Mudholkar's (1979) Q: its
largest score on the leading principal components, and the largest local mean of its residual from
them. Both are in standard deviations. Their limits come from training curves that were held out,
since components overfit the curves that they came from.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from .._types import Array
from .._util import evenly_spaced
from .components import fixed_normals, leading_components

#: The window of the local means is the curve's length divided by this.
_STRETCHES = 50
#: A limit is this multiple of the 90th percentile of the held-out curves' distances.
_MARGIN = 2.0
#: A curve beyond this multiple of a limit gets a warning, and not only a flag.
GROSS = 5.0
#: The floor on the residuals' standard deviation, relative to the curves'. Without it, rounding
#: error in noise-free curves would be flagged.
_LEAST_SPREAD = 1e-3
#: The folds of the cross-validation that sets the limits.
_FOLDS = 5
#: The most curves that are learned from, and the number of held-out curves that suffices.
_MOST_CURVES = 500
_ENOUGH_CURVES = 60


@dataclass
class UsualCurves:
    """What the training curves are like. A *profile* is a curve as one row of a table."""

    mean: Array
    #: The orthonormal components, shape (points, components), and their standard deviations.
    components: Array
    deviations: Array
    #: The residuals' standard deviation at each point, and the limits of the two distances.
    spread: Array
    limits: Array

    def remoteness(self, profiles: Array) -> Array:
        """Return each curve's larger distance over its limit. Above one it is unusual."""
        return (self.distances(*self.split(profiles)) / self.limits).max(axis=1)

    def split(self, profiles: Array) -> tuple[Array, Array]:
        """Return each curve's largest standardized score, and its residuals from the components."""
        scores = (profiles - self.mean) @ self.components
        inside = np.abs(scores / self.deviations).max(axis=1, initial=0)
        return inside, profiles - self.mean - scores @ self.components.T

    def distances(self, inside: Array, residuals: Array) -> Array:
        """Return the score distance and the residual distance, shape (curves, 2)."""
        width = max(len(self.mean) // _STRETCHES, 1)
        local = scipy.ndimage.uniform_filter1d(residuals / self.spread, width, axis=1)
        return np.column_stack([inside, np.abs(local).max(axis=1)])


def learn_usual_curves(profiles: Array, units: Array, n_variables: int) -> UsualCurves | None:
    """Learn the limits, or return None if there are too few units. A unit is held out whole.

    The more variables a subject has, the more chances it has to be unusual, so the limits widen.
    """
    rows = evenly_spaced(len(profiles), _MOST_CURVES)
    profiles, units = profiles[rows], np.unique(units[rows], return_inverse=True)[1]
    if units.max() + 1 < _FOLDS:
        return None
    # Assign folds by a random projection of the values, so that the order of rows does not matter.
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
    """Return the mean and up to ten components. The caller sets ``spread`` and ``limits``."""
    (n, points), mean = profiles.shape, profiles.mean(axis=0)
    count = min(10, n // 4, points // 3)
    variances, components = leading_components(profiles - mean, np.ones(n), count)
    return UsualCurves(mean, components, np.sqrt(variances), np.ones(points), np.ones(2))
