"""The multinomial logit likelihood."""

from __future__ import annotations

import numpy as np

from .._util import Array, largest, ones
from .base import Family

_SAFE_EXPONENT = 300.0  # below this the softmax needs no shift


class Multinomial(Family):
    """Multinomial logistic regression; ``y`` holds one indicator row per output.

    Parameters
    ----------
    symmetric : bool
        Whether every class has an output. Otherwise the reference class has none, and its
        linear predictor is zero.
    """

    def __init__(self, *, symmetric: bool = False) -> None:
        self.symmetric = symmetric

    def loss(self, y: Array, eta: Array) -> Array:
        return self.loss_and_gradient(y, eta)[0]

    def gradient(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y

    def curvature(self, y: Array, eta: Array) -> Array:
        return self.mean(eta)

    def coupling(self, curvature: Array) -> Array:
        return curvature

    def mean(self, eta: Array) -> Array:
        return self._softmax(eta)[0]

    def loss_and_gradient(self, y: Array, eta: Array) -> tuple[Array, Array]:
        gradient, loss = self._softmax(eta)
        loss -= np.einsum("kn,kn->n", y, eta)
        gradient -= y
        return loss, gradient

    def start(self, y: Array, weights: Array) -> Array:
        shares = y @ weights
        base = 1.0 if self.symmetric else 1 - shares.sum()
        return np.log(np.maximum(shares, 1e-12) / max(base, 1e-12))

    def _softmax(self, eta: Array) -> tuple[Array, Array]:
        """Return the probabilities and the log of their normaliser."""
        if largest(eta) < _SAFE_EXPONENT:
            odds = np.exp(eta)
            total = ones(len(odds)).dot(odds)
            if not self.symmetric:
                total += 1.0
            odds *= np.reciprocal(total)
            return odds, np.log(total)
        shift = eta.max(axis=0, initial=-np.inf if self.symmetric else 0.0)
        odds = eta - shift
        np.exp(odds, out=odds)
        total = odds.sum(axis=0)
        if not self.symmetric:
            total += np.exp(-shift)
        odds /= total
        return odds, np.log(total) + shift
