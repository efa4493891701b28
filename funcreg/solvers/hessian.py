"""Hessians of sets of columns.

The entry for columns a, b and outputs k, l is the sum over rows of x_a x_b W_kl. That is symmetric
in a, b and in k, l, so about a quarter of the entries are computed, and the rest copied.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._util import Array, chunks

_SCRATCH_CELLS = 40_000  # small enough to stay in the cache, and to be reused by the allocator
_BATCH_CELLS = 120_000
_LEAST_SPAN = 128  # rows; a shorter product is inefficient


class Curvature(NamedTuple):
    """Row i's weighted Hessian in eta is diag(d_i) - c_i c_i'. Both have shape (outputs, n)."""

    diagonal: Array
    coupling: Array | None

    def packed(self, rows: slice) -> Array:
        """Return W_kl at these rows for each of `_pairs`, shape (pairs, rows)."""
        outputs = len(self.diagonal)
        pairs = _pairs(outputs)
        if self.coupling is None:
            packed = np.zeros((len(pairs.first), rows.stop - rows.start))
        else:
            packed = self.coupling[:, rows].take(pairs.first, axis=0)
            packed *= (-self.coupling[:, rows]).take(pairs.second, axis=0)
        packed[:outputs] += self.diagonal[:, rows]
        return packed


class _Pairs(NamedTuple):
    """The pairs i <= j, those with i = j first; ``position[i, j]`` finds one in either order."""

    first: Array
    second: Array
    position: Array


@lru_cache(maxsize=32)
def _pairs(size: int) -> _Pairs:
    first, second = (np.concatenate([np.arange(size), side]) for side in np.triu_indices(size, 1))
    position = np.empty((size, size), np.intp)
    position[first, second] = position[second, first] = np.arange(len(first))
    return _Pairs(first, second, position)


def hessians(design: Array, curvature: Curvature, columns: Array) -> Array:
    """Return the Hessian of each set in ``columns``, shape (sets, size), flattened by column."""
    blocks = [batch for _, batch in hessian_batches(design, curvature, columns)]
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def hessian_batches(
    design: Array, curvature: Curvature, columns: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield some of the sets at a time, and their `hessians`."""
    (count, size), (outputs, n) = columns.shape, curvature.diagonal.shape
    output_pairs = _pairs(outputs).position
    n_pairs = outputs * (outputs + 1) // 2
    # Pairs of columns halve the matrix product, but cost more than that to form for few outputs.
    if size <= n_pairs:
        compute, column_pairs = _by_column_pairs, _pairs(size).position
        batch = _BATCH_CELLS // (size * (size + 1) // 2 * max(n_pairs, _LEAST_SPAN))
    else:
        compute, column_pairs = _by_output_pairs, np.arange(size * size).reshape(size, size)
        batch = _SCRATCH_CELLS // (size * max(size * n_pairs, min(n, 2048)))
    order = (column_pairs * outputs)[:, None, :] + np.arange(outputs)[:, None]
    width = size * outputs
    for sets in chunks(count, batch):
        packed = compute(design, curvature, columns[sets])
        for part in chunks(len(packed), _SCRATCH_CELLS // width**2):
            full = packed[part].take(output_pairs, axis=2)
            full = full.reshape(len(full), -1, outputs).take(order, axis=1)
            done = slice(sets.start + part.start, sets.start + part.stop)
            yield done, full.reshape(-1, width, width)


def _by_column_pairs(design: Array, curvature: Curvature, columns: Array) -> Array:
    """Return the distinct entries, shape (sets, pairs of columns, pairs of outputs)."""
    (count, size), (outputs, n) = columns.shape, curvature.diagonal.shape
    pairs, n_pairs = _pairs(size), outputs * (outputs + 1) // 2
    total = np.zeros((count * len(pairs.first), n_pairs))
    for rows in chunks(n, max(_LEAST_SPAN, _SCRATCH_CELLS // max(total.shape))):
        x = design[columns, rows]
        products = x.take(pairs.first, axis=1)
        products *= x.take(pairs.second, axis=1)
        total += products.reshape(len(total), -1).dot(curvature.packed(rows).T)
    return total.reshape(count, -1, n_pairs)


def _by_output_pairs(design: Array, curvature: Curvature, columns: Array) -> Array:
    """Return shape (sets, size * size, pairs of outputs)."""
    (count, size), (outputs, n) = columns.shape, curvature.diagonal.shape
    total = np.zeros((outputs * (outputs + 1) // 2, count, size, size))
    for rows in chunks(n, max(2 * _LEAST_SPAN, _SCRATCH_CELLS // columns.size)):
        x = design[columns, rows]
        for entries, weights in zip(total, curvature.packed(rows), strict=True):
            entries += (x * weights) @ x.transpose(0, 2, 1)
    return total.reshape(len(total), count, -1).transpose(1, 2, 0)
