"""The variables that a formula uses, taken out of whatever container holds them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array, FilePath, Label, Values
from .._util import unknown
from ..limits import check_design_size
from . import layout
from .container import FunctionalData, missing_rows
from .foreign import as_pandas, has_labels
from .frames import as_frame
from .layout import Variable, take
from .rows import all_rows
from .values import as_variable

#: What a formula's variables, or a model's columns, are taken from.
Data: TypeAlias = FunctionalData | xr.Dataset | Mapping[str, Values | Label] | Values | FilePath


class UserData:
    """Uniform access to a FunctionalData, a Dataset, a DataFrame, a dict or a table's path."""

    def __init__(self, data: Any, wanted: Collection[str] = ()) -> None:
        """A Series is one row if its index has ``wanted`` names, and otherwise one column."""
        labelled = has_labels(data)
        is_series = isinstance(data, pd.Series)
        if isinstance(data, xr.Dataset):
            data = FunctionalData(data)
        elif is_series and data.name not in wanted and data.index.isin(wanted).any():
            data = pd.DataFrame([data.to_dict()], [0 if data.name is None else data.name])
        elif isinstance(data, Mapping):
            ids = next((as_pandas(x).index for x in data.values() if has_labels(x)), None)
            data = {name: as_pandas(values, ids) for name, values in data.items()}
            data = pd.DataFrame(data if any(map(np.ndim, data.values())) else [data])
        self._data: FunctionalData | pd.DataFrame
        if isinstance(data, FunctionalData):
            self._data, self.rows = data, data.rows
            self._unpack = layout.Unpacker(data.dataset, data.subject)
        else:
            self._data = frame = as_frame(data)
            self.rows = all_rows(frame.index, labelled)
        self.names = dict.fromkeys(self._data)
        self.ids = self.rows.ids

    def scalars(self) -> pd.DataFrame:
        return self._data.scalars if isinstance(self._data, FunctionalData) else self._data

    def get(self, name: str) -> Variable:
        if name not in self.names:
            raise ValueError(unknown("variable", name, self.names))
        if isinstance(self._data, FunctionalData):
            return self._unpack(name)
        return as_variable(self._data[name], repr(name)).copy()

    def table(self, names: list[str]) -> Table:
        check_design_size(len(self.ids), len(names))
        return Table(self.ids, {name: self.get(name) for name in names})


@dataclass
class Table:
    """Variables by name, each with one row for each of ``ids``."""

    ids: pd.Index
    variables: dict[str, Variable]
    #: The frequency weights with which transforms learn; None if all are one.
    weights: Array | None = None

    def take(self, rows: Array) -> Table:
        if np.array_equal(rows, np.arange(len(self.ids))):
            return self
        variables = {name: take(one, rows) for name, one in self.variables.items()}
        weights = None if self.weights is None else self.weights[rows]
        return Table(self.ids[rows], variables, weights)

    def only(self, names: list[str]) -> Table:
        """Return these variables, with each row counting once."""
        return Table(self.ids, {name: self.variables[name] for name in names})

    def counting(self, weights: Array) -> Table:
        return replace(self, weights=None if (weights == 1).all() else weights)

    def missing(self) -> dict[str, Array]:
        return {name: missing_rows(variable) for name, variable in self.variables.items()}
