"""What a fit would predict for a row or a cluster, had that been left out: one Newton step.

Near a fit, one output's objective has the Hessian H = X'WX + D, with the rows' curvatures in W and
a ridge in D. Leaving out some rows c, whose losses have the slopes g_c, moves the coefficients by

    (H - X_c' W_c X_c)^-1 X_c' g_c.

For one row, with a = x' H^-1 x, that moves its predictor by a g / (1 - a w). This is exact for
least squares with a ridge.

References
----------
Rad and Maleki (2020). A scalable estimate of the out-of-sample prediction error via approximate
leave-one-out cross-validation. Journal of the Royal Statistical Society B 82, 965-996.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dtpqrt

from .._types import Array
from .._util import chunks
from ..basis.components import fixed_normals
from .study import count_groups

#: The cells of the design that are processed at once.
_CELLS = 100_000
#: Keeps a leverage of one from dividing by zero.
_ROUNDING = 1e-13
#: A random projection on 500 directions estimates a variance with a standard error of 6%.
_MOST_DIRECTIONS = 500


class Units:
    """The sets of rows that are left out in turn: the clusters, or else single observations.

    Parameters
    ----------
    clusters : ndarray of int, shape (n,), or None
    copies : ndarray of int, shape (n,)
        The observations that each row stands for. Without clusters, one of them is left out.
    weights : ndarray, shape (n,)
        Each row's weight, with all its copies.
    """

    def __init__(self, clusters: Array | None, copies: Array, weights: Array) -> None:
        if clusters is None:
            #: The share of each row's weight that is left out, and the number of units.
            self.shares, self.count = 1 / np.maximum(copies, 1), int(copies.sum())
            self._by_size = [np.arange(len(copies))[:, None]]
        else:
            self.shares, self.count = np.ones(len(copies)), count_groups(clusters[copies > 0])
            order = np.argsort(clusters, kind="stable")
            sizes = np.bincount(clusters)[clusters[order]]
            self._by_size = [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
        taken, self._rows = weights * self.shares / weights.sum(), np.count_nonzero(weights)
        #: The greatest share of the total weight that one unit takes with it.
        self.largest_share = max(taken[rows].sum(axis=1).max() for rows in self._by_size)

    @property
    def why_no_step(self) -> str | None:
        """Why one Newton step would overshoot, or None: no unit may outweigh one of five folds."""
        # Among fewer than five rows, only one with more than an equal share counts as large.
        is_large = self.largest_share > max(1 / 5, 1 / self._rows) + 1e-9
        return "one cluster or row holds over a fifth of the data" if is_large else None

    def batches(self, columns: int) -> Iterator[Array]:
        """Yield the rows of a few units of one size, shape (units, size), until all are done."""
        for rows in self._by_size:
            for part in chunks(len(rows), _CELLS // max(columns * rows.shape[1], 1)):
                yield rows[part]


class Step(NamedTuple):
    """How leaving out each of some units changes its rows' predictors, and the coefficients."""

    #: Each has shape (units, size). A variance is x' H^-1 x, for the H that lacks the row's unit.
    rows: Array
    shifts: Array
    variances: Array
    #: Shape (units, columns). It is `LeaveOut.factor` times the move of the coefficients.
    moves: Array


class LeaveOut:
    """Factorises one output's Hessian, and takes the step for any units.

    Parameters
    ----------
    design : callable
        From the positions of some rows to their design, shape (columns, rows). So the design of a
        tall problem is never copied whole.
    curvatures : ndarray, shape (n,)
    ridge : ndarray, shape (columns,)
    """

    def __init__(self, design: Callable[[Array], Array], curvatures: Array, ridge: Array) -> None:
        self._design, self._curvatures = design, curvatures
        parts = (np.arange(one.start, one.stop) for one in row_chunks(len(curvatures), len(ridge)))
        # Too little to matter, but enough to make collinear columns invertible.
        least = 1e-20 * curvatures.sum() + 1e-200
        weighted = (design(rows) * np.sqrt(curvatures[rows]) for rows in parts)
        #: The upper triangular R with R'R = H.
        self.factor = gram_factor(weighted, ridge + least)

    def whiten(self, x: Array) -> Array:
        """Return R'^-1 x for x of shape (columns, m). Its squared columns sum to x' H^-1 x."""
        return dtrsm(1.0, self.factor, x.T, side=1).T if len(x) else x

    def steps(self, slopes: Array, units: Units) -> Iterator[Step]:
        """Yield the step for a few units at a time. ``slopes`` has shape (n,)."""
        slopes, curvatures = slopes * units.shares, self._curvatures * units.shares
        for rows in units.batches(len(self.factor)):
            z = self.whiten(self._design(rows.ravel())).T.reshape(*rows.shape, -1)
            solved = without_own_curvature(z, curvatures[rows])
            moves = np.einsum("urc,ur->uc", solved, slopes[rows])
            shifts = np.einsum("urc,uc->ur", z, moves)
            yield Step(rows, shifts, np.einsum("urc,urc->ur", z, solved), moves)


def without_own_curvature(z: Array, curvatures: Array) -> Array:
    """Return Z (I - Z'WZ)^-1 for each unit's whitened rows Z, which removes it from the Hessian.

    ``z`` has shape (..., units, size, columns), and ``curvatures`` (units, size). The system that
    is solved has the size of the unit or the number of columns, whichever is smaller.
    """
    (*_, size, columns), weighted = z.shape, z * curvatures[..., None]
    if size == 1:
        return z / np.maximum(1 - np.einsum("...c,...c->...", z, weighted), _ROUNDING)[..., None]
    identity = (1 + _ROUNDING) * np.eye(min(size, columns))
    if size <= columns:
        return np.linalg.solve(identity - z @ weighted.swapaxes(-1, -2), z)
    return z @ np.linalg.inv(identity - weighted.swapaxes(-1, -2) @ z)


def predictor_variances(
    design: Callable[[Array], Array], curvatures: Array, ridge: Array, units: Units
) -> tuple[Array, Array]:
    """Return each row's `Step.variances`, and the R that gives a new row's as ``|R x| ** 2``.

    When the fit nearly interpolates, a left-out row's variance is mostly due to directions that the
    other rows do not span. A new curve has no such part, since it is projected on components that
    were learned from the training rows. To keep the two comparable, the ridge is multiplied by the
    median leverage whenever that is above one.
    """

    def with_ridge(ridge: Array) -> tuple[LeaveOut, Array]:
        fit, variances = LeaveOut(design, curvatures, ridge), np.zeros(len(curvatures))
        for step in fit.steps(np.zeros(len(curvatures)), units):
            variances[step.rows] = step.variances
        return fit, variances

    fit, variances = with_ridge(ridge)
    if (median := np.median(variances * curvatures * units.shares)) > 1 and ridge.any():
        fit, variances = with_ridge(median * ridge)
    return variances, compressed(fit.whiten(np.eye(len(ridge))))


def compressed(root: Array) -> Array:
    """Project a root with many rows on random directions (Johnson and Lindenstrauss, 1984)."""
    if len(root) <= _MOST_DIRECTIONS:
        return root
    return fixed_normals(0, _MOST_DIRECTIONS, len(root)) @ root / np.sqrt(_MOST_DIRECTIONS)


def row_chunks(n: int, columns: int) -> Iterator[slice]:
    """Split n rows into runs that are small beside the design, or no larger than its Hessian."""
    return chunks(n, max(_CELLS // max(columns, 1), columns))


def gram_factor(parts: Iterator[Array], diagonal: Array) -> Array:
    """Return the upper triangular R for which R'R is the diagonal plus the sum of all x x'.

    It updates a QR decomposition. Forming x x' would lose a spectrum's small components.
    """
    factor = np.diag(np.sqrt(diagonal)).T
    for x in parts if len(diagonal) else ():
        factor = dtpqrt(0, min(16, len(x)), factor, x.T, overwrite_a=1, overwrite_b=1)[0]
    return factor
