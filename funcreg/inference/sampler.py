"""A Gibbs sampler over the terms' effects, with the coefficients integrated out.

A sweep visits each term, and draws its partition and scale given the other terms. A term that is
in the model then draws its decay. Terms that are out are scored many at a time, since the others
stay as they are until one of them enters. Last, terms try to swap places with ones that resemble
them, which single steps would seldom achieve.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import takewhile

import numpy as np

from .._util import Array
from . import partitions
from .coordinates import Coordinates
from .evidence import Candidates, Others, Quadratic
from .partitions import MOST_ENUMERATED, Partition
from .prior import DECAYS, SCALES, Effect, State

#: The most terms that are scored at once. When one enters, the scores of those after it are lost.
_MOST_CANDIDATES = 64
#: The most cells in those terms' Hessians, over all their partitions.
_CELLS = 500_000
#: A partition of less probability is left out of the results.
_LEAST_WEIGHT = 1e-12


@dataclass
class Run:
    """The state after each sweep, and for each term the summed weight of each partition.

    The weights are each step's conditional probabilities, which vary less than its draws do.
    """

    states: list[State] = field(default_factory=list)
    tallies: dict[int, dict[Partition, float]] = field(
        default_factory=partial(defaultdict, partial(defaultdict, float))
    )

    def tally(self, term: int, options: list[Partition], weights: Array) -> None:
        for option, weight in zip(options, weights.tolist(), strict=True):
            if weight > _LEAST_WEIGHT:
                self.tallies[term][option] += weight


class Chain:
    """One chain. It visits the ``likely`` terms first, so that the rest come in long runs."""

    def __init__(
        self, quadratic: Quadratic, state: State, likely: State, rng: np.random.Generator
    ) -> None:
        self._quadratic, self._prior, self._rng = quadratic, quadratic.prior, rng
        self.state, self._model = dict(state), quadratic.model
        self._none = (0,) * self._prior.classes
        self._sizes = self._model.problem.groups.sizes
        self._order = sorted(
            range(len(self._sizes)), key=lambda j: (j not in likely, -self._sizes[j])
        )
        self._resemblance = cache(partial(resemblance, self._model))

    def sweep(self, run: Run) -> None:
        position = 0
        while position < len(self._order):
            if self._prior.classes <= MOST_ENUMERATED:
                position += self._visit(self._next_terms(position), run)
            else:
                self._visit_by_moves(self._order[position], run)
                position += 1
        for _ in range(len(self.state)):
            self._swap()
        run.states.append(dict(self.state))

    def _next_terms(self, position: int) -> list[int]:
        """Return the next term, and if it is out of the model the run of such terms after it."""
        first, outputs = self._order[position], self._prior.classes - 1
        if first in self.state:
            return [first]
        cells = len(partitions.every(outputs + 1)) * (outputs * self._sizes[first]) ** 2
        ahead = self._order[
            position : position + int(np.clip(_CELLS // cells, 1, _MOST_CANDIDATES))
        ]
        return list(
            takewhile(lambda j: j not in self.state and self._sizes[j] <= self._sizes[first], ahead)
        )

    def _without(self, term: int) -> Others:
        return Others(self._quadratic, {j: one for j, one in self.state.items() if j != term})

    def _visit(self, terms: list[int], run: Run) -> int:
        """Draw among all partitions and scales, until a term is in. Return how many were drawn."""
        others, prior = self._without(terms[0]), self._prior
        # A term that is out has no decay, and takes one from its prior (Carlin and Chib, 1995).
        if (effect := self.state.pop(terms[0], None)) is None:
            decays = self._draw(np.tile(prior.decays(others.state), (len(terms), 1)))
        else:
            decays = np.array([effect.decay])
        candidates, options = Candidates(others, terms), partitions.with_effect(prior.classes)
        log_prior = prior.log_odds(others.state) + np.log(prior.scales(others.state))
        logs = candidates.log_posterior(
            candidates.modes(decays, options, SCALES), log_prior, others.evidence
        )
        weights = _normalised(np.insert(logs.reshape(len(terms), -1), 0, others.evidence, axis=1))
        by_partition = np.add.reduceat(
            weights, np.r_[0, 1 : weights.shape[1] : len(SCALES)], axis=1
        )
        for i, (term, drawn) in enumerate(zip(terms, self._draw(weights).tolist(), strict=True)):
            run.tally(term, [self._none, *options], by_partition[i])
            if drawn:
                alone = candidates if len(terms) == 1 else Candidates(others, [term])
                self.state[term] = self._draw_effect(alone, options[(drawn - 1) // len(SCALES)])
                return i + 1
        return len(terms)

    def _draw_effect(self, candidate: Candidates, partition: Partition) -> Effect:
        """Draw the decay and the scale of a term that is not yet in the state, together."""
        modes = candidate.modes(np.arange(len(DECAYS)), [partition], SCALES)
        log_prior = np.log(np.outer(self._prior.decays(self.state), self._prior.scales(self.state)))
        logs = candidate.log_posterior(modes, log_prior[:, None], -np.inf)
        decay, scale = divmod(int(self._draw(_normalised(logs.reshape(1, -1)))[0]), len(SCALES))
        return Effect(partition, scale, decay)

    def _visit_by_moves(self, term: int, run: Run) -> None:
        """With too many partitions to score them all, make local moves at one scale and decay."""
        others, prior, rng = self._without(term), self._prior, self._rng
        now, scale, decay = self.state.pop(term, None) or Effect(
            self._none,
            int(self._draw(prior.scales(others.state))),
            int(self._draw(prior.decays(others.state))),
        )
        candidate = Candidates(others, [term])
        logs = {self._none: others.evidence - prior.log_odds(others.state)}

        def step(options: list[Partition], bias: Array | float = 0.0) -> Partition:
            """Draw one option. With two and the proposal's bias, this is Barker's rule."""
            if new := sorted(set(options) - logs.keys(), key=lambda one: len(set(one))):
                modes = candidate.modes(np.array([decay]), new, SCALES[[scale]])
                found = candidate.evidence(modes, np.ones(modes.squares.shape, bool))
                logs.update(zip(new, found.tolist(), strict=True))
            weights = _normalised(np.array([logs[one] for one in options]) + bias)
            run.tally(term, options, weights)
            return options[int(self._draw(weights))]

        for k in range(prior.classes):
            now = step(partitions.moves_of(now, k))
            propose = partitions.split_or_merge if k % 3 else partitions.leave_or_enter
            proposal, log_odds = propose(now, rng)
            now = step([now, proposal], np.array([0, log_odds]))
        if now != self._none:
            self.state[term] = self._draw_effect(candidate, now)

    def _swap(self) -> None:
        """Propose that a term hands its effect to one that resembles it (Metropolis-Hastings)."""
        term = list(self.state)[self._rng.integers(len(self.state))]
        there = self._resemblance(term)
        rival = int(there.cumsum().searchsorted(self._rng.random()))
        if rival == len(there) or rival in self.state:
            return
        partition, scale, decay = self.state[term]
        pair = Candidates(self._without(term), [term, rival])
        modes = pair.modes(np.array([decay, decay]), [partition], SCALES[[scale]])
        now, then = pair.evidence(modes, np.ones(modes.squares.shape, bool))
        chance = math.exp(min(then - now, 50)) * self._resemblance(rival)[term] / there[rival]
        if self._rng.random() < chance:
            self.state[rival] = self.state.pop(term)

    def _draw(self, weights: Array) -> Array:
        """Draw a position along the last axis, on which the weights sum to one."""
        levels = self._rng.random((*weights.shape[:-1], 1))
        return (weights.cumsum(axis=-1)[..., :-1] < levels).sum(axis=-1)


def resemblance(model: Coordinates, term: int) -> Array:
    """Return the chance of proposing each term in place of this one. They sum to at most one.

    It is the square of the RV coefficient (Robert and Escoufier, 1976), which is one for a copy of
    a term, and so small for an unrelated one that no time is spent on it.
    """
    design, groups, free = model.problem.design, model.problem.groups, model.problem.n_free
    shares, own = model.shares(1.0), model.columns[term]
    correlations = design[free:] @ (design[own] * model.likelihood.weights).T
    norms = np.sqrt(groups.sum(shares[free:] ** 2))
    chances = (
        groups.sum(shares[free:] * (correlations**2 @ shares[own])) / norms / norms[term]
    ) ** 2
    chances[term] = 0
    return chances / max(chances.sum(), 1.0)


def _normalised(logs: Array) -> Array:
    weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
