"""Marginal effects on the mean response."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._util import Array
from .prediction import mean_of
from .schema import Schema
from .tables import Summary, number
from .tidy import tidy_rows


class MarginalEffects:
    """Derivatives of the probabilities, or the mean, with respect to each column of the design.

    Attributes
    ----------
    margeff : DataFrame, shape (columns, classes), or Series for one output
    """

    def __init__(self, schema: Schema, coef: Array, eta: Array, weights: Array) -> None:
        weights = weights / weights.sum()
        if schema.multinomial:
            p = mean_of(schema, eta)
            effects = coef @ (np.diag(weights @ p) - (p.T * weights) @ p)
        else:
            step = 1e-5 * (1 + 1e-3 * np.abs(eta))
            slopes = (mean_of(schema, eta + step) - mean_of(schema, eta - step)) / (2 * step)
            effects = coef[:, 0] * (weights @ slopes)
        self._schema, self._effects = schema, effects
        self.margeff = schema.label_rows(effects, slice(None)).iloc[int(schema.intercept) :]

    def function(self, term: Any, t: Any = None) -> xr.DataArray:
        """Return a curve's effect m(t), time x class.

        Adding a small h(t) to the curve changes each probability by the integral of m h.
        """
        return self._schema.functions(term, t, self._effects[None], slice(None)).isel(draw=0)

    def summary_frame(self) -> pd.DataFrame:
        """Return `margeff` with one row for each column and class."""
        return tidy_rows(self._schema, self.margeff, "dydx")

    def summary(self) -> Summary:
        """Return `margeff` as a statsmodels ``Summary``."""
        return Summary().add("Marginal effects (dy/dx)", pd.DataFrame(self.margeff).map(number))
