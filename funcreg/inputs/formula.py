"""From a formula and data to a schema and training rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._notes import Note, emit
from .._types import Array
from .._util import is_binary, listing
from ..basis.size import room_for_detail
from ..data import Curves
from ..data.container import is_mask, label_positions, row_positions
from ..data.foreign import as_pandas
from ..data.table import Data, Table, UserData
from ..data.values import as_numbers, in_utc, levels_of
from ..data.wild import learn_usual_values, missing_code_notes
from ..exceptions import DataWarning, warn
from ..formula.dependence import dependence_notes
from ..formula.design import Design, describe, evaluate, variables_of
from ..formula.factors import Factor
from ..formula.kinds.base import Call
from ..formula.kinds.categories import CategoryCall
from ..formula.kinds.concurrent import ConcurrentCall
from ..formula.kinds.fd import FdCall
from ..records.schema import Schema
from ..records.training import Training
from ..responses.base import Response
from .cases import FOR_CURVES, Cases, ModelOptions, gaps_in, per_subject, report_missing
from .smooths import size_smooths, smooth_kinds
from .study import with_random_term
from .subjects import Subjects


class Evaluated(NamedTuple):
    """A formula's values on the rows that have them all."""

    design: Design
    options: ModelOptions
    source: UserData
    cases: Cases
    table: Table
    #: The values of the left side, and of the factors of the design and then of its random effects.
    left: Call
    calls: list[Call]
    notes: list[Note]

    def warn(self) -> None:
        """Give the notes, and any on what the learned design's factors do, as warnings."""
        own = self.design.factors
        notes = dependence_notes(own, self.calls[: len(own)], self.table)
        notes += _other_wild_notes(self.table, [*own, self.design.response])
        for note in dict.fromkeys(self.notes + notes):
            emit([note])  # one by one, so that a warning filter can pick each by its text


def evaluate_formula(
    formula: str,
    data: Data | None,
    scope: Mapping[str, Any],
    options: ModelOptions,
    takes_slopes: bool,
) -> Evaluated:
    """Parse a formula, evaluate its factors, and drop the rows where any is missing."""
    source = UserData(data)
    design, table, stated = describe(formula, source, scope, takes_slopes)
    options, subjects = _with_stated(options, stated), Subjects(source.rows, source)
    options = options | {name: subjects.in_python(x) for name, x in per_subject(options).items()}
    if isinstance(options.get("status"), str):
        options["status"] = _event_code(options["status"], subjects, "status" in stated)
    extras = {name: subjects.option(one, name) for name, one in per_subject(options).items()}
    table = table.counting(_learning_weights(extras, len(source.ids)))
    rows = source.rows.take(_subset_positions(options["subset"], subjects))
    gaps = {f"the {name}": gaps_in(one, name)[rows.positions] for name, one in extras.items()}
    table = table.take(rows.positions)

    factors = [factor for one in (design, *design.random_effects) for factor in one.factors]
    notes: list[Note] = []
    kept, calls, causes = evaluate([*factors, design.response], table, "learn", notes, gaps)
    report_missing(causes, table.ids, options["missing"])
    cases = Cases.of(rows.take(kept), extras, options, table := table.take(kept))
    return Evaluated(design, options, source, cases, table, calls.pop(), calls, notes)


def scalar_response(evaluated: Evaluated) -> tuple[pd.Series, ModelOptions]:
    """Return the response of a penalised model, and its options with any reference class."""
    design, left = evaluated.design, evaluated.left
    column = evaluated.cases.response(response_column(left), design.response_name)
    for factor, call in zip(design.factors, evaluated.calls, strict=True):
        if isinstance(call, ConcurrentCall):
            raise ValueError(
                f"In {factor.code}: This is a curve. Wrap it in fd(), or in vec() for its raw "
                "values."
            )
    return column, _with_reference(evaluated.options, left, column)


def formula_records(
    evaluated: Evaluated, response: Response, values: Array
) -> tuple[Schema, Training]:
    """Learn the design, given the coded response, and build a model's records."""
    unlearned, options, source, cases, table, _, calls, notes = evaluated
    study = cases.study
    for term in unlearned.random:
        study = with_random_term(study, term, table, values, cases.weights)
    cases = replace(cases, study=study)
    # Categories are coded against an intercept even where the likelihood stands in for it.
    intercept = response.absorbs_intercept or bool(unlearned.intercept and options["fit_intercept"])
    curves = sum(isinstance(call, FdCall) for call in calls)
    room = room_for_detail(curves, max(response.width - 1, 1))
    design = replace(unlearned, intercept=intercept, room=room)
    units = np.arange(len(values)) if study.units is None else study.units
    exog = design.learn(calls, cases.weights, notes, units)
    if smooth_kinds(design):
        scores = _plain_scores(response, values, cases.weights)
        size_smooths(design, exog, scores, cases.weights, cases.study.levels)
    evaluated.warn()
    schema = Schema(
        response=response,
        intercept=design.intercept and not response.absorbs_intercept,
        standardize=options["standardize"],
        columns=[column for term in design.terms for column in term.columns],
        terms=[term.name for term in design.terms],
        of_column=design.of_column,
        offset=name_or_presence(options["offset"]),
        sampling_weights=name_or_presence(options.get("sampling_weights")),
        design=design,
    )
    table = table.only(variables_of([*design.factors, design.response]))
    scalars = source.scalars().iloc[cases.rows.positions]
    return schema, cases.training(schema, options, exog, values, table=table, scalars=scalars)


def _subset_positions(subset: Any, subjects: Subjects) -> Array:
    """Return the positions of the rows that the option ``subset`` picks."""
    ids = subjects.ids
    if subset is None:
        return subjects.rows.positions
    if isinstance(subset, str) and subset not in ids:
        subset = subjects.option(subset, "subset").set_axis(ids)
    if _is_flag(subset := as_pandas(subset, ids), len(ids)):
        subset = (subset if isinstance(subset, pd.Series) else np.asarray(subset)) == 1
    if isinstance(subset, slice) or is_mask(subset):
        return row_positions(subset, subjects.rows)
    return label_positions(subset, ids)


def _plain_scores(response: Response, values: Array, weights: Array) -> Array:
    """Return any kind of response as numbers, shape (outputs, n): the loss's slopes at zero."""
    likelihood = response.bind(values, weights)
    slopes = likelihood.loss(np.zeros((likelihood.outputs, len(weights))))[1]
    return slopes / likelihood.weights.clip(1e-300)


def _with_stated(options: ModelOptions, stated: dict[str, Any]) -> dict[str, Any]:
    """Add the options that the formula states, as R's ``Surv()`` and ``strata()`` do."""
    for name in stated:
        if name not in options:
            raise ValueError("Surv() and strata() are for survival times. Use PenalizedPHReg.")
        if options[name] is not None:
            raise ValueError(f"The formula gives {name}, and so does {name}=. Keep one of them.")
    return {**options, **stated}


def _is_flag(subset: Any, n: int) -> bool:
    """Say whether a subset has a zero or a one for each row, and so is a mask and not ids."""
    if np.shape(subset) != (n,) or n < 3:
        return False
    values = pd.Series(subset)
    return values.dtype.kind in "fiu" and bool(is_binary(values.dropna()))


def _event_code(status: str, subjects: Subjects, is_in_surv: bool) -> str:
    """Return the status as code. In ``Surv()``, of ones and twos, two is the event, as in R."""
    values = subjects.option(status, "status") if is_in_surv else None
    is_recoded = isinstance(values, pd.Series) and set(values.dropna().unique()) in ({1, 2}, {2})
    if status in subjects.source.names and (is_recoded or not status.isidentifier()):
        status = f"Q({status!r})"
    return f"({status}) == 2" if is_recoded else status


def _other_wild_notes(table: Table, factors: list[Factor]) -> list[Note]:
    """Note extreme values in the variables that no curve term has checked already."""
    scheduled = {name for factor in factors for name in factor.schedules}
    notes = []
    for name in (name for name in variables_of(factors) if name not in scheduled):
        if isinstance(variable := table.variables[name], Curves):
            notes += learn_usual_values(variable).notes(variable, table.ids, name)
        else:
            notes += missing_code_notes(variable, table.ids, name)
    return notes


def _learning_weights(extras: dict[str, Any], n: int) -> Array:
    """Return the weights that transforms learn with. Invalid ones are refused or dropped later."""
    weights = np.ones(n)
    for name in extras.keys() & {"weights", "sampling_weights"}:
        given = as_numbers(extras[name], name)
        if given.ndim == 1 and (valid := np.isfinite(given) & (given > 0)).any():
            scale = 1.0 if name == "weights" else given[valid].mean()
            weights = weights * np.where(valid, given / scale, 0)
    return weights if weights.any() else np.ones(n)


def name_or_presence(option: Any) -> bool | str:
    """Return an option's text if it names a variable, and otherwise whether it was given."""
    return option if isinstance(option, str) else option is not None


def _with_reference(options: ModelOptions, left: Call, column: pd.Series) -> ModelOptions:
    """Take ``C(y, Treatment(label))`` on the left side as ``reference=label``."""
    if left.contrast is None:
        return options
    label, classes = getattr(left.contrast, "reference", None), levels_of(column)
    if isinstance(label, int) and label not in classes and -len(classes) <= label < len(classes):
        label = classes[label]  # as patsy does
    has_reference = "reference" in options and options.get("parameterization") != "symmetric"
    if label is None or not has_reference:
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
        raise ValueError(f"The response must be one scalar variable. {FOR_CURVES}")
    if not isinstance(call, CategoryCall) or call.levels is None:
        return in_utc(call.data)
    if not call.data.isin(list(call.levels)).all():
        raise ValueError(f"The response has values outside its levels {listing(call.levels)}.")
    return call.data.astype(pd.CategoricalDtype(list(call.levels), ordered=True))
