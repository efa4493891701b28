"""The interface between a likelihood and the solver."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._types import Array


class Family(ABC):
    """The distribution of a response given its linear predictor, for `PenalizedGLM`.

    For a family of your own, define `loss`, `gradient`, `curvature` and `mean`. The loss must be
    convex in the linear predictor ``eta``. That and ``y`` have shape (outputs, n), with one output
    unless the family is multinomial.

    Examples
    --------
    >>> import funcreg as fr
    >>> model = fr.PenalizedGLM([1, 3, 7, 9], [0, 0, 1, 1], family=fr.families.Poisson())
    >>> isinstance(model.family, fr.families.Family)
    True
    """

    #: What a valid response is, for the error that `valid` leads to.
    support = "finite numbers"
    #: Whether adding one number to all outputs leaves the likelihood unchanged.
    symmetric = False
    #: Whether the variance has an unknown factor, the *dispersion*, as a normal or a gamma's has.
    #: Set it, and criteria, errors, tests and posteriors all estimate that factor.
    estimates_scale = False
    #: Whether the loss is quadratic in ``eta``, so that one Newton step finds its minimum.
    is_least_squares = False

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """Return half the deviance of each observation, shape (n,): zero at a perfect fit.

        Parameters
        ----------
        y : ndarray, shape (outputs, n)
            The responses.
        eta : ndarray, shape (outputs, n)
            The linear predictor.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> y, eta = np.array([[1.0, 3.0]]), np.zeros((1, 2))
        >>> fr.families.Gaussian().loss(y, eta).tolist()
        [0.5, 4.5]
        """

    @abstractmethod
    def gradient(self, y: Array, eta: Array) -> Array:
        """Return the derivative of the loss in ``eta``, shape (outputs, n).

        Parameters
        ----------
        y : ndarray, shape (outputs, n)
            The responses.
        eta : ndarray, shape (outputs, n)
            The linear predictor.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> y, eta = np.array([[1.0, 3.0]]), np.zeros((1, 2))
        >>> fr.families.Gaussian().gradient(y, eta).tolist()
        [[-1.0, -3.0]]
        """

    @abstractmethod
    def curvature(self, y: Array, eta: Array) -> Array:
        """Return the second derivative in ``eta``, shape (outputs, n), before `coupling`.

        Parameters
        ----------
        y : ndarray, shape (outputs, n)
            The responses.
        eta : ndarray, shape (outputs, n)
            The linear predictor.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.families.Binomial().curvature(np.ones((1, 1)), np.zeros((1, 1))).tolist()
        [[0.25]]
        """

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """Return the expected response, shape (outputs, n).

        Parameters
        ----------
        eta : ndarray, shape (outputs, n)
            The linear predictor.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.families.Binomial().mean(np.zeros((1, 2))).tolist()
        [[0.5, 0.5]]
        """

    def coupling(self, curvature: Array) -> Array | None:
        """Return ``c`` such that row i's Hessian is ``diag(curvature_i) - c_i c_i'``, if any.

        Parameters
        ----------
        curvature : ndarray, shape (outputs, n)
            What `curvature` returned.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.families.Multinomial().coupling(np.array([[0.2], [0.3]])).tolist()
        [[0.2], [0.3]]
        """
        return None

    def loss_and_gradient(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return `loss` and `gradient`; override this where they share work.

        Parameters
        ----------
        y : ndarray, shape (outputs, n)
            The responses.
        eta : ndarray, shape (outputs, n)
            The linear predictor.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> y, eta = np.array([[1.0, 3.0]]), np.zeros((1, 2))
        >>> [one.tolist() for one in fr.families.Gaussian().loss_and_gradient(y, eta)]
        [[0.5, 4.5], [[-1.0, -3.0]]]
        """
        return self.loss(y, eta), self.gradient(y, eta)

    def loglike(self, y: Array, weights: Array, total_loss: float) -> float:
        """Return the log-likelihood, given the weighted sum of the losses.

        The default leaves out the saturated model's log-likelihood, a constant that does not
        affect tuning. With `estimates_scale` it must be maximised over the dispersion. The default
        is then Nelder and Pregibon's (1987) extended quasi-likelihood, less a constant.

        Parameters
        ----------
        y : ndarray, shape (outputs, n)
            The responses.
        weights : ndarray, shape (n,)
            The rows' weights.
        total_loss : float
            The sum of `loss` times the weights.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> round(fr.families.Poisson().loglike(np.ones((1, 2)), np.ones(2), 0.0), 6)
        -2.0
        """
        if not self.estimates_scale:
            return -total_loss
        n = weights.sum()
        dispersion = max(2 * total_loss / n, np.finfo(float).tiny)
        return float(-n / 2 * (np.log(2 * np.pi * dispersion) + 1))

    def valid(self, y: Array) -> Array:
        """Return which responses the family can have, as booleans shaped like ``y``.

        Parameters
        ----------
        y : ndarray, shape (outputs, n)
            The responses.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.families.Poisson().valid(np.array([[2.0, -1.0]])).tolist()
        [[True, False]]
        """
        return np.isfinite(y)

    def start(self, y: Array, weights: Array) -> Array | float:
        """Return starting intercepts, shape (outputs,).

        Parameters
        ----------
        y : ndarray, shape (outputs, n)
            The responses.
        weights : ndarray, shape (n,)
            They sum to one.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.families.Gaussian().start(np.array([[1.0, 3.0]]), np.array([0.5, 0.5]))
        2.0
        """
        return 0.0

    def gradient_unit(self, y: Array, weights: Array) -> float:
        """Return the factor on ``tol`` that suits the response's units.

        Parameters
        ----------
        y : ndarray, shape (outputs, n)
            The responses.
        weights : ndarray, shape (n,)
            They sum to one.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.families.Gaussian().gradient_unit(np.array([[0.0, 0.5]]), np.array([0.5, 0.5]))
        0.25
        """
        return 1.0

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
