"""Anderson acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from .._util import Array


class Anderson:
    """Combine the last few steps so that the combined step is as short as possible."""

    def __init__(self, size: int, memory: int = 12) -> None:
        self._step_changes = np.empty((memory, size))
        self._target_changes = np.empty((memory, size))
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
            scale = 1 / (np.sqrt(change @ change) or 1.0)
            self._step_changes[slot] = change * scale
            self._target_changes[slot] = (target - last[1]) * scale
            changes = self._step_changes[: self._count]
            gram = changes @ changes.T
            gram.flat[:: len(gram) + 1] += 1e-10
            _, mix, failed = dposv(gram, changes @ flat)
            if not failed:
                target = target - mix @ self._target_changes[: self._count]
        return target.reshape(point.shape)
