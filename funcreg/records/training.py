"""The rows that a model was given, and their form as a sample to fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from .._types import Array
from ..data.table import Table
from ..fitting.sample import Sample, TermColumns
from ..fitting.study import Study
from ..formula.design import Design, evaluate
from ..formula.interactions import centring_shift
from ..penalties import Penalty
from .schema import Schema


@dataclass(frozen=True, kw_only=True)
class Training:
    """The fitted rows and their labels: what a model keeps, and ``include_data=True`` saves.

    `sample` adds what follows from the schema, and leaves the labels behind.
    """

    penalty: Penalty
    term_weights: Array
    ids: pd.Index
    exog: Array
    endog: Array
    weights: Array
    offset: Array | None
    #: The rows' positions in the input, and the input's ids.
    positions: Array
    input_ids: pd.Index
    #: A formula's variables, for folds to learn from; and all scalars, for options to name.
    table: Table | None = None
    scalars: pd.DataFrame = field(default_factory=pd.DataFrame)
    study: Study = field(default_factory=Study)
    #: Whether the ids are the input's own labels, and not numbers that stand in for them.
    labelled: bool = True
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

    def sample(self, schema: Schema) -> Sample:
        weights, relearn = self.term_weights, None
        neither = np.zeros(len(weights), bool)
        terms = TermColumns(of_column=schema.of_column, weights=weights, categorical=neither)
        if schema.design is not None and self.table is not None:
            terms = _term_columns(schema.design, weights, self.table, self.weights)
            relearn = partial(_relearn, schema.design, self.table, weights)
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
            relearn=relearn,
        )


def _term_columns(design: Design, term_weights: Array, table: Table, weights: Array) -> TermColumns:
    return TermColumns(
        of_column=design.of_column,
        weights=term_weights,
        categorical=design.categorical(),
        metrics=design.metrics(),
        leading=design.leading(),
        wave_priors=design.wave_priors(),
        balanced=tuple(j for j in range(len(design.terms)) if design.leader(j).kind.is_balanced),
        shift=centring_shift(design, table, weights),
    )


def _relearn(
    design: Design, table: Table, term_weights: Array, train: Array, weights: Array, test: Array
) -> tuple[Array, Array, TermColumns]:
    design, inside = design.blank(), table.take(train)
    rows, calls, _ = evaluate(design.factors, inside.counting(weights), "learn")
    if len(rows) < len(train):
        raise ValueError("the formula is undefined for some of its training rows")
    exog = design.learn(calls, weights, [])
    held_out = design.replay(table.take(test), [], "held-out")[0]
    return exog, held_out, _term_columns(design, term_weights, inside, weights)
