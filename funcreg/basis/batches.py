"""Batches of curves, grouped so that a shared pattern of times is factorised once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .._util import chunks
from ..data import Curves
from .bases import Basis

#: A pattern of times gets a separate batch if at least this many curves share it.
_COMMON = 32
#: The array cells in one batch of curves with differing times.
_BATCH_CELLS = 300_000


@dataclass
class CurveBatch:
    """The least-squares statistics of curves that have the same number of points.

    Attributes
    ----------
    rows, pattern : ndarray of int, shape (curves,)
        Each curve's position in the data, and the index of its *pattern* (its set of observed
        times).
    gram : ndarray, shape (patterns, nbasis, nbasis)
        B'B, where B holds the basis at a pattern's times.
    moments, squares : ndarray, shapes (curves, nbasis) and (curves,)
        B'y and y'y.
    """

    rows: Array
    pattern: Array
    length: int
    gram: Array
    moments: Array
    squares: Array

    def times(self, vectors: Array, matrices: Array) -> Array:
        """Multiply each curve's row vector by its pattern's matrix."""
        if len(matrices) == 1:
            return vectors @ matrices[0]
        return (vectors[:, None, :] @ matrices[self.pattern])[:, 0]


def batches(curves: Curves, basis: Basis, level: float) -> Iterator[CurveBatch]:
    """Yield batches of all non-empty curves, with ``level`` subtracted. Times lie in [0, 1]."""
    if curves.lengths is not None and np.isnan(curves.values).any():
        curves = Curves(*curves.points()[1:], curves.counts())
    counts = curves.counts()
    starts = np.cumsum(counts) - counts

    def observations(rows: Array, length: int) -> tuple[Array, Array]:
        if curves.lengths is not None:
            index = starts[rows, None] + np.arange(length)
            return curves.times[index], curves.values[index]
        values = curves.values[rows]
        times = np.broadcast_to(curves.times, values.shape)
        if length == values.shape[1]:
            return times, values
        seen = ~np.isnan(values)
        return times[seen].reshape(-1, length), values[seen].reshape(-1, length)

    def batch(rows: Array, patterns: Array, length: int) -> CurveBatch:
        _, first, pattern = np.unique(patterns, return_index=True, return_inverse=True)
        times, values = observations(rows, length)
        values -= level
        design = basis.on_unit_interval(times[first].ravel(), 0).reshape(len(first), length, -1)
        gram = design.transpose(0, 2, 1) @ design
        squares = np.einsum("ct,ct->c", values, values)
        result = CurveBatch(rows, pattern, length, gram, values, squares)
        result.moments = result.times(values, design)
        return result

    for length in np.unique(counts[counts > 0]).tolist():
        rows = np.flatnonzero(counts == length)
        if curves.lengths is None:
            keys = np.packbits(np.isnan(curves.values)[rows], axis=1)
        else:
            keys = observations(rows, length)[0]
        keys = np.ascontiguousarray(keys).view(f"V{keys[0].nbytes}")[:, 0]
        _, patterns, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        del keys
        order, ends = np.argsort(patterns, kind="stable"), np.cumsum(sizes)
        is_common = sizes >= min(_COMMON, len(rows))
        for common in np.flatnonzero(is_common):
            members = order[ends[common] - sizes[common] : ends[common]]
            yield batch(rows[members], patterns[members], length)
        rare = order[~is_common[patterns[order]]]
        for part in chunks(len(rare), _BATCH_CELLS // (basis.nbasis * max(length, basis.nbasis))):
            yield batch(rows[rare[part]], patterns[rare[part]], length)
