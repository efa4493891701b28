"""The model for censored times to an event."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._types import Array, Label, PerSubject, Values
from .._util import check_choice, listing
from ..data import Curves
from ..data.labels import warn_of_lookalikes
from ..data.table import Table
from ..data.values import as_column, elapsed, levels_of
from ..exceptions import DataWarning, warn
from ..inputs.cases import Cases, ModelOptions
from ..penalties import Penalty
from ..responses.base import Response
from ..responses.survival import Survival
from .base import PenalizedModel

#: A curve's length is said to leak the outcome if their rank correlation is above this, and above
#: 3.5 standard errors.
_LEAK = 0.3


class PenalizedPHReg(PenalizedModel):
    """Cox regression that minimises ``-partial loglik / n + penalty``, for n subjects.

    A positive coefficient raises the hazard, as in statsmodels' ``PHReg``. There is no intercept.
    BIC counts the events.
    With a formula, each option that has one value a row may name a variable, or be an expression
    such as ``"status == 2"``. R's ``Surv()``, ``strata()`` and ``cluster()`` work too.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The time of the event or of censoring. Durations count in days.
    exog, groups
        As in `PenalizedMNLogit`. A column of ones is left out.
    status : array_like, shape (n,), optional
        1 or True for an event, and 0 or False if censored. By default all are events.
    ties : {"efron", "breslow"}
        How events at one time are handled. Efron's rule is the more accurate.
    strata : array_like, shape (n,), optional
        Each label has a baseline hazard of its own. A list of names, or a table, combines them.
    entry : array_like, shape (n,), optional
        The time from which a subject is at risk, that time included.
    start : array_like, shape (n,), optional
        For start-stop rows, as in R: a row is at risk after this time, up to ``endog``.
    penalty, standardize, weights, offset, unpenalized, penalty_weights, missing
        As in `PenalizedGLM`.
    clusters, sampling_weights
        The study's design, as in `PenalizedMNLogit`.

    References
    ----------
    Cox (1972). Regression models and life-tables. Journal of the Royal Statistical Society B 34,
    187-220.

    Examples
    --------
    >>> import funcreg as fr
    >>> months, treated, died = [2, 3, 5, 7, 8, 9], [0, 1, 0, 0, 1, 1], [1, 1, 1, 1, 1, 0]
    >>> fr.PenalizedPHReg(months, treated, status=died).fit(0).hazard_ratios.round(2).tolist()
    [0.25]
    """

    def __init__(
        self,
        endog: Values,
        exog: Values,
        groups: Values | Mapping[Label, Label] | None = None,
        *,
        status: PerSubject | None = None,
        ties: str = "efron",
        strata: PerSubject | None = None,
        entry: PerSubject | None = None,
        penalty: Penalty | None = None,
        standardize: str | None = "scale",
        weights: PerSubject | None = None,
        offset: PerSubject | None = None,
        unpenalized: Sequence[Label] = (),
        penalty_weights: Mapping[Label, float] | ArrayLike | None = None,
        missing: str = "raise",
        start: PerSubject | None = None,
        clusters: PerSubject | None = None,
        sampling_weights: PerSubject | None = None,
    ) -> None:
        self._from_arrays(locals())

    @staticmethod
    def _code_response(
        column: pd.Series, cases: Cases, options: ModelOptions
    ) -> tuple[Response, Array]:
        check_choice("ties", options["ties"], ("efron", "breslow"))
        if "entry" in cases.extras and "start" in cases.extras:
            raise ValueError(
                "Give start= or entry=, not both. A row is at risk after its start, but already "
                "at its entry."
            )
        wanted = (name for name in ("status", "entry", "start", "strata") if name in cases.extras)
        given: dict[str, pd.Series] = {name: as_column(cases.extras[name], name) for name in wanted}
        levels = levels_of(given["strata"]) if "strata" in given else None
        warn_of_lookalikes(levels or [], "strata")
        names = {name: _as_names(options[name], len(cases.rows.input_ids)) for name in given}
        response = Survival(column.name, options["ties"], levels, names)
        values = response.code(column.set_axis(cases.ids), **given)
        response.events = float(cases.frequencies @ values[:, 1])
        if not response.events:
            raise ValueError("There are no events: status says that every time is censored.")
        if "entry" in given:
            _warn_of_start_stop_rows(values)
        if cases.table is not None:
            _warn_of_leaks(cases.table, values[:, 0], values[:, 2])
        return response, values


def _as_names(option: Any, rows: int) -> str | list[str] | None:
    """Return an option if it names variables, so that new data can supply it."""
    if isinstance(option, list | tuple) and len(option) != rows:  # not a label for each row
        return list(option)
    return option if isinstance(option, str) else None


def _warn_of_start_stop_rows(values: Array) -> None:
    """Warn if rows look like pieces of one follow-up, and events fall where the pieces meet.

    On a coarse clock many true late entries meet some row's end by chance. So most of them must
    continue the row just above, or nearly all of them must have a row of their own to continue.
    """
    times, status, entry, _ = values.T
    late = entry > entry.min()
    joints = Counter(entry[late]) & Counter(times[entry < times])
    in_order = np.sum(late[1:] & (entry[1:] == times[:-1])) > 0.5 * late.sum()
    in_any_order = joints.total() > 0.95 * late.sum()
    if (in_order or in_any_order) and np.isin(times[status > 0], list(joints)).any():
        warn(
            "Most rows have their entry at a time when another row ends. Both are then at risk, "
            "so a subject with start-stop rows counts twice. For such rows pass start= in place "
            "of entry=.",
            DataWarning,
        )


def _warn_of_leaks(table: Table, times: Array, entry: Array) -> None:
    """Warn of curves that end when their subjects' follow-up does.

    Later entry makes both end later, so the entry time is regressed out first.
    """
    by_entry = np.column_stack([np.ones(len(entry)), (entry - entry.mean()).round(9)])
    leaks: dict[str, float] = {}
    bar = max(_LEAK, 3.5 / np.sqrt(len(times)))
    for name, curves in table.variables.items():
        if isinstance(curves, Curves):
            owners, seen, _ = curves.points()
            by_subject = pd.Series(elapsed(seen, None)).groupby(owners)
            # With calendar times, the span tells where the last time does not.
            first, last = by_subject.min(), by_subject.max()
            ends = pd.DataFrame({"last": last, "span": last - first})
            ends = (ends - ends.min()).assign(time=times)
            ends -= by_entry @ np.linalg.lstsq(by_entry, ends, rcond=None)[0]
            found = ends.round(8).corr("spearman")["time"].iloc[:2].max()
            leaks |= {name: found} if found > bar else {}
    if leaks:
        warn(
            f"The last times of the curves {listing(leaks)} track the survival times (rank "
            f"correlation {max(leaks.values()):.2f}). A curve that is observed until the event "
            "leaks the outcome. Use a landmark: keep the subjects still at risk at a fixed time, "
            "and only their points up to it.",
            DataWarning,
        )
