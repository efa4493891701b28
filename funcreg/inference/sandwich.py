"""The variance of a score, from the scores of the study's independent units: clusters, or rows.

A fit absorbs part of each unit's residual, so the plain sandwich is too small. As in Bell and
McCaffrey (2002), residuals are first inflated by their leverage. Here that is done for each unit's
mean residual alone, which is where related rows differ from independent ones.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from .._types import Array
from .._util import sum_rows
from ..fitting.sample import Sample
from ..fitting.study import group_sums
from .laplace import Subspace, solve_half

#: A unit that the fit absorbs more of than this says nothing of its own variance. Nearer to one
#: would blow up its rounding error.
_MOST_LEVERAGE = 0.99


class Sandwich:
    """Gives robust variances for the tests that share one fit.

    That fit lies in ``space``, has the predictor eta, and has a precision with the Cholesky
    ``factor``.
    """

    def __init__(self, sample: Sample, space: Subspace, factor: Array, eta: Array) -> None:
        self._likelihood = likelihood = space.model.likelihood
        clusters, rows = sample.study.units, np.arange(len(sample.weights))
        self._units = rows if clusters is None else clusters
        self._by_unit = partial(sum_rows, group_sums(self._units))
        shares = sample.weighted_copies
        #: From a row's squared part of the mean loss to the sum of its observations' squares.
        self._per_observation = sample.weights.sum() / np.where(shares > 0, shares, np.inf)
        # Without clusters, the copies of a row are independent units with the same score.
        self._copies = np.maximum(sample.copies, 1e-100) if clusters is None else 1.0
        #: Each row's Hessian, shape (outputs, outputs, n).
        self._blocks = likelihood.nobs * likelihood.curvature(eta).blocks()
        self._diagonals = np.einsum("kkn->kn", self._blocks)
        #: What each unit says of a shift in each output, shape (outputs, units).
        self._information = np.maximum(self._by_unit(self._diagonals), 1e-100)
        #: How much of that the fit absorbs, shape (units,). The share is the unit's leverage.
        self._absorbed = np.zeros(self._information.shape[1])
        for block in self._blocks:  # what the fit makes of a shift in one output of one unit
            pulls = np.stack([self._by_unit(space.design * one) for one in block], axis=1)
            self._absorbed += (solve_half(factor, space.pull(pulls), True) ** 2).sum(axis=0)
        if space.model.problem.has_intercept:  # Bessel's factor allows for that
            self._absorbed -= self._information.sum(axis=0) ** 2 / self._information.sum()
        count = sample.n_clusters or sample.copies.sum()
        self._bessel_factor = count / max(count - 1, 1)

    def variance(self, directions: Array, covariance: Array, eta: Array) -> Array:
        """Return the variance of the slopes along directions, shape (size, outputs, n).

        They are the tested coefficients, adjusted for the rest, and have this posterior
        ``covariance``. The null leaves them out, and has the predictor eta.
        """
        likelihood, by_unit = self._likelihood, self._by_unit
        rows = sum(likelihood.row_scores(eta, directions[:, k])[:, k] for k in range(len(eta)))
        # The null has less leverage than the fit, by what the tested coefficients absorb.
        pulls = by_unit(np.einsum("akn,kln->aln", directions, self._blocks))
        tested = np.einsum("akg,akg->g", pulls, np.tensordot(covariance, pulls, 1))
        leverages = (self._absorbed - tested) / self._information.sum(axis=0) / self._copies
        inflation = (1 - np.clip(leverages, 0, _MOST_LEVERAGE)) ** -0.5 - 1
        # The part of each unit's score that comes from its mean residual.
        means = by_unit(directions * self._diagonals) / self._information
        of_means = np.einsum("akg,kg->ag", means, by_unit(likelihood.loss(eta)[1]))
        scores = likelihood.nobs * (by_unit(np.asarray(rows)) + inflation * of_means)
        variance = self._bessel_factor * scores / self._copies @ scores.T
        if likelihood.estimates_scale:
            return variance
        # Near separation a fit shrinks the residuals by more than its leverages say. The rows' own
        # squares then fall short of the variance that the family gives them, by as much.
        inflated = (1 + inflation[self._units]) ** 2
        squares = np.sum(np.square(rows) * self._per_observation * inflated)
        expected = np.vdot(directions, likelihood.curvature(eta).times(directions))
        return variance * max(expected / max(squares, 1e-100), 1.0)
