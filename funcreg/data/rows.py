"""The one index of rows: which of the input's rows are meant, and what they are called."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..exceptions import DataWarning, warn
from .foreign import as_pandas
from .values import by_subject, is_positional


@dataclass(frozen=True, kw_only=True)
class RowIndex:
    """Some or all of the rows that a user passed."""

    ids: pd.Index
    #: These rows' positions in the input, and the ids of all the input's rows.
    positions: Array
    input_ids: pd.Index
    #: Whether the ids are the user's labels. If they are mere numbers, options match by position.
    labelled: bool = True
    #: Whether the input's rows are in another order than the user's table of scalars had them.
    is_reordered: bool = False

    def take(self, rows: Array) -> RowIndex:
        positions = self.positions[rows]
        return replace(self, ids=self.input_ids[positions], positions=positions)

    def matched(self, given: Any, name: str) -> Any:
        """Return one value for each row, from one for each of these rows or each of the input's."""
        index = given.index if isinstance(given, pd.Series | pd.DataFrame) else None
        if self.is_reordered and index is not None and index.name is None and is_positional(index):
            warn(
                f"{name} is not indexed by id, and the subjects are in another order than in the "
                "table that was passed as scalars=. If it comes from that table, it goes to the "
                "wrong subjects. Use the variable's name, or take it from data.scalars.",
                DataWarning,
            )
        has_all_rows = self.ids is self.input_ids  # as `all_rows` makes them
        if has_all_rows or np.shape(as_pandas(given))[:1] != self.input_ids.shape:
            return by_subject(given, self.ids, name, self.labelled)
        return pick(by_subject(given, self.input_ids, name, self.labelled), self.positions)


def all_rows(ids: pd.Index, labelled: bool, is_reordered: bool = False) -> RowIndex:
    """Return the index of a whole input, before any row is dropped."""
    every = np.arange(len(ids))
    return RowIndex(
        ids=ids, positions=every, input_ids=ids, labelled=labelled, is_reordered=is_reordered
    )


def pick(values: Any, rows: Array) -> Any:
    is_pandas = isinstance(values, pd.Series | pd.DataFrame)
    return values.iloc[rows] if is_pandas else np.asarray(values)[rows]
