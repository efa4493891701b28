"""Cross-validation: the folds, and the held-out deviance along a path."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, check_integer
from ..fitting.fitter import Fitter
from ..fitting.options import FitOptions
from ..fitting.sample import Sample, Specification
from ..penalties import Penalty
from . import criteria
from .parallel import Workers, run_tasks

Fold = tuple[Array, Array]
#: What makes one fold or resample fail, as opposed to a mistake in the program.
FIT_ERRORS = (ValueError, ArithmeticError, RuntimeError)


@dataclass
class Splitting:
    """How to split the model's rows, or a resample of them.

    Either ``n_folds`` stratified ones that keep any ``groups`` whole, or the given ``folds``.
    """

    n_folds: int = 5
    groups: Array | None = None
    folds: list[Fold] | None = None

    @classmethod
    def of(cls, cv: Any, groups: Array | None, sample: Sample) -> Splitting:
        """Interpret the option ``cv``."""
        if isinstance(cv, numbers.Number | str):
            codes = None if groups is None else pd.factorize(groups)[0]
            return cls(check_integer("cv", cv, 2), codes)
        if hasattr(cv, "split"):
            cv = cv.split(sample.exog, sample.response, groups)
        rows = np.arange(len(sample.response))
        try:
            folds = [(rows[train], rows[test]) for train, test in cv]
        except IndexError:
            raise ValueError(f"cv must index the {len(rows)} fitted rows by position.") from None
        if not folds or any(np.intersect1d(*fold).size for fold in folds):
            raise ValueError("cv must give (train, test) pairs of rows that do not overlap.")
        return cls(len(folds), None, folds)

    def split(self, sample: Sample, rng: np.random.Generator) -> tuple[list[Fold], int]:
        """Return the folds, and the number of rows never held out to keep their class."""
        if self.folds is not None:
            return [
                (
                    np.flatnonzero(np.isin(sample.origin, train)),
                    np.flatnonzero(np.isin(sample.origin, test)),
                )
                for train, test in self.folds
            ], 0
        rows = np.flatnonzero(sample.weights)
        labels = rows if self.groups is None else self.groups[sample.origin[rows]]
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


@dataclass
class FoldScores:
    """A fold's mean held-out deviance at each point, or why it has none."""

    deviance: Array | None = None
    weight: float = 0.0
    unconverged: int = 0
    failure: str | None = None


Grid = list[tuple[Penalty, list[float]]]


def score_folds(
    fitter: Fitter, sample: Sample, grid: Grid, folds: list[Fold], workers: Workers
) -> list[FoldScores]:
    """Score each penalty at its falling lambdas in every fold."""
    shared = (sample, fitter.model, fitter.options, grid)
    return run_tasks(_score_fold, shared, folds, workers, "folds")


def _score_fold(shared: tuple[Sample, Specification, FitOptions, Grid], fold: Fold) -> FoldScores:
    sample, model, options, grid = shared
    try:
        train, test = fold
        if np.setdiff1d(sample.strata, sample.strata[train][sample.weights[train] > 0]).size:
            raise ValueError("a class is absent from its training rows")
        inside, outside = sample.split(train, test)
        outside = outside.take(np.flatnonzero(~np.isnan(outside.exog).any(axis=1)))
        if not outside.weights.sum():
            raise ValueError("none of its held-out rows can be predicted")
        fitter = Fitter(inside, model, options)
        held_out = fitter.likelihood.held_out(
            model.response.bind(outside.response, outside.weights)
        )
        deviance, unconverged = [], 0
        for penalty, lams in grid:
            solver, saturated = fitter.start(penalty)[1], False
            for lam in lams:
                if not saturated:  # otherwise the last score stands
                    solution = fitter.solve(solver, lam)
                    coef = fitter.coefficients(solution)
                    own = partial(inside.predictor, coef, model.response)
                    score = 2 * held_out(own, outside.predictor(coef, model.response))
                    unconverged += not solution.converged
                    saturated = options.lams is None and criteria.is_saturated(fitter, solution)
                deviance.append(score)
    except FIT_ERRORS as error:
        return FoldScores(failure=str(error) or type(error).__name__)
    return FoldScores(np.array(deviance), float(outside.weights.sum()), unconverged)


def pool_folds(scores: list[FoldScores]) -> tuple[Array, Array]:
    """Return the weighted mean over the folds that worked, and its standard error."""
    usable = [fold for fold in scores if fold.deviance is not None]
    if not usable:
        reason = scores[0].failure if scores else "no row can be held out"
        raise ValueError(f"Cross-validation failed in every fold: {reason}.")
    deviance, weights = (
        np.array([fold.deviance for fold in usable]),
        [fold.weight for fold in usable],
    )
    mean = np.average(deviance, axis=0, weights=weights)
    variance = np.average((deviance - mean) ** 2, axis=0, weights=weights)
    return mean, np.sqrt(variance / max(len(usable) - 1, 1))
