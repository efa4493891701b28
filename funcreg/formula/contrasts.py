"""What a term compares, as combinations of a design's columns that do not depend on its coding.

These are the contrasts of estimated marginal means: the other categories are averaged over their
levels equally, and the other numbers are held at their means.

References
----------
Searle, Speed and Milliken (1980). Population marginal means in the linear model: an alternative to
least squares means. The American Statistician 34, 216-221.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from .._types import Array
from .._util import plain, unknown
from .design import Design
from .kinds.fd import spelt_times
from .kinds.smooth import SmoothKind


@dataclass(frozen=True)
class Margins:
    """The values at which a design's factors are compared, or held."""

    design: Design
    #: The value at which each factor is held: its mean columns, or equal shares of its levels.
    held: list[Array]
    #: For each numeric factor with only two values, those values. Such a factor can act as a
    #: category.
    pairs: dict[int, Array]

    def has_levels(self, factor: int) -> bool:
        return factor in self.pairs or self.design.factors[factor].kind.levels is not None

    def factors_of(self, term: str) -> list[int]:
        """Find the factors of a term, or of any product of the formula's variables."""
        factors, known = self.design.factors, dict[str, list[int]](Intercept=[])
        for i, factor in enumerate(factors):
            if [one.expression.variables for one in factors].count(factor.expression.variables) < 2:
                known[", ".join(factor.expression.variables)] = [i]
        known |= {factor.code: [i] for i, factor in enumerate(factors)}
        known |= {one.name: one.factors for one in self.design.terms}
        spelt = {"".join(name.split()): found for name, found in known.items()}
        text = "".join(str(term).split())
        if not set(parts := [text] if text in spelt else text.split(":")) <= spelt.keys():
            raise ValueError(unknown("term", term, [one.name for one in self.design.terms]))
        return list(dict.fromkeys(i for part in parts for i in spelt[part]))

    def count(self, compared: list[int], by: list[int]) -> int:
        """Return how many `contrasts` there are."""
        sizes = [len(one) for one in self.held]
        is_category = [one.kind.levels is not None for one in self.design.factors]
        counts = [
            math.comb(sizes[i], 2) if is_category[i] else len(self._differences(i))
            for i in compared
        ]
        return math.prod(counts + [len(self._levels(i)) for i in by])

    def contrasts(self, compared: list[int], by: list[int]) -> tuple[list[str], Array]:
        """Return the labels of a term's contrasts within each level of the factors ``by``.

        Also returns the contrast matrix, shape (contrasts, columns), with any intercept first.
        """
        choices = list(product(*map(self._levels, by), *map(self._differences, compared)))
        if not choices:
            raise ValueError("A category with one level in the fitted rows has no contrasts.")
        values = [np.tile(one, (len(choices), 1)) for one in self.held]
        rows = np.zeros((len(choices), len(self.design.of_column)))
        # A difference of differences is a sum over all corners, with alternating signs.
        for sides in product((1, 2), repeat=len(compared)):
            for k, (i, side) in enumerate(zip(by + compared, (1,) * len(by) + sides, strict=True)):
                values[i] = np.array([choice[k][side] for choice in choices])
            rows += (-1) ** sides.count(2) * self.design.assemble(values, len(choices))
        intercept = np.full((len(rows), int(self.design.intercept)), float(not compared))
        names = ([str(one[0]) for one in choice] for choice in choices)
        labels = [_label(one[len(by) :], one[: len(by)]) for one in names]
        return labels, np.hstack([intercept, rows])

    def _levels(self, i: int) -> list[tuple[str, Array]]:
        if (levels := self.design.factors[i].kind.levels) is not None:
            return list(zip(map(str, levels), np.eye(len(levels)), strict=True))
        return [(f"{plain(value):g}", np.array([value])) for value in self.pairs[i]]

    def _differences(self, i: int) -> list[tuple[str, Array, Array]]:
        """Return the label and the two sides of each pair of levels, or of each column's slope.

        A smooth function is compared with its mean, at some quantiles of its number.
        """
        kind = self.design.factors[i].kind
        if kind.levels is not None:
            return [(f"{b} - {a}", y, x) for (a, x), (b, y) in combinations(self._levels(i), 2)]
        if isinstance(kind, SmoothKind):
            at = kind.quantiles(np.linspace(0, 1, 2 * kind.few + 3)[1::2])
            names = [f"{label} - mean" for label in spelt_times(at)]
            return [(name, one, 0 * one) for name, one in zip(names, kind.at(at), strict=True)]
        names = [f"slope[{label}]" for label in kind.labels()] or ["slope"]
        return [(name, one, 0 * one) for name, one in zip(names, np.eye(len(names)), strict=True)]


def _label(differences: list[str], levels: list[str]) -> str:
    parts = [one for one in differences if one != "slope"] or differences[:1]
    text = parts[0] if len(parts) == 1 else ":".join(f"({one})" for one in parts)
    return " | ".join(filter(None, [text, ", ".join(levels)])) or "mean"
