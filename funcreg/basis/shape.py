"""From one variable's raw curves to the columns of ``shape()``, which measure local patterns.

1. Put the curves on one grid, and fill their gaps (`gaps.py`).
2. Measure the share of time that each random filter's response is above a level (`filters.py`).
3. Standardize those features, and keep their leading principal components as the columns.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._notes import Note
from .._types import Array
from .._util import chunks
from ..data import Curves
from .axis import TimeAxis
from .components import at_most, leading_components
from .filters import FilterBank, learn_bank
from .gaps import CELLS, GapFiller
from .size import small_size
from .training_curves import TrainingCurves

#: The principal components kept by default, and the most curves that they are learned from.
DEFAULT_SIZE = 150
_MOST_LEARNED = 1500


@dataclass(kw_only=True)
class ShapeFeatures:
    """What ``shape()`` learned. Its columns are ``(bank.shares - centre) @ rotation``."""

    axis: TimeAxis
    filler: GapFiller
    bank: FilterBank
    centre: Array
    rotation: Array
    #: How many leading columns an unpenalised fit uses, and the share of the features' variance
    #: that all the columns keep.
    few: int
    kept: float

    def columns(self, curves: Curves, notes: list[Note]) -> Array:
        """Return shape (subjects, columns), with NaN for a curve that has no points."""
        columns = np.full((len(curves), self.rotation.shape[1]), np.nan)
        for rows, table in self._tables(curves, notes):
            columns[rows] = (self.bank.shares(table) - self.centre) @ self.rotation
        return columns

    def density(self, curves: Curves, coef: Array) -> Array:
        """Return each point's part of ``columns @ coef`` for each unit of time."""
        steps = np.diff(self.filler.grid.times) * (self.axis.end - self.axis.start)
        widths = (np.append(steps, 0) + np.append(0, steps))[:, None] / 2
        density = np.full((len(curves), len(widths), coef.shape[1]), np.nan)
        coef = self.rotation @ coef
        for rows, table in self._tables(curves, []):
            parts = self.bank.by_time(table, coef) - self.centre @ coef / len(widths)
            density[rows] = parts / widths
        return density

    def _tables(self, curves: Curves, notes: list[Note]) -> Iterator[tuple[Array, Array]]:
        curves = self.axis.inside(curves, notes)
        present = np.flatnonzero(curves.counts())
        for part in chunks(len(present), min(500, CELLS // len(self.filler.mean))):
            table = self.filler.grid.table(curves.take(present[part]))
            yield present[part], self.filler.whole(table, textured=True)


def learn_shape(curves: TrainingCurves, size: int | None, seed: int) -> tuple[ShapeFeatures, Array]:
    """Return the features, and the curves' columns."""
    filler, grid, weights = curves.filler, curves.filler.grid, curves.weights
    table, counts = at_most(grid.table(curves.unit), weights, _MOST_LEARNED)
    table, shares = filler.whole(table, textured=True), counts / counts.sum()
    bank = learn_bank(table, counts, seed)
    features = bank.shares(table)
    centre = shares @ features
    features -= centre
    # A floor of half a time point keeps a nearly constant feature from dominating on new curves.
    variance = shares @ features**2
    spread = np.sqrt(variance + (0.5 / len(grid.times)) ** 2)
    variances, directions = leading_components(features / spread, counts, size or DEFAULT_SIZE)
    # Whiten halfway (in logarithms), since the leading components would otherwise dominate.
    rotation = directions / spread[:, None] * (variances * variances[:1]) ** -0.25
    learned = ShapeFeatures(
        axis=curves.axis,
        filler=filler,
        bank=bank,
        centre=centre,
        rotation=rotation if len(variances) else np.zeros((len(centre), 1)),
        few=small_size(DEFAULT_SIZE, weights.sum()) if size is None else size,
        kept=float(variances.sum() / np.sum(variance / spread**2)) if len(variances) else 1.0,
    )
    if len(weights) > _MOST_LEARNED:
        return learned, learned.columns(curves.given, [])
    return learned, features @ learned.rotation
