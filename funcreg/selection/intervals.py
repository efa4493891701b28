"""Intervals for a new number, from the errors on rows that a fit did not see.

An interval is the prediction plus or minus a quantile of the absolute held-out errors, as in
locally weighted conformal prediction (Lei et al., 2018). Each error is first divided by the square
root of one plus its row's leverage, and each interval is multiplied by the same function of the new
row's leverage. Counts, proportions and costs are first transformed to a constant variance.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from .._types import Array
from .._util import evenly_spaced
from ..families import Binomial, Family, Gamma, Poisson
from ..fitting.sample import Sample
from .folds import Splitting, map_folds
from .parallel import Workers

#: Lambda was chosen on all rows, so the errors are too small. Training on 80% of the rows roughly
#: offsets that.
FOLDS = 5
#: No more folds are fitted once they hold this many errors, and no more quantiles are kept.
_ENOUGH = 1000
#: A larger leverage is rounding error: the row alone determines some coefficient.
_MOST_LEVERAGE = 1e9


class Leverages(NamedTuple):
    """How precisely a fit determines each row's predictor, in units of the dispersion."""

    #: Each row's variance when its unit is left out.
    variances: Array
    #: The R that gives a new row's variance as ``|R (1, x)| ** 2``, unless it is too large.
    root: Array | None = None
    #: Each row's leave-one-out predictor, if those errors can be used in place of folds.
    eta: Array | None = None


@dataclass(frozen=True)
class HeldOutErrors:
    """A fit's errors on rows that it did not see, after the variance-stabilising transform."""

    #: The absolute errors in rising order, and the chance that a new one is below each.
    sizes: Array
    chances: Array
    #: For counts, the k in a variance of mean + k * mean ** 2, and whether all were whole numbers.
    excess: float
    are_whole: bool
    #: A new row's leverage is ``|root (1, x)| ** 2`` times its family's curvature. No less than the
    #: held-out rows' median is used. New curves score less on learned components than the training
    #: curves did, so a small leverage does not show that they are easier to predict.
    root: Array | None = None
    least_leverage: float = 0.0

    def widening(self, family: Family, exog: Array, eta: Array) -> Array | float:
        """Return the factor by which its leverage widens each row's interval."""
        if self.root is None:
            return 1.0
        whitened = exog @ self.root[:, 1:].T + self.root[:, 0]
        variances = np.einsum("na,na->n", whitened, whitened)
        leverages = variances * family.curvature(family.mean(eta[None]), eta[None])[0]
        return np.sqrt(np.maximum((1 + leverages) / (1 + self.least_leverage), 1))

    def interval(
        self,
        family: Family,
        mean: Array,
        alpha: float,
        factors: Array | float,
        bounds: Array | None,
    ) -> Array:
        """Return shape (2, subjects). Each subject's half-width is multiplied by its factor.

        The half-width is never less than the noise's and that of the mean's ``bounds``, added in
        squares.
        """
        # Beyond the largest error, extrapolate with Student's tail, so that small samples get wide
        # intervals.
        degrees = len(self.sizes)
        known = scipy.special.stdtrit(degrees, (1 + self.chances) / 2)
        wanted = scipy.special.stdtrit(degrees, (1 + (1 - alpha)) / 2)
        reach = np.interp(wanted, np.append(0, known), np.append(0, self.sizes))
        reach *= max(wanted / known[-1], 1)
        stabilise, undo = variance_stabiliser(family, self.excess, mean)
        reaches = np.broadcast_to(reach * factors, (2, len(mean)))
        if bounds is not None:
            reaches = np.fmax(reaches, np.hypot(reach, stabilise(bounds) - stabilise(mean)))
        lower, upper = undo(stabilise(mean) - reaches[0]), undo(stabilise(mean) + reaches[1])
        if self.are_whole:
            lower = np.minimum(np.ceil(lower), np.floor(mean))
            upper = np.maximum(np.floor(upper), np.ceil(mean))
        return np.array([lower, upper])


def splitting_for_errors(sample: Sample, splitting: Splitting) -> Splitting | None:
    """Return `FOLDS` folds that keep related rows together, or None if three cannot be had.

    Of ``splitting``, only its groups and any folds that the user gave are used.
    """
    if splitting.groups_of(sample) is None and sample.likelihood().estimates_scale:
        splitting = replace(splitting, groups=_replicates(sample))
    splitting = replace(splitting, n_folds=FOLDS).at_most_units(sample)
    return splitting if splitting.n_folds >= 3 else None


def held_out_errors(
    sample: Sample, splitting: Splitting, known: Leverages, refit: Callable[[int, Array], Array]
) -> HeldOutErrors | None:
    """Return the leave-one-out errors if they are ``known``, and otherwise those in folds.

    ``refit`` maps a fold's position and training rows to coefficients in the user's units. If it
    fails in every fold, the result is None.
    """
    family, used, groups = sample.response.family, sample.weights > 0, splitting.groups_of(sample)
    assert family is not None
    variances, root, eta = known
    trials = sample.weights.sum() / sample.weighted_copies.sum()
    if (variances[used] > _MOST_LEVERAGE).mean() > 0.1:  # the fit interpolates
        eta = root = None
    if eta is None or splitting.folds is not None:
        eta = _in_folds(sample, splitting, refit)
    if root is not None:
        used &= variances <= _MOST_LEVERAGE
    if not len(rows := np.flatnonzero(used & np.isfinite(eta))):
        return None
    mean, y = family.mean(eta[None, rows])[0], sample.endog[rows]
    weights, is_count = sample.weighted_copies[rows], isinstance(family, Poisson)
    excess = excess_variance(y, mean, weights) if is_count else 0.0
    stabilise = variance_stabiliser(family, excess, mean)[0]
    errors, least = stabilise(y) - stabilise(mean), 0.0
    if root is not None:
        leverages = trials * variances[rows] * family.curvature(mean[None], eta[None, rows])[0]
        least, root = float(np.median(leverages)), np.sqrt(trials) * root
        errors *= np.sqrt((1 + least) / (1 + np.maximum(leverages, least)))
    independent = count_independent(errors, weights, rows if groups is None else groups[rows])
    sizes, chances = ranked(np.abs(errors), weights, independent)
    return HeldOutErrors(sizes, chances, excess, is_count and not (y % 1).any(), root, least)


def ranked(sizes: Array, weights: Array, independent: float) -> tuple[Array, Array]:
    """Return enough of the errors' sizes in rising order, and the chance of a smaller new one."""
    order, kept = np.argsort(sizes), evenly_spaced(len(sizes), _ENOUGH)
    # Among n independent errors, a new one exceeds them all with probability 1 / (n + 1).
    chances = weights[order].cumsum() / weights.sum() * independent / (independent + 1)
    return sizes[order][kept], chances[kept]


def _in_folds(sample: Sample, splitting: Splitting, refit: Callable[[int, Array], Array]) -> Array:
    """Return enough rows' predictors from fits without their folds, and NaN for the others."""
    folds = splitting.split(sample, np.random.default_rng(0))[0]
    held_out = np.cumsum([len(test) for _, test in folds])
    folds = folds[: 1 + np.searchsorted(held_out, _ENOUGH)]
    eta = np.full(len(sample.weights), np.nan)
    for k, coef in map_folds(lambda k, train, _: refit(k, train), folds, Workers())[0].items():
        eta[folds[k][1]] = sample.take(folds[k][1]).predictor(coef)[0]
    return eta


def _replicates(sample: Sample) -> Array | None:
    """Group the rows that have equal responses, unless one value is very common.

    Repeated scans of a specimen share its reference value. Holding out one of them would be too
    easy.
    """
    groups = np.unique(sample.endog, return_inverse=True)[1]
    commonest = np.bincount(groups, sample.weights).max()
    return groups if commonest < sample.weights.sum() / FOLDS else None


def count_independent(errors: Array, weights: Array, groups: Array) -> float:
    """Return how many independent errors of equal weight would say as much (Kish, 1965)."""
    by_row, by_group = weights * errors, np.bincount(groups, weights * errors)
    inflation = max(by_group @ by_group / (by_row @ by_row or 1.0), 1.0)
    return float(weights.sum() ** 2 / (weights @ weights) / inflation)


def excess_variance(y: Array, mean: Array, weights: Array) -> float:
    """Estimate the k in a variance of mean + k * mean ** 2, by moments."""
    # Dividing by the larger of y and its mean keeps one wild prediction from dominating.
    relative = ((y - mean) ** 2 - mean) / (1 + np.maximum(mean, y)) ** 2
    return max(float(np.average(relative, weights=weights)), 0.0)


def variance_stabiliser(
    family: Family, excess: float, mean: Array
) -> tuple[Callable[[Array], Array], ...]:
    """Return the map that makes a family's variance constant (Anscombe, 1948), and its inverse."""
    if isinstance(family, Poisson):
        k = max(excess, 1e-12)
        return (lambda y: np.arcsinh(np.sqrt(k * y)), lambda z: np.sinh(np.maximum(z, 0)) ** 2 / k)
    if isinstance(family, Binomial):
        return lambda y: np.arcsin(np.sqrt(y)), lambda z: np.sin(np.clip(z, 0, np.pi / 2)) ** 2
    if isinstance(family, Gamma):  # Wilson and Hilferty's (1931) root, which is nearly normal
        return lambda y: np.cbrt(y / mean), lambda z: mean * np.maximum(z, 1e-3) ** 3
    return np.asarray, np.asarray
