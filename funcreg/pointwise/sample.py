"""The curves of a study, and the observations that the fit at each time rests on.

Without smoothing, the observations are the curves' values at that time, and a gap has weight zero.
With it, they are all the points nearby, weighted by a normal kernel, and each coefficient gains a
slope in time. That is local linear regression (Fan and Gijbels, 1996). All rows also share one
quadratic term in time. Without it, curvature in the mean would look like a group effect if the
groups are observed at different times.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._util import chunks
from ..data import Curves
from ..families import Family
from ..fitting.leave_out import Units
from .columns import CELLS, Columns
from .times import table_of

#: The kernel is truncated at this many standard deviations.
_REACH = 4
#: A curve's points are averaged in bins of at most this share of the domain.
_WIDEST_BIN = 0.02


class Batch(NamedTuple):
    """The observations for some times. Most arrays have the times on their first axis."""

    #: The times' positions in the grid, and each observation's row in the sample.
    times: Array
    rows: Array
    #: Shape (times, columns, observations). ``effects`` has one such array for each random term.
    design: Array
    effects: list[Array]
    #: Shape (times, observations). ``kernel`` is the part of the weights that is due to time.
    y: Array
    kernel: Array
    weights: Array


@dataclass(frozen=True, kw_only=True)
class CurveSample:
    """A curve for each of n rows, with their design. Arrays have shape (n,) unless stated."""

    family: Family
    response: Curves
    fixed: Columns
    offset: Array
    #: The columns of each random term, and its grouping, from the most groups to the fewest.
    effects: list[Columns]
    groupings: list[Array]
    #: Each row's total weight, its sampling weight, and its frequency weight.
    weights: Array
    sampling: Array
    counts: Array
    #: Each row's cluster, if there are any.
    clusters: Array | None
    #: Each row's combination of the categories that differ only between independent units.
    cells: Array
    #: Which of the fixed columns are made of categories alone, shape (columns,).
    categorical: Array

    @property
    def grid(self) -> Array:
        return self.fixed.grid

    @cached_property
    def table(self) -> Array:
        """The response on the grid, shape (n, times)."""
        return table_of(self.response, self.grid)

    @cached_property
    def units(self) -> Array:
        """Each row's independent unit."""
        return np.arange(len(self.weights)) if self.clusters is None else self.clusters

    @cached_property
    def copies(self) -> Array:
        """How many identical, independent units each row's unit stands for."""
        return self.counts.clip(1) if self.clusters is None else np.ones(len(self.counts))

    @cached_property
    def n_units(self) -> int:
        return Units(self.clusters, self.counts, self.weights).count

    @cached_property
    def start(self) -> Array:
        """The coefficients of a fit that is constant over rows and times, shape (coordinates,)."""
        weights = self.weights[:, None] * ~np.isnan(self.table)
        weights /= weights.sum()
        level = self.family.start(self._filled(self.table).reshape(1, -1), weights.ravel())
        level = np.ravel(level)[0] - np.average(self.offset, weights=self.weights)
        plain = self.fixed.static * ~self.fixed.masks.any(axis=0)
        ones = np.linalg.lstsq(plain, np.ones(len(plain)), rcond=None)[0]
        return np.linalg.solve(self.fixed.basis, level * ones)

    def batches(self, times: Array, width: float) -> Iterator[Batch]:
        """Yield the observations for these positions in the grid, a few positions at a time."""
        if width:
            yield from self._smoothed(times, width)
            return
        rows = np.arange(len(self.weights))
        for part in (times[one] for one in chunks(len(times), CELLS // self.fixed.static.size)):
            y, design = self.table[:, part].T, self.fixed.at(part)
            effects = [one.at(part) for one in self.effects]
            seen = ~np.isnan(sum((one.sum(axis=1) for one in (design, *effects)), y))
            # Without gaps, all times share one design and the work on it.
            kernel = 1.0 * (seen[:1] if (seen == seen[0]).all() else seen)
            design, *effects = map(np.nan_to_num, (design, *effects))
            yield Batch(part, rows, design, effects, self._filled(y), kernel, kernel * self.weights)

    def _filled(self, y: Array) -> Array:
        """Fill gaps, which have weight zero, with a value that is valid for the family."""
        return np.nan_to_num(y, nan=0.0 if self.family.valid(np.zeros((1, 1))).all() else 0.5)

    def _smoothed(self, times: Array, width: float) -> Iterator[Batch]:
        rows, at, y, counts = self._points(min(width / 2, _WIDEST_BIN))
        columns = [one.at_points(rows, at) for one in (self.fixed, *self.effects)]
        order = np.argsort(at, kind="stable")
        order = order[~np.isnan(sum(one.sum(axis=0) for one in columns))[order]]
        in_order, reach = at[order], _REACH * width
        while len(times):
            first = self.grid[times[0]]
            low, high = np.searchsorted(in_order, [first - reach, first + 1.5 * reach])
            most = CELLS // (2 * len(columns[0]) * max(high - low, len(self.weights)))
            count = min(np.searchsorted(self.grid[times], first + reach / 2), most)
            part, times = np.split(times, [max(count, 1)])
            if len(near := order[low:high]):
                gaps = (at[near] - self.grid[part, None]) / width
                kernel = np.exp(-(gaps**2) / 2) * (np.abs(gaps) < _REACH - 1e-6)
                own, *effects = (one[None, :, near] for one in columns)
                slopes = own * gaps[:, None] * max(width, 1)
                bend = (gaps[:, None] * max(width, 1)) ** 2
                design = np.hstack([*np.broadcast_arrays(own, slopes), bend])
                weights = kernel * (self.weights[rows[near]] * counts[near])
                yield Batch(part, rows[near], design, effects, y[None, near], kernel, weights)

    def _points(self, step: float) -> tuple[Array, Array, Array, Array]:
        """Return the row, time, value and count of each point.

        Points much closer than the kernel's width are averaged, so that a wide kernel costs no more
        than a narrow one. Points are not averaged if the design varies with time.
        """
        rows, times, values = self.response.points()
        if any(one.curves for one in (self.fixed, *self.effects)):
            return rows, times, values, np.ones(len(rows))
        bins = np.floor(times / step + 1e-6)
        starts = np.flatnonzero((np.diff(rows, prepend=-1) != 0) | (np.diff(bins, prepend=-1) != 0))
        counts = np.diff(starts, append=len(rows))
        times, values = (np.add.reduceat(one, starts) / counts for one in (times, values))
        return rows[starts], times, values, counts
