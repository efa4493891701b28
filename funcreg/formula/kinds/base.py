"""What every kind of term answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._util import Array, Label
from ...basis.features import CurveFeatures
from ...data.container import missing_rows


@dataclass
class Fitted:
    """What a factor learns from, beside its value: the rows' weights, and what it knew before.

    In a fold, ``earlier`` was learned from all rows. Only what defines the term may be kept.
    """

    code: str
    weights: Array
    notes: list[str]
    earlier: Kind | None


class Call(ABC):
    """A factor's value on some rows, in ``data``, with the options that the formula gave."""

    data: Any
    #: How patsy is to code it, if it is categorical.
    contrast: Any = None

    def undefined(self, ids: pd.Index, learning: bool) -> Array:
        """Refuse bad values, and return which subjects have none."""
        return missing_rows(self.data)

    @abstractmethod
    def learn(self, fitted: Fitted) -> tuple[Kind, Array]:
        """Return what was learned, and what its `Kind.columns` would give for these rows."""


class Kind(ABC):
    """What a factor learned. Its fields are stored as `storage.format` lists them."""

    #: The labels of a categorical factor, whose columns are contrasts among them.
    levels: list[Label] | None = None
    #: What turns coefficients into beta(t), if anything.
    curve: CurveFeatures | None = None

    @abstractmethod
    def columns(self, call: Call, ids: pd.Index, notes: list[str]) -> Array:
        """Return codes, shape (subjects,), if it has `levels`, else (subjects, columns)."""

    def labels(self) -> list[str]:
        """Return the suffix of each column's name; none for a scalar."""
        return []

    def metric(self) -> Array | None:
        """Return the matrix of its squared norm, if its columns are scaled as a whole."""
        return None

    def aligned(self, call: Call) -> Call:
        """Return new rows' value, laid out as it was in training."""
        return call
