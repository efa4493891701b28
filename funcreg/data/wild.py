"""Find *wild* values: those like -9999, so far from the rest that one can decide a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._notes import Note
from .._types import Array
from .._util import plain
from .curves import Curves

#: A value is wild if it lies beyond the others' range by this many times that range.
_FAR = 10.0
#: The usual codes for a missing value. They are flagged at a much smaller distance.
_CODES = [-99, -99.9, -99.99, 999, -999, 999.9, -999.9, -999.25, 32767, -32767, -32768, 65535]
_CODES += [sign * (10**digits - 1) for digits in range(4, 10) for sign in (1, -1)]
#: With fewer curves, only ``_CODES`` are flagged, since one noisy curve would look wild.
_LEAST_CURVES = 10
_ADVICE = "If that is a code for a missing value (see na_values=) or an error, set it to NaN."


@dataclass
class UsualValues:
    """The range of a variable's values, and the largest spike of its curves, without wild ones."""

    low: float
    high: float
    spike: float

    def are_wild(self, values: Array) -> Array:
        wild = (values < self.low) | (values > self.high)
        outside, width = values[wild], self.high - self.low or np.inf
        beyond = np.maximum(self.low - outside, outside - self.high) / width
        is_suspect = (beyond > 1) | ((outside < 0) & (self.low >= 0))
        wild[wild] = (beyond > _FAR) | (_is_code(outside) & is_suspect)
        return wild

    def notes(self, curves: Curves, ids: pd.Index, name: str) -> list[Note]:
        """Name the first of the wild cells, if there are any."""
        values, counts = _observed(curves)
        wild, spikes, ends = self.are_wild(values), _spikes(values, counts), np.cumsum(counts)
        tall = np.flatnonzero(spikes > (_FAR * self.spike or np.inf))
        for row in np.unique(np.searchsorted(ends, tall, "right")):
            own = slice(ends[row] - counts[row], ends[row])
            # Do not flag a curve that is noisy throughout: a spike must stand out within it too.
            wild[own] |= spikes[own] > _FAR * max(self.spike, np.quantile(spikes[own], 0.9))
        if not wild.any():
            return []
        row, time, value = (one[wild.argmax()] for one in curves.points())
        more = f", and {wild.sum() - 1} more such values" * bool(wild.sum() > 1)
        return [_note(name, value, ids[row], f" at time {plain(pd.Index([time])[0])}{more}")]


def learn_usual_values(curves: Curves) -> UsualValues:
    values, counts = _observed(curves)
    largest = np.maximum.reduceat(_spikes(values, counts), (np.cumsum(counts) - counts)[counts > 0])
    if len(largest) < _LEAST_CURVES:
        return UsualValues(*_range(values, np.inf), 0.0)
    # Any curve may be a wild one, so the few with the largest spikes are left out.
    spike = np.sort(largest)[-1 - min(1 + len(largest) // 50, 3)]
    return UsualValues(*_range(values, _FAR), float(spike))


def missing_code_notes(variable: pd.Series | pd.DataFrame, ids: pd.Index, name: str) -> list[Note]:
    """Name a code for a missing value in a scalar or a vector. Other extremes may well be real."""
    values = variable.to_numpy()
    if values.dtype.kind not in "fi" or not (coded := _is_code(values)).any():
        return []
    wild = coded & UsualValues(*_range(values[~np.isnan(values)], np.inf), 0).are_wild(values)
    return [
        _note(name, value, ids[row])
        for value, row in zip(values[wild][:1], np.nonzero(wild)[0], strict=False)
    ]


def _note(name: str, value: float, subject: object, when: str = "") -> Note:
    where = f"for subject {plain(subject)!r}{when}"
    return Note(f"{name!r} has the extreme value {value:g} {where}. {_ADVICE}")


def _is_code(values: Array) -> Array:
    return np.isin(values, _CODES)


def _range(values: Array, far: float) -> tuple[float, float]:
    """Return the extremes, after peeling off any that are codes or stand ``far`` from the rest."""
    while True:
        low, high = float(values.min()), float(values.max())
        next_low = values.min(where=values > low, initial=high)
        next_high = values.max(where=values < high, initial=low)
        if next_low == high:
            return low, high
        # With one value between them, the extremes can only be judged against each other.
        width = next_high - next_low or min(next_low - low, high - next_high)
        low_is_code, high_is_code = _is_code(np.array([low, high]))
        is_lone_negative = low_is_code and low < 0 <= next_low
        if next_low - low > (1 if low_is_code else far) * width or is_lone_negative:
            values = values[values > low]
        elif high - next_high > (1 if high_is_code else far) * width:
            values = values[values < high]
        else:
            return low, high


def _spikes(values: Array, counts: Array) -> Array:
    """Return each point's distance from the nearer in value of its neighbours in time."""
    steps, ends = np.empty(len(values) + 1), np.cumsum(counts)
    np.abs(np.subtract(values[1:], values[:-1], out=steps[1:-1]), out=steps[1:-1])
    steps[0] = steps[ends] = np.inf  # between one subject and the next
    spikes = np.minimum(steps[:-1], steps[1:])
    spikes[ends[counts == 1] - 1] = 0
    return spikes


def _observed(curves: Curves) -> tuple[Array, Array]:
    """Return all values, subject after subject, and how many each has."""
    values, counts = curves.values.ravel(), curves.counts()
    return values if counts.sum() == len(values) else values[~np.isnan(values)], counts
