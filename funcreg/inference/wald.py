"""The sampling distribution of a maximum likelihood fit, in its normal approximation.

The covariance is the inverse of the information. With clusters or sampling weights it is the
sandwich of Binder (1983), as in R's survey package, and Student's t has one degree of freedom for
each cluster less one for each coefficient.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import block_diag

from .._types import Array
from ..basis.components import fixed_normals
from ..fitting.fitter import Fitter
from ..fitting.sample import Sample
from ..fitting.study import group_sums
from .draws import opposite_pairs

#: The draws behind an interval that has no closed form. More make its ends steadier, and slower to
#: compute.
_DRAWS = 4000
#: An eigenvalue below this share of the largest is taken for zero: rounding could have made it.
#: More would drop directions that the data do determine.
_SINGULAR = 1e-13
#: A column with a larger part in a null direction than this is aliased. Less would blame columns
#: for rounding error.
_LEAST_PART = 1e-5


@dataclass(frozen=True, kw_only=True)
class Wald:
    """How the coefficients of an unpenalised fit would vary from one study to the next."""

    #: They vary as standard normals times this, shape (rank, 1 + columns, width).
    root: Array
    #: The same for the thresholds of ordered classes, shape (rank, thresholds).
    own_root: Array
    #: The degrees of freedom of Student's t; infinite for a normal.
    degrees: float
    #: The intercept and coefficients that the data do not determine, shape (1 + columns,).
    aliased: Array

    def draws(self, coef: Array, own: Array) -> tuple[Array, Array]:
        """Return draws of the coefficients and the thresholds, from the multivariate t."""
        half = fixed_normals(0, count := _DRAWS // 2, len(self.root))
        if np.isfinite(self.degrees):
            squares = scipy.special.chdtri(self.degrees, (np.arange(count) + 0.5) / count)
            half *= np.sqrt(self.degrees / squares)[:, None]
        errors = opposite_pairs(half, _DRAWS)
        owns = np.sort(own + errors @ self.own_root) if self.own_root.size else own[None]
        return coef + np.tensordot(errors, self.root, 1), owns


def wald_distribution(fitter: Fitter, coef: Array, dispersion: float) -> Wald:
    """``coef`` is the fit at a lambda of zero, and ``dispersion`` that of counts or proportions."""
    sample, response, likelihood = fitter.sample, fitter.sample.response, fitter.likelihood
    problem, basis = fitter.refitter.reduced(np.arange(len(fitter.problem.groups)))
    eta, nobs = sample.predictor(response.to_outputs(coef).T), likelihood.nobs
    own, size, degrees = likelihood.own_influence(eta), math.prod(problem.shape), np.inf

    # The coefficients, and the thresholds given the coefficients, have independent errors.
    hessian = problem.hessian(eta) if size else np.eye(0)
    root = block_diag(inverse_root(nobs * hessian), inverse_root(nobs * own.hessian))
    if sample.study.is_stated and root.size:
        scores = likelihood.row_scores(eta, problem.design).reshape(size, len(sample.weights))
        meat, count = robust_root(nobs * np.vstack([scores, own.scores]).T @ root, sample)
        root, degrees = root @ meat, max(count - root.shape[1], 1)
    elif likelihood.estimates_scale:
        degrees = nobs - root.shape[1]
        root = root * np.sqrt(2 * nobs * likelihood.loss(eta)[0] / degrees)
    else:
        root = root * np.sqrt(dispersion)

    back, shape = fitter.scaling.back @ basis, (likelihood.outputs, root.shape[1])
    in_users_units = back @ root[:size].reshape(back.shape[1], math.prod(shape))
    coef_root = response.centred(in_users_units.reshape(len(coef), *shape).transpose(2, 0, 1))
    # How the thresholds move with the intercept and each coefficient.
    threshold_slopes = np.column_stack([own.slopes.sum(axis=1), own.slopes @ sample.exog])
    return Wald(
        root=coef_root,
        own_root=root[size:].T + coef_root[:, :, 0] @ threshold_slopes.T,
        degrees=float(degrees),
        aliased=_aliased(sample) | np.append(False, abs(back).sum(axis=1)[1:] == 0),
    )


def robust_root(scores: Array, sample: Sample) -> tuple[Array, float]:
    """Return R, such that R R' is the variance of the summed scores, and the number of units.

    ``scores`` has shape (n, coefficients). The units are the clusters, or else the observations.
    """
    if (units := sample.study.units) is None:  # the copies of a row are independent
        count = sample.copies.sum()
        scores = scores / np.sqrt(np.where(sample.copies > 0, sample.copies, 1))[:, None]
    else:
        count, scores = sample.n_clusters, group_sums(units) @ scores
    bessel_factor = count / max(count - 1, 1)
    return np.transpose(np.linalg.qr(scores, mode="r")) * np.sqrt(bessel_factor), count


def inverse_root(information: Array) -> Array:
    """Return R, shape (coefficients, rank), such that R R' is a generalised inverse."""
    values, vectors, scale = _scaled_eigenvectors(information)
    kept = values > _SINGULAR * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]


def _aliased(sample: Sample) -> Array:
    """Return which of the intercept and the columns are collinear with others: (1 + columns,).

    A curve's columns are never marked. They may well be dependent, as those of a derivative are,
    and then stand for the part of beta that the curves can reveal.
    """
    # A term that is fitted in its leading directions has too many columns by design.
    whole = ~np.isin(sample.terms.of_column, list(sample.terms.leading))
    means = np.average(sample.exog[:, whole], axis=0, weights=sample.weights) * sample.has_baseline
    centred = sample.exog[:, whole] - means
    values, vectors, scale = _scaled_eigenvectors(centred.T * sample.weights @ centred)
    null, aliased = vectors[:, values <= _SINGULAR * values.max(initial=0)], np.zeros_like(whole)
    aliased[whole] = np.linalg.norm(null, axis=1) > _LEAST_PART
    aliased &= ~np.isin(sample.terms.of_column, list(sample.terms.metrics))
    shifts = means / scale * (np.ptp(centred, axis=0) > 0)  # a constant column is simply left out
    return np.append(np.linalg.norm(shifts @ null) > _LEAST_PART * np.linalg.norm(shifts), aliased)


def _scaled_eigenvectors(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the eigenvalues and vectors once the diagonal is scaled to one, and the scale."""
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), np.inf))
    return *np.linalg.eigh(matrix / scale / scale[:, None]), scale
