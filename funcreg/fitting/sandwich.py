"""The sandwich: a variance from the scatter of independent units, with its degrees of freedom.

A fit absorbs part of each unit's residuals, so their plain squares are too small. Each unit's
residuals are therefore multiplied by the inverse square root of the covariance that a *working
model* of independent rows gives them. The variance is then unbiased if that model holds, and
consistent if it does not. The same model gives its degrees of freedom, which are few if the
estimate rests on few units. This is the estimator called CR2, or HC2 where each row is a unit.

References
----------
Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with multi-stage
samples. Survey Methodology 28, 169-181.

Pustejovsky and Tipton (2018). Small-sample methods for cluster-robust variance estimation and
hypothesis testing in fixed effects models. Journal of Business & Economic Statistics 36, 672-683.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._types import Array
from .._util import sum_rows
from .leave_out import Units
from .study import group_sums

#: A residual with less than this share of its variance left was fitted exactly, but for rounding.
_ROUNDING = 1e-9
#: If the residuals reveal less than this share of an estimate's variance, a 5% test rejects over
#: 8%.
_LEAST_SEEN = 0.8
#: With more degrees of freedom, t's 95% interval is within 0.13% of the normal's.
_AS_NORMAL = 1000
#: Exact df are costly with many columns. Beyond the first number of columns, a lower bound is used
#: once it exceeds the second. That widens a 95% interval by 2.5% at most.
_MANY_COLUMNS, _NEARLY_NORMAL = 30, 50


class Sandwich:
    """The robust variance of linear estimates from a least squares fit, or from a batch of fits.

    An estimate is given by its *direction*: the weights that it puts on the rows. That of the
    coefficients' contrast k is ``k @ design``. All arrays but the last three may have leading axes
    for a batch, such as the times of a curve.

    Parameters
    ----------
    design : ndarray, shape (..., columns, rows)
        Whitened, so that its Gram matrix plus any ridge is the identity.
    residuals : ndarray, shape (..., rows)
        These and the design carry the square roots of the fit's weights.
    units : ndarray of int, shape (rows,)
        Each row's independent unit.
    weights : ndarray, shape (rows,), optional
        The part of the fit's weights that is no precision: the sampling weights.
    copies : ndarray, shape (rows,), optional
        How many equal and independent units each row's unit is the sum of.
    """

    def __init__(
        self,
        design: Array,
        residuals: Array,
        units: Array,
        weights: Array | None = None,
        copies: Array | None = None,
    ) -> None:
        self._sums, self.copies = group_sums(units), np.ones(units.max() + 1)
        self.copies[units] = 1.0 if copies is None else copies
        self._units, self._row_copies = units, self.copies[units]
        roots, per_copy = 1.0 if weights is None else np.sqrt(weights), self._row_copies**-0.5
        #: From a direction to the weights that it puts on one copy's unweighted residuals.
        self._to_unweighted, design = roots * per_copy, design * per_copy
        # The working covariance of the unweighted residuals is I - left' right.
        self._left = self._right = design
        if weights is not None:
            excess = design * (self._row_copies * (weights - 1)) @ transposed(design)
            plain = design / roots
            mixed = design * roots - (plain + excess @ plain) / 2
            self._left, self._right = (np.concatenate([plain, mixed][::k], -2) for k in (1, -1))
        self._enough = _NEARLY_NORMAL if design.shape[-2] > _MANY_COLUMNS else _AS_NORMAL
        ones = np.ones(len(units))
        batches = Units(units, ones, ones).batches(self._left.size // len(units))
        self._inflations = [(rows, *self._inflation(rows)) for rows in batches]
        #: The corrected residuals, shape (..., rows).
        self.residuals = self._inflated((residuals / roots)[..., None, :])[..., 0, :] * roots

    def influences(self, directions: Array, added: Array | float = 0.0) -> Array:
        """Return each unit's part in the errors of estimates, shape (..., estimates, units).

        Their Gram matrix is the covariance. ``directions`` has shape (..., estimates, rows), and so
        has whatever is to be ``added`` to the rows' parts.
        """
        return unit_scores(directions, self.residuals, self._sums, added) / np.sqrt(self.copies)

    def degrees(self, directions: Array) -> Array:
        """Return the df of one estimate's t, or of several estimates' Hotelling's T-squared.

        They are NaN if much of the variance comes from a unit that the fit absorbs whole.
        """
        directions, count = directions * self._to_unweighted, directions.shape[-2]
        working = directions * self._row_copies @ transposed(directions)
        directions = inverse_square_root(working) @ directions
        inflated = self._inflated(directions)
        rough = self._rough_degrees(directions, inflated)
        if (is_normal := (count == 1) & (rough > self._enough)).all():
            return rough
        # Units c and d have influences with the covariance [c = d] squares_c - left_c right_d'.
        squares, left = self._by_unit(inflated, inflated), self._by_unit(inflated, self._left)
        right = left if self._right is self._left else self._by_unit(inflated, self._right)
        absorbed = np.einsum("...sp,...tp->...st", left, right)
        traces, absorbed_traces = (np.einsum("...ss->...", one) for one in (squares, absorbed))
        within = np.sum(squares * (squares - 2 * absorbed), axis=(-2, -1))
        scatter = (within + traces * (traces - 2 * absorbed_traces)) @ self.copies
        for s in range(count):
            first = self._over_units(left, s)
            second = first if right is left else self._over_units(right, s)
            scatter = scatter + np.sum(first * (second + transposed(second)), axis=(-3, -2, -1))
        # If the fit nearly interpolates a unit, these sums cancel down to rounding error. The
        # units' separate variances are a lower bound that cancels far less.
        of_units = traces - absorbed_traces
        scatter = np.maximum(scatter, of_units**2 @ self.copies * (1 + 1 / count))
        seen = of_units @ self.copies / count
        exact = count * (count + 1) * seen**2 / np.where(seen >= _LEAST_SEEN, scatter, np.nan)
        return np.where(is_normal, rough, exact)

    def trace_degrees(self, directions: Array) -> Array:
        """Return the df of the sum of several estimates' variances. Each unit gives one at most."""
        directions = directions * self._to_unweighted
        return self._rough_degrees(directions, self._inflated(directions))

    def _rough_degrees(self, directions: Array, inflated: Array) -> Array:
        """Approximate the df by Kish's effective number of units, less up to half for leverage.

        This is exact for balanced units, and needs no sums over pairs of them.
        """
        plain, more = (sum_rows(self._sums, np.sum(x**2, axis=-2)) for x in (directions, inflated))
        scatter = plain * np.clip(more, plain, 2 * plain) @ self.copies
        return (plain @ self.copies) ** 2 / np.maximum(scatter, 1e-300)

    def _by_unit(self, first: Array, second: Array) -> Array:
        """Return each unit's cross products of two sets of rows: (..., units, first, second)."""
        found = np.zeros((*first.shape[:-2], len(self.copies), first.shape[-2], second.shape[-2]))
        for rows, _, _ in self._inflations:
            products = transposed(_of_units(first, rows)) @ _of_units(second, rows)
            found[..., self._units[rows[:, 0]], :, :] = products
        return found

    def _over_units(self, parts: Array, s: int) -> Array:
        """Sum outer products of estimate s's parts with each one's: (..., estimates, p, p)."""
        parts = parts.swapaxes(-3, -2)
        return transposed(parts[..., [s], :, :]) * self.copies @ parts

    def _inflation(self, rows: Array) -> tuple[Array, Array]:
        """Return the eigenvectors of some units' inverse roots, and the eigenvalues less one."""
        left, right = (_of_units(x, rows) for x in (self._left, self._right))
        if rows.shape[1] > left.shape[-1]:  # a large unit's other directions have no leverage
            basis, left = np.linalg.qr(left)
            leverages, vectors = np.linalg.eigh(left @ transposed(right) @ basis)
            vectors = basis @ vectors
        else:
            leverages, vectors = np.linalg.eigh(left @ transposed(right))
        return vectors, np.where(1 - leverages > _ROUNDING, 1 - leverages, np.inf) ** -0.5 - 1

    def _inflated(self, values: Array) -> Array:
        """Multiply each unit's values, shape (..., any, rows), by its inverse root."""
        found = np.empty_like(values)
        for rows, vectors, factors in self._inflations:
            own = _of_units(values, rows)
            own = own + vectors @ (factors[..., None] * (transposed(vectors) @ own))
            transposed(found)[..., rows, :] = own
        return found


def unit_scores(
    directions: Array, residuals: Array, sums: sparse.csr_array, added: Array | float = 0.0
) -> Array:
    """Sum the scores within each unit. Their Gram matrix is the middle of any sandwich.

    Shapes go from (..., estimates, rows) and (..., rows) to (..., estimates, units).
    """
    return sum_rows(sums, directions * residuals[..., None, :] + added)


def inverse_square_root(matrices: Array) -> Array:
    """Return the symmetric inverse square roots, with zero in the null directions."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.where(values > 1e-12 * values[..., -1:].clip(0), values, np.inf)
    return vectors / np.sqrt(values)[..., None, :] @ transposed(vectors)


def _of_units(values: Array, rows: Array) -> Array:
    """Go from shape (..., any, all rows) to (..., units, size, any), for rows (units, size)."""
    return transposed(values)[..., rows, :]


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
