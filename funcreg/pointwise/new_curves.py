"""A simultaneous prediction band for a new curve, from leave-one-out residuals.

Each residual is divided by the other units' standard deviation at that time, and by a scale factor
for its categories. A curve's score is its largest scaled residual, and the band's half-width is a
quantile of the scores. This is conformal prediction for curves (Diquigiovanni, Fontana and Vantini,
2022).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._types import Array
from ..data import Curves
from ..families import Family
from ..fitting.leave_out import LeaveOut, Units
from ..selection.intervals import HeldOutErrors, count_independent, ranked, variance_stabiliser
from .columns import mean_of
from .sample import CurveSample
from .solve import by_cell
from .times import like, table_of

#: The variance at each time is shrunk toward the overall variance, with the weight of this many
#: curves. Otherwise a time with few curves, or no variation, would decide every score.
_PRIOR = 0.25


@dataclass(frozen=True, kw_only=True)
class NewCurves:
    """How far a new unit's curve lies from the fit, on a variance-stabilised scale."""

    #: The residuals' standard deviation at each time.
    spread: Array
    #: A row's ``spread`` is multiplied by ``exp(by_column[0] + static @ by_column[1:])``.
    by_column: Array
    scores: HeldOutErrors

    def band(self, family: Family, mean: Array, static: Array, alpha: float) -> Array:
        """Return shape (2, rows, times)."""
        factors = np.exp(self.by_column[0] + static @ self.by_column[1:])[:, None] * self.spread
        bounds = self.scores.interval(family, mean.ravel(), alpha, factors.ravel(), None)
        return bounds.reshape(2, *mean.shape)


def residuals_of(response: Curves, fitted: Curves) -> Array:
    """Return the response less the fit at its own times, on the fit's grid."""
    differences = response.values - like(fitted, response).values
    return table_of(replace(response, values=differences), fitted.times)


def learn_new_curves(sample: CurveSample, unseen: Array, width: float) -> NewCurves | None:
    """``unseen`` has the left-out linear predictors, shape (n, times)."""
    with np.errstate(invalid="ignore"):
        mean = like(
            Curves(sample.grid, by_cell(sample.family.mean, unseen)), sample.response
        ).values
    stabilise = variance_stabiliser(sample.family, 0.0, mean)[0]
    errors = replace(sample.response, values=stabilise(sample.response.values) - stabilise(mean))
    units = Units(sample.clusters, sample.counts, sample.weights)
    # A new curve comes from a new unit, so units get equal weight however many curves they have.
    sizes = np.bincount(sample.units, sample.counts)[sample.units] / sample.copies
    weights = sample.counts * sample.sampling / sizes.clip(1e-300)
    steps = 2 * width * len(sample.grid)
    spread, peaks, typical = _scaled(table_of(errors, sample.grid), weights, units, steps)

    weights = weights * (peaks > 0)
    design = np.column_stack([np.ones(len(peaks)), sample.fixed.static * sample.categorical])
    by_column, factors = _log_linear(design, np.log(typical + 0.01), weights, units)
    if not len(rows := np.flatnonzero((weights > 0) & ~np.isnan(factors))):
        return None
    scores, weights = peaks[rows] / factors[rows], weights[rows]
    departures = scores - np.average(scores, weights=weights)
    independent = count_independent(departures, weights, sample.units[rows])
    held_out = HeldOutErrors(*ranked(scores, weights, independent), 0.0, False)
    return NewCurves(spread=spread, by_column=by_column, scores=held_out)


def _scaled(
    residuals: Array, weights: Array, units: Units, steps: float
) -> tuple[Array, Array, Array]:
    """Return each time's standard deviation, and each row's largest and RMS scaled residual.

    Sparse curves have few points at each time, so the variance is smoothed over time, by a normal
    kernel whose standard deviation is ``steps`` grid steps.
    """

    def sums(rows: Array, shares: Array) -> Array:
        """Return the weighted squares and counts of some units, shape (2, units, times)."""
        own = residuals[rows]
        found = np.einsum("kurt,ur->kut", [np.nan_to_num(own) ** 2, ~np.isnan(own)], shares[rows])
        if steps:
            found = scipy.ndimage.gaussian_filter1d(found, steps) * max(2.5 * steps, 1)
        return found

    def deviation(squares: Array, counts: Array) -> Array:
        overall = (squares.sum(axis=-1) / counts.sum(axis=-1).clip(1e-300))[..., None]
        return np.sqrt(((squares + _PRIOR * overall) / (counts + _PRIOR)).clip(1e-300))

    batches = list(units.batches(residuals.shape[1]))
    totals = sum(sums(rows, weights).sum(axis=1, keepdims=True) for rows in batches)
    peaks, typical = np.zeros((2, len(weights)))
    for rows in batches:
        others = deviation(*(totals - sums(rows, weights * units.shares)))
        scaled = (np.abs(residuals[rows]) / others[:, None]).clip(max=1e100)
        peaks[rows] = np.nan_to_num(scaled).max(axis=2)
        typical[rows] = np.sqrt(mean_of(np.moveaxis(scaled, 2, 0) ** 2, 1.0))
    return deviation(*np.asarray(totals))[0], peaks, typical


def _log_linear(design: Array, logs: Array, weights: Array, units: Units) -> tuple[Array, Array]:
    """Regress logarithms on a design. Return the coefficients, and the left-out fits' factors."""
    ridge = 1e-12 * (weights @ design**2)  # some columns are zero, or repeat the constant
    fit = LeaveOut(lambda rows: design[rows].T, weights, ridge)
    coef = scipy.linalg.cho_solve((fit.factor, False), (weights * logs) @ design)
    fitted = design @ coef
    for step in fit.steps(weights * (fitted - logs), units):
        fitted[step.rows] += np.where(step.variances < 1e6, step.shifts, np.nan)
    return coef, np.exp(fitted)
