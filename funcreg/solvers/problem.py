"""The smooth part of the objective, in standardized coordinates."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from .._types import Array
from ..families.likelihood import Likelihood
from ..penalties import Groups
from .hessian import hessian_from_products, hessians
from .products import Products

#: The most coefficients for which the solver forms the Hessian, whose factorisation has cubic cost.
MOST_DENSE = 1000
#: A principal component has *low variance* if its standard deviation is below this share of that of
#: its term's first component.
_FAINT = 1e-3
#: Only terms with this many columns are searched for such components. In smaller terms they are
#: just noise that smoothing has suppressed.
_LARGE = 30
#: A variance below this share of the first component's is lost to rounding in the solver.
_ROUNDING = 1e-12


@dataclass
class Problem:
    """The weighted mean loss as a function of coefficients of shape (columns, outputs).

    Attributes
    ----------
    design : ndarray, shape (columns, n)
        Transposed; the ``n_free`` unpenalised columns, intercept first, precede the terms.
    offset : ndarray, shape (outputs, n), or None
    """

    design: Array
    n_free: int
    groups: Groups
    likelihood: Likelihood
    offset: Array | None
    has_intercept: bool

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.design), self.likelihood.outputs

    @property
    def n_contrasts(self) -> int:
        """The number of identifiable outputs."""
        return self.likelihood.outputs - self.likelihood.symmetric

    @cached_property
    def mean_squares(self) -> Array:
        return np.einsum("pn,pn,n->p", self.design, self.design, self.likelihood.weights)

    @cached_property
    def depth(self) -> float | None:
        """The smallest ratio of a component's standard deviation to its term's first, if tiny.

        A low-variance component enters the fit only once lambda has fallen by about this ratio. Yet
        it may hold all the signal, as a trace analyte does under a spectrum's baseline. The result
        is None except for least squares with a dense Hessian, which alone converges at such a
        lambda.
        """
        if not self.likelihood.is_least_squares or len(self.design) > MOST_DENSE:
            return None
        least = 1.0
        for rows in compress(self.groups.slices, self.groups.sizes >= _LARGE):
            x = self.design[self.n_free :][rows]
            variances = np.linalg.eigvalsh(x * self.likelihood.weights @ x.T)
            shares = variances / variances[-1]
            least = min(least, float(np.sqrt(shares[shares > _ROUNDING][0])))
        return least if least < _FAINT else None

    @cached_property
    def reference_form(self) -> tuple[Problem, Array] | None:
        """If symmetric, the same loss as a function of ``coef @ contrasts``, and the contrasts."""
        if (form := self.likelihood.reference_form()) is None:
            return None
        offset = None if self.offset is None else form[1].T @ self.offset
        return replace(self, likelihood=form[0], offset=offset), form[1]

    def rows(self, terms: Array) -> Array:
        """Return the coefficient rows of the free columns and these terms, in rising order."""
        if len(terms) == len(self.groups):
            return np.arange(len(self.design))
        return np.concatenate([np.arange(self.n_free), self.n_free + self.groups.rows(terms)])

    def restrict(self, terms: Array) -> Problem:
        """Return the problem with all but these terms, in rising order, held at zero."""
        design = self.design if len(terms) == len(self.groups) else self.design[self.rows(terms)]
        return replace(self, design=design, groups=self.groups.take(terms))

    def baseline(self, intercept: bool) -> Problem:
        """Return the problem of the offset alone, with or without an intercept."""
        ones = np.ones((int(intercept), self.design.shape[1]))
        return Problem(ones, len(ones), Groups([]), self.likelihood, self.offset, intercept)

    def predictor(self, coef: Array) -> Array:
        """Return the linear predictor, shape (outputs, n)."""
        eta = self._products.combine(coef)
        if self.offset is not None:
            eta += self.offset
        return eta

    def gradient(self, slopes: Array) -> Array:
        """Return the gradient in the coefficients, given the derivative in ``eta``."""
        return self._products.correlate(slopes)

    def hessian(self, eta: Array, kept: Array | None = None) -> Array:
        """Return the Hessian in the flattened coefficients; ``kept`` is from `kept_products`."""
        curvature = self.likelihood.curvature(eta)
        if kept is not None:
            return hessian_from_products(kept, curvature)
        return hessians(self.design, curvature, np.arange(len(self.design))[None])[0]

    @cached_property
    def _products(self) -> Products:
        return Products(self.design, self.likelihood.outputs)


@dataclass(kw_only=True)
class Solution:
    """A fit in a problem's coordinates. ``coef`` has only the free columns and these ``terms``."""

    lam: float
    terms: Array
    coef: Array
    #: The mean loss, the loss plus the penalty, and the largest violation of optimality.
    loss: float
    objective: float
    residual: float
    iterations: int
    converged: bool
    #: Whether no maximum exists, so that a weak ridge keeps the coefficients finite.
    separated: bool = False
    #: The degrees of freedom, with the intercepts. NaN until computed, unless the solver gives
    #: them.
    df: float = math.nan
    #: The selected blocks, shape (all terms, outputs), if the solver selects in other coordinates.
    blocks: Array | None = None
