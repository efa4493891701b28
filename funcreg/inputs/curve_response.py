"""From a formula with a curve on its left to records, and from new rows to their design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._notes import Note, emit
from .._types import Array, PerSubject
from .._util import listing, plain
from ..basis.axis import TimeAxis, learn_axis
from ..data import Curves
from ..data.rows import all_rows
from ..data.table import Data, UserData
from ..data.values import as_numbers, check_finite, time_kind
from ..families import Binomial, Family
from ..fitting.study import group_sums, is_within
from ..formula.contrasts import Margins
from ..formula.design import Design, evaluate, variables_of
from ..formula.factors import Factor
from ..formula.kinds.base import Call, CurveCall
from ..formula.kinds.concurrent import ConcurrentCall
from ..formula.kinds.fd import FdCall, fd
from ..limits import MAX_CONTRASTS, check_design_size
from ..pointwise.columns import Columns, mean_of
from ..pointwise.sample import CurveSample
from ..pointwise.times import fitting_times, in_unit_time, like, stretch_means, table_of, unit_times
from ..records.curve_response import (
    CurveRecord,
    CurveSchema,
    CurveTraining,
    column_names,
    columns_of,
    concurrent,
    in_columns,
)
from .cases import ModelOptions
from .formula import Evaluated, evaluate_formula, name_or_presence
from .smooths import size_smooths, smooth_kinds
from .study import learn_levels, outer_grouping
from .subjects import Subjects


def read_curve_formula(
    formula: str, data: Data, scope: Mapping[str, Any], options: ModelOptions
) -> tuple[CurveSchema, CurveTraining]:
    """Build the records of a model whose response is a curve."""
    evaluated = evaluate_formula(formula, data, scope, options, takes_slopes=True)
    design, rows, family = evaluated.design, evaluated.cases, options["family"]
    response, axis, times = _response(evaluated, family, options["domain"])
    grid, calls = unit_times(times, axis), iter(evaluated.calls)

    def learned(design: Design) -> tuple[Columns, Array]:
        own = list(islice(calls, len(design.factors)))
        for factor, call in zip(design.factors, own, strict=True):
            if isinstance(call, CurveCall):
                raise ValueError(
                    f"In {factor.code}: a curve response cannot depend on fd() or shape(). Write "
                    "the bare curve, which acts at the same time, or a summary such as np.mean(x)."
                )
        if not (design.intercept or design.layout):
            raise ValueError("The formula needs an intercept or a term, in random terms too.")
        exog = design.learn(own, rows.weights, evaluated.notes)
        if smooths := smooth_kinds(design):  # nothing will shrink them, so they are cut short
            size_smooths(design, exog, stretch_means(table_of(response, grid)), rows.weights, [])
            for kind in smooths.values():
                kind.values = kind.values[:, : kind.few]
            exog = design.learn(own, rows.weights, [])
        return _columns(design, own, exog, axis, grid).orthonormal(rows.weights)

    fixed, aliased = learned(design)
    effects = [learned(one)[0] for one in design.random_effects]
    _note_unmatched(evaluated, response, fixed)
    margins, codes = _margins(evaluated, rows.weights)
    _check_columns(margins, aliased)
    levels = [learn_levels(term, evaluated.table, rows.weights) for term in design.random]
    names = ["clusters"] * len(rows.study.clusters) + [term.name for term in design.random]
    clusters = outer_grouping(replace(rows.study, levels=levels), names)
    are_weighted_fractions = "weights" in rows.extras and np.nansum(response.values % 1) > 0
    # The weight of a proportion is its number of trials, and not of curves.
    has_trials = are_weighted_fractions and isinstance(family, Binomial)
    if (
        are_weighted_fractions
        and not has_trials
        and clusters is None
        and rows.frequencies.max() > 1
    ):
        evaluated.notes.append(
            Note(
                f"weights= counts identical curves, so these {len(rows.ids)} are taken for "
                f"{rows.frequencies.sum():g} independent ones. If each is a mean of so many "
                "trials, that is far too sure: add clusters=, with a label for each curve or "
                "person."
            )
        )
    evaluated.warn()

    sampling = np.ones(len(rows.ids)) if rows.study.sampling is None else rows.study.sampling
    if clusters is not None and levels:  # random effects mix a cluster's rows, and their weights
        sums = group_sums(clusters, rows.frequencies)
        sampling = (sums @ sampling / sums.sum(axis=1).clip(1e-300))[clusters]
    between = [one for one in codes if clusters is None or is_within(clusters, one)]
    inner_first = np.argsort([-one.max() for one in levels], kind="stable")
    is_categorical = [all(map(margins.has_levels, term.factors)) for term in design.terms]
    sample = CurveSample(
        family=family,
        response=response,
        fixed=fixed,
        offset=_offset(rows.extras.get("offset"), rows.ids),
        effects=[effects[k] for k in inner_first],
        groupings=[levels[k] for k in inner_first],
        weights=rows.weights,
        sampling=np.where(sampling > 0, sampling, 1),
        counts=np.sign(rows.frequencies) if has_trials else rows.frequencies,
        clusters=clusters,
        cells=np.unique([0 * sampling, *between], axis=1, return_inverse=True)[1].ravel(),
        categorical=in_columns(design, is_categorical),
    )
    labels = rows.cluster_labels(clusters, design)
    # Predictions need neither the people's labels nor the response's usual values.
    bare = replace(
        design, random=[], random_effects=[], response=Factor(design.response.expression)
    )
    schema = CurveSchema(
        family=family,
        margins=replace(margins, design=bare),
        axis=axis,
        times=times,
        basis=fixed.basis,
        mean_curves=[mean_of(table, rows.weights[:, None]) for table in fixed.tables],
        offset=name_or_presence(evaluated.options["offset"]),
    )
    return schema, CurveTraining(rows.ids, sample, labels)


def _response(evaluated: Evaluated, family: Family, domain: Any) -> tuple[Curves, TimeAxis, Array]:
    """Return the curves within the domain, that domain, and the times at which to fit."""
    left, name = evaluated.left, evaluated.design.response_name
    if not isinstance(left, ConcurrentCall | FdCall):
        raise ValueError(
            f"The response must be a curve, with or without fd(), but {name} is not. For a number "
            "use PenalizedGLM. FunctionalData builds curves from a table."
        )
    curves = left.data
    if isinstance(left, FdCall):
        if replace(left.options, domain=None) != fd(curves).options:
            raise ValueError(f"In {name}: on the left, fd() takes only domain=. See fit(smooth=).")
        if domain is not None and left.options.domain is not None:
            raise ValueError("The formula gives a domain, and so does domain=. Keep one of them.")
        domain = left.options.domain if domain is None else domain
    if len(np.unique(curves.observed_times())) < 2:
        raise ValueError(f"{name} has only one time. Use PenalizedGLM for its value there.")
    axis = learn_axis(curves, domain)
    if domain is not None:
        curves = axis.seen(curves, [])
        if len(np.unique(curves.observed_times())) < 2:
            raise ValueError(f"{name} has fewer than two times in the domain {axis}.")
        curves = Curves.from_points(*curves.points(), len(curves))
    is_invalid = ~family.valid(curves.values.reshape(1, -1)).reshape(curves.values.shape)
    if len(where := np.argwhere(is_invalid & ~np.isnan(curves.values))):
        subject = evaluated.table.ids[curves.owners()[where[0, 0]]]
        raise ValueError(
            f"{family!r} needs {family.support}, but {name!r} is "
            f"{curves.values[tuple(where[0])]:g} for subject {plain(subject)!r}."
        )
    times = fitting_times(curves, axis)
    check_design_size(len(curves), len(times))
    return in_unit_time(curves, axis), axis, times


def _columns(
    design: Design, calls: list[Call], exog: Array, axis: TimeAxis, grid: Array
) -> Columns:
    curves = []
    for i in concurrent(design):
        if (kind := time_kind(calls[i].data.times)) != axis.kind:
            code = design.factors[i].code
            raise ValueError(f"The times of {code} are {kind}, but the response's are {axis.kind}.")
        curves.append(in_unit_time(calls[i].data, axis))
    static = np.hstack([np.ones((len(exog), int(design.intercept))), exog])
    return columns_of(design, static, curves, grid)


def _note_unmatched(evaluated: Evaluated, response: Curves, fixed: Columns) -> None:
    design, total = evaluated.design, response.counts().sum()
    for i, curves in zip(concurrent(design), fixed.curves, strict=True):
        lost = np.sum(np.isnan(like(curves, response).values) & ~np.isnan(response.values))
        text = f"{design.factors[i].code} has no value at {lost} of the response's {total} points"
        if lost == total:
            raise ValueError(f"{text}. Put both curves on one time axis.")
        evaluated.notes.extend([Note(f"{text}, which were left out.")] * bool(lost))


def _margins(evaluated: Evaluated, weights: Array) -> tuple[Margins, list[Array]]:
    """Return where the factors are held, and the rows' codes in those that have levels."""
    design, held, pairs, codes = evaluated.design, [], {}, []
    for i, (factor, call) in enumerate(zip(design.factors, evaluated.calls, strict=False)):
        values = factor.apply(call, evaluated.table.ids, [])
        if (levels := factor.kind.levels) is not None:
            held.append(np.full(len(levels), 1 / len(levels)))
            codes.append(values)
            continue
        held.append(np.average(values, axis=0, weights=weights))
        if values.shape[1] == 1 and len(distinct := np.unique(values[weights > 0])) == 2:
            pairs[i] = distinct
            codes.append(values[:, 0] == distinct[1])
    return Margins(design, held, pairs), codes


def _check_columns(margins: Margins, aliased: Array) -> None:
    if aliased.any():
        names = np.array(column_names(margins.design))[aliased]
        raise ValueError(
            f"The columns {listing(names)} are aliased: one is constant or a combination of the "
            "others, so their effects cannot be told apart. Remove a term that repeats another, or "
            "an interaction in which some combination of levels has no curves."
        )
    for term in margins.design.terms:
        if (count := margins.count(term.factors, [])) > MAX_CONTRASTS:
            raise ValueError(
                f"{term.name!r} has {count:,} contrasts, above the limit of {MAX_CONTRASTS:,}. If "
                "its levels are people or sites, make it a random term: (1 | person)."
            )


def _offset(given: Any, ids: pd.Index) -> Array:
    offset = np.zeros(len(ids)) if given is None else as_numbers(given, "offset")
    if offset.ndim != 1:
        raise ValueError(f"offset must have one number a curve, not shape {offset.shape}.")
    check_finite(offset, "offset", ids.__getitem__)
    return offset


def new_design(
    record: CurveRecord, data: Data | None, offset: PerSubject | None
) -> tuple[pd.Index, Array, Columns, Array]:
    """Return the ids of rows to predict, which lack nothing, and the design and offset of those."""
    schema, design = record.schema, record.schema.design
    if data is None:
        ids, sample = record.rows().ids, record.rows().sample
        subjects = Subjects(all_rows(ids, labelled=True))
        shift = sample.offset if offset is None else _given_offset(subjects, offset)
        return ids, np.arange(len(ids)), sample.fixed, shift
    source, notes = UserData(data, names := variables_of(design.factors)), list[Note]()
    check_design_size(len(source.ids), len(schema.times))
    if offset is None and schema.offset is True:
        raise ValueError("The model was fitted with an offset. Pass offset= for the new data too.")
    offset = (schema.offset or 0.0) if offset is None else offset
    shift = _given_offset(Subjects(source.rows, source), offset)
    rows, calls, _ = evaluate(design.factors, source.table(names), "replay", notes)
    if not len(rows):
        raise ValueError(f"No row of the new data has all of {listing(names)}.")
    ids = source.ids[rows]
    values = [one.apply(call, ids, notes) for one, call in zip(design.factors, calls, strict=True)]
    emit(notes)
    grid = unit_times(schema.times, schema.axis)
    columns = _columns(design, calls, design.assemble(values, len(rows)), schema.axis, grid)
    return source.ids, rows, replace(columns, basis=schema.basis), shift[rows]


def _given_offset(subjects: Subjects, offset: Any) -> Array:
    if np.isscalar(offset) and not isinstance(offset, str):
        offset = np.full(len(subjects.ids), offset)
    return _offset(subjects.option(offset, "offset"), subjects.ids)
