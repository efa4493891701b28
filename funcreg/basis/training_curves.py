"""One variable's training curves, with what ``fd()`` and ``shape()`` both learn from them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._notes import Note
from .._types import Array
from ..data.curves import Curves
from .axis import TimeAxis
from .gaps import DENSE_POINTS, GapFiller, learn_filler, learn_grid, shared_times
from .smoothing import typical_points

#: Curves that are not dense have their gaps filled only if noise is below this share of their
#: variance. With more noise, a spline interpolates better.
_MOST_NOISE = 0.05


class TrainingCurves:
    """Curves on the unit interval, shared by all terms with the same variable and domain.

    Attributes
    ----------
    given, unit : Curves
        The curves in their original times; and rescaled to [0, 1], without points outside the
        domain.
    points : int
        The number of points in a typical curve.
    """

    def __init__(self, curves: Curves, weights: Array, domain: TimeAxis) -> None:
        self.notes: list[Note] = []
        self.given, self.weights, self._domain = curves, weights, domain
        self.unit = domain.inside(curves, self.notes)
        self.points = typical_points(self.unit.counts(), weights)

    @cached_property
    def axis(self) -> TimeAxis:
        """The domain, with the holes and the spans that these curves have."""
        return self._domain.expecting(self.unit)

    @cached_property
    def filler(self) -> GapFiller:
        return learn_filler(learn_grid(self.unit, self.points), self.unit, self.weights)

    def filler_for_smoothing(self) -> GapFiller | None:
        """Return the gap filler, or None if the curves are so sparse that a spline does as well."""
        if self.points >= DENSE_POINTS:
            return self.filler
        if self.points < 4 or shared_times(self.unit, self.points) is None:
            return None
        filler, noise = self.filler, np.mean(self.filler.spread**2)
        variation = noise + filler.mean.var() + np.sum(filler.loadings**2) / len(filler.mean)
        return filler if noise < _MOST_NOISE * variation else None
