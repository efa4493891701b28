"""The smooth part of the objective, in standardized coordinates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util import Array, chunks
from ..families import Family
from ..penalties import Groups

# OpenBLAS multiplies without first copying its operands below a million multiplications,
# which is several times faster for products as thin as ours.
_SMALL_PRODUCT = 900_000
_THIN_OUTPUTS = 16
_HESSIAN_CELLS = 250_000  # of scratch space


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
        return float(losses @ self.weights), slopes * self.weights

    def gradient(self, slopes: Array) -> Array:
        """Return the gradient in the coefficients, given the derivative in ``eta``."""
        if len(self._tiles) == 1:
            return self.design.dot(slopes.T)
        slopes = np.ascontiguousarray(slopes.T)
        gradient = np.zeros((len(self.design), slopes.shape[1]))
        for columns, rows in self._tiles:
            gradient[columns] += self.design[columns, rows] @ slopes[rows]
        return gradient

    def curvature(self, eta: Array) -> tuple[Array, Array | None]:
        """Return d and c, shape (outputs, n): row i's weighted Hessian is diag(d_i) - c_i c_i'."""
        diagonal = self.family.curvature(self.y, eta)
        coupling = self.family.coupling(diagonal)
        if coupling is not None:
            coupling = coupling * np.sqrt(self.weights)
        return diagonal * self.weights, coupling

    def mean_curvature(self, eta: Array) -> Array:
        """Return the Hessian in ``eta`` summed over rows, shape (outputs, outputs)."""
        diagonal = self.family.curvature(self.y, eta)
        total, coupling = np.diag(diagonal @ self.weights), self.family.coupling(diagonal)
        return total if coupling is None else total - coupling * self.weights @ coupling.T

    def hessian(self, eta: Array) -> Array:
        """Return the Hessian in the flattened coefficients."""
        return self.hessian_blocks(self.curvature(eta), np.arange(len(self.design))[None])[0]

    def hessian_blocks(self, curvature: tuple[Array, Array | None], columns: Array) -> Array:
        """Return the Hessians of sets of columns, shape (sets, size), each flattened by row."""
        diagonal, coupling = curvature
        (count, size), (outputs, n) = columns.shape, diagonal.shape
        width = size * outputs
        blocks = np.zeros((count, width, width))
        own = np.einsum("jakbk->jakb", blocks.reshape(count, size, outputs, size, outputs))
        span = min(n, max(512, _HESSIAN_CELLS // max(width, 1)))
        batch = min(count, max(1, _HESSIAN_CELLS // max(width * span, 1)))
        scratch = np.empty((batch, size, outputs, span))  # fresh pages cost more than the products
        for sets in chunks(count, batch):
            for rows in chunks(n, span):
                x = self.design[columns[sets], rows]
                space = scratch[: len(x), :, :, : x.shape[2]]
                scaled = space.reshape(len(x), width, x.shape[2])
                np.multiply(x[:, :, None], diagonal[:, rows], out=space)
                own[sets] += (scaled @ x.transpose(0, 2, 1)).reshape(len(x), size, outputs, size)
                if coupling is not None:
                    np.multiply(x[:, :, None], coupling[:, rows], out=space)
                    blocks[sets] -= scaled @ scaled.transpose(0, 2, 1)
        return blocks

    @cached_property
    def _tiles(self) -> list[tuple[slice, slice]]:
        columns, n = self.design.shape
        if len(self.y) > _THIN_OUTPUTS:
            return [(slice(None), slice(None))]
        span = min(n, 2048)
        height = max(16, _SMALL_PRODUCT // (span * len(self.y)))
        tall = list(chunks(columns, height)) or [slice(0, 0)]
        return [(part, rows) for rows in chunks(n, span) for part in tall]
