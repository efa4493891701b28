"""From ``endog``, ``exog`` and ``groups`` to a schema and training rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._types import Array, Label, Values
from .._util import chunks, listing, plain
from ..data.foreign import as_pandas, has_labels
from ..data.rows import all_rows
from ..data.values import as_column, as_numbers, check_finite, is_positional
from ..exceptions import DataWarning, warn
from ..limits import check_design_size
from ..records.schema import Schema
from ..records.training import Training
from ..responses.base import Response
from .cases import FOR_CURVES, Cases, ModelOptions, gaps_in, per_subject, report_missing
from .subjects import Subjects


class ArrayRows(NamedTuple):
    """The rows that have no missing value: their response, ``exog`` and its columns' names."""

    cases: Cases
    response: pd.Series
    exog: Array
    names: list[Label] | None


def read_arrays(options: ModelOptions) -> ArrayRows:
    """Line up a model's arrays, and drop the rows that lack a value."""
    values, names = exog_matrix(as_pandas(options["exog"]))
    indexes = [as_pandas(options[x]).index for x in ("exog", "endog") if has_labels(options[x])]
    labelled = bool(indexes) and len(indexes[0]) == len(values)
    ids = indexes[0] if labelled else pd.RangeIndex(len(values))
    subjects = Subjects(all_rows(ids, labelled))
    endog = beside_exog(options["endog"], subjects, "endog")
    if np.ndim(endog) == 2 and np.shape(endog)[1] > 1:
        shape = np.shape(endog)
        raise ValueError(f"endog must have one value a subject, not shape {shape}. {FOR_CURVES}")
    response = as_column(endog, "endog")
    extras = {name: beside_exog(one, subjects, name) for name, one in per_subject(options).items()}
    gaps = {"endog": response.isna().to_numpy(), **_exog_gaps(values, names, ids)}
    for name, given in extras.items():
        gaps[f"the {name}"] = gaps_in(given, name)
    causes = {name: np.flatnonzero(gap) for name, gap in gaps.items() if gap.any()}
    report_missing(causes, ids, options["missing"])
    kept = np.flatnonzero(~np.any(list(gaps.values()), axis=0))
    if len(kept) < len(ids):
        values, response = values[kept], response.iloc[kept]
    cases = Cases.of(subjects.rows.take(kept), extras, options, None)
    name = str(getattr(endog, "name", None) or "y")
    return ArrayRows(cases, cases.response(response, name), values, names)


def array_records(
    rows: ArrayRows, options: ModelOptions, kind: Response, coded: Array
) -> tuple[Schema, Training]:
    """Build a model's records, given its coded response. A column of ones becomes the intercept."""
    (cases, _, values, names), groups = rows, as_pandas(options["groups"])
    ones = next((int(j) for j in np.flatnonzero(values[0] == 1) if (values[:, j] == 1).all()), None)
    if groups is not None:
        groups = groups_in_order(groups, names)
        if len(groups) != values.shape[1]:
            raise ValueError(
                f"groups has {len(groups)} labels for the {values.shape[1]} columns of exog."
            )
    if ones is not None:
        values = without_column(values, ones)
        names, groups = (None if x is None else x[:ones] + x[ones + 1 :] for x in (names, groups))
    columns = names or [f"x{j + 1}" for j in range(values.shape[1])]
    labels = pd.Series(columns if groups is None else groups)
    of_column, terms = pd.factorize(labels, sort=groups is not None and labels.dtype.kind in "if")
    if (of_column < 0).any():
        raise ValueError(f"groups has no label for the column {columns[of_column.argmin()]!r}.")
    schema = Schema(
        response=kind,
        intercept=not kind.absorbs_intercept
        and (bool(options["fit_intercept"]) or ones is not None),
        standardize=options["standardize"],
        columns=columns,
        terms=[plain(term) for term in terms],
        of_column=of_column,
        offset="offset" in cases.extras,
        sampling_weights="sampling_weights" in cases.extras,
        ones_column=ones,
        named_columns=names is not None,
    )
    return schema, cases.training(schema, options, values, coded)


def groups_in_order(groups: Any, names: list[Label] | None) -> list[Label]:
    """Return each column's term: by the columns' names if both have them, and else as listed."""
    if isinstance(groups, Mapping) and not names:
        names = list(range(len(groups)))
    if not (names and isinstance(groups, Mapping | pd.Series)):
        return list(groups)
    absent = [name for name in names if name not in groups]
    unrelated = isinstance(groups, pd.Series) and (absent == names or is_positional(groups.index))
    if absent and unrelated:
        return list(groups)
    if absent:
        raise ValueError(f"groups has no label for the columns {listing(absent)}.")
    return [groups[name] for name in names]


def beside_exog(given: Any, subjects: Subjects, name: str) -> Any:
    """Return an option, with a warning if it or the design looks shuffled and then reset."""
    ids = subjects.ids
    index = given.index if isinstance(given, pd.Series | pd.DataFrame) else ids
    was_one_reset = subjects.rows.labelled and is_positional(index) != is_positional(ids)
    if was_one_reset and len(index) == len(ids) and ids.isin(index).all():
        warn(
            f"{name} and the design have the same index in different orders, and were matched by "
            "it. If one index was reset after sorting or shuffling, reset both or pass arrays.",
            DataWarning,
        )
    return subjects.option(given, name)


def without_column(values: Array, column: int) -> Array:
    """Drop a column, without a copy if it is at either end."""
    if column in (0, values.shape[1] - 1):
        return values[:, :-1] if column else values[:, 1:]
    return np.delete(values, column, axis=1)


def exog_matrix(exog: Values | None) -> tuple[Array, list[Label] | None]:
    """Return numbers of shape (n, columns), and the columns' names if they have any."""
    if len(shape := getattr(exog, "shape", ())) == 2:
        check_design_size(*shape)
    if isinstance(exog, pd.Series):
        exog = exog.to_frame(exog.name or "x1")
    if not isinstance(exog, pd.DataFrame):
        values = as_numbers(exog, "exog")
        if values.ndim not in (1, 2):
            raise ValueError(
                f"exog must be rows x columns, not shape {values.shape}. For curves, "
                "use from_formula."
            )
        return (values[:, None] if values.ndim == 1 else values), None
    if not exog.columns.is_unique:
        raise ValueError(
            f"exog repeats the column names {listing(exog.columns[exog.columns.duplicated()])}."
        )
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in exog.dtypes):
        return exog.to_numpy(float), list(exog.columns)
    columns = [as_numbers(exog[name], f"Column {name!r} of exog") for name in exog]
    return np.column_stack(columns), list(exog.columns)


def _exog_gaps(values: Array, names: list[Label] | None, ids: pd.Index) -> dict[str, Array]:
    suspect = np.zeros(values.shape[1], bool)
    for part in chunks(len(values), 1 + 200_000 // (values.shape[1] or 1)):
        if not np.isfinite(values[part]).all():
            suspect |= ~np.isfinite(values[part]).all(axis=0)
    gaps = {}
    for j in np.flatnonzero(suspect):
        name = f"exog column {names[j] if names else int(j)!r}"
        check_finite(values[:, j], name, ids.__getitem__)
        gaps[name] = np.isnan(values[:, j])
    return gaps
