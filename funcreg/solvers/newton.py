"""One penalised fit on a working set, by a semismooth Newton method.

The unknown is the point u that the prox maps to the coefficients, b = prox(u), so every iterate
has exact zeros and ties. The optimum is the root of Robinson's normal map,

    F(u) = gradient(b) + (u - b) / step,

which is a subgradient of the objective at b. Newton systems are reused for as long as they
work, with Anderson acceleration making up for their age. When no Newton step helps, proximal
gradient descends for a while.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._util import Array, largest
from .anderson import Anderson
from .hessian import kept_products
from .objective import Objective, Point
from .problem import MOST_DENSE, Problem
from .proximal import descend
from .systems import Solve, exact_system, low_rank_system

_SLACK = 1e-4  # of the misfit: the error that an iterative prox may make
_START_MISFIT = 1e-2  # a typical one, over lambda
_LEAST_GAIN = 1e-3  # of a gradient step's
_OVERHEAD = 2e6  # Python's cost per iteration, in multiplications
_FRESH_GAIN = 0.01  # the factor by which a step with a fresh Hessian shrinks F
_MODEL_LASTS = 0.75  # a low-rank system is renewed once lambda has fallen by this factor


class _Iterate(NamedTuple):
    source: Array
    point: Point
    misfit: Array
    size: float
    largest: float


class _Origin(NamedTuple):
    """Where a Newton system was factorised."""

    lam: float
    step: float
    support: bytes


class Newton:
    """Solves one working set at one lambda after another, reusing its Hessian.

    The dense Hessian is computed, or renewed, once the iterations lost for want of it have cost
    as much as it does. Until then a low-rank model stands in.
    """

    def __init__(
        self, problem: Problem, factors: Callable[[], Array], null_loss: float, lost: float
    ) -> None:
        self.problem = problem
        self._rounding = 1e-14 * abs(null_loss)
        self._factors = factors
        self._hessian: Array | None = None
        size, n = math.prod(problem.shape), len(problem.likelihood.weights)
        iteration = _OVERHEAD + 8 * n * size
        self._system_cost = (size**3 / 2 + 150 * size**2) / iteration
        self._hessian_cost = 0.7 * n * size**2 / iteration if size <= MOST_DENSE else np.inf
        self._anderson = Anderson(size)
        self._solve: Solve | None = None
        self._origin: _Origin | None = None
        self._last: _Iterate | None = None
        #: The step at which full steps last ran to their end.
        self._settled: float | None = None
        #: Iterations beyond what a fresh Hessian would have needed.
        self.lost = lost

    def solve(
        self,
        objective: Objective,
        source: Array,
        fallback: tuple[Array, float],
        step: float,
        tol: float,
        maxiter: int,
    ) -> Point:
        """Start at ``prox(source)`` and return once no entry of F is above ``tol``.

        ``fallback`` is coefficients and a bound on their objective; they replace a worse start.
        """
        self._objective, self._step, self._last = objective, step, None
        self._caution, self._exact_below = 1.0, tol
        current = self._iterate(self._start(source, *fallback), tol, maxiter)
        burst = 10
        while current.largest > tol and objective.evaluations < maxiter:
            self._exact_below = np.inf
            damped = self._damped_step(current)
            if damped is None:
                budget = min(burst, maxiter - objective.evaluations)
                point = descend(objective, current.point, step, budget, tol)
                if objective.residual(point.coef, point.gradient).max() <= tol:
                    return point
                self.lost += burst
                burst = min(2 * burst, 200)
                damped = self._resume(point, step)
            current = self._iterate(damped, tol, maxiter)
        self._last = current
        return current.point

    def anticipate(
        self, objective: Objective, source: Array, coef: Array, step: float, curvature: Array
    ) -> Array:
        """Improve a start by one step on the low-rank model, which needs no pass over the data.

        ``source`` is a gradient step from ``coef``. Terms that enter or leave move its prox away
        from ``coef``, and so change the gradient of every column that they correlate with.
        """
        self._objective, self._step = objective, step
        slack = _SLACK * _START_MISFIT * step * objective.lam
        factors, moved = self._factors(), objective.prox(source, step, slack)
        solve = self._inherited()[0]
        if solve is None:
            solve = self._solve = self._low_rank_system(source, curvature)
            self._origin = _Origin(objective.lam, step, objective.support(moved).tobytes())
        return source - solve(factors @ (factors.T @ (moved - coef) @ curvature))

    @property
    def is_low_rank(self) -> bool:
        return self._hessian is None and not self._wants_hessian()

    def sharpen(self) -> tuple[Array, Array] | None:
        """Return the coefficients and gradient one Newton step past the last solution, if cheap.

        They serve only to predict the next solution, so the step skips the prox and is unchecked.
        """
        last = self._last
        if self._hessian is None or self._solve is None or last is None:
            return None
        coef = last.point.coef
        return coef - self._solve(last.misfit), (coef - last.source) / self._step

    def _start(self, source: Array, fallback: Array, ceiling: float) -> _Iterate:
        start = self._evaluate(source, _START_MISFIT * self._objective.lam)
        if start.point.value <= ceiling + self._rounding:
            return start
        return self._resume(self._objective.at(fallback), self._step)

    def _inherited(self) -> tuple[Solve | None, bytes | None]:
        """Return the last lambda's system and its support, if it will still serve."""
        origin = self._origin
        if origin is None or origin.step != self._step:
            return None, None
        if self._hessian is None and (
            self._wants_hessian()
            or not _MODEL_LASTS * origin.lam < self._objective.lam <= origin.lam
        ):
            return None, None
        return self._solve, origin.support

    def _iterate(self, current: _Iterate, tol: float, maxiter: int) -> _Iterate:
        """Take full steps until converged or stalled, and return the best iterate."""
        objective, anderson = self._objective, self._anderson
        best, least = current, current.size
        solve, support = self._inherited()
        age = stalled = extra = 0
        ideal = current.largest
        # A dense Hessian knows better than the last lambda's moves, and concavity upsets them.
        recalls = self._hessian is None and objective.penalty.convex and self._settled == self._step
        if not recalls:
            anderson.forget()
        anderson.jump()
        self._settled = None
        while current.largest > tol and objective.evaluations < maxiter:
            dense, now = self._hessian is not None, None
            if dense:
                now = objective.support(current.point.coef).tobytes()
                outdated = age >= 4 + self._system_cost or now != support
            else:
                outdated = age >= 15 and self._wants_hessian()
            if solve is None or outdated:
                solve = self._solve = self._system(current)
                support, age = now or objective.support(current.point.coef).tobytes(), 0
                self._origin = _Origin(objective.lam, self._step, support)
                if self._hessian is not None:
                    anderson.forget()
            source, misfit = anderson.mix(current.source, current.misfit)
            current = self._evaluate(source - solve(misfit), current.largest)
            age, extra, ideal = age + 1, extra + (ideal <= tol), ideal * _FRESH_GAIN
            self.lost += extra > (0 if dense else self._system_cost)
            if dense and extra > 1:
                self._origin = None
            change = current.point.value - best.point.value
            # Under a concave penalty a block can flip in and out for ever, while classes that
            # unshrunk blocks separate gain a trifle each time. That is no progress.
            trifle = max(self._rounding, _LEAST_GAIN * self._step * best.size**2)
            if change < -trifle or (change <= self._rounding and current.size < 0.99 * least):
                best, least, stalled = current, min(least, current.size), 0
                continue
            stalled += 1
            if recalls and stalled == 3:
                anderson.forget()
                current, recalls, stalled = best, False, 0
            elif stalled >= (2 if dense else 6) or not current.size < 1e3 * best.size:
                return best
        self._settled = self._step
        return current if current.point.value <= best.point.value + tol else best

    def _damped_step(self, current: _Iterate) -> _Iterate | None:
        """Backtrack along a fresh Newton direction; None if the objective does not fall."""
        self.lost, self._origin = self.lost + 4, None
        direction = -self._system(current)(current.misfit)
        for length in (0.5, 0.2, 0.05, 0.01, 2e-3, 3e-4, 3e-5):
            trial = self._evaluate(current.source + length * direction)
            gain = current.point.value - trial.point.value
            if gain > max(1e-2 * length * self._step * current.size**2, self._rounding):
                # As Levenberg and Marquardt do: else flat directions keep every step short.
                self._caution = max(1.0, self._caution * math.sqrt(0.3 / length))
                return trial
        return None

    @cached_property
    def _kept(self) -> Array | None:
        return kept_products(self.problem.design, self.problem.n_contrasts)

    def _wants_hessian(self) -> bool:
        return self.lost >= self._hessian_cost

    def _system(self, current: _Iterate) -> Solve:
        objective, coef, source = self._objective, current.point.coef, current.source
        if self._wants_hessian():
            self._hessian, self.lost = objective.loss.hessian(coef, self._kept), 0
        if self._hessian is None:
            return self._low_rank_system(source, objective.loss.mean_curvature(coef))
        # Damping bounds the step along directions in which the objective is flat.
        relative = self._step * current.size / (np.linalg.norm(source) or 1.0)
        damping = 1e-13 + 0.1 * self._caution * relative
        return exact_system(objective, source, self._step, self._hessian, damping)

    def _low_rank_system(self, source: Array, curvature: Array) -> Solve:
        # The system outlives this lambda, and must not hold on to its row-wise arrays.
        bare = Objective(self.problem, self._objective.penalty, self._objective.lam)
        return low_rank_system(bare, source, self._step, self._factors(), curvature)

    def _evaluate(self, source: Array, expected: float = 0.0) -> _Iterate:
        """Let an iterative prox be rough while the ``expected`` misfit is far from the end."""
        objective, step = self._objective, self._step
        rough = expected > self._exact_below and self._hessian is None
        rough = rough and bool(self.problem.groups.cache)  # a closed form keeps no warm start
        point = objective.at(
            objective.prox(source, step, _SLACK * step * expected if rough else 0.0)
        )
        misfit = point.gradient + (source - point.coef) / step
        greatest = largest(misfit)
        if rough and greatest <= self._exact_below:  # only an exact prox has the right ties
            return self._evaluate(source)
        return _Iterate(source, point, misfit, math.sqrt(np.vdot(misfit, misfit)), greatest)

    def _resume(self, point: Point, step: float) -> _Iterate:
        """Enter Newton's method near a point, with a step short enough to keep its objective."""
        for shortenings in range(50):
            self._step = step / 4**shortenings
            trial = self._evaluate(point.coef - self._step * point.gradient)
            if trial.point.value <= point.value + self._rounding:
                break
        return trial
