"""Find a paired or matched design, in which all clusters have about the same mix of responses.

The clusters' means then carry no information about the response. A model that compares clusters too
is misled: if people differ by more than the effect within each person, that effect is hidden.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from .._types import Array
from .sample import Sample
from .study import centred_within, count_groups

#: The level of the test that the clusters' responses are more alike than chance would make them.
_LEVEL = 0.01


def hidden_by_matching(sample: Sample) -> Array:
    """Return which terms vary mostly between matched clusters, and also within: shape (terms,)."""
    if (clusters := _matched_clusters(sample)) is None:
        return np.zeros(len(sample.terms.weights), bool)
    by_column = _within_and_total(sample.exog, clusters, sample)
    within, total = (np.bincount(sample.terms.of_column, one) for one in by_column)
    return (within < total / 2) & (within > 1e-9 * total)


def within_matched_clusters(sample: Sample) -> Sample:
    """Return the sample with its columns centred in each cluster, if the clusters are matched."""
    if (clusters := _matched_clusters(sample)) is None:
        return sample
    within, total = _within_and_total(sample.exog, clusters, sample)
    centred = centred_within(sample.exog, clusters, sample.weights)
    # A random intercept for these clusters would now find no variance, so they become plain
    # clusters.
    levels = [one for one in sample.study.levels if one is not clusters]
    others = [one for one in sample.study.clusters if one is not clusters]
    study = replace(sample.study, levels=levels, clusters=[clusters, *others])
    return replace(sample, exog=np.where(within > 1e-9 * total, centred, sample.exog), study=study)


def _matched_clusters(sample: Sample) -> Array | None:
    """Return the finest grouping whose mean responses vary less than half as much as by chance."""
    if sample.endog.ndim > 1:  # survival times
        return None
    classes, used = sample.response.classes, sample.weights > 0
    for grouping in sorted(sample.study.groupings, key=count_groups, reverse=True):
        y = np.eye(len(classes))[sample.endog.astype(int)] if classes else sample.endog[:, None]
        within, total = map(np.sum, _within_and_total(y, grouping, sample))
        degrees = count_groups(grouping[used]) - 1
        if not 0 < total < within:
            continue
        # The analysis of variance's mean square between the clusters, over the total one.
        ratio = 1 - (within / total - 1) * (sample.copies.sum() - 1 - degrees) / degrees
        if ratio < 0.5 and scipy.special.chdtr(degrees, degrees * max(ratio, 0)) < _LEVEL:
            return grouping
    return None


def _within_and_total(x: Array, grouping: Array, sample: Sample) -> tuple[Array, Array]:
    """Return each column's mean squares: within the groups, and in all."""
    n, weights = sample.copies.sum(), sample.weights
    within, total = (
        weights @ centred_within(x, one, weights) ** 2 for one in (grouping, 0 * grouping)
    )
    return within / max(n - count_groups(grouping[weights > 0]), 1), total / max(n - 1, 1)
