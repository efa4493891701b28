"""The types of what users pass. `data.table.Data` adds the containers that hold whole variables."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike


class Frame(Protocol):
    """A table of pandas, polars, Arrow, or any other library that narwhals reads."""

    @property
    def columns(self) -> object: ...


class SkfdaCurves(Protocol):
    """scikit-fda's ``FDataGrid`` or ``FDataIrregular``."""

    @property
    def sample_names(self) -> object: ...


class Splitter(Protocol):
    """One of scikit-learn's cross-validation splitters."""

    def split(self, X: Any, y: Any, groups: Any, /) -> Iterable[tuple[ArrayLike, ArrayLike]]: ...


Array: TypeAlias = np.ndarray[Any, Any]
FilePath: TypeAlias = str | os.PathLike[str]
#: The name of a class, term, column or subject: text, a number, or anything else hashable.
Label: TypeAlias = Hashable
#: Numbers, times or labels: an array, a column or table of any library, or a list.
Values: TypeAlias = ArrayLike | Frame | Sequence[Label]
#: One value for each subject, or else the names of the variables that hold them, or an expression.
PerSubject: TypeAlias = str | Values
#: A number of folds, a splitter, or the (train, test) positions of each fold.
Folds: TypeAlias = int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
#: What numpy.random.default_rng takes, or a RandomState.
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
