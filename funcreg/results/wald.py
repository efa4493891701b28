"""Wald's standard errors, tests and bands, labelled as the coefficients are."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from .._types import Array, Label, Values
from .._util import check_number
from ..inference.wald import Wald
from ..records.fit import ChosenFit
from ..records.model import ModelRecord
from .bands import ClassPair, as_band, compared, simultaneous_reach
from .labels import label_functions, label_intervals, label_rows

#: The columns of `WaldTests.table` that are not on the scale of the coefficients.
TEST_COLUMNS = ["std err", "statistic", "pvalue"]
#: With fewer clusters than this for each coefficient, a summary doubts its standard errors. More
#: would doubt errors that are nearly right.
_LEAST_CLUSTERS = 5


class WaldTests:
    """The tests and intervals of an unpenalised fit.

    Its tables have a row for each coefficient, class by class, and then for any thresholds.
    """

    def __init__(self, record: ModelRecord[ChosenFit], wald: Wald) -> None:
        schema, estimate = record.schema, record.found.estimate
        self._schema, self._fit, self._wald = schema, record.found, wald
        response, coef = schema.response, schema.response.contrasts(estimate.coef)
        thresholds = response.thresholds(estimate.own[None])
        self.params = label_rows(schema, coef)
        self._estimates = np.append(self.params.T, thresholds)
        self._index = label_intervals(schema, np.stack([coef, coef])).index
        if len(thresholds):
            self._index = self._index.append(thresholds.index)
        root = response.contrasts(np.where(wald.aliased[:, None], np.nan, wald.root))
        by_class = np.moveaxis(root[:, 1 - schema.intercept :], 1, -1)
        own_root = np.where(wald.aliased[0], np.nan, wald.own_root)
        self._root = np.hstack([by_class.reshape(len(root), self.params.size), own_root])

    def table(self, alpha: float) -> pd.DataFrame:
        """Return the estimates, the `TEST_COLUMNS`, and the intervals' lower and upper ends."""
        errors = np.linalg.norm(self._root, axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has no error
            statistics = self._estimates / errors
        tests = errors, statistics, 2 * scipy.special.stdtr(self._wald.degrees, -np.abs(statistics))
        table = pd.DataFrame({"estimate": self._estimates}, self._index)
        table[TEST_COLUMNS], reach = np.transpose(tests), self._quantile(alpha) * errors
        return table.assign(lower=self._estimates - reach, upper=self._estimates + reach)

    def like_params(self, column: str) -> pd.DataFrame | pd.Series:
        """Return a column of the `table`, laid out as ``params`` is."""
        values, params = self.table(0.05)[column], self.params
        if isinstance(params, pd.Series):
            return values.rename(params.name)
        by_class = values.to_numpy().reshape(params.shape[::-1])
        return pd.DataFrame(by_class.T, params.index, params.columns)

    def covariance(self) -> pd.DataFrame:
        return pd.DataFrame(self._root.T @ self._root, self._index, self._index)

    def band(
        self,
        term: Label,
        t: Values | None,
        alpha: float,
        simultaneous: bool,
        classes: ClassPair | None,
    ) -> xr.Dataset:
        schema, wald, fit = self._schema, self._wald, self._fit

        def functions(coefs: Array) -> xr.DataArray:
            return label_functions(schema, term, t, compared(schema.response, coefs, classes))

        estimate = functions(fit.coef[None]).isel(draw=0)
        reach = self._quantile(alpha) * np.linalg.norm(functions(wald.root), axis=0)
        if simultaneous:
            draws = compared(schema.response, wald.draws(fit.coef, fit.estimate.own)[0], classes)
            at_times = label_functions(schema, term, t, draws).values
            reach = np.maximum(reach, simultaneous_reach(schema, term, draws, at_times, alpha))
        is_known = label_functions(schema, term, t, 1.0 * wald.aliased[None]).isel(draw=0) == 0
        reach = estimate.copy(data=reach).where(is_known).values
        return as_band(estimate, estimate.values - reach, estimate.values + reach)

    def describe(self) -> str:
        """Return a summary's note on the kind of test."""
        degrees = self._wald.degrees
        against = f"Student's t on {degrees:.10g} df" if np.isfinite(degrees) else "the normal"
        note = f"Wald's statistics are compared with {against}."
        if (count := self._fit.design_effect.n_clusters) and count < _LEAST_CLUSTERS * self._fit.df:
            note += (
                f" With {count} clusters for {self._fit.df:.0f} coefficients, robust standard "
                "errors tend to be too small. Check them with score_test() or fit_bayes()."
            )
        if self._wald.aliased.any():
            note += " A standard error is nan where other columns can stand in for a coefficient."
        return note

    def _quantile(self, alpha: float) -> float:
        check_number("alpha", alpha, 0, 1, strict=True)
        return float(scipy.special.stdtrit(self._wald.degrees, 1 - alpha / 2))
