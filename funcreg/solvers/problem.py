"""The smooth part of the objective, in standardized coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util import Array
from ..families import Family, Multinomial
from ..penalties import Groups
from .hessian import Curvature, hessian_from_products, hessians
from .products import Products


@dataclass
class Problem:
    """The weighted mean loss as a function of coefficients of shape (columns, outputs).

    Attributes
    ----------
    design : ndarray, shape (columns, n)
        Transposed; the ``n_free`` unpenalised columns, intercept first, precede the terms.
    y, offset : ndarray, shape (outputs, n)
    weights : ndarray, shape (n,)
        They sum to one; ``nobs`` is what they summed to.
    """

    design: Array
    n_free: int
    groups: Groups
    family: Family
    y: Array
    weights: Array
    nobs: float
    offset: Array | None
    has_intercept: bool

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.design), len(self.y)

    @property
    def n_contrasts(self) -> int:
        """The outputs that the likelihood can identify."""
        return len(self.y) - self.family.symmetric

    @cached_property
    def mean_squares(self) -> Array:
        return np.einsum("pn,pn,n->p", self.design, self.design, self.weights)

    @cached_property
    def reference_form(self) -> tuple[Problem, Array] | None:
        """If symmetric, the same loss as a function of ``coef @ contrasts``, and the contrasts."""
        if type(self.family) is not Multinomial or not self.family.symmetric:
            return None
        contrasts = np.eye(len(self.y), len(self.y) - 1, -1)
        contrasts[0] = -1
        offset = None if self.offset is None else contrasts.T @ self.offset
        return replace(self, family=Multinomial(), y=self.y[1:], offset=offset), contrasts

    def rows(self, terms: Array) -> Array:
        """Return the coefficient rows of the free columns and these terms, in rising order."""
        if len(terms) == len(self.groups):
            return np.arange(len(self.design))
        return np.concatenate([np.arange(self.n_free), self.n_free + self.groups.rows(terms)])

    def restrict(self, terms: Array) -> Problem:
        """Return the problem with all but these terms, in rising order, held at zero."""
        design = self.design if len(terms) == len(self.groups) else self.design[self.rows(terms)]
        return replace(self, design=design, groups=self.groups.take(terms))

    def predictor(self, coef: Array) -> Array:
        """Return the linear predictor, shape (outputs, n)."""
        eta = self._products.combine(coef)
        if self.offset is not None:
            eta += self.offset
        return eta

    def loss(self, eta: Array) -> tuple[float, Array]:
        """Return the loss and its derivative in ``eta``, shape (outputs, n)."""
        losses, slopes = self.family.loss_and_gradient(self.y, eta)
        return float(losses.dot(self.weights)), slopes * self.weights

    def gradient(self, slopes: Array) -> Array:
        """Return the gradient in the coefficients, given the derivative in ``eta``."""
        return self._products.correlate(slopes)

    def curvature(self, eta: Array) -> Curvature:
        diagonal = self.family.curvature(self.y, eta)
        coupling = self.family.coupling(diagonal)
        if coupling is not None:
            coupling = coupling * np.sqrt(self.weights)
        return Curvature(diagonal * self.weights, coupling)

    def mean_curvature(self, eta: Array) -> Array:
        """Return the Hessian in ``eta`` summed over rows, shape (outputs, outputs)."""
        diagonal = self.family.curvature(self.y, eta)
        total, coupling = np.diag(diagonal @ self.weights), self.family.coupling(diagonal)
        return total if coupling is None else total - coupling * self.weights @ coupling.T

    def hessian(self, eta: Array, kept: Array | None = None) -> Array:
        """Return the Hessian in the flattened coefficients; ``kept`` is from `kept_products`."""
        if kept is not None:
            return hessian_from_products(kept, self.curvature(eta))
        return hessians(self.design, self.curvature(eta), np.arange(len(self.design))[None])[0]

    @cached_property
    def _products(self) -> Products:
        return Products(self.design, len(self.y))
