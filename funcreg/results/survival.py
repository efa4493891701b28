"""The members that results have for survival times alone."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from .._types import Array, PerSubject
from ..data.table import Data
from ..data.values import as_column
from ..inference.survival import trend_statistics
from ..inputs.new_data import NewRows, new_companions, new_rows
from ..limits import check_design_size
from ..records.model import Found
from ..responses.survival import Survival, as_time, tie_rounding, warn_of_overflow
from ..selection.parallel import blas_threads
from .base import Results


class SurvivalMembers(Results[Found]):
    """Adds the members that `members.why_absent` hides unless the response is a survival time."""

    @property
    def hazard_ratios(self) -> pd.Series:
        """For survival times, ``exp(params)``, shape (parameters,)."""
        return np.exp(self.params).rename("hazard_ratio")

    def test_proportional_hazards(self) -> pd.DataFrame:
        """Test whether each term's hazard ratio drifts with time, as R's ``cox.zph`` does.

        Returns
        -------
        DataFrame, shape (terms + 1, 3)
            The chi-square ``statistic``, its ``df`` and ``pvalue``. The last row, "GLOBAL", tests
            the selected terms together. A curve has one df for each of its columns.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> group = np.arange(200) % 2
        >>> times = np.random.default_rng(0).weibull(1 + 2 * group)  # their hazards cross
        >>> table = fr.PenalizedPHReg(times, group).fit(0).test_proportional_hazards()
        >>> bool(table.loc["GLOBAL", "pvalue"] < 0.001)
        True
        """
        schema, sample = self._schema, self._record.rows().sample(self._schema)
        likelihood = self._survival().bind(sample.endog, sample.weights)
        eta = new_rows(self._record, None, None).linear(self._found.coef).T
        with blas_threads(sample.exog.size):
            found = trend_statistics(sample, likelihood, eta, self._found.structure.variables)
        index = pd.Index([*schema.terms, "GLOBAL"], name="term", tupleize_cols=False)
        table = pd.DataFrame(found, index, ["statistic", "df"])
        return table.assign(pvalue=scipy.special.chdtrc(table["df"], table["statistic"]))

    @property
    def baseline_hazard(self) -> pd.DataFrame:
        """For survival times: hazard, cumulative_hazard and survival at each event time.

        They are for a linear predictor of zero. With strata, the index is (stratum, time).
        """
        levels = self._survival().levels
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
        self,
        data: Data | None = None,
        times: ArrayLike | None = None,
        *,
        offset: PerSubject | None = None,
        strata: PerSubject | None = None,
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

        Examples
        --------
        >>> import funcreg as fr
        >>> result = fr.PenalizedPHReg([2, 3, 5, 7, 8, 9], [0, 1, 0, 0, 1, 1]).fit(0)
        >>> result.predict_survival([0, 1], times=[4])[4].round(2).tolist()
        [0.53, 0.86]
        """
        response, rows = self._survival(), new_rows(self._record, data, offset)
        stratum_of, jump_times, logs = self._found.draws[1][0].T
        times = np.unique(jump_times) if times is None else np.atleast_1d(times)
        labels = as_column(times, "times")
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

    def _new_frailties(self, rows: NewRows) -> list[tuple[Array | float, float]]:
        """Return the shifts and shares of a Gauss-Hermite rule for new levels' effects."""
        if (random := self._found.random) is None or not (sds := random.new_sd(rows.levels)).any():
            return [(0.0, 1.0)]
        nodes, weights = np.polynomial.hermite_e.hermegauss(30)
        return list(zip(nodes[:, None, None] * sds[:, None], weights / weights.sum(), strict=True))

    def _survival(self) -> Survival:
        assert isinstance(self._response, Survival)
        return self._response
