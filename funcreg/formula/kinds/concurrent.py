"""A bare curve, which acts on a curve response at the same time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import Note
from ..._types import Array
from ...data import Curves
from ...data.values import check_finite
from .base import Call, Kind, LearningContext


@dataclass
class ConcurrentCall(Call):
    """A factor's value, if it is a curve with no ``fd()`` or ``shape()`` around it."""

    data: Curves

    def undefined(self, ids: pd.Index, learning: bool) -> Array:
        check_finite(self.data.values, "The curve", lambda i: ids[self.data.owners()[i]])
        return super().undefined(ids, learning)

    def learn(self, context: LearningContext) -> tuple[Kind, Array]:
        return ConcurrentKind(), np.ones((len(self.data), 1))


@dataclass
class ConcurrentKind(Kind):
    """Its column holds ones. At each time, its terms' columns are multiplied by the curve."""

    def columns(self, call: Call, ids: pd.Index, notes: list[Note]) -> Array:
        return np.ones((len(ids), 1))
