"""Products of a design with a few vectors, where large fits spend most of their time.

A general matrix product first copies its operands, which costs more than the arithmetic when
one of them is this thin. Working on tiles avoids the copy, in a way that depends on the BLAS.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from threadpoolctl import threadpool_info

from .._types import Array
from .._util import chunks

#: With AVX-512, OpenBLAS copies nothing for fewer multiplications than this.
_SMALL_PRODUCT = 900_000
#: The cells of a tile that stays in the CPU cache while each vector passes over it.
_CACHED_CELLS = 65_000
#: Tiles pay only for a design of at least this many cells, times at most this many vectors.
_LEAST_TILED = 30_000
_MOST_THIN = 16


class Products:
    """Multiplies ``design``, shape (columns, n), by ``width`` vectors at once."""

    def __init__(self, design: Array, width: int) -> None:
        self._design = design
        columns, n = design.shape
        self._tiled = design.size >= _LEAST_TILED and width <= _MOST_THIN
        copies = self._tiled and _always_copies()
        self._combine_singly, self._correlate_singly = copies and width < 4, copies and width < 8
        # The AVX2 kernel takes four vectors at a time, and three are slower than four.
        self._padded = copies and width > 4 and width % 4 == 3
        span = min(n, 2048)  # the rows of the data in one tile
        small = max(16, _SMALL_PRODUCT // (span * width))
        cached = _CACHED_CELLS // span // 4 * 4
        self._rows = list(chunks(n, span))
        self._to_combine = list(chunks(columns, cached if self._combine_singly else small))
        self._to_correlate = list(chunks(columns, cached if self._correlate_singly else small))

    def combine(self, coef: Array) -> Array:
        """Return ``coef.T @ design``, shape (width, n), for ``coef`` of shape (columns, width)."""
        design, width = self._design, coef.shape[1]
        if not self._tiled:
            return coef.T.dot(design)
        if self._padded:
            coef = np.column_stack([coef, np.zeros(len(coef))])
        result = total = np.empty((coef.shape[1], design.shape[1]))
        vectors = coef.T
        if self._combine_singly:
            vectors, total = np.ascontiguousarray(vectors)[:, None], result[:, None]
        first, *others = self._to_combine
        for rows in self._rows:
            np.matmul(vectors[..., first], design[first, rows], out=total[..., rows])
            for columns in others:
                total[..., rows] += vectors[..., columns] @ design[columns, rows]
        return result[:width]

    def correlate(self, vectors: Array) -> Array:
        """Return ``design @ vectors.T``, shape (columns, width), for ``vectors`` (width, n)."""
        design = self._design
        if not self._tiled:
            return design.dot(vectors.T)
        if self._correlate_singly:
            stack = np.ascontiguousarray(vectors)[:, :, None]
        else:
            stack = np.ascontiguousarray(vectors.T)[None]
        total = np.zeros((len(stack), len(design), stack.shape[2]))
        for rows in self._rows:
            for columns in self._to_correlate:
                total[:, columns] += design[columns, rows] @ stack[:, rows]
        return total.transpose(1, 0, 2).reshape(len(design), -1).copy()


@cache
def _always_copies() -> bool:
    """Say whether BLAS is OpenBLAS on AVX2, where one vector at a time is the faster way."""
    return any(library.get("architecture") in ("Haswell", "Zen") for library in threadpool_info())
