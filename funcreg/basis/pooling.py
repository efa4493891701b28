"""A normal model of the curves' coefficients, which shrinks sparse curves toward the mean.

It is the mixed model of Rice and Wu (2001). Where most curves are well observed, its mean and
covariance are those of their smooths. Otherwise EM alternates between each curve's expected
coefficients, and the mean, covariance and noise that those imply.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .bases import Basis, per_basis
from .batches import CurveBatch

#: The length scale of the prior's Matern covariance, as a share of the domain.
_PRIOR_RANGE = 0.5


@dataclass
class Population:
    """Coefficients are N(mean, root root'), and each point adds noise of variance ``noise``."""

    mean: Array
    root: Array
    noise: float

    def posterior(self, batch: CurveBatch) -> tuple[Array, Array]:
        """Return each curve's expected coefficients and each pattern's covariance."""
        precision = self.root.T @ batch.gram @ self.root + self.noise * np.eye(len(self.mean))
        gain = self.root @ np.linalg.inv(precision) @ self.root.T
        surprise = batch.moments - (batch.gram @ self.mean)[batch.pattern]
        return self.mean + batch.times(surprise, gain), self.noise * gain


def from_smooths(coefs: Array, weights: Array, noise: float, basis: Basis) -> Population:
    """Estimate the population from the coefficients of well observed curves."""
    mean = np.average(coefs, axis=0, weights=weights)
    scatter = (coefs - mean).T * weights @ (coefs - mean)
    variance = np.vdot(scatter, basis.unit_products(0, 0)) / weights.sum() or 1.0
    covariance = (scatter + variance * _prior(basis)) / (weights.sum() + 1)
    return Population(mean, _root(covariance), float(max(noise, 1e-6 * variance)))


def from_points(
    batches: list[CurveBatch], weights: Array, basis: Basis, roughness: Array
) -> Population:
    """Estimate the population from curves of any length, by EM.

    A smooth prior covariance, worth ``nbasis`` subjects, fills in what few points cannot show.
    """
    size = basis.nbasis
    by_pattern = [np.bincount(batch.pattern, weights[batch.rows]) for batch in batches]
    subjects = sum(total.sum() for total in by_pattern)
    points = sum(total.sum() * b.length for b, total in zip(batches, by_pattern, strict=True))
    gram = sum(np.tensordot(total, b.gram, 1) for b, total in zip(batches, by_pattern, strict=True))
    moments = sum(weights[batch.rows] @ batch.moments for batch in batches)
    squares = sum(weights[batch.rows] @ batch.squares for batch in batches)
    mean = np.linalg.lstsq(gram + 1e-3 * roughness, moments, rcond=None)[0]
    variance = (squares - 2 * mean @ moments + mean @ gram @ mean) / points
    variance = max(variance, 1e-12 * squares / points) or 1.0
    prior = 0.75 * variance * _prior(basis)
    population = Population(mean, _root(prior), 0.25 * variance)
    for _ in range(50):
        first, second, residual = np.zeros(size), np.zeros((size, size)), squares
        for batch, total in zip(batches, by_pattern, strict=True):
            coefs, covariance = population.posterior(batch)
            weighted = coefs * weights[batch.rows, None]
            covariance *= total[:, None, None]
            first += weighted.sum(axis=0)
            second += weighted.T @ coefs + covariance.sum(axis=0)
            residual += np.vdot(weighted, batch.times(coefs, batch.gram) - 2 * batch.moments)
            residual += np.vdot(covariance, batch.gram)
        mean = first / subjects
        spread = (second - subjects * np.outer(mean, mean) + size * prior) / (subjects + size)
        population = Population(mean, _root(spread), float(max(residual / points, 1e-6 * variance)))
    return population


@per_basis
def _prior(basis: Basis) -> Array:
    """Return the covariance of the coefficients of a Matern 3/2 process of unit variance."""
    grid = np.linspace(0, 1, 3 * basis.nbasis + 1)
    distance = np.sqrt(3) * np.abs(grid[:, None] - grid) / _PRIOR_RANGE
    projection = np.linalg.pinv(basis.on_unit_interval(grid, 0))
    return projection @ ((1 + distance) * np.exp(-distance)) @ projection.T


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))
