"""Wald's tables, tests and bands, from the distribution of an unpenalised fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
import scipy
import xarray as xr

from .._types import Array, Label, Values
from .._util import check_number, listing
from ..exceptions import DataWarning, warn
from ..formula.kinds.smooth import SmoothKind
from ..inference.wald import Wald, WaldFit, delta_errors, inverse_root
from ..records.fit import ChosenFit
from ..records.model import ModelRecord
from .bands import ClassPair, Functions, as_band, coef_functions, made_simultaneous
from .labels import label_functions, label_intervals, label_rows

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

#: What statsmodels takes as linear hypotheses: text, a matrix R, or the pair (R, q).
Hypotheses = str | Sequence[Any] | Array
#: The columns of `WaldTests.table` that are not on the scale of the coefficients.
TEST_COLUMNS = ["std err", "statistic", "df", "pvalue"]
#: With fewer df, a sandwich's test may reject far too often (Tipton, 2015).
_LEAST_DEGREES = 4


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
        #: Each row's position among the intercept and the columns. Thresholds are intercepts.
        self._columns = np.resize(np.arange(1 - schema.intercept, len(coef)), self.params.size)
        self._columns = np.pad(self._columns, (0, len(thresholds)))
        self._root = wald.by_parameter(response, schema.intercept)
        # An s() has columns to spare. They are held at zero on purpose, and so have no error.
        is_smooth = np.isin(schema.of_column, schema.positions_of(SmoothKind))
        self._undetermined = wald.aliased & ~np.append(False, is_smooth)
        self._aliased = self._undetermined[self._columns]
        self._is_robust = np.ndim(wald.degrees) > 0
        self._errors = np.where(self._aliased, np.nan, np.linalg.norm(self._root, axis=0))
        #: As statsmodels spells them in a hypothesis.
        self._names = [
            f"y{one[0]}_{one[1]}" if self.params.ndim == 2 else str(one) for one in self._index
        ]

    def table(self, alpha: float) -> pd.DataFrame:
        """Return the estimates, the `TEST_COLUMNS`, and the intervals' lower and upper ends."""
        table = pd.DataFrame({"estimate": self._estimates, "std err": self._errors}, self._index)
        table["statistic"], degrees = table["estimate"] / self._errors, self._wald.degrees
        if self._is_robust:
            table["df"] = degrees
        table["pvalue"] = 2 * scipy.special.stdtr(degrees, -table["statistic"].abs())
        reach = t_quantile(alpha, degrees) * self._errors
        return table.assign(lower=self._estimates - reach, upper=self._estimates + reach)

    def like_params(self, column: str) -> pd.DataFrame | pd.Series:
        """Return a column of the `table`, laid out as ``params`` is."""
        values, params = self.table(0.05)[column], self.params
        if isinstance(params, pd.Series):
            return values.rename(params.name)
        by_class = values.to_numpy().reshape(params.shape[::-1])
        return pd.DataFrame(by_class.T, params.index, params.columns)

    def covariance(self) -> pd.DataFrame:
        root = np.where(self._aliased, np.nan, self._root)
        return pd.DataFrame(root.T @ root, self._index, self._index)

    def t_test(self, hypotheses: Hypotheses, fit: Callable[[], WaldFit | None]) -> ContrastResults:
        """``fit`` gives what a contrast's own df need, unless the training rows are gone."""
        from statsmodels.stats.contrast import ContrastResults  # it imports all of scipy.stats

        matrix, values = self._read(hypotheses)
        errors, effect = np.linalg.norm(matrix @ self._root.T, axis=1), matrix @ self._estimates
        degrees = self._degrees(matrix[:, None], fit)
        if self._is_robust and (doubt := _doubt([f"c{k}" for k in range(len(matrix))], degrees)):
            warn(doubt, DataWarning)
        with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has no error
            statistics = (effect - values) / errors
        found = {
            "effect": effect,
            "sd": errors,
            "df_denom": degrees if self._is_robust else degrees[0],
        }
        if np.isinf(degrees).all():
            return ContrastResults(statistic=statistics, distribution="norm", **found)
        return ContrastResults(t=statistics, **found)

    def f_test(self, hypotheses: Hypotheses, fit: Callable[[], WaldFit | None]) -> ContrastResults:
        """Under a sandwich it is Pustejovsky and Tipton's (2018) approximation, called HTZ."""
        from statsmodels.stats.contrast import ContrastResults

        matrix, values = self._read(hypotheses)
        root = matrix @ self._root.T
        whiten = inverse_root(root @ root.T).T
        count, statistic = len(whiten), np.sum((whiten @ (matrix @ self._estimates - values)) ** 2)
        if not np.allclose(matrix @ np.linalg.lstsq(matrix, values, rcond=None)[0], values):
            raise ValueError("The hypotheses contradict each other.")
        if not count:
            raise ValueError("These coefficients have a standard error of zero, and so no test.")
        degrees = float(self._degrees((whiten @ matrix)[None], fit)[0])
        if self._is_robust:  # Hotelling's T-squared is a multiple of an F
            rest = degrees - count + 1 if degrees > count - 1 else np.nan
            statistic, degrees = statistic * rest / degrees, rest
            if not degrees >= _LEAST_DEGREES - 1e-6:
                warn(_TOO_MANY, DataWarning)
        elif degrees == np.inf:
            degrees = self._fit.nobs - self._fit.df
        return ContrastResults(F=float(statistic / count), df_denom=degrees, df_num=count)

    def degrees_along(self, x: Array) -> Array:
        """Return the df of combinations x, shape (m, 1 + columns), of each class's coefficients."""
        return self._blended_degrees(x[:, self._columns])

    def errors_of(self, function: Callable[[Array, Array], Array]) -> Array:
        """Return the standard errors of a function of draws of the coefficients and thresholds."""
        return delta_errors(function(*self._wald.nudged(self._fit.coef, self._fit.estimate.own)))

    def is_undetermined(self, x: Array) -> Array:
        """Say which combinations, as in `degrees_along`, use a coefficient that has no error."""
        return np.asarray(x[:, self._undetermined].any(axis=1))

    def band(self, functions: Functions, terms: list[int], alpha: float) -> xr.Dataset:
        """Return the pointwise band of a function of these terms' coefficients."""
        estimate = functions(self._fit.coef[None]).isel(draw=0)
        errors = np.linalg.norm(functions(self._wald.root), axis=0)
        half_width = t_quantile(alpha, self._degrees_of(terms)) * errors
        return as_band(estimate, estimate.values - half_width, estimate.values + half_width)

    def coef_band(
        self,
        term: Label,
        t: Values | None,
        alpha: float,
        simultaneous: bool,
        classes: ClassPair | None,
    ) -> xr.Dataset:
        schema, fit, terms = self._schema, self._fit, self._schema.curve_positions(term)
        band = self.band(coef_functions(schema, term, t, classes), terms, alpha)
        if simultaneous:
            draws = self._wald.draws(fit.coef, fit.estimate.own, self._degrees_of(terms))[0]
            band = made_simultaneous(band, schema, term, classes, draws, alpha)
        is_known = label_functions(schema, term, t, 1.0 * self._wald.aliased[None])[0] == 0
        return band.assign({end: band[end].where(is_known) for end in ("lower", "upper")})

    def _degrees_of(self, terms: list[int]) -> float:
        return self.degrees_along(np.append(False, np.isin(self._schema.of_column, terms))[None])[0]

    def describe(self) -> str:
        """Return a summary's note on the kind of test."""
        if self._is_robust:
            note = "Standard errors and df are robust, with Bell and McCaffrey's correction."
        else:
            degrees = self._wald.degrees
            against = f"Student's t on {degrees:.10g} df" if np.isfinite(degrees) else "the normal"
            note = f"Wald's statistics are compared with {against}."
        if self._undetermined.any():
            note += " A standard error is nan where other columns can stand in for a coefficient."
        return note + (f" Warning: {doubt}" if (doubt := self.doubt()) else "")

    def doubt(self) -> str | None:
        """Say why some p-values cannot be trusted, if any cannot."""
        if self._fit.deviance <= 1e-24 * self._fit.nobs * np.sum(self._estimates**2):
            return "The fit is perfect, so its errors are rounding and its p-values mean nothing."
        degrees = np.where(self._errors > 0, self._wald.degrees, np.inf)
        return _doubt(self._names, degrees) if self._is_robust else None

    def _read(self, hypotheses: Hypotheses) -> tuple[Array, Array]:
        """Return R and q, for the hypotheses that R params = q."""
        try:
            found = patsy.DesignInfo(self._names).linear_constraint(hypotheses)
            if not (found.coefs.any(axis=1).all() and np.isfinite(found.coefs).all()):
                raise ValueError("each needs finite factors that are not all zero.")
        except (patsy.PatsyError, ValueError, IndexError) as error:
            raise ValueError(
                f"Cannot read the hypotheses {hypotheses!r}: {error}\nWrite them as 'a - b = 0', "
                f"or as a matrix with a column for each of {listing(self._names, 20)}."
            ) from None
        if (aliased := self._aliased & found.coefs.any(axis=0)).any():
            raise ValueError(
                f"Other columns can stand in for {listing(np.array(self._names)[aliased])}, so "
                "there is no standard error. Remove the redundant ones from the model."
            )
        return found.coefs, found.constants[:, 0]

    def _degrees(self, matrices: Array, fit: Callable[[], WaldFit | None]) -> Array:
        """Return the df of each set of contrasts, for shape (sets, contrasts, parameters)."""
        if self._is_robust and (exact := fit()) is not None:
            return exact.degrees(matrices)
        if self._is_robust and (np.count_nonzero(matrices, axis=(1, 2)) > 1).any():
            warn(_BLENDED, DataWarning)
        return np.array([self._blended_degrees(one).min() for one in matrices])

    def _blended_degrees(self, matrix: Array) -> Array:
        """Average the coefficients' df harmonically, by their shares in each contrast's variance.

        A contrast's own df would need the training rows, which a saved model may lack.
        """
        if not self._is_robust:
            return np.full(len(matrix), self._wald.degrees)
        shares = np.nan_to_num(matrix * self._errors) ** 2
        total, inverse = shares.sum(axis=1), np.where(shares > 0, shares / self._wald.degrees, 0)
        return np.divide(total, inverse.sum(axis=1), np.full(len(total), np.inf), where=total > 0)


_TOO_MANY = (
    "Too few clusters, or rows of high leverage or weight, inform so many hypotheses together, and "
    "the F test is unreliable or NaN. Test fewer of them, or a whole term by model.score_test()."
)
_BLENDED = (
    "This model was saved without its training rows, so a contrast's df are only an average of its "
    "coefficients'. For the exact ones, save it with include_data=True."
)


def _doubt(labels: list[str], degrees: Array) -> str | None:
    def named(which: Array) -> str:
        return listing(compress(labels, which))

    few, none, said = degrees.round(6) < _LEAST_DEGREES, np.isnan(degrees), []
    if few.any():
        said.append(
            f"Too few clusters, or rows of high leverage or weight, inform {named(few)}: "
            f"with under {_LEAST_DEGREES} df, no test or interval is reliable."
        )
    if none.any():
        said.append(
            f"A single cluster or row determines {named(none)}, so nothing shows how "
            "much it would vary. The standard error is too small, and the p-value is NaN."
        )
    return " ".join(said) or None


def t_quantile(alpha: float, degrees: Array | float) -> Array:
    check_number("alpha", alpha, 0, 1, strict=True)
    return scipy.special.stdtrit(degrees, 1 - alpha / 2)
