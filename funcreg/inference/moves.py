"""A visit to one term by local moves, where scoring all of its partitions would cost too much.

Each class may change its part. In between, two parts merge or one splits, the term leaves or
enters, and its scale and decay take a step. Each is a Metropolis-Hastings move, given the other
terms. The quadratic screens the proposals, so that only plausible ones cost an evaluation of the
likelihood, or near separation a fit (Christen and Fox, 2005).

An excluded term is given a scale and a decay that are drawn from their prior, so that it can be
proposed to enter (Carlin and Chib, 1995).
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._types import Array
from . import partitions
from .evidence import TermsInModel, TermsToAdd
from .partitions import Partition
from .prior import SCALES, Effect, is_on_grid
from .regrouping import ClassQuadratic, PartitionMode

#: How often in a visit each kind of move is tried. Each class is moved once.
_ROUNDS = 3
#: The screening gives every move at least this chance, in case the quadratic is wrong about it.
_LEAST_CHANCE = 0.003
#: The steps of the scale and the decay. They may step together, since one can offset the other.
_STEPS = [(scale, decay) for scale in (-1, 0, 1) for decay in (-1, 0, 1) if scale or decay]

#: Records the probability of each of some partitions after a step.
Tally = Callable[[list[Partition], Array], None]


class LocalMoves:
    """The moves of one term's effect, in a model of three or more classes."""

    def __init__(
        self,
        others: TermsInModel,
        term: int,
        separated: bool,
        rng: np.random.Generator,
        tally: Tally,
    ) -> None:
        self._others, self._term, self._separated = others, term, separated
        self._rng, self._tally, self._prior = rng, tally, others.quadratic.prior
        self._candidate = TermsToAdd(others, [term])
        self._log_odds = self._prior.log_odds(others.state)
        self._scales = self._prior.scales(others.state)
        self._spreads = self._prior.spreads([term], others.state)[0]
        self._quadratics: dict[tuple[int, int], ClassQuadratic] = {}
        self._modes: dict[Effect, PartitionMode] = {}
        self._evidences: dict[Effect, float] = {}

    def visit(self, start: Effect | None) -> Effect | None:
        """Return the term's effect after all the moves. None stands for a term that is out."""
        classes = self._prior.classes
        effect = start or self._with_no_effect()
        for turn in range(_ROUNDS):
            for k in range(turn, classes, _ROUNDS):
                effect = self._move_class(effect, k)
            for propose in partitions.split_or_merge, partitions.leave_or_enter:
                effect = self._regroup(effect, *propose(effect.partition, self._rng))
            effect = self._rescale(effect)
        return effect if any(effect.partition) else None

    def _with_no_effect(self) -> Effect:
        scale, spread = (draw(one, self._rng) for one in (self._scales, self._spreads))
        return Effect((0,) * self._prior.classes, scale, spread)

    def _move_class(self, effect: Effect, k: int) -> Effect:
        """Propose another part for class k, by the quadratic's probabilities (Liu, 1996)."""
        parts = partitions.part_numbers(effect.partition)
        here, is_alone = parts[k], parts.count(parts[k]) == 1
        logs = self._mode(effect).changes_by_moving(k)[: -1 if is_alone else None]
        logs = logs / 2 if self._separated else logs
        options = [
            partitions.canonical([*parts[:k], part, *parts[k + 1 :]]) for part in range(len(logs))
        ]
        logs += [self._log_odds_of(one) for one in options]
        # The quadratic may all but rule out a part that the likelihood prefers.
        chances = normalised(logs) + (1 / len(logs) if self._separated else _LEAST_CHANCE)
        elsewhere = chances * (np.arange(len(chances)) != here)
        there = draw(elsewhere / elsewhere.sum(), self._rng)
        if self._rng.random() * np.delete(chances, there).sum() > elsewhere.sum():
            return self._stay(effect)
        moved = effect._replace(partition=options[there])
        return self._decide(effect, moved, math.log(chances[here]) - math.log(chances[there]))

    def _regroup(self, effect: Effect, partition: Partition, bias: float) -> Effect:
        proposal = effect._replace(partition=partition)
        rough = self._mode(proposal).gain - self._mode(effect).gain
        rough += self._log_prior(proposal) - self._log_prior(effect) + bias
        screen = min(max(rough / 2, math.log(_LEAST_CHANCE)), -math.log(_LEAST_CHANCE))
        if self._rng.random() > math.exp(screen):
            return self._stay(effect)
        return self._decide(effect, proposal, bias - screen)

    def _rescale(self, effect: Effect) -> Effect:
        if not any(effect.partition):
            return self._stay(self._with_no_effect())
        step = _STEPS[self._rng.integers(len(_STEPS))]
        scale, spread = effect.scale + step[0], effect.spread + step[1]
        if not is_on_grid(scale, spread):
            return self._stay(effect)
        return self._decide(effect, Effect(effect.partition, scale, spread), 0.0)

    def _decide(self, effect: Effect, proposal: Effect, bias: float) -> Effect:
        """Accept or reject. ``bias`` is the log odds of proposing the way back to the way there."""
        new, old = (self._evidence(one) + self._log_prior(one) for one in (proposal, effect))
        chance = math.exp(min(new - old + bias, 0.0))
        self._tally([effect.partition, proposal.partition], np.array([1 - chance, chance]))
        return proposal if self._rng.random() < chance else effect

    def _stay(self, effect: Effect) -> Effect:
        """Tally a step that proposed nothing. Skipping such steps would bias the probabilities."""
        self._tally([effect.partition], np.ones(1))
        return effect

    def _log_prior(self, effect: Effect) -> float:
        chance = self._scales[effect.scale] * self._spreads[effect.spread]
        return math.log(chance) + self._log_odds_of(effect.partition)

    def _log_odds_of(self, partition: Partition) -> float:
        """Return the log of a partition's prior odds against no effect."""
        return self._log_odds + partitions.log_prior(partition) if any(partition) else 0.0

    def _evidence(self, effect: Effect) -> float:
        others, is_in = self._others, any(effect.partition)
        if self._separated:
            return others.evidence_at_own_mode(self._term, effect if is_in else None)
        if not is_in:
            return others.evidence
        if effect not in self._evidences:
            mode = self._mode(effect)
            self._evidences[effect] = self._candidate.evidence_of_one(
                *mode.coefficients(), mode.half_log_det
            )
        return self._evidences[effect]

    def _mode(self, effect: Effect) -> PartitionMode:
        if effect not in self._modes:
            if len(self._modes) > 2:  # each holds several matrices
                del self._modes[next(iter(self._modes))]
            self._modes[effect] = PartitionMode(self._quadratic(effect), effect.partition)
        self._modes[effect] = self._modes.pop(effect)
        return self._modes[effect]

    def _quadratic(self, effect: Effect) -> ClassQuadratic:
        if (key := (effect.scale, effect.spread)) not in self._quadratics:
            columns = self._prior.telling_columns(self._term, *key)
            deviations = SCALES[effect.scale] * self._prior.deviations[effect.spread, columns]
            self._quadratics[key] = ClassQuadratic.from_contrasts(
                *self._candidate.by_output(), deviations
            )
        return self._quadratics[key]


def draw(chances: Array, rng: np.random.Generator) -> int:
    """Draw a position, far more quickly than ``rng.choice``."""
    return int(chances.cumsum()[:-1].searchsorted(rng.random(), "right"))


def normalised(logs: Array) -> Array:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
