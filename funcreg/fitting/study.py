"""How a study's rows were gathered, and how much less they say than independent rows would."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Array

#: With fewer clusters, the variance among them is too poorly known for a test or a design effect.
FEW_CLUSTERS = 10


@dataclass(frozen=True, kw_only=True)
class Study:
    """The study's design. A *grouping* numbers each row's group from zero, and has shape (n,)."""

    #: The sampling weights, shape (n,), scaled so that they leave the sum of the weights alone.
    sampling: Array | None = None
    #: The groupings of rows that are related in a way that the model does not describe.
    clusters: list[Array] = field(default_factory=list)
    #: The grouping of each random intercept.
    levels: list[Array] = field(default_factory=list)

    @property
    def groupings(self) -> list[Array]:
        return self.clusters + self.levels

    @property
    def is_stated(self) -> bool:
        return bool(self.groupings) or self.sampling is not None

    @property
    def units(self) -> Array | None:
        """The grouping that folds and resamples keep whole."""
        return outermost(self.groupings)

    @property
    def outer_groupings(self) -> list[Array]:
        """The groupings that lie within no other, from the most groups to the fewest."""
        found: list[Array] = []
        for grouping in sorted(self.groupings, key=count_groups):
            if not any(is_within(grouping, outer) for outer in found):
                found.insert(0, grouping)
        return found

    def frequencies(self, weights: Array) -> Array:
        """Return the rows' weights without the sampling weights' part in them."""
        if self.sampling is None:
            return weights
        return np.round(weights / np.where(self.sampling > 0, self.sampling, 1), 9)

    def take(self, rows: Array) -> Study:
        return Study(
            sampling=None if self.sampling is None else self.sampling[rows],
            clusters=[grouping[rows] for grouping in self.clusters],
            levels=[grouping[rows] for grouping in self.levels],
        )

    def with_own_levels(self, other: Study) -> tuple[Study, list[Array]]:
        """Renumber the levels that these rows have. Also return other rows' levels, -1 if new."""
        present = [pd.Index(np.unique(grouping)) for grouping in self.levels]
        own = list(map(pd.Index.get_indexer, present, self.levels))
        others = list(map(pd.Index.get_indexer, present, other.levels))
        return replace(self, levels=own), others


@dataclass(frozen=True)
class DesignEffect:
    """The factors by which a likelihood claims more information than the data hold."""

    #: The factor due to related rows and unequal sampling weights.
    on_rows: float = 1.0
    #: The factor due to counts or proportions that vary more than their family allows.
    dispersion: float = 1.0
    #: The clusters that it was estimated from, if there are any.
    n_clusters: int | None = None

    @property
    def total(self) -> float:
        return self.on_rows * self.dispersion


def outermost(groupings: list[Array]) -> Array | None:
    """Return the finest grouping, or a coarser one that nests it and has `FEW_CLUSTERS` or more."""
    found = None
    for grouping in sorted(groupings, key=count_groups, reverse=True):
        if found is None or (count_groups(grouping) >= FEW_CLUSTERS and is_within(found, grouping)):
            found = grouping
    return found


def count_groups(grouping: Array) -> int:
    return int(np.count_nonzero(np.bincount(grouping)))


def is_within(grouping: Array, values: Array) -> bool:
    """Say whether values, shape (n, ...), are constant within each group."""
    of_group = np.zeros((grouping.max() + 1, *values.shape[1:]), values.dtype)
    of_group[grouping] = values
    return bool((of_group[grouping] == values).all())


def group_sums(grouping: Array, factors: Array | None = None) -> sparse.csr_array:
    """Return the matrix, shape (groups, n), that sums each group's rows, each times its factor."""
    factors = np.ones(len(grouping)) if factors is None else factors
    return sparse.csr_array((factors, (grouping, np.arange(len(grouping)))))


def centred_within(x: Array, grouping: Array, weights: Array) -> Array:
    """Return x, shape (n, columns), less the weighted mean of each row's group."""
    sums = group_sums(grouping, weights)
    return x - (sums @ x / sums.sum(axis=1).clip(1e-100)[:, None])[grouping]


def level_effects(residuals: Array, levels: Array, weights: Array) -> tuple[Array, float]:
    """Return each row's random intercept and their df, with variances from a one-way ANOVA."""
    within = centred_within(residuals[:, None], levels, weights)[:, 0]
    sizes, means = np.bincount(levels, weights), residuals - within
    noise = weights @ within**2 / max(spare := weights.sum() - np.count_nonzero(sizes), 1)
    between = (weights @ means**2 - noise * np.count_nonzero(sizes)) / weights.sum()
    if between <= 0 or spare < 1:
        return 0 * residuals, 0.0
    kept = sizes * between / (sizes * between + noise + 1e-300)
    return kept[levels] * means, float(kept.sum())
