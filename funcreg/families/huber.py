"""Huber's robust regression, as least squares on pseudo-observations.

A *pseudo-observation* is a robust fit's value for a row, plus that row's residual clipped at the
threshold and scaled up to make good what clipping takes away. Least squares on them gives back the
robust fit, with its right standard errors. So every method for a Gaussian response serves as it is.

References
----------
Huber (1981). Robust Statistics, chapter 7. Wiley.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._types import Array
from .._util import check_number
from .scalar import Gaussian


class Huber(Gaussian):
    """A number with outliers: no row pulls on the fit harder than one at the threshold does.

    The residuals' scale is estimated with the fit. ``fit(0)`` is Huber's "proposal 2". Other fits,
    posteriors and tests work on pseudo-observations, whose squared error is the `loss`. Outliers
    among the predictors are not resisted.

    Parameters
    ----------
    threshold : float
        In units of the scale, and at least 1. The default keeps 95% of the efficiency of least
        squares for normal errors.

    Examples
    --------
    >>> import funcreg as fr
    >>> y, x = [1, 2, 3, 2, 1, 3, 5, 6, 7, 6, 5, 700], [0] * 6 + [1] * 6
    >>> fr.PenalizedGLM(y, x, family=fr.families.Huber()).fit(0).params.round(1).tolist()
    [2.0, 4.1]
    """

    def __init__(self, threshold: float = 1.345) -> None:
        self.threshold = check_number("threshold", threshold, 1)

    def __repr__(self) -> str:
        return f"Huber(threshold={self.threshold:g})"


def clipped_variance(threshold: float) -> float:
    """Return the variance of a standard normal that is clipped at plus and minus the threshold."""
    outside = 2 * scipy.special.ndtr(-threshold)
    density = np.exp(-(threshold**2) / 2) / np.sqrt(2 * np.pi)
    return float(1 - outside - 2 * threshold * density + threshold**2 * outside)


def huber_scale(residuals: Array, weights: Array, df: float, threshold: float) -> float:
    """Return the scale at which the clipped residuals vary as clipped normal ones would.

    The fit has spent ``df``. The equation is linear once it is known which rows are clipped.
    """
    target = max(weights.sum() - df, 1e-3) * clipped_variance(threshold)
    squares, is_clipped = residuals**2, np.zeros(len(residuals), bool)
    while True:
        left = target - threshold**2 * weights[is_clipped].sum()
        variance = weights[~is_clipped] @ squares[~is_clipped] / max(left, 1e-100)
        if not (more := ~is_clipped & (squares > threshold**2 * variance)).any():
            return float(np.sqrt(variance))
        is_clipped |= more


def clipping_factor(is_inside: Array, weights: Array, df: float) -> float:
    """Return the factor on the clipped residuals, with Huber's correction for small samples."""
    inside = max(float(np.average(is_inside, weights=weights)), 0.1)
    return (1 + df * (1 - inside) / inside / max(weights.sum() - 1, 1)) / inside
