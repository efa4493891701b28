"""What formulas and arrays share: options with one value a subject, and missing values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Label
from .._util import check_choice, check_number, listing
from ..data.rows import RowIndex, pick
from ..data.table import Table
from ..data.values import as_column, as_numbers, check_finite
from ..exceptions import DataWarning, warn
from ..fitting.study import Study
from ..formula.design import Design
from ..formula.r_habits import SeparateGroupings
from ..records.schema import Schema
from ..records.training import Training
from .study import as_clusters, checked_frequencies, cluster_labels, scaled_sampling

_NUMBERS = ("weights", "sampling_weights", "offset")
#: A model's keyword options, and those of them that have one value a subject.
ModelOptions = Mapping[str, Any]
PER_SUBJECT = (*_NUMBERS, "clusters", "status", "entry", "start", "strata")
FOR_CURVES = 'For a curve as the response, use CurveResponseGLM.from_formula("curve ~ x", data).'


@dataclass(frozen=True, kw_only=True)
class Cases:
    """The rows that have no missing value, with their options checked: half of a `Training`.

    The other half is the design, which can be learned only once the response has been coded.
    """

    rows: RowIndex
    #: Those of the `PER_SUBJECT` options that were given.
    extras: dict[str, Any]
    frequencies: Array
    #: The frequencies times any sampling weights.
    weights: Array
    study: Study
    #: For each of the study's groupings of clusters, the option that gave it and the rows' labels.
    labels: list[tuple[Any, Any]]
    #: A formula's variables.
    table: Table | None

    @classmethod
    def of(
        cls, rows: RowIndex, extras: dict[str, Any], options: ModelOptions, table: Table | None
    ) -> Cases:
        """``extras`` has a value for each row of the input."""
        extras = {name: pick(given, rows.positions) for name, given in extras.items()}
        frequencies, sampling, labels = np.ones(len(rows.ids)), None, []
        if "weights" in extras:
            frequencies = checked_frequencies(extras["weights"], rows.ids)
        if "sampling_weights" in extras:
            sampling = scaled_sampling(extras["sampling_weights"], frequencies, rows.ids)
            frequencies = frequencies * (sampling > 0)
        weights = frequencies if sampling is None else frequencies * sampling
        if isinstance(options["clusters"], SeparateGroupings):
            each = map(list, zip(*extras["clusters"], strict=True))
            labels = list(zip(options["clusters"], each, strict=True))
        elif "clusters" in extras:
            labels = [(options["clusters"], extras["clusters"])]
        study = Study(sampling=sampling, clusters=[as_clusters(one, weights) for _, one in labels])
        return cls(
            rows=rows,
            extras=extras,
            frequencies=frequencies,
            weights=weights,
            study=study,
            labels=labels,
            table=table,
        )

    @property
    def ids(self) -> pd.Index:
        return self.rows.ids

    def response(self, column: pd.Series, name: str) -> pd.Series:
        """Return these rows' response under its name, unless a value is infinite."""
        if column.dtype.kind == "f":
            check_finite(column.to_numpy(), f"The response {name!r}", self.ids.__getitem__)
        return column.rename(name)

    def cluster_labels(self, units: Array | None, design: Design | None) -> pd.Index | None:
        """Return the labels of one of the groupings, which may be a random term's."""
        terms = design.random if design else []
        of_terms = [(x.name, x.labels(self.table.variables)) for x in terms] if self.table else []
        return cluster_labels(units, self.labels + of_terms)

    def training(
        self, schema: Schema, options: ModelOptions, exog: Array, endog: Array, **fields: Any
    ) -> Training:
        """Add the design, the coded response and any further ``fields``."""
        offset = self.extras.get("offset")
        _warn_of_absorbed(schema, schema.response.absorbs(endog, exog))
        return Training(
            **vars(self.rows),
            penalty=options["penalty"],
            term_weights=_term_weights(schema, options["penalty_weights"], options["unpenalized"]),
            exog=exog,
            endog=endog,
            weights=self.weights,
            offset=None if offset is None else schema.response.spread_offset(offset, self.ids),
            study=self.study,
            cluster_labels=self.cluster_labels(self.study.units, schema.design),
            **fields,
        )


def per_subject(options: ModelOptions) -> dict[str, Any]:
    """Return those of the `PER_SUBJECT` options that were given."""
    return {name: options[name] for name in PER_SUBJECT if options.get(name) is not None}


def gaps_in(given: Any, name: str) -> Array:
    """Return which subjects lack one of the `PER_SUBJECT` options."""
    if name in _NUMBERS:
        return np.asarray(np.isnan(as_numbers(given, name)).reshape(len(given), -1).any(axis=1))
    return as_column(given, name).isna().to_numpy()


def report_missing(causes: dict[str, Array], ids: pd.Index, missing: str) -> None:
    """Raise, or warn of the rows that are dropped."""
    check_choice("missing", missing, ("drop", "raise"))
    if not len(ids):
        raise ValueError("There are no rows to fit.")
    if not causes:
        return
    lost = np.unique(np.concatenate(list(causes.values())))
    first = list(causes.items())[:6]
    detail = "; ".join(f"{name} for {listing(ids[rows], 4)}" for name, rows in first)
    if len(lost) == len(ids):
        raise ValueError(f"Every subject has a missing value: {detail}.")
    if missing == "raise":
        raise ValueError(f'Values are missing: {detail}. Fill them, or pass missing="drop".')
    warn(f"Dropped {len(lost)} of {len(ids)} subjects with missing values: {detail}.", DataWarning)


def _warn_of_absorbed(schema: Schema, columns: Array) -> None:
    """Warn of terms that strata absorb, unless an interaction needs them, as in ``x * sex``."""
    seen = np.bincount(schema.of_column, ~columns, len(schema.terms)) > 0
    terms = schema.design.terms if schema.design else []
    in_products = {i for term in terms if len(term.factors) > 1 for i in term.factors}
    lost = [
        schema.terms[j]
        for j in np.unique(schema.of_column[columns])
        if not seen[j] and not (terms and set(terms[j].factors) <= in_products)
    ]
    if lost:
        warn(
            f"The terms {listing(lost)} are constant within each stratum, so the data say nothing "
            "of their effect, and it is set to zero. Remove them from the model, or from strata.",
            DataWarning,
        )


def _term_weights(schema: Schema, given: Any, unpenalized: Any) -> Array:
    weights = np.ones(len(schema.terms))

    def position(term: Label) -> list[int]:
        """A subgroup keeps the options of the whole study, though it may lose a term."""
        is_lost = term not in schema.terms and schema.design and term in schema.design.empty_terms
        return [] if is_lost else [schema.term_position(term)]

    if isinstance(given, Mapping | pd.Series):
        for term, weight in given.items():
            weights[position(term)] = check_number("A penalty weight", weight, 0)
    elif given is not None:
        if np.shape(given) != weights.shape:
            raise ValueError(
                f"penalty_weights needs one number for each of the {len(weights)} terms."
            )
        weights[:] = [check_number("A penalty weight", weight, 0) for weight in given]
    for term in unpenalized if pd.api.types.is_list_like(unpenalized) else [unpenalized]:
        weights[position(term)] = 0
    return weights
