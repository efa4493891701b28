"""Whether the records from a file fit together. None of the file's formula is run."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._types import Array
from ..data import Curves
from ..data.container import missing_rows
from ..formula.design import Design, variables_of
from ..formula.kinds.base import CurveKind
from ..records.curve_response import CurveRecord, column_names
from ..records.model import ModelRecord, SavedEffects
from ..records.schema import Schema
from ..records.training import Training


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"its {what} do not fit the rest")


def _are_positions(values: Array, shape: tuple[int, ...], count: int) -> bool:
    return values.shape == shape and bool(np.isin(values, range(count)).all())


def check(record: ModelRecord | CurveRecord) -> None:
    if isinstance(record, CurveRecord):
        _check_curve_response(record)
        return
    schema, found, response = record.schema, record.found, record.schema.response
    columns, terms, (coefs, own) = len(schema.columns), len(schema.terms), found.draws
    shape = 1 + columns, response.width
    _require(coefs.shape[1:] == shape and coefs.dtype.kind == "f", "coefficients")
    _require(len(own) in (1, len(coefs)) and len(coefs), "draws")
    _require(_are_positions(schema.of_column, (columns,), terms), "terms")
    compared = max(response.width, 2)
    _require(_are_positions(found.structure.parts, (terms, compared), compared), "ties")
    classes = response.classes or []
    _require(len(set(classes)) == len(classes), "classes")
    _require(response.reference in (None, *range(len(classes))), "classes")
    ids = pd.RangeIndex(1)
    response.prediction(response.forecast(np.zeros((len(coefs), 1, response.width)), own), ids)
    if schema.design is not None:
        _check_design(schema, schema.design, record.baselines)
    if found.random is not None:
        shapes = [(len(coefs), len(one.levels), response.width) for one in schema.random_terms]
        _require([one.shape for one in found.random.draws] == shapes, "random effects")
        _require(found.random.sds.shape == (len(shapes), 3), "random effects")
    if (errors := found.held_out) is not None:
        _require(errors.sizes.shape == errors.chances.shape == (len(errors.sizes),), "errors")
        _require(errors.root is None or errors.root.shape[1:] == (1 + columns,), "leverages")
    if (wald := getattr(found, "wald", None)) is not None:
        _require(wald.root.shape[1:] == coefs.shape[1:], "standard errors")
        _require(wald.aliased.shape == (1 + columns,), "standard errors")
    if record.effects is not None:
        _check_effects(schema, record.effects)
    if record.training is not None:
        _check_training(schema, record.training)


def _check_curve_response(record: CurveRecord) -> None:
    schema, fit = record.schema, record.found
    _check_factors(schema.design)
    times, size = len(schema.times), len(column_names(schema.design))
    _require(fit.coef.shape == (times, size) and schema.basis.shape == (size, size), "coefficients")
    shapes = {one.shape for one in (fit.covariance, fit.lagged, fit.unknown)}
    _require(shapes == {(times, size, size)}, "standard errors")
    _require(fit.degrees.shape == (fit.references.shape[1], times), "degrees of freedom")
    if (new := fit.new_curves) is not None:
        band = new.band(schema.family, np.ones((1, times)) / 2, np.zeros((1, size)), 0.5)
        _require(new.spread.shape == band.shape[2:], "bands")
    if record.training is not None:
        n, sample = len(record.training.ids), record.training.sample
        rows = [sample.offset, sample.weights, sample.sampling, sample.counts, sample.cells]
        _require({one.shape for one in rows} == {(n,)}, "weights")
        groupings = [sample.units, sample.cells, *sample.groupings]
        _require(all(_are_positions(one, (n,), n) for one in groupings), "clusters")
        columns = [one.at(np.arange(times)[-1:]) for one in (sample.fixed, *sample.effects)]
        _require({one.shape[2] for one in columns} == {n}, "training rows")
        _require(sample.table.shape == (n, times) and columns[0].shape[1] == size, "training rows")


def _check_factors(design: Design) -> None:
    for factor in (design.response, *design.factors):
        _require(all(isinstance(name, str) for name in factor.expression.variables), "variables")
        factor.expression.tree()  # which raises if the code does not parse
        for schedule in factor.schedules.values():  # a made-up curve with gaps uses all its arrays
            times = schedule.axis.grid(40)
            schedule.conform(Curves(times, np.where(np.arange(40) % 9, 0, np.nan)[None]), [])
        if factor.usual_curves is not None:
            factor.usual_curves.remoteness(factor.usual_curves.mean[None])
        states = factor.expression.states.values()
        _require(all(isinstance(state, dict) for state in states), "transforms")
    used = {i for term in design.layout for i in term}
    _require(used == set(range(len(design.factors))), "factors")
    design.assemble([factor.kind.example() for factor in design.factors], 1)


def _check_design(schema: Schema, design: Design, baselines: dict[int, np.ndarray]) -> None:
    _check_factors(design)
    _require(np.array_equal(design.of_column, schema.of_column), "formula's terms")
    for j, metric in design.metrics().items():
        _require(metric.shape == (len(design.terms[j].columns),) * 2, "norms")
    for j, directions in design.leading().items():
        _require(len(directions) == len(design.terms[j].columns), "leading components")
    for j, mean in baselines.items():
        kind = design.leader(j).kind
        n_times = len(kind.times()) if isinstance(kind, CurveKind) else None
        _require(mean.shape == (n_times, schema.response.width), "baselines")


def _check_effects(schema: Schema, effects: SavedEffects) -> None:
    _require(effects.sizes.shape in [(len(schema.terms), count) for count in (1, 3)], "effects")
    width = schema.response.width
    for name in schema.terms_of(CurveKind):
        _require((schema.terms.index(name),) in effects.moments, "patterns")
    for positions, moments in effects.moments.items():
        kind = schema.curve_kind(positions[0])
        draws_and_levels, size = moments.with_curve.shape[:2], kind.basis(kind.times()[:1]).size
        _require(moments.with_curve.shape == (*draws_and_levels, size, width), "patterns")
        _require(moments.of_scores.shape == (*draws_and_levels, width, width), "patterns")


def _check_training(schema: Schema, training: Training) -> None:
    n, offset = len(training.ids), training.offset
    _require(training.exog.shape == (n, len(schema.columns)), "training rows")
    _require(len(training.endog) == n, "training rows")
    _require(training.pseudo is None or training.pseudo.shape == (n,), "training rows")
    _require(training.weights.shape == training.positions.shape == (n,), "weights")
    _require(training.term_weights.shape == (len(schema.terms),), "penalty weights")
    _require(offset is None or offset.shape == (n, schema.response.width), "offsets")
    study = training.study
    _require(study.sampling is None or study.sampling.shape == (n,), "sampling weights")
    _require(all(_are_positions(one, (n,), n) for one in study.groupings), "clusters")
    sizes = [len(term.levels) for term in schema.random_terms]
    _require([one.max() + 1 for one in study.levels] == sizes, "random intercepts")
    _require(training.scalars.empty or len(training.scalars) == n, "variables")
    if schema.response.classes:
        _require(np.isin(training.endog, range(len(schema.response.classes))).all(), "responses")
    if schema.design is not None:
        variables = training.table.variables if training.table else {}
        for name in variables_of(schema.design.factors):
            _require(len(missing_rows(variables[name])) == n, "variables")
