"""A model and its rows as plain arrays: all that fitting, selection and inference are given."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._types import Array
from ..basis.components import fixed_normals
from ..basis.waves import WavePriors
from ..families.likelihood import Likelihood
from ..responses.base import Response
from .leave_out import Units
from .study import DesignEffect, Study, count_groups


@dataclass(frozen=True, kw_only=True)
class TermColumns:
    """How the columns of a design form terms, and what is special about some of those."""

    #: Each column's term.
    of_column: Array
    #: Each term's penalty weight, of which zero leaves it unpenalised, and whether it has levels.
    weights: Array
    categorical: Array
    #: For a term that is scaled as a whole, the matrix G that gives its squared norm as b' G b.
    metrics: dict[int, Array] = field(default_factory=dict)
    #: For a term too large to fit without shrinkage, the few directions of b to use there.
    leading: dict[int, Array] = field(default_factory=dict)
    #: For a detailed curve, the priors that a posterior tries beside its usual ones.
    wave_priors: dict[int, WavePriors] = field(default_factory=dict)
    #: The ``shape()`` terms. Their columns are already scaled as their prior variances should be.
    balanced: tuple[int, ...] = ()
    #: The matrix S, shape (columns, columns), such that X + X S has centred interactions.
    shift: sparse.csr_array | None = None
    #: The columns that the likelihood cannot see, such as those that are constant within strata.
    absorbed: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Rows to fit, and the form of their model. Folds and resamples are samples too.

    Each array has the rows on its first axis. It has no labels, so it is cheap to send to a worker.
    """

    response: Response
    intercept: bool
    #: Which norm a penalty acts on: one of `standardize.STANDARDIZATIONS`.
    standardize: str | None
    terms: TermColumns
    #: The design in the user's units, without the intercept, and the coded response.
    exog: Array
    endog: Array
    #: For a `Huber` response, the pseudo-observations that are fitted in place of ``endog``.
    pseudo: Array | None = None
    #: The frequency weights times the sampling weights.
    weights: Array
    #: The observations that each row stands for: its frequency, but 1 for a proportion's trials.
    copies: Array
    offset: Array | None
    #: Each row's position among the model's rows.
    origin: Array
    study: Study = field(default_factory=Study)
    #: The design effect, if it is not to be estimated from these rows, as in a resample.
    design_effect: DesignEffect | None = None

    @cached_property
    def strata(self) -> Array:
        """The labels that folds and resamples keep in proportion, such as the classes."""
        return self.response.strata(self.endog)

    @property
    def has_baseline(self) -> bool:
        """Whether it has an intercept, or thresholds or a hazard that do an intercept's work."""
        return self.intercept or self.response.absorbs_intercept

    @property
    def weighted_copies(self) -> Array:
        """The copies times any sampling weights: ``weights``, without a proportion's trials."""
        return self.copies if self.study.sampling is None else self.copies * self.study.sampling

    @property
    def whole_copies(self) -> Array:
        """The copies if they are all whole numbers, and otherwise one for each row that counts."""
        copies = self.copies * (self.weights > 0)
        return (copies if (copies == np.round(copies)).all() else copies > 0).astype(np.int64)

    @property
    def n_clusters(self) -> int | None:
        """The fewest groups that any grouping has."""
        counts = (count_groups(grouping[self.weights > 0]) for grouping in self.study.groupings)
        return min(counts, default=None)

    def units_to_leave_out(self, groups: Array | None) -> Units:
        """Return what is left out in turn: these groups of rows, or else single observations.

        With more columns than distinct rows, a fit could reproduce a left-out row from its
        duplicate. Duplicates are then left out together.
        """
        if groups is None and (equal := self._equal_rows).max() + 1 < self.exog.shape[1]:
            groups = equal
        return Units(groups, self.whole_copies, self.weights)

    @cached_property
    def _equal_rows(self) -> Array:
        return equal_rows(self.exog, self.endog)

    def likelihood(self) -> Likelihood:
        return self.response.bind(self.endog if self.pseudo is None else self.pseudo, self.weights)

    def take(self, rows: Array, weights: Array | None = None) -> Sample:
        return replace(
            self,
            exog=self.exog[rows],
            endog=self.endog[rows],
            pseudo=None if self.pseudo is None else self.pseudo[rows],
            weights=self.weights[rows] if weights is None else weights,
            copies=self.copies[rows],
            study=self.study.take(rows),
            offset=None if self.offset is None else self.offset[rows],
            origin=self.origin[rows],
        )

    def predictor(self, coef: Array) -> Array:
        """Return eta, shape (outputs, n), for coefficients in the user's units, intercept first."""
        eta = (self.exog @ coef[1:] + coef[0]).T
        return eta if self.offset is None else eta + self.response.to_outputs(self.offset)

    def split(self, train: Array, test: Array) -> tuple[Sample, Sample]:
        """Return a fold's training rows and its held-out rows."""
        if np.setdiff1d(self.strata, self.strata[train][self.weights[train] > 0]).size:
            raise ValueError("a class is absent from its training rows")
        inside, outside = self.take(train), self.take(test)
        if (sampling := inside.study.sampling) is not None:  # to keep the sum of the weights
            mean = inside.weights.sum() / inside.study.frequencies(inside.weights).sum()
            study = replace(inside.study, sampling=sampling / mean)
            inside = replace(inside, weights=inside.weights / mean, study=study)
        return inside, outside


def equal_rows(*tables: Array) -> Array:
    """Return a code that rows share if they are equal in all these tables, but for rounding."""
    sums = sum(_random_sums(one.reshape(len(one), -1), seed) for seed, one in enumerate(tables))
    order, codes = np.argsort(sums), np.empty(len(tables[0]), int)
    codes[order] = np.append(0, np.cumsum(np.diff(np.take(sums, order)) > 1e-11))
    return codes


def _random_sums(x: Array, seed: int) -> Array:
    """Sum each row's scaled values with random factors, so that rows that differ stay apart."""
    sizes = np.maximum(x.max(axis=0), -x.min(axis=0))
    return x @ (fixed_normals(seed, x.shape[1]) / np.where(sizes > 0, sizes, 1.0))
