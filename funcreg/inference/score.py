"""Variance-component score tests (Lin, 1997) for a term, and for one pair of classes in a term.

1. All terms are fitted once, under a normal prior. An unpenalised term's test needs its own fit.
2. For each hypothesis, the tested columns are adjusted for the other terms, and one Newton step
   along them leads from that fit to the null's. A small model is fitted under the null instead.
3. The score and its variance are computed there, from the exact likelihood. Under clusters,
   sampling weights or overdispersion the variance is a sandwich, except with random intercepts.
4. The score is weighted by component in three ways, and their p-values are combined.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert, null_space

from .._types import Array
from ..fitting.design_effect import find_design_effects
from ..fitting.sample import Sample
from ..fitting.study import DesignEffect
from ..selection.parallel import Workers, blas_threads, run_tasks
from .coordinates import Coordinates, coordinates
from .expansion import Expansion
from .laplace import PriorBlock, Subspace, cholesky, effective_size, find_mode, solve
from .random_deviations import RandomDeviations
from .sandwich import Sandwich
from .shared_fit import SMALL, SharedFit, shared_fit
from .tail import cauchy_combination, upper_tail

#: The prior deviation of intercepts and unpenalised terms. Less would shrink them, and more would
#: cost digits.
_FLAT = 1e4
#: Components are weighted by these powers of their variances. The first has power against a signal
#: in the large ones, and the last against one in the small ones, as in a spectrum. More weightings
#: would each cost the others some power.
_DECAYS = (1.0, 0.5, 0.1)


@dataclass(frozen=True, kw_only=True)
class ScoreTests:
    """The tests of the terms, shape (terms,), and of all pairs of classes, (pairs, terms)."""

    statistics: Array
    pvalues: Array
    pair_statistics: Array
    pair_pvalues: Array
    nobs: float
    design_effect: DesignEffect
    #: Whether several terms together leave so few errors that none can be seen to add anything.
    is_separated: bool


class _SharedPosterior:
    """The shared fit's normal posterior, with the likelihood expanded at ``eta``.

    It is that of u, the coefficients in units of their prior.
    """

    def __init__(self, fit: SharedFit, eta: Array) -> None:
        self.fit, self.eta = fit, eta
        self.mean, self.factor = fit.space.expanded(Expansion(fit.model, eta))
        self.fitted = fit.space.predictors(self.mean[None])[:, 0]
        self.df = effective_size(self.factor)

    @property
    def is_separated(self) -> bool:
        """Whether it leaves less deviance than it has df. The tests then lose their power."""
        likelihood = self.fit.model.likelihood
        deviance = 2 * likelihood.nobs * likelihood.loss(self.eta)[0]
        return not likelihood.estimates_scale and bool(deviance < self.df)

    def of_term(self, term: int) -> _TermPosterior:
        fit, model = self.fit, self.fit.model
        columns, loadings = model.columns[term], fit.loadings_of(term)
        with_all = solve(self.factor, loadings.T)  # the term's covariance with all of u
        unseen = np.eye(len(loadings)) - loadings @ loadings.T
        x = model.problem.design[columns] * fit.deviations[columns, None]
        own = np.einsum("an,kl->alkn", x, model.apart_root)
        own = own.reshape(len(loadings), *self.eta.shape)
        with_eta = fit.space.directions(with_all.T)
        return _TermPosterior(loadings @ self.mean, loadings @ with_all + unseen, own, with_eta)


class _TermPosterior(NamedTuple):
    """The posterior of some of the u. The last two have shape (size, outputs, n)."""

    mean: Array
    covariance: Array
    #: What each adds to the predictor, and its posterior covariance with the predictor.
    own: Array
    with_eta: Array

    def along(self, contrasts: Array) -> _TermPosterior:
        """Keep some orthonormal contrasts, shape (outputs, rank), of each column's u."""
        onto = np.kron(np.eye(len(self.mean) // len(contrasts)), contrasts.T)
        own, with_eta = (np.tensordot(onto, one, 1) for one in (self.own, self.with_eta))
        return _TermPosterior(onto @ self.mean, onto @ self.covariance @ onto.T, own, with_eta)


class _ScoreAndVariance(NamedTuple):
    """A score and its variances: what the model gives it, and what it is judged by."""

    score: Array
    information: Array
    variance: Array
    #: The information before it was adjusted for the other terms.
    unadjusted: Array


def score_tests(sample: Sample, workers: Workers) -> ScoreTests:
    """Test every term, and every pair of classes in it. The steps are at the top of this file."""
    penalised, effect, is_separated = sample.terms.weights > 0, DesignEffect(), False
    if not sample.study.levels:
        with blas_threads():
            effect = find_design_effects(sample).common

    def test(terms: Array) -> dict[int, list[tuple[float, float]]]:
        """Test the terms in a mask. They are shrunk in the fit, even if they are unpenalised."""
        nonlocal effect, is_separated
        shrunk = replace(sample.terms, weights=(penalised | terms).astype(float))
        with blas_threads():
            model = coordinates(replace(sample, terms=shrunk), _FLAT)
            if sample.study.levels:
                fit, effect = _fit_with_random_intercepts(model, sample)
            else:
                fit = shared_fit(model.with_likelihood(model.likelihood.discounted(effect.total)))
            shared, sandwich = _SharedPosterior(fit, fit.mode.eta), None
            if not sample.study.levels and (sample.study.clusters or effect.total > 1):
                sandwich = Sandwich(sample, fit.space, shared.factor, shared.eta)
        # A term's test loses its power only to other terms that already separate the classes.
        has_several_terms = len(sample.terms.weights) > 1
        is_separated |= has_several_terms and shared.is_separated
        groups = np.flatnonzero(terms[model.terms]).tolist()
        tests = run_tasks(_test_term, (shared, sandwich), groups, workers, "terms")
        return dict(zip(model.terms[groups], tests, strict=True))

    classes = max(sample.response.width, 2)
    found = np.zeros((2, 1 + math.comb(classes, 2), len(penalised)))
    found[1] = 1  # a constant term has no effect to find
    each_unpenalised = [np.arange(len(penalised)) == j for j in np.flatnonzero(~penalised)]
    for terms in (penalised, *each_unpenalised):
        for term, own in test(terms).items():
            found[:, :, term] = np.transpose(own)
    return ScoreTests(
        statistics=found[0, 0],
        pvalues=found[1, 0],
        pair_statistics=found[0, 1:],
        pair_pvalues=found[1, 1:],
        nobs=float(sample.weights.sum()),
        design_effect=effect,
        is_separated=is_separated,
    )


def _fit_with_random_intercepts(
    model: Coordinates, sample: Sample
) -> tuple[SharedFit, DesignEffect]:
    """Fit the terms' scales and the intercepts' deviations in turn."""
    random = RandomDeviations(model, sample)
    fit = shared_fit(random.model)
    for step in random.refine, random.settle:
        step(fit.space, fit.mode.eta)
        fit = shared_fit(random.model)
    return fit, random.design_effect


def _test_term(
    setting: tuple[_SharedPosterior, Sandwich | None], term: int
) -> list[tuple[float, float]]:
    """Return the statistic and p-value of the whole term, and then of each pair."""
    shared, sandwich = setting
    fit = shared.fit
    outputs, columns = fit.model.likelihood.outputs, fit.model.columns[term]
    hypotheses, by_class = [np.eye(outputs)], helmert(outputs + 1)
    if outputs > 1:
        for first, second in combinations(range(outputs + 1), 2):
            hypotheses.append((by_class[:, [first]] - by_class[:, [second]]) / np.sqrt(2))
    variances = fit.model.variances[columns - fit.model.problem.n_free]
    weightings = [variances ** (decay / 2) / fit.deviations[columns] for decay in _DECAYS]

    if len(fit.deviations) * outputs < SMALL:
        nulls = [_SharedPosterior(fit, _null_predictor(fit, term, one)) for one in hypotheses]
        starts = [(null, null.of_term(term)) for null in nulls]
    else:
        starts = [(shared, shared.of_term(term))] * len(hypotheses)

    found = []
    for contrasts, (normal, marginal) in zip(hypotheses, starts, strict=True):
        score = _score(normal, marginal.along(contrasts), sandwich)
        statistics, pvalues = np.transpose([_weighted_test(score, one) for one in weightings])
        found.append((statistics[pvalues.argmin()], cauchy_combination(pvalues)))
    return found if outputs > 1 else 2 * found  # with one output, the only pair is the whole term


def _null_predictor(fit: SharedFit, term: int, contrasts: Array) -> Array:
    """Return the predictor at the mode when these contrasts of a term are zero."""
    apart = fit.model.apart_root
    blocks = [PriorBlock(columns, fit.deviations[columns], apart) for columns in fit.model.columns]
    blocks[term] = blocks[term]._replace(root=apart @ null_space(contrasts.T))
    return find_mode(Subspace(fit.model, blocks), fit.model.offset, 1e-8).eta


def _score(
    normal: _SharedPosterior, tested: _TermPosterior, sandwich: Sandwich | None
) -> _ScoreAndVariance:
    """Return the score of the tested u at zero, with all other coefficients integrated out."""
    model, likelihood = normal.fit.model, normal.fit.model.likelihood
    precision = solve(cholesky(tested.covariance), np.eye(len(tested.mean)))
    # How the predictor moves with a tested u while the other coefficients make up for it.
    adjusted = np.tensordot(precision, tested.with_eta, 1)
    made_up = tested.own - adjusted
    eta = normal.fitted - np.tensordot(tested.mean, adjusted, 1)
    shared, null = Expansion(model, normal.eta), Expansion(model, eta)

    # The others' prior resists their making up. That is in the score, and adds to its variance.
    resistance = np.tensordot(made_up, shared.slopes, 2)
    resistance += shared.form(made_up, (eta - normal.eta)[None])[:, 0]
    score = -np.tensordot(adjusted, null.slopes, 2) - resistance
    shrinkage = shared.form(made_up, adjusted)
    information = null.form(adjusted, adjusted) + shrinkage

    # Residuals are shrunk by the effective number of coefficients that each output has.
    own_df = len(score) - np.vdot(tested.covariance, np.eye(len(score)) + shrinkage)
    df = (normal.df - own_df) / likelihood.outputs
    dispersion = model.dispersion(eta, df)
    variance = dispersion * information
    if sandwich is not None:
        variance = sandwich.variance(adjusted, tested.covariance, eta) + dispersion * shrinkage
    return _ScoreAndVariance(score, information, variance, null.form(tested.own, tested.own))


def _weighted_test(score: _ScoreAndVariance, by_column: Array) -> tuple[float, float]:
    """Test the weighted sum of squared scores, which is a weighted sum of chi-squares.

    The statistic is scaled to the chi-square with the same mean and variance.
    """
    size, rank = len(by_column), len(score.score) // len(by_column)

    def among_contrasts(matrix: Array) -> Array:
        return np.einsum("akal,a->kl", matrix.reshape(size, rank, size, rank), by_column**2)

    # Even out the contrasts among classes, so that one column gives Rao's test.
    values, vectors = np.linalg.eigh(among_contrasts(score.information))
    kept = values > 1e-9 * np.trace(among_contrasts(score.unadjusted))
    if not kept.any():  # the other terms span this one
        return 0.0, 1.0
    whiten = np.kron(np.diag(by_column), vectors[:, kept] / np.sqrt(values[kept]))
    weights = np.linalg.eigvalsh(whiten.T @ score.variance @ whiten)
    if not weights[-1] > 0:
        return 0.0, 1.0
    weights, total = weights[weights > 1e-10 * weights[-1]], np.sum((score.score @ whiten) ** 2)
    return total * weights.sum() / (weights @ weights), upper_tail(total, weights)
