"""The deviance of rows that are left out in turn, by one Newton step from each fit of a path."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._types import Array
from ..fitting.fitter import Candidate, Fitter
from ..fitting.leave_out import Units
from ..solvers.problem import Solution
from . import rules
from .folds import DEFAULT_FOLDS, FIT_ERRORS, Splitting
from .held_out import score_in_folds
from .parallel import Workers
from .search import Branch


class LeftOut:
    """Scores each fit at most once. The groups of ``splitting`` are left out whole."""

    def __init__(self, fitter: Fitter, splitting: Splitting) -> None:
        self._fitter, self._splitting = fitter, splitting
        #: By the identity of the solution, which several paths may share.
        self._known: dict[int, float] = {}

    @cached_property
    def units(self) -> Units:
        sample = self._fitter.sample
        return sample.units(self._splitting.groups_of(sample))

    @cached_property
    def _largest_share(self) -> float:
        return self.units.largest_share(self._fitter.sample.weights)

    @property
    def why_no_step(self) -> str | None:
        """Why folds must stand in for the step, if they must."""
        rows = int(np.count_nonzero(self._fitter.sample.weights))
        if self._largest_share * min(DEFAULT_FOLDS, rows) > 1 + 1e-9:
            return "one cluster or row holds over a fifth of the data"
        return self._fitter.why_no_step

    def deviance(self, candidate: Candidate, solution: Solution) -> float:
        """Return the mean over the rows, with their weights."""
        if not self.has_scored(solution):
            likelihood = self._fitter.likelihood
            fit = self._fitter.local_ridge(candidate, solution, self.units)
            with np.errstate(all="ignore"):  # a wild step only rules its fit out
                loss = likelihood.held_out(likelihood)(lambda: fit.eta, fit.left_out())
            self._known[id(solution)] = np.inf if np.isnan(loss) else 2 * loss
        return self._known[id(solution)]

    def has_scored(self, solution: Solution) -> bool:
        return id(solution) in self._known

    def along(self, branch: Branch, fits: list[int] | None = None) -> Array:
        """Return the `deviance` of a path's fits, or of those at some positions."""
        path = branch.solutions if fits is None else [branch.solutions[k] for k in fits]
        return np.array([self.deviance(branch.candidate, one) for one in path])

    def reason_to_end(self, branch: Branch) -> str | None:
        """Say why a path should end at its last fit, if it clearly overfits there."""
        fits = rules.five_a_decade(branch.lams)
        is_past = fits[-1] == len(branch.solutions) - 1 and self._overfits(branch, fits)
        return "the left-out deviance had clearly risen" if is_past else None

    def _overfits(self, branch: Branch, fits: list[int]) -> bool:
        if not rules.may_end_on_a_rise(self._fitter) or self.why_no_step:
            return False
        return rules.overfits([branch.solutions[k] for k in fits], self.along(branch, fits))

    def of_rivals(self, branch: Branch, chosen: int) -> Array | None:
        """Return a path's held-out deviance, if some fit is clearly better than the chosen one.

        It is NaN for the fits that were not scored.
        """
        # What is fitted to half of the data or less says little of a fit to all.
        if not self._df_allow_a_rival(branch, chosen) or self._largest_share >= 0.5:
            return None
        found = self._in_folds(branch) if self.why_no_step else self._by_step(branch, chosen)
        return found if (found < rules.clearly_better(self._fitter, found[chosen])).any() else None

    def _df_allow_a_rival(self, branch: Branch, chosen: int) -> bool:
        """Compare the chosen fit at its worst with the others at their best, by the df alone.

        So on tall data no row is left out.
        """
        fitter, path = self._fitter, branch.solutions
        training = np.array([2 * one.loss for one in path])
        # This is AIC's estimate of the optimism, if each term costs a df for having been chosen.
        df = np.array([fitter.df(branch.candidate, one) + len(one.terms) for one in path])
        dispersion = training if fitter.likelihood.estimates_scale else 1.0
        optimism = 2 * dispersion * df * fitter.design_effect.total / fitter.likelihood.nobs
        # Folds cost too much to be run unless AIC too sees a rival.
        at_best = training + optimism if fitter.why_no_step else training
        # This is AIC's estimate on tall data, and is infinite near interpolation or separation.
        margin = training[chosen] - optimism[chosen]
        at_worst = training[chosen] ** 2 / margin if margin > 0 else np.inf
        return bool((np.delete(at_best, chosen) < rules.clearly_better(fitter, at_worst)).any())

    def _in_folds(self, branch: Branch) -> Array:
        """Return a path's deviance in fixed folds that share the design, or NaN if all fail."""
        sample = replace(self._fitter.sample, relearn=None)
        folds = Splitting().at_most_units(sample).split(sample, np.random.default_rng(0))[0]
        paths = [(branch.candidate.penalty, branch.lams)]
        try:
            return score_in_folds(self._fitter, sample, paths, folds, Workers()).mean
        except FIT_ERRORS:
            return np.full(len(branch.lams), np.nan)

    def _by_step(self, branch: Branch, chosen: int) -> Array:
        """Score the fits that "loo" itself would. Among more, a chance dip would often win."""
        fits, found = rules.five_a_decade(branch.lams), np.full(len(branch.lams), np.nan)
        last = len(found) - 1
        if self._has_rival(branch, chosen, [*fits, last]):
            ends = (k for k in range(1, len(fits) + 1) if self._overfits(branch, fits[:k]))
            # The last two fits say whether a path that never overfits should be extended.
            fits = fits[:end] if (end := next(ends, 0)) else [*fits, last - 1, last]
            found[[*fits, chosen]] = self.along(branch, [*fits, chosen])
        return found

    def _has_rival(self, branch: Branch, chosen: int, fits: list[int]) -> bool:
        """Score as few of these fits as can show one that is clearly better than the chosen one."""
        path, candidate, optimism = branch.solutions, branch.candidate, 0.0
        goal = rules.clearly_better(self._fitter, self.deviance(candidate, path[chosen]))
        for k in sorted({*fits, chosen}):
            # The optimism grows along a path, so even with noise half of the last one remains.
            if k == chosen or 2 * path[k].loss + optimism / 2 < goal:
                if (deviance := self.deviance(candidate, path[k])) < goal:
                    return True
                optimism = deviance - 2 * path[k].loss
        return False
