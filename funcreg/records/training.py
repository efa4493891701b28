"""The rows that a model was given, and their form as a sample to fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._types import Array
from ..data.rows import RowIndex
from ..data.table import Table
from ..fitting.sample import Sample, TermColumns
from ..fitting.study import Study
from ..penalties import Penalty
from ..selection.relearning import RawRows
from .schema import Schema


@dataclass(frozen=True, kw_only=True)
class Training(RowIndex):
    """The fitted rows and their labels: what a model keeps, and ``include_data=True`` saves.

    `sample` adds what follows from the schema, and leaves the labels behind.
    """

    penalty: Penalty
    term_weights: Array
    exog: Array
    endog: Array
    weights: Array
    offset: Array | None
    #: A formula's variables, for folds to learn from; and all scalars, for options to name.
    table: Table | None = None
    scalars: pd.DataFrame = field(default_factory=pd.DataFrame)
    study: Study = field(default_factory=Study)
    #: The label of each of `Study.units`. Files from before format 4 have none.
    cluster_labels: pd.Index | None = None
    #: In a result's rows, any `Sample.pseudo` that it was fitted to.
    pseudo: Array | None = None

    @property
    def frequencies(self) -> Array:
        return self.study.frequencies(self.weights)

    def anonymised(self) -> Training:
        """Keep of the ``scalars`` only which rows share a label, which is all that options need."""
        codes = {}
        for name, column in self.scalars.items():
            hashable = column.map(str, na_action="ignore") if column.dtype.kind == "O" else column
            found = pd.factorize(hashable)[0]
            codes[str(name)] = np.where(found < 0, np.nan, found)
        return replace(self, scalars=pd.DataFrame(codes))

    def raw_rows(self, schema: Schema) -> RawRows | None:
        """Return what a fold needs to learn its own design. A model from arrays has none."""
        if schema.design is None or self.table is None:
            return None
        return RawRows(schema.design, self.table)

    def sample(self, schema: Schema) -> Sample:
        weights = self.term_weights
        neither = np.zeros(len(weights), bool)
        terms = TermColumns(of_column=schema.of_column, weights=weights, categorical=neither)
        if (raw := self.raw_rows(schema)) is not None:
            terms = raw.term_columns(weights, self.weights)
        absorbed = np.flatnonzero(schema.response.absorbs(self.endog, self.exog))
        return Sample(
            response=schema.response,
            intercept=schema.intercept,
            standardize=schema.standardize,
            exog=self.exog,
            endog=self.endog,
            pseudo=self.pseudo,
            weights=self.weights,
            copies=schema.response.copies(self.frequencies),
            study=self.study,
            offset=self.offset,
            origin=np.arange(len(self.ids)),
            terms=replace(terms, absorbed=tuple(absorbed.tolist())),
        )
