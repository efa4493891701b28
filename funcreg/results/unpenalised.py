"""What results add if nothing was selected or shrunk: statsmodels' standard errors and tests."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from .._types import Array, Label, Values
from ..fitting.fitter import Fitter
from ..fitting.sample import Sample
from ..inference.wald import Wald, wald_distribution
from ..inputs.new_data import NewRows
from ..records.fit import ChosenFit
from ..selection.parallel import blas_threads
from . import hints
from .bands import ClassPair
from .survival import SurvivalMembers
from .wald import WaldTests

_MEMBERS = ("bse", "tvalues", "pvalues", "conf_int", "cov_params", "coef_band")


class UnpenalisedResults(SurvivalMembers[ChosenFit]):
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
        if member not in _MEMBERS or self._wald is not None:
            return hints.FOR_FITS.get(member) or super()._why_absent(member)
        return self._why_no_maximum() or (
            "An earlier version saved it without its training data, or it has too many "
            "coefficients for their covariance."
        )

    def _why_no_maximum(self) -> str | None:
        """Say why this fit is no regular maximum of the likelihood, if it is none."""
        fit = self._found
        if fit.estimate.lam or fit.searched > 1:
            return hints.AFTER_SELECTION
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
        reach = (
            scipy.special.stdtrit(wald.degrees, [alpha / 2, 1 - alpha / 2])[:, None] * deviations
        )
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
