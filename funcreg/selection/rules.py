"""Every rule for a path of fits: where it lies, ends and is extended, and which fit is overruled.

- *Where it lies*: `default_lams`, which reaches smaller lambdas for detailed curves (`depth`).
- *Where it ends*: `reason_to_end`, and when tuning, `PastMinimum` or `overfits`.
- *When it is extended*: `is_still_improving`, by `further_lams`.
- *When an information criterion is overruled*: if another fit is `clearly_better` on left-out rows.

Lambdas that the user gives are all fitted, and only the last rule applies to them.
"""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from ..fitting.fitter import SATURATED, Candidate, Fitter
from ..fitting.options import DEFAULT_N_LAMS
from ..limits import MAX_DENSE_COEFFICIENTS
from ..penalties import Adaptive, Lasso
from ..solvers.problem import Solution

#: A path ends after `_PATIENCE` fits in a row, each with more df than the last, whose criterion is
#: `_MARGIN` above its minimum so far.
_PATIENCE = 5
_MARGIN = 20.0
#: The left-out deviance has clearly risen once it is `_RISEN` times its minimum, and lambda is
#: below `_FURTHER_DOWN` times the best one. That is two steps of a path for "loo".
_RISEN = 1.05
_FURTHER_DOWN = 0.41
#: The training deviance must also be below this share of the left-out one. Otherwise the path may
#: yet find a signal in directions of small variance.
_OVERFITTED = 2 / 3
#: The fits in a decade of lambda for "loo", whose score changes slowly near its least.
_LOO_FITS_A_DECADE = 5
#: The most decades of lambda that are added to a path.
MOST_EXTENSIONS = 4
#: A path is extended only if its last step gained this much deviance.
_LEAST_GAIN = 0.01
#: A criterion is overruled if its choice has `_WORSE_TIMES` times the best left-out deviance. Near
#: separation the best can be tiny, so without a dispersion the gap must also exceed `_WORSE_BY`.
_WORSE_TIMES = 1.25
_WORSE_BY = 0.2


def default_lams(fitter: Fitter, candidate: Candidate) -> Array:
    """Return the falling lambdas of a path, from the least that selects nothing."""
    options, solver, coarse = fitter.options, candidate.solver, is_coarse(fitter)
    if solver.lam_start == 0:
        return np.zeros(1)
    if (ratio := options.lam_min_ratio) is None:
        ratio = 1e-2 if _is_wide(fitter) and not coarse else 1e-3  # as in glmnet
        if weakest := depth(fitter):
            ratio = weakest / 100  # by then the weakest component is hardly shrunk
        if isinstance(candidate.penalty, Adaptive):
            ratio /= 100  # adaptive weights spread the lambdas at which terms enter
        if np.isinf(solver.lam_max):
            ratio /= 1000  # a ridge path starts far above where anything happens
    count = 1 + round(_LOO_FITS_A_DECADE * max(-math.log10(ratio), 3))
    count = options.n_lams or (count if coarse else DEFAULT_N_LAMS)
    return solver.lam_start * np.geomspace(1, ratio, count)


def further_lams(fitter: Fitter, last: float) -> Array:
    """Return the decade below a path's last lambda."""
    return last * np.geomspace(1, 0.1, 1 + (_LOO_FITS_A_DECADE if is_coarse(fitter) else 12))[1:]


def five_a_decade(lams: list[float]) -> list[int]:
    """Return the positions of those falling lambdas that lie as far apart as a path for "loo"."""
    decades = -np.log10(np.maximum(lams, 1e-300) / lams[0])
    return np.unique(np.floor(_LOO_FITS_A_DECADE * decades + 1e-9), return_index=True)[1].tolist()


def is_coarse(fitter: Fitter) -> bool:
    """Say whether the paths are for "loo" by one step, which needs few fits."""
    return fitter.options.criterion == "loo" and not fitter.why_no_step


def _is_wide(fitter: Fitter) -> bool:
    return fitter.problem.shape[0] >= fitter.likelihood.nobs


def depth(fitter: Fitter) -> float | None:
    """Return r, the weakest component's standard deviation over the first's, or None.

    If r is returned, the smallest lambda is lam_max x r / 100, and the path does not end early when
    its score rises. That is for detailed curves, whose signal may lie in very small components. It
    excludes the lasso, which would swap neighbouring columns in and out for minutes.
    """
    penalty = fitter.penalty.penalty if isinstance(fitter.penalty, Adaptive) else fitter.penalty
    return fitter.problem.depth if is_smooth(fitter) and not isinstance(penalty, Lasso) else None


def is_smooth(fitter: Fitter) -> bool:
    """Say whether fits change gradually with lambda. Those of a refit or a concave penalty jump."""
    return fitter.penalty.convex and not fitter.options.refit


def reason_to_end(fitter: Fitter, candidate: Candidate, solution: Solution) -> str | None:
    """Say why a path cannot go on from this fit, whatever its score."""
    if fitter.is_saturated(solution):
        return f"the fit explains over {SATURATED:.1%} of the deviance"
    if candidate.solver.stop_unconverged and not solution.converged:
        return candidate.solver.stop_unconverged
    if fitter.options.refit:
        room = min(fitter.likelihood.nobs * fitter.problem.n_contrasts, MAX_DENSE_COEFFICIENTS / 2)
        if fitter.count(solution) * fitter.refitter.share(solution.terms) >= room:
            return "the refit has too many parameters"
    return None


class PastMinimum:
    """Watches an information criterion along one path, for a clear minimum."""

    def __init__(self) -> None:
        self._least, self._df, self._run = math.inf, -math.inf, 0

    def update(self, criterion: str, score: float, df: float) -> str | None:
        """Take the next fit's score and df. Return a reason to end if the minimum is behind."""
        self._least = min(self._least, score)
        if score <= self._least + _MARGIN:
            self._run = 0
        elif df > self._df:
            self._run += 1
        self._df = df
        if self._run < _PATIENCE:
            return None
        above = f"{criterion.upper()} was over {_MARGIN:g} above its minimum"
        return f"{above} at {_PATIENCE} growing fits in a row"


def may_end_on_a_rise(fitter: Fitter) -> bool:
    """Say whether `overfits` applies.

    It does not with more rows than columns. A signal in the difference of two similar columns can
    then appear after any rise.
    """
    return _is_wide(fitter) and is_smooth(fitter) and not depth(fitter)


def overfits(path: list[Solution], left_out: Array) -> bool:
    """Say whether a smooth path, with this left-out deviance so far, is past its least."""
    best, last = int(left_out.argmin()), path[-1]
    return bool(
        left_out[-1] > _RISEN * left_out[best]
        and last.lam < _FURTHER_DOWN * path[best].lam
        and 2 * last.loss < _OVERFITTED * left_out[-1]
    )


def is_still_improving(before_last: float, last: float) -> bool:
    """Say whether a path with these two last scores is worth extending."""
    return before_last - last > _LEAST_GAIN


def clearly_better(fitter: Fitter, deviance: float) -> float:
    """Return the mean left-out deviance below which a fit is clearly better than one with this."""
    least_gap = 0.0 if fitter.likelihood.estimates_scale else _WORSE_BY
    return min(deviance / _WORSE_TIMES, deviance - least_gap)
