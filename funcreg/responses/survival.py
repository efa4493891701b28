"""Times to an event, some of them censored."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._types import Array, Label
from .._util import listing, plain
from ..data.labels import known_codes
from ..data.values import as_numbers, elapsed
from ..exceptions import DataWarning, warn
from ..families.survival import SurvivalLikelihood
from .base import Response
from .concordance import concordance

#: R's tolerance for tied times: the square root of machine epsilon.
_ROUNDING = 1.5e-8
#: The exponential of a larger number is about to overflow.
_LARGEST_LOG = 700.0


@dataclass
class Survival(Response):
    """Censored times, coded as the columns time, status, entry and stratum.

    Its forecast is the linear predictor. Its own parameters are the jumps of the baseline hazard,
    as rows of stratum, time and log hazard.
    """

    name: str
    ties: str
    #: The labels of the strata, if there are any.
    levels: list[Label] | None
    #: Which of status, entry, start and strata were given, each with its variable or code if any.
    variables: dict[str, str | list[str] | None]
    events: float = 0.0

    absorbs_intercept = predicts_relative_risk = True

    @property
    def companions(self) -> dict[str, str | list[str] | None]:
        return self.variables

    def bind(self, values: Array, weights: Array) -> SurvivalLikelihood:
        return SurvivalLikelihood(values, weights, self.ties == "efron")

    def strata(self, values: Array) -> Array:
        return values[:, 1].astype(int)

    def code(self, observed: pd.Series, **companions: pd.Series) -> Array:
        """``observed`` is indexed by subject."""
        times, values = as_time(observed, f"The time {self.name!r}"), np.zeros((len(observed), 4))
        begin = next((name for name in ("entry", "start") if name in companions), None)
        begins = as_time(companions[begin].set_axis(observed.index), begin) if begin else 0 * times
        times, begins = tie_rounding(times, begins)
        if (late := begins > times).any() and begin == "entry":
            raise ValueError(
                f"entry is after the time {self.name!r} for subjects "
                f"{listing(observed.index[late])}."
            )
        if (empty := begins >= times).any() and begin == "start":
            raise ValueError(
                f"start is not before the time {self.name!r} for subjects "
                f"{listing(observed.index[empty])}, so they are never at risk."
            )
        values[:, 0] = times
        values[:, 1] = self._status(companions["status"]) if "status" in companions else 1
        # An entry is the first instant at risk.
        values[:, 2] = np.nextafter(begins, np.inf) if begin == "start" else begins
        if self.levels is not None:
            values[:, 3] = self.stratum_codes(companions["strata"])
        return values

    def decode(self, values: Array, part: str) -> pd.Series:
        if part == "strata":
            return pd.Series(self.levels).take(values[:, 3].astype(int)).reset_index(drop=True)
        column = values[:, {"endog": 0, "status": 1}.get(part, 2)]
        return pd.Series(np.nextafter(column, 0) if part == "start" else column)

    def absorbs(self, values: Array, exog: Array) -> Array:
        """A stratum's baseline hazard absorbs whatever is constant within it."""
        if self.levels is None:
            return super().absorbs(values, exog)
        _, first, stratum = np.unique(values[:, 3], return_index=True, return_inverse=True)
        return np.array([(x == x[first][stratum]).all() and np.ptp(x) > 0 for x in exog.T], bool)

    def _status(self, column: pd.Series) -> Array:
        found = sorted(column.unique().tolist(), key=str)
        if all(isinstance(one, bool | int | float) and one in (0, 1) for one in found):
            return column.to_numpy(float)
        name = self.variables.get("status")

        def recoding(event: Label) -> str:
            if not isinstance(name, str):
                return f"status == {event!r}"
            code = name if name.isidentifier() else f"({name})"
            return "status=" + json.dumps(f"{code} == {event!r}", ensure_ascii=False)

        way = f"Pass an expression for the event, such as {recoding(found[-1])}."
        if set(found) <= {1, 2}:
            way = f"If 2 is the event, as in R, pass the expression {recoding(2)}."
        elif len(found) > 2:
            way = (
                "If these are competing events, model one cause and censor the others, with an "
                f"expression such as {recoding(found[1])}."
            )
        raise ValueError(
            "status must be 1 or True for an event, and 0 or False if censored, but has "
            f"{listing(found)}. {way}"
        )

    def stratum_codes(self, labels: pd.Series) -> Array:
        """A missing label gets -1."""
        codes = known_codes(labels, self.levels or [], "strata")
        if (unseen := (codes < 0) & labels.notna().to_numpy()).any():
            raise ValueError(
                f"The strata {listing(labels[unseen].unique())} are unknown; the model has "
                f"{listing(self.levels or [])}."
            )
        return codes

    def mean(self, eta: Array, own: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def forecast(self, eta: Array, own: Array) -> Array:
        return eta.mean(axis=0)

    def prediction(self, forecast: Array, ids: pd.Index) -> pd.Series:
        warn_of_overflow(forecast, "The hazard ratios")
        return pd.Series(self.mean(forecast, forecast)[:, 0], ids, name="hazard_ratio")

    def measure(self, forecast: Array, values: Array, weights: Array) -> dict[str, float]:
        return {
            "concordance": concordance(values, forecast[:, 0], weights),
            "mean_deviance": 2 * self.bind(values, weights).loss(forecast.T)[0],
            "events": float(weights @ values[:, 1]),
        }

    def residuals(self, forecast: Array, values: Array, weights: Array) -> Array:
        """Return the martingale residuals: each row's event less its expected events."""
        likelihood = self.bind(values, weights)
        return -likelihood.loss(forecast.T)[1][0] / np.where(weights, likelihood.weights, np.nan)

    def describe(self) -> list[tuple[str, str]]:
        strata = f", {len(self.levels)} strata" if self.levels else ""
        events = f"{self.events:.10g}" + " (no status given)" * ("status" not in self.variables)
        return [("Events:", events), ("Ties:", self.ties.title() + strata)]

    def tables(self, params: pd.DataFrame) -> dict[str, pd.DataFrame]:
        with np.errstate(over="ignore"):
            return {"Hazard ratios": np.exp(params)}


def as_time(column: pd.Series, name: str) -> Array:
    """Return times since the origin as numbers. Durations count in days."""
    if column.dtype.kind == "M":
        raise ValueError(f"{name} holds dates. Subtract each subject's start, to get durations.")
    is_duration = column.dtype.kind == "m"
    times = as_numbers(elapsed(column.to_numpy(), None) if is_duration else column, name)
    if (bad := (times < 0) | np.isinf(times)).any():
        raise ValueError(
            f"{name} is {times[bad][0]:g} for subject {plain(column.index[bad][0])!r}, but times "
            "cannot be negative or infinite."
        )
    return times


def tie_rounding(first: Array, second: Array) -> list[Array]:
    """Round nearly equal times down to the smallest of them, as R's ``coxph`` does.

    R's tolerance is relative to the mean time. Here it is relative to each time, or to their range
    if that is less, so that neither very short times nor a distant origin make false ties.
    """
    distinct, which = np.unique(np.concatenate([first, second]), return_inverse=True)
    if not len(distinct):
        return [first, second]
    scale = np.minimum(distinct[1:], np.ptp(distinct[distinct > 0]) if distinct[-1] else 0)
    is_new = np.append(True, np.diff(distinct) > _ROUNDING * scale)
    return np.split(distinct[is_new][np.cumsum(is_new) - 1][which], [len(first)])


def warn_of_overflow(logs: Array, what: str) -> None:
    if (np.abs(logs) > _LARGEST_LOG).any():
        warn(
            f"{what} overflow to 0 or infinity, since the baseline has covariates of zero. "
            "Centre the covariates, as in center(year). The coefficients, "
            'predict_survival() and predict(which="linear") are not affected.',
            DataWarning,
        )
