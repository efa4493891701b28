"""The held-out deviance along finished paths: in each fold, and pooled over the folds."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..exceptions import ConvergenceWarning, TuningWarning
from ..fitting.fitter import Fitter
from ..fitting.options import FitOptions
from ..fitting.sample import Sample
from ..penalties.base import Penalty
from .folds import FIT_ERRORS, Fold
from .notes import Note
from .parallel import Workers, run_tasks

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
    fitter: Fitter, sample: Sample, paths: Paths, folds: list[Fold], workers: Workers
) -> FoldedScores:
    """Fit the paths to each fold's training rows, with the fitter's options, and score the rest."""
    shared = sample, fitter.penalty, fitter.options, paths
    results = run_tasks(_try_fold, shared, folds, workers, "folds")
    failures = {k: one for k, one in enumerate(results) if isinstance(one, str)}
    first = next(iter(failures.values()), "no row can be held out")
    if len(failures) == len(results):
        raise ValueError(f"Cross-validation failed in every fold: {first}.")
    usable = [one for one in results if not isinstance(one, str)]
    deviance, weights, unconverged = map(np.array, zip(*usable, strict=True))
    mean = np.average(deviance, axis=0, weights=weights)
    variance = np.average((deviance - mean) ** 2, axis=0, weights=weights)
    notes = []
    if failures:
        share = f"{len(failures)} of {len(results)}"
        notes.append(Note(TuningWarning, f"{share} folds failed and were left out: {first}."))
    if failed := unconverged.sum():
        notes.append(Note(ConvergenceWarning, f"{failed} fits in the folds did not converge."))
    return FoldedScores(mean, np.sqrt(variance / max(len(usable) - 1, 1)), failures, notes)


def _try_fold(shared: tuple[Sample, Penalty, FitOptions, Paths], fold: Fold) -> _FoldScores | str:
    """Return a fold's scores, or why it has none."""
    sample, penalty, options, paths = shared
    try:
        inside, outside = sample.split(*fold)
        outside = outside.take(np.flatnonzero(~np.isnan(outside.exog).any(axis=1)))
        if not outside.weights.any():
            return "none of its held-out rows can be predicted"
        return _score_fold(Fitter(inside, penalty, options), outside, paths)
    except FIT_ERRORS as error:
        return str(error) or type(error).__name__


def _score_fold(fitter: Fitter, outside: Sample, paths: Paths) -> _FoldScores:
    loss = fitter.likelihood.held_out(outside.likelihood())
    deviance: list[float] = []
    unconverged = 0
    for penalty, lams in paths:
        candidate, is_saturated = fitter.start(penalty), False
        for lam in lams:
            if not is_saturated:  # otherwise the last score stands
                coef = fitter.coefficients(solution := fitter.solve(candidate, lam))
                score = 2 * loss(partial(fitter.sample.predictor, coef), outside.predictor(coef))
                unconverged += not solution.converged
                is_saturated = fitter.options.lams is None and fitter.is_saturated(solution)
            deviance.append(score)
    return _FoldScores(deviance, float(outside.weights.sum()), unconverged)
