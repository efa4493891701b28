"""Convex clustering of each term's class vectors: the inner step of the pairwise prox.

1. Give each pair of classes a dual vector, which must lie in a ball of the pair's threshold.
2. Maximise the dual by accelerated projected gradient, from where the last call ended.
3. A pair whose dual lies inside its ball is tied. Give the classes that ties connect one value.

References
----------
Chi and Lange (2015). Splitting methods for convex clustering. Journal of Computational and
Graphical Statistics 24, 994-1013.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._types import Array
from .._util import largest
from .groups import TINY, Groups

#: The accuracy of an exact prox, as a share of the largest difference between classes.
_ACCURACY = 1e-10
#: Two classes are tied if their gap is below ``_MARGIN`` times the accuracy. A gap between that and
#: ``_DOUBT`` times the accuracy may be a slowly converging tie, so it is solved more accurately.
_MARGIN = 100
_DOUBT = 1e5


@lru_cache(maxsize=16)
def pair_matrix(n_classes: int) -> Array:
    """Return D, shape (classes, pairs), so that ``coef @ D`` holds b_l - b_m for l < m."""
    first, second = np.triu_indices(n_classes, 1)
    identity = np.eye(n_classes)
    return identity[:, first] - identity[:, second]


def cluster(coef: Array, groups: Groups, thresholds: Array) -> Array:
    """Minimise |b - coef|^2 / 2 + sum of threshold * |b_l - b_m|, with exact ties.

    Accelerated projected gradient on the dual, for all terms at once. The dual starts from the
    last call on these groups. ``thresholds`` has shape (terms, pairs) or (terms, 1).
    """
    n_classes, scale = coef.shape[1], groups.expand(thresholds)
    pairs = pair_matrix(n_classes)
    exact = _ACCURACY * largest(coef.dot(pairs)) / n_classes
    dual = groups.cache.get("dual", 0.0) * scale + np.zeros((len(coef), pairs.shape[1]))
    accuracy = max(exact, groups.slack / n_classes)
    dual, norms, error = _ascend(coef, groups, thresholds, dual, accuracy)
    if error > 1000 * accuracy:
        raise ArithmeticError("The prox of PairwiseLasso did not converge. Try a larger lam.")
    # A dual on the edge of its ball closes a gap so slowly that the iteration seems to be over.
    excess = norms - thresholds
    if not groups.slack and ((excess > _MARGIN * exact) & (excess < _DOUBT * exact)).any():
        dual, norms, _ = _ascend(coef, groups, thresholds, dual, exact / 1000)
    groups.cache["dual"] = dual / (scale + TINY)
    # A dual inside its ball means a tie; the margin catches one that sits on the edge.
    tied = norms <= thresholds + _MARGIN * exact
    fused = coef - dual @ pairs.T
    return _merge(fused, groups, tied) if tied.any() else fused


def _ascend(
    coef: Array, groups: Groups, thresholds: Array, dual: Array, accuracy: float
) -> tuple[Array, Array, float]:
    """Return the optimal dual, its norms before their last projection, and the last step."""
    n_classes = coef.shape[1]
    pairs = pair_matrix(n_classes)
    gather, spread = pairs.T.copy(), pairs / n_classes
    # The primal is linear in the dual, so it can be extrapolated without another matrix product.
    primal = coef - dual.dot(gather)
    ahead, primal_ahead, momentum = dual, primal, 0
    for _ in range(20_000):
        new = primal_ahead.dot(spread)
        new += ahead
        norms = groups.block_norms(new)
        new *= groups.expand(np.minimum(thresholds / (norms + 1e-150), 1.0))
        new_primal = coef - new.dot(gather)
        error = largest(new_primal - primal_ahead) / n_classes
        if not error > accuracy:
            break
        move = new - dual
        momentum = 0 if np.vdot(new - ahead, move) < 0 else momentum + 1
        inertia = momentum / (momentum + 3)
        move *= inertia
        move += new
        dual, ahead = new, move
        primal, primal_ahead = new_primal, new_primal + inertia * (new_primal - primal)
    return new, norms, error


def cluster_derivative(fused: Array, groups: Groups, thresholds: Array, directions: Array) -> Array:
    """Differentiate `cluster` at its solution ``fused``: a Newton system with the ties held."""
    n_classes, m = directions.shape[1:]
    pairs = pair_matrix(n_classes)
    gaps = fused @ pairs
    norms = groups.block_norms(gaps)
    apart = norms > 0
    stiffness = apart * thresholds / np.where(apart, norms, 1)
    radial = gaps * groups.expand(np.sqrt(stiffness) / (norms + TINY))
    together = _connected(~apart, n_classes)
    average = together / together.sum(axis=2, keepdims=True)
    result = np.empty_like(directions)
    for terms, rows in groups.by_size():
        count, size = rows.shape
        tied_pairs = average[terms] @ pairs
        across = (tied_pairs * stiffness[terms, None, :]) @ tied_pairs.transpose(0, 2, 1)
        across += np.eye(n_classes)
        along = radial[rows][:, :, None, :] * tied_pairs[:, None]
        along = along.reshape(count, -1, pairs.shape[1])
        system = -along @ along.transpose(0, 2, 1)
        diagonal = np.einsum("jakal->jakl", system.reshape(count, size, n_classes, size, n_classes))
        diagonal += across[:, None]
        averaged = (average[terms, None] @ directions[rows]).reshape(count, -1, m)
        thin = 2 * m < system.shape[1]
        solved = np.linalg.solve(system, averaged) if thin else np.linalg.inv(system) @ averaged
        result[rows] = solved.reshape(count, size, n_classes, m)
    return result


def _connected(tied: Array, n_classes: int) -> Array:
    """Close ties, shape (terms, pairs), under transitivity: (terms, classes, classes)."""
    ends = np.abs(pair_matrix(n_classes))
    linked = (ends * tied[:, None, :]) @ ends.T + np.eye(n_classes)
    for _ in range(int(np.log2(n_classes)) + 1):
        linked = np.minimum(linked @ linked, 1.0)
    return linked


def _merge(coef: Array, groups: Groups, tied: Array) -> Array:
    """Give tied classes one value, copied so that they are equal to the last bit."""
    together = _connected(tied, coef.shape[1])
    average = groups.expand(together / together.sum(axis=2, keepdims=True))
    means = np.einsum("pkl,pl->pk", average, coef)
    return np.take_along_axis(means, groups.expand(together.argmax(axis=2)), axis=1)
