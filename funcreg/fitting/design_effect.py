"""The design effect: how many times more information the likelihood claims than the data hold.

Dividing the log-likelihood by it is Rao and Scott's (1984) first-order correction. It has two
factors, both taken from the residuals of a pilot fit:

- *On the rows*: the squares of the clusters' summed scores, over the squares that independent rows
  with equal sampling weights would give. Both are sums of the same residuals, so the
  ratio is exactly m for m copies of each row, and depends little on how well the pilot did.
  It is at least Kish's (1965) factor for the weights.
- *Dispersion*: the squared residuals of counts or proportions, over their family's variance. If
  the family has a dispersion, the likelihood takes that from the deviance, and this is the rest.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from .._progress import shown
from .._types import Array
from ..families.likelihood import Likelihood
from ..families.scalar import expected_curvature
from ..penalties import GroupLasso, Groups
from ..solvers.maximum import fit_null
from ..solvers.path import PathSolver
from ..solvers.problem import Problem
from . import df
from .sample import Sample
from .standardize import standardize
from .study import DesignEffect, group_sums, is_within, outermost

#: The share of models in which some term's own design effect stands out by chance alone. More
#: protects terms that belong to clusters, and costs the others power.
_BY_CHANCE = 0.25
#: The pilot's lambdas, as shares of the one that selects nothing. Finer steps find a better pilot,
#: and take longer.
_PILOT_LAMS = 0.65 ** np.arange(1, 30)
#: The pilot's path ends once its AIC is this far above the least so far. Less saves fits, and may
#: miss a later minimum.
_PAST_MINIMUM = 10.0


class DesignEffects(NamedTuple):
    """The design effect that the terms have in common, and the one that is safe for them all.

    A treatment that is given to whole clusters has a larger one than what varies within them.
    """

    common: DesignEffect
    largest: DesignEffect


def find_design_effects(sample: Sample, progress: bool | None = False) -> DesignEffects:
    """Return the design effects at a pilot fit, which owes nothing to the model's own penalty.

    The pilot is the group lasso that AIC chooses. Its path starts with no term in, and each fit is
    judged with the dispersion of the best one before it. The factor on the rows stays that of the
    start, since a fit that absorbed the clusters' means would make them look independent.
    """
    study, overdispersed = sample.study, sample.response.may_be_overdispersed
    if not (study.is_stated or overdispersed):
        return DesignEffects(DesignEffect(), DesignEffect())
    problem = _pilot_problem(sample)
    likelihood, null = problem.likelihood, fit_null(problem)
    eta = problem.restrict(np.arange(0)).predictor(null.coef)
    on_rows = design_effects_at(sample, problem, eta).common.on_rows
    most_df = sample.copies.sum() / on_rows * problem.n_contrasts / 2

    def dispersion_at(eta: Array, spent: float) -> float:
        return max(dispersions(sample, likelihood, eta, spent)) if overdispersed else 1.0

    best_loss, best_df, dispersion = null.loss, null.df, dispersion_at(eta, null.df)
    solver = PathSolver(problem, GroupLasso(), null, 1e-5, 500)
    lams = solver.lam_max * _PILOT_LAMS if solver.lam_max else np.zeros(0)
    for lam in shown(lams, len(lams), progress, "design effect"):
        if dispersion == 1 and not study.is_stated:
            break  # a closer fit would leave no overdispersion either
        fit = solver.solve(lam)
        selected = problem.restrict(fit.terms)
        spent = null.df + _penalised_df(selected, fit.coef)
        gain = likelihood.loglike(fit.loss) - likelihood.loglike(best_loss)
        rise = 2 * (spent - best_df - gain / on_rows / dispersion)
        if rise > _PAST_MINIMUM or abs(rise) < 1e-3 or spent > most_df:
            break
        if rise < 0:
            best_loss, best_df, eta = fit.loss, spent, selected.predictor(fit.coef)
            dispersion = dispersion_at(eta, spent)
    return design_effects_at(sample, problem, eta, dispersion)


def _penalised_df(selected: Problem, coef: Array) -> float:
    """Each term costs one df for being chosen, and its other coefficients their shrunken share.

    That is Yuan and Lin's (2006) df. The smoother's alone would miss the choice among many terms.
    """
    if not (terms := len(selected.groups)):
        return 0.0
    coefficients = selected.groups.n_columns * selected.n_contrasts
    return terms + df.smoother(selected, coef, False) * (1 - terms / coefficients)


def _pilot_problem(sample: Sample) -> Problem:
    """No class is the reference, and all penalised terms are penalised alike."""
    terms = replace(sample.terms, weights=np.sign(sample.terms.weights))
    impartial = replace(sample, terms=terms, response=sample.response.impartial())
    return standardize(impartial, "scale")[0]


def design_effects_at(
    sample: Sample, problem: Problem, eta: Array, dispersion: float = 1.0
) -> DesignEffects:
    """Return the design effects at the fit with this predictor. The worst grouping sets them."""
    study, factors = sample.study, [(1.0, 1.0)]
    if study.is_stated:
        scores = _SquaredScores(problem, eta, sample)
        factors = [scores.ratios(grouping) for grouping in study.groupings] or [scores.ratios(None)]
    common, largest = (
        DesignEffect(max(one), dispersion, sample.n_clusters) for one in zip(*factors, strict=True)
    )
    return DesignEffects(common, largest)


def factors_beside_levels(sample: Sample, problem: Problem, eta: Array) -> tuple[float, float]:
    """Return the factors on the rows that are left in a fit with random intercepts.

    The first is for clusters that add to the noise within the levels. The second is for sampling
    weights and for clusters of whole levels, which discount what the levels say too.
    """
    scores, study = _SquaredScores(problem, eta, sample), sample.study
    of_weights = scores.ratios(None)[1]
    if (clusters := outermost(study.clusters)) is None:
        return 1.0, of_weights
    inner = outermost([levels for levels in study.levels if is_within(levels, clusters)])
    if inner is None:
        by_row = scores.of_rows
    else:  # the levels are then the independent units, and each one's rows share its square
        by_row = scores.of_groups(inner)[inner] / np.bincount(inner)[inner, None]
    if_independent = group_sums(clusters) @ by_row
    of_clusters = scores.compare(scores.of_groups(clusters), if_independent)[1]
    return (of_clusters, of_weights) if inner is None else (1.0, of_clusters * of_weights)


class _SquaredScores:
    """The scores at one fit, as sums of squares over the outputs and over each term's columns.

    A row's *score* is its part of the gradient. Each free column is a term of its own here.
    """

    def __init__(self, problem: Problem, eta: Array, sample: Sample) -> None:
        self._problem, self._sample, self._slopes = problem, sample, problem.likelihood.loss(eta)[1]
        self._terms = Groups(np.append(np.ones(problem.n_free, int), problem.groups.sizes))

    def ratios(self, clusters: Array | None) -> tuple[float, float]:
        """Return the factor on the rows for all terms together, and the largest that stands out."""
        sampling, rows = self._sample.study.sampling, self.of_rows
        expected, least = rows, 1.0
        if sampling is not None:
            # A fit absorbs the residuals of very heavy rows. Kish's factor needs no residuals.
            expected = _divide(rows, sampling[:, None])
            least = round(float(np.average(sampling, weights=self._sample.weights)), 10)
        if clusters is None:
            return self.compare(rows, expected, least)
        return self.compare(self.of_groups(clusters), group_sums(clusters) @ expected, least)

    @cached_property
    def of_rows(self) -> Array:
        """The rows' own squared scores, shape (n, terms). The copies of a row are independent."""
        residuals = _divide((self._slopes**2).sum(axis=0), self._sample.copies)
        return self._terms.sum(self._problem.design**2).T * residuals[:, None]

    def of_groups(self, grouping: Array) -> Array:
        """Return the squares of the groups' summed scores, shape (groups, terms)."""
        sums = (group_sums(grouping, one) @ self._problem.design.T for one in self._slopes)
        return self._terms.sum(np.transpose(sum(one**2 for one in sums))).T

    def compare(self, found: Array, expected: Array, least: float = 1.0) -> tuple[float, float]:
        """Return `ratios` for sums of squares of shape (independent units, terms).

        A term stands out if its squares exceed the pooled ratio's by a one-sided test over the
        units, with Bonferroni's level. The pooled ratio leaves out the intercept, and is ``least``
        or more.
        """
        intercept = int(self._problem.has_intercept)
        counted = slice(intercept if len(self._terms) > 1 else 0, None)
        pooled = round(float(_divide(found[:, counted].sum(), expected[:, counted].sum())), 10)
        pooled = max(pooled, least)
        excess = found - pooled * expected
        z = _divide(excess.mean(axis=0), excess.std(axis=0)) * np.sqrt(len(excess) - 1)
        stands_out = z > -scipy.special.ndtri(_BY_CHANCE / max(len(z) - intercept, 1))
        own = _divide(found.sum(axis=0), expected.sum(axis=0)).round(10)
        return pooled, float(own[intercept:][stands_out[intercept:]].max(initial=pooled))


def _divide(top: Array, bottom: Array) -> Array:
    """Rows of no weight, and terms with no score, give zero."""
    return top / np.where(bottom > 0, bottom, np.inf)


#: The level of each test for overdispersion. Data that pass keep their family's variance. A larger
#: level finds milder overdispersion, and costs true counts some power.
_DISPERSION_LEVEL = 0.025


def dispersions(
    sample: Sample, likelihood: Likelihood, eta: Array, spent: float, on_levels: float = 0.0
) -> tuple[float, float]:
    """Return Pearson's dispersion, and the one in which rows count by their information.

    The second is what a term's score sees. It is the larger where the variance grows faster than
    the family's does, as a negative binomial's. Each is 1 unless it is significantly above that.
    The fit has the predictor eta, and has ``spent`` so many df. It may have spent more
    ``on_levels`` of random intercepts, whose leverage is the same for small counts as for large.
    """
    if likelihood.estimates_scale:
        return (_pearson_over_deviance(sample, eta),) * 2
    slopes, curvatures = likelihood.loss(eta)[1], likelihood.curvature(eta).diagonal
    used, total = (sample.weights > 0) & (curvatures[0] > 1e-100), sample.weights.sum()
    copies, shares = sample.copies[used], sample.weighted_copies[used]
    # For one observation of each row: the variance of its count, and its squared Pearson residual.
    variances = total * curvatures[0, used] / shares
    squares = (total * slopes[0, used] / shares) ** 2 / variances

    def weighted_by(weights: Array) -> float:
        weights = weights / weights.sum()
        leverage = min(spent * (weights**2 / copies).sum(), max(0.5, spent / copies.sum()))
        leverage += (1 - leverage) * on_levels / copies.sum()
        if leverage > 1 - 1e-9:
            return 1.0
        estimate = weights @ squares / (1 - leverage)
        # Satterthwaite's chi-square, for the fourth moments of Poisson counts.
        degrees = 2 * (1 - leverage) / (weights**2 / copies @ (2 + 1 / variances))
        pvalue = scipy.special.chdtrc(degrees, degrees * estimate)
        significant = estimate > 1 and pvalue < _DISPERSION_LEVEL
        return float(estimate) if significant else 1.0

    return (weighted_by(shares), weighted_by(shares * variances)) if used.any() else (1.0, 1.0)


def _pearson_over_deviance(sample: Sample, eta: Array) -> float:
    """Return the scores' dispersion over the deviance's, if that is clearly above one.

    It is where the tail is longer than the family's, as a lognormal's is beside a gamma's.
    """
    family, y, weights = sample.response.family, sample.endog[None], sample.weights
    assert family is not None
    losses, slopes = family.loss_and_gradient(y, eta)
    of_scores = slopes[0] ** 2 @ weights / (expected_curvature(family, y, eta)[0] @ weights)
    of_deviance = max(2 * np.average(losses, weights=weights), 1e-14)
    return float(of_scores / of_deviance) if of_scores > 1.1 * of_deviance else 1.0
