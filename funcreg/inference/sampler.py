"""A Gibbs sampler over the terms' effects, with the coefficients integrated out (Liu, 1994).

A sweep visits each term, and draws its *effect* given the other terms: whether it has one, its
*partition* of the classes, its scale, and its *spread*, which is how its variance is divided among
its components. Last, terms try to swap places with ones that resemble them, which single steps
would seldom achieve.

With few classes a visit scores every partition. Terms that are out are then scored many at a time,
since the others stay as they are until one of them enters. Otherwise it makes ``moves``.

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
from .moves import LocalMoves, draw, normalised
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

#: The fields of an `Effect` as a plain tuple, which is quicker to make in the thousands. None is
#: for a term that is out.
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
    """One chain. It visits the ``likely`` terms first, so that the rest come in long runs.

    A visit takes the other terms as a `TermsInModel`, and changes `state` once, when it ends.
    """

    def __init__(
        self,
        quadratic: Quadratic,
        state: State,
        likely: State,
        rng: np.random.Generator,
        separated: bool = False,
    ) -> None:
        self._quadratic, self._prior, self._rng = quadratic, quadratic.prior, rng
        self.state, self._separated = state, separated
        self._sizes = quadratic.model.problem.groups.sizes
        self._order = sorted(
            range(len(self._sizes)), key=lambda j: (j not in likely, -self._sizes[j])
        )
        self._resemblance = cache(partial(resemblance, quadratic.model))

    def sweep(self, record: ChainRecord) -> None:
        if self._prior.classes > (2 if self._separated else MOST_ENUMERATED):
            self._visit_each_by_moves(record)
        else:
            position = 0
            while position < len(self._order):
                position += self._visit(self._next_terms(position), record)
        for _ in range(len(self.state)):
            self._swap()
        record.states.append(self.state)

    def _without(self, term: int) -> TermsInModel:
        return TermsInModel(self._quadratic, {j: one for j, one in self.state.items() if j != term})

    def _visit_each_by_moves(self, record: ChainRecord) -> None:
        others = None
        for term in self._order:
            # Terms that are out, and stay out, have the same others.
            if others is None or term in self.state or others.state != self.state:
                others = self._without(term)
            moves = LocalMoves(
                others, term, self._separated, self._rng, partial(record.tally, term)
            )
            effect = moves.visit(self.state.get(term))
            self.state = others.state if effect is None else others.state | {term: effect}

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

    def _visit(self, terms: list[int], record: ChainRecord) -> int:
        """Draw each term's partition and scale, until one is in. Return how many were drawn."""
        others, current, prior = self._without(terms[0]), self.state.get(terms[0]), self._prior
        candidates, groupings = TermsToAdd(others, terms), partitions.with_effect(prior.classes)
        if current is None:
            # A term that is out has no spread, so its prior gives one (Carlin and Chib, 1995).
            spreads = np.array([draw(one, self._rng) for one in prior.spreads(terms, others.state)])
        else:
            spreads = np.array([current.spread])
        scales, chances = self._scales_to_try(others, len(terms), current)
        by_scale = prior.log_odds(others.state) + np.log(chances)
        log_odds = np.add.outer([partitions.log_prior(one) for one in groupings], by_scale)
        modes = candidates.modes(spreads, groupings, scales)
        evidence = candidates.evidence_where_it_matters(modes, log_odds, others.evidence)
        log_prior = np.append(0, log_odds)
        for i, term in enumerate(terms):
            options = [None, *product(groupings, scales[i].tolist(), [int(spreads[i])])]
            logs = np.append(others.evidence, evidence[i])
            weights = self._probabilities(others, term, current, options, logs, log_prior)
            record.tally(term, [(0,) * prior.classes], weights[:1])
            record.tally(term, groupings, weights[1:].reshape(len(groupings), -1).sum(axis=1))
            if (drawn := options[draw(weights, self._rng)]) is not None:
                alone = candidates if len(terms) == 1 else TermsToAdd(others, [term])
                effect = self._with_new_scale_and_spread(others, term, Effect(*drawn), alone)
                self.state = others.state | {term: effect}
                return i + 1
        self.state = others.state
        return len(terms)

    def _scales_to_try(
        self, others: TermsInModel, count: int, current: Effect | None
    ) -> tuple[Array, Array]:
        """Return scales for some terms, shape (terms, scales), and the prior that each stands for.

        With many partitions, all scales cost too much. The smallest are kept, since a doubtful
        term has those, and one stands for the rest: the term's own, or a draw from the prior.
        """
        chances = self._prior.scales(others.state)
        scales = np.tile(np.arange(len(SCALES)), (count, 1))
        if self._prior.classes == 2:
            return scales, chances
        small, large = np.split(chances, [_SMALL_SCALES])
        scales = scales[:, : _SMALL_SCALES + 1]
        scales[:, -1] += self._rng.choice(len(large), count, p=large / large.sum())
        if current is not None and current.scale >= _SMALL_SCALES:
            scales[:, -1] = current.scale
        return scales, np.append(small, large.sum())

    def _with_new_scale_and_spread(
        self, others: TermsInModel, term: int, current: Effect, candidate: TermsToAdd
    ) -> Effect:
        """Draw both together, given the term's partition."""
        chances = np.trim_zeros(self._prior.spreads([term], others.state)[0], "b")
        log_prior = np.log(np.outer(chances, self._prior.scales(others.state)))
        known, partition = self._quadratic.remembered.of_scales, current.partition
        key = term, partition, frozenset(others.state.items())
        if key not in known:  # with few terms, the others are often as they were before
            modes = candidate.modes(np.arange(len(chances)), [partition], np.arange(len(SCALES)))
            known[key] = candidate.evidence_where_it_matters(modes, log_prior[:, None], -np.inf)
        options = [(partition, scale, spread) for spread, scale in np.ndindex(log_prior.shape)]
        evidence, log_prior = known[key].ravel(), log_prior.ravel()
        weights = self._probabilities(others, term, current, options, evidence, log_prior)
        return Effect(*options[draw(weights, self._rng)])

    def _probabilities(
        self,
        others: TermsInModel,
        term: int,
        current: Effect | None,
        options: Sequence[_Option],
        evidence: Array,
        log_prior: Array,
    ) -> Array:
        """Return the probability of drawing each option, given the quadratic's evidence for it.

        Near separation, a few options are proposed with half the weight on that evidence, and
        compete with the current one by Laplace's method at their own modes. That is iterated
        sampling importance resampling (Andrieu, Lee and Vihola, 2018).
        """
        if not self._separated:
            return normalised(evidence + log_prior)
        proposal = normalised(evidence / 2 + log_prior)
        tried = [options.index(current), *self._rng.choice(len(options), _TRIES, p=proposal)]
        effects = (None if (one := options[i]) is None else Effect(*one) for i in tried)
        exact = [others.evidence_at_own_mode(term, effect) for effect in effects]
        return np.bincount(tried, normalised(exact - evidence[tried] / 2), len(options))

    def _swap(self) -> None:
        """Propose that a term hands its effect to one that resembles it (Metropolis-Hastings)."""
        term = list(self.state)[self._rng.integers(len(self.state))]
        resemblances = self._resemblance(term)
        rival = int(resemblances.cumsum().searchsorted(self._rng.random()))
        if rival == len(resemblances) or rival in self.state:
            return
        others, effect = self._without(term), self.state[term]
        chances = self._prior.spreads([term, rival], others.state)[:, effect.spread]
        if not chances[1]:
            return
        if self._separated:
            logs = np.array([others.evidence_at_own_mode(j, effect) for j in (term, rival)])
        else:
            pair, spreads = TermsToAdd(others, [term, rival]), np.full(2, effect.spread)
            logs = pair.evidence(pair.modes(spreads, [effect.partition], np.array([effect.scale])))
        chance = math.exp(min(logs[1] - logs[0], 50)) * chances[1] / chances[0]
        chance *= self._resemblance(rival)[term] / resemblances[rival]
        self.state = others.state | {rival if self._rng.random() < chance else term: effect}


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
