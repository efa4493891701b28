"""Grambsch and Therneau's (1994) test of proportional hazards, as in R's ``cox.zph``.

It is the score test for adding x * g(t) to a Cox model, where g is one less the Kaplan-Meier
estimate of survival. The score is adjusted for the steady effects, as in Neyman's (1959) C(alpha)
test, so that it also holds at a shrunken fit. With clusters or sampling weights its variance is a
sandwich.
"""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..families.survival import SurvivalLikelihood, kaplan_meier
from ..fitting.sample import Sample
from ..limits import check_inference_size
from .robust import RobustVariance
from .wald import inverse_root


def trend_statistics(
    sample: Sample, likelihood: SurvivalLikelihood, eta: Array, selected: Array
) -> list[tuple[float, int]]:
    """Return the chi-square and df of each term, and last those of the ``selected`` together.

    The fit has the predictor eta. A term that it left out is tested as if it were added.
    """
    clock = event_clock(sample, likelihood)

    def statistic(in_model: Array, tested: slice) -> tuple[float, int]:
        """``in_model`` has shape (columns, n), and the ``tested`` ones of them get a trend."""
        check_inference_size(len(in_model), "The test")
        # The information on the steady effects, between them and the trends, and on the trends.
        weighted = (likelihood.information_in_time(eta, in_model, clock**k) for k in range(3))
        steady, mixed, trend = weighted
        # Take out of the trends' scores what a change in the steady effects would explain.
        root = inverse_root(steady)
        explained = mixed[tested] @ root
        scores = likelihood.scores_in_time(eta, in_model[tested], clock)
        scores -= explained @ root.T @ likelihood.row_scores(eta, in_model)[:, 0]
        variance = (trend[tested, tested] - explained @ explained.T) / likelihood.nobs
        if sample.study.is_stated:
            # The rows of least squares cannot hold a trend, so Bessel's factor corrects it.
            robust = RobustVariance(sample, likelihood, eta, eta[None][:0], eta[:0])
            count = sample.n_clusters or sample.copies.sum()
            influences = robust.influences(robust.rows(in_model[tested, None]), scores)
            variance = influences @ influences.T * count / max(count - 1, 1)
        whitened = scores.sum(axis=1) @ inverse_root(variance)
        return (float(whitened @ whitened) if len(whitened) else np.nan), len(whitened)

    columns, found = [_columns(sample, j) for j in range(len(selected))], []
    kept, none = np.flatnonzero(selected), np.empty((0, len(sample.weights)))
    for j, own in enumerate(columns):
        in_model = np.vstack([own, *(columns[k] for k in kept if k != j)])
        found.append(statistic(in_model, slice(len(own))))
    return [*found, statistic(np.vstack([none, *(columns[k] for k in kept)]), slice(None))]


def event_clock(sample: Sample, likelihood: SurvivalLikelihood) -> Array:
    """Return g(t) at each event time, centred. It is taken from the survival just before."""
    times, survival = kaplan_meier(sample.endog, sample.weights)
    clock = 1 - np.append(1, survival)[np.searchsorted(times, likelihood.event_times)]
    return clock - clock.mean()


def _columns(sample: Sample, term: int) -> Array:
    """Return a term's centred columns, or its leading directions: shape (columns, n)."""
    terms, own = sample.terms, np.flatnonzero(sample.terms.of_column == term)
    x = sample.exog[:, own] * ~np.isin(own, terms.absorbed)
    x = x @ terms.leading[term] if term in terms.leading else x
    return (x - x.mean(axis=0))[:, np.ptp(x, axis=0) > 0].T
