"""The sandwich of a likelihood under a study's design.

1. Near a fit, any likelihood is a least squares problem in its Pearson residuals.
2. A grouping that lies within another needs no sandwich of its own. With none, each row is a unit.
3. Crossed groupings add their variances, less the overlap that both count (Cameron, Gelbach and
   Miller, 2011). What a further grouping adds is never taken below zero.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._types import Array
from ..families.likelihood import Likelihood
from ..fitting.sample import Sample
from ..fitting.sandwich import Sandwich, inverse_square_root, transposed
from .laplace import Subspace, invert_half


class RobustVariance:
    """The variances of scores at the fit with predictor eta.

    A *direction* is a change in the predictor, shape (outputs, n), and its score is the summed
    loss's slope along it. The directions in ``fitted`` span the fit, and have unit posterior or
    sampling variance by the model. ``own`` has the same for a likelihood's own parameters, as rows
    of the least squares problem.
    """

    def __init__(
        self,
        sample: Sample,
        likelihood: Likelihood,
        eta: Array,
        fitted: Array,
        own: Array | None = None,
    ) -> None:
        self._likelihood, self._eta, study = likelihood, eta, sample.study
        self._pearson = pearson = likelihood.pearson(eta)
        self._residuals = pearson.residuals.ravel() * np.sqrt(likelihood.nobs)
        if own is None and likelihood.baselines is not None:  # a baseline acts as an intercept
            own = np.sqrt((diagonal := likelihood.curvature(eta).diagonal) / diagonal.sum())
        #: The whitened design of the least squares problem, shape (columns, rows).
        self.design = self.rows(fitted) if own is None else np.vstack([self.rows(fitted), own])

        sampling = np.ones(len(sample.weights)) if study.sampling is None else study.sampling
        weights = pearson.by_row(np.where(sampling > 0, sampling, 1))
        copies = pearson.by_row(np.maximum(sample.copies, 1))
        #: From a row's squared score to the sum of its observations', with no sampling weights.
        self._unweighting = sample.weights.sum() / likelihood.nobs / weights / copies
        weights /= np.average(sampling, weights=sample.weights)

        def sandwich(grouping: Array) -> Sandwich:
            return Sandwich(
                self.design,
                self._residuals,
                pearson.units(grouping),
                None if study.sampling is None else weights,
                None if study.groupings else copies,
            )

        first, *others = study.outer_groupings or [np.arange(len(sampling))]
        cells = (pd.factorize(first * (one.max() + 1) + one)[0] for one in others)
        self._sandwiches = [*map(sandwich, [first, *others])]
        self._overlaps = [*map(sandwich, cells)]

    def rows(self, directions: Array, eta: Array | None = None) -> Array:
        """Return directions as columns of least squares, shape (directions, rows), at any eta."""
        pearson = self._pearson if eta is None else self._likelihood.pearson(eta)
        rows = pearson.root(directions).reshape(-1, len(self._residuals))
        return rows * np.sqrt(self._likelihood.nobs)

    def exact_scores(self, directions: Array) -> Array | None:
        """Return the rows' scores where a baseline couples them, as least squares does not."""
        if (likelihood := self._likelihood).baselines is None:
            return None
        return likelihood.nobs * likelihood.row_scores(self._eta, directions[:, 0])[:, 0]

    def influences(self, rows: Array, scores: Array | None = None) -> Array:
        """Return a matrix, shape (directions, any), whose Gram matrix is the scores' covariance."""
        added = 0.0 if scores is None else scores - rows * self._residuals
        first, *others = (one.influences(rows, added) for one in self._sandwiches)
        for further, overlap in zip(others, self._overlaps, strict=True):
            parts = rows, further, overlap.influences(rows, added)
            by_model, by_groups, twice = (one @ transposed(one) for one in parts)
            whiten = inverse_square_root(by_model)
            values, vectors = np.linalg.eigh(whiten @ (by_groups - twice) @ whiten)
            root = by_model @ whiten @ vectors * np.sqrt(values.clip(0))[..., None, :]
            first = np.concatenate([first, root], axis=-1)
        return first

    def shortfall(self, rows: Array, influences: Array, expected: float) -> float:
        """Return the factor, one or more, by which the squared scores fall short of ``expected``.

        That is the trace of their variance under the family. Near separation, and for rare events,
        a fit shrinks the residuals by more than its leverages account for.
        """
        if self._likelihood.estimates_scale:
            return 1.0
        squares = np.sum(rows**2, axis=0) * self._sandwiches[0].residuals ** 2 @ self._unweighting
        if self._pearson.members is not None:  # the model's independent units are then the levels
            squares = np.sum(influences**2)
        return float(max(expected / max(squares, 1e-100), 1.0))

    def scatter(self, influences: Array) -> float:
        """Estimate the variance of the influences' sum of squares, from how the units differ."""
        copies = self._sandwiches[0].copies
        squares = np.sum(influences[:, : len(copies)] ** 2, axis=0) / copies
        counts = copies * (squares > 0)  # a row of no weight is no unit
        return float(counts @ (squares - counts @ squares / max(counts.sum(), 1)) ** 2)

    def degrees(self, rows: Array, *, of_trace: bool = False) -> Array:
        """Return `Sandwich.degrees` or its `trace_degrees`, by Satterthwaite's rule if crossed."""
        method = Sandwich.trace_degrees if of_trace else Sandwich.degrees
        each = np.array([method(one, rows) for one in self._sandwiches])
        if not self._overlaps:
            return each[0]
        parts = [self.influences(rows), *(one.influences(rows) for one in self._sandwiches)]
        total, *own = (np.sum(one**2, axis=(-2, -1)) for one in parts)
        together = total**2 / (np.sum(np.square(own) / each, axis=0) + 1e-300)
        return np.clip(together, each.min(axis=0), each.max(axis=0))


def robust_at_mode(
    sample: Sample, space: Subspace, factor: Array, eta: Array
) -> RobustVariance | None:
    """Return the variances at a posterior mode, whose precision has this Cholesky factor.

    Independent rows in three or more classes keep the model's variance. Their sandwich has so many
    entries that it would cost the tests a tenth of their power at 100 rows, and twice their time.
    """
    likelihood = space.model.likelihood
    if likelihood.outputs > 1 and not sample.study.is_stated:
        return None
    fitted = space.directions(invert_half(factor).T)
    return RobustVariance(sample, likelihood, eta, fitted)
