"""The multinomial logit likelihood."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .._util import largest, ones
from .base import Family

#: Below this, exp cannot overflow, so the softmax skips its usual shift.
_SAFE_EXPONENT = 300.0


class Multinomial(Family):
    """Multinomial logistic regression; ``y`` holds one indicator row per output.

    Parameters
    ----------
    symmetric : bool
        Whether every class has an output. Otherwise the reference class has none, and its
        linear predictor is zero.

    Examples
    --------
    >>> import numpy as np
    >>> import funcreg as fr
    >>> fr.families.Multinomial().mean(np.zeros((3, 1))).tolist()  # of four classes
    [[0.25], [0.25], [0.25]]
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
        odds, total, _ = self._odds(eta)
        odds *= np.reciprocal(total)
        return odds

    def loss_and_gradient(self, y: Array, eta: Array) -> tuple[Array, Array]:
        gradient, total, shift = self._odds(eta)
        gradient *= np.reciprocal(total)
        gradient -= y
        loss = np.log(total) - np.einsum("kn,kn->n", y, eta)
        return (loss if shift is None else loss + shift), gradient

    def start(self, y: Array, weights: Array) -> Array:
        shares = y @ weights
        base = 1.0 if self.symmetric else 1 - shares.sum()
        return np.log(np.maximum(shares, 1e-12) / max(base, 1e-12))

    def _odds(self, eta: Array) -> tuple[Array, Array, Array | None]:
        """Return exp(eta - shift), its total over all classes, and the shift if one is needed."""
        shift = None
        if not largest(eta) < _SAFE_EXPONENT:
            shift = eta.max(axis=0, initial=-np.inf if self.symmetric else 0.0)
            eta = eta - shift
        odds = np.exp(eta, out=None if shift is None else eta)
        total = ones(len(odds)).dot(odds)
        if not self.symmetric:
            total += 1.0 if shift is None else np.exp(-shift)
        return odds, total, shift
