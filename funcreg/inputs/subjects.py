"""Options with one value a subject: named, computed from the data, or passed as they are."""

from __future__ import annotations

import ast
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._util import unknown
from ..data.curves import SUMMARIES
from ..data.layout import Variable
from ..data.rows import RowIndex
from ..data.table import Data, UserData
from ..data.values import as_column
from ..formula.expression import Expression, names_in
from ..formula.names import PROVIDED, is_provided
from ..formula.operators import Operators
from ..formula.r_habits import unknown_function, unknown_variable
from ..formula.safety import unsafe_part
from ..formula.syntax import called_in_r, parse
from ..records.training import Training

#: The options that only label the rows, and so may combine several variables.
LABELS = ("clusters", "strata", "cv_groups")


@dataclass
class Subjects:
    """The rows that an option is matched to, and the ``data`` in which its names are sought."""

    rows: RowIndex
    data: Data | UserData | None = None

    @property
    def ids(self) -> pd.Index:
        return self.rows.ids

    @property
    def training(self) -> Training | None:
        """The rows, if they are those that a model was fitted to."""
        return self.rows if isinstance(self.rows, Training) else None

    @cached_property
    def source(self) -> UserData:
        return self.data if isinstance(self.data, UserData) else UserData(self.data)

    def in_python(self, given: Any) -> Any:
        """Return an option that is code as Python is to run it, and any other as it is."""
        if not isinstance(given, str) or self.data is None or isinstance(self.data, np.ndarray):
            return given
        return given if given in self.source.names else Operators(self.source, {}).in_python(given)

    def option(self, given: Any, name: str, *, is_stored: bool = False) -> Any:
        """Return one row a subject. Several columns of labels become one of tuples.

        Code that a model has stored is Python already, and must run as it did in the fit.
        """
        if isinstance(given, str):
            return self._computed(given if is_stored else self.in_python(given), name)
        if name in LABELS and self._are_names(given):
            columns = [as_column(self.option(one, name), repr(one)) for one in given]
            return _as_tuples(pd.concat(columns, axis=1))
        values = self.rows.matched(given, name)
        several = name in LABELS and np.ndim(values) == 2
        return _as_tuples(pd.DataFrame(values)) if several else values

    def has(self, code: str) -> bool:
        """Say whether the data have a variable, or all that an expression needs."""
        names = self.source.names
        return code in names or not any(self._lacking(code))

    def _are_names(self, given: Any) -> bool:
        """Tell a list of variables from a list with one label a row."""
        if not (isinstance(given, list | tuple) and given and self.data is not None):
            return False
        if not all(isinstance(one, str) for one in given):
            return False
        rows = (len(self.ids), len(self.rows.input_ids))
        if len(given) not in rows or isinstance(self.data, np.ndarray):
            return len(given) not in rows
        return self.source.names.keys() >= set(given)

    def _lacking(self, code: str) -> list[str]:
        """Return an error message for each name in the code that is unknown."""
        names = self.source.names
        if function := called_in_r(code, names):
            return [unknown_function(function)]
        try:
            found = list(names_in(parse(code, names)))
        except ValueError:
            return [f"{unknown('variable', code, names)} It is no valid expression either."]
        if not any(name in names for name, _ in found) and len(found) < 2:
            return [unknown("variable", code, names)]
        return [
            unknown_function(name) if role == "called" else unknown_variable(name, names)
            for name, role in found
            if (role == "called" or name not in names) and not is_provided(name)
        ]

    def _computed(self, code: str, name: str) -> Variable:
        """Return the variable that ``code`` names, or else its value as an expression."""
        if self.data is None:
            raise ValueError(
                f"{name}={code!r} names a variable, which needs from_formula, or the data too."
            )
        source = self.source
        if code in source.names:
            return source.get(code)
        if self.training is not None:  # a saved model keeps only which rows share a value
            raise ValueError(
                f"In {name}: {unknown('variable', code, source.names)} "
                "Only a model's own options may be expressions. Pass the labels as an array."
            )
        if messages := self._lacking(code):
            raise ValueError(f"In {name}: {messages[0]}")
        used = [one for one, _ in names_in(parse(code, source.names)) if one in source.names]
        expression = Expression(code, list(dict.fromkeys(used)), {}, components={})
        # The code is kept for new data, and may come from a file, so it always passes the gate.
        if not used or unsafe_part(expression) or _depends_on_other_rows(expression, name):
            raise ValueError(
                f"{name}={code!r} may use only variables, arithmetic, comparisons and NumPy's "
                "elementwise functions. Compute it beforehand."
            )
        table = source.table(expression.variables)
        rows = np.flatnonzero(~np.any(list(table.missing().values()), axis=0))
        try:
            values = expression.evaluate(table.take(rows), "learn") if len(rows) else []
        except (ValueError, TypeError) as error:
            raise ValueError(f"In {name}={code!r}: {error}") from error
        column = as_column(values, f"{name}={code!r}").set_axis(rows)
        column = column.reindex(range(len(self.ids)))  # a comparison with a gap is a gap, not False
        if name in ("subset", "status") and len(rows) < len(column):
            return self._despite_gaps(expression.tree().body, column, name)
        return column

    def _despite_gaps(self, node: ast.expr, column: pd.Series, name: str) -> pd.Series:
        """Fill in the truth values that do not depend on a gap: as in R, NA | TRUE is TRUE."""
        match node:
            case ast.Call(func=ast.Attribute(attr="isnan")):
                return as_column(column.astype("boolean").fillna(True), name)
            case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr() as operator, right=right):
                with suppress(ValueError, TypeError):  # the sides may be bits, and no truth values
                    a, b = (
                        self._computed(ast.unparse(x), name).astype("boolean")
                        for x in (left, right)
                    )
                    return as_column(a & b if isinstance(operator, ast.BitAnd) else a | b, name)
        return column


def _depends_on_other_rows(expression: Expression, option: str) -> bool:
    """Say whether code calls a transform or a reduction. Only weights may be, say, w / w.mean()."""
    calls = (node.func for node in ast.walk(expression.tree()) if isinstance(node, ast.Call))
    words = {ast.unparse(one).rpartition(".")[2] for one in calls} - {"Q", "I", "abs"}
    reduces = {word.removeprefix("nan") for word in words} & {*SUMMARIES, "average", "amax", "amin"}
    return any(word in PROVIDED for word in words) or bool(reduces and "weights" not in option)


def _as_tuples(table: pd.DataFrame) -> pd.Series:
    if table.shape[1] == 1:
        return table.iloc[:, 0]
    labels = pd.Series(list(table.itertuples(index=False, name=None)), dtype=object)
    return labels.mask(table.isna().any(axis=1).to_numpy())
