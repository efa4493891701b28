"""Choose how many basis functions each ``s()`` keeps in a fit that does not shrink it."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..basis.number_splines import needed_size
from ..fitting.study import level_effects
from ..formula.design import Design
from ..formula.kinds.smooth import SmoothKind


def smooth_kinds(design: Design) -> dict[int, SmoothKind]:
    """Return the learned ``s()`` factors, by their positions."""
    kinds = enumerate(factor.kind for factor in design.factors)
    return {i: kind for i, kind in kinds if isinstance(kind, SmoothKind)}


def size_smooths(
    design: Design, exog: Array, responses: Array, weights: Array, levels: list[Array]
) -> None:
    """Set each `SmoothKind.few` from the responses, shape (any, n), less the other terms' effects.

    A strong term would otherwise hide the curvature, and a confounder would be only partly removed.
    """
    for i, kind in smooth_kinds(design).items():
        # The first of its terms has its functions, perhaps once for each level of a category.
        term = next(j for j, one in enumerate(design.terms) if i in one.factors)
        is_own = design.of_column == term
        own, others = exog[:, is_own], _leading_components(design, exog, ~is_own, weights)
        left = np.array([_without(others, own, y, weights, levels) for y in responses])
        by_level = own.reshape(len(own), -1, len(kind.labels())).swapaxes(0, 1)
        kind.few = max(needed_size(one, left, weights) for one in by_level)


def _leading_components(design: Design, exog: Array, columns: Array, weights: Array) -> Array:
    """Return a constant and these columns, or their principal components if they are many."""
    x = exog[:, columns] - np.average(exog[:, columns], axis=0, weights=weights)
    terms = design.of_column[columns]
    x /= np.sqrt(np.bincount(terms, weights @ x**2, len(design.terms))[terms]).clip(1e-100)
    if x.shape[1] > (most := int(weights.sum() / 3)):
        x = x @ np.linalg.svd(x * np.sqrt(weights)[:, None], full_matrices=False)[2][:most].T
    return np.column_stack([np.full(len(x), weights.sum() ** -0.5), x])


def _without(others: Array, own: Array, y: Array, weights: Array, levels: list[Array]) -> Array:
    """Return y less the part of the ``others`` and of any random intercepts in their joint fit."""
    if not (weights := weights * ~np.isnan(y)).any():
        return y
    low, high = np.quantile(y[weights > 0], [0.05, 0.95])
    if high > low:  # so that a mistyped value does not decide
        y = np.clip(y, 2 * low - high, 2 * high - low)
    x = np.hstack([others, own / np.sqrt(weights @ own**2).clip(1e-100)])
    roots, filled = np.sqrt(weights), np.nan_to_num(y)
    coef = np.linalg.lstsq(x * roots[:, None], filled * roots, rcond=1e-7)[0]
    effects = sum(level_effects(filled - x @ coef, one, weights)[0] for one in levels)
    return y - others @ coef[: others.shape[1]] - effects
