"""Linear predictors and means, on the training rows or on new data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._util import Array, listing
from ..data.table import Source, Table
from ..data.values import as_column, by_subject, check_finite
from ..exceptions import DataWarning, warn
from ..formula.design import Design
from .response import spread_offset
from .schema import Schema
from .sources import exog_matrix, per_subject, response_column, without_column

if TYPE_CHECKING:
    from .model import PenalizedModel


def linear_predictor(
    schema: Schema, coef: Array, model: PenalizedModel | None, data: Any, offset: Any
) -> tuple[Array, pd.Index]:
    """Return shape (subjects, classes or 1), NaN where undefined, and the subjects' ids."""
    shift, source = None, None
    if data is None:
        model = need_data(model)
        exog, ids, shift = model._sample.exog, model.ids, model._sample.offset
    elif schema.design is None:
        exog, ids = _array_design(schema, data)
    else:
        source = Source(data)
        notes: list[str] = []
        exog, ids = schema.design.replay(schema.design.table_from(source), notes), source.ids
        if notes:
            warn(" ".join(notes), DataWarning)
    if offset is None and data is not None and schema.offset:
        if not isinstance(schema.offset, str):
            raise ValueError(
                "The model was fitted with an offset. Pass offset= for the new data too."
            )
        offset = schema.offset
    if offset is not None:
        if np.isscalar(offset) and not isinstance(offset, str):
            offset = np.full((len(ids), coef.shape[1] if schema.reference is None else 1), offset)
        offset = (
            by_subject(offset, ids, "offset")
            if source is None
            else per_subject(offset, source, "offset")
        )
        shift = spread_offset(offset, schema.classes, schema.reference, schema.multinomial, ids)
    eta = exog @ coef[1:] + coef[0] + (0 if shift is None else shift)
    eta[np.isnan(eta).any(axis=1) | np.isnan(exog).any(axis=1)] = np.nan
    return eta, ids


def mean_of(schema: Schema, eta: Array) -> Array:
    """Return the expected response, shaped like ``eta``."""
    return softmax(eta, axis=1) if schema.multinomial else schema.family.mean(eta.T).T


def class_probabilities(schema: Schema, eta: Array) -> Array:
    """Return shape (subjects, classes), for a binomial response too."""
    schema.class_list()
    return softmax(eta if schema.multinomial else np.hstack([0 * eta, eta]), axis=1)


def observed_response(
    schema: Schema, model: PenalizedModel | None, data: Any, endog: Any, ids: pd.Index
) -> pd.Series:
    """Return the response that goes with ``data``, with NaN where it is missing."""
    if endog is not None:
        if isinstance(endog, pd.Series) and isinstance(data, np.ndarray):
            endog = endog.reset_index(drop=True)
        return as_column(by_subject(endog, ids, "endog"), "endog")
    if data is None:
        coded = need_data(model).endog
        return pd.Series(coded if schema.classes is None else schema.class_index(coded))
    if schema.design is None or schema.response_factor is None:
        raise ValueError("Pass the new rows' response as endog=.")
    source, factor = Source(data), schema.response_factor
    table = Table(ids, {name: source.get(name) for name in factor.expression.variables})
    rows, values, _ = Design("", False, schema.design.constants, [factor], [], []).evaluate(
        table, "replay"
    )
    column = response_column(values[0]) if len(rows) else pd.Series([], dtype=float)
    return column.set_axis(rows).reindex(range(len(ids)))


def need_data(model: PenalizedModel | None) -> PenalizedModel:
    if model is None:
        raise ValueError(
            "This needs the training data, which the model was saved without. "
            "Pass data where that is possible, or save with include_data=True."
        )
    return model


def _array_design(schema: Schema, data: Any) -> tuple[Array, pd.Index]:
    width = len(schema.columns)
    if (
        isinstance(data, pd.Series)
        and schema.named_columns
        and set(schema.columns) <= set(data.index)
    ):
        data = data.to_frame().T
    if isinstance(data, pd.DataFrame) and schema.named_columns:
        if absent := [name for name in schema.columns if name not in data]:
            raise ValueError(f"The new data lack the columns {listing(absent)}.")
        data = data[schema.columns]
    exog = exog_matrix(data)[0]
    if np.ndim(data) == 1 and width > 1:
        exog, data = exog.T, None  # one subject
    ids = data.index if isinstance(data, pd.Series | pd.DataFrame) else pd.RangeIndex(len(exog))
    ones = schema.ones_column or 0
    if schema.intercept and exog.shape[1] == width + 1 and (exog[:, ones] == 1).all():
        exog = without_column(exog, ones)
    if exog.shape[1] != width:
        raise ValueError(f"The new data have {exog.shape[1]} columns, but the model has {width}.")
    check_finite(exog, "exog", ids.__getitem__)
    return exog, ids
