"""Fits at falling values of lambda, each started from a prediction by the last few.

For each lambda:

1. Predict the coefficients and the gradient (`extrapolation.py`).
2. Add to a *working set* the terms that the prediction would select at a slightly lower lambda.
   This plays the part of the strong rules of Tibshirani et al.
3. Solve on the working set (`newton.py`).
4. Compute the gradient of all terms. If any violates optimality, add it and go back to 3.

References
----------
Tibshirani, Bien, Friedman, Hastie, Simon, Taylor and Tibshirani (2012). Strong rules for discarding
predictors in lasso-type problems. Journal of the Royal Statistical Society B 74, 245-266.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._types import Array
from ..penalties import Penalty
from .extrapolation import Knot, extrapolate, remember
from .newton import Newton
from .objective import Loss, Objective, Point
from .problem import Problem, Solution
from .systems import NewtonSystems, common_factors

#: The smallest ratio of one lambda to the last. A wider gap is bridged by fits at a loose
#: tolerance.
_LONGEST_STRIDE = 0.6
#: Terms are screened at this multiple of lambda.
_SCREEN_MARGIN = 0.97
#: If a term has low-variance components (`Problem.depth`), the tolerance is at most this x lambda.
_TOL_OF_LAMBDA = 1e-3
#: The step size, and the mean curvature, are recomputed once lambda has fallen by these factors.
_STEP_LASTS = 0.3
_CURVATURE_LASTS = 0.75
#: Up to this many coefficients, screening and a low-rank model cost more than they save.
_FEW_COEFFICIENTS = 120


class PathSolver:
    """Solves a problem at any lambda; fastest when asked in falling order."""

    #: Whether the terms must be orthonormal. Then the reason to report if a path must end at an
    #: unconverged fit, or None if it can go on.
    orthonormal = False
    stop_unconverged: str | None = None
    #: A lambda, and the `_mean_curvature` computed there.
    _in_eta: tuple[float, Array] | None = None

    def __init__(
        self, problem: Problem, penalty: Penalty, null: Solution, tol: float, maxiter: int
    ) -> None:
        self.problem, self.penalty, self.null, self.maxiter = problem, penalty, null, maxiter
        self.tol = tol * problem.likelihood.unit
        self._terms = np.arange(0)
        self._newton: Newton | None = None
        #: The last fit's zeros and ties, with the terms and rows that they select.
        self._selected: tuple[bytes, Array, Array] | None = None
        self._step = self._step_lam = 0.0
        self._value, eta = null.loss, problem.restrict(self._terms).predictor(null.coef)
        coef = np.zeros(problem.shape)
        coef[: problem.n_free] = null.coef
        gradient = problem.gradient(problem.likelihood.loss(eta)[1])
        pull = gradient[problem.n_free :]
        #: The least lambda that selects nothing: zero with nothing to select, inf for ridge.
        self.lam_max = penalty.lam_max(pull, problem.groups) if pull.any() else 0.0
        #: Where a path starts.
        self.lam_start = self.lam_max
        self._knots = [Knot(self.lam_start, coef, gradient)]
        if not np.isfinite(self.lam_start):
            self.lam_start = 100 * self._curvature(np.inf)
            self._knots = [Knot(self.lam_start, coef, gradient)]

    def solve(self, lam: float) -> Solution:
        if lam >= self.lam_max:
            return replace(self.null, lam=lam)
        while 1e-9 * self.lam_start < self._knots[-1].lam * _LONGEST_STRIDE > lam * (1 + 1e-9):
            stone = self._knots[-1].lam * _LONGEST_STRIDE
            self._solve(stone, self._tightened(100 * self.tol, stone))
        return self._solve(lam, self._tightened(self.tol, lam))

    def _tightened(self, tol: float, lam: float) -> float:
        """Return ``tol``, tightened if low-variance components have gradients smaller than it."""
        if not self.problem.depth:
            return tol
        rounding = 1e-13 * np.abs(self._knots[-1].coef[self.problem.n_free :]).max()
        return min(tol, max(_TOL_OF_LAMBDA * lam, rounding))

    def rest(self) -> None:
        """Free the working set's copy of the design. `solve` still works afterwards."""
        self._newton, self._terms, self._knots = None, np.arange(0), self._knots[-1:]

    def _solve(self, lam: float, tol: float) -> Solution:
        """Solve on a working set, and grow it until the full gradient finds nothing to add."""
        problem = self.problem
        whole = Objective(problem, self.penalty, lam)
        if not _STEP_LASTS * self._step_lam < lam <= self._step_lam:  # the curvature changes slowly
            self._step = min(1 / self._curvature(lam), self.penalty.max_step)
            self._step_lam = lam
        coef, gradient = extrapolate(self._knots, lam, self.penalty.convex)
        source = coef - self._step * gradient
        if len(self._terms) < len(problem.groups):
            screen = Objective(problem, self.penalty, _SCREEN_MARGIN * lam)
            self._admit(problem.groups.any(screen.support(screen.prox(source, self._step))))
        inner_tol, iterations = tol, 0
        while True:
            budget = self.maxiter - iterations
            objective, point = self._solve_working_set(lam, source, coef, inner_tol, budget)
            iterations += objective.evaluations
            coef, gradient = self._in_all_columns(objective, point)
            is_whole = len(self._rows) == len(coef)
            residuals = (objective if is_whole else whole).residual(coef, gradient)
            residual = float(residuals.max())
            if not residual > tol or iterations >= self.maxiter:
                break
            del objective  # it holds the working set's copy of the design
            if not self._admit(problem.groups.any(residuals[problem.n_free :] > tol)):
                inner_tol /= 4
            source = coef - self._step * gradient
        self._value = point.value
        terms, rows = self._remember(lam, coef, gradient, whole.support(coef))
        return Solution(
            lam=lam,
            terms=terms,
            coef=coef.take(rows, axis=0),
            loss=point.loss,
            objective=point.value,
            residual=residual,
            iterations=iterations,
            converged=residual <= tol,
            separated=self.null.separated,
        )

    def _solve_working_set(
        self, lam: float, source: Array, coef: Array, tol: float, budget: int
    ) -> tuple[Objective, Point]:
        """Start from ``source``, a gradient step from the predicted ``coef`` of all columns."""
        assert self._newton is not None
        newton = self._newton
        systems = self._newton.systems
        rows = self._rows
        last = self._knots[-1]
        objective, start = Objective(systems.problem, self.penalty, lam), source.take(rows, axis=0)
        # A concave penalty must start from the last solution, or may reach another minimum.
        if self.penalty.convex and systems.stays_low_rank and self._factors.size:
            curvature = self._mean_curvature(lam)
            predicted = coef.take(rows, axis=0)
            start = newton.anticipate(objective, start, predicted, self._step, curvature)
        ceiling = self._value if lam <= last.lam else np.inf  # the optimum falls with lambda
        fallback = last.coef.take(rows, axis=0), ceiling
        return objective, newton.solve(objective, start, fallback, self._step, tol, budget)

    def _remember(
        self, lam: float, coef: Array, gradient: Array, support: Array
    ) -> tuple[Array, Array]:
        """Keep a solution to extrapolate from. Return its selected terms, and their rows."""
        assert self._newton is not None
        structure = support.tobytes()
        sharper = self._newton.sharpen() if len(self._rows) == len(coef) else None
        knot = Knot(lam, *sharper, structure) if sharper else Knot(lam, coef, gradient)
        self._knots = remember(self._knots, knot)
        if self._selected is None or self._selected[0] != structure:
            terms = np.flatnonzero(self.problem.groups.any(support))
            self._selected = structure, terms, self.problem.rows(terms)
        return self._selected[1:]

    def _mean_curvature(self, lam: float) -> Array:
        """Return the Hessian in the linear predictor at a recent solution, summed over rows."""
        if not (self._in_eta and _CURVATURE_LASTS * self._in_eta[0] < lam <= self._in_eta[0]):
            problem, coef = self.problem, self._knots[-1].coef
            if self._newton is not None:
                problem, coef = self._newton.systems.problem, coef[self._rows]
            self._in_eta = lam, Loss(problem).mean_curvature(coef)
        return self._in_eta[1]

    def _curvature(self, lam: float) -> float:
        """Return a typical eigenvalue of the Hessian."""
        problem = self.problem
        in_eta = np.trace(self._mean_curvature(lam)) / problem.n_contrasts
        return float(max(in_eta, 1e-8) * problem.mean_squares[problem.n_free :].mean())

    def _admit(self, wanted: Array) -> bool:
        """Add terms to the working set, and say whether any was new."""
        problem = self.problem
        wanted[self._terms] = True
        if self._newton is not None and wanted.sum() == len(self._terms):
            return False
        is_small = math.prod(problem.shape) <= _FEW_COEFFICIENTS
        is_most = problem.groups.sizes @ wanted > 0.75 * problem.groups.n_columns
        wanted |= is_small or is_most or not wanted.any()  # then use all terms, with no copy
        self._terms, self._newton = np.flatnonzero(wanted), None  # frees the old copy first
        rows = self._rows = problem.rows(self._terms)
        wasted = np.inf if is_small else 0.0  # a small problem starts with the dense Hessian
        systems = NewtonSystems(problem.restrict(self._terms), lambda: self._factors[rows], wasted)
        self._newton = Newton(systems, self.null.loss)
        return True

    def _in_all_columns(self, objective: Objective, point: Point) -> tuple[Array, Array]:
        """Return the coefficients and gradient of all columns."""
        if len(self._rows) == len(self.problem.design):
            return point.coef, point.gradient
        coef = np.zeros(self.problem.shape)
        coef[self._rows] = point.coef
        return coef, objective.loss.gradient_in(self.problem, point.coef)

    @cached_property
    def _factors(self) -> Array:
        return common_factors(self.problem)
