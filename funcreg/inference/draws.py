"""Draws of the coefficients under one state of the sampler.

They come from the quadratic's normal posterior. Where that is far from the exact one, as near
separation, Hamiltonian Monte Carlo (Neal, 2011) then moves them toward it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._types import Array
from .._util import chunks
from ..basis.components import fixed_normals
from .evidence import TermsInModel
from .laplace import PREDICTOR_CELLS, solve, solve_half

#: Draws are corrected if the log of the exact posterior over the normal one has a larger standard
#: deviation than this.
_MOST_MISFIT = 2.5
#: The bounds on the rounds of Hamiltonian Monte Carlo.
_LEAST_ROUNDS = 3
_MOST_ROUNDS = 20
#: Small samples are cheap, and get at least this number of rounds divided by their rows.
_CHEAP_ROWS = 2000
#: Once a draw has been corrected, each further round gives a new one, up to this many in all.
_DRAWS_A_START = 4
#: The leapfrog steps in a round.
_LEAPS = 6


def opposite_pairs(half: Array, count: int) -> Array:
    """Return ``count`` draws: these, and then their negatives, which make the mean exact."""
    return np.concatenate([half, -half])[:count]


class StateSampler:
    """The normal posterior of a state's u, as its mean plus a map of standard normals, z."""

    def __init__(self, terms: TermsInModel) -> None:
        self._terms, self._model, self._space = terms, terms.model, terms.space

    def rounds_needed(self) -> int:
        """Return the rounds of Hamiltonian Monte Carlo: zero if the normal is close enough."""
        likelihood = self._model.likelihood
        if likelihood.estimates_scale or not self._space.size:
            return 0
        z = fixed_normals(0, 32, self._space.size)
        misfit = np.std(self._energy(z)[0] - (z**2).sum(axis=1) / 2)
        wanted = max(misfit / 2, _CHEAP_ROWS / len(likelihood.weights), _LEAST_ROUNDS)
        return 0 if misfit < _MOST_MISFIT else int(min(wanted, _MOST_ROUNDS))

    def draw(self, count: int, rounds: int, rng: np.random.Generator) -> Array:
        """Return coefficients of the state's columns, shape (count, columns, outputs)."""
        if rounds and self._space.size:
            starts = self._normals(math.ceil(count / _DRAWS_A_START), rng)
            moved = islice(self._moved(starts, rng), rounds - 1, rounds - 1 + _DRAWS_A_START)
            z = np.concatenate(list(moved))[:count]
        else:
            z = self._normals(count, rng)
        return self._space.coefs(self._u(z))

    def shifts(self, slopes: Array, count: int, rng: np.random.Generator) -> Array:
        """Return each draw's Newton step for omitted slopes in eta, shape (1 + more, outputs, n).

        Every draw gets the first of these slopes, plus a standard normal multiple of each other
        one.
        """
        half = rng.standard_normal((math.ceil(count / 2), len(slopes) - 1))
        multiples = np.column_stack([np.ones(count), opposite_pairs(half, count)])
        pulls = self._space.pull(np.einsum("an,skn->aks", self._space.design, slopes))
        return -self._space.coefs(multiples @ solve(self._terms.factor, pulls).T)

    def _normals(self, count: int, rng: np.random.Generator) -> Array:
        """Return z from the normal posterior, or from the t that an unknown dispersion gives."""
        half = math.ceil(count / 2)
        z = rng.standard_normal((half, self._space.size))
        if self._model.likelihood.estimates_scale:
            squares = 2 * self._energy(0 * z[:1])[0]
            z *= np.sqrt(squares / rng.chisquare(self._model.residual_df, (half, 1)))
        return opposite_pairs(z, count)

    def _u(self, z: Array) -> Array:
        return self._terms.mean + solve_half(self._terms.factor, z.T).T

    def _energy(self, z: Array) -> tuple[Array, Array]:
        """Return minus the log of the exact posterior, and its gradient in z."""
        model, space, u = self._model, self._space, self._u(z)
        energies, gradients = (u**2).sum(axis=1) / 2, u.T.copy()
        for part in chunks(len(z), PREDICTOR_CELLS // model.offset.size):
            losses, slopes = model.likelihood.losses(space.predictors(u[part]))
            by_column = space.design @ slopes.reshape(-1, slopes.shape[2]).T
            energies[part] += model.likelihood.nobs * losses
            by_column = by_column.reshape(-1, *slopes.shape[:2])
            gradients[:, part] += model.likelihood.nobs * space.pull(by_column)
        return energies, solve_half(self._terms.factor, gradients, transposed=True).T

    def _moved(self, z: Array, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the draws after each round of Hamiltonian Monte Carlo."""
        energy, gradient = self._energy(z)
        # A draw that misclassifies separated rows has so steep a gradient that every move from it
        # would be rejected. Such draws are first pulled toward the mode.
        ceiling = self._energy(0 * z[:1])[0] + (z**2).sum(axis=1) / 2 + _MOST_MISFIT
        for _ in range(8):
            if not (far := energy > ceiling).any():
                break
            z[far] *= 0.6
            energy[far], gradient[far] = self._energy(z[far])
        step = 0.25
        while True:
            momentum = rng.standard_normal(size=(len(z), z.shape[1]))
            steps = step * rng.uniform(0.5, 1.5, len(z))[:, None]
            total, there, slope = energy + (momentum**2).sum(axis=1) / 2, z, gradient
            for _ in range(_LEAPS):
                momentum -= steps / 2 * slope
                there = there + steps * momentum
                height, slope = self._energy(there)
                momentum -= steps / 2 * slope
            taken = total - height - (momentum**2).sum(axis=1) / 2 > np.log(rng.random(len(z)))
            z[taken], energy[taken], gradient[taken] = there[taken], height[taken], slope[taken]
            step *= np.exp(taken.mean() - 0.7)
            yield z.copy()
