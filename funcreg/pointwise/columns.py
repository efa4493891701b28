"""A design whose columns may change with time, because curves are among their factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._types import Array
from .._util import chunks
from ..data import Curves
from ..fitting.leave_out import gram_factor
from .times import like, values_at

#: The array cells in one batch of times.
CELLS = 500_000
#: A singular value of the normalised design below this marks aliased columns.
_ALIASED = 1e-11


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Rows of a design, or contrasts among its coefficients."""

    #: Shape (rows, columns), with every one of the ``curves`` set to the constant 1.
    static: Array
    curves: list[Curves]
    #: Which columns each curve multiplies, shape (curves, columns).
    masks: Array
    #: The times of the fit.
    grid: Array
    #: Shape (columns, coordinates). The fit works in these coordinates, in which the training rows
    #: are orthonormal. So rounding errors and rank decisions do not depend on the coding.
    basis: Array

    @cached_property
    def tables(self) -> list[Array]:
        """Each curve on the grid, shape (rows, times)."""
        empty = Curves(self.grid, np.empty((len(self.static), 0)))
        return [like(one, empty).values for one in self.curves]

    def at(self, times: Array | slice) -> Array:
        """Return shape (times, coordinates, rows) for positions in the grid; NaN where unknown."""
        return self._multiplied(self.static, [table[:, times].T for table in self.tables])

    def at_points(self, rows: Array, times: Array) -> Array:
        """Return shape (coordinates, points), for any rows at any times."""
        values = [values_at(one, rows, times)[None] for one in self.curves]
        return self._multiplied(self.static[rows], values)[0]

    def typical(self) -> Array:
        """Return shape (coordinates, rows), with each curve at its mean over time."""
        return self._multiplied(self.static, [mean_of(x.T, 1.0)[None] for x in self.tables])[0]

    def batches(self, count: int) -> list[Array]:
        """Split the first ``count`` positions in the grid into runs that `at` can take at once."""
        parts = chunks(count, CELLS // max(self.static.size, 1))
        return [np.arange(part.start, part.stop) for part in parts]

    def times(self, coef: Array) -> Array:
        """Return shape (rows, times) for coefficients of shape (times, coordinates)."""
        found = np.empty((len(self.static), len(coef)))
        for part in self.batches(len(coef)):
            found[:, part] = (coef[part, None] @ self.at(part))[:, 0].T
        return found

    def quadratic(self, matrices: Array, lag: int = 0) -> Array:
        """Return x(t)' M(t) x(t + lag) for each row x, shape (rows, times)."""
        found = np.empty((len(self.static), len(matrices)))
        for part in self.batches(len(matrices)):
            found[:, part] = np.sum(self.at(part) * (matrices[part] @ self.at(part + lag)), 1).T
        return found

    def orthonormal(self, weights: Array) -> tuple[Columns, Array]:
        """Return a copy whose ``basis`` makes the columns orthonormal, and which are aliased."""
        count = self.static.shape[1]
        raw = replace(self, basis=np.eye(count), curves=[])
        if self.curves:  # the mean curve is confounded with the time-varying intercept
            means = [mean_of(table, weights[:, None]) for table in self.tables]
            own = [x - mean + mean.mean() for x, mean in zip(self.tables, means, strict=True)]
            raw = replace(raw, curves=[Curves(self.grid, table) for table in own])
        parts = raw.batches(len(self.grid) if self.curves else 1)
        roots = np.sqrt(weights / weights.sum() / (parts[-1][-1] + 1))
        weighted = (np.hstack(list(np.nan_to_num(raw.at(part)) * roots)) for part in parts)
        factor = gram_factor(weighted, np.zeros(count))
        lengths = np.linalg.norm(factor, axis=0).clip(1e-300)
        _, sizes, directions = np.linalg.svd(factor / lengths)
        kept = sizes > _ALIASED
        basis = directions[kept].T / sizes[kept] / lengths[:, None]
        return replace(self, basis=basis), np.linalg.norm(directions[~kept], axis=0) > 1e-6

    def _multiplied(self, static: Array, values: list[Array]) -> Array:
        design = static.T[None]
        for mask, one in zip(self.masks, values, strict=False):
            design = np.where(mask[:, None], design * one[:, None], design)
        return self.basis.T @ design


def mean_of(table: Array, weights: Array | float) -> Array:
    """Return the weighted mean of each column's values, or zero if it has none."""
    weights = weights * ~np.isnan(table)
    return np.sum(weights * np.nan_to_num(table), axis=0) / weights.sum(axis=0).clip(1e-300)
