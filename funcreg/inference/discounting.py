"""The model of the posterior, with no more information than the study's design leaves it.

The likelihood is divided by the design effect that the terms have in common. A term whose own is r
times that also gets a *decoy*: a copy of its columns that is in every model and is never reported.
Its prior variance is r - 1 times the variance that the likelihood gives the term's estimate. The
two together give that estimate its true variance, and the other terms lose nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._types import Array
from ..fitting.design_effect import DesignEffectsByTerm
from ..fitting.study import DesignEffect
from .coordinates import Coordinates

#: Decoys slow every step. Terms whose coefficients go beyond these raise the common effect instead.
#: Fewer are quicker, and cost the other terms power.
_MOST_DECOYS = 200


def discounted(
    model: Coordinates, effects: DesignEffectsByTerm
) -> tuple[Coordinates, DesignEffect]:
    """Return the model with its decoys, and the design effect that divides its likelihood."""
    problem, effect = model.problem, effects.common
    if not (effects.excess > 1).any():
        return model.with_likelihood(model.likelihood.discounted(effect.total)), effect
    excess = effects.excess.repeat(np.append(np.ones(problem.n_free, int), problem.groups.sizes))
    beyond = np.sort(excess)[::-1][_MOST_DECOYS // model.likelihood.outputs :].max(initial=1.0)
    effect, excess = replace(effect, on_rows=effect.on_rows * float(beyond)), excess / beyond
    model = model.with_likelihood(model.likelihood.discounted(effect.total))
    columns = np.flatnonzero(excess > 1)
    # A contrast of two classes has the prior variance of both.
    variances = (excess[columns] - 1) * effects.row_variance / model.likelihood.nobs / 2
    return _with_decoys(model, problem.design[columns] * np.sqrt(variances)[:, None]), effect


def _with_decoys(model: Coordinates, columns: Array) -> Coordinates:
    """Add columns with standard normal coefficients. They join the free ones, scaled to suit."""
    problem, free, back = model.problem, model.problem.n_free, model.back
    design = np.vstack([problem.design[:free], columns / model.wide, problem.design[free:]])
    unreported = sparse.csr_array((back.shape[0], len(columns)))
    return replace(
        model,
        problem=replace(problem, design=design, n_free=free + len(columns)),
        back=sparse.csr_array(sparse.hstack([back[:, :free], unreported, back[:, free:]])),
        centre=np.insert(model.centre, [free] * len(columns), 0.0, axis=0),
        n_decoys=len(columns),
    )
