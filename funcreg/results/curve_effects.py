"""When a term changes a curve response: its bands, p-values and windows."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .._types import Array
from .._util import check_number, listing
from ..pointwise.crossings import reach
from ..records.curve_response import CurveRecord
from .tables import number

WINDOW_COLUMNS = ["contrast", "start", "end", "peak", "estimate", "lower", "upper", "pvalue"]
#: With fewer df than five people give, a test has little power.
_FEW_DEGREES = 3.5


class TermEffect:
    """One term's contrasts. Arrays have shape (contrasts, times)."""

    def __init__(self, record: CurveRecord, term: str, by: Any = None) -> None:
        self._schema, margins = record.schema, record.schema.margins
        compared, names = margins.factors_of(term), [] if by is None else np.ravel(by).tolist()
        within = list(dict.fromkeys(i for name in names for i in margins.factors_of(name)))
        for i in within:
            code = margins.design.factors[i].code
            if i in compared:
                raise ValueError(f"by= needs another variable than those of {term!r}, not {code}.")
            if not margins.has_levels(i):
                raise ValueError(
                    f"{code} is a number, and has no levels. Write C({code}) in the formula if it "
                    "is a category, or pass the values that you want to get_prediction()."
                )
        #: The term as the table of terms has it, however it was asked for.
        self.name = next((x.name for x in margins.design.terms if x.factors == compared), term)
        self.labels, rows = record.schema.contrasts(compared, within)
        self.found = found = record.found.estimates(rows)
        self.estimates = np.where(found.is_unknown | found.is_flat, np.nan, found.values)
        self.statistics = np.abs(self.estimates / found.errors)
        self.pointwise = 2 * scipy.special.stdtr(found.field.degrees, -self.statistics)
        # Without an interaction, each level of by= has the same contrast. It is one test.
        self._distinct = np.unique(rows.static, axis=0, return_index=True)[1]

    def adjusted(self, pvalues: Array) -> Array:
        """Go from pointwise p-values to those that hold over all times and contrasts."""
        return self.found.field.adjusted(pvalues, self._distinct)

    def bounds(self, alpha: float, simultaneous: bool = True) -> tuple[Array, Array]:
        check_number("alpha", alpha, 0, 1, strict=True)
        level = self.found.field.levels(alpha, self._distinct) if simultaneous else alpha
        half = reach(level, self.found.field.degrees) * self.found.errors
        return self.estimates - half, self.estimates + half

    @cached_property
    def _significance(self) -> Array:
        """The statistic decides among p-values that are too small for a float."""
        found = 1e-9 * self.statistics - np.log(self.pointwise.clip(1e-300))
        return np.nan_to_num(found, nan=-1)

    def test(self) -> dict[str, Any]:
        """Return the row of the table of terms."""
        peak = np.unravel_index(self._significance.argmax(), self.estimates.shape)
        degrees = self.found.field.degrees[peak]
        return {
            "statistic": self.statistics[peak],
            "df": degrees,
            "time": None if np.isnan(degrees) else self._schema.times[peak[1]],
            "pvalue": self.adjusted(self.pointwise[peak][None])[0],
        }

    def weak_contrasts(self) -> list[str]:
        """Return the contrasts that have few df at most times."""
        is_few = np.mean(self.found.field.degrees < _FEW_DEGREES, axis=1) > 0.5
        return [self.labels[k] for k in np.flatnonzero(is_few)]

    def windows(self, alpha: float) -> pd.DataFrame:
        (lower, upper), times = self.bounds(alpha), self._schema.times
        signs = 1 * (lower > 0) - (upper < 0)
        breaks = (np.diff(signs) != 0) | self._schema.crosses_hole
        edges = np.pad(breaks, [(0, 0), (1, 1)], constant_values=True)
        rows, starts = np.nonzero(edges[:, :-1] & (signs != 0))
        ends = np.nonzero(edges[:, 1:] & (signs != 0))[1]
        spans = zip(rows, starts, ends, strict=True)
        peaks = np.array([a + self._significance[k, a : b + 1].argmax() for k, a, b in spans], int)
        columns = [np.array(self.labels, object)[rows], times[starts], times[ends], times[peaks]]
        columns += [one[rows, peaks] for one in (self.estimates, lower, upper)]
        columns.append(self.adjusted(self.pointwise[rows, peaks]))
        return pd.DataFrame(dict(zip(WINDOW_COLUMNS, columns, strict=True)))


def note_on_gaps(record: CurveRecord, effects: dict[str, TermEffect]) -> str | None:
    """Say at which times some results are NaN, and why."""
    unknown = "a level has no data or a predictor does not vary"
    if not record.schema.family.is_least_squares:
        unknown = f"the curves of some level are all zero or all at their limit, or {unknown}"
    causes: dict[tuple[str, str], list[str]] = {}
    for term, effect in effects.items():
        found = effect.found
        rest = np.isnan(found.errors) & ~found.is_flat & ~found.is_unknown
        for why, where in (
            ("nothing varies, or the fit is perfect", found.is_flat),
            (unknown, found.is_unknown),
            ("a level has too few independent curves or clusters to show its error", rest),
        ):
            if where.any():
                times = _spelt_runs(record.schema.times, np.atleast_1d(where.any(axis=0)))
                causes.setdefault((times, why), []).append(term)
    parts = [f"At {times}, for {listing(terms)}: {why}." for (times, why), terms in causes.items()]
    return " ".join(["Some results are NaN.", *parts[:6]]) if parts else None


def spelt_time(time: Any) -> str:
    if isinstance(time, float | int | np.floating) or time is None:
        return number(np.nan) if time is None else f"{time:.6g}"
    return str(pd.Index([time]).round("ms")[0]).removeprefix("0 days ").removesuffix(" 00:00:00")


def _spelt_runs(times: Array, marked: Array) -> str:
    if marked.all():
        return "all times"
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    runs = [" to ".join(dict.fromkeys(map(spelt_time, times[[a, b - 1]]))) for a, b in edges[:4]]
    more = f", ... ({marked.sum()} in all)" * (len(edges) > 4)
    return f"time{'s' * bool(marked.sum() > 1)} {', '.join(runs)}{more}"
