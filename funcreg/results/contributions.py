"""Where in time each subject's linear predictor comes from.

A curve term's part of the linear predictor is an integral over time, whose integrand is called its
*density*. A subject's contribution is its density less the mean density of the training subjects.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from .._notes import Note, emit
from .._types import Array, Label
from .._util import SCRATCH_CELLS, chunks
from ..data.table import Data, Table, UserData
from ..formula.design import evaluate, variables_of
from ..formula.factors import Factor
from ..formula.kinds.base import CurveKind
from ..limits import check_design_size
from ..records.model import ModelRecord
from .labels import class_labels, over_time


def contributions(
    record: ModelRecord,
    term: Label,
    data: Data | None,
    baseline: Callable[[tuple[int, ...]], Array],
) -> xr.DataArray:
    """Return each subject's density less the training mean, which ``baseline`` has for new data."""
    schema, response = record.schema, record.schema.response
    positions = tuple(schema.curve_positions(term, CurveKind))
    assert schema.design is not None
    factors = [schema.design.factors[i] for i in schema.design.terms[positions[0]].factors]
    table = table_for(record, factors, data)
    times, notes = schema.curve_kind(positions[0]).times(), list[Note]()
    check_design_size(len(table.ids), len(times) * response.width)
    values = np.full((len(table.ids), len(times), response.width), np.nan)
    for rows, density in _densities(record, positions, table, notes):
        values[rows] = density
    if data is None:
        values -= np.average(np.nan_to_num(values), axis=0, weights=record.rows().weights)
    else:
        values -= baseline(positions)
        emit(notes)
    values = response.contrasts(values)
    ids = table.ids.to_flat_index() if isinstance(table.ids, pd.MultiIndex) else table.ids
    coords = {"subject": np.asarray(ids), "time": times}
    if values.ndim == 3:
        coords["class"] = np.asarray(class_labels(schema, values.shape[2]))
    return over_time(values, coords, list(coords), term)


def mean_density(record: ModelRecord, positions: tuple[int, ...]) -> Array:
    """Return the mean of these terms' density over the training rows, shape (times, outputs)."""
    shares = record.rows().weights / record.rows().weights.sum()
    parts = _densities(record, positions, table_for(record, [], None), [])
    return np.sum([np.tensordot(shares[rows], density, 1) for rows, density in parts], axis=0)


def table_for(record: ModelRecord, factors: list[Factor], data: Data | None) -> Table:
    """Return these factors' variables in ``data``, or else the training rows."""
    table = record.rows().table if data is None else UserData(data).table(variables_of(factors))
    assert table is not None
    return table


def _densities(
    record: ModelRecord, positions: tuple[int, ...], table: Table, notes: list[Note]
) -> Iterator[tuple[Array, Array]]:
    """Yield some rows at a time, and their densities, shape (rows, times, outputs)."""
    design = record.schema.design
    assert design is not None
    blocks = record.schema.blocks(list(positions), record.found.coef[None])[1][0]
    kind, term = record.schema.curve_kind(positions[0]), design.terms[positions[0]]
    factors = [design.factors[i] for i in term.factors]
    table = table.only(variables_of(factors))
    present, calls, _ = evaluate(factors, table, "replay", notes)
    if not len(present):
        return
    values, curves = {}, calls[term.factors.index(term.leader)]
    for i, factor, call in zip(term.factors, factors, calls, strict=True):
        if i == term.leader:
            values[i], has_curve = np.ones((len(present), 1)), factor.has_curve(call, notes)
        else:
            values[i] = factor.apply(call, table.ids[present], notes)
    # In an interaction, the other factors weight each level's coefficients.
    levels = np.hstack([product.columns(values, len(present)) for product in term.products])
    coef = np.hstack(list(blocks))  # all levels side by side, for one pass over the curves
    for part in chunks(len(present), SCRATCH_CELLS // (len(kind.times()) * coef.shape[1])):
        rows, call = part.start + np.flatnonzero(has_curve[part]), copy.copy(curves)
        call.data = call.data.take(rows)
        by_level = kind.density(call, coef)
        by_level = by_level.reshape(*by_level.shape[:2], len(blocks), blocks.shape[2])
        yield present[rows], np.einsum("il,itlk->itk", levels[rows], by_level)
