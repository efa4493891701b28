"""Two models of the loss's Hessian H, each of which can solve a Newton system.

With J the derivative of the prox and s the step, the system is (I + (s H - I) J) d = s F.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from .._util import Array, chunks
from .objective import Objective
from .problem import Problem

Solve = Callable[[Array], Array]

_MOST_FACTORS = 12
_MOST_STORED = 150_000  # cells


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
    tall = (factors[:, None, :, None] * roots[:, None]).reshape(source.size, -1)  # their kron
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
    pace of every step.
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
    # Independent columns alone would spread the eigenvalues up to this edge.
    typical = problem.mean_squares.mean()
    edge = typical * (1 + np.sqrt(columns / len(weights))) ** 2
    strong = values > 1.5 * edge
    return image @ vectors[:, strong] * (np.sqrt(values[strong] - typical) / values[strong])
