"""A coefficient function with a separate small basis in each window of the domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .bases import Basis, BSplineBasis, gauss_legendre


@dataclass
class Windows:
    """``edges`` run from 0 to 1, and each window between them has ``size`` B-splines."""

    edges: Array
    size: int

    def __len__(self) -> int:
        return len(self.edges) - 1

    def on_unit_interval(self, u: Array) -> Array:
        """Return shape (points, windows * size). A point on an edge is in the later window."""
        which = np.clip(np.searchsorted(self.edges, u + 1e-12) - 1, 0, len(self) - 1)
        within = np.clip((u - self.edges[which]) / np.diff(self.edges)[which], 0, 1)
        values = np.zeros((len(u), len(self), self.size))
        values[np.arange(len(u)), which] = BSplineBasis(self.size).on_unit_interval(within, 0)
        return values.reshape(len(u), -1)

    def panels(self) -> Array:
        """Return the times between which these functions are polynomials."""
        return np.linspace(self.edges[:-1], self.edges[1:], max(self.size - 2, 2)).ravel()

    def products(self, basis: Basis, deriv: int) -> Array:
        """Return the integrals of a basis's derivatives times these functions."""
        u, weights = gauss_legendre(np.union1d(self.panels(), basis.panels()), 8)
        return basis.on_unit_interval(u, deriv).T * weights @ self.on_unit_interval(u)

    def metric(self, roughness: float) -> Array:
        widths, basis = np.diff(self.edges), BSplineBasis(self.size)
        bending = np.kron(np.diag(widths**-3.0), basis.unit_products(2, 2))
        return np.kron(np.diag(widths), basis.unit_products(0, 0)) + roughness * bending
