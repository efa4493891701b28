"""The estimates at a batch of times, and what they would be without each independent unit.

They solve generalised estimating equations (Liang and Zeger, 1986). Random effects enter only as a
*working covariance*, which weights the observations. For the Gaussian family that is generalised
least squares, and for the others it gives effects that are averages over the clusters.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._util import sum_rows
from ..families.scalar import expected_curvature
from ..fitting.leave_out import Units, without_own_curvature
from ..fitting.sandwich import inverse_square_root, transposed
from ..fitting.study import group_sums
from .sample import Batch, CurveSample

#: Newton's method: the most steps, the largest change in a linear predictor in one step, and the
#: change below which it has converged.
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 60, 2.0, 1e-6
#: An observation whose curvature and gradient are below this is fitted at a boundary, such as a
#: probability of zero.
AT_LIMIT = 1e-7
#: If a unit's leave-one-out leverage is above this, that unit alone determines some coefficient.
_MOST_LEVERAGE = 1e6


class Solved(NamedTuple):
    """The last weighted least squares fit at each time."""

    #: Shape (times, columns). In a direction that the data do not determine, it keeps its starting
    #: value.
    coef: Array
    #: As `Sandwich` takes them: the design is orthonormal, and both carry the weights.
    design: Array
    residuals: Array
    #: The inverse square root of the Hessian, which maps ``design``'s coordinates to ``coef``'s.
    half: Array
    #: The columns of the random terms, with the weights.
    effects: list[Array]
    converged: Array


def solve(sample: CurveSample, batch: Batch, roots: list[Array]) -> Solved:
    """Fit at each time.

    ``root @ root.T`` is a random term's covariance over the residual variance.
    """
    family, is_linear = sample.family, sample.family.is_least_squares
    coef = np.zeros((len(batch.times), batch.design.shape[1]))
    coef[:, : len(sample.start)] = sample.start
    groupings = [one[batch.rows] for one in sample.groupings]
    for _ in range(_MOST_STEPS):
        eta = (coef[:, None] @ batch.design)[:, 0] + sample.offset[batch.rows]
        weights, residuals = batch.weights, -by_cell(family.gradient, batch.y, eta)
        if not is_linear:
            curvatures = by_cell(partial(expected_curvature, family), batch.y, eta)
            # Drop observations at a boundary, or a separated coefficient would grow for ever.
            weights = weights * curvatures * (curvatures + np.abs(residuals) > AT_LIMIT)
            residuals = residuals / np.maximum(curvatures, 1e-100)
        scale = np.sqrt(weights)[:, None]
        # Sampling weights are not precisions, so they must not change the within-cluster
        # correlation.
        effects = [one * scale / np.sqrt(sample.sampling[batch.rows]) for one in batch.effects]
        weighted = [batch.design * scale, residuals[:, None] * scale]
        (design, residuals), _ = decorrelated(weighted, effects, groupings, roots)
        half = inverse_square_root(design @ transposed(design))
        design = half @ design
        fitted = residuals @ transposed(design)
        lengths = np.zeros(len(coef))
        if not is_linear:
            lengths = np.abs(fitted @ half @ batch.design * (scale > 0)).max(axis=(1, 2))
        coef += (fitted @ half)[:, 0] / np.maximum(lengths / _LONGEST_STEP, 1)[:, None]
        if lengths.max() < _TOLERANCE:
            break
    residuals = (residuals - fitted @ design)[:, 0]
    return Solved(coef, design, residuals, half, effects, lengths < 100 * _TOLERANCE)


def decorrelated(
    arrays: list[Array], effects: list[Array], groupings: list[Array], roots: list[Array]
) -> tuple[list[Array], Array]:
    """Multiply arrays by the inverse square root of the working covariance, a term at a time.

    Within a group the covariance is I + Z'Z, whose inverse root needs only the eigenvalues of the
    small matrix Z Z'. Also returns the log-determinant of the covariance at each time.
    """
    pending = [root.T @ one for root, one in zip(roots, effects, strict=False)]
    log_determinant = np.zeros(1)
    for grouping in groupings[: len(roots)]:
        z, sums = pending.pop(0), group_sums(grouping)
        products = [
            np.moveaxis(sum_rows(sums, z[:, :, None] * one[:, None]), -1, 1)
            for one in (z, *arrays, *pending)
        ]
        values, vectors = np.linalg.eigh(products.pop(0))
        values = 1 + values.clip(0)
        shrink = vectors / (values + np.sqrt(values))[..., None, :] @ transposed(vectors)
        done = [
            one - np.einsum("tqn,tnqc->tcn", z, (shrink @ product)[:, grouping])
            for one, product in zip((*arrays, *pending), products, strict=True)
        ]
        arrays, pending = done[: len(arrays)], done[len(arrays) :]
        log_determinant = log_determinant + np.log(values).sum(axis=(1, 2))
    return arrays, log_determinant


def left_out(sample: CurveSample, batch: Batch, solved: Solved) -> Array:
    """Return each row's linear predictor by a fit without its unit, shape (n, times).

    It takes one Newton step, and is NaN where the unit alone determined some coefficient.
    """
    size, units = len(sample.start), sample.units[batch.rows]
    moves = np.zeros((len(batch.times), sample.units.max() + 1, size))
    ones, shares = np.ones(len(units)), 1 / sample.copies[batch.rows]
    for rows in Units(units, ones, ones).batches(solved.design.size // len(units)):
        z = transposed(solved.design)[:, rows]
        steps = without_own_curvature(z, shares[rows])
        steps[np.abs(np.sum(steps * z, axis=(2, 3))) > _MOST_LEVERAGE] = np.nan
        own = np.einsum("turc,tur->tuc", steps, solved.residuals[:, rows] * shares[rows])
        moves[:, units[rows[:, 0]]] = own @ solved.half[..., :size]
    coef = solved.coef[:, None, :size] - moves[:, sample.units]
    return np.einsum("tnc,tcn->nt", coef, sample.fixed.at(batch.times)) + sample.offset[:, None]


def by_cell(function: Callable[..., Array], *arrays: Array) -> Array:
    """Apply a family's function, which takes one row, to arrays of any shape."""
    cells = np.broadcast_arrays(*arrays)
    return function(*(one.reshape(1, -1) for one in cells)).reshape(cells[0].shape)
