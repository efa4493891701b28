"""A *schedule* is the times at which a variable was measured in training.

A model's coefficients can be large where the training curves hardly differ. Its predictions are
then sensitive to any change in how a curve is observed: a band that training left out, a longer
range, or another grid, on which the smoother misses other detail. So before a formula sees new
curves, they are cut to the stretches that training saw, and interpolated onto its grid if it had
one.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy
from numpy.polynomial import polynomial

from .._notes import Note
from .._types import Array
from .._util import evenly_spaced
from ..data import Curves
from ..data.wild import UsualValues, learn_usual_values
from .axis import TimeAxis
from .gaps import DENSE_POINTS, GapFiller, shared_times
from .size import FAINT
from .smoothing import typical_points
from .training_curves import TrainingCurves

#: A time is on the grid if it is within this share of a step, which allows for single precision.
_SAME_TIME = 1e-3
#: A step this many times the curve's usual step is a gap, and is not interpolated.
_GAP = 1.5
#: Curves whose steps are this many times the training grid's get a warning of lost detail.
_COARSE = 2.5
#: Times count as evenly spaced if successive steps typically differ by less than this share.
_UNEVEN = 0.05


@dataclass(kw_only=True)
class Schedule:
    """When one variable was measured in training, and which values it had."""

    axis: TimeAxis
    usual_values: UsualValues
    #: The times that the training curves share, and their mean there. Both are None if ragged.
    times: Array | None = None
    mean: Array | None = None
    #: Whether the curves are nearly free of noise, so that interpolating is as good as smoothing.
    is_quiet: bool = False
    #: Fills gaps before a function of the whole curve, such as a mean or a filter, is applied.
    filler: GapFiller | None = None

    def conform(self, curves: Curves, notes: list[Note]) -> Curves:
        """Return the curves as training would have observed them."""
        curves = self.axis.seen(curves, notes)
        if self.times is not None and not curves.is_on_grid(self.times):
            curves = self._on_grid(curves, self.times, notes)
        return curves if self.filler is None else self._filled(curves, self.filler)

    def sparse_notes(self, curves: Curves) -> list[Note]:
        """Note new curves that have so few points that filling in the rest is mostly a guess."""
        least = 0 if self.times is None else min(len(self.times) / 10, DENSE_POINTS)
        counts = curves.counts()
        if not (count := np.count_nonzero((counts > 0) & (counts < least))):
            return []
        text = (
            f"{count} of {len(curves)} curves have under a tenth of the training grid's points, so "
            "their predictions rest mostly on the training curves, and their intervals can be far "
            "too narrow."
        )
        return [Note(text)]

    def _on_grid(self, curves: Curves, times: Array, notes: list[Note]) -> Curves:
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
                if not np.diff(nearest).all():  # leave a curve with repeated times as it is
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
                Note(
                    f"{coarse} curves are on a much coarser grid than the training curves, so "
                    "interpolating them may miss detail that the model uses."
                )
            )
        if len(moved) == len(curves):
            return Curves(times, table)
        stay = ~np.isin(owners, moved)
        parts = zip(Curves(times, table).points(), (owners, own_times, values), strict=True)
        owners, times, values = (np.concatenate([on_grid, own[stay]]) for on_grid, own in parts)
        return Curves.from_points(owners, times, values, len(curves))

    def _can_interpolate(self, places: Array, grid_size: int) -> bool:
        """Say whether to interpolate. Noisy curves are better smoothed, unless on a fine grid."""
        if len(places) < 5 or np.ptp(places) < 2:
            return False
        if self.is_quiet:
            return len(places) >= min(DENSE_POINTS, grid_size / 2)
        steps = np.diff(places)
        is_even = np.median(np.abs(np.diff(steps))) < _UNEVEN * np.median(steps)
        return bool(is_even) and len(places) >= min(DENSE_POINTS, grid_size + 1)

    def _interpolated(self, values: Array, unit: Array, grid: Array) -> tuple[Array, float]:
        """Interpolate curves with common times. Also return their median step, in grid steps.

        The training mean and each curve's cubic trend are known at all times, so only the residual
        from them is interpolated.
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
        # Cutting a curve to the domain can cost it up to a step at each end. Extrapolate there.
        table = np.where((grid < unit[0]) | (grid > unit[-1]), line(grid), curve(grid))
        table += polynomial.polyval(grid, trend) + mean(grid)
        # Mask grid times inside gaps. One that coincides with an observed time has a gap of zero.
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
    """Learn from non-empty curves that lie within the axis."""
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
    """Say whether the noise is below ``FAINT`` times the variance between curves.

    Fourth differences remove a smooth curve, and multiply the variance of white noise by 70.
    """
    if curves.lengths is not None:
        return False
    departures = np.diff(curves.values, axis=0)  # between successive curves, to remove the mean
    rough, whole = (x[~np.isnan(x)] ** 2 for x in (np.diff(departures, 4), departures))
    return bool(len(rough) and rough.mean() < 70 * FAINT * whole.mean())


def _mean_at(times: Array, curves: Curves, weights: Array) -> Array:
    if curves.is_on_grid(times):
        seen = ~np.isnan(curves.values)
        return weights @ np.where(seen, curves.values, 0) / (weights @ seen)
    owners, own, values = curves.points()
    column = np.searchsorted(times, own)
    return np.bincount(column, weights[owners] * values) / np.bincount(column, weights[owners])
