"""The backtracking line search that damps every Newton step (Nocedal and Wright, 2006, 3.1)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ._types import Array

Evaluation = TypeVar("Evaluation", bound=tuple[Any, ...])
#: By then a step is a millionth of a millionth of its first length.
_MOST_HALVINGS = 40


def line_search(
    evaluate: Callable[[Array], Evaluation],
    start: Array,
    step: Array,
    ceiling: Array | float,
    fall: Array | float = 0.0,
) -> tuple[Array, Evaluation]:
    """Halve a step until the objective is low enough. Return the new point and its evaluation.

    ``evaluate`` returns a tuple that starts with the objective. That must end up below ``ceiling``
    by ``fall``, which is halved with the step. If it never does, the point stays at ``start``.
    For a batch, ``start`` has one row for each objective, and each row is halved separately.
    """
    for _ in range(_MOST_HALVINGS):
        found = evaluate(point := start + step)
        if (is_low := np.asarray(found[0] <= ceiling - fall)).all():
            return point, found
        factors = np.where(is_low, 1.0, 0.5)
        step, fall = step * factors[..., None], fall * factors
    point = np.where(is_low[..., None], point, start)
    return point, evaluate(point)
