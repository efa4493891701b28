"""The second-order expansion of the log-likelihood around one linear predictor."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._types import Array
from .._util import SCRATCH_CELLS, chunks
from ..solvers.hessian import hessians
from .coordinates import Coordinates


class Expansion:
    """The summed loss as ``constant - pull' b + b' hessian b / 2``, for any columns.

    It is held by row, so that nothing is computed for columns that nobody asks about. Columns have
    shape (columns, n). A direction is a change in the predictor, shape (outputs, n).
    """

    def __init__(self, model: Coordinates, eta: Array) -> None:
        likelihood = model.likelihood
        loss, slopes = likelihood.loss(eta)
        self.eta, self.slopes, self._nobs = eta, likelihood.nobs * slopes, likelihood.nobs
        self._curvature = likelihood.curvature(eta)
        self._fitted = (eta - model.offset)[None]
        self._loss = likelihood.nobs * loss

    @property
    def constant(self) -> float:
        fitted = self._fitted
        second_order = self.gram(fitted)[0, 0] / 2
        return float(self._loss - np.vdot(self.slopes, fitted) + second_order)

    @property
    def is_by_class(self) -> bool:
        """Whether the Hessian is `within_classes` less `across_classes`."""
        return self._curvature.product is None and self._curvature.coupling is not None

    def within_classes(self, x: Array, y: Array) -> Array:
        """Return each output's own part of the Hessian, shape (len(x), outputs, len(y))."""
        return np.stack([x @ (self._nobs * one * y).T for one in self._curvature.diagonal], axis=1)

    def across_classes(self, x: Array, columns: Array, loadings: Array) -> Iterator[Array]:
        """Yield a square root of the part that couples the classes, in chunks: (directions, rows).

        Each direction is one of the ``columns`` of x, times a column of ``loadings``.
        """
        coupling = self._curvature.coupling
        assert coupling is not None
        for rows in chunks(x.shape[1], SCRATCH_CELLS // len(columns)):
            yield np.sqrt(self._nobs) * loadings.T @ coupling[:, rows] * x[columns, rows]

    def pull(self, x: Array) -> Array:
        """Return shape (columns, outputs)."""
        return self.toward(x, self._fitted)[:, :, 0] - x @ self.slopes.T

    def hessians(self, x: Array, sets: Array) -> Array:
        """Return the Hessian of each set of the columns, flattened by column."""
        if self._curvature.product is None or self._curvature.across is not None:
            return self._nobs * hessians(x, self._curvature, sets)
        size = sets.shape[1] * len(self.eta)
        return np.array([self.cross(x[one], x[one]).reshape(size, size) for one in sets])

    def hessian(self, x: Array) -> Array:
        return self.hessians(x, np.arange(len(x))[None])[0] if len(x) else np.zeros((0, 0))

    def cross(self, x: Array, y: Array) -> Array:
        """Return the Hessian between two sets of columns: (len(x), outputs, len(y), outputs)."""
        outputs, n = self.eta.shape
        if self.is_by_class:
            return self._cross_by_class(x, y)
        found = np.empty((len(x), outputs, len(y) * outputs))
        column, output = np.divmod(np.arange(len(y) * outputs), outputs)
        for part in chunks(len(column), SCRATCH_CELLS // (outputs * n)):
            directions = np.eye(outputs)[output[part], :, None] * y[column[part], None]
            found[:, :, part] = self.toward(x, directions)
        return found.reshape(len(x), outputs, len(y), outputs)

    def _cross_by_class(self, x: Array, y: Array) -> Array:
        (outputs, n), coupling = self.eta.shape, self._curvature.coupling
        assert coupling is not None
        found = np.zeros((len(x), outputs, len(y), outputs))
        found[:, range(outputs), :, range(outputs)] = self.within_classes(x, y).swapaxes(0, 1)
        for rows in chunks(n, SCRATCH_CELLS // max(len(y) * outputs, 1)):
            count = rows.stop - rows.start
            right = (y[:, None, rows] * (self._nobs * coupling[:, rows])).reshape(-1, count)
            for part in chunks(len(x), SCRATCH_CELLS // (outputs * count)):
                left = (x[part, None, rows] * coupling[:, rows]).reshape(-1, count)
                found[part] -= (left @ right.T).reshape(found[part].shape)
        return found

    def toward(self, x: Array, directions: Array) -> Array:
        """Return the Hessian between columns and directions: (columns, outputs, directions)."""
        weighted = self._curvature.times(directions).reshape(-1, x.shape[1])
        found = (x @ weighted.T).reshape(len(x), len(directions), len(self.eta))
        return self._nobs * found.transpose(0, 2, 1)

    def gram(self, directions: Array) -> Array:
        """Return the Hessian among directions, shape (directions, directions)."""
        diagonal, coupling, _, product = self._curvature
        if product is not None:
            weighted = product(directions).reshape(len(directions), -1)
            return self._nobs * (directions.reshape(len(directions), -1) @ weighted.T)
        scaled = (directions * np.sqrt(diagonal)).reshape(len(directions), -1)
        found = scaled @ scaled.T
        if coupling is not None:
            summed = np.einsum("kn,akn->an", coupling, directions)
            found -= summed @ summed.T
        return self._nobs * found

    def slopes_at(self, eta: Array) -> Array:
        """Return the expansion's own derivative at another predictor, shape (outputs, n)."""
        return self.slopes + self._nobs * self._curvature.times((eta - self.eta)[None])[0]
