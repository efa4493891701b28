"""The one index of rows: which of the input's rows are meant, and what they are called."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .foreign import as_pandas
from .values import by_subject


@dataclass(frozen=True, kw_only=True)
class RowIndex:
    """Some or all of the rows that a user passed."""

    ids: pd.Index
    #: These rows' positions in the input, and the ids of all the input's rows.
    positions: Array
    input_ids: pd.Index
    #: Whether the ids are the user's labels. If they are mere numbers, options match by position.
    labelled: bool = True

    def take(self, rows: Array) -> RowIndex:
        positions, every = self.positions[rows], self.input_ids
        ids = every[positions]
        return RowIndex(ids=ids, positions=positions, input_ids=every, labelled=self.labelled)

    def matched(self, given: Any, name: str) -> Any:
        """Return one value for each row, from one for each of these rows or each of the input's."""
        if self.ids is self.input_ids or np.shape(as_pandas(given))[:1] != self.input_ids.shape:
            return by_subject(given, self.ids, name, self.labelled)
        return pick(by_subject(given, self.input_ids, name, self.labelled), self.positions)


def all_rows(ids: pd.Index, labelled: bool) -> RowIndex:
    return RowIndex(ids=ids, positions=np.arange(len(ids)), input_ids=ids, labelled=labelled)


def pick(values: Any, rows: Array) -> Any:
    is_pandas = isinstance(values, pd.Series | pd.DataFrame)
    return values.iloc[rows] if is_pandas else np.asarray(values)[rows]
