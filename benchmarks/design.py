"""Clusters, survey weights, overdispersion and random intercepts. Terms are bare fd(x)."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from .common import best_time, print_machine, print_table, row_of_means
from .strong_term import BUMP, TIMES
from .studies import CURVES, NOISE, Study
from .uneven import FEW_UNITS, UNEVEN, Uneven, few_units_model

VISITS = Study("number", 80, 4, 0.5, 0.25, person=0.8, noise=0.6)
DESIGNS = {
    "repeated visits": VISITS,
    "replicates of a class": Study("class", 100, 4, 1.5, 0, replicates=True),
    "replicates of a number": Study("number", 80, 4, 0.7, 0, replicates=True),
    "overdispersed counts": Study("count", 200, 1, 0.4, 0.25, extra=0.5),
    "survey": Study("number", 400, 1, 0.4, 0.3, weights=0.8),
    "overdispersed proportions": Study("proportion", 200, 1, 0.5, 0.3, extra=0.25),
    "ordered, visits": Study("ordered", 100, 4, 1.0, 0.5, correlation=0.6),
    "ordered, survey": Study("ordered", 400, 1, 0.8, 0.6, weights=0.8),
    "survival, families": Study("survival", 100, 4, 0.6, 0.3, correlation=0.6),
    "survival, survey": Study("survival", 400, 1, 0.5, 0.4, weights=0.8),
    "20 clinics, curves unrelated": replace(VISITS, people=20, rows=20, shared=0),
    "12 people x 20 visits": replace(VISITS, people=12, rows=20),
}
RANDOM = {
    "number": VISITS,
    "count": Study("count", 80, 4, 0.4, 0.25, person=0.6, extra=0.1),
    "two classes": Study("class", 100, 4, 1.3, 0.6, person=1.3),
    "ordered": Study("ordered", 80, 4, 1.0, 0.5, person=1.3),
    "survival": Study("survival", 80, 4, 0.7, 0.3, person=0.8),
    "number, 12 x 20": replace(VISITS, people=12, rows=20),
}
_POSTERIOR = ["Noise over 0.9", "Real curve", "Band covers", "Intervals cover"]


def judged(study: Study, post: Any) -> list[float]:
    """Return the columns in `_POSTERIOR`."""
    band, beta = post.coef_band("x0", TIMES).squeeze(), study.slope * BUMP / (TIMES[1] - TIMES[0])
    chances, rows = post.variable_probabilities, post.tidy().set_index("parameter")
    truth = pd.Series({"Intercept": 2.0 * (study.response == "count"), "a": study.number, "b": 0})
    rows = rows.assign(truth=truth).dropna(subset="truth")
    return [
        (chances[NOISE] > 0.9).mean(),
        chances["x0"],
        ((band["lower"] <= beta) & (beta <= band["upper"])).values.mean(),
        rows["truth"].between(rows["lower"], rows["upper"]).mean(),
    ]


def with_design(study: Study, seed: int) -> list[float]:
    model, plain = study.model(study.draw(seed), **study.design), study.independent()
    post, rejected = model.fit_bayes(rng=seed), model.score_test().variables["pvalue"] < 0.05
    return [
        post.design_effect,
        *judged(study, post),
        rejected[NOISE].mean(),
        rejected["x0"],
        model.fit().selected_variables[NOISE].mean(),
        plain.model(plain.draw(seed)).fit().selected_variables[NOISE].mean(),
    ]


def with_random_intercept(study: Study, seed: int) -> list[float]:
    model = study.model(study.draw(seed), " + (1 | who)")
    post, rejected = model.fit_bayes(rng=seed), model.score_test().variables["pvalue"] < 0.05
    sd = post.random_sd.iloc[0]
    return [
        *judged(study, post),
        post.variable_probabilities["a"],
        rejected[NOISE].mean(),
        sd["estimate"] / study.person,
        sd["lower"] <= study.person <= sd["upper"],
    ]


def with_uneven_rows(study: Uneven, posteriors: int, seed: int) -> list[float]:
    """The tests are quick and need many repeats, so only the first seeds get a posterior."""
    model, real = study.model(seed), ["x0", "x1"]
    rejected = model.score_test().variables["pvalue"] < 0.05
    tests = [rejected["x2"], rejected["x3"], rejected[real].mean()]
    if seed >= posteriors:
        return [*tests, np.nan, np.nan]
    sure = model.fit_bayes(rng=seed).variable_probabilities > 0.9
    return [*tests, sure["x2"], sure[real].mean()]


def with_few_units(name: str, posteriors: int, seed: int) -> list[float]:
    responses = "number", "class", "count"
    models = [few_units_model(name, response, seed) for response in responses]
    fits = [model.fit(0) for model in models]
    # A separated fit has no p-values.
    found = [np.ravel(x.pvalues.loc["x"])[0] < 0.05 if x.converged else np.nan for x in fits]
    found.append(fits[0].pvalues["z"] < 0.05)
    if seed >= posteriors:
        return [*found, np.nan, np.nan]
    sure = models[0].fit_bayes(rng=seed).variable_probabilities["x"] > 0.9
    return [*found, models[0].score_test().variables["pvalue"]["x"] < 0.05, sure]


def beside_mgcv(study: Study, seed: int) -> list[float]:
    """Return how surely each finds ``a``, mgcv's size, and each one's seconds from the data."""
    data = study.draw(seed)
    seconds, post = best_time(lambda: study.model(data, " + (1 | who)").fit_bayes(rng=seed), 1)
    testing, tests = best_time(lambda: study.model(data, " + (1 | who)").score_test(), 1)
    with tempfile.TemporaryDirectory() as folder:
        data.scalars.astype(float).to_csv(Path(folder, "rows.csv"))
        for name in CURVES:
            np.savetxt(Path(folder, name), data[name].values)
        script = Path(__file__).with_name("run_mgcv_random.R")
        printed = subprocess.check_output(["Rscript", script, folder, study.response], text=True)
    theirs, of_a, *of_noise = map(float, printed.split())
    found = post.variable_probabilities["a"], tests.variables["pvalue"]["a"] < 0.05, of_a < 0.05
    return [*found, np.mean(np.array(of_noise) < 0.05), seconds, testing, theirs]


def growth(study: Study) -> list[str]:
    """Time each call on one thread, with ten and a hundred times the people."""
    times = []
    for factor in 1, 10, 100:
        more = replace(study, people=study.people * factor)
        model = more.model(more.draw(0), " + (1 | who)")
        with threadpool_limits(1):
            calls = partial(model.fit_bayes, rng=0, progress=False), model.score_test
            times.append([best_time(call, 2)[0] for call in calls])
    return [
        f"{first:.2f}, x {second / first:.1f}, x {third / second:.1f}"
        for first, second, third in np.transpose(times)
    ]


def main() -> None:
    tables = ["uneven", "few", "design", "random", "mgcv", "growth"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200, help="data sets in each study")
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    options = parser.parse_args()
    print_machine()
    repeats = options.repeats
    if "uneven" in options.tables:
        print_table(
            ["Study", "Size, x2", "Size, x3", "Power", "x2 over 0.9", "Real over 0.9"],
            (
                row_of_means(
                    name,
                    partial(with_uneven_rows, study, repeats // 2),
                    2 * repeats if study.response == "number" and not study.levels else repeats,
                )
                for name, study in UNEVEN.items()
            ),
        )
    if "few" in options.tables:
        print_table(
            ["Study", "A number", "Two classes", "Counts", "z", "score_test", "Over 0.9"],
            (
                row_of_means(name, partial(with_few_units, name, repeats // 2), 2 * repeats)
                for name in FEW_UNITS
            ),
        )
    if "design" in options.tables:
        print_table(
            [
                "Study",
                "Design effect",
                *_POSTERIOR,
                "Size",
                "Power",
                "Noise kept",
                "If independent",
            ],
            (
                row_of_means(name, partial(with_design, study), options.repeats)
                for name, study in DESIGNS.items()
            ),
        )
    if "random" in options.tables:
        print_table(
            ["Response", *_POSTERIOR, "a", "Size", "Deviation over true", "Its interval covers"],
            (
                row_of_means(name, partial(with_random_intercept, study), options.repeats // 2)
                for name, study in RANDOM.items()
            ),
        )
    if "mgcv" in options.tables and shutil.which("Rscript"):
        header = [
            "Probability",
            "Power",
            "mgcv's",
            "mgcv's size",
            "fit_bayes",
            "score_test",
            "mgcv",
        ]
        print_table(
            ["Response", *header],
            (
                row_of_means(name, partial(beside_mgcv, RANDOM[name]), options.repeats // 5)
                for name in ("number", "two classes", "ordered", "survival")
            ),
        )
    if "growth" in options.tables:
        names = "number", "two classes", "survival"
        print_table(
            ["Response", "fit_bayes", "score_test"], ([k, *growth(RANDOM[k])] for k in names)
        )


if __name__ == "__main__":
    main()
