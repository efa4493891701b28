"""A number from one of the GLM families."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._types import Array
from .._util import plain
from ..data.values import as_numbers, check_finite
from ..families import Binomial, Family, Poisson
from ..families.likelihood import Likelihood, RowLikelihood
from .base import Response


@dataclass
class Numbers(Response):
    """A number, count or proportion. Its forecast holds the mean and the linear predictor."""

    name: str
    family: Family = field()

    @property
    def may_be_overdispersed(self) -> bool:
        family = self.family
        has_deviance_for_variance = family.estimates_scale and not family.is_least_squares
        return isinstance(family, Poisson | Binomial) or has_deviance_for_variance

    def copies(self, frequencies: Array) -> Array:
        """A proportion is one observation, whose weight is its number of trials."""
        return np.sign(frequencies) if isinstance(self.family, Binomial) else frequencies

    def bind(self, values: Array, weights: Array) -> Likelihood:
        return RowLikelihood(self.family, values[None].astype(float), weights)

    def code(self, observed: pd.Series, **companions: pd.Series) -> Array:
        """``observed`` is indexed by subject."""
        values, ids = as_numbers(observed, f"The response {self.name!r}").copy(), observed.index
        check_finite(values, f"The response {self.name!r}", ids.__getitem__)
        invalid = ~self.family.valid(values[None])[0]
        if invalid.any():
            raise ValueError(
                f"{self.family!r} needs {self.family.support}, but {self.name!r} is "
                f"{values[invalid][0]:g} for subject {plain(ids[invalid][0])!r}."
            )
        return values

    def mean(self, eta: Array, own: Array) -> Array:
        return self.family.mean(eta.reshape(1, -1)).reshape(eta.shape)

    def forecast(self, eta: Array, own: Array) -> Array:
        return np.hstack([self.mean(eta, own).mean(axis=0), eta.mean(axis=0)])

    def prediction(self, forecast: Array, ids: pd.Index) -> pd.Series:
        return pd.Series(forecast[:, 0], ids, name=self.name)

    def measure(self, forecast: Array, values: Array, weights: Array) -> dict[str, float]:
        errors, shares = values - forecast[:, 0], weights / weights.sum()
        variance = (values - values @ shares) ** 2 @ shares
        return {
            "rmse": np.sqrt(errors**2 @ shares),
            "mae": np.abs(errors) @ shares,
            "mean_deviance": 2 * self.family.loss(values[None], forecast.T[1:]) @ shares,
            "r2": 1 - errors**2 @ shares / variance if np.ptp(values[weights > 0]) else np.nan,
            "bias": -errors @ shares,
        }

    def residuals(self, forecast: Array, values: Array, weights: Array) -> Array:
        return values - forecast[:, 0]

    def describe(self) -> list[tuple[str, str]]:
        are_shares = isinstance(self.family, Binomial) and self.family.estimates_scale
        return [("Family:", type(self.family).__name__ + ", with dispersion" * are_shares)]
