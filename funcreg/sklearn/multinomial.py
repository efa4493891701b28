"""The multinomial model on plain columns, as a scikit-learn classifier."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from .._types import Array, Folds, Label, Seed, Values
from ..fitting.options import INFORMATION_CRITERIA
from ..inputs.arrays import groups_in_order
from ..models import PenalizedMNLogit
from ..penalties import Penalty
from .inputs import feature_labels, seed_of, validated
from .transformers import even_share


class PenalizedMNLogitClassifier(ClassifierMixin, BaseEstimator):
    """`funcreg.PenalizedMNLogit` as a scikit-learn classifier.

    Parameters
    ----------
    groups : int or array_like of shape (features,), optional
        Each column's term, by name in a dict or Series; or a number of terms, which then split the
        columns evenly, as `BasisTransformer` lays them out.
        By default each column is a term.
    penalty, reference, parameterization, standardize, fit_intercept
        As in `funcreg.PenalizedMNLogit`.
    lam, criterion, refit, cv, tol
        As in its ``fit``.
    random_state : int, RandomState or None
        Seeds the folds.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
    coef_, intercept_ : ndarray, shapes (classes, features) and (classes,)
        With two classes, one row: the second class against the first.
    results_ : funcreg.PenalizedResults

    Examples
    --------
    >>> import funcreg as fr
    >>> X, y = [[0], [1], [2], [3], [4], [5]], list("aababb")
    >>> classifier = fr.sklearn.PenalizedMNLogitClassifier(lam=0.01).fit(X, y)
    >>> classifier.classes_.tolist(), classifier.coef_.shape
    (['a', 'b'], (1, 1))
    """

    # Do not raise an error for groups that are routed to an outer search.
    __metadata_request__fit = {"groups": False}

    def __init__(
        self,
        *,
        groups: int | Values | Mapping[Label, Label] | None = None,
        penalty: Penalty | None = None,
        lam: float | None = None,
        criterion: str = "bic",
        refit: bool = False,
        reference: Label = None,
        parameterization: str = "reference",
        standardize: str | None = "scale",
        fit_intercept: bool = True,
        cv: Folds = 5,
        tol: float = 1e-6,
        random_state: Seed = None,
    ) -> None:
        self.groups, self.penalty, self.lam, self.criterion = groups, penalty, lam, criterion
        self.refit, self.reference, self.parameterization = refit, reference, parameterization
        self.standardize, self.fit_intercept = standardize, fit_intercept
        self.cv, self.tol, self.random_state = cv, tol, random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> PenalizedMNLogitClassifier:
        """Fit the model, and return this classifier.

        Parameters
        ----------
        X : array_like, shape (n, features)
            The columns, with no missing values.
        y : array_like, shape (n,)
            The class labels.
        sample_weight : array_like, shape (n,), optional
            Frequency weights: whole numbers equal repeated rows. Fractions that cannot count rows,
            such as those that sum to one, are sampling weights, whose scale does not matter.
        groups : array_like, shape (n,), optional
            Each row's person or site. They go to a splitter in ``cv``, and are otherwise clusters.

        Examples
        --------
        >>> import funcreg as fr
        >>> X, y = [[0], [1], [2], [3], [4], [5]], list("aababb")
        >>> classifier = fr.sklearn.PenalizedMNLogitClassifier(lam=0.01).fit(X, y)
        >>> bool(classifier.coef_[0, 0] > 0)
        True
        """
        exog, endog = validated(self, X, y, dtype=float, copy=True)
        check_classification_targets(endog)
        cv: Any = None if self.criterion in INFORMATION_CRITERIA else self.cv
        clusters = None if groups is None or hasattr(cv, "split") else np.asarray(groups)
        check_consistent_length(endog, clusters)
        if cv is not None and not isinstance(cv, numbers.Number | str):
            cv = list(cv.split(exog, endog, groups) if hasattr(cv, "split") else cv)
        weights = None if sample_weight is None else np.asarray(sample_weight)
        if weights is not None:
            if weights.shape != endog.shape:
                raise ValueError(f"sample_weight needs shape {endog.shape}, not {weights.shape}.")
            if not weights.any():
                raise ValueError("Every sample_weight is zero.")
            if isinstance(cv, list):  # the folds count the rows of weight zero too
                place = np.where(weights != 0, np.cumsum(weights != 0) - 1, -1)
                cv = [[place[rows][place[rows] >= 0] for rows in fold] for fold in cv]
            exog, endog, weights = (one[weights != 0] for one in (exog, endog, weights))
            clusters = None if clusters is None else clusters[np.asarray(sample_weight) != 0]
        of_model = "penalty", "reference", "parameterization", "standardize", "fit_intercept"
        options = {name: getattr(self, name) for name in of_model}
        if weights is not None:
            options["weights" if _count_rows(weights) else "sampling_weights"] = weights
        names = feature_labels(self)
        table = pd.DataFrame(exog, columns=names) if names else exog
        terms = self._terms(exog.shape[1], names)
        model = PenalizedMNLogit(endog, table, terms, clusters=clusters, **options)
        options = {name: getattr(self, name) for name in ("lam", "criterion", "refit", "tol")}
        self.results_ = model.fit(cv=cv, rng=seed_of(self.random_state), **options)
        self.classes_ = np.unique(endog)
        coef = self.results_.record.found.coef
        if (ones := self.results_.record.schema.ones_column) is not None:
            coef = np.insert(coef, 1 + ones, 0.0, axis=0)  # the intercept stands for that column
            if not self.fit_intercept:
                coef[[0, 1 + ones]] = coef[[1 + ones, 0]]
        if len(self.classes_) == 2:
            coef = coef[:, 1:] - coef[:, :1]
        self.intercept_, self.coef_ = coef[0].copy(), coef[1:].T.copy()
        return self

    def _terms(self, width: int, names: list[Label]) -> Any:
        groups: Any = self.groups
        if groups is not None and not pd.api.types.is_list_like(groups):
            return np.arange(groups).repeat(even_share(width, groups, "groups"))
        return None if groups is None else groups_in_order(groups, names)

    def get_metadata_routing(self) -> Any:
        """:meta private:"""
        request = super().get_metadata_routing()
        if get_routing_for_object(self.cv).consumes("split", ["groups"]):
            request.fit.add_request(param="groups", alias=True)
        return request

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the linear predictors, shape (n, classes), or (n,) for two classes.

        Parameters
        ----------
        X : array_like, shape (n, features)
            The columns, with no missing values.

        Examples
        --------
        >>> import funcreg as fr
        >>> X, y = [[0], [1], [2], [3], [4], [5]], list("aababb")
        >>> classifier = fr.sklearn.PenalizedMNLogitClassifier(lam=0.01).fit(X, y)
        >>> (classifier.decision_function([[0], [5]]) > 0).tolist()
        [False, True]
        """
        check_is_fitted(self)
        scores = validated(self, X, dtype=float, reset=False) @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the logs of the probabilities, shape (n, classes).

        Parameters
        ----------
        X : array_like, shape (n, features)
            The columns, with no missing values.

        Examples
        --------
        >>> import funcreg as fr
        >>> X, y = [[0], [1], [2], [3], [4], [5]], list("aababb")
        >>> classifier = fr.sklearn.PenalizedMNLogitClassifier(lam=0.01).fit(X, y)
        >>> classifier.predict_log_proba([[2.5]]).round(2).tolist()
        [[-0.69, -0.69]]
        """
        scores = self.decision_function(X)
        by_class = np.outer(scores, [0, 1]) if scores.ndim == 1 else scores
        return scipy.special.log_softmax(by_class, axis=1)

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probabilities, shape (n, classes).

        Parameters
        ----------
        X : array_like, shape (n, features)
            The columns, with no missing values.

        Examples
        --------
        >>> import funcreg as fr
        >>> X, y = [[0], [1], [2], [3], [4], [5]], list("aababb")
        >>> classifier = fr.sklearn.PenalizedMNLogitClassifier(lam=0.01).fit(X, y)
        >>> classifier.predict_proba([[2.5]]).round(2).tolist()
        [[0.5, 0.5]]
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> Array:
        """Return the most probable class, shape (n,).

        Parameters
        ----------
        X : array_like, shape (n, features)
            The columns, with no missing values.

        Examples
        --------
        >>> import funcreg as fr
        >>> X, y = [[0], [1], [2], [3], [4], [5]], list("aababb")
        >>> classifier = fr.sklearn.PenalizedMNLogitClassifier(lam=0.01).fit(X, y)
        >>> classifier.predict([[0], [5]]).tolist()
        ['a', 'b']
        """
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]


def _count_rows(weights: Array) -> bool:
    """Say whether these are frequency weights: whole, or with a mean near one, as balanced ones."""
    is_near = 1 / 4 < weights.mean() <= 2 and weights.sum() > 1.001
    return bool(is_near or (weights == np.round(weights)).all())
