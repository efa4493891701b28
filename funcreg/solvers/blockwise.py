"""Matsui's algorithm: IRLS, with blockwise descent on each term's QR coordinates.

A *sweep* at one lambda does this:

1. Replace the log-likelihood by its quadratic at the present fit.
2. Take a Newton step in the unpenalised coefficients.
3. For each term j, let R_j be the Cholesky factor of its block of the Hessian, with columns ordered
   class by class. Apply the penalty's prox to the Newton target of b* = R_j b_j.

R_j moves with the fit, so the result is a fixed point of the sweep, not the minimum of an
objective.

References
----------
Matsui. Selection of variables and decision boundaries for functional data via bi-level selection.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._types import Array
from ..families.likelihood import Curvature
from ..penalties import Penalty
from .anderson import Anderson
from .hessian import hessians
from .problem import Problem, Solution


class BlockwiseSolver:
    """Solves a problem with full-rank terms at any lambda, like `PathSolver`."""

    orthonormal = True
    stop_unconverged = "the sweeps no longer converge"

    def __init__(
        self, problem: Problem, penalty: Penalty, null: Solution, tol: float, maxiter: int
    ) -> None:
        self.problem, self.penalty, self.null = problem, penalty, null
        self.tol, self.maxiter = tol, maxiter
        groups, free = problem.groups, problem.n_free
        self._each = [groups.take(np.array([j])) for j in range(len(groups))]
        self._slices = [slice(free + rows.start, free + rows.stop) for rows in groups.slices]
        self._coef = np.zeros(problem.shape)
        self._coef[:free] = null.coef
        eta = problem.predictor(self._coef)
        gradient = problem.gradient(problem.likelihood.loss(eta)[1])
        scores = np.zeros(problem.shape)
        factors = self._factors(problem.likelihood.curvature(eta))
        for rows, (_, inverse) in zip(self._slices, factors, strict=True):
            scores[rows] = _unflatten(_flatten(gradient[rows]) @ inverse, problem)
        self.lam_max = penalty.lam_max(scores[free:], groups) if scores.any() else 0.0
        self.lam_start = self._lam = self.lam_max

    def solve(self, lam: float) -> Solution:
        if lam >= self.lam_max:
            blocks = np.zeros((len(self._each), self.problem.shape[1]), bool)
            return replace(self.null, lam=lam, blocks=blocks)
        while self._lam * 0.7 > lam:  # the undamped IRLS step needs a close starting point
            self._solve(self._lam * 0.7, max(self.tol, 1e-3))
        return self._solve(lam, self.tol)

    def rest(self) -> None:
        """Do nothing: this solver keeps no copy of the design."""

    def _solve(self, lam: float, tol: float) -> Solution:
        problem = self.problem
        # Anderson acceleration reaches the same fixed point in fewer sweeps.
        anderson = Anderson(self._coef.size, memory=5)
        start, sweeps, last = self._coef, 0, np.inf
        best = None
        while sweeps < min(self.maxiter, 200):
            coef, shrinkage, change = self._sweep(start, lam)
            sweeps += 1
            if best is None or change < best[2]:
                best = coef, shrinkage, change
            if change <= tol or not change < 1e3 * best[2]:
                break
            if change > last:
                anderson.forget()
            start, move = anderson.mix(start, (coef - start) * (0.5 if change > last else 1.0))
            start, last = start + move, change
        assert best is not None
        coef, shrinkage, change = best
        self._coef, self._lam = coef, lam
        terms = np.flatnonzero(shrinkage.any(axis=1))
        loss = problem.likelihood.loss(problem.predictor(coef))[0]
        df = self.null.df + float(problem.groups.sizes @ shrinkage.sum(axis=1))
        return Solution(
            lam=lam,
            terms=terms,
            coef=coef[problem.rows(terms)],
            loss=loss,
            objective=np.nan,
            residual=change,
            iterations=sweeps,
            converged=change <= tol,
            separated=self.null.separated,
            df=df,
            blocks=shrinkage > 0,
        )

    def _sweep(self, start: Array, lam: float) -> tuple[Array, Array, float]:
        """Update each term once.

        Returns the coefficients, the factor by which each block was shrunk, and the largest change
        in b*.
        """
        problem, coef = self.problem, start.copy()
        eta = problem.predictor(coef)
        slopes = problem.likelihood.loss(eta)[1]
        diagonal, coupling, *_ = curvature = problem.likelihood.curvature(eta)

        def move(rows: slice, new: Array) -> None:
            """Set coefficients, and keep the quadratic model's slopes up to date."""
            shift = (new - coef[rows]).T @ problem.design[rows]
            coef[rows] = new
            slopes[:] += diagonal * shift
            if coupling is not None:
                slopes[:] -= coupling * (coupling * shift).sum(axis=0)

        change, free = 0.0, slice(0, problem.n_free)
        if problem.n_free:
            hessian = hessians(problem.design, curvature, np.arange(problem.n_free)[None])[0]
            gradient = problem.design[free] @ slopes.T
            step = np.linalg.solve(_regular(hessian), gradient.ravel()).reshape(gradient.shape)
            move(free, coef[free] - step)
            change = float(np.abs(gradient).max())
        shrinkage = np.zeros((len(self._each), problem.shape[1]))
        for j, (factor, inverse) in enumerate(self._factors(curvature)):
            rows, group = self._slices[j], self._each[j]
            old = factor @ _flatten(coef[rows])
            target = _unflatten(old - slopes.dot(problem.design[rows].T).ravel() @ inverse, problem)
            star = self.penalty.prox(target, group, lam, 1.0)
            if star.any() or old.any():
                move(rows, _unflatten(inverse @ _flatten(star), problem))
                shrinkage[j] = group.block_norms(star) / (group.block_norms(target) + 1e-300)
                change = max(change, float(np.abs(_flatten(star) - old).max()))
        return coef, shrinkage, change

    def _factors(self, curvature: Curvature) -> list[tuple[Array, Array]]:
        """Return R_j and its inverse for each term."""
        problem = self.problem
        factors: dict[int, tuple[Array, Array]] = {}
        for terms, rows in problem.groups.by_size():
            order = np.arange(rows.shape[1] * problem.shape[1]).reshape(rows.shape[1], -1).T.ravel()
            blocks = hessians(problem.design, curvature, rows + problem.n_free)
            blocks = blocks[:, order][:, :, order]
            upper = np.linalg.cholesky(_regular(blocks)).transpose(0, 2, 1)
            with_inverses = zip(upper, np.triu(np.linalg.inv(upper)), strict=True)
            factors.update(zip(terms, with_inverses, strict=True))
        return [factors[j] for j in range(len(factors))]


def _regular(hessian: Array) -> Array:
    """Keep a Hessian invertible when probabilities reach 0 or 1."""
    return hessian + 1e-12 * np.eye(hessian.shape[-1])


def _flatten(block: Array) -> Array:
    return block.T.ravel()


def _unflatten(vector: Array, problem: Problem) -> Array:
    return vector.reshape(problem.shape[1], -1).T
