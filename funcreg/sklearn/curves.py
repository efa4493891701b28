"""Estimators that go from raw curves to predictions, by the library's best recipe for each."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from .._types import Array, Seed
from ..data import FunctionalData
from ..exceptions import DataWarning, warn
from ..models import PenalizedGLM, PenalizedMNLogit
from ..penalties import GroupLasso
from .inputs import seed_of, series_lengths, validated

_CURVES: dict[str, Any] = {"dtype": float, "allow_nd": True, "ensure_all_finite": "allow-nan"}


class _CurveEstimator(BaseEstimator):
    def __init__(
        self, *, shape: bool = True, times: ArrayLike | None = None, random_state: Seed = 0
    ) -> None:
        self.shape, self.times, self.random_state = shape, times, random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def _to_fit(
        self, X: ArrayLike, y: ArrayLike, **checks: Any
    ) -> tuple[str, FunctionalData, Array]:
        """Check the input, and return the formula, its data and the checked ``y``."""
        lengths = series_lengths(X)
        self._is_ragged = len(set(lengths)) > 1
        X = _padded(X, max(lengths)) if self._is_ragged else X
        curves, y = validated(self, X, y, ensure_min_samples=2, **_CURVES, **checks)
        if curves.ndim > 3 or curves.shape[-1] < 2:
            raise ValueError(
                "X needs the shape (subjects, times) or (subjects, channels, times), with at least "
                f"two times. It has {curves.shape[-1]} feature(s), in the shape {curves.shape}."
            )
        self._layout = curves.shape[1:]
        data = self._as_data(curves, {"y": y})
        terms = ("fd({})", "shape({})") if self.shape else ("fd({})",)
        names = [name for name in data if name != "y"]
        return "y ~ " + " + ".join(term.format(name) for name in names for term in terms), data, y

    def _to_predict(self, X: ArrayLike) -> FunctionalData:
        check_is_fitted(self)
        lengths, size = series_lengths(X), self._layout[-1]
        if len(set(lengths)) > 1 or (lengths and getattr(self, "_is_ragged", False)):
            if max(lengths) > size:
                warn(
                    f"X has series of up to {max(lengths)} points. The longest in fit had {size}, "
                    "and points beyond those are ignored.",
                    DataWarning,
                )
            X = _padded(X, size)
        curves = validated(self, X, reset=False, **_CURVES)
        if curves.shape[1:] != self._layout:
            raise ValueError(
                f"A subject of X has the shape {curves.shape[1:]}, but had {self._layout} in fit."
            )
        return self._as_data(curves, None)

    def _as_data(self, curves: Array, scalars: dict[str, Any] | None) -> FunctionalData:
        times = np.arange(curves.shape[-1]) if self.times is None else self.times
        if curves.ndim == 2:
            return FunctionalData.from_arrays({"x": (times, curves)}, scalars=scalars)
        channels = {f"x{j}": (times, curves[:, j]) for j in range(curves.shape[1])}
        return FunctionalData.from_arrays(channels, scalars=scalars)


def _padded(series: Any, length: int) -> Array:
    parts = [np.asarray(one, float)[..., :length] for one in series]
    if len({one.shape[:-1] for one in parts}) > 1:
        raise ValueError("The series in X differ in their number of channels.")
    table = np.full((len(parts), *parts[0].shape[:-1], length), np.nan)
    for row, one in zip(table, parts, strict=True):
        row[..., : one.shape[-1]] = one
    return table


class CurveRegressor(RegressorMixin, _CurveEstimator):
    """Predict a number from raw curves, by the posterior of ``y ~ fd(x) + shape(x)``.

    ``X`` has shape (subjects, times), or (subjects, channels, times), whose curves are then named
    x0, x1, and so on. Gaps are NaN. It may also be a list of series of unequal length, which
    start at the same time and whose missing ends are gaps.

    Parameters
    ----------
    shape : bool
        Whether to add the term for local patterns. Without it the model is linear in the curves.
    times : array_like, shape (times,), optional
        0, 1, 2, ... by default.
    random_state : int, RandomState or None
        Seeds the sampler.

    Attributes
    ----------
    results_ : funcreg.BayesResults

    Examples
    --------
    >>> import numpy as np
    >>> import funcreg as fr
    >>> X = np.random.default_rng(0).normal(size=(80, 40)).cumsum(axis=1)
    >>> y = X[:, 10:20].mean(axis=1)
    >>> fr.sklearn.CurveRegressor().fit(X[:60], y[:60]).score(X[60:], y[60:]) > 0.95
    True
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> CurveRegressor:
        """Sample the posterior, and return this regressor.

        Parameters
        ----------
        X : array_like, shape (subjects, times) or (subjects, channels, times)
            The curves, with NaN for gaps.
        y : array_like, shape (subjects,)
            The numbers to predict.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
        >>> regressor = fr.sklearn.CurveRegressor(shape=False).fit(X, X[:, 5])
        >>> regressor.results_.selected_variables.to_dict()
        {'x': True}
        """
        model = PenalizedGLM.from_formula(*self._to_fit(X, y, y_numeric=True)[:2])
        self.results_ = model.fit_bayes(rng=seed_of(self.random_state))
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return the posterior means, shape (subjects,); NaN where a whole curve is missing.

        Parameters
        ----------
        X : array_like, shape (subjects, times) or (subjects, channels, times)
            The curves, with NaN for gaps.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
        >>> regressor = fr.sklearn.CurveRegressor(shape=False).fit(X, X[:, 5])
        >>> regressor.predict(X[:3]).shape
        (3,)
        """
        data = self._to_predict(X)
        return self.results_.predict(data).to_numpy(copy=True)


class CurveClassifier(ClassifierMixin, _CurveEstimator):
    """Classify raw curves by ``y ~ fd(x) + shape(x)``, with a group lasso tuned by "loo".

    ``X`` is laid out as for `CurveRegressor`.

    Parameters
    ----------
    shape, times
        As in `CurveRegressor`.
    random_state : int, RandomState or None
        It has no effect, since nothing in the fit is random.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
    results_ : funcreg.PenalizedResults

    Examples
    --------
    >>> import numpy as np
    >>> import funcreg as fr
    >>> X = np.random.default_rng(0).normal(size=(200, 20)).cumsum(axis=1)
    >>> y = np.where(X[:, 10:].mean(axis=1) > 0, "up", "down")
    >>> fr.sklearn.CurveClassifier().fit(X[:160], y[:160]).score(X[160:], y[160:]) > 0.8
    True
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> CurveClassifier:
        """Tune and fit the model, and return this classifier.

        Parameters
        ----------
        X : array_like, shape (subjects, times) or (subjects, channels, times)
            The curves, with NaN for gaps.
        y : array_like, shape (subjects,)
            The class labels.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
        >>> y = X[:, 5] + np.random.default_rng(1).normal(size=40) > 0
        >>> classifier = fr.sklearn.CurveClassifier(shape=False).fit(X, y)
        >>> classifier.classes_.tolist()
        [False, True]
        """
        formula, data, labels = self._to_fit(X, y)
        check_classification_targets(labels)
        model = PenalizedMNLogit.from_formula(
            formula, data, penalty=GroupLasso(), parameterization="symmetric"
        )
        self.results_ = model.fit(criterion="loo")
        self.classes_ = np.unique(labels[model.ids])
        return self

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return shape (subjects, classes); NaN where a whole curve is missing.

        Parameters
        ----------
        X : array_like, shape (subjects, times) or (subjects, channels, times)
            The curves, with NaN for gaps.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
        >>> y = X[:, 5] + np.random.default_rng(1).normal(size=40) > 0
        >>> classifier = fr.sklearn.CurveClassifier(shape=False).fit(X, y)
        >>> classifier.predict_proba(X[:3]).shape
        (3, 2)
        """
        data = self._to_predict(X)
        chances = pd.DataFrame(self.results_.predict(data))
        return chances.to_numpy()[:, list(map(list(chances).index, self.classes_))]

    def predict(self, X: ArrayLike) -> Array:
        """Return the most probable class, shape (subjects,).

        Parameters
        ----------
        X : array_like, shape (subjects, times) or (subjects, channels, times)
            The curves, with NaN for gaps.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
        >>> y = X[:, 5] + np.random.default_rng(1).normal(size=40) > 0
        >>> classifier = fr.sklearn.CurveClassifier(shape=False).fit(X, y)
        >>> bool((classifier.predict(X) == y).mean() > 0.7)
        True
        """
        chances = self.predict_proba(X)
        if (lost := np.isnan(chances[:, 0])).any():
            raise ValueError(f"Row {lost.argmax()} of X lacks a whole curve, so it has no class.")
        return self.classes_[chances.argmax(axis=1)]
