"""A number from a curve: errors beside PLS, prediction intervals, unusual curves and time."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import savgol_filter
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer
from threadpoolctl import threadpool_limits

import funcreg as fr

from .common import print_machine, print_table

LINEAR, BOTH = "y ~ fd(x)", "y ~ fd(x) + shape(x)"
#: Each of our methods: its formula, and how it is fitted.
OURS = {
    "fd, fit_bayes()": (LINEAR, lambda model: model.fit_bayes(rng=0)),
    "fd + shape, fit_bayes()": (BOTH, lambda model: model.fit_bayes(rng=0)),
    "fd, fit()": (LINEAR, lambda model: model.fit()),
    "fd, LOO": (LINEAR, lambda model: model.fit(criterion="loo")),
    "fd + shape, fit()": (BOTH, lambda model: model.fit()),
    "fd, CV": (LINEAR, lambda model: model.fit(criterion="cv", rng=0)),
}


@dataclass
class Part:
    """Some subjects of a set. Rows of one group are related."""

    times: np.ndarray
    x: np.ndarray
    y: np.ndarray
    group: np.ndarray

    def take(self, rows: np.ndarray) -> Part:
        return Part(self.times, self.x[rows], self.y[rows], self.group[rows])

    def data(self, added: np.ndarray | float = 0.0) -> fr.FunctionalData:
        scalars = {"y": self.y, "group": self.group}
        return fr.FunctionalData.from_arrays({"x": (self.times, self.x + added)}, scalars=scalars)


def splits(path: Path, seeds: list[int]) -> Iterator[tuple[Part, Part]]:
    """Two thirds of the groups train, with 300 rows at most, and the other groups test."""
    stored = np.load(path)
    group = stored["group"] if "group" in stored else np.arange(len(stored["y"]))
    whole, count = Part(stored["t"], stored["X"].astype(float), stored["y"], group), group.max() + 1
    for rng in map(np.random.default_rng, seeds):
        trains = rng.permutation(count)[group] < 0.67 * count
        yield whole.take(rng.permutation(np.flatnonzero(trains))[:300]), whole.take(~trains)


def pretreat(x: np.ndarray, normalise: bool, order: int) -> np.ndarray:
    """Apply the standard normal variate or not, and then a Savitzky-Golay derivative or none."""
    x = np.nan_to_num(fr.snv(x)) if normalise else x
    window = min(max(x.shape[1] // 50 * 2 + 1, 5), 25)
    return savgol_filter(x, window, 2, deriv=order) if order else x


PRETREATMENTS = [partial(pretreat, normalise=a, order=b) for a in (False, True) for b in range(3)]


def most_components(train: Part) -> int:
    return min(25, int(0.8 * len(train.y)) - 2, train.x.shape[1])


def pls(train: Part, test: Part, treatments: list) -> np.ndarray:
    """Choose the pretreatment and the components in ten folds of whole groups, and predict."""
    most, folds = most_components(train), pd.factorize(train.group, sort=True)[0] % 10

    def by_components(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
        model = PLSRegression(most, scale=False).fit(x, y)  # the smaller models are nested in it
        return y.mean() + np.cumsum(model.transform(new) * model.y_loadings_, axis=1)

    scored = []
    for treat in treatments:
        x, held_out = treat(train.x), np.empty((len(train.y), most))
        for out in folds == np.unique(folds)[:, None]:
            held_out[out] = by_components(x[~out], train.y[~out], x[out])
        errors = np.sum((held_out - train.y[:, None]) ** 2, axis=0)
        scored.append((errors.min(), by_components(x, train.y, treat(test.x))[:, errors.argmin()]))
    return min(scored, key=lambda pair: pair[0])[1]


def foreign_peaks(train: Part, test: Part, height: float) -> np.ndarray:
    """A bump at a random place in each curve, 1% wide and so many deviations of the curves high."""
    places = np.argsort(np.argsort(train.times)) / (len(train.times) - 1)
    centres = np.random.default_rng(0).uniform(0.1, 0.9, (len(test.y), 1))
    bumps = np.exp(-0.5 * ((places - centres) / max(0.01, 1 / len(places))) ** 2)
    return height * train.x.std(axis=0).mean() * bumps


def seconds(run) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def measure(train: Part, test: Part) -> dict[tuple[str, str], float]:
    """Return each figure by table and column."""
    warnings.simplefilter("ignore")

    def error(predicted) -> float:
        return float(np.sqrt(np.mean((np.asarray(predicted) - test.y) ** 2)))

    base = error(pls(train, test, PRETREATMENTS[:1]))
    found = {("error", "PLS, six pretreatments"): error(pls(train, test, PRETREATMENTS)) / base}
    is_grouped = len(np.unique(train.group)) < len(train.y)
    for name, (formula, fit) in OURS.items():
        result = fit(fr.PenalizedGLM.from_formula(formula, train.data()))
        told = result
        if is_grouped:
            told = fit(fr.PenalizedGLM.from_formula(formula, train.data(), clusters="group"))
        for suffix, one in (("", result), (" with clusters", told)):
            frame = one.get_prediction(test.data()).summary_frame(alpha=0.1)
            covered = (frame["obs_ci_lower"] <= test.y) & (test.y <= frame["obs_ci_upper"])
            found["error" + suffix, name] = error(frame["mean"]) / base
            found["coverage" + suffix, name] = covered.mean()
            widths = frame["obs_ci_upper"] - frame["obs_ci_lower"]
            found["width" + suffix, name] = widths.mean() / error(frame["mean"])
    for height in (0, 1, 3):
        new = test.data(foreign_peaks(train, test, height))
        share = result.get_prediction(new).summary_frame()["unusual"].mean()
        found["unusual", f"peak of {height}" if height else "as they are"] = share
    return found


def time_beside_pls(train: Part, test: Part) -> dict[tuple[str, str], float]:
    warnings.simplefilter("ignore")
    grid = {
        "treat__func": PRETREATMENTS,
        "pls__n_components": range(1, min(15, most_components(train)) + 1),
    }
    steps = Pipeline([("treat", FunctionTransformer()), ("pls", PLSRegression(scale=False))])
    runs = {
        "CurveRegressor": lambda: fr.sklearn.CurveRegressor().fit(train.x, train.y).predict(test.x),
        "GridSearchCV": lambda: GridSearchCV(steps, grid).fit(train.x, train.y).predict(test.x),
        "nested PLS": lambda: pls(train, test, PRETREATMENTS),
    }
    return {("seconds", name): seconds(run) for name, run in runs.items()}


def report(table: pd.DataFrame) -> None:
    """``table`` has a row for each set and split."""
    by_set = table.groupby(level=0).mean()
    for name in ("error", "error with clusters"):
        ratios = np.exp(np.log(table[name]).groupby(level=0).mean())
        rows = [*ratios.itertuples(), ("geometric mean", *np.exp(np.log(ratios).mean()))]
        show(f"RMSE over PLS's{name[5:]}", ratios.columns, [*rows, ("worst", *ratios.max())])
    for name in ("coverage", "coverage with clusters", "width with clusters", "unusual"):
        own = by_set[name]
        show(
            name, own.columns, [("mean", *own.mean()), ("least", *own.min()), ("most", *own.max())]
        )
    times = by_set["seconds"]
    ours = times.rdiv(times["CurveRegressor"], axis=0)
    rows = [("in all", *times.sum()), ("ours over theirs, at worst", *ours.max())]
    show("seconds", times.columns, rows)


def show(title: str, columns: pd.Index, rows: list[tuple]) -> None:
    cells = ([label, *(f"{value:.3f}" for value in values)] for label, *values in rows)
    print_table([title, *columns], cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds numbers/NAME.npz")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1], help="of the splits")
    arguments = parser.parse_args()
    print_machine()
    parts = {
        (path.stem, k): pair
        for path in sorted((arguments.folder / "numbers").glob("*.npz"))
        for k, pair in enumerate(splits(path, arguments.seeds))
    }
    found = Parallel(-1)(delayed(measure)(*pair) for pair in parts.values())
    figures = dict(zip(parts, found, strict=True))
    with threadpool_limits(1):
        for key in (key for key in parts if key[1] == 0):
            figures[key] |= time_beside_pls(*parts[key])
    report(pd.DataFrame(figures).T)


if __name__ == "__main__":
    main()
