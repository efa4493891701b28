"""Bi-level penalties that stop shrinking large coefficients.

Given a term's norm after the prox, each block's norm has a closed form. So the prox reduces to one
equation per term: the blocks' combined norm must equal the term's. It is solved by the Illinois
method (Dowell and Jarratt, 1971).
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from .._types import Array
from .._util import check_number
from .base import BiLevel
from .groups import TINY, Groups
from .lasso import SparseGroupLasso


class _Concave(BiLevel):
    """``sum_j (1 - alpha) * rho(|B_j|) + alpha * sum_l rho(|b_jl|)``, rho's slope at 0 lam w_j."""

    convex = False

    @property
    @abstractmethod
    def _bend(self) -> tuple[float, float]:
        """The norms at which rho's slope starts to fall and reaches zero, over lam * w_j."""

    @property
    def max_step(self) -> float:  # type: ignore[override]
        start, end = self._bend
        return min(1.0 + (end - start - 1) / 2, 0.95 * (end - start))

    def value(self, coef: Array, groups: Groups, lam: float) -> float:
        level = lam * groups.weights
        terms = self._rho(groups.term_norms(coef), level).sum()
        blocks = self._rho(groups.block_norms(coef), level[:, None]).sum()
        return float((1 - self.alpha) * terms + self.alpha * blocks)

    def prox(self, coef: Array, groups: Groups, lam: float, step: float) -> Array:
        start, end = self._bend
        if step >= end - start:
            raise ValueError(f"The prox of {self!r} needs a step below {end - start:g}.")
        self._levels(groups, lam)  # refuses a grid of alpha
        norms = groups.block_norms(coef)
        level = lam * groups.weights
        on_terms, on_blocks = step * (1 - self.alpha), step * self.alpha

        def blocks_given(total: Array) -> Array:
            """Return the optimal block norms if the term's norm were ``total``."""
            share = (total / (total + on_terms * self._slope(total, level) + TINY))[:, None]
            return self._threshold(norms * share, level[:, None], on_blocks * share)

        def excess(total: Array) -> Array:
            return np.linalg.norm(blocks_given(total), axis=1) / total - 1

        # The term's norm is the one root of the excess, found by the Illinois method.
        high = np.linalg.norm(norms, axis=1) + 1e-100
        low = 1e-14 * high
        at_low, at_high = excess(low), excess(high)
        kept = at_low > 0
        for _ in range(60):
            open_ = kept & (np.abs(at_high) > 1e-15)
            if not open_.any():
                break
            guess = high - open_ * at_high * (high - low) / np.where(open_, at_high - at_low, 1)
            at_guess = excess(np.maximum(guess, 1e-114))
            crossed = at_guess * at_high < 0
            low, at_low = np.where(crossed, high, low), np.where(crossed, at_high, at_low / 2)
            high, at_high = guess, at_guess
        return coef * groups.expand(blocks_given(high) * kept[:, None] / (norms + TINY))

    def lam_max(self, gradient: Array, groups: Groups) -> float:
        return SparseGroupLasso(self.alpha).lam_max(gradient, groups)

    def _rho(self, norm: Array, level: Array) -> Array:
        start, end = self._bend
        norm = np.minimum(norm, end * level)
        return level * norm - np.maximum(norm - start * level, 0) ** 2 / (2 * (end - start))

    def _slope(self, norm: Array, level: Array) -> Array:
        start, end = self._bend
        return np.clip((end * level - norm) / (end - start), 0, level)

    def _threshold(self, norm: Array, level: Array, step: Array) -> Array:
        """Return the prox of ``step * rho`` on non-negative numbers."""
        start, end = self._bend
        bent = ((end - start) * norm - step * end * level) / (end - start - step)
        return np.clip(np.maximum(norm - step * level, bent), 0, norm)


class GroupMCP(_Concave):
    """`SparseGroupLasso` with the minimax concave penalty on both levels of norms.

    The objective is not convex: a fit is the stationary point reached along the path.

    Parameters
    ----------
    gamma : float
        Above 1. A norm beyond ``gamma * lam * w_j`` is not shrunk.
    alpha : float or sequence of float
        As in `SparseGroupLasso`.

    References
    ----------
    Zhang (2010). Nearly unbiased variable selection under minimax concave penalty. Annals of
    Statistics 38, 894-942.

    Examples
    --------
    >>> import funcreg as fr
    >>> data, truth = fr.datasets.simulate_curves(partitions=[[0, 1, 2, 3]], n_noise=1, rng=0)
    >>> penalty = fr.GroupMCP()
    >>> model = fr.PenalizedMNLogit.from_formula("y ~ fd(x0) + fd(x1)", data, penalty=penalty)
    >>> model.fit().selected_variables.to_dict()
    {'x0': True, 'x1': False}
    """

    def __init__(self, gamma: float = 3.0, *, alpha: float | Sequence[float] = 0.5) -> None:
        self.gamma = check_number("gamma", gamma, 1, strict=True)
        super().__init__(alpha)

    @property
    def _bend(self) -> tuple[float, float]:
        return 0.0, self.gamma


class GroupSCAD(_Concave):
    """`SparseGroupLasso` with Fan and Li's SCAD penalty on both levels of norms.

    The objective is not convex: a fit is the stationary point reached along the path.

    Parameters
    ----------
    a : float
        Above 2. A norm beyond ``a * lam * w_j`` is not shrunk.
    alpha : float or sequence of float
        As in `SparseGroupLasso`.

    References
    ----------
    Fan and Li (2001). Variable selection via nonconcave penalized likelihood and its oracle
    properties. Journal of the American Statistical Association 96, 1348-1360.

    Examples
    --------
    >>> import funcreg as fr
    >>> data, truth = fr.datasets.simulate_curves(partitions=[[0, 1, 2, 3]], n_noise=1, rng=0)
    >>> penalty = fr.GroupSCAD()
    >>> model = fr.PenalizedMNLogit.from_formula("y ~ fd(x0) + fd(x1)", data, penalty=penalty)
    >>> model.fit().selected_variables.to_dict()
    {'x0': True, 'x1': False}
    """

    def __init__(self, a: float = 3.7, *, alpha: float | Sequence[float] = 0.5) -> None:
        self.a = check_number("a", a, 2, strict=True)
        super().__init__(alpha)

    @property
    def _bend(self) -> tuple[float, float]:
        return 1.0, self.a
