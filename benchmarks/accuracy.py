"""Test accuracy of the defaults, against scikit-learn's logistic regression on the raw grid."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import StratifiedKFold, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import funcreg as fr

from .common import print_machine, print_table

SETS = ("phoneme", "RacketSports", "BasicMotions", "ERing", "Libras", "yeast")
SEEDS = range(5)  # of the inner folds


def load(folder: Path, name: str) -> tuple[fr.FunctionalData, fr.FunctionalData, str]:
    """Return the training data, the test data and the response's name."""
    if name == "yeast":
        data = fr.datasets.load_yeast()
        halves = train_test_split(
            np.arange(len(data)), test_size=0.5, stratify=data["phase"].values, random_state=0
        )
        return data.isel(halves[0]), data.isel(halves[1]), "phase"
    data = fr.FunctionalData.from_long(
        folder / name / "curves.csv.gz", scalars=folder / name / "subjects.csv"
    )
    train = data["split"].values == "train"
    return data.isel(train), data.isel(~train), "label"


def predictors(data: fr.FunctionalData) -> dict[str, str]:
    """Return the function that each curve or vector takes in a formula."""
    kinds = data.describe()["kind"]
    return kinds[kinds != "scalar"].map({"curve": "fd", "vector": "vec"}).to_dict()


def score(folder: Path, name: str, seed: int) -> list[float]:
    """Return the accuracy of our default and symmetric forms, then of scikit-learn's two."""
    warnings.simplefilter("ignore")
    train, test, response = load(folder, name)
    terms = predictors(train)
    formula = f"{response} ~ " + " + ".join(f"{call}({one})" for one, call in terms.items())
    scores = []
    for options in ({}, {"parameterization": "symmetric"}):
        model = fr.PenalizedMNLogit.from_formula(formula, train, **options)
        scores.append(model.fit(criterion="cv", rng=seed).metrics(test)["accuracy"])
    grids = [np.hstack([part[one].values for one in terms]) for part in (train, test)]
    for steps in ([], [StandardScaler()]):
        folds = StratifiedKFold(5, shuffle=True, random_state=seed)
        peer = make_pipeline(SimpleImputer(), *steps, LogisticRegressionCV(cv=folds, max_iter=2000))
        peer.fit(grids[0], train[response].values)
        scores.append(peer.score(grids[1], test[response].values))
    return scores


def rows(folder: Path) -> Iterator[list[str]]:
    def row(name: str, ours: float, symmetric: float, raw: float, scaled: float) -> list[str]:
        lead = f"{100 * (ours - raw):+.1f}"
        return [name, f"{ours:.3f}", f"{raw:.3f}", lead, f"{symmetric:.3f}", f"{scaled:.3f}"]

    means = []
    for name in SETS:
        means.append(np.mean(Parallel(-1)(delayed(score)(folder, name, s) for s in SEEDS), axis=0))
        yield row(name, *means[-1])
    yield row("mean", *np.mean(means, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds NAME/curves.csv.gz and NAME/subjects.csv")
    folder = parser.parse_args().folder
    print_machine()
    header = ["Set", "funcreg", "Raw grid", "Lead", "funcreg, symmetric", "Scaled grid"]
    print_table(header, rows(folder))


if __name__ == "__main__":
    main()
