"""What the two ways in share: options with one value a subject, and missing values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, Label
from .._util import check_choice, check_number, listing
from ..data.table import Table
from ..data.values import as_column, as_numbers, check_finite
from ..exceptions import DataWarning, warn
from ..fitting.study import Study
from ..formula.design import Design
from ..records.schema import Schema
from ..records.training import Training
from ..responses.base import Response
from .study import as_clusters, checked_frequencies, cluster_labels, scaled_sampling
from .subjects import pick

_NUMBERS = ("weights", "sampling_weights", "offset")
#: A model's keyword options, and those of them that have one value a subject.
ModelOptions = Mapping[str, Any]
PER_SUBJECT = (*_NUMBERS, "clusters", "status", "entry", "start", "strata")
FOR_CURVES = 'For a curve as the response, use CurveResponseGLM.from_formula("curve ~ x", data).'


@dataclass
class WeightedRows:
    """The input's rows that have no missing value, with their checked weights and clusters."""

    #: Those of the `PER_SUBJECT` options that were given, and any separate "groupings".
    extras: dict[str, Any]
    #: These rows' positions in the input, the input's ids, and whether those are the user's own.
    positions: Array
    input_ids: pd.Index
    labelled: bool
    #: A formula's variables for these rows.
    table: Table | None = None

    def __post_init__(self) -> None:
        self.ids = self.input_ids[self.positions]
        self.extras = {name: pick(given, self.positions) for name, given in self.extras.items()}
        self.frequencies, sampling, clusters = np.ones(len(self.ids)), None, []
        if "weights" in self.extras:
            self.frequencies = checked_frequencies(self.extras["weights"], self.ids)
        if "sampling_weights" in self.extras:
            sampling = scaled_sampling(self.extras["sampling_weights"], self.frequencies, self.ids)
            self.frequencies = self.frequencies * (sampling > 0)
        self.weights = self.frequencies if sampling is None else self.frequencies * sampling
        if "clusters" in self.extras:
            clusters = [as_clusters(self.extras["clusters"], self.weights)]
        for labels in zip(*self.extras.get("groupings", ()), strict=True):
            clusters.append(as_clusters(list(labels), self.weights))
        self.study = Study(sampling=sampling, clusters=clusters)

    def cluster_labels(
        self, units: Array | None, options: ModelOptions, design: Design | None
    ) -> pd.Index | None:
        """Return the labels of one of the groupings, which may be a random term's."""
        given = (
            [(options["clusters"], self.extras["clusters"])] if "clusters" in self.extras else []
        )
        separate = zip(*self.extras.get("groupings", ()), strict=True)
        given += [(options["clusters"][k], list(one)) for k, one in enumerate(separate)]
        if design is not None and self.table is not None:
            given += [(term.name, term.labels(self.table.variables)) for term in design.random]
        return cluster_labels(units, given)


@dataclass(kw_only=True)
class CompleteCases(WeightedRows):
    """Those rows, with a response of one value each.

    A model class reads it to code its response. That must come before the design is learned, which
    is costly and depends on the classes. `training` then adds the design.
    """

    #: The response as the user gave it, and its name.
    response: pd.Series
    name: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.response.dtype.kind == "f":
            name = f"The response {self.name!r}"
            check_finite(self.response.to_numpy(), name, self.ids.__getitem__)

    def training(
        self, schema: Schema, options: ModelOptions, exog: Array, values: Array
    ) -> Training:
        offset = self.extras.get("offset")
        _warn_of_absorbed(schema, schema.response.absorbs(values, exog))
        return Training(
            penalty=options["penalty"],
            term_weights=_term_weights(schema, options["penalty_weights"], options["unpenalized"]),
            ids=self.ids,
            exog=exog,
            endog=values,
            weights=self.weights,
            offset=None if offset is None else schema.response.spread_offset(offset, self.ids),
            positions=self.positions,
            input_ids=self.input_ids,
            study=self.study,
            labelled=self.labelled,
            cluster_labels=self.cluster_labels(self.study.units, options, schema.design),
        )


#: A model's way to learn its kind of response, and to code the rows' values.
CodeResponse = Callable[[CompleteCases, ModelOptions], tuple[Response, Array]]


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
    """A term that only serves an interaction, as ``sex`` in ``x * sex``, is no mistake."""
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
