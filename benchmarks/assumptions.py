"""The checks' false alarms, power and cost, and what their remedies recover."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

import funcreg as fr

from .common import best_time, print_machine, print_table, repeated, row_of_means
from .strong_term import BUMP, TIMES, rough_curves
from .studies import CURVES, Study

FORMULA = "y ~ " + " + ".join(map("fd({})".format, CURVES))
AGES = np.arange(21, 80)
BENDS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "a parabola": lambda age: ((age - 50) ** 2 - 300) / 268,
    "a line": lambda age: (age - 50) / 30,
    "a hinge": lambda age: np.maximum(age - 60, 0) / 7,
    "two waves": lambda age: np.sin((age - 20) * np.pi / 15),
}
HUBER, GAMMA, SHARES = fr.families.Huber(), fr.families.Gamma(), fr.families.Binomial()


@dataclass(frozen=True)
class Broken:
    """Four rough curves, of which x0 and x1 have an effect, and one ``flaw``."""

    flaw: str = ""
    family: Any = None
    n: int = 200
    #: Further terms, and those that are unpenalized.
    more: str = ""
    unpenalized: tuple[str, ...] = ()
    bend: str = "a parabola"

    def draw(self, seed: int) -> fr.FunctionalData:
        rng, n = np.random.default_rng(seed), self.n
        x, noise, age = rough_curves(4, n, rng), rng.standard_normal(n), rng.uniform(20, 80, n)
        mean, rows, ill = (0.6 * x[0] + 0.4 * x[1]) @ BUMP, np.arange(n), np.arange(n) < n / 5
        y = mean + noise
        match self.flaw:
            case "one bad row":
                x[2, 0], y[0] = 8 * x[2, 0], mean[0] + 8
            case "three outliers":
                y[:3] = mean[:3] + [15, -15, 15]
            case "heavy tails":
                y = mean + rng.standard_t(2, n)
            case "curved confounder":
                x[2] += BENDS[self.bend](age)[:, None]
                y += BENDS[self.bend](age)
            case "Fahrenheit":
                x[0] = 37 + 0.4 * x[0]
                x[0, 0] = 1.8 * x[0, 0] + 32
            case "a join":
                rows = rows[: n // 4].repeat(4)
            case "a variable fifth":
                x[2, ill] *= 3
                y = mean + noise * np.where(ill, 3, 1) / 1.6
            case "shares":
                y = expit(2 + 1.5 * y)
            case "costs":
                y = np.exp(mean + 1.2 * noise)
            case "gamma":
                y = np.exp(mean) * rng.gamma(2, 0.5, n)
            case "crossing hazards":
                y = rng.weibull(1 + 2 * ill) * np.exp(-mean / (1 + 2 * ill))
            case "four classes":
                y = (np.outer(mean, [2, 1, -1, -2]) + rng.gumbel(size=(n, 4))).argmax(axis=1)
        curves = {name: (TIMES, one[rows]) for name, one in zip(CURVES, x, strict=True)}
        scalars = {"y": y[rows], "age": age[rows], "ill": ill[rows]}
        return fr.FunctionalData.from_arrays(curves, scalars=scalars)

    def model(self, data: fr.FunctionalData) -> Any:
        formula = FORMULA + self.more
        kinds = {"crossing hazards": fr.PenalizedPHReg, "four classes": fr.PenalizedMNLogit}
        if self.flaw in kinds:
            return kinds[self.flaw].from_formula(formula, data)
        options = {"family": self.family, "unpenalized": self.unpenalized}
        return fr.PenalizedGLM.from_formula(formula, data, **options)


def _sized(study: Study | Broken, n: int) -> Study | Broken:
    return (
        replace(study, n=n) if isinstance(study, Broken) else replace(study, people=n // study.rows)
    )


CLEAN: dict[str, Study | Broken] = {
    "number": Study("number", 0, 1, 0.6, 0.3),
    "number, no effect": Study("number", 0, 1, 0, 0),
    "number, 4 visits": Study("number", 0, 4, 0.5, 0.25, person=0.8, noise=0.6),
    "number, survey": Study("number", 0, 1, 0.6, 0.3, weights=0.8),
    "Huber": Broken("", HUBER, more=" + age"),
    "Gamma": Broken("gamma", GAMMA, more=" + age"),
    "shares": Broken("shares", SHARES, more=" + age"),
    "overdispersed counts": Study("count", 0, 1, 0.4, 0.25, extra=0.3),
    "proportions": Study("proportion", 0, 1, 0.5, 0.3),
    "two classes": Study("class", 0, 1, 1.3, 0.6),
    "four classes": Broken("four classes", more=" + age"),
    "ordered": Study("ordered", 0, 1, 1.0, 0.5),
    "survival": Study("survival", 0, 1, 0.6, 0.3),
}
SIZES = 25, 60, 200, 2000
#: Each flawed study, and the assumption that should fail.
FLAWED = {
    "one bad row": (Broken("one bad row"), "influence|outliers"),
    "three outliers": (Broken("three outliers"), "outliers"),
    "heavy tails": (Broken("heavy tails"), "outliers"),
    "curved confounder": (Broken("curved confounder", more=" + age"), "linearity"),
    "Fahrenheit": (Broken("Fahrenheit"), "unusual predictors"),
    "a join": (Broken("a join"), "repeated rows"),
    "costs": (Broken("costs"), "skew"),
    "a variable fifth": (Broken("a variable fifth", more=" + ill"), "equal variance"),
    "crossing hazards": (Broken("crossing hazards", more=" + ill"), "proportional hazards"),
}
_CONFOUNDED = Broken("curved confounder", more=" + s(age)")
REMEDIES = {
    "clean": Broken(),
    "clean, Huber": Broken("", HUBER),
    **{
        flaw + name: Broken(flaw, family)
        for flaw in ("three outliers", "heavy tails", "a variable fifth")
        for name, family in (("", None), (", Huber", HUBER))
    },
    "shares, Binomial": Broken("shares", SHARES),
    "costs": Broken("costs"),
    "costs, Gamma": Broken("costs", GAMMA),
    "curved confounder, age": replace(_CONFOUNDED, more=" + age"),
    "curved confounder, s(age)": _CONFOUNDED,
    "the same, unpenalized": replace(_CONFOUNDED, unpenalized=("age",)),
}
CALLS: dict[str, Callable[[Any], Any]] = {
    "fit()": lambda model: model.fit(),
    "fit(0)": lambda model: model.fit(0),
    "score_test": lambda model: model.score_test(),
    "fit_bayes": lambda model: model.fit_bayes(rng=0, progress=False),
}


def model_of(study: Study | Broken, seed: int) -> Any:
    data = study.draw(seed)
    return study.model(data) if isinstance(study, Broken) else study.model(data, **study.design)


def false_alarms(study: Study | Broken, posteriors: int, seed: int) -> list[float]:
    """Only the first seeds get a posterior, which is slow."""
    model, calls = model_of(study, seed), list(CALLS.values())
    found = [not call(model).check()["holds"].all() for call in calls[: 3 + (seed < posteriors)]]
    return found + [np.nan] * (seed >= posteriors)


def curve_alarm(sizes: tuple[int, int], visits: int, flaw: str, seed: int) -> bool:
    """Two groups and a number, with no effect."""
    rng, who = np.random.default_rng(seed), np.arange(sum(sizes)).repeat(visits)
    y = rough_curves(1, sum(sizes), rng)[0][who] + (visits > 1) * rough_curves(1, len(who), rng)[0]
    y[0] += 30 * (flaw == "an outlier")
    scalars = {"group": who < sizes[0], "age": rng.uniform(20, 80, sum(sizes))[who], "who": who}
    curves = {"y": (TIMES, np.exp(y) if flaw == "lognormal" else y)}
    formula = "y ~ group + age" + " + (1 | who)" * (visits > 1)
    data = fr.FunctionalData.from_arrays(curves, scalars=scalars)
    return not fr.CurveResponseGLM.from_formula(formula, data).fit().check()["holds"].all()


def right_warnings(study: Broken, assumption: str, seed: int) -> list[float]:
    """Return whether each call names the assumption."""
    tables = [call(model_of(study, seed)).check()["holds"] for call in CALLS.values()]
    own = (one.filter(regex=assumption) for one in tables)
    return [not one.all() if len(one) else np.nan for one in own]


def recovered(study: Broken, seed: int) -> list[float]:
    model, real = model_of(study, seed), ["x0", "x1"]
    sure = model.fit_bayes(rng=seed).variable_probabilities > 0.9
    rejected, kept = model.score_test().variables["pvalue"] < 0.05, model.fit().selected_variables
    return [sure[real].mean(), rejected[real].mean(), sure["x2"], rejected["x2"], kept["x2"]]


def smooth_errors(bend: str, seed: int) -> list[float]:
    """Return the mean squared errors of mgcv and of three calls, and two bands' coverage."""
    study = replace(_CONFOUNDED, bend=bend)
    model, data = model_of(study, seed), study.draw(seed)
    truth = BENDS[bend](AGES) - BENDS[bend](data["age"].values).mean()
    with tempfile.TemporaryDirectory() as folder:
        data.scalars.astype(float).to_csv(Path(folder, "rows.csv"))
        for name in CURVES:
            np.savetxt(Path(folder, name), data[name].values)
        script = Path(__file__).with_name("run_mgcv_smooth.R")
        theirs = np.array(subprocess.check_output(["Rscript", script, folder]).split(), float)
    results = model.fit_bayes(rng=seed), model.fit(0), model.fit()
    bands = [one.partial_effect("age", AGES) for one in results]
    estimates = [theirs, *(one["estimate"].values for one in bands)]
    covered = [((x["lower"] < truth) & (truth < x["upper"])).values.mean() for x in bands[:2]]
    return [np.mean((one - truth) ** 2) for one in estimates] + covered


def beside_mgcv(bend: str, repeats: int) -> list[str]:
    theirs, *ours, first, second = repeated(partial(smooth_errors, bend), repeats).mean(axis=0)
    figures = np.sqrt(theirs), *np.sqrt(np.divide(ours, theirs)), first, second
    return [bend, *map("{:.2f}".format, figures)]


def added_times(study: Study | Broken) -> list[str]:
    """Return the checks' time over that of each call without them, and their own in ms."""
    model, found = model_of(study, 0), []
    for call in CALLS.values():
        whole, results = best_time(partial(call, model), 5)

        def check_again(results: Any = results) -> None:
            del results._findings
            results.warn_of_findings()

        own = best_time(check_again, 5)[0]
        found.append(f"{own / (whole - own):.2f} ({1000 * own:.0f} ms)")
    return found


def main() -> None:
    tables = ["clean", "curves", "flawed", "remedies", "mgcv", "time"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200, help="data sets in each study")
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    options = parser.parse_args()
    print_machine()
    repeats = options.repeats

    def alarms(study: Study | Broken, n: int) -> str:
        count = repeats // 2 if n < 1000 else repeats // 10
        found = repeated(partial(false_alarms, _sized(study, n), count // 4), count)
        return ", ".join(f"{100 * one:.0f}" for one in np.nanmean(found, axis=0))

    if "clean" in options.tables:
        rows = ([name, *(alarms(study, n) for n in SIZES)] for name, study in CLEAN.items())
        print_table([f"Warned, %: {', '.join(CALLS)}", *(f"{n} rows" for n in SIZES)], rows)
    if "curves" in options.tables:
        flaws, designs = ("clean", "an outlier", "lognormal"), [((6, 6), 1), ((10, 30), 1)]
        designs += [((200, 200), 1), ((6, 6), 10)]
        trials = ((one, [partial(curve_alarm, *one, flaw) for flaw in flaws]) for one in designs)
        rows = ([*one, *(f"{repeated(x, repeats).mean():.3f}" for x in own)] for one, own in trials)
        print_table(["People", "Curves each", *flaws], rows)
    if "flawed" in options.tables:
        trials = ((name, partial(right_warnings, *one)) for name, one in FLAWED.items())
        rows = (row_of_means(name, trial, repeats // 2) for name, trial in trials)
        print_table(["Flaw", *CALLS], rows)
    if "remedies" in options.tables:
        trials = ((name, partial(recovered, one)) for name, one in REMEDIES.items())
        rows = (row_of_means(name, trial, repeats // 2) for name, trial in trials)
        print_table(["Study", "Real over 0.9", "Power", "x2 over 0.9", "Size", "x2 kept"], rows)
    if "mgcv" in options.tables and shutil.which("Rscript"):
        header = [
            "mgcv's RMSE",
            "fit_bayes",
            "fit(0)",
            "fit()",
            "Posterior covers",
            "fit(0) covers",
        ]
        print_table(["Effect of age", *header], (beside_mgcv(bend, repeats // 4) for bend in BENDS))
    if "time" in options.tables:
        timed = [(k, n) for k in ("number", "four classes", "survival") for n in (200, 2000, 20000)]
        warnings.simplefilter("ignore")
        with threadpool_limits(1):
            rows = ([k, n, *added_times(_sized(CLEAN[k], n))] for k, n in timed)
            print_table(["Response", "Rows", *CALLS], rows)


if __name__ == "__main__":
    main()
