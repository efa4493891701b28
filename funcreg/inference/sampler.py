"""A Gibbs sampler over the terms' effects, with the coefficients integrated out (Liu, 1994).

The chain's state says which terms are in the model, and gives each of those an `Effect`: a
partition of the classes, a scale, and a *spread*, which says how the prior variance is divided
among the term's principal components. One sweep takes these steps.

1. For each term, draw whether it is in, with its partition and scale, given the other terms. With
   few classes, every partition is scored. With many, the chain makes the local ``moves``.
2. If the term is in, draw its scale and spread together, given its partition.
3. After all the terms, propose swaps of an included term for an excluded one that resembles it.
   Steps on one term at a time would seldom make such an exchange.

Options are scored by their marginal likelihood, or *evidence*, from one quadratic expansion of the
log-likelihood. When the classes nearly separate, that expansion is poor. Its scores are then only
proposals, which are checked by fitting each proposed model.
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

#: Excluded terms are scored in batches of at most this many. Once one of them enters the model, the
#: rest of its batch must be scored again.
_MOST_CANDIDATES = 64
#: The most cells in the Hessians of one batch, summed over all the partitions.
_CELLS = 500_000
#: A partition with a smaller probability is left out of the results.
_LEAST_WEIGHT = 1e-12
#: The proposals that one step fits near separation.
_TRIES = 4
#: With three or more classes, every visit scores this many of the smallest scales.
_SMALL_SCALES = 2

#: An `Effect` as a plain tuple, which is quicker to make by the thousand. None excludes the term.
_Option = tuple[Partition, int, int] | None


@dataclass
class ChainRecord:
    """The state after each sweep, and for each term the summed probability of each partition.

    Summing each step's conditional probabilities gives a steadier estimate than counting its draws
    would. This is Rao-Blackwellisation.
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
    """One chain. A visit to a term changes `state` once, at its end.

    The ``likely`` terms are visited first. The others, which are mostly excluded, then come in long
    runs that can be scored as batches.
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
            # Consecutive excluded terms are all scored against the same included ones.
            if others is None or term in self.state or others.state != self.state:
                others = self._without(term)
            moves = LocalMoves(
                others, term, self._separated, self._rng, partial(record.tally, term)
            )
            effect = moves.visit(self.state.get(term))
            self.state = others.state if effect is None else others.state | {term: effect}

    def _next_terms(self, position: int) -> list[int]:
        """Return the next batch: one included term, or a run of excluded terms of similar size."""
        first, outputs = self._order[position], self._prior.classes - 1
        if first in self.state:
            return [first]
        cells = len(partitions.every(outputs + 1)) * (outputs * self._sizes[first]) ** 2
        count = int(np.clip(_CELLS // cells, 1, _MOST_CANDIDATES))
        ahead = self._order[position : position + count]
        size = self._sizes[first]  # smaller terms are padded to this size
        alike = takewhile(lambda j: size / 2 < self._sizes[j] <= size, ahead)
        return list(takewhile(lambda j: j not in self.state, alike))

    def _visit(self, terms: list[int], record: ChainRecord) -> int:
        """Draw each term's effect in turn, until one is included. Return how many were visited."""
        others, current, prior = self._without(terms[0]), self.state.get(terms[0]), self._prior
        candidates, groupings = TermsToAdd(others, terms), partitions.with_effect(prior.classes)
        if current is None:
            # For an excluded term, draw from the prior how its variance is divided among its
            # components (Carlin and Chib, 1995).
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
        """Return the scales to score, shape (terms, scales), and the prior probability of each.

        With two classes, all scales are scored. With more, that costs too much. The smallest ones
        are kept, since a doubtful term has a small scale. One more represents all the larger ones:
        the term's current scale if it is large, and otherwise a draw from the prior.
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
        """Draw an included term's scale and spread together, given its partition."""
        chances = np.trim_zeros(self._prior.spreads([term], others.state)[0], "b")
        log_prior = np.log(np.outer(chances, self._prior.scales(others.state)))
        known, partition = self._quadratic.remembered.of_scales, current.partition
        key = term, partition, frozenset(others.state.items())
        if key not in known:  # with few terms, the chain often returns to the same state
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

        Near separation, a few options are proposed from the square root of that evidence, which
        spreads the proposals wider. They and the current option are then weighted by Laplace's
        method, each at its own mode. This is iterated sampling importance resampling (Andrieu, Lee
        and Vihola, 2018).
        """
        if not self._separated:
            return normalised(evidence + log_prior)
        proposal = normalised(evidence / 2 + log_prior)
        tried = [options.index(current), *self._rng.choice(len(options), _TRIES, p=proposal)]
        effects = (None if (one := options[i]) is None else Effect(*one) for i in tried)
        exact = [others.evidence_at_own_mode(term, effect) for effect in effects]
        return np.bincount(tried, normalised(exact - evidence[tried] / 2), len(options))

    def _swap(self) -> None:
        """Propose to give a term's effect to a similar excluded term, by Metropolis-Hastings."""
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

    The chance is the square of the terms' RV coefficient (Robert and Escoufier, 1976), a
    correlation between two sets of columns. It is one for a copy of the term, and near zero for an
    unrelated one.
    """
    design, groups, free = model.problem.design, model.problem.groups, model.problem.n_free
    shares, own = model.shares(1.0), model.columns[term]
    correlations = design[free:] @ (design[own] * model.likelihood.weights).T
    norms = np.sqrt(groups.sum(shares[free:] ** 2))
    overlaps = groups.sum(shares[free:] * (correlations**2 @ shares[own]))
    chances = (overlaps / norms / norms[term]) ** 2
    chances[term] = 0
    return chances / max(chances.sum(), 1.0)
