"""The sampling distribution of a maximum likelihood fit, in its normal approximation.

The covariance is the inverse of the information. Under a design, or on request, it is a sandwich,
and each contrast has degrees of freedom of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._types import Array
from .._util import SCRATCH_CELLS, chunks
from ..basis.components import fixed_normals
from ..families.likelihood import Likelihood, RowLikelihood
from ..families.scalar import expected_curvature
from ..fitting.fitter import Fitter
from ..fitting.options import FitOptions
from ..fitting.sample import Sample
from ..penalties import Penalty
from ..responses.base import Response
from .draws import opposite_pairs
from .robust import RobustVariance

#: The draws behind an interval that has no closed form.
_DRAWS = 4000
#: An eigenvalue below this share of the largest is taken for rounding error.
_SINGULAR = 1e-13
#: A column is aliased if its part in a null direction is larger than this.
_LEAST_PART = 1e-5
#: Replaces the zero curvature of Huber's loss beyond its threshold, since the sandwich divides by
#: it.
_CLIPPED_CURVATURE = 0.01
#: The step of the delta method's finite differences, in standard errors.
NUDGE = 0.01


@dataclass(frozen=True, kw_only=True)
class Wald:
    """How the coefficients of an unpenalised fit would vary from one study to the next."""

    #: They vary as standard normals times this, shape (rank, 1 + columns, width).
    root: Array
    #: The same for the thresholds of ordered classes, shape (rank, thresholds).
    own_root: Array
    #: The degrees of freedom of Student's t; infinite for a normal. A sandwich has one for each
    #: column of `by_parameter`, which is NaN if no test can hold.
    degrees: float | Array
    #: The intercept and coefficients that the data do not determine, shape (1 + columns,).
    aliased: Array

    def by_parameter(self, response: Response, intercept: bool) -> Array:
        """Return the root for ``params``, class by class, and any thresholds: shape (rank, all)."""
        by_class = np.moveaxis(response.contrasts(self.root)[:, 1 - intercept :], 1, -1)
        return np.hstack(
            [by_class.reshape(len(self.root), np.prod(by_class.shape[1:])), self.own_root]
        )

    def draws(self, coef: Array, own: Array, degrees: float) -> tuple[Array, Array]:
        """Return draws of the coefficients and the thresholds, from the multivariate t."""
        half = fixed_normals(0, count := _DRAWS // 2, len(self.root))
        if degrees != np.inf:
            squares = scipy.special.chdtri(degrees, (np.arange(count) + 0.5) / count)
            half *= np.sqrt(degrees / squares)[:, None]
        errors = opposite_pairs(half, _DRAWS)
        owns = np.sort(own + errors @ self.own_root) if self.own_root.size else own[None]
        return coef + np.tensordot(errors, self.root, 1), owns

    def nudged(self, coef: Array, own: Array) -> tuple[Array, Array]:
        """Return the parameters a step up along each row of the root, and then a step down."""
        root, own_root = (NUDGE * np.concatenate([x, -x]) for x in (self.root, self.own_root))
        return coef + root, own + own_root if own_root.size else own[None]


def delta_errors(values: Array) -> Array:
    """Return a function's standard errors by the delta method, from its values at `Wald.nudged`."""
    up, down = np.split(values, 2)
    return np.linalg.norm(up - down, axis=0) / (2 * NUDGE)


class WaldFit:
    """The fit at a lambda of zero, ``coef``, in coordinates whose information is the identity."""

    def __init__(self, fitter: Fitter, coef: Array) -> None:
        self._sample = sample = fitter.sample
        self._eta = eta = sample.predictor(sample.response.to_outputs(coef).T)
        is_robust = sample.study.is_stated or fitter.options.cov_type == "HC2"
        self._likelihood = likelihood = _for_errors(fitter.likelihood, sample, eta, is_robust)
        problem, basis = fitter.refitter.reduced(np.arange(len(fitter.problem.groups)))
        problem = replace(problem, likelihood=likelihood)
        own, nobs = likelihood.own_influence(eta), likelihood.nobs

        # The coefficients, and the thresholds given the coefficients, have independent errors.
        root = inverse_root(nobs * problem.hessian(eta)) if len(problem.design) else np.eye(0)
        root = root.T.reshape(root.shape[1], *problem.shape)
        own_root = inverse_root(nobs * own.hessian).T
        back = fitter.scaling.back @ basis
        coef_root = sample.response.centred(np.tensordot(back.toarray(), root, (1, 1)))
        coef_root = np.pad(coef_root.swapaxes(0, 1), ((0, len(own_root)), (0, 0), (0, 0)))
        # How the thresholds move with the intercept and each coefficient.
        slopes = np.column_stack([own.slopes.sum(axis=1), own.slopes @ sample.exog])
        self._by_model = Wald(
            root=coef_root,
            own_root=np.pad(own_root, ((len(root), 0), (0, 0))) + coef_root[:, :, 0] @ slopes.T,
            degrees=np.inf,
            aliased=_aliased(sample) | np.append(False, abs(back).sum(axis=1)[1:] == 0),
        )
        self._by_parameter = self._by_model.by_parameter(sample.response, sample.intercept)

        self._robust = None
        if is_robust and len(coef_root):
            fitted, own_rows = root.swapaxes(1, 2) @ problem.design, None
            if len(own_root):
                curvatures = np.maximum(likelihood.curvature(eta).diagonal, 1e-200)
                own_rows = -own_root @ own.hessian @ own.slopes * np.sqrt(nobs / curvatures)
            self._robust = robust = RobustVariance(sample, likelihood, eta, fitted, own_rows)
            self._rows = robust.design[: len(coef_root)]
            if (scores := robust.exact_scores(fitted)) is not None:
                scores = np.vstack([scores, nobs * own_root @ own.scores])
            self._influences = robust.influences(self._rows, scores)

    def distribution(self, dispersion: float) -> Wald:
        """``dispersion`` is that of counts or proportions. A family's own is Pearson's."""
        wald, likelihood, degrees = self._by_model, self._likelihood, np.inf
        if self._robust is not None:
            meat = np.linalg.qr(self._influences.T, mode="r")
            each = self.degrees(np.eye(self._by_parameter.shape[1])[:, None])
            root, own_root = np.tensordot(meat, wald.root, 1), meat @ wald.own_root
            return replace(wald, root=root, own_root=own_root, degrees=each)
        if likelihood.estimates_scale:
            degrees = float(likelihood.nobs - len(wald.root))
            dispersion = likelihood.nobs * np.sum(likelihood.pearson(self._eta).residuals ** 2)
            dispersion /= degrees
        return replace(wald, root=wald.root * np.sqrt(dispersion), degrees=degrees)

    def degrees(self, contrasts: Array) -> Array:
        """Return the sandwich's df for each set of contrasts: (sets, contrasts, parameters)."""
        assert self._robust is not None
        whitened, found = contrasts @ self._by_parameter.T, []
        # Multiplying by the design is quickest for many sets at once. The df are found for fewer at
        # a time, since each set may need a scratch array as large as the design.
        sets_per_product, sets_per_batch = len(self._rows), SCRATCH_CELLS // max(self._rows.size, 1)
        for sets in chunks(len(contrasts), sets_per_product):
            directions = np.tensordot(whitened[sets], self._rows, 1)
            batches = chunks(len(directions), sets_per_batch)
            found += [self._robust.degrees(directions[batch]) for batch in batches]
        return np.concatenate(found)


def wald_fit(sample: Sample, penalty: Penalty, options: FitOptions, coef: Array) -> WaldFit | None:
    """Return None for a model that is too large for a dense Hessian."""
    fitter = Fitter(sample, penalty, options)
    return WaldFit(fitter, coef) if fitter.has_exact_maximum else None


def _for_errors(likelihood: Likelihood, sample: Sample, eta: Array, is_robust: bool) -> Likelihood:
    """Return the likelihood, with the curvature that standard errors rest on."""
    if not (isinstance(likelihood, RowLikelihood) and likelihood.estimates_scale):
        return likelihood
    held = expected_curvature(likelihood.family, likelihood.y, eta)
    if sample.pseudo is not None and is_robust:
        # A clipped row adds no curvature, and a noisy group has more than its share of clipped
        # rows.
        raw, pseudo = np.abs(sample.endog - eta) + 1e-300, np.abs(sample.pseudo - eta) + 1e-300
        # Most rows are not clipped, and all their residuals were scaled up by one factor.
        factor = np.median((pseudo / raw)[0, sample.weights > 0])
        is_unclipped = pseudo > 0.999 * factor * raw
        held = factor * np.where(is_unclipped, 1.0, _CLIPPED_CURVATURE)
    return RowLikelihood(likelihood.family, likelihood.y, likelihood.counts, held)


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
