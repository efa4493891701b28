"""Fit at every time, and keep what the estimate and the band of any contrast need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..fitting.sandwich import Sandwich, transposed
from ..limits import check_design_size
from .columns import Columns
from .crossings import Field
from .events import ClusterEvents
from .new_curves import NewCurves, learn_new_curves
from .sample import CurveSample
from .solve import left_out, solve
from .working import learn_roots, learn_variances, pilot_batches


class Estimates(NamedTuple):
    """Some contrasts over time. Each array has shape (contrasts, times)."""

    values: Array
    #: Standard errors: NaN where ``is_unknown`` or ``is_flat``, or if too few units inform them.
    errors: Array
    field: Field
    #: Where the contrast is not estimable, and where its variance is zero.
    is_unknown: Array
    is_flat: Array


@dataclass(frozen=True, kw_only=True)
class PointwiseFit:
    """The coefficients at each time, in the coordinates of `Columns.basis`. It holds no rows."""

    #: Shape (times, coordinates).
    coef: Array
    #: Shape (times, coordinates, coordinates): the coefficients' covariance, their covariance with
    #: the next time's coefficients, and the projection on the directions that the data do not
    #: determine.
    covariance: Array
    lagged: Array
    unknown: Array
    #: Exact df need the data, so they are stored for the reference contrasts that results show. Any
    #: other contrast takes the df of the most similar reference. Shapes (coordinates, contrasts)
    #: and (contrasts, times).
    references: Array
    degrees: Array
    #: The smoothing kernel's standard deviation as a share of the domain; zero for no smoothing.
    width: float
    new_curves: NewCurves | None
    nobs: float
    n_clusters: int | None

    def values(self, rows: Columns) -> tuple[Array, Array]:
        """Return the estimates, and where the data do not determine them."""
        identity = np.eye(self.coef.shape[1])
        return rows.times(self.coef), rows.quadratic(self.unknown - 1e-6 * identity) > 0

    def estimates(self, rows: Columns) -> Estimates:
        (values, is_unknown), variances = self.values(rows), rows.quadratic(self.covariance)
        # Rounding leaves a variance of about this size where there is none.
        traces = np.einsum("tcc->t", self.covariance)
        noise = 1e-14 * traces + 1e-22 * np.max(np.sum(self.coef**2, axis=1) + traces)
        floors = rows.quadratic(noise[:, None, None] * np.eye(self.coef.shape[1]))
        is_flat = (variances <= floors) & ~is_unknown
        degrees = self.degrees[np.abs(rows.typical().T @ self.references).argmax(axis=1)]
        is_flat &= ~np.isnan(degrees)
        degrees = np.where(is_unknown | is_flat | np.isnan(values), np.nan, degrees)
        errors = np.sqrt(np.where(np.isnan(degrees), np.nan, variances))
        correlations = rows.quadratic(self.lagged[:-1], 1) / (errors[:, 1:] * errors[:, :-1])
        return Estimates(values, errors, Field(degrees, correlations), is_unknown, is_flat)


def fit_pointwise(sample: CurveSample, references: Columns, width: float) -> PointwiseFit:
    count, size = len(sample.grid), len(sample.start)
    check_design_size(3 * count, size**2)
    pilot = pilot_batches(sample, width)
    roots = learn_roots(sample, pilot)
    variances = learn_variances(sample, pilot, roots)
    has_events = sample.clusters is not None and not sample.family.estimates_scale

    coef, unknown = np.tile(sample.start, (count, 1)), np.tile(np.eye(size), (count, 1, 1))
    covariance, lagged = np.zeros((2, count, size, size))
    degrees = np.full((len(references.static), count), np.nan)
    unseen, last = np.full(sample.table.shape, np.nan), np.zeros((size, sample.units.max() + 1))
    for batch in sample.batches(np.arange(count), width):
        solved, times, rows = solve(sample, batch, roots), batch.times, batch.rows
        design, units, copies = solved.design, sample.units[rows], sample.copies[rows]
        coef[times] = solved.coef[:, :size]
        known = (design @ transposed(design))[:, :size, :size]
        unknown[times] -= known * solved.converged[:, None, None]
        unseen[:, times] = left_out(sample, batch, solved)

        sampling = sample.sampling[rows]
        sandwich = Sandwich(design, solved.residuals, units, _unless_equal(sampling), copies)
        directions = solved.half[:, :size] @ design
        influences = np.zeros((len(times) + 1, *last.shape))
        influences[0], influences[1:, :, : units.max() + 1] = last, sandwich.influences(directions)
        covariance[times] = influences[1:] @ transposed(influences[1:])
        lagged[times - 1], last = influences[:-1] @ transposed(influences[1:]), influences[-1]

        if np.ptp(variances):  # for the df, unequal variances act like sampling weights
            residuals = solved.residuals[: len(design)]
            sandwich = Sandwich(design, residuals, units, sampling * variances[rows], copies)
        events = ClusterEvents(sample, batch, solved) if has_events else None
        for k, contrast in enumerate(np.moveaxis(references.at(times), 2, 0)):
            direction = contrast[:, None] @ directions
            degrees[k, times] = sandwich.degrees(direction)
            if events:
                degrees[k, times] = events.reduced_degrees(degrees[k, times], direction[:, 0])
    typical = references.typical()
    return PointwiseFit(
        coef=coef,
        covariance=covariance,
        lagged=lagged,
        unknown=unknown,
        references=typical / np.linalg.norm(typical, axis=0).clip(1e-300),
        degrees=degrees.clip(1),
        width=width,
        new_curves=learn_new_curves(sample, unseen, width),
        nobs=float(sample.counts.sum()),
        n_clusters=None if sample.clusters is None else sample.n_units,
    )


def _unless_equal(weights: Array) -> Array | None:
    return weights if np.ptp(weights) else None
