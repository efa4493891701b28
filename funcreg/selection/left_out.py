"""The deviance of rows that are left out in turn, by one Newton step from each fit of a path."""

from __future__ import annotations

from contextlib import suppress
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
        if id(solution) not in self._known:
            likelihood = self._fitter.likelihood
            fit = self._fitter.local_ridge(candidate, solution, self.units)
            with np.errstate(all="ignore"):  # a wild step only rules its fit out
                loss = likelihood.held_out(likelihood)(lambda: fit.eta, fit.left_out()[0])
            self._known[id(solution)] = np.inf if np.isnan(loss) else 2 * loss
        return self._known[id(solution)]

    def along(self, branch: Branch) -> Array:
        return np.array([self.deviance(branch.candidate, one) for one in branch.solutions])

    def reason_to_end(self, branch: Branch) -> str | None:
        """Say why a path should end at its last fit, if it clearly overfits there."""
        last = branch.solutions[-1]
        may_overfit = 2 * last.loss < rules.OVERFITTED * self._generous(last)
        if not (may_overfit and rules.is_smooth(self._fitter)):
            return None
        is_past = rules.overfits(branch.solutions, self.along(branch))
        return "the left-out deviance had clearly risen" if is_past else None

    def of_rivals(self, branch: Branch, here: int) -> Array:
        """Score fit ``here`` of a path and the fits that might be clearly better. The rest are NaN.

        No fit does better on held-out rows than on its own, so on tall data nothing is scored.
        """
        fitter, candidate, path = self._fitter, branch.candidate, branch.solutions
        deviances, hopes = np.full(len(path), np.nan), np.array([2 * one.loss for one in path])
        if fitter.why_no_step:  # folds cost too much to be run on so slight a hope
            hopes = np.array([self._rough(one, fitter.df(candidate, one)) for one in path])
        hopes[here] = np.inf
        has_rivals = hopes.min() < rules.clearly_better(fitter, self._generous(path[here]))
        if not has_rivals or self.units.count < 3:
            return deviances
        if fitter.why_no_step:  # fixed folds, which share the design
            sample, paths = replace(fitter.sample, relearn=None), [(candidate.penalty, branch.lams)]
            folds = Splitting().at_most_units(sample).split(sample, np.random.default_rng(0))[0]
            with suppress(*FIT_ERRORS):
                deviances = score_in_folds(fitter, sample, paths, folds, Workers()).mean
            return deviances
        deviances[here] = self.deviance(candidate, path[here])
        for k in np.flatnonzero(hopes < rules.clearly_better(fitter, deviances[here])):
            deviances[k] = self.deviance(candidate, path[k])
        return deviances

    def _rough(self, solution: Solution, df: float) -> float:
        """Return AIC's estimate of the `deviance` of a fit with so many df, which needs no step."""
        fitter = self._fitter
        dispersion = 2 * solution.loss if fitter.likelihood.estimates_scale else 1.0
        share = df * fitter.design_effect.total / fitter.likelihood.nobs
        return 2 * solution.loss + 2 * dispersion * share

    def _generous(self, solution: Solution) -> float:
        """Return `_rough` with two df for each coefficient. On tall data that is still small."""
        return self._rough(solution, 2 * (self._fitter.null.df + self._fitter.count(solution)))
