"""Sparse curves: the error of pooled smoothing, and the memory that many curves take."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

import funcreg as fr
from funcreg.basis.fd import FdOptions, learn_fd
from funcreg.basis.training_curves import TrainingCurves

from .common import best_time, peak_bytes, print_machine, print_table

GRID = np.linspace(0, 1, 101)


def curves_at(scores: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return a quadratic mean plus three components, with scores of shape (subjects, 3)."""
    level, wave, ripple = scores.T[:, :, None]
    return 4 * t**2 + level + wave * np.sin(3 * t) + 0.7 * ripple * np.cos(6 * t)


def simulate(n: int, points: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    scores, times = rng.standard_normal((n, 3)), rng.random((n, points))
    return scores, times, curves_at(scores, times) + 0.3 * rng.standard_normal(times.shape)


def errors(points: int, seed: int) -> list[float]:
    scores, times, values = simulate(300, points, seed)
    curves = fr.FunctionalData.from_arrays({"x": (times, values)})._variable("x")
    found = []
    for pool in ("auto", False):
        options = FdOptions(domain=(0, 1), pool=pool)
        features = learn_fd(TrainingCurves(curves, np.ones(300), options.axis(curves)), options, 0)[
            0
        ]
        smooths = features.smooths(features.coefficients(curves, []), GRID)
        found.append(np.mean((smooths - curves_at(scores, GRID)) ** 2))
    return [*found, np.var(curves_at(scores, GRID), axis=0).mean()]


def memory_rows() -> Iterator[list[str]]:
    n = 100_000
    scores, times, values = simulate(n, 20, 0)
    scalars = pd.DataFrame({"y": scores[:, 0] > 0})
    long = pd.DataFrame({"id": np.arange(n).repeat(20), "time": times.ravel(), "x": values.ravel()})
    lists = list(times), list(values)
    loaders = {
        "from_arrays": lambda: fr.FunctionalData.from_arrays({"x": lists}, scalars=scalars),
        "from_long": lambda: fr.FunctionalData.from_long(
            long, variable=None, value=["x"], scalars=scalars
        ),
    }
    for name, load in loaders.items():
        for term in ("fd(x)", "fd(x, nbasis=8)"):

            def run(load=load, term=term):
                return fr.PenalizedMNLogit.from_formula(f"y ~ {term}", load())

            ratio = peak_bytes(run) / (times.nbytes + values.nbytes)
            yield [f"`{name}`", f"`{term}`", f"{ratio:.1f}", f"{best_time(run, 1)[0]:.1f}"]


def main() -> None:
    print_machine()
    rows = []
    for points in (2, 3, 4, 5):
        found = np.sqrt([errors(points, seed) for seed in range(20)])
        wins = (found[:, 0] < found[:, 1]).sum()
        rows.append([points, *(f"{one:.2f}" for one in np.median(found, axis=0)), f"{wins} of 20"])
    print_table(["Points", "Pooled", "Each alone", "The mean curve", "Pooled wins"], rows)
    print_table(["Loaded by", "Term", "Peak over the raw numbers", "Seconds"], memory_rows())


if __name__ == "__main__":
    main()
