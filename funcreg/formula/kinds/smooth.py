"""A number that enters through a smooth function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import Note
from ..._types import Array, Values
from ..._util import listing
from ...basis.number_splines import learn_smooths, smooths_at
from ...data import Curves
from ...data.values import as_column, first_instant, in_utc
from .base import Call, Kind, LearningContext
from .numbers import NumberCall, NumberKind


def s(x: Values, *others: object, **options: object) -> SmoothCall:
    """In a formula, add a smooth function of a number. Its smoothness is learned from the data.

    A penalty or prior shrinks the function's wiggles most. Where nothing shrinks it, as in
    ``fit(0)``, it is a natural spline with as many df as the data call for.

    Parameters
    ----------
    x : scalar
        Numbers, dates or durations. Beyond their range the function goes on as a straight line.
    *others
        Refused. Write ``s(a) + s(b)``.
    **options
        Refused. For a spline of a size that you choose, write ``bs(x, df=5)``.

    Examples
    --------
    >>> import numpy as np
    >>> import funcreg as fr
    >>> age = np.linspace(20, 80, 200)
    >>> rows = {"y": np.sin(age / 10) + np.random.default_rng(0).normal(0, 0.1, 200), "age": age}
    >>> result = fr.PenalizedGLM.from_formula("y ~ s(age)", rows).fit()
    >>> result.predict({"age": [47]}).round(1).tolist()
    [-1.0]
    """
    if others or options:
        raise ValueError(
            "s() takes one number and no options, since it finds its own smoothness. Write "
            "s(a) + s(b) for two numbers, s(x) * group for a function in each group, or "
            "bs(x, df=5) for a spline of a fixed size."
        )
    if isinstance(x, Curves) or getattr(x, "shape", ())[1:] not in ((), (1,)):
        raise ValueError("s() needs one number for each subject. For a curve write fd(x).")
    if (column := in_utc(as_column(x, "The variable in s()"))).dtype.kind not in "fimM":
        raise ValueError("s() needs numbers, but these are categories. Write them without s().")
    return SmoothCall(column)


@dataclass
class SmoothCall(NumberCall):
    """What ``s()`` returns."""

    data: pd.Series

    def __array__(self, *args: object, **kwargs: object) -> Array:
        raise ValueError("s() must be a whole factor. Transform the number inside: s(np.log(x)).")

    def learn(self, context: LearningContext) -> tuple[Kind, Array]:
        number = NumberKind([], first_instant(self.data.to_numpy()))
        x, weights = number.columns(self, self.data.index, [])[:, 0], context.weights
        if not np.ptp(x[weights > 0]):
            raise ValueError("It has only one value in the fitted rows. Remove it.")
        knots, values = learn_smooths(x, weights)
        few = values.shape[1]
        if isinstance(earlier := context.earlier, SmoothKind):  # a fold keeps the model's sizes
            values, few = values[:, : len(earlier.labels())], earlier.few
        return SmoothKind(number, knots, values, few), smooths_at(knots, values, x)


@dataclass
class SmoothKind(Kind):
    """A learned ``s()`` factor. Its functions have a mean of zero over the training rows."""

    number: NumberKind
    #: The functions' values at the knots have shape (knots, functions).
    knots: Array
    values: Array
    #: How many of the functions an unpenalised fit uses. It is set once the whole design is known.
    few: int

    def columns(self, call: Call, ids: pd.Index, notes: list[Note]) -> Array:
        x, (low, high) = self.number.columns(call, ids, notes)[:, 0], self.knots[[0, -1]]
        if (far := np.maximum(low - x, x - high) > (high - low) / 4).any():
            notes.append(
                Note(
                    f"for {listing(ids[far], 4)}, the number lies far outside the training range, "
                    "where the function is only continued as a straight line."
                )
            )
        return smooths_at(self.knots, self.values, x)

    def at(self, x: Values, notes: list[Note] | None = None) -> Array:
        """Return the functions at numbers or dates, shape (values, functions)."""
        call = s(x)
        return self.columns(call, pd.Index(call.data), [] if notes is None else notes)

    def quantiles(self, shares: Array) -> Array:
        """Return about these quantiles of the distinct training values, as numbers or dates."""
        return self._as_given(np.quantile(self.knots, shares))

    def grid(self) -> Array:
        return self._as_given(np.linspace(self.knots[0], self.knots[-1], 101))

    def _as_given(self, x: Array) -> Array:
        if self.number.origin is None:
            return x
        return (pd.Timestamp(self.number.origin) + pd.to_timedelta(x, "D")).round("ms").to_numpy()

    def labels(self) -> list[str]:
        return [str(i) for i in range(self.values.shape[1])]

    def metric(self) -> Array:
        return np.eye(self.values.shape[1])

    def leading(self) -> Array | None:
        size = self.values.shape[1]
        return np.eye(size, self.few) if self.few < size else None

    def example(self) -> Array:
        return smooths_at(self.knots, self.values, self.knots[:1])
