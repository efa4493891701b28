"""Times to an event, some of them censored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._util import Array, Label, listing, plain
from ..data.values import as_numbers, codes_of, elapsed
from ..families.cox import PartialLikelihood
from ..families.likelihood import Likelihood
from .base import Response
from .concordance import concordance


@dataclass
class Survival(Response):
    """Values have the columns time, status, entry and stratum. A forecast is eta.

    Its own parameters are the baseline hazard's jumps: rows of stratum, time and log hazard.
    """

    name: str
    ties: str
    #: The labels of the strata, if there are any.
    levels: list[Label] | None
    #: Those of status, entry, start and strata that were given, with any variable's name.
    variables: dict[str, str | None]
    events: float = 0.0

    absorbs_intercept = True

    @property
    def companions(self) -> dict[str, str | None]:
        return self.variables

    def bind(self, values: Array, weights: Array) -> Likelihood:
        return PartialLikelihood(values, weights, self.ties == "efron")

    def strata(self, values: Array) -> Array:
        return values[:, 1].astype(int)

    def code(self, observed: pd.Series, **companions: pd.Series) -> Array:
        """``observed`` is indexed by subject."""
        times, values = as_time(observed, f"The time {self.name!r}"), np.zeros((len(observed), 4))
        values[:, 0], values[:, 1] = (
            times,
            _status(companions["status"]) if "status" in companions else 1,
        )
        if "entry" in companions:
            values[:, 2] = as_time(companions["entry"].set_axis(observed.index), "entry")
            if (late := values[:, 2] > times).any():
                raise ValueError(
                    f"entry is after the time {self.name!r} for subjects "
                    f"{listing(observed.index[late])}."
                )
        if "start" in companions:
            start = as_time(companions["start"].set_axis(observed.index), "start")
            if (empty := start >= times).any():
                raise ValueError(
                    f"start is not before the time {self.name!r} for subjects "
                    f"{listing(observed.index[empty])}, so they are never at risk."
                )
            values[:, 2] = np.nextafter(start, np.inf)  # entry is the first instant at risk
        if self.levels is not None:
            values[:, 3] = self.stratum_codes(companions["strata"])
        return values

    def stratum_codes(self, labels: pd.Series) -> Array:
        """A missing label gets -1."""
        codes = codes_of(labels, self.levels or [])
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
        return pd.Series(self.mean(forecast, forecast)[:, 0], ids, name="hazard_ratio")

    def measure(self, forecast: Array, values: Array, weights: Array) -> dict[str, float]:
        return {
            "concordance": concordance(values, forecast[:, 0], weights),
            "mean_deviance": 2 * self.bind(values, weights).loss(forecast.T)[0],
            "events": float(weights @ values[:, 1]),
        }

    def describe(self) -> list[tuple[str, str]]:
        strata = f", {len(self.levels)} strata" if self.levels else ""
        return [("Events:", f"{self.events:.10g}"), ("Ties:", self.ties.title() + strata)]

    def tables(self, params: pd.DataFrame, own: Array) -> dict[str, pd.DataFrame]:
        ratios = pd.DataFrame(self.mean(params.to_numpy(), own), params.index, params.columns)
        return {"Hazard ratios": ratios}


def as_time(column: pd.Series, name: str) -> Array:
    """Return times since the origin as numbers. Durations count in days."""
    if column.dtype.kind == "M":
        raise ValueError(f"{name} holds dates. Subtract each subject's start, to get durations.")
    times = as_numbers(
        elapsed(column.to_numpy(), None) if column.dtype.kind == "m" else column, name
    )
    if (bad := (times < 0) | np.isinf(times)).any():
        raise ValueError(
            f"{name} is {times[bad][0]:g} for subject {plain(column.index[bad][0])!r}, but times "
            "cannot be negative or infinite."
        )
    return times


def _status(column: pd.Series) -> Array:
    found = sorted(column.unique().tolist(), key=str)
    if not all(isinstance(one, bool | int | float) and one in (0, 1) for one in found):
        way = (
            "pass status == 2 if 2 is the event, as in R"
            if 2 in found
            else "pass whether it equals the event's label"
        )
        raise ValueError(
            "status must be 1 or True for an event, and 0 or False if censored, but has "
            f"{listing(found)}. Recode it: {way}."
        )
    return column.to_numpy(float)
