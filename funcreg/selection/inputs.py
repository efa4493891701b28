"""What a fit is given: the rows, the model's settings, and the options of the call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util import Array, check_choice, check_integer, check_number
from ..families import Family
from ..limits import MAX_LAMBDAS
from ..penalties import Penalty
from ..solvers.standardize import Terms

CRITERIA = ("bic", "aic", "ebic", "cv", "cv1se")
DF_METHODS = ("smoother", "divergence", "count")
METHODS = ("auto", "irls-qr")

#: From training rows, their weights and held-out rows to both designs and their terms.
Relearn = Callable[[Array, Array, Array], tuple[Array, Array, Terms]]


@dataclass
class Sample:
    """Rows to fit.

    Attributes
    ----------
    exog : ndarray, shape (n, columns)
    response : ndarray, shape (n,)
        Class codes as integers, or numbers as floats.
    offset : ndarray, shape (n, classes or 1), or None
    origin : ndarray of int, shape (n,)
        Each row's position among the model's rows.
    relearn : callable or None
        Rebuilds a formula's design from some of the model's rows.
    """

    exog: Array
    response: Array
    weights: Array
    offset: Array | None
    terms: Terms
    origin: Array
    relearn: Relearn | None = None

    @property
    def strata(self) -> Array:
        classes = self.response.dtype.kind == "i"
        return self.response if classes else np.zeros(len(self.response), int)

    def take(self, rows: Array, weights: Array | None = None) -> Sample:
        return replace(
            self,
            exog=self.exog[rows],
            response=self.response[rows],
            weights=self.weights[rows] if weights is None else weights,
            offset=None if self.offset is None else self.offset[rows],
            origin=self.origin[rows],
        )

    def split(self, train: Array, test: Array) -> tuple[Sample, Sample]:
        """Return a fold's two parts, with a design learned from the first alone."""
        inside, outside = self.take(train), self.take(test)
        if self.relearn is not None:
            inside.exog, outside.exog, inside.terms = self.relearn(
                inside.origin, inside.weights, outside.origin
            )
        return inside, outside


@dataclass
class Settings:
    """The model, apart from its data.

    Attributes
    ----------
    n_classes : int
        Zero unless the family is multinomial.
    reference : int or None
        The class without coefficients; None if the family is symmetric or not multinomial.
    """

    family: Family
    penalty: Penalty
    standardize: str | None
    intercept: bool
    n_classes: int
    reference: int | None

    @property
    def outputs(self) -> Array:
        """The classes that have coefficients."""
        return np.flatnonzero(np.arange(self.n_classes or 1) != self.reference)

    def targets(self, sample: Sample) -> tuple[Array, Array | None]:
        """Return the response and offset as the family takes them, shape (outputs, n)."""
        outputs, offset = self.outputs, sample.offset
        y = sample.response == outputs[:, None] if self.n_classes else sample.response[None]
        if offset is not None:
            if self.reference is not None:
                offset = offset - offset[:, [self.reference]]
            offset = np.ascontiguousarray(offset[:, outputs].T)
        return y.astype(float), offset


@dataclass
class Options:
    """The options of ``fit`` and ``fit_path``, checked. ``lams`` is None for automatic ones."""

    lams: Any = None
    n_lams: int = 50
    lam_min_ratio: float | None = None
    criterion: str = "bic"
    df_method: str = "smoother"
    refit: bool = False
    method: str = "auto"
    tol: float = 1e-6
    maxiter: int = 5000
    #: Whether to end a path past the criterion's minimum, and extend one that falls short of it.
    adapt_path: bool = False

    def __post_init__(self) -> None:
        if self.lams is not None:
            given = np.atleast_1d(self.lams)
            if given.ndim > 1 or not 0 < len(given) <= MAX_LAMBDAS:
                raise ValueError(f"Give one lam, or a flat list of 1 to {MAX_LAMBDAS}.")
            self.lams = np.array([check_number("lam", lam, 0) for lam in given.tolist()])
        check_integer("n_lams", self.n_lams, 1, MAX_LAMBDAS)
        if self.lam_min_ratio is not None:
            check_number("lam_min_ratio", self.lam_min_ratio, 0, 1, strict=True)
        check_choice("criterion", self.criterion, CRITERIA)
        check_choice("df_method", self.df_method, DF_METHODS)
        check_choice("method", self.method, METHODS)
        check_number("tol", self.tol, 0, strict=True)
        check_integer("maxiter", self.maxiter, 1)
