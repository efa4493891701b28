"""The interface between a likelihood and the solver."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._types import Array


class Family(ABC):
    """The distribution of a response given its linear predictor, for `PenalizedGLM`.

    For a family of your own, define `loss`, `gradient`, `curvature` and `mean`. The loss must be
    convex in the linear predictor. The other methods have defaults.

    In every method, the response ``y`` and the linear predictor ``eta`` have shape (outputs, n),
    and the rows' ``weights`` shape (n,). There is one output unless the family is multinomial.

    Examples
    --------
    Exponential waiting times, with a log link:

    >>> import numpy as np
    >>> import funcreg as fr
    >>> class Exponential(fr.families.Family):
    ...     support = "times above 0"
    ...
    ...     def mean(self, eta):
    ...         return np.exp(eta)
    ...
    ...     def loss(self, y, eta):
    ...         ratio = y[0] / np.exp(eta[0])
    ...         return ratio - 1 - np.log(ratio)
    ...
    ...     def gradient(self, y, eta):
    ...         return 1 - y / np.exp(eta)
    ...
    ...     def curvature(self, y, eta):
    ...         return y / np.exp(eta)
    ...
    ...     def valid(self, y):
    ...         return y > 0
    >>> model = fr.PenalizedGLM([1, 3, 7, 9], [0, 0, 1, 1], family=Exponential())
    >>> model.fit(0).predict([0, 1]).round(2).tolist()
    [2.0, 8.0]
    """

    #: What a valid response is, in words, for the error about one that is not `valid`.
    support = "finite numbers"
    #: Whether adding one number to all outputs leaves the likelihood unchanged.
    symmetric = False
    #: Whether the variance has an unknown factor, the *dispersion*, as a normal's or a gamma's has.
    #: If so, criteria, errors, tests and posteriors all estimate that factor.
    estimates_scale = False
    #: Whether the loss is quadratic in ``eta``, so that one Newton step finds its minimum.
    is_least_squares = False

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
        """Return ``c`` such that row i's Hessian is ``diag(curvature_i) - c_i c_i'``, if any.

        It has the shape of ``curvature``, which is what that method returned.
        """
        return None

    def loss_and_gradient(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return `loss` and `gradient`; override this where they share work."""
        return self.loss(y, eta), self.gradient(y, eta)

    def loglike(self, y: Array, weights: Array, total_loss: float) -> float:
        """Return the log-likelihood, given ``total_loss``, the sum of `loss` times the weights.

        The default leaves out the saturated model's log-likelihood, a constant that does not
        affect tuning. With `estimates_scale` it must be maximised over the dispersion. The default
        is then Nelder and Pregibon's (1987) extended quasi-likelihood, less a constant.
        """
        if not self.estimates_scale:
            return -total_loss
        n = weights.sum()
        dispersion = max(2 * total_loss / n, np.finfo(float).tiny)
        return float(-n / 2 * (np.log(2 * np.pi * dispersion) + 1))

    def valid(self, y: Array) -> Array:
        """Return which responses the family can have, as booleans shaped like ``y``."""
        return np.isfinite(y)

    def start(self, y: Array, weights: Array) -> Array | float:
        """Return starting intercepts, shape (outputs,). Here the weights sum to one."""
        return 0.0

    def gradient_unit(self, y: Array, weights: Array) -> float:
        """Return the factor on ``tol`` that suits the response's units. The weights sum to one."""
        return 1.0

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
