"""Sums over risk sets. Event times are numbered, and a row is at risk over a run of them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._types import Array


class RiskSets:
    """Row i is at risk at the event times ``first[i] <= g < stop[i]``, of ``count`` in all.

    Running sums cost O(n), but lose a small risk set beside large rows that have left it. The
    methods on logs add without subtracting, over a binary tree, and cost O(n log n).
    """

    def __init__(self, first: Array, stop: Array, count: int) -> None:
        self.first, self.stop, self.count = first, stop, count
        self.all_from_start = not first.any()

    def over_rows(self, values: Array) -> tuple[Array, Array]:
        """Return the sum of each risk set, and the running sum that it was taken from."""
        running = self._from_the_end(self.stop, values)
        sums = running if self.all_from_start else running - self._from_the_end(self.first, values)
        return sums, running

    def over_times(self, values: Array) -> Array:
        """Return each row's sum over the times at which it is at risk."""
        running = np.concatenate([[0.0], values.cumsum()])
        totals = running[self.stop]
        return totals if self.all_from_start else totals - running[self.first]

    def log_over_rows(self, logs: Array) -> Array:
        rows, nodes, leaves = self._tree
        tree = np.full(2 * leaves, -np.inf)
        np.logaddexp.at(tree, nodes, logs[rows])
        for width in 2 ** np.arange(1, leaves.bit_length()):
            level = tree[width : 2 * width]
            np.logaddexp(level, tree[width // 2 : width].repeat(2), out=level)
        return tree[leaves : leaves + self.count]

    def log_over_times(self, logs: Array) -> Array:
        rows, nodes, leaves = self._tree
        tree = np.full(2 * leaves, -np.inf)
        tree[leaves : leaves + self.count] = logs
        for width in 2 ** np.arange(leaves.bit_length() - 1, 0, -1):
            children = tree[width : 2 * width]
            tree[width // 2 : width] = np.logaddexp(children[::2], children[1::2])
        totals = np.full(len(self.first), -np.inf)
        np.logaddexp.at(totals, rows, tree[nodes])
        return totals

    def _from_the_end(self, ends: Array, values: Array) -> Array:
        return np.bincount(ends, values, self.count + 1)[:0:-1].cumsum()[::-1]

    @cached_property
    def _tree(self) -> tuple[Array, Array, int]:
        """Return pairs of a row and a node, whose leaves make up its run, and the tree's width."""
        leaves = 1 << max(self.count - 1, 0).bit_length()
        low, high = self.first + leaves, self.stop + leaves
        rows, nodes = [np.arange(0)], [np.arange(0)]
        while (unfinished := low < high).any():
            left, right = unfinished & (low % 2 == 1), unfinished & (high % 2 == 1)
            rows += [np.flatnonzero(left), np.flatnonzero(right)]
            nodes += [low[left], high[right] - 1]
            low, high = (low + left) // 2, (high - right) // 2
        return np.concatenate(rows), np.concatenate(nodes), leaves
