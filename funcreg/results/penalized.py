"""The results of one penalised fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._notes import emit
from .._types import Label, PerSubject, Seed
from ..diagnostics.findings import Context
from ..diagnostics.fitted import Fitted
from ..fitting.sample import Sample
from ..fitting.study import DesignEffect
from ..inputs.study import warn_of_few_clusters
from ..inputs.tuning import plan_resamples
from ..penalties import Penalty
from ..records.fit import ChosenFit
from ..records.model import ModelRecord
from ..records.schema import Schema
from ..records.training import Training
from ..selection.choice import Choice
from ..selection.criteria import information
from ..selection.folds import Tuning
from ..selection.parallel import Workers
from ..selection.search import Search
from .base import ModelHandle
from .bootstrap import BootstrapResults, run_resamples
from .checks import examine_fit
from .derived import Derived
from .labels import label_rows
from .summaries import summarise_fit
from .tables import Summary
from .unpenalised import WaldMembers

_STATISTICS = ("lam", "nobs", "llf", "llnull", "prsquared", "df", "aic", "bic", "converged")


class PenalizedResults(WaldMembers):
    """A fitted model, with statsmodels' names. Only ``fit(0)`` has standard errors.

    A result has only the members that apply to it, and says why if you ask for another.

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
        The iterations, optimality residual, objective, lam_max, stop reason and warnings. If
        held-out rows chose the fit, it has their mean deviance as "loo" or "cv", and any
        "overruled" choice of an information criterion.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> result = model.fit(0.01)
    >>> result.lam, result.converged, result.params.shape[1]
    (0.01, True, 4)
    """

    def __init__(
        self,
        record: ModelRecord[ChosenFit],
        model: ModelHandle,
        path: Any,
        sample: Sample | None = None,
    ) -> None:
        super().__init__(record, model, Derived(record, path, sample))
        fit, estimate, self.path = record.found, record.found.estimate, path
        self.lam, self.llf, self.mle_retvals = estimate.lam, estimate.llf, estimate.retvals
        self.penalty: Penalty = estimate.penalty
        self.converged: bool = estimate.retvals["converged"]
        self.df, self.llnull, self.nobs, self.deviance = fit.df, fit.llnull, fit.nobs, fit.deviance

    @property
    def df_model(self) -> float:
        """The effective df without the intercepts."""
        return self.df - self._found.n_intercepts

    @property
    def df_resid(self) -> float:
        """``nobs - df``."""
        return self.nobs - self.df

    @property
    def prsquared(self) -> float:
        """McFadden's ``1 - llf / llnull``; with a dispersion, the share of deviance explained."""
        if self._response.family and self._response.family.estimates_scale:
            return float(-np.expm1(2 * (self.llnull - self.llf) / self.nobs))
        return 1 - self.llf / self.llnull if self.llnull else np.nan

    @property
    def aic(self) -> float:
        """``-2 llf / design_effect + 2 df``; at ``lam=0``, statsmodels' plain one."""
        return self._information("aic")

    @property
    def bic(self) -> float:
        """``-2 llf / design_effect + df log(n)``; at ``lam=0``, statsmodels' plain one.

        The n counts rows, or a survival model's events, less what clusters and weights cost.
        """
        return self._information("bic")

    def summary(self, *, params: bool = False) -> Summary:
        """Return the fit, its tuning and what it selected, as a statsmodels ``Summary``.

        Parameters
        ----------
        params : bool
            Whether to list every coefficient, those of curves too.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> result = model.fit(0.01)
        >>> "Selected boundaries" in result.summary().as_text()
        True
        """
        tests = None if self._derived.wald is None else self._tests()
        return self._with_findings(summarise_fit(self, self._statistics(), tests, params))

    def bootstrap(
        self,
        n_boot: int = 50,
        *,
        references: Label | Sequence[Label] | None = None,
        retune: bool = True,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        clusters: PerSubject | None = None,
    ) -> BootstrapResults:
        """Repeat the fit on resamples of the subjects, stratified by class.

        Parameters
        ----------
        n_boot : int
            The number of resamples.
        references : "all" or list of classes, optional
            Fit each resample once for each; by default, for the model's own. A fit that has no
            reference decides on all pairs, and is made once.
        retune : bool
            Whether to tune again whatever this fit tuned, or keep its lambda and alpha.
        rng : int or Generator, optional
            The same seed gives the same result for any ``n_jobs`` and backend.
        n_jobs, progress
            As in ``fit``.
        clusters : str, list of str or array_like of shape (subjects,), optional
            Rows with one label are drawn together. By default these are the model's clusters.

        Returns
        -------
        BootstrapResults

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> model.fit(0.01).bootstrap(10, retune=False, rng=0).variable_counts.to_dict()
        {'alpha': 10, 'cln3': 10}
        """
        plan = plan_resamples(self._record, references, retune, clusters, halves=False)
        return run_resamples(self._record, plan, n_boot, rng, Workers(n_jobs, progress))

    def stability_selection(
        self,
        n_subsamples: int = 100,
        *,
        references: Label | Sequence[Label] | None = None,
        retune: bool = True,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        clusters: PerSubject | None = None,
    ) -> BootstrapResults:
        """Like `bootstrap`, on halves of each class drawn without replacement.

        Parameters
        ----------
        n_subsamples : int
            The number of half-samples.
        references, retune, rng, n_jobs, progress, clusters
            As in `bootstrap`.

        Returns
        -------
        BootstrapResults

        References
        ----------
        Meinshausen and Bühlmann (2010). Stability selection. Journal of the Royal Statistical
        Society B 72, 417-473.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> stability = model.fit(0.01).stability_selection(10, retune=False, rng=0)
        >>> stability.variable_frequencies.to_dict()
        {'alpha': 1.0, 'cln3': 1.0}
        """
        plan = plan_resamples(self._record, references, retune, clusters, halves=True)
        return run_resamples(self._record, plan, n_subsamples, rng, Workers(n_jobs, progress))

    def examined(self) -> tuple[Fitted, Context]:
        """:meta private:"""
        return examine_fit(self._record, self._derived.sample)

    def _information(self, criterion: str) -> float:
        effect = self._found.design_effect if self.lam else DesignEffect()
        nobs = self._found.sample_size or self.nobs
        return information(criterion, self.llf, self.df, nobs, effect)

    def _statistics(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _STATISTICS}

    def __repr__(self) -> str:
        selected = self.selected_variables
        return (
            f"<PenalizedResults: {selected.sum()} of {len(selected)} terms selected, "
            f"lam={self.lam:.4g}, {self.penalty!r}>"
        )


def fit_record(
    model: ModelHandle,
    schema: Schema,
    training: Training,
    search: Search,
    choice: Choice,
    tuning: Tuning | None,
) -> ModelRecord[ChosenFit]:
    """Return the record of one point of a search. If ``tuning`` chose it, give its warnings."""
    fit = ChosenFit.of(search, choice, tuning)
    if tuning:
        emit(choice.notes)
        # Criteria and Wald's tests need the variance among clusters, but folds do not.
        by_criterion = fit.searched > 1 and not fit.options.criterion.startswith("cv")
        if by_criterion or (fit.searched == 1 and fit.estimate.lam == 0):
            warn_of_few_clusters(fit.design_effect)
    if (star := fit.estimate.retvals.get("nonzero_star")) is not None:
        classes = pd.DataFrame(label_rows(schema, schema.response.contrasts(fit.coef))).columns
        labelled = {"nonzero_star": pd.DataFrame(star, schema.term_index, classes)}
        fit = replace(fit, estimate=replace(fit.estimate, retvals=fit.estimate.retvals | labelled))
    return ModelRecord(type(model).__name__, schema, fit, training)
