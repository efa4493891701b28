"""Any result in the one form that the checks read: its rows, and a ridge regression near it.

That regression follows from the result's coefficients alone, so one form serves a penalised fit, a
posterior's mean and the fit behind the score tests. Each class is an output of its own. So is each
stretch of time, if the response is a curve.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._types import Array
from .._util import chunks
from ..families import Family
from ..families.scalar import expected_curvature
from ..fitting.leave_out import Units
from ..fitting.sample import Sample, TermColumns
from ..fitting.standardize import centred_form
from ..fitting.study import level_effects
from ..pointwise.columns import mean_of
from ..pointwise.sample import CurveSample
from ..pointwise.solve import by_cell
from ..pointwise.times import stretch_means, stretches
from ..responses.numbers import Numbers
from .influence import Influence, Output

#: A bend is sought in so many powers of a number. The first only straightens its tails.
POWERS = 4
#: Among more numbers than this, only the most promising are tested for a bend.
_MOST_NUMBERS = 5
#: The cells of the design that are worked on at once.
CELLS = 500_000
#: At this skewness of quantiles, one tail is over twice as long as the other.
_LEAST_SKEW = 0.4


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """A fit and its rows. Arrays have shape (n,) unless stated."""

    #: The predictors and the coded response, with the rows on the first axis.
    exog: Array
    endog: Array
    terms: TermColumns
    #: The columns that are a plain number, and the terms that the fit has.
    numbers: Array
    kept: Array
    #: The observations that each row stands for, and any clusters.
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
    #: The variance of the slopes, over what the family gives them.
    dispersion: float
    #: The rows of a response that is no curve.
    sample: Sample | None = None

    @cached_property
    def units(self) -> Array:
        """Each row's cluster, or else its own position."""
        return np.arange(len(self.copies)) if self.clusters is None else self.clusters

    @cached_property
    def unit_copies(self) -> Array:
        """How many equal and independent units each of the `units` stands for."""
        totals = np.bincount(self.units, self.copies)
        return totals if self.clusters is None else 1.0 * (totals > 0)

    @cached_property
    def influence(self) -> Influence:
        units = Units(self.clusters, self.copies, self.copies)
        return Influence(self.outputs, len(self.eta), len(self.kept), units, self.bends[1])

    @cached_property
    def bends(self) -> tuple[Array, Array]:
        """Some terms among the `numbers`, and for each its line and `POWERS` curves as rows."""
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
        """With them come bounded forms, in which no far row decides. A dummy's is zero."""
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
        """The `residuals`, freed of their leverages. They are NaN in rows that do not count."""
        assert self.residuals is not None
        left = 1 - self.influence.leverages
        return self.residuals / np.sqrt(np.where((left > 1e-6) & (self.copies > 0), left, np.nan))

    @cached_property
    def has_two_values(self) -> bool:
        """Whether the response has only two, so that its rarer one is no outlier or tail."""
        y = self.endog
        return not ((y > np.nanmin(y)) & (y < np.nanmax(y))).any()

    @cached_property
    def skew(self) -> int:
        """The side to which a least squares fit's residuals are clearly skewed: 1, -1, or else 0.

        Hinkley's (1975) skewness of quantiles judges, since a few outliers cannot move it. A fit
        with many columns blurs it, so the response's own serves too if the third moment agrees.
        """
        if self.family is None or not self.family.is_least_squares or self.has_two_values:
            return 0
        found, n = [], self.unit_copies.sum()
        for residuals, y in zip(self.studentised, np.atleast_2d(self.endog.T), strict=True):
            seen = np.isfinite(residuals)
            if self.sample is not None:  # a cloud of outliers far to one side is no tail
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
    """Return the fifth of the rows, or fewer, that are so many times further out than any other."""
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


def of_sample(
    sample: Sample, coef: Array, kept: Array, numbers: Array, *, is_shrunk: bool
) -> Fitted:
    """``coef`` has shape (1 + columns, width), and ``kept`` marks the fitted terms."""
    sample = replace(sample, response=sample.response.impartial())
    response, likelihood, kept = sample.response, sample.likelihood(), np.flatnonzero(kept)
    coef = coef - coef.mean(axis=1, keepdims=True) * response.by_class
    eta, family = sample.predictor(coef), response.family if isinstance(response, Numbers) else None
    slopes, (curvatures, coupling, *_) = likelihood.loss(eta)[1], likelihood.curvature(eta)
    if coupling is not None:  # as in `LocalRidge`, each class is stepped alone
        curvatures = np.maximum(curvatures - coupling**2, 0) * len(eta) / (len(eta) - 1)
    if family is not None:
        curvatures = expected_curvature(family, sample.endog[None], eta) * likelihood.weights
    slopes, curvatures = likelihood.nobs * slopes, likelihood.nobs * curvatures
    totals = curvatures.sum(axis=1, keepdims=True).clip(1e-300)
    if sample.has_baseline:  # a mean of draws, or random intercepts, leave a slope in the intercept
        slopes -= curvatures * slopes.sum(axis=1, keepdims=True) / totals
    residuals = None if family is None else _residuals(sample, family, eta)
    if residuals is not None and not residuals.any():
        slopes[:] = 0
    squares = np.sum(slopes**2 / (sample.copies * _sampling(sample)).clip(1e-100))
    dispersion = float(squares / totals.sum())

    design, terms, coef = _scaled_columns(sample, coef[1:], kept, is_shrunk)
    is_penalised = np.append(sample.terms.weights[kept] > 0, False) & is_shrunk

    def row_scores(x: Array) -> Array:
        """The rows' own curvatures overstate the information, and that is undone here too."""
        exact = np.sum(x * likelihood.curvature(eta).times(x[:, None])[:, 0], axis=1)
        factors = x**2 @ curvatures[0] / np.where(exact > 0, exact, np.inf)
        return factors[:, None] * likelihood.row_scores(eta, x)[:, 0]

    def output(k: int) -> Output:
        """A term's ridge shrinks it as much as it is shrunk, and by one df at least."""
        pulls = np.bincount(terms + 1, -coef[:, k] * (design @ slopes[k]), len(kept) + 1)
        pulls = np.maximum(pulls, dispersion if likelihood.estimates_scale else 1.0)
        ridges = pulls / np.bincount(terms + 1, coef[:, k] ** 2, len(kept) + 1).clip(1e-100)
        ridge = ridges[terms + 1] * is_penalised[terms]
        own = None if likelihood.sums_over_rows else row_scores
        return Output(design, terms, coef[:, k], ridge, slopes[k], curvatures[k], own)

    return Fitted(
        exog=sample.exog,
        endog=sample.endog,
        terms=sample.terms,
        numbers=numbers,
        kept=kept,
        copies=sample.copies,
        clusters=sample.study.units,
        outputs=output,
        eta=eta,
        slopes=slopes,
        curvatures=curvatures,
        family=family,
        residuals=residuals,
        dispersion=dispersion,
        sample=sample,
    )


def _sampling(sample: Sample) -> Array | float:
    return 1.0 if sample.study.sampling is None else sample.study.sampling


def _scaled_columns(
    sample: Sample, coef: Array, kept: Array, is_shrunk: bool
) -> tuple[Array, Array, Array]:
    """Return the design, terms and coefficients of an `Output`, in units that suit a ridge."""
    terms, weights = sample.terms, sample.weights / sample.weights.sum()
    exog, coef = centred_form(sample.exog, coef, terms.shift)
    is_plain = np.isin(terms.of_column, kept[~np.isin(kept, list(terms.metrics))])
    x = exog.T[is_plain]
    means = x @ weights * sample.has_baseline
    x -= means[:, None]
    sizes = np.sqrt(np.einsum("cn,cn,n->c", x, x, weights))
    sizes = np.where(sizes > 1e-13 * np.abs(means), sizes, 0)[:, None]
    x /= np.where(sizes > 0, sizes, np.inf)
    ones = np.ones((int(sample.has_baseline), len(weights)))
    parts = [(ones, np.full(len(ones), -1), np.zeros((len(ones), coef.shape[1])))]
    parts.append((x, np.searchsorted(kept, terms.of_column[is_plain]), coef[is_plain] * sizes))
    for position, term in enumerate(kept.tolist()):
        if term in terms.metrics:
            own = terms.of_column == term
            is_reduced = term in terms.leading and not (is_shrunk and terms.weights[term])
            basis = terms.leading[term] if is_reduced else np.eye(len(terms.metrics[term]))
            root = np.linalg.cholesky(basis.T @ terms.metrics[term] @ basis)
            basis = basis @ np.linalg.inv(root).T  # so that the term's norm is a sum of squares
            x = basis.T @ exog.T[own]
            x -= (x @ weights * sample.has_baseline)[:, None]
            size = np.sqrt(np.einsum("cn,cn,n->", x, x, weights)) or 1.0
            scaled = basis.T @ terms.metrics[term] @ coef[own] * size
            parts.append((x / size, np.full(len(x), position), scaled))
    design, positions, coef = map(np.concatenate, zip(*parts, strict=True))
    return design, positions, coef


def _residuals(sample: Sample, family: Family, eta: Array) -> Array:
    """Return the deviance residuals of the observed response, less any random intercepts."""
    trials = sample.weights / sample.weighted_copies.clip(1e-100)
    residuals = _deviance_residuals(family, sample.endog[None], eta) * np.sqrt(trials)
    for levels in sample.study.levels:
        residuals = residuals - level_effects(residuals[0], levels, sample.weights)[0]
    return residuals


def _deviance_residuals(family: Family, y: Array, eta: Array) -> Array:
    """Those of a fit that is perfect, but for the solver's tolerance, are zero."""
    sizes = np.sqrt(2 * np.maximum(by_cell(family.loss, y, eta), 0))
    if family.is_least_squares and np.nanmax(sizes) < 1e-7 * np.nanmax(np.abs(y)):
        return 0 * sizes
    return -np.sign(by_cell(family.gradient, y, eta)) * sizes


def of_curves(sample: CurveSample, coef: Array, terms: TermColumns, numbers: Array) -> Fitted:
    """``coef`` has shape (times, coordinates). Each curve is taken at its mean in each stretch."""
    family, fixed, middles = sample.family, sample.fixed, stretches(len(coef))[1]
    fitted = fixed.times(coef) + sample.offset[:, None]
    is_seen = ~np.isnan(sample.table + fitted)
    y, eta = stretch_means(sample.table, is_seen), stretch_means(fitted, is_seen)
    with np.errstate(invalid="ignore"):  # in gaps
        slopes = stretch_means(by_cell(family.gradient, sample.table, fitted), is_seen)
        curvatures = by_cell(partial(expected_curvature, family), y, eta) + 0 * y
        residuals = _deviance_residuals(family, y, eta)
    slopes, curvatures = (np.nan_to_num(one) * sample.weights for one in (slopes, curvatures))
    # The intercept, if there is one, is the first column.
    of_column = np.pad(terms.of_column + 1, (len(fixed.basis) - len(terms.of_column), 0)) - 1
    by_column = stretch_means(fixed.basis @ coef.T)
    plain = replace(fixed, basis=np.eye(len(fixed.basis)))

    def output(k: int) -> Output:
        design = np.nan_to_num(plain.at(middles[[k]])[0])
        sizes = np.abs(design).max(axis=1).clip(1e-300)
        scaled = design / sizes[:, None], of_column, by_column[k] * sizes
        return Output(*scaled, 0 * sizes, slopes[k], curvatures[k])

    squares = np.sum(slopes**2 / (sample.counts * sample.sampling).clip(1e-100))
    return Fitted(
        exog=fixed.static[:, of_column >= 0],
        endog=y.T,
        terms=terms,
        numbers=numbers,
        kept=np.arange(len(terms.weights)),
        copies=sample.counts,
        clusters=sample.clusters,
        outputs=output,
        eta=eta,
        slopes=slopes,
        curvatures=curvatures,
        family=family,
        residuals=residuals,
        dispersion=float(squares / max(curvatures.sum(), 1e-300)),
    )
