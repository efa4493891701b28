"""How much more a response varies than its family allows: a factor of the design effect."""

from __future__ import annotations

import numpy as np
import scipy

from .._types import Array
from ..families.likelihood import Likelihood
from ..families.scalar import expected_curvature
from .sample import Sample

#: The level of each test for overdispersion. Data that pass keep their family's variance.
_LEVEL = 0.025


def dispersions(
    sample: Sample, likelihood: Likelihood, eta: Array, df: float, random_df: float = 0.0
) -> tuple[float, float]:
    """Return Pearson's dispersion, and a version that weights each row by its information.

    The second is the one that inflates a term's score. It is the larger of the two if the variance
    grows faster with the mean than the family's does, as a negative binomial's. Each is 1 unless it
    is significantly above 1.

    The fit has the predictor eta, ``df`` for its coefficients and ``random_df`` for any random
    intercepts. The latter are counted apart, since their leverage does not grow with a row's count.
    """
    if likelihood.estimates_scale:
        return (_pearson_over_deviance(sample, eta),) * 2
    slopes, curvatures = likelihood.loss(eta)[1], likelihood.curvature(eta).diagonal
    used, total = (sample.weights > 0) & (curvatures[0] > 1e-100), sample.weights.sum()
    copies, shares = sample.copies[used], sample.weighted_copies[used]
    # For one observation of each row: the variance of its count, and its squared Pearson residual.
    variances = total * curvatures[0, used] / shares
    squares = (total * slopes[0, used] / shares) ** 2 / variances

    def weighted_by(weights: Array) -> float:
        weights = weights / weights.sum()
        leverage = min(df * (weights**2 / copies).sum(), max(0.5, df / copies.sum()))
        leverage += (1 - leverage) * random_df / copies.sum()
        if leverage > 1 - 1e-9:
            return 1.0
        estimate = weights @ squares / (1 - leverage)
        # Satterthwaite's df for the estimate, from the fourth moments of Poisson counts.
        degrees = 2 * (1 - leverage) / (weights**2 / copies @ (2 + 1 / variances))
        pvalue = scipy.special.chdtrc(degrees, degrees * estimate)
        return float(estimate) if estimate > 1 and pvalue < _LEVEL else 1.0

    return (weighted_by(shares), weighted_by(shares * variances)) if used.any() else (1.0, 1.0)


def _pearson_over_deviance(sample: Sample, eta: Array) -> float:
    """Return what a dispersion that is estimated from the deviance misses, if that is over 10%.

    Pearson's estimate is the larger one if the tail is longer than the family's, as when lognormal
    data are fitted as gamma.
    """
    family, y, weights = sample.response.family, sample.endog[None], sample.weights
    assert family is not None
    losses, slopes = family.loss_and_gradient(y, eta)
    of_scores = slopes[0] ** 2 @ weights / (expected_curvature(family, y, eta)[0] @ weights)
    of_deviance = max(2 * np.average(losses, weights=weights), 1e-14)
    return float(of_scores / of_deviance) if of_scores > 1.1 * of_deviance else 1.0
