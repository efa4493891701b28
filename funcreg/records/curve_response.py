"""All that the results of a curve response rest on, which is also all that their file holds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._types import Array
from ..basis.axis import TimeAxis
from ..data import Curves
from ..diagnostics.findings import Finding
from ..families import Family
from ..formula.contrasts import Margins
from ..formula.design import Design
from ..formula.kinds.concurrent import ConcurrentKind
from ..pointwise.columns import Columns
from ..pointwise.fit import PointwiseFit
from ..pointwise.sample import CurveSample
from ..pointwise.times import unit_times
from .model import WITHOUT_DATA

#: A term's contrasts each get their own df if there are at most 45: the pairs of ten levels.
_MOST_REFERENCES = 45


@dataclass(frozen=True, kw_only=True)
class CurveSchema:
    """The labels and coding of a model of a curve. It holds no rows."""

    family: Family
    margins: Margins
    #: The response's domain, and the times of the fit, as the data have them.
    axis: TimeAxis
    times: Array
    #: The `Columns.basis` of the training rows, and the mean of each curve on the right.
    basis: Array
    mean_curves: list[Array]
    #: Whether there is an offset, or the variable that holds it.
    offset: bool | str

    @property
    def design(self) -> Design:
        return self.margins.design

    @property
    def terms(self) -> list[str]:
        """The terms that are tested. With no other, that is the mean."""
        return [term.name for term in self.design.terms] or ["Intercept"]

    @property
    def crosses_hole(self) -> Array:
        """Whether each step from a time to the next crosses a hole in the domain."""
        grid = unit_times(self.times, self.axis)
        return self.axis.in_hole((grid[1:] + grid[:-1]) / 2)

    def columns(self, static: Array, curves: list[Curves]) -> Columns:
        grid = unit_times(self.times, self.axis)
        return replace(columns_of(self.design, static, curves, grid), basis=self.basis)

    def coefficients(self) -> Columns:
        """Return the contrasts that are the coefficients themselves."""
        return self._contrasts(np.eye(len(self.basis)), [concurrent(self.design)] * len(self.basis))

    def contrasts(self, compared: list[int], by: list[int]) -> tuple[list[str], Columns]:
        """Return `Margins.contrasts`. A curve that is not compared is held at its mean curve."""
        labels, static = self.margins.contrasts(compared, by)
        return labels, self._contrasts(static, [compared] * len(static))

    def changes(self, factor: int, columns: Array) -> Columns:
        """Return the contrasts between rows in which a factor has these columns, and zeros."""
        held = [np.tile(one, (len(columns), 1)) for one in self.margins.held]
        there, origin = (
            self.design.assemble([*held[:factor], one, *held[factor + 1 :]], len(columns))
            for one in (columns, 0 * columns)
        )
        static = np.pad(there - origin, ((0, 0), (int(self.design.intercept), 0)))
        return self._contrasts(static, [[factor]] * len(static))

    def references(self) -> Columns:
        """Return the contrasts whose df a fit keeps: the means, and those that `effect` shows."""
        margins, layout = self.margins, self.design.layout
        factors = range(len(self.design.factors))
        levelled = list(filter(margins.has_levels, factors))
        means = [[], *([i] for i in levelled)]
        families: list[tuple[list[int], list[int]]] = [([], levelled)]
        families += [([], one) for one in layout if set(one) <= set(levelled)]
        for term in layout + [[i] for i in factors]:
            partners = {i for one in layout if set(term) < set(one) for i in one} - set(term)
            families += [(term, by) for by in means if set(by) <= partners]
        families = [one for one in families if 0 < margins.count(*one) <= _MOST_REFERENCES]
        rows = {
            (row.tobytes(), tuple(set(compared) & set(concurrent(self.design)))): (row, compared)
            for compared, by in families + [([], by) for by in means]
            for row in margins.contrasts(compared, by)[1]
        }
        static, compared = zip(*rows.values(), strict=True)
        return self._contrasts(np.array(static), list(compared))

    def _contrasts(self, static: Array, compared: list[list[int]]) -> Columns:
        grid, means = unit_times(self.times, self.axis), self.mean_curves
        tables = [
            np.where([[i in one] for one in compared], 1.0, mean)
            for i, mean in zip(concurrent(self.design), means, strict=True)
        ]
        return self.columns(static, [Curves(grid, table) for table in tables])


@dataclass(frozen=True)
class CurveTraining:
    """The fitted rows, and their labels."""

    ids: pd.Index
    sample: CurveSample
    cluster_labels: pd.Index | None = None


@dataclass(frozen=True)
class CurveRecord:
    """A model's schema, what was ``found`` by fitting it, and its training rows if it has them."""

    schema: CurveSchema
    found: PointwiseFit
    training: CurveTraining | None
    #: What a file keeps of the checks.
    findings: list[Finding] | None = None

    def rows(self) -> CurveTraining:
        if self.training is None:
            raise ValueError(WITHOUT_DATA)
        return self.training


def concurrent(design: Design) -> list[int]:
    """Return the factors that are curves."""
    return [i for i, one in enumerate(design.factors) if isinstance(one.kind, ConcurrentKind)]


def column_names(design: Design) -> list[str]:
    return ["Intercept"] * design.intercept + [x for term in design.terms for x in term.columns]


def in_columns(design: Design, of_terms: list[bool]) -> Array:
    """Spread a mark on each term over its columns. The intercept has none."""
    return np.append([False] * design.intercept, np.array(of_terms)[design.of_column]).astype(bool)


def columns_of(design: Design, static: Array, curves: list[Curves], grid: Array) -> Columns:
    """``static`` has the design's columns, any intercept first."""
    marks = ([i in term.factors for term in design.terms] for i in concurrent(design))
    masks = np.reshape([in_columns(design, one) for one in marks], (len(curves), static.shape[1]))
    basis = np.eye(static.shape[1])
    return Columns(static=static, curves=curves, masks=masks.astype(bool), grid=grid, basis=basis)
