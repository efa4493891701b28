"""The options that state a study's design: weights, clusters and random intercepts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, PerSubject
from .._util import listing
from ..data.labels import warn_of_lookalikes
from ..data.table import Table
from ..data.values import as_column, as_numbers, check_finite
from ..exceptions import DataWarning, warn
from ..fitting.matching import hidden_by_matching
from ..fitting.sample import Sample
from ..fitting.study import FEW_CLUSTERS, DesignEffect, Study, count_groups, is_within
from ..formula.random_intercepts import RandomTerm
from ..records.training import Training
from .subjects import Subjects

#: Fractional weights with a larger mean than this look like sampling weights, and get a warning.
_MOST_MEAN_FRACTION = 2.0


def checked_frequencies(given: Any, ids: pd.Index) -> Array:
    weights = _checked(given, "weights", ids)
    if not (total := weights.sum()) > 1 + 1e-9:
        raise ValueError(
            f"weights sum to {total:g}, but they count rows: their sum is the sample size. "
            "Scale them to sum to the number of subjects, or pass them as sampling_weights=."
        )
    fractional = not np.allclose(weights, np.round(weights), rtol=1e-12, atol=1e-6)
    if fractional and total > _MOST_MEAN_FRACTION * len(weights):
        warn(
            f"weights are frequencies, so these {len(weights)} rows count as {total:.6g} "
            "observations, and noise will look real. Fractions cannot count rows: if these are "
            "survey or inverse-probability weights, pass them as sampling_weights=.",
            DataWarning,
        )
    return weights


def scaled_sampling(given: Any, frequencies: Array, ids: pd.Index) -> Array:
    """Scale sampling weights to a mean of one over the observations that have any. NaN stays."""
    sampling = _checked(given, "sampling_weights", ids)
    if not (counted := (sampling > 0) & (frequencies > 0)).any():
        raise ValueError("sampling_weights are zero for every row.")
    sampling /= sampling[counted].max()
    return sampling / np.average(sampling[counted], weights=frequencies[counted])


def _checked(given: Any, name: str, ids: pd.Index) -> Array:
    weights = as_numbers(given, name).copy()
    if weights.ndim != 1:
        raise ValueError(f"{name} must have one number a subject, not shape {weights.shape}.")
    check_finite(weights, name, ids.__getitem__)
    if (weights < 0).any():
        raise ValueError(f"{name} are negative for subjects {listing(ids[weights < 0])}.")
    return weights


def as_clusters(labels: Any, weights: Array) -> Array:
    """Return the grouping of the fitted rows."""
    codes, found = pd.factorize(as_column(labels, "clusters"))
    if found.dtype.kind == "O":
        warn_of_lookalikes(found, "clusters")
    if count_groups(codes[weights > 0]) < 2:
        raise ValueError("clusters puts all rows in one cluster. There must be at least two.")
    if len(found) == len(codes) and isinstance(found[0], tuple):
        warn(
            "The variables in clusters= are combined, which makes each row a cluster of its own. "
            "For crossed groupings, write cluster(a) + cluster(b) in the formula.",
            DataWarning,
        )
    return codes


def learn_levels(term: RandomTerm, table: Table, weights: Array) -> Array:
    """Learn a random term's levels, and return each row's."""
    levels = term.learn(table.variables)
    if count_groups(levels[weights > 0]) < 2:
        raise ValueError(f"(1 | {term.name}) has one level. There must be at least two.")
    warn_of_lookalikes(term.levels, f"(1 | {term.name})")
    return levels


def with_random_term(
    study: Study, term: RandomTerm, table: Table, response: Array, weights: Array
) -> Study:
    """Learn a random intercept's levels, and add them to the design."""
    levels, used = learn_levels(term, table, weights), weights > 0
    term.as_clusters = is_within(levels[used], response[used])
    if not term.as_clusters:
        return replace(study, levels=[*study.levels, levels])
    warn(
        f"The response is constant within each level of {term.name!r}, so a random intercept "
        f"would fit it exactly. (1 | {term.name}) is taken as clusters= instead.",
        DataWarning,
    )
    return replace(study, clusters=[*study.clusters, levels])


def cluster_labels(units: Array | None, groupings: list[tuple[Any, Any]]) -> pd.Index | None:
    """Label the clusters ``units``, given each grouping's option or name, and its rows' labels."""
    if units is None:
        return None
    for name, labels in groupings:
        codes, found = pd.factorize(as_column(labels, "clusters"))
        if is_within(codes, units) and is_within(units, codes):
            first = np.unique(units, return_index=True)[1]
            name = name if isinstance(name, str) else "cluster label"
            return pd.Index(found[codes[first]], name=name, tupleize_cols=False)
    return None


def outer_grouping(study: Study, names: list[str]) -> Array | None:
    """Return the one grouping that holds all the others, which have these names."""
    if len(outer := study.outer_groupings) > 1:
        pairs = zip(names, study.groupings, strict=True)
        crossed = dict.fromkeys(name for name, one in pairs if any(one is x for x in outer))
        raise ValueError(
            f"The groupings {listing(crossed)} are crossed, but a curve response needs one that "
            "holds the others. Make the one with fewer levels a fixed term, as in C(rater). If it "
            "is nested and its labels start again in each group, write (1 | person/session)."
        )
    return outer[0] if outer else None


def labels_of(training: Training, given: Any, name: str) -> Array | None:
    """Return the fitted rows' labels, from variables' names or one label a fitted or input row."""
    if given is None:
        return None
    labels = _label_column(training, given, name)
    return pd.factorize(labels)[0] if isinstance(labels[0], tuple) else labels.to_numpy()


def with_clusters(training: Training, clusters: PerSubject | None) -> Training:
    """Return the rows with any ``clusters`` that a method was given, in place of the model's."""
    if clusters is None:
        return training
    labels = _label_column(training, clusters, "clusters")
    codes = as_clusters(pd.factorize(labels)[0], training.weights)
    study = replace(training.study, clusters=[codes])
    found = cluster_labels(study.units, [(clusters, labels)])
    return replace(training, study=study, cluster_labels=found)


def _label_column(training: Training, given: Any, name: str) -> pd.Series:
    labels = as_column(Subjects(training, training.scalars).option(given, name), name)
    if labels.isna().any():
        raise ValueError(f"{name} has missing labels. Give each subject one.")
    if labels.dtype.kind == "O":
        warn_of_lookalikes(labels.unique(), name)
    return labels


def warn_of_pairing(sample: Sample, is_found: pd.Series) -> None:
    """Name the terms that a fit or a posterior has not found, and may be unable to."""
    if len(hidden := is_found.index[~is_found & hidden_by_matching(sample)]):
        warn(
            "The design is paired or matched: every cluster or level has about the same responses. "
            f"This model also compares different clusters, whose differences in {listing(hidden)} "
            "can hide an effect within each, so it is no evidence against one. Use "
            "model.score_test(), which can find it. To estimate it, subtract each cluster's mean "
            "from these variables, or make a curve the response of a CurveResponseGLM.",
            DataWarning,
        )


def warn_of_few_clusters(effect: DesignEffect) -> None:
    if effect.n_clusters is not None and effect.n_clusters < FEW_CLUSTERS:
        warn(
            f"There are only {effect.n_clusters} clusters or levels, too few to tell well how much "
            "they vary, so tests have little power, and selections and probabilities are rough. "
            "If the labels start again in each stratum, pass clusters=[stratum, unit]. To draw "
            "conclusions about these few sites or raters alone, write C(site) in the formula.",
            DataWarning,
        )
