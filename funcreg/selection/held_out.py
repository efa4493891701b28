"""The held-out deviance along finished paths: in each fold, and pooled over the folds."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .._notes import Note
from .._types import Array
from ..exceptions import ConvergenceWarning, TuningWarning
from ..fitting.fitter import Fitter
from ..fitting.options import FitOptions
from ..fitting.sample import Sample
from ..penalties.base import Penalty
from .branch import Branch
from .folds import Fold, map_folds
from .parallel import Workers
from .relearning import RawRows, split_sample

#: Each penalty, with its falling lambdas.
Paths = list[tuple[Penalty, list[float]]]


class FoldedScores(NamedTuple):
    """Each fit's mean held-out deviance and its error, the folds that failed, and warnings."""

    mean: Array
    se: Array
    failures: dict[int, str]
    notes: list[Note]


class _FoldScores(NamedTuple):
    deviance: list[float]
    weight: float
    unconverged: int


def score_in_folds(
    fitter: Fitter, raw: RawRows | None, paths: Paths, folds: list[Fold], workers: Workers
) -> FoldedScores:
    """Fit the paths to each fold's training rows, with the fitter's options, and score the rest."""
    score = partial(_score_fold, fitter.sample, raw, fitter.penalty, fitter.options, paths)
    results, failures = map_folds(score, folds, workers)
    first = next(iter(failures.values()), "no row can be held out")
    if not results:
        raise ValueError(f"Cross-validation failed in every fold: {first}.")
    deviance, weights, unconverged = map(np.array, zip(*results.values(), strict=True))
    mean = np.average(deviance, axis=0, weights=weights)
    variance = np.average((deviance - mean) ** 2, axis=0, weights=weights)
    notes = []
    if failures:
        share = f"{len(failures)} of {len(folds)}"
        notes.append(Note(f"{share} folds failed and were left out: {first}.", TuningWarning))
    if failed := unconverged.sum():
        notes.append(Note(f"{failed} fits in the folds did not converge.", ConvergenceWarning))
    return FoldedScores(mean, np.sqrt(variance / max(len(results) - 1, 1)), failures, notes)


def _score_fold(
    sample: Sample,
    raw: RawRows | None,
    penalty: Penalty,
    options: FitOptions,
    paths: Paths,
    position: int,
    train: Array,
    test: Array,
) -> _FoldScores:
    inside, outside = split_sample(sample, raw, train, test)
    outside = outside.take(np.flatnonzero(~np.isnan(outside.exog).any(axis=1)))
    if not outside.weights.any():
        raise ValueError("none of its held-out rows can be predicted")
    fitter = Fitter(inside, penalty, options)
    loss, unconverged = fitter.likelihood.held_out(outside.likelihood()), 0

    def ending(branch: Branch) -> str | None:
        is_over = options.lams is None and fitter.is_saturated(branch.solutions[-1])
        return "the fit is saturated" if is_over else None

    deviance: list[float] = []
    for candidate, lams in paths:
        (branch := Branch(fitter, fitter.start(candidate))).grow(lams, ending)
        for coef in map(fitter.coefficients, branch.solutions):
            deviance.append(2 * loss(partial(inside.predictor, coef), outside.predictor(coef)))
        # Beyond a saturated fit, its score stands for the remaining lambdas.
        deviance += deviance[-1:] * (len(lams) - len(branch.solutions))
        unconverged += sum(not one.converged for one in branch.solutions)
    return _FoldScores(deviance, float(outside.weights.sum()), unconverged)
