"""The convex penalties with a closed-form prox.

The sparse group lasso's prox soft-thresholds each block's norm, and then each term's. For nested
groups that is exact (Jenatton, Mairal, Obozinski and Bach, 2011).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from .._util import check_number, ones
from .base import BiLevel, Penalty, dual_norm, two_level_weights
from .groups import TINY, Groups, inverse_power, shrinkage


def shrink_terms(coef: Array, groups: Groups, thresholds: Array) -> Array:
    return groups.scale(coef, shrinkage(groups.term_norms(coef), thresholds))


def shrink_terms_derivative(
    coef: Array, groups: Groups, thresholds: Array, directions: Array
) -> Array:
    """Differentiate `shrink_terms`: it scales directions orthogonal to a term, and no others."""
    norms = groups.term_norms(coef)
    factor = shrinkage(norms, thresholds)
    unit = groups.scale(coef, np.sqrt((1 - factor) * (factor > 0)) / (norms + TINY))
    along = groups.expand(groups.sum(np.matmul(unit[:, None, :], directions)))
    result = directions * groups.expand(factor)[:, None, None]
    result += unit[..., None] * along
    return result


class SparseGroupLasso(BiLevel):
    """Matsui's bi-level penalty, which selects terms and their decision boundaries.

    ``lam * sum_j w_j * ((1 - alpha) * |B_j| + alpha * sum_l |b_jl|)``, where ``b_jl`` is
    term j's block for class l, ``B_j`` is all its blocks, and ``w_j`` is the square root of
    the term's size times its penalty weight.

    Parameters
    ----------
    alpha : float or sequence of float
        From 0 (whole terms only) to 1 (blocks only). ``fit`` tunes over a sequence.

    References
    ----------
    Simon, Friedman, Hastie and Tibshirani (2013). A sparse-group lasso. Journal of Computational
    and Graphical Statistics 22, 231-245.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> penalty = fr.SparseGroupLasso(1.0)
    >>> formula = "phase ~ fd(alpha) + vec(clb2)"
    >>> model = fr.PenalizedMNLogit.from_formula(formula, data, penalty=penalty)
    >>> model.fit(0.03).selected_boundaries.sum().tolist()  # of four boundaries each
    [4, 2]
    """

    max_step = np.inf

    def __init__(self, alpha: float | Sequence[float] = (0.0, 0.25, 0.5, 0.75, 1.0)) -> None:
        super().__init__(alpha)

    def value(self, coef: Array, groups: Groups, lam: float) -> float:
        if self.alpha == 0:
            return lam * float(groups.weights.dot(groups.term_norms(coef)))
        on_terms, on_blocks = self._levels(groups, lam)
        squares, across = groups.sum(coef * coef), ones(coef.shape[1])
        blocks = ones(len(squares)).dot(on_blocks * np.sqrt(squares)).dot(across)
        return float(on_terms.dot(np.sqrt(squares.dot(across))) + blocks)

    def prox(self, coef: Array, groups: Groups, lam: float, step: float) -> Array:
        if self.alpha == 0:
            return shrink_terms(coef, groups, lam * step * groups.weights)
        on_terms, on_blocks = self._levels(groups, lam * step)
        norms = groups.block_norms(coef)
        kept = np.maximum(norms - on_blocks, 0.0)
        if self.alpha < 1:
            kept *= shrinkage(np.sqrt((kept * kept).dot(ones(coef.shape[1]))), on_terms)[:, None]
        return coef * groups.expand(kept / (norms + TINY))

    def prox_derivative(
        self, coef: Array, groups: Groups, lam: float, step: float, directions: Array
    ) -> Array:
        on_terms, on_blocks = self._levels(groups, lam * step)
        if self.alpha > 0:
            norms = groups.block_norms(coef)
            factor = shrinkage(norms, on_blocks)
            unit = coef * groups.expand(np.sqrt((1 - factor) * (factor > 0)) / (norms + TINY))
            along = groups.expand(groups.sum(unit[..., None] * directions))
            factor = groups.expand(factor)
            coef, directions = coef * factor, directions * factor[..., None]
            directions += unit[..., None] * along
        if self.alpha < 1:
            directions = shrink_terms_derivative(coef, groups, on_terms, directions)
        return directions

    def lam_max(self, gradient: Array, groups: Groups) -> float:
        return dual_norm(self, gradient, groups)

    def adapt(self, pilot: Array, groups: Groups, power: float) -> Groups:
        return two_level_weights(groups, groups.term_norms(pilot), groups.block_norms(pilot), power)


class GroupLasso(SparseGroupLasso):
    """Select whole terms: each is kept for all classes or for none.

    The penalty is ``lam * sum_j w_j * |B_j|``, as in `SparseGroupLasso` with ``alpha=0``.

    References
    ----------
    Yuan and Lin (2006). Model selection and estimation in regression with grouped variables.
    Journal of the Royal Statistical Society B 68, 49-67.

    Examples
    --------
    >>> import funcreg as fr
    >>> data, truth = fr.datasets.simulate_curves(partitions=[[0, 1, 2, 3]], n_noise=1, rng=0)
    >>> penalty = fr.GroupLasso()
    >>> model = fr.PenalizedMNLogit.from_formula("y ~ fd(x0) + fd(x1)", data, penalty=penalty)
    >>> model.fit(0.1).selected_variables.to_dict()
    {'x0': True, 'x1': False}
    """

    def __init__(self) -> None:
        super().__init__(0.0)

    def __repr__(self) -> str:
        return "GroupLasso()"


class Lasso(Penalty):
    """Select single coefficients, which suits scalar predictors.

    The penalty is ``lam`` times the sum of the absolute coefficients, each times its term's penalty
    weight. The size of a term plays no part.

    References
    ----------
    Tibshirani (1996). Regression shrinkage and selection via the lasso. Journal of the Royal
    Statistical Society B 58, 267-288.

    Examples
    --------
    >>> import funcreg as fr
    >>> y, x = [-3, -1, 1, 3], [[-1, -1], [-1, 1], [1, -1], [1, 1]]  # slopes of 2 and 1
    >>> fr.PenalizedGLM(y, x, penalty=fr.Lasso()).fit(1.5).params[1:].round(2).tolist()
    [0.5, 0.0]
    """

    max_step = np.inf

    def value(self, coef: Array, groups: Groups, lam: float) -> float:
        return lam * float((self._weights(groups) * np.abs(coef)).sum())

    def prox(self, coef: Array, groups: Groups, lam: float, step: float) -> Array:
        threshold = lam * step * self._weights(groups)
        return coef - np.clip(coef, -threshold, threshold)

    def prox_derivative(
        self, coef: Array, groups: Groups, lam: float, step: float, directions: Array
    ) -> Array:
        return directions * (self.prox(coef, groups, lam, step) != 0)[..., None]

    def lam_max(self, gradient: Array, groups: Groups) -> float:
        return dual_norm(self, gradient, groups)

    def adapt(self, pilot: Array, groups: Groups, power: float) -> Groups:
        return Groups(groups.sizes, groups.weights, inverse_power(np.abs(pilot), power))

    @staticmethod
    def _weights(groups: Groups) -> Array:
        weights = groups.expand(groups.weights / np.sqrt(groups.sizes))[:, None]
        return weights if groups.detail is None else weights * groups.detail


class GroupElasticNet(Penalty):
    """Select whole terms, and let correlated ones share their weight.

    The penalty is ``lam * sum_j (l1_ratio * w_j * |B_j| + (1 - l1_ratio) * v_j * |B_j|^2 / 2)``.
    ``v_j`` is the term's penalty weight, and ``w_j`` is that times the square root of its size.

    Parameters
    ----------
    l1_ratio : float
        From 0 (ridge) to 1 (the group lasso).

    References
    ----------
    Zou and Hastie (2005). Regularization and variable selection via the elastic net. Journal of the
    Royal Statistical Society B 67, 301-320.

    Examples
    --------
    >>> import funcreg as fr
    >>> data, truth = fr.datasets.simulate_curves(partitions=[[0, 1, 2, 3]], n_noise=1, rng=0)
    >>> penalty = fr.GroupElasticNet(0.9)
    >>> model = fr.PenalizedMNLogit.from_formula("y ~ fd(x0) + fd(x1)", data, penalty=penalty)
    >>> model.fit(0.1).selected_variables.to_dict()
    {'x0': True, 'x1': False}
    """

    max_step = np.inf

    def __init__(self, l1_ratio: float = 0.5) -> None:
        self.l1_ratio = check_number("l1_ratio", l1_ratio, 0, 1)

    def value(self, coef: Array, groups: Groups, lam: float) -> float:
        norms = groups.term_norms(coef)
        lasso, ridge = self._parts(groups, lam)
        return float(lasso @ norms + ridge @ norms**2 / 2)

    def prox(self, coef: Array, groups: Groups, lam: float, step: float) -> Array:
        lasso, ridge = self._parts(groups, lam * step)
        return shrink_terms(coef, groups, lasso) / groups.expand(1 + ridge)[:, None]

    def prox_derivative(
        self, coef: Array, groups: Groups, lam: float, step: float, directions: Array
    ) -> Array:
        lasso, ridge = self._parts(groups, lam * step)
        moved = shrink_terms_derivative(coef, groups, lasso, directions)
        return moved / groups.expand(1 + ridge)[:, None, None]

    def lam_max(self, gradient: Array, groups: Groups) -> float:
        return GroupLasso().lam_max(gradient, groups) / self.l1_ratio if self.l1_ratio else np.inf

    def _parts(self, groups: Groups, lam: float) -> tuple[Array, Array]:
        weights = lam * groups.weights
        return self.l1_ratio * weights, (1 - self.l1_ratio) * weights / np.sqrt(groups.sizes)
