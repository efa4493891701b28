"""Random dilated filters, and the share of time that their responses are above given levels.

The idea is MiniRocket's (Dempster, Schmidt and Webb, 2021). Curves and weights are rounded to whole
numbers small enough that single precision sums them exactly. So a response is the same on any
machine and in any batch, and rounding error cannot push a flat stretch across a level.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from .._types import Array
from .._util import chunks
from .components import fixed_normals, representatives

#: The weights in a filter, as in MiniRocket.
TAPS = 9
#: The number of features is (sets on the curve + sets on its differences) x filters in a set x
#: levels (thresholds) of a filter. The filters of one set share a dilation.
_DILATIONS = 8
_ON_DIFFERENCES = 3
_FILTERS = 64
_LEVELS = 3
#: The filters in each set whose weights need not sum to zero, so that they see the curve's height.
_WITH_OFFSET = 10
#: Curves are rounded to this many steps per standard deviation and clipped at ``_LARGEST``, and a
#: filter's absolute weights sum to ``_WEIGHT_TOTAL``. So responses stay below 2 ** 24, the limit of
#: exact whole numbers in single precision.
_STEPS_PER_SD = 2048
_LARGEST = 2**16
_WEIGHT_TOTAL = 100
#: The times counted at once. The count must fit in one byte.
_SPAN = 255
#: The points filtered at once, few enough to stay in the CPU cache.
_BATCH_POINTS = 2000
#: The levels are quantiles of the responses at a sample of this many curves and points.
_LEVEL_CURVES = 32
_LEVEL_POINTS = 2048


@dataclass(kw_only=True)
class FilterBank:
    """Filters that act on ``(curve - shift) / step``, rounded."""

    shift: float
    step: float
    #: Shape (sets,). A negative one acts on the curve's differences.
    dilations: Array
    #: Shapes (sets, filters, TAPS) and (sets, levels, filters).
    weights: Array
    levels: Array

    def shares(self, table: Array) -> Array:
        """Return the features of complete curves on a grid, shape (curves, features)."""
        counts = np.zeros((len(table), *self.levels.shape), np.int32)
        for rows, _, k, above in self._above(table):
            counts[rows, k] += np.add.reduce(above.view(np.uint8), 1, np.uint8).transpose(1, 0, 2)
        return counts.reshape(len(table), -1) / table.shape[1]

    def by_time(self, table: Array, coef: Array) -> Array:
        """Return each point's part of ``shares @ coef``, shape (curves, times, outputs)."""
        parts = np.zeros((*table.shape, coef.shape[1]))
        coef = coef.reshape(*self.levels.shape, -1) / table.shape[1]
        for rows, times, k, above in self._above(table):
            flat = above.reshape(len(above), -1, above.shape[3]).astype(float) @ coef[k]
            parts[rows, times] += flat.sum(axis=0).reshape(*above.shape[1:3], -1).transpose(1, 0, 2)
        return parts

    def _above(self, table: Array) -> Iterator[tuple[slice, slice, int, Array]]:
        """Yield batches: the curves, the times, the set, and which responses exceed each level.

        The last has shape (levels, times, curves, filters).
        """
        size, weights = table.shape[1], self.weights.transpose(0, 2, 1).astype(np.float32)
        batch = _BATCH_POINTS // min(size, _SPAN)
        levels = np.tile(self.levels.astype(np.float32), min(batch, len(table)))[:, :, None]
        sources = [self.sources(k, np.arange(size), size) for k in range(len(weights))]
        for rows in chunks(len(table), batch):
            channels = self.channels(table[rows])
            for times in chunks(size, _SPAN):
                for k, own in enumerate(weights):
                    taps = channels.take(sources[k][:, times], axis=0)
                    responses = (taps.reshape(TAPS, -1).T @ own).reshape(taps.shape[1], -1)
                    above = responses > levels[k, :, :, : responses.shape[1]]
                    yield rows, times, k, above.reshape(len(above), *taps.shape[1:], -1)

    def channels(self, table: Array) -> Array:
        """Stack the rounded curves on top of their differences, shape (2 * times, curves)."""
        whole = np.clip(np.rint((table.T - self.shift) / self.step), -_LARGEST, _LARGEST)
        steps = np.diff(whole, axis=0)
        return np.concatenate([whole, steps, steps[-1:]], dtype=np.float32)

    def sources(self, k: int, times: Array, size: int) -> Array:
        """Return the rows of `channels` under each tap, shape (TAPS, times). Ends are repeated."""
        offsets = abs(self.dilations[k]) * (np.arange(TAPS)[:, None] - TAPS // 2)
        return np.clip(times + offsets, 0, size - 1) + size * (self.dilations[k] < 0)


def learn_bank(table: Array, weights: Array, seed: int) -> FilterBank:
    """Draw the filters, and set their levels at quantiles of their responses to these curves."""
    size, shares = table.shape[1], weights / weights.sum()
    shift = float(shares @ table.mean(axis=1))
    spread = float(np.sqrt(shares @ ((table - shift) ** 2).mean(axis=1)))
    widest = max((size - 1) / (TAPS - 1), 1) + 1e-6
    on_curve, on_steps = (np.geomspace(1, widest, count) for count in (_DILATIONS, _ON_DIFFERENCES))
    dilations = np.append(on_curve, -on_steps).astype(int)
    draws = fixed_normals(seed, len(dilations), _FILTERS, TAPS + 1)
    filters, phases = draws[..., :TAPS], scipy.special.ndtr(draws[..., TAPS])
    filters[:, _WITH_OFFSET:] -= filters[:, _WITH_OFFSET:].mean(axis=2, keepdims=True)
    filters *= _WEIGHT_TOTAL / np.abs(filters).sum(axis=2, keepdims=True)
    bank = FilterBank(
        shift=shift,
        step=max(spread, 1e-10 * abs(shift)) / _STEPS_PER_SD or 1.0,
        dilations=dilations,
        # Round the cumulative sums, so that weights that summed to zero still do.
        weights=np.diff(np.rint(filters.cumsum(axis=2)), axis=2, prepend=0).astype(np.int8),
        levels=np.zeros((len(dilations), _LEVELS, _FILTERS), np.int32),
    )
    channels = bank.channels(table[representatives(table, weights, _LEVEL_CURVES)])
    points = (np.arange(_LEVEL_POINTS) + 0.5) * size // _LEVEL_POINTS
    owners = np.arange(_LEVEL_POINTS) % _LEVEL_CURVES
    for k, own in enumerate(bank.weights.astype(np.float32)):
        responses = np.sort(own @ channels[bank.sources(k, points.astype(int), size), owners])
        ranks = (np.arange(_LEVELS)[:, None] + phases[k]) / _LEVELS * (_LEVEL_POINTS - 1)
        bank.levels[k] = responses[np.arange(_FILTERS), ranks.astype(int)]
    return bank
