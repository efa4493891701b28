"""Test accuracy of the defaults, against scikit-learn's logistic regression on the raw grid."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegressionCV
from sklearn.model_selection import StratifiedKFold, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import funcreg as fr

from .common import print_machine, print_table

SETS = ("phoneme", "RacketSports", "BasicMotions", "ERing", "Libras", "yeast")
SEEDS = range(5)  # of the folds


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


def hits(train: fr.FunctionalData, test: fr.FunctionalData, response: str, seed: int) -> np.ndarray:
    """Return who is classified correctly, shape (5, subjects).

    The rows are our default, that at a quarter of its lambda, and our symmetric form; then
    scikit-learn on the raw and scaled grids.
    """
    warnings.simplefilter("ignore")
    terms = predictors(train)
    formula = f"{response} ~ " + " + ".join(f"{call}({one})" for one, call in terms.items())
    build = partial(fr.PenalizedMNLogit.from_formula, formula, train)
    default = build().fit(criterion="cv", rng=seed)
    lighter = build(penalty=default.penalty).fit(default.lam / 4)
    symmetric = build(parameterization="symmetric").fit(criterion="cv", rng=seed)
    labels = [result.classify(test) for result in (default, lighter, symmetric)]
    grids = [np.hstack([part[one].values for one in terms]) for part in (train, test)]
    smallest_class = np.unique(train[response].values, return_counts=True)[1].min()
    for steps in ([], [StandardScaler()]):
        folds = StratifiedKFold(min(5, smallest_class), shuffle=True, random_state=seed)
        peer = make_pipeline(SimpleImputer(), *steps, LogisticRegressionCV(cv=folds, max_iter=2000))
        labels.append(peer.fit(grids[0], train[response].values).predict(grids[1]))
    return np.array([np.asarray(one) == np.asarray(test[response].values) for one in labels])


def nested_hits(data: fr.FunctionalData, response: str, seed: int) -> np.ndarray:
    """Return `hits` for each subject when held out, with all tuning redone without it."""
    result = np.empty((5, len(data)), bool)
    folds = StratifiedKFold(5, shuffle=True, random_state=seed)
    for inside, outside in folds.split(data.ids, data[response].values):
        result[:, outside] = hits(data.isel(inside), data.isel(outside), response, seed)
    return result


def rows(folder: Path, training: bool) -> Iterator[list[str]]:
    def row(name: str, accuracies: np.ndarray, error: float) -> list[str]:
        ours, lighter, symmetric, raw, scaled = (f"{one:.3f}" for one in accuracies)
        lead = f"{100 * (accuracies[0] - accuracies[3]):+.1f} ± {100 * error:.1f}"
        return [name, ours, raw, lead, lighter, symmetric, scaled]

    means, errors = [], []
    for name in SETS:
        train, test, response = load(folder, name)
        run = partial(nested_hits, train) if training else partial(hits, train, test)
        right = np.mean(Parallel(-1)(delayed(run)(response, seed) for seed in SEEDS), axis=0)
        means.append(right.mean(axis=1))
        errors.append(stats.sem(right[0] - right[3]))
        yield row(name, means[-1], errors[-1])
    yield row("mean", np.mean(means, axis=0), np.linalg.norm(errors) / len(errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds NAME/curves.csv.gz and NAME/subjects.csv")
    parser.add_argument(
        "--training",
        action="store_true",
        help="cross-validate within the training parts; judge a change of defaults by this",
    )
    arguments = parser.parse_args()
    print_machine()
    header = [
        "Set",
        "funcreg",
        "Raw grid",
        "Lead",
        "funcreg, λ / 4",
        "funcreg, symmetric",
        "Scaled grid",
    ]
    print_table(header, rows(arguments.folder, arguments.training))


if __name__ == "__main__":
    main()
