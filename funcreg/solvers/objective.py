"""The penalised objective at one lambda, and its evaluation at a point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util import Array
from ..penalties import Penalty
from .loss import Loss
from .problem import Problem


@dataclass
class Point:
    """Coefficients with the loss, its gradient and the objective there."""

    coef: Array
    loss: float
    gradient: Array
    value: float


class Objective:
    """Loss plus penalty. It counts its evaluations, which ``maxiter`` bounds."""

    def __init__(self, problem: Problem, penalty: Penalty, lam: float) -> None:
        self.problem, self.penalty, self.lam = problem, penalty, lam
        self.evaluations = 0
        self.loss = Loss(problem)

    def at(self, coef: Array) -> Point:
        problem = self.problem
        self.evaluations += 1
        loss, gradient = self.loss.at(coef)
        penalty = self.penalty.value(coef[problem.n_free :], problem.groups, self.lam)
        return Point(coef, loss, gradient, loss + penalty)

    def prox(self, coef: Array, step: float, slack: float = 0.0) -> Array:
        """Apply the penalty's prox, passing the free columns through. See `Groups` for slack."""
        free, groups = self.problem.n_free, self.problem.groups
        result, groups.slack = coef.copy(), slack
        result[free:] = self.penalty.prox(result[free:], groups, self.lam, step)
        groups.slack = 0.0
        return result

    def prox_derivative(self, coef: Array, step: float, directions: Array) -> Array:
        free, groups = self.problem.n_free, self.problem.groups
        moved = self.penalty.prox_derivative(coef[free:], groups, self.lam, step, directions[free:])
        return np.concatenate([directions[:free], moved])

    def support(self, coef: Array) -> Array:
        return self.penalty.support(coef[self.problem.n_free :])

    def residual(self, coef: Array, gradient: Array) -> Array:
        """Return |b - prox(b - gradient)|, whose largest entry ``tol`` bounds."""
        step = min(1.0, self.penalty.max_step)
        return np.abs(coef - self.prox(coef - step * gradient, step)) / step
