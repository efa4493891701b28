"""The interfaces of every kind of term: a `Call` before learning, and a `Kind` after it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._notes import Note, about
from ..._types import Array, Label
from ...basis.axis import TimeAxis, learn_axis, times_on
from ...basis.fd import FdFeatures
from ...basis.shape import ShapeFeatures
from ...basis.training_curves import TrainingCurves
from ...basis.waves import WavePriors
from ...data import Curves
from ...data.container import missing_rows
from ...data.values import check_finite


@dataclass
class LearningContext:
    """What `Call.learn` needs besides the factor's values.

    In a fold, ``earlier`` is the kind that was learned from all rows. To avoid leakage, only what
    defines the term, such as its levels or windows, may be copied from it.
    """

    code: str
    weights: Array
    notes: list[Note]
    earlier: Kind | None
    #: The largest basis that a curve may use for low-variance detail: see `basis.size`.
    room: int
    #: A cache of training curves, shared among the design's factors and keyed by identity and axis.
    shared: dict[Hashable, TrainingCurves]


class Call(ABC):
    """A factor's value on some rows, in ``data``, with the options that the formula gave."""

    data: Any
    #: How patsy is to code it, if it is categorical.
    contrast: Any = None

    def undefined(self, ids: pd.Index, learning: bool) -> Array:
        """Raise for invalid values, and return which subjects' values are missing."""
        return missing_rows(self.data)

    @abstractmethod
    def learn(self, context: LearningContext) -> tuple[Kind, Array]:
        """Return what was learned, and what its `Kind.columns` would give for these rows."""


class Kind(ABC):
    """What a factor learned. Its fields are stored as `storage.format` lists them."""

    #: The labels of a categorical factor, whose columns are contrasts among them.
    levels: list[Label] | None = None
    #: Whether its columns' variances already reflect the prior sizes of their effects.
    is_balanced = False

    @abstractmethod
    def columns(self, call: Call, ids: pd.Index, notes: list[Note]) -> Array:
        """Return codes, shape (subjects,), if it has `levels`, else (subjects, columns)."""

    def labels(self) -> list[str]:
        """Return the suffix of each column's name; none for a scalar."""
        return []

    def example(self) -> Array:
        """Return the `columns` of one made-up row, by which a file's arrays are checked."""
        if self.levels is not None:
            return np.array([len(self.levels) - 1])
        return np.zeros((1, len(self.labels()) or 1))

    def metric(self) -> Array | None:
        """Return the matrix of its squared norm, if its columns are scaled as a whole."""
        return None

    def leading(self) -> Array | None:
        """If it has too many columns to go unpenalised, return the directions to use instead."""
        return None

    def wave_priors(self) -> WavePriors | None:
        """Return alternative priors for its coefficients, which a posterior may choose among."""
        return None

    def pieces(self) -> dict[str, slice]:
        """Return the suffix and the columns of each term that it makes."""
        return {"": slice(None)}

    def size(self) -> tuple[int, float | None] | None:
        """For a curve, return its size and the share of the curves' variation that it keeps."""
        return None

    def aligned(self, call: Call) -> Call:
        """Return new rows' value, laid out as it was in training."""
        return call


class CurveKind(Kind):
    """A kind whose columns are integrals over the time of a curve."""

    features: FdFeatures | ShapeFeatures

    @property
    def axis(self) -> TimeAxis:
        return self.features.axis

    @abstractmethod
    def times(self) -> Array:
        """Return the times of `density`."""

    def fine_times(self) -> Array:
        """Return a grid of times fine enough to show all the detail of the term's functions."""
        return self.times()

    @abstractmethod
    def density(self, call: Call, coef: Array) -> Array:
        """Return the integrand of ``columns @ coef``, shape (subjects, times, outputs).

        Its integral over `times` by the trapezoid rule is exact.
        """

    @abstractmethod
    def coordinates(self, curves: Curves) -> Array:
        """Return the curves as the term sees them, shape (subjects, coordinates)."""

    def basis(self, times: Array) -> Array:
        """Return the map from `coordinates` to values, shape (times, coordinates); NaN in holes."""
        unit = times_on(self.axis, times, "t")
        return np.where(self.axis.in_hole(unit)[:, None], np.nan, self._unit_basis(unit))

    @abstractmethod
    def _unit_basis(self, unit: Array) -> Array:
        """Return `basis` for times that are scaled to [0, 1]."""

    def profiles(self, curves: Curves, columns: Array) -> Array:
        """Return one row for each curve, in the form that `basis.unusual` compares.

        Dense curves are compared point by point, since smoothing may hide an unexpected peak.
        """
        filler = self.features.filler
        return columns if filler is None else filler.on_grid(self.axis.clip(curves)[0])

    def example(self) -> Array:
        times = self.times()
        values = np.zeros((2, len(times)))
        values[0, 1 : len(times) // 2] = values[1, 1:] = np.nan  # a gap, and a lone point
        return self.features.columns(Curves(times, values), [])[:1]

    def columns(self, call: Call, ids: pd.Index, notes: list[Note]) -> Array:
        return self.features.columns(call.data, notes)


class CurveCall(Call):
    """A call whose data are curves."""

    data: Curves

    @property
    def fills_gaps(self) -> bool:
        """Whether the term fills a curve's gaps from the other curves."""
        return True

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError(
            "fd() or shape() must be a whole factor. Transform the curve inside: fd(np.log(x))."
        )

    def undefined(self, ids: pd.Index, learning: bool) -> Array:
        check_finite(self.data.values, "The curve", lambda i: ids[self.data.owners()[i]])
        return super().undefined(ids, learning)

    def axis(self, curves: Curves, earlier: Kind | None = None) -> TimeAxis:
        """Return the term's domain."""
        return learn_axis(curves)

    def learn(self, context: LearningContext) -> tuple[Kind, Array]:
        used = np.flatnonzero(context.weights)  # learn only from rows with weight
        counted = self.data if len(used) == len(self.data) else self.data.take(used)
        axis = self.axis(counted, context.earlier)
        if (key := (id(self.data), axis.key)) not in context.shared:
            context.shared[key] = TrainingCurves(counted, context.weights[used], axis)
        notes = list(context.shared[key].notes)
        kind, columns = self.learn_from(context.shared[key], replace(context, notes=notes))
        if counted is not self.data:
            columns = kind.columns(self, pd.RangeIndex(len(self.data)), notes := [])
        context.notes += about(context.code, notes)
        return kind, columns

    @abstractmethod
    def learn_from(
        self, curves: TrainingCurves, context: LearningContext
    ) -> tuple[Kind, Array]: ...


def need_curves(x: object, function: str) -> None:
    if not isinstance(x, Curves):
        is_vector = getattr(x, "ndim", 1) == 2
        what, way = ("a vector", "vec()") if is_vector else ("a scalar", f"it without {function}()")
        raise ValueError(
            f"{function}() needs a curve, but this is {what} with no times. Use {way}."
        )
