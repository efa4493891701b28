"""How many clusters inform an effect on counts or 0/1 curves.

A marginal model gives every cluster the variance of the average cluster. But a person with no
events says nothing about an effect within people, and one with many says most. If a few people have
nearly all the events, the estimate and its sandwich variance rest on those few. So the degrees of
freedom are reduced to Kish's (1965) effective number of clusters, with each cluster's variance
evaluated at a cluster-specific intercept. For 0/1 pairs this counts the discordant pairs, as
McNemar's test does.
"""

from __future__ import annotations

import numpy as np

from .._types import Array
from .._util import sum_rows
from ..fitting.study import group_sums
from .sample import Batch, CurveSample
from .solve import Solved, by_cell

#: With fewer df, one cluster holds over 95% of the variance, which then cannot be estimated.
_LEAST_DEGREES = 0.1


class ClusterEvents:
    """The variances of a batch's observations, under cluster-specific intercepts."""

    def __init__(self, sample: CurveSample, batch: Batch, solved: Solved) -> None:
        family, units = sample.family, sample.units[batch.rows]
        self._sums = group_sums(units)
        self._sizes = sum_rows(self._sums, batch.weights).clip(1e-100)
        self._roots = np.sqrt(batch.weights)
        eta = (solved.coef[:, None] @ batch.design)[:, 0] + sample.offset[batch.rows]
        marginal = by_cell(family.curvature, batch.y, eta).clip(1e-100)
        for _ in range(5):  # capped Newton steps toward each cluster's intercept
            gradient, curvature = (
                sum_rows(self._sums, batch.weights * by_cell(one, batch.y, eta))
                for one in (family.gradient, family.curvature)
            )
            eta = eta - np.clip(gradient / curvature.clip(1e-100), -2, 2)[:, units]
        self._ratios = by_cell(family.curvature, batch.y, eta) / marginal

    def reduced_degrees(self, degrees: Array, direction: Array) -> Array:
        """Return the df at each time of an estimate with these weights on the observations."""
        # Each cluster's share of the variance: at the marginal mean, and at the cluster's mean.
        plain, own = (sum_rows(self._sums, direction**2 * x) for x in (1, self._ratios))
        # For an effect between clusters, a cluster with no events is as informative as any other.
        between = sum_rows(self._sums, direction * self._roots) ** 2 / self._sizes
        units_before, units_after = (
            one.sum(axis=1) ** 2 / np.sum(one**2, axis=1).clip(1e-300)
            for one in (plain, own + (plain - own) * between / plain.clip(1e-300))
        )
        degrees = (degrees + 1) * np.minimum(units_after / units_before.clip(1), 1) - 1
        return np.where(degrees > _LEAST_DEGREES, degrees, np.nan)
