"""The paths that a fit is chosen from: one for each candidate penalty."""

from __future__ import annotations

from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np
import pandas as pd

from .._types import Array
from ..fitting.estimate import Estimate
from ..fitting.fitter import Fitter
from ..fitting.options import FitOptions
from ..fitting.sample import Sample
from ..fitting.study import DesignEffect
from ..penalties.base import Penalty
from ..solvers.problem import Solution
from . import rules
from .branch import Branch, Ending
from .criteria import information
from .design_pilot import find_design_effects
from .parallel import blas_threads


class Search:
    """A sample's fits under every candidate penalty and lambda, once it has been `run`.

    A fit is known by its position in `points`. ``choice`` picks one.
    """

    def __init__(self, sample: Sample, penalty: Penalty, options: FitOptions) -> None:
        self.options = options
        self.branches: list[Branch] = []
        #: The table's columns of held-out deviance, once they have been computed.
        self.held_out: dict[str, Array] = {}
        with blas_threads(sample.exog.size):
            self.fitter = Fitter(sample, penalty, options)

    @cached_property
    def design_effect(self) -> DesignEffect:
        """It is the same for every fit, so that their criteria can be compared."""
        sample = self.fitter.sample
        return sample.design_effect or find_design_effects(sample).largest

    def threads(self) -> AbstractContextManager[object]:
        return blas_threads(self.fitter.sample.exog.size)

    def run(self, ending: Ending | None = None) -> None:
        """Fit the paths. An ``ending`` may stop each one once its score is past the minimum."""
        fitter, given = self.fitter, self.options.lams
        given = None if given is None else np.unique(given)[::-1]
        penalties = fitter.penalty.candidates()
        if not len(fitter.problem.groups) or (given is not None and not given.any()):
            penalties = penalties[:1]  # the penalty plays no part
        with self.threads():
            for penalty in penalties:
                self.branches.append(branch := Branch(fitter, fitter.start(penalty)))
                lams = rules.default_lams(fitter, branch.candidate) if given is None else given
                self._grow(branch, lams, ending)

    def extend(self) -> None:
        """Add a decade of lambdas to each path that has not ended."""
        for branch in self.branches:
            if not branch.stop_reason:
                self._grow(branch, rules.further_lams(self.fitter, branch.lams[-1]), None)

    @property
    def points(self) -> list[tuple[Branch, Solution]]:
        return [(branch, solution) for branch in self.branches for solution in branch.solutions]

    @property
    def given_order(self) -> list[int]:
        """The points' positions, with each path's lambdas in the order that they were given."""
        if (given := self.options.lams) is None:
            return list(range(len(self.points)))
        distinct, rank = np.unique(-given, return_inverse=True)
        return [k * len(distinct) + i for k in range(len(self.branches)) for i in rank.tolist()]

    def estimate(self, index: int) -> Estimate:
        """Return one of the `points` in the user's units."""
        branch, solution = self.points[index]
        return self.fitter.estimate(branch.candidate, solution)

    def score(self, branch: Branch, solution: Solution, criterion: str) -> float:
        """Return one fit's information criterion."""
        fitter, likelihood = self.fitter, self.fitter.likelihood
        llf, df = likelihood.loglike(solution.loss), fitter.df(branch.candidate, solution)
        sizes = len(solution.terms), len(fitter.problem.groups)
        return information(criterion, llf, df, likelihood.sample_size, self.design_effect, *sizes)

    def scores(self, criterion: str) -> Array:
        """Return an information criterion at each point."""
        return np.array([self.score(*point, criterion) for point in self.points])

    def table(self) -> pd.DataFrame:
        """Return one row for each point, with the columns of ``Path.table``."""
        fitter, points = self.fitter, self.points
        with self.threads():
            columns = {
                "lam": [s.lam for _, s in points],
                "alpha": [getattr(b.candidate.penalty, "alpha", np.nan) for b, _ in points],
                "llf": [fitter.likelihood.loglike(s.loss) for _, s in points],
                "df": [fitter.df(b.candidate, s) for b, s in points],
                **{criterion: self.scores(criterion) for criterion in ("bic", "aic", "ebic")},
                **self.held_out,
                "n_terms": [len(s.terms) + len(fitter.scaling.free_terms) for _, s in points],
                "converged": [s.converged for _, s in points],
                "iterations": [s.iterations for _, s in points],
                "residual": [s.residual for _, s in points],
                "stop_reason": [b.stop_reason if s is b.solutions[-1] else None for b, s in points],
            }
        return pd.DataFrame(columns)

    def _grow(self, branch: Branch, lams: Array, ending: Ending | None) -> None:
        fitter, self.held_out = self.fitter, {}

        def reason_to_end(branch: Branch) -> str | None:
            if self.options.lams is not None or (solution := branch.solutions[-1]).lam == lams[-1]:
                return None
            if reason := rules.reason_to_end(fitter, branch.candidate, solution):
                return reason
            return ending(branch) if ending and not rules.depth(fitter) else None

        branch.grow(lams.tolist(), reason_to_end)
