"""Classes in an order, under proportional odds."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from .._types import Array, Label
from ..families.likelihood import Likelihood
from ..families.ordered import OrderedLikelihood, log_probabilities
from .categorical import Categorical


@dataclass
class Ordered(Categorical):
    """Ordered classes. Their own parameters are the thresholds between neighbours."""

    name: str
    classes: list[Label] = field()

    absorbs_intercept = True

    def bind(self, values: Array, weights: Array) -> Likelihood:
        return OrderedLikelihood(values, len(self.classes), weights)

    def log_probabilities(self, eta: Array, own: Array) -> Array:
        return log_probabilities(eta, own)

    def measure(self, forecast: Array, values: Array, weights: Array) -> dict[str, float]:
        below, shares = np.exp(forecast).cumsum(axis=1)[:, :-1], weights / weights.sum()
        truth = values[:, None] <= np.arange(below.shape[1])
        return super().measure(forecast, values, weights) | {
            "mae": np.abs((below < 0.5).sum(axis=1) - values) @ shares,
            "ranked_probability_score": ((below - truth) ** 2).mean(axis=1) @ shares,
        }

    def describe(self) -> list[tuple[str, str]]:
        return [("Classes:", f"{len(self.classes)}, ordered")]

    def thresholds(self, own: Array) -> pd.Series:
        names = [f"{lower}/{upper}" for lower, upper in pairwise(self.classes)]
        return pd.Series(own.mean(axis=0), names, name="threshold")
