"""What the two ways in share: options with one value a subject, and missing values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, Given, check_choice, check_number, listing
from ..data.table import Source, Table
from ..data.values import as_column, as_numbers, by_subject, check_finite
from ..exceptions import DataWarning, warn
from ..fitting.study import Study
from ..records.schema import Schema
from ..records.training import Training
from ..responses.base import Response
from .study import as_clusters, checked_frequencies, combined, named_variables, scaled_sampling

_NUMBERS = ("weights", "sampling_weights", "offset")
#: A model's keyword options, and those of them that have one value a subject.
Options = Mapping[str, Any]
PER_SUBJECT = (*_NUMBERS, "clusters", "status", "entry", "start", "strata")


@dataclass(kw_only=True)
class Rows:
    """The complete rows, but for their design. ``extras`` holds `PER_SUBJECT` options, if given."""

    response: pd.Series
    name: str
    extras: dict[str, Given]
    positions: Array
    input_ids: pd.Index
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
        self.study = Study(sampling=sampling, clusters=clusters)
        if self.response.dtype.kind == "f":
            name = f"The response {self.name!r}"
            check_finite(self.response.to_numpy(), name, self.ids.__getitem__)

    def training(
        self, schema: Schema, options: Options, exog: Array, values: Array, table: Table | None
    ) -> Training:
        offset = self.extras.get("offset")
        return Training(
            penalty=options["penalty"],
            term_weights=_term_weights(schema, options["penalty_weights"], options["unpenalized"]),
            ids=self.ids,
            exog=exog,
            response=values,
            weights=self.weights,
            offset=None if offset is None else schema.response.spread_offset(offset, self.ids),
            positions=self.positions,
            input_ids=self.input_ids,
            table=table,
            study=self.study,
        )


#: A model's way to learn its kind of response, and to code the rows' values.
CodeResponse = Callable[[Rows, Options], tuple[Response, Array]]


def per_subject(values: Given, source: Source, name: str) -> Given:
    """Return an option that is a variable's name, or has one row a subject."""
    if name == "clusters":
        named = named_variables(values, source, len(source.ids))
        return combined(by_subject(values, source.ids, name) if named is None else named, name)
    return source.get(values) if isinstance(values, str) else by_subject(values, source.ids, name)


def gaps_in(given: Given, name: str) -> Array:
    """Return which subjects lack one of the `PER_SUBJECT` options."""
    if name in _NUMBERS:
        return np.asarray(np.isnan(as_numbers(given, name)).reshape(len(given), -1).any(axis=1))
    return as_column(given, name).isna().to_numpy()


def pick(values: Given, rows: Array) -> Given:
    return (
        values.iloc[rows]
        if isinstance(values, pd.Series | pd.DataFrame)
        else np.asarray(values)[rows]
    )


def report_missing(causes: dict[str, Array], ids: pd.Index, missing: str) -> None:
    """Raise, or warn of the rows that are dropped."""
    check_choice("missing", missing, ("drop", "raise"))
    if not len(ids):
        raise ValueError("There are no rows to fit.")
    if not causes:
        return
    lost = np.unique(np.concatenate(list(causes.values())))
    detail = "; ".join(
        f"{name} for {listing(ids[rows], 4)}" for name, rows in list(causes.items())[:6]
    )
    if len(lost) == len(ids):
        raise ValueError(f"Every subject has a missing value: {detail}.")
    if missing == "raise":
        raise ValueError(f'Values are missing: {detail}. Fill them, or pass missing="drop".')
    warn(f"Dropped {len(lost)} of {len(ids)} subjects with missing values: {detail}.", DataWarning)


def _term_weights(schema: Schema, given: Given, unpenalized: Given) -> Array:
    weights = np.ones(len(schema.terms))
    if isinstance(given, Mapping | pd.Series):
        for term, weight in given.items():
            weights[schema.term_position(term)] = check_number("A penalty weight", weight, 0)
    elif given is not None:
        if np.shape(given) != weights.shape:
            raise ValueError(
                f"penalty_weights needs one number for each of the {len(weights)} terms."
            )
        weights[:] = [check_number("A penalty weight", weight, 0) for weight in given]
    for term in unpenalized if pd.api.types.is_list_like(unpenalized) else [unpenalized]:
        weights[schema.term_position(term)] = 0
    return weights
