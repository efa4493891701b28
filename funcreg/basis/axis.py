"""A curve's domain, and its times on the unit interval."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from pandas.api.types import is_list_like

from .._notes import Note
from .._types import Array
from .._util import evenly_spaced
from ..data import Curves
from ..data.values import as_times, elapsed, first_instant, time_kind
from .bases import check_domain
from .gaps import shared_times

#: A *hole* is a stretch with no observations, such as a band cut out of a spectrum. It must be this
#: many times wider than the usual time step on both sides, so that sparse visits do not count.
_HOLE = 5.0
#: The usual step on one side of a hole is the median of this many steps.
_STEPS_BESIDE = 5
#: The rounding error allowed in a time at the edge of the domain, as a share of the domain.
_ROUNDING = 1e-9


@dataclass
class TimeAxis:
    """The domain of a curve. Dates count in days from ``origin``, and durations in days."""

    kind: str
    origin: int | None
    start: float
    end: float
    #: The share of the domain that 95% of the training curves span, and the shortest curve's share.
    usual_span: float = 0.0
    least_span: float = 0.0
    #: Open intervals of [0, 1] that the user excluded, or where no training curve has a point.
    #: Shape (holes, 2).
    holes: Array = field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def key(self) -> Hashable:
        """A hashable key, equal for two axes that treat curves in the same way."""
        return self.origin, self.start, self.end, self.usual_span, self.holes.tobytes()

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
        if self.origin is None:
            return durations
        return np.datetime64(self.origin // each, unit) + durations

    def clip(self, curves: Curves) -> tuple[Curves, int]:
        """Rescale times to [0, 1], and drop points outside the domain or in its holes.

        Returns the curves, and the number of points dropped.
        """
        if len(curves.times) and time_kind(curves.times) != self.kind:
            raise ValueError(
                f"The times are {time_kind(curves.times)}, but were {self.kind} in training."
            )
        unit = self.to_unit(curves.times)
        values, lost = curves.values, 0
        if (unseen := is_outside(unit) | self.in_hole(unit)).any():
            values, lost = np.where(unseen, np.nan, values), int((unseen & ~np.isnan(values)).sum())
        return replace(curves, times=np.clip(unit, 0, 1, out=unit), values=values), lost

    def in_hole(self, unit: Array) -> Array:
        edges = (self.holes + [_ROUNDING, -_ROUNDING]).ravel()
        return np.searchsorted(edges, unit) % 2 == 1

    def seen(self, curves: Curves, notes: list[Note]) -> Curves:
        """Return the curves without the points that `clip` drops, in the original time units."""
        return replace(curves, values=self._clip_with_note(curves, notes).values)

    def _clip_with_note(self, curves: Curves, notes: list[Note]) -> Curves:
        clipped, outside = self.clip(curves)
        if outside:
            where = f"outside the domain {self}"
            if len(self.holes):
                start, end = self.from_unit(np.clip(self.holes[0], 0, 1))
                where += f", or in its holes such as ({start}, {end}),"
            hint = "" if clipped.counts().any() else " None is left: check the unit of time."
            notes.append(Note(f"{outside} observations at times {where} were ignored.{hint}"))
        return clipped

    def inside(self, curves: Curves, notes: list[Note]) -> Curves:
        """Return the curves as `clip` does, and note dropped points and very short curves."""
        clipped = self._clip_with_note(curves, notes)
        if self.usual_span:
            lengths = spans(clipped)
            short = lengths < self.usual_span / 2
            # A few short curves need no note if some training curves were as short.
            if (lengths[short] < self.least_span).any() or 2 * short.sum() > len(short):
                notes.append(
                    Note(
                        f"{short.sum()} curves cover less than {self.usual_span / 2:.0%} of the "
                        f"domain {self}, so their predictions rest mostly on the training curves. "
                        "Check the unit of time."
                    )
                )
        return clipped

    def expecting(self, clipped: Curves) -> TimeAxis:
        """Return this axis with the holes and the spans of these training curves."""
        least, usual = np.nanquantile(spans(clipped), [0, 0.05]).tolist()
        return replace(self.with_holes(clipped), usual_span=usual, least_span=least)

    def with_holes(self, clipped: Curves) -> TimeAxis:
        """Add the holes found in the curves.

        A user's hole is widened to the nearest observations.
        """
        found = replace(self, holes=find_holes(clipped))
        holes = np.vstack([found.holes, self.holes[~found.in_hole(self.holes.mean(axis=1))]])
        return replace(self, holes=holes[holes[:, 0].argsort()])

    def __str__(self) -> str:
        start, end = self.grid(2)
        return f"[{start}, {end}]"


def is_outside(unit: Array) -> Array:
    return (unit < -_ROUNDING) | (unit > 1 + _ROUNDING)


def find_holes(curves: Curves) -> Array:
    """Return the stretches of [0, 1] that have no point, though a typical curve is dense nearby."""
    pooled = np.sort(curves.observed_times())
    counts = curves.counts()
    points = int(np.median(counts[counts > 0]))
    if (typical := shared_times(curves, points)) is None:  # each subject has different times
        typical = np.unique(pooled[evenly_spaced(len(pooled), points)])
    steps, edges, holes = np.diff(typical), np.concatenate([[0], pooled, [1]]), []
    for k in np.flatnonzero(np.diff(edges) > _HOLE * steps.min(initial=1)):
        start, end = edges[k : k + 2]
        sides = [np.diff(typical[typical <= start])[::-1]] if k else []
        sides += [np.diff(typical[typical >= end])] if k < len(pooled) else []
        usual = [np.median(one[:_STEPS_BESIDE]) if len(one) > 2 else np.inf for one in sides]
        if end - start > _HOLE * max(usual) + _ROUNDING:
            # At an end of the domain a hole runs past it, so that the end itself lies in the hole.
            holes.append([start if k else -1, end if k < len(pooled) else 2])
    return np.reshape(holes, (-1, 2)).astype(float)


def spans(curves: Curves) -> Array:
    """Return the time from each curve's first point to its last; NaN if it has none."""
    counts = curves.counts()
    if curves.lengths is None:
        seen = ~np.isnan(curves.values)
        first = curves.times[seen.argmax(axis=1)]
        last = curves.times[::-1][seen[:, ::-1].argmax(axis=1)]
    else:
        times, ends = np.append(curves.times[~np.isnan(curves.values)], 0.0), np.cumsum(counts)
        first, last = times[ends - counts], times[ends - 1]
    return np.where(counts > 0, last - first, np.nan)


def learn_axis(curves: Curves, domain: Any = None) -> TimeAxis:
    """``domain`` is (start, end), or a list of such stretches, between which there are holes."""
    times = curves.observed_times()
    origin = first_instant(times)
    if domain is None:
        ends = elapsed(np.array([times.min(), times.max()]), origin)
        if ends[0] == ends[1]:
            raise ValueError("All observations are at one time. Use vec(), or give a domain.")
        return TimeAxis(time_kind(times), origin, *ends.tolist())

    def checked(stretch: Any) -> tuple[float, float]:
        ends = as_times(list(np.atleast_1d(stretch)), "domain")
        if time_kind(ends) not in ("numbers", time_kind(times)):
            raise ValueError(f"domain must be {time_kind(times)}, like the curve's times.")
        return check_domain(elapsed(ends, origin).tolist())

    is_several = is_list_like(domain) and any(map(is_list_like, domain))
    edges = np.ravel(sorted(map(checked, domain if is_several else [domain])))
    if (np.diff(edges) < 0).any():
        raise ValueError(f"The stretches of the domain overlap: {domain!r}.")
    start, end = edges[[0, -1]].tolist()
    holes = (edges[1:-1].reshape(-1, 2) - start) / (end - start)
    is_open = holes[:, 1] - holes[:, 0] > 2 * _ROUNDING
    return TimeAxis(time_kind(times), origin, start, end, holes=holes[is_open])


def times_on(axis: TimeAxis, times: Array, name: str) -> Array:
    """Return times that a user gave, on the unit interval."""
    if time_kind(times) not in ("numbers", axis.kind):
        raise ValueError(f"{name} must be {axis.kind}, like the curve's times.")
    unit = axis.to_unit(times)
    if is_outside(unit).any() or np.isnan(unit).any():
        raise ValueError(f"{name} must lie in the curve's domain, {axis}.")
    return np.clip(unit, 0, 1)
