"""scikit-learn estimators. They need the sklearn extra.

Curves are columns of ``X``: one curve after another, each on a grid that all rows share.
"""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from ._util import Array, check_integer, import_extra
from .basis.features import CurveFeatures, CurveOptions, learn_features
from .basis.shapes import learn_shapes
from .basis.size import room_for_detail
from .data import Curves
from .data.values import as_times
from .data.wild import usual_values
from .exceptions import DataWarning, warn
from .fitting.options import cross_validates
from .formula import shape
from .inputs.arrays import groups_in_order
from .models import PenalizedMNLogit
from .penalties import Penalty

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["BasisTransformer", "PenalizedMNLogitClassifier", "ShapeTransformer"]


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
    """

    def __init__(
        self,
        *,
        groups: Any = None,
        penalty: Penalty | None = None,
        lam: float | None = None,
        criterion: str = "bic",
        refit: bool = False,
        reference: Any = None,
        parameterization: str = "reference",
        standardize: str | None = "scale",
        fit_intercept: bool = True,
        cv: Any = 5,
        tol: float = 1e-6,
        random_state: Any = None,
    ) -> None:
        self.groups, self.penalty, self.lam, self.criterion = groups, penalty, lam, criterion
        self.refit, self.reference, self.parameterization = refit, reference, parameterization
        self.standardize, self.fit_intercept = standardize, fit_intercept
        self.cv, self.tol, self.random_state = cv, tol, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> PenalizedMNLogitClassifier:
        """Fit to ``X``, shape (n, features). ``y`` and the frequency weights have shape (n,)."""
        X, y = validate_data(self, X, y, dtype=float, copy=True)
        check_classification_targets(y)
        cv = self.cv if cross_validates(str(self.criterion)) else None
        if cv is not None and not isinstance(cv, numbers.Number | str):
            cv = list(cv.split(X, y) if hasattr(cv, "split") else cv)
        if sample_weight is not None:
            sample_weight = np.asarray(sample_weight)
            if sample_weight.shape != y.shape:
                raise ValueError(f"sample_weight needs shape {y.shape}, not {sample_weight.shape}.")
            if not sample_weight.any():
                raise ValueError("Every sample_weight is zero.")
            if isinstance(cv, list):  # the folds count the rows of weight zero too
                place = np.where(sample_weight != 0, np.cumsum(sample_weight != 0) - 1, -1)
                cv = [[place[rows][place[rows] >= 0] for rows in fold] for fold in cv]
            X, y, sample_weight = (one[sample_weight != 0] for one in (X, y, sample_weight))
        groups = self.groups
        if groups is not None and not pd.api.types.is_list_like(groups):
            groups = np.arange(groups).repeat(_share(X.shape[1], groups, "groups"))
        elif groups is not None:
            groups = groups_in_order(groups, list(getattr(self, "feature_names_in_", [])))
        model = PenalizedMNLogit(
            y,
            X,
            groups,
            penalty=self.penalty,
            reference=self.reference,
            parameterization=self.parameterization,
            standardize=self.standardize,
            fit_intercept=self.fit_intercept,
            weights=sample_weight,
        )
        self.results_ = model.fit(
            self.lam,
            criterion=self.criterion,
            refit=self.refit,
            tol=self.tol,
            rng=self.random_state,
            cv=cv,
        )
        self.classes_ = np.unique(y)
        coef = self.results_.record.found.coef
        if (ones := self.results_.record.schema.ones_column) is not None:
            coef = np.insert(coef, 1 + ones, 0.0, axis=0)  # the intercept stands for that column
            if not self.fit_intercept:
                coef[[0, 1 + ones]] = coef[[1 + ones, 0]]
        if len(self.classes_) == 2:
            coef = coef[:, 1:] - coef[:, :1]
        self.intercept_, self.coef_ = coef[0].copy(), coef[1:].T.copy()
        return self

    def decision_function(self, X: Any) -> Array:
        """Return the linear predictors, shape (n, classes), or (n,) for two classes."""
        check_is_fitted(self)
        scores = validate_data(self, X, dtype=float, reset=False) @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logs of the probabilities, shape (n, classes)."""
        scores = self.decision_function(X)
        return log_softmax(np.outer(scores, [0, 1]) if scores.ndim == 1 else scores, axis=1)

    def predict_proba(self, X: Any) -> Array:
        """Return the probabilities, shape (n, classes)."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> Array:
        """Return the most probable class, shape (n,)."""
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]


class _CurveTransformer(TransformerMixin, BaseEstimator):
    """Gives each of the curves that stand side by side in ``X`` the same number of columns."""

    n_curves: int
    times: Any

    def transform(self, X: Any) -> Array:
        """Return the scores, shape (n, output features); NaN for a curve with no points."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, ensure_all_finite="allow-nan", reset=False)
        notes: list[str] = []
        each = self._curves(X)
        scores = [self._scores(k, curves, notes) for k, curves in enumerate(each)]
        for k, (usual, curves) in enumerate(zip(self._usual, each, strict=True)):
            notes += usual.notes(curves, pd.RangeIndex(len(X)), f"curve{k}")
        if notes:
            warn(" ".join(notes), DataWarning)
        width = len(self.groups_) // self.n_curves
        # A constant curve has fewer components than the others. Its further scores are zero.
        return np.hstack([one @ np.eye(one.shape[1], width) for one in scores])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names ``curve0[0]``, ``curve0[1]``, ..., shape (output features,)."""
        check_is_fitted(self)
        if input_features is not None:  # scikit-learn's checks look for these words
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to the number of features, "
                    f"{self.n_features_in_}, not {len(input_features)}."
                )
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
        sizes = enumerate(np.bincount(self.groups_))
        return np.array([f"curve{j}[{i}]" for j, size in sizes for i in range(size)], object)

    def _curves(self, X: Array) -> list[Curves]:
        return [Curves.from_grid(self.times_, part) for part in np.hsplit(X, self.n_curves)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _scores(self, k: int, curves: Curves, notes: list[str]) -> Array:
        raise NotImplementedError

    def _to_learn(self, X: Any) -> list[Curves]:
        """Check ``X``, and return each curve for the rows that have it."""
        X = validate_data(
            self, X, dtype=float, ensure_all_finite="allow-nan", ensure_min_features=2
        )
        width = _share(X.shape[1], self.n_curves, "n_curves")
        self.times_ = as_times(np.arange(width) if self.times is None else self.times, "times")
        if len(self.times_) != width or not np.isfinite(self.times_).all():
            raise ValueError(f"times needs a finite value for each of a curve's {width} columns.")
        present = [curves.take(np.flatnonzero(curves.counts())) for curves in self._curves(X)]
        if not all(lengths := [len(curves) for curves in present]):
            raise ValueError(f"Curve {lengths.index(0)} has no observations.")
        self._usual = [usual_values(curves) for curves in present]
        return present

    def _set_width(self, width: int) -> None:
        self.groups_ = np.arange(self.n_curves).repeat(width)


class BasisTransformer(_CurveTransformer):
    """Smooth curves as ``fd()`` does, and return their scores on an orthonormal basis.

    The scores' Euclidean geometry is the curves' L2 geometry. Gaps are NaN. Every curve gets
    the size that the most detailed one needs.

    Parameters
    ----------
    n_curves : int
        The curves that stand side by side in ``X``, each with the same number of columns.
    times : array_like, shape (features / n_curves,), optional
        0, 1, 2, ... by default.
    nbasis, basis, smoothing, deriv
        As in `funcreg.fd`.

    Attributes
    ----------
    groups_ : ndarray of int, shape (output features,)
        The curve behind each output column.
    """

    def __init__(
        self,
        *,
        n_curves: int = 1,
        times: Any = None,
        nbasis: int | None = None,
        basis: Any = "bspline",
        smoothing: str | float = "gcv",
        deriv: int = 0,
    ) -> None:
        self.n_curves, self.times, self.nbasis = n_curves, times, nbasis
        self.basis, self.smoothing, self.deriv = basis, smoothing, deriv

    def fit(self, X: Any, y: Any = None) -> BasisTransformer:
        """Learn each curve's smoothing from ``X``, shape (n, features)."""
        options, curves = (
            CurveOptions(self.nbasis, self.basis, self.smoothing, self.deriv),
            self._to_learn(X),
        )

        room = room_for_detail(self.n_curves, outputs=1)

        def learn(one: Curves, options: CurveOptions) -> CurveFeatures:
            return learn_features(one, np.ones(len(one)), options, [], room=room)[0]

        alone = [learn(one, options) for one in curves]
        width = max(len(features.metric) for features in alone)
        self._features = [
            features
            if len(features.metric) == width
            else learn(one, replace(options, nbasis=width))
            for features, one in zip(alone, curves, strict=True)
        ]
        self._set_width(width)
        return self

    def _scores(self, k: int, curves: Curves, notes: list[str]) -> Array:
        features = self._features[k]
        gram = (
            features.expansion.T @ features.smoother.basis.unit_products(0, 0) @ features.expansion
        )
        values, vectors = np.linalg.eigh(gram * (features.axis.end - features.axis.start))
        return features.columns(curves, notes) @ (vectors / np.sqrt(values) @ vectors.T)


class ShapeTransformer(_CurveTransformer):
    """Measure the local patterns of curves as ``shape()`` does. Gaps are NaN.

    Parameters
    ----------
    n_curves, times
        As in `BasisTransformer`.
    size, seed
        As in `funcreg.shape`.

    Attributes
    ----------
    groups_ : ndarray of int, shape (output features,)
        The curve behind each output column.
    """

    def __init__(
        self, *, n_curves: int = 1, times: Any = None, size: int | None = None, seed: int = 0
    ) -> None:
        self.n_curves, self.times, self.size, self.seed = n_curves, times, size, seed

    def fit(self, X: Any, y: Any = None) -> ShapeTransformer:
        """Learn each curve's levels and components from ``X``, shape (n, features)."""
        calls = [shape(one, self.size, self.seed) for one in self._to_learn(X)]
        self._features = [
            learn_shapes(call.data, np.ones(len(call.data)), call.size, call.seed, [])[0]
            for call in calls
        ]
        self._set_width(max(features.rotation.shape[1] for features in self._features))
        return self

    def _scores(self, k: int, curves: Curves, notes: list[str]) -> Array:
        return self._features[k].columns(curves, notes)


def _share(columns: int, parts: Any, option: str) -> int:
    if columns % check_integer(option, parts, 1):
        raise ValueError(f"{option}={parts} does not divide the {columns} columns of X evenly.")
    return columns // parts
