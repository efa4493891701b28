"""What results add for an ordered or a censored response."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
import pandas as pd

from .._util import Array, Given
from ..data.values import as_column
from ..inputs.new_data import NewRows, new_companions, new_rows
from ..limits import check_design_size
from ..records.fitted import Found
from ..responses.base import Response
from ..responses.ordered import Ordered
from ..responses.survival import Survival, as_time, tie_rounding, warn_of_overflow
from .base import Results

Kind = TypeVar("Kind", bound=Response)


class OutcomeResults(Results[Found]):
    @property
    def thresholds(self) -> pd.Series:
        """For ordered classes, shape (classes - 1,): P(y <= k) is ``expit(threshold - linear)``."""
        return self._as(Ordered, "thresholds").thresholds(self._found.draws[1])

    @property
    def hazard_ratios(self) -> pd.Series:
        """For survival times, ``exp(params)``, shape (parameters,)."""
        self._as(Survival, "hazard_ratios")
        return np.exp(self.params).rename("hazard_ratio")

    @property
    def baseline_hazard(self) -> pd.DataFrame:
        """For survival times: hazard, cumulative_hazard and survival at each event time.

        They are for a linear predictor of zero. With strata, the index is (stratum, time).
        """
        levels = self._as(Survival, "baseline_hazard").levels
        strata, times, logs = self._found.draws[1][0].T
        warn_of_overflow(logs, "The baseline hazards")
        with np.errstate(over="ignore"):
            table = pd.DataFrame({"hazard": np.exp(logs)})
        table["cumulative_hazard"] = table["hazard"].groupby(strata).cumsum()
        table["survival"] = np.exp(-table["cumulative_hazard"])
        if levels is None:
            return table.set_axis(pd.Index(times, name="time"))
        labels = pd.Index(levels, tupleize_cols=False)[strata.astype(int)]
        return table.set_axis(pd.MultiIndex.from_arrays([labels, times], names=["stratum", "time"]))

    def predict_survival(
        self, data: Given = None, times: Given = None, *, offset: Given = None, strata: Given = None
    ) -> pd.DataFrame:
        """Return the probability of surviving past each time. A posterior uses its mean.

        Parameters
        ----------
        data, offset : optional
            As in `predict`.
        times : array_like, shape (times,), optional
            The training data's event times by default. After the last, the curve stays flat.
        strata : str, list of str or array_like, shape (subjects,), optional
            Needed for new data if the model's strata were an array.

        Returns
        -------
        DataFrame, shape (subjects, times)
        """
        response, rows = (
            self._as(Survival, "predict_survival"),
            new_rows(self._fitted, data, offset),
        )
        stratum_of, jump_times, logs = self._found.draws[1][0].T
        labels = as_column(
            np.unique(jump_times) if times is None else np.atleast_1d(times), "times"
        )
        if labels.isna().any():
            raise ValueError("times has missing values.")
        check_design_size(len(rows.ids), len(labels))
        found = new_companions(self._schema, {"strata": strata}, rows.subjects)
        codes = response.stratum_codes(found["strata"]) if found else np.zeros(len(rows.ids))
        eta = rows.linear(self._found.coef)
        jump_times, wanted = tie_rounding(jump_times, as_time(labels, "times"))
        survival = np.full((len(eta), len(labels)), np.nan)
        frailties = self._new_frailties(rows)
        for code in np.unique(codes[codes >= 0]):
            own, members = stratum_of == code, (codes == code) & rows.defined
            cumulative = np.append(-np.inf, np.logaddexp.accumulate(logs[own]))
            at_times = cumulative[np.searchsorted(jump_times[own], wanted, "right")]
            survival[members] = sum(
                share * np.exp(-np.exp(np.minimum((eta + shift)[members] + at_times, 700)))
                for shift, share in frailties
            )
        return pd.DataFrame(survival, rows.ids, pd.Index(labels, name="time"))

    def event_times(self) -> Array:
        """:meta private:"""
        self._as(Survival, "baseline_hazard")
        return self._found.draws[1][0][:, 1]

    def _new_frailties(self, rows: NewRows) -> list[tuple[Array | float, float]]:
        """Return the shifts and shares of a Gauss-Hermite rule for new levels' effects."""
        if (random := self._found.random) is None or not (sds := random.new_sd(rows.levels)).any():
            return [(0.0, 1.0)]
        nodes, weights = np.polynomial.hermite_e.hermegauss(30)
        return list(zip(nodes[:, None, None] * sds[:, None], weights / weights.sum(), strict=True))

    def _as(self, kind: type[Kind], member: str) -> Kind:
        if not isinstance(self._response, kind):
            raise AttributeError(f"{self._fitted.model_name} results have no {member}.")
        return self._response
