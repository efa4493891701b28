"""How much more counts or proportions vary than their family allows."""

from __future__ import annotations

from scipy.special import chdtrc

from .._util import Array
from ..families.likelihood import Likelihood
from .sample import Sample

#: The level of each test for overdispersion. Data that pass keep their family's variance.
_LEVEL = 0.025


def dispersions(
    sample: Sample, likelihood: Likelihood, eta: Array, spent: float, on_levels: float = 0.0
) -> tuple[float, float]:
    """Return Pearson's dispersion, and the one in which rows count by their information.

    The second is what a term's score sees. It is the larger where the variance grows faster than
    the family's does, as a negative binomial's. Each is 1 unless it is significantly above that.
    The fit has the predictor eta, and has ``spent`` so many df. It may have spent more
    ``on_levels`` of random intercepts, whose leverage is the same for small counts as for large.
    """
    slopes, curvatures = likelihood.loss(eta)[1], likelihood.curvature(eta).diagonal
    used, total = (sample.weights > 0) & (curvatures[0] > 1e-100), sample.weights.sum()
    copies, shares = sample.copies[used], sample.weighted_copies[used]
    # For one observation of each row: the variance of its count, and its squared Pearson residual.
    variances = total * curvatures[0, used] / shares
    squares = (total * slopes[0, used] / shares) ** 2 / variances

    def weighted_by(weights: Array) -> float:
        weights = weights / weights.sum()
        leverage = min(spent * (weights**2 / copies).sum(), max(0.5, spent / copies.sum()))
        leverage += (1 - leverage) * on_levels / copies.sum()
        if leverage > 1 - 1e-9:
            return 1.0
        estimate = weights @ squares / (1 - leverage)
        # Satterthwaite's chi-square, for the fourth moments of Poisson counts.
        degrees = 2 * (1 - leverage) / (weights**2 / copies @ (2 + 1 / variances))
        significant = estimate > 1 and chdtrc(degrees, degrees * estimate) < _LEVEL
        return float(estimate) if significant else 1.0

    return (weighted_by(shares), weighted_by(shares * variances)) if used.any() else (1.0, 1.0)
