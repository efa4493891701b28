"""The design effect: how many times more information the likelihood claims than the data hold.

Dividing the log-likelihood by it is Rao and Scott's (1984) first-order correction. It is the
product of a factor for ``overdispersion`` and a *factor on the rows*, for clusters and sampling
weights, which this file computes.

A row's *score* is its part of the gradient. The factor is the variance of the total score by the
sandwich, over the variance that independent rows of equal weight would give. Both come from the
same residuals, with no correction for leverage. So the factor is exactly m for m copies of each
row, and depends little on how good the fit is.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from .._types import Array
from ..penalties import Groups
from ..solvers.problem import Problem
from .sample import Sample
from .sandwich import unit_scores
from .study import DesignEffect, group_sums, is_within, outermost

#: The level, over all of a model's terms, of the test that a term varies more than the others.
FAMILYWISE_LEVEL = 0.25


class DesignEffects(NamedTuple):
    """The design effect pooled over the terms, and the largest that any term clearly has.

    They differ when, say, a treatment is given to whole clusters and the rest varies within them.
    """

    common: DesignEffect
    largest: DesignEffect


def design_effects_at(
    sample: Sample, problem: Problem, eta: Array, dispersion: float = 1.0
) -> DesignEffects:
    """Return the design effects at the predictor eta. Of several groupings, the worst counts."""
    study, factors = sample.study, [(1.0, 1.0)]
    if study.is_stated:
        scores = _SquaredScores(problem, eta, sample)
        factors = [scores.factors(one) for one in study.groupings] or [scores.factors(None)]
    common, largest = (
        DesignEffect(max(one), dispersion, sample.n_clusters) for one in zip(*factors, strict=True)
    )
    return DesignEffects(common, largest)


def factors_beside_levels(sample: Sample, problem: Problem, eta: Array) -> tuple[float, float]:
    """Return the two factors on the rows that random intercepts do not account for.

    The first divides only the rows' likelihood. It is due to clusters that lie within the levels
    or cross them. The second divides the intercepts' prior too. It is due to sampling weights, and
    to clusters that are made of whole levels.
    """
    scores, study = _SquaredScores(problem, eta, sample), sample.study
    of_weights = scores.factors(None)[1]
    if (clusters := outermost(study.clusters)) is None:
        return 1.0, of_weights
    inner = outermost([levels for levels in study.levels if is_within(levels, clusters)])
    if inner is None:
        by_row = scores.of_rows
    else:  # the levels are the independent units, so share each one's square among its rows
        by_row = scores.of_groups(inner)[inner] / np.bincount(inner)[inner, None]
    if_independent = group_sums(clusters) @ by_row
    of_clusters = scores.compare(scores.of_groups(clusters), if_independent)[1]
    return (of_clusters, of_weights) if inner is None else (1.0, of_clusters * of_weights)


class _SquaredScores:
    """The squared scores at one fit, summed over the outputs and over each term's columns.

    Each unpenalised column counts as a term by itself.
    """

    def __init__(self, problem: Problem, eta: Array, sample: Sample) -> None:
        self._problem, self._sample, self._slopes = problem, sample, problem.likelihood.loss(eta)[1]
        self._terms = Groups(np.append(np.ones(problem.n_free, int), problem.groups.sizes))

    def factors(self, clusters: Array | None) -> tuple[float, float]:
        """Return the pooled and the largest factor on the rows, for these clusters or for none."""
        sampling, rows = self._sample.study.sampling, self.of_rows
        expected, least = rows, 1.0
        if sampling is not None:
            expected = _divide(rows, sampling[:, None])
            # A fit shrinks the residuals of very heavy rows, which hides their cost. Kish's (1965)
            # factor needs no residuals, and so serves as a lower bound.
            least = round(float(np.average(sampling, weights=self._sample.weights)), 10)
        if clusters is None:
            return self.compare(rows, expected, least)
        return self.compare(self.of_groups(clusters), group_sums(clusters) @ expected, least)

    @cached_property
    def of_rows(self) -> Array:
        """Each row's squared scores, shape (n, terms). A row's copies count as independent."""
        residuals = _divide((self._slopes**2).sum(axis=0), self._sample.copies)
        return self._terms.sum(self._problem.design**2).T * residuals[:, None]

    def of_groups(self, grouping: Array) -> Array:
        """Return the squares of the groups' summed scores, shape (groups, terms)."""
        sums = group_sums(grouping)
        by_output = (unit_scores(self._problem.design, one, sums) for one in self._slopes)
        return self._terms.sum(np.asarray(sum(one**2 for one in by_output))).T

    def compare(self, found: Array, expected: Array, least: float = 1.0) -> tuple[float, float]:
        """Return `factors` from observed and expected squares, each of shape (units, terms).

        The pooled factor is the ratio of their totals, without the intercept, or ``least`` if more.
        A term's separate ratio counts only if a one-sided z test over the units, at Bonferroni's
        level, shows that it is above the pooled one.
        """
        intercept = int(self._problem.has_intercept)
        counted = slice(intercept if len(self._terms) > 1 else 0, None)
        pooled = round(float(_divide(found[:, counted].sum(), expected[:, counted].sum())), 10)
        pooled = max(pooled, least)
        excess = found - pooled * expected
        z = _divide(excess.mean(axis=0), excess.std(axis=0)) * np.sqrt(len(excess) - 1)
        is_above = z > -scipy.special.ndtri(FAMILYWISE_LEVEL / max(len(z) - intercept, 1))
        by_term = _divide(found.sum(axis=0), expected.sum(axis=0)).round(10)
        return pooled, float(by_term[intercept:][is_above[intercept:]].max(initial=pooled))


def _divide(top: Array, bottom: Array) -> Array:
    """Give zero for a row of no weight, or a term with no score."""
    return top / np.where(bottom > 0, bottom, np.inf)
