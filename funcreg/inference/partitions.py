"""Partitions of the classes. One is a tuple that gives each class the first class of its part.

A response with one output has two "classes": zero, and that output.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache

import numpy as np
from scipy.linalg import helmert

from .._types import Array

Partition = tuple[int, ...]
#: Up to this many classes, all partitions are scored. That mixes better than local moves, but five
#: classes have 52 partitions and six have 203.
MOST_ENUMERATED = 5


def canonical(labels: Iterable[int]) -> Partition:
    first: dict[int, int] = {}
    return tuple(first.setdefault(label, k) for k, label in enumerate(labels))


@cache
def every(classes: int) -> list[Partition]:
    found: list[Partition] = [(0,)]
    for k in range(1, classes):
        found = [(*one, part) for one in found for part in (*sorted(set(one)), k)]
    return found


@cache
def with_effect(classes: int) -> list[Partition]:
    """Return the partitions that have several parts, in rising order of their number."""
    return sorted(every(classes)[1:], key=lambda one: len(set(one)))


def all_apart(classes: int) -> Partition:
    return tuple(range(classes))


def log_prior(partition: Partition) -> float:
    """Return the log of a partition's probability, given that it has several parts.

    The parts are the cycles of a random permutation, which is the Dirichlet process prior for
    multiple comparisons (Gopalan and Berry, 1998). Two classes then share a part about as often as
    not, however many there are. Equally likely partitions would put nearly every pair apart.
    """
    classes, sizes = len(partition), Counter(partition).values()
    # A part can be ordered as a cycle in (size - 1)! ways. Of all the permutations,
    # (classes - 1)! (classes - 1) have several cycles.
    return sum(map(math.lgamma, sizes)) - math.lgamma(classes) - math.log(classes - 1)


def draw_with_effect(classes: int, rng: np.random.Generator) -> Partition:
    """Draw by `log_prior`. Each class joins an earlier one or stays alone, all equally likely."""
    labels = [0] * classes
    while not any(labels):
        labels = list(range(classes))
        for k, joined in enumerate(rng.integers(np.arange(classes) + 1)):
            labels[k] = labels[joined]  # a class that joins itself stays alone
    return tuple(labels)


def leave_or_enter(now: Partition, rng: np.random.Generator) -> tuple[Partition, float]:
    """Propose no effect, or any effect. Also give the log odds of the way back to the way there."""
    if any(now):
        return (0,) * len(now), log_prior(now)
    proposal = draw_with_effect(len(now), rng)
    return proposal, -log_prior(proposal)


def split_or_merge(now: Partition, rng: np.random.Generator) -> tuple[Partition, float]:
    """Propose to part two classes at random, or to join their parts; as `leave_or_enter`."""
    first, second = rng.choice(len(now), 2, replace=False)
    labels = np.array(now)
    members = (labels == now[first]) | (labels == now[second])
    log_splits = (members.sum() - 2) * math.log(2)
    if now[first] != now[second]:
        return canonical(np.where(members, -1, labels).tolist()), -log_splits
    leaving = members & (rng.random(len(now)) < 0.5)
    leaving[[first, second]] = False, True
    return canonical(np.where(leaving, -1, labels).tolist()), log_splits


def part_numbers(partition: Partition) -> list[int]:
    """Number the parts from zero, in the order of their first classes."""
    numbers: dict[int, int] = {}
    return [numbers.setdefault(part, len(numbers)) for part in partition]


@cache
def part_root(parts: int) -> Array:
    """Return orthonormal contrasts among this many parts, shape (parts, parts - 1)."""
    return helmert(parts).T


@lru_cache(maxsize=4096)
def root(partition: Partition) -> Array:
    """Return G, shape (classes - 1, parts - 1), for the prior of contrasts with the first class.

    G G' is their covariance if each part has its own standard normal coefficient.
    """
    parts = part_numbers(partition)
    by_class = part_root(max(parts) + 1)[parts]
    return by_class[1:] - by_class[0]


def chances_apart(partitions: Array, probabilities: Array) -> Array:
    """Go from the probabilities of partitions to those of pairs, along the last axis."""
    return np.concatenate([probabilities @ one for one in _apart_from_later(partitions)], axis=-1)


def least_wrong(partitions: Array, probabilities: Array) -> Partition:
    """Return the partition with the fewest expected wrong decisions on the pairs.

    With many classes, it is the best one that was visited, improved by moving single classes.
    """
    classes = partitions.shape[1]
    # What it adds to the expected errors to put two classes apart.
    costs = np.zeros((classes, classes))
    costs[np.triu_indices(classes, 1)] = 1 - 2 * chances_apart(partitions, probabilities)
    costs += costs.T
    options = np.array(every(classes)) if classes <= MOST_ENUMERATED else partitions
    errors = sum(one @ costs[k, k + 1 :] for k, one in enumerate(_apart_from_later(options)))
    best = canonical(options[np.argmin(np.round(errors, 9))].tolist())
    while True:
        saved = costs @ np.equal.outer(best, range(classes + 1))  # the last part is a new one
        gains = np.round(saved - saved[range(classes), best][:, None], 9)
        k, part = divmod(int(gains.argmax()), classes + 1)
        if gains[k, part] <= 0:
            return best
        best = canonical([*best[:k], part, *best[k + 1 :]])


def _apart_from_later(partitions: Array) -> Iterator[Array]:
    """Yield whether each later class is apart from a class. All pairs at once could fill memory."""
    return (partitions[:, k + 1 :] != partitions[:, [k]] for k in range(partitions.shape[1] - 1))
