"""What the model classes share."""

from __future__ import annotations

import copy
import inspect
from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd

from .._notes import emit
from .._types import Array, Folds, Label, PerSubject, Seed
from .._util import check_choice, check_keywords
from ..data.table import Data
from ..exceptions import ConvergenceWarning, DataWarning, PerfectSeparationWarning, warn
from ..families import Family
from ..fitting.options import FitOptions
from ..fitting.sample import Sample
from ..fitting.standardize import STANDARDIZATIONS
from ..inference.posterior import BayesOptions, sample_posterior
from ..inference.score import score_tests
from ..inputs.arrays import array_records, read_arrays
from ..inputs.cases import Cases, ModelOptions
from ..inputs.formula import evaluate_formula, formula_records, scalar_response
from ..inputs.study import warn_of_few_clusters, warn_of_pairing, with_clusters
from ..inputs.tuning import read_tuning
from ..penalties import Penalty, SparseGroupLasso
from ..records.model import ModelRecord
from ..records.schema import Schema
from ..records.training import Training
from ..responses.base import Response
from ..results import members
from ..results.bayes import BayesResults, disagreement
from ..results.path import Path
from ..results.penalized import PenalizedResults, fit_record
from ..results.score import NO_POWER, ScoreTestResults, adjuster, hidden_by_each_other
from ..results.validation import CrossValidationResults
from ..selection.choice import tune
from ..selection.notes import path_notes
from ..selection.parallel import Workers, generator
from ..selection.pseudo_observations import pseudo_observations
from ..selection.search import Search
from .validation import cross_validate, options_of

Model = TypeVar("Model", bound="PenalizedModel")
Assembled = TypeVar("Assembled")


class PenalizedModel(ABC):
    """A subclass declares its options in ``__init__``, and codes its response."""

    _schema: Schema
    _training: Training

    @staticmethod
    @abstractmethod
    def _code_response(
        column: pd.Series, cases: Cases, options: ModelOptions
    ) -> tuple[Response, Array]: ...

    @staticmethod
    def _compares_classes(options: ModelOptions) -> bool:
        return False

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Data,
        *,
        subset: PerSubject | slice | None = None,
        missing: str = "drop",
        **options: object,
    ) -> Model:
        """Build a model from a formula such as ``"y ~ fd(x) + vec(v) + C(sex)"``.

        Parameters
        ----------
        formula : str
            Each term is one penalty group. Names are sought in the data, then in your scope.
            ``(1 | person)`` adds a random intercept, which `fit` takes as ``clusters``.
        data : FunctionalData, Dataset or DataFrame
            The variables, with one row for each subject. A dict or the path of a table works too.
        subset : array_like or str, optional
            A mask of shape (subjects,), a condition such as ``"age > 50"``, or the ids to fit.
        missing : {"drop", "raise"}
            For subjects that lack a scalar, a component or a whole curve. Gaps are no obstacle.
        **options
            The class's keyword options. Those with one value a subject may name a variable, and
            ``clusters`` a list of them.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> model.exog.shape
        (657, 18)
        """
        defaults = dict(cls.__init__.__kwdefaults__ or {})
        check_keywords(options, [*defaults, "subset"])
        options = cls._checked(defaults | options | {"subset": subset, "missing": missing})
        caller: Any = inspect.currentframe()
        scope = ChainMap(dict(caller.f_back.f_locals), caller.f_back.f_globals)
        evaluated = evaluate_formula(formula, data, scope, options, takes_slopes=False)
        column, with_reference = scalar_response(evaluated)
        coded = cls._code_response(column, evaluated.cases, with_reference)
        return assemble(cls, *formula_records(evaluated, *coded))

    def _from_arrays(self, arguments: dict[str, Any]) -> None:
        """Set up from the arguments of ``__init__``, by name."""
        rows = read_arrays(options := self._checked(arguments))
        coded = self._code_response(rows.response, rows.cases, options)
        self._schema, self._training = array_records(rows, options, *coded)

    @classmethod
    def _checked(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Check the options that all models have, and fill in the penalty."""
        check_choice("standardize", options["standardize"], STANDARDIZATIONS)
        by_class, penalty = cls._compares_classes(options), options["penalty"]
        if penalty is None:
            penalty = SparseGroupLasso() if by_class else SparseGroupLasso(0.0)
        if not isinstance(penalty, Penalty):
            raise TypeError(
                f"penalty must be an instance of funcreg.Penalty such as GroupLasso(), "
                f"not {penalty!r}."
            )
        if penalty.reference_free and not by_class:
            raise ValueError(f"{penalty!r} compares classes, and needs PenalizedMNLogit.")
        return options | {"penalty": copy.copy(penalty)}

    def _sample(self) -> Sample:
        return self._training.sample(self._schema)

    @property
    def ids(self) -> pd.Index:
        """The fitted subjects, shape (n,)."""
        return self._training.ids

    @property
    def endog(self) -> Array:
        """The response, shape (n,); for classes, positions in `classes`; for survival, times."""
        values = self._training.endog
        return values.reshape(len(values), -1)[:, 0].copy()

    @property
    def exog(self) -> Array:
        """The design in the user's units, shape (n, parameters), in the order of `exog_names`."""
        ones = np.ones((len(self._training.ids), int(self._schema.intercept)))
        return np.hstack([ones, self._training.exog])

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return self._schema.response.name

    @property
    def exog_names(self) -> list[Label]:
        """The rows of ``params``."""
        return ["Intercept"] * self._schema.intercept + self._schema.columns

    @property
    def groups(self) -> list[Label]:
        """The term of each of `exog_names`."""
        return self._schema.parameter_terms

    @property
    def classes(self) -> list[Label] | None:
        """The class labels in order, or None for a numeric response."""
        return copy.copy(self._schema.response.classes)

    @property
    def formula(self) -> str | None:
        """The formula, if the model has one."""
        return self._schema.design.formula if self._schema.design else None

    @property
    def family(self) -> Family | None:
        """The family; None for an ordered or a censored response."""
        return self._schema.response.family

    @property
    def penalty(self) -> Penalty:
        """The penalty, with any grid of ``alpha``."""
        return self._training.penalty

    @members.explains_alpha
    def fit(
        self,
        lam: float | Sequence[float] | None = None,
        *,
        criterion: str | None = None,
        cov_type: str | None = None,
        df_method: str = "smoother",
        refit: bool = False,
        method: str = "auto",
        tol: float = 1e-6,
        maxiter: int = 5000,
        cv: Folds = 5,
        cv_groups: PerSubject | None = None,
        n_lams: int | None = None,
        lam_min_ratio: float | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> PenalizedResults:
        """Fit the model, tuning whichever of lambda and alpha is not fixed.

        Parameters
        ----------
        lam : float or sequence of float, optional
            Zero is maximum likelihood. By default a path is searched, which ends once clearly
            past the criterion's minimum and is extended while its end is best.
        criterion : {"bic", "aic", "ebic", "loo", "cv", "cv1se"}, optional
            What chooses among the fits; by default "bic", or "loo" for a model with ``shape()``.
            "loo" is the deviance of each row or cluster when it is left out, and "cv" that in
            folds. "cv1se" takes the largest lambda within one standard error of the best. An
            information criterion is overruled, with a warning, if it does far worse by "loo".
        cov_type : {"HC2"}, optional
            With ``lam=0``, standard errors that allow the rows to have unequal variances. Under
            clusters, random intercepts or sampling weights they do so anyway.
        df_method : {"smoother", "divergence", "count"}
            How the effective degrees of freedom are counted: by the trace of each term's smoother,
            as in the paper; by the exact divergence of the fit; or as the coefficients that are not
            zero.
        refit : bool
            Maximise the likelihood under each selected structure, and score that.
        method : {"auto", "irls-qr"}
            "irls-qr" is the paper's algorithm, which has its own norm and df.
        tol : float
            The bound on the largest entry of ``b - prox(b - gradient)``, standardized.
        maxiter : int
            The most gradient evaluations for one lambda.
        cv : int, scikit-learn splitter, or list of (train, test) positions
            The folds for "cv" and "cv1se", and for "loo" where it needs any. A number of them is
            stratified by class.
        cv_groups : str, list of str or array_like of shape (subjects,), optional
            Subjects with one label are held out together; by default, the model's clusters are.
            It is passed on to a splitter.
        n_lams, lam_min_ratio
            As in `fit_path`. By default there are 50 values, or five a decade for "loo".
        rng : int or Generator, optional
            Seeds the folds.
        n_jobs : int
            Folds to run at once, through joblib.
        progress : bool, optional
            By default a bar shows after two seconds, or after two minutes if it goes to a log.

        Returns
        -------
        PenalizedResults

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> result = model.fit()
        >>> result.selected_variables.to_dict()
        {'alpha': True, 'cln3': True}
        """
        options = FitOptions.of(locals(), sample := self._sample())
        sample, training = _to_fit(sample, self._training, options)
        search, workers = Search(sample, self.penalty, options), Workers(n_jobs, progress)
        schema, criterion = self._schema, options.criterion
        tuning = read_tuning(
            schema, training, search.fitter, criterion, cv, cv_groups, rng, workers
        )
        record = fit_record(self, schema, training, search, tune(search, tuning), tuning)
        results = PenalizedResults(record, self, Path(self, schema, training, search), sample)
        results.warn_of_findings()
        if len(search.points) > 1 and sample.study.groupings:
            warn_of_pairing(sample, results.selected_variables)
        return results

    @members.explains_alpha
    def fit_path(
        self,
        lams: Sequence[float] | None = None,
        *,
        n_lams: int = 50,
        lam_min_ratio: float | None = None,
        tol: float = 1e-6,
        df_method: str = "smoother",
        refit: bool = False,
        method: str = "auto",
        maxiter: int = 5000,
    ) -> Path:
        """Fit at many values of lambda, for each of the penalty's values of alpha.

        Parameters
        ----------
        lams : sequence of float, optional
            All are fitted, and kept in the order given.
        n_lams : int
            Otherwise this many, log-spaced down from the least that selects nothing. Such a
            path ends early, with a warning, if the fit saturates.
        lam_min_ratio : float, optional
            The last over the first. By default 1e-3, or 1e-2 with more columns than rows; a
            hundredth of that under `Adaptive`.
        tol, df_method, refit, method, maxiter
            As in `fit`.

        Returns
        -------
        Path

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> model.fit_path(n_lams=10).params.shape  # ten fits for each of five values of alpha
        (50, 18, 4)
        """
        options = FitOptions.of(locals(), sample := self._sample())
        sample, training = _to_fit(sample, self._training, options)
        search = Search(sample, self.penalty, options)
        search.run()
        emit(path_notes(search))
        return Path(self, self._schema, training, search)

    def fit_bayes(
        self,
        *,
        draws: int = 1000,
        chains: int = 2,
        prior_inclusion: float | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> BayesResults:
        """Sample the posterior over which variables matter, and for which classes.

        It needs no tuning, and ignores the model's penalty. Unpenalised terms are always in.

        Parameters
        ----------
        draws : int
            The number of posterior draws of the coefficients, summed over the chains. Raise it if
            the chains disagree. The chains visit every term once for each 40 draws, and up to 8
            times as often while a probability has a Monte Carlo error above 0.08.
        chains : int
            The number of independent chains, whose agreement shows whether they have converged.
        prior_inclusion : float, optional
            Each term's prior probability of an effect. By default every number of terms with an
            effect is equally likely, which adjusts for their multiplicity.
        rng : int or Generator, optional
            The same seed gives the same result for any ``n_jobs``.
        n_jobs, progress
            As in `fit`, for the chains.

        Returns
        -------
        BayesResults

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> post = model.fit_bayes(draws=200, rng=0)
        >>> post.variable_probabilities.round(1).to_dict()
        {'alpha': 1.0, 'cln3': 1.0}
        """
        options = BayesOptions(draws=draws, chains=chains, prior_inclusion=prior_inclusion)
        sample, training = _to_fit(self._sample(), self._training)
        found = sample_posterior(sample, options, generator(rng), Workers(n_jobs, progress))
        warn_of_few_clusters(found.design_effect)
        record = ModelRecord(type(self).__name__, self._schema, found, training)
        results = BayesResults(record, self)
        warn_of_pairing(sample, results.variable_probabilities > 0.9)
        if not results.converged:
            warn(disagreement(results), ConvergenceWarning)
        results.warn_of_findings()
        return results

    def cross_validate(
        self,
        method: str = "fit",
        *,
        cv: Folds = 5,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **options: object,
    ) -> CrossValidationResults:
        """Estimate how well the whole analysis predicts new subjects, with no test set.

        Each fold learns everything from its own training rows: transforms, smoothing, bases and
        lambda. The metrics use the weights. Folds keep whole the grouping with the most groups, or
        one of ten or more groups that contains it, unless ``cv_groups`` names another.

        Parameters
        ----------
        method : {"fit", "fit_bayes"}
            Which of the model's methods each fold calls.
        cv : int, scikit-learn splitter, or list of (train, test) positions
            These are the outer folds. With ``criterion="cv"`` each is tuned in five of its own.
        rng : int or Generator, optional
            The same seed gives the same result for any ``n_jobs``.
        n_jobs, progress
            As in `fit`, for the folds.
        **options
            Those of the method. With either method, ``cv_groups`` replaces the model's clusters
            in the outer folds, and in their tuning.

        Returns
        -------
        CrossValidationResults

        Examples
        --------
        >>> import funcreg as fr
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha)", fr.datasets.load_yeast())
        >>> held_out = model.cross_validate(lam=0.01, rng=0)
        >>> float(held_out.metrics.loc["accuracy", "estimate"].round(1))
        0.7
        """
        check_choice("method", method, ("fit", "fit_bayes"))
        cv_groups = cast(PerSubject, options.pop("cv_groups", None))
        workers = Workers(n_jobs, progress)
        how = options_of(getattr(self, method), options, sample := self._sample())
        return cross_validate(
            self._schema, self._training, sample, how, cv, cv_groups, rng, workers
        )

    def score_test(
        self,
        *,
        clusters: PerSubject | None = None,
        adjust: str | None = "holm",
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> ScoreTestResults:
        """Test each variable and each boundary, given the other terms. It needs no fit.

        The tests allow for rows of unequal variance, and for slopes that vary among clusters or
        among the levels of a random intercept.

        Parameters
        ----------
        clusters : str, list of str or array_like of shape (subjects,), optional
            Rows with one label are related. By default these are the model's clusters.
        adjust : str or None
            A method of statsmodels' ``multipletests``.
        n_jobs, progress
            As in `fit`, for the terms.

        Returns
        -------
        ScoreTestResults

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> (model.score_test().variables["pvalue"] < 0.001).to_dict()
        {'alpha': True, 'cln3': True}
        """
        adjuster(adjust)  # to refuse a misspelt name before the work
        training = with_clusters(self._training, clusters)
        sample, training = _to_fit(training.sample(self._schema), training)
        tests = score_tests(sample, list(self._schema.curves.values()), Workers(n_jobs, progress))
        warn_of_few_clusters(tests.design_effect)
        if tests.is_separated:
            warn(NO_POWER, PerfectSeparationWarning)
        results = ScoreTestResults(self._schema, training, tests, adjust)
        if note := hidden_by_each_other(self._schema, results):
            warn(note, DataWarning)
        results.warn_of_findings()
        return results

    if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

        def __getattr__(self, name: str) -> Any:
            if name == "fit_regularized":  # statsmodels' name
                hint = "Use fit(), where lam is the penalty's strength."
                raise AttributeError(f"{type(self).__name__} has no {name!r}. {hint}")
            # Looking again keeps the message of an AttributeError that a property raised.
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        what = self.formula or f"{len(self._schema.terms)} terms"
        return f"<{type(self).__name__}: {what}; {len(self.ids)} subjects; {self.penalty!r}>"


def _to_fit(
    sample: Sample, training: Training, options: FitOptions | None = None
) -> tuple[Sample, Training]:
    """Return the sample and the rows for a result, with any pseudo-observations for `Huber`."""
    pseudo = pseudo_observations(sample, options)
    return replace(sample, pseudo=pseudo), replace(training, pseudo=pseudo)


def assemble(kind: type[Assembled], schema: object, training: object) -> Assembled:
    """Return a model of records that are ready."""
    model = kind.__new__(kind)
    vars(model).update(_schema=schema, _training=training)
    return model
