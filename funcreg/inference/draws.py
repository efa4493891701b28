"""Draws of the coefficients under one structure and scale."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from .._util import Array
from ..basis.components import fixed_normals
from .evidence import Quadratic
from .laplace import Subspace, cholesky, solve
from .prior import Coordinates

# The misfit is the deviation of the log of the exact posterior over the normal one.
_MOST_MISFIT, _LEAST_ROUNDS, _MOST_ROUNDS, _LEAPS = 2.5, 3, 20, 6
_CHEAP_ROWS = 2000  # rounds times rows that cost too little to save


class Normal:
    """The quadratic model's normal posterior of u, as ``mean + root @`` standard normals."""

    def __init__(self, model: Coordinates, quadratic: Quadratic, space: Subspace) -> None:
        self.model, self.space = model, space
        hessian, pull = quadratic.on(space)
        self._factor = cholesky(hessian + np.eye(space.size))
        self.mean = solve(self._factor, pull)

    def rounds_needed(self) -> int:
        """Return how long to move draws toward the exact posterior: not at all if it is near."""
        if self.model.likelihood.estimates_scale or not self.space.size:
            return 0
        z = fixed_normals(0, 32, self.space.size)
        misfit = np.std(self._energy(z)[0] - (z**2).sum(axis=1) / 2)
        wanted = max(misfit / 2, _CHEAP_ROWS / len(self.model.likelihood.weights), _LEAST_ROUNDS)
        return 0 if misfit < _MOST_MISFIT else int(min(wanted, _MOST_ROUNDS))

    def draw(self, count: int, rounds: int, rng: np.random.Generator) -> Array:
        """Return coefficients of all columns, shape (count, columns, outputs)."""
        model, half = self.model, -(-count // 2)
        z = rng.standard_normal((half, self.space.size))
        if model.likelihood.estimates_scale:
            loss = model.losses(self.space.columns, self.space.coefs(self.mean[None]))[0]
            squares = 2 * model.likelihood.nobs * loss + self.mean @ self.mean
            z *= np.sqrt(squares / rng.chisquare(model.spare, (half, 1)))
        z = np.concatenate([z, -z])[:count]  # opposite pairs make the mean exact
        coefs = np.zeros((count, *model.problem.shape))
        if self.space.size:
            coefs[:, self.space.columns] = self.space.coefs(
                self._u(self._mended(z, rounds, rng) if rounds else z)
            )
        return coefs

    def _u(self, z: Array) -> Array:
        return self.mean + solve_triangular(self._factor, z.T, check_finite=False).T

    def _energy(self, z: Array) -> tuple[Array, Array]:
        """Return minus the log of the exact posterior, and its gradient in z."""
        u, nobs = self._u(z), self.model.likelihood.nobs
        losses, gradients = self.model.losses(self.space.columns, self.space.coefs(u))
        in_u = nobs * self.space.pull(gradients.reshape(len(z), -1).T) + u.T
        in_z = solve_triangular(self._factor, in_u, trans="T", check_finite=False)
        return nobs * losses + (u**2).sum(axis=1) / 2, in_z.T

    def _mended(self, z: Array, rounds: int, rng: np.random.Generator) -> Array:
        """Move each draw toward the exact posterior by Hamiltonian Monte Carlo."""
        energy, gradient = self._energy(z)
        # A draw across a class boundary is so steep that it would never move, so it starts nearer.
        ceiling = self._energy(0 * z[:1])[0] + (z**2).sum(axis=1) / 2 + _MOST_MISFIT
        for _ in range(8):
            if not (far := energy > ceiling).any():
                break
            z[far] *= 0.6
            energy[far], gradient[far] = self._energy(z[far])
        step = 0.25
        for _ in range(rounds):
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
        return z
