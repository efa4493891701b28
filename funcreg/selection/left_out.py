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
from .folds import FIT_ERRORS, Splitting
from .held_out import score_in_folds
from .parallel import Workers
from .search import Branch

#: So many steps of a usual path make one of a path for "loo". Finer ones need not be scored.
_COARSE_STEP = 3


class LeftOut:
    """Scores each fit at most once. ``groups`` labels the rows that are left out together."""

    def __init__(self, fitter: Fitter, groups: Array | None) -> None:
        self._fitter, self._groups = fitter, groups
        #: By the identity of the solution, which several paths may share.
        self._known: dict[int, float] = {}

    @cached_property
    def units(self) -> Units:
        return Units(self._groups, self._fitter.sample.copies * (self._fitter.sample.weights > 0))

    def deviance(self, candidate: Candidate, solution: Solution) -> float:
        """Return the mean over the rows, with their weights."""
        if not self.has_scored(solution):
            likelihood = self._fitter.likelihood
            fit = self._fitter.local_ridge(candidate, solution, self.units)
            with np.errstate(all="ignore"):  # a wild step only rules its fit out
                loss = likelihood.held_out(likelihood)(lambda: fit.eta, fit.left_out()[0])
            self._known[id(solution)] = np.inf if np.isnan(loss) else 2 * loss
        return self._known[id(solution)]

    def has_scored(self, solution: Solution) -> bool:
        return id(solution) in self._known

    def along(self, branch: Branch, part: slice = slice(None)) -> Array:
        """Return the `deviance` of a path's fits, or of a part of them."""
        return np.array([self.deviance(branch.candidate, one) for one in branch.solutions[part]])

    def reason_to_end(self, branch: Branch) -> str | None:
        """Say why a path should end at its last fit, if it clearly overfits there."""
        is_past = self._overfits(branch, len(branch.solutions))
        return "the left-out deviance had clearly risen" if is_past else None

    def _overfits(self, branch: Branch, fits: int) -> bool:
        """Say whether a path clearly overfits by the end of its first so many fits."""
        every = 1 if rules.is_coarse(self._fitter) else _COARSE_STEP
        if (fits - 1) % every or not rules.may_end_on_a_rise(self._fitter):
            return False
        part = slice(0, fits, every)
        return rules.overfits(branch.solutions[part], self.along(branch, part))

    def of_rivals(self, branch: Branch, here: int) -> Array | None:
        """Return a path's held-out deviance if some fit is clearly better than fit ``here``.

        Estimates from the df say whether one might be, so on tall data nothing is scored.
        """
        fitter, path = self._fitter, branch.solutions
        # Each term costs a df for having been chosen.
        df = [fitter.df(branch.candidate, one) + len(one.terms) for one in path]
        at_best, optimism = (
            np.array([2 * one.loss for one in path]),
            [*map(self._optimism, path, df)],
        )
        if fitter.why_no_step:  # folds cost too much to be run unless AIC too sees a rival
            at_best += optimism
        at_best[here] = np.inf
        # This is AIC's estimate on tall data, and is infinite near interpolation or separation.
        training = 2 * path[here].loss
        at_worst = (
            training**2 / (training - optimism[here]) if training > optimism[here] else np.inf
        )
        if at_best.min() >= rules.clearly_better(fitter, at_worst) or self.units.count < 3:
            return None
        if fitter.why_no_step:
            found = self._in_fixed_folds(branch)
        elif self._has_rival(branch, here):
            # As in tuning by "loo", a later dip in a path that has overfitted is taken for noise.
            ends = (fits for fits in range(1, len(path)) if self._overfits(branch, fits))
            found = self.along(branch)
            found[np.arange(len(path)) >= next(ends, len(path))] = np.nan
            found[here] = self.deviance(branch.candidate, path[here])
        else:
            return None
        return found if (found < rules.clearly_better(fitter, found[here])).any() else None

    def _in_fixed_folds(self, branch: Branch) -> Array:
        """Return a path's deviance in folds that share the design, or NaN if they all fail."""
        sample = replace(self._fitter.sample, relearn=None)
        folds = Splitting().at_most_units(sample).split(sample, np.random.default_rng(0))[0]
        paths = [(branch.candidate.penalty, branch.lams)]
        try:
            return score_in_folds(self._fitter, sample, paths, folds, Workers()).mean
        except FIT_ERRORS:
            return np.full(len(branch.lams), np.nan)

    def _has_rival(self, branch: Branch, here: int) -> bool:
        """Score as few fits as can show one that is clearly better than fit ``here``."""
        path, options, optimism = branch.solutions, self._fitter.options, 0.0
        goal = rules.clearly_better(self._fitter, self.deviance(branch.candidate, path[here]))
        every = _COARSE_STEP if options.adapt_path and options.n_lams is None else 1
        for k in [*range(here % every, len(path), every), len(path) - 1]:
            # The training deviance is too low by an amount that grows along a path, bar noise.
            if k == here or 2 * path[k].loss + optimism / 2 < goal:
                if (deviance := self.deviance(branch.candidate, path[k])) < goal:
                    return True
                optimism = deviance - 2 * path[k].loss
        return False

    def _optimism(self, solution: Solution, df: float) -> float:
        """Return AIC's estimate of how far the mean training deviance is too low."""
        fitter = self._fitter
        dispersion = 2 * solution.loss if fitter.likelihood.estimates_scale else 1.0
        return 2 * dispersion * df * fitter.design_effect.total / fitter.likelihood.nobs
