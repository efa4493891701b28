"""The working covariance: the correlation within clusters, and the variances of groups.

It is learned at a few times, relative to the residual variance at each, and is then used at all
times. The errors come from the sandwich, so a wrong working covariance costs only precision.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._types import Array
from .._util import evenly_spaced, sum_rows
from ..fitting.leave_out import Units
from ..fitting.sandwich import Sandwich, transposed
from ..fitting.study import group_sums, is_within
from .sample import Batch, CurveSample
from .solve import Solved, decorrelated, solve

#: The cap on a random effect's standard deviation over the residual's, which limits rounding error.
_MOST_RATIO = 1e3


def pilot_batches(sample: CurveSample, width: float) -> list[Batch]:
    """Return the observations for up to 20 of the times at which the curves differ."""
    highest, lowest = (one.reduce(sample.table) for one in (np.fmax, np.fmin))
    times = np.flatnonzero((highest > lowest) | bool(width) | ~(highest > lowest).any())
    return list(sample.batches(times[evenly_spaced(len(times), 20)], width))


def learn_roots(sample: CurveSample, pilot: list[Batch]) -> list[Array]:
    """Return a root of each random term's covariance, by REML (Patterson and Thompson, 1971)."""
    if not (sizes := [one.basis.shape[1] for one in sample.effects]):
        return []
    pieces = [_condensed(sample, batch, solve(sample, batch, [])) for batch in pilot]
    total = sum(piece[-1].sum() for piece in pieces) or 1.0
    is_outer = [all(is_within(x, one) for x in sample.groupings) for one in sample.groupings]
    of_term = np.repeat(np.arange(len(sizes)), [size * (size + 1) // 2 for size in sizes])

    def roots_of(values: Array) -> list[Array]:
        # sinh is linear near zero, so an entry can change sign, and logarithmic for large entries.
        roots = [np.zeros((size, size)) for size in sizes]
        for k, root in enumerate(roots):
            root[np.tril_indices(len(root))] = np.sinh(values[of_term == k])
        return roots

    def deviance(values: Array) -> tuple[float, Array]:
        roots = roots_of(values)
        deviances, gradients = zip(*(_deviance(*piece, roots) for piece in pieces), strict=True)
        return sum(deviances) / total, sum(gradients) / total * np.cosh(values)

    def with_gradient(values: Array) -> tuple[float, Array]:
        found, gradient = deviance(values)
        # `_deviance` has no derivatives for a nested or crossed term, so use finite differences.
        for i in np.flatnonzero(~np.array(is_outer)[of_term]):
            step = 1e-5 * np.eye(len(values))[i]
            gradient[i] = (deviance(values + step)[0] - deviance(values - step)[0]) / 2e-5
        return found, gradient

    start = np.concatenate([np.eye(size)[np.tril_indices(size)] for size in sizes])
    bounds = [np.arcsinh([-_MOST_RATIO, _MOST_RATIO])] * len(start)
    options = {"ftol": 1e-14, "gtol": 1e-9}
    best = scipy.optimize.minimize(with_gradient, start, jac=True, bounds=bounds, options=options)
    return roots_of(best.x)


def _deviance(
    arrays: Array, groupings: list[Array], degrees: Array, roots: list[Array]
) -> tuple[float, Array]:
    """Return the REML deviance summed over times, and its derivatives in the roots' entries.

    The derivatives are right only for a term in whose groups all the other terms are nested.
    """
    *effects, rest = np.split(arrays, np.cumsum([len(root) for root in roots]), axis=1)
    # ``rest`` is the design and then the residuals. They are orthonormal, except that a
    # rank-deficient design has null directions. ``absent`` keeps those out of the determinant.
    absent = np.eye(rest.shape[1]) - rest @ transposed(rest)
    (rest, *effects), log_determinant = decorrelated([rest, *effects], effects, groupings, roots)
    factor = np.linalg.cholesky(rest @ transposed(rest) + absent)
    rest, is_used = np.linalg.solve(factor, rest), degrees > 0
    counts = np.column_stack([is_used] * (rest.shape[1] - 1) + [degrees * is_used])
    deviance = log_determinant @ is_used + 2 * np.sum(counts * np.log(factor.diagonal(0, 1, 2)))
    gradients = []
    for z, grouping, root in zip(effects, groupings, roots, strict=True):
        sums = sum_rows(group_sums(grouping), z[:, :, None] * rest[:, None])
        slope = np.einsum("t,tqn,trn->qr", is_used, z, z)
        slope -= np.einsum("tc,tqcg,trcg->qr", counts, sums, sums)
        gradients.append((2 * slope @ root)[np.tril_indices(len(root))])
    return deviance, np.concatenate(gradients)


def _condensed(
    sample: CurveSample, batch: Batch, solved: Solved
) -> tuple[Array, list[Array], Array]:
    """Compress the random columns, design and residuals by QR, keeping their cross products.

    Also returns the compressed rows' groupings, and the residual df at each time.
    """
    lengths = np.linalg.norm(solved.residuals, axis=1)
    is_used = (lengths > 1e-10 * np.linalg.norm(solved.coef, axis=1)) & solved.converged
    residuals = solved.residuals / np.where(is_used, lengths, np.inf)[:, None]
    parts = [*solved.effects, solved.design, residuals[:, None]]
    arrays = np.hstack([np.broadcast_to(one, (len(lengths), *one.shape[1:])) for one in parts])
    groupings, ones = np.array(sample.groupings)[:, batch.rows], np.ones(len(batch.rows))
    finest = np.unique(groupings, axis=1, return_inverse=True)[1].ravel()
    factors, kept = [], []
    for rows in Units(finest, ones, ones).batches(1):
        factor = np.asarray(np.linalg.qr(transposed(arrays)[:, rows], mode="r"))
        factors.append(factor.reshape(len(arrays), -1, arrays.shape[1]))
        kept.append(rows[:, : factor.shape[2]].ravel())
    degrees = batch.kernel @ sample.counts[batch.rows] - np.sum(solved.design**2, axis=(1, 2))
    return transposed(np.hstack(factors)), list(groupings[:, np.hstack(kept)]), degrees * is_used


def learn_variances(sample: CurveSample, pilot: list[Batch], roots: list[Array]) -> Array:
    """Return the relative variance of each row's cell of the design, shape (n,).

    The sandwich's degrees of freedom use these variances. For two groups they are Welch's (1947).
    """
    if not sample.cells.any():
        return np.ones(len(sample.cells))
    observed, expected = np.zeros((2, sample.units.max() + 1))
    for batch in pilot:
        solved, rows = solve(sample, batch, roots), batch.rows
        design, units, sampling = solved.design, sample.units[rows], sample.sampling[rows]
        sandwich = Sandwich(design, solved.residuals, units, None, sample.copies[rows])
        squares = np.sum(sandwich.influences(design) ** 2, axis=1)
        working = sum_rows(group_sums(units, sampling), np.sum(design**2, axis=1))
        is_used = squares.sum(axis=1) > 1e-20 * np.sum(solved.coef**2, axis=1)
        for total, values in (observed, squares), (expected, working):
            shares = values / values.sum(axis=1, keepdims=True).clip(1e-300)
            total[: units.max() + 1] += np.sum(shares * is_used[:, None], axis=0)
    cells = np.zeros(len(observed), int)
    cells[sample.units] = sample.cells
    counts = np.bincount(sample.cells, sample.copies / np.bincount(sample.units)[sample.units])
    ratios = np.bincount(cells, observed) / np.bincount(cells, expected).clip(1e-300)
    # Shrink each cell's variance toward the mean, with the weight of one unit.
    mean = np.average(ratios, weights=counts) or 1.0
    return ((counts * ratios / mean + 1) / (counts + 1))[sample.cells]
