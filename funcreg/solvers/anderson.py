"""Anderson acceleration, for a root finder whose Newton system is only approximate.

1. Store the last few moves of the point, and the change in the misfit that each one caused.
2. Find, by least squares, the combination of those changes that best cancels the present misfit.
3. Make the same combination of moves. The caller takes its Newton step from there.

References
----------
Walker and Ni (2011). Anderson acceleration for fixed-point iterations. SIAM Journal on Numerical
Analysis 49, 1715-1735.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dposv

from .._types import Array

#: The history holds as many moves as fit in ``_MOST_CELLS``, but ``_LEAST_MEMORY`` in any case.
_LEAST_MEMORY = 12
_MOST_CELLS = 50_000


class Anderson:
    """The history of recent moves, and of the changes in the misfit (the residual) that they made.

    The history stays nearly valid under a new Newton system and at the next lambda, so it is kept.
    """

    def __init__(self, size: int, memory: int = 32) -> None:
        memory = min(memory, max(_LEAST_MEMORY, _MOST_CELLS // size))
        self._moves, self._changes = np.empty((2, memory, size))
        self._gram = np.empty((memory, memory))
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self.jump()

    def jump(self) -> None:
        """Keep the history, but do not record the move to the next point."""
        self._last: tuple[Array, Array] | None = None

    def mix(self, point: Array, misfit: Array) -> tuple[Array, Array]:
        """Return the point with the least misfit that the stored moves reach, and that misfit."""
        last, flat = self._last, misfit.ravel()
        self._last = point, flat
        if last is not None:
            slot = self._count % len(self._gram)
            self._count += 1
            change = flat - last[1]
            scale = 1 / (math.sqrt(change.dot(change)) or 1.0)
            np.multiply((point - last[0]).ravel(), scale, out=self._moves[slot])
            change = np.multiply(change, scale, out=self._changes[slot])
            overlaps = self._changes[: self._count].dot(change)
            overlaps[slot] += 1e-10
            self._gram[slot, : self._count] = self._gram[: self._count, slot] = overlaps
        elif not self._count:
            return point, misfit
        used = slice(self._count)
        changes = self._changes[used]
        _, weights, failed = dposv(self._gram[used, used], changes.dot(flat))
        if failed:
            return point, misfit
        move, change = weights.dot(self._moves[used]), weights.dot(changes)
        return point - move.reshape(point.shape), misfit - change.reshape(point.shape)
