"""A basis for a smooth function of one number, in the order of rising roughness.

The functions are natural cubic splines. They are uncorrelated over the training rows, the first is
a line, and each later one is the smoothest that is uncorrelated with those before it (Demmler and
Reinsch, 1975). Each is then scaled by its coefficient's prior standard deviation, so that a ridge
penalty acts as a roughness penalty.
"""

from __future__ import annotations

import numpy as np
import scipy

from .._types import Array

#: The most knots. They allow about five waves, where mgcv's default of ten allows three.
_MOST_KNOTS = 15


def learn_smooths(x: Array, weights: Array) -> tuple[Array, Array]:
    """Return the knots, and the functions' values there: shape (knots, knots - 1)."""
    distinct = np.unique(x[weights > 0])
    knots = np.quantile(distinct, np.linspace(0, 1, min(len(distinct), _MOST_KNOTS)))
    roots, identity = np.sqrt(weights / weights.sum()), np.eye(len(knots))
    # In these coordinates the functions are orthonormal over the rows.
    factor = np.linalg.qr(smooths_at(knots, identity, x) * roots[:, None], mode="r")
    flat = np.column_stack([np.ones(len(knots)), _scaled(knots, knots)])
    values = np.linalg.solve(factor, np.linalg.qr(factor @ flat, mode="complete")[0])
    line, bent = values[:, 1:2], values[:, 2:]
    if bent.size:
        bent = bent @ np.linalg.svd(_roughness_root(knots, bent))[2][::-1].T
    values = np.hstack([line, bent])
    # The first two functions get equal scales. Later ones decay about as in a smoothing spline.
    sizes = np.minimum(2 / np.arange(1, len(knots)), 1) ** 1.5
    return knots, values * np.where(values[-1] < 0, -sizes, sizes)


def smooths_at(knots: Array, values: Array, x: Array) -> Array:
    """Return the splines at x, shape (len(x), functions). Beyond the knots they are straight."""
    spline, x = _spline(knots, values), _scaled(knots, x)
    inside = x.clip(0, 1)
    return spline(inside) + spline(inside, 1) * (x - inside)[:, None]


def needed_size(columns: Array, responses: Array, weights: Array) -> int:
    """Return how many of the functions an unpenalised fit should use.

    It is one more than BIC chooses in a regression of the responses' ranks, with a minimum that
    grows with n. Both margins guard against residual confounding. ``responses`` has shape (any, n),
    and may hold NaN.
    """
    n, size = weights.sum(), columns.shape[1]
    least, most = round(1.4 * n**0.2), min(size, max(int(n / 4), 1))
    gains = np.zeros(size)
    for y in responses:
        seen = np.isfinite(y) & (weights > 0) & columns.any(axis=1)
        if (own := weights[seen]).size > 1:
            codes = np.unique(y[seen], return_inverse=True)[1]
            counts, roots = np.bincount(codes, own), np.sqrt(own)
            ranks = (counts.cumsum() - counts / 2 - own.sum() / 2)[codes] * roots
            nested = np.linalg.qr(np.column_stack([roots, columns[seen] * roots[:, None]]))[0]
            explained = np.cumsum((ranks @ nested[:, 1:]) ** 2) / (ranks @ ranks or 1)
            gains[: len(explained)] -= own.sum() * np.log(np.maximum(1 - explained, 1e-3))
    best = np.argmax((gains / len(responses) - np.log(n) * np.arange(size))[:most]) + 1
    return int(min(max(best + 1, least), most))


def _roughness_root(knots: Array, values: Array) -> Array:
    """Return R such that R'R holds the integrals of the products of second derivatives."""
    unit = _scaled(knots, knots)
    widths, middles = np.diff(unit), (unit[1:] + unit[:-1]) / 2
    # The two-point Gauss rule.
    nodes = np.concatenate([middles + side * widths / np.sqrt(12) for side in (-1, 1)])
    return _spline(knots, values)(nodes, 2) * np.sqrt(np.tile(widths, 2) / 2)[:, None]


def _spline(knots: Array, values: Array) -> scipy.interpolate.CubicSpline:
    return scipy.interpolate.CubicSpline(_scaled(knots, knots), values, bc_type="natural")


def _scaled(knots: Array, x: Array) -> Array:
    return (x - knots[0]) / (knots[-1] - knots[0])
