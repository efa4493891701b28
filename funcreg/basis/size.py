"""The default size of a curve's basis, and the norm that keeps beta smooth if it has grown."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._util import Array, evenly_spaced
from ..data import Curves
from .bases import Basis, per_basis
from .components import at_most
from .patterns import batches
from .smoothing import roughness_of

MOST_SMALL = 30
_LARGER = (12, 18, 27, 40, 60, 90, 135, 200)
_GROW_ABOVE, _GOOD_ENOUGH = 1.5, 1.25  # ratios to the least GCV score
# Shares of the variance between the curves: a loss too small to grow for, and one to settle for.
_NEGLIGIBLE, _TOLERABLE = 1e-3, 1e-2
_FAR_ABOVE_NOISE = 20
_MOST_JUDGED = 500  # curves on a grid; a fifth as many if each has its own times
_CUT_OFF, _MOST_DAMPING = 1.25, 50.0


def small_size(points: int, subjects: float) -> int:
    """Return a size that grows only as fast as the subjects can determine beta."""
    return int(np.clip(min(points, round(4 * subjects**0.2)), 4, MOST_SMALL))


def size_that_holds(
    curves: Curves,
    weights: Array,
    build: Callable[[int], Basis],
    small: int,
    points: int,
    noise: float,
) -> int:
    """Return ``small``, unless the curves' pooled GCV score shows that it loses their shape.

    ``noise`` is the variance that the curves' principal components leave.
    """
    sizes = [small, *(size for size in _LARGER if 1.2 * small < size <= 0.75 * points)]
    if len(sizes) == 1:
        return small
    if curves.lengths is None and not np.isnan(curves.values).any():
        values, weights = at_most(curves.values, weights, _MOST_JUDGED)
        curves = Curves(curves.times, values)
    else:
        rows = evenly_spaced(len(curves), _MOST_JUDGED // 5)
        curves, weights = curves.take(rows), weights[rows]
    shift = float(np.nanmean(curves.values))
    scores, between = [], 0.0
    for size in sizes:
        score, between = _judge(curves, weights, build(size), shift)
        scores.append(score)
        if score < 0.1 * _NEGLIGIBLE * between:  # no larger size could do better
            break
    least = min(scores)
    if not scores[0] > _GROW_ABOVE * least + _NEGLIGIBLE * between:
        # GCV takes peaks as narrow as the grid for noise, but noise would not recur among curves.
        return sizes[-1] if scores[0] > max(between, _FAR_ABOVE_NOISE * noise) > 0 else small
    enough = _GOOD_ENOUGH * least + min(_TOLERABLE * between, 0.1 * (scores[0] - least))
    return next(size for size, score in zip(sizes, scores, strict=True) if score <= enough)


def _judge(curves: Curves, weights: Array, basis: Basis, shift: float) -> tuple[float, float]:
    """Return the GCV score of least squares, and the variance about the mean curve."""
    identity = np.eye(basis.nbasis)
    explained = squares = used = points = 0.0
    gram, moments = 0 * identity, 0 * identity[0]
    for batch in batches(curves, basis, shift):
        own = weights[batch.rows]
        ridge, share = 1e-10 * batch.gram.max(), np.bincount(batch.pattern, own)
        inverse = np.linalg.inv(batch.gram + ridge * identity)
        explained += own @ (batch.times(batch.moments, inverse) * batch.moments).sum(axis=1)
        used += share @ (basis.nbasis - ridge * np.einsum("paa->p", inverse))
        squares, points = squares + own @ batch.squares, points + own.sum() * batch.length
        gram, moments = gram + np.tensordot(share, batch.gram, 1), moments + own @ batch.moments
    by_mean = moments @ np.linalg.solve(gram + 1e-10 * gram.max() * identity, moments)
    error, spare = max(squares - explained, 1e-8 * squares) / points, 1 - used / points
    return (error / spare**2 if spare > 0.1 else np.inf), max(squares - by_mean, 0.0) / points


@per_basis
def damping(basis: Basis, small: int) -> Array:
    """Return what to add to the Gram matrix to charge for detail that ``small`` functions lack.

    The charge rises with the fourth power of frequency, and levels off so that a narrow peak
    can still be seen.
    """
    gram = basis.unit_products(0, 0)
    rough, vectors = linalg.eigh(roughness_of(basis), gram)
    charge = np.clip(rough / (_CUT_OFF * np.pi * small) ** 4, 0, _MOST_DAMPING)
    return gram @ vectors * charge @ vectors.T @ gram
