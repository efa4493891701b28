"""One path for each candidate penalty, and the rules for where it starts and ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._util import Array
from ..fitting.estimate import Estimate
from ..fitting.fitter import Candidate, Fitter
from ..fitting.options import cross_validates
from ..fitting.sharing import Solver
from ..limits import MAX_DENSE_COEFFICIENTS
from ..penalties import Adaptive, Lasso, Penalty
from ..solvers.path import Solution
from . import criteria


@dataclass
class Branch:
    """One candidate's fits by falling lambda, and why they end early if they do."""

    candidate: Candidate
    solver: Solver
    solutions: list[Solution] = field(default_factory=list)
    stop_reason: str | None = None
    watch: criteria.PastMinimum = field(default_factory=criteria.PastMinimum)


#: Given a path's position and its fits so far, says why it should end there, if it should.
Watcher = Callable[[int, Branch], str | None]


class Search:
    """The fits of every candidate penalty along its path, once it has been `run`."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter, self.options = fitter, fitter.options
        self.branches: list[Branch] = []

    def run(self, watcher: Watcher | None = None) -> None:
        """Fit the paths, unless that has been done."""
        if self.branches:
            return
        fitter, given = self.fitter, self.options.lams
        penalties = fitter.model.penalty.candidates()
        if not len(fitter.problem.groups) or (given is not None and not given.any()):
            penalties = penalties[:1]  # the penalty plays no part
        for path, penalty in enumerate(penalties):
            self.branches.append(branch := Branch(*fitter.start(penalty)))
            self._grow(
                path, self._grid(branch) if given is None else np.unique(given)[::-1], watcher
            )

    @cached_property
    def depth(self) -> float | None:
        """The problem's depth, if its paths go down there. They then never end on a rise.

        The lasso's do not: it would swap neighbouring columns in and out for minutes.
        """
        penalty = self.fitter.model.penalty
        is_lasso = isinstance(penalty.penalty if isinstance(penalty, Adaptive) else penalty, Lasso)
        return self.fitter.problem.depth if self.is_smooth and not is_lasso else None

    @property
    def is_smooth(self) -> bool:
        """Whether the fits change gradually. Those of a refit or a concave penalty jump."""
        return self.fitter.model.penalty.convex and not self.options.refit

    @property
    def points(self) -> list[tuple[Branch, Solution]]:
        return [(branch, solution) for branch in self.branches for solution in branch.solutions]

    def estimate(self, index: int) -> Estimate:
        """Return one of the `points` in the user's units."""
        branch, solution = self.points[index]
        return self.fitter.estimate(branch.candidate, solution)

    def scores(self, criterion: str) -> Array:
        return np.array(
            [criteria.score(self.fitter, b.candidate, s, criterion) for b, s in self.points]
        )

    def extend(self, watcher: Watcher | None) -> None:
        """Add a decade of lambdas to each path that has not ended."""
        for path, branch in enumerate(self.branches):
            if not branch.stop_reason:
                self._grow(path, branch.solutions[-1].lam * np.geomspace(1, 0.1, 13)[1:], watcher)

    def _grid(self, branch: Branch) -> Array:
        if branch.solver.lam_start == 0:
            return np.zeros(1)
        ratio = self.options.lam_min_ratio or self._default_ratio(branch.candidate.penalty)
        if self.options.lam_min_ratio is None and np.isinf(branch.solver.lam_max):
            ratio /= 1000  # a ridge path starts far above where anything happens
        return branch.solver.lam_start * np.geomspace(1, ratio, self.options.n_lams)

    def _default_ratio(self, penalty: Penalty) -> float:
        problem = self.fitter.problem
        ratio = 1e-3 if problem.shape[0] < problem.likelihood.nobs else 1e-2
        if self.depth:
            ratio = self.depth / 100  # by then the faintest component is hardly shrunk
        # Adaptive weights spread the lambdas at which terms enter.
        return ratio / 100 if isinstance(penalty, Adaptive) else ratio

    def _grow(self, path: int, lams: Array, watcher: Watcher | None) -> None:
        branch = self.branches[path]
        for lam in lams.tolist():
            branch.solutions.append(self.fitter.solve(branch.solver, lam))
            if self.options.lams is None:
                branch.stop_reason = watcher(path, branch) if watcher else None
                if not branch.stop_reason and lam > lams[-1]:
                    branch.stop_reason = self._reason_to_stop(branch)
                if branch.stop_reason:
                    break
        branch.solver.rest()

    def _reason_to_stop(self, branch: Branch) -> str | None:
        fitter, options, solution = self.fitter, self.options, branch.solutions[-1]
        if criteria.is_saturated(fitter, solution):
            return f"the fit explains over {criteria.SATURATED:.1%} of the deviance"
        if branch.solver.stop_unconverged and not solution.converged:
            return branch.solver.stop_unconverged
        if options.refit:
            room = min(
                fitter.likelihood.nobs * fitter.problem.n_contrasts, MAX_DENSE_COEFFICIENTS / 2
            )
            if fitter.count(solution) * fitter.refitter.share(solution.terms) >= room:
                return "the refit has too many parameters"
        if options.adapt_path and not cross_validates(options.criterion) and not self.depth:
            score = criteria.score(fitter, branch.candidate, solution, options.criterion)
            if branch.watch.update(score, fitter.df(branch.candidate, solution)):
                return (
                    f"{options.criterion.upper()} was over {criteria.MARGIN:g} above its minimum "
                    f"at {criteria.PATIENCE} growing fits in a row"
                )
        return None
