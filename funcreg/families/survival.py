"""Cox's partial likelihood, with Efron's or Breslow's ties, strata and delayed entry.

1. Number the event times, stratum after stratum. Each row is then at risk over one run of them.
2. Sum the risks of each risk set, by running sums over those runs (`risk_sets.py`).
3. The loss is the log of those sums less the events' predictors. Its derivative is each row's
   expected events less its observed one.

References
----------
Therneau and Grambsch (2000). Modeling Survival Data: Extending the Cox Model, chapter 3. Springer.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array
from .._util import ranges
from .likelihood import Curvature, HeldOut, Likelihood
from .risk_sets import RiskSets

#: A risk set is found by subtracting running sums. If it is below this share of them, that would
#: lose digits, and it is summed on the log scale instead.
_LEAST_SHARE = 1e-6
#: Efron's rule gives each tied event a *slot*, with its own risk set. One time has at most this
#: many.
_MOST_SLOTS = 10_000


class _RiskSums(NamedTuple):
    """``risks`` are weight * exp(eta - its largest), or None where only their logs are safe."""

    eta: Array
    risks: Array | None
    #: For each event time, the log of its risk set's sum; for each event, its share of that.
    log_totals: Array
    shares: Array
    #: For each slot, the share of the risk set that is left.
    left: Array


class SurvivalLikelihood(Likelihood):
    """Minus the mean log partial likelihood, for ``values`` of time, status, entry and stratum.

    A row is at risk from its entry to its time, both included. Under Efron's (1977) rule, the d
    events at one time fill d *slots*, and slot l takes l / d of their risk out of the risk set.
    """

    sums_over_rows = False

    def __init__(self, values: Array, counts: Array, efron: bool) -> None:
        super().__init__(counts)
        self.values, self._efron, (times, status, entry, strata) = values, efron, values.T
        self.baselines = strata.astype(int)
        self._events = np.flatnonzero((status > 0) & (counts > 0))
        # One sort puts all times, stratum by stratum, on one line.
        clock, ranks = np.unique(times, return_inverse=True)
        line = strata.astype(np.int64) * (len(clock) + 1)
        places, self._time_of = np.unique((line + ranks)[self._events], return_inverse=True)
        first = np.searchsorted(places, line + np.searchsorted(clock, entry))
        self._sets = RiskSets(first, np.searchsorted(places, line + ranks, "right"), len(places))
        stratum, rank = np.divmod(places, len(clock) + 1)
        self._labels = np.column_stack([stratum, clock[rank]])

        self._observed = self.weights * (status > 0)
        self._deaths = self._by_time(self.weights[self._events])
        self.sample_size = float(counts[self._events].sum())
        slots = np.ones(len(places), int)
        if efron:  # whole-number weights are repeated rows
            slots = np.bincount(self._time_of, minlength=len(places))
            if (counts == np.round(counts)).all():
                repeated = np.minimum(np.rint(self._deaths * self.nobs), _MOST_SLOTS)
                slots = np.maximum(slots, repeated).astype(int)
        self._slot_time = np.arange(len(places)).repeat(slots)
        self._slot_weights = (self._deaths / slots)[self._slot_time]
        self._fractions = ranges(0 * slots, slots) / slots[self._slot_time]
        self._tied = bool(self._fractions.any())

    def loss(self, eta: Array) -> tuple[float, Array]:
        sums = self._sums(eta[0])
        loss = self._deaths @ (sums.log_totals + np.log(self.nobs)) - self._observed @ sums.eta
        if self._tied:
            loss += self._slot_weights @ np.log(sums.left)
        return float(loss), (self._expected(sums) - self._observed)[None]

    def curvature(self, eta: Array) -> Curvature:
        sums, roots = self._sums(eta[0]), np.sqrt(self._slot_weights)

        def across(x: Array) -> Array:
            means = [self._slot_means(sums, column) for column in x.reshape(-1, x.shape[-1])]
            return np.reshape(means, (*x.shape[:-1], len(roots))) * roots

        def product(directions: Array) -> Array:
            means = (self._slot_means(sums, column) for (column,) in directions)
            taken = [self._expected_with(sums, one, expected) for one in means]
            return expected * directions - np.reshape(taken, directions.shape)

        expected = self._expected(sums)
        return Curvature(expected[None], None, across, product)

    def row_scores(self, eta: Array, x: Array) -> Array:
        """Return the score residuals, in which each column is centred on its risk sets."""
        return self.scores_in_time(eta, x, np.ones(self._sets.count))[:, None]

    def scores_in_time(self, eta: Array, x: Array, factors: Array) -> Array:
        """Return `row_scores`, shape (columns, n), for x times a factor at each event time."""
        sums, by_slot = self._sums(eta[0]), factors[self._slot_time]
        expected, observed = self._expected(sums), np.zeros(len(self.weights))
        observed[self._events] = self.weights[self._events] * factors[self._time_of]
        scores = x * (self._expected_with(sums, by_slot, expected) - observed)
        for score, column in zip(scores, x, strict=True):
            means = self._slot_means(sums, column)
            score -= self._expected_with(sums, by_slot * means, expected)
            at_time = np.bincount(self._slot_time, self._slot_weights * means) / self._deaths
            score[self._events] += observed[self._events] * at_time[self._time_of]
        return scores

    def information_in_time(self, eta: Array, x: Array, factors: Array) -> Array:
        """Return the Hessian for columns x, with a factor on each event time's part in it."""
        sums, by_slot = self._sums(eta[0]), factors[self._slot_time]
        expected = self._expected_with(sums, by_slot, self._expected(sums))
        means = np.reshape([self._slot_means(sums, column) for column in x], (-1, len(by_slot)))
        return x * expected @ x.T - means * (self._slot_weights * by_slot) @ means.T

    @property
    def event_times(self) -> Array:
        """The distinct times with an event, stratum by stratum: what ``factors`` are given for."""
        return self._labels[:, 1]

    def held_out(self, other: Likelihood) -> HeldOut:
        """Verweij and van Houwelingen's: what the held-out rows add to the partial likelihood."""
        assert isinstance(other, SurvivalLikelihood)
        values = np.vstack([self.values, other.values])
        both = SurvivalLikelihood(values, np.append(self.counts, other.counts), self._efron)

        def added(inside: Callable[[], Array], outside: Array) -> float:
            whole = both.loss(np.hstack([own := inside(), outside]))[0] * both.nobs
            return (whole - self.loss(own)[0] * self.nobs) / other.nobs

        return added

    def own_parameters(self, eta: Callable[[], Array]) -> Array:
        """Return a row for each event time: the stratum, the time and the baseline's log hazard."""
        sums = self._sums(linear := eta()[0])
        jumps = np.bincount(self._slot_time, self._slot_weights / sums.left)
        return np.column_stack([self._labels, np.log(jumps) - sums.log_totals - linear.max()])

    def _sums(self, eta: Array) -> _RiskSums:
        eta = eta - eta.max()
        risks = self.weights * np.exp(eta)
        totals, running = self._sets.over_rows(risks)
        if (totals > _LEAST_SHARE * running + 1e-200).all():
            log_totals, safe = np.log(totals), risks
        else:
            log_totals, safe = self._sets.log_over_rows(self._log_risks(eta)), None
        if not self._tied:
            return _RiskSums(eta, safe, log_totals, np.zeros(0), np.ones(len(totals)))
        shares = self.weights[self._events] * np.exp(eta[self._events] - log_totals[self._time_of])
        left = 1 - self._fractions * self._by_time(shares)[self._slot_time]
        return _RiskSums(eta, safe, log_totals, shares, left)

    def _expected(self, sums: _RiskSums, factors: Array | float = 1.0) -> Array:
        """Return each row's expected events, with a positive factor on each slot."""
        each = self._slot_weights * factors / sums.left
        jumps = np.bincount(self._slot_time, each) if self._tied else each
        hazards = np.exp(np.minimum(-sums.log_totals, 600)) * jumps
        if sums.risks is not None and (
            self._sets.all_from_start or hazards.sum() * sums.risks.max() * _LEAST_SHARE < 1
        ):
            expected = sums.risks * self._sets.over_times(hazards)
        else:
            log_hazards = self._sets.log_over_times(np.log(jumps) - sums.log_totals)
            expected = np.exp(self._log_risks(sums.eta) + log_hazards)
        if self._tied:
            withdrawn = np.bincount(self._slot_time, each * self._fractions)[self._time_of]
            expected[self._events] -= sums.shares * withdrawn
        return expected

    def _expected_with(self, sums: _RiskSums, factors: Array, expected: Array) -> Array:
        """Return `_expected` for factors of any sign, given what it is without them."""
        floor = factors.min() - (np.ptp(factors) or 1.0)  # sums over logs need positive numbers
        return self._expected(sums, factors - floor) + floor * expected

    def _slot_means(self, sums: _RiskSums, column: Array) -> Array:
        """Return a column's mean over each slot's risk set, weighted by risk."""
        if sums.risks is not None:
            means = self._sets.over_rows(sums.risks * column)[0] * np.exp(-sums.log_totals)
        else:
            floor = column.min() - 1
            logs = self._sets.log_over_rows(self._log_risks(sums.eta) + np.log(column - floor))
            means = np.exp(logs - sums.log_totals) + floor
        if not self._tied:
            return means
        gone = self._by_time(sums.shares * column[self._events])[self._slot_time]
        return (means[self._slot_time] - self._fractions * gone) / sums.left

    def _log_risks(self, eta: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.weights) + eta

    def _by_time(self, values: Array) -> Array:
        return np.bincount(self._time_of, values, self._sets.count)


def kaplan_meier(values: Array, counts: Array) -> tuple[Array, Array]:
    """Return the event times, and the share that survives each, over all strata together."""
    if not counts @ values[:, 1]:
        return np.zeros(0), np.zeros(0)
    pooled = SurvivalLikelihood(values * [1, 1, 1, 0], counts, efron=False)
    _, times, log_hazards = pooled.own_parameters(lambda: np.zeros((1, len(counts)))).T
    return times, np.cumprod(np.maximum(-np.expm1(log_hazards), 0))
