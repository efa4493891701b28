"""Paths for all candidate penalties, and the choice of one point on them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._util import Array
from ..exceptions import ConvergenceWarning, PerfectSeparationWarning, TuningWarning
from ..limits import MAX_DENSE_COEFFICIENTS
from ..penalties import Adaptive, Penalty
from ..solvers.likelihood import SEPARATION_PRIOR_SD
from ..solvers.path import Solution
from . import criteria
from .crossval import Fold, FoldScores, Splitting, pool_folds, score_folds
from .fitter import Candidate, Fitter
from .sharing import Solver

_EXTENSIONS = 4  # decades that fit() may add below the default path


class Note(NamedTuple):
    """Something that the user should be warned of."""

    category: type[Warning]
    message: str


@dataclass
class Branch:
    """One candidate's fits by falling lambda, and why they end early if they do."""

    candidate: Candidate
    solver: Solver
    solutions: list[Solution] = field(default_factory=list)
    stop_reason: str | None = None
    watch: criteria.PastMinimum = field(default_factory=criteria.PastMinimum)


@dataclass
class Choice:
    """A position in `Trace.points`, the doubts about it, and any cross-validation behind it."""

    index: int
    notes: list[Note]
    cv_mean: Array | None = None
    cv_se: Array | None = None
    fold_failures: dict[int, str] = field(default_factory=dict)


class Trace:
    """The fits of every candidate penalty along its path."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter, self.options = fitter, fitter.options
        self.branches: list[Branch] = []
        penalties = fitter.settings.penalty.candidates()
        given = self.options.lams
        if not len(fitter.problem.groups) or (given is not None and not given.any()):
            penalties = penalties[:1]  # the penalty plays no part
        for penalty in penalties:
            branch = Branch(*fitter.start(penalty))
            self.branches.append(branch)
            self._grow(branch, self._grid(branch) if given is None else np.unique(given)[::-1])

    @property
    def points(self) -> list[tuple[Branch, Solution]]:
        return [(branch, solution) for branch in self.branches for solution in branch.solutions]

    def scores(self, criterion: str) -> Array:
        return np.array(
            [criteria.score(self.fitter, b.candidate, s, criterion) for b, s in self.points]
        )

    def choose(
        self,
        criterion: str,
        splitting: Splitting,
        rng: np.random.Generator,
        n_jobs: int | None = 1,
        progress: bool | None = False,
    ) -> Choice:
        """Return the best point, after extending an automatic path whose end is best."""
        if len(self.points) == 1:
            return Choice(0, self.fit_notes(0))
        folds: list[Fold] = []
        stay = 0
        if criterion.startswith("cv"):
            folds, stay = splitting.split(self.fitter.sample, rng)
        for remaining in range(_EXTENSIONS, -1, -1):
            if criterion.startswith("cv"):
                choice, scores = self._by_cv(folds, stay, n_jobs, progress)
            else:
                choice, scores = self._by_information(criterion)
            branch, solution = self.points[choice.index]
            at_end = (
                solution is branch.solutions[-1] and len(branch.solutions) > 1 and solution.lam > 0
            )
            if at_end and self.options.adapt_path:
                # On the scale of a deviance, a gain this small means the limit has been reached.
                at_end = scores[choice.index - 1] - scores[choice.index] > 0.01
            extendable = self.options.adapt_path and self.options.lam_min_ratio is None
            if not (at_end and extendable and remaining and not branch.stop_reason):
                break
            for open_branch in self.branches:
                if not open_branch.stop_reason:
                    self._grow(
                        open_branch, open_branch.solutions[-1].lam * np.geomspace(1, 0.1, 13)[1:]
                    )
        if criterion == "cv1se":
            choice.index = self._within_one_se(choice)
        if at_end and self.points[choice.index][1] is solution:
            reason = branch.stop_reason or "a smaller one may be better: lower lam_min_ratio"
            choice.notes.append(
                Note(TuningWarning, f"The best lambda is the smallest on its path ({reason}).")
            )
        choice.notes += self.fit_notes(choice.index)
        return choice

    def fit_notes(self, index: int | None = None) -> list[Note]:
        """Describe separation in one point or any, and any failure to converge."""
        solutions = [solution for _, solution in self.points]
        notes = []
        if any(one.separated for one in (solutions if index is None else [solutions[index]])):
            notes.append(Note(PerfectSeparationWarning, self._separation()))
        failed = [
            one for one in solutions if not one.converged and not (one.separated and one.lam == 0)
        ]
        if failed:
            notes.append(Note(
                ConvergenceWarning,
                f"{len(failed)} of {len(solutions)} fits did not converge (the first at lambda = "
                f"{failed[0].lam:.3g}, with residual {failed[0].residual:.1e}). "
                "Raise maxiter or tol.",
            ))  # fmt: skip
        return notes

    def _separation(self) -> str:
        if self.fitter.null.separated and len(self.fitter.scaled.free_terms):
            return (
                "The data are separated by the unpenalised terms, so no lambda gives a maximum, "
                "and the size of their coefficients means nothing. Penalise those terms."
            )
        return (
            "The data are separated, so the unpenalised likelihood has no maximum. The "
            f"coefficients are kept finite by a weak normal prior (sd {SEPARATION_PRIOR_SD}, "
            "standardized). A fit with lam > 0 and no refit avoids this."
        )

    def _grid(self, branch: Branch) -> Array:
        if branch.solver.lam_start == 0:
            return np.zeros(1)
        ratio = self.options.lam_min_ratio or self._default_ratio(branch.candidate.penalty)
        if self.options.lam_min_ratio is None and np.isinf(branch.solver.lam_max):
            ratio /= 1000  # a ridge path starts far above where anything happens
        return branch.solver.lam_start * np.geomspace(1, ratio, self.options.n_lams)

    def _default_ratio(self, penalty: Penalty) -> float:
        problem = self.fitter.problem
        ratio = 1e-3 if problem.shape[0] < problem.nobs else 1e-2
        # Adaptive weights spread the lambdas at which terms enter.
        return ratio / 100 if isinstance(penalty, Adaptive) else ratio

    def _grow(self, branch: Branch, lams: Array) -> None:
        for lam in lams.tolist():
            branch.solutions.append(self.fitter.solve(branch.solver, lam))
            if self.options.lams is None and lam > lams[-1]:
                branch.stop_reason = self._reason_to_stop(branch)
                if branch.stop_reason:
                    break
        branch.solver.rest()

    def _reason_to_stop(self, branch: Branch) -> str | None:
        fitter, options, solution = self.fitter, self.options, branch.solutions[-1]
        if criteria.is_saturated(fitter, solution):
            return f"the fit explains over {criteria.SATURATED:.1%} of the deviance"
        if options.method == "irls-qr" and not solution.converged:
            return "the sweeps no longer converge"
        if options.refit:
            room = min(fitter.problem.nobs * fitter.problem.n_contrasts, MAX_DENSE_COEFFICIENTS / 2)
            if fitter.count(solution) >= room:
                return "the refit has too many parameters"
        if options.adapt_path and not options.criterion.startswith("cv"):
            score = criteria.score(fitter, branch.candidate, solution, options.criterion)
            if branch.watch.update(score, fitter.df(branch.candidate, solution)):
                return (
                    f"{options.criterion.upper()} was over {criteria.MARGIN:g} above its minimum "
                    f"at {criteria.PATIENCE} growing fits in a row"
                )
        return None

    def _least(self, scores: Array) -> int:
        """Return the first point, so the largest lambda, among the best converged ones."""
        converged = np.array([solution.converged for _, solution in self.points])
        scores = np.where(np.isnan(scores), np.inf, scores)
        if np.isfinite(scores[converged]).any():
            scores = np.where(converged, scores, np.inf)
        return int(np.argmax(scores <= scores.min() + 1e-7))

    def _by_information(self, criterion: str) -> tuple[Choice, Array]:
        scores = self.scores(criterion)
        unreliable = np.array(
            [criteria.is_unreliable(self.fitter, b.candidate, s) for b, s in self.points]
        )
        best = self._least(scores)
        if not unreliable[best]:
            return Choice(best, []), scores
        note = Note(
            TuningWarning,
            f"{criterion.upper()} is unreliable here: "
            "with more columns than rows it favours a nearly "
            'saturated fit. Such fits were passed over where possible. Use criterion="cv".',
        )
        if not unreliable.all():
            best = self._least(np.where(unreliable, np.inf, scores))
        return Choice(best, [note]), scores

    def _by_cv(
        self, folds: list[Fold], stay: int, n_jobs: int | None, progress: bool | None
    ) -> tuple[Choice, Array]:
        grid = [(b.candidate.penalty, [s.lam for s in b.solutions]) for b in self.branches]
        results = score_folds(self.fitter, grid, folds, n_jobs, progress)
        mean, se = pool_folds(results)
        failures = {k: fold.failure for k, fold in enumerate(results) if fold.failure}
        scores = mean * self.fitter.problem.nobs / self._unit_deviance(mean)
        return Choice(
            self._least(scores), _fold_notes(results, failures, stay), mean, se, failures
        ), scores

    def _unit_deviance(self, mean: Array) -> float:
        """Return the dispersion, which frees a Gaussian deviance of the response's units."""
        return (np.nanmin(mean) or 1.0) if self.fitter.problem.family.estimates_scale else 1.0

    def _within_one_se(self, choice: Choice) -> int:
        assert choice.cv_mean is not None and choice.cv_se is not None
        points, limit = self.points, choice.cv_mean[choice.index] + choice.cv_se[choice.index]
        return next(
            i
            for i, (branch, solution) in enumerate(points)
            if i == choice.index
            or (
                branch is points[choice.index][0]
                and solution.converged
                and choice.cv_mean[i] <= limit
            )
        )


def _fold_notes(results: list[FoldScores], failures: dict[int, str], stay: int) -> list[Note]:
    notes = []
    if stay:
        notes.append(Note(
            TuningWarning,
            f"{stay} rows were never held out, since their class would then be absent from "
            "training.",
        ))  # fmt: skip
    if failures:
        first = next(iter(failures.values()))
        notes.append(
            Note(
                TuningWarning,
                f"{len(failures)} of {len(results)} folds failed and were left out: {first}.",
            )
        )
    if unconverged := sum(fold.unconverged for fold in results):
        notes.append(Note(ConvergenceWarning, f"{unconverged} fits in the folds did not converge."))
    return notes
