"""The tests and the posterior when rows differ in variance or slope, are paired, or are repeats."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import ignoring, people
from scipy import stats

import funcreg as fr
from funcreg.exceptions import DataWarning, PerfectSeparationWarning
from funcreg.inference.coordinates import coordinates
from funcreg.inference.discounting import common_effect
from funcreg.inference.evidence import Quadratic, TermsInModel, TermsToAdd
from funcreg.inference.laplace import find_mode
from funcreg.inference.prior import SCALES, Effect, Prior

GLM, LOGIT = fr.PenalizedGLM.from_formula, fr.PenalizedMNLogit.from_formula
TIMES = np.linspace(0, 1, 30)
WAVES = np.array([np.ones(30), np.sin(2 * np.pi * TIMES), np.cos(2 * np.pi * TIMES)])


def noisy_fifth(seed):
    """Term 0 is real. In a fifth of the rows, the noise and term 1 vary three times as much."""
    rng, spread = np.random.default_rng(seed), np.where(np.arange(200) < 40, 3, 1)
    x = rng.normal(size=(200, 8))
    x[:, 4:] *= spread[:, None]
    return fr.PenalizedGLM(x[:, 0] + spread * rng.normal(size=200), x, np.arange(8) // 4)


def varying_slopes(seed):
    rng, mouse = np.random.default_rng(seed), np.arange(12).repeat(50)
    real, x, noise = rng.normal(size=(3, 600))
    y = 0.5 * real + rng.normal(size=12)[mouse] + 0.6 * rng.normal(size=12)[mouse] * x + noise
    return GLM("y ~ real + x + (1 | mouse)", {"y": y, "real": real, "x": x, "mouse": mouse})


@pytest.mark.parametrize("study", [noisy_fifth, varying_slopes])
def test_noise_is_not_found_and_a_real_term_is(study):
    """With the model's own variance, over half of these tests would reject the noise."""
    models = [study(seed) for seed in range(30)]
    real, noise = np.mean([one.score_test().variables["pvalue"] < 0.05 for one in models], axis=0)
    assert real >= 0.9 and noise <= 0.14
    posts = (one.fit_bayes(rng=0, draws=100) for one in models[:15])
    real, noise = np.sum([post.variable_probabilities > 0.9 for post in posts], axis=0)
    assert real >= 13 and noise <= 1


@pytest.mark.parametrize("response", ["two classes", "ordered", "survival"])
def test_a_noisy_fifth_is_allowed_for_in_every_response(response):
    """The noise has 4 df. With the model's own variance, its mean statistic would be 6 to 19."""
    statistics = []
    for seed in range(30):
        rng, spread = np.random.default_rng(seed), np.where(np.arange(300) < 60, 5, 1)
        x = rng.normal(size=(300, 8))
        x[:, 4:] *= spread[:, None]
        y, terms = 2 * x[:, 0] + spread * rng.normal(size=300), np.arange(8) // 4
        kind, endog = {
            "two classes": (fr.PenalizedMNLogit, y > 0),
            "ordered": (fr.PenalizedOrderedLogit, np.digitize(y, [-3, -1, 1, 3])),
            "survival": (fr.PenalizedPHReg, np.exp(y)),
        }[response]
        statistics.append(kind(endog, x, terms).score_test().variables["statistic"].iloc[1])
    assert 3 < np.mean(statistics) < 5


def test_the_interval_of_a_slope_that_varies_is_that_of_the_peoples_own_slopes():
    model = varying_slopes(0)
    rows = pd.DataFrame(model.exog[:, 1:], columns=["real", "x"]).assign(mouse=np.arange(600) // 50)
    rows["y"] = model.endog + 3 * rows["x"]
    slopes = [
        np.polyfit(own["x"], own["y"] - own["real"] / 2, 1)[0] for _, own in rows.groupby("mouse")
    ]
    lower, upper = GLM(model.formula, rows).fit_bayes(rng=0).conf_int().loc["x"]
    assert upper - lower == pytest.approx(2 * stats.t.ppf(0.975, 11) * stats.sem(slopes), rel=0.2)


def test_many_uneven_terms_discount_the_whole_likelihood(monkeypatch):
    assert noisy_fifth(0).fit_bayes(rng=0, draws=100).design_effect == 1
    monkeypatch.setattr("funcreg.inference.discounting._MOST_NUISANCE", 2)
    assert 2 < noisy_fifth(0).fit_bayes(rng=0, draws=100).design_effect < 5


@pytest.mark.parametrize("design", [{}, {"clusters": "who"}, {"sampling_weights": "w"}])
def test_a_strong_scalar_has_the_robust_t_of_an_unpenalised_fit(design):
    rows = people().assign(y=lambda f: f["number"] + 100 * f["a"])
    model = GLM("y ~ a", rows, **design)
    expected = model.fit(0, cov_type="HC2").tvalues["a"] ** 2
    assert model.score_test().variables["statistic"]["a"] == pytest.approx(expected, rel=1e-3)


def test_a_rare_event_in_a_rare_level_is_not_significant_for_being_absent():
    """All of the level's residuals are then alike, and their scatter is far too small."""
    y, level = (np.arange(300) % 10 == 0) & (np.arange(300) >= 12), np.arange(300) < 12
    model = fr.PenalizedGLM(1 * y, 1.0 * level, family=fr.families.Poisson())
    assert model.score_test().variables["pvalue"].iloc[0] > 0.2


def test_correlated_terms_leave_the_test_its_level():
    pvalues = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        x = (rng.normal(size=(100, 1, 3)) + 0.2 * rng.normal(size=(100, 6, 3))).reshape(100, 18)
        model = fr.PenalizedGLM(0.2 * x[:, 0] + rng.normal(size=100), x, np.arange(18) // 3)
        pvalues += model.score_test().variables["pvalue"].iloc[1:].tolist()
    assert 0.42 < np.mean(pvalues) < 0.58


def crossover(effect, seed=1):
    """People differ by 5 and walks by 0.4. Each walks with and without a brace."""
    rng, person, brace = np.random.default_rng(seed), np.arange(40) // 2, np.arange(40) % 2
    parts = 5 * rng.normal(size=(20, 3))[person] + 0.4 * rng.normal(size=(40, 3))
    angle = parts @ WAVES + effect * brace[:, None] + 0.05 * rng.normal(size=(40, 30))
    scalars = {"brace": brace, "person": person, "trial": rng.normal(size=40)}
    return fr.FunctionalData.from_arrays({"angle": (TIMES, angle)}, scalars=scalars)


@pytest.mark.parametrize("build", [LOGIT, GLM])
@pytest.mark.parametrize("term", ["(1 | person)", "cluster(person)"])
def test_a_paired_difference_is_found_or_the_call_that_can_is_named(build, term):
    model = build(f"brace ~ fd(angle) + trial + {term}", crossover(1))
    # Within people, the angle tells every walk's class.
    with ignoring("nearly separate the data", PerfectSeparationWarning):
        assert model.score_test().variables["pvalue"]["angle"] < 0.005
    for call in model.fit, lambda: model.fit_bayes(rng=0, draws=100):
        with pytest.warns(DataWarning, match=r"paired or matched.* in 'angle' can.*score_test"):
            call()


def test_a_paired_design_with_no_effect_keeps_its_level():
    models = (
        LOGIT("brace ~ fd(angle)", crossover(0, seed), clusters="person") for seed in range(25)
    )
    assert np.mean([one.score_test().curves["pvalue"] < 0.05 for one in models]) <= 0.12


@pytest.mark.parametrize("paired", [False, True])
def test_a_term_with_enough_columns_to_fit_any_response_keeps_its_level_and_its_power(paired):
    pvalues = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, y = rng.normal(size=(20, 24)) / np.arange(1, 25) ** 0.5, rng.normal(size=20)
        y, clusters = (np.arange(20) % 2, np.arange(20) // 2) if paired else (y, None)
        model = fr.PenalizedGLM(y, x, [0] * 24, clusters=clusters)
        pvalues.append(model.score_test().variables["pvalue"][0])
    assert min(pvalues) > 1e-3 and np.mean(np.array(pvalues) < 0.05) <= 0.1
    x += 3 * y[:, None]
    model = fr.PenalizedGLM(y, x, [0] * 24, clusters=clusters)
    assert model.score_test().variables["pvalue"][0] < 0.05


def test_replicates_have_the_evidence_of_their_means_under_a_prior_that_holds_their_scatter():
    rng, sample_of = np.random.default_rng(0), np.arange(15).repeat(np.arange(15) % 4 + 1)
    x = rng.normal(size=(15, 4))[sample_of] + 0.5 * rng.normal(size=(len(sample_of), 4))
    y = rng.normal(size=15)
    sample, effect, replicates = common_effect(
        fr.PenalizedGLM(y[sample_of], x, [0] * 4, clusters=sample_of)._sample()
    )
    model = coordinates(sample, 10.0)
    model = model.with_likelihood(model.likelihood.discounted(effect.total))
    model.replicates = replicates
    prior, state = Prior(model, None), {0: Effect((0, 1), 3, 1)}

    columns = pd.DataFrame(model.problem.design[1:].T * SCALES[3] * prior.deviations[1, 1:])
    columns *= model.apart_root.item()
    means = columns.groupby(sample_of).mean().to_numpy()
    scatter = (columns - means[sample_of]).to_numpy() / np.sqrt(np.bincount(sample_of))[
        sample_of, None
    ]
    covariance = np.eye(15) + means @ np.linalg.solve(np.eye(4) + scatter.T @ scatter, means.T)
    y = y - y.mean()
    ratio = y @ np.linalg.solve(covariance, y) / (y @ y)
    expected = -(14 * np.log(ratio) + np.linalg.slogdet(covariance)[1]) / 2

    quadratic = Quadratic(prior, model.offset)
    empty = TermsInModel(quadratic, {})
    added = TermsToAdd(empty, [0])
    found = [
        TermsInModel(quadratic, state).evidence,
        find_mode(prior.subspace(state), model.offset).evidence,
        added.evidence(added.modes(np.array([1]), [(0, 1)], np.arange(len(SCALES))))[3],
    ]
    assert_allclose(np.subtract(found, empty.evidence), expected, atol=1e-5)


@pytest.fixture(scope="module")
def peaks():
    """The height of a peak, which fd(x) and shape(x) can each see."""
    rng = np.random.default_rng(0)
    height, centre = rng.normal(size=(150, 1)), 0.5 + 0.05 * rng.normal(size=(150, 1))
    x = (3 + height) * np.exp(-(((TIMES - centre) / 0.08) ** 2))
    curves = {"x": x + 0.1 * rng.normal(size=x.shape), "w": rng.normal(size=(150, 3)) @ WAVES}
    scalars = {"y": 0.6 * height[:, 0] + rng.normal(size=150), "a": rng.normal(size=150)}
    return fr.FunctionalData.from_arrays(
        {k: (TIMES, v) for k, v in curves.items()}, scalars=scalars
    )


@pytest.mark.parametrize("unpenalized", [None, "a"])
def test_a_curve_has_one_answer_for_all_its_terms(peaks, unpenalized):
    options = {"unpenalized": [unpenalized]} if unpenalized else {}
    model = GLM("y ~ fd(x) + shape(x) + fd(w) + a", peaks, **options)
    with pytest.warns(DataWarning, match="terms of 'x' matter together"):
        tests = model.score_test()
    assert list(tests.curves.index) == ["x", "w"] and tests.curves["pvalue"]["x"] < 1e-4
    assert tests.curves["pvalue"]["w"] == tests.variables["pvalue"]["w"]
    assert list(tests.tidy("curves")) == ["curve", "statistic", "pvalue", "pvalue_adj"]
    post = model.fit_bayes(rng=0)
    assert post.curve_probabilities["x"] > 0.99 > post.variable_probabilities.iloc[:2].min()
    assert post.curve_probabilities["w"] == post.variable_probabilities["w"]
    for result in tests, post:
        assert "Each curve's terms together" in result.summary().as_text()


def test_windows_and_interactions_belong_to_their_curve(peaks):
    model = GLM("y ~ fd(w, windows=3) + fd(np.abs(w)):a", peaks)
    assert list(model.score_test().curves.index) == ["w"]
    assert GLM("y ~ a", peaks).fit_bayes(rng=0, draws=20).curve_probabilities.empty
