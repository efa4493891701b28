"""Find factors whose value for one row depends on the other rows, by evaluating them on subsets."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._notes import Note
from .._types import Array
from ..data import Curves
from ..data.layout import Variable, take
from ..data.table import Table
from .expression import is_plain
from .factors import Factor
from .kinds.base import Call
from .kinds.fd import FdKind
from .transforms import UndefinedRows

#: The most rows in one subset.
_MOST_REPLAYED = 100
_DEPENDS = (
    "a row's value depends on the other rows, so a prediction will change with the rows that it is "
    "made beside. Use center() or standardize(), which remember the training rows, or compute the "
    "variable beforehand."
)


def dependence_notes(factors: list[Factor], calls: list[Call], table: Table) -> list[Note]:
    """Evaluate each factor on subsets of the training rows, and note any whose values change."""
    rows = np.random.default_rng(0).permutation(len(table.ids))[: 2 * _MOST_REPLAYED]
    # Two halves, one of which lacks any given extreme, and single rows in case the halves agree.
    parts = [part for part in (rows[::2], rows[1::2], rows[:1], rows[1:2], rows[2:3]) if len(part)]
    return [
        Note(_DEPENDS, term=factor.code)
        for factor, call in zip(factors, calls, strict=True)
        if not is_plain(factor.expression.tree())
        and any(_changes(factor, call, table, part) for part in parts)
    ]


def _changes(factor: Factor, whole: Call, table: Table, rows: Array) -> bool:
    own = table.only(factor.expression.variables)
    try:
        again = factor.evaluate(own.take(rows), "held-out")
    except UndefinedRows:
        return True
    except Exception:  # an error on so few rows is not a silently wrong prediction
        return False
    before, after = _values(take(whole.data, rows), factor), _values(again.data, factor)
    if before.shape != after.shape:
        return True
    if before.dtype.kind == after.dtype.kind == "f":
        size = np.nanmax(np.abs(before), initial=0.0)
        return not np.allclose(before, after, rtol=1e-6, atol=1e-7 * size, equal_nan=True)
    return bool((before != after).any())


def _values(data: Variable, factor: Factor) -> Array:
    if isinstance(data, Curves):  # a replay has already lost the points that the term ignores
        kind = factor.kind
        return (kind.axis.clip(data)[0] if isinstance(kind, FdKind) else data).points()[2]
    is_categorical = isinstance(getattr(data, "dtype", None), pd.CategoricalDtype)
    return data.to_numpy(object if is_categorical else None)
