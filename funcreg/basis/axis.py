"""A curve's domain, and its times on the unit interval."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._util import Array, Given
from ..data import Curves
from ..data.values import as_times, elapsed, first_instant, time_kind
from .bases import check_domain


@dataclass
class TimeAxis:
    """The domain of a curve. Dates count in days from ``origin``, and durations in days."""

    kind: str
    origin: int | None
    start: float
    end: float
    #: The shares of the domain that nearly all training curves span, and that the shortest does.
    usual_span: float = 0.0
    least_span: float = 0.0

    def to_unit(self, times: Array) -> Array:
        return (elapsed(times, self.origin) - self.start) / (self.end - self.start)

    def grid(self, count: int = 101) -> Array:
        """Return evenly spaced times of the data's own kind."""
        return self._as_own_kind(np.linspace(self.start, self.end, count))

    def from_unit(self, unit: Array) -> Array:
        return self._as_own_kind(self.start + unit * (self.end - self.start))

    def _as_own_kind(self, times: Array) -> Array:
        if self.kind == "numbers":
            return times
        reach = max(abs(self.start), abs(self.end)) * 86_400e9 + abs(self.origin or 0)
        unit: Literal["ns", "us"] = "ns" if reach < 2**63 else "us"
        each = 1 if unit == "ns" else 1000
        durations = np.round(times * 86_400e9 / each).astype(f"timedelta64[{unit}]")
        return (
            durations
            if self.origin is None
            else np.datetime64(self.origin // each, unit) + durations
        )

    def clip(self, curves: Curves) -> tuple[Curves, int]:
        """Return curves on [0, 1] without the points outside the domain, and their number."""
        if len(curves.times) and time_kind(curves.times) != self.kind:
            raise ValueError(
                f"The times are {time_kind(curves.times)}, but were {self.kind} in training."
            )
        unit = self.to_unit(curves.times)
        outside = is_outside(unit) & ~np.isnan(curves.values)
        values = np.where(outside, np.nan, curves.values) if outside.any() else curves.values
        return replace(curves, times=np.clip(unit, 0, 1, out=unit), values=values), int(
            outside.sum()
        )

    def inside(self, curves: Curves, notes: list[str]) -> Curves:
        """Return the curves as `clip` does, and note how they fail to fit the domain."""
        clipped, outside = self.clip(curves)
        if outside:
            notes.append(f"{outside} observations at times outside the domain {self} were ignored.")
        if self.usual_span:
            lengths = spans(clipped)
            short = lengths < self.usual_span / 2
            # A few are no news if the training curves had their like.
            if (lengths[short] < self.least_span).any() or 2 * short.sum() > len(short):
                notes.append(
                    f"{short.sum()} curves cover less than {self.usual_span / 2:.0%} of the domain "
                    f"{self}, so their predictions rest mostly on the training curves. "
                    "Check the unit of time."
                )
        return clipped

    def expecting(self, clipped: Curves) -> TimeAxis:
        """Return this axis, set to note curves that are much shorter than these."""
        least, usual = np.nanquantile(spans(clipped), [0, 0.05]).tolist()
        return replace(self, usual_span=usual, least_span=least)

    def __str__(self) -> str:
        start, end = self.grid(2)
        return f"[{start}, {end}]"


def is_outside(unit: Array) -> Array:
    return (unit < -1e-9) | (unit > 1 + 1e-9)


def spans(curves: Curves) -> Array:
    """Return the time from each curve's first point to its last; NaN if it has none."""
    counts = curves.counts()
    if curves.lengths is None:
        seen = ~np.isnan(curves.values)
        first, last = (
            curves.times[seen.argmax(axis=1)],
            curves.times[::-1][seen[:, ::-1].argmax(axis=1)],
        )
    else:
        times, ends = np.append(curves.times[~np.isnan(curves.values)], 0.0), np.cumsum(counts)
        first, last = times[ends - counts], times[ends - 1]
    return np.where(counts > 0, last - first, np.nan)


def learn_axis(curves: Curves, domain: Given = None) -> TimeAxis:
    times = curves.observed_times()
    origin = first_instant(times)
    if domain is None:
        ends = elapsed(np.array([times.min(), times.max()]), origin)
        if ends[0] == ends[1]:
            raise ValueError("All observations are at one time. Use vec(), or give a domain.")
    else:
        ends = as_times(list(np.atleast_1d(domain)), "domain")
        if time_kind(ends) not in ("numbers", time_kind(times)):
            raise ValueError(f"domain must be {time_kind(times)}, like the curve's times.")
        ends = elapsed(ends, origin)
    return TimeAxis(time_kind(times), origin, *check_domain(ends.tolist()))


def times_on(axis: TimeAxis, times: Array, name: str) -> Array:
    """Return times that a user gave, on the unit interval."""
    if time_kind(times) not in ("numbers", axis.kind):
        raise ValueError(f"{name} must be {axis.kind}, like the curve's times.")
    unit = axis.to_unit(times)
    if is_outside(unit).any() or np.isnan(unit).any():
        raise ValueError(f"{name} must lie in the curve's domain, {axis}.")
    return np.clip(unit, 0, 1)
