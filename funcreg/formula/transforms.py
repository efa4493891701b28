"""Stateful transforms, with what they learn held in terms of their public arguments."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._util import Array

State = dict[str, Any]


class UndefinedRows(Exception):
    """A factor has no value in these rows, so its transforms must learn without them."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows


class Transform:
    """One call of a user's own transform, whose state is its attributes."""

    def __init__(self, kind: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self.kind, self.args, self.kwargs = kind, args, kwargs
        if args and isinstance(args[0], pd.Series | pd.DataFrame | np.ndarray):
            undefined = np.asarray(pd.isna(args[0])).reshape(len(args[0]), -1).any(axis=1)
            if undefined.any():
                raise UndefinedRows(np.asarray(undefined))

    def learn(self) -> State:
        transform = self.kind()
        transform.memorize_chunk(*self.args, **self.kwargs)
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


class _Moments(Transform):
    """``center``, ``standardize`` and ``scale``."""

    def learn(self) -> State:
        x = np.asarray(self.arguments["x"], float).reshape(len(self.arguments["x"]), -1)
        return {"mean": x.mean(axis=0), "variance": x.var(axis=0), "count": len(x)}

    def apply(self, state: State, held_out: bool) -> Any:
        given = self.arguments
        x = given["x"] if hasattr(given["x"], "dtypes") else np.asarray(given["x"])
        x = x - state["mean"] * given.get("center", True)
        if given.get("rescale"):
            x = x / np.sqrt(state["variance"] * state["count"] / (state["count"] - given["ddof"]))
        return x


class _Spline(Transform):
    """``bs``, ``cr``, ``cc`` and ``te``: the knots with both bounds, and any constraints."""

    def learn(self) -> State:
        learned = super().learn()
        return spline_state(
            learned.get("_all_knots"), learned.get("_degree"), learned.get("_constraints")
        )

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
                "Fit with lower_bound= and upper_bound=, or use cr()."
            )
        return patsy.stateful_transform(self.kind)(**given)


def spline_state(knots: Array | None, degree: int | None, constraints: Array | None) -> State:
    """Drop the copies of the bounds with which patsy pads a B-spline's knots."""
    inner = knots[degree:-degree] if knots is not None and degree else knots
    return {"knots": inner, "constraints": constraints}


def transform_of(kind: type) -> type[Transform]:
    ours = {"patsy.state": _Moments, "patsy.splines": _Spline, "patsy.mgcv_cubic_splines": _Spline}
    return ours.get(kind.__module__, Transform)


def _portable(value: Any) -> Any:
    """Round long doubles, whose layout differs among platforms, to doubles."""
    if getattr(value, "dtype", None) == np.longdouble:
        return np.asarray(value, float)
    return value
