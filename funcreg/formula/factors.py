"""The factors of a formula: each turns its variables into numbers, codes or a curve's columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._util import Array, listing, plain
from ..basis.features import CurveFeatures, learn_axis, learn_features
from ..data import Curves
from ..data.container import missing_rows
from ..data.table import Table
from ..data.values import (
    as_column,
    as_numbers,
    check_finite,
    codes_of,
    elapsed,
    first_instant,
    is_positional,
    levels_of,
    lookalikes,
)
from ..limits import MAX_LEVELS
from .expression import Expression, UndefinedRows
from .functions import CategoryCall, CurveCall

Value: TypeAlias = CurveCall | CategoryCall | pd.Series | pd.DataFrame


@dataclass
class Factor:
    """One factor and what it learned: ``levels``, a ``curve``, or ``components``, by its kind."""

    expression: Expression
    levels: list[Any] | None = None
    curve: CurveFeatures | None = None
    components: list[str] = field(default_factory=list)
    origin: int | None = None

    @property
    def code(self) -> str:
        return self.expression.code

    def evaluate(self, table: Table, constants: Mapping[str, Any], mode: str) -> Value:
        """Return the factor's value, or raise `UndefinedRows` for the rows that have none."""
        with self._blamed():
            value = _classify(self.expression.evaluate(table.variables, constants, mode))
            rows: Any = value.data if isinstance(value, CategoryCall) else value
            if isinstance(value, CurveCall):
                rows = value.curves
                check_finite(rows.values, "The curve", lambda i: table.ids[rows.owners()[i]])
                if mode == "learn":
                    rows = learn_axis(rows, value.options).clip(rows)[0]
            elif not isinstance(value, CategoryCall):
                check_finite(value.to_numpy(), "The value", table.ids.__getitem__)
            if len(rows) != len(table.ids):
                raise ValueError(f"This has {len(rows)} rows for {len(table.ids)} subjects.")
            if isinstance(value, pd.DataFrame) and mode != "learn":
                rows = value = self._in_training_order(value)
        if (undefined := missing_rows(rows)).any():
            raise UndefinedRows(undefined)
        return value

    def learn(self, value: Value, weights: Array, notes: list[str]) -> Array:
        """Learn from the fitted rows, and return what `apply` would."""
        with self._blamed():
            if isinstance(value, CurveCall):
                # Rows of weight zero are predicted, but teach nothing.
                used = np.flatnonzero(weights)
                curves = value.curves if weights.all() else value.curves.take(used)
                self.curve, columns, outside = learn_features(curves, weights[used], value.options)
                self.components = [str(i) for i in range(columns.shape[1])]
                if weights.all():
                    self._note_outside(outside, notes)
                    return columns
            elif isinstance(value, CategoryCall):
                self._learn_levels(value, notes)
            elif isinstance(value, pd.DataFrame):
                self.components = _labels(value)
            else:
                self.origin = first_instant(value.to_numpy())
        return self.apply(value, pd.RangeIndex(len(weights)), notes)

    def apply(self, value: Value, ids: pd.Index, notes: list[str]) -> Array:
        """Return codes, shape (subjects,), for a categorical factor, else (subjects, columns)."""
        with self._blamed():
            if self.curve is not None and isinstance(value, CurveCall):
                columns, outside = self.curve.columns(value.curves)
                self._note_outside(outside, notes)
                return columns
            if self.levels is not None:
                labels: Any = value.data if isinstance(value, CategoryCall) else value
                codes = codes_of(labels, self.levels)
                if (codes < 0).any():
                    raise ValueError(
                        f"Subject {plain(ids[codes < 0][0])!r} has an unknown category "
                        f"({listing(labels[codes < 0].unique())}); the model knows "
                        f"{listing(self.levels)}. Correct it, or set it to missing."
                    )
                return codes
            numbers: Any = value.data if isinstance(value, CategoryCall) else value
            if numbers.ndim == 1 and (numbers.dtype.kind == "M") != (self.origin is not None):
                raise ValueError("This must hold dates both in training and now, or in neither.")
            columns = as_numbers(elapsed(numbers.to_numpy(), self.origin), "The value")
            return columns.reshape(len(columns), -1)

    def _learn_levels(self, value: CategoryCall, notes: list[str]) -> None:
        if self.levels is None:  # a fold keeps the levels of the whole data
            given = value.levels
            self.levels = levels_of(value.data) if given is None else [plain(x) for x in given]
        if len(self.levels) > MAX_LEVELS:
            raise ValueError(
                f"{len(self.levels):,} categories are above the limit of {MAX_LEVELS:,}. "
                "Is this an id, or numbers read as text?"
            )
        if alike := lookalikes(self.levels, self.code):
            notes.append(f"{alike} They are kept apart.")
        numeric = pd.to_numeric(pd.Series(self.levels, dtype=object), errors="coerce").notna()
        if value.implied and len(self.levels) > 10 and numeric.mean() > 0.5:
            notes.append(
                f"{self.code} holds numbers as text, and is treated as {len(self.levels)} "
                "categories. Convert it to numbers, or confirm with C()."
            )

    def _in_training_order(self, value: pd.DataFrame) -> pd.DataFrame:
        labels = _labels(value)
        if labels == self.components:
            return value
        unlabelled = is_positional(value.columns) or self.components == _labels(
            pd.DataFrame(columns=range(len(labels)))
        )
        if unlabelled and len(labels) == len(self.components):
            return value
        if not is_positional(value.columns) and set(labels) <= set(self.components):
            return value.set_axis(labels, axis=1).reindex(columns=self.components)
        raise ValueError(
            f"The components are {listing(labels)}, "
            f"but were {listing(self.components)} in training."
        )

    def _note_outside(self, count: int, notes: list[str]) -> None:
        if count and self.curve is not None:
            notes.append(
                f"{self.code}: {count} observations at times outside the domain "
                f"{self.curve.axis} were ignored."
            )

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Name this factor in any error."""
        try:
            yield
        except (ValueError, TypeError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"In {self.code}: {error}") from error


def _labels(frame: pd.DataFrame) -> list[str]:
    return [f"{label:.12g}" if isinstance(label, float) else str(label) for label in frame.columns]


def _classify(value: Any) -> Value:
    if isinstance(value, CurveCall | CategoryCall):
        return value
    if isinstance(value, Curves):
        raise ValueError("This is a curve. Wrap it in fd(), or in vec() for its raw values.")
    if np.ndim(value) == 2:
        columns = getattr(value, "columns", None)
        return pd.DataFrame(as_numbers(value, "The value"), columns=columns)
    column = as_column(value, "The value")
    return column if column.dtype.kind in "fimM" else CategoryCall(column, implied=True)
