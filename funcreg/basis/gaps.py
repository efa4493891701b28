"""Fill a curve's gaps and missing ends by a model of all the curves. Times lie in [0, 1].

On a grid, a curve is a mean, plus principal components with normal scores (Tipping and Bishop,
1999), plus a residual that follows a first-order autoregression.

1. To learn the model, fill the gaps roughly, and then fit it and fill them again in turn.
2. To fill a curve, find its expected scores given its observed points.
3. Add the residual's conditional mean, given the residuals at both ends of the gap.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .._util import chunks
from ..data import Curves
from .components import at_most, leading_components

#: A curve is *dense* if it has at least this many points. Sparser curves are filled only if they
#: share a grid and have little noise, since otherwise a spline interpolates their gaps as well.
DENSE_POINTS = 30
#: The most principal components in the model, and the most curves that it is learned from.
_MOST_COMPONENTS = 40
_MOST_LEARNED = 500
#: Learning stops once the filled values change by less than this many residual standard deviations,
#: in root mean square.
_SETTLED = 0.05
#: The cells of a table of curves that are processed at once.
CELLS = 1_000_000


@dataclass
class Grid:
    """Common times. A stretch of over ``reach`` steps with no observation is a gap."""

    times: Array
    reach: float

    def table(self, curves: Curves) -> Array:
        """Return the curves at these times, by linear interpolation, with NaN in their gaps."""
        if curves.is_on_grid(self.times):
            return curves.values
        owners, times, values = curves.points()
        size, table = len(self.times), np.full((len(curves), len(self.times)), np.nan)
        # Lay the subjects end to end, far apart, so that one call interpolates them all.
        stride = 3 * size + 2 * int(self.reach)
        places = owners * stride + np.round(np.interp(times, self.times, np.arange(size)), 6)
        places, which = np.unique(places, return_inverse=True)
        values = np.bincount(which, values) / np.bincount(which)
        present = np.unique(owners)
        if not len(present):
            return table
        wanted = present[:, None] * stride + np.arange(size)
        first = places[np.searchsorted(places, wanted[:, :1])]
        last = places[np.searchsorted(places, wanted[:, -1:], "right") - 1]
        within = np.clip(wanted, first, last)
        after = places[np.searchsorted(places, within)]
        width = after - places[np.searchsorted(places, within, "right") - 1]
        width = np.where(wanted < first, first - wanted[:, :1] + 1, width)
        width = np.where(wanted > last, wanted[:, -1:] - last + 1, width)
        table[present] = np.where(width > self.reach, np.nan, np.interp(within, places, values))
        return table


@dataclass
class GapFiller:
    """The model that fills gaps.

    ``loadings`` has shape (times, components). ``spread`` is the residual's standard deviation at
    each time, and ``correlation`` its lag-one autocorrelation.
    """

    grid: Grid
    mean: Array
    loadings: Array
    spread: Array
    correlation: float

    def fill(self, curves: Curves) -> Curves:
        """Return the curves with points added in their gaps."""
        if curves.is_on_grid(self.grid.times):
            return Curves(curves.times, self.complete(curves.values))
        added = []
        for part in chunks(len(curves), CELLS // len(self.mean)):
            table = self.grid.table(curves.take(np.arange(part.start, part.stop)))
            rows, columns = np.nonzero(np.isnan(table))
            fills = self.complete(table)[rows, columns]
            added.append((part.start + rows, self.grid.times[columns], fills))
        if not any(len(rows) for rows, _, _ in added):
            return curves
        owners, times, values = map(np.concatenate, zip(curves.points(), *added, strict=True))
        return Curves.from_points(owners, times, values, len(curves))

    def on_grid(self, curves: Curves) -> Array:
        """Return whole curves at the grid's times, shape (subjects, times)."""
        return self.whole(self.grid.table(curves))

    def whole(self, table: Array, *, textured: bool = False) -> Array:
        """Return `complete`, with the mean for a row that has no value on the grid."""
        table = self.complete(table, textured=textured)
        return np.where(np.isnan(table), self.mean, table)  # a lone point between two grid times

    def complete(self, table: Array, *, textured: bool = False) -> Array:
        """Fill the NaN in rows that have any value.

        A conditional mean is smoother than a real curve, so ``shape()`` could detect the gap. With
        ``textured``, residuals copied from the curve's observed part are added to prevent that.
        """
        missing = np.isnan(table)
        rows = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
        result = table.copy() if len(rows) else table
        for part in chunks(len(rows), CELLS // max(self.loadings.size, len(self.mean))):
            result[rows[part]] = self._expect(table[rows[part]], textured)
        return result

    def _expect(self, table: Array, textured: bool) -> Array:
        seen, steps = ~np.isnan(table), np.arange(len(self.mean))
        x = np.nan_to_num((table - self.mean) / self.spread)
        loadings = self.loadings / self.spread[:, None]
        before = np.maximum.accumulate(np.where(seen, steps, -1), axis=1)
        after = np.minimum.accumulate(np.where(seen, steps, len(steps))[:, ::-1], axis=1)[:, ::-1]
        # Whiten the autoregression: subtract what the previous observed point predicts.
        last = np.column_stack([np.full(len(x), -1), before[:, :-1]])
        memory = np.where(last < 0, 0.0, self.correlation ** (steps - last))
        scale = seen / np.sqrt(1 - memory**2)
        design = (loadings - memory[..., None] * loadings[last]) * scale[..., None]
        target = (x - memory * np.take_along_axis(x, last, 1)) * scale
        precision = design.transpose(0, 2, 1) @ design + np.eye(loadings.shape[1])
        scores = np.linalg.solve(precision, design.transpose(0, 2, 1) @ target[..., None])[..., 0]
        smooth = scores @ loadings.T
        residual, left = x - smooth, np.where(before < 0, 0.0, self.correlation ** (steps - before))
        right = np.where(after == len(steps), 0.0, self.correlation ** (after - steps))
        if textured:
            counts, observed = seen.sum(axis=1)[:, None], np.argsort(~seen, axis=1, kind="stable")
            turn = (steps + counts // 3) % (2 * counts)
            donors = np.take_along_axis(observed, np.minimum(turn, 2 * counts - 1 - turn), 1)
            texture = np.take_along_axis(residual, donors, 1)
            smooth, residual = smooth + texture, residual - texture
        bridge = left * (1 - right**2) * np.take_along_axis(residual, before, 1)
        bridge += right * (1 - left**2) * np.take_along_axis(residual, after % len(steps), 1)
        bridge /= np.where(seen, 1.0, 1 - (left * right) ** 2)
        return np.where(seen, table, self.mean + self.spread * (smooth + bridge))


def shared_times(curves: Curves, typical: int) -> Array | None:
    """Return the curves' distinct times, if most curves have at least half of them."""
    times = np.unique(curves.observed_times())
    return times if len(times) <= 2 * typical else None


def learn_grid(curves: Curves, typical: int) -> Grid:
    if (times := shared_times(curves, typical)) is not None:
        return Grid(times, 1.5)
    owners, times, _ = curves.points()
    steps, size = np.diff(times)[np.diff(owners) == 0], max(typical, DENSE_POINTS)
    # Uniformly random times leave an interval this long about once in ten thousand.
    reach = 4 * np.quantile(steps, 0.9) * (size - 1) if len(steps) else 1.5
    return Grid(np.linspace(0, 1, size), float(np.clip(reach, 1.5, size)))


def learn_filler(grid: Grid, curves: Curves, weights: Array) -> GapFiller:
    """Estimate the model by filling the curves' gaps and fitting it in turn."""
    table, weights = at_most(grid.table(curves), weights, _MOST_LEARNED)
    seen, steps = ~np.isnan(table), np.arange(len(grid.times))
    totals = weights @ seen
    known = totals > 0

    def by_time(values: Array) -> Array:
        means = (weights @ np.where(seen, values, 0.0))[known] / totals[known]
        return np.interp(steps, steps[known], means)

    mean, filled = by_time(table), table.copy()
    for row in np.flatnonzero(~seen.all(axis=1)):  # start by interpolating the centred curve
        own = seen[row]
        carried = np.interp(steps, steps[own], (table[row] - mean)[own]) if own.any() else 0
        filled[row] = mean + carried
    # Use at most half the rank, so that enough is left to estimate the residual variance.
    count = int(min(_MOST_COMPONENTS, (weights.sum() - 1) // 2, len(steps) // 2))
    for _ in range(20):
        mean = np.average(filled, axis=0, weights=weights)
        variances, directions = leading_components(filled - mean, weights, count)
        total = weights @ np.sum((filled - mean) ** 2, axis=1) / weights.sum()
        rank = _above_noise(variances, total, len(steps), weights.sum())
        variances, directions = variances[:rank], directions[:, :rank]
        residual = filled - mean - (filled - mean) @ directions @ directions.T
        noise = by_time(residual**2)
        floor = 1e-8 * variances.sum() + 1e-20 * np.mean(mean**2) or 1.0
        spread = np.sqrt(0.7 * noise + 0.3 * noise.mean() + floor)
        z, pairs = residual / spread, seen[:, 1:] & seen[:, :-1]
        lagged = (weights @ (z[:, 1:] * z[:, :-1] * pairs)).sum()
        squares = (weights @ ((z[:, 1:] ** 2 + z[:, :-1] ** 2) * pairs)).sum() / 2
        correlation = lagged / (squares or 1.0)
        loadings = directions * np.sqrt(variances)
        correlation = float(np.clip(correlation, 0, 0.995))
        filler = GapFiller(grid, mean, loadings, spread, correlation)
        if seen.all():
            break
        before = filled
        filled = np.where(seen.any(axis=1, keepdims=True), filler.complete(table), mean)
        change = (weights @ ((filled - before) / spread) ** 2).sum()
        if change < _SETTLED**2 * (weights @ ~seen).sum():
            break
    return filler


def _above_noise(variances: Array, total: float, size: int, n: float) -> int:
    """Return the number of components, up to the last that exceeds the bound for white noise."""
    ranks = np.arange(1, len(variances) + 1)
    noise = np.maximum(total - np.cumsum(variances), 0) / (size - ranks)
    edge = 1.5 * noise * (1 + np.sqrt((size - ranks) / (n - ranks))) ** 2  # Marchenko-Pastur edge
    return int(ranks[variances > edge].max(initial=0))
