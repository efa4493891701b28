"""Random effects, written as in lme4: ``(1 | person)``, ``(1 | site/person)``, ``(x | a:b)``."""

from __future__ import annotations

import ast
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from .._types import Array, Label
from ..data.layout import Variable
from ..data.values import codes_of, in_utc, levels_of
from .coding import parse_formula
from .expression import parse, quoted_name

_INSIDE = r"""(?:"[^"]*"|'[^']*'|\((?:[^()]|\([^()]*\))*\)|[^()|"'])*"""
#: Parentheses that hold a bar, and are a term of their own.
_BAR = re.compile(rf"([~+])\s*\(({_INSIDE})(\|\|?)({_INSIDE})\)(?=\s*(?:[-+]|$))")
_NO_SLOPES = (
    "Random slopes are not supported, and a test of the mean slope needs none. In place of "
    "(x | person), write x + (1 | person), with those parentheses. Tests, probabilities and "
    "intervals then allow for slopes that vary among people. If the response is a curve, use "
    "CurveResponseGLM, which takes them."
)
_NOT_ALONE = "A random term must stand by itself between plus signs, as in x + (x | person)."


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
        own = [levels_of(column) for column in columns]
        found, codes = np.unique(list(map(codes_of, columns, own)), axis=1, return_inverse=True)
        if len(columns) == 1:
            self.levels = own[0]
        else:
            self.levels = [tuple(x[k] for x, k in zip(own, row, strict=True)) for row in found.T]
        return codes.ravel()

    def labels(self, variables: Mapping[str, Variable]) -> pd.Series:
        """Return each row's label, in the form of `levels`."""
        columns = [self._column(variables, name) for name in self.variables]
        return columns[0] if len(columns) == 1 else pd.Series(list(zip(*columns, strict=True)))

    def _column(self, variables: Mapping[str, Variable], name: str) -> pd.Series:
        if not isinstance(column := variables[name], pd.Series):
            raise ValueError(f"In (1 | {self.name}), {name!r} must have one label a row.")
        return in_utc(column)


def split_random(
    formula: str, names: Container[str], takes_slopes: bool
) -> tuple[str, list[tuple[str, list[str]]]]:
    """Return a formula without its random terms, and the code on each side of their bars."""
    found: list[tuple[str, list[str]]] = []

    def take_out(match: re.Match[str]) -> str:
        sign, effects, bar, groups = (part.strip() for part in match.groups())
        before, text = formula[: match.start()], f"({effects} {bar} {groups})"
        if before.count("(") > before.count(")"):  # it is Python, inside some call
            return match[0]
        if not takes_slopes and (bar == "||" or re.match(r"-?\s*[01]\s*\+", effects)):
            raise ValueError(f"In {text}: {_NO_SLOPES}")
        if not takes_slopes and effects != "1":
            return match[0]
        terms = parse_formula(f"y ~ {groups}")[1]  # a/b and a:b mean what they do among terms
        if not terms or not all(_variable_name(code, names) for term in terms for code in term):
            raise ValueError(f"In {text}, variables' names must follow the bar.")
        parts = [effects]
        if bar == "||":  # the effects do not correlate
            _, slopes, intercept = parse_formula(f"y ~ {effects}")
            parts = ["1"] * intercept + ["0 + " + ":".join(term) for term in slopes]
        found.extend(one for one in product(parts, terms) if one not in found)
        return "~ 1" if sign == "~" else ""

    return (_BAR.sub(take_out, formula) if isinstance(formula, str) else formula), found


def refuse_bar(code: str, variables: Mapping[str, Variable], takes_slopes: bool) -> None:
    """Refuse a bar that `split_random` left, unless it is the logical or of zeros and ones."""
    node = parse(code, variables).body
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr)):
        return
    for side in node.left, node.right:
        values = variables.get(_variable_name(ast.unparse(side), variables) or "")
        is_flag = isinstance(values, pd.Series) and set(values.dropna().unique()) <= {0, 1}
        if isinstance(side, ast.Constant) or not (values is None or is_flag):
            why = _NOT_ALONE if takes_slopes else _NO_SLOPES
            raise ValueError(f"In ({code}): {why} For a bitwise or, write I({code}).")


def _variable_name(code: str, names: Container[str]) -> str | None:
    match node := parse(code, names).body:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="C"), args=[inner], keywords=[]):
            return _variable_name(ast.unparse(inner), names)
    return quoted_name(node)
