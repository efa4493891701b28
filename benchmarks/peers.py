"""Run a peer in a process of its own, and judge any solver's path without funcreg's help."""

from __future__ import annotations

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.special import softmax

from .common import Problem

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_peer(
    command: list[str], problem: Problem, lams: np.ndarray, repeats: int
) -> tuple[str, float, np.ndarray]:
    """Return the version, the least seconds, and coefficients (lambdas, 1 + columns, classes)."""
    with tempfile.TemporaryDirectory() as folder:
        arrays = {"x": problem.x.T, "y": problem.y, "groups": problem.groups, "lams": lams}
        arrays |= {} if problem.status is None else {"status": problem.status}
        for name, array in arrays.items():
            np.ascontiguousarray(array, float).tofile(Path(folder, name))
        output = subprocess.check_output(
            [*command, folder, str(repeats)], text=True, env=os.environ | ONE_THREAD
        )
        coef = np.fromfile(Path(folder, "coef")).reshape(len(lams), 1 + problem.x.shape[1], -1)
    version, seconds = output.split()[-2:]
    return version, float(seconds), coef


def probabilities(problem: Problem, coef: np.ndarray) -> np.ndarray:
    return softmax(coef[0] + problem.x @ coef[1:], axis=1)


def gradient(problem: Problem, coef: np.ndarray) -> np.ndarray:
    errors = probabilities(problem, coef)
    errors[np.arange(len(errors)), problem.y] -= 1
    return np.vstack([errors.sum(axis=0), (errors.T @ problem.x).T]) / len(errors)


def group_sizes(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Return each group's norm over the root of its number of columns."""
    return np.sqrt(np.bincount(problem.groups, (values**2).sum(1)) / np.bincount(problem.groups))


def lambdas(problem: Problem, ratio: float) -> np.ndarray:
    null = np.zeros((1 + problem.x.shape[1], problem.y.max() + 1))
    null[0] = np.log(np.bincount(problem.y))
    return group_sizes(problem, gradient(problem, null)[1:]).max() * np.geomspace(1, ratio, 50)


def residual(problem: Problem, coefs: np.ndarray, lams: np.ndarray) -> float:
    """Return the largest entry of b - prox(b - gradient) along a path."""
    worst = 0.0
    for coef, lam in zip(coefs, lams, strict=True):
        moved = coef - gradient(problem, coef)
        factor = np.maximum(1 - lam / (group_sizes(problem, moved[1:]) + 1e-300), 0)
        moved[1:] *= factor[problem.groups, None]
        worst = max(worst, np.abs(coef - moved).max())
    return worst
