"""Random effects, written as in lme4: ``(1 | person)``, ``(1 | site/person)``, ``(x | a:b)``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd

from .._types import Array, Label
from ..data.layout import Variable
from ..data.values import codes_of, in_utc, levels_of
from .operators import Operators
from .syntax import Bar, Formula, as_call, has_outer, parse_formula

_NO_SLOPES = (
    "Random slopes are not supported, and a test of the mean slope needs none. In place of "
    "(x | person), write x + (1 | person), with those parentheses. Tests, probabilities and "
    "intervals then allow for slopes that vary among people. If the response is a curve, use "
    "CurveResponseGLM, which takes them."
)
_NOT_ALONE = (
    "A random term stands by itself, in parentheses between plus signs, as in x + (1 | person). "
    "For a logical or, compare each side: (a > 0 | b > 0)."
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
    formula: Formula, operators: Operators, takes_slopes: bool
) -> tuple[list[list[str]], list[tuple[str, list[str]]]]:
    """Return a formula's fixed terms, and the code on each side of the bar of its random ones."""
    fixed, found = [], []
    for term in formula.terms:
        bars = [formula.bars[code] for code in term if code in formula.bars]
        if not (bars := [bar for bar in bars if _is_random(bar, operators, takes_slopes)]):
            fixed.append(term)
        elif len(term) > 1 or not bars[0].is_in_parentheses:
            raise ValueError(f"In {bars[0]}: {_NOT_ALONE}")
        else:
            found += [one for one in _expanded(bars[0], takes_slopes) if one not in found]
    return fixed, found


def _is_random(bar: Bar, operators: Operators, takes_slopes: bool) -> bool:
    """Say whether a bar makes a random term. Between two flags it may be a logical or."""
    may_be_slope = takes_slopes and bar.is_in_parentheses and bar.right in operators.source.names
    return may_be_slope or not operators.is_logical_or(str(bar))


def _expanded(bar: Bar, takes_slopes: bool) -> list[tuple[str, list[str]]]:
    """Expand a bar into (effects, grouping) pairs. Each side is parsed as a formula."""
    if not (bar.left and bar.right) or has_outer(bar.right, "|"):
        raise ValueError(f"In ({bar}): {_NOT_ALONE}")
    _, slopes, intercept, _ = parse_formula(f"y ~ {bar.left}")
    if not takes_slopes and (slopes or not intercept):
        raise ValueError(f"In ({bar}): {_NO_SLOPES}")
    groupings = parse_formula(f"y ~ {bar.right}").terms
    if not groupings or not all(_is_variable(code) for term in groupings for code in term):
        raise ValueError(f"In ({bar}), variables' names must follow the bar.")
    effects = [bar.left if slopes or not intercept else "1"]
    if bar.is_double:  # the effects do not correlate
        effects = ["1"] * intercept + ["0 + " + ":".join(term) for term in slopes]
    return list(product(effects, groupings))


def _is_variable(code: str) -> bool:
    match as_call(code):
        case ("C", [inner], named):
            return not named and _is_variable(inner)
        case (name, _, _):
            return name == "Q"
    return code.replace(".", "_").isidentifier()
