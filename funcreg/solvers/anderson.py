"""Anderson acceleration of a fixed-point iteration."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dposv

from .._util import Array


class Anderson:
    """Combine the last few steps so that the combined step is as short as possible."""

    def __init__(self, size: int, memory: int = 12) -> None:
        self._step_changes = np.empty((memory, size))
        self._target_changes = np.empty((memory, size))
        self._ridge = 1e-10 * np.eye(memory)
        self.reset()

    def reset(self) -> None:
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def next(self, point: Array, step: Array) -> Array:
        """Return where to go from ``point``, where the plain iteration would add ``step``."""
        flat, target = step.ravel(), (point + step).ravel()
        last, self._last = self._last, (flat, target)
        if last is not None:
            slot = self._count % len(self._step_changes)
            self._count += 1
            change = flat - last[0]
            scale = 1 / (math.sqrt(change.dot(change)) or 1.0)
            np.multiply(change, scale, out=self._step_changes[slot])
            np.multiply(target - last[1], scale, out=self._target_changes[slot])
            used = slice(self._count)
            changes = self._step_changes[used]
            gram = changes.dot(changes.T) + self._ridge[used, used]
            _, mix, failed = dposv(gram, changes.dot(flat))
            if not failed:
                target = target - mix.dot(self._target_changes[used])
        return target.reshape(point.shape)
