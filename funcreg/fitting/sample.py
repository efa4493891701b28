"""What a fit is given: the rows, how their columns form terms, and the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from .._util import Array
from ..basis.waves import WavePriors
from ..penalties import Penalty
from ..responses.base import Response
from .study import DesignEffect, Study, count_groups


@dataclass(frozen=True, kw_only=True)
class TermColumns:
    """How the columns of a design form terms. ``weights`` and ``categorical`` are by term."""

    of_column: Array
    #: The penalty weights; zero leaves a term unpenalised.
    weights: Array
    categorical: Array
    #: For a term that is scaled as a whole, the matrix G that gives its squared norm as b' G b.
    metrics: dict[int, Array] = field(default_factory=dict)
    #: For a term too large to fit without shrinkage, the few directions of b to use there.
    leading: dict[int, Array] = field(default_factory=dict)
    #: For a detailed curve, the priors that a posterior tries beside its usual ones.
    wave_priors: dict[int, WavePriors] = field(default_factory=dict)
    #: The terms whose columns were built with the variances that their effects should have.
    balanced: tuple[int, ...] = ()
    #: The matrix S, shape (columns, columns), such that X + X S has centred interactions.
    shift: sparse.csr_array | None = None
    #: The columns that the likelihood cannot see, such as those that are constant within strata.
    absorbed: tuple[int, ...] = ()


#: From training rows, their weights and held-out rows to both designs and their grouping.
Relearn = Callable[[Array, Array, Array], tuple[Array, Array, TermColumns]]


@dataclass(frozen=True, kw_only=True)
class Sample:
    """Rows to fit. Each array has them on its first axis."""

    exog: Array
    endog: Array
    #: The frequency weights times the sampling weights.
    weights: Array
    #: The observations that each row stands for: its frequency, but 1 for a proportion's trials.
    copies: Array
    offset: Array | None
    #: What folds and resamples keep in proportion.
    strata: Array
    #: Each row's position among the model's rows.
    origin: Array
    terms: TermColumns
    relearn: Relearn | None = None
    study: Study = field(default_factory=Study)
    #: The design effect, if it is not to be estimated from these rows, as in a resample.
    design_effect: DesignEffect | None = None

    @property
    def weighted_copies(self) -> Array:
        """The copies times any sampling weights: ``weights``, without a proportion's trials."""
        return self.copies if self.study.sampling is None else self.copies * self.study.sampling

    @property
    def n_clusters(self) -> int | None:
        units = self.study.units
        return None if units is None else count_groups(units[self.weights > 0])

    def take(self, rows: Array, weights: Array | None = None) -> Sample:
        return replace(
            self,
            exog=self.exog[rows],
            endog=self.endog[rows],
            weights=self.weights[rows] if weights is None else weights,
            copies=self.copies[rows],
            study=self.study.take(rows),
            offset=None if self.offset is None else self.offset[rows],
            strata=self.strata[rows],
            origin=self.origin[rows],
        )

    def predictor(self, coef: Array, response: Response) -> Array:
        """Return eta, shape (outputs, n), for coefficients in the user's units, intercept first."""
        eta = (self.exog @ coef[1:] + coef[0]).T
        return eta if self.offset is None else eta + response.to_outputs(self.offset)

    def split(self, train: Array, test: Array) -> tuple[Sample, Sample]:
        """Return a fold's two parts, with a design learned from the first alone."""
        if np.setdiff1d(self.strata, self.strata[train][self.weights[train] > 0]).size:
            raise ValueError("a class is absent from its training rows")
        inside, outside = self.take(train), self.take(test)
        if (sampling := inside.study.sampling) is not None:  # to keep the sum of the weights
            mean = inside.weights.sum() / inside.study.frequencies(inside.weights).sum()
            study = replace(inside.study, sampling=sampling / mean)
            inside = replace(inside, weights=inside.weights / mean, study=study)
        if self.relearn is None:
            return inside, outside
        exog, held_out, terms = self.relearn(inside.origin, inside.weights, outside.origin)
        return replace(inside, exog=exog, terms=terms), replace(outside, exog=held_out)


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The model, apart from its rows."""

    response: Response
    penalty: Penalty
    standardize: str | None
    intercept: bool
