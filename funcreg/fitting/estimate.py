"""One fit in the user's units, and its zeros and ties."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..penalties import Penalty


@dataclass(frozen=True)
class Structure:
    """Each term's partition of the classes. A model with one output has two: zero and that output.

    ``parts``, shape (terms, classes or 2), gives each class the first class that has the same
    coefficients.
    """

    parts: Array

    @property
    def variables(self) -> Array:
        return self.parts.max(axis=1, initial=0) > 0

    def boundaries(self, pairs: list[tuple[int, int]]) -> Array:
        """Return whether each term tells each pair apart, shape (pairs, terms)."""
        first, second = np.array(pairs, int).reshape(-1, 2).T
        return (self.parts[:, first] != self.parts[:, second]).T


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """``coef``, shape (1 + columns, classes or 1), has the intercept first."""

    lam: float
    penalty: Penalty
    coef: Array
    #: Any parameters besides the coefficients, such as thresholds or a baseline hazard.
    own: Array
    structure: Structure
    llf: float
    retvals: dict[str, Any]
