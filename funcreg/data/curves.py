"""One variable's curves for all subjects, as plain arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .._util import ranges

SUMMARIES = ("max", "mean", "median", "min", "percentile", "ptp", "quantile", "std", "sum", "var")
ALLOWED = (
    f"A curve takes pointwise mathematics, and for each subject its {', '.join(SUMMARIES)}. On a "
    "grid that all share, it takes a SciPy filter or your own function too, which must return one "
    "number, or one for each time. Apply anything else before you build the data."
)


class NeedsArray(ValueError):
    """An operation needs a plain array, and cannot be applied to `Curves`."""

    def __str__(self) -> str:
        return f"{self.args[0]} cannot be applied to a curve. {ALLOWED}"


@dataclass(eq=False)
class Curves(np.lib.mixins.NDArrayOperatorsMixin):
    """Curves on a shared grid, or ragged. Arithmetic acts on the values, and reductions by subject.

    Attributes
    ----------
    times, values : ndarray
        On a grid, shapes (times,) and (subjects, times), with NaN for gaps. When ragged, both
        have shape (observations,), subject after subject. Times rise within a subject.
    lengths : ndarray, shape (subjects,), or None
        The observations of each ragged curve; None on a grid.
    """

    times: Array
    values: Array
    lengths: Array | None = None

    @classmethod
    def from_grid(cls, times: Array, values: Array) -> Curves:
        order = np.argsort(times, kind="stable")
        return cls(times[order], values.take(order, axis=1))

    @classmethod
    def from_points(cls, subjects: Array, times: Array, values: Array, n: int) -> Curves:
        """Gather observations in any order, on a grid if the subjects share one."""
        observed = ~np.isnan(values)
        if not observed.all():
            subjects, times, values = subjects[observed], times[observed], values[observed]
        order = np.lexsort((times, subjects))
        subjects, times, values = subjects[order], times[order], values[order]
        lengths = np.bincount(subjects, minlength=n)
        grid = np.unique(times)
        filled = len(values) / max(n * len(grid), 1)
        repeats = ((times[1:] == times[:-1]) & (subjects[1:] == subjects[:-1])).any()
        if repeats or filled <= (0.5 if lengths.max(initial=0) == len(grid) else 0.8):
            return cls(times, values, lengths)
        table = np.full((n, len(grid)), np.nan)
        table[subjects, np.searchsorted(grid, times)] = values
        return cls(grid, table)

    def __len__(self) -> int:
        return len(self.values if self.lengths is None else self.lengths)

    def is_on_grid(self, times: Array | None) -> bool:
        """Say whether all curves are laid out on exactly these times."""
        return self.lengths is None and times is not None and np.array_equal(self.times, times)

    def counts(self) -> Array:
        """Return the observed points of each curve, shape (subjects,)."""
        observed = ~np.isnan(self.values)
        if self.lengths is None:
            return observed.sum(axis=1)
        if observed.all():
            return self.lengths
        return np.bincount(self.owners()[observed], minlength=len(self))

    def owners(self) -> Array:
        """Return the subject's position for each index on the first axis of ``values``."""
        return np.arange(len(self)).repeat(1 if self.lengths is None else self.lengths)

    def observed_times(self) -> Array:
        observed = ~np.isnan(self.values)
        return self.times[observed.any(axis=0) if self.lengths is None else observed]

    def points(self) -> tuple[Array, Array, Array]:
        """Return the subject's position, the time and the value of every observation."""
        observed = ~np.isnan(self.values)
        if self.lengths is None:
            subjects, columns = np.nonzero(observed)
            return subjects, self.times[columns], self.values[observed]
        return self.owners()[observed], self.times[observed], self.values[observed]

    def take(self, rows: Array) -> Curves:
        if self.lengths is None:
            return Curves(self.times, self.values[rows])
        picked = ranges((np.cumsum(self.lengths) - self.lengths)[rows], self.lengths[rows])
        return Curves(self.times[picked], self.values[picked], self.lengths[rows])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature:
            raise NeedsArray(f"NumPy's {ufunc.__name__}.{method}")
        return self._pointwise(ufunc, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        name = function.__name__.removeprefix("nan")
        name = {"amax": "max", "amin": "min", "average": "mean", "around": "round"}.get(name, name)
        if name in ("ndim", "shape", "size"):
            return getattr(np, name)(self.values)
        if name in ("clip", "round", "where"):
            return self._pointwise(function, args, options)
        if name not in SUMMARIES:
            raise NeedsArray(f"NumPy's {function.__name__}")
        return self._summarise(name, *args[1:], **options)

    def __getattr__(self, name: str) -> Any:
        if name in SUMMARIES:
            return partial(self._summarise, name)
        if name in ("clip", "round"):
            return partial(getattr(np, name), self)
        raise AttributeError(f"A curve has no {name!r}. {ALLOWED}")

    def __array__(self, *args: Any, **kwargs: Any) -> Array:
        raise NeedsArray("A function of arrays")

    def __getitem__(self, key: Any) -> Array:
        raise NeedsArray("Indexing")

    def use_whole(self) -> None:
        """A hook, called before any operation that uses more than one point of a curve."""

    def _summarise(self, name: str, *args: Any, **options: Any) -> pd.Series:
        """Reduce each subject's observed points to one number."""
        has_level = name in ("quantile", "percentile")
        first = [args[0] if args else options.pop("q")] if has_level else []
        axis = options.pop("axis", args[len(first)] if len(args) > len(first) else None)
        options.pop("keepdims", None)  # the result combines with the curve as it is
        if axis not in (None, 1, -1) or options.keys() - {"ddof"} or np.ndim(first) > 1:
            raise ValueError(
                f"{name} of a curve is one number per subject, and takes no such option."
            )
        self.use_whole()
        owners, _, values = self.points()
        groups = pd.Series(values).groupby(owners)
        if name == "ptp":
            found = groups.max() - groups.min()
        elif first:
            found = groups.quantile(first[0] / (100 if name == "percentile" else 1))
        else:
            keywords = {"ddof": 0} | options if name in ("std", "var") else {}
            found = getattr(groups, name)(**keywords)
        return found.reindex(range(len(self)))

    def _pointwise(self, ufunc: Any, inputs: Any, options: Any) -> Curves:
        operands = []
        for item in inputs:
            if isinstance(item, Curves):
                has_same_times = np.array_equal(item.times, self.times)
                if not (has_same_times and np.array_equal(item.owners(), self.owners())):
                    raise ValueError("Curves can be combined only if they have the same times.")
                item = item.values
            elif isinstance(item, pd.Series):  # one number a subject
                item = item.to_numpy(float)[self.owners()]
                item = item[:, None] if self.lengths is None else item
            operands.append(item)
        values = np.where(np.isnan(self.values), np.nan, ufunc(*operands, **options))
        was_gap = np.any([np.isnan(x + 0 * self.values) for x in operands if x is not None], 0)
        if (np.isnan(values) & ~was_gap).any():
            raise ValueError(f"{ufunc.__name__} is undefined for some values of the curve.")
        return replace(self, values=values)

    __pandas_priority__ = 5000  # so that Series * Curves comes here


class UsedWhole(BaseException):
    """Raised by `PointwiseCurves`. It is not an Exception, so a user's function cannot catch it."""


class PointwiseCurves(Curves):
    """A probe: curves that raise `UsedWhole` unless the code uses them point by point."""

    def use_whole(self) -> None:
        raise UsedWhole
