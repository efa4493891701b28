"""The grouped design of a formula: learned from some rows, and replayed on any."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._notes import Note
from .._types import Array
from .._util import unknown
from ..basis.schedule import Schedule
from ..basis.training_curves import TrainingCurves
from ..basis.unusual import learn_usual_curves
from ..basis.waves import WavePriors
from ..data.foreign import as_pandas
from ..data.table import Table, UserData
from ..data.values import as_column, as_numbers
from ..limits import check_design_size, check_term_size
from .coding import Term, code_terms, name_terms
from .expression import Expression, names_in
from .factors import Factor
from .kinds.base import Call, CurveKind
from .names import capture, is_provided
from .operators import Operators
from .r_habits import split_options, unknown_function, unknown_variable
from .random_intercepts import RandomTerm, split_random
from .syntax import called_in_r, has_outer, parse, parse_formula
from .transforms import UndefinedRows


@dataclass
class Design:
    """A formula and all that it learned. ``layout`` lists the factors of each term in it."""

    formula: str
    intercept: bool
    response: Factor
    factors: list[Factor]
    layout: list[list[int]]
    terms: list[Term]
    random: list[RandomTerm] = field(default_factory=list)
    #: The largest basis that a curve may use for low-variance detail: see `basis.size`.
    room: int = 0
    #: The design left of the bar in each ``random`` term. It is not saved.
    random_effects: list[Design] = field(default_factory=list)

    @property
    def of_column(self) -> Array:
        return np.arange(len(self.terms)).repeat([len(term.columns) for term in self.terms])

    @property
    def response_name(self) -> str:
        left = self.response
        return left.expression.variables[0] if left.code.startswith(("Q(", "C(")) else left.code

    @property
    def empty_terms(self) -> set[str]:
        """The names and texts of the terms that are left out, for a category with one level."""
        kept = [term.factors for term in self.terms]
        named = zip(self.layout, name_terms(self.layout, self.factors), strict=True)
        return {name for factors, names in named if factors not in kept for name in names}

    def leader(self, term: int) -> Factor:
        """Return the factor whose columns vary fastest in a term: its curve, if it has one."""
        return self.factors[self.terms[term].leader]

    def piece(self, term: int) -> slice:
        """Return the columns of its `leader` that a term has."""
        return list(self.leader(term).kind.pieces().values())[self.terms[term].piece]

    def metrics(self) -> dict[int, Array]:
        """Return the matrices of the terms' norms."""
        return {
            j: self._for_each_level(j, metric[self.piece(j), self.piece(j)])
            for j in range(len(self.terms))
            if (metric := self.leader(j).kind.metric()) is not None
        }

    def leading(self) -> dict[int, Array]:
        """Return the directions that an unpenalised fit uses, for terms that have too many."""
        return {
            j: self._for_each_level(j, directions)
            for j in range(len(self.terms))
            if (directions := self.leader(j).kind.leading()) is not None
        }

    def wave_priors(self) -> dict[int, WavePriors]:
        """Return the alternative priors for beta (`basis.waves`) by term.

        Interactions have none.
        """
        return {
            j: priors
            for j, term in enumerate(self.terms)
            if len(term.factors) == 1 and (priors := self.leader(j).kind.wave_priors()) is not None
        }

    def _for_each_level(self, term: int, matrix: Array) -> Array:
        check_term_size(len(self.terms[term].columns), "A curve's norm")
        return np.kron(np.eye(len(self.terms[term].columns) // len(matrix)), matrix)

    def categorical(self) -> Array:
        has_levels = [factor.kind.levels is not None for factor in self.factors]
        return np.array([all(has_levels[i] for i in term.factors) for term in self.terms], bool)

    def blank(self) -> Design:
        """Return a copy that can learn afresh without changing this one."""
        factors = [Factor(one.expression.blank(), one.kind) for one in self.factors]
        return replace(self, factors=factors, terms=[])

    def learn(
        self, calls: list[Call], weights: Array, notes: list[Note], units: Array | None = None
    ) -> Array:
        """Learn from evaluated factors, and return their design, shape (subjects, columns).

        Given ``units``, each row's independent unit, it also learns limits for flagging unusual
        curves.
        """
        pairs, shared = zip(self.factors, calls, strict=True), dict[Hashable, TrainingCurves]()
        learned = [factor.learn(call, weights, notes, self.room, shared) for factor, call in pairs]
        widths = [len(one.kind.levels or one.kind.labels() or [0]) for one in self.factors]
        for term in self.layout:
            check_design_size(len(weights), math.prod(widths[i] for i in term))
        contrasts = [call.contrast for call in calls]
        self.terms = code_terms(self.layout, self.factors, contrasts, self.intercept)
        if units is not None:
            self._learn_usual_curves(calls, learned, weights > 0, units)
        return self.assemble(learned, len(weights))

    def _learn_usual_curves(
        self, calls: list[Call], columns: list[Array], used: Array, units: Array
    ) -> None:
        """Learn the limits for unusual curves, once for all terms that share a gap filler."""
        count, known = len(variables_of(self._curves)), {}
        for factor, call, own in zip(self.factors, calls, columns, strict=True):
            if isinstance(kind := factor.kind, CurveKind):
                if (key := id(kind.features.filler or kind)) not in known:
                    profiles = kind.profiles(call.data, own)
                    known[key] = learn_usual_curves(profiles[used], units[used], count)
                factor.usual_curves = known[key]

    @property
    def _curves(self) -> list[Factor]:
        return [one for one in self.factors if isinstance(one.kind, CurveKind)]

    def replay(
        self, table: Table, notes: list[Note], mode: str = "replay"
    ) -> tuple[Array, Array | None]:
        """Return the design of new rows, shape (subjects, columns), NaN where undefined.

        Also returns each row's largest `Factor.remoteness`, or None if some curve term has no
        limits.
        """
        check_design_size(len(table.ids), len(self.of_column))
        rows, calls, _ = evaluate(self.factors, table, mode, notes if mode == "replay" else None)
        exog = np.full((len(table.ids), len(self.of_column)), np.nan)
        remoteness = np.zeros(len(table.ids))
        if len(rows):
            ids = table.ids[rows]
            applied = [f.apply(c, ids, notes) for f, c in zip(self.factors, calls, strict=True)]
            exog[rows] = self.assemble(applied, len(rows))
            for factor, call, columns in zip(self.factors, calls, applied, strict=True):
                own = factor.remoteness(call, columns, ids, notes)
                remoteness[rows] = np.maximum(remoteness[rows], own)
        return exog, remoteness if all(one.usual_curves for one in self._curves) else None

    def assemble(self, values: list[Array], n: int) -> Array:
        width = sum(len(term.columns) for term in self.terms)
        check_design_size(n, width)
        exog, start, by_factor = np.empty((n, width)), 0, dict(enumerate(values))
        for j in range(len(self.terms)):
            columns = self.columns(j, by_factor, n)
            exog[:, start : start + columns.shape[1]] = columns
            start += columns.shape[1]
        if start != width:
            raise ValueError(f"The terms have {start} columns, but name {width}.")
        return exog

    def columns(self, term: int, values: Mapping[int, Array], n: int) -> Array:
        """Return one term's columns, shape (n, columns), from its factors' values."""
        coded = self.terms[term]
        own = {i: values[i] for i in coded.factors}
        own[coded.leader] = own[coded.leader][..., self.piece(term)]
        parts = [product.columns(own, n) for product in coded.products]
        return parts[0] if len(parts) == 1 else np.hstack([np.empty((n, 0)), *parts])


def variables_of(factors: list[Factor]) -> list[str]:
    return list(dict.fromkeys(name for one in factors for name in one.expression.variables))


def evaluate(
    factors: list[Factor],
    table: Table,
    mode: str,
    notes: list[Note] | None = None,
    gaps: Mapping[str, Array] | None = None,
) -> tuple[Array, list[Call], dict[str, Array]]:
    """Evaluate factors on the rows where all are defined.

    Returns those rows, the values, and the rows dropped for each cause. ``gaps`` marks further rows
    to drop, by cause. Warnings about the curves are appended to ``notes``.
    """
    gaps = {**table.missing(), **(gaps or {})}
    causes = {name: np.flatnonzero(rows) for name, rows in gaps.items() if rows.any()}
    rows = np.delete(np.arange(len(table.ids)), np.concatenate([np.arange(0), *causes.values()]))
    while len(rows):
        part, calls, known = table.take(rows), [], dict[Hashable, Schedule]()
        try:
            for factor in factors:
                calls.append(factor.evaluate(part, mode, notes, known))
        except UndefinedRows as undefined:
            earlier = causes.get(factor.code, rows[:0])
            causes[factor.code] = np.union1d(earlier, rows[undefined.rows])
            rows = rows[~undefined.rows]
        else:
            return rows, calls, causes
    return rows, [], causes


def describe(
    formula: str, source: UserData, scope: Mapping[str, Any], takes_slopes: bool
) -> tuple[Design, Table, dict[str, Any]]:
    """Return a formula's unlearned design, the variables that it uses, and any options it states.

    A name is looked up in the data, then in the caller's ``scope``, then among funcreg's names.
    """
    parsed, operators = parse_formula(formula), Operators(source, scope)
    if function := called_in_r(formula, source.names):
        raise ValueError(unknown_function(function))
    terms, bars = split_random(parsed, operators, takes_slopes)
    response, terms, options = split_options(parsed.response, terms, source, scope)
    table = Table(source.ids, {})

    def factor(code: str) -> Factor:
        variables, constants, python = [], {}, operators.in_python(code)
        for name, role in names_in(parse(python, source.names)):
            value = scope.get(name)
            if role != "called" and name not in source.names and hasattr(value, "__len__"):
                labelled = as_pandas(value, source.ids)
                value = labelled if _has_one_row_a_subject(labelled, source.ids) else value
            if role != "called" and name in source.names:
                if name not in table.variables:
                    table.variables[name] = source.get(name)
                variables.append(name)
            elif role != "called" and _has_one_row_a_subject(value, source.ids):
                value = source.rows.matched(value, repr(name))
                if np.ndim(value) == 1:
                    table.variables[name] = as_column(value, repr(name)).copy()
                else:
                    table.variables[name] = pd.DataFrame(as_numbers(value, repr(name)).copy())
                variables.append(name)
            elif role != "quoted" and name in scope and (role == "plain" or callable(value)):
                constants[name] = capture(value)
            elif role == "called" and not is_provided(name):
                raise ValueError(unknown_function(name))
            elif role == "quoted" or not is_provided(name):
                raise ValueError(unknown_variable(name, source.names))
        if not variables:
            raise ValueError(unknown("variable", code, source.names))
        variables, respelt = list(dict.fromkeys(variables)), python if python != code else None
        return Factor(Expression(code, variables, constants, components={}, python=respelt))

    def unlearned(terms: list[list[str]], intercept: bool) -> Design:
        codes = list(dict.fromkeys(code for term in terms for code in term))
        position, factors = {code: i for i, code in enumerate(codes)}, list(map(factor, codes))
        for code, one in zip(codes, factors, strict=True):
            if one.expression.python and has_outer(code, "^"):  # R would drop the power
                raise ValueError(f"In {code}: for a power, write I({one.expression.python}).")
        layout = [[position[code] for code in term] for term in terms]
        return Design(formula, intercept, left, factors, layout, terms=[])

    random = [RandomTerm([factor(x).expression.variables[0] for x in one]) for _, one in bars]
    left = factor(response)
    design = unlearned(terms, parsed.intercept)
    design.random = random
    before_bars = (parse_formula(f"y ~ {code}") for code, _ in bars)
    design.random_effects = [unlearned(one.terms, one.intercept) for one in before_bars]
    return design, table, options


def _has_one_row_a_subject(value: Any, ids: pd.Index) -> bool:
    arrays = np.ndarray | pd.Series | pd.DataFrame | pd.Categorical | list
    return isinstance(value, arrays) and np.shape(value)[:1] == (len(ids),)
