"""Weights from a pilot fit, for any convex penalty."""

from __future__ import annotations

from typing import Any

from .._parameters import Parameters
from .._types import Array
from .._util import check_number
from .base import Penalty
from .groups import Groups


class Adaptive(Penalty):
    """Weight each norm in a penalty by ``1 / (its size in a pilot fit) ** power``.

    Large effects are then shrunk less and noise more. The pilot is a light ridge fit, so it
    exists with more columns than rows; it is redone in every fold and resample. Everything else
    is the wrapped penalty's.

    Parameters
    ----------
    penalty : Penalty
        A convex penalty. One of your own is weighted term by term, through ``groups.weights``.
    power : float
        A larger one shrinks large effects less, and trusts the pilot more.

    References
    ----------
    Zou (2006). The adaptive lasso and its oracle properties. Journal of the American Statistical
    Association 101, 1418-1429.

    Examples
    --------
    >>> import funcreg as fr
    >>> data, truth = fr.datasets.simulate_curves(partitions=[[0, 1, 2, 3]], n_noise=1, rng=0)
    >>> penalty = fr.Adaptive(fr.GroupLasso())
    >>> model = fr.PenalizedMNLogit.from_formula("y ~ fd(x0) + fd(x1)", data, penalty=penalty)
    >>> model.fit().selected_variables.to_dict()
    {'x0': True, 'x1': False}
    """

    def __init__(self, penalty: Penalty, *, power: float = 2.0) -> None:
        if not isinstance(penalty, Penalty) or isinstance(penalty, Adaptive) or not penalty.convex:
            raise ValueError(f"Adaptive wraps a convex penalty such as Lasso(), not {penalty!r}.")
        self.penalty = penalty
        self.power = check_number("power", power, 0, strict=True)

    def __getattribute__(self, name: str) -> Any:
        # Not __getattr__, which would find the base class's defaults before the wrapped penalty's.
        kinds = type(self).__mro__
        owners = (self, *kinds[: kinds.index(Adaptive) + 1], Parameters)
        if name.startswith("_") or name == "penalty" or any(name in vars(one) for one in owners):
            return super().__getattribute__(name)
        return getattr(self.penalty, name)

    @property
    def alpha(self) -> float | tuple[float, ...]:
        """The wrapped penalty's ``alpha``."""
        return self.penalty.alpha  # type: ignore[attr-defined]

    def value(self, coef: Array, groups: Groups, lam: float) -> float:
        return self.penalty.value(coef, groups, lam)

    def prox(self, coef: Array, groups: Groups, lam: float, step: float) -> Array:
        return self.penalty.prox(coef, groups, lam, step)

    def candidates(self) -> list[Penalty]:
        return [Adaptive(one, power=self.power) for one in self.penalty.candidates()]

    def __repr__(self) -> str:
        power = "" if self.power == 2 else f", power={self.power:g}"
        return f"Adaptive({self.penalty!r}{power})"
