"""The deviance of rows that are left out in turn, by one Newton step from each fit of a path."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._types import Array
from ..fitting.fitter import Fitter
from ..fitting.leave_out import Units
from . import rules
from .branch import Branch
from .folds import Splitting


class LeftOut:
    """Scores each fit at most once. The groups of ``splitting`` are left out whole."""

    def __init__(self, fitter: Fitter, splitting: Splitting) -> None:
        self._fitter, self._groups = fitter, splitting.groups_of(fitter.sample)
        #: By the identity of the solution, which several paths may share.
        self._known: dict[int, float] = {}

    @cached_property
    def units(self) -> Units:
        return self._fitter.sample.units_to_leave_out(self._groups)

    @property
    def why_no_step(self) -> str | None:
        """Why folds must be used in place of the Newton step, or None if they need not be."""
        return self._fitter.why_no_step or self.units.why_no_step

    def deviance(self, branch: Branch, position: int) -> float:
        """Return the mean over the rows, with their weights, for one fit of a path."""
        solution, likelihood = branch.solutions[position], self._fitter.likelihood
        if id(solution) not in self._known:
            fit = self._fitter.local_ridge(branch.candidate, solution, self.units)
            with np.errstate(all="ignore"):  # a wild step only rules its fit out
                loss = likelihood.held_out(likelihood)(lambda: fit.eta, fit.left_out())
            self._known[id(solution)] = np.inf if np.isnan(loss) else 2 * loss
        return self._known[id(solution)]

    def along(self, branch: Branch, fits: list[int] | None = None) -> Array:
        """Return the `deviance` of all a path's fits, or of those at some positions."""
        return np.array([self.deviance(branch, k) for k in fits or range(len(branch.solutions))])

    def reason_to_end(self, branch: Branch) -> str | None:
        """Say why a path should end at its last fit, if it clearly overfits there."""
        fits = rules.five_a_decade(branch.lams)
        is_past = fits[-1] == len(branch.solutions) - 1 and self._overfits(branch, fits)
        return "the left-out deviance had clearly risen" if is_past else None

    def _overfits(self, branch: Branch, fits: list[int]) -> bool:
        # For Cox or `Adaptive` the step is too rough to choose a fit, but can end a path.
        if not rules.may_end_on_a_rise(self._fitter) or self.units.why_no_step:
            return False
        return rules.overfits([branch.solutions[k] for k in fits], self.along(branch, fits))

    def can_overrule(self, branch: Branch, chosen: int, design_effect: float) -> bool:
        """Say whether any fit might predict clearly better than the chosen one, judging by the df.

        It compares an upper bound on the chosen fit's left-out deviance with lower bounds on the
        others'. With many rows the bounds are close, which saves leaving any row out.
        """
        fitter, path = self._fitter, branch.solutions
        training = np.array([2 * one.loss for one in path])
        # This is AIC's estimate of the optimism, if each term costs a df for having been chosen.
        df = np.array([fitter.df(branch.candidate, one) + len(one.terms) for one in path])
        dispersion = training if fitter.likelihood.estimates_scale else 1.0
        optimism = 2 * dispersion * df * design_effect / fitter.likelihood.nobs
        # Folds cost too much to be run unless AIC too sees a rival.
        at_best = training + optimism if fitter.why_no_step else training
        # With many rows this equals AIC's estimate. It is infinite near interpolation or
        # separation.
        margin = training[chosen] - optimism[chosen]
        at_worst = training[chosen] ** 2 / margin if margin > 0 else np.inf
        is_better = np.delete(at_best, chosen) < rules.clearly_better(fitter, at_worst)
        # If one unit holds half of the data, a fit without it says little about the fit to all.
        return bool(is_better.any() and self.units.largest_share < 0.5)

    def beside_rivals(self, branch: Branch, chosen: int) -> Array:
        """Return the left-out deviances along a path, NaN for the fits that need not be scored.

        The chosen fit is always scored. If it has a clearly better rival, so are five fits a
        decade, as under "loo". Among more of them, a chance dip would often win.
        """
        fits, found = rules.five_a_decade(branch.lams), np.full(len(branch.lams), np.nan)
        last = len(found) - 1
        # A path's last two fits say whether it should be extended.
        scored = [last - 1, last] if chosen == last else [chosen]
        if self._has_rival(branch, chosen, [*fits, last]):
            # A dip after the path has clearly overfitted is taken for noise, so scoring ends there.
            ends = (k for k in range(1, len(fits) + 1) if self._overfits(branch, fits[:k]))
            scored += fits[:end] if (end := next(ends, 0)) else [*fits, last - 1, last]
        found[scored] = self.along(branch, scored)
        return found

    def _has_rival(self, branch: Branch, chosen: int, fits: list[int]) -> bool:
        """Score as few of these fits as can show one that is clearly better than the chosen one."""
        goal, optimism = rules.clearly_better(self._fitter, self.deviance(branch, chosen)), 0.0
        for k in sorted({*fits, chosen}):
            training = 2 * branch.solutions[k].loss
            # The gap between left-out and training deviance grows along a path. Half of the last
            # gap is therefore a safe lower bound, and rules out most fits without scoring them.
            if k == chosen or training + optimism / 2 < goal:
                if self.deviance(branch, k) < goal:
                    return True
                optimism = self.deviance(branch, k) - training
        return False
