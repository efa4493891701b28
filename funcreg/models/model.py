"""The model classes."""

from __future__ import annotations

import copy
import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from .._util import Array, check_choice, check_keywords, check_number
from ..data.table import Source
from ..data.values import by_subject
from ..exceptions import TuningWarning, warn
from ..families import Family, Gaussian, Multinomial
from ..penalties import Penalty, SparseGroupLasso
from ..selection.crossval import Splitting
from ..selection.inputs import Options, Sample, Settings
from ..solvers.standardize import STANDARDIZATIONS, Terms
from . import hints
from .path import Path
from .response import code_response, spread_offset
from .results import PenalizedResults
from .schema import Schema
from .sources import Relearner, Rows, array_rows, formula_rows, pick, terms_of

Model = TypeVar("Model", bound="PenalizedModel")


class PenalizedModel:
    """What `PenalizedMNLogit` and `PenalizedGLM` share."""

    _schema: Schema
    _sample: Sample
    _settings: Settings

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Any,
        *,
        subset: Any = None,
        missing: str = "drop",
        **options: Any,
    ) -> Model:
        """Build a model from a formula such as ``"y ~ fd(x) + vec(v) + C(sex)"``.

        Parameters
        ----------
        formula : str
            Each term is one penalty group. Names are sought in the data, then in your scope.
        data : FunctionalData, Dataset or DataFrame
        subset : array_like, optional
            A boolean mask of shape (subjects,), or the ids to fit.
        missing : {"drop", "raise"}
            For subjects that lack a scalar, a component or a whole curve. Gaps are no obstacle.
        **options
            The class's keyword options. ``weights`` and ``offset`` may name a variable.
        """
        defaults = dict(cls.__init__.__kwdefaults__ or {})
        check_keywords(options, [*defaults, "subset"])
        options = _checked(defaults | options)
        caller = sys._getframe(1)
        scope = ChainMap(dict(caller.f_locals), caller.f_globals)

        def check_response(column: pd.Series, name: str, ids: pd.Index, weights: Array) -> None:
            code_response(column, name, options["family"], ids, weights)

        model, source = cls.__new__(cls), Source(data)
        model._set_up(
            formula_rows(formula, source, scope, subset, missing, options, check_response), options
        )
        model._scalars = source.scalars().iloc[model._positions]  # for cv_groups to name
        return model

    def _from_arrays(self, endog: Any, exog: Any, groups: Any, **options: Any) -> None:
        options = _checked(options)
        self._set_up(array_rows(endog, exog, groups, options["missing"], options), options)

    def _set_up(self, rows: Rows, options: dict[str, Any]) -> None:
        family, penalty = options["family"], options["penalty"]
        response, classes = code_response(
            rows.response, rows.response_name, family, rows.ids, rows.weights
        )
        multinomial = isinstance(family, Multinomial)
        shown_symmetric = family.symmetric
        if multinomial and penalty.reference_free:
            family = Multinomial(symmetric=True)
        offset = options["offset"]
        schema = self._schema = Schema(
            rows.response_name, family, classes, None, family.symmetric or not multinomial,
            rows.intercept, options["standardize"], rows.columns, rows.terms, rows.of_column,
            rows.design, rows.response_factor, rows.ones_column, rows.named_columns,
            offset if isinstance(offset, str) else offset is not None,
        )  # fmt: skip
        if multinomial and not shown_symmetric:
            reference = options.get("reference")
            schema.reference = (
                0 if reference is None else schema.class_position(reference, "reference class")
            )
        if offset is not None:
            offset = spread_offset(rows.offset, classes, schema.reference, multinomial, rows.ids)

        weights = _term_weights(schema, options["penalty_weights"], options["unpenalized"])
        terms, relearn = Terms(rows.of_column, weights, np.zeros(len(weights), bool)), None
        if rows.design is not None and rows.table is not None:
            terms, relearn = (
                terms_of(rows.design, weights),
                Relearner(rows.design, rows.table, weights),
            )
        self._sample = Sample(
            rows.exog, response, rows.weights, offset, terms, np.arange(len(response)), relearn
        )
        self._settings = Settings(
            family, penalty, schema.standardize, rows.intercept,
            len(classes or []) * multinomial, None if family.symmetric else schema.reference,
        )  # fmt: skip
        self._ids, self._positions, self._input_ids = rows.ids, rows.positions, rows.input_ids
        self._scalars = pd.DataFrame()

    @property
    def ids(self) -> pd.Index:
        """The fitted subjects, shape (n,)."""
        return self._ids

    @property
    def endog(self) -> Array:
        """The response, shape (n,); for classes, positions in `classes`."""
        return self._sample.response.copy()

    @property
    def exog(self) -> Array:
        """The design in the user's units, shape (n, parameters), in the order of `exog_names`."""
        ones = np.ones((len(self._ids), int(self._schema.intercept)))
        return np.hstack([ones, self._sample.exog])

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return self._schema.response

    @property
    def exog_names(self) -> list[Any]:
        """The rows of ``params``."""
        return ["Intercept"] * self._schema.intercept + self._schema.columns

    @property
    def groups(self) -> list[Any]:
        """The term of each of `exog_names`."""
        schema = self._schema
        return ["Intercept"] * schema.intercept + [schema.terms[j] for j in schema.of_column]

    @property
    def classes(self) -> list[Any] | None:
        """The class labels in order, or None for a numeric response."""
        return copy.copy(self._schema.classes)

    @property
    def formula(self) -> str | None:
        """The formula, if the model has one."""
        return self._schema.design.formula if self._schema.design else None

    @property
    def family(self) -> Family:
        """The family."""
        return self._settings.family

    @property
    def penalty(self) -> Penalty:
        """The penalty, with any grid of ``alpha``."""
        return self._settings.penalty

    @hints.explains_alpha
    def fit(
        self,
        lam: float | Sequence[float] | None = None,
        *,
        criterion: str = "bic",
        df_method: str = "smoother",
        refit: bool = False,
        method: str = "auto",
        tol: float = 1e-6,
        maxiter: int = 5000,
        cv: Any = 5,
        cv_groups: Any = None,
        n_lams: int = 50,
        lam_min_ratio: float | None = None,
        rng: Any = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> PenalizedResults:
        """Fit the model, tuning whichever of lambda and alpha is not fixed.

        Parameters
        ----------
        lam : float or sequence of float, optional
            Zero is maximum likelihood. By default a path is searched, which ends once clearly
            past an information criterion's minimum and is extended while its end is best.
        criterion : {"bic", "aic", "ebic", "cv", "cv1se"}
        df_method : {"smoother", "divergence", "count"}
        refit : bool
            Maximise the likelihood under each selected structure, and score that.
        method : {"auto", "irls-qr"}
            "irls-qr" is the paper's algorithm, which has its own norm and df.
        tol : float
            The bound on the largest entry of ``b - prox(b - gradient)``, standardized.
        maxiter : int
            The most gradient evaluations for one lambda.
        cv : int, scikit-learn splitter, or list of (train, test) positions
        cv_groups : str or array_like, shape (subjects,), optional
            Subjects with one label stay in one fold. It is passed on to a splitter.
        n_lams, lam_min_ratio
            As in `fit_path`.
        rng : int or Generator, optional
            Seeds the folds.
        n_jobs : int
            Folds to run at once, through joblib.
        progress : bool, optional
            By default a bar shows on long runs, in a terminal or notebook only.

        Returns
        -------
        PenalizedResults
        """
        options = Options(
            lam,
            n_lams,
            lam_min_ratio,
            criterion,
            df_method,
            refit,
            method,
            tol,
            maxiter,
            lam is None,
        )
        splitting = self._splitting(criterion, cv, cv_groups)
        return Path(self, options)._select(criterion, splitting, rng, n_jobs, progress)

    @hints.explains_alpha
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
        """
        path = Path(
            self,
            Options(lams, n_lams, lam_min_ratio, "bic", df_method, refit, method, tol, maxiter),
        )
        path._warn()
        return path

    def _splitting(self, criterion: str, cv: Any, groups: Any) -> Splitting:
        if not criterion.startswith("cv"):
            if groups is not None or not isinstance(cv, int):
                raise ValueError(
                    f'cv and cv_groups need criterion="cv" or "cv1se", not {criterion!r}.'
                )
            if cv != Splitting().n_folds:
                warn(f'cv={cv} is ignored: it needs criterion="cv" or "cv1se".', TuningWarning)
            return Splitting()
        if isinstance(groups, str):
            groups = Source(self._scalars).get(groups)
        elif groups is not None and len(groups) == len(self._ids):
            groups = by_subject(groups, self._ids, "cv_groups")
        elif groups is not None:
            groups = pick(by_subject(groups, self._input_ids, "cv_groups"), self._positions)
        if groups is not None and pd.isna(groups).any():
            raise ValueError("cv_groups has missing labels. Give each subject one.")
        return Splitting.of(cv, None if groups is None else np.asarray(groups), self._sample)

    if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

        def __getattr__(self, name: str) -> Any:
            return hints.attribute_or_hint(self, name, hints.FOR_MODELS)

    def __repr__(self) -> str:
        what = self.formula or f"{len(self._schema.terms)} terms"
        return f"<{type(self).__name__}: {what}; {len(self._ids)} subjects; {self.penalty!r}>"


class PenalizedMNLogit(PenalizedModel):
    """Multinomial logistic regression that minimises ``-loglik / n + penalty``.

    Parameters
    ----------
    endog : array_like, shape (n,)
        Class labels. Classes keep a categorical's order, and are otherwise sorted.
    exog : array_like, shape (n, columns)
        A column of ones is taken as the intercept. The array is read at each fit, not copied.
    groups : array_like, shape (columns,), optional
        Each column's term, in any order. By default each column is one.
    penalty : Penalty, optional
        ``SparseGroupLasso()`` by default.
    reference : label, optional
        The class that the others are compared with; the first by default.
    parameterization : {"reference", "symmetric"}
        "symmetric" gives every class coefficients, and has no reference.
    standardize : {"scale", "orthonormal", None}
        Which norm is penalised. Results are always in the data's units.
    fit_intercept : bool
    weights : array_like, shape (n,), optional
        Frequency weights: whole numbers equal repeated rows.
    offset : array_like, shape (n, classes), (n, classes - 1) or (n,), optional
        Added to the linear predictors; the last two to those of the non-reference classes.
    unpenalized : sequence of term names
    penalty_weights : dict of term name to float, or array_like of shape (terms,), optional
    missing : {"raise", "drop"}
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        penalty: Penalty | None = None,
        reference: Any = None,
        parameterization: str = "reference",
        standardize: str | None = "scale",
        fit_intercept: bool = True,
        weights: Any = None,
        offset: Any = None,
        unpenalized: Sequence[Any] = (),
        penalty_weights: Any = None,
        missing: str = "raise",
    ) -> None:
        self._from_arrays(
            endog, exog, groups, penalty=penalty, reference=reference,
            parameterization=parameterization, standardize=standardize,
            fit_intercept=fit_intercept, weights=weights, offset=offset, unpenalized=unpenalized,
            penalty_weights=penalty_weights, missing=missing,
        )  # fmt: skip


class PenalizedGLM(PenalizedModel):
    """A generalised linear model that minimises ``deviance / (2 n) + penalty``.

    Parameters
    ----------
    endog : array_like, shape (n,)
        Numbers; for `Binomial`, two labels (the second is the event) or proportions.
    exog, groups
        As in `PenalizedMNLogit`.
    family : Family, optional
        ``Gaussian()`` by default.
    offset : array_like, shape (n,), optional
    penalty, standardize, fit_intercept, weights, unpenalized, penalty_weights, missing
        As in `PenalizedMNLogit`. With one output ``alpha`` has no effect on the sparse group
        lasso, so the default penalty is ``SparseGroupLasso(0)``.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        *,
        family: Family | None = None,
        penalty: Penalty | None = None,
        standardize: str | None = "scale",
        fit_intercept: bool = True,
        weights: Any = None,
        offset: Any = None,
        unpenalized: Sequence[Any] = (),
        penalty_weights: Any = None,
        missing: str = "raise",
    ) -> None:
        self._from_arrays(
            endog, exog, groups, family=family, penalty=penalty, standardize=standardize,
            fit_intercept=fit_intercept, weights=weights, offset=offset, unpenalized=unpenalized,
            penalty_weights=penalty_weights, missing=missing,
        )  # fmt: skip


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """Check either class's options, and fill in the family and the penalty."""
    check_choice("standardize", options["standardize"], STANDARDIZATIONS)
    if "parameterization" in options:
        check_choice("parameterization", options["parameterization"], ("reference", "symmetric"))
        symmetric = options["parameterization"] == "symmetric"
        if symmetric and options["reference"] is not None:
            raise ValueError(
                'parameterization="symmetric" has no reference class. Give one or the other.'
            )
        options["family"] = Multinomial(symmetric=symmetric)
    family = Gaussian() if options["family"] is None else options["family"]
    if not isinstance(family, Family):
        raise TypeError(
            f"family must be an instance such as funcreg.families.Poisson(), not {family!r}."
        )
    multinomial, penalty = isinstance(family, Multinomial), options["penalty"]
    if penalty is None:
        penalty = SparseGroupLasso() if multinomial else SparseGroupLasso(0.0)
    if not isinstance(penalty, Penalty):
        raise TypeError(
            f"penalty must be an instance of funcreg.Penalty such as GroupLasso(), not {penalty!r}."
        )
    if penalty.reference_free and not multinomial:
        raise ValueError(f"{penalty!r} compares classes, and needs PenalizedMNLogit.")
    return options | {"family": family, "penalty": copy.copy(penalty)}


def _term_weights(schema: Schema, given: Any, unpenalized: Any) -> Array:
    weights = np.ones(len(schema.terms))
    if isinstance(given, Mapping | pd.Series):
        for term, weight in given.items():
            weights[schema.term_position(term)] = check_number("A penalty weight", weight, 0)
    elif given is not None:
        if np.shape(given) != weights.shape:
            raise ValueError(
                f"penalty_weights needs one number for each of the {len(weights)} terms."
            )
        weights[:] = [check_number("A penalty weight", weight, 0) for weight in given]
    for term in unpenalized if pd.api.types.is_list_like(unpenalized) else [unpenalized]:
        weights[schema.term_position(term)] = 0
    return weights
