"""Random intercepts, written as in lme4: ``(1 | person)``, ``(1 | site/person)``, ``(1 | a:b)``."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._util import Array, Label
from ..data.layout import Variable
from ..data.values import codes_of, in_utc, levels_of
from .expression import parse, quoted_name

_INTERCEPT = re.compile(r"1\s*\|(?!\s*\|)(.+)", re.DOTALL)
_NO_SLOPES = (
    "Random slopes are not supported. Write (1 | person) for a random intercept, or pass "
    "clusters= to allow for any likeness among a person's rows."
)


@dataclass
class RandomTerm:
    """A random intercept for each label of a variable, or each combination of several."""

    variables: list[str]
    levels: list[Label] = field(default_factory=list)
    #: Whether the response is constant within each level, so that the levels serve as clusters.
    as_clusters: bool = False

    @property
    def name(self) -> str:
        return ":".join(self.variables)

    def learn(self, variables: Mapping[str, Variable]) -> Array:
        """Learn the levels, and return each row's."""
        columns = [self._column(variables, name) for name in self.variables]
        for name, column in zip(self.variables, columns, strict=True):
            if len(columns) > 1 and column.dtype.kind == "f" and (column % 1 != 0).any():
                raise ValueError(f"In (1 | {self.name}), {name!r} is continuous. {_NO_SLOPES}")
        own = [levels_of(column) for column in columns]
        found, codes = np.unique(list(map(codes_of, columns, own)), axis=1, return_inverse=True)
        self.levels = [tuple(one[k] for one, k in zip(own, row, strict=True)) for row in found.T]
        if len(columns) == 1:
            self.levels = own[0]
        return codes.ravel()

    def labels(self, variables: Mapping[str, Variable]) -> pd.Series:
        """Return each row's label, in the form of `levels`."""
        columns = [self._column(variables, name) for name in self.variables]
        return columns[0] if len(columns) == 1 else pd.Series(list(zip(*columns, strict=True)))

    def _column(self, variables: Mapping[str, Variable], name: str) -> pd.Series:
        if not isinstance(column := variables[name], pd.Series):
            raise ValueError(f"In (1 | {self.name}), {name!r} must have one label a row.")
        return in_utc(column)


def grouping_codes(term: list[str]) -> list[str] | None:
    """Return the code of each grouping variable, if a term is a random intercept.

    patsy reads ``(1 | a/b)`` as the factor ``1 | a`` divided by ``b``, which gives lme4's terms.
    """
    if any(re.search(r"\|\s*\|", code) and not _is_python(code) for code in term):
        raise ValueError(f"In ({':'.join(term)}): {_NO_SLOPES}")
    matches = [_INTERCEPT.fullmatch(code.strip()) for code in term]
    if not any(matches):
        return None
    codes = [matches[0][1].strip() if matches[0] else term[0], *term[1:]]
    if any(matches[1:]) or not all(map(_variable_name, codes[1:])):
        raise ValueError(f"In {':'.join(term)}: {_NO_SLOPES}")
    if _variable_name(codes[0]) is None:
        raise ValueError(f"In ({term[0]}), a variable's name must follow the bar.")
    return codes


def refuse_slopes(code: str, variables: Mapping[str, Variable]) -> None:
    """Refuse ``(x | person)``. Between variables of zeros and ones, the bar is a logical or."""
    node = parse(code).body
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr)):
        return
    for side in node.left, node.right:
        values = variables.get(_variable_name(ast.unparse(side)) or "")
        if values is None:
            continue
        if not (isinstance(values, pd.Series) and set(values.dropna().unique()) <= {0, 1}):
            raise ValueError(f"In ({code}): {_NO_SLOPES} For a bitwise or, write I({code}).")


def _variable_name(code: str) -> str | None:
    match node := parse(code).body:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="C"), args=[inner], keywords=[]):
            return _variable_name(ast.unparse(inner))
    return quoted_name(node)


def _is_python(code: str) -> bool:
    try:
        return parse(code) is not None
    except ValueError:
        return False
