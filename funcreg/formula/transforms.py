"""Stateful transforms, with what they learn held in terms of their public arguments."""

from __future__ import annotations

import inspect
import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._types import Array
from ..data import Curves
from ..data.values import elapsed, first_instant
from ..limits import MAX_LEVELS, check_design_size

State = dict[str, Any]
#: The most rows that frequency weights are expanded to. Above this the weights are scaled down.
_MOST_REPEATS = 1_000_000
#: The most times at which the mean of ragged curves is computed.
_MOST_SHARED_TIMES = 500


class UndefinedRows(Exception):
    """A factor has no value in these rows, so its transforms must learn without them."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows


class Transform:
    """One call of a user's own transform, whose state is its attributes."""

    takes_curves = False

    def __init__(self, kind: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.kind, self.args, self.kwargs = kind, args, kwargs
        data = args[0] if args else kwargs.get("x")
        if isinstance(data, Curves) and not self.takes_curves:
            raise ValueError(
                "This transform needs a scalar or a vector. For each subject's own curve, "
                "write x - np.mean(x) or x / np.std(x)."
            )
        if isinstance(data, Curves) and not data.counts().all():
            raise UndefinedRows(data.counts() == 0)
        if isinstance(data, pd.Series | pd.DataFrame | np.ndarray):
            undefined = np.asarray(pd.isna(data)).reshape(len(data), -1).any(axis=1)
            if undefined.any():
                raise UndefinedRows(np.asarray(undefined))

    def learn(self, weights: Array | None) -> State:
        args, kwargs = self.args, self.kwargs
        if weights is not None:  # whole weights repeat rows; other weights only drop the zeros
            whole = (weights == np.round(weights)).all()
            share = min(1, _MOST_REPEATS / weights.sum())
            repeats = np.ceil(weights * share) if whole else weights > 0
            rows = np.arange(len(weights)).repeat(repeats.astype(int))

            def repeated(value: Any) -> Any:
                is_array = isinstance(value, pd.Series | pd.DataFrame | np.ndarray)
                by_row = is_array and value.shape[:1] == weights.shape
                return value.take(rows, axis=0) if by_row else value

            args = tuple(map(repeated, args))
            kwargs = {key: repeated(one) if key == "x" else one for key, one in kwargs.items()}
        transform = self.kind()
        transform.memorize_chunk(*args, **kwargs)
        transform.memorize_finish()
        return {key: _portable(value) for key, value in vars(transform).items()}

    def apply(self, state: State, held_out: bool) -> Any:
        transform = self.kind()
        vars(transform).update(state)
        return transform.transform(*self.args, **self.kwargs)

    @property
    def arguments(self) -> dict[str, Any]:
        bound = inspect.signature(self.kind().transform).bind(*self.args, **self.kwargs)
        bound.apply_defaults()
        return bound.arguments


class _Centring(Transform):
    """``center``, ``standardize`` and ``scale``. A curve gets a mean and variance at each time."""

    takes_curves = True

    def learn(self, weights: Array | None) -> State:
        x = self.arguments["x"]
        weights = np.ones(len(x)) if weights is None else weights
        if not isinstance(x, Curves):
            return _moments(np.asarray(x, float).reshape(len(x), -1), weights)
        counted = np.flatnonzero(weights)
        times, table = on_shared_times(x.take(counted))
        return _moments(table, weights[counted]) | {"times": times}

    def apply(self, state: State, held_out: bool) -> Any:
        given = self.arguments
        x, mean, spread = given["x"], state["mean"] * given.get("center", True), None
        if given.get("rescale"):
            spread = np.sqrt(state["variance"] * state["count"] / (state["count"] - given["ddof"]))
        if isinstance(x, Curves):
            values = x.values - interpolated(x.times, state["times"], mean)
            if spread is not None:
                values /= interpolated(x.times, state["times"], spread)
            return replace(x, values=values)
        x = (x if hasattr(x, "dtypes") else np.asarray(x)) - mean
        return x if spread is None else x / spread


def _moments(x: Array, weights: Array) -> State:
    mean = np.average(x, axis=0, weights=weights)
    variance = np.average((x - mean) ** 2, axis=0, weights=weights)
    variance[variance <= (1e-14 * mean) ** 2] = 1  # a constant stays zero
    return {"mean": mean, "variance": variance, "count": float(weights.sum())}


def on_shared_times(curves: Curves) -> tuple[Array, Array]:
    """Return common times, and the curves interpolated linearly at them: (subjects, times)."""
    subjects, times, values = curves.points()
    shared = np.unique(times)
    if curves.lengths is not None and len(shared) > _MOST_SHARED_TIMES:
        shared = np.quantile(shared, np.linspace(0, 1, _MOST_SHARED_TIMES))
    bounds = np.searchsorted(subjects, np.arange(len(curves) + 1))
    rows = [interpolated(shared, times[a:b], values[a:b]) for a, b in pairwise(bounds)]
    return shared, np.array(rows)


def interpolated(times: Array, known: Array, values: Array) -> Array:
    """Join values at the known times by straight lines. Times may be dates or durations."""
    origin = first_instant(known)
    return np.interp(elapsed(times, origin), elapsed(known, origin), values)


class _Spline(Transform):
    """``bs``, ``cr``, ``cc`` and ``te``: the knots with both bounds, and any constraints."""

    def __init__(self, kind: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        super().__init__(kind, args, kwargs)
        given = self.arguments
        if "x" in given:
            rows = len(given["x"])
            width = max(given["df"] or 0, given.get("degree", 0), np.size(given["knots"]))
        else:
            rows, width = len(args[0]), math.prod(np.size(one) // len(one) for one in args)
        if width > MAX_LEVELS:
            raise ValueError(f"A spline of {width:,} columns is above the limit of {MAX_LEVELS:,}.")
        check_design_size(rows, width)

    def learn(self, weights: Array | None) -> State:
        learned = super().learn(weights)
        return spline_state(*map(learned.get, ("_all_knots", "_degree", "_constraints")))

    def apply(self, state: State, held_out: bool) -> Any:
        knots, constraints = state["knots"], state["constraints"]
        if knots is None:
            return patsy.te(*self.args, constraints=constraints)
        given: dict[str, Any] = self.arguments | {"df": None, "knots": knots[1:-1]}
        low, high = given["lower_bound"], given["upper_bound"] = knots[[0, -1]]
        if "constraints" in given:
            given["constraints"] = constraints
        elif held_out:  # a fold's extremes may lie beyond its training rows
            given["x"] = np.clip(given["x"], low, high)
        elif np.min(given["x"]) < low or np.max(given["x"]) > high:
            raise ValueError(
                f"bs() was learned on [{low:g}, {high:g}] and cannot go beyond it. "
                "Fit with lower_bound= and upper_bound=, or write s(x)."
            )
        return patsy.stateful_transform(self.kind)(**given)


def spline_state(knots: Array | None, degree: int | None, constraints: Array | None) -> State:
    """Drop the copies of the bounds with which patsy pads a B-spline's knots."""
    inner = knots[degree:-degree] if knots is not None and degree else knots
    return {"knots": inner, "constraints": constraints}


def transform_of(kind: type) -> type[Transform]:
    ours = {"patsy.state": _Centring, "patsy.splines": _Spline, "patsy.mgcv_cubic_splines": _Spline}
    return kind if issubclass(kind, Transform) else ours.get(kind.__module__, Transform)


def _portable(value: Any) -> Any:
    """Round long doubles, whose layout differs among platforms, to doubles."""
    if getattr(value, "dtype", None) == np.longdouble:
        return np.asarray(value, float)
    return value
