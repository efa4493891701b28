"""How a design's columns change when one variable does, found by running the formula again.

A term is a product of its factors' values. So the slopes of the factors, by finite differences,
give those of the term by the product rule.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array, Label
from .._util import is_binary
from ..data.table import Table
from ..data.values import elapsed, in_utc
from .design import Design, evaluate
from .expression import is_plain
from .syntax import as_call

#: A finite difference's step, in standard deviations. It balances curvature against rounding.
STEP = 1e-6
SLOPE = "slope"
#: What code raises for a value that it cannot take, such as a fraction as an index.
_UNDEFINED = (ValueError, TypeError, LookupError)

#: Some factors' values, or their slopes, by the position of the factor.
FactorValues = dict[int, Array]


class Change(NamedTuple):
    """A change of some design ``columns`` from ``start`` to ``end``, both (rows, columns).

    Without a start, ``end`` holds their slopes.
    """

    columns: Array
    end: Array
    start: Array | None = None


class Comparison(NamedTuple):
    """One marginal effect. ``row`` is the column whose table row it takes, or a new label."""

    row: int | str
    name: Label
    description: str
    #: None if the change is simply one unit of a single column.
    change: Change | None


@dataclass
class Changes:
    """The changes to a design on the rows of ``table``, or else at their weighted mean."""

    design: Design
    table: Table
    #: Reference rows, whose range sets the size and the direction of a finite difference.
    usual: Table
    #: Each row's normalised weight, if the effects are at the mean; otherwise None.
    shares: Array | None
    _known: FactorValues = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._numbers = {
            name: column
            for name, column in self.table.variables.items()
            if isinstance(column, pd.Series) and column.dtype.kind in "fimM" and self._numeric(name)
        }
        for name, column in self._numbers.items() if self.shares is not None else ():
            # Code such as x / x.std() cannot be evaluated at the mean alone, so it is averaged.
            with suppress(*_UNDEFINED):
                held = _at_mean(column, self.shares)
                among = {name: pd.concat([held, column], ignore_index=True)}
                pairs = (
                    (self._on_rows(i, {name: held}, 1), self._on_rows(i, among, 2))
                    for i in self._numeric(name)
                )
                if all(np.allclose(alone[0], both[0]) for alone, both in pairs):
                    self._numbers[name] = held

    def mean_row(self, mean_columns: Array) -> Array:
        """Return the design at the mean, shape (1, columns). A curve has its mean columns."""
        design, row = self.design, mean_columns[None].copy()
        moved = {i for name in self._numbers for i in self._numeric(name)}
        moved |= {i for term in design.terms if len(term.factors) > 1 for i in term.factors}
        columns, values, _ = self._with({i: self._value(i) for i in moved})
        row[:, columns] = values
        return row

    def comparisons(self, dummy: bool | None, binary: Array) -> Iterator[Comparison]:
        """Yield the effects of all variables but the curves.

        ``dummy`` is ``get_margeff``'s, and ``binary`` marks the columns of zeros and ones.
        """
        for i, factor in enumerate(self.design.factors):
            if factor.kind.levels is not None:
                yield from self._of_category(i, as_slope=dummy is False)
            elif self._is_own_variable(i):
                yield from self._of_columns(i, binary & bool(dummy))
        for name in self._numbers:
            first, *others = self._numeric(name)
            if others or not (self._is_own_variable(first) and self._is_plain(first)):
                yield from self._of_number(name, bool(dummy))

    def through_terms(self, slopes: FactorValues) -> Change:
        """Return the slopes of all the columns that these factors are in."""
        terms = self._terms_with(slopes)
        parts = [
            sum(
                self._columns(j, {i: slopes[i]})
                for i in self.design.terms[j].factors
                if i in slopes
            )
            for j in terms
        ]
        return Change(np.flatnonzero(np.isin(self.design.of_column, terms)), np.hstack(parts))

    def _of_category(self, i: int, as_slope: bool) -> Iterator[Comparison]:
        """Compare each level with the reference, or with the first if the coding has none."""
        factor = self.design.factors[i]
        levels, code = factor.kind.levels or [], factor.code
        reference, rows = 0, list[int | str](f"{code}[T.{level}]" for level in levels)
        if (main := self._main_term(i)) is not None:
            coding = self.design.columns(main, {i: np.arange(len(levels))}, len(levels))
            zeros = np.flatnonzero(~coding.any(axis=1))
            others = np.delete(coding, zeros, 0)
            if len(zeros) == 1 and np.array_equal(others, np.eye(len(others))):
                reference, rows = zeros[0], self._own_columns(i)[coding.argmax(axis=1)].tolist()
        columns, start, _ = self._at_level(i, reference)
        for k in (k for k in range(len(levels)) if k != reference):
            end, compared = self._at_level(i, k).end, f"{levels[k]} - {levels[reference]}"
            change = Change(columns, end - start) if as_slope else Change(columns, end, start)
            yield Comparison(rows[k], self._name(i), SLOPE if as_slope else compared, change)

    def _at_level(self, i: int, position: int) -> Change:
        """Set a category to one level, and update any other factors that use the same variable."""
        factor = self.design.factors[i]
        values, (name, *_) = {i: np.full(self._count, position)}, factor.expression.variables
        is_in_c = (call := as_call(factor.code)) is not None and call[0] == "C"
        if self._is_plain(i) or (is_in_c and not factor.expression.transformed_curve):
            column, level = self.table.variables[name], (factor.kind.levels or [])[position]
            is_ordered = getattr(column.dtype, "ordered", False)
            column = pd.Series([level] * len(column), dtype=column.dtype if is_ordered else None)
            values |= {k: self.run(k, {name: column})[0] for k in self.users(name) if k != i}
        return self._with(values)

    def _of_columns(self, i: int, is_flag: Array) -> Iterator[Comparison]:
        """Change each of a factor's columns by one unit, in all the terms that have it."""
        for k, row in enumerate(own := self._own_columns(i).tolist()):
            description, change, is_own = SLOPE, None, np.arange(len(own)) == k
            if is_flag[row]:
                end, start = (self._with({i: np.where(is_own, x, self._value(i))}) for x in (1, 0))
                description, change = "1 - 0", end._replace(start=start.end)
            elif len(self._terms_with([i])) > 1:
                change = self.through_terms({i: np.tile(1.0 * is_own, (self._count, 1))})
            yield Comparison(row, self._name(i), description, change)

    def _of_number(self, name: str, dummy: bool) -> Iterator[Comparison]:
        """Yield a numeric variable's effect: in its column's row if it has one, else a new row."""
        column, factors = self._numbers[name], self.design.factors
        alone = [i for i in self._numeric(name) if factors[i].expression.variables == [name]]
        alone = [i for i in alone if len(self._own_columns(i)) == 1]
        bare = next((i for i in alone if self._is_plain(i)), None)
        row: int | str = name if bare is None else int(self._own_columns(bare)[0])
        if dummy and is_binary(self.usual.variables[name]):
            end, start = (
                self._with({i: self.run(i, {name: 0 * column + x})[0] for i in self.users(name)})
                for x in (1, 0)
            )
            yield Comparison(row, name, "1 - 0", end._replace(start=start.end))
            return
        slopes = {i: self._slope(i, name) for i in self._numeric(name)}
        if any(one.any() for one in slopes.values()):  # a step function has no slope to report
            yield Comparison(row, name, SLOPE, change := self.through_terms(slopes))
            # In log(x) + I(log(x)**2), the first row is the whole effect of a unit of log(x).
            i = alone[0] if alone and bare is None and not self._is_own_variable(alone[0]) else None
            if i is not None and (np.abs(slopes[i]) > 0).all():
                by_unit = change._replace(end=change.end / slopes[i])
                yield Comparison(int(self._own_columns(i)[0]), name, SLOPE, by_unit)

    def _slope(self, i: int, name: str) -> Array:
        """Return a factor's slopes in a number, or NaN if they are not finite.

        It uses three one-sided steps toward the middle of the range, to stay within a spline's
        bounds. The value itself is not used, since the factor may jump there.
        """
        column = self._numbers[name]
        if isinstance(self.design.factors[i].expression.tree().body, ast.Name):
            return np.ones((self._count, 1))
        x, usual = _in_days(column), _in_days(self.usual.variables[name])
        spread, signs = usual.std() or 1.0, np.where(x > (usual.min() + usual.max()) / 2, -1, 1)
        # A step proportional to a tiny value loses digits, so it is the second try. A log needs it.
        for least in 1e-3 * spread, 1e-100:
            step = STEP * np.clip(np.abs(x), least, spread) * signs
            steps = np.outer([1, 2, 3], step).ravel()
            steps = pd.to_timedelta(steps, "D") if column.dtype.kind in "mM" else steps
            moved = pd.concat([column] * 3, ignore_index=True) + steps
            with suppress(*_UNDEFINED):
                values = self._on_rows(i, {name: moved}, 3)
                near, far = np.diff(values, axis=0) / step[:, None]
                rounding = 1e-14 * np.abs(values / step[:, None]).sum()
                # Reject an infinite slope, like a root's at zero: it falls quickly between steps.
                if np.abs(near).sum() <= 1.01 * np.abs(far).sum() + rounding:
                    slopes = 2.5 * near - 1.5 * far
                    return slopes if self.shares is None else (self.shares @ slopes)[None]
        return self._value(i) * np.nan

    def run(self, i: int, changed: dict[str, Any], copies: int = 1) -> Array:
        """Return a factor's values with these variables, shape (copies, rows or one, ...)."""
        values, levels = self._on_rows(i, changed, copies), self.design.factors[i].kind.levels
        if self.shares is None:
            return values
        if levels is not None:
            return np.array([[np.bincount(one, self.shares, len(levels))] for one in values])
        return (self.shares @ values)[:, None]

    def _on_rows(self, i: int, changed: dict[str, Any], copies: int) -> Array:
        """Evaluate all copies of the rows at once, so that ``x - x.mean()`` uses one mean."""
        factor, n = self.design.factors[i], len(self.table.ids)
        held = self._numbers if factor.kind.levels is None else {}
        table = Table(self.table.ids, self.table.variables | held)
        table = table.only(factor.expression.variables).take(np.tile(np.arange(n), copies))
        table = replace(table, variables=table.variables | changed)
        rows, calls, _ = evaluate([factor], table, "held-out")
        if len(rows) < len(table.ids):
            raise ValueError(f"{factor.code} is undefined once its variable is changed.")
        values = factor.apply(calls[0], table.ids, [])
        return values.reshape(copies, n, *values.shape[1:])

    def _value(self, i: int) -> Array:
        if i not in self._known:
            self._known[i] = self.run(i, {})[0]
        return self._known[i]

    def _with(self, values: FactorValues) -> Change:
        """Return the columns that these factors are in, when they have these values."""
        terms = self._terms_with(values)
        parts = [np.empty((self._count, 0)), *(self._columns(j, values) for j in terms)]
        return Change(np.flatnonzero(np.isin(self.design.of_column, terms)), np.hstack(parts))

    def _columns(self, term: int, values: FactorValues) -> Array:
        factors = self.design.terms[term].factors
        own = {i: values[i] if i in values else self._value(i) for i in factors}
        return self.design.columns(term, own, self._count)

    @property
    def _count(self) -> int:
        return len(self.table.ids) if self.shares is None else 1

    def _terms_with(self, factors: Any) -> list[int]:
        return [j for j, x in enumerate(self.design.terms) if any(i in factors for i in x.factors)]

    def _main_term(self, i: int) -> int | None:
        return next((j for j, x in enumerate(self.design.terms) if x.factors == [i]), None)

    def _own_columns(self, i: int) -> Array:
        return np.flatnonzero(self.design.of_column == self._main_term(i))

    def _name(self, i: int) -> Label:
        main = self._main_term(i)
        return self.design.factors[i].code if main is None else self.design.terms[main].name

    def users(self, name: str) -> list[int]:
        return [i for i, x in enumerate(self.design.factors) if name in x.expression.variables]

    def _numeric(self, name: str) -> list[int]:
        return [i for i in self.users(name) if self.design.factors[i].kind.levels is None]

    def _is_plain(self, i: int) -> bool:
        return is_plain(self.design.factors[i].expression.tree())

    def _is_own_variable(self, i: int) -> bool:
        """Say whether each of a factor's columns can change while all other factors stay."""
        factor, width = self.design.factors[i], len(self._own_columns(i))
        names = factor.expression.variables
        if not width or factor.kind.metric() is not None:
            return False
        is_spline = width > len(names) and all(name in self._numbers for name in names)
        return not is_spline and all(self.users(name) == [i] for name in names)


def _in_days(column: pd.Series) -> Array:
    return elapsed(in_utc(column).to_numpy(), None).astype(float)


def _at_mean(column: pd.Series, shares: Any) -> pd.Series:
    x = _in_days(column)
    shift = shares @ (x - x[0])
    shift = pd.to_timedelta(shift, "D") if column.dtype.kind in "mM" else shift
    return pd.Series([column.iloc[0] + shift] * len(column))
