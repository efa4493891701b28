"""Transformers from raw curves to the columns of ``fd()`` and ``shape()``.

Curves are columns of ``X``: one curve after another, each on a grid that all rows share.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._notes import Note, emit
from .._types import Array
from .._util import check_integer
from ..basis.bases import Basis
from ..basis.fd import FdFeatures, FdOptions, learn_fd
from ..basis.shape import learn_shape
from ..basis.size import room_for_detail
from ..basis.training_curves import TrainingCurves
from ..data import Curves
from ..data.values import as_times
from ..data.wild import learn_usual_values
from ..formula import shape
from .inputs import validated


class _CurveTransformer(TransformerMixin, BaseEstimator, ABC):
    """Gives each of the curves that stand side by side in ``X`` the same number of columns."""

    n_curves: int
    times: ArrayLike | None

    def transform(self, X: ArrayLike) -> Array:
        """Return the scores, shape (n, output features); NaN for a curve with no points.

        Parameters
        ----------
        X : array_like, shape (n, features)
            The curves side by side, with NaN for gaps.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
        >>> fr.sklearn.BasisTransformer(n_curves=2, nbasis=4).fit(X).transform(X[:3]).shape
        (3, 8)
        """
        check_is_fitted(self)
        table = validated(self, X, dtype=float, ensure_all_finite="allow-nan", reset=False)
        notes: list[Note] = []
        each = self._curves(table)
        scores = [self._scores(k, curves, notes) for k, curves in enumerate(each)]
        for k, (usual, curves) in enumerate(zip(self._usual, each, strict=True)):
            notes += usual.notes(curves, pd.RangeIndex(len(table)), f"curve{k}")
        emit(notes)
        width = len(self.groups_) // self.n_curves
        # A constant curve has fewer components than the others. Its further scores are zero.
        return np.hstack([one @ np.eye(one.shape[1], width) for one in scores])

    def get_feature_names_out(self, input_features: Collection[str] | None = None) -> Array:
        """Return the names ``curve0[0]``, ``curve0[1]``, ..., shape (output features,).

        Parameters
        ----------
        input_features : array_like of str, optional
            If given, they must be the names of the columns that ``fit`` saw.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
        >>> fr.sklearn.BasisTransformer(nbasis=2).fit(X).get_feature_names_out().tolist()
        ['curve0[0]', 'curve0[1]']
        """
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

    @abstractmethod
    def _scores(self, k: int, curves: Curves, notes: list[Note]) -> Array:
        """Return the columns of the k-th curve, shape (subjects, features)."""

    def _to_learn(self, X: ArrayLike) -> list[Curves]:
        """Check ``X``, and return each curve for the rows that have it."""
        table = validated(
            self, X, dtype=float, ensure_all_finite="allow-nan", ensure_min_features=2
        )
        width = even_share(table.shape[1], self.n_curves, "n_curves")
        self.times_ = as_times(np.arange(width) if self.times is None else self.times, "times")
        if len(self.times_) != width or not np.isfinite(self.times_).all():
            raise ValueError(f"times needs a finite value for each of a curve's {width} columns.")
        present = [curves.take(np.flatnonzero(curves.counts())) for curves in self._curves(table)]
        if not all(lengths := [len(curves) for curves in present]):
            raise ValueError(f"Curve {lengths.index(0)} has no observations.")
        self._usual = [learn_usual_values(curves) for curves in present]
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

    Examples
    --------
    >>> import numpy as np
    >>> import funcreg as fr
    >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
    >>> fr.sklearn.BasisTransformer(n_curves=2, nbasis=4).fit_transform(X).shape
    (40, 8)
    """

    def __init__(
        self,
        *,
        n_curves: int = 1,
        times: ArrayLike | None = None,
        nbasis: int | None = None,
        basis: str | Basis = "bspline",
        smoothing: str | float = "gcv",
        deriv: int = 0,
    ) -> None:
        self.n_curves, self.times, self.nbasis = n_curves, times, nbasis
        self.basis, self.smoothing, self.deriv = basis, smoothing, deriv

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> BasisTransformer:
        """Learn each curve's smoothing, and return this transformer.

        Parameters
        ----------
        X : array_like, shape (n, features)
            The curves side by side, with NaN for gaps.
        y : optional
            Ignored.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
        >>> fr.sklearn.BasisTransformer(n_curves=2, nbasis=4).fit(X).groups_.tolist()
        [0, 0, 0, 0, 1, 1, 1, 1]
        """
        options = FdOptions(self.nbasis, self.basis, self.smoothing, self.deriv)
        curves = self._to_learn(X)

        room = room_for_detail(self.n_curves, outputs=1)

        def learn(one: Curves, options: FdOptions) -> FdFeatures:
            training = TrainingCurves(one, np.ones(len(one)), options.axis(one))
            return learn_fd(training, options, room)[0]

        alone = [learn(one, options) for one in curves]
        width = max(len(features.metric) for features in alone)
        self._features, common = alone, replace(options, nbasis=width)
        for k, features in enumerate(alone):
            if len(features.metric) < width:
                self._features[k] = learn(curves[k], common)
        self._set_width(width)
        return self

    def _scores(self, k: int, curves: Curves, notes: list[Note]) -> Array:
        features = self._features[k]
        basis_gram = features.smoother.basis.unit_products(0, 0)
        gram = features.expansion.T @ basis_gram @ features.expansion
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

    Examples
    --------
    >>> import numpy as np
    >>> import funcreg as fr
    >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
    >>> fr.sklearn.ShapeTransformer(size=5).fit_transform(X).shape
    (40, 5)
    """

    def __init__(
        self,
        *,
        n_curves: int = 1,
        times: ArrayLike | None = None,
        size: int | None = None,
        seed: int = 0,
    ) -> None:
        self.n_curves, self.times, self.size, self.seed = n_curves, times, size, seed

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> ShapeTransformer:
        """Learn each curve's levels and components, and return this transformer.

        Parameters
        ----------
        X : array_like, shape (n, features)
            The curves side by side, with NaN for gaps.
        y : optional
            Ignored.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> X = np.random.default_rng(0).normal(size=(40, 20)).cumsum(axis=1)
        >>> fr.sklearn.ShapeTransformer(n_curves=2, size=2).fit(X).groups_.tolist()
        [0, 0, 1, 1]
        """
        calls = [shape(one, self.size, self.seed) for one in self._to_learn(X)]
        self._features = []
        for call in calls:
            curves = TrainingCurves(call.data, np.ones(len(call.data)), call.axis(call.data))
            self._features.append(learn_shape(curves, call.size, call.seed)[0])
        self._set_width(max(features.rotation.shape[1] for features in self._features))
        return self

    def _scores(self, k: int, curves: Curves, notes: list[Note]) -> Array:
        return self._features[k].columns(curves, notes)


def even_share(columns: int, parts: Any, option: str) -> int:
    if columns % check_integer(option, parts, 1):
        raise ValueError(f"{option}={parts} does not divide the {columns} columns of X evenly.")
    return columns // parts
