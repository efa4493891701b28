"""The held-out deviance along a search's paths: in each fold, and pooled over the folds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count, product

import numpy as np

from .._types import Array
from ..exceptions import ConvergenceWarning, TuningWarning
from ..fitting.fitter import Candidate, Fitter
from ..fitting.options import FitOptions
from ..fitting.sample import Sample
from ..penalties.base import Penalty
from ..solvers.problem import Solution
from . import rules
from .folds import DEFAULT_FOLDS, FIT_ERRORS, MOST_FOLDS, Fold, Splitting, Tuning
from .notes import Note
from .parallel import Workers, run_tasks, shown
from .search import Branch, Search, Watcher

#: The most cells in folds that follow a path in step. More spares larger problems the end of their
#: paths, but holds all their folds in memory at once.
_MOST_CELLS = 2_000_000
#: Each penalty, with its falling lambdas.
Paths = list[tuple[Penalty, list[float]]]


@dataclass
class FoldScores:
    """A fold's mean held-out deviance at each point of each path, or why it has none."""

    deviance: dict[int, list[float]] = field(default_factory=lambda: defaultdict(list))
    converged: dict[int, list[bool]] = field(default_factory=lambda: defaultdict(list))
    weight: float = 0.0
    failure: str | None = None


class FoldScorer:
    """Learns from a fold's training rows, and scores paths on the rest as far as it is asked."""

    def __init__(self, sample: Sample, penalty: Penalty, options: FitOptions, fold: Fold) -> None:
        self.scores = FoldScores()
        #: The latest path, and its candidate until that is saturated.
        self._path = -1
        self._candidate: Candidate | None = None
        with self._noting_failure():
            inside, outside = sample.split(*fold)
            self._outside = outside.take(np.flatnonzero(~np.isnan(outside.exog).any(axis=1)))
            self.scores.weight = float(self._outside.weights.sum())
            if not self.scores.weight:
                raise ValueError("none of its held-out rows can be predicted")
            self._fitter = Fitter(inside, penalty, options)
            self._loss = self._fitter.likelihood.held_out(self._outside.likelihood())

    def follow(self, path: int, penalty: Penalty, lams: list[float]) -> None:
        """Score those of a path's lambdas that are new.

        Only the latest path's solver is kept, so a return to an earlier path fits it afresh.
        """
        scores = self.scores
        if scores.failure or len(scores.deviance[path]) == len(lams):
            return
        with self._noting_failure():
            if path != self._path:
                scores.deviance[path], scores.converged[path], self._candidate = [], [], None
                self._path, self._candidate = path, self._fitter.start(penalty)
            for lam in lams[len(scores.deviance[path]) :]:
                self._score(lam)

    def _score(self, lam: float) -> None:
        fitter, deviance = self._fitter, self.scores.deviance[self._path]
        if self._candidate is None:  # the last score stands
            deviance.append(deviance[-1])
            return
        solution = fitter.solve(self._candidate, lam)
        coef = fitter.coefficients(solution)
        inside = partial(fitter.sample.predictor, coef)
        deviance.append(2 * self._loss(inside, self._outside.predictor(coef)))
        self.scores.converged[self._path].append(solution.converged)
        if fitter.options.lams is None and fitter.is_saturated(solution):
            self._candidate = None

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except FIT_ERRORS as error:
            self.scores.failure = str(error) or type(error).__name__


class FoldedPaths:
    """Cross-validates a search, and ends its paths once they clearly overfit.

    On one worker the folds follow each path in step, so that the rest of it is never fitted.
    Otherwise each fold runs whole paths, which are then cut at the same place.
    """

    def __init__(self, search: Search, tuning: Tuning) -> None:
        self._search, self._tuning, fitter, options = search, tuning, search.fitter, search.options
        adapts = options.adapt_path and rules.is_smooth(fitter)
        self._ends_early = adapts and not rules.depth(fitter)
        folds = tuning.splitting.n_folds * tuning.splitting.repeats
        is_small = folds <= MOST_FOLDS and fitter.sample.exog.size * folds <= _MOST_CELLS
        in_step = adapts and is_small and tuning.workers.is_serial
        #: What the search is to call after each of its own fits, if the folds follow it.
        self.watcher: Watcher | None = self._follow if in_step else None

    def score(self) -> tuple[Array, Array, dict[int, str], list[Note]]:
        """Return each point's mean deviance and its error, the folds that failed, and warnings."""
        results, ends = self._fold_scores(), [len(b.solutions) for b in self._search.branches]
        pooled = [np.array(_pool(results, k))[:, :end] for k, end in enumerate(ends)]
        mean, spread = np.hstack(pooled)
        usable = [fold for fold in results if not fold.failure]
        # Repeats hold out the same rows again, so they do not lessen the error.
        se = spread / np.sqrt(max(len(usable) / self._tuning.splitting.repeats - 1, 1))
        failures = {k: fold.failure for k, fold in enumerate(results) if fold.failure}
        notes = []
        if never_out := self._split[1]:
            reason = "since their class would then be absent from training"
            notes.append(Note(TuningWarning, f"{never_out} rows were never held out, {reason}."))
        if failures:
            share, first = f"{len(failures)} of {len(results)}", next(iter(failures.values()))
            notes.append(Note(TuningWarning, f"{share} folds failed and were left out: {first}."))
        converged = (fold.converged[k][:end] for fold in usable for k, end in enumerate(ends))
        if failed := sum(one.count(False) for one in converged):
            notes.append(Note(ConvergenceWarning, f"{failed} fits in the folds did not converge."))
        return mean, se, failures, notes

    @cached_property
    def _split(self) -> tuple[list[Fold], int]:
        """Drawn on demand, since a lone fit needs no folds."""
        return self._tuning.splitting.split(self._search.fitter.sample, self._tuning.rng)

    @cached_property
    def _scorers(self) -> list[FoldScorer]:
        fitter, folds = self._search.fitter, self._split[0]
        return [FoldScorer(fitter.sample, fitter.penalty, fitter.options, fold) for fold in folds]

    @cached_property
    def _progress(self) -> Iterator[int]:
        return shown(count(), None, self._tuning.workers.progress, "lambdas in the folds")

    def _follow(self, path: int, branch: Branch) -> str | None:
        if (lams := branch.lams) == [0.0]:  # there is nothing to choose
            return None
        for scorer in self._scorers:
            scorer.follow(path, branch.candidate.penalty, lams)
        next(self._progress)
        if not self._ends_early:
            return None
        mean = _pool([scorer.scores for scorer in self._scorers], path)[0]
        return rules.OVERFITS if rules.overfits(mean, branch.solutions[-1]) else None

    def _fold_scores(self) -> list[FoldScores]:
        fitter, branches = self._search.fitter, self._search.branches
        grid = [(b.candidate.penalty, b.lams) for b in branches]
        if self.watcher:
            for scorer, (path, one) in product(self._scorers, enumerate(grid)):
                scorer.follow(path, *one)
            return [scorer.scores for scorer in self._scorers]
        shared = fitter.sample, fitter.penalty, fitter.options, grid
        results = run_tasks(_score_fold, shared, self._split[0], self._tuning.workers, "folds")
        for path, branch in enumerate(branches if self._ends_early else []):
            mean = _pool(results, path)[0]
            for end, solution in enumerate(branch.solutions, 1):
                if rules.overfits(mean[:end], solution):
                    branch.solutions, branch.stop_reason = branch.solutions[:end], rules.OVERFITS
                    break
        return results


def quick_deviance(fitter: Fitter, candidate: Candidate, path: list[Solution]) -> Array | None:
    """Return some fits' deviance in fixed folds that share one design, unless they all fail."""
    sample = replace(fitter.sample, relearn=None)
    units = sample.n_clusters or int(np.count_nonzero(sample.weights))
    folds = Splitting(min(DEFAULT_FOLDS, units)).split(sample, np.random.default_rng(0))[0]
    shared = sample, fitter.penalty, fitter.options, [(candidate.penalty, [s.lam for s in path])]
    results = run_tasks(_score_fold, shared, folds, Workers(), "folds")
    return None if all(fold.failure for fold in results) else _pool(results, 0)[0]


def _score_fold(shared: tuple[Sample, Penalty, FitOptions, Paths], fold: Fold) -> FoldScores:
    sample, model_penalty, options, grid = shared
    scorer = FoldScorer(sample, model_penalty, options, fold)
    for path, (penalty, lams) in enumerate(grid):
        scorer.follow(path, penalty, lams)
    return scorer.scores


def _pool(scores: list[FoldScores], path: int) -> tuple[Array, Array]:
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
