"""How the mean prediction changes when the design does, on arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._types import Array, Label, PerSubject
from .._util import is_binary
from ..data.rows import all_rows
from ..data.table import Data
from ..formula.changes import SLOPE, Change, Changes, Comparison
from ..formula.design import variables_of
from ..inputs.new_data import NewRows, matrix_products, new_rows, new_weights
from ..inputs.subjects import Subjects
from ..records.model import ModelRecord
from ..responses.survival import warn_of_overflow

#: Describes a column that is no variable, and changes while all the others stay.
ALONE = "column alone"


class Row(NamedTuple):
    """What one marginal effect is."""

    term: Label
    parameter: Label
    change: str
    #: The mean change in each column that it moves, from which it takes its df.
    contrast: dict[int, float]


@dataclass
class MeanChanges:
    """Averages changes over ``rows``, whose weights sum to one."""

    record: ModelRecord
    rows: NewRows
    #: None if there is no formula to run again.
    changes: Changes | None
    #: Which columns hold only zeros and ones.
    binary: Array
    dummy: bool | None

    @classmethod
    def of(
        cls,
        record: ModelRecord,
        data: Data | None,
        offset: PerSubject | None,
        sampling_weights: PerSubject | None,
        at_mean: bool,
        dummy: bool | None,
    ) -> MeanChanges:
        """The options are those of ``get_margeff``."""
        design, rows, changes = record.schema.design, new_rows(record, data, offset), None
        weights = new_weights(record, sampling_weights, rows.subjects)
        if not len(kept := np.flatnonzero(rows.defined & (weights > 0))):
            raise ValueError("No subject has both a prediction and a weight.")
        shares, training = weights[kept] / weights[kept].sum(), record.training
        table = usual = None if training is None else training.table
        if design is not None and data is not None:
            table = rows.subjects.source.table(variables_of(design.factors))
        if design is not None and table is not None:
            table = table.only(variables_of(design.factors)).take(kept)
            changes = Changes(design, table, usual or table, shares if at_mean else None)
        exog, shift = rows.exog[kept], None if rows.offset is None else rows.offset[kept]
        binary = is_binary(exog if training is None else training.exog)
        levels = [one[kept] for one in rows.levels]
        if at_mean:  # that subject is of no known level
            exog = changes.mean_row(shares @ exog) if changes else (shares @ exog)[None]
            shift = None if shift is None else (shares @ shift)[None]
            shares, levels = np.ones(1), [np.array([-1]) for _ in levels]
        subjects = Subjects(all_rows(pd.RangeIndex(len(exog)), labelled=False))
        rows = NewRows(subjects, exog, shift, shares, rows.random, levels, None)
        if record.schema.response.predicts_relative_risk:
            warn_of_overflow(rows.linear(record.found.coef), "The marginal effects")
        return cls(record, rows, changes, binary, dummy)

    @property
    def predictive_draws(self) -> tuple[Array, Array]:
        """The draws that predictions average over. A hazard ratio is that of their mean."""
        found, is_ratio = self.record.found, self.record.schema.response.predicts_relative_risk
        return (found.coef[None], found.draws[1]) if is_ratio else found.draws

    def of_variables(self, coefs: Array, own: Array) -> tuple[Array, list[Row]]:
        """Return the effects for draws of the parameters, shape (draws, rows, classes or 1)."""
        schema = self.record.schema
        by_predictor = [self._slope(coefs, own, lambda _, x=x: x) for x in np.eye(coefs.shape[2])]
        alone = np.einsum("dck,kdo->dco", coefs[:, 1:], by_predictor)
        pairs = enumerate(zip(schema.of_column, schema.columns, strict=True))
        table = [Row(schema.terms[j], label, ALONE, {k: 1.0}) for k, (j, label) in pairs]
        further, reference = [], None
        for row, name, description, change in self._comparisons():
            if isinstance(row, str) and row in schema.columns:
                row = schema.columns.index(row)
            if change is None:
                table[int(row)] = table[int(row)]._replace(change=description)
                continue
            columns, end, start = change
            if start is None:
                effect = self.slope_along(change, coefs, own)
            else:
                if start is not reference:  # a category's levels share theirs, and come together
                    reference, at_reference = start, self._mean_at(columns, start, coefs, own)
                effect = self._mean_at(columns, end, coefs, own) - at_reference
            moved = self.rows.weights @ (end if start is None else end - start)
            contrast = dict(zip(columns, moved, strict=True))
            if isinstance(row, str):
                table.append(Row(name, row, description, contrast))
                further.append(effect[:, None])
            else:
                table[row] = table[row]._replace(change=description, contrast=contrast)
                alone[:, row] = effect
        return np.hstack([alone, *further]), table

    def slope_along(self, change: Change, coefs: Array, own: Array) -> Array:
        """Return the mean's average slope, given some columns' slopes: (draws, classes or 1)."""
        of_columns = coefs[:, 1 + change.columns]
        return self._slope(coefs, own, lambda part: matrix_products(change.end[part], of_columns))

    def _mean_at(self, columns: Array, values: Array, coefs: Array, own: Array) -> Array:
        """Return the average prediction with these values in some columns."""
        rows = self.rows._replace(exog=self.rows.exog.copy())
        rows.exog[:, columns] = values
        mean, parts = self.record.schema.response.mean, rows.linear_draws(coefs)
        return np.sum([rows.weights[part] @ mean(etas, own) for part, etas in parts], axis=0)

    def _slope(self, coefs: Array, own: Array, direction: Callable[..., Array]) -> Array:
        """Return the mean's average derivative as each row's predictors move in its direction."""
        total, mean = np.zeros(()), self.record.schema.response.mean
        for part, etas in self.rows.linear_draws(coefs):
            size = np.abs(along := direction(part)).max(axis=-1, keepdims=True)
            step = 1e-5 + 1e-8 * np.abs(etas).max(axis=-1, keepdims=True)
            with np.errstate(invalid="ignore"):  # any overflow has been reported
                move = step * along / np.where(size > 0, size, 1)
                slopes = (mean(etas + move, own) - mean(etas - move, own)) * size / (2 * step)
            total = total + self.rows.weights[part] @ slopes
        return total

    def _comparisons(self) -> Iterator[Comparison]:
        if self.changes is not None:
            yield from self.changes.comparisons(self.dummy, self.binary)
        elif self.record.schema.design is None:  # each column is a variable
            one = np.ones((len(self.rows.exog), 1))
            for k, is_flag in enumerate(self.binary & bool(self.dummy)):
                change = Change(np.array([k]), one, 0 * one) if is_flag else None
                yield Comparison(k, None, "1 - 0" if is_flag else SLOPE, change)
