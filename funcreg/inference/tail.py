"""P-values that keep a small relative error however far out they are."""

from __future__ import annotations

import numpy as np
import scipy

from .._types import Array

#: The step of the trapezoid rule, and its nodes.
_STEP = 0.06
_NODES = np.arange(0, 50, _STEP)


def upper_tail(value: float, weights: Array) -> float:
    """Return P(sum of weight * chi-square(1) > value), for positive weights.

    The moment generating function is inverted along a hyperbola through its saddle point, where
    the integrand falls off so fast that the trapezoid rule is nearly exact (Rice, 1980).
    """
    x, twice = value / weights.max(), 2 * weights / weights.max()
    if x < 1e-20:
        return 1.0
    if x > 1e4 + 10 * twice.sum():  # below the least positive double
        return 0.0
    saddle = scipy.optimize.brentq(
        lambda s: (twice / (1 - twice * s)).sum() / 2 - x - 1 / s, 1e-12, 0.5 - 1e-12
    )
    width = (np.sum((twice / (1 - twice * saddle)) ** 2) / 2 + saddle**-2) ** -0.5
    nodes = _NODES[x * width * (np.cosh(_NODES) - 1) < 2000]
    s = saddle + width * (1j * np.sinh(nodes) + 0.4 * (np.cosh(nodes) - 1))
    slope = width * (1j * np.cosh(nodes) + 0.4 * np.sinh(nodes))
    # NumPy's complex logarithm is ten times slower than its two real parts.
    real, imaginary = 1 - np.outer(s.real, twice), -np.outer(s.imag, twice)
    logs = np.log(real**2 + imaginary**2) / 2 + 1j * np.arctan2(imaginary, real)
    terms = (np.exp(-logs.sum(axis=1) / 2 - s * x) * slope / s).imag
    return float(np.clip((terms.sum() - terms[0] / 2) * _STEP / np.pi, 0, 1))


def quadratic_test(
    total: float, variance: Array, degrees: float = np.inf, most: float = np.inf
) -> tuple[float, float]:
    """Test a normal vector's sum of squares. Return a statistic that is near a chi-square, and p.

    The ``variance`` may be an estimate with ``degrees`` of freedom in each dimension, and no
    more than ``most`` in all. The `upper_tail` is then taken where the chi-square has the p-value
    of Box's (1954) F, which for one dimension gives the t test.
    """
    weights = np.linalg.eigvalsh(variance)
    if not weights.max(initial=0) > 0:
        return 0.0, 1.0
    weights = weights[weights > 1e-10 * weights[-1]]
    count, ratio = weights.sum() ** 2 / (weights @ weights), total / weights.sum()
    if np.isfinite(degrees):
        pvalue = scipy.special.fdtrc(count, min(count * degrees, most), ratio)
        total = scipy.special.chdtri(count, pvalue) / count * weights.sum()
    return ratio * count, upper_tail(total, weights)


def cauchy_combination(pvalues: Array) -> float:
    """Combine p-values of any dependence by the mean of their Cauchy quantiles (Liu and Xie, 2020).

    A small result is about the least of them times their number, and equal ones give themselves.
    """
    if pvalues.min() < 1e-300:
        return float(pvalues.min())
    return float(np.arctan2(1, np.mean(1 / np.tan(np.pi * pvalues))) / np.pi)
