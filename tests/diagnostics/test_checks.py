"""Each check finds its fault, is quiet without it, and offers a remedy that runs and cures it."""

import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from samples import TIMES, as_curves, curve_parts, walks

import funcreg as fr
from funcreg.diagnostics.checks import CHECKS
from funcreg.exceptions import AssumptionWarning

pytestmark = pytest.mark.filterwarnings("error::funcreg.exceptions.AssumptionWarning")
CALLS = {
    "fit": lambda model: model.fit(),
    "fit(0)": lambda model: model.fit(0),
    "posterior": lambda model: model.fit_bayes(draws=200, rng=0),
    "tests": lambda model: model.score_test(),
}
FORMULA = "y ~ fd(x, 5) + fd(w, 5) + age"


def study(flaw=None, n=200, seed=0):
    """x has an effect, and w and age have none. The subject 'p3' is the odd one."""
    (x, w, table), rng = curve_parts(n, seed), np.random.default_rng(seed + 100)
    mean, noise, age, rows = table["level"] / 2, rng.normal(size=n), table["age"], np.arange(n)
    y = (mean + noise).to_numpy(copy=True)
    if flaw == "outliers":
        y[3] = 60
    elif flaw == "influence":
        w[3], y[3] = 4 * np.abs(w).max() * np.sin(TIMES / 2) / 2, y[3] + 9
    elif flaw == "unusual predictors":
        x[3] = 1.8 * x[3] + 32
    elif flaw == "linearity":
        y += ((age - 40) / 11) ** 2
    elif flaw == "skew":
        y = np.exp(mean / 3 + noise)
    elif flaw == "repeated rows":
        rows = rows[: n // 2].repeat(2)
    scalars = pd.DataFrame({"y": y, "age": age}).iloc[rows].set_axis([f"p{i}" for i in range(n)])
    curves = {"x": (TIMES, x[rows]), "w": (TIMES, w[rows])}
    return fr.FunctionalData.from_arrays(curves, scalars=scalars)


def failures(call):
    """Return a call's results and its failed checks, once it is seen to warn of just those."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    table = result.check()
    failed = table[~table["holds"]]
    told = [str(one.message) for one in caught if one.category is AssumptionWarning]
    assert len(told) == (not failed.empty)
    summary = " ".join(result.summary().as_text().split())
    for finding in failed["finding"]:
        assert finding in told[0] and finding[:60] in summary
    return result, failed


def option_in(remedy, name, **scope):
    """Evaluate the option that a remedy spells out."""
    (code,) = re.findall(rf"\b({name}=.+?)(?:\.$|\. [A-Zm]|, or )", remedy)
    return eval(f"dict({code})", {"fr": fr, "np": np, "pd": pd, **scope})


@pytest.mark.parametrize("call", CALLS)
def test_a_clean_study_passes_every_check_that_applies(call):
    table = CALLS[call](fr.PenalizedGLM.from_formula(FORMULA, study())).check()
    assert list(table) == ["holds", "finding", "remedy"] and table["holds"].all()
    absent = {"dispersion", "proportional hazards"}
    assert set(CHECKS) - set(table.index) == absent | (
        {"equal variance"} if "fit" not in call else set()
    )


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("flaw", ["outliers", "unusual predictors", "repeated rows"])
def test_odd_rows_are_named_and_the_subset_cures_the_fit(flaw, call):
    model = fr.PenalizedGLM.from_formula(FORMULA, data := study(flaw))
    failed = failures(lambda: CALLS[call](model))[1]
    assert ("'p3'" if flaw != "repeated rows" else "100 of the 200") in failed.loc[flaw, "finding"]
    subset = option_in(failed.loc[flaw, "remedy"], "subset", model=model)
    cured = fr.PenalizedGLM.from_formula(FORMULA, data, **subset)
    assert len(cured.ids) == (100 if flaw == "repeated rows" else 199)
    assert cured.fit().selected_variables["x"]


@pytest.mark.parametrize("call", ["fit", "fit(0)", "tests"])
def test_a_subject_that_carries_a_term_is_named_with_it(call):
    model = fr.PenalizedGLM.from_formula(FORMULA, study("influence"))
    result, failed = failures(lambda: CALLS[call](model))
    assert re.search("'p3'.* of 'w'", failed.loc["influence", "finding"])
    assert result.get_influence()["w"].idxmax() == "p3"


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("flaw", ["outliers", "skew"])
def test_the_family_that_is_offered_cures_the_fit(flaw, call):
    model = fr.PenalizedGLM.from_formula(FORMULA, data := study(flaw))
    family = option_in(failures(lambda: CALLS[call](model))[1].loc[flaw, "remedy"], "family")
    assert type(family["family"]).__name__ == {"outliers": "Huber", "skew": "Gamma"}[flaw]
    cured = fr.PenalizedGLM.from_formula(FORMULA, data, **family)
    assert flaw not in failures(lambda: CALLS[call](cured))[1].index


@pytest.mark.parametrize("call", CALLS)
def test_a_bend_is_found_and_s_cures_it(call):
    model = fr.PenalizedGLM.from_formula(FORMULA, data := study("linearity"))
    remedy = failures(lambda: CALLS[call](model))[1].loc["linearity", "remedy"]
    assert "Write s(age)" in remedy
    options = option_in(remedy, "unpenalized")
    cured = fr.PenalizedGLM.from_formula(FORMULA.replace("age", "s(age)"), data, **options)
    assert CALLS[call](cured).check()["holds"].all()


def test_a_bend_is_found_among_many_columns_in_any_order_of_groups():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(400, 30))).add_prefix("v")
    y = x["v17"] ** 2 + rng.logistic(size=400) > 1
    model = fr.PenalizedMNLogit(y, x, {f"v{j}": 29 - j for j in range(30)})
    assert "effect of 12 bends" in failures(model.fit)[1].loc["linearity", "finding"]


def test_separated_classes_and_a_rare_dummy_are_no_bend_or_odd_value():
    x = np.column_stack([np.linspace(-1, 1, 100), np.arange(100) % 25 == 0])
    with pytest.warns(fr.exceptions.PerfectSeparationWarning):
        assert fr.PenalizedMNLogit(x[:, 0] > 0, x).fit(0).check()["holds"].all()


def test_unequal_variance_counts_only_where_the_errors_assume_otherwise():
    rng, ill = np.random.default_rng(0), np.arange(200) < 40
    model = fr.PenalizedGLM(rng.normal(size=200) * (1 + ill), ill)
    remedy = failures(lambda: model.fit(0))[1].loc["equal variance", "remedy"]
    robust = eval(re.search(r"model\.fit\(.*\)", remedy)[0])
    assert "equal variance" not in {*robust.check().index, *model.score_test().check().index}


@pytest.mark.parametrize("call", CALLS)
def test_hazards_that_cross_are_found_and_strata_cure_them(call):
    rng, group = np.random.default_rng(0), np.arange(300) % 2
    rows = {"t": rng.weibull(1 + 2 * group), "group": group, "dose": rng.normal(size=300)}
    model = fr.PenalizedPHReg.from_formula("t ~ group + dose", rows)
    found = failures(lambda: CALLS[call](model))[1].loc["proportional hazards"]
    assert "effect of 'group' changes" in found["finding"]
    cured = fr.PenalizedPHReg.from_formula("t ~ dose", rows, **option_in(found["remedy"], "strata"))
    assert CALLS[call](cured).check()["holds"].all()


def test_copies_are_no_fault_as_weights_in_a_cluster_or_among_few_values():
    data, rng = study("repeated rows"), np.random.default_rng(0)
    glm, doses = fr.PenalizedGLM.from_formula, np.arange(30).repeat(20)
    for model in (
        glm(FORMULA, data, clusters=np.arange(200) // 2),
        glm(FORMULA, study(), weights=np.full(200, 2)),
        fr.PenalizedMNLogit(rng.random(600) < 0.01, doses),
        fr.PenalizedMNLogit(rng.random(600) < doses / 30, doses),
    ):
        assert failures(model.fit)[0].check().loc["repeated rows", "holds"]


def test_a_model_of_arrays_is_offered_weights():
    rng = np.random.default_rng(0)
    y, x = np.append(50, rng.normal(size=99)), rng.normal(size=100)
    remedy = failures((model := fr.PenalizedGLM(y, x)).fit)[1].loc["outliers", "remedy"]
    assert fr.PenalizedGLM(y, x, **option_in(remedy, "weights", model=model)).fit().nobs == 99


@pytest.mark.parametrize(("more", "options"), [("", {"clusters": "who"}), (" + (1 | who)", {})])
def test_a_cluster_that_carries_a_term_is_named_by_its_label(more, options):
    rng, who = np.random.default_rng(0), np.arange(120) // 4
    x, y = rng.normal(size=(2, 120))
    x[who == 7], y[who == 7] = [5, -5, 4, -4], [9, -9, 7, -7]
    rows = {"y": y, "x": x, "who": [f"site {k}" for k in 29 - who]}
    model = fr.PenalizedGLM.from_formula("y ~ x" + more, rows, **options)
    result, failed = failures(lambda: model.fit(0))
    assert failed.loc["influence", "finding"].startswith("Cluster 'site 22'")
    assert result.get_influence()["x"].idxmax() == "site 22"
    subset = option_in(failed.loc["influence", "remedy"], "subset")
    assert fr.PenalizedGLM.from_formula("y ~ x" + more, rows, **subset).fit(0).nobs == 116


@pytest.mark.parametrize("flaw", [None, "outliers", "skew", "linearity", "repeated rows"])
def test_a_curve_as_the_response_is_checked(flaw):
    y, table = walks(people=80, each=1, gaps=0.05)
    if flaw == "outliers":
        y[5] += 40
    elif flaw == "skew":
        y = np.exp(y / 1.5)
    elif flaw == "linearity":
        y += 40 * (table[["speed"]].to_numpy() - 1.3) ** 2
    elif flaw == "repeated rows":
        y, table = y.repeat(2, axis=0), table.loc[table.index.repeat(2)]
    build, data = fr.CurveResponseGLM.from_formula, as_curves(y, table)
    result, failed = failures((model := build("y ~ shoe + speed", data)).fit)
    assert flaw in failed.index if flaw else failed.empty
    if flaw in ("outliers", "repeated rows"):
        subset = option_in(failed.loc[flaw, "remedy"], "subset", model=model, result=result)
        assert build("y ~ shoe + speed", data, **subset).fit().nobs == 80 - (flaw == "outliers")
    if flaw == "outliers":
        assert result.get_influence().query("unusual").index.tolist() == [5]


def test_folds_resamples_and_paths_do_not_warn():
    model = fr.PenalizedGLM.from_formula(FORMULA, study("outliers"))
    result = failures(lambda: model.fit(0.01))[0]
    assert result.bootstrap(3, rng=0).check().equals(result.check())
    assert model.cross_validate(lam=0.01, rng=0).metrics.loc["rmse", "estimate"] > 3
    assert not model.fit_path([0.1, 0.01])[1].check().loc["outliers", "holds"]


@pytest.mark.parametrize("call", ["fit", "posterior"])
def test_a_file_keeps_the_findings_and_names_subjects_only_with_its_data(call, tmp_path):
    model, file = fr.PenalizedGLM.from_formula(FORMULA, study("outliers")), tmp_path / "model"
    result = failures(lambda: CALLS[call](model))[0]
    result.save(file, include_data=True)
    pd.testing.assert_frame_equal(fr.load(file).check(), result.check())
    pd.testing.assert_frame_equal(fr.load(file).get_influence(), result.get_influence())
    fr.load(file).save(file)
    loaded = fr.load(file)
    assert loaded.check()["holds"].equals(result.check()["holds"])
    assert "outlying responses" in loaded.summary().as_text()
    with zipfile.ZipFile(file) as archive:
        assert b"p3" not in archive.read("model.json")
    with pytest.raises(AttributeError, match="training data"):
        loaded.get_influence()


@pytest.mark.parametrize("flaw", ["outliers", "influence", "linearity", "skew"])
def test_the_findings_depend_on_no_units_or_order(flaw):
    data, order = study(flaw), np.random.default_rng(0).permutation(200)
    formulas = FORMULA, "I(1e6 * y) ~ fd(x / 1e3 + 5, 5) + fd(w * 40, 5) + I(age / 1e4 + 7)"
    first, second = (
        failures(fr.PenalizedGLM.from_formula(*one).fit)[0].check()["holds"]
        for one in zip(formulas, (data, data.isel(order)), strict=True)
    )
    assert first.equals(second) and not first[flaw]


def test_a_noisy_group_is_no_outlier_and_a_cloud_of_outliers_is_no_skew():
    noise, few = np.random.default_rng(0).normal(size=200), np.arange(200) < 20
    uneven = fr.PenalizedGLM(noise * (1 + 4 * few), few)
    assert failures(lambda: uneven.fit(0))[1].index.tolist() == ["equal variance"]
    cloud = failures(fr.PenalizedGLM(noise + 30 * few, np.arange(200) % 2).fit)[1]
    assert cloud.index.tolist() == ["outliers"] and "and 8 more" in cloud["finding"].iloc[0]


def test_remedies_hold_for_repeated_ids_tiny_units_and_weights():
    rng, glm = np.random.default_rng(0), fr.PenalizedGLM.from_formula
    data = pd.DataFrame(1e-9 * rng.normal(size=(60, 2)), np.arange(60) // 2, ["y", "x"])
    twice = failures(glm("y ~ x", pd.concat([data, data])).fit)[1].loc["repeated rows", "remedy"]
    scope = {"data": pd.concat([data, data])}
    assert len(eval(re.search(r"data\.drop.*\)", twice)[0], scope)) == 60
    model = glm("y ~ x", rows := pd.concat([data, data], ignore_index=True))
    subset = option_in(failures(model.fit)[1].loc["repeated rows", "remedy"], "subset", model=model)
    assert len(glm("y ~ x", rows, **subset).ids) == 60

    data.iloc[5, 0], weights = 1e-7, np.full(60, 2)
    found = failures(glm("y ~ x", data).fit)[1].loc["outliers"]
    assert found["finding"].startswith("Row 5:")
    assert glm("y ~ x", data, **option_in(found["remedy"], "subset")).fit().nobs == 59
    model = fr.PenalizedGLM(*data.to_numpy().T, weights=weights)
    remedy = failures(model.fit)[1].loc["outliers", "remedy"]
    options = option_in(remedy, "weights", model=model, weights=weights)
    assert fr.PenalizedGLM(*data.to_numpy().T, **options).fit().nobs == 118


def test_a_number_whose_hazard_drifts_is_offered_strata_of_it():
    x = (rng := np.random.default_rng(0)).normal(size=400)
    rows = {"t": rng.weibull(np.exp(0.7 * x)), "x": x, "z": rng.normal(size=400)}
    remedy = failures(fr.PenalizedPHReg.from_formula("t ~ x + z", rows).fit)[1]["remedy"]
    strata = option_in(remedy["proportional hazards"], "strata")
    assert fr.PenalizedPHReg.from_formula("t ~ z", rows, **strata).fit(0).check()["holds"].all()


@pytest.mark.parametrize("family", [None, fr.families.Huber()])
def test_a_perfect_fit_fails_no_check(family):
    x = np.random.default_rng(0).normal(size=100)
    assert fr.PenalizedGLM(2 * x + 1, x, family=family).fit(0).check()["holds"].all()


@pytest.mark.filterwarnings("ignore:The data are separated")
def test_counts_that_are_fitted_too_closely_have_no_unequal_variance():
    for rng in map(np.random.default_rng, range(8)):
        y, x = rng.poisson(5 * rng.gamma(2, 0.5, 25)), rng.normal(size=(25, 40))
        model = fr.PenalizedGLM(y, x, family=fr.families.Poisson())
        assert model.fit(0).check()["holds"].all()
