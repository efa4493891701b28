"""What scikit-learn's own checks of the input leave out."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from .._types import Label, Seed
from .._util import listing
from ..data.foreign import as_pandas
from ..data.values import as_column, is_positional
from ..exceptions import DataWarning, warn


def validated(estimator: Any, X: Any, y: Any = "no_validation", **checks: Any) -> Any:
    """Call ``validate_data``, adding support for numeric headers and nullable labels.

    scikit-learn checks only text headers. Others, such as wavelengths, are remembered here, and new
    columns are put in their order. It would also turn nullable integer labels into floats.
    """
    if len(set(series_lengths(X))) > 1:
        raise ValueError("The rows of X differ in length. Fill the ends of short curves with NaN.")
    headers = X.columns if isinstance(X, pd.DataFrame) else None
    if checks.get("reset", True):
        estimator._headers = headers  # noqa: SLF001
    elif headers is not None and (fitted := getattr(estimator, "_headers", None)) is not None:
        X = X if hasattr(estimator, "feature_names_in_") else _in_order(X, fitted)
    if isinstance(labels := as_pandas(y), pd.Series):
        if labels.hasnans:
            raise ValueError(
                "Input y contains NaN, or another missing value. Leave those rows out."
            )
        y = values if (values := np.asarray(as_column(labels, "y"))).dtype.kind in "bi" else y
    return validate_data(estimator, X, y, **checks)


def series_lengths(X: Any) -> list[int]:
    """Return the length of each series, if ``X`` is a list of them."""
    is_list = isinstance(X, list | tuple | pd.Series) or getattr(X, "shape", (0, 0))[1:] == ()
    return [np.shape(one)[-1] for one in X] if is_list and all(map(np.ndim, X)) else []


def feature_labels(estimator: Any) -> list[Label]:
    """Return the headers that ``fit`` saw, unless they only numbered the columns."""
    headers = getattr(estimator, "feature_names_in_", getattr(estimator, "_headers", None))
    headers = pd.Index([] if headers is None else headers, tupleize_cols=False)
    return [] if is_positional(headers) or not headers.is_unique else list(headers)


def _in_order(table: pd.DataFrame, fitted: pd.Index) -> pd.DataFrame:
    if fitted.dtype.kind in "fi":  # a file gives the same numbers as text
        with suppress(ValueError, TypeError):
            table = table.set_axis(pd.to_numeric(table.columns), axis=1)
    headers = table.columns
    if headers.equals(fitted) or len(headers) != len(fitted) or is_positional(headers):
        return table
    if headers.is_unique and fitted.is_unique and headers.isin(fitted).all():
        return table[fitted]
    if not is_positional(fitted):
        warn(
            f"The columns of X are {listing(headers, 4)}, but were {listing(fitted, 4)} in fit. "
            "They are matched by position. Give them the same headers to confirm.",
            DataWarning,
        )
    return table


def seed_of(random_state: Seed) -> Seed:
    """In scikit-learn, None is NumPy's global generator, which ``np.random.seed`` sets."""
    return check_random_state(None) if random_state is None else random_state
