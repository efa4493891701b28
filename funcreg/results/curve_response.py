"""The results of a model whose response is a curve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array, FilePath, PerSubject, Values
from .._util import check_choice, check_number, listing
from ..data import Curves
from ..data.table import Data
from ..diagnostics.findings import Context
from ..diagnostics.fitted import Fitted
from ..diagnostics.linearise import of_curves
from ..fitting.sample import TermColumns
from ..pointwise.crossings import reach
from ..pointwise.fit import Estimates
from ..pointwise.new_curves import residuals_of
from ..records.curve_response import CurveRecord, column_names
from ..storage import archive
from .bands import as_band
from .checks import CheckMembers, plain_numbers
from .curve_effects import TermEffect, note_on_gaps, spelt_time
from .curve_prediction import CurvePrediction
from .labels import over_time, smooth_basis
from .summaries import add_head
from .tables import MOST_TERMS, Summary, number


class CurveResponseResults(CheckMembers):
    """What `CurveResponseGLM.fit` returns: which terms change the curve, when, and by how much.

    A number has one contrast, its slope, and ``s(x)`` compares a few values of x with the mean. A
    category has one for each pair of levels, labelled ``"b - a"``, and an interaction has the
    differences of those. Other categories are averaged over their levels equally, and other numbers
    are held at their means.

    Attributes
    ----------
    model : CurveResponseGLM, or None if it was saved without its data

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
    >>> result.params.sizes
    Frozen({'column': 5, 'time': 18})
    """

    def __init__(self, record: CurveRecord, model: object) -> None:
        self._record, self._schema, self.model = record, record.schema, model
        self._saved_findings = record.findings

    @property
    def record(self) -> CurveRecord:
        """All that these results rest on.

        :meta private:
        """
        return self._record

    @property
    def params(self) -> xr.DataArray:
        """The coefficients, by column and time. Unlike `effect`, they depend on the coding."""
        found = self._coefficients
        return self._by_column(np.where(found.is_unknown | found.is_flat, np.nan, found.values))

    @property
    def bse(self) -> xr.DataArray:
        """The coefficients' robust standard errors, by column and time."""
        return self._by_column(self._coefficients.errors)

    @property
    def nobs(self) -> float:
        """The number of curves."""
        return self._record.found.nobs

    @property
    def smooth(self) -> float:
        """The kernel's deviation in units of time, which for dates are days; zero if none."""
        return self._record.found.width * (self._schema.axis.end - self._schema.axis.start)

    @property
    def fittedvalues(self) -> xr.DataArray:
        """The mean curve of each fitted row, by subject and time, without random effects."""
        return self.predict()

    @property
    def resid(self) -> xr.DataArray:
        """The curves less `fittedvalues`. A ragged curve's points go to the nearest times."""
        sample, fitted = self._record.rows().sample, self.predict()
        return fitted.copy(data=residuals_of(sample.response, Curves(sample.grid, fitted.values)))

    def anova(self) -> pd.DataFrame:
        """Test each term over the whole curve.

        Returns
        -------
        DataFrame, shape (terms, 4)
            The absolute t ``statistic`` that is most significant among the term's contrasts, with
            its ``df`` and ``time``. The ``pvalue`` allows for all the times and contrasts.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> bool(result.anova().loc["phase", "pvalue"] < 0.001)
        True
        """
        rows = [effect.test() for effect in self._effects.values()]
        table = pd.DataFrame(rows, pd.Index(self._effects, name="term"))
        return table.astype({"time": self._schema.times.dtype})

    def effect(
        self,
        term: str,
        *,
        by: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = True,
    ) -> xr.Dataset:
        """Return a term's contrasts over time, in the units of the linear predictor.

        Parameters
        ----------
        term : str
            Such as ``"shoe"`` or ``"shoe:group"``. ``"Intercept"`` gives the mean curve.
        by : str or list of str, optional
            Give the contrasts within each level of these categories.
        alpha : float
            The bands have the level ``1 - alpha``.
        simultaneous : bool
            Whether bands and p-values hold over all the times and contrasts, or for each alone.

        Returns
        -------
        Dataset, by contrast and time
            With ``estimate``, ``lower``, ``upper`` and ``pvalue``.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> result.effect("phase")["contrast"].values[:2].tolist()
        ['G2/M - G1', 'M/G1 - G1']
        """
        effect = self._effect(term, by)
        pvalues = effect.adjusted(effect.pointwise) if simultaneous else effect.pointwise
        lower, upper = effect.bounds(alpha, simultaneous)
        parts = {"estimate": effect.estimates, "lower": lower, "upper": upper, "pvalue": pvalues}
        coords = {"contrast": np.array(effect.labels), "time": self._schema.times.copy()}
        return xr.Dataset({x: (list(coords), one.copy()) for x, one in parts.items()}, coords)

    def partial_effect(
        self, term: str, at: Values | None = None, *, alpha: float = 0.05
    ) -> xr.Dataset:
        """Return what an ``s()`` term adds to the linear predictor, by its number and by time.

        At each time it has a mean of zero over the training rows.

        Parameters
        ----------
        term : str
            The name of the number, or the term's text in the formula.
        at : array_like, shape (values,), optional
            Values of the number; by default 101, evenly spaced over its range.
        alpha : float
            At each value and time, the band has the level ``1 - alpha``.

        Returns
        -------
        Dataset, shape (values, times)
            estimate, lower and upper.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.CurveResponseGLM.from_formula("alpha ~ s(np.std(cdc15))", data)
        >>> model.fit().partial_effect("cdc15", [0.3, 0.5, 0.7])["estimate"].shape
        (3, 18)
        """
        check_number("alpha", alpha, 0, 1, strict=True)
        design, factors = self._schema.design, self._schema.margins.factors_of(term)
        position = next((j for j, x in enumerate(design.terms) if x.factors == factors[:1]), None)
        number, at, basis = smooth_basis(design, position if len(factors) == 1 else None, at, term)
        found = self._record.found.estimates(self._schema.changes(factors[0], basis))
        values = np.where(found.is_unknown | found.is_flat, np.nan, found.values)
        half = reach(alpha, found.field.degrees) * found.errors
        estimate = xr.DataArray(values, {number: at, "time": self._schema.times}, [number, "time"])
        return as_band(estimate, values - half, values + half)

    def windows(
        self, term: str | None = None, *, by: str | Sequence[str] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the stretches of time in which a simultaneous band excludes zero.

        Parameters
        ----------
        term : str, optional
            By default, each term in turn that does not involve ``by``.
        by, alpha
            As in `effect`.

        Returns
        -------
        DataFrame, shape (windows, 9)
            The ``term`` and ``contrast``; the ``start`` and ``end``; the most significant time,
            ``peak``; and the ``estimate``, ``lower``, ``upper`` and ``pvalue`` there.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> result.windows().loc[0, ["contrast", "start", "end"]].to_dict()
        {'contrast': 'G2/M - G1', 'start': 14.0, 'end': 35.0}
        """
        factors_of, terms = self._schema.margins.factors_of, [term]
        if term is None:
            within = {i for name in np.ravel([] if by is None else by) for i in factors_of(name)}
            terms = [one for one in self._effects if within.isdisjoint(factors_of(one))]
        effects = [self._effect(str(one), by) for one in terms or self._effects]
        tables = {one.name: one.windows(alpha) for one in effects}
        return pd.concat(tables, names=["term", None]).reset_index(0).reset_index(drop=True)

    def predict(
        self, data: Data | None = None, *, offset: PerSubject | None = None
    ) -> xr.DataArray:
        """Return the mean curve of each row, by subject and time, without random effects.

        Parameters
        ----------
        data : FunctionalData, DataFrame or dict, optional
            The variables of the fixed terms; by default, the fitted rows. A row that lacks one
            gets NaN.
        offset : str, float or array_like of shape (subjects,), optional
            It is needed if the model's was an array.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> result.predict({"phase": ["G1", "S"]}).sel(time=21).values.round(1)[0].item()
        0.5
        """
        return self.get_prediction(data, offset=offset).predicted_mean

    def get_prediction(
        self, data: Data | None = None, *, offset: PerSubject | None = None
    ) -> CurvePrediction:
        """Predict, with a band for the mean curve and one for a new cluster's whole curve.

        Parameters
        ----------
        data, offset
            As in `predict`.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> result.get_prediction({"phase": ["G1"]}).to_dataset().sizes
        Frozen({'subject': 1, 'time': 18})
        """
        return CurvePrediction(self._record, data, offset)

    def summary(self) -> Summary:
        """Return the tests and the windows at 5%, as a statsmodels Summary.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> print(result.summary().as_text().splitlines()[0])
        CurveResponseGLM results
        """
        schema, fit, summary = self._schema, self._record.found, Summary()
        left = [("Response:", schema.design.response_name), ("Curves:", f"{fit.nobs:.10g}")]
        left += [("Clusters:", str(fit.n_clusters))] * bool(fit.n_clusters)
        start, end = map(spelt_time, schema.times[[0, -1]])
        width = float(f"{self.smooth:.3g}")
        spelt = spelt_time(width if schema.axis.kind == "numbers" else pd.Timedelta(days=width))
        right = [("Family:", type(schema.family).__name__)]
        right += [("Times:", f"{len(schema.times)} from {start} to {end}")]
        right += [("Smoothing:", f"width {spelt}" if width else "none")]
        add_head(summary, "CurveResponseGLM results", left, right)

        summary.add("Terms, over the whole curve", _spelt(self.anova()))
        windows = self.windows()
        shown = windows.nsmallest(MOST_TERMS, "pvalue").sort_index().drop(columns="pvalue")
        for term, own in shown.set_index("contrast").groupby("term", sort=False):
            title = f"Windows of {term}, with the 95% band at each peak"
            summary.add(title, _spelt(own.drop(columns="term")))
        summary.note(f"Formula: {schema.design.formula}")
        if len(shown) < len(windows):
            summary.note(
                f"Of {len(windows)} windows, these are the surest. windows() has them all."
            )
        summary.note(
            "Errors are robust. Each term's p-value and bands hold over all its times and "
            "contrasts." + " No term has a window." * windows.empty
        )
        for term, effect in self._effects.items():
            if weak := effect.weak_contrasts():
                summary.note(
                    f"In {term!r}, very few curves or clusters inform {listing(weak)}, so even a "
                    "large effect there may have no window."
                )
        if self.note_on_gaps:
            summary.note(self.note_on_gaps)
        return self._with_findings(summary)

    def tidy(self, table: str = "params") -> pd.DataFrame:
        """Return "params", "effects", "windows", "anova" or "fit" in long form.

        The parameters have pointwise 95% intervals, and the effects simultaneous ones.

        Parameters
        ----------
        table : str
            Which of these tables.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> list(result.tidy())
        ['term', 'parameter', 'time', 'estimate', 'lower', 'upper']
        """
        check_choice("table", table, ("params", "effects", "windows", "anova", "fit"))
        fit, design = self._record.found, self._schema.design
        if table in ("windows", "anova"):
            return self.windows() if table == "windows" else self.anova().reset_index()
        if table == "fit":
            row = {"nobs": fit.nobs, "n_clusters": fit.n_clusters, "n_times": len(fit.coef)}
            return pd.DataFrame([row | {"smooth": self.smooth}])
        if table == "effects":
            parts = {term: self.effect(term).to_dataframe() for term in self._effects}
            return pd.concat(parts, names=["term"]).reset_index()
        params = self.params.rename(column="parameter")
        half = reach(0.05, self._coefficients.field.degrees) * self._coefficients.errors
        bounds = xr.Dataset({"estimate": params, "lower": params - half, "upper": params + half})
        rows = bounds.to_dataframe(["parameter", "time"]).reset_index()
        terms = ["Intercept"] * design.intercept + [design.terms[j].name for j in design.of_column]
        rows.insert(0, "term", np.repeat(terms, len(fit.coef)))
        return rows

    def save(self, path: FilePath, *, include_data: bool = False) -> None:
        """Write a file for `funcreg.load`, atomically and with no pickle.

        Parameters
        ----------
        path : path
            A file that is there is replaced only once the new one is whole.
        include_data : bool
            Whether it holds the training rows too, for `fittedvalues`, `resid` and refitting.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> result.save("model.funcreg")
        >>> fr.load("model.funcreg").anova().equals(result.anova())
        True
        """
        training = self._record.rows() if include_data else None
        findings = self._findings_to_save(include_data)
        archive.write(replace(self._record, training=training, findings=findings), path)

    def examined(self) -> tuple[Fitted, Context]:
        """:meta private:"""
        design, training = self._schema.design, self._record.rows()
        weights, categorical = np.zeros(len(design.terms)), design.categorical()
        terms = TermColumns(
            of_column=design.of_column,
            weights=weights,
            categorical=categorical,
            metrics=design.metrics(),
        )
        numbers = plain_numbers(design, design.of_column)
        context = Context(
            response=design.response.code,
            terms=[term.name for term in design.terms],
            codes=[term.text for term in design.terms],
            ids=training.ids,
            one_of_each='subset=model.ids[~result.resid.to_pandas().astype("float32").duplicated()]',
            clusters=training.cluster_labels,
            is_selected=np.zeros(len(weights), bool),
        )
        return of_curves(training.sample, self._record.found.coef, terms, numbers), context

    @cached_property
    def note_on_gaps(self) -> str | None:
        """At which times some results are NaN, and why.

        :meta private:
        """
        return note_on_gaps(self._record, self._effects)

    @cached_property
    def _effects(self) -> dict[str, TermEffect]:
        return {term: TermEffect(self._record, term) for term in self._schema.terms}

    def _effect(self, term: str, by: str | Sequence[str] | None) -> TermEffect:
        is_known = by is None and isinstance(term, str) and term in self._effects
        return self._effects[term] if is_known else TermEffect(self._record, term, by)

    @cached_property
    def _coefficients(self) -> Estimates:
        return self._record.found.estimates(self._schema.coefficients())

    def _by_column(self, values: Array) -> xr.DataArray:
        coords = {"column": np.array(column_names(self._schema.design)), "time": self._schema.times}
        return over_time(values.copy(), coords, list(coords), self._schema.design.response_name)

    def __repr__(self) -> str:
        return f"<CurveResponseResults: {self._schema.design.formula}; {self.nobs:.10g} curves>"


def _spelt(table: pd.DataFrame) -> pd.DataFrame:
    times = ("time", "start", "end", "peak")
    return pd.DataFrame({x: table[x].map(spelt_time if x in times else number) for x in table})
