"""Families with one linear predictor. All but `Gamma` have their canonical link."""

from __future__ import annotations

import numpy as np
import scipy

from .._types import Array
from .base import Family

#: Exponents are capped, so that a trial step that overshoots still has a finite loss.
_LARGEST_EXPONENT = 300.0


def _spread_unit(y: Array, weights: Array) -> float:
    """Tighten ``tol`` for a tiny response, and keep it above rounding error for a huge one."""
    level = float(y[0] @ weights)
    spread = max(float(np.sqrt((y[0] - level) ** 2 @ weights)), 1e-8 * abs(level))
    return (min(spread, 1.0) or 1.0) * max(spread / 1e3, 1.0)


class Gaussian(Family):
    """Least squares: the loss is (y - eta)^2 / 2, and the likelihood estimates the variance.

    Examples
    --------
    >>> import funcreg as fr
    >>> model = fr.PenalizedGLM([1, 3, 7, 9], [0, 0, 1, 1], family=fr.families.Gaussian())
    >>> model.fit(0).params.round(2).tolist()
    [2.0, 6.0]
    """

    estimates_scale = is_least_squares = True

    def loss(self, y: Array, eta: Array) -> Array:
        return 0.5 * (y[0] - eta[0]) ** 2

    def gradient(self, y: Array, eta: Array) -> Array:
        return eta - y

    def curvature(self, y: Array, eta: Array) -> Array:
        return np.ones_like(eta)

    def mean(self, eta: Array) -> Array:
        return eta

    def start(self, y: Array, weights: Array) -> float:
        return float(y[0] @ weights)

    def gradient_unit(self, y: Array, weights: Array) -> float:
        return _spread_unit(y, weights)


class Binomial(Family):
    """Logistic regression on two classes, or on proportions with the trials as weights.

    Parameters
    ----------
    estimates_scale : bool
        Whether the variance is an unknown multiple of ``mean * (1 - mean)``. A model sets this
        itself for shares that have no trials.

    Examples
    --------
    >>> import funcreg as fr
    >>> model = fr.PenalizedGLM(list("abbaab"), [0, 0, 0, 1, 1, 1], family=fr.families.Binomial())
    >>> model.fit(0).predict([0, 1]).round(2).tolist()  # the probability of "b"
    [0.67, 0.33]
    """

    support = "two classes, or proportions from 0 to 1"

    def __init__(self, *, estimates_scale: bool = False) -> None:
        if estimates_scale:  # otherwise a subclass's own value stands
            self.estimates_scale = True

    def loss(self, y: Array, eta: Array) -> Array:
        return (np.logaddexp(0, eta) - y * eta + self._saturated(y))[0]

    def gradient(self, y: Array, eta: Array) -> Array:
        return scipy.special.expit(eta) - y

    def curvature(self, y: Array, eta: Array) -> Array:
        return scipy.special.expit(eta) * scipy.special.expit(-eta)

    def mean(self, eta: Array) -> Array:
        return scipy.special.expit(eta)

    def loglike(self, y: Array, weights: Array, total_loss: float) -> float:
        return float(self._saturated(y)[0] @ weights) + super().loglike(y, weights, total_loss)

    def valid(self, y: Array) -> Array:
        return (y >= 0) & (y <= 1)

    def gradient_unit(self, y: Array, weights: Array) -> float:
        return _spread_unit(y, weights) if self.estimates_scale else 1.0

    @staticmethod
    def _saturated(y: Array) -> Array:
        return scipy.special.xlogy(y, y) + scipy.special.xlogy(1 - y, 1 - y)


class Poisson(Family):
    """Log-linear regression on counts. Pass the log of the exposure as the offset.

    Examples
    --------
    >>> import funcreg as fr
    >>> model = fr.PenalizedGLM([1, 3, 7, 9], [0, 0, 1, 1], family=fr.families.Poisson())
    >>> model.fit(0).predict([0, 1]).round(2).tolist()
    [2.0, 8.0]
    """

    support = "counts of at least 0"

    def loss(self, y: Array, eta: Array) -> Array:
        # In the log of mean over count, so that large counts lose no digits by cancellation.
        base = np.where(y > 0, y, 1.0)
        excess = np.minimum(eta, _LARGEST_EXPONENT) - np.log(base)
        return np.where(y > 0, base * (np.expm1(excess) - excess), np.exp(excess))[0]

    def gradient(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y

    def curvature(self, y: Array, eta: Array) -> Array:
        return self.mean(eta)

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST_EXPONENT))

    def loglike(self, y: Array, weights: Array, total_loss: float) -> float:
        saturated = scipy.special.xlogy(y, y) - y - scipy.special.gammaln(y + 1)
        return float(saturated[0] @ weights) + super().loglike(y, weights, total_loss)

    def valid(self, y: Array) -> Array:
        return y >= 0

    def start(self, y: Array, weights: Array) -> float:
        return float(np.log(y[0] @ weights or 1.0))

    def gradient_unit(self, y: Array, weights: Array) -> float:
        return _spread_unit(y, weights)


class Gamma(Family):
    """A positive, skewed number such as a cost, with a log link and an estimated dispersion.

    Its standard deviation is in proportion to its mean, and effects multiply that mean.

    Examples
    --------
    >>> import funcreg as fr
    >>> model = fr.PenalizedGLM([1, 3, 7, 9], [0, 0, 1, 1], family=fr.families.Gamma())
    >>> model.fit(0).predict([0, 1]).round(2).tolist()
    [2.0, 8.0]
    """

    support = "numbers above 0"
    estimates_scale = True

    def loss(self, y: Array, eta: Array) -> Array:
        return (self.curvature(y, eta) - 1 - (np.log(y) - eta))[0]

    def gradient(self, y: Array, eta: Array) -> Array:
        return 1 - self.curvature(y, eta)

    def curvature(self, y: Array, eta: Array) -> Array:
        return self.mean(np.log(y) - eta)

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST_EXPONENT))

    def loglike(self, y: Array, weights: Array, total_loss: float) -> float:
        n = weights.sum()
        shape = n / max(2 * total_loss, 1e-12 * n)  # from the mean deviance, as in R
        constant = shape * (np.log(shape) - 1) - scipy.special.gammaln(shape)
        return float(n * (constant - 0.5) - np.log(y[0]) @ weights)

    def valid(self, y: Array) -> Array:
        return y > 0

    def start(self, y: Array, weights: Array) -> float:
        return float(np.log(y[0] @ weights))

    def gradient_unit(self, y: Array, weights: Array) -> float:
        return _spread_unit(np.log(y), weights)


def expected_curvature(family: Family, y: Array, eta: Array) -> Array:
    """Return the curvature for standard errors: the expected one if there is a dispersion."""
    return family.curvature(family.mean(eta) if family.estimates_scale else y, eta)
