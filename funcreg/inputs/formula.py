"""From a formula and data to a schema and training rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, Given, listing
from ..data.container import label_positions, row_positions
from ..data.foreign import as_pandas
from ..data.table import Source
from ..data.values import as_numbers, in_utc, levels_of
from ..exceptions import DataWarning, warn
from ..formula.dependence import dependence_notes
from ..formula.design import describe, evaluate, variables_of
from ..formula.kinds.base import Call
from ..formula.kinds.categories import CategoryCall
from ..records.schema import Schema
from ..records.training import Training
from .rows import PER_SUBJECT, CodeResponse, Options, Rows, gaps_in, per_subject, report_missing
from .study import with_random_term


def read_formula(
    formula: str, data: Given, scope: Mapping[str, Any], options: Options, code: CodeResponse
) -> tuple[Schema, Training]:
    source, subset = Source(data), as_pandas(options["subset"])
    design, table = describe(formula, source, scope)
    extras = {
        name: per_subject(options[name], source, name)
        for name in PER_SUBJECT
        if options.get(name) is not None
    }
    for name, values in extras.items():  # in the table, so that their gaps drop rows too
        table.variables[f"the {name}"] = pd.Series(np.where(gaps_in(values, name), np.nan, 0))
    table = table.counting(_learning_weights(extras, len(source.ids)))
    positions = np.arange(len(source.ids))
    if subset is not None:
        mask = isinstance(subset, slice) or pd.api.types.infer_dtype(np.ravel(subset)) == "boolean"
        positions = (row_positions if mask else label_positions)(subset, source.ids)
        table = table.take(positions)
    left, factors = design.response, [*design.factors, design.response]
    kept, calls, causes = evaluate(factors, table, "learn")
    report_missing(causes, table.ids, options["missing"])
    rows = Rows(
        response=response_column(left_call := calls.pop()),
        name=left.expression.variables[0] if left.code.startswith(("Q(", "C(")) else left.code,
        extras=extras,
        positions=positions[kept],
        input_ids=source.ids,
        table=(table := table.take(kept)),
    )
    response, values = code(
        rows, _with_reference(options, left_call, rows)
    )  # before the costly learning
    for term in design.random:
        rows.study = with_random_term(rows.study, term, table, values, rows.weights)
    # Categories are coded against an intercept even where the likelihood stands in for it.
    design.intercept = response.absorbs_intercept or (
        design.intercept and bool(options["fit_intercept"])
    )
    notes: list[str] = []
    exog = design.learn(calls, rows.weights, notes)
    for note in notes + dependence_notes(design.factors, calls, table):
        warn(note, DataWarning)
    schema = Schema(
        response=response,
        intercept=design.intercept and not response.absorbs_intercept,
        standardize=options["standardize"],
        columns=[column for term in design.terms for column in term.columns],
        terms=[term.name for term in design.terms],
        of_column=design.of_column,
        offset=_name_or_presence(options["offset"]),
        sampling_weights=_name_or_presence(options.get("sampling_weights")),
        design=design,
    )
    table = table.only(variables_of(factors))
    training = rows.training(schema, options, exog, values, table)
    return schema, replace(training, scalars=source.scalars().iloc[rows.positions])


def _learning_weights(extras: dict[str, Given], n: int) -> Array:
    """Return the weights that transforms learn with. Invalid ones are refused or dropped later."""
    weights = np.ones(n)
    for name in extras.keys() & {"weights", "sampling_weights"}:
        given = as_numbers(extras[name], name)
        if given.ndim == 1 and (valid := np.isfinite(given) & (given > 0)).any():
            scale = 1.0 if name == "weights" else given[valid].mean()
            weights = weights * np.where(valid, given / scale, 0)
    return weights if weights.any() else np.ones(n)


def _name_or_presence(option: Given) -> bool | str:
    return option if isinstance(option, str) else option is not None


def _with_reference(options: Options, left: Call, rows: Rows) -> Options:
    """Take ``C(y, Treatment(label))`` on the left side as ``reference=label``."""
    if left.contrast is None:
        return options
    label, classes = getattr(left.contrast, "reference", None), levels_of(rows.response)
    if isinstance(label, int) and label not in classes and -len(classes) <= label < len(classes):
        label = classes[label]  # as patsy does
    if (
        label is None
        or "reference" not in options
        or options.get("parameterization") == "symmetric"
    ):
        warn(
            "The contrast in the response's C() has no effect. Pass reference= to set a reference "
            "class.",
            DataWarning,
        )
        return options
    if options["reference"] not in (None, label):
        raise ValueError(
            f"The formula's reference is {label!r}, but reference={options['reference']!r}."
        )
    return {**options, "reference": label}


def response_column(call: Call) -> pd.Series:
    """Return the value of a formula's left side as one column."""
    if not isinstance(call.data, pd.Series):
        raise ValueError("The response must be one scalar variable.")
    if not isinstance(call, CategoryCall) or call.levels is None:
        return in_utc(call.data)
    if not call.data.isin(list(call.levels)).all():
        raise ValueError(f"The response has values outside its levels {listing(call.levels)}.")
    return call.data.astype(pd.CategoricalDtype(list(call.levels), ordered=True))
