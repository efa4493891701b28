"""What results add if nothing was selected or shrunk: Wald's standard errors, tests and bands."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from .._types import Array, Label, Values
from .._util import check_number
from ..fitting.fitter import Fitter
from ..fitting.sample import Sample
from ..inference.wald import Wald, wald_distribution
from ..inputs.new_data import NewRows
from ..records.fit import ChosenFit
from ..records.model import ModelRecord
from ..selection.parallel import blas_threads
from . import members
from .bands import ClassPair, as_band, compared, simultaneous_reach
from .labels import label_functions, label_intervals, label_rows
from .survival import SurvivalMembers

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


_WALD_MEMBERS = ("bse", "tvalues", "pvalues", "conf_int", "cov_params", "coef_band")


class WaldMembers(SurvivalMembers[ChosenFit]):
    """Adds the members that only ``fit(0)`` has."""

    @property
    def bse(self) -> pd.DataFrame | pd.Series:
        """For ``fit(0)``: the standard errors, laid out as `params`, and then any `thresholds`.

        With clusters or sampling weights they are robust, as in R's survey package. They are NaN
        for collinear columns.

        Examples
        --------
        >>> import funcreg as fr
        >>> result = fr.PenalizedGLM([1, 3, 6, 8], [0, 0, 1, 1]).fit(0)
        >>> result.bse.round(2).tolist()
        [1.0, 1.41]
        >>> result.conf_int().round(1).loc["x1"].tolist()
        [-1.1, 11.1]
        """
        return self._tests().like_params("std err")

    @property
    def tvalues(self) -> pd.DataFrame | pd.Series:
        """For ``fit(0)``: the estimates over `bse`, in its shape."""
        return self._tests().like_params("statistic")

    @property
    def pvalues(self) -> pd.DataFrame | pd.Series:
        """For ``fit(0)``: the two-sided p-values of `tvalues`, in their shape.

        They use Student's t for a Gaussian response or under a design, and otherwise the normal.
        """
        return self._tests().like_params("pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """For ``fit(0)``, return confidence intervals of level ``1 - alpha``: lower and upper.

        Rows are (class, parameter), or for one output the parameters and any thresholds.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.

        Examples
        --------
        >>> import funcreg as fr
        >>> result = fr.PenalizedGLM([1, 3, 6, 8], [0, 0, 1, 1]).fit(0)
        >>> result.conf_int().round(1).loc["x1"].tolist()
        [-1.1, 11.1]
        """
        return self._tests().table(alpha)[["lower", "upper"]]

    def cov_params(self) -> pd.DataFrame:
        """For ``fit(0)``, return the estimates' covariance, with the rows of `conf_int`.

        Examples
        --------
        >>> import funcreg as fr
        >>> result = fr.PenalizedGLM([1, 3, 6, 8], [0, 0, 1, 1]).fit(0)
        >>> result.cov_params().round(2).to_numpy().tolist()
        [[1.0, -1.0], [-1.0, 2.0]]
        """
        return self._tests().covariance()

    def coef_band(
        self,
        term: Label,
        t: Values | None = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        classes: ClassPair | None = None,
    ) -> xr.Dataset:
        """For ``fit(0)``, return beta(t) with its confidence band, as `BayesResults.coef_band`.

        The band is for the part of beta that the fit can see. With a basis that grew, that is its
        leading components.

        Parameters
        ----------
        term, t, alpha, simultaneous, classes
            As in `BayesResults.coef_band`.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> list(model.fit(0).coef_band("alpha", simultaneous=True))
        ['estimate', 'lower', 'upper']
        """
        return self._tests().band(term, t, alpha, simultaneous, classes)

    def _why_absent(self, member: str) -> str | None:
        if member not in _WALD_MEMBERS or self._wald is not None:
            return members.FOR_FITS.get(member) or super()._why_absent(member)
        return self._why_no_maximum() or (
            "An earlier version saved it without its training data, or it has too many "
            "coefficients for their covariance."
        )

    def _why_no_maximum(self) -> str | None:
        """Say why this fit is no regular maximum of the likelihood, if it is none."""
        fit = self._found
        if fit.estimate.lam or fit.searched > 1:
            return members.AFTER_SELECTION
        if not fit.estimate.retvals["converged"]:
            return "The data are separated, or the fit did not converge. Use model.fit_bayes()."
        return "It has as many coefficients as rows." if fit.df >= fit.nobs else None

    def _mean_bounds(self, rows: NewRows, alpha: float) -> Array:
        coef, own, wald = self._found.coef, self._found.estimate.own, self._wald
        mean = self._response.mean(rows.linear(coef), own)
        if wald is None:
            return np.full((2, *mean.shape), np.nan)
        if mean.shape[1] > 1:  # a class's probability is no function of one predictor alone
            return self._bounds_of_draws(rows, *wald.draws(coef, own), alpha)
        deviations = np.linalg.norm(rows.exog @ wald.root[:, 1:, 0].T + wald.root[:, 0, 0], axis=1)
        quantiles = scipy.special.stdtrit(wald.degrees, [alpha / 2, 1 - alpha / 2])
        reach = quantiles[:, None] * deviations
        return self._response.mean(rows.linear(coef) + reach[..., None], own)

    @cached_property
    def _wald(self) -> Wald | None:
        fit, training = self._found, self._record.training
        if fit.wald is not None or training is None or self._why_no_maximum():
            return fit.wald
        with blas_threads(training.exog.size):
            if not (fitter := self._fitter(training.sample(self._schema))).has_exact_maximum:
                return None
            return wald_distribution(fitter, fit.coef, fit.design_effect.dispersion)

    def _tests(self) -> WaldTests:
        assert self._wald is not None
        return WaldTests(self._record, self._wald)

    def _fitter(self, sample: Sample) -> Fitter:
        return Fitter(sample, self._record.rows().penalty, self._found.options)
