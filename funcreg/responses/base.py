"""The interface of every kind of response."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from .._types import Array, Label
from ..data.values import as_numbers, check_finite
from ..families import Family
from ..families.likelihood import Likelihood


class Response(ABC):
    """How a response is coded, predicted and scored. It holds no rows.

    In its methods, ``values`` are coded responses, and ``eta`` is the linear predictor, shape (...,
    subjects, `width`). ``own`` holds the likelihood's *own parameters*: its nuisance parameters,
    such as thresholds or a baseline hazard. A *forecast* is what predictions and metrics both need,
    one row a subject. The defaults suit one linear predictor.
    """

    name: str
    family: Family | None = None
    classes: list[Label] | None = None
    reference: int | None = None
    #: Whether each class has coefficients, and whether a fit decides on every pair of them.
    by_class, all_pairs = False, True
    #: Whether the likelihood ignores a shift of eta, so that there is no intercept.
    absorbs_intercept = False
    #: Whether a prediction only compares subjects, so that its level means nothing.
    predicts_relative_risk = False

    @abstractmethod
    def bind(self, values: Array, weights: Array) -> Likelihood:
        """Return the likelihood of these rows."""

    @abstractmethod
    def code(self, observed: pd.Series, **companions: pd.Series) -> Array:
        """Return the values of new rows, none of them missing."""

    @abstractmethod
    def mean(self, eta: Array, own: Array) -> Array:
        """Return what ``predict`` gives, shape (subjects, classes or 1)."""

    @abstractmethod
    def forecast(self, eta: Array, own: Array) -> Array:
        """Average over the draws, on the first axis of both, to give one forecast a subject."""

    @abstractmethod
    def prediction(self, forecast: Array, ids: pd.Index) -> pd.DataFrame | pd.Series:
        """Return the labelled `mean`."""

    @abstractmethod
    def measure(self, forecast: Array, values: Array, weights: Array) -> dict[str, float]:
        """Return the metrics."""

    @abstractmethod
    def residuals(self, forecast: Array, values: Array, weights: Array) -> Array:
        """Return observed minus expected, in the shape of `prediction`."""

    @abstractmethod
    def describe(self) -> list[tuple[str, str]]:
        """Return the rows of a summary's head."""

    @property
    def width(self) -> int:
        """The columns of an estimate's coefficients."""
        return 1

    @property
    def companions(self) -> dict[str, str | list[str] | None]:
        """The options that the response also needs, such as ``status``, and their variables."""
        return {}

    def decode(self, values: Array, part: str) -> pd.Series:
        """Recover the response ("endog") or one of its `companions` from the coded values."""
        raise NotImplementedError

    def absorbs(self, values: Array, exog: Array) -> Array:
        """Return which columns have no estimable effect, such as those constant within strata."""
        return np.zeros(exog.shape[1], bool)

    @property
    def may_be_overdispersed(self) -> bool:
        """Whether the data can vary more than the likelihood allows, as counts can."""
        return False

    def copies(self, frequencies: Array) -> Array:
        """Return the independent observations that each row stands for."""
        return frequencies

    def thresholds(self, own: Array) -> pd.Series:
        """Return the own parameters that are reported with ``params``, averaged over the draws."""
        return pd.Series([], dtype=float)

    def tables(self, params: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Return a summary's further tables by title, given the coefficients that it shows."""
        return {}

    def class_list(self) -> list[Label]:
        raise TypeError(self.why_no_classes())

    def why_no_classes(self) -> str:
        what = f"the family is {self.family!r}" if self.family else f"{self.name!r} has none"
        return f"This needs classes, but {what}."

    def class_index(self, positions: object = slice(None)) -> pd.Index:
        return pd.Index(self.class_list(), name=self.name)[positions]

    def pairs(self, every: bool = False) -> list[tuple[int, int]]:
        """Return the pairs of classes that a penalised fit decides on, or ``every`` one."""
        return []

    def strata(self, values: Array) -> Array:
        """Return the integer labels that folds and resamples keep in proportion."""
        return np.zeros(len(values), int)

    def identified(self) -> Response:
        """Return this response with no more outputs than the likelihood can identify."""
        return self

    def impartial(self) -> Response:
        """Return this response in the symmetric form, with no reference class."""
        return self

    def to_outputs(self, eta: Array) -> Array:
        """Go from shape (n, `width`) to the likelihood's (outputs, n)."""
        return np.ascontiguousarray(eta.T)

    def from_outputs(self, coef: Array) -> Array:
        """Go from the likelihood's outputs, on the last axis, to `width` columns."""
        return coef

    def centred(self, coef: Array) -> Array:
        """Return `from_outputs`, with a mean of zero over any classes."""
        coef = self.from_outputs(coef)
        return coef - coef.mean(axis=-1, keepdims=True) if self.by_class else coef

    def comparands(self, coef: Array) -> Array:
        """Return the columns to compare for ties. A single output is compared with zero."""
        return np.insert(coef, 0, 0.0, axis=1)

    def contrasts(self, coef: Array) -> Array:
        """Go from `width` columns, on the last axis, to what ``params`` shows."""
        return coef[..., 0]

    def spread_offset(self, offset: object, ids: pd.Index) -> Array:
        """Return the user's offset with shape (subjects, `width`)."""
        values = as_numbers(offset, "offset").reshape(len(ids), -1)
        check_finite(values, "offset", ids.__getitem__)
        if self.reference is not None and values.shape[1] in (1, self.width - 1):
            others = np.broadcast_to(values, (len(ids), self.width - 1))
            return np.insert(others, self.reference, 0.0, axis=1)
        if values.shape[1] != self.width:
            raise ValueError(f"offset has {values.shape[1]} columns, but needs {self.width}.")
        return values.copy()
