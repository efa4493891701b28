"""How well each method recovers a known structure of variables and boundaries, from bare fd(x)."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

import pandas as pd

import funcreg as fr

from .common import ROUGH, THOUSAND, print_machine, print_table, row_of_means, simulated_model

SETTINGS: dict[str, dict[str, Any]] = {
    "cubic, n = 400": {},
    "cubic, n = 150": {"n": 150},
    "cubic, correlation 0.8": {"correlation": 0.8},
    "cubic, signal 0.4": {"signal": 0.4},
    "cubic, nothing fused": {"partitions": [[0, 1, 2, 3]] * 4},
    "cubic, 6 classes, n = 600": {"n_classes": 6, "n": 600},
    "rough, n = 150": ROUGH | {"n": 150},
    "rough, n = 400": ROUGH,
    "rough, correlation 0.8": ROUGH | {"correlation": 0.8},
    "cubic, one signal of 8": {"signal": [0.8, 8, 0.8, 0.8]},
    "rough, signals 0.5, 8, 2 and 1": ROUGH | {"signal": [0.5, 8, 2, 1]},
    "cubic, 64 curves": {"n_noise": 60},
    "cubic, 1,000 curves, 2 classes, n = 300": THOUSAND,
    "rough, 1,000 curves, 2 classes, n = 300": ROUGH | THOUSAND,
}


def f1(found: pd.DataFrame, truth: fr.datasets.Truth) -> float:
    """Judge the pairs that a method decides on."""
    real, found = truth.boundaries.loc[found.index].to_numpy(), found.to_numpy()
    return 2 * (found & real).sum() / (found.sum() + real.sum())


def false_share(found: pd.DataFrame, truth: fr.datasets.Truth) -> float:
    """Return the share of the boundaries found that are not real."""
    real, found = truth.boundaries.to_numpy(), found.to_numpy()
    return (found & ~real).sum() / max(found.sum(), 1)


def trial(setting: dict[str, Any], seed: int) -> list[float]:
    model, _, truth = simulated_model(setting, seed)
    pairwise = simulated_model(setting, seed, penalty=fr.Adaptive(fr.PairwiseLasso()))[0]
    post = model.fit_bayes(rng=seed)
    sure, chosen = post.boundary_probabilities >= 0.9, post.select(fdr=0.1)
    of_all, with_reference = post.selected_boundaries, model.fit().selected_boundaries
    refitted = pairwise.fit(refit=True).selected_boundaries
    tables = of_all, refitted, of_all.loc[with_reference.index], with_reference
    scores = [f1(one, truth) for one in tables]
    shares = [false_share(one, truth) for one in (sure, chosen)]
    return [*scores, *shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=30, help="data sets in each setting")
    parser.add_argument("--only", nargs="+", choices=list(SETTINGS), default=list(SETTINGS))
    arguments = parser.parse_args()
    print_machine()
    header = [
        "Setting",
        "All pairs: posterior",
        "pairwise refit",
        "Pairs with the reference: posterior",
        "`fit()`",
        "False at 0.9 or more",
        "False in `select(0.1)`",
    ]
    rows = (
        row_of_means(label, partial(trial, SETTINGS[label]), arguments.repeats)
        for label in arguments.only
    )
    print_table(header, rows)


if __name__ == "__main__":
    main()
