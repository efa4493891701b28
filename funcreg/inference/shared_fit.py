"""The one fit that all score tests share: every term, shrunk by a normal prior."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._util import Array
from ..limits import check_inference_size
from ..penalties import Groups
from .coordinates import Coordinates
from .laplace import Block, Mode, Point, Subspace, climb, find_mode
from .partitions import root
from .prior import DECAYS, FIRST_POINT, SCALES, is_on_grid

#: The least deviation of all the terms' effects together. A fit that is shrunk further would
#: adjust a test too little for the other terms.
_LEAST_TOTAL = 1.25
#: The least deviation that one of a few terms is given, for the same reason.
_LEAST_SCALE = 0.4
#: Up to so many coefficients, each hypothesis is cheap enough to get a fit of its own.
SMALL = 60


@dataclass(frozen=True)
class SharedFit:
    """The mode when each penalised column has a prior deviation, and all classes are apart.

    A normal prior acts only through the covariance that it gives the rows. So with more columns
    than rows, ``space`` holds as many stand-ins as there are rows. The standard normals of the
    real columns are then ``loadings @`` those of the stand-ins, plus a part that no row sees.
    """

    model: Coordinates
    #: Shapes (columns,) and (penalised columns, stand-ins).
    deviations: Array
    loadings: Array
    space: Subspace
    mode: Mode


def shared_fit(model: Coordinates) -> SharedFit:
    """Climb Laplace's marginal likelihood over one scale and one decay for all the terms."""
    n, outputs = model.offset.shape[1], model.likelihood.outputs
    columns = min(len(model.variances), max(n, SMALL))
    check_inference_size((model.problem.n_free + columns) * outputs, "The score tests' fit")
    least = min(_LEAST_SCALE, _LEAST_TOTAL / np.sqrt(max(len(model.terms), 1)))
    scales, apart = least * SCALES / SCALES[0], root(tuple(range(outputs + 1)))
    stand_ins = cache(lambda decay: _stand_ins(model, np.sqrt(model.shares(DECAYS[decay]))))

    def subspace(scale: int, decay: int) -> Subspace:
        reduced, loadings = stand_ins(decay)
        own = model.problem.n_free + np.arange(loadings.shape[1])
        return Subspace(reduced, [Block(own, np.full(len(own), scales[scale]), apart)])

    def fit(at: Point, near: Array) -> Mode | None:
        return find_mode(subspace(*at), near, 0.1) if is_on_grid(*at) else None

    (scale, decay), mode = climb(fit, FIRST_POINT, model.offset)
    deviations = scales[scale] * np.sqrt(model.shares(DECAYS[decay]))
    return SharedFit(model, deviations, stand_ins(decay)[1], subspace(scale, decay), mode)


def _stand_ins(model: Coordinates, deviations: Array) -> tuple[Coordinates, Array]:
    """Return the model with stand-ins of unit prior deviation, and their loadings."""
    problem, free = model.problem, model.problem.n_free
    x = problem.design[free:] * deviations[free:, None]
    if len(x) > max(x.shape[1], SMALL):
        loadings, lengths, directions = np.linalg.svd(x, full_matrices=False)
        x = lengths[:, None] * directions
    else:
        loadings = np.eye(len(x))
    design = np.vstack([problem.design[:free], x])
    return replace(model, problem=replace(problem, design=design, groups=Groups([]))), loadings
