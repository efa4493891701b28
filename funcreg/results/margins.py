"""Marginal effects: change a variable, predict again, and average over the subjects.

The definitions are those of R's marginaleffects package.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array, Label, Values
from .._util import listing
from ..exceptions import DataWarning, warn
from ..formula.changes import SLOPE
from ..inference.posterior import Posterior
from .curve_margins import curve_effect
from .labels import central_bounds, class_labels, stack_classes
from .mean_changes import ALONE, MeanChanges, Row
from .members import Inapplicable
from .tables import Summary, number
from .wald import WaldTests, t_quantile


class MarginalEffects:
    """What ``get_margeff`` returns: how each variable changes the probabilities, or the mean.

    Attributes
    ----------
    margeff : DataFrame, shape (rows, classes), or Series for one output
        A number's row, such as ``age``, has its slope through all the terms that use it. A level's
        row, such as ``arm[T.b]``, has its difference from the reference. The rows are the columns
        of the design, and then any variable or level that has none. A column that is no variable,
        such as ``I(age ** 2)``, has the slope of that column alone, and `summary` leaves it out.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> effects = model.fit(0.01).get_margeff()
    >>> bool(effects.margeff.sum(axis=1).abs().max() < 1e-9)  # probabilities sum to one
    True
    """

    def __init__(self, means: MeanChanges, tests: Callable[[], WaldTests | str]) -> None:
        """``tests`` gives what a fit's standard errors rest on, or says why it has none."""
        self._means, self._tests, self._schema = means, tests, means.record.schema
        draws, self._rows = means.of_variables(*means.predictive_draws)
        self._effects = draws.mean(axis=0)
        if len(draws) > 1:
            self._draws = draws
        self.margeff = self._labelled(self._effects)
        if lost := [
            row.parameter for row in self._rows if np.isnan([*row.contrast.values()]).any()
        ]:
            warn(
                f"The formula has no finite slope in {listing(lost)} for some rows, as a root has "
                "none at zero, so the effect is NaN. Compare predict() at two values instead.",
                DataWarning,
            )

    @property
    def margeff_se(self) -> pd.DataFrame | pd.Series:
        """The standard errors of ``fit(0)``, or a posterior's deviations, in `margeff`'s shape."""
        return self._labelled(self._errors("margeff_se")[0])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """For ``fit(0)`` or a posterior, return intervals for `margeff`: lower and upper.

        Rows are (class, parameter), or for one output those of `margeff`.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.

        Examples
        --------
        >>> import funcreg as fr
        >>> effects = fr.PenalizedGLM([1, 3, 6, 8], [0, 0, 1, 1]).fit(0).get_margeff()
        >>> effects.conf_int().round(1).loc["x1"].tolist()
        [-1.1, 11.1]
        """
        errors, degrees = self._errors("conf_int")
        if degrees is None:
            bounds = central_bounds(self._draws, alpha)
        else:
            reach = t_quantile(alpha, degrees)[:, None] * errors
            bounds = self._effects + np.array([-reach, reach])
        return pd.DataFrame({"lower": self._long(bounds[0]), "upper": self._long(bounds[1])})

    def function(self, term: Label, t: Values | None = None) -> xr.DataArray:
        """Return a curve's effect m(t), time x class.

        Adding a small h(t) to the curve, in its own units, changes each probability or the mean by
        the integral of m h. That counts all the terms that use the curve, for any h that the
        term's basis can hold.

        Parameters
        ----------
        term : str
            The curve, or one of its ``fd()`` terms. One window, or an interaction, gives the part
            of the effect that passes through that term, for each "level".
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
        alone = self._effects[: len(self._schema.columns)]
        return curve_effect(self._means, alone, term, t)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `margeff` with one row for each of its rows and each class.

        Parameters
        ----------
        alpha : float
            The level of any intervals is ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``dydx`` is the effect, with ``se``, ``lower`` and ``upper`` if there are any.
            ``change`` says what it is: "slope", the levels that it compares, or "column alone".

        Examples
        --------
        >>> import funcreg as fr
        >>> rows = {"y": [1, 3, 6, 8, 2, 5], "group": list("aabbcc")}
        >>> effects = fr.PenalizedGLM.from_formula("y ~ group", rows).fit(0).get_margeff()
        >>> effects.summary_frame().set_index("change")["dydx"].round(1).to_dict()
        {'b - a': 5.0, 'c - a': 1.5}
        """
        effects = self._long(self._effects)
        rows = pd.DataFrame(self._rows * self._effects.shape[1], columns=Row._fields)
        frame = rows[["term", "parameter"]].copy()
        if self.margeff.ndim == 2:
            frame["class"] = effects.index.get_level_values("class")
        frame["dydx"] = effects.to_numpy()
        if hasattr(self, "margeff_se"):
            frame["se"] = self._long(self._errors("margeff_se")[0]).to_numpy()
            frame[["lower", "upper"]] = self.conf_int(alpha).to_numpy()
        return frame.assign(change=rows["change"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the effects of the variables as a statsmodels ``Summary``.

        Parameters
        ----------
        alpha : float
            The level of any intervals is ``1 - alpha``.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> effects = model.fit(0.01).get_margeff()
        >>> "dy/dx" in effects.summary().as_text()
        True
        """
        summary, frame = Summary(), self.summary_frame(alpha).set_index("parameter")
        frame = frame[frame["change"] != ALONE].rename(columns={"dydx": "dy/dx", "se": "std err"})
        by_class = frame.groupby("class", sort=False) if "class" in frame else [(None, frame)]
        for label, table in by_class:
            numbers = table.drop(columns=["term", "class", "change"], errors="ignore").map(number)
            title = "Marginal effects (dy/dx)" + ("" if label is None else f" on class {label}")
            summary.add(title, numbers.assign(change=table["change"].to_numpy()))
        if "lower" in frame and len(frame):
            summary.note(f"The intervals have the level {100 * (1 - alpha):g}%.")
        columns = zip(self._rows, self._means.binary, strict=False)
        flags = [row.parameter for row, is_flag in columns if is_flag and row.change == SLOPE]
        if flags and self._means.dummy is None:
            summary.note(f"To compare 1 with 0 in {listing(flags)}, pass dummy=True.")
        if terms := self._schema.fd_terms:
            summary.note(
                f"For the effect (dy/dx) of the curve in {listing(terms)}, use function()."
            )
        return summary

    def _errors(self, member: str) -> tuple[Array, Array | None]:
        """Return the standard errors, and each row's df unless they are a posterior's."""
        if isinstance(self._means.record.found, Posterior):
            return self._draws.std(axis=0), None
        if isinstance(tests := self._tests(), str):
            raise Inapplicable(f"These marginal effects have no {member}. {tests}")
        return self._by_delta_method

    @cached_property
    def _draws(self) -> Array:
        """The effects in each draw of a posterior, unless they were found for `margeff`."""
        return self._means.of_variables(*self._means.record.found.draws)[0]

    @cached_property
    def _by_delta_method(self) -> tuple[Array, Array]:
        tests = self._tests()
        assert not isinstance(tests, str)
        contrasts = np.zeros((len(self._rows), 1 + len(self._schema.columns)))
        for contrast, row in zip(contrasts, self._rows, strict=True):
            contrast[1:][list(row.contrast)] = list(row.contrast.values())
        errors = tests.errors_of(lambda *draws: self._means.of_variables(*draws)[0])
        is_lost, training = tests.is_undetermined(contrasts), self._means.record.training
        if is_lost.any() and training is not None:
            fitted = training.exog[training.weights > 0]
            is_lost[is_lost] = ~_is_estimable(contrasts[is_lost, 1:], fitted)
        errors[is_lost] = np.nan
        return errors, tests.degrees_along(contrasts)

    def _labelled(self, values: Array) -> pd.DataFrame | pd.Series:
        index = pd.Index([row.parameter for row in self._rows], tupleize_cols=False)
        if values.shape[1] == 1:
            return pd.Series(values[:, 0], index, name=self._schema.response.name, copy=True)
        return pd.DataFrame(values, index, class_labels(self._schema, values.shape[1]), copy=True)

    def _long(self, values: Array) -> pd.Series:
        return stack_classes(self._labelled(values))

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _is_estimable(contrasts: Array, exog: Array) -> Array:
    """Say which contrasts collinearity leaves determined: those in the span of the centred rows."""
    scale = np.where(np.ptp(exog, axis=0) > 0, exog.std(axis=0), 1)
    rows, wanted = (exog - exog[0]) / scale, contrasts / scale
    left = wanted.T - rows.T @ np.linalg.lstsq(rows.T, wanted.T, rcond=1e-7)[0]
    return np.linalg.norm(left, axis=0) <= 1e-4 * np.linalg.norm(wanted, axis=1)
