"""What a penalty must define, and what is derived from that."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._parameters import Parameters
from .._types import Array
from .._util import check_number, largest
from .groups import Groups, inverse_power, with_slack


class Penalty(Parameters, ABC):
    """A penalty that is a sum over terms. A subclass defines `value` and `prox`.

    In both, ``coef`` holds the penalised, standardized coefficients, shape (columns, classes),
    and must not be changed in place. The solver may pass any selection of the terms. The other
    methods have defaults built on those two; overriding them adds speed or features.

    Examples
    --------
    >>> import numpy as np
    >>> import funcreg as fr
    >>> class Ridge(fr.Penalty):
    ...     def value(self, coef, groups, lam):
    ...         return lam * np.sum(coef**2) / 2
    ...     def prox(self, coef, groups, lam, step):
    ...         return coef / (1 + lam * step)
    >>> fr.PenalizedGLM([0, 2], [-1, 1], penalty=Ridge()).fit(1.0).params.round(2).tolist()
    [1.0, 0.5]
    """

    #: The largest ``step`` that `prox` is asked for. A convex penalty can allow any.
    max_step: float = 1.0
    #: Whether the penalty is convex; `Adaptive` and `check_penalty` read it.
    convex: bool = True
    #: Whether it acts on differences between classes only, so that there is no reference.
    reference_free: bool = False

    @abstractmethod
    def value(self, coef: Array, groups: Groups, lam: float) -> float:
        """Return the penalty at ``coef``, including the factor ``lam``.

        Parameters
        ----------
        coef : ndarray, shape (columns, classes)
            The penalised, standardized coefficients.
        groups : Groups
            The terms that the rows belong to.
        lam : float
            The penalty's strength.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1], weights=[1, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> fr.GroupLasso().value(coef, groups, lam=2.0)  # twice the norms, 5 and 1
        12.0
        """

    @abstractmethod
    def prox(self, coef: Array, groups: Groups, lam: float, step: float) -> Array:
        """Return the b of ``coef``'s shape with the least ``|b - coef|^2 / 2 + step * value``.

        This is the proximal operator: it shrinks the point that a gradient step has reached.

        Parameters
        ----------
        coef : ndarray, shape (columns, classes)
            The penalised, standardized coefficients.
        groups : Groups
            The terms that the rows belong to.
        lam : float
            The penalty's strength.
        step : float
            The length of the gradient step, up to `max_step`.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1], weights=[1, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> fr.GroupLasso().prox(coef, groups, lam=2.5, step=1.0).tolist()
        [[1.5], [2.0], [0.0]]
        """

    def candidates(self) -> list[Penalty]:
        """Return the penalties that ``fit`` chooses among.

        Examples
        --------
        >>> import funcreg as fr
        >>> fr.SparseGroupLasso([0, 1]).candidates()
        [SparseGroupLasso(alpha=0.0), SparseGroupLasso(alpha=1.0)]
        """
        return [self]

    def support(self, coef: Array) -> Array:
        """Return booleans, shape (columns, parts), false for what the penalty has removed.

        Parameters
        ----------
        coef : ndarray, shape (columns, classes)
            The penalised, standardized coefficients.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.Lasso().support(np.array([[0.0, 2.0]])).tolist()
        [[False, True]]
        """
        return coef != 0

    def adapt(self, pilot: Array, groups: Groups, power: float) -> Groups:
        """Return ``groups`` weighted by the inverse sizes of a pilot fit, for `Adaptive`.

        Parameters
        ----------
        pilot : ndarray, shape (columns, classes)
            The coefficients of the pilot fit.
        groups : Groups
            The terms that the rows belong to.
        power : float
            The power of the sizes.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1], weights=[1, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> fr.GroupElasticNet().adapt(coef, groups, power=1).weights.tolist()
        [0.2, 1.0]
        """
        return Groups(groups.sizes, groups.weights * inverse_power(groups.term_norms(pilot), power))

    def lam_max(self, gradient: Array, groups: Groups) -> float:
        """Return the least lam at which zero is optimal, given the loss's gradient at zero.

        It is infinite for a penalty that, like ridge, never gives zeros.

        Parameters
        ----------
        gradient : ndarray, shape (columns, classes)
            The gradient of the loss, where all penalised coefficients are zero.
        groups : Groups
            The terms that the rows belong to.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1], weights=[1, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> round(fr.GroupLasso().lam_max(coef, groups), 6)  # the larger of the norms
        5.0
        """
        step = min(1.0, self.max_step)

        def keeps_any(lam: float) -> bool:
            return bool(self.support(self.prox(-step * gradient, groups, lam, step)).any())

        low, high = 1e-12 * np.abs(gradient).max(), 1e12 * np.abs(gradient).max()
        if keeps_any(high):
            return np.inf
        while high > low * (1 + 1e-12):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if keeps_any(middle) else (low, middle)
        return float(high)

    def prox_derivative(
        self, coef: Array, groups: Groups, lam: float, step: float, directions: Array
    ) -> Array:
        """Return the derivative of `prox` along ``directions``, shape (columns, classes, m).

        The default takes finite differences.

        Parameters
        ----------
        coef, groups, lam, step
            As in `prox`.
        directions : ndarray, shape (columns, classes, m)
            Changes in ``coef``, one in each slice of the last axis.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> groups, coef = fr.Groups([2, 1], weights=[1, 1]), np.array([[3.0], [4.0], [1.0]])
        >>> fr.Lasso().prox_derivative(coef, groups, 2.0, 1.0, np.ones((3, 1, 1))).ravel().tolist()
        [1.0, 1.0, 0.0]
        """
        n_classes, m = directions.shape[1:]
        width = int(groups.sizes.max()) * n_classes
        if m <= width:
            return self._differences(coef, groups, lam, step, directions)
        # The prox is separable over terms, so one difference perturbs the same entry of every term.
        entry = np.arange(coef.size).reshape(coef.shape)
        entry -= groups.expand(groups.starts)[:, None] * n_classes
        probes = (entry[..., None] == np.arange(width)).astype(float)
        jacobian = self._differences(coef, groups, lam, step, probes)
        result = np.empty_like(directions)
        for terms, rows in groups.by_size():
            size = rows.shape[1] * n_classes
            blocks = jacobian[rows][..., :size].reshape(len(terms), size, size)
            moved = blocks @ directions[rows].reshape(len(terms), size, m)
            result[rows] = moved.reshape(*rows.shape, n_classes, m)
        return result

    def _differences(
        self, coef: Array, groups: Groups, lam: float, step: float, directions: Array
    ) -> Array:
        m = directions.shape[2]
        stacked = np.moveaxis(directions, 2, 0)
        shift = 1e-7 * (np.abs(coef).max() or 1.0) / (np.abs(stacked).max() or 1.0)
        copies = groups.take(np.tile(np.arange(len(groups)), m))
        moved = self.prox((coef + shift * stacked).reshape(-1, coef.shape[1]), copies, lam, step)
        change = moved.reshape(stacked.shape) - self.prox(coef, groups, lam, step)
        return np.moveaxis(change, 0, 2) / shift

    def __repr__(self) -> str:
        shown = [f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_"]
        return f"{type(self).__name__}({', '.join(shown)})"


class BiLevel(Penalty):
    """A penalty whose ``alpha``, a number or a grid, mixes a term level and a finer one."""

    def __init__(self, alpha: float | Sequence[float]) -> None:
        self.alpha: Any
        if np.ndim(alpha) == 0:
            self.alpha = check_number("alpha", alpha, 0, 1)
        else:
            self.alpha = tuple(check_number("alpha", one, 0, 1) for one in np.asarray(alpha))
            if not self.alpha:
                raise ValueError("The grid of alpha is empty.")

    def candidates(self) -> list[Penalty]:
        fixed: list[Penalty] = []
        for alpha in dict.fromkeys(np.atleast_1d(self.alpha).tolist()):
            one = copy.copy(self)
            one.alpha = alpha
            fixed.append(one)
        return fixed

    def _levels(self, groups: Groups, lam: float) -> tuple[Array, Array]:
        """Return the thresholds on terms, shape (terms,), and on their parts, (terms, parts)."""
        if isinstance(self.alpha, tuple):
            raise ValueError(f"{self!r} has a grid of alpha; take one of its candidates().")
        parts = (lam * self.alpha) * groups.weights[:, None]
        if groups.detail is not None:
            parts = parts * groups.detail[groups.starts]
        return (lam * (1 - self.alpha)) * groups.weights, parts


def two_level_weights(groups: Groups, terms: Array, parts: Array, power: float) -> Groups:
    """Weight terms and their parts by the pilot's norms, shapes (terms,) and (terms, parts)."""
    by_term = inverse_power(terms, power)
    detail = inverse_power(parts, power) / by_term[:, None]
    return Groups(groups.sizes, groups.weights * by_term, groups.expand(detail))


def dual_norm(penalty: Penalty, gradient: Array, groups: Groups) -> float:
    """Return lam_max for a penalty that is lam times a norm: max of <gradient, b> / norm(b).

    Dinkelbach's (1967) iteration rises to the maximum in a few steps. Any direction gives a lower
    bound, so the prox that proposes the next one need not settle which entries tie exactly.
    """
    # Fresh groups, so that these calls leave no warm start in the caller's cache.
    groups = with_slack(groups.take(np.arange(len(groups))), 1e-13 * largest(gradient))
    lam, direction = 0.0, gradient
    for _ in range(100):
        norm = penalty.value(direction, groups, 1.0)
        ratio = float(np.vdot(gradient, direction)) / norm if norm > 0 else 0.0
        if ratio <= lam * (1 + 1e-11):
            break
        lam = ratio
        direction = penalty.prox(gradient, groups, lam, 1.0)
        direction = groups.scale(direction, groups.any(penalty.support(direction)))
    return lam * (1 + 1e-10)
