"""The pilot fit from whose residuals a model's design effect is estimated.

The pilot is the group lasso that AIC chooses, whatever the model's penalty, so that all fits of a
model share one design effect and their criteria can be compared. AIC itself needs a design effect.
While the path runs, it uses the overdispersion of the best fit so far, and the factor for clusters
and weights of the empty model. A fit that absorbed the clusters' means would understate that one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._progress import shown
from .._types import Array
from ..fitting import df
from ..fitting.design_effect import DesignEffects, design_effects_at
from ..fitting.fitter import Fitter
from ..fitting.options import FitOptions
from ..fitting.overdispersion import dispersions
from ..fitting.sample import Sample
from ..fitting.study import DesignEffect
from ..penalties import GroupLasso
from ..solvers.problem import Problem
from .branch import Branch

#: The pilot's lambdas, as shares of the smallest lambda that selects nothing.
_LAMS = 0.65 ** np.arange(1, 30)
#: The path ends once AIC is this far above its minimum so far.
_PAST_MINIMUM = 10.0


def find_design_effects(sample: Sample, progress: bool | None = False) -> DesignEffects:
    """Return the design effects at the pilot fit. Plain independent rows need no pilot."""
    if not (sample.study.is_stated or sample.response.may_be_overdispersed):
        return DesignEffects(DesignEffect(), DesignEffect())
    # No class is the reference, and all penalised terms are penalised alike.
    terms = replace(sample.terms, weights=np.sign(sample.terms.weights))
    sample = replace(sample, terms=terms, response=sample.response.impartial(), standardize="scale")
    fitter = Fitter(sample, GroupLasso(), FitOptions(tol=1e-5, maxiter=500))
    best, branch = _BestByAic(fitter), Branch(fitter, fitter.start(fitter.penalty))
    if (lam_max := branch.candidate.solver.lam_max) and not best.has_no_effect:
        branch.grow(shown(lam_max * _LAMS, len(_LAMS), progress, "design effect"), best.update)
    return design_effects_at(sample, fitter.problem, best.eta, best.dispersion)


class _BestByAic:
    """The predictor and overdispersion of the best fit so far, starting from the empty model."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, sample, problem, null = fitter, fitter.sample, fitter.problem, fitter.null
        self._keep(null.loss, null.df, problem.restrict(np.arange(0)).predictor(null.coef))
        self._on_rows = design_effects_at(sample, problem, self.eta).common.on_rows
        self._most_df = sample.copies.sum() / self._on_rows * problem.n_contrasts / 2

    @property
    def has_no_effect(self) -> bool:
        """Whether the design effect is one. A closer fit would leave no overdispersion either."""
        return self.dispersion == 1 and not self._fitter.sample.study.is_stated

    def update(self, branch: Branch) -> str | None:
        """Keep the branch's last fit if it is better, and return any reason to end the path."""
        fit, likelihood = branch.solutions[-1], self._fitter.likelihood
        selected = self._fitter.problem.restrict(fit.terms)
        spent = self._fitter.null.df + _penalised_df(selected, fit.coef)
        gain = likelihood.loglike(fit.loss) - likelihood.loglike(self._loss)
        rise = 2 * (spent - self._df - gain / self._on_rows / self.dispersion)
        if rise > _PAST_MINIMUM or abs(rise) < 1e-3 or spent > self._most_df:
            return "AIC has stopped falling, or the fit uses half of the effective rows"
        if rise < 0:
            self._keep(fit.loss, spent, selected.predictor(fit.coef))
        return "no overdispersion is left" if self.has_no_effect else None

    def _keep(self, loss: float, spent: float, eta: Array) -> None:
        sample = self._fitter.sample
        self._loss, self._df, self.eta, self.dispersion = loss, spent, eta, 1.0
        if sample.response.may_be_overdispersed:
            self.dispersion = max(dispersions(sample, self._fitter.likelihood, eta, spent))


def _penalised_df(selected: Problem, coef: Array) -> float:
    """Return Yuan and Lin's (2006) df: one for each selected term, plus a share of the rest.

    The smoother's trace alone would not charge for having chosen among many terms.
    """
    if not (terms := len(selected.groups)):
        return 0.0
    coefficients = selected.groups.n_columns * selected.n_contrasts
    return terms + df.smoother(selected, coef, False) * (1 - terms / coefficients)
