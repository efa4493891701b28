"""What a strong term does to the weak ones beside it, and to the noise. Terms are bare fd(x)."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

import numpy as np

import funcreg as fr

from .common import print_machine, print_table, row_of_means

TIMES = np.linspace(0, 1, 40)
_DISTANCE = np.sqrt(3) * np.abs(np.subtract.outer(TIMES, TIMES)) / 0.15
MATERN = (1 + _DISTANCE) * np.exp(-_DISTANCE)
_BUMP = np.exp(-0.5 * ((TIMES - 0.4) / 0.1) ** 2)
#: The weights on the grid of an effect with unit variance.
BUMP = _BUMP / np.sqrt(_BUMP @ MATERN @ _BUMP)

#: The rows, and the deviations of the effects of x0, x1 and a. The rest is noise.
STUDIES = {
    "Gaussian, 0.35": (fr.PenalizedGLM, 200, 0.35, 0.35, 0.25),
    "Gaussian, 30": (fr.PenalizedGLM, 200, 30, 0.35, 0.25),
    "Gaussian, 10,000": (fr.PenalizedGLM, 200, 10_000, 0.35, 0.25),
    "two classes, 0.8": (fr.PenalizedMNLogit, 600, 0.8, 0.8, 0.6),
    "two classes, 5": (fr.PenalizedMNLogit, 600, 5, 0.8, 0.6),
}


def rough_curves(count: int, n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal((count, n, len(TIMES))) @ np.linalg.cholesky(MATERN).T


def model_of(
    kind: type, eta: np.ndarray, x: np.ndarray, numbers: dict, rng: np.random.Generator
) -> Any:
    """Draw a response for a linear predictor, and return its model of all curves and numbers."""
    n, curves = len(eta), {f"x{j}": (TIMES, values) for j, values in enumerate(x)}
    y = eta + rng.standard_normal(n) if kind is fr.PenalizedGLM else eta > rng.logistic(size=n)
    data = fr.FunctionalData.from_arrays(curves, scalars={"y": y} | numbers)
    return kind.from_formula("y ~ " + " + ".join([*map("fd({})".format, curves), *numbers]), data)


def trial(study: str, seed: int) -> list[float]:
    (kind, n, first, weak, scalar), rng = STUDIES[study], np.random.default_rng(seed)
    x, (a, b) = rough_curves(4, n, rng), rng.standard_normal((2, n))
    eta = (first * x[0] + weak * x[1]) @ BUMP + scalar * a
    model = model_of(kind, eta, x, {"a": a, "b": b}, rng)
    post, rejected = model.fit_bayes(rng=seed), model.score_test().variables["pvalue"] < 0.05
    chances, noise = post.variable_probabilities, ["x2", "x3", "b"]
    band, beta = post.coef_band("x1", TIMES).squeeze(), weak * BUMP / (TIMES[1] - TIMES[0])
    inside = ((band["lower"] <= beta) & (beta <= band["upper"])).values
    return [
        chances["x1"],
        chances["a"],
        chances[noise].mean(),
        inside.mean(),
        rejected["x1"],
        rejected[noise].mean(),
    ]


def neighbour(study: str, seed: int) -> list[float]:
    """Among 30 curves, x1 has no effect, but correlates by 0.8 with x0, which has."""
    (kind, _, first, *_), rng = STUDIES[study], np.random.default_rng(seed)
    x = rough_curves(30, 300, rng)
    x[1] = 0.8 * x[0] + 0.6 * x[1]
    model = model_of(kind, first * x[0] @ BUMP, x, {}, rng)
    chances = model.fit_bayes(rng=seed).variable_probabilities
    rejected = model.score_test().variables["pvalue"] < 0.05
    return [chances["x1"], rejected["x1"], rejected.iloc[2:].mean()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100, help="data sets in each study")
    repeats = parser.parse_args().repeats
    print_machine()
    header = ["First effect", "Weak curve", "Weak number", "Noise", "Band covers", "Power", "Size"]
    print_table(header, (row_of_means(one, partial(trial, one), repeats) for one in STUDIES))
    print_table(
        ["First effect", "Neighbour", "Size, neighbour", "Size, noise"],
        (
            row_of_means(one, partial(neighbour, one), repeats)
            for one in ("Gaussian, 0.35", "Gaussian, 30", "two classes, 0.8", "two classes, 5")
        ),
    )


if __name__ == "__main__":
    main()
