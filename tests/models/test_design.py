"""Clusters, sampling weights and overdispersion, from the options to every kind of result."""

import datetime

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from samples import GROUPS, arrays, people
from sklearn.model_selection import GroupKFold

import funcreg as fr
from funcreg.exceptions import DataWarning, TuningWarning
from funcreg.selection.folds import Splitting
from funcreg.selection.resampling import draw_weights

GLM, POISSON, BINOMIAL = fr.PenalizedGLM, fr.families.Poisson(), fr.families.Binomial()
ROWS = people()
MODELS = {
    "number": (GLM, {}),
    "count": (GLM, {"family": POISSON}),
    "label": (fr.PenalizedMNLogit, {}),
    "grade": (fr.PenalizedOrderedLogit, {}),
    "time": (fr.PenalizedPHReg, {"status": "died", "ties": "breslow"}),
}


def build(response, data=ROWS, terms="a + b + vec(c, d)", **design):
    kind, options = MODELS[response]
    return kind.from_formula(f"{response} ~ {terms}", data, **options, **design)


def sample_of(model):
    return model._sample()


@pytest.mark.parametrize("response", ["number", "label", "grade", "time"])
def test_copies_in_clusters_say_what_one_copy_does(response):
    once, copies = build(response), build(response, ROWS.loc[ROWS.index.repeat(3)], clusters="row")
    fit, post = copies.fit(), copies.fit_bayes(rng=0, draws=200)
    assert_allclose([fit.design_effect, post.design_effect], 3)
    assert_allclose([fit.effective_nobs, fit.nobs], [len(ROWS), 3 * len(ROWS)])
    assert_allclose(fit.params, once.fit().params, atol=1e-4)
    assert_allclose(
        np.diff(fit.path.table["bic"][:5]), np.diff(once.fit().path.table["bic"][:5]), atol=1e-3
    )
    # Classes are judged by a sandwich only under a design.
    expected = build(response, clusters="row").fit_bayes(rng=0, draws=200)
    assert_allclose(post.variable_probabilities, expected.variable_probabilities, atol=1e-4)
    assert_allclose(post.conf_int(), expected.conf_int(), atol=1e-3)
    assert_allclose(
        copies.score_test().variables, once.score_test(clusters="row").variables, rtol=1e-3
    )
    for result in fit, post:
        text = " ".join(result.summary().as_text().split())
        assert f"Clusters: {len(ROWS)} " in text and "Design effect: 3.00" in text


@pytest.mark.parametrize("response", MODELS)
def test_equal_sampling_weights_are_no_design_and_their_scale_is_nothing(response):
    plain, equal = build(response), build(response, sampling_weights=np.full(len(ROWS), 250.0))
    assert_allclose(equal.fit().params, plain.fit().params, atol=1e-9)
    assert equal.fit().design_effect == pytest.approx(plain.fit().design_effect)
    small, large = (build(response, sampling_weights=ROWS["w"] * k) for k in (1e-9, 1e200))
    assert_allclose(small.fit().params, large.fit().params, atol=1e-6)
    assert_allclose(small.score_test().variables, large.score_test().variables, rtol=1e-5)
    assert small.fit().nobs == pytest.approx(len(ROWS)) and small.fit().design_effect > 1


def test_a_plain_result_shows_no_design():
    result = build("number").fit()
    assert (result.design_effect, result.effective_nobs) == (1.0, len(ROWS))
    assert "Design" not in result.summary().as_text()


def test_the_design_effect_does_not_depend_on_order_labels_or_penalty():
    expected = build("label", clusters="who").fit().design_effect
    shuffled = ROWS.sample(frac=1, random_state=0).assign(who=lambda f: "p" + f["who"].astype(str))
    other = build("label", shuffled, clusters="who", reference="c", penalty=fr.GroupMCP())
    assert other.fit(0.05).design_effect == pytest.approx(expected, rel=1e-4)
    assert expected > 1


def test_sampling_weights_give_weighted_least_squares_and_kishs_design_effect():
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(20_000, 5)), rng.uniform(1, 9, 20_000) ** 2
    y = x[:, 0] + rng.normal(size=20_000)
    found = GLM(y, x, sampling_weights=w).fit(0)
    assert_allclose(found.params, sm.WLS(y, sm.add_constant(x), w).fit().params)
    assert found.design_effect == pytest.approx(np.mean(w**2) / w.mean() ** 2, rel=0.02)


def test_one_row_with_nearly_all_the_weight_proves_nothing():
    model = build("number", sampling_weights=np.append(1e9, np.ones(len(ROWS) - 1)))
    post = model.fit_bayes(rng=0)
    assert post.effective_nobs == pytest.approx(1) and post.variable_probabilities.max() < 0.9


@pytest.mark.parametrize("design", [{"sampling_weights": "w"}, {"clusters": "who"}])
def test_frequencies_are_repeated_rows_under_a_design_too(design):
    counts = np.arange(len(ROWS)) % 3
    weighted = build("count", weights=counts, **design)
    repeated = build("count", ROWS.loc[ROWS.index.repeat(counts)], **design)
    assert_allclose(
        *([one.fit().design_effect, one.fit().bic] for one in (weighted, repeated)), rtol=1e-4
    )
    assert_allclose(weighted.score_test().variables, repeated.score_test().variables, rtol=1e-3)


def test_a_term_of_whole_clusters_is_judged_by_their_number_and_the_rest_are_not():
    rng, site = np.random.default_rng(0), np.arange(40).repeat(25)
    x = np.column_stack([rng.normal(size=40)[site], rng.normal(size=(1000, 30))])
    y = 2 * x[:, 0] + 0.3 * x[:, 1] + rng.normal(size=40)[site] + rng.normal(size=1000)
    model = GLM(y, x, [0, 1] + [2] * 29, clusters=site)
    widths = model.fit_bayes(rng=0, draws=4000).conf_int().diff(axis=1)["upper"][:3]
    robust = sm.OLS(y, sm.add_constant(x)).fit(cov_type="cluster", cov_kwds={"groups": site})
    assert_allclose(widths[:2], 2 * 1.96 * robust.bse[:2], rtol=0.2)
    assert widths.iloc[2] < widths.iloc[1] / 2.5
    assert model.fit().design_effect > 5


def test_clusters_keep_the_posterior_from_being_sure_of_noise():
    sure = []
    for seed in range(8):
        y, x = arrays(50, seed=seed, family="gaussian")
        person = np.arange(50).repeat(8)
        x = x[person] + 0.1 * np.random.default_rng(seed).normal(size=(400, 9))
        posts = (
            GLM(y[person], x, GROUPS, clusters=one).fit_bayes(rng=0, draws=200)
            for one in (None, person)
        )
        sure.append([(post.variable_probabilities[2:] > 0.9).mean() for post in posts])
    naive, found = np.mean(sure, axis=0)
    assert naive > 0.4 and found < 0.1


def test_the_dispersion_is_pearsons_and_the_likelihood_stays_statsmodels():
    found = build("count").fit(0)
    expected = sm.GLM(ROWS["count"], found.model.exog, sm.families.Poisson()).fit()
    assert found.design_effect == pytest.approx(expected.pearson_chi2 / expected.df_resid)
    assert_allclose(
        [found.llf, found.aic, found.bic], [expected.llf, expected.aic, expected.bic_llf]
    )
    assert f"Overdispersion: {found.design_effect:.2f}" in " ".join(
        found.summary().as_text().split()
    )
    tuned = build("count").fit()
    assert tuned.bic == pytest.approx(
        -2 * tuned.llf / tuned.design_effect + tuned.df * np.log(len(ROWS))
    )


def test_a_proportion_is_one_observation_whatever_its_trials():
    rng = np.random.default_rng(0)
    trials, x = rng.integers(10, 40, 300), rng.normal(size=(300, 2))
    y = rng.binomial(trials, rng.beta(3, 3, 300)) / trials
    model = GLM(y, x, family=BINOMIAL, weights=trials)
    expected = sm.GLM(y, model.exog, sm.families.Binomial(), var_weights=trials).fit(scale="X2")
    assert model.fit(0).design_effect == pytest.approx(expected.scale)
    spread = model.fit(0).bootstrap(150, rng=0).conf_int().diff(axis=1)["upper"]
    assert_allclose(spread, 2 * 1.96 * expected.bse, rtol=0.25)


@pytest.mark.parametrize("size", [1, 1e4])
def test_overdispersed_counts_get_the_intervals_of_a_sandwich(size):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 3))
    y = rng.poisson(size * np.exp(2 + 0.5 * x[:, 0]) * rng.gamma(2, 0.5, 1000))
    model = GLM(y, x, family=POISSON, unpenalized=["x2"])
    robust = sm.GLM(y, model.exog, sm.families.Poisson()).fit(cov_type="HC0")
    width = model.fit_bayes(rng=0, draws=4000).conf_int().diff(axis=1)["upper"]["x2"]
    assert width == pytest.approx(2 * 1.96 * robust.bse[2], rel=0.15)
    assert model.score_test().variables["statistic"]["x3"] == pytest.approx(
        robust.tvalues[3] ** 2, abs=0.3
    )
    # The design effect may exceed the rows, and BIC must still charge for each df.
    fit = model.fit()
    assert fit.bic + 2 * fit.llf / fit.design_effect == pytest.approx(fit.df * np.log(1000))


@pytest.mark.parametrize("level", [-3, 0, 5])
def test_counts_that_are_not_overdispersed_keep_their_variance(level):
    found = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(200, 6))
        found.append(
            GLM(rng.poisson(np.exp(level + x[:, 0])), x, family=POISSON).fit(0.1).design_effect
        )
    assert np.mean(np.array(found) == 1) >= 0.85 and np.mean(found) < 1.1


def test_folds_keep_the_models_clusters_whole_unless_they_are_overridden():
    model, plain = build("number", clusters="who"), build("number")
    folds = Splitting().split(sample_of(model), np.random.default_rng(0))[0]
    assert not any(set(ROWS["who"][train]) & set(ROWS["who"][test]) for train, test in folds)
    for options, groups in (
        ({}, "who"),
        ({"cv": GroupKFold(3)}, "who"),
        ({"cv_groups": "row"}, "row"),
    ):
        found = model.fit(criterion="cv", rng=0, **options)
        expected = plain.fit(criterion="cv", rng=0, **options | {"cv_groups": groups})
        assert found.mle_retvals["cv"] == expected.mle_retvals["cv"]
    with pytest.warns(TuningWarning, match="one cluster on both sides"):
        model.fit([0.5, 0.05, 0], criterion="cv", cv=[(range(0, 100, 2), range(1, 100, 2))])


def test_tests_and_resamples_take_the_models_clusters_unless_they_are_overridden():
    model, plain = build("number", clusters="who"), build("number")
    for own, expected in (None, "who"), ("row", "row"):
        assert_frame_equal(
            model.score_test(clusters=own).variables, plain.score_test(clusters=expected).variables
        )
        assert_frame_equal(
            model.fit(0.1).bootstrap(4, rng=0, clusters=own).conf_int(),
            plain.fit(0.1).bootstrap(4, rng=0, clusters=expected).conf_int(),
        )


def test_a_resample_draws_rows_and_keeps_their_sampling_weights():
    sample = sample_of(build("number", sampling_weights=np.round(ROWS["w"])))
    times_drawn = draw_weights(sample, False, np.random.default_rng(0)) / sample.weights
    assert_allclose(times_drawn, np.round(times_drawn))
    assert times_drawn.sum() == pytest.approx(len(ROWS)) and 0.25 < np.mean(times_drawn == 0) < 0.5


def test_several_names_combine_as_units_within_strata():
    data = ROWS.assign(stratum=ROWS["who"] // 2, unit=ROWS["who"] % 2).sample(
        frac=1, random_state=0
    )
    expected = build("number", data, clusters="who").score_test().variables
    for given in ["stratum", "unit"], data[["stratum", "unit"]], [f"p{k}" for k in data["who"]]:
        assert_frame_equal(build("number", data, clusters=given).score_test().variables, expected)
        assert_frame_equal(build("number", data).score_test(clusters=given).variables, expected)


def test_metrics_are_weighted_on_old_rows_and_new():
    result = build("number", sampling_weights="w").fit(0)
    rmse = np.sqrt(np.average((ROWS["number"] - result.predict()) ** 2, weights=ROWS["w"]))
    bare = ROWS.drop(columns="w")
    for found in (
        result.metrics(),
        result.metrics(ROWS),
        result.metrics(bare, sampling_weights=ROWS["w"]),
    ):
        assert_allclose(found[["rmse", "nobs"]], [rmse, len(ROWS)])
    with pytest.warns(DataWarning, match="count equally"):
        assert result.metrics(bare)["rmse"] != pytest.approx(rmse)
    with pytest.warns(DataWarning, match="Left out 1 subjects.*no weight"):
        result.metrics(ROWS.assign(w=ROWS["w"].where(ROWS.index > 0)))


def test_a_file_with_data_keeps_the_design_and_what_options_may_name(tmp_path):
    day = [datetime.date(2020, 1, 1 + k % 20) for k in ROWS["who"]]
    data = ROWS.assign(day=day, notes=[["private"]] * len(ROWS))
    result = build("count", data, clusters="who", sampling_weights="w").fit()
    result.save(tmp_path / "model.funcreg", include_data=True)
    loaded = fr.load(tmp_path / "model.funcreg")
    assert loaded.summary().as_text() == result.summary().as_text()
    assert_series_equal(loaded.metrics(data), result.metrics())
    assert loaded.model.fit().bic == pytest.approx(result.bic)
    for clusters in None, "day":
        assert_frame_equal(
            *(one.model.score_test(clusters=clusters).variables for one in (loaded, result))
        )


def test_rows_that_lack_a_part_of_the_design_are_dropped_or_refused():
    data = ROWS.assign(who=ROWS["who"].where(ROWS.index > 0), w=ROWS["w"].where(ROWS.index != 5))
    with pytest.warns(DataWarning, match="Dropped 2 .*sampling_weights for 5.*clusters for 0"):
        assert len(build("number", data, clusters="who", sampling_weights="w").ids) == len(ROWS) - 2
    with pytest.raises(ValueError, match="missing: the clusters for 0"):
        GLM(data["number"], data[["a"]], clusters=data["who"])


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"clusters": "whom"}, "Did you mean 'who'"),
        ({"clusters": ["who", "sight"]}, "Unknown variable 'sight'"),
        ({"clusters": [1, 2]}, "clusters has 2 rows"),
        ({"clusters": np.zeros(len(ROWS))}, "one cluster"),
        ({"sampling_weights": "a"}, "sampling_weights are negative"),
        ({"sampling_weights": np.zeros(len(ROWS))}, "zero for every row"),
        ({"sampling_weights": np.full(len(ROWS), np.inf)}, "sampling_weights is infinite"),
        ({"sampling_weights": "label"}, "sampling_weights must hold numbers"),
    ],
)
def test_a_bad_design_is_named(design, message):
    with pytest.raises(ValueError, match=message):
        build("number", **design)


def test_the_doubts_about_a_design():
    with pytest.warns(DataWarning, match="pass them as sampling_weights="):
        build("number", weights="w")
    with pytest.warns(DataWarning, match="differ only by case"):
        build("number", clusters=pd.Series(["Ann", "ann ", "Bo"] * 100)[: len(ROWS)])
    with pytest.raises(ValueError, match="needs from_formula"):
        GLM(ROWS["number"], ROWS[["a"]], clusters="who")
    few = build("number", clusters=ROWS["who"] % 3)
    for call in few.score_test, few.fit, few.fit_bayes:
        with pytest.warns(DataWarning, match="only 3 clusters"):
            call()
