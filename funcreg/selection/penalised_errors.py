"""The held-out errors of one penalised fit, from which it gets its prediction intervals."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._types import Array
from ..fitting.fitter import Fitter
from ..fitting.leave_out import Units
from ..fitting.options import FitOptions
from ..fitting.sample import Sample
from ..limits import MAX_LEVERAGE_COLUMNS
from ..penalties import Penalty
from .folds import Splitting
from .intervals import HeldOutErrors, Leverages, held_out_errors, splitting_for_errors
from .parallel import blas_threads


def penalised_errors(
    sample: Sample,
    penalty: Penalty,
    options: FitOptions,
    lam: float,
    splitting: Splitting,
    effective_rows: float,
) -> HeldOutErrors | None:
    """Return them for the fit at ``lam``, or None if there are too few rows to hold any out."""
    if (folds := splitting_for_errors(sample, splitting)) is None:
        return None
    with blas_threads(sample.exog.size):
        units = sample.units_to_leave_out(folds.groups_of(sample))
        leverages = _leverages(Fitter(sample, penalty, options), lam, units, effective_rows)
        refit = partial(_refit, sample, penalty, options, lam)
        return held_out_errors(sample, folds, leverages, refit)


def _leverages(fitter: Fitter, lam: float, units: Units, effective_rows: float) -> Leverages:
    solution = fitter.solve(candidate := fitter.start(fitter.penalty), lam)
    if (back := fitter.way_back(solution)).shape[1] > MAX_LEVERAGE_COLUMNS:
        return Leverages(np.zeros(len(fitter.sample.weights)))
    local = fitter.local_ridge(candidate, solution, units)
    variances, root = local.variances()  # these are for the mean loss, and so for one row
    # With a penalty, intervals from leave-one-out errors cover less than those from folds.
    eta = None if lam else local.left_out()[0]
    return Leverages(variances / effective_rows, root @ back.T / np.sqrt(effective_rows), eta)


def _refit(
    sample: Sample, penalty: Penalty, options: FitOptions, lam: float, fold: int, train: Array
) -> Array:
    fitter = Fitter(sample.take(train), penalty, options)
    return fitter.coefficients(fitter.solve(fitter.start(penalty), lam))
