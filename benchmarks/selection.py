"""How well each method recovers a known structure of variables and boundaries."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import funcreg as fr

from .common import print_machine, print_table

SETTINGS: dict[str, dict[str, Any]] = {
    "n = 400": {},
    "n = 1500": {"n": 1500},
    "n = 150": {"n": 150},
    "3 classes": {"n_classes": 3},
    "6 classes, n = 600": {"n_classes": 6, "n": 600},
    "8 classes, n = 800": {"n_classes": 8, "n": 800},
    "unbalanced, odds 10:1": {"imbalance": 10},
    "correlation 0.8": {"correlation": 0.8},
    "26 noise variables": {"n_noise": 26},
    "weak signal, 0.3": {"signal": 0.3},
    "nothing fused, signal 0.4": {"partitions": [[0, 1, 2, 3]] * 4, "signal": 0.4},
}
#: Each method's penalty, the options of its fit, and whether it is fitted for every reference.
METHODS: dict[str, tuple[fr.Penalty, dict[str, Any], bool]] = {
    "paper's penalty": (fr.SparseGroupLasso(), {}, True),
    "paper's algorithm": (fr.SparseGroupLasso(), {"method": "irls-qr", "tol": 1e-4}, True),
    "group lasso": (fr.GroupLasso(), {}, False),
    "adaptive pairwise refit": (fr.Adaptive(fr.PairwiseLasso()), {"refit": True}, False),
}
TEST_SIZE = 2000


def judge(result: fr.PenalizedResults, truth: fr.datasets.Truth) -> np.ndarray:
    """Return the counts of true, false and missed boundaries, and of false variables."""
    found = result.selected_boundaries
    real = truth.boundaries.loc[found.index].to_numpy()
    found = found.to_numpy()
    false_variables = (result.selected_variables & ~truth.variables).sum()
    counts = [(found & real).sum(), (found & ~real).sum(), (~found & real).sum()]
    return np.array([*counts, false_variables])


def trial(setting: dict[str, Any], methods: list[str], seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    n = setting.get("n", 400)
    data, truth = fr.datasets.simulate_curves(**setting | {"n": n + TEST_SIZE}, rng=seed)
    train, test = data.isel(slice(n)), data.isel(slice(n, None))
    formula = "y ~ " + " + ".join(f"fd({name}, nbasis=4)" for name in truth.variables.index)
    rows = {}
    for name in methods:
        penalty, options, each_reference = METHODS[name]
        choices: list[dict[str, Any]] = [{"parameterization": "symmetric"}]
        if each_reference:
            choices = [{"reference": k} for k in np.unique(train["y"])]
        counts, losses, seconds = [], [], []
        for choice in choices:
            model = fr.PenalizedMNLogit.from_formula(formula, train, penalty=penalty, **choice)
            start = time.perf_counter()
            result = model.fit(**options)
            seconds.append(time.perf_counter() - start)
            counts.append(judge(result, truth))
            losses.append(result.metrics(test)["log_loss"])
        true, false, missed, variables = np.mean(counts, axis=0)
        f1 = 2 * true / (2 * true + false + missed)
        rows[name] = [f1, float(false + missed == 0), variables, np.mean(losses), np.mean(seconds)]
    return pd.DataFrame(rows).T


def rows(labels: list[str], methods: list[str], repeats: int) -> Iterator[list[str]]:
    for label in labels:
        trials = Parallel(-1)(
            delayed(trial)(SETTINGS[label], methods, seed) for seed in range(repeats)
        )
        means = sum(trials) / repeats
        for i, (name, (f1, whole, variables, loss, seconds)) in enumerate(means.iterrows()):
            cost = seconds / means.iloc[0, -1]
            figures = f"{f1:.3f} {whole:.1%} {variables:.2f} {loss:.3f} {cost:.1f}".split()
            yield [label if i == 0 else "", name, *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=50, help="data sets in each setting")
    parser.add_argument("--only", nargs="+", choices=list(SETTINGS), default=list(SETTINGS))
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    arguments = parser.parse_args()
    print_machine()
    header = [
        "Setting",
        "Method",
        "Boundary F1",
        "All right",
        "False variables",
        "Log-loss",
        "Cost",
    ]
    print_table(header, rows(arguments.only, arguments.methods, arguments.repeats))


if __name__ == "__main__":
    main()
