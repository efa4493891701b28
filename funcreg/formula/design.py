"""The grouped design of a formula: learned from some rows, and replayed on any."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, unknown
from ..basis.features import CurveFeatures
from ..data.table import Source, Table
from ..data.values import as_column, as_numbers, by_subject
from ..limits import check_design_size
from .coding import Term, code_terms, parse_formula
from .expression import Expression, UndefinedRows, names_in
from .factors import Factor, Value
from .functions import CategoryCall
from .names import PROVIDED, RESERVED, capture, is_provided


@dataclass
class Design:
    """A formula and all that it learned, as plain data.

    Attributes
    ----------
    constants : dict
        What the formula took from the caller's scope, other than data.
    layout : list of list of int
        The factors of each term.
    """

    formula: str
    intercept: bool
    constants: dict[str, Any]
    factors: list[Factor]
    layout: list[list[int]]
    terms: list[Term]

    @property
    def variables(self) -> list[str]:
        names = (name for factor in self.factors for name in factor.expression.variables)
        return list(dict.fromkeys(names))

    def curve_of(self, term: int) -> CurveFeatures | None:
        curves = (self.factors[i].curve for i in self.layout[term])
        return next((curve for curve in curves if curve is not None), None)

    def metrics(self) -> dict[int, Array]:
        """Return the matrix of each curve term's norm; an interaction has a copy for each level."""
        return {
            j: np.kron(np.eye(len(term.columns) // len(curve.metric)), curve.metric)
            for j, term in enumerate(self.terms)
            if (curve := self.curve_of(j)) is not None
        }

    def categorical(self) -> Array:
        kinds = [all(self.factors[i].levels is not None for i in term) for term in self.layout]
        return np.array(kinds, bool)

    def blank(self) -> Design:
        """Return a copy to learn afresh. It keeps only the levels, which define the columns."""
        factors = [
            Factor(Expression(one.code, one.expression.variables), one.levels)
            for one in self.factors
        ]
        return replace(self, factors=factors, terms=[])

    def evaluate(
        self, table: Table, mode: str, also: Factor | None = None
    ) -> tuple[Array, list[Value], dict[str, Array]]:
        """Evaluate the factors, and ``also``, on the rows where all are defined.

        Returns those rows, the values, and for each cause the rows that it left out.
        """
        causes = {
            name: np.flatnonzero(rows) for name, rows in table.missing().items() if rows.any()
        }
        kept = np.ones(len(table.ids), bool)
        for lost in causes.values():
            kept[lost] = False
        rows = np.flatnonzero(kept)
        while len(rows):
            part, values = table.take(rows), []
            try:
                for factor in self.factors + ([also] if also else []):
                    values.append(factor.evaluate(part, self.constants, mode))
            except UndefinedRows as undefined:  # transforms must learn again, without them
                earlier = causes.get(factor.code, rows[:0])
                causes[factor.code] = np.union1d(earlier, rows[undefined.rows])
                rows = rows[~undefined.rows]
            else:
                return rows, values, causes
        return rows, [], causes

    def learn(self, values: list[Value], weights: Array, notes: list[str]) -> Array:
        """Learn from evaluated factors, and return their design, shape (subjects, columns)."""
        learned = [f.learn(v, weights, notes) for f, v in zip(self.factors, values, strict=True)]
        for term in self.layout:
            widths = (
                len(self.factors[i].levels or self.factors[i].components or [0]) for i in term
            )
            check_design_size(len(weights), int(np.prod(list(widths), dtype=float)))
        contrasts = [v.contrast if isinstance(v, CategoryCall) else None for v in values]
        self.terms = code_terms(self.layout, self.factors, contrasts, self.intercept)
        return self._assemble(learned, len(weights))

    def replay(self, table: Table, notes: list[str], mode: str = "replay") -> Array:
        """Return the design of new rows, shape (subjects, columns), NaN where undefined."""
        rows, values, _ = self.evaluate(table, mode)
        exog = np.full((len(table.ids), sum(len(term.columns) for term in self.terms)), np.nan)
        if len(rows):
            ids = table.ids[rows]
            applied = [f.apply(v, ids, notes) for f, v in zip(self.factors, values, strict=True)]
            exog[rows] = self._assemble(applied, len(rows))
        return exog

    def table_from(self, source: Source) -> Table:
        return Table(source.ids, {name: source.get(name) for name in self.variables})

    def _assemble(self, values: list[Array], n: int) -> Array:
        width = sum(len(term.columns) for term in self.terms)
        check_design_size(n, width)
        exog, start = np.empty((n, width)), 0
        for term in self.terms:
            for product in term.products:
                columns = product.columns(values, n)
                exog[:, start : start + columns.shape[1]] = columns
                start += columns.shape[1]
        return exog


def describe(
    formula: str, source: Source, scope: Mapping[str, Any]
) -> tuple[Design, Factor, Table]:
    """Return a formula's unlearned design, its response, and the variables that both use.

    A name is looked up in the data, then in the caller's ``scope``, then among ours.
    """
    response, terms, intercept = parse_formula(formula)
    table, constants = Table(source.ids, {}), {}

    def factor(code: str) -> Factor:
        variables = []
        for name, role in names_in(code):
            value = scope.get(name)
            if role != "called" and name in source.names:
                if name not in table.variables:
                    table.variables[name] = source.get(name)
                variables.append(name)
            elif role != "called" and _has_one_row_a_subject(value, source.ids):
                value = by_subject(value, source.ids, repr(name))
                table.variables[name] = (
                    as_column(value, repr(name)).copy()
                    if np.ndim(value) == 1
                    else pd.DataFrame(as_numbers(value, repr(name)).copy())
                )
                variables.append(name)
            elif role != "quoted" and name in scope and (role == "plain" or callable(value)):
                constants[name] = capture(value)
            elif role == "called" and not is_provided(name):
                raise ValueError(unknown("function", name, [*RESERVED, *PROVIDED]))
            elif role == "quoted" or not is_provided(name):
                raise ValueError(unknown("variable", name, source.names))
        if not variables:
            raise ValueError(unknown("variable", code, source.names))
        return Factor(Expression(code, list(dict.fromkeys(variables))))

    codes = list(dict.fromkeys(code for term in terms for code in term))
    position = {code: i for i, code in enumerate(codes)}
    left, factors = factor(response), [factor(code) for code in codes]
    layout = [[position[code] for code in term] for term in terms]
    return Design(formula, intercept, constants, factors, layout, []), left, table


def _has_one_row_a_subject(value: Any, ids: pd.Index) -> bool:
    arrays = np.ndarray | pd.Series | pd.DataFrame | pd.Categorical | list
    return isinstance(value, arrays) and np.shape(value)[:1] == (len(ids),)
