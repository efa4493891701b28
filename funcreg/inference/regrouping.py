"""One term's mode under a partition, and the evidence of moving any one class to another part.

Let theta hold the parts' coefficients, in units of their prior. If a class moves, its coefficients
change by delta, the difference between two parts of theta. That changes theta's precision by a
matrix whose rank is twice the term's columns, however many classes there are. So the determinant
lemma and Woodbury's identity give the new evidence from the old factorisation (Hager, 1989).
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from .._types import Array
from .laplace import cholesky, half_log_det, invert_half, solve_half
from .partitions import Partition, part_numbers, part_root


class ClassQuadratic(NamedTuple):
    """A term's quadratic in each class's coefficients, in units of their prior ``deviations``."""

    #: Shapes (classes, columns, classes, columns), (classes, columns) and (columns,).
    hessian: Array
    pull: Array
    deviations: Array

    @classmethod
    def from_contrasts(cls, hessian: Array, pull: Array, deviations: Array) -> ClassQuadratic:
        """Take the leading columns of a quadratic in the contrasts with the first class."""
        classes, size = len(pull) + 1, len(deviations)
        full = np.empty((classes, size, classes, size))
        full[1:, :, 1:] = hessian[:, :size, :, :size] * np.outer(deviations, deviations)[:, None]
        full[1:, :, 0] = -full[1:, :, 1:].sum(axis=2)
        full[0] = -full[1:].sum(axis=0)
        pull = pull[:, :size] * deviations
        return cls(full, np.vstack([-pull.sum(axis=0), pull]), deviations)


class PartitionMode:
    """The quadratic's normal posterior when the classes of each part share their coefficients."""

    def __init__(self, quadratic: ClassQuadratic, partition: Partition) -> None:
        self._quadratic, self._parts = quadratic, part_numbers(partition)
        self._root = part_root(max(self._parts) + 1)
        self._to_classes = self._root[self._parts]
        (classes, columns), back = quadratic.pull.shape, self._to_classes.T
        size = len(back) * columns
        #: The Hessian between u and each class's coefficients.
        self._cross = (back @ quadratic.hessian.reshape(classes, -1)).reshape(
            size, classes, columns
        )
        precision = (back @ self._cross).reshape(size, size)
        precision.flat[:: size + 1] += 1
        self._factor = cholesky(precision.T)
        self._half_pull = self._whitened((back @ quadratic.pull).ravel())
        self.half_log_det = half_log_det(self._factor)
        #: What the term adds to the log of the marginal likelihood, by the quadratic alone.
        self.gain = float(self._half_pull @ self._half_pull) / 2 - self.half_log_det

    def coefficients(self) -> tuple[Array, float]:
        """Return the mode's contrasts, shape (classes - 1, columns), and its sum of squared u."""
        u, deviations = solve_half(self._factor, self._half_pull), self._quadratic.deviations
        by_class = self._to_classes @ u.reshape(-1, len(deviations)) * deviations
        return by_class[1:] - by_class[0], float(u @ u)

    def changes_by_moving(self, k: int) -> Array:
        """Return the change in `gain` if class k joins each part, and last if it starts its own."""
        parts, columns = len(self._root), len(self._quadratic.deviations)
        deltas = self._whitened_parts - self._whitened_parts[self._parts[k]]
        cross, identity = self._whitened(self._cross[:, k]), np.eye(columns)
        system = np.empty((parts + 1, 2 * columns, 2 * columns))
        system[:, :columns, :columns] = deltas @ deltas.swapaxes(1, 2)
        # A new part's coefficients, and the mean of the old parts', have their prior variance.
        system[-1, :columns, :columns] += (1 + 1 / parts) * identity
        system[:, :columns, columns:] = deltas @ cross + identity
        system[:, columns:, :columns] = system[:, :columns, columns:].swapaxes(1, 2)
        system[:, columns:, columns:] = cross.T @ cross - self._quadratic.hessian[k, :, k]
        right = np.empty((parts + 1, 2 * columns))
        right[:, :columns] = deltas @ self._half_pull
        right[:, columns:] = self._half_pull @ cross - self._quadratic.pull[k]
        changes = np.zeros(parts + 1)
        for part in {*range(parts + 1)} - {self._parts[k]}:
            factors, _, solution, _ = dgesv(system[part].T, right[part], overwrite_a=True)
            changes[part] = -(right[part] @ solution + np.log(abs(factors.diagonal())).sum()) / 2
        return changes

    @cached_property
    def _whitened_parts(self) -> Array:
        """A root of the covariance of the parts' coefficients: shape (parts + 1, columns, size).

        The last is zero, and stands for a new part.
        """
        inverse = invert_half(self._factor)
        (parts, rank), columns = self._root.shape, len(self._quadratic.deviations)
        found = np.zeros((parts + 1, columns * len(inverse)))
        found[:-1] = self._root @ inverse.reshape(rank, found.shape[1])
        return found.reshape(parts + 1, columns, len(inverse))

    def _whitened(self, values: Array) -> Array:
        return solve_half(self._factor, values, transposed=True)
