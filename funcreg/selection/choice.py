"""The choice of one point on the paths, by an information criterion or by cross-validation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, product

import numpy as np
from joblib import effective_n_jobs

from .._util import Array
from ..exceptions import ConvergenceWarning, TuningWarning
from ..fitting.options import cross_validates
from . import criteria
from .folds import MOST_FOLDS, Fold, Splitting
from .held_out import FoldScorer, FoldScores, pool_folds, score_folds
from .notes import Note, fit_notes
from .parallel import Workers, shown
from .search import Branch, Search, Watcher

_EXTENSIONS = 4  # decades that fit() may add below the default path
# A held-out deviance is clearly worse than the best if it is so many times that, and so much more.
_WORSE_TIMES, _WORSE_BY = 1.25, 0.2
#: With so many rows for each column, no fit comes near enough to interpolation to need checking.
_ROWS_A_COLUMN = 10
#: The most cells in folds that follow a path in step, which holds them all at once.
_MOST_CELLS = 2_000_000
_PAST_MINIMUM = f"the held-out deviance rose at {criteria.RISES} overfitted fits in a row"


@dataclass
class Choice:
    """A position in `Search.points`, the doubts about it, and any cross-validation behind it."""

    index: int
    notes: list[Note]
    cv_mean: Array | None = None
    cv_se: Array | None = None
    fold_failures: dict[int, str] = field(default_factory=dict)


class _Information:
    watcher = None

    def __init__(self, name: str) -> None:
        self.name = name

    def best(self, search: Search) -> tuple[Choice, Array]:
        """Return the best point, and all points' scores on the scale of a deviance."""
        scores = search.scores(self.name)
        unreliable = np.array(
            [criteria.is_unreliable(search.fitter, b.candidate, s) for b, s in search.points]
        )
        best = _least(search, scores)
        if not unreliable[best]:
            return Choice(best, []), scores
        message = (
            f"{self.name.upper()} is unreliable here: with more columns than rows it favours a "
            'nearly saturated fit. Such fits were passed over where possible. Use criterion="cv".'
        )
        if not unreliable.all():
            best = _least(search, np.where(unreliable, np.inf, scores))
        return Choice(best, [Note(TuningWarning, message)]), scores

    def settle(self, search: Search, choice: Choice) -> None:
        """Check the choice on held-out rows, where the criterion is known to mislead."""
        fitter, (branch, chosen) = search.fitter, search.points[choice.index]
        if search.depth and fitter.effective_rows < _ROWS_A_COLUMN * fitter.problem.shape[0]:
            self._check_deep(search, choice)
        elif criteria.is_nearly_separated(fitter, branch.candidate, chosen):
            self._check_separated(search, choice)

    def _check_deep(self, search: Search, choice: Choice) -> None:
        """Move to the best fit on the path if the choice is clearly worse.

        Such a path ends near interpolation, where the best calibration may well lie.
        """
        branch, chosen = search.points[choice.index]
        lams = [one.lam for one in branch.solutions]
        if (held_out := _held_out_deviance(search, branch, lams)) is None:
            return
        choice.notes, here = [], lams.index(chosen.lam)  # the held-out rows settle the doubt
        if held_out[here] > _WORSE_TIMES * held_out.min():
            choice.index += int(held_out.argmin()) - here
            message = (
                f"{self.name.upper()} cannot judge fits this close to the data. Its choice did "
                'worse on held-out rows, so they chose lambda. Use criterion="cv".'
            )
            choice.notes.append(Note(TuningWarning, message))

    def _check_separated(self, search: Search, choice: Choice) -> None:
        """Step back along the path if the choice overfits."""
        branch, chosen = search.points[choice.index]
        lams = [one.lam for one in branch.solutions if one.lam >= chosen.lam]
        finding = "could not be checked on held-out rows"
        if (held_out := _held_out_deviance(search, branch, lams)) is not None:
            if held_out[-1] <= _WORSE_TIMES * held_out.min() + _WORSE_BY:
                return
            finding = "is overconfident on held-out rows"
            if not search.options.refit:  # a refit is wanted for its structure, so it stands
                choice.index -= len(lams) - 1 - int(held_out.argmin())
                finding += ", so it was passed over for a larger lambda"
        message = (
            f"{self.name.upper()} favours a nearly separated fit. That fit {finding}. "
            'Use criterion="cv".'
        )
        choice.notes.append(Note(TuningWarning, message))


def _held_out_deviance(search: Search, branch: Branch, lams: list[float]) -> Array | None:
    """Return the deviance in quick, fixed folds that share one design, unless they all fail."""
    sample = replace(search.fitter.sample, relearn=None)
    units = sample.n_clusters or sample.weights.size
    splitting = Splitting(min(5, units, int(np.count_nonzero(sample.weights))))
    folds = splitting.split(sample, np.random.default_rng(0))[0]
    grid = [(branch.candidate.penalty, lams)]
    results = score_folds(search.fitter, sample, grid, folds, Workers())
    return None if all(fold.failure for fold in results) else pool_folds(results, 0)[0]


class _CrossValidation:
    """On one worker the folds follow each path in step, so that it can end past its minimum.

    Otherwise each fold runs whole paths, which are then cut at the same place.
    """

    def __init__(
        self,
        name: str,
        search: Search,
        splitting: Splitting,
        rng: np.random.Generator,
        workers: Workers,
    ) -> None:
        fitter, options = search.fitter, search.options
        self._splitting, self._rng = splitting, rng
        self.workers, self.name, self.fitter = workers, name, fitter
        adapts = options.adapt_path and options.lams is None and search.is_smooth
        self.ends_early = adapts and not search.depth
        folds = splitting.n_folds * splitting.repeats
        small = folds <= MOST_FOLDS and fitter.sample.exog.size * folds <= _MOST_CELLS
        in_step = adapts and small and effective_n_jobs(workers.n_jobs) == 1
        self.watcher: Watcher | None = self._follow if in_step else None

    @cached_property
    def _split(self) -> tuple[list[Fold], int]:
        """Drawn on demand, since a lone fit needs no folds."""
        return self._splitting.split(self.fitter.sample, self._rng)

    @cached_property
    def _scorers(self) -> list[FoldScorer]:
        fitter = self.fitter
        return [
            FoldScorer(fitter.sample, fitter.model, fitter.options, one) for one in self._split[0]
        ]

    @cached_property
    def _progress(self) -> Iterator[int]:
        return shown(count(), None, self.workers.progress, "lambdas in the folds")

    def _follow(self, path: int, branch: Branch) -> str | None:
        lams = [solution.lam for solution in branch.solutions]
        if lams == [0.0]:  # there is nothing to choose
            return None
        for scorer in self._scorers:
            scorer.follow(path, branch.candidate.penalty, lams)
        next(self._progress)
        if not self.ends_early:
            return None
        mean = pool_folds([scorer.scores for scorer in self._scorers], path)[0]
        return _PAST_MINIMUM if criteria.overfits(mean, branch.solutions[-1]) else None

    def _scores(self, search: Search) -> list[FoldScores]:
        grid = [(b.candidate.penalty, [s.lam for s in b.solutions]) for b in search.branches]
        if self.watcher:
            for scorer, (path, one) in product(self._scorers, enumerate(grid)):
                scorer.follow(path, *one)
            return [scorer.scores for scorer in self._scorers]
        results = score_folds(self.fitter, self.fitter.sample, grid, self._split[0], self.workers)
        for path, branch in enumerate(search.branches if self.ends_early else []):
            mean = pool_folds(results, path)[0]
            for end, solution in enumerate(branch.solutions, 1):
                if criteria.overfits(mean[:end], solution):
                    branch.solutions, branch.stop_reason = branch.solutions[:end], _PAST_MINIMUM
                    break
        return results

    def best(self, search: Search) -> tuple[Choice, Array]:
        results, ends = self._scores(search), [len(b.solutions) for b in search.branches]
        mean, spread = np.hstack(
            [np.array(pool_folds(results, k))[:, :end] for k, end in enumerate(ends)]
        )
        # Repeats hold out the same rows again, so they do not lessen the error.
        folds = sum(not fold.failure for fold in results) / self._splitting.repeats
        se = spread / np.sqrt(max(folds - 1, 1))
        failures = {k: fold.failure for k, fold in enumerate(results) if fold.failure}
        notes = []
        if never_out := self._split[1]:
            reason = "since their class would then be absent from training"
            notes.append(Note(TuningWarning, f"{never_out} rows were never held out, {reason}."))
        if failures:
            share, first = f"{len(failures)} of {len(results)}", next(iter(failures.values()))
            notes.append(Note(TuningWarning, f"{share} folds failed and were left out: {first}."))
        usable = [fold for fold in results if not fold.failure]
        if failed := sum(
            fold.converged[k][:end].count(False) for fold in usable for k, end in enumerate(ends)
        ):
            notes.append(Note(ConvergenceWarning, f"{failed} fits in the folds did not converge."))
        likelihood = search.fitter.likelihood
        # The dispersion frees a Gaussian deviance of the response's units.
        dispersion = (np.nanmin(mean) or 1.0) if likelihood.estimates_scale else 1.0
        scores = mean * likelihood.nobs / dispersion
        return Choice(_least(search, scores), notes, mean, se, failures), scores

    def settle(self, search: Search, choice: Choice) -> None:
        if self.name == "cv1se":
            choice.index = _within_one_se(search, choice)


def choose(
    search: Search, name: str, splitting: Splitting, rng: np.random.Generator, workers: Workers
) -> Choice:
    """Return the best point, after extending an automatic path whose end is best."""
    options = search.options
    criterion = (
        _CrossValidation(name, search, splitting, rng, workers)
        if cross_validates(name)
        else _Information(name)
    )
    search.run(criterion.watcher)
    if len(search.points) == 1:
        return Choice(0, fit_notes(search, 0))
    for remaining in range(_EXTENSIONS, -1, -1):
        choice, scores = criterion.best(search)
        branch, solution = search.points[choice.index]
        at_end = solution is branch.solutions[-1] and len(branch.solutions) > 1 and solution.lam > 0
        if at_end and options.adapt_path:
            # A gain this small means the limit has been reached.
            at_end = scores[choice.index - 1] - scores[choice.index] > 0.01
        extendable = options.adapt_path and options.lam_min_ratio is None
        if not (at_end and extendable and remaining and not branch.stop_reason):
            break
        search.extend(criterion.watcher)
    criterion.settle(search, choice)
    if at_end and search.points[choice.index][1] is solution:
        reason = branch.stop_reason or "a smaller one may be better: lower lam_min_ratio"
        message = f"The best lambda is the smallest on its path ({reason})."
        choice.notes.append(Note(TuningWarning, message))
    choice.notes += fit_notes(search, choice.index)
    return choice


def _least(search: Search, scores: Array) -> int:
    """Return the first point, so the largest lambda, among the best converged ones."""
    converged = np.array([solution.converged for _, solution in search.points])
    scores = np.where(np.isnan(scores), np.inf, scores)
    if np.isfinite(scores[converged]).any():
        scores = np.where(converged, scores, np.inf)
    return int(np.argmax(scores <= scores.min() + 1e-7))


def _within_one_se(search: Search, choice: Choice) -> int:
    assert choice.cv_mean is not None and choice.cv_se is not None
    points, limit = search.points, choice.cv_mean[choice.index] + choice.cv_se[choice.index]
    usable = [branch is points[choice.index][0] and one.converged for branch, one in points]
    return min([choice.index, *np.flatnonzero(usable & (choice.cv_mean <= limit)).tolist()])
