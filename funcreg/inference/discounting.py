"""Reduce the information in the posterior's likelihood to what the study's design supports.

The likelihood is divided by the design effect that the terms have in common. One term's estimate
may vary more than that: if its rows are the noisy ones, if its slope differs among people, or if it
is constant within clusters. Its sandwich variance shows this.

Such a term gets a *nuisance copy*: a copy of its columns that is in every model and is never
reported. The copy's prior variance is the excess of the sandwich over the model's variance. The
term's estimate then has its true variance, and the other terms lose no precision.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy
from scipy import sparse

from .._types import Array
from ..fitting.design_effect import FAMILYWISE_LEVEL
from ..fitting.sample import Sample
from ..fitting.study import DesignEffect, group_sums, is_within
from ..selection.design_pilot import find_design_effects
from .coordinates import Coordinates
from .laplace import Subspace, effective_size, find_mode, solve_half
from .robust import RobustVariance, robust_at_mode

#: The most coefficients in nuisance copies, which slow every step. The excess variance of any
#: further terms raises the common design effect instead.
_MOST_NUISANCE = 200


def common_effect(
    sample: Sample, progress: bool | None = False
) -> tuple[Sample, DesignEffect, Array | None]:
    """Return the sample to fit, its design effect, and any grouping of its rows into replicates.

    Replicates share one measured number, so each cluster is one observation, whatever its size.
    """
    study, used = sample.study, sample.weights > 0
    if (
        len(study.outer_groupings) != 1
        or sample.n_clusters == used.sum()
        or not sample.likelihood().is_least_squares
        or not is_within((clusters := study.outer_groupings[0])[used], sample.endog[used])
    ):
        return sample, find_design_effects(sample, progress).common, None
    weights = sample.weights / np.bincount(clusters, sample.copies)[clusters].clip(1e-100)
    weights *= sample.weights.sum() / weights.sum()
    totals = group_sums(clusters) @ weights
    effect = DesignEffect(round(totals @ totals / totals.sum(), 10), n_clusters=sample.n_clusters)
    return replace(sample, weights=weights), effect, clusters


def with_nuisance_copies(sample: Sample, space: Subspace, near: Array) -> tuple[Coordinates, float]:
    """Return the model with its nuisance copies, and any further factor for its design effect.

    The sandwich is computed at the mode in ``space``, which should hold the terms with an effect.
    """
    model, mode = space.model, find_mode(space, near)
    if (robust := robust_at_mode(sample, space, mode.factor, mode.eta)) is None:
        return model, 1.0
    dispersion = max(model.dispersion(mode.eta, effective_size(mode.factor)), 1e-100)
    count, found = max(len(model.terms) + len(model.free_terms), 1), []
    for columns, rows in _estimates(robust, space, mode.factor):
        if (ratio := _ratio(robust, rows) / dispersion) > 1:
            degrees = max(float(robust.degrees(rows, of_trace=True)), 1)
            if scipy.special.chdtrc(degrees, degrees * ratio) < FAMILYWISE_LEVEL / count:
                # The ratio is an estimate, so intervals are widened to Student's.
                widening = (scipy.special.stdtrit(degrees, 0.975) / scipy.special.ndtri(0.975)) ** 2
                copy = _errors(robust, model, columns, rows) / np.sqrt(dispersion * ratio)
                found.append((ratio * widening, copy))

    found.sort(key=lambda one: -one[0])
    sizes = np.cumsum([len(copy) * model.likelihood.outputs for _, copy in found])
    beyond = max((ratio for ratio, _ in found[int(np.sum(sizes <= _MOST_NUISANCE)) :]), default=1.0)
    model = model.with_likelihood(model.likelihood.discounted(beyond))
    copies = [copy * np.sqrt(ratio - beyond) for ratio, copy in found if ratio > beyond]
    return (_joined(model, np.vstack(copies)) if copies else model), float(beyond)


def _estimates(
    robust: RobustVariance, space: Subspace, factor: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield each term's columns, and the weights that their estimates put on the rows.

    Each free column counts as a term. For an excluded term the estimate is its adjusted score,
    which is the limit under a very narrow prior.
    """
    model, fitted = space.model, robust.design[: space.size]
    coefs = space.coefs(solve_half(factor, np.eye(space.size)).T)
    place = dict(zip(space.columns.tolist(), range(len(space.columns)), strict=True))
    deviations = np.sqrt(model.shares(1.0))
    for columns in [*np.arange(model.problem.n_free)[:, None], *model.seen]:
        if columns[0] in place:
            own = coefs[:, [place[one] for one in columns]]
            yield columns, own.reshape(space.size, -1).T @ fitted
        else:
            rows = robust.rows(model.directions(columns, deviations))
            yield columns, rows - rows @ robust.design.T @ robust.design


def _ratio(robust: RobustVariance, rows: Array) -> float:
    """Return some estimates' summed variance by the sandwich, over that by the model."""
    return float(np.sum(robust.influences(rows) ** 2) / max(np.sum(rows**2), 1e-300))


def _errors(robust: RobustVariance, model: Coordinates, columns: Array, rows: Array) -> Array:
    """Return columns whose Gram matrix is the covariance of a term's unshrunk fit, in one class."""
    own = robust.rows(model.directions(columns, np.ones(len(model.problem.design))))
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
    errors = np.linalg.lstsq(rows @ own.T, robust.influences(rows), rcond=1e-6)[0]
    root = np.linalg.qr(errors.reshape(len(columns), -1).T, mode="r")
    return root @ model.problem.design[columns] / np.sqrt(model.likelihood.outputs)


def _joined(model: Coordinates, columns: Array) -> Coordinates:
    """Add columns with standard normal coefficients, rescaled to the free columns' wide prior."""
    problem, free, back = model.problem, model.problem.n_free, model.back
    design = np.vstack([problem.design[:free], columns / model.wide, problem.design[free:]])
    unreported = sparse.csr_array((back.shape[0], len(columns)))
    return replace(
        model,
        problem=replace(problem, design=design, n_free=free + len(columns)),
        back=sparse.csr_array(sparse.hstack([back[:, :free], unreported, back[:, free:]])),
        centre=np.insert(model.centre, [free] * len(columns), 0.0, axis=0),
        n_nuisance=len(columns),
    )
