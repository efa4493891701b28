"""Corrections for the scatter of light, which shifts and stretches each spectrum as a whole."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Values
from ..data import Curves
from ..data.values import as_numbers
from .transforms import State, Transform, interpolated, on_shared_times


def snv(x: Curves | Values) -> Curves | pd.DataFrame | Array:
    """Give each curve a mean of zero and a standard deviation of one over its own points.

    This is the standard normal variate of Barnes, Dhanoa and Lister (1989).

    Parameters
    ----------
    x : curve or vector in a formula, or array_like of shape (subjects, times)
        The spectra, one a subject.

    Returns
    -------
    Like ``x``. A flat curve becomes NaN, and so counts as missing.

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.snv([[1.0, 3.0], [10.0, 0.0]]).tolist()
    [[-1.0, 1.0], [1.0, -1.0]]
    """
    curves = _as_curves(x, "snv")
    level = _own_mean(curves, curves.values)
    return _corrected(x, curves, level, np.sqrt(_own_mean(curves, (curves.values - level) ** 2)))


def msc(x: Curves | Values) -> Curves | pd.DataFrame | Array:
    """Regress each curve on the mean curve, and remove that line's offset and slope.

    This is the multiplicative scatter correction of Geladi, MacDougall and Martens (1985). In a
    formula the mean is that of the training curves, for new curves too.

    Parameters
    ----------
    x : curve or vector in a formula, or array_like of shape (subjects, times)
        The spectra, one a subject.

    Returns
    -------
    Like ``x``. A curve with a slope of zero becomes NaN, and so counts as missing.

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.msc([[0.0, 1.0, 2.0], [2.0, 5.0, 8.0]]).round(9).tolist()
    [[1.0, 3.0, 5.0], [1.0, 3.0, 5.0]]
    """
    correction = _ScatterCorrection(_ScatterCorrection, (x,), {})
    return correction.apply(correction.learn(None), held_out=False)


class _ScatterCorrection(Transform):
    """What `msc` is in a formula, where it remembers the mean curve."""

    def __init__(self, kind: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        if len(args) + len(kwargs) != 1 or kwargs.keys() - {"x"}:
            raise TypeError("msc() takes one curve, and no options.")
        self._given = args[0] if args else kwargs["x"]
        self._curves = _as_curves(self._given, "msc")

    def learn(self, weights: Array | None) -> State:
        weights = (self._curves.counts() > 0) * (1.0 if weights is None else weights)
        times, table = on_shared_times(self._curves.take(np.flatnonzero(weights)))
        mean = np.average(table, axis=0, weights=weights[weights > 0])
        if not np.ptp(mean):
            raise ValueError("msc() needs a mean curve that is not flat. Use snv().")
        return {"times": times, "mean": mean}

    def apply(self, state: State, held_out: bool) -> Any:
        curves = self._curves
        mean = interpolated(curves.times, state["times"], state["mean"])
        level, mean_level = _own_mean(curves, curves.values), _own_mean(curves, mean)
        covariance = _own_mean(curves, (mean - mean_level) * (curves.values - level))
        with np.errstate(invalid="ignore", divide="ignore"):  # a curve of one point has no slope
            slope = covariance / _own_mean(curves, (mean - mean_level) ** 2)
        return _corrected(self._given, curves, level - slope * mean_level, slope)


msc.__patsy_stateful_transform__ = _ScatterCorrection  # type: ignore[attr-defined]


def _as_curves(x: Any, function: str) -> Curves:
    if isinstance(x, Curves):
        x.use_whole()
        return x
    if np.ndim(x) != 2:
        raise ValueError(f"{function}() needs curves, or a table of shape (subjects, times).")
    values = as_numbers(x, f"The argument of {function}()")
    return Curves(np.arange(float(values.shape[1])), values)


def _own_mean(curves: Curves, values: Array) -> Array:
    """Average values over each curve's observed points. The result lines up with the curves'."""
    seen, owners = ~np.isnan(curves.values), curves.owners()
    values, counts = np.where(seen, values, 0.0), np.maximum(curves.counts(), 1)
    if curves.lengths is None:
        return (values.sum(axis=1) / counts)[:, None]
    return (np.bincount(owners, values, len(curves)) / counts)[owners]


def _corrected(given: Any, curves: Curves, offset: Array, factor: Array) -> Any:
    """Return ``(curves - offset) / factor`` in the form that was given."""
    centred = curves.values - offset
    is_flat = _own_mean(curves, centred**2) <= (1e-14 * offset) ** 2
    values = centred / np.where(is_flat | (factor == 0), np.nan, factor)
    if isinstance(given, pd.DataFrame):
        return pd.DataFrame(values, given.index, given.columns)
    return replace(curves, values=values) if isinstance(given, Curves) else values
