"""The loss and its derivatives at one point after another, for the solver's inner loop."""

from __future__ import annotations

import numpy as np

from .._util import Array
from .problem import Problem


class Loss:
    """Evaluates a problem; a symmetric one in its reference form, which has an output fewer."""

    def __init__(self, problem: Problem) -> None:
        self._contrasts: Array | None
        self._problem, self._contrasts = problem.reference_form or (problem, None)
        # Arrays with an entry for each row can rival the design, so only the latest are kept.
        self._latest: tuple[Array, Array, Array] | None = None

    def at(self, coef: Array) -> tuple[float, Array]:
        """Return the loss and its gradient."""
        eta = self._eta(coef)
        loss, slopes = self._problem.likelihood.loss(eta)
        self._latest = coef, eta, slopes
        return loss, self._to_outputs(self._problem.gradient(slopes))

    def gradient_in(self, whole: Problem, coef: Array) -> Array:
        """Return the gradient in all columns of the problem that this one is restricted from."""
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
