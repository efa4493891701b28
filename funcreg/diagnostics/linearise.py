"""Approximate any result by a weighted ridge regression, on which the checks run.

The regression follows from the coefficients alone, so one form serves a penalised fit, a
posterior's mean and the fit behind the score tests. Each class is a separate output. So is each
stretch of time, if the response is a curve.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._types import Array
from ..families import Family
from ..families.scalar import expected_curvature
from ..fitting.sample import Sample, TermColumns
from ..fitting.standardize import centred_form
from ..fitting.study import level_effects
from ..pointwise.sample import CurveSample
from ..pointwise.solve import by_cell
from ..pointwise.times import stretch_means, stretches
from ..responses.numbers import Numbers
from .fitted import Fitted
from .influence import Output


def of_sample(
    sample: Sample, coef: Array, kept: Array, numbers: Array, *, is_shrunk: bool
) -> Fitted:
    """``coef`` has shape (1 + columns, width), and ``kept`` marks the fitted terms."""
    sample = replace(sample, response=sample.response.impartial())
    response, likelihood, kept = sample.response, sample.likelihood(), np.flatnonzero(kept)
    coef = coef - coef.mean(axis=1, keepdims=True) * response.by_class
    eta, family = sample.predictor(coef), response.family if isinstance(response, Numbers) else None
    slopes, (curvatures, coupling, *_) = likelihood.loss(eta)[1], likelihood.curvature(eta)
    if coupling is not None:  # as in `LocalRidge`, ignore the coupling between classes
        curvatures = np.maximum(curvatures - coupling**2, 0) * len(eta) / (len(eta) - 1)
    if family is not None:
        curvatures = expected_curvature(family, sample.endog[None], eta) * likelihood.weights
    slopes, curvatures = likelihood.nobs * slopes, likelihood.nobs * curvatures
    totals = curvatures.sum(axis=1, keepdims=True).clip(1e-300)
    if sample.has_baseline:  # a posterior mean or random intercepts leave a nonzero score here
        slopes -= curvatures * slopes.sum(axis=1, keepdims=True) / totals
    residuals = None if family is None else _residuals(sample, family, eta)
    if residuals is not None and not residuals.any():
        slopes[:] = 0
    squares = np.sum(slopes**2 / sample.weighted_copies.clip(1e-100))
    dispersion = float(squares / totals.sum())

    design, terms, coef = _scaled_columns(sample, coef[1:], kept, is_shrunk)
    is_penalised = np.append(sample.terms.weights[kept] > 0, False) & is_shrunk

    def row_scores(x: Array) -> Array:
        """Return score residuals, rescaled because the diagonal Hessian overstates information."""
        exact = np.sum(x * likelihood.curvature(eta).times(x[:, None])[:, 0], axis=1)
        factors = x**2 @ curvatures[0] / np.where(exact > 0, exact, np.inf)
        return factors[:, None] * likelihood.row_scores(eta, x)[:, 0]

    def output(k: int) -> Output:
        """Give each term the ridge that reproduces its shrinkage, and removes at least one df."""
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
    """Return deviance residuals, or zeros if the fit is perfect up to the solver's tolerance."""
    sizes = np.sqrt(2 * np.maximum(by_cell(family.loss, y, eta), 0))
    rounding = 1e-7 * (np.nanmax(y) - np.nanmin(y)) + 1e-13 * np.nanmax(np.abs(y))
    if family.is_least_squares and np.nanmax(sizes) < rounding:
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
