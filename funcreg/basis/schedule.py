"""When a variable was measured in training, so that new curves can be measured in the same way.

A model's coefficients can be large where the training curves hardly differ. It is then upset by any
change in how a curve is observed: a band that training left out, a longer range, or another grid,
on which the smoother misses other detail. So before a formula sees new curves, they are cut to the
stretches that training saw, and interpolated onto its grid if it had one.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy
from numpy.polynomial import polynomial

from .._types import Array
from .._util import evenly_spaced
from ..data import Curves
from ..data.wild import UsualValues, learn_usual_values
from .axis import TimeAxis
from .gaps import DENSE_POINTS, GapFiller, shared_times
from .size import FAINT
from .smoothing import typical_points
from .training_curves import TrainingCurves

#: A time is on the grid if it is within this share of a step. Single precision stays within it.
#: More would move real shifts onto the grid without interpolating.
_SAME_TIME = 1e-3
#: A curve has a gap where a step is so many times its usual one. Gaps are not interpolated. More
#: would draw a line across a missing point.
_GAP = 1.5
#: Curves with steps so many times the grid's have lost detail, and get a warning. Less would warn
#: of grids that lose nothing.
_COARSE = 2.5
#: Times are a grid if a typical step differs from the next by less than this share. More would
#: interpolate noisy visits that smoothing handles better.
_UNEVEN = 0.05


@dataclass(kw_only=True)
class Schedule:
    """When one variable was measured in training, and which values it had."""

    axis: TimeAxis
    usual_values: UsualValues
    #: The times that the training curves share, and their mean there. Both are None if ragged.
    times: Array | None = None
    mean: Array | None = None
    #: Whether the curves on that grid have so little noise that nothing is gained by averaging.
    is_quiet: bool = False
    #: Fills gaps before a reduction or a filter, which would otherwise miss them.
    filler: GapFiller | None = None

    def conform(self, curves: Curves, notes: list[str]) -> Curves:
        """Return the curves as training would have observed them."""
        curves = self.axis.seen(curves, notes)
        if self.times is not None and not curves.is_on_grid(self.times):
            curves = self._on_grid(curves, self.times, notes)
        return curves if self.filler is None else self._filled(curves, self.filler)

    def _on_grid(self, curves: Curves, times: Array, notes: list[str]) -> Curves:
        """Move curves onto the grid. One that cannot be interpolated keeps its times."""
        owners, own_times, values = curves.points()
        grid, unit = self.axis.to_unit(times), self.axis.to_unit(own_times)
        places = np.interp(unit, grid, np.arange(len(grid)))  # in steps of the grid
        bounds = np.searchsorted(owners, np.arange(len(curves) + 1))
        with_same_times = defaultdict(list)
        for row, (start, end) in enumerate(pairwise(bounds)):
            with_same_times[unit[start:end].tobytes()].append(row)

        table, moved, coarse = np.full((len(curves), len(grid)), np.nan), [], 0
        for rows in with_same_times.values():
            points = np.arange(bounds[rows[0]], bounds[rows[0] + 1])  # of the first of these curves
            own = values[bounds[rows, None] + np.arange(len(points))]
            nearest = places[points].round()
            if (np.abs(places[points] - nearest) < _SAME_TIME).all():
                if not np.diff(nearest).all():  # repeated measurements stay what they are
                    continue
                table[np.ix_(np.array(rows), nearest.astype(int))] = own
            elif self._can_interpolate(np.unique(places[points]), len(grid)):
                table[rows], step = self._interpolated(own, unit[points], grid)
                coarse += len(rows) * (step > _COARSE)
            else:
                continue
            moved += rows
        if coarse:
            notes.append(
                f"{coarse} curves are on a much coarser grid than the training curves, so "
                "interpolating them may miss detail that the model uses."
            )
        if len(moved) == len(curves):
            return Curves(times, table)
        stay = ~np.isin(owners, moved)
        parts = zip(Curves(times, table).points(), (owners, own_times, values), strict=True)
        owners, times, values = (np.concatenate([on_grid, own[stay]]) for on_grid, own in parts)
        return Curves.from_points(owners, times, values, len(curves))

    def _can_interpolate(self, places: Array, grid_size: int) -> bool:
        """With noise, smoothing a curve's own points does better, unless they are a fine grid."""
        if len(places) < 5 or np.ptp(places) < 2:
            return False
        if self.is_quiet:
            return len(places) >= min(DENSE_POINTS, grid_size / 2)
        steps = np.diff(places)
        is_even = np.median(np.abs(np.diff(steps))) < _UNEVEN * np.median(steps)
        return bool(is_even) and len(places) >= min(DENSE_POINTS, grid_size + 1)

    def _interpolated(self, values: Array, unit: Array, grid: Array) -> tuple[Array, float]:
        """Return curves that share their times on the grid, and their usual step in the grid's.

        The training mean and each curve's cubic trend are known at all times, so only the rest is
        interpolated.
        """
        unit, first, counts = np.unique(unit, return_index=True, return_counts=True)
        values = np.add.reduceat(values, first, axis=1) / counts
        wanted = np.arange(len(grid))
        places = np.interp(unit, grid, wanted)
        steps = np.diff(places)
        usual = float(np.median(steps))
        # A cubic through noisy points that nearly coincide would swing wildly.
        degree = 3 if steps.min() > usual / 4 else 1
        mean = scipy.interpolate.make_interp_spline(grid, self.mean, min(3, len(grid) - 1))
        rest = values - mean(unit)
        trend = np.linalg.lstsq(polynomial.polyvander(unit, 3), rest.T, None)[0]
        rest -= polynomial.polyval(unit, trend)
        curve = scipy.interpolate.make_interp_spline(unit, rest, degree, axis=1)
        line = scipy.interpolate.make_interp_spline(unit, rest, 1, axis=1)
        # Cutting a curve to the domain can cost it up to a step at each end. A line restores that.
        table = np.where((grid < unit[0]) | (grid > unit[-1]), line(grid), curve(grid))
        table += polynomial.polyval(grid, trend) + mean(grid)
        # A grid time that one of the points meets lies in a step of width zero.
        edges = np.concatenate([[-np.inf, places[0] - usual], places, [places[-1] + usual, np.inf]])
        before = edges[np.searchsorted(edges, wanted + _SAME_TIME) - 1]
        after = edges[np.searchsorted(edges, wanted - _SAME_TIME)]
        return np.where(after - before > _GAP * max(usual, 1), np.nan, table), usual

    def _filled(self, curves: Curves, filler: GapFiller) -> Curves:
        filled = filler.fill(self.axis.clip(curves)[0])
        if filled.counts().sum() == curves.counts().sum():
            return curves
        times = curves.times if curves.is_on_grid(self.times) else self.axis.from_unit(filled.times)
        values = filled.values
        if self.usual_values.low >= 0:  # a negative fill would have no log or root
            made_up = ~np.isin(values, curves.values[curves.values < 0])
            values = np.where(made_up & (values < 0), self.usual_values.low, values)
        return self.axis.seen(Curves(times, values, filled.lengths), [])


def learn_schedule(curves: Curves, weights: Array, axis: TimeAxis, fills: bool) -> Schedule:
    """Learn from curves that lie within the axis, and each have a point."""
    with_holes = axis.with_holes(axis.clip(curves)[0])
    schedule = Schedule(axis=with_holes, usual_values=learn_usual_values(curves))
    times = shared_times(curves, typical_points(curves.counts(), weights))
    if times is not None and len(times) > 1:
        schedule.times, schedule.mean = times, _mean_at(times, curves, weights)
        some = curves.take(evenly_spaced(len(curves), 100))
        schedule.is_quiet = _is_quiet(schedule.conform(some, []))
    if fills:
        conformed = TrainingCurves(schedule.conform(curves, []), weights, axis)
        schedule.filler = conformed.filler_for_smoothing()
    return schedule


def _is_quiet(curves: Curves) -> bool:
    """Fourth differences remove a smooth curve, and multiply the variance of noise by 70."""
    if curves.lengths is not None:
        return False
    departures = np.diff(curves.values, axis=0)  # of each curve from the last
    rough, whole = (x[~np.isnan(x)] ** 2 for x in (np.diff(departures, 4), departures))
    return bool(len(rough) and rough.mean() < 70 * FAINT * whole.mean())


def _mean_at(times: Array, curves: Curves, weights: Array) -> Array:
    if curves.is_on_grid(times):
        seen = ~np.isnan(curves.values)
        return weights @ np.where(seen, curves.values, 0) / (weights @ seen)
    owners, own, values = curves.points()
    column = np.searchsorted(times, own)
    return np.bincount(column, weights[owners] * values) / np.bincount(column, weights[owners])
