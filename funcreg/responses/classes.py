"""Classes with no order: several in a multinomial model, or two in a binomial one."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from .._types import Array, Label
from ..data.values import is_positional
from ..families import Family, Multinomial
from ..families.likelihood import Likelihood, RowLikelihood
from .categorical import Categorical


@dataclass
class Classes(Categorical):
    """Several classes with no order, each with coefficients of its own.

    ``params`` is shown against ``reference``, even if the family is symmetric and has none.
    """

    name: str
    family: Family = field()
    classes: list[Label] = field()
    reference: int | None = None

    by_class = True

    @property
    def all_pairs(self) -> bool:  # type: ignore[override]
        return self.family.symmetric

    @property
    def width(self) -> int:
        return len(self.classes)

    @property
    def _outputs(self) -> list[int]:
        return [k for k in range(self.width) if self.all_pairs or k != self.reference]

    def bind(self, values: Array, weights: Array) -> Likelihood:
        indicators = values == np.array(self._outputs)[:, None]
        return RowLikelihood(self.family, indicators.astype(float), weights)

    def log_probabilities(self, eta: Array, own: Array) -> Array:
        return scipy.special.log_softmax(eta, axis=-1)

    def describe(self) -> list[tuple[str, str]]:
        reference = "none" if self.reference is None else str(self.classes[self.reference])
        return [("Classes:", str(self.width)), ("Reference:", reference)]

    def pairs(self, every: bool = False) -> list[tuple[int, int]]:
        pairs = combinations(range(self.width), 2)
        return [pair for pair in pairs if every or self.all_pairs or self.reference in pair]

    def identified(self) -> Classes:
        return replace(self, family=Multinomial(), reference=0)

    def impartial(self) -> Classes:
        return replace(self, family=Multinomial(symmetric=True), reference=None)

    def to_outputs(self, eta: Array) -> Array:
        return super().to_outputs(eta if self.all_pairs else self.contrasts(eta))

    def from_outputs(self, coef: Array) -> Array:
        return coef if self.all_pairs else np.insert(coef, self.reference or 0, 0.0, axis=-1)

    def comparands(self, coef: Array) -> Array:
        return self.from_outputs(coef)

    def contrasts(self, coef: Array) -> Array:
        if self.reference is None:
            return coef
        return np.delete(coef - coef[..., [self.reference]], self.reference, axis=-1)

    def spread_offset(self, offset: object, ids: pd.Index) -> Array:
        if isinstance(offset, pd.DataFrame) and set(offset.columns) <= set(self.classes):
            # Default column numbers are positions, unless they cover every class. Labels such as
            # 2 and 1 are a range too in pandas 3.
            is_default = isinstance(offset.columns, pd.RangeIndex) and is_positional(offset.columns)
            needed = self.width if is_default else self.width - 1
            if offset.shape[1] >= needed:
                offset = offset.reindex(columns=self.classes, fill_value=0.0)
        return super().spread_offset(offset, ids)


@dataclass
class Binary(Categorical):
    """Two classes under the binomial family. The second is the event."""

    name: str
    family: Family = field()
    classes: list[Label] = field()

    def bind(self, values: Array, weights: Array) -> Likelihood:
        return RowLikelihood(self.family, values[None].astype(float), weights)

    def log_probabilities(self, eta: Array, own: Array) -> Array:
        flat = eta.reshape(1, -1)
        losses = [self.family.loss(np.full(flat.shape, y), flat) for y in (0.0, 1.0)]
        return -np.stack(losses, axis=-1).reshape(*eta.shape[:-1], 2)

    def mean(self, eta: Array, own: Array) -> Array:
        return self.family.mean(eta.reshape(1, -1)).reshape(eta.shape)

    def prediction(self, forecast: Array, ids: pd.Index) -> pd.Series:
        return pd.Series(np.exp(forecast[:, 1]), ids, name=self.name)

    def residuals(self, forecast: Array, values: Array, weights: Array) -> Array:
        return super().residuals(forecast, values, weights)[:, 1]

    def describe(self) -> list[tuple[str, str]]:
        return [("Family:", f"{type(self.family).__name__}, event {self.classes[1]}")]

    def pairs(self, every: bool = False) -> list[tuple[int, int]]:
        return [(0, 1)]
