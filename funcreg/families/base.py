"""The interface between a likelihood and the solver."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._types import Array


class Family(ABC):
    """A likelihood that is convex in the linear predictor.

    A new family defines `loss`, `gradient`, `curvature` and `mean`. In each, ``y`` and the
    linear predictor ``eta`` have shape (outputs, n); there is one output unless the family
    is multinomial.
    """

    #: What a valid response is, for the error that `valid` leads to.
    support = "finite numbers"
    #: Whether adding one number to all outputs leaves the likelihood unchanged.
    symmetric = False
    #: Whether `loglike` estimates a scale, and so is unbounded as the fit saturates.
    estimates_scale = False

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """Return half the deviance of each observation, shape (n,): zero at a perfect fit."""

    @abstractmethod
    def gradient(self, y: Array, eta: Array) -> Array:
        """Return the derivative of the loss in ``eta``, shape (outputs, n)."""

    @abstractmethod
    def curvature(self, y: Array, eta: Array) -> Array:
        """Return the second derivative in ``eta``, shape (outputs, n), before `coupling`."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """Return the expected response, shape (outputs, n)."""

    def coupling(self, curvature: Array) -> Array | None:
        """Return ``c`` such that row i's Hessian is ``diag(curvature_i) - c_i c_i'``, if any."""
        return None

    def loss_and_gradient(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return `loss` and `gradient`; override this where they share work."""
        return self.loss(y, eta), self.gradient(y, eta)

    def loglike(self, y: Array, weights: Array, total_loss: float) -> float:
        """Return the log-likelihood, given the weighted sum of the losses.

        The default leaves out the saturated model's log-likelihood, a constant that
        does not affect tuning.
        """
        return -total_loss

    def valid(self, y: Array) -> Array:
        """Return which responses the family can have, as booleans shaped like ``y``."""
        return np.isfinite(y)

    def start(self, y: Array, weights: Array) -> Array | float:
        """Return starting intercepts, shape (outputs,); ``weights``, shape (n,), sum to one."""
        return 0.0

    def gradient_unit(self, y: Array, weights: Array) -> float:
        """Return the factor on ``tol`` that suits the response's units."""
        return 1.0

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
