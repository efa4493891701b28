"""Principal components and samples of curves that do not depend on the order of the rows.

Large tables go through randomised subspace iteration (Halko, Martinsson and Tropp, 2011).
"""

from __future__ import annotations

import numpy as np

from .._types import Array

#: A table with more rows and more columns than this is decomposed by subspace iteration.
_MOST_EXACT = 600


def fixed_normals(seed: int, *shape: int) -> Array:
    """Return standard normals from the legacy generator, whose stream NumPy never changes."""
    return np.random.RandomState(seed).standard_normal(shape)


def leading_components(centred: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Return up to ``count`` variances, and their directions with shape (columns, found)."""
    x = centred * np.sqrt(weights / weights.sum())[:, None]
    if min(x.shape) > max(_MOST_EXACT, count + 20):
        image = x @ fixed_normals(0, x.shape[1], count + 20)
        for _ in range(3):
            image = x @ (x.T @ np.linalg.qr(image)[0])
        x = np.linalg.qr(image)[0].T @ x
    wide = len(x) < x.shape[1]
    values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    kept = np.flatnonzero(values > 1e-9 * max(values[-1], 1e-280))[::-1][:count]
    values, vectors = values[kept], vectors[:, kept]
    if wide:
        vectors = x.T @ (vectors / np.sqrt(values))
    return values, vectors * np.sign(fixed_normals(0, len(vectors)) @ vectors)


def representatives(table: Array, weights: Array, count: int) -> Array:
    """Return a weighted systematic sample of ``count`` rows, sorted by a random projection."""
    order = np.argsort(np.nan_to_num(table) @ fixed_normals(0, table.shape[1]), kind="stable")
    cumulative = np.cumsum(weights[order])
    return order[np.searchsorted(cumulative, (np.arange(count) + 0.4999) / count * cumulative[-1])]


def at_most(table: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Return the rows and their weights, or those of a sample if there are more than ``count``."""
    if len(table) <= count:
        return table, weights
    rows, repeats = np.unique(representatives(table, weights, count), return_counts=True)
    return table[rows], repeats * (weights.sum() / count)
