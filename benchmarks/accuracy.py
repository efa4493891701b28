"""Test accuracy and log-loss of the defaults, beside scikit-learn and MiniRocket, on one thread."""

from __future__ import annotations

import argparse
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import funcreg as fr

from . import sets
from .common import print_machine, print_table
from .peers import ONE_THREAD
from .sets import Split

Scores = dict[str, float]
LINEAR, BOTH = ("fd({})",), ("fd({})", "shape({})")


def by_fit(split: Split, terms: tuple[str, ...], **options):
    return build(split, terms).fit(**options)


def build(split: Split, terms: tuple[str, ...]):
    return fr.PenalizedMNLogit.from_formula(split.formula(*terms), split.train)


def with_holes(split: Split, at_end: bool) -> fr.FunctionalData:
    """Blank a tenth of each test curve: a stretch of its own, or its end."""
    rng, curves = np.random.default_rng(0), {}
    for name in [name for name in split.train if split.test[name].ndim == 2]:
        values, times = split.test[name].values.copy(), split.test[f"{name}_time"].values
        width = round(len(times) / 10)
        last = len(times) - width
        starts = (
            np.full((len(values), 1), last) if at_end else rng.integers(1, last, (len(values), 1))
        )
        np.put_along_axis(values, starts + np.arange(width), np.nan, axis=1)
        curves[name] = (times, values)
    return fr.FunctionalData.from_arrays(curves, scalars=split.test.scalars)


def ours(fit: Callable, holes: bool, split: Split) -> Scores:
    start = time.perf_counter()
    result = fit(split)
    scores = dict(result.metrics(split.test)[["accuracy", "log_loss"]])
    scores["seconds"] = time.perf_counter() - start
    if holes and split.response == "label":
        for name, at_end in (("gap", False), ("end", True)):
            scores[name] = result.metrics(with_holes(split, at_end))["accuracy"]
    return scores


def curve_classifier(split: Split) -> Scores:
    if split.response != "label":  # the yeast curves have grids of their own
        return {}
    x, new_x = (np.stack(split.grids(part), axis=1) for part in (split.train, split.test))
    y, new_y = (np.asarray(part["label"]) for part in (split.train, split.test))
    start = time.perf_counter()
    chances = (fitted := fr.sklearn.CurveClassifier().fit(x, y)).predict_proba(new_x)
    seconds = time.perf_counter() - start
    accuracy = np.mean(fitted.classes_[chances.argmax(axis=1)] == new_y)
    loss = log_loss(new_y, chances, labels=fitted.classes_)
    return {"accuracy": accuracy, "log_loss": loss, "seconds": seconds}


def scikit_learn(split: Split) -> Scores:
    x, new_x = (np.hstack(split.grids(part)) for part in (split.train, split.test))
    y, new_y = (np.asarray(part[split.response]) for part in (split.train, split.test))
    start, fewest = time.perf_counter(), np.unique(y, return_counts=True)[1].min()
    peer = (
        LogisticRegressionCV(cv=min(5, fewest), max_iter=2000)
        if fewest > 1
        else LogisticRegression()
    )
    peer = make_pipeline(SimpleImputer(), StandardScaler(), peer).fit(x, y)
    loss = log_loss(new_y, peer.predict_proba(new_x), labels=peer.classes_)
    return {
        "accuracy": peer.score(new_x, new_y),
        "log_loss": loss,
        "seconds": time.perf_counter() - start,
    }


class MiniRocket:
    """One process serves all sets, so that it compiles once."""

    def __init__(self, python: str) -> None:
        self.process = subprocess.Popen(
            [python, Path(__file__).with_name("run_minirocket.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | ONE_THREAD,
        )
        print("aeon", self.process.stdout.readline().strip())

    def __call__(self, split: Split) -> Scores:
        if split.response != "label":  # the yeast curves have gaps, and grids of their own
            return {}
        x, new_x = (np.stack(split.grids(part), axis=1) for part in (split.train, split.test))
        y, new_y = (np.asarray(part["label"]).astype(str) for part in (split.train, split.test))
        with tempfile.TemporaryDirectory() as folder:
            np.savez(file := Path(folder, "set.npz"), x=x, y=y, new_x=new_x, new_y=new_y)
            print(file, file=self.process.stdin, flush=True)
            accuracy, seconds = map(float, self.process.stdout.readline().split())
        return {"accuracy": accuracy, "seconds": seconds}


def within_training(method: Callable[[Split], Scores], split: Split) -> Scores:
    """Cross-validate a method on the training part, with all its tuning redone in each fold."""
    data, labels = split.train, np.asarray(split.train[split.response])
    folds = StratifiedKFold(5, shuffle=True, random_state=0).split(labels, labels)
    known = ((a, b[np.isin(labels[b], labels[a])]) for a, b in folds)
    scores = [method(Split(data.isel(a), data.isel(b), split.response)) for a, b in known]
    return dict(pd.DataFrame(scores).mean())


def report(scores: pd.DataFrame) -> None:
    """Print each set's accuracy, then the means with their standard errors, and the total time."""
    accuracy = scores["accuracy"].unstack(sort=False)
    cells = accuracy.map("{:.3f}".format).replace("nan", "")
    print_table(["Set", *cells], cells.itertuples())
    by_method = scores.groupby(level=1, sort=False)
    means = by_method.mean().map("{:.3f}".format) + " ± " + by_method.sem().map("{:.3f}".format)
    means["seconds"] = by_method["seconds"].sum().map("{:.1f} in all".format)
    print_table(["Method", *means], means.replace("nan ± nan", "").itertuples())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of the public sets; see benchmarks/README.md")
    parser.add_argument("--sets", nargs="+", help="the sets to run, such as others of the archive")
    parser.add_argument("--rocket", help="a Python that has aeon")
    parser.add_argument("--only", nargs="+", help="the methods to run")
    parser.add_argument(
        "--training",
        action="store_true",
        help="cross-validate within the training parts; judge a change of defaults by this",
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine()
    methods = {
        "fd, fit()": partial(ours, partial(by_fit, terms=LINEAR), False),
        "fd, LOO": partial(ours, partial(by_fit, terms=LINEAR, criterion="loo"), True),
        "fd, CV": partial(ours, partial(by_fit, terms=LINEAR, criterion="cv", rng=0), False),
        "fd, fit_bayes()": partial(ours, lambda one: build(one, LINEAR).fit_bayes(rng=0), False),
        "fd + shape, fit()": partial(ours, partial(by_fit, terms=BOTH), True),
        "fd + shape, CV": partial(ours, partial(by_fit, terms=BOTH, criterion="cv", rng=0), False),
        "CurveClassifier": curve_classifier,
        "scikit-learn": scikit_learn,
    }
    if arguments.rocket:
        methods["MiniRocket"] = MiniRocket(arguments.rocket)
    for names in [arguments.sets] if arguments.sets else [sets.UCR, sets.OTHERS]:
        scores = {}
        for name, split in sets.available(arguments.folder, names):
            for label in arguments.only or methods:
                run = (
                    partial(within_training, methods[label])
                    if arguments.training
                    else methods[label]
                )
                with threadpool_limits(1):
                    scores[name, label] = run(split)
        if scores:
            report(pd.DataFrame(scores).T)


if __name__ == "__main__":
    main()
