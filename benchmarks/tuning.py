"""Leave-one-out beside folds on simulated designs, and what it costs in time and memory."""

from __future__ import annotations

import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import funcreg as fr
from funcreg.selection.left_out import LeftOut

from .common import (
    THOUSAND,
    peak_bytes,
    print_machine,
    print_table,
    row_of_means,
    simulated,
    simulated_model,
    yeast_formula,
)

NEW_ROWS, REPEATS = 2000, 20


def columns(kind: str, n: int, terms: int, size: int, effect: float, rng: np.random.Generator):
    """Return a model of columns that correlate by 0.3, of which five terms matter, and new rows."""
    x = np.sqrt(0.7) * rng.normal(size=(n + NEW_ROWS, terms * size))
    x += np.sqrt(0.3) * rng.normal(size=(len(x), 1))
    etas = x[:, : 5 * size] @ rng.choice([-effect, effect], (5 * size, 4)) / np.sqrt(size)
    eta, noise = etas[:, 0], rng.logistic(size=len(x))
    build, y = {
        "number": (fr.PenalizedGLM, eta + rng.normal(size=len(x))),
        "count": (
            partial(fr.PenalizedGLM, family=fr.families.Poisson()),
            rng.poisson(np.exp(1 + eta)),
        ),
        "two": (fr.PenalizedMNLogit, (eta + noise > 0).astype(int)),
        "four": (fr.PenalizedMNLogit, (etas + rng.gumbel(size=etas.shape)).argmax(axis=1)),
        "ordered": (fr.PenalizedOrderedLogit, np.digitize(eta + noise, [-2, 0, 2])),
    }[kind]
    return build(y[:n], x[:n], np.arange(terms).repeat(size)), x[n:], y[n:]


def trace(formula: str, height: float, rng: np.random.Generator):
    """Return a model of 100 spectra whose classes differ by a small peak under large bands."""
    t, y = np.linspace(0, 1, 160), np.arange(100 + NEW_ROWS // 4) % 2
    bands = np.exp(-0.5 * ((t - np.linspace(0.15, 0.9, 5)[:, None]) / 0.08) ** 2)
    x = rng.uniform(size=(len(y), 5)) @ bands + rng.normal(0, 0.3, (len(y), 1))
    x += np.outer(y + rng.normal(0, 0.3, len(y)), height * np.exp(-0.5 * ((t - 0.43) / 0.013) ** 2))
    x += rng.normal(0, height / 100, x.shape)
    data = fr.FunctionalData.from_arrays({"x": (t, x)}, scalars={"y": y})
    model = fr.PenalizedMNLogit.from_formula(formula, data.isel(np.arange(100)))
    return model, data.isel(np.arange(100, len(y))), None


DESIGNS = {
    "a number, 60 rows x 300 scalars": partial(columns, "number", 60, 300, 1, 1.0),
    "the same, with no effect": partial(columns, "number", 60, 300, 1, 0.0),
    "a number, 100 rows x 100 terms of 13": partial(columns, "number", 100, 100, 13, 1.0),
    "two classes, 100 rows x 300 scalars": partial(columns, "two", 100, 300, 1, 1.5),
    "four classes, 120 rows x 200 scalars": partial(columns, "four", 120, 200, 1, 1.0),
    "ordered, 100 rows x 200 scalars": partial(columns, "ordered", 100, 200, 1, 1.0),
    "ordered, 100 rows x 10 terms of 6": partial(columns, "ordered", 100, 10, 6, 1.0),
    "counts, 100 rows x 300 scalars": partial(columns, "count", 100, 300, 1, 0.3),
    "counts, 100 rows x 10 terms of 6": partial(columns, "count", 100, 10, 6, 0.3),
    "a trace of 0.1, `fd(x)`": partial(trace, "y ~ fd(x)", 0.1),
    "a trace of 0.01, `fd(x)`": partial(trace, "y ~ fd(x)", 0.01),
    "a trace of 0.1, `fd(x) + shape(x)`": partial(trace, "y ~ fd(x) + shape(x)", 0.1),
    "a trace of 0.01, `fd(x) + shape(x)`": partial(trace, "y ~ fd(x) + shape(x)", 0.01),
}


def deviances(design, seed: int) -> list[float]:
    """Return new rows' mean deviance under each criterion, and the time of folds over loo's."""
    (model, new, y), found, seconds = design(np.random.default_rng(seed)), [], []
    for criterion in ("bic", "loo", "cv"):
        start, result = time.perf_counter(), model.fit(criterion=criterion, rng=0)
        seconds.append(time.perf_counter() - start)
        scores = result.metrics(new, endog=y)
        found.append(
            scores["mean_deviance"] if "mean_deviance" in scores else 2 * scores["log_loss"]
        )
    return [*found, seconds[2] / seconds[1]]


def cost_of_check(model) -> list[str]:
    """Return the seconds of plain fit(), the check's share of them, and two ratios of memory."""
    spent = []

    def timed(method):
        def run(*arguments):
            start, found = time.perf_counter(), method(*arguments)
            spent.append(time.perf_counter() - start)
            return found

        return run

    parts = {name: timed(getattr(LeftOut, name)) for name in ("can_overrule", "beside_rivals")}
    with mock.patch.multiple(LeftOut, **parts):
        start, _ = time.perf_counter(), [model.fit() for _ in range(3)]
        seconds = time.perf_counter() - start
    of_path = peak_bytes(lambda: model.fit_path(n_lams=16).table)
    memory = peak_bytes(lambda: model.fit(criterion="loo")) / of_path
    return [f"{seconds / 3:.2f}", f"{sum(spent) / seconds:.1%}", f"{memory:.2f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    print_machine()
    rows = (row_of_means(name, partial(deviances, one), REPEATS) for name, one in DESIGNS.items())
    print_table(["Design", "BIC", "LOO", "CV", "Time of CV over LOO"], rows)
    tall, yeast = simulated(20_000, 20, 6, 5), fr.datasets.load_yeast()
    models = {
        "yeast": fr.PenalizedMNLogit.from_formula(yeast_formula("nbasis=None"), yeast),
        "150 subjects, 10 curves": simulated_model({"n": 150}, 0)[0],
        "400 subjects, 10 curves": simulated_model({}, 0)[0],
        "300 subjects, 1,000 curves": simulated_model(THOUSAND, 0)[0],
        "20,000 rows x 120 columns": fr.PenalizedMNLogit(tall.y, tall.x, tall.groups),
    }
    with threadpool_limits(1):
        rows = ([name, *cost_of_check(model)] for name, model in models.items())
        print_table(["Model", "Seconds", "Spent on the check", "Memory of LOO over a path"], rows)


if __name__ == "__main__":
    main()
