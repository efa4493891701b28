"""The loss and the penalised objective at one point after another, for the solver's inner loop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..penalties import Penalty
from ..penalties.groups import with_slack
from .problem import Problem


class Loss:
    """Evaluates the loss.

    A symmetric multinomial is evaluated with a reference class, for speed.
    """

    def __init__(self, problem: Problem) -> None:
        self._contrasts: Array | None
        self._problem, self._contrasts = problem.reference_form or (problem, None)
        # Arrays with an entry for each row can be as large as the design, so only the latest are
        # kept.
        self._latest: tuple[Array, Array, Array] | None = None

    def at(self, coef: Array) -> tuple[float, Array]:
        """Return the loss and its gradient."""
        eta = self._eta(coef)
        loss, slopes = self._problem.likelihood.loss(eta)
        self._latest = coef, eta, slopes
        return loss, self._to_outputs(self._problem.gradient(slopes))

    def gradient_in(self, whole: Problem, coef: Array) -> Array:
        """Return the gradient in all columns of ``whole``, which this problem is a part of."""
        form = whole.reference_form[0] if whole.reference_form else whole
        if self._latest is not None and self._latest[0] is coef:
            slopes = self._latest[2]
        else:
            slopes = self._problem.likelihood.loss(self._eta(coef))[1]
        return self._to_outputs(form.gradient(slopes))

    def mean_curvature(self, coef: Array) -> Array:
        """Return the Hessian in the linear predictor summed over rows, (outputs, outputs)."""
        return self._on_both_sides(self._problem.likelihood.mean_curvature(self._eta(coef)))

    def hessian(self, coef: Array, kept: Array | None = None) -> Array:
        """Return the Hessian in the flattened coefficients; ``kept`` is from `kept_products`."""
        return self._on_both_sides(self._problem.hessian(self._eta(coef), kept))

    def _eta(self, coef: Array) -> Array:
        if self._latest is not None and self._latest[0] is coef:
            return self._latest[1]
        self._latest, contrasts = None, self._contrasts  # frees the old arrays first
        return self._problem.predictor(coef if contrasts is None else coef.dot(contrasts))

    def _to_outputs(self, gradient: Array) -> Array:
        return gradient if self._contrasts is None else gradient.dot(self._contrasts.T)

    def _on_both_sides(self, hessian: Array) -> Array:
        if self._contrasts is None:
            return hessian
        outputs, width = self._contrasts.shape
        columns = len(hessian) // width
        half = self._to_outputs(hessian.reshape(-1, width)).reshape(columns, width, -1)
        return np.matmul(self._contrasts, half).reshape(columns * outputs, -1)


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
        free, groups, result = self.problem.n_free, self.problem.groups, coef.copy()
        groups = with_slack(groups, slack) if slack else groups
        result[free:] = self.penalty.prox(result[free:], groups, self.lam, step)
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
