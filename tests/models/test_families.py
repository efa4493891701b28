"""Huber, Gamma, shares and a declared dispersion, beside R's figures and statsmodels'."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import Exponential, fit_curves, people, walks
from scipy.special import expit

import funcreg as fr
from funcreg.families import Binomial, Gamma, Huber

glm = fr.PenalizedGLM.from_formula
ROWS = people(50)
RNG = np.random.default_rng(0)
ROWS["cost"] = np.exp(0.5 * ROWS["a"]) * RNG.gamma(25, 1 / 25, len(ROWS))
ROWS["share"] = expit(1 + 0.2 * ROWS["a"] + 0.2 * RNG.normal(size=len(ROWS)))
ROWS["typo"] = ROWS["number"].mask(ROWS["row"] == 3, 1e6)
CASES = [("cost", Gamma()), ("share", Binomial()), ("typo", Huber())]


class Dispersed(Exponential):
    estimates_scale = True


def test_huber_has_the_figures_of_rs_rlm():
    """rlm(stack.loss ~ ., stackloss, scale.est = "proposal 2"), from the package MASS."""
    data = sm.datasets.stackloss.load_pandas()
    result = fr.PenalizedGLM(data.endog, data.exog, family=Huber()).fit(0)
    assert_allclose(result.params, [-41.140878, 0.8167324, 0.9837944, -0.1314333], rtol=1e-6)
    assert_allclose(result.bse, [10.6389, 0.1206, 0.3291, 0.1398], atol=6e-5)
    assert_allclose(result.resid.iloc[-1], -8.745852, rtol=1e-6)


def test_hubers_robust_errors_see_that_a_noisy_group_is_clipped_more():
    ill, found = np.arange(400) < 80, []
    for seed in range(150):
        y = np.random.default_rng(seed).normal(size=400) * np.where(ill, 3, 1)
        result = fr.PenalizedGLM(y, ill, family=Huber()).fit(0, cov_type="HC2")
        found.append((result.params["x1"], result.bse["x1"]))
    estimates, errors = np.transpose(found)
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.15)


@pytest.mark.parametrize("call", ["fit", "fit_bayes", "score_test"])
def test_huber_with_a_huge_threshold_is_least_squares(call):
    options = {"rng": 0} if call == "fit_bayes" else {}
    first, second = (
        getattr(glm("number ~ a + b + c", ROWS, family=one), call)(**options).tidy()
        for one in (Huber(1e3), None)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)


@pytest.mark.parametrize("lam", [0, None])
def test_huber_does_not_feel_the_size_of_an_outlier_or_the_units(lam):
    rows = ROWS.assign(milder=ROWS["typo"].clip(upper=30))
    far, near, scaled = (
        glm(f"{one} ~ a + c", rows, family=Huber()).fit(lam).params
        for one in ("typo", "milder", "I(typo / 1e4)")
    )
    assert_allclose(far, near, atol=0.01 if lam is None else 1e-7)
    assert_allclose(far, 1e4 * scaled, atol=1e-4)


@pytest.mark.parametrize("lam", [0, None])
def test_huber_keeps_a_small_group_with_a_huge_effect(lam):
    rows = ROWS.assign(rare=ROWS["row"] < 4, y=ROWS["number"] + 300 * (ROWS["row"] < 4))
    result = glm("y ~ a + rare", rows, family=Huber()).fit(lam)
    assert result.params["rare[T.True]"] == pytest.approx(300, rel=0.02)


def test_huber_finds_an_outlier_within_people_who_differ_far_more():
    y = 50 * ROWS["effect"] + 0.4 * ROWS["a"] + np.random.default_rng(1).normal(size=len(ROWS))
    rows = ROWS.assign(y=y + 60 * (ROWS["row"] == 3))
    plain, robust = (
        glm("y ~ a + (1 | who)", rows, family=one).fit_bayes(rng=0) for one in (None, Huber())
    )
    assert plain.variable_probabilities["a"] < 0.9 < robust.variable_probabilities["a"]
    assert not plain.check().loc["outliers", "holds"]


def test_huber_refuses_what_it_cannot_fit():
    with pytest.raises(ValueError, match="is 0 in 80% of the rows"):
        fr.PenalizedGLM([0] * 8 + [1, 5], range(10), family=Huber())
    with pytest.raises(ValueError, match="threshold"):
        Huber(0)
    with pytest.raises(TypeError, match="For a curve, family must be"):
        fit_curves("y ~ shoe", *walks(), family=Huber())


@pytest.mark.parametrize(
    ("response", "ours", "theirs"),
    [
        ("cost", Gamma(), sm.families.Gamma(sm.families.links.Log())),
        ("cost", Dispersed(), sm.families.Gamma(sm.families.links.Log())),
        ("share", Binomial(), sm.families.Binomial()),
    ],
)
def test_a_dispersion_is_pearsons_as_in_statsmodels(response, ours, theirs):
    formula, copies = f"{response} ~ a + c", None if response == "share" else 1 + ROWS["rater"]
    result = glm(formula, ROWS, family=ours, weights=copies).fit(0)
    model = sm.GLM.from_formula(formula, ROWS, family=theirs, freq_weights=copies)
    expected = model.fit(scale="X2", use_t=True, tol=1e-13)
    for name in "params", "bse", "pvalues":
        assert_allclose(getattr(result, name), getattr(expected, name), rtol=1e-4, atol=1e-12)


def test_gammas_likelihood_is_the_density_at_the_mean_deviance():
    from scipy import stats

    result = glm("cost ~ a", ROWS, family=Gamma()).fit(0)
    dispersion = result.deviance / result.nobs
    logs = stats.gamma.logpdf(ROWS["cost"], 1 / dispersion, scale=dispersion * result.fittedvalues)
    assert result.llf == pytest.approx(logs.sum())


def test_a_family_with_no_dispersion_is_told_to_declare_one():
    found = glm("cost ~ a", ROWS, family=Exponential()).fit(0).check().loc["dispersion"]
    assert not found["holds"] and "Exponential.estimates_scale = True" in found["remedy"]
    waits = np.random.default_rng(0).exponential(np.exp(ROWS["a"]))
    assert fr.PenalizedGLM(waits, ROWS["a"], family=Exponential()).fit(0).check()["holds"].all()


def test_only_shares_without_trials_get_a_dispersion_and_the_users_family_is_unchanged():
    family = Binomial()
    assert glm("share ~ a", ROWS, family=family).family.estimates_scale
    assert not glm("share ~ a", ROWS, family=family, weights="count + 30").family.estimates_scale
    assert not glm("died ~ a", ROWS, family=family).family.estimates_scale
    assert not family.estimates_scale


@pytest.mark.parametrize(("response", "family"), CASES)
@pytest.mark.parametrize("more", ["", " + (1 | who)"])
def test_each_finds_the_real_term_predicts_and_is_saved(response, family, more, tmp_path):
    model = glm(f"{response} ~ a + c + d{more}", ROWS, family=family)
    pvalues, post = model.score_test().variables["pvalue"], model.fit_bayes(rng=0)
    assert pvalues["a"] < 1e-4 and pvalues[["c", "d"]].min() > 0.01
    assert post.selected_variables.tolist() == [True, False, False]
    width, exact = (one.conf_int().diff(axis=1).loc["a", "upper"] for one in (post, model.fit(0)))
    assert 0.5 < width / exact < 1.3
    for result in model.fit(), post:
        frame = result.get_prediction(ROWS).summary_frame(0.1)
        covered = ROWS[response].between(frame["obs_ci_lower"], frame["obs_ci_upper"])
        assert 0.85 < covered.mean() < 0.98
        assert family.valid(frame[["obs_ci_lower"]].to_numpy().T).all()
        result.save(tmp_path / "model", include_data=True)
        loaded = fr.load(tmp_path / "model")
        assert loaded.get_prediction(ROWS).summary_frame(0.1).equals(frame)
        assert_allclose(loaded.model.fit(0).bse, model.fit(0).bse)


@pytest.mark.parametrize(("response", "family"), CASES)
def test_a_fit_is_the_same_at_its_own_lambda_and_in_folds_is_honest(response, family):
    model = glm(f"{response} ~ a + c + d", ROWS, family=family)
    result = model.fit()
    assert_allclose(model.fit(result.lam).params, result.params, atol=1e-5)
    train, test = np.arange(20, len(ROWS)), np.arange(20)
    with pytest.warns(fr.exceptions.DataWarning, match="no held-out prediction"):
        held_out = model.cross_validate(cv=[(train, test)]).predictions
    alone = glm(model.formula, ROWS.iloc[train], family=family).fit()
    assert_allclose(held_out.dropna(), alone.predict(ROWS.iloc[test]), atol=1e-5)


def test_gamma_curves_have_the_log_ratio_of_their_means_despite_gaps():
    y, table = walks(gaps=0.1)
    y, ill = np.exp(y / 4), table["group"] == "pain"
    result = fit_curves("y ~ group", y, table, family=Gamma())
    expected = np.log(np.nanmean(y[ill], axis=0) / np.nanmean(y[~ill], axis=0))
    assert_allclose(result.effect("group")["estimate"][0], expected, atol=1e-6)
    assert (result.get_prediction().to_dataset()["obs_ci_lower"] > 0).all()


@pytest.mark.parametrize("shape", [0.5, 2, 25])
def test_gammas_interval_for_a_new_value_is_near_its_quantiles(shape):
    from scipy import stats

    y, x = np.random.default_rng(0).gamma(shape, 1 / shape, (2, 2000))
    frame = fr.PenalizedGLM(y, x, family=Gamma()).fit(0).get_prediction([1.0]).summary_frame()
    ends = frame.loc[0, ["obs_ci_lower", "obs_ci_upper"]].astype(float)
    below, above = stats.gamma.cdf(ends, shape, scale=1 / shape)
    assert 0.01 < below < 0.05 and 0.97 < above < 0.995


def test_huber_does_not_take_a_small_noisy_group_for_an_effect():
    ill = np.arange(200) < 20
    noises = (np.random.default_rng(seed).normal(size=200) for seed in range(40))
    models = (fr.PenalizedGLM(one * (1 + 4 * ill), ill, family=Huber()) for one in noises)
    assert sum(one.score_test().variables["pvalue"]["x1"] < 0.05 for one in models) <= 5


def test_weights_that_cannot_be_trials_are_questioned():
    with pytest.warns(fr.exceptions.DataWarning, match="no count of successes"):
        glm("share ~ a", ROWS, family=Binomial(), weights="1 + rater")
