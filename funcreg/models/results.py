"""The results of one fit."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._util import Array, check_choice
from ..penalties import Penalty
from ..selection.criteria import information
from ..selection.crossval import Splitting
from ..selection.fitter import Estimate
from ..selection.inputs import Options
from . import hints, metrics, prediction
from .bootstrap import BootstrapResults, resample
from .margins import MarginalEffects
from .schema import Schema
from .summaries import summarise_fit
from .tables import Summary
from .tidy import tidy_pairs, tidy_rows

if TYPE_CHECKING:
    from .model import PenalizedModel

_STATISTICS = ("lam", "nobs", "llf", "llnull", "prsquared", "df", "aic", "bic", "converged")


@dataclass
class Report:
    """A fit's statistics beyond its estimate. ``searched`` counts the fits it was chosen from."""

    model_name: str
    df: float
    llnull: float
    nobs: float
    n_intercepts: int
    deviance: float
    searched: int


class PenalizedResults:
    """A fitted model, with statsmodels' names. There are no p-values: selection invalidates them.

    Attributes
    ----------
    model : PenalizedMNLogit, PenalizedGLM or None
        None after loading a model that was saved without its data.
    path : Path
        The fits that this one was chosen from.
    lam : float
    penalty : Penalty
        With ``alpha`` fixed at the chosen value.
    llf, llnull, nobs, deviance : float
        ``llnull`` is for the intercept and offset alone; ``nobs`` is the sum of the weights.
    df : float
        The effective degrees of freedom, with the intercepts.
    converged : bool
    mle_retvals : dict
        The iterations, optimality residual, objective, lam_max, stop reason and warnings.
    """

    def __init__(
        self,
        schema: Schema,
        estimate: Estimate,
        report: Report,
        options: Options,
        splitting: Splitting,
        model: PenalizedModel | None,
        path: Any,
    ) -> None:
        self._schema, self._estimate, self._report = schema, estimate, report
        self._options, self._splitting = options, splitting
        self.model, self.path = model, path
        self.lam, self.llf, self.mle_retvals = estimate.lam, estimate.llf, estimate.retvals
        self.penalty: Penalty = estimate.penalty
        self.converged: bool = estimate.retvals["converged"]
        self.df, self.llnull, self.nobs, self.deviance = (
            report.df,
            report.llnull,
            report.nobs,
            report.deviance,
        )

    @property
    def params(self) -> pd.DataFrame | pd.Series:
        """Coefficients in the data's units, shape (parameters, non-reference classes).

        The symmetric form has all classes; a family with one output gives a Series.
        """
        schema = self._schema
        return schema.label_rows(schema.contrasts(self._estimate.coef), self._shown)

    @property
    def classes(self) -> list[Any] | None:
        """The class labels in order, or None for a numeric response."""
        return None if self._schema.classes is None else list(self._schema.classes)

    @property
    def df_model(self) -> float:
        """The effective df without the intercepts."""
        return self.df - self._report.n_intercepts

    @property
    def df_resid(self) -> float:
        """``nobs - df``."""
        return self.nobs - self.df

    @property
    def prsquared(self) -> float:
        """McFadden's ``1 - llf / llnull``; for the Gaussian family, the ordinary R-squared."""
        if self._schema.family.estimates_scale:
            return float(-np.expm1(2 * (self.llnull - self.llf) / self.nobs))
        return 1 - self.llf / self.llnull if self.llnull else np.nan

    @property
    def aic(self) -> float:
        """``-2 llf + 2 df``."""
        return information("aic", self.llf, self.df, self.nobs, 0, 0)

    @property
    def bic(self) -> float:
        """``-2 llf + df log(nobs)``."""
        return information("bic", self.llf, self.df, self.nobs, 0, 0)

    @property
    def selected_variables(self) -> pd.Series:
        """Whether each term is in the model, shape (terms,)."""
        return pd.Series(self._estimate.parts.any(axis=1), self._schema.term_index, name="selected")

    @property
    def selected_boundaries(self) -> pd.DataFrame:
        """Whether each term separates each pair of classes, shape (pairs, terms).

        The pairs are those with the reference, or all if the fit has none. A numeric response
        has no pairs.
        """
        pairs, parts = self._schema.pairs(self._schema.reference), self._estimate.parts
        apart = np.array([parts[:, first] != parts[:, second] for first, second in pairs], bool)
        return self._schema.label_pairs(apart, pairs)

    @property
    def partitions(self) -> dict[Any, list[list[Any]]]:
        """For each term, the sets of classes that it does not tell apart."""
        classes = self._schema.class_list()
        return {
            term: [
                [classes[k] for k in np.flatnonzero(parts == first)] for first in np.unique(parts)
            ]
            for term, parts in zip(self._schema.terms, self._estimate.parts, strict=True)
        }

    def predict(
        self, data: Any = None, which: str = "mean", *, offset: Any = None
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
            NaN for a subject that lacks a predictor.
        """
        check_choice("which", which, ("mean", "linear"))
        schema = self._schema
        values, ids = self._linear(data, offset)
        if which == "mean":
            values = prediction.mean_of(schema, values)
        elif schema.reference is not None:
            values = values - values[:, [schema.reference]]
        if schema.multinomial:
            return pd.DataFrame(values, ids, schema.class_index())
        return pd.Series(values[:, 0], ids, name=schema.response)

    def classify(self, data: Any = None, *, offset: Any = None) -> pd.Series:
        """Return the most probable class, shape (subjects,); NaN where `predict` is."""
        eta, ids = self._linear(data, offset)
        best = prediction.class_probabilities(self._schema, eta).argmax(axis=1)
        labels, defined = pd.Series(self._schema.class_index(best), ids), ~np.isnan(eta[:, 0])
        return labels if defined.all() else labels.astype(object).where(defined)

    def pred_table(
        self, data: Any = None, *, endog: Any = None, offset: Any = None
    ) -> pd.DataFrame:
        """Return the confusion table, observed x predicted. The options are those of `metrics`."""
        return metrics.confusion(self._schema, *self._scorable(data, endog, offset))

    def metrics(self, data: Any = None, *, endog: Any = None, offset: Any = None) -> pd.Series:
        """Score the predictions for the (weighted) training subjects, or for new ones.

        Parameters
        ----------
        data, offset : optional
            As in `predict`.
        endog : array_like, shape (subjects,), optional
            The observed response, if it is not in ``data``.

        Returns
        -------
        Series
            accuracy, balanced_accuracy, macro_f1, log_loss and brier for classes; otherwise
            rmse, mae and mean_deviance. Then nobs.
        """
        return metrics.measure(self._schema, *self._scorable(data, endog, offset))

    def coef_function(self, term: Any, t: Any = None) -> xr.DataArray:
        """Return an ``fd()`` term's beta(t), time x class, on 101 times by default.

        The classes are those of `params`. An interaction adds the dimension "level".
        """
        values = self._schema.contrasts(self._estimate.coef)
        return self._schema.functions(term, t, values[None], self._shown).isel(draw=0)

    def get_margeff(
        self, at: str = "overall", *, data: Any = None, offset: Any = None
    ) -> MarginalEffects:
        """Return marginal effects: their average over subjects, or at the "mean" of the design."""
        check_choice("at", at, ("overall", "mean"))
        eta = self._linear(data, offset)[0]
        defined = ~np.isnan(eta[:, 0])
        eta, weights = eta[defined], self._weights(data, len(eta))[defined]
        if at == "mean":
            eta, weights = np.average(eta, axis=0, weights=weights)[None], np.ones(1)
        return MarginalEffects(self._schema, self._estimate.coef, eta, weights)

    def summary(self, *, params: bool = False) -> Summary:
        """Return the fit, its tuning and what it selected; with ``params``, every coefficient."""
        return summarise_fit(self, params)

    def tidy(self, table: str = "params") -> pd.DataFrame:
        """Return "params", "variables", "boundaries", "functions" or "fit" in long form."""
        check_choice("table", table, ("params", "variables", "boundaries", "functions", "fit"))
        if table == "params":
            return tidy_rows(self._schema, self.params, "estimate")
        if table == "variables":
            return self.selected_variables.reset_index()
        if table == "boundaries":
            return tidy_pairs(self.selected_boundaries, "selected")
        if table == "fit":
            return pd.DataFrame([{name: getattr(self, name) for name in _STATISTICS}])
        parts = {
            term: self.coef_function(term).to_dataframe("estimate").reset_index()
            for term in self._schema.curve_terms
        }
        if not parts:
            return pd.DataFrame(columns=["term", "time", "estimate"])
        return pd.concat(parts, names=["term", None]).reset_index(0).reset_index(drop=True)

    def bootstrap(
        self,
        n_boot: int = 50,
        *,
        references: Any = None,
        retune: bool = True,
        rng: Any = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Repeat the fit on resamples of the subjects, stratified by class.

        Parameters
        ----------
        n_boot : int
        references : "all" or list of classes, optional
            Fit each resample once for each; by default, for the model's own. A fit that has no
            reference decides on all pairs, and is made once.
        retune : bool
            Whether to tune again whatever this fit tuned, or keep its lambda and alpha.
        rng : int or Generator, optional
            The same seed gives the same result for any ``n_jobs`` and backend.
        n_jobs, progress
            As in ``fit``.
        """
        return resample(self, n_boot, references, retune, False, rng, n_jobs, progress)

    def stability_selection(
        self,
        n_subsamples: int = 100,
        *,
        references: Any = None,
        retune: bool = True,
        rng: Any = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Like `bootstrap`, on halves of each class drawn without replacement."""
        return resample(self, n_subsamples, references, retune, True, rng, n_jobs, progress)

    def save(self, path: str | os.PathLike[str], *, include_data: bool = False) -> None:
        """Write a file for `funcreg.load`, atomically and with no pickle.

        With ``include_data`` it holds the training rows too, for refitting and resampling.
        """
        from .saving import save

        save(self, path, include_data)

    @property
    def _shown(self) -> list[int]:
        return self._schema.shown if self._schema.multinomial else []

    def _linear(self, data: Any, offset: Any) -> tuple[Array, pd.Index]:
        return prediction.linear_predictor(
            self._schema, self._estimate.coef, self.model, data, offset
        )

    def _weights(self, data: Any, n: int) -> Array:
        return prediction.need_data(self.model)._sample.weights if data is None else np.ones(n)

    def _scorable(self, data: Any, endog: Any, offset: Any) -> tuple[Array, Array, Array]:
        eta, ids = self._linear(data, offset)
        observed = prediction.observed_response(self._schema, self.model, data, endog, ids)
        return metrics.scorable(self._schema, eta, observed, self._weights(data, len(ids)))

    if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

        def __getattr__(self, name: str) -> Any:
            return hints.attribute_or_hint(self, name, hints.FOR_RESULTS)

    def __repr__(self) -> str:
        selected = self.selected_variables
        return (
            f"<PenalizedResults: {selected.sum()} of {len(selected)} terms selected, "
            f"lam={self.lam:.4g}, {self.penalty!r}>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()
