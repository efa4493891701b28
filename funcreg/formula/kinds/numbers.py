"""Numbers: a scalar, a date, or the components of a vector."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._notes import Note
from ..._types import Array, Values
from ..._util import listing
from ...data import Curves
from ...data.frames import grid_frame
from ...data.values import as_numbers, check_finite, elapsed, first_instant, is_positional
from .base import Call, Kind, LearningContext


def vec(*variables: Curves | Values) -> pd.DataFrame:
    """In a formula, make one term of a vector's components, or of several variables.

    Parameters
    ----------
    *variables : vector, scalar, or curve on a shared grid
        A subject that lacks any of their values counts as missing.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> fr.PenalizedMNLogit.from_formula("phase ~ vec(cln3)", data).groups
    ['Intercept', 'cln3', 'cln3']
    """
    if not variables:
        raise ValueError("vec() needs at least one variable.")
    parts = []
    for position, variable in enumerate(variables):
        if isinstance(variable, Curves):
            variable = grid_frame(variable, "The curve")
        values = as_numbers(variable, "A variable in vec()")
        if values.ndim == 1:
            labels = [getattr(variable, "name", None) or position]
        else:
            labels = list(getattr(variable, "columns", range(values.shape[1])))
            labels = labels if len(variables) == 1 else [f"{position}.{label}" for label in labels]
        parts.append(pd.DataFrame(values, columns=labels))
    return pd.concat(parts, axis=1)


@dataclass
class NumberCall(Call):
    """A factor's value, if it is a number, a date or a vector."""

    data: pd.Series | pd.DataFrame

    def undefined(self, ids: pd.Index, learning: bool) -> Array:
        check_finite(self.data.to_numpy(), "The value", ids.__getitem__)
        return super().undefined(ids, learning)

    def learn(self, context: LearningContext) -> tuple[Kind, Array]:
        components = component_labels(self.data) if self.data.ndim == 2 else []
        labelled = bool(components) and not is_unlabelled(self.data)
        kind = NumberKind(components, first_instant(self.data.to_numpy()), labelled)
        return kind, kind.columns(self, self.data.index, [])


@dataclass
class NumberKind(Kind):
    """``origin`` is the instant from which dates count."""

    components: list[str]
    origin: int | None
    labelled: bool = False

    def columns(self, call: Call, ids: pd.Index, notes: list[Note]) -> Array:
        if call.data.ndim == 1 and (call.data.dtype.kind == "M") != (self.origin is not None):
            raise ValueError("This must hold dates both in training and now, or in neither.")
        columns = as_numbers(elapsed(call.data.to_numpy(), self.origin), "The value")
        return columns.reshape(len(columns), -1)

    def labels(self) -> list[str]:
        return self.components

    def aligned(self, call: Call) -> Call:
        if call.data.ndim == 1:
            return call
        return NumberCall(in_order(call.data, self.components, self.labelled))


def component_labels(frame: pd.DataFrame) -> list[str]:
    return [f"{label:.12g}" if isinstance(label, float) else str(label) for label in frame.columns]


def is_unlabelled(frame: pd.DataFrame) -> bool:
    """Say whether the columns are numbered 0, 1, ... as integers. As floats they would be times."""
    return frame.columns.dtype.kind != "f" and is_positional(frame.columns)


def in_order(frame: pd.DataFrame, components: list[str], labelled: bool) -> pd.DataFrame:
    """Match a vector's components to those of training, by label if both have labels."""
    labels, by_position = component_labels(frame), is_unlabelled(frame)
    if labels == components:
        return frame
    counted = not labelled and components == list(map(str, range(len(labels))))
    if (by_position or counted) and len(labels) == len(components):
        return frame.set_axis(components, axis=1) if labelled else frame
    if not by_position and set(labels) <= set(components):
        return frame.set_axis(labels, axis=1).reindex(columns=components)
    raise ValueError(
        f"The components are {listing(labels)}, but were {listing(components)} in training."
    )
