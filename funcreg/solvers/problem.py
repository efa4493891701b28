"""The smooth part of the objective, in standardized coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util import Array, chunks
from ..families import Family
from ..penalties import Groups
from .hessian import Curvature, hessians

# OpenBLAS multiplies without first copying its operands below a million multiplications,
# which is several times faster for products as thin as ours.
_SMALL_PRODUCT = 900_000
_THIN_OUTPUTS = 16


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
        if len(self._tiles) == 1:
            eta = coef.T.dot(self.design)
            return eta if self.offset is None else eta + self.offset
        eta = np.empty(self.y.shape)
        for columns, rows in self._tiles:
            if columns.start == 0:
                np.matmul(coef[columns].T, self.design[columns, rows], out=eta[:, rows])
            else:
                eta[:, rows] += coef[columns].T @ self.design[columns, rows]
        if self.offset is not None:
            eta += self.offset
        return eta

    def loss(self, eta: Array) -> tuple[float, Array]:
        """Return the loss and its derivative in ``eta``, shape (outputs, n)."""
        losses, slopes = self.family.loss_and_gradient(self.y, eta)
        return float(losses.dot(self.weights)), slopes * self.weights

    def gradient(self, slopes: Array) -> Array:
        """Return the gradient in the coefficients, given the derivative in ``eta``."""
        if len(self._tiles) == 1:
            return self.design.dot(slopes.T)
        slopes = np.ascontiguousarray(slopes.T)
        gradient = np.zeros((len(self.design), slopes.shape[1]))
        for columns, rows in self._tiles:
            gradient[columns] += self.design[columns, rows] @ slopes[rows]
        return gradient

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

    def hessian(self, eta: Array) -> Array:
        """Return the Hessian in the flattened coefficients."""
        return hessians(self.design, self.curvature(eta), np.arange(len(self.design))[None])[0]

    @cached_property
    def _tiles(self) -> list[tuple[slice, slice]]:
        columns, n = self.design.shape
        if len(self.y) > _THIN_OUTPUTS:
            return [(slice(None), slice(None))]
        span = min(n, 2048)
        height = max(16, _SMALL_PRODUCT // (span * len(self.y)))
        tall = list(chunks(columns, height)) or [slice(0, 0)]
        return [(part, rows) for rows in chunks(n, span) for part in tall]
