"""Models that between them use every part of the saved format.

Run this file with a new folder, such as tests/saved/v3, when the format gets a new version.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from samples import GROUPS, TIMES, arrays, curve_parts, ignoring, spectra, with_curve

import funcreg as fr

#: The cases whose kept files hold their training rows.
WITH_DATA = ["formula", "arrays"]


def tables(n, seed):
    """Return long curves (x on a grid, w sparse and ragged) and their scalars."""
    x, w, scalars = curve_parts(n, seed)
    rng = np.random.default_rng(seed)
    w[rng.random(w.shape).argsort(axis=1) > 3] = np.nan
    ids = np.arange(n).repeat(len(TIMES))
    long = pd.concat(
        pd.DataFrame({"id": ids, "variable": name, "time": times, "value": values.ravel()})
        for name, values, times in (
            ("x", x, np.tile(TIMES, n)),
            ("w", w, np.clip(np.tile(TIMES, n) + rng.uniform(-0.4, 0.4, w.size), 0, 10)),
        )
    )
    scalars["count"] = rng.poisson(scalars["dose"] * np.exp(scalars["level"] / 3))
    scalars["exposure"] = np.log(scalars["dose"])
    return long.dropna().round(3), scalars.round(3).rename_axis("id").reset_index()


def as_data(long, scalars):
    return fr.FunctionalData.from_long(long, scalars=scalars)


def fit_cases():
    data, logit = as_data(*tables(90, 0)), fr.PenalizedMNLogit.from_formula
    stateful = (
        "center(age) + standardize(level) + bs(exposure, df=4, lower_bound=-9, upper_bound=9)"
    )
    curves = "fd(x, nbasis=5) + fd(w, domain=(0, 10))"
    return {
        "formula": logit(
            f"y ~ {curves} + C(site, Treatment('south')) + {stateful} + np.log(dose)",
            data, reference="b",
        ).fit(n_lams=8),
        "pairwise": logit(
            "y ~ fd(x, 3, 'fpca') + fd(x, 3, 'fourier', deriv=1):C(sex) + vec(age, dose)",
            data, penalty=fr.Adaptive(fr.PairwiseLasso()),
        ).fit(refit=True, n_lams=8),
        "published": logit("y ~ fd(x, 4, 'gaussian') + age", data).fit(
            0.02, method="irls-qr"
        ),
        "poisson": fr.PenalizedGLM.from_formula(
            f"count ~ {curves} + sex", data, family=fr.families.Poisson(), offset="exposure",
            penalty=fr.GroupMCP(), unpenalized=["sex"],
        ).fit(criterion="cv", cv=3, n_lams=8, rng=0),
        "arrays": fr.PenalizedMNLogit(
            *arrays(60), GROUPS, penalty=fr.GroupElasticNet(), parameterization="symmetric"
        ).fit(0.05),
    }  # fmt: skip


def later_cases():
    """Return the models that version 1 cannot hold."""
    data, logit = as_data(*tables(90, 0)), fr.PenalizedMNLogit.from_formula
    times, values, y = spectra(30, 0)
    return {
        "posterior": logit("y ~ fd(x, windows=2) + shape(x, 2) + age", data).fit_bayes(
            draws=20, rng=0
        ),
        "ordered": fr.PenalizedOrderedLogit.from_formula(
            "y ~ fd(x, 4) + site", data, order=["b", "a", "c"]
        ).fit(0.01),
        "survival": fr.PenalizedPHReg.from_formula("dose ~ fd(x, 4) + age", data, strata="sex").fit(
            0.01
        ),
        "mixed": logit("y ~ fd(x, 4) + (1 | site)", data, sampling_weights="dose").fit_bayes(
            draws=20, rng=0
        ),
        "clustered": fr.PenalizedGLM.from_formula(
            "count ~ fd(x, 4)",
            data,
            family=fr.families.Poisson(),
            clusters=np.arange(90) // 3,
            sampling_weights="dose",
        ).fit(n_lams=8),
        "calibration": fr.PenalizedGLM.from_formula("age ~ fd(msc(x), 4)", data).fit(0),
        "random": fr.PenalizedGLM.from_formula(
            "level ~ fd(snv(x), 4) + (1 | count)", data
        ).fit_bayes(draws=20, prior_inclusion=0.3, rng=0),
        "binary": fr.PenalizedGLM.from_formula(
            "sex ~ fd(x, 4) + age", data, family=fr.families.Binomial(), penalty=fr.GroupSCAD()
        ).fit(0.005),
        "centred": logit("y ~ fd(center(x), 4) * age", data).fit(0.02),
        "grown": logit("y ~ fd(x)", with_curve(np.linspace(0, 10, 67), values[:, ::3], y)).fit(
            0.05
        ),
    }


def curve_cases():
    """Return the models whose response is a curve, which need version 4."""
    data, build = as_data(*tables(90, 0)), fr.CurveResponseGLM.from_formula
    counts = {"family": fr.families.Poisson(), "offset": "exposure", "domain": [(0, 4), (6, 10)]}
    return {
        "curve": build("x ~ y + sex * center(age)", data, sampling_weights="dose").fit(),
        "curve_mixed": build("w ~ x + sex + (age | count)", data).fit(),
        "curve_counts": build("np.round(x**2) ~ sex", data, **counts).fit(),
    }


def remedy_cases():
    """Return the models with a robust family, a dispersion, s() or a finding: also version 4."""
    data, glm, families = as_data(*tables(90, 0)), fr.PenalizedGLM.from_formula, fr.families
    with ignoring("skewed to the right", fr.exceptions.AssumptionWarning):
        return {
            "huber": glm("level ~ fd(x, 4) + s(age)", data, family=families.Huber()).fit(0),
            "gamma": glm("dose ~ s(age) * sex", data, family=families.Gamma()).fit(0.01),
            "shares": glm("I(age / 100) ~ level", data, family=families.Binomial()).fit(0),
            "skewed": glm("dose ~ age", data, clusters="count").fit(0),
            "curve_smooth": fr.CurveResponseGLM.from_formula("x ~ s(age)", data).fit(),
        }


def answers(name, results, data):
    """Return what a user reads from a model, as plain data."""
    if isinstance(results, fr.CurveResponseResults):
        tables = results.anova(), results.tidy("effects"), results.tidy()
        found = {f"table {k}": x.select_dtypes("number").values[::7] for k, x in enumerate(tables)}
        found["bands"] = results.get_prediction(data).to_dataset(0.2).to_array().values[:, :2, ::7]
        return {key: one.tolist() for key, one in found.items()}
    new = np.cos(np.arange(45.0)).reshape(5, 9) if name == "arrays" else data
    found = {
        "predict": results.predict(new).to_numpy().tolist(),
        "params": results.params.to_numpy().tolist(),
        "boundaries": results.selected_boundaries.to_numpy(int).tolist(),
        "functions": results.tidy("functions")["estimate"].tolist()[::25],
    }
    if hasattr(results, "effect_sizes"):
        found["effect_sizes"] = results.effect_sizes.to_numpy().tolist()
    if name in ("huber", "gamma", "shares", "skewed"):
        found["holds"] = results.check()["holds"].astype(int).tolist()
    if name in ("calibration", "huber", "shares"):
        found["bse"] = results.bse.tolist()
    if name in ("calibration", "random"):
        frame = results.get_prediction(new).summary_frame()
        # Earlier releases had no mean_se, and their columns keep their places.
        found["intervals"] = frame.to_numpy(float)[:, : -frame[["mean_se"]].shape[1]].tolist()
    if hasattr(results, "baseline_hazard"):
        found["survival"] = results.predict_survival(new, [0.5, 2]).to_numpy().tolist()
    if isinstance(results, fr.BayesResults):
        return found | {"probabilities": results.boundary_probabilities.to_numpy().tolist()}
    statistics = [results.lam, results.llf, results.llnull, results.df, results.bic]
    return found | {"statistics": statistics, "path": results.path.table["bic"].tolist()}


def write_files(folder):
    folder.mkdir(parents=True, exist_ok=True)
    new, expected = tables(6, 1), {}
    for table, name in zip(new, ("curves.csv", "subjects.csv"), strict=True):
        table.to_csv(folder / name, index=False)
    for name, results in (fit_cases() | later_cases() | curve_cases() | remedy_cases()).items():
        with_data = name in [*WITH_DATA, "clustered", "curve_mixed", "huber"]
        results.save(folder / f"{name}.funcreg", include_data=with_data)
        expected[name] = answers(name, results, as_data(*new))
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write_files(Path(sys.argv[1]))
