"""The held-out deviance along paths."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from .._util import Array
from ..fitting.fitter import Fitter
from ..fitting.options import FitOptions
from ..fitting.sample import Sample, Specification
from ..fitting.sharing import Solver
from ..penalties import Penalty
from . import criteria
from .folds import FIT_ERRORS, Fold
from .parallel import Workers, run_tasks

#: Each penalty, with its falling lambdas.
Grid = list[tuple[Penalty, list[float]]]


@dataclass
class FoldScores:
    """A fold's mean held-out deviance at each point of each path, or why it has none."""

    deviance: dict[int, list[float]] = field(default_factory=lambda: defaultdict(list))
    converged: dict[int, list[bool]] = field(default_factory=lambda: defaultdict(list))
    weight: float = 0.0
    failure: str | None = None


class FoldScorer:
    """Learns from a fold's training rows, and scores paths on the rest as far as it is asked."""

    def __init__(
        self, sample: Sample, model: Specification, options: FitOptions, fold: Fold
    ) -> None:
        self.scores = FoldScores()
        #: The latest path, and its solver until it is saturated.
        self._path = -1
        self._solver: Solver | None = None
        try:
            self._prepare(sample, model, options, *fold)
        except FIT_ERRORS as error:
            self._fail(error)

    def follow(self, path: int, penalty: Penalty, lams: list[float]) -> None:
        """Score those of a path's lambdas that are new. One left for another starts again."""
        scores = self.scores
        if scores.failure or len(scores.deviance[path]) == len(lams):
            return
        try:
            if path != self._path:
                scores.deviance[path], scores.converged[path], self._solver = [], [], None
                self._path, self._solver = path, self._fitter.start(penalty)[1]
            for lam in lams[len(scores.deviance[path]) :]:
                self._score(lam)
        except FIT_ERRORS as error:
            self._fail(error)

    def _prepare(
        self, sample: Sample, model: Specification, options: FitOptions, train: Array, test: Array
    ) -> None:
        inside, outside = sample.split(train, test)
        self._outside = outside = outside.take(np.flatnonzero(~np.isnan(outside.exog).any(axis=1)))
        self.scores.weight = float(outside.weights.sum())
        if not self.scores.weight:
            raise ValueError("none of its held-out rows can be predicted")
        self._fitter = Fitter(inside, model, options)
        self._loss = self._fitter.likelihood.held_out(
            model.response.bind(outside.endog, outside.weights)
        )

    def _score(self, lam: float) -> None:
        fitter, deviance = self._fitter, self.scores.deviance[self._path]
        if self._solver is None:  # the last score stands
            deviance.append(deviance[-1])
            return
        solution, response = fitter.solve(self._solver, lam), fitter.model.response
        coef = fitter.coefficients(solution)
        own = partial(fitter.sample.predictor, coef, response)
        deviance.append(2 * self._loss(own, self._outside.predictor(coef, response)))
        self.scores.converged[self._path].append(solution.converged)
        if fitter.options.lams is None and criteria.is_saturated(fitter, solution):
            self._solver = None

    def _fail(self, error: Exception) -> None:
        self.scores.failure = str(error) or type(error).__name__


def score_folds(
    fitter: Fitter, sample: Sample, grid: Grid, folds: list[Fold], workers: Workers
) -> list[FoldScores]:
    """Score the whole grid, one fold at a time on each worker."""
    shared = (sample, fitter.model, fitter.options, grid)
    return run_tasks(_score_fold, shared, folds, workers, "folds")


def _score_fold(shared: tuple[Sample, Specification, FitOptions, Grid], fold: Fold) -> FoldScores:
    sample, model, options, grid = shared
    scorer = FoldScorer(sample, model, options, fold)
    for path, (penalty, lams) in enumerate(grid):
        scorer.follow(path, penalty, lams)
    return scorer.scores


def pool_folds(scores: list[FoldScores], path: int) -> tuple[Array, Array]:
    """Return a path's weighted mean over the folds that worked, and their standard deviation."""
    usable = [fold for fold in scores if not fold.failure]
    if not usable:
        reason = scores[0].failure if scores else "no row can be held out"
        raise ValueError(f"Cross-validation failed in every fold: {reason}.")
    deviance = np.array([fold.deviance[path] for fold in usable])
    weights = np.array([fold.weight for fold in usable])[:, None]
    mean = (weights * deviance).sum(axis=0) / weights.sum()
    variance = (weights * (deviance - mean) ** 2).sum(axis=0) / weights.sum()
    return mean, np.sqrt(variance)
