"""From a formula or from arrays to the rows that a model fits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._util import Array, check_choice, chunks, listing, plain
from ..data.container import label_positions, row_positions
from ..data.table import Source, Table
from ..data.values import as_column, as_numbers, by_subject, check_finite
from ..exceptions import DataWarning, warn
from ..formula.design import Design, describe
from ..formula.factors import Factor
from ..formula.functions import CategoryCall
from ..limits import check_design_size
from ..solvers.standardize import Terms
from .response import check_weights


@dataclass
class Rows:
    """The complete rows, with the response not yet coded. ``exog`` has no intercept."""

    ids: pd.Index
    response: pd.Series
    response_name: str
    weights: Array
    offset: Any
    exog: Array
    columns: list[Any]
    terms: list[Any]
    of_column: Array
    intercept: bool
    #: The rows' positions in the input, and the input's ids.
    positions: Array
    input_ids: pd.Index
    ones_column: int | None = None
    named_columns: bool = False
    design: Design | None = None
    response_factor: Factor | None = None
    table: Table | None = None


@dataclass
class Relearner:
    """Learns a formula's design afresh from a fold's training rows."""

    design: Design
    table: Table
    term_weights: Array

    def __call__(self, train: Array, weights: Array, test: Array) -> tuple[Array, Array, Terms]:
        design = self.design.blank()
        rows, values, _ = design.evaluate(self.table.take(train), "learn")
        if len(rows) < len(train):
            raise ValueError("the formula is undefined for some of its training rows")
        exog = design.learn(values, weights, [])
        held_out = design.replay(self.table.take(test), [], "held-out")
        return exog, held_out, terms_of(design, self.term_weights)


def terms_of(design: Design, weights: Array) -> Terms:
    of_column = np.repeat(
        np.arange(len(design.terms)), [len(term.columns) for term in design.terms]
    )
    return Terms(of_column, weights, design.categorical(), design.metrics())


def per_subject(values: Any, source: Source, name: str) -> Any:
    """Return an option that is a variable's name, or has one row a subject."""
    return source.get(values) if isinstance(values, str) else by_subject(values, source.ids, name)


def pick(values: Any, rows: Array) -> Any:
    return (
        values.iloc[rows]
        if isinstance(values, pd.Series | pd.DataFrame)
        else np.asarray(values)[rows]
    )


def response_column(value: Any) -> pd.Series:
    """Return the value of a formula's left side as one column."""
    if isinstance(value, CategoryCall):
        if value.levels is None:
            return value.data
        if not value.data.isin(list(value.levels)).all():
            raise ValueError(f"The response has values outside its levels {listing(value.levels)}.")
        return value.data.astype(pd.CategoricalDtype(list(value.levels)))
    if not isinstance(value, pd.Series):
        raise ValueError("The response must be one scalar variable.")
    return value


def formula_rows(
    formula: str,
    source: Source,
    scope: Mapping[str, Any],
    subset: Any,
    missing: str,
    options: Mapping[str, Any],
    check_response: Callable[[pd.Series, str, pd.Index, Array], None],
) -> Rows:
    """Evaluate a formula. ``check_response`` runs before the costly learning does."""
    design, left, table = describe(formula, source, scope)
    design.intercept = design.intercept and bool(options["fit_intercept"])
    extras = {
        name: per_subject(options[name], source, name)
        for name in ("weights", "offset")
        if options[name] is not None
    }
    for name, values in extras.items():  # in the table, so that their gaps drop rows too
        table.variables[f"the {name}"] = pd.DataFrame(as_numbers(values, name))
    positions = np.arange(len(source.ids))
    if subset is not None:
        is_mask = (
            isinstance(subset, slice) or pd.api.types.infer_dtype(np.ravel(subset)) == "boolean"
        )
        positions = (row_positions if is_mask else label_positions)(subset, source.ids)
        table = table.take(positions)
    rows, values, causes = design.evaluate(table, "learn", left)
    report_missing(causes, table.ids, missing)
    table, positions = table.take(rows), positions[rows]
    weights = _weights(
        pick(extras["weights"], positions) if "weights" in extras else None, table.ids
    )
    response = response_column(values.pop())
    name = left.expression.variables[0] if left.code.startswith(("Q(", "C(")) else left.code
    check_response(response, name, table.ids, weights)
    notes: list[str] = []
    exog = design.learn(values, weights, notes)
    for note in notes:
        warn(note, DataWarning)
    used = [*design.variables, *left.expression.variables]
    return Rows(
        table.ids, response, name, weights,
        pick(extras["offset"], positions) if "offset" in extras else None,
        exog, [column for term in design.terms for column in term.columns],
        [term.name for term in design.terms], terms_of(design, weights[:0]).of_column,
        design.intercept, positions, source.ids, design=design, response_factor=left,
        table=replace(table, variables={name: table.variables[name] for name in used}),
    )  # fmt: skip


def array_rows(
    endog: Any, exog: Any, groups: Any, missing: str, options: Mapping[str, Any]
) -> Rows:
    if len(shape := getattr(exog, "shape", ())) == 2:
        check_design_size(*shape)
    values, names = exog_matrix(exog)
    labelled = [one.index for one in (exog, endog) if isinstance(one, pd.Series | pd.DataFrame)]
    ids = (
        labelled[0] if labelled and len(labelled[0]) == len(values) else pd.RangeIndex(len(values))
    )

    def lined_up(given: Any, name: str) -> Any:
        if not labelled and isinstance(given, pd.Series | pd.DataFrame):
            given = given.reset_index(drop=True)
        return None if given is None else by_subject(given, ids, name)

    response = as_column(lined_up(endog, "endog"), "endog")
    weights, offset = (lined_up(options[name], name) for name in ("weights", "offset"))
    gaps = {"endog": response.isna().to_numpy(), **_exog_gaps(values, names, ids)}
    for name, given in (("the weights", weights), ("the offset", offset)):
        if given is not None:
            gaps[name] = np.isnan(as_numbers(given, name)).reshape(len(ids), -1).any(axis=1)
    report_missing(
        {name: np.flatnonzero(gap) for name, gap in gaps.items() if gap.any()}, ids, missing
    )
    rows = np.flatnonzero(~np.any(list(gaps.values()), axis=0))
    if len(rows) < len(ids):
        values, response = values[rows], response.iloc[rows]

    ones = next((int(j) for j in np.flatnonzero(values[0] == 1) if (values[:, j] == 1).all()), None)
    if groups is not None:
        groups = (
            [groups[name] for name in names]
            if isinstance(groups, Mapping) and names
            else list(groups)
        )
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
    return Rows(
        ids[rows], response, str(getattr(endog, "name", None) or "y"),
        _weights(None if weights is None else pick(weights, rows), ids[rows]),
        None if offset is None else pick(offset, rows), values, columns,
        [plain(term) for term in terms], of_column,
        bool(options["fit_intercept"]) or ones is not None, rows, ids, ones, names is not None,
    )  # fmt: skip


def without_column(values: Array, column: int) -> Array:
    """Drop a column, without a copy if it is at either end."""
    if column in (0, values.shape[1] - 1):
        return values[:, :-1] if column else values[:, 1:]
    return np.delete(values, column, axis=1)


def exog_matrix(exog: Any) -> tuple[Array, list[Any] | None]:
    """Return numbers of shape (n, columns), and the columns' names if they have any."""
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


def _exog_gaps(values: Array, names: list[Any] | None, ids: pd.Index) -> dict[str, Array]:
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


def _weights(given: Any, ids: pd.Index) -> Array:
    if given is None:
        return np.ones(len(ids))
    weights = as_numbers(given, "weights").copy()
    check_weights(weights, ids)
    return weights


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
