"""The random intercepts of a posterior: their draws, and what they add to a prediction."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .._types import Array
from .._util import chunks
from ..basis.components import fixed_normals
from ..fitting.sample import Sample
from .draws import opposite_pairs
from .laplace import PREDICTOR_CELLS
from .random_deviations import RandomDeviations


@dataclass(frozen=True, kw_only=True)
class RandomEffects:
    """A posterior's random intercepts.

    In its methods, ``levels`` has each row's level in each term, or -1 for a new level.
    """

    #: For each term, shape (draws, levels, classes or 1).
    draws: list[Array]
    #: Each term's deviation, shape (terms, 3): the median, and the ends of a 95% interval.
    sds: Array
    #: The deviation of a Gaussian response's own noise.
    noise: float | None = None

    def means(self, levels: list[Array]) -> Array:
        """Return what the effects add to each row's predictor, shape (rows, classes or 1)."""
        return np.sum([means[own] for means, own in zip(self._means, levels, strict=True)], axis=0)

    def new_sd(self, levels: list[Array]) -> Array:
        """Return the deviation of what each row's new levels add, shape (rows,)."""
        return np.sqrt(self.sds[:, 0] ** 2 @ (np.array(levels) < 0))

    def variances(self, levels: list[Array]) -> Array:
        """Return the variance of what the effects add to one predictor, shape (rows,)."""
        known = (np.append(one[..., 0].var(axis=0), 0) for one in self.draws)
        total = sum(one[own] for one, own in zip(known, levels, strict=True))
        return total + self.new_sd(levels) ** 2

    def deviations(self, levels: list[Array]) -> Array:
        """Return draws of what the effects add, less `means`: shape (draws, rows, classes or 1)."""
        total = self._unit_effects[:, None] * self.new_sd(levels)[:, None]
        for draws, means, own in zip(self.draws, self._means, levels, strict=True):
            total += (draws[:, own] - means[own]) * (own >= 0)[:, None]
        return total

    @cached_property
    def _means(self) -> list[Array]:
        """Each term's mean effects, with zero last for a new level."""
        return [np.pad(one.mean(axis=0), ((0, 1), (0, 0))) for one in self.draws]

    @cached_property
    def _unit_effects(self) -> Array:
        """A new level's effects at a deviation of one: normal quantiles, in a fixed shuffle."""
        count, _, width = self.draws[0].shape
        quantiles = scipy.special.ndtri((np.arange(count) + 0.5) / count)
        # With several classes, the deviation is that of a contrast between two.
        return quantiles[fixed_normals(0, count, width).argsort(axis=0)] / np.sqrt(min(width, 2))


def draw_effects(
    random: RandomDeviations, sample: Sample, coefs: Array, rng: np.random.Generator
) -> tuple[RandomEffects, Array]:
    """Draw the effects given each draw of the coefficients, and then any thresholds or hazards."""
    likelihood, levels = random.likelihood, random.likelihood.levels
    effects = np.empty((len(coefs), *likelihood.effects.shape[1:]))
    for part in chunks(len(coefs), 2 * max(PREDICTOR_CELLS // likelihood.anchor.size, 1)):
        etas = np.stack([sample.predictor(coef) for coef in coefs[part]])
        half = (random.noise or 1.0) * likelihood.draw_errors((len(etas) + 1) // 2, rng)
        effects[part] = likelihood.effects_at(etas) + opposite_pairs(half, len(etas))
    effects[..., levels.term == levels.n_terms] = 0  # the baselines are no effects

    def eta_of(both: Array) -> Array:
        coef, own = np.split(both, [coefs.shape[1]])
        return sample.predictor(coef) + levels.spread(own.T)

    effects = effects.swapaxes(1, 2)
    own = likelihood.base.own_draws(eta_of, np.concatenate([coefs, effects], axis=1), rng)
    draws = [sample.response.centred(effects[:, levels.term == j]) for j in range(levels.n_terms)]
    return RandomEffects(draws=draws, sds=random.intervals, noise=random.noise), own
