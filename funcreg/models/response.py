"""Check and code the response, weights and offset."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, listing, plain
from ..data.values import as_numbers, check_finite, codes_of, levels_of, lookalikes
from ..families import Binomial, Family, Multinomial
from ..limits import MAX_CLASSES, check_design_size


def code_response(
    column: pd.Series, name: str, family: Family, ids: pd.Index, weights: Array
) -> tuple[Array, list[Any] | None]:
    """Return class codes and the classes, or numbers and None."""
    if column.dtype.kind == "f":
        check_finite(column.to_numpy(), f"The response {name!r}", ids.__getitem__)
    binary = isinstance(family, Binomial) and (
        column.dtype.kind not in "fi" or (column.nunique() <= 2 and (column % 1 == 0).all())
    )
    if isinstance(family, Multinomial) or binary:
        classes = _classes(column, name)
        if binary and len(classes) > 2:
            raise ValueError(
                f"Binomial needs two classes, but {name!r} has {listing(classes)}. "
                "Use PenalizedMNLogit."
            )
        codes = codes_of(column, classes)
        empty = [
            label
            for label, total in zip(classes, np.bincount(codes, weights), strict=True)
            if not total
        ]
        if empty:
            raise ValueError(
                f"The classes {listing(empty)} have a total weight of zero. Remove their rows."
            )
        return codes, classes
    values = as_numbers(column, f"The response {name!r}").copy()
    invalid = ~family.valid(values[None])[0]
    if invalid.any():
        raise ValueError(
            f"{family!r} needs {family.support}, but {name!r} is {values[invalid][0]:g} "
            f"for subject {plain(ids[invalid][0])!r}."
        )
    return values, None


def _classes(column: pd.Series, name: str) -> list[Any]:
    classes, n = levels_of(column), len(column)
    found = (
        f"The response {name!r} has {len(classes)} distinct values in {n} rows: {listing(classes)}."
    )
    if len(classes) < 2:
        raise ValueError(f"{found} Only one class; at least two classes are needed.")
    fractional = column.dtype.kind == "f" and isinstance(classes[0], float)
    if fractional and len(classes) > min(20, max(2, n / 5)):
        raise ValueError(f"{found} It looks continuous: use PenalizedGLM, or cut it into classes.")
    if len(classes) > min(MAX_CLASSES, max(10, 0.75 * n)):
        raise ValueError(
            f"{found} The limit is {MAX_CLASSES} classes, and most must have several rows. "
            "Is it an id, or continuous?"
        )
    if alike := lookalikes(classes, f"The response {name!r}"):
        raise ValueError(f"{alike} Spell them alike to merge them, or rename one.")
    check_design_size(n, len(classes))
    return classes


def check_weights(weights: Array, ids: pd.Index) -> None:
    if weights.ndim != 1:
        raise ValueError(f"weights must have one number a subject, not shape {weights.shape}.")
    check_finite(weights, "weights", ids.__getitem__)
    if (weights < 0).any():
        raise ValueError(
            f"weights are negative for subjects {listing(ids[weights < 0])}. They count rows."
        )
    if not np.nansum(weights) > 1 + 1e-9:
        raise ValueError(
            f"weights sum to {np.nansum(weights):g}, but they count rows: "
            "their sum is the sample size. "
            "Scale them to sum to the number of subjects."
        )


def spread_offset(
    offset: Any, classes: list[Any] | None, reference: int | None, multinomial: bool, ids: pd.Index
) -> Array:
    """Return an offset with a column for every class, or with one if not multinomial."""
    width = len(classes or []) if multinomial else 1
    if multinomial and _labelled_by_class(offset, classes or []):
        offset = offset.reindex(columns=classes, fill_value=0.0)
    values = as_numbers(offset, "offset").reshape(len(ids), -1)
    check_finite(values, "offset", ids.__getitem__)
    if values.shape[1] == width:
        return values.copy()
    if multinomial and reference is not None and values.shape[1] in (1, width - 1):
        return np.insert(np.broadcast_to(values, (len(ids), width - 1)), reference, 0.0, axis=1)
    raise ValueError(f"offset has {values.shape[1]} columns, but needs {width}.")


def _labelled_by_class(offset: Any, classes: list[Any]) -> bool:
    if not isinstance(offset, pd.DataFrame) or not set(offset.columns) <= set(classes):
        return False
    # Default column numbers are positions, unless they cover every class.
    return offset.shape[1] >= len(classes) - (not isinstance(offset.columns, pd.RangeIndex))
