"""Information criteria, and the rules for where they can be trusted and where a path may end."""

from __future__ import annotations

import math

import numpy as np

from .._util import Array
from ..fitting.fitter import Candidate, Fitter
from ..fitting.study import DesignEffect
from ..solvers.path import Solution

#: A path ends once the fit explains this share of the null deviance, unless it is least squares.
SATURATED = 0.999
#: A path also ends after this many fits in a row, each with more df than the last ...
PATIENCE = 5
#: ... whose criterion is above the least so far by more than this.
MARGIN = 20.0
#: A cross-validated path ends once its held-out deviance has risen so many times in a row ...
RISES = 3
# ... to this multiple of its least, while the training deviance is below this share of it.
_CLEARLY_ABOVE, _OVERFITTED = 1.01, 2 / 3


def information(
    criterion: str,
    llf: float,
    df: float,
    nobs: float,
    effect: DesignEffect,
    chosen: int = 0,
    terms: int = 0,
) -> float:
    """Return AIC, BIC or Chen and Chen's extended BIC (gamma = 1) for ``chosen`` of ``terms``.

    They allow for the design effect as in Lumley and Scott (2015).
    """
    llf, nobs = llf / effect.total, max(nobs / effect.on_rows, 1.0)
    if criterion == "aic":
        return -2 * llf + 2 * df
    bic = -2 * llf + df * math.log(nobs)
    if criterion == "bic":
        return bic
    return bic + 2 * (
        math.lgamma(terms + 1) - math.lgamma(chosen + 1) - math.lgamma(terms - chosen + 1)
    )


def score(fitter: Fitter, candidate: Candidate, solution: Solution, criterion: str) -> float:
    llf, df = fitter.likelihood.loglike(solution.loss), fitter.df(candidate, solution)
    chosen, terms = len(solution.terms), len(fitter.problem.groups)
    nobs, effect = fitter.likelihood.sample_size, fitter.design_effect
    return information(criterion, llf, df, nobs, effect, chosen, terms)


def is_saturated(fitter: Fitter, solution: Solution) -> bool:
    """Say whether a smaller lambda could only inflate the coefficients."""
    if fitter.likelihood.estimates_scale:
        return False  # least squares has a proper limit, however well it fits
    return solution.loss < (1 - SATURATED) * fitter.null.loss


def is_unreliable(fitter: Fitter, candidate: Candidate, solution: Solution) -> bool:
    """Say whether a fit is too near interpolation for an information criterion to judge."""
    problem, rows = fitter.problem, fitter.effective_rows
    # A residual variance can be tiny by chance with a few rows to spare.
    enough_columns = 0.9 * rows if problem.likelihood.estimates_scale else rows
    if problem.shape[0] < enough_columns or not len(solution.terms):
        return False
    half = rows * problem.n_contrasts / 2
    if problem.likelihood.estimates_scale:
        # The log of the residual variance falls without bound, faster than any df rises.
        spare = rows - fitter.null.rank - len(solution.terms)
        return (
            spare < half
            or (fitter.count(solution) > 2 * half and solution.loss < 0.1 * fitter.null.loss)
            or fitter.df(candidate, solution) > half
        )
    return solution.loss < 0.01 * fitter.null.loss or fitter.df(candidate, solution) > half


def is_nearly_separated(fitter: Fitter, candidate: Candidate, solution: Solution) -> bool:
    """Say whether the optimism that the df stands for exceeds all the loss that is left.

    The df then understates it, since the Hessian that it rests on is vanishing. A refit's df is
    a count, which does not fall with the Hessian, so there it must exceed twice the loss.
    """
    if fitter.likelihood.estimates_scale or solution.separated or not len(solution.terms):
        return False
    left = solution.loss * fitter.effective_rows * (2 if fitter.options.refit else 1)
    return left < fitter.df(candidate, solution)


def overfits(held_out: Array, solution: Solution) -> bool:
    """Say whether a path, with this held-out deviance so far, is clearly past its minimum.

    A rise alone is not enough: the signal may yet come, in directions of small variance.
    """
    last = held_out[-1]
    return bool(
        len(held_out) > RISES
        and last > _CLEARLY_ABOVE * held_out.min()
        and 2 * solution.loss < _OVERFITTED * last
        and (np.diff(held_out[-RISES - 1 :]) > 0).all()
    )


class PastMinimum:
    """Watches the criterion along a path for a clear minimum."""

    def __init__(self) -> None:
        self._least, self._df, self._run = math.inf, -math.inf, 0

    def update(self, score: float, df: float) -> bool:
        self._least = min(self._least, score)
        if score <= self._least + MARGIN:
            self._run = 0
        elif df > self._df:
            self._run += 1
        self._df = df
        return self._run >= PATIENCE
