"""The linear system of a Newton step, from one of two models of the loss's Hessian H.

With J the derivative of the prox, s the step and F the misfit, the direction d solves

    (I + (s H - I) J) d = s F.

The *dense* model is H itself. It gives the fewest iterations, but costs n x coefficients squared.
The *low-rank* model keeps only the design's few strongest correlations, and costs almost nothing.
`NewtonSystems` starts with the low-rank model. It computes the dense Hessian once the extra
iterations have cost as much as that Hessian would. Either system is reused while it converges.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from .._types import Array
from .._util import chunks
from .hessian import kept_products
from .objective import Objective
from .problem import MOST_DENSE, Problem

Solve = Callable[[Array], Array]

#: The highest rank of the low-rank model.
_MOST_FACTORS = 12
#: The most cells of a low-rank system whose Kronecker product is stored.
_MOST_STORED = 150_000
#: Python's overhead for one iteration, as an equivalent number of multiplications.
_OVERHEAD = 2e6
#: A low-rank system is rebuilt once lambda has fallen by this factor.
_MODEL_LASTS = 0.75
#: The fewest steps before a system is rebuilt, so that Anderson acceleration has time to work.
_LEAST_DENSE_AGE = 4
_LEAST_LOW_RANK_AGE = 15


class NewtonSystems:
    """Holds the current Newton system of one working set, and decides when to renew it.

    Attributes
    ----------
    wasted : float
        The iterations beyond what a fresh dense Hessian would have needed.
    cost : float
        The cost of factorising a dense system, in iterations.
    """

    def __init__(self, problem: Problem, factors: Callable[[], Array], wasted: float) -> None:
        self.problem, self.factors, self.wasted = problem, factors, wasted
        size, n = math.prod(problem.shape), len(problem.likelihood.weights)
        iteration = _OVERHEAD + 8 * n * size
        self.cost = (size**3 / 2 + 150 * size**2) / iteration
        self._hessian_cost = 0.7 * n * size**2 / iteration if size <= MOST_DENSE else np.inf
        self._hessian: Array | None = None
        self._solve: Solve | None = None
        #: The lambda and step that the system was made for, unless it has been retired.
        self._made_for: tuple[float, float] | None = None
        #: The pattern of zeros and ties that the system was made for.
        self._support = b""

    @property
    def is_dense(self) -> bool:
        return self._hessian is not None

    @property
    def is_set(self) -> bool:
        return self._solve is not None

    def solve(self, misfit: Array) -> Array:
        """Return the direction that the current system gives."""
        assert self._solve is not None
        return self._solve(misfit)

    @property
    def wants_hessian(self) -> bool:
        return self.wasted >= self._hessian_cost

    @property
    def stays_low_rank(self) -> bool:
        return not self.is_dense and not self.wants_hessian

    def carries_over(self, lam: float, step: float) -> bool:
        """Say whether the system can start a run of steps at this lambda."""
        if self._made_for is None or self._made_for[1] != step:
            return False
        then = self._made_for[0]
        return self.is_dense or (self.stays_low_rank and _MODEL_LASTS * then < lam <= then)

    def is_outdated(self, objective: Objective, coef: Array, age: int) -> bool:
        """Say whether a system that has served ``age`` steps should be renewed now."""
        if not self.is_dense:
            return age >= _LEAST_LOW_RANK_AGE and self.wants_hessian
        has_moved = objective.support(coef).tobytes() != self._support
        return has_moved or age >= _LEAST_DENSE_AGE + self.cost

    def retire(self) -> None:
        """Prevent the system from being reused in the next run of steps."""
        self._made_for = None

    def adopt(self, solve: Solve, objective: Objective, coef: Array, step: float) -> None:
        self._solve, self._made_for = solve, (objective.lam, step)
        self._support = objective.support(coef).tobytes()

    def fresh(
        self, objective: Objective, source: Array, coef: Array, step: float, damping: float
    ) -> Solve:
        """Return a new system at ``coef = prox(source)``, with a new Hessian if one is due."""
        if self.wants_hessian:
            self._hessian, self.wasted = objective.loss.hessian(coef, self._products), 0
        if self._hessian is None:
            return self.low_rank(objective, source, step, objective.loss.mean_curvature(coef))
        return exact_system(objective, source, step, self._hessian, damping)

    def low_rank(self, objective: Objective, source: Array, step: float, curvature: Array) -> Solve:
        # The system outlives this lambda, and must not hold on to the objective's row-wise arrays.
        bare = Objective(self.problem, objective.penalty, objective.lam)
        return low_rank_system(bare, source, step, self.factors(), curvature)

    @cached_property
    def _products(self) -> Array | None:
        return kept_products(self.problem.design, self.problem.n_contrasts)


def exact_system(
    objective: Objective, source: Array, step: float, hessian: Array, damping: float
) -> Solve:
    """Factorise the system for a dense Hessian, with ``damping`` added to s H."""
    size = len(hessian)
    excess = step * hessian
    excess.flat[:: size + 1] += damping - 1
    matrix = objective.prox_derivative(source, step, excess.reshape(*source.shape, size))
    matrix = matrix.reshape(size, size)
    matrix.flat[:: size + 1] += 1
    # H and J are symmetric, so this is the transpose, in the order that LAPACK wants.
    factors, pivots, _ = dgetrf(matrix.T, overwrite_a=True)
    return lambda misfit: step * dgetrs(factors, pivots, misfit.ravel())[0].reshape(misfit.shape)


def low_rank_system(
    objective: Objective, source: Array, step: float, factors: Array, curvature: Array
) -> Solve:
    """Solve by Woodbury's identity for H = I / s + (factors factors') kron curvature."""
    if factors.size == 0:
        return lambda misfit: step * misfit
    values, vectors = np.linalg.eigh(step * curvature)
    strong = values > 1e-9 * values[-1]
    roots = vectors[:, strong] * np.sqrt(values[strong])

    def move(directions: Array) -> Array:
        return objective.prox_derivative(source, step, directions.reshape(*source.shape, -1))

    if factors.size * roots.size > max(_MOST_STORED, objective.problem.design.size // 8):
        return _unstored_system(move, step, factors, roots)
    tall = (factors[:, None, :, None] * roots[:, None]).reshape(source.size, -1)  # Kronecker
    moved = move(tall).reshape(tall.shape)
    core = np.linalg.inv(np.eye(tall.shape[1]) + moved.T @ tall)
    return lambda misfit: (
        step * (misfit - (tall @ (core @ (misfit.ravel() @ moved))).reshape(misfit.shape))
    )


def _unstored_system(move: Solve, step: float, factors: Array, roots: Array) -> Solve:
    """The same solve without storing the Kronecker product, which grows as classes squared."""

    def project(directions: Array) -> Array:
        moved = roots.T @ np.tensordot(factors.T, move(directions), 1)
        return moved.reshape(-1, moved.shape[2])

    cells = 5 * len(factors) * len(roots)  # a direction, and the prox derivative's temporaries
    parts = list(chunks(roots.shape[1], max(1, _MOST_STORED // cells)))
    inner = np.hstack([project(np.kron(u[:, None], roots[:, k])) for u in factors.T for k in parts])
    core = np.linalg.inv(np.eye(len(inner)) + inner)
    return lambda misfit: (
        step * (misfit - factors @ (core @ project(misfit)).reshape(factors.shape[1], -1) @ roots.T)
    )


def common_factors(problem: Problem) -> Array:
    """Return U, shape (columns, factors): U U' is the dominant part of the design's Gram matrix.

    Correlated columns give the Hessian a few huge eigenvalues, which would otherwise set the
    pace of every step. They are found by subspace iteration (Halko, Martinsson and Tropp, 2011).
    """
    columns, n = problem.design.shape
    stride = max(1, n // 2000)
    design, weights = problem.design[:, ::stride], problem.likelihood.weights[::stride]
    weights = weights / weights.sum()
    rank = min(columns, _MOST_FACTORS)
    image = np.random.default_rng(0).standard_normal((columns, rank))
    for _ in range(3):
        basis = np.linalg.qr(image)[0]
        image = design @ (basis.T @ design * weights).T
    values, vectors = np.linalg.eigh(basis.T @ image)
    # Independent columns alone would spread the eigenvalues up to this edge (Marchenko and Pastur).
    typical = problem.mean_squares.mean()
    edge = typical * (1 + np.sqrt(columns / len(weights))) ** 2
    strong = values > 1.5 * edge
    return image @ vectors[:, strong] * (np.sqrt(values[strong] - typical) / values[strong])
