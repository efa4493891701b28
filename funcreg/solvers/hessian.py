"""Hessians of sets of columns.

The entry for columns a, b and outputs k, l is the sum over rows of x_a x_b W_kl. That is symmetric
in a, b and in k, l, so about a quarter of the entries are computed, and the rest copied.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._util import chunks
from ..families.likelihood import Curvature

#: The cells of a scratch array, few enough to stay in the CPU cache.
_SCRATCH_CELLS = 40_000
#: The cells in one batch of products of pairs of columns.
_BATCH_CELLS = 120_000
#: The most cells of those products that are cached between Hessians.
_MOST_KEPT = 250_000
#: The fewest rows in one matrix product, since BLAS is slow on fewer.
_LEAST_SPAN = 128


def _packed(curvature: Curvature, rows: slice) -> Array:
    """Return W_kl at these rows for each of `_pairs`, shape (pairs, rows)."""
    diagonal, coupling, *_ = curvature
    pairs = _pairs(len(diagonal))
    if coupling is None:
        packed = np.zeros((len(pairs.first), rows.stop - rows.start))
    else:
        packed = coupling[:, rows].take(pairs.first, axis=0)
        packed *= (-coupling[:, rows]).take(pairs.second, axis=0)
    packed[: len(diagonal)] += diagonal[:, rows]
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


def kept_products(design: Array, outputs: int) -> Array | None:
    """Return each pair of columns' product, shape (pairs, n), if worth keeping between Hessians."""
    size, n = design.shape
    if outputs == 1 or size * (size + 1) // 2 * n > _MOST_KEPT:
        return None
    products = np.empty((size * (size + 1) // 2, n))
    np.multiply(design, design, out=products[:size])
    start = size
    for first in range(size - 1):
        others = design[first + 1 :]
        np.multiply(design[first], others, out=products[start : start + len(others)])
        start += len(others)
    return products


def hessian_from_products(products: Array, curvature: Curvature) -> Array:
    """Return the Hessian of all columns, given their `kept_products`."""
    size, (outputs, n) = math.isqrt(2 * len(products)), curvature.diagonal.shape
    packed = products.dot(_packed(curvature, slice(0, n)).T)
    return _unpack(packed[None], _pairs(size).position, outputs)[0]


def hessian_batches(
    design: Array, curvature: Curvature, columns: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield some of the sets at a time, and their `hessians`."""
    (count, size), (outputs, n) = columns.shape, curvature.diagonal.shape
    n_pairs = outputs * (outputs + 1) // 2
    # Forming products of pairs of columns halves the matrix product, but pays only with many
    # outputs.
    if size <= n_pairs:
        compute, column_pairs = _by_column_pairs, _pairs(size).position
        batch = _BATCH_CELLS // (size * (size + 1) // 2 * max(n_pairs, _LEAST_SPAN))
    else:
        compute, column_pairs = _by_output_pairs, np.arange(size * size).reshape(size, size)
        batch = _SCRATCH_CELLS // (size * max(size * n_pairs, min(n, 2048)))
    for sets in chunks(count, batch):
        packed = compute(design, curvature, columns[sets])
        if curvature.across is not None:
            z = curvature.across(design[columns[sets]])
            packed = packed - (z @ z.transpose(0, 2, 1)).reshape(packed.shape)
        for part in chunks(len(packed), _SCRATCH_CELLS // (size * outputs) ** 2):
            done = slice(sets.start + part.start, sets.start + part.stop)
            yield done, _unpack(packed[part], column_pairs, outputs)


def _unpack(packed: Array, column_pairs: Array, outputs: int) -> Array:
    """Copy entries, shape (sets, pairs of columns, pairs of outputs), into whole matrices."""
    order = (column_pairs * outputs)[:, None, :] + np.arange(outputs)[:, None]
    full = packed.take(_pairs(outputs).position, axis=2)
    width = len(column_pairs) * outputs
    return full.reshape(len(full), -1, outputs).take(order, axis=1).reshape(-1, width, width)


def _by_column_pairs(design: Array, curvature: Curvature, columns: Array) -> Array:
    """Return the distinct entries, shape (sets, pairs of columns, pairs of outputs)."""
    (count, size), (outputs, n) = columns.shape, curvature.diagonal.shape
    pairs, n_pairs = _pairs(size), outputs * (outputs + 1) // 2
    total = np.zeros((count * len(pairs.first), n_pairs))
    for rows in chunks(n, max(_LEAST_SPAN, _SCRATCH_CELLS // max(total.shape))):
        x = design[columns, rows]
        products = x.take(pairs.first, axis=1)
        products *= x.take(pairs.second, axis=1)
        total += products.reshape(len(total), -1).dot(_packed(curvature, rows).T)
    return total.reshape(count, -1, n_pairs)


def _by_output_pairs(design: Array, curvature: Curvature, columns: Array) -> Array:
    """Return shape (sets, size * size, pairs of outputs)."""
    (count, size), (outputs, n) = columns.shape, curvature.diagonal.shape
    total = np.zeros((outputs * (outputs + 1) // 2, count, size, size))
    for rows in chunks(n, max(2 * _LEAST_SPAN, _SCRATCH_CELLS // columns.size)):
        x = design[columns, rows]
        for entries, weights in zip(total, _packed(curvature, rows), strict=True):
            entries += (x * weights) @ x.transpose(0, 2, 1)
    return total.reshape(len(total), count, -1).transpose(1, 2, 0)
