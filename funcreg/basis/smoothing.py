"""Smoothing of curves onto a basis, with time scaled to [0, 1].

1. For each pattern of times, diagonalise the least-squares and roughness matrices together (Demmler
   and Reinsch, 1975). Every smoothing parameter (*level*) is then cheap to try.
2. Choose one level for all curves, by generalised cross-validation (Craven and Wahba, 1979).
3. A curve with too few points to be smoothed alone gets its expectation under a normal model of all
   the curves instead (`pooling.py`).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .._util import chunks, evenly_spaced
from ..data import Curves
from . import pooling
from .bases import Basis, per_basis
from .batches import CurveBatch, batches

#: The smoothing parameters that GCV chooses among, four per power of ten.
_LEVELS = np.logspace(-14, 3, 69)
#: The most array cells of factorisations that are cached between passes over the curves.
_KEPT_CELLS = 2_000_000


@dataclass
class Smoother:
    """What was learned about one variable, to smooth any curves of it in the same way.

    A curve minimises its squared errors plus ``level`` times its integrated squared second
    derivative. One with too few points for that gets its expectation under ``population``.

    Attributes
    ----------
    shift : float
        Subtracted from the values first, for accuracy and so that their origin does not matter.
    least_points, most_variance : float
        A curve is shrunk toward the population if it has fewer than ``least_points``, or if
        smoothing it alone gives a mean variance above ``most_variance`` times the noise's.
    """

    basis: Basis
    shift: float
    level: float
    least_points: float
    most_variance: float
    population: pooling.Population | None

    def coefficients(self, curves: Curves) -> Array:
        """Return shape (subjects, nbasis), with NaN for a curve that has no points."""
        if np.isinf(self.least_points):
            pairs: Iterable[_Pair] = ((b, None) for b in batches(curves, self.basis, self.shift))
        else:
            pairs = _factorised(curves, self.basis, self.shift)
        return self.finish(len(curves), pairs)

    def finish(self, n: int, pairs: Iterable[_Pair]) -> Array:
        coefs = np.full((n, self.basis.nbasis), np.nan)
        for batch, factors in pairs:
            pooled = np.ones(len(batch.rows), bool)
            if factors is not None:
                coefs[batch.rows], variance = factors.fit(batch, self.level)
                pooled = (variance > self.most_variance) | (batch.length < self.least_points)
            if self.population is not None and pooled.any():
                coefs[batch.rows[pooled]] = self.population.posterior(batch)[0][pooled]
        coefs += self.shift * _constant(self.basis)
        return coefs


@per_basis
def _constant(basis: Basis) -> Array:
    """Return the coefficients of the function nearest to one."""
    nodes, weights = basis.quadrature()
    return np.linalg.solve(basis.unit_products(0, 0), weights @ basis.on_unit_interval(nodes, 0))


class _Factorisation:
    """Each pattern's B'B and the roughness R, diagonalised together for every level at once."""

    def __init__(self, batch: CurveBatch, roughness: Array, gram: Array) -> None:
        size = np.einsum("paa->p", batch.gram)[:, None, None]
        balance = size / (np.trace(roughness) or 1.0)
        total = batch.gram + balance * roughness + 1e-14 * size * np.eye(len(gram))
        inverse = np.linalg.inv(np.linalg.cholesky(total))
        seen, vectors = np.linalg.eigh(inverse @ batch.gram @ inverse.transpose(0, 2, 1))
        self.vectors = inverse.transpose(0, 2, 1) @ vectors
        self.rough = np.maximum((self.vectors * (roughness @ self.vectors)).sum(axis=1), 0)
        self.norms = (self.vectors * (gram @ self.vectors)).sum(axis=1)
        # Find the null space of B'B, up to rounding: the directions that the data do not determine.
        lengths = (self.vectors**2).sum(axis=1) * size[:, 0]
        self.visible = seen > np.maximum(1e-11, 1e-13 * lengths)
        self.seen = np.where(self.visible, seen, 1.0)
        #: Whether the points are too few to determine even a straight line.
        self.open = (~self.visible & (self.rough * balance[:, 0] < 0.5)).any(axis=1)

    def gain(self, level: float | Array) -> Array:
        return self.visible / (self.seen + level * self.rough)

    def fit(self, batch: CurveBatch, level: float) -> tuple[Array, Array]:
        """Return the curves' coefficients, and the mean posterior variance of each."""
        gain = self.gain(level)
        scores = batch.times(batch.moments, self.vectors) * gain[batch.pattern]
        unseen = ~self.visible / np.maximum(level * self.rough, 1e-100) if level else 0.0
        variance = np.where(self.open, np.inf, ((gain + unseen) * self.norms).sum(axis=1))
        return batch.times(scores, self.vectors.transpose(0, 2, 1)), variance[batch.pattern]


_Pair = tuple[CurveBatch, _Factorisation | None]


def roughness_of(basis: Basis) -> Array:
    order = int(np.clip(basis.degree, 1, 2))
    return basis.unit_products(order, order)


def _factorised(
    curves: Curves, basis: Basis, shift: float
) -> Iterator[tuple[CurveBatch, _Factorisation]]:
    roughness, gram = roughness_of(basis), basis.unit_products(0, 0)
    for batch in batches(curves, basis, shift):
        yield batch, _Factorisation(batch, roughness, gram)


def learn_smoother(
    curves: Curves, weights: Array, basis: Basis, smoothing: float | str, pool: bool | str
) -> tuple[Smoother, Array]:
    """Learn a smoother from curves that all have a point; return it and their coefficients."""
    counts = curves.counts()
    totals = (
        np.nansum(curves.values, axis=1) if curves.lengths is None else np.nan_to_num(curves.values)
    )
    shift = float(weights[curves.owners()] @ totals / (weights @ counts))
    typical, distinct = typical_points(counts, weights), len(np.unique(curves.observed_times()))
    automatic = isinstance(smoothing, str)
    smoother = Smoother(basis, shift, 0.0, np.inf, np.inf, None)
    sparse = distinct > 2 * typical and typical < 2 * basis.nbasis
    if pool is True or (pool == "auto" and automatic and sparse):
        smoother.population = _population(curves, weights, basis, shift)
        return smoother, smoother.coefficients(curves)

    kept: list[tuple[CurveBatch, _Factorisation]] = []

    def factorised() -> Iterator[tuple[CurveBatch, _Factorisation]]:
        """Pass over the data, and cache the factorisations if they fit in ``_KEPT_CELLS``."""
        if kept:
            yield from kept
            return
        fresh: list[tuple[CurveBatch, _Factorisation]] = []
        cells = 0
        for batch, factors in _factorised(curves, basis, shift):
            cells += batch.gram.size
            fresh = [*fresh, (batch, factors)] if cells <= _KEPT_CELLS else []
            yield batch, factors
        kept.extend(fresh)

    levels = _LEVELS if automatic else np.array([smoothing])
    smoother.level, noise = _pooled_gcv(factorised(), weights, levels)
    enough = min(basis.nbasis, distinct // 2 + 1 if automatic else distinct)
    smoother.least_points = 0 if pool is False else enough
    if pool is False:
        return smoother, smoother.finish(len(curves), factorised())

    coefs, variance = np.empty((len(curves), basis.nbasis)), np.empty(len(curves))
    for batch, factors in factorised():
        coefs[batch.rows], variance[batch.rows] = factors.fit(batch, smoother.level)
    # If the user chose the smoothing, pool only the curves whose fit has a huge variance.
    best = variance.min() if distinct == counts.max() and np.isfinite(variance.min()) else 1.0
    smoother.most_variance = float((3.0 if automatic else 1e4) * max(best, 1.0))
    good = (variance <= smoother.most_variance) & (counts >= smoother.least_points)
    if weights[good].sum() > weights.sum() / 2:
        smoother.population = pooling.from_smooths(coefs[good], weights[good], noise, basis)
    else:
        smoother.population = _population(curves, weights, basis, shift)
    return smoother, smoother.finish(len(curves), factorised())


def typical_points(counts: Array, weights: Array) -> int:
    """Return the weighted median of the curves' numbers of points."""
    cumulative = np.cumsum(np.bincount(counts, weights))
    return int(np.searchsorted(cumulative, cumulative[-1] / 2))


def _population(curves: Curves, weights: Array, basis: Basis, shift: float) -> pooling.Population:
    """Estimate the population by EM, from at most 2,000 of the curves."""
    most = min(len(curves), 2000, max(200, _KEPT_CELLS // basis.nbasis**2))
    rows = evenly_spaced(len(curves), most)
    sample = list(batches(curves.take(rows), basis, shift))
    return pooling.from_points(sample, weights[rows], basis, roughness_of(basis))


def _pooled_gcv(
    pairs: Iterable[tuple[CurveBatch, _Factorisation]], weights: Array, levels: Array
) -> tuple[float, float]:
    """Return the level with the least GCV score over all curves, and the noise variance there."""
    errors, used, points, squares = np.zeros(len(levels)), np.zeros(len(levels)), 0.0, 0.0
    for batch, factors in pairs:
        own = weights[batch.rows]
        energy = np.zeros_like(factors.seen)
        scores = batch.times(batch.moments, factors.vectors) ** 2
        if len(energy) == 1:
            energy[0] = own @ scores
        else:
            np.add.at(energy, batch.pattern, own[:, None] * scores)
        share = np.bincount(batch.pattern, own)
        points, squares = points + own.sum() * batch.length, squares + own @ batch.squares
        for some in chunks(len(levels), 20_000 // energy.size):
            gain = factors.gain(levels[some, None, None])
            errors[some] -= (energy * gain * (2 - gain * factors.seen)).sum(axis=(1, 2))
            used[some] += (gain * factors.seen).sum(axis=2) @ share
    errors = np.maximum(errors + squares, 1e-13 * squares)
    spare = points - used
    # Near interpolation the score is 0 / 0.
    scores = np.where(spare > 0.01 * points, errors / np.maximum(spare, 1e-9) ** 2, np.inf)
    best = np.flatnonzero(scores <= scores.min() * (1 + 1e-7))[-1]
    return float(levels[best]), float(errors[best] / max(spare[best], 0.01 * points))
