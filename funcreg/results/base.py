"""What any kind of result can say, given a schema, coefficients and a structure."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array, FilePath, Label, PerSubject, Values
from .._util import check_choice, check_number
from ..data.table import Data
from ..inputs.new_data import NewRows, new_rows
from ..records.model import Found, ModelRecord
from ..storage import archive
from .bands import ClassPair, Functions, coef_functions, percentile_band, smooth_functions
from .checks import CheckMembers
from .contributions import contributions
from .derived import Derived
from .effects import patterns
from .labels import label_pairs, label_rows, tidy_pairs, tidy_rows
from .margins import MarginalEffects
from .mean_changes import MeanChanges
from .members import EMPTY_WITHOUT_CLASSES, Inapplicable, why_absent
from .prediction import PredictionResults
from .scoring import confusion_table, scorable_rows
from .tables import Summary
from .wald import WaldTests

#: The user's model object. Results hand it back, and never look inside it.
ModelHandle: TypeAlias = Any


class Results(CheckMembers, Generic[Found]):
    """What a penalised fit and a posterior can both say."""

    def __init__(
        self, record: ModelRecord[Found], model: ModelHandle, derived: Derived | None = None
    ) -> None:
        self._record, self._found, self.model = record, record.found, model
        self._schema, self._response = record.schema, record.schema.response
        self._saved_findings, self._derived = record.findings, derived or Derived(record)

    @property
    def record(self) -> ModelRecord[Found]:
        """:meta private:"""
        return self._record

    @abstractmethod
    def summary(self) -> Summary: ...

    @property
    def params(self) -> pd.DataFrame | pd.Series:
        """Coefficients in the data's units, shape (parameters, non-reference classes).

        The symmetric form has all classes; a family with one output gives a Series.
        """
        return label_rows(self._schema, self._response.contrasts(self._found.coef))

    @property
    def thresholds(self) -> pd.Series:
        """For ordered classes, shape (classes - 1,): P(y <= k) is ``expit(threshold - linear)``."""
        return self._response.thresholds(self._found.draws[1])

    @property
    def odds_ratios(self) -> pd.DataFrame | pd.Series:
        """For classes or proportions, ``exp(params)``. The intercept's row holds the base odds.

        The odds are of the event, of each class against the reference, or of a higher class.

        Examples
        --------
        >>> import funcreg as fr
        >>> y, treated = [0, 0, 1, 0, 1, 1], [0, 0, 0, 1, 1, 1]
        >>> result = fr.PenalizedGLM(y, treated, family=fr.families.Binomial()).fit(0)
        >>> result.odds_ratios.round(2).tolist()
        [0.5, 4.0]
        """
        ratios = np.exp(self.params)
        return ratios.rename("odds_ratio") if ratios.ndim == 1 else ratios

    @property
    def classes(self) -> list[Label] | None:
        """The class labels in order, or None for a numeric response."""
        return None if self._response.classes is None else list(self._response.classes)

    @property
    def design_effect(self) -> float:
        """How many times more information the likelihood claims than the data hold.

        It is due to clusters, sampling weights and overdispersion, and is 1.0 without them.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> y, x = np.random.default_rng(0).normal(size=(2, 50)).repeat(3, axis=1)
        >>> fr.PenalizedGLM(y, x, clusters=np.arange(150) // 3).fit(0).design_effect
        3.0
        """
        return self._found.design_effect.total

    @property
    def effective_nobs(self) -> float:
        """``nobs / design_effect``: the independent rows that would be as informative."""
        return self._found.nobs / self.design_effect

    @property
    def selected_variables(self) -> pd.Series:
        """Whether each term is in the model, shape (terms,)."""
        return pd.Series(self._found.structure.variables, self._schema.term_index, name="selected")

    @property
    def selected_boundaries(self) -> pd.DataFrame:
        """Whether each term separates each pair of classes, shape (pairs, terms).

        The pairs are those with the reference, or all if the fit has none. A numeric response
        has no pairs.
        """
        pairs = self._pairs()
        return label_pairs(self._schema, self._found.structure.boundaries(pairs), pairs)

    @property
    def partitions(self) -> dict[Label, list[list[Label]]]:
        """For each term, the sets of classes that it does not tell apart."""
        sets = map(self._sets, self._found.structure.parts)
        return dict(zip(self._schema.terms, sets, strict=True))

    def predict(
        self, data: Data | None = None, which: str = "mean", *, offset: PerSubject | None = None
    ) -> pd.DataFrame | pd.Series:
        """Predict for the training subjects or new ones.

        Parameters
        ----------
        data : optional
            What the model was built from: data for the formula, or an ``exog``.
        which : {"mean", "linear"}
            Probabilities or means; or the linear predictor, zero for a reference class.
        offset : str or array_like, optional
            Needed for new data if the model's offset was an array.

        Returns
        -------
        DataFrame, shape (subjects, classes), or Series for one output
            NaN for a subject that lacks a predictor. A survival model's mean is the hazard ratio
            against the baseline. With a random intercept, a known level has its own effect, and
            the mean for a new level averages over the effects.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> result = model.fit(0.01)
        >>> result.predict(data.isel([0])).round(1).iloc[0].to_dict()
        {'G1': 0.0, 'G2/M': 0.8, 'M/G1': 0.1, 'S': 0.0, 'S/G2': 0.0}
        """
        check_choice("which", which, ("mean", "linear"))
        response, rows = self._response, new_rows(self._record, data, offset)
        if which == "mean":
            return response.prediction(self._forecast(rows), rows.ids)
        eta = np.where(rows.defined[:, None], rows.linear(self._found.coef), np.nan)
        if not response.by_class:
            return pd.Series(eta[:, 0], rows.ids, name=response.name)
        eta -= 0 if response.reference is None else eta[:, [response.reference]]
        return pd.DataFrame(eta, rows.ids, response.class_index())

    @property
    def fittedvalues(self) -> pd.DataFrame | pd.Series:
        """What `predict` gives for the training subjects, as in statsmodels' ``GLM``."""
        return self.predict()

    @property
    def resid(self) -> pd.DataFrame | pd.Series:
        """The response less `fittedvalues`, in their shape.

        For classes, each one's indicator less its probability. For survival times, the martingale
        residuals.

        Examples
        --------
        >>> import funcreg as fr
        >>> fr.PenalizedGLM([0, 2, 1], [1, 2, 3]).fit(0).resid.round(2).tolist()
        [-0.5, 1.0, -0.5]
        """
        response, ids, rows = self._response, self._record.rows().ids, scorable_rows(self._record)
        values = response.residuals(*rows)
        if values.ndim == 1:
            return pd.Series(values, ids, name=response.name)
        return pd.DataFrame(values, ids, response.class_index())

    def get_prediction(
        self, data: Data | None = None, *, offset: PerSubject | None = None
    ) -> PredictionResults:
        """Predict with intervals, and mark the subjects whose curves are unusual.

        Parameters
        ----------
        data, offset : optional
            As in `predict`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha=0.05)`` has one row for each subject.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> result = fr.PenalizedGLM.from_formula("y ~ x", {"y": 2 * x + noise, "x": x}).fit(0)
        >>> frame = result.get_prediction({"x": [1.0]}).summary_frame(alpha=0.1)
        >>> bool(frame["obs_ci_lower"][0] < frame["mean_ci_lower"][0] < frame["mean"][0])
        True
        """
        rows, design = new_rows(self._record, data, offset), self._schema.design
        if data is None and design is not None and (table := self._record.rows().table):
            rows = rows._replace(remoteness=design.replay(table, [], "held-out")[1])
        mean = self._response.prediction(self._forecast(rows), rows.ids)
        bounds, errors = partial(self._mean_bounds, rows), partial(self._mean_errors, rows)
        return PredictionResults(self._record, rows, mean, bounds, errors, self._derived.held_out)

    def classify(self, data: Data | None = None, *, offset: PerSubject | None = None) -> pd.Series:
        """Return the most probable class, shape (subjects,); NaN where `predict` is.

        Parameters
        ----------
        data, offset
            As in `predict`.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> result = model.fit(0.01)
        >>> result.classify(data.isel([0, 1])).tolist()
        ['G2/M', 'G2/M']
        """
        rows = new_rows(self._record, data, offset)
        likeliest = self._forecast(rows).argmax(axis=1)
        labels = pd.Series(self._response.class_index(likeliest), rows.ids)
        return labels if rows.defined.all() else labels.astype(object).where(rows.defined)

    def pred_table(
        self,
        data: Data | None = None,
        *,
        endog: Values | None = None,
        offset: PerSubject | None = None,
    ) -> pd.DataFrame:
        """Return the confusion table: the counts of observed by predicted classes.

        Parameters
        ----------
        data, endog, offset
            As in `metrics`.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> result = model.fit(0.01)
        >>> result.pred_table().shape
        (5, 5)
        """
        return confusion_table(self._response, scorable_rows(self._record, data, endog, offset))

    def metrics(
        self,
        data: Data | None = None,
        *,
        endog: Values | None = None,
        offset: PerSubject | None = None,
        status: PerSubject | None = None,
        entry: PerSubject | None = None,
        strata: PerSubject | None = None,
        start: PerSubject | None = None,
        sampling_weights: PerSubject | None = None,
    ) -> pd.Series:
        """Score the predictions for the (weighted) training subjects, or for new ones.

        Parameters
        ----------
        data, offset : optional
            As in `predict`.
        endog : array_like, shape (subjects,), optional
            The observed response, if it is not in ``data``.
        status, entry, strata, start : array_like, shape (subjects,), optional
            Those of a survival model that are not in ``data``.
        sampling_weights : str or array_like of shape (subjects,), optional
            A name is sought in ``data``. By default it is the one that the model was given.

        Returns
        -------
        Series
            accuracy, balanced_accuracy, macro_f1, log_loss and brier for classes, with auc if
            they are two, and mae and ranked_probability_score if they are ordered; concordance,
            mean_deviance and events for survival; otherwise rmse, mae, mean_deviance, r2 and bias,
            which is the mean of predicted less observed. Then nobs. The training subjects flatter
            a model; its ``cross_validate`` does not.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> result = model.fit(0.01)
        >>> round(float(result.metrics()["accuracy"]), 1)
        0.7
        """
        companions = {"status": status, "entry": entry, "strata": strata, "start": start}
        rows = scorable_rows(self._record, data, endog, offset, sampling_weights, **companions)
        return pd.Series(self._response.measure(*rows) | {"nobs": rows.weights.sum()})

    def coef_function(self, term: Label, t: Values | None = None) -> xr.DataArray:
        """Return an ``fd()`` term's beta(t), time x class, on 101 times by default.

        The classes are those of `params`. An interaction adds the dimension "level".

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
        >>> result = model.fit(0.01)
        >>> dict(result.coef_function("alpha", [0, 30, 60]).sizes)
        {'time': 3, 'class': 4}
        """
        return coef_functions(self._schema, term, t)(self._found.coef[None]).isel(draw=0)

    def get_margeff(
        self,
        at: str = "overall",
        *,
        dummy: bool | None = None,
        data: Data | None = None,
        offset: PerSubject | None = None,
        sampling_weights: PerSubject | None = None,
    ) -> MarginalEffects:
        """Return marginal effects: how the probabilities, or the mean, change with each variable.

        Each variable is changed in all the terms that use it. Any offset stays as it is.

        Parameters
        ----------
        at : {"overall", "mean"}
            Average the effects over the subjects, or take them for one subject who has the mean
            of each number and curve, and the subjects' share of each level.
        dummy : bool, optional
            By default a category has differences between its levels, and a number has a slope.
            True gives a number of zeros and ones a difference too. False gives a category the
            slope of each level's indicator, as statsmodels does by default.
        data, offset, sampling_weights : optional
            The subjects to average over, as in `metrics`.

        Returns
        -------
        MarginalEffects
            Those of a posterior or ``fit(0)`` have ``margeff_se`` and ``conf_int()``.

        Examples
        --------
        >>> import funcreg as fr
        >>> rows = {"y": [1, 4, 9, 16, 25], "x": [1, 2, 3, 4, 5]}
        >>> result = fr.PenalizedGLM.from_formula("y ~ x + I(x**2)", rows).fit(0)
        >>> round(float(result.get_margeff().margeff["x"]), 2)
        6.0
        """
        check_choice("at", at, ("overall", "mean"))
        if dummy not in (None, True, False):
            raise ValueError(f"dummy must be True, False or None, not {dummy!r}.")
        means = MeanChanges.of(self._record, data, offset, sampling_weights, at == "mean", dummy)
        return MarginalEffects(means, self._tests_or_why_none)

    def partial_effect(
        self, term: Label, at: Values | None = None, *, alpha: float = 0.05
    ) -> xr.Dataset:
        """Return an ``s()`` term's function: what it adds to the linear predictor.

        It has a mean of zero over the training rows.

        Parameters
        ----------
        term : str
            The term's name, which is usually that of its number, or its text in the formula.
        at : array_like, shape (values,), optional
            Values of the number; by default 101, evenly spaced over its range.
        alpha : float
            At each value, the band has the level ``1 - alpha``.

        Returns
        -------
        Dataset
            estimate, and from a posterior or ``fit(0)`` lower and upper. They are laid out as in
            ``coef_band``, with the number in place of time.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> age = np.linspace(20, 80, 200)
        >>> y = np.sin(age / 10) + np.random.default_rng(0).normal(0, 0.1, 200)
        >>> result = fr.PenalizedGLM.from_formula("y ~ s(age)", {"y": y, "age": age}).fit(0)
        >>> result.partial_effect("age", [30, 50])["upper"].values.round().tolist()
        [0.0, -1.0]
        """
        check_number("alpha", alpha, 0, 1, strict=True)
        return self._band(smooth_functions(self._schema, term, at), term, alpha)

    def pattern(
        self,
        term: Label,
        t: Values | None = None,
        *,
        alpha: float = 0.05,
        classes: ClassPair | None = None,
    ) -> xr.Dataset:
        """Return how the curve of a subject who scores one deviation high differs from the mean.

        The score is the term's part of the linear predictor. The pattern describes the curves, in
        their own units. It is not the effect of changing them, which is beta(t).

        Parameters
        ----------
        term : str
            An ``fd()`` or ``shape()`` term.
        t : array_like, shape (times,), optional
            The times; by default 101, evenly spaced over the curve's domain.
        alpha : float
            At each time, a posterior's band has the level ``1 - alpha``.
        classes : (label, label), optional
            Use the score for the first class against the second, and not those of `params`.

        Returns
        -------
        Dataset
            estimate, and from a posterior lower and upper, laid out as in ``coef_band``. A
            posterior's band assumes that the term has an effect. With none, the pattern is zero.

        Examples
        --------
        >>> import funcreg as fr
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha)", fr.datasets.load_yeast())
        >>> band = model.fit_bayes(rng=0).pattern("alpha", [20, 50], classes=("G1", "G2/M"))
        >>> bool(band["lower"][0] > 0 > band["upper"][1])  # G1's genes peak early
        True
        """
        check_number("alpha", alpha, 0, 1, strict=True)
        draws = patterns(self._schema, self._derived.moments, term, t, classes)
        if len(draws) == 1:
            return draws.isel(draw=0).to_dataset(name="estimate")
        return percentile_band(draws, alpha)

    @property
    def effect_sizes(self) -> pd.DataFrame:
        """The standard deviation of each term's part of the linear predictor, one term a row.

        The columns are ``estimate``, and for a posterior, whose median that is, a 95% ``lower`` and
        ``upper``. With classes it is that of the log odds of two, as a root mean square over pairs.

        Examples
        --------
        >>> import funcreg as fr
        >>> result = fr.PenalizedGLM([1, 1, 6, 8], [0, 0, 1, 1]).fit(0)
        >>> result.effect_sizes["estimate"].round(2).tolist()
        [3.0]
        """
        sizes = self._derived.effect_sizes.copy()
        columns = ["estimate", "lower", "upper"][: sizes.shape[1]]
        return pd.DataFrame(sizes, self._schema.term_index, columns)

    def contributions(self, term: Label, data: Data | None = None) -> xr.DataArray:
        """Say where in time each subject's score comes from, for an ``fd()`` or ``shape()`` term.

        Parameters
        ----------
        term : str
            The term's name, which is usually that of its curve, or its text in the formula.
        data : optional
            As in `predict`.

        Returns
        -------
        DataArray, shape (subjects, times[, classes])
            Its integral over time by the trapezoid rule is the term's part of the linear
            predictor, less the training mean of that. Dates and durations count in days. The
            classes are those of `params`.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> result = model.fit(0.01)
        >>> result.contributions("alpha", data.isel([0, 1])).dims
        ('subject', 'time', 'class')
        """
        return contributions(self._record, term, data, self._derived.baseline)

    def tidy(self, table: str = "params") -> pd.DataFrame:
        """Return "params", "variables", "boundaries", "functions" or "fit" in long form.

        Parameters
        ----------
        table : str
            Which of these tables.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> result = model.fit(0.01)
        >>> list(result.tidy("boundaries"))
        ['class', 'versus', 'term', 'selected']
        """
        check_choice("table", table, ("params", "variables", "boundaries", "functions", "fit"))
        if table == "params":
            return tidy_rows(self._schema, self.params, "estimate")
        if table == "variables":
            return self.selected_variables.reset_index()
        if table == "boundaries":
            return tidy_pairs(self.selected_boundaries, "selected")
        if table == "fit":
            return pd.DataFrame([self._statistics()])
        parts = {
            term: self.coef_function(term).to_dataframe("estimate").reset_index()
            for term in self._schema.fd_terms
        }
        if not parts:
            return pd.DataFrame(columns=["term", "time", "estimate"])
        return pd.concat(parts, names=["term", None]).reset_index(0).reset_index(drop=True)

    def save(self, path: FilePath, *, include_data: bool = False) -> None:
        """Write a file for `funcreg.load`, atomically and with no pickle.

        Parameters
        ----------
        path : path
            A file that is there is replaced only once the new one is whole.
        include_data : bool
            Whether it holds the training rows too, for refitting and resampling.

        Examples
        --------
        >>> import funcreg as fr
        >>> fr.PenalizedGLM([1, 3, 7, 9], [0, 0, 1, 1]).fit(0).save("model.funcreg")
        >>> fr.load("model.funcreg").predict([1]).round(2).tolist()
        [8.0]
        """
        findings = None if self._why_absent("check") else self._findings_to_save(include_data)
        archive.write(self._derived.frozen(findings, include_data), path)

    @abstractmethod
    def _statistics(self) -> dict[str, float]:
        """Return the row of ``tidy("fit")``."""

    @abstractmethod
    def _mean_bounds(self, rows: NewRows, alpha: float) -> Array:
        """Return the interval of each row's mean, shape (2, subjects, classes or 1)."""

    @abstractmethod
    def _mean_errors(self, rows: NewRows) -> Array:
        """Return the standard error of each row's mean, shape (subjects, classes or 1)."""

    @abstractmethod
    def _band(self, functions: Functions, term: Label, alpha: float) -> xr.Dataset:
        """Return a term's function, with its pointwise band if these results have one."""

    def _failures(self) -> list[str]:
        return [] if self._why_absent("check") else super()._failures()

    def _tests_or_why_none(self) -> WaldTests | str:
        return self._why_absent("bse") or ""

    def _pairs(self) -> list[tuple[int, int]]:
        return self._response.pairs()

    def _sets(self, parts: Array) -> list[list[Label]]:
        classes = self._response.class_list()
        return [[classes[k] for k in np.flatnonzero(parts == first)] for first in np.unique(parts)]

    def _forecast(self, rows: NewRows) -> Array:
        return rows.forecast(self._response, *self._found.draws)

    def _over_draws(
        self, rows: NewRows, coefs: Array, own: Array, summarise: Callable[[Array], Array]
    ) -> Array:
        """Reduce the draws of the rows' means to shape (..., subjects, classes or 1)."""
        with np.errstate(invalid="ignore"):
            means = (self._response.mean(etas, own) for _, etas in rows.linear_draws(coefs))
            return np.concatenate(list(map(summarise, means)), axis=-2)

    def _why_absent(self, member: str) -> str | None:
        """Return the reason that these results lack a member, or None if they have it."""
        return why_absent(self._record, member)

    def __dir__(self) -> list[str]:
        empty = () if self._response.classes else EMPTY_WITHOUT_CLASSES
        return [one for one in super().__dir__() if one not in empty and not self._why_absent(one)]

    if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

        def __getattribute__(self, name: str) -> Any:
            if not name.startswith("_") and (why := self._why_absent(name)):
                raise Inapplicable(f"These {self._record.model_name} results have no {name}. {why}")
            return super().__getattribute__(name)

    def _repr_html_(self) -> str:
        return self.summary().as_html()
