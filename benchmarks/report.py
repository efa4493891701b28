"""Do patterns, cross-validation, standard errors, margins and the test of hazards hold?"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

import funcreg as fr

from .common import print_machine, print_table, row_of_means, simulated_model

TIMES = np.linspace(0, 1, 50)
_DISTANCE = np.sqrt(3) * np.abs(TIMES[:, None] - TIMES) / 0.15
COVARIANCE = (1 + _DISTANCE) * np.exp(-_DISTANCE)
#: Two bumps of opposite sign. A curve's product with this has a deviation of one.
BETA = np.exp(-0.5 * ((TIMES - 0.3) / 0.1) ** 2) - np.exp(-0.5 * ((TIMES - 0.7) / 0.1) ** 2) / 2
BETA /= np.sqrt(BETA @ COVARIANCE @ BETA)


@dataclass(frozen=True)
class Study:
    """Subjects with a curve x that matters and a curve w that does not."""

    response: str = "number"
    n: int = 200
    #: The deviation of x's part of the linear predictor. A number's noise has one.
    signal: float = 1.0
    #: The rows of one person share 70% of the variance of the curves, and an effect of their own.
    visits: int = 1
    #: Whether subjects are sampled by the response's noise and by x, with weights to undo that.
    survey: bool = False
    heavy_tails: bool = False
    term: str = "fd"

    def draw(self, seed: int) -> fr.FunctionalData:
        rng, n = np.random.default_rng(seed), self.n * (20 if self.survey else 1)
        who, shared = np.arange(n) // self.visits, 0.7 * (self.visits > 1)
        own, persons = rng.normal(size=(2, 2, n, len(TIMES)))
        z = np.sqrt(1 - shared) * own + np.sqrt(shared) * persons[:, who]
        if self.heavy_tails:  # Student's t on 6 df, with a variance of one
            z *= np.sqrt(4 / rng.chisquare(6, (2, n, 1)))
        x, w = z @ np.linalg.cholesky(COVARIANCE).T
        noise = rng.normal(size=n)
        eta = self.signal * x @ BETA + np.sqrt(shared) * rng.normal(size=n)[who]
        y = {
            "number": eta + noise,
            "count": rng.poisson(np.exp(eta)),
            "two classes": 1 * (eta + rng.logistic(size=n) > 0),
            "ordered": np.digitize(eta + rng.logistic(size=n), [-1, 1]),
            "survival": np.exp(-eta) * rng.exponential(size=n),
        }[self.response]
        chances, rows = np.exp(0.5 * (x @ BETA + noise)), np.arange(n)
        if self.survey:
            rows = rng.choice(n, self.n, replace=False, p=chances / chances.sum())
        end = 4 * rng.exponential(size=n) if self.response == "survival" else np.inf
        scalars = {"y": np.minimum(y, end), "died": y < end, "who": who, "weight": 1 / chances}
        scalars["score"] = x @ BETA
        curves = {
            name: (TIMES, (one + 0.3 * rng.normal(size=x.shape))[rows])
            for name, one in (("x", x), ("w", w))
        }
        scalars = {name: one[rows] for name, one in scalars.items()}
        return fr.FunctionalData.from_arrays(curves, scalars=scalars)

    def model(self, seed: int, terms: str | None = None) -> Any:
        kind, options = {
            "number": (fr.PenalizedGLM, {}),
            "count": (fr.PenalizedGLM, {"family": fr.families.Poisson()}),
            "two classes": (fr.PenalizedGLM, {"family": fr.families.Binomial()}),
            "ordered": (fr.PenalizedOrderedLogit, {}),
            "survival": (fr.PenalizedPHReg, {"status": "died"}),
        }[self.response]
        options |= {"clusters": "who"} if self.visits > 1 else {}
        options |= {"sampling_weights": "weight"} if self.survey else {}
        formula = "y ~ " + (terms or f"{self.term}(x) + fd(w)")
        return kind.from_formula(formula, self.draw(seed), **options)


STUDIES = {
    "a number": Study(),
    "a number, R² 0.99": Study(signal=10),
    "a number, 40 subjects": Study(n=40, signal=2),
    "counts": Study("count"),
    "two classes": Study("two classes", signal=1.5),
    "ordered classes": Study("ordered"),
    "survival": Study("survival"),
    "heavy-tailed curves": Study(signal=3, heavy_tails=True),
    "5 visits of 40 people": Study(signal=3, visits=5),
    "10 visits of 15 people": Study(n=150, signal=3, visits=10),
    "survey weights": Study(signal=3, survey=True),
    "`shape(x)`, a number": Study(signal=3, term="shape"),
}
SURVIVAL = {
    "80 subjects": Study("survival", n=80),
    "200 subjects": Study("survival"),
    "1,000 subjects": Study("survival", n=1000),
    "200, survey weights": Study("survival", survey=True),
}
CALLS: dict[str, dict[str, Any]] = {
    "`fit()`": {},
    '`fit(criterion="aic")`': {"criterion": "aic"},
    "`fit(0.01)`": {"lam": 0.01},
    "`fit_bayes()`": {"method": "fit_bayes"},
}
METRICS = {
    "a number": "rmse",
    "a number, 40 subjects": "rmse",
    "two classes": "auc",
    "survival": "concordance",
    "5 visits of 40 people": "rmse",
    "survey weights": "rmse",
}


def covered(band: Any, truth: np.ndarray) -> np.ndarray:
    return (band["lower"].values <= truth) & (truth <= band["upper"].values)


def pattern_trial(study: Study, seed: int) -> list[float]:
    model = study.model(seed)
    post, term = model.fit_bayes(rng=seed), model.groups[1]
    band, truth = post.pattern(term, TIMES), COVARIANCE @ BETA
    found = [covered(band, truth).mean(), 1 - covered(band, 0).mean()]
    beta = 1 - covered(post.coef_band(term, TIMES), 0).mean() if study.term == "fd" else np.nan
    resampled = model.fit().bootstrap(rng=seed).pattern(term, TIMES)
    return [*found, beta, covered(resampled, truth).mean()]


def classes_trial(seed: int) -> list[float]:
    """The first variable tells all four classes apart. Its curves are those of `Study`."""
    setting = {"rough": True, "n_noise": 2, "signal": 1, "n_times": 101, "noise": 0.3}
    model, _, truth = simulated_model(setting, seed)
    betas = truth.coef_functions.sel(term="x0")
    times, contrasts = betas["time"].values, (betas - betas[:, 0]).values[:, 1:]
    distance = np.sqrt(3) * np.abs(times[:, None] - times) / 0.15
    weighted = contrasts * np.append(0.5, np.append(np.ones(99), 0.5))[:, None]
    covariances = (1 + distance) * np.exp(-distance) @ weighted
    pattern = covariances / np.sqrt((covariances * weighted).sum(axis=0))
    post = model.fit_bayes(rng=seed)
    band, beta = post.pattern("x0"), post.coef_band("x0")
    resampled = model.fit().bootstrap(rng=seed).pattern("x0")
    excluded = [1 - covered(one, 0).mean() for one in (band, beta)]
    return [covered(band, pattern).mean(), *excluded, covered(resampled, pattern).mean()]


def noise_trial(options: dict[str, Any], seed: int) -> list[float]:
    setting = {"n": 80, "n_classes": 2, "partitions": [], "n_noise": 50}
    model = simulated_model(setting, seed)[0]
    held_out = model.cross_validate(rng=seed, **options).metrics["estimate"]
    options = dict(options)
    trained = getattr(model, options.pop("method", "fit"))(rng=seed, **options).metrics()
    return [trained["auc"], held_out["auc"], held_out["accuracy"]]


def error_trial(study: Study, metric: str, seed: int) -> list[float]:
    """Compare a cross-validation with how the fit to all rows does on 5,000 new ones."""
    model, fresh = study.model(seed), replace(study, n=5000).draw(10_000 + seed)
    estimate, error = model.cross_validate(rng=seed).metrics.loc[metric]
    truth = model.fit().metrics(fresh)[metric]
    return [truth, estimate, abs(estimate - truth) <= 1.96 * error]


def few_people_trial(n_folds: int, seed: int) -> list[float]:
    """Fourteen people have ten rows each. The second x separates them with an AUC of 0.76."""
    rng, person = np.random.default_rng(seed), np.arange(140) // 10
    rows, found = {"case": person % 2, "person": person}, []
    for signal in 0, 1:
        rows["x"] = rng.normal(size=140) + signal * rows["case"]
        model = fr.PenalizedMNLogit.from_formula("case ~ x", rows, clusters="person")
        found.append(model.cross_validate(cv=n_folds, rng=seed).metrics.loc["auc", "estimate"])
    return found


def margins_trial(visits: int, seed: int) -> list[float]:
    """Do the intervals hold the sample's true effects of age, which bends, and of an arm?"""
    rng, who = np.random.default_rng(seed), np.arange(400) // visits
    age, arm = rng.uniform(20, 80, 400), rng.integers(2, size=400)[who]
    # A person's rows share half of a normal noise, which is then made logistic.
    shared = 0.5 * (visits > 1)
    noise = np.sqrt([shared, 1 - shared]) @ [rng.normal(size=400)[who], rng.normal(size=400)]

    def risk(age: np.ndarray, arm: Any) -> np.ndarray:
        return expit(0.002 * (age - 45) ** 2 - 1 + arm * (0.5 + 0.02 * (age - 50)))

    rows = {"ill": ndtr(noise) < risk(age, arm), "age": age, "arm": np.array(["a", "b"])[arm]}
    truth = [
        np.mean(risk(age + 0.01, arm) - risk(age - 0.01, arm)) / 0.02,
        np.mean(risk(age, 1) - risk(age, 0)),
    ]
    options = {"family": fr.families.Binomial(), "clusters": who if visits > 1 else None}
    model = fr.PenalizedGLM.from_formula("ill ~ age * arm + I(age**2)", rows, **options)
    bounds = (one.get_margeff().conf_int() for one in (model.fit(0), model.fit_bayes(rng=seed)))
    return [x for one in bounds for x in covered(one.loc[["age", "arm[T.b]"]], np.array(truth))]


def wald_trial(study: Study, seed: int) -> list[float]:
    """The band of w should hold zero. A separated fit has none, and so is never wrong."""
    result = study.model(seed).fit(0)
    if not hasattr(result, "coef_band"):
        return [0.0, 1.0, 1.0]
    each, whole = (result.coef_band("w", simultaneous=one) for one in (False, True))
    return [1.0, covered(each, 0).mean(), covered(whole, 0).all()]


def hazards_trial(study: Study, seed: int) -> list[float]:
    """The hazards are proportional, so each rejection is false."""
    model, number = study.model(seed), study.model(seed, "score")
    results = number.fit(0), model.fit(0), model.fit()
    pvalues = [one.test_proportional_hazards()["pvalue"] for one in results]
    return [p < 0.05 for p in (*(one.iloc[0] for one in pvalues), pvalues[2]["GLOBAL"])]


def main() -> None:
    print_machine()
    trials = {name: partial(pattern_trial, study) for name, study in STUDIES.items()}
    print_table(
        ["Study", "pattern covered", "excludes zero", "β(t) excludes zero", "bootstrap's covered"],
        (row_of_means(*pair, 100) for pair in (trials | {"four classes": classes_trial}).items()),
    )
    print_table(
        ["Pure noise", "training AUC", "held-out AUC", "held-out accuracy"],
        (row_of_means(name, partial(noise_trial, one), 30) for name, one in CALLS.items()),
    )
    print_table(
        ["Study", "on new rows", "cross-validated", "within 1.96 standard errors"],
        (
            row_of_means(f"{name}: {one}", partial(error_trial, STUDIES[name], one), 200)
            for name, one in METRICS.items()
        ),
    )
    print_table(
        ["Fourteen people", "AUC of noise", "AUC of a real effect"],
        (row_of_means(f"{k} folds", partial(few_people_trial, k), 200) for k in (5, 14)),
    )
    designs = {"independent rows": 1, "10 visits of 40 people": 10}
    print_table(
        ["Marginal effects", "`fit(0)`, age", "`fit(0)`, arm", "posterior, age", "posterior, arm"],
        (row_of_means(name, partial(margins_trial, one), 400) for name, one in designs.items()),
    )
    print_table(
        ["Study", "has a band", "band covers", "simultaneous band covers"],
        (row_of_means(name, partial(wald_trial, one), 400) for name, one in STUDIES.items()),
    )
    calls = ["`fit(0)`, a number", "`fit(0)`, a curve", "`fit()`, a curve", "`fit()`, all together"]
    print_table(
        ["Proportional hazards", *calls],
        (row_of_means(name, partial(hazards_trial, one), 400) for name, one in SURVIVAL.items()),
    )


if __name__ == "__main__":
    main()
