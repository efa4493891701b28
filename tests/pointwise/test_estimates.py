"""A curve response's estimates, errors and df at single times, against other programs'."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import PERCENT, as_curves, fit_curves, walks
from scipy import stats

import funcreg as fr


def at(result, k, names):
    return [one.isel(time=k).sel(column=list(names)).values for one in (result.params, result.bse)]


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_independent_curves_have_least_squares_with_hc2(gaps):
    y, table = walks(people=90, each=1, gaps=gaps)
    result = fit_curves("y ~ shoe * group + speed", y, table)
    for k in 0, 9, 20:
        theirs = smf.ols("y ~ shoe * group + speed", table.assign(y=y[:, k])).fit(cov_type="HC2")
        assert_allclose(at(result, k, theirs.params.index), [theirs.params, theirs.bse], atol=1e-9)
        assert_allclose(result.resid[:, k].dropna("subject"), theirs.resid, atol=1e-9)


@pytest.mark.parametrize("related", ["(1 | walker)", "cluster(walker)"])
def test_pairs_have_the_paired_t_test(related):
    y, table = walks(people=10, each=2)
    result = fit_curves(f"y ~ on + {related}", y, table.assign(on=np.tile([False, True], 10)))
    theirs = stats.ttest_rel(y[1::2], y[::2])
    found = result.effect("on", simultaneous=False).squeeze()
    assert_allclose(found["pvalue"], theirs.pvalue, rtol=1e-6)
    assert_allclose([found["lower"], found["upper"]], theirs.confidence_interval(), atol=1e-7)
    row, peak = result.anova().loc["on"], np.abs(theirs.statistic).argmax()
    assert_allclose(row[:3], [abs(theirs.statistic[peak]), 9, PERCENT[peak]])


def test_the_mean_alone_has_the_one_sample_test():
    y, table = walks(people=9, each=1)
    found = fit_curves("y ~ 1", y, table).effect("Intercept", simultaneous=False)
    assert_allclose(found["pvalue"][0], stats.ttest_1samp(y, 0).pvalue)


def test_two_groups_have_welchs_t_and_nearly_his_df():
    rng, table = np.random.default_rng(0), pd.DataFrame({"g": ["a"] * 8 + ["b"] * 24})
    y = rng.normal(size=(32, 21)) * np.where(table["g"] == "a", 3, 1)[:, None]
    result, theirs = fit_curves("y ~ g", y, table), stats.ttest_ind(y[8:], y[:8], equal_var=False)
    assert_allclose((result.params / result.bse)[1], theirs.statistic)
    assert result.anova().loc["g", "df"] == pytest.approx(np.median(theirs.df), abs=0.3)


def test_balanced_people_have_the_test_of_their_means():
    y, table = walks(people=10)
    means = y.reshape(10, 6, -1).mean(axis=1)
    result = fit_curves("y ~ group + (1 | walker/shoe)", y, table)
    theirs = stats.ttest_ind(means[:4], means[4:], equal_var=False)
    assert_allclose((result.params / result.bse)[1], theirs.statistic, rtol=1e-6)


@pytest.mark.parametrize(
    ("random", "options"),
    [
        ("(1 | walker)", {}),
        ("(speed | walker)", {"re_formula": "~speed"}),
        ("(speed || walker)", {"re_formula": "1", "vc_formula": {"s": "0 + speed"}}),
        ("(1 | walker/day)", {"re_formula": "1", "vc_formula": {"d": "0 + C(day)"}}),
    ],
)
def test_random_terms_give_a_mixed_models_estimates(random, options):
    """Every time has the same data but for their scale, so that one covariance is each time's."""
    rng = np.random.default_rng(1)
    walker = np.arange(15).repeat(rng.integers(3, 20, 15))
    table = pd.DataFrame({"walker": walker, "day": rng.integers(3, size=len(walker))})
    table["speed"] = rng.normal(size=15)[walker] + rng.normal(size=len(walker))
    own = 2 * rng.normal(size=15)[walker] + rng.normal(size=(15, 3))[walker, table["day"]]
    value = own + table["speed"] * rng.normal(size=15)[walker] + rng.normal(size=len(walker))
    result = fit_curves(f"y ~ speed + {random}", np.outer(value, 1 + PERCENT), table)
    theirs = smf.mixedlm("y ~ speed", table.assign(y=value), groups="walker", **options)
    theirs = theirs.fit(method="nm", maxiter=5000).fe_params
    assert_allclose(result.params, np.outer(theirs, 1 + PERCENT), rtol=1e-3)


@pytest.mark.parametrize("name", ["Binomial", "Poisson"])
def test_other_families_have_statsmodels_estimates_and_robust_errors(name):
    y, table = walks(people=400, each=1, gaps=0.1)
    y = np.where(np.isnan(y), np.nan, y > 1 if name == "Binomial" else np.round(np.exp(y / 3)))
    family = getattr(fr.families, name)()
    result = fit_curves("y ~ group + speed", y, table, family=family, offset=table["speed"] ** 2)
    rows = table.assign(y=y[:, 5]).dropna()
    theirs = smf.glm(
        "y ~ group + speed", rows, family=getattr(sm.families, name)(), offset=rows["speed"] ** 2
    ).fit(cov_type="HC0")
    params, errors = at(result, 5, theirs.params.index)
    assert_allclose(params, theirs.params, atol=1e-6)
    assert_allclose(errors, theirs.bse, rtol=0.04)  # ours allow for leverage
    assert_allclose(result.fittedvalues[rows.index, 5], theirs.fittedvalues, rtol=1e-5)


def test_proportions_take_their_trials_as_weights():
    rng, table = np.random.default_rng(0), walks(people=40, each=1)[1]
    trials = rng.integers(10, 30, 40)
    y = rng.binomial(trials[:, None], 0.4, (40, 21)) / trials[:, None]
    result = fit_curves("y ~ speed", y, table, family=fr.families.Binomial(), weights=trials)
    theirs = smf.glm(
        "y ~ speed", table.assign(y=y[:, 3]), family=sm.families.Binomial(), var_weights=trials
    )
    assert_allclose(result.params[:, 3], theirs.fit().params, atol=1e-6)
    assert result.nobs == 40


def test_a_curve_on_the_right_acts_at_the_same_time():
    (y, table), x = walks(people=40, each=1), walks(1, people=40, each=1)[0]
    model = fr.CurveResponseGLM.from_formula("y ~ x * group", as_curves(y + x, table, x=x))
    result, rows = model.fit(), table.assign(y=(y + x)[:, 7], x=x[:, 7])
    theirs = smf.ols("y ~ x * group", rows).fit(cov_type="HC2")
    assert_allclose(at(result, 7, theirs.params.index), [theirs.params, theirs.bse], atol=1e-9)
    assert_allclose(result.predict(as_curves(y, table, x=x))[:, 7], theirs.fittedvalues)
    means = theirs.predict(pd.DataFrame({"x": x[:, 7].mean(), "group": ["control", "pain"]}))
    assert result.effect("group")["estimate"][0, 7] == pytest.approx(means[1] - means[0])


def test_a_curve_on_the_right_is_interpolated_to_the_responses_times():
    (y, table), coarse = walks(people=20, each=1), PERCENT[::4]
    x = np.random.default_rng(0).normal(size=(20, 6))
    fine = np.array([np.interp(PERCENT, coarse, one) for one in x])
    data = fr.FunctionalData.from_arrays(
        {"y": (PERCENT, y), "x": (coarse, x), "fine": (PERCENT, fine)}, scalars=table
    )
    fits = [fr.CurveResponseGLM.from_formula(f"y ~ {one}", data).fit() for one in ("x", "fine")]
    assert_allclose(fits[0].params, fits[1].params)


def test_contrasts_are_those_of_marginal_means():
    y, table = walks(people=50, each=1)
    result = fit_curves("y ~ shoe * group + speed * group", y, table)
    theirs = smf.ols("y ~ shoe * group + speed * group", table.assign(y=y[:, 8])).fit()
    cells = pd.MultiIndex.from_product([["bare", "hard", "soft"], ["control", "pain"]])
    rows = cells.to_frame(name=["shoe", "group"]).assign(speed=table["speed"].mean())
    means = theirs.predict(rows).unstack()
    soft = means.loc["soft"] - means.loc["hard"]
    for term, by, contrast, expected in [
        ("shoe", None, "soft - hard", soft.mean()),
        ("shoe", "group", "soft - hard | pain", soft["pain"]),
        ("shoe:group", None, "(soft - hard):(pain - control)", soft["pain"] - soft["control"]),
        ("group", None, "pain - control", means["pain"].mean() - means["control"].mean()),
        ("speed", "group", "slope | control", theirs.params["speed"]),
        ("Intercept", "shoe", "bare", means.loc["bare"].mean()),
    ]:
        found = result.effect(term, by=by)["estimate"].sel(contrast=contrast, time=40)
        assert found == pytest.approx(expected), contrast


def test_smoothing_is_local_linear_regression_with_a_shared_bend():
    rng, table = np.random.default_rng(0), walks(people=60, each=1)[1]
    times = np.sort(rng.random((60, 3)) * 10 + [0, 45, 90], axis=1)
    times[0, 0], times[0, 2] = 0, 100
    y = np.sin(times / 20) * table[["speed"]].to_numpy() + rng.normal(size=(60, 3))
    result = fit_curves("y ~ speed", list(y), table, 15, list(times))
    points = pd.DataFrame({"y": y.ravel(), "lag": times.ravel() - 50})
    points["speed"] = table["speed"].to_numpy().repeat(3)
    theirs = smf.wls(
        "y ~ speed * lag + I(lag**2)", points, weights=stats.norm.pdf(points["lag"] / 15)
    ).fit()
    assert_allclose(result.params.sel(time=50), theirs.params[["Intercept", "speed"]])
    assert result.smooth == pytest.approx(15) and "width 15" in result.summary().as_text()


def test_only_sparse_or_ragged_curves_are_smoothed_unasked():
    assert fit_curves("y ~ shoe", *walks(gaps=0.2)).smooth == 0
    assert fit_curves("y ~ shoe", *walks(), "auto").smooth > 0
    assert fit_curves("y ~ shoe", *walks(people=30, gaps=0.75)).smooth >= 5
    y, table = walks()
    times = list(PERCENT + np.random.default_rng(0).random((72, 1)))
    assert fit_curves("y ~ shoe", list(y), table, times=times).smooth > 0
    with pytest.raises(ValueError, match="must be smoothed"):
        fit_curves("y ~ shoe", list(y), table, 0, times)
