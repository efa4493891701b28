"""Anderson acceleration of a root finder whose Newton system is only approximate."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dposv

from .._types import Array

#: The fewest moves that are remembered, and the cells that more of them may take. A longer memory
#: saves iterations, and makes each one slower.
_LEAST_MEMORY = 12
_MOST_CELLS = 50_000


class Anderson:
    """Remembers how the misfit answered the last few moves.

    That stays nearly true under another Newton system and at the next lambda, so it is kept.
    """

    def __init__(self, size: int, memory: int = 32) -> None:
        memory = min(memory, max(_LEAST_MEMORY, _MOST_CELLS // size))
        self._moves, self._answers = np.empty((2, memory, size))
        self._gram = np.empty((memory, memory))
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self.jump()

    def jump(self) -> None:
        """Learn nothing from the way to the next point."""
        self._last: tuple[Array, Array] | None = None

    def mix(self, point: Array, misfit: Array) -> tuple[Array, Array]:
        """Return the point that the known moves reach with the least misfit, and that misfit."""
        last, flat = self._last, misfit.ravel()
        self._last = point, flat
        if last is not None:
            slot = self._count % len(self._gram)
            self._count += 1
            answer = flat - last[1]
            scale = 1 / (math.sqrt(answer.dot(answer)) or 1.0)
            np.multiply((point - last[0]).ravel(), scale, out=self._moves[slot])
            answer = np.multiply(answer, scale, out=self._answers[slot])
            overlaps = self._answers[: self._count].dot(answer)
            overlaps[slot] += 1e-10
            self._gram[slot, : self._count] = self._gram[: self._count, slot] = overlaps
        elif not self._count:
            return point, misfit
        used = slice(self._count)
        answers = self._answers[used]
        _, weights, failed = dposv(self._gram[used, used], answers.dot(flat))
        if failed:
            return point, misfit
        return (
            point - weights.dot(self._moves[used]).reshape(point.shape),
            misfit - weights.dot(answers).reshape(point.shape),
        )
