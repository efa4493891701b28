"""The model for ordered classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from .._types import Array, Label, PerSubject, Values
from .._util import listing
from ..inputs.cases import Cases, ModelOptions
from ..penalties import Penalty
from ..responses.base import Response
from ..responses.categorical import find_classes
from ..responses.ordered import Ordered
from .base import PenalizedModel


class PenalizedOrderedLogit(PenalizedModel):
    """Proportional-odds regression that minimises ``-loglik / n + penalty``.

    ``P(y <= k) = expit(threshold_k - linear predictor)``, as in statsmodels' ``OrderedModel``. The
    thresholds are not penalised, and take the place of an intercept.

    Parameters
    ----------
    endog : array_like, shape (n,)
        An ordered categorical, numbers, or labels with ``order``.
    exog, groups
        As in `PenalizedMNLogit`. A column of ones is left out.
    order : list, optional
        The classes, from lowest to highest.
    penalty, standardize, weights, offset, unpenalized, penalty_weights, missing
        As in `PenalizedGLM`.
    clusters, sampling_weights
        The study's design, as in `PenalizedMNLogit`.

    References
    ----------
    McCullagh (1980). Regression models for ordinal data. Journal of the Royal Statistical Society B
    42, 109-142.

    Examples
    --------
    >>> import funcreg as fr
    >>> grade, dose = ["low", "mid", "low", "high", "mid", "high"], [1, 2, 3, 4, 5, 6]
    >>> model = fr.PenalizedOrderedLogit(grade, dose, order=["low", "mid", "high"])
    >>> model.fit(0).thresholds.index.tolist()
    ['low/mid', 'mid/high']
    """

    def __init__(
        self,
        endog: Values,
        exog: Values,
        groups: Values | Mapping[Label, Label] | None = None,
        *,
        order: Sequence[Label] | None = None,
        penalty: Penalty | None = None,
        standardize: str | None = "scale",
        weights: PerSubject | None = None,
        offset: PerSubject | None = None,
        unpenalized: Sequence[Label] = (),
        penalty_weights: Mapping[Label, float] | ArrayLike | None = None,
        missing: str = "raise",
        clusters: PerSubject | None = None,
        sampling_weights: PerSubject | None = None,
    ) -> None:
        self._from_arrays(locals())

    @staticmethod
    def _code_response(
        column: pd.Series, cases: Cases, options: ModelOptions
    ) -> tuple[Response, Array]:
        column = _in_order(column, column.name, options["order"])
        response = Ordered(column.name, find_classes(column, column.name, cases.weights))
        return response, response.code(column)


def _in_order(column: pd.Series, name: str, order: Sequence[Label] | None) -> pd.Series:
    if order is None and getattr(column.dtype, "ordered", False):
        return column
    column = column.astype(object).infer_objects()
    if order is None:
        if column.dtype.kind not in "fiub":
            raise ValueError(
                f"The classes of {name!r} ({listing(column.unique())}) have no order. "
                "Pass order=[lowest, ..., highest], or use an ordered categorical."
            )
        return column
    if isinstance(order, str | set) or len(set(order)) < len(order):
        raise ValueError(f"order must list each class once, from lowest to highest, not {order!r}.")
    if len(absent := column[~column.isin(list(order))]):
        raise ValueError(f"order lacks the classes {listing(absent.unique())} of {name!r}.")
    return column.astype(pd.CategoricalDtype(list(order), ordered=True))
