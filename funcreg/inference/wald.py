"""The sampling distribution of a maximum likelihood fit, in its normal approximation.

The covariance is the inverse of the information. With clusters or sampling weights it is the
sandwich of Binder (1983), as in R's survey package.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._util import Array
from ..basis.components import fixed_normals
from ..fitting.fitter import Fitter
from ..fitting.sample import Sample
from ..fitting.study import group_sums
from .draws import opposite_pairs

#: The draws behind an interval that has no closed form.
_DRAWS = 4000


@dataclass(frozen=True, kw_only=True)
class Wald:
    """How the coefficients of an unpenalised fit would vary from one study to the next."""

    #: They vary as standard normals times this, shape (rank, 1 + columns, width).
    root: Array
    #: The degrees of freedom of Student's t; infinite for a normal.
    degrees: float
    #: Ordered classes' thresholds for each of the `draws`, or else one set of own parameters.
    own: Array

    def draws(self, coef: Array) -> Array:
        return _draws(coef, self.root)


def wald_distribution(fitter: Fitter, coef: Array, dispersion: float) -> Wald:
    """``coef`` is the fit at a lambda of zero, and ``dispersion`` that of counts or proportions."""
    sample, response, likelihood = fitter.sample, fitter.model.response, fitter.likelihood
    problem, basis = fitter.refitter.reduced(np.arange(len(fitter.problem.groups)))

    def eta_of(one: Array) -> Array:
        return sample.predictor(response.to_outputs(one).T, response)

    eta, degrees, root = eta_of(coef), np.inf, np.eye(0)
    if len(problem.design):
        root = _inverse_root(likelihood.nobs * problem.hessian(eta))
    if sample.study.is_stated and root.size:
        scores = likelihood.nobs * likelihood.row_scores(eta, problem.design)
        root, degrees = _sandwich(root, scores.reshape(len(root), -1).T, sample)
    elif likelihood.estimates_scale:
        degrees = likelihood.nobs - root.shape[1]
        root = root * np.sqrt(2 * likelihood.nobs * likelihood.loss(eta)[0] / degrees)
    else:
        root = root * np.sqrt(dispersion)

    back, shape = fitter.scaled.back @ basis, (likelihood.outputs, root.shape[1])
    in_users_units = back @ root.reshape(back.shape[1], math.prod(shape))
    root = response.from_outputs(in_users_units.reshape(len(coef), *shape).transpose(2, 0, 1))
    own = likelihood.own_draws(eta_of, _draws(coef, root), np.random.default_rng(0))
    return Wald(root=root, degrees=float(degrees), own=own)


def _sandwich(root: Array, scores: Array, sample: Sample) -> tuple[Array, float]:
    """Return the robust root and its degrees of freedom. ``scores`` has shape (n, coefficients)."""
    if (units := sample.study.units) is None:  # the copies of a row are independent
        count = sample.copies.sum()
        scores = scores / np.sqrt(np.where(sample.copies > 0, sample.copies, 1))[:, None]
    else:
        count, scores = sample.n_clusters, group_sums(units) @ scores
    degrees, meat = max(count - 1, 1), np.transpose(np.linalg.qr(scores @ root, mode="r"))
    return root @ meat * np.sqrt(count / degrees), degrees


def _draws(coef: Array, root: Array) -> Array:
    half = np.tensordot(fixed_normals(0, _DRAWS // 2, len(root)), root, 1)
    return coef + opposite_pairs(half, _DRAWS)


def _inverse_root(information: Array) -> Array:
    """Return R, shape (coefficients, rank), such that R R' is a generalised inverse."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    kept = values > 1e-13 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
