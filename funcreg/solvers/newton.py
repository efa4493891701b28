"""One penalised fit on a working set, by a semismooth Newton method.

It minimises loss(b) + penalty(b). The unknown is not b, but the *source* u that the prox maps to
it, b = prox(u), so every iterate has exact zeros and ties. The optimum is the root of the *misfit*

    F(u) = gradient(b) + (u - b) / step,

which is Robinson's normal map, and a subgradient of the objective at b. The steps are:

1. Start from the predicted source, unless the last solution has a lower objective.
2. Take full Newton steps, for as long as the objective or the misfit keeps falling. Their linear
   systems are approximate and reused (`systems.py`), and Anderson acceleration corrects for that.
3. If they stall, go back to the best iterate, and backtrack along a fresh Newton direction.
4. If that fails too, take a burst of proximal gradient steps, which descend from anywhere.
5. Repeat from 2, until no entry of F is above the tolerance.

References
----------
Robinson (1992). Normal maps induced by linear transformations. Mathematics of Operations
Research 17, 691-714.

Qi and Sun (1993). A nonsmooth version of Newton's method. Mathematical Programming 58, 353-367.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._util import largest
from .anderson import Anderson
from .objective import Objective, Point
from .proximal import descend
from .systems import NewtonSystems, Solve

#: The error allowed in an iterative prox, as a share of the misfit.
_SLACK = 1e-4
#: The typical misfit of a predicted start, divided by lambda. It is used until the misfit is known.
_START_MISFIT = 1e-2
#: A step is progress if the objective falls by this share of what a gradient step would gain.
#: Without this threshold, a concave penalty could flip a block in and out for ever on separated
#: data.
_LEAST_GAIN = 1e-3
#: The factor by which a step with a fresh Hessian is assumed to shrink the misfit. Steps beyond
#: what that rate would need are counted as the cost of an outdated Hessian.
_FRESH_GAIN = 0.01
#: The steps without progress before backtracking starts. A low-rank system gets more, since
#: Anderson acceleration needs a history.
_DENSE_PATIENCE = 2
_LOW_RANK_PATIENCE = 6
#: The step lengths that backtracking tries before it falls back on proximal gradient.
_LENGTHS = (0.5, 0.2, 0.05, 0.01, 2e-3, 3e-4, 3e-5)
#: The evaluations in a burst of proximal gradient. Each burst is twice the last, up to the limit.
_FIRST_BURST = 10
_LONGEST_BURST = 200


class _Iterate(NamedTuple):
    source: Array
    #: The coefficients ``prox(source)``, with their gradient and objective.
    point: Point
    #: F at the source, its Euclidean norm, and its largest entry.
    misfit: Array
    norm: float
    largest: float


@dataclass
class _Progress:
    """How a run of full steps is going."""

    #: The best iterate so far, and the smallest norm of the misfit at any iterate that was best.
    best: _Iterate
    least_norm: float
    #: The misfit that fresh Hessians would have reached by now.
    hoped_for: float
    #: The steps taken after fresh Hessians would already have met the tolerance.
    overdue: int = 0
    #: The steps since the last progress.
    stalled: int = 0

    def record(self, new: _Iterate, step: float, tol: float, rounding: float) -> None:
        """Count a step. It is progress if the objective falls, or holds while the misfit falls."""
        self.overdue += self.hoped_for <= tol
        self.hoped_for *= _FRESH_GAIN
        gain = self.best.point.value - new.point.value
        worthwhile = max(rounding, _LEAST_GAIN * step * self.best.norm**2)
        if gain > worthwhile or (gain >= -rounding and new.norm < 0.99 * self.least_norm):
            self.best, self.least_norm, self.stalled = new, min(self.least_norm, new.norm), 0
        else:
            self.stalled += 1


class Newton:
    """Solves one working set at successive lambdas, reusing the Newton system between them."""

    def __init__(self, systems: NewtonSystems, null_loss: float) -> None:
        self.systems, self._anderson = systems, Anderson(math.prod(systems.problem.shape))
        #: A change in the objective below this is rounding error.
        self._rounding = 1e-14 * abs(null_loss)
        #: The last solution, if Newton's method found it.
        self._last: _Iterate | None = None
        #: The step size of the last run of full steps, if that did not stall.
        self._smooth_step: float | None = None

    def solve(
        self,
        objective: Objective,
        source: Array,
        fallback: tuple[Array, float],
        step: float,
        tol: float,
        maxiter: int,
    ) -> Point:
        """Start at ``prox(source)``, and return once no entry of F is above ``tol``.

        ``fallback`` holds other coefficients and an upper bound on their objective. They are the
        start instead if ``prox(source)`` is worse than that bound.
        """
        self._objective, self._step, self._tol, self._maxiter = objective, step, tol, maxiter
        self._last, self._caution, self._may_be_rough = None, 1.0, True
        current = self._evaluate(source, _START_MISFIT * objective.lam)
        if not current.point.value <= fallback[1] + self._rounding:
            current = self._enter_near(objective.at(fallback[0]), step)
        current, burst = self._full_steps(current), _FIRST_BURST
        while self._goes_on(current):
            self._may_be_rough = False  # an inexact prox may have caused the stall
            if (restart := self._backtrack(current)) is None:
                budget = min(burst, maxiter - objective.evaluations)
                point = descend(objective, current.point, step, budget, tol)
                if objective.residual(point.coef, point.gradient).max() <= tol:
                    return point
                self.systems.wasted += burst
                restart, burst = self._enter_near(point, step), min(2 * burst, _LONGEST_BURST)
            current = self._full_steps(restart)
        self._last = current
        return current.point

    def anticipate(
        self, objective: Objective, source: Array, coef: Array, step: float, curvature: Array
    ) -> Array:
        """Improve a start by one step on the low-rank model, which needs no pass over the data.

        ``source`` is a gradient step from ``coef``. Terms that enter or leave move its prox away
        from ``coef``, and so change the gradient of every column that they correlate with.
        """
        systems, factors = self.systems, self.systems.factors()
        moved = objective.prox(source, step, _SLACK * _START_MISFIT * step * objective.lam)
        if not systems.carries_over(objective.lam, step):
            system = systems.low_rank(objective, source, step, curvature)
            systems.adopt(system, objective, moved, step)
        return source - systems.solve(factors @ (factors.T @ (moved - coef) @ curvature))

    def sharpen(self) -> tuple[Array, Array] | None:
        """Return the coefficients and gradient after one more Newton step, or None if not cheap.

        They serve only to predict the next solution, so the step skips the prox and is unchecked.
        """
        if (last := self._last) is None or not self.systems.is_dense or not self.systems.is_set:
            return None
        coef = last.point.coef
        return coef - self.systems.solve(last.misfit), (coef - last.source) / self._step

    def _goes_on(self, current: _Iterate) -> bool:
        return current.largest > self._tol and self._objective.evaluations < self._maxiter

    def _full_steps(self, current: _Iterate) -> _Iterate:
        """Take full steps until they converge or stall, and return the best iterate."""
        objective = self._objective
        systems = self.systems
        anderson = self._anderson
        step = self._step
        progress = _Progress(current, current.norm, hoped_for=current.largest)
        # Anderson's history from the last lambda helps a low-rank system, if the penalty is convex.
        recalls = not systems.is_dense and objective.penalty.convex and self._smooth_step == step
        if not recalls:
            anderson.forget()
        anderson.jump()
        self._smooth_step, is_usable, age = None, systems.carries_over(objective.lam, step), 0
        while self._goes_on(current):
            was_dense = systems.is_dense
            if not is_usable or systems.is_outdated(objective, current.point.coef, age):
                systems.adopt(self._fresh_system(current), objective, current.point.coef, step)
                is_usable, age = True, 0
                if systems.is_dense:
                    anderson.forget()

            source, misfit = anderson.mix(current.source, current.misfit)
            current = self._evaluate(source - systems.solve(misfit), current.largest)
            progress.record(current, step, self._tol, self._rounding)
            age += 1

            # Overdue steps count toward the cost of a new Hessian, and stop a dense system's reuse.
            systems.wasted += progress.overdue > (0 if was_dense else systems.cost)
            if was_dense and progress.overdue > 1:
                systems.retire()

            patience = _DENSE_PATIENCE if was_dense else _LOW_RANK_PATIENCE
            has_diverged = progress.stalled and not current.norm < 1e3 * progress.best.norm
            if recalls and progress.stalled == _LOW_RANK_PATIENCE // 2:  # retry with no history
                anderson.forget()
                current, recalls, progress.stalled = progress.best, False, 0
            elif progress.stalled >= patience or has_diverged:
                return progress.best
        self._smooth_step, best = step, progress.best
        return current if current.point.value <= best.point.value + self._tol else best

    def _backtrack(self, current: _Iterate) -> _Iterate | None:
        """Shorten a fresh Newton step until the objective falls enough (Armijo's rule), if ever."""
        self.systems.wasted += 4
        self.systems.retire()
        direction = -self._fresh_system(current)(current.misfit)
        for length in _LENGTHS:
            trial = self._evaluate(current.source + length * direction)
            gain = current.point.value - trial.point.value
            if gain > max(1e-2 * length * self._step * current.norm**2, self._rounding):
                # Raise the damping (Levenberg-Marquardt), or flat directions keep every step short.
                self._caution = max(1.0, self._caution * math.sqrt(0.3 / length))
                return trial
        return None

    def _fresh_system(self, current: _Iterate) -> Solve:
        # Damping bounds the step along directions in which the objective is flat.
        relative = self._step * current.norm / (np.linalg.norm(current.source) or 1.0)
        damping = 1e-13 + 0.1 * self._caution * float(relative)
        source, coef = current.source, current.point.coef
        return self.systems.fresh(self._objective, source, coef, self._step, damping)

    def _evaluate(self, source: Array, last_misfit: float = 0.0) -> _Iterate:
        """Return the iterate at a source. Far from convergence, the prox may be inexact."""
        objective, step = self._objective, self._step
        is_rough = self._may_be_rough and last_misfit > self._tol and self.systems.stays_low_rank
        coef = objective.prox(source, step, _SLACK * step * last_misfit if is_rough else 0.0)
        found = self._iterate(source, coef)
        if is_rough and found.largest <= self._tol:  # only an exact prox has the right ties
            exact = objective.prox(source, step)
            return found if np.array_equal(exact, coef) else self._iterate(source, exact)
        return found

    def _iterate(self, source: Array, coef: Array) -> _Iterate:
        point = self._objective.at(coef)
        misfit = point.gradient + (source - coef) / self._step
        return _Iterate(source, point, misfit, math.sqrt(np.vdot(misfit, misfit)), largest(misfit))

    def _enter_near(self, point: Point, step: float) -> _Iterate:
        """Find a source near a point, shortening the step until the objective does not rise."""
        for shortenings in range(50):
            self._step = step / 4**shortenings
            trial = self._evaluate(point.coef - self._step * point.gradient)
            if trial.point.value <= point.value + self._rounding:
                break
        return trial
