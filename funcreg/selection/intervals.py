"""Intervals for a new number, from the errors on rows that a fit did not see.

An interval is the prediction plus or minus a quantile of the absolute held-out errors, as in
conformal prediction (Lei et al., 2018). Counts and proportions are first put on a scale where
their errors are of like size.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._types import Array
from .._util import evenly_spaced
from ..families import Binomial, Family, Poisson
from ..fitting.sample import Sample
from ..fitting.study import count_groups
from .folds import FIT_ERRORS, Splitting

#: The tuning saw all rows, which flatters the errors. Fits to four fifths about make up for that.
#: More folds would flatter them again.
FOLDS = 5
#: So many errors are enough: no more folds are fitted, and no more quantiles kept. More cost fits
#: and space, for tails beyond any usual level.
_ENOUGH = 1000


@dataclass(frozen=True)
class HeldOutErrors:
    """How far off a fit was on rows that it did not see, on the scale of even variance."""

    #: The absolute errors in rising order, and the chance that a new one is below each.
    sizes: Array
    chances: Array
    #: For counts, the k in a variance of mean + k * mean ** 2, and whether all were whole numbers.
    excess: float
    are_whole: bool

    def interval(self, family: Family, mean: Array, alpha: float, factors: Array | float) -> Array:
        """Return shape (2, subjects). Each subject's half-width is multiplied by its factor."""
        # Beyond the largest error the tail is Student's, so that a small sample is not overbold.
        degrees = len(self.sizes)
        known = scipy.special.stdtrit(degrees, (1 + self.chances) / 2)
        wanted = scipy.special.stdtrit(degrees, (1 + (1 - alpha)) / 2)
        reach = np.interp(wanted, np.append(0, known), np.append(0, self.sizes))
        reach *= max(wanted / known[-1], 1) * factors
        stabilise, undo = _variance_stabiliser(family, self.excess)
        lower, upper = undo(stabilise(mean) - reach), undo(stabilise(mean) + reach)
        if self.are_whole:
            lower = np.minimum(np.ceil(lower), np.floor(mean))
            upper = np.maximum(np.floor(upper), np.ceil(mean))
        return np.array([lower, upper])


def held_out_errors(
    sample: Sample, refit: Callable[[int, Array], Array], splitting: Splitting
) -> HeldOutErrors | None:
    """Return the errors in folds, or None if no fold can be fitted.

    ``refit`` maps a fold's position and training rows to coefficients in the user's units. Only
    the groups of ``splitting``, or folds that it was given, are used.
    """
    family = sample.response.family
    assert family is not None
    groups = sample.study.units if splitting.groups is None else splitting.groups
    used = np.flatnonzero(sample.weights)
    units = len(used) if groups is None else count_groups(groups[used])
    if units < 3:
        return None
    splitting = replace(splitting, n_folds=min(FOLDS, units), repeats=1)
    if groups is None and family.estimates_scale:
        splitting.groups = _replicates(sample)
    means = np.full(len(sample.weights), np.nan)
    for k, (train, test) in enumerate(splitting.split(sample, np.random.default_rng(0))[0]):
        with suppress(*FIT_ERRORS):
            eta = sample.take(test).predictor(refit(k, train))
            means[test] = family.mean(eta)[0]
        if np.isfinite(means).sum() >= _ENOUGH:
            break
    if not len(rows := used[np.isfinite(means[used])]):
        return None
    mean, y = means[rows], sample.endog[rows]
    weights, is_count = sample.weighted_copies[rows], isinstance(family, Poisson)
    excess = _excess_variance(y, mean, weights) if is_count else 0.0
    stabilise = _variance_stabiliser(family, excess)[0]
    errors = stabilise(y) - stabilise(mean)
    order = np.argsort(sizes := np.abs(errors))
    # A new error is the largest of all with a chance of one in this many plus one.
    independent = _independent(errors, weights, rows if groups is None else groups[rows])
    chances = weights[order].cumsum() / weights.sum() * independent / (independent + 1)
    kept = evenly_spaced(len(rows), _ENOUGH)
    return HeldOutErrors(sizes[order][kept], chances[kept], excess, is_count and not (y % 1).any())


def _replicates(sample: Sample) -> Array | None:
    """Group the rows by their response, if it has many values and no common one.

    Repeated scans of a sample share its reference value, and would vouch for each other.
    """
    groups = np.unique(sample.endog, return_inverse=True)[1]
    commonest = np.bincount(groups, sample.weights).max()
    return groups if commonest < sample.weights.sum() / FOLDS else None


def _independent(errors: Array, weights: Array, groups: Array) -> float:
    """Return how many independent errors of equal weight would say as much (Kish, 1965)."""
    by_row, by_group = weights * errors, np.bincount(groups, weights * errors)
    inflation = max(by_group @ by_group / (by_row @ by_row or 1.0), 1.0)
    return float(weights.sum() ** 2 / (weights @ weights) / inflation)


def _excess_variance(y: Array, mean: Array, weights: Array) -> float:
    """Estimate the k in a variance of mean + k * mean ** 2, by moments."""
    # Over the larger of the two, so that one wild prediction cannot set it.
    relative = ((y - mean) ** 2 - mean) / (1 + np.maximum(mean, y)) ** 2
    return max(float(np.average(relative, weights=weights)), 0.0)


def _variance_stabiliser(family: Family, excess: float) -> tuple[Callable[[Array], Array], ...]:
    """Return the map that makes a family's variance constant (Anscombe, 1948), and its inverse."""
    if isinstance(family, Poisson):
        k = max(excess, 1e-12)
        return (lambda y: np.arcsinh(np.sqrt(k * y)), lambda z: np.sinh(np.maximum(z, 0)) ** 2 / k)
    if isinstance(family, Binomial):
        return lambda y: np.arcsin(np.sqrt(y)), lambda z: np.sin(np.clip(z, 0, np.pi / 2)) ** 2
    return np.asarray, np.asarray
