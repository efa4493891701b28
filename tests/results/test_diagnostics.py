"""Residuals, odds ratios, the test of proportional hazards, and which members a result offers."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import curve_data, people
from scipy import stats

import funcreg as fr

ROWS = people().assign(coarse=lambda rows: np.ceil(4 * rows["time"]))
ROWS["begin"] = np.floor(ROWS["coarse"] * (ROWS["row"] % 3) / 4)
GLM, COX = fr.PenalizedGLM.from_formula, fr.PenalizedPHReg.from_formula
MODELS = {
    "number": GLM("number ~ a + b", ROWS),
    "died": GLM("died ~ a + b", ROWS, family=fr.families.Binomial()),
    "label": fr.PenalizedMNLogit.from_formula("label ~ a + b", ROWS),
    "grade": fr.PenalizedOrderedLogit.from_formula("grade ~ a + b", ROWS),
    "time": COX("time ~ a + b", ROWS, status="died"),
}


def test_residuals_are_statsmodels():
    ours, theirs = MODELS["number"].fit(0), smf.ols("number ~ a + b", ROWS).fit()
    assert_allclose(ours.fittedvalues, theirs.fittedvalues, atol=1e-8)
    assert_allclose(ours.resid, theirs.resid, atol=1e-8)
    theirs = smf.logit("I(1 * died) ~ a + b", ROWS).fit(disp=0)
    assert_allclose(MODELS["died"].fit(0).resid, theirs.resid_response, atol=1e-7)


@pytest.mark.parametrize("name", ["label", "grade"])
def test_residuals_of_classes_are_indicators_less_probabilities(name):
    post = MODELS[name].fit_bayes(draws=40, rng=0)
    assert post.fittedvalues.equals(post.predict())
    assert_allclose(post.resid + post.fittedvalues, pd.get_dummies(ROWS[name]), atol=1e-12)


def test_residuals_of_survival_are_rs_martingale_residuals():
    result = COX("coarse ~ a + b + C(rater)", ROWS, status="died").fit(0)
    expected = [-1.525067, 0.5903579, -1.462098, 0.7103887, 0.845499]
    assert_allclose(result.resid[:5], expected, rtol=1e-5)


def test_odds_ratios_are_those_of_a_two_way_table():
    rows = ROWS.assign(high=1 * (ROWS["a"] > 0))
    table = pd.crosstab(rows["high"], rows["label"])
    odds = table.div(table["a"], axis=0)
    result = fr.PenalizedMNLogit.from_formula("label ~ high", rows).fit(0)
    assert_allclose(result.odds_ratios.loc["high"], (odds.loc[1] / odds.loc[0])[1:], rtol=1e-6)
    pair = rows[rows["label"] != "b"]
    ordered = fr.PenalizedOrderedLogit.from_formula("label ~ high", pair, order=["a", "c"]).fit(0)
    assert_allclose(ordered.odds_ratios["high"], result.odds_ratios.loc["high", "c"], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "statistics"),
    [
        ("time ~ a + b + C(rater)", {}, [6.258515, 0.7459672, 0.6607826, 8.176313]),
        ("coarse ~ a + b + C(rater)", {}, [4.325586, 0.4473159, 0.2913084, 5.21406]),
        (
            "coarse ~ a + b + C(rater)",
            {"ties": "breslow"},
            [2.134354, 0.4110313, 0.1501074, 2.633919],
        ),
        (
            "coarse ~ a * b",
            {"strata": "rater", "offset": "c / 2"},
            [4.678156, 0.8566173, 1.201696, 6.787907],
        ),
        ("coarse ~ a + b", {"start": "begin"}, [8.782731, 1.619792, 10.15916]),
    ],
)
def test_proportional_hazards_as_in_rs_cox_zph(formula, options, statistics):
    model = COX(formula, ROWS, status="died", **options)
    table = model.fit(0).test_proportional_hazards()
    table = table.loc[[x for x in ("a", "b", "a:b", "rater", "GLOBAL") if x in table.index]]
    assert_allclose(table["statistic"], statistics, rtol=1e-5)
    assert table["df"].iloc[-1] == table["df"].iloc[:-1].sum() == len(model.exog_names)
    assert_allclose(table["pvalue"], stats.chi2.sf(statistics, table["df"]), rtol=1e-4)


def test_hazards_that_cross_are_found_in_a_term_that_was_dropped():
    rng, group = np.random.default_rng(1), np.arange(300) % 2
    x = rng.normal(size=300)
    times = (rng.exponential(size=300) * np.exp(-x)) ** (1 / (1 + group))
    model = COX("time ~ x + group", {"time": times, "x": x, "group": group})
    for result in (model.fit(0.2), model.fit_bayes(draws=100, prior_inclusion=1e-6, rng=0)):
        table = result.test_proportional_hazards()
        assert not result.selected_variables["group"]
        assert table.loc["group", "pvalue"] < 1e-4
        assert table.loc["GLOBAL"].equals(table.loc["x"].rename("GLOBAL"))
    assert np.isnan(model.fit(100.0).test_proportional_hazards().loc["GLOBAL", "pvalue"])


def test_copies_within_clusters_add_nothing_to_the_test():
    def statistics(copies):
        rows = pd.concat([ROWS] * copies, ignore_index=True)
        model = COX("time ~ a + b", rows, status="died", clusters="who", ties="breslow")
        return model.fit(0).test_proportional_hazards()["statistic"]

    assert_allclose(statistics(3), statistics(1), rtol=1e-5)


def test_the_test_takes_curves_and_ignores_a_constant():
    data = curve_data()
    result = COX("dose ~ fd(x, 4) + shape(w) + I(0 * age)", data).fit(0.1)
    table = result.test_proportional_hazards()
    assert table["df"].iloc[0] == 4 < table["df"].iloc[1] < 20
    assert table["pvalue"].iloc[:3].isna().tolist() == [False, False, True]


def test_a_forgotten_status_shows():
    forgot = COX("time ~ a", ROWS)
    for source in (forgot.fit(), forgot.fit_bayes(draws=20), forgot.score_test()):
        assert f"{len(ROWS)} (no status given)" in source.summary().as_text()
    assert f"Events: {ROWS['died'].sum()} " in " ".join(
        MODELS["time"].fit().summary().as_text().split()
    )


OFFERED = {
    "number": "",
    "died": "classify partitions odds_ratios selected_boundaries",
    "label": "classify partitions odds_ratios selected_boundaries",
    "grade": "classify thresholds odds_ratios selected_boundaries",
    "time": "baseline_hazard hazard_ratios predict_survival test_proportional_hazards",
}


@pytest.mark.parametrize("name", MODELS)
def test_a_result_lists_only_what_applies(name, tmp_path):
    special = set(" ".join(OFFERED.values()).split()) | {"random_sd"}
    for result in (MODELS[name].fit(0.01), MODELS[name].fit_bayes(draws=20, rng=0)):
        assert special & set(dir(result)) == set(OFFERED[name].split())
        result.save(tmp_path / "model")
        for one in (pickle.loads(pickle.dumps(result)), fr.load(tmp_path / "model")):
            assert [key for key, _ in inspect.getmembers(one)] == dir(one)
        assert {"resid", "fittedvalues"} <= set(dir(result)) - set(dir(one))


@pytest.mark.parametrize(
    ("member", "reason"),
    [
        ("baseline_hazard", "needs survival times"),
        ("test_proportional_hazards", "needs survival times"),
        ("thresholds", "ordered classes"),
        ("odds_ratios", "not log odds"),
        ("classify", "needs classes, but the family is Gaussian"),
        ("random_effects", r"no term like \(1 \| person\)"),
    ],
)
def test_a_member_that_does_not_apply_says_why(member, reason):
    post = MODELS["number"].fit_bayes(draws=20, rng=0)
    assert not hasattr(post, member)
    with pytest.raises(AttributeError, match=f"no {member}.*{reason}"):
        getattr(post, member)
