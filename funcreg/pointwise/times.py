"""The times at which a curve response is fitted, and curves' values at other times."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._types import Array
from ..basis.axis import TimeAxis
from ..data import Curves

#: The fewest evenly spaced times at which ragged curves are fitted.
_LEAST_TIMES = 101
#: Where a coarse summary is enough, each curve is averaged within this many stretches of time.
_STRETCHES = 10


def unit_times(times: Array, axis: TimeAxis) -> Array:
    """Scale times to the domain, and round them so that those meant to be equal are."""
    return np.round(axis.to_unit(times), 10)


def in_unit_time(curves: Curves, axis: TimeAxis) -> Curves:
    """Rescale times to [0, 1]. A mostly empty grid becomes ragged, as its long table would be."""
    if curves.lengths is None and 2 * curves.counts().mean() < len(curves.times):
        curves = Curves(*curves.points()[1:], curves.counts())
    return replace(curves, times=unit_times(curves.times, axis))


def fitting_times(curves: Curves, axis: TimeAxis) -> Array:
    """Return the observed times within the domain if they are few, and else an even grid."""
    own = np.unique(curves.times)
    unit = unit_times(own, axis)
    # Of times that differ by rounding alone, the first stands for all.
    own = own[(unit >= 0) & (unit <= 1) & ~axis.in_hole(unit) & (np.diff(unit, prepend=-1) > 0)]
    counts = curves.counts()
    count = max(_LEAST_TIMES, 2 * int(np.median(counts[counts > 0])) + 1)
    if len(np.unique(curves.observed_times())) <= count or curves.lengths is None:
        return own
    grid = axis.grid(count)
    return grid[~axis.in_hole(unit_times(grid, axis))]


def are_shared(curves: Curves, grid: Array) -> bool:
    """Say whether every point lies at one of the grid's times."""
    return bool(np.isin(curves.observed_times(), grid).all())


def need_smoothing(curves: Curves, grid: Array) -> bool:
    """Say whether curves are ragged, or so sparse that most of their steps skip a time."""
    if curves.is_on_grid(grid):
        seen = ~np.isnan(curves.values)
        return bool(2 * np.sum(seen[:, 1:] & seen[:, :-1]) < seen.sum() - len(seen))
    owners, times, _ = curves.points()
    steps = np.diff(np.searchsorted(grid, times))[np.diff(owners) == 0]
    return not are_shared(curves, grid) or 2 * np.sum(steps == 1) <= np.sum(steps > 0)


def table_of(curves: Curves, grid: Array) -> Array:
    """Return the mean of each curve's points nearest to each time, shape (curves, times)."""
    if curves.is_on_grid(grid):
        return curves.values
    owners, times, values = curves.points()
    cells = owners * len(grid) + np.searchsorted((grid[1:] + grid[:-1]) / 2, times)
    sums, counts = (np.bincount(cells, x, len(curves) * len(grid)) for x in (values, None))
    return (sums / np.where(counts > 0, counts, np.nan)).reshape(len(curves), len(grid))


def stretches(count: int) -> tuple[Array, Array]:
    """Cut ``count`` times into a few equal runs.

    Return each run's first position, and its middle.
    """
    edges = np.unique(np.linspace(0, count, _STRETCHES + 1).astype(int))
    return edges[:-1], (edges[:-1] + edges[1:]) // 2


def stretch_means(table: Array, is_seen: Array | None = None) -> Array:
    """Return each row's mean in each of the `stretches`, or NaN: shape (stretches, rows)."""
    is_seen = ~np.isnan(table) if is_seen is None else is_seen
    starts, filled = stretches(table.shape[1])[0], np.where(is_seen, table, 0)
    sums, counts = (np.add.reduceat(one, starts, 1, float) for one in (filled, is_seen))
    return (sums / np.where(counts > 0, counts, np.nan)).T


def values_at(curves: Curves, owners: Array, times: Array) -> Array:
    """Interpolate each owner's curve linearly. It is NaN beyond its ends, and in a grid's gaps."""
    own, values = curves.owners(), curves.values.ravel()
    at = curves.times if curves.lengths is not None else np.tile(curves.times, len(curves))
    # Complex numbers are ordered by their real part first, so one search serves all curves.
    keys, wanted = own.repeat(len(at) // len(own)) + 1j * at, owners + 1j * times
    after = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    before = (np.searchsorted(keys, wanted, "right") - 1).clip(0)
    is_inside = (keys[before].real == owners) & (keys[after].real == owners)
    is_inside &= (at[before] <= times) & (times <= at[after])
    share = (times - at[before]) / np.maximum(at[after] - at[before], 1e-100)
    return np.where(is_inside, values[before] + share * (values[after] - values[before]), np.nan)


def like(curves: Curves, other: Curves) -> Curves:
    """Return curves at the times of the ``other`` ones, in their layout."""
    if other.lengths is None and curves.is_on_grid(other.times):
        return curves
    owners = other.owners() if other.lengths is not None else other.owners()[:, None]
    return replace(other, values=values_at(curves, owners, other.times))
