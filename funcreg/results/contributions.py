"""Where in time each subject's linear predictor comes from."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from .._util import Array, Given, Label, chunks
from ..data.table import Table, UserData
from ..exceptions import DataWarning, warn
from ..formula.design import evaluate, variables_of
from ..formula.factors import Factor
from ..formula.kinds.base import CurveKind
from ..limits import check_design_size
from ..records.model import ModelRecord
from .labels import class_labels, over_time

_CELLS = 2_000_000


def contributions(record: ModelRecord, term: Label, data: Given) -> xr.DataArray:
    schema, response = record.schema, record.schema.response
    positions = schema.curve_positions(term, CurveKind)
    assert schema.design is not None
    kind = schema.curve_kind(positions[0])
    factors = [schema.design.factors[i] for i in schema.design.terms[positions[0]].factors]
    table = table_for(record, factors, data)
    times, notes = kind.times(), list[str]()
    check_design_size(len(table.ids), len(times) * response.width)
    values = np.full((len(table.ids), len(times), response.width), np.nan)
    for rows, density in _densities(record, positions, table, notes):
        values[rows] = density
    if notes and data is not None:
        warn(notes[0], DataWarning)
    values = response.contrasts(values - sum(baseline(record, j) for j in positions))
    ids = table.ids.to_flat_index() if isinstance(table.ids, pd.MultiIndex) else table.ids
    coords = {"subject": np.asarray(ids), "time": times}
    if values.ndim == 3:
        coords["class"] = np.asarray(class_labels(schema, values.shape[2]))
    return over_time(values, coords, list(coords), term)


def table_for(record: ModelRecord, factors: list[Factor], data: Given) -> Table:
    """Return these factors' variables in ``data``, or else the training rows."""
    table = record.rows().table if data is None else UserData(data).table(variables_of(factors))
    assert table is not None
    return table


def baselines(record: ModelRecord) -> dict[int, Array]:
    """Return what `contributions` needs of the training rows, for a file that may lack them."""
    if record.training is None:
        return record.baselines
    terms = map(record.schema.terms.index, record.schema.terms_of(CurveKind))
    return {j: baseline(record, j) for j in terms}


def baseline(record: ModelRecord, term: int) -> Array:
    """Return a term's mean density over the training rows, shape (times, outputs)."""
    if term not in record.baselines:
        training = record.rows()
        assert training.table is not None
        shares = training.weights / training.weights.sum()
        parts = _densities(record, [term], training.table, [])
        record.baselines[term] = np.asarray(
            sum(np.tensordot(shares[rows], density, 1) for rows, density in parts)
        )
    return record.baselines[term]


def _densities(
    record: ModelRecord, positions: list[int], table: Table, notes: list[str]
) -> Iterator[tuple[Array, Array]]:
    """Yield some rows at a time, and their densities, shape (rows, times, outputs)."""
    design = record.schema.design
    assert design is not None
    blocks = record.schema.blocks(positions, record.found.coef[None])[1]
    kind, term = record.schema.curve_kind(positions[0]), design.terms[positions[0]]
    factors = [design.factors[i] for i in term.factors]
    table = table.only(variables_of(factors))
    present, calls, _ = evaluate(factors, table, "replay", notes)
    if not len(present):
        return
    by_factor = dict(zip(term.factors, calls, strict=True))
    values = {
        i: design.factors[i].apply(call, table.ids[present], notes) for i, call in by_factor.items()
    }
    defined = ~np.isnan(values[term.leader][:, 0])
    values[term.leader] = np.ones((len(present), 1))
    # In an interaction, the other factors weight each level's coefficients.
    levels = np.hstack([product.columns(values, len(present)) for product in term.products])
    for part in chunks(len(present), _CELLS // (len(kind.times()) * blocks.shape[-1])):
        rows = part.start + np.flatnonzero(defined[part])
        call = copy.copy(by_factor[term.leader])
        call.data = call.data.take(rows)
        densities = (
            levels[rows, k, None, None] * kind.density(call, coef)
            for k, coef in enumerate(blocks[0])
        )
        yield present[rows], np.asarray(sum(densities))
