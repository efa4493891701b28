"""The folds of cross-validation."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .._util import check_integer
from ..exceptions import TuningWarning, warn
from ..fitting.sample import Sample
from .parallel import Workers

Fold = tuple[Array, Array]
#: What makes one fold or resample fail, as opposed to a mistake in the program.
FIT_ERRORS = (ValueError, ArithmeticError, RuntimeError)
#: The default of ``cv``. More folds train on more of the rows, and take longer in proportion.
DEFAULT_FOLDS = 5
#: The folds are drawn again until so many rows have been held out, since a few choose noisily. More
#: choose more steadily, and take longer.
_ENOUGH_ROWS = 300
#: Repeats stop at so many folds, and a model with more coefficients has none. More of either would
#: make the slowest fits slower.
MOST_FOLDS = 20
_MOST_COEFFICIENTS = 5000


@dataclass
class Splitting:
    """How to split the model's rows, or a resample of them.

    Either ``n_folds`` stratified ones that keep any ``groups`` whole, drawn ``repeats`` times, or
    the given ``folds``. Without ``groups``, the study's clusters are kept whole.
    """

    n_folds: int = DEFAULT_FOLDS
    groups: Array | None = None
    folds: list[Fold] | None = None
    repeats: int = 1

    @classmethod
    def of(cls, cv: Any, groups: Array | None, sample: Sample) -> Splitting:
        """Interpret the option ``cv``."""
        if isinstance(cv, numbers.Number | str):
            codes = None if groups is None else pd.factorize(groups)[0]
            n_folds, n = check_integer("cv", cv, 2), np.count_nonzero(sample.weights)
            is_quick = sample.exog.shape[1] * (sample.strata.max() + 1) <= _MOST_COEFFICIENTS
            repeats = min(_ENOUGH_ROWS // n, MOST_FOLDS // n_folds) * is_quick
            return cls(n_folds, codes, repeats=max(int(repeats), 1))
        clusters = sample.study.units if groups is None else None
        if hasattr(cv, "split"):
            cv = cv.split(sample.exog, sample.endog, clusters if groups is None else groups)
        rows = np.arange(len(sample.endog))
        try:
            folds = [(rows[train], rows[test]) for train, test in cv]
        except IndexError:
            raise ValueError(f"cv must index the {len(rows)} fitted rows by position.") from None
        if not folds or any(np.intersect1d(*fold).size for fold in folds):
            raise ValueError("cv must give (train, test) pairs of rows that do not overlap.")
        if clusters is not None and any(np.isin(clusters[a], clusters[b]).any() for a, b in folds):
            warn(
                "cv puts rows of one cluster on both sides of a fold, which flatters a fit and "
                "favours too small a lambda. Pass a number of folds, or a splitter that keeps "
                "groups whole.",
                TuningWarning,
            )
        return cls(len(folds), None, folds)

    def split(self, sample: Sample, rng: np.random.Generator) -> tuple[list[Fold], int]:
        """Return the folds, and the number of rows never held out to keep their class."""
        if self.folds is not None:

            def among(rows: Array) -> Array:
                return np.flatnonzero(np.isin(sample.origin, rows))

            return [(among(train), among(test)) for train, test in self.folds], 0
        folds, never_out = zip(*(self._draw(sample, rng) for _ in range(self.repeats)), strict=True)
        return list(chain.from_iterable(folds)), min(never_out)

    def _draw(self, sample: Sample, rng: np.random.Generator) -> tuple[list[Fold], int]:
        rows = np.flatnonzero(sample.weights)
        groups = sample.study.units if self.groups is None else self.groups[sample.origin]
        labels = rows if groups is None else groups[rows]
        _, first, unit = np.unique(labels, return_index=True, return_inverse=True)
        if self.n_folds > len(first):
            raise ValueError(f"cv={self.n_folds} is more than the {len(first)} subjects or groups.")
        # Shuffle, then deal class by class. Ranking classes by their first row, not their code,
        # keeps the folds the same under relabelling.
        strata = pd.factorize(sample.strata[rows])[0]
        order = np.lexsort((rng.random(len(first)), strata[first]))
        fold = (np.argsort(order) % self.n_folds)[unit]
        for stratum in range(strata.max() + 1):
            if np.ptp(fold[strata == stratum]) == 0:
                fold[np.isin(unit, unit[strata == stratum])] = -1
        folds = [(rows[fold != k], rows[fold == k]) for k in range(self.n_folds)]
        return [pair for pair in folds if len(pair[1])], int((fold < 0).sum())


@dataclass(frozen=True)
class Tuning:
    """How a fit is to be chosen: the criterion, and what it needs if it cross-validates."""

    criterion: str
    splitting: Splitting
    rng: np.random.Generator
    workers: Workers = Workers()
