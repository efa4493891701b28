"""Random intercepts, from the formula to predictions and files."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import people
from scipy import integrate, linalg, optimize, stats
from scipy.special import expit, logsumexp

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.families.random_intercepts import RandomIntercepts, RandomLevels

GLM, ROWS = fr.PenalizedGLM.from_formula, people()
MODELS = {
    "number": (fr.PenalizedGLM, {}),
    "count": (fr.PenalizedGLM, {"family": fr.families.Poisson()}),
    "label": (fr.PenalizedMNLogit, {}),
    "grade": (fr.PenalizedOrderedLogit, {}),
    "time": (fr.PenalizedPHReg, {"status": "died"}),
}


def build(response, terms="a + b + (1 | who)", data=ROWS, **more):
    kind, options = MODELS[response]
    return kind.from_formula(f"{response} ~ {terms}", data, **options, **more)


@pytest.fixture(scope="module")
def posteriors():
    return {response: build(response).fit_bayes(rng=0, draws=400) for response in MODELS}


def crossed_likelihood(response):
    model = build(response, "a + (1 | rater) + (1 | who)", ROWS[:40])
    sample = model._sample()
    base = model._schema.response.bind(sample.endog, sample.weights)
    eta = np.random.default_rng(0).normal(size=(base.outputs, 40)) / 2
    levels = RandomLevels(sample.study.levels, base, sample.weights)
    return RandomIntercepts(base, levels, np.array([0.7, 1.3]), eta), eta, sample.study.levels


@pytest.mark.parametrize("response", MODELS)
def test_the_loss_is_the_least_over_the_effects_and_has_its_derivatives(response):
    likelihood, eta, groupings = crossed_likelihood(response)
    z = np.hstack(
        [sd * np.eye(one.max() + 1)[one] for sd, one in zip([0.7, 1.3], groupings, strict=True)]
    )
    root = np.linalg.cholesky((np.eye(len(eta)) + 1) / 2)

    def joint(flat):
        loss, slopes = likelihood.base.loss(eta + root @ flat.reshape(len(eta), -1) @ z.T)
        return loss + flat @ flat / 80, (root.T @ slopes @ z).ravel() + flat / 40

    least = optimize.minimize(joint, np.zeros(len(eta) * z.shape[1]), jac=True, tol=1e-10)
    assert likelihood.loss(eta)[0] == pytest.approx(least.fun, abs=1e-4)

    there, step = eta + np.random.default_rng(1).normal(size=(2, *eta.shape)) / 2 - [eta * 0, eta]
    ahead, behind = (likelihood.loss(there + h * step) for h in (1e-4, -1e-4))
    assert np.vdot(likelihood.loss(there)[1], step) == pytest.approx(
        (ahead[0] - behind[0]) / 2e-4, rel=1e-4
    )
    assert_allclose(
        likelihood.curvature(there).times(step[None])[0], (ahead[1] - behind[1]) / 2e-4, atol=1e-6
    )


@pytest.mark.parametrize("response", ["count", "label", "grade"])
def test_the_derivative_of_the_curvature(response):
    likelihood, eta, _ = crossed_likelihood(response)
    rng, base = np.random.default_rng(1), likelihood.base
    weights, step = rng.random((len(eta), *eta.shape)), rng.normal(size=eta.shape)
    ahead, behind = (
        np.vdot(base.curvature(eta + h * step).blocks(), weights) for h in (1e-3, -1e-3)
    )
    assert np.vdot(base.curvature_slopes(eta, weights), step) == pytest.approx(
        (ahead - behind) / 2e-3, rel=1e-3
    )


@pytest.mark.parametrize("response", ["number", "label"])
def test_the_effects_noise_has_the_inverse_of_their_hessian(response):
    likelihood, eta, _ = crossed_likelihood(response)
    levels, outputs = likelihood.levels, len(eta)
    units = np.eye(likelihood.effects.size).reshape(-1, outputs, len(levels.term))
    hessian = levels.sums(
        likelihood.base.curvature(likelihood.with_effects(eta)).times(levels.spread(units))
    )
    prior = np.kron(
        linalg.inv((np.eye(outputs) + 1) / 2), np.diag(likelihood.sds[levels.term] ** -2)
    )
    draws = likelihood.draw_errors(40_000, np.random.default_rng(0)).reshape(40_000, -1)
    assert_allclose(
        np.cov(draws.T), linalg.inv(40 * hessian.reshape(prior.shape) + prior), atol=0.03
    )


def test_one_intercept_is_statsmodels_mixed_model():
    model = build("number", unpenalized=["a", "b"])
    post, expected = (
        model.fit_bayes(rng=0, draws=20_000),
        sm.MixedLM.from_formula("number ~ a + b", ROWS, groups="who").fit(),
    )
    assert_allclose(post.params, expected.fe_params, atol=2e-3)
    assert_allclose(post.conf_int().diff(axis=1)["upper"], 2 * 1.96 * expected.bse_fe, rtol=0.05)
    assert post.random_sd.loc["who", "estimate"] == pytest.approx(
        expected.cov_re.iloc[0, 0] ** 0.5, rel=0.02
    )
    assert post.record.found.random.noise == pytest.approx(expected.scale**0.5, rel=0.01)
    effects = pd.Series({who: one.iloc[0] for who, one in expected.random_effects.items()})
    assert_allclose(post.random_effects["estimate"], effects[post.random_effects.index], atol=0.02)
    assert_allclose(post.predict(), expected.fittedvalues, atol=0.02)
    assert model.score_test().variables["statistic"]["b"] == pytest.approx(
        expected.tvalues["b"] ** 2, rel=0.1
    )


def test_the_deviations_interval_is_that_of_the_exact_posterior():
    y, z = ROWS["number"].to_numpy(), np.eye(ROWS["who"].max() + 1)[ROWS["who"]]
    values, vectors = np.linalg.eigh(z @ z.T)
    y, ones = vectors.T @ y, vectors.sum(axis=0)
    noise, sd = np.meshgrid(np.geomspace(0.6, 1.8, 150), grid := np.geomspace(0.3, 3, 400))
    precisions = 1 / (noise[..., None] ** 2 + sd[..., None] ** 2 * values)
    of_mean = precisions @ ones**2
    squares = precisions @ y**2 - (precisions @ (ones * y)) ** 2 / of_mean
    logs = (np.log(precisions).sum(axis=2) - np.log(of_mean) - squares) / 2
    logs += np.log(sd / noise * stats.halfcauchy.pdf(sd / noise))
    below = integrate.cumulative_trapezoid(np.exp(logsumexp(logs - logs.max(), axis=1)), initial=0)
    found = build("number", "(1 | who)").fit_bayes(rng=0).random_sd.loc["who"]
    assert_allclose(found, np.interp([0.5, 0.025, 0.975], below / below[-1], grid), rtol=0.015)


@pytest.mark.parametrize("terms", ["(1 | who) + (1 | rater)", "(1 | site/who)"])
def test_crossed_and_nested_intercepts_are_statsmodels(terms):
    data = people(240, seed=1).assign(site=lambda f: f["who"] // 6, rater=lambda f: f["row"] % 25)
    other = "rater" if "rater" in terms else "site"
    data["number"] += np.random.default_rng(0).normal(size=40)[data[other]]
    post = build("number", f"a + {terms}", data, unpenalized="a").fit_bayes(rng=0)
    if other == "site":
        parts = {"groups": "site", "re_formula": "1", "vc_formula": {"who": "0 + C(who)"}}
    else:
        parts = {
            "groups": 0 * data["who"],
            "vc_formula": {k: f"0 + C({k})" for k in ("who", other)},
        }
    expected = sm.MixedLM.from_formula("number ~ a", data, **parts).fit()
    variances = [*np.ravel(expected.cov_re), *expected.vcomp]
    assert_allclose(np.sort(post.random_sd["estimate"]), np.sort(variances) ** 0.5, rtol=0.04)
    assert_allclose(post.params, expected.fe_params, atol=5e-3)
    assert post.random_effects.index.names == ["term", "level"]
    assert_allclose(post.predict(data), post.predict())


def test_a_logistic_model_is_near_its_exact_maximum_likelihood():
    data = people(200, rows=8).assign(y=lambda f: f["grade"] > 0)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def deviance(theta):
        eta = (theta[0] + theta[1] * data["a"].to_numpy())[:, None] + theta[2] * nodes
        logs = -np.logaddexp(0, np.where(data["y"], -1, 1)[:, None] * eta)
        return -logsumexp(pd.DataFrame(logs).groupby(data["who"]).sum(), b=weights, axis=1).sum()

    exact = optimize.minimize(deviance, [0, 0, 1]).x
    post = GLM("y ~ a + (1 | who)", data, family=fr.families.Binomial()).fit_bayes(rng=0)
    assert_allclose([*post.params, post.random_sd["estimate"].item()], exact, rtol=0.04)


@pytest.mark.parametrize("response", MODELS)
def test_every_response_finds_the_effect_and_the_people(posteriors, response):
    post = posteriors[response]
    assert post.variable_probabilities.index.tolist() == ["a", "b"]
    assert post.variable_probabilities["a"] > 0.95 and post.variable_probabilities["b"] < 0.7
    effects = post.random_effects.loc["c"] if response == "label" else post.random_effects
    assert abs(effects["estimate"].corr(ROWS.groupby("who")["effect"].first())) > 0.6
    assert (effects["lower"] < effects["estimate"]).all() and (
        effects["estimate"] < effects["upper"]
    ).all()
    assert "random intercepts" in post.summary().as_text()
    assert (post.model.score_test().variables["pvalue"] < 0.01).tolist() == [True, False]


@pytest.mark.parametrize("response", MODELS)
def test_a_file_predicts_known_and_new_levels_alike(posteriors, response, tmp_path):
    post, new = posteriors[response], ROWS[:6].assign(who=[0, 1, 2, 777, 778, None])
    post.save(tmp_path / "model.funcreg", include_data=True)
    loaded = fr.load(tmp_path / "model.funcreg")
    assert loaded.predict(new).equals(post.predict(new))
    assert_allclose(post.predict(new[3:4]), post.predict(new)[3:4])
    assert_frame_equal(loaded.random_effects, post.random_effects)
    assert_frame_equal(loaded.model.fit_bayes(rng=0, draws=400).random_sd, post.random_sd)


def test_separated_classes_leave_the_people_little_to_explain():
    post = build("label", data=ROWS.assign(label=ROWS["a"] > 0)).fit_bayes(rng=0, draws=100)
    assert post.random_sd["estimate"].item() < 3 and post.metrics()["accuracy"] > 0.97


def test_a_known_level_has_its_effect_and_a_new_one_averages_over_them(posteriors):
    new = pd.DataFrame({"a": 0, "b": 0, "who": [3, 999]})
    post = posteriors["number"]
    expected = post.params["Intercept"] + np.array([post.random_effects["estimate"][3], 0])
    assert_allclose([post.predict(new), post.predict(new, "linear")], [expected] * 2)

    def averaged(post, of_effect):
        return stats.norm(scale=post.random_sd["estimate"].item()).expect(of_effect, lb=-15, ub=15)

    post = posteriors["count"]
    expected = averaged(post, lambda b: np.exp(post.params["Intercept"] + b))
    assert post.predict(new)[1] == pytest.approx(expected, rel=0.03)
    post = posteriors["grade"]
    expected = averaged(post, lambda b: expit(post.thresholds.iloc[0] - b))
    assert post.predict(new).iloc[1, 0] == pytest.approx(expected, abs=0.015)
    post = posteriors["time"]
    hazard = post.baseline_hazard["cumulative_hazard"].loc[:1.0].iloc[-1]
    known = np.exp(-hazard * np.exp(post.random_effects["estimate"][3]))
    expected = [known, averaged(post, lambda b: np.exp(-hazard * np.exp(b)))]
    assert_allclose(post.predict_survival(new, [1.0])[1.0], expected, rtol=1e-4)
    fr.plotting.plot_survival(post)
    plt.close("all")


def test_new_data_whose_levels_cannot_be_known_get_a_warning(posteriors):
    post = posteriors["number"]
    expected = post.predict(ROWS.assign(who=-1))
    with pytest.warns(DataWarning, match="lack 'who'"):
        assert_allclose(post.predict(ROWS.drop(columns="who")), expected)


def test_units_labels_order_and_workers_do_not_matter(posteriors):
    data = ROWS.assign(number=1000 * ROWS["number"] + 5e4, who="p" + ROWS["who"].astype(str))[::-1]
    found = build("number", data=data).fit_bayes(rng=0, draws=400, n_jobs=2)
    assert_allclose(found.random_sd / 1000, posteriors["number"].random_sd, rtol=1e-4)
    assert_allclose(
        found.variable_probabilities, posteriors["number"].variable_probabilities, atol=1e-4
    )


def test_frequencies_are_repeated_rows():
    counts = 1 + np.arange(len(ROWS)) % 2
    weighted, repeated = (
        build("grade", weights=counts),
        build("grade", data=ROWS.loc[ROWS.index.repeat(counts)]),
    )
    assert_allclose(weighted.score_test().variables, repeated.score_test().variables, rtol=1e-3)


def test_sampling_weights_count_whole_people():
    """Those with a large effect are sampled a fifth as often, and weighted to make up for it."""
    data = people(1500, seed=2)
    high = data["effect"] > 0
    data = data.assign(w=1 + 4 * high)[~high | (data["who"] % 5 == 0)]
    post = build("number", data=data, sampling_weights="w").fit_bayes(rng=0)
    assert post.params["Intercept"] == pytest.approx(0, abs=0.12)
    assert post.random_sd["estimate"].item() == pytest.approx(1, abs=0.1)
    assert post.design_effect == pytest.approx(
        np.mean(data["w"] ** 2) / data["w"].mean() ** 2, rel=0.2
    )


def test_clusters_discount_what_the_intercepts_leave(posteriors):
    copies = build("number", data=ROWS.loc[ROWS.index.repeat(3)], clusters="row").fit_bayes(
        rng=0, draws=400
    )
    assert copies.design_effect == pytest.approx(3)
    assert_allclose(copies.random_sd, posteriors["number"].random_sd, rtol=0.01)
    twins = pd.concat(
        [ROWS.assign(pair=ROWS["who"], who=ROWS["who"] + shift) for shift in (0, 1000)]
    )
    paired = build("number", data=twins, clusters="pair").fit_bayes(rng=0, draws=400)
    assert paired.design_effect == pytest.approx(2)
    assert_allclose(paired.random_sd, posteriors["number"].random_sd, rtol=0.01)


def test_overdispersion_is_what_the_intercepts_leave(posteriors):
    assert (
        posteriors["count"].design_effect == 1 and build("count", "a + b").fit().design_effect > 3
    )
    noisy = ROWS.assign(count=4 * ROWS["count"])
    assert build("count", data=noisy).fit_bayes(rng=0).design_effect == pytest.approx(4, rel=0.25)


def test_fit_takes_the_variable_as_clusters_and_says_so():
    found, expected = build("number").fit(), build("number", "a + b", clusters="who").fit()
    assert (
        found.params.equals(expected.params) and found.design_effect == expected.design_effect > 1
    )
    assert "Taken as clusters: (1 | who)" in found.summary().as_text()
    assert_frame_equal(*(one.bootstrap(3, rng=0).conf_int() for one in (found, expected)))
    assert_allclose(found.predict(ROWS.drop(columns="who")), expected.predict())
    with pytest.raises(AttributeError, match="fit_bayes"):
        _ = found.random_effects


def test_a_response_that_is_constant_in_each_level_makes_them_clusters():
    data = ROWS.assign(label=ROWS.groupby("who")["label"].transform("first"))
    with pytest.warns(DataWarning, match="constant within each level of 'who'.*clusters="):
        found = build("label", data=data).fit_bayes(rng=0, draws=100)
    expected = build("label", "a + b", data, clusters="who").fit_bayes(rng=0, draws=100)
    assert_frame_equal(found.params, expected.params)
    assert "Taken as clusters" in found.summary().as_text()
    with pytest.raises(AttributeError, match="constant within"):
        _ = found.random_sd


def test_a_response_that_is_nearly_constant_in_each_level_gets_a_note():
    data = ROWS.assign(number=ROWS["effect"] + 0.01 * ROWS["c"])
    assert "use clusters=" in " ".join(
        build("number", data=data).fit_bayes(rng=0).summary().as_text().split()
    )


@pytest.mark.parametrize(
    ("terms", "columns", "random"),
    [
        ("(1|who) + a - 1", ["a"], ["who"]),
        ('0 + a + (1 | Q("who")) + (1 | C(rater))', ["a"], ["who", "rater"]),
        ("(1 | rater/who) + (1 | rater)", ["Intercept"], ["rater", "rater:who"]),
        ("(died | died) + I(1 | who)", ["Intercept", "died | died[T.True]", "I(1 | who)"], []),
    ],
)
def test_the_ways_to_write_a_bar(terms, columns, random):
    model = build("number", terms)
    assert (
        model.exog_names == columns and [one.name for one in model._schema.design.random] == random
    )


@pytest.mark.parametrize(
    "terms",
    [
        "(a | who)",
        "(1 + a | who)",
        "(0 + died | died)",
        "(a || who)",
        "(died | who)",
        "a:(1 | who)",
        "(1 | who) * rater",
        "(vec(c, d) | who)",
    ],
)
def test_random_slopes_are_refused(terms):
    why = "stands by itself" if "(1 | who)" in terms else "Random slopes are not supported"
    with pytest.raises(ValueError, match=why):
        build("number", terms)


def test_bad_levels_are_named():
    for terms, message in (
        ("(1 | whom)", "mean 'who'"),
        ("(1 | who % 2)", "names"),
        ("(1 | one)", "one level"),
    ):
        with pytest.raises(ValueError, match=message):
            build("number", terms, ROWS.assign(one=1))
    with pytest.warns(DataWarning, match="Dropped 1 .* who for 0"):
        build("number", data=ROWS.assign(who=ROWS["who"].where(ROWS.index > 0)))
