"""What results add if nothing was selected or shrunk: standard errors, tests and bands."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from .._types import Array, Label, Values
from ..exceptions import DataWarning, warn
from ..inference.wald import delta_errors
from ..inputs.new_data import NewRows
from ..records.fit import ChosenFit
from . import members
from .bands import ClassPair, Functions
from .labels import central_bounds
from .survival import SurvivalMembers
from .wald import Hypotheses, WaldTests

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


class WaldMembers(SurvivalMembers[ChosenFit]):
    """Adds the members that only ``fit(0)`` has."""

    @property
    def bse(self) -> pd.DataFrame | pd.Series:
        """For ``fit(0)``: the standard errors, laid out as `params`, and then any `thresholds`.

        Under a design or ``cov_type="HC2"`` they are robust, as in R's clubSandwich package. They
        are NaN for collinear columns.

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

        They use Student's t for a Gaussian response, and otherwise the normal. With robust errors,
        each coefficient has a t with its own df, which `summary` and `t_test` show.
        """
        return self._doubted_tests().like_params("pvalue")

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
        return self._doubted_tests().table(alpha)[["lower", "upper"]]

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

    def t_test(self, r_matrix: Hypotheses) -> ContrastResults:
        """For ``fit(0)``, test each of some linear hypotheses, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array_like of shape (hypotheses, parameters), or tuple
            Text such as ``"a - b = 0, c = 1"``, the R of ``R @ params = 0``, or the pair (R, q).
            The parameters are the rows of `conf_int`. In text, class k's ``a`` is ``yk_a``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With robust errors, ``df_denom`` has each hypothesis's own df.

        Examples
        --------
        >>> import funcreg as fr
        >>> rows = {"y": [1, 3, 6, 8, 2, 5], "group": list("aabbcc")}
        >>> result = fr.PenalizedGLM.from_formula("y ~ group", rows).fit(0)
        >>> result.t_test("group[T.b] - group[T.c] = 0").effect.round(1).tolist()
        [3.5]
        """
        return self._tests().t_test(r_matrix, self._derived.wald_fit)

    def f_test(self, r_matrix: Hypotheses) -> ContrastResults:
        """For ``fit(0)``, test some linear hypotheses together, as statsmodels does.

        Parameters
        ----------
        r_matrix
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With robust errors, F and ``df_denom`` are those of clubSandwich's test "HTZ".

        Examples
        --------
        >>> import funcreg as fr
        >>> rows = {"y": [1, 3, 6, 8, 2, 5], "group": list("aabbcc")}
        >>> result = fr.PenalizedGLM.from_formula("y ~ group", rows).fit(0)
        >>> round(result.f_test("group[T.b] = 0, group[T.c] = 0").fvalue, 2)
        4.65
        """
        return self._tests().f_test(r_matrix, self._derived.wald_fit)

    def tidy(self, table: str = "params") -> pd.DataFrame:
        """Return "params", "variables", "boundaries", "functions" or "fit" in long form.

        For ``fit(0)``, the parameters have their 95% intervals.

        Parameters
        ----------
        table : str
            Which of these tables.

        Examples
        --------
        >>> import funcreg as fr
        >>> rows = {"y": [1, 3, 6, 8, 2, 5], "group": list("aabbcc")}
        >>> result = fr.PenalizedGLM.from_formula("y ~ group", rows).fit(0)
        >>> list(result.tidy())
        ['term', 'parameter', 'estimate', 'lower', 'upper']
        """
        rows = super().tidy(table)
        if table != "params" or self._derived.wald is None:
            return rows
        return rows.join(self.conf_int().reset_index(drop=True))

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
        return self._tests().coef_band(term, t, alpha, simultaneous, classes)

    def _mean_bounds(self, rows: NewRows, alpha: float) -> Array:
        coef, own, wald = self._found.coef, self._found.estimate.own, self._derived.wald
        mean = self._response.mean(rows.linear(coef), own)
        if wald is None:
            return np.full((2, *mean.shape), np.nan)
        if mean.shape[1] > 1:  # a class's probability is no function of one predictor alone
            degrees = self._tests().degrees_along(np.ones((1, len(coef))))[0]
            draws = wald.draws(coef, own, degrees)
            return self._over_draws(rows, *draws, lambda x: central_bounds(x, alpha))
        deviations = np.linalg.norm(rows.exog @ wald.root[:, 1:, 0].T + wald.root[:, 0, 0], axis=1)
        each = self._tests().degrees_along(np.insert(rows.exog, 0, 1, axis=1))
        reach = scipy.special.stdtrit(each, [[alpha / 2], [1 - alpha / 2]]) * deviations
        return self._response.mean(rows.linear(coef) + reach[..., None], own)

    def _mean_errors(self, rows: NewRows) -> Array:
        coef, own = self._found.coef, self._found.estimate.own
        if self._derived.wald is None:
            return np.nan * self._response.mean(rows.linear(coef), own)
        return self._over_draws(rows, *self._derived.wald.nudged(coef, own), delta_errors)

    def _band(self, functions: Functions, term: Label, alpha: float) -> xr.Dataset:
        if self._derived.wald is None:
            return functions(self._found.coef[None]).isel(draw=0).to_dataset(name="estimate")
        return self._tests().band(functions, [self._schema.term_position(term)], alpha)

    def _tests_or_why_none(self) -> WaldTests | str:
        if self._derived.wald is None:
            return self._why_absent("bse") or members.NO_COVARIANCE
        return self._doubted_tests()

    def _doubted_tests(self) -> WaldTests:
        if doubt := (tests := self._tests()).doubt():
            warn(doubt, DataWarning)
        return tests

    def _tests(self) -> WaldTests:
        if (
            wald := self._derived.wald
        ) is None:  # a collinear model can be too large despite few df
            raise members.Inapplicable(f"This fit has no standard errors. {members.NO_COVARIANCE}")
        return WaldTests(self._record, wald)
