"""Whole calls, from data to result, beside the same calls in version 0.1.0.

Run as a program, it times one call with whichever funcreg is in the working directory.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import funcreg as fr

from . import releases, sets
from .common import yeast_study

HEADER = ["Call", "0.1.0, s", "Now, s", "Speed-up", "Same choice"]


def fitting(name: str, penalty: fr.Penalty | None, options: dict, folder: Path) -> Callable:
    split = sets.load(folder, name)

    def run() -> str:
        formula = split.formula("fd({}, nbasis=25)")
        model = fr.PenalizedMNLogit.from_formula(formula, split.train, penalty=penalty)
        result = model.fit(**options)
        return f"{result.lam:.5g} {result.penalty} {result.selected_boundaries.to_numpy().sum()}"

    return run


def resampling(folder: Path) -> Callable:
    study = yeast_study()
    return lambda: str(study.bootstrap(5, references="all", rng=0).tidy()["count"].tolist())


CV = {"criterion": "cv", "rng": 0}
CALLS = {
    "Libras, CV": partial(fitting, "Libras", None, CV),
    "RacketSports, CV": partial(fitting, "RacketSports", None, CV),
    "Libras, BIC": partial(fitting, "Libras", None, {}),
    "ERing, BIC": partial(fitting, "ERing", None, {}),
    "Libras, `PairwiseLasso`": partial(fitting, "Libras", fr.PairwiseLasso(), {}),
    "yeast, 5 resamples for each reference": resampling,
}


def rows(folder: Path) -> Iterator[list[str]]:
    with releases.tree("0.1.0") as old:
        for call in CALLS:
            runs = [(tree, (call, folder.resolve())) for tree in (old, releases.ROOT)]
            (then, chosen), (now, choice) = releases.race(__name__, *runs)
            same = "yes" if chosen == choice else "no"
            yield [call, f"{then:.2f}", f"{now:.2f}", f"{then / now:.1f}", same]


if __name__ == "__main__":
    releases.report(lambda: CALLS[sys.argv[1]](Path(sys.argv[2])), repeats=2)
