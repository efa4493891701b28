"""The Cox lasso path beside glmnet's, on the same lambdas, with one thread each."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import funcreg as fr

from .common import Problem, best_time, simulated
from .peers import run_peer

HEADER = [
    "Rows",
    "glmnet, s",
    "funcreg, s",
    "Speed-up",
    "At glmnet's residual",
    "Its residual",
    "Ours",
]


def survival(n: int) -> Problem:
    """Fifty correlated columns, of which ten matter. About 40% of the times are censored."""
    problem, rng = simulated(n, 50, 1, 2), np.random.default_rng(0)
    event = rng.exponential(size=n) * np.exp(-problem.x[:, :10] @ (0.3 * rng.standard_normal(10)))
    censoring = 1.5 * rng.exponential(size=n)
    return replace(problem, y=np.minimum(event, censoring), status=event < censoring)


def gradients(problem: Problem, coefs: np.ndarray) -> np.ndarray:
    """Return the gradient for each row of ``coefs``, without funcreg's help. There are no ties."""
    order = np.argsort(problem.y)
    x, status = problem.x[order], problem.status[order]
    risk = np.exp(coefs @ x.T)
    hazard = (status / risk[:, ::-1].cumsum(axis=1)[:, ::-1]).cumsum(axis=1)
    return (risk * hazard - status) @ x / len(x)


def residual(problem: Problem, coefs: np.ndarray, lams: np.ndarray) -> float:
    moved = coefs - gradients(problem, coefs)
    return np.abs(coefs - np.sign(moved) * np.maximum(np.abs(moved) - lams[:, None], 0)).max()


def our_path(problem: Problem, lams: np.ndarray, tol: float) -> np.ndarray:
    model = fr.PenalizedPHReg(problem.y, problem.x, status=problem.status, ties="breslow")
    return model.fit_path(lams, tol=tol).params.values


def row(n: int) -> list[str]:
    problem = survival(n)
    lams = np.abs(gradients(problem, np.zeros((1, 50)))).max() * np.geomspace(1, 0.01, 50)
    command = ["Rscript", str(Path(__file__).with_name("run_glmnet.R"))]
    _, theirs, their_coefs = run_peer(command, problem, lams, 3)
    their_residual = residual(problem, their_coefs[:, 1:, 0], lams)
    ours, coefs = best_time(partial(our_path, problem, lams, 1e-6))
    loose = best_time(partial(our_path, problem, lams, their_residual))[0]
    figures = (
        f"{theirs:.2f} {ours:.2f} {theirs / ours:.1f} {theirs / loose:.1f} {their_residual:.0e}"
    )
    return [f"{n:,}", *figures.split(), f"{residual(problem, coefs, lams):.0e}"]
