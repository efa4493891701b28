"""From a formula and data to a schema and training rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._util import Given, listing
from ..data.container import label_positions, row_positions
from ..data.table import Source
from ..data.values import as_numbers
from ..exceptions import DataWarning, warn
from ..formula.design import describe, evaluate, variables_of
from ..formula.kinds.base import Call
from ..formula.kinds.categories import CategoryCall
from ..records.schema import Schema
from ..records.training import Training
from .rows import PER_SUBJECT, CodeResponse, Options, Rows, per_subject, report_missing


def read_formula(
    formula: str, data: Given, scope: Mapping[str, Any], options: Options, code: CodeResponse
) -> tuple[Schema, Training]:
    source, subset = Source(data), options["subset"]
    design, table = describe(formula, source, scope)
    extras = {
        name: per_subject(options[name], source, name)
        for name in PER_SUBJECT
        if options.get(name) is not None
    }
    for name, values in extras.items():  # in the table, so that their gaps drop rows too
        table.variables[f"the {name}"] = pd.DataFrame(as_numbers(values, name))
    positions = np.arange(len(source.ids))
    if subset is not None:
        mask = isinstance(subset, slice) or pd.api.types.infer_dtype(np.ravel(subset)) == "boolean"
        positions = (row_positions if mask else label_positions)(subset, source.ids)
        table = table.take(positions)
    left, factors = design.response, [*design.factors, design.response]
    kept, calls, causes = evaluate(factors, table, "learn")
    report_missing(causes, table.ids, options["missing"])
    rows = Rows(
        response=response_column(calls.pop()),
        name=left.expression.variables[0] if left.code.startswith(("Q(", "C(")) else left.code,
        extras=extras,
        positions=positions[kept],
        input_ids=source.ids,
    )
    response, values = code(rows, options)  # before the costly learning
    design.intercept = design.intercept and bool(options["fit_intercept"])
    notes: list[str] = []
    exog = design.learn(calls, rows.weights, notes)
    for note in notes:
        warn(note, DataWarning)
    schema = Schema(
        response=response,
        intercept=design.intercept,
        standardize=options["standardize"],
        columns=[column for term in design.terms for column in term.columns],
        terms=[term.name for term in design.terms],
        of_column=design.of_column,
        offset=options["offset"] if isinstance(options["offset"], str) else "offset" in extras,
        design=design,
    )
    table.variables = {name: table.variables[name] for name in variables_of(factors)}
    training = rows.training(schema, options, exog, values, table.take(kept))
    return schema, replace(training, scalars=source.scalars().iloc[rows.positions])


def response_column(call: Call) -> pd.Series:
    """Return the value of a formula's left side as one column."""
    if not isinstance(call.data, pd.Series):
        raise ValueError("The response must be one scalar variable.")
    if not isinstance(call, CategoryCall) or call.levels is None:
        return call.data
    if not call.data.isin(list(call.levels)).all():
        raise ValueError(f"The response has values outside its levels {listing(call.levels)}.")
    return call.data.astype(pd.CategoricalDtype(list(call.levels)))
