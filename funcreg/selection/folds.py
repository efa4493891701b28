"""The folds of cross-validation."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._types import Array
from .._util import check_integer
from ..exceptions import TuningWarning, warn
from ..fitting.sample import Sample
from ..fitting.study import count_groups
from .parallel import Workers, run_tasks
from .relearning import RawRows

Fold = tuple[Array, Array]
Result = TypeVar("Result")
#: What makes one fold or resample fail, as opposed to a mistake in the program.
FIT_ERRORS = (ValueError, ArithmeticError, RuntimeError)
#: The default of ``cv``.
DEFAULT_FOLDS = 5


@dataclass
class Splitting:
    """How to split the model's rows, or a resample of them.

    Either ``n_folds`` stratified ones that keep any ``groups`` whole, or the given ``folds``.
    Without ``groups``, the study's clusters are kept whole.
    """

    n_folds: int = DEFAULT_FOLDS
    groups: Array | None = None
    folds: list[Fold] | None = None

    @classmethod
    def of(cls, cv: Any, groups: Array | None, sample: Sample) -> Splitting:
        """Interpret the option ``cv``."""
        codes = None if groups is None else pd.factorize(groups)[0]
        if isinstance(cv, numbers.Number | str):
            return cls(check_integer("cv", cv, 2), codes)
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
        return cls(len(folds), codes, folds)

    def groups_of(self, sample: Sample) -> Array | None:
        """Return the grouping of a sample's rows that is to be kept whole, if there is one."""
        return sample.study.units if self.groups is None else self.groups[sample.origin]

    def at_most_units(self, sample: Sample) -> Splitting:
        """Return this splitting with no more folds than there are rows or groups to hold out."""
        used, groups = sample.weights > 0, self.groups_of(sample)
        units = int(used.sum()) if groups is None else count_groups(groups[used])
        return replace(self, n_folds=min(self.n_folds, units))

    def split(self, sample: Sample, rng: np.random.Generator) -> tuple[list[Fold], int]:
        """Return the folds, and the number of rows never held out to keep their class."""
        if self.folds is not None:

            def among(rows: Array) -> Array:
                return np.flatnonzero(np.isin(sample.origin, rows))

            return [(among(train), among(test)) for train, test in self.folds], 0
        rows, groups = np.flatnonzero(sample.weights), self.groups_of(sample)
        labels = rows if groups is None else groups[rows]
        _, first, unit = np.unique(labels, return_index=True, return_inverse=True)
        if self.n_folds > len(first):
            hint = f" Pass cv={len(first)} to leave out one at a time." * (len(first) > 1)
            raise ValueError(
                f"cv={self.n_folds} is more than the {len(first)} subjects or groups.{hint}"
            )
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


class Tuning(NamedTuple):
    """How a fit is to be chosen: the criterion, and what it needs if it cross-validates."""

    criterion: str
    splitting: Splitting
    rng: np.random.Generator
    workers: Workers = Workers()
    #: If given, each fold learns its own design from these.
    raw: RawRows | None = None


def map_folds(
    fit: Callable[[int, Array, Array], Result], folds: list[Fold], workers: Workers
) -> tuple[dict[int, Result], dict[int, str]]:
    """Call ``fit(position, train, test)`` for each fold.

    Returns the results of the folds that worked and the errors of those that failed, by position.
    """
    outcomes = run_tasks(_attempt, fit, list(enumerate(folds)), workers, "folds")
    results = {k: result for k, (result, error) in enumerate(outcomes) if error is None}
    return results, {k: error for k, (_, error) in enumerate(outcomes) if error is not None}


def _attempt(
    fit: Callable[[int, Array, Array], Result], task: tuple[int, Fold]
) -> tuple[Result | None, str | None]:
    try:
        return fit(task[0], *task[1]), None
    except FIT_ERRORS as error:
        return None, str(error) or type(error).__name__
