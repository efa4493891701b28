"""Apply a function of plain arrays, such as a SciPy filter, to each subject's curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..data.curves import ALLOWED, Curves, NeedsArray

#: The packages whose functions take one curve as a vector. A user's function more often takes a
#: table.
_OF_VECTORS = ("scipy", "pywt", "statsmodels")


def call_on_curves(
    function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """Call a function on the curves themselves if it can take them, and else on their values."""
    package = (getattr(function, "__module__", None) or "").partition(".")[0]
    try:
        return function(*args, **kwargs)
    except (NeedsArray, AttributeError, TypeError):
        if package in ("funcreg", "numpy", "patsy", ""):
            raise
    given = (*args, *kwargs.values())
    curves, *others = (one for one in given if isinstance(one, Curves))
    curves.use_whole()
    if curves.lengths is not None or np.isnan(curves.values).any():
        raise ValueError(f"These curves have gaps or times of their own. {ALLOWED}")
    if not all(np.array_equal(one.times, curves.times) for one in others):
        raise ValueError("Curves can be combined only if they have the same times.")
    if kwargs.get("axis") == 0:
        raise ValueError(f"axis=0 runs across the subjects. {ALLOWED}")

    def of_each_subject(as_vector: bool) -> Array:
        def own(value: Any, row: int) -> Any:
            if isinstance(value, Curves):
                return (value.values[row] if as_vector else value.values[row : row + 1]).copy()
            return value.iloc[row] if isinstance(value, pd.Series) else value

        results = [
            function(*(own(x, i) for x in args), **{key: own(x, i) for key, x in kwargs.items()})
            for i in range(len(curves))
        ]
        return _as_table(results, curves)

    # One subject at a time, as a table of one row or as a vector, so that none affects another.
    try:
        table = of_each_subject(as_vector=package in _OF_VECTORS)
    except Exception:
        try:
            table = of_each_subject(as_vector=package not in _OF_VECTORS)
        except Exception as error:
            raise ValueError(f"{str(error).rstrip('.')}. {ALLOWED}") from error
    if table.shape[1] == 1:
        return pd.Series(table[:, 0])
    if np.isnan(table).any() or (len(table) > 1 and not table.any()):
        raise ValueError(
            "The function is undefined or zero when given one subject's curve, so it may work "
            f"across the subjects. For that use center(x) or standardize(x). {ALLOWED}"
        )
    return replace(curves, values=table)


def _as_table(results: list[Array], curves: Curves) -> Array:
    table = np.array(results).reshape(len(curves), -1)
    if table.dtype.kind not in "fiub" or table.shape[1] not in (1, len(curves.times)):
        raise ValueError(
            f"The function gives {table.shape[1]} values of type {table.dtype} for a curve of "
            f"{len(curves.times)} points"
        )
    return table.astype(float)
