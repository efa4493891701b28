"""A curve that enters through the local patterns that it contains."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ..._util import check_integer
from ...basis.shape import ShapeFeatures, learn_shape
from ...basis.training_curves import TrainingCurves
from ...data import Curves
from ...limits import MAX_NBASIS
from .base import Call, CurveCall, CurveKind, Kind, LearningContext, need_curves


def shape(x: Curves, size: int | None = None, seed: int = 0) -> ShapeCall:
    """In a formula, add one term for the local patterns of a curve, wherever they occur.

    Random filters run along the curve, and each feature is the share of time that a filter's
    response is above a level. The term's columns are the features' principal components.

    With this term, ``fit()`` tunes by leave-one-out, since BIC would shrink it too much.

    Parameters
    ----------
    x : curve
        Any that `fd` takes. It may be ragged or have gaps.
    size : int, optional
        The most components to keep; 150 by default.
    seed : int
        Draws the filters. The same seed gives the same term on any machine.

    References
    ----------
    Dempster, Schmidt and Webb (2021). MiniRocket: a very fast (almost) deterministic transform for
    time series classification. Proceedings of KDD 2021, 248-257.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ shape(alpha, size=3)", data)
    >>> model.exog_names
    ['Intercept', 'alpha[0]', 'alpha[1]', 'alpha[2]']
    """
    need_curves(x, "shape")
    size = None if size is None else check_integer("size", size, 1, MAX_NBASIS)
    return ShapeCall(x, size, check_integer("seed", seed, 0, 2**32 - 1))


@dataclass
class ShapeCall(CurveCall):
    """What ``shape()`` returns: the curves, and the options to learn them with."""

    data: Curves
    size: int | None
    seed: int

    def learn_from(self, curves: TrainingCurves, context: LearningContext) -> tuple[Kind, Array]:
        features, columns = learn_shape(curves, self.size, self.seed)
        return ShapeKind(features), columns


@dataclass
class ShapeKind(CurveKind):
    """A learned ``shape()`` factor."""

    features: ShapeFeatures

    is_balanced = True

    def labels(self) -> list[str]:
        return [str(i) for i in range(self.size()[0])]

    def metric(self) -> Array:
        return np.eye(self.size()[0])

    def leading(self) -> Array | None:
        size, few = self.size()[0], self.features.few
        return np.eye(size, few) if few < size else None

    def size(self) -> tuple[int, float | None]:
        return self.features.rotation.shape[1], self.features.kept

    def times(self) -> Array:
        return self.features.axis.from_unit(self.features.filler.grid.times)

    def coordinates(self, curves: Curves) -> Array:
        return self.features.filler.on_grid(self.axis.clip(curves)[0])

    def _unit_basis(self, unit: Array) -> Array:
        """Straight lines join the points of the grid."""
        grid = self.features.filler.grid.times
        steps = np.arange(len(grid))
        return np.maximum(1 - np.abs(np.interp(unit, grid, steps)[:, None] - steps), 0)

    def density(self, call: Call, coef: Array) -> Array:
        return self.features.density(call.data, coef)
