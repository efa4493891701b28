"""A Gibbs sampler over the terms' partitions, with the coefficients integrated out."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .._util import Array
from . import partitions
from .evidence import Evidence
from .partitions import MOST_ENUMERATED, Partition
from .prior import State

_FEW_STATES = 250


@dataclass
class Run:
    """The state after each sweep, and for each term the weight of each partition."""

    states: list[State]
    tallies: list[dict[Partition, float]]


class Chain:
    """It tallies each step's conditional probabilities, which vary less than its draws do.

    The number of terms with an effect is uniform, unless each has probability ``inclusion``. A
    term with an effect has every partition of several parts with the same probability.
    """

    def __init__(
        self, evidence: Evidence, state: State, inclusion: float | None, rng: np.random.Generator
    ) -> None:
        self.evidence, self.state, self._inclusion, self._rng = evidence, state, inclusion, rng
        self._classes = evidence.model.likelihood.outputs + 1
        self._free = np.flatnonzero(~evidence.model.forced).tolist()
        self._none = (0,) * self._classes
        count = partitions.completions(self._classes - 1, 1)
        self._log_count = math.log(count - 1)
        self._all_exact = evidence.anchor is not None and count ** len(self._free) <= _FEW_STATES

    def run(self, sweeps: int) -> Run:
        run = Run([], [defaultdict(float) for _ in self.state])
        for _ in range(sweeps):
            for term in self._free:
                self._update(term, run.tallies[term])
            run.states.append(self.state)
        for tally, partition in zip(run.tallies, self.state, strict=True):
            total = sum(tally.values())
            tally.update({key: weight / total for key, weight in tally.items()} or {partition: 1.0})
        return run

    def _update(self, term: int, tally: dict[Partition, float]) -> None:
        if self._classes <= MOST_ENUMERATED:
            self._step(term, partitions.every(self._classes), tally)
            return
        for k in range(self._classes):
            self._step(term, partitions.moves_of(self.state[term], k), tally)
            propose = self._split_or_merge if k % 3 else self._leave_or_enter
            proposal, log_odds = propose(self.state[term])
            self._step(term, [self.state[term], proposal], tally, np.array([0, log_odds]))

    def _leave_or_enter(self, now: Partition) -> tuple[Partition, float]:
        """Return a proposal, and the log of the odds of the way back to the way there."""
        if now != self._none:
            return self._none, -self._log_count
        while (proposal := partitions.draw_uniform(self._classes, self._rng)) == self._none:
            pass
        return proposal, self._log_count

    def _split_or_merge(self, now: Partition) -> tuple[Partition, float]:
        first, second = self._rng.choice(self._classes, 2, replace=False)
        labels = np.array(now)
        members = (labels == now[first]) | (labels == now[second])
        log_splits = (members.sum() - 2) * math.log(2)
        if now[first] != now[second]:
            return partitions.canonical(np.where(members, -1, labels).tolist()), -log_splits
        leaving = members & (self._rng.random(self._classes) < 0.5)
        leaving[[first, second]] = False, True
        return partitions.canonical(np.where(leaving, -1, labels).tolist()), log_splits

    def _step(
        self,
        term: int,
        options: list[Partition],
        tally: dict[Partition, float],
        bias: Array | float = 0.0,
    ) -> None:
        """Draw one option. With two and the proposal's ``bias``, this is Barker's rule."""
        scores = self.evidence.scores(self.state, term, options) + bias
        if self._all_exact:
            before, after = self.state[:term], self.state[term + 1 :]
            scores += [self.evidence.correction((*before, one, *after)) for one in options]
        if self._none in options:
            scores[[one == self._none for one in options]] += self._log_count - self._log_odds(term)
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()
        drawn = min(int(np.searchsorted(weights.cumsum(), self._rng.random())), len(options) - 1)
        state = (*self.state[:term], options[drawn], *self.state[term + 1 :])
        if self.evidence.anchor is None or self._all_exact:
            for i in np.flatnonzero(weights > 1e-12).tolist():
                tally[options[i]] += weights[i]
            self.state = state
            return
        # Delayed acceptance: the draw is a proposal, which the better scores may turn down.
        gain = (
            0.0
            if state == self.state
            else self.evidence.correction(state) - self.evidence.correction(self.state)
        )
        chance = math.exp(min(gain, 0.0))
        for partition, weight in ((options[drawn], chance), (self.state[term], 1 - chance)):
            if weight > 1e-12:
                tally[partition] += weight
        self.state = state if self._rng.random() < chance else self.state

    def _log_odds(self, term: int) -> float:
        """Return the prior odds of an effect, given the other terms."""
        if self._inclusion is not None:
            return math.log(self._inclusion / (1 - self._inclusion))
        others = sum(self.state[j] != self._none for j in self._free if j != term)
        return math.log((others + 1) / (len(self._free) - others))
