"""The design, offset and response of rows to predict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._notes import Note, emit
from .._types import Array, PerSubject, Values
from .._util import SCRATCH_CELLS, chunks, listing
from ..data.foreign import as_pandas, has_labels
from ..data.labels import known_codes
from ..data.rows import all_rows
from ..data.table import Data, UserData
from ..data.values import as_column, check_finite
from ..exceptions import DataWarning, warn
from ..formula.design import evaluate, variables_of
from ..inference.random_effects import RandomEffects
from ..limits import check_design_size
from ..records.model import ModelRecord
from ..records.schema import Schema
from ..responses.base import Response
from .arrays import beside_exog, exog_matrix, without_column
from .formula import response_column
from .study import scaled_sampling
from .subjects import Subjects


class NewRows(NamedTuple):
    """Rows to predict. ``exog`` is NaN for one that lacks a predictor."""

    subjects: Subjects
    exog: Array
    offset: Array | None
    weights: Array
    #: Any random intercepts, and each row's level in each of them, or -1 for a new one.
    random: RandomEffects | None
    levels: list[Array]
    #: Above one where a new row has an unusual curve. It is None if the model cannot tell.
    remoteness: Array | None

    @property
    def ids(self) -> pd.Index:
        return self.subjects.ids

    def linear(self, coef: Array, rows: slice = slice(None)) -> Array:
        """Return shape (..., subjects, width) for ``coef`` of shape (..., 1 + columns, width)."""
        eta = matrix_products(self.exog[rows], coef[..., 1:, :]) + coef[..., :1, :]
        if self.random is not None:
            eta = eta + self.random.means([one[rows] for one in self.levels])
        return eta if self.offset is None else eta + self.offset[rows]

    def linear_draws(self, coefs: Array) -> Iterator[tuple[slice, Array]]:
        """Yield some rows at a time, and the draws of their predictor: (draws, rows, width)."""
        rows_at_once = SCRATCH_CELLS // max(len(coefs) * coefs.shape[2], 1)
        for part in chunks(max(len(self.ids), 1), rows_at_once):
            etas, levels = self.linear(coefs, part), [one[part] for one in self.levels]
            yield part, etas if self.random is None else etas + self.random.deviations(levels)

    def forecast(self, response: Response, coefs: Array, own: Array) -> Array:
        """Return `Response.forecast` for draws of the parameters, and NaN where undefined."""
        with np.errstate(invalid="ignore"):
            parts = [response.forecast(etas, own) for _, etas in self.linear_draws(coefs)]
        return np.where(self.defined[:, None], np.vstack(parts), np.nan)

    @property
    def defined(self) -> Array:
        shift = 0 if self.offset is None else self.offset.sum(axis=1)
        return ~np.isnan(self.exog.sum(axis=1) + shift)


def matrix_products(exog: Array, coefs: Array) -> Array:
    """Return ``exog @ coefs``. For many draws, one large product is quicker than one for each."""
    return np.tensordot(coefs, exog, (-2, 1)).swapaxes(-1, -2)


def new_rows(record: ModelRecord, data: Data | None, offset: PerSubject | None) -> NewRows:
    """Return the rows of ``data``, or else the training rows."""
    schema, shift, weights = record.schema, None, None
    remoteness: Array | None
    if data is None:
        training = record.rows()
        exog, shift, weights = training.exog, training.offset, training.weights
        subjects, remoteness = Subjects(training), np.zeros(len(exog))
    elif schema.design is None:
        exog, ids = _array_design(schema, data)
        subjects, remoteness = Subjects(all_rows(ids, has_labels(data)), data), np.zeros(len(exog))
    else:
        source = UserData(data, names := variables_of(schema.design.factors))
        notes: list[Note] = []
        check_design_size(len(source.ids), max(len(schema.columns), schema.response.width))
        exog, remoteness = schema.design.replay(source.table(names), notes)
        subjects = Subjects(source.rows, source)
        emit(notes)
    ids, is_stored = subjects.ids, offset is None
    if offset is None and data is not None and schema.offset:
        if not isinstance(schema.offset, str):
            raise ValueError(
                "The model was fitted with an offset. Pass offset= for the new data too."
            )
        offset = schema.offset
    if offset is not None:
        if np.isscalar(offset) and not isinstance(offset, str):
            width = schema.response.width if schema.response.reference is None else 1
            offset = np.full((len(ids), width), offset)
        shift = schema.response.spread_offset(
            subjects.option(offset, "offset", is_stored=is_stored), ids
        )
    levels = []
    if (random := record.found.random) is not None:
        levels = record.rows().study.levels if data is None else _new_levels(schema, data, len(ids))
    weights = np.ones(len(ids)) if weights is None else weights
    return NewRows(subjects, exog, shift, weights, random, levels, remoteness)


def _new_levels(schema: Schema, data: Data | None, n: int) -> list[Array]:
    found = []
    for term in schema.random_terms:
        source = UserData(data, term.variables)
        if absent := [name for name in term.variables if name not in source.names]:
            warn(
                f"The new data lack {listing(absent)}, so every row is taken as a new level of "
                f"(1 | {term.name}).",
                DataWarning,
            )
            found.append(np.full(n, -1))
            continue
        labels = term.labels(source.table(term.variables).variables)
        found.append(known_codes(labels, term.levels, f"(1 | {term.name})"))
    return found


def new_weights(record: ModelRecord, sampling: PerSubject | None, subjects: Subjects) -> Array:
    """Return the weights that rows are scored with, NaN where a sampling weight is missing."""
    own, data = record.schema.sampling_weights, subjects.data
    if sampling is None and data is None:
        return record.rows().weights
    if sampling is None and isinstance(own, str) and subjects.has(own):
        sampling = own
    frequencies = record.rows().frequencies if data is None else np.ones(len(subjects.ids))
    if sampling is None:
        if own:
            warn(
                "The model has sampling weights, but these rows have none, so they count equally. "
                "Pass sampling_weights=.",
                DataWarning,
            )
        return frequencies
    sampling = subjects.option(sampling, "sampling_weights")
    return frequencies * scaled_sampling(sampling, frequencies, subjects.ids)


def new_response(schema: Schema, endog: Values | None, subjects: Subjects) -> pd.Series:
    """Return the subjects' response, with NaN where it is missing."""
    if endog is not None:
        return as_column(beside_exog(endog, subjects, "endog"), "endog")
    if subjects.training is not None:
        return schema.response.decode(subjects.training.endog, "endog")
    if schema.design is None:
        raise ValueError("Pass the new rows' response as endog=.")
    left = [schema.design.response]
    rows, calls, _ = evaluate(left, subjects.source.table(variables_of(left)), "replay")
    column = response_column(calls[0]) if len(rows) else pd.Series([], dtype=float)
    return column.set_axis(rows).reindex(range(len(subjects.ids)))


def new_companions(
    schema: Schema, given: dict[str, Any], subjects: Subjects
) -> dict[str, pd.Series]:
    """Return the response's companions among ``given``: as passed, or else the subjects' own."""
    found, response, training = {}, schema.response, subjects.training
    for name, values in given.items():
        if values is None and name not in response.companions:
            continue
        if name not in response.companions:
            raise ValueError(f"The model has no {name}.")
        if values is None and training is not None:
            found[name] = response.decode(training.endog, name)
            continue
        values = response.companions[name] if values is None else values
        if values is None:
            raise ValueError(f"The model's {name} was an array. Pass {name}= for the new data too.")
        found[name] = as_column(subjects.option(values, name), name)
    return found


def _array_design(schema: Schema, data: Any) -> tuple[Array, pd.Index]:
    width, data = len(schema.columns), as_pandas(data)
    if isinstance(data, Mapping):
        data = UserData(data).scalars()
    if shape := getattr(data, "shape", None):
        check_design_size(shape[0], max(width, schema.response.width))
    names = set(schema.columns) if schema.named_columns else None
    if isinstance(data, pd.Series) and names is not None and names <= set(data.index):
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
    may_have_ones = schema.intercept or schema.ones_column is not None
    if may_have_ones and exog.shape[1] == width + 1 and (exog[:, ones] == 1).all():
        exog = without_column(exog, ones)
    if exog.shape[1] != width:
        raise ValueError(f"The new data have {exog.shape[1]} columns, but the model has {width}.")
    check_finite(exog, "exog", ids.__getitem__)
    return exog, ids
