"""A Gibbs sampler over the terms' effects, with the coefficients integrated out (Liu, 1994).

A sweep visits each term, and draws its partition and scale given the other terms. A term that is
in the model then draws its spread. Terms that are out are scored many at a time, since the others
stay as they are until one of them enters. Last, terms try to swap places with ones that resemble
them, which single steps would seldom achieve.

Near separation the curvature differs too much among structures for one quadratic to score them.
A chain that is told so takes the quadratic's scores only as proposals.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import product, takewhile

import numpy as np

from .._types import Array
from . import partitions
from .coordinates import Coordinates
from .evidence import Quadratic, TermsInModel, TermsToAdd
from .partitions import MOST_ENUMERATED, Partition
from .prior import SCALES, Effect, State

#: The most terms that are scored at once. More need fewer calls, but when one enters, the scores of
#: those after it are lost.
_MOST_CANDIDATES = 64
#: The most cells in those terms' Hessians, over all their partitions. More need fewer calls, and
#: more memory.
_CELLS = 500_000
#: A partition of less probability is left out of the results. Less would list many that do not
#: matter.
_LEAST_WEIGHT = 1e-12
#: The proposals that a step tries near separation. Each costs a fit.
_TRIES = 4
#: The scales that every visit tries. More make the tallies steadier, and the visits slower.
_SMALL_SCALES = 2

#: No effect, or an `Effect` as a plain tuple, which is quicker to make in the thousands.
_Option = tuple[Partition, int, int] | None


@dataclass
class ChainRecord:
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

    def extend(self, later: ChainRecord) -> None:
        self.states += later.states
        for term, tally in later.tallies.items():
            self.tally(term, list(tally), np.array(list(tally.values())))


class Chain:
    """One chain. It visits the ``likely`` terms first, so that the rest come in long runs."""

    def __init__(
        self,
        quadratic: Quadratic,
        state: State,
        likely: State,
        rng: np.random.Generator,
        separated: bool = False,
    ) -> None:
        self._quadratic, self._prior, self._rng = quadratic, quadratic.prior, rng
        self.state, self._model, self._separated = dict(state), quadratic.model, separated
        self._none = (0,) * self._prior.classes
        self._sizes = self._model.problem.groups.sizes
        self._order = sorted(
            range(len(self._sizes)), key=lambda j: (j not in likely, -self._sizes[j])
        )
        self._resemblance = cache(partial(resemblance, self._model))

    def sweep(self, run: ChainRecord) -> None:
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
        count = int(np.clip(_CELLS // cells, 1, _MOST_CANDIDATES))
        ahead = self._order[position : position + count]
        size = self._sizes[first]  # the others are padded to it
        alike = takewhile(lambda j: size / 2 < self._sizes[j] <= size, ahead)
        return list(takewhile(lambda j: j not in self.state, alike))

    def _without(self, term: int) -> TermsInModel:
        return TermsInModel(self._quadratic, {j: one for j, one in self.state.items() if j != term})

    def _visit(self, terms: list[int], run: ChainRecord) -> int:
        """Draw among all partitions and scales, until a term is in. Return how many were drawn."""
        others, prior = self._without(terms[0]), self._prior
        candidates, options = TermsToAdd(others, terms), partitions.with_effect(prior.classes)
        if (now := self.state.pop(terms[0], None)) is None:
            # A term that is out takes a spread from its prior (Carlin and Chib, 1995).
            spreads = np.array([self._draw(one) for one in prior.spreads(terms, others.state)])
        else:
            spreads = np.array([now.spread])
        scales, chances = self._scales_to_try(len(terms), now)
        by_scale = prior.log_odds(others.state) + np.log(chances)
        modes = candidates.modes(spreads, options, scales)
        evidence = candidates.evidence_where_it_matters(modes, by_scale, others.evidence)
        log_prior = np.append(0, np.tile(by_scale, len(options)))
        for i, term in enumerate(terms):
            effects = [None, *product(options, scales[i].tolist(), [int(spreads[i])])]
            logs = np.append(others.evidence, evidence[i])
            weights = self._weigh(term, now, effects, logs, log_prior)
            run.tally(term, [self._none], weights[:1])
            run.tally(term, options, weights[1:].reshape(len(options), -1).sum(axis=1))
            if (drawn := effects[self._draw(weights)]) is not None:
                alone = candidates if len(terms) == 1 else TermsToAdd(others, [term])
                self._put_in(term, Effect(*drawn), alone)
                return i + 1
        return len(terms)

    def _scales_to_try(self, count: int, now: Effect | None) -> tuple[Array, Array]:
        """Return scales for some terms, shape (terms, scales), and the prior that each stands for.

        With many partitions, all scales cost too much. The smallest are kept, since a doubtful
        term has those, and one stands for the rest: the term's own, or a draw from the prior.
        """
        chances = self._prior.scales(self.state)
        scales = np.tile(np.arange(len(SCALES)), (count, 1))
        if self._prior.classes == 2:
            return scales, chances
        small, large = np.split(chances, [_SMALL_SCALES])
        scales = scales[:, : _SMALL_SCALES + 1]
        scales[:, -1] += self._rng.choice(len(large), count, p=large / large.sum())
        if now is not None and now.scale >= _SMALL_SCALES:
            scales[:, -1] = now.scale
        return scales, np.append(small, large.sum())

    def _put_in(self, term: int, now: Effect, candidate: TermsToAdd) -> None:
        """Add a term to the state, with its spread and scale drawn afresh, together."""
        if self._separated:
            now = self._move_classes_exactly(term, now)
        chances = np.trim_zeros(self._prior.spreads([term], self.state)[0], "b")
        log_prior = np.log(np.outer(chances, self._prior.scales(self.state)))
        known = self._quadratic.remembered
        key = term, now.partition, frozenset(self.state.items())
        if key not in known:  # with few terms, the others are often as they were before
            spreads, scales = np.arange(len(chances)), np.arange(len(SCALES))
            modes = candidate.modes(spreads, [now.partition], scales)
            known[key] = candidate.evidence_where_it_matters(modes, log_prior[:, None], -np.inf)
        effects = [(now.partition, scale, spread) for spread, scale in np.ndindex(log_prior.shape)]
        weights = self._weigh(term, now, effects, known[key].ravel(), log_prior.ravel())
        self.state[term] = Effect(*effects[self._draw(weights)])

    def _move_classes_exactly(self, term: int, now: Effect) -> Effect:
        """Let each class change its part, in ways that the quadratic may never propose."""
        for k in range(self._prior.classes):
            options = filter(any, partitions.moves_of(now.partition, k))
            effects = [now._replace(partition=one) for one in options]
            logs = [self._quadratic.laplace(self._with(term, one)) for one in effects]
            now = effects[self._draw(_normalised(np.array(logs)))]
        return now

    def _visit_by_moves(self, term: int, run: ChainRecord) -> None:
        """With too many partitions to score them all, make local moves at one scale and spread."""
        others, prior, rng = self._without(term), self._prior, self._rng
        if term in self.state:
            now, scale, spread = self.state.pop(term)
        else:
            now, scale = self._none, self._draw(prior.scales(others.state))
            spread = self._draw(prior.spreads([term], others.state)[0])
        candidate, log_odds = TermsToAdd(others, [term]), prior.log_odds(others.state)
        evidence = {self._none: others.evidence}

        def effect(partition: Partition) -> Effect | None:
            return Effect(partition, scale, spread) if any(partition) else None

        def step(now: Partition, options: list[Partition], bias: Array | float = 0.0) -> Partition:
            """Draw one option. With two and the proposal's bias, this is Barker's rule."""
            if new := sorted(set(options) - evidence.keys(), key=lambda one: len(set(one))):
                modes = candidate.modes(np.array([spread]), new, np.array([scale]))
                evidence.update(zip(new, candidate.evidence(modes).tolist(), strict=True))
            logs = np.array([evidence[one] for one in options])
            log_prior = log_odds * np.any(options, axis=1) + bias
            weights = self._weigh(term, effect(now), list(map(effect, options)), logs, log_prior)
            run.tally(term, options, weights)
            return options[self._draw(weights)]

        for k in range(prior.classes):
            now = step(now, partitions.moves_of(now, k))
            propose = partitions.split_or_merge if k % 3 else partitions.leave_or_enter
            proposal, bias = propose(now, rng)
            now = step(now, [now, proposal], np.array([0, bias]))
        if (drawn := effect(now)) is not None:
            self._put_in(term, drawn, candidate)

    def _weigh(
        self,
        term: int,
        now: Effect | None,
        effects: Sequence[_Option],
        evidence: Array,
        log_prior: Array,
    ) -> Array:
        """Return the probability of each effect for a term that has been taken out of the state.

        Near separation, a few effects are proposed with half the weight on the quadratic's
        evidence, and compete with the present one by Laplace's method at their own modes. That is
        iterated sampling importance resampling (Andrieu, Lee and Vihola, 2018).
        """
        if not self._separated:
            return _normalised(evidence + log_prior)
        proposal = _normalised(evidence / 2 + log_prior)
        tried = [effects.index(now), *self._rng.choice(len(effects), _TRIES, p=proposal)]
        exact = [self._quadratic.laplace(self._with(term, effects[i])) for i in tried]
        return np.bincount(tried, _normalised(exact - evidence[tried] / 2), len(effects))

    def _with(self, term: int, effect: _Option) -> State:
        return self.state if effect is None else self.state | {term: Effect(*effect)}

    def _swap(self) -> None:
        """Propose that a term hands its effect to one that resembles it (Metropolis-Hastings)."""
        term = list(self.state)[self._rng.integers(len(self.state))]
        there = self._resemblance(term)
        rival = int(there.cumsum().searchsorted(self._rng.random()))
        if rival == len(there) or rival in self.state:
            return
        others, effect = self._without(term), self.state[term]
        chances = self._prior.spreads([term, rival], others.state)[:, effect.spread]
        if not chances[1]:
            return
        del self.state[term]
        if self._separated:
            logs = np.array([self._quadratic.laplace(self._with(j, effect)) for j in (term, rival)])
        else:
            pair, spreads = TermsToAdd(others, [term, rival]), np.full(2, effect.spread)
            logs = pair.evidence(pair.modes(spreads, [effect.partition], np.array([effect.scale])))
        chance = math.exp(min(logs[1] - logs[0], 50)) * chances[1] / chances[0]
        chance *= self._resemblance(rival)[term] / there[rival]
        self.state[rival if self._rng.random() < chance else term] = effect

    def _draw(self, weights: Array) -> int:
        return int(weights.cumsum()[:-1].searchsorted(self._rng.random(), "right"))


def resemblance(model: Coordinates, term: int) -> Array:
    """Return the chance of proposing each term in place of this one. They sum to at most one.

    It is the square of the RV coefficient (Robert and Escoufier, 1976), which is one for a copy of
    a term, and so small for an unrelated one that no time is spent on it.
    """
    design, groups, free = model.problem.design, model.problem.groups, model.problem.n_free
    shares, own = model.shares(1.0), model.columns[term]
    correlations = design[free:] @ (design[own] * model.likelihood.weights).T
    norms = np.sqrt(groups.sum(shares[free:] ** 2))
    overlaps = groups.sum(shares[free:] * (correlations**2 @ shares[own]))
    chances = (overlaps / norms / norms[term]) ** 2
    chances[term] = 0
    return chances / max(chances.sum(), 1.0)


def _normalised(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
