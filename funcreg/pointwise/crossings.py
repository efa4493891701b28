"""From the level of a test at one time to the chance that it rejects at any time.

That chance is at most the chance of rejecting at the first time, plus the chances of an upcrossing
of the threshold between each pair of neighbouring times (Hunter, 1976; Worsley, 1982). For normal
estimates, an upcrossing's chance follows from the two estimates' correlation, by Owen's T function.
Estimating the variance makes a t field rougher, by the factor that Rice's formula gives (Worsley,
1994). The bound is tight both for smooth curves and for white noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from .._types import Array

#: The logarithms of the pointwise levels at which the bound is computed. Between them it is
#: interpolated, within 0.2%, so the cost is linear in the times. P-values and bands use the same
#: interpolation, and so agree exactly.
_KNOTS = -np.geomspace(230, 0.05, 60)


class Field(NamedTuple):
    """A random field: several t statistics, each a function of time."""

    #: The degrees of freedom, shape (statistics, times); NaN where a statistic is unknown.
    degrees: Array
    #: The correlation of the estimates at neighbouring times, shape (statistics, times - 1).
    correlations: Array

    def adjusted(self, pvalues: Array, statistics: Array) -> Array:
        """Return the chance that any of these ``statistics`` has a p-value as small, anywhere."""
        logs = np.log(pvalues.clip(1e-300))
        if not len(known := logs[~np.isnan(logs)]):
            return pvalues
        knots = _knots_around(known)
        ratios = np.log(self._ratios(knots)[:, statistics].sum(axis=1))
        return np.minimum(pvalues * np.exp(np.interp(logs, knots, ratios)), 1)

    def levels(self, alpha: float, statistics: Array | None = None) -> Array:
        """Return each statistic's pointwise level that gives a familywise level of ``alpha``.

        Given ``statistics``, return a single level, for the family of all their times together.
        """
        least = np.log(alpha / max(self.degrees.size, 1))
        knots = _knots_around(np.append(_KNOTS[(least < _KNOTS) & (np.log(alpha) > _KNOTS)], least))
        ratios = self._ratios(knots).T
        ratios = ratios if statistics is None else ratios[statistics].sum(axis=0, keepdims=True)
        logs = np.log(ratios.clip(1))
        return alpha / np.exp([np.interp(np.log(alpha), knots + one, one) for one in logs])

    def _ratios(self, knots: Array) -> Array:
        """Return the bound divided by the pointwise level, shape (knots, statistics)."""
        between = (self.degrees[:, 1:] + self.degrees[:, :-1]) / 2
        is_step = ~np.isnan(between + self.correlations)
        starts = np.sum(~np.isnan(self.degrees), axis=1) - is_step.sum(axis=1)
        degrees, which = np.unique(np.where(is_step, between, 1), return_inverse=True)
        correlations = np.where(is_step, self.correlations, 1).clip(0, 1)
        # The tangent of arccos(correlation) / 2.
        tangents = np.sqrt((1 - correlations) / (1 + correlations))
        ratios = []
        for level in np.exp(knots):
            z, t = scipy.special.ndtri(level / 2), _t_quantile(degrees, level / 2)
            rougher = np.exp(z**2 / 2 - (degrees - 1) * np.log(np.hypot(1, t / np.sqrt(degrees))))
            slopes = np.minimum(rougher[which].reshape(tangents.shape) * tangents, 1)
            ratios.append(starts + 4 * scipy.special.owens_t(z, slopes).sum(axis=1) / level)
        return np.array(ratios)


def _knots_around(logs: Array) -> Array:
    above = np.unique(np.searchsorted(_KNOTS, logs))
    return _KNOTS[np.union1d(above - 1, above).clip(0, len(_KNOTS) - 1)]


def reach(levels: Array | float, degrees: Array) -> Array:
    """Return the half-width of a t interval of each row's level, in standard errors."""
    return -_t_quantile(degrees, np.reshape(levels, (-1, 1)) / 2)


def _t_quantile(degrees: Array, tail: Array | float) -> Array:
    """Return t's lower quantile. SciPy 1.11 finds only eight digits, so add one Newton step."""
    t = scipy.special.stdtrit(degrees, tail)
    with np.errstate(all="ignore"):  # far in the tail the density underflows
        density = np.hypot(1, t / np.sqrt(degrees)) ** -(degrees + 1)
        density /= np.sqrt(degrees) * scipy.special.beta(degrees / 2, 0.5)
        step = (scipy.special.stdtr(degrees, t) - tail) / density
    return np.where(np.abs(step) < 1e-6 * np.abs(t), t - step, t)
