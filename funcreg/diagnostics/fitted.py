"""The common form in which the checks read any result, and the statistics that they share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from .._util import chunks
from ..families import Family
from ..fitting.leave_out import Units
from ..fitting.sample import Sample, TermColumns
from ..pointwise.columns import CELLS, mean_of
from ..pointwise.solve import by_cell
from .influence import Influence, Output

#: Nonlinearity is tested with this many powers of the bounded transform z / (2 + abs(z)) of the
#: standardized predictor. The first power differs from z only in the tails.
POWERS = 4
#: The most predictors tested for nonlinearity. A rough score statistic picks them.
_MOST_NUMBERS = 5
#: At this skewness of quantiles, one tail is over twice as long as the other.
_LEAST_SKEW = 0.4


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """A fit and its rows. Arrays have shape (n,) unless stated."""

    #: The predictors and the coded response, with the rows on the first axis.
    exog: Array
    endog: Array
    terms: TermColumns
    #: The positions of the plain numeric columns, and of the terms in the fit.
    numbers: Array
    kept: Array
    #: Each row's frequency weight, and its cluster if there are clusters.
    copies: Array
    clusters: Array | None
    outputs: Callable[[int], Output]
    #: Shape (outputs, n): the linear predictor, and the summed loss's derivatives in it.
    eta: Array
    slopes: Array
    curvatures: Array
    #: For numbers and curves, the family and the deviance residuals, which are NaN in gaps.
    family: Family | None
    residuals: Array | None
    #: The Pearson dispersion: the variance of ``slopes``, over the variance that the family
    #: implies.
    dispersion: float
    #: The training sample; None if the response is a curve.
    sample: Sample | None = None

    @cached_property
    def units(self) -> Array:
        """Each row's cluster, or else its own position."""
        return np.arange(len(self.copies)) if self.clusters is None else self.clusters

    @cached_property
    def unit_copies(self) -> Array:
        """The frequency weight of each of the `units`."""
        totals = np.bincount(self.units, self.copies)
        return totals if self.clusters is None else 1.0 * (totals > 0)

    @cached_property
    def influence(self) -> Influence:
        units = Units(self.clusters, self.copies, self.copies)
        return Influence(self.outputs, len(self.eta), len(self.kept), units, self.bends[1])

    @cached_property
    def bends(self) -> tuple[Array, Array]:
        """The terms to test for nonlinearity, and for each a linear and `POWERS` more columns."""
        weights, numbers = self.copies / self.copies.sum(), self.numbers
        if len(numbers) > _MOST_NUMBERS:
            parts = chunks(len(numbers), CELLS // len(weights))
            promise = np.concatenate([self._promise(numbers[part]) for part in parts])
            numbers = np.sort(numbers[np.argsort(-promise, kind="stable")[:_MOST_NUMBERS]])
        x, bounded = self._standardized(numbers)
        columns = np.stack([x, *np.cumprod([bounded] * POWERS, axis=0)], axis=1)
        columns -= (columns @ weights)[..., None]
        can_bend = bounded.any(axis=1)
        return self.terms.of_column[numbers[can_bend]], columns[can_bend].reshape(-1, len(weights))

    def _standardized(self, columns: Array) -> tuple[Array, Array]:
        """Return the standardized columns, and bounded transforms of them (zero for a dummy)."""
        x, weights = self.exog.T[columns], self.copies / self.copies.sum()
        is_between = (x > x.min(axis=1, keepdims=True)) & (x < x.max(axis=1, keepdims=True))
        x -= (x @ weights)[:, None]
        x /= np.sqrt(x**2 @ weights)[:, None].clip(1e-300)
        return x, x / (2 + np.abs(x)) * is_between.any(axis=1, keepdims=True)

    def _promise(self, columns: Array) -> Array:
        """Return a rough score statistic for each column's square."""
        squares, weights = self._standardized(columns)[1] ** 2, self.copies / self.copies.sum()
        squares -= (squares @ weights)[:, None]
        return np.sum((squares @ self.slopes.T) ** 2, axis=1) / (squares**2 @ weights + 1e-9)

    @cached_property
    def studentised(self) -> Array:
        """The `residuals`, corrected for leverage; NaN at weight zero or leverage one."""
        assert self.residuals is not None
        left = 1 - self.influence.leverages
        return self.residuals / np.sqrt(np.where((left > 1e-6) & (self.copies > 0), left, np.nan))

    @cached_property
    def has_two_values(self) -> bool:
        """Whether the response has only two values. The rarer is then no outlier or tail."""
        y = self.endog
        return not ((y > np.nanmin(y)) & (y < np.nanmax(y))).any()

    @cached_property
    def skew(self) -> int:
        """The side to which a least squares fit's residuals are clearly skewed: 1, -1, or else 0.

        It uses Hinkley's (1975) quantile skewness, which a few outliers cannot move. A fit with
        many columns makes residuals look symmetric, so the response's skewness also counts, if the
        residuals' third moment agrees with it.
        """
        if self.family is None or not self.family.is_least_squares or self.has_two_values:
            return 0
        found, n = [], self.unit_copies.sum()
        for residuals, y in zip(self.studentised, np.atleast_2d(self.endog.T), strict=True):
            seen = np.isfinite(residuals)
            if self.sample is not None:  # a distant cluster of outliers is not skewness
                middle = quantiles(residuals[seen], self.copies[seen], [0.5]) if seen.any() else 0
                seen[standing_apart(np.nan_to_num(residuals - middle) ** 2, 3)] = False
            if (residuals := residuals[seen]).any():
                weights = self.copies[seen] / self.copies[seen].sum()
                moment = weights @ residuals**3 / (weights @ residuals**2) ** 1.5
                skews = (_quantile_skew(one, self.copies[seen]) for one in (residuals, y[seen]))
                found.append((*skews, moment))
        of_residuals, of_response, moment = np.mean(found or [(0, 0, 0)], axis=0)
        # The limits are three standard errors for normal residuals, or more.
        if abs(of_residuals) > max(3 / np.sqrt(n), _LEAST_SKEW):
            return int(np.sign(of_residuals))
        agrees = np.sign(of_response) * moment > max(3 * np.sqrt(6 / n), 1)
        return int(np.sign(of_response)) if abs(of_response) > _LEAST_SKEW and agrees else 0

    def left_out_residuals(self) -> Array:
        """Return each row's residual when its unit is left out, as one number."""
        eta = self.eta + self.influence.shifts
        if (sample := self.sample) is None:
            assert self.family is not None
            errors = self.endog.T - by_cell(self.family.mean, eta)
            return np.sqrt(np.where(np.isnan(errors).all(axis=0), np.nan, mean_of(errors**2, 1.0)))
        own, response = sample.likelihood().own_parameters(lambda: self.eta), sample.response
        forecast = response.forecast(np.nan_to_num(eta.T)[None], own[None])
        errors = response.residuals(forecast, sample.endog, sample.weights)
        if errors.ndim == 2:
            errors = errors[np.arange(len(errors)), sample.endog.astype(int)]
        return np.where(np.isnan(eta).any(axis=0), np.nan, errors)


def standing_apart(squares: Array, times: float) -> Array:
    """Return the rows beyond a gap: ``times`` as far out as all others, and a fifth at most.

    ``squares`` holds squared distances. The rows returned must hold over half of their sum.
    """
    order = np.argsort(-squares, kind="stable")[: np.count_nonzero(squares)]
    ranked = squares[order]
    most = len(order) // 5
    is_gap = ranked[:most] > times**2 * ranked[1 : most + 1]
    is_gap &= ranked[:most].cumsum() > ranked.sum() / 2
    # In a dummy, or a number with few values, a gap is no surprise.
    if not is_gap.any() or np.count_nonzero(np.diff(ranked) < -1e-9 * ranked[1:]) < 8:
        return order[:0]
    return order[: np.flatnonzero(is_gap)[-1] + 1]


def _quantile_skew(values: Array, weights: Array) -> float:
    tail = np.clip(2.5 / weights.sum(), 0.05, 0.5)  # so that two outliers lie beyond it
    low, middle, high = quantiles(values, weights, [tail, 0.5, 1 - tail])
    return (high + low - 2 * middle) / (high - low) if high > low else 0.0


def quantiles(values: Array, weights: Array, shares: list[float]) -> Array:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return values[order][np.searchsorted(below, np.multiply(shares, below[-1] * (1 - 1e-12)))]
