"""Long forms of the labelled tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .schema import Schema


def tidy_rows(schema: Schema, values: pd.DataFrame | pd.Series, name: str) -> pd.DataFrame:
    """Lengthen a table whose rows are the design's columns, and say which term each is in."""
    terms = ["Intercept", *(schema.terms[j] for j in schema.of_column)][-len(values) :]
    rows = pd.DataFrame({"term": terms, "parameter": list(values.index)})
    if isinstance(values, pd.Series):
        return rows.assign(**{name: values.to_numpy()})
    parts = [
        rows.assign(**{"class": label, name: column.to_numpy()}) for label, column in values.items()
    ]
    return pd.concat(parts, ignore_index=True)


def tidy_pairs(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Lengthen a boundary-by-term table."""
    rows = table.index.to_frame(index=False).iloc[np.repeat(np.arange(len(table)), table.shape[1])]
    terms = list(table.columns) * len(table)
    return rows.assign(**{"term": terms, name: table.to_numpy().ravel()}).reset_index(drop=True)
