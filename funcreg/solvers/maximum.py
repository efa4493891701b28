"""Maximum likelihood under given zeros and ties, by Newton's method.

1. Write the coefficients as a function of their free parameters, a `Face`.
2. Take Newton steps, each halved until the loss falls enough.
3. If the loss stops falling while the predictor still moves, the data are separated, and no maximum
   exists (Albert and Anderson, 1984). Then fit again under a weak normal prior.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from .._line_search import line_search
from .._types import Array
from .problem import Problem, Solution

#: Under separation, standardized coefficients get a normal prior with this standard deviation. The
#: scale is that of Gelman et al. (2008).
SEPARATION_PRIOR_SD = 2.5


def parameter_labels(coef: Array, symmetric: bool) -> Array:
    """Label each coefficient with its free parameter, or -1 where it is held at zero.

    Equal entries of a row are tied. A symmetric row can be shifted freely, so that the entries
    equal to its first are held at zero.
    """
    first_equal = (coef[:, :, None] == coef[:, None, :]).argmax(axis=2)
    fixed = first_equal == 0 if symmetric else coef == 0
    return np.where(fixed, -1, first_equal)


def free_labels(shape: tuple[int, int], symmetric: bool) -> Array:
    """Return labels that constrain nothing."""
    return parameter_labels(np.broadcast_to(np.arange(1.0, shape[1] + 1), shape), symmetric)


class Face:
    """The coefficients that have given labels, as a function of their free parameters."""

    def __init__(self, labels: Array) -> None:
        self.shape = labels.shape
        self._entries = np.flatnonzero(labels >= 0)
        keys = (labels + labels.shape[1] * np.arange(len(labels))[:, None]).ravel()[self._entries]
        order = np.argsort(keys, kind="stable")
        self._entries = self._entries[order]
        runs = np.unique(keys[order], return_index=True, return_counts=True)
        self._starts, self._counts = runs[1:]
        self.size = len(self._starts)

    def coef(self, parameters: Array) -> Array:
        coef = np.zeros(self.shape)
        coef.ravel()[self._entries] = parameters.repeat(self._counts)
        return coef

    def nearest(self, coef: Array) -> Array:
        return self.collect(coef.ravel()) / self._counts

    def collect(self, values: Array) -> Array:
        """Add up the rows of each parameter: (coefficients, ...) to (parameters, ...)."""
        picked = values[self._entries]
        return picked if self.size == len(picked) else np.add.reduceat(picked, self._starts)

    def reduce(self, hessian: Array) -> Array:
        return self.collect(self.collect(hessian).T)


def maximise(problem: Problem, labels: Array, start: Array | None = None) -> Solution:
    """Maximise the likelihood over the coefficients with these labels, shape (columns, outputs)."""
    if start is None:
        start = np.zeros(problem.shape)
        if problem.has_intercept:
            start[0] = problem.likelihood.start()
    if problem.likelihood.symmetric:
        start = start - start[:, :1]
    face = Face(labels)
    result = _newton(problem, face, start, 0.0)
    if not result.separated:
        return result
    guarded = _newton(problem, face, start, 1 / (SEPARATION_PRIOR_SD**2 * problem.likelihood.nobs))
    iterations = result.iterations + guarded.iterations
    return replace(guarded, separated=True, iterations=iterations, df=result.df)


def _newton(problem: Problem, face: Face, start: Array, ridge: float) -> Solution:
    outputs = problem.shape[1]
    # Centred for a symmetric family, so that no class is special.
    metric = np.eye(outputs) - problem.likelihood.symmetric / outputs
    pull = ridge * problem.mean_squares[:, None]
    pull[: problem.has_intercept] *= 1e-4
    unit = problem.likelihood.unit

    def evaluate(parameters: Array) -> tuple[float, Array, Array, float, Array]:
        coef = face.coef(parameters)
        eta = problem.predictor(coef)
        loss, slopes = problem.likelihood.loss(eta)
        return loss + np.vdot(coef, pull * coef @ metric) / 2, coef, eta, loss, slopes

    def face_gradient(coef: Array, slopes: Array) -> Array:
        return face.collect((problem.gradient(slopes) + pull * coef @ metric).ravel())

    parameters = face.nearest(start)
    value, coef, eta, loss, slopes = evaluate(parameters)
    can_separate = not ridge and not problem.likelihood.is_least_squares
    converged, separated, count, rank = face.size == 0, False, 0, 0
    while not (converged or separated) and count < 60:
        count += 1
        gradient = face_gradient(coef, slopes)
        hessian = problem.hessian(eta)
        if ridge:
            hessian += np.kron(np.diag(pull[:, 0]), metric)
        direction, found = solve_semidefinite(face.reduce(hessian), -gradient)
        rank = max(rank, found)
        gain, before = -float(gradient @ direction), eta
        parameters, (value, coef, eta, loss, slopes) = line_search(
            evaluate, parameters, direction, value + 1e-13 * abs(value), 1e-4 * gain
        )
        # Near a maximum, the steps shrink as the gain does. Under separation they stay long.
        moved = np.abs(eta - before).max()
        flat = gain <= 1e-9 * max(value, unit**2 if problem.likelihood.is_least_squares else 1.0)
        separated = can_separate and flat and moved > 0.5
        converged = flat and (moved < 1e-4 or not can_separate)
    residual = float(np.abs(face_gradient(coef, slopes)).max(initial=0.0))
    return Solution(
        lam=0.0,
        terms=np.arange(len(problem.groups)),
        coef=coef,
        loss=loss,
        objective=loss,
        residual=residual,
        iterations=count,
        converged=bool(converged),
        separated=bool(separated),
        df=float(rank + problem.likelihood.n_own),
    )


def solve_semidefinite(matrix: Array, right: Array) -> tuple[Array, int]:
    """Solve a positive semidefinite system, ignoring its null space. Also return its rank."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 0))
    scale[scale == 0] = 1
    scaled = matrix / scale / scale[:, None]
    factor, failed = linalg.lapack.dpotrf(scaled)
    if not failed and np.diag(factor).min() > 1e-5:
        return linalg.lapack.dpotrs(factor, right / scale)[0] / scale, len(right)
    values, vectors = np.linalg.eigh(scaled)
    kept = values > 1e-13 * values[-1]
    solved = vectors[:, kept] @ (right / scale @ vectors[:, kept] / values[kept]) / scale
    return solved, int(kept.sum())


def fit_null(problem: Problem) -> Solution:
    """Fit the free columns alone."""
    free = problem.restrict(np.arange(0))
    return maximise(free, free_labels(free.shape, free.likelihood.symmetric))
