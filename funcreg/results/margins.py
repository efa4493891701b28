"""Marginal effects on the mean response."""

from __future__ import annotations

import pandas as pd
import xarray as xr

from .._types import Array, Label, Values
from ..fitting.estimate import Estimate
from ..records.schema import Schema
from .labels import label_functions, label_rows, tidy_rows
from .tables import Summary, number


class MarginalEffects:
    """Derivatives of the probabilities, or the mean, with respect to each column of the design.

    Attributes
    ----------
    margeff : DataFrame, shape (columns, classes), or Series for one output

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> effects = model.fit(0.01).get_margeff()
    >>> bool(effects.margeff.sum(axis=1).abs().max() < 1e-9)  # probabilities sum to one
    True
    """

    def __init__(self, schema: Schema, estimate: Estimate, eta: Array, weights: Array) -> None:
        self._schema = schema
        slopes = schema.response.slopes(eta, estimate.own, weights / weights.sum())
        self._effects = estimate.coef @ slopes
        self._effects = self._effects[:, 0] if self._effects.shape[1] == 1 else self._effects
        self.margeff = label_rows(schema, self._effects).iloc[int(schema.intercept) :]

    def function(self, term: Label, t: Values | None = None) -> xr.DataArray:
        """Return a curve's effect m(t), time x class.

        Adding a small h(t) to the curve changes each probability by the integral of m h.

        Parameters
        ----------
        term : str
            The term's name, which is usually that of its curve, or its text in the formula.
        t : array_like, shape (times,), optional
            The times; by default 101, evenly spaced over the curve's domain.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> effects = model.fit(0.01).get_margeff()
        >>> effects.function("alpha").dims
        ('time', 'class')
        """
        return label_functions(self._schema, term, t, self._effects[None]).isel(draw=0)

    def summary_frame(self) -> pd.DataFrame:
        """Return `margeff` with one row for each column and class.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> effects = model.fit(0.01).get_margeff()
        >>> list(effects.summary_frame())
        ['term', 'parameter', 'class', 'dydx']
        """
        return tidy_rows(self._schema, self.margeff, "dydx")

    def summary(self) -> Summary:
        """Return `margeff` as a statsmodels ``Summary``.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> effects = model.fit(0.01).get_margeff()
        >>> "dy/dx" in effects.summary().as_text()
        True
        """
        return Summary().add("Marginal effects (dy/dx)", pd.DataFrame(self.margeff).map(number))
