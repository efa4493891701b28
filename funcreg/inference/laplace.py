"""The posterior mode under one structure, and Laplace's marginal likelihood."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from .._util import Array
from ..penalties import Groups
from .partitions import root
from .prior import Coordinates, Scale, State

_TAUS = 0.4 * 2.0 ** np.arange(0, 14.1, 0.5)
_GAMMAS = (0.5, 1.0, 1.5, 2.0)
_NEGLIGIBLE = 3.0  # in the log of the marginal likelihood


class Subspace:
    """The coefficients that a structure allows, as a linear map of standard normal ones, u.

    ``roots`` has a matrix of shape (outputs, rank) for each term.
    """

    def __init__(self, model: Coordinates, roots: list[Array], deviations: Array) -> None:
        problem, outputs = model.problem, model.likelihood.outputs
        padded = np.zeros((1 + len(roots), outputs, outputs))
        ranks = np.array([outputs, *(one.shape[1] for one in roots)])
        padded[0] = root(tuple(range(outputs + 1)))
        for j in np.flatnonzero(ranks[1:]):
            padded[1 + j, :, : ranks[1 + j]] = roots[j]
        owner = np.arange(len(ranks)).repeat([problem.n_free, *problem.groups.sizes])
        #: The columns that have any coefficient, and the column behind each entry of u.
        self.columns = np.flatnonzero(ranks[owner])
        self._maps = padded[owner[self.columns]] * deviations[self.columns, None, None]
        self._used = np.flatnonzero(np.arange(outputs) < ranks[owner[self.columns], None])
        self.column_of = self.columns[self._used // outputs]
        self.size, self._outputs = len(self._used), outputs

    @classmethod
    def of(cls, model: Coordinates, state: State, scale: Scale) -> Subspace:
        return cls(model, [root(one) for one in state], model.deviations(scale))

    def coefs(self, u: Array) -> Array:
        """Go from shape (batch, size) to (batch, columns, outputs)."""
        padded = np.zeros((len(self.columns) * self._outputs, len(u)))
        padded[self._used] = u.T
        return (self._maps @ padded.reshape(len(self.columns), self._outputs, len(u))).transpose(
            2, 0, 1
        )

    def pull(self, values: Array) -> Array:
        """Apply the map's transpose: from (columns * outputs, m) to (size, m)."""
        stacked = values.reshape(len(self.columns), self._outputs, values.shape[1])
        return (self._maps.transpose(0, 2, 1) @ stacked).reshape(values.shape)[self._used]

    def nearest(self, coef: Array) -> Array:
        """Return the u whose coefficients are nearest these, which are for all columns."""
        return (np.linalg.pinv(self._maps) @ coef[self.columns, :, None]).ravel()[self._used]

    def project(self, hessian: Array) -> Array:
        return self.pull(np.ascontiguousarray(self.pull(hessian).T))


class Mode(NamedTuple):
    """``factor`` is the upper Cholesky factor of the precision of ``u``."""

    space: Subspace
    u: Array
    coef: Array
    factor: Array
    loss: float
    evidence: float

    def is_nearly_separated(self, model: Coordinates) -> bool:
        """Say whether the deviance is below the effective number of coefficients."""
        if model.likelihood.estimates_scale or not self.space.size:
            return False
        effective = self.space.size - np.sum(dtrtri(self.factor)[0] ** 2)
        return bool(2 * model.likelihood.nobs * self.loss < effective)


def cholesky(precision: Array) -> Array:
    """Return the upper factor. Where rounding spoils a huge precision, the prior is firmed up."""
    factor, failed = dpotrf(precision) if precision.size else (precision, 0)
    return cholesky(precision + np.diag(1e-10 * np.diag(precision) + 1e-6)) if failed else factor


def solve(factor: Array, right: Array) -> Array:
    return dpotrs(factor, right)[0] if factor.size else right


def find_mode(model: Coordinates, space: Subspace, start: Array, tol: float = 1e-2) -> Mode:
    """Climb by Newton's method from coefficients of all columns, until the gain is below tol."""
    likelihood, nobs = model.likelihood, model.likelihood.nobs
    problem = replace(model.problem, design=model.problem.design[space.columns], groups=Groups([]))

    def at(u: Array) -> tuple[float, float, Array, Array]:
        eta = problem.predictor(space.coefs(u[None])[0])
        loss, slopes = likelihood.loss(eta)
        return nobs * loss + u @ u / 2, loss, eta, slopes

    u = space.nearest(start)
    value, loss, eta, slopes = at(u)
    factor = np.zeros((0, 0))
    for _ in range(50 if space.size else 0):
        gradient = space.pull(nobs * problem.gradient(slopes).reshape(-1, 1))[:, 0] + u
        factor = cholesky(nobs * space.project(problem.hessian(eta)) + np.eye(space.size))
        step, before = -solve(factor, gradient), value
        for length in 0.5 ** np.arange(40):
            if (trial := at(u + length * step))[0] <= before:
                u, (value, loss, eta, slopes) = u + length * step, trial
                break
        if likelihood.estimates_scale or before - value < tol:
            break
    coef = np.zeros(model.problem.shape)
    coef[space.columns] = space.coefs(u[None])[0]
    evidence = float(model.log_density(loss, u @ u)) - np.log(np.diag(factor)).sum()
    return Mode(space, u, coef, factor, loss, evidence)


def weigh_scales(model: Coordinates, state: State, first: Scale, start: Array) -> dict[Scale, Mode]:
    """Return the modes at the likeliest scales, best first, by spreading out from ``first``."""
    modes: dict[Scale, Mode] = {}
    queue, best = [(first, start, np.inf)], -np.inf
    while queue:
        scale, near, promise = queue.pop(int(np.argmax([entry[2] for entry in queue])))
        if scale in modes or promise < best - _NEGLIGIBLE:
            continue
        mode = modes[scale] = find_mode(model, Subspace.of(model, state, scale), near, 0.1)
        best = max(best, mode.evidence)
        i, k = int(np.searchsorted(_TAUS, scale.tau * 0.999)), _GAMMAS.index(scale.gamma)
        around = [Scale(float(tau), scale.gamma) for tau in _TAUS[max(i - 1, 0) : i + 2]]
        if (model.variances < 0.999).any():  # otherwise gamma has no effect
            around += [Scale(scale.tau, gamma) for gamma in _GAMMAS[max(k - 1, 0) : k + 2]]
        queue += [(one, mode.coef, mode.evidence) for one in around if one not in modes]
    return dict(sorted(modes.items(), key=lambda item: -item[1].evidence))


FIRST_SCALE = Scale(float(_TAUS[2]), 1.0)
