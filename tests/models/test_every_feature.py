"""The ordered and Cox models on the machinery that the others use."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import TIMES, RidgedLasso, curve_parts, with_curve
from scipy.optimize import approx_fprime
from statsmodels.duration.hazard_regression import PHReg

import funcreg as fr
from funcreg.families.ordered import OrderedLikelihood
from funcreg.families.survival import SurvivalLikelihood
from funcreg.solvers.problem import Problem

X, _, FRAME = curve_parts(160)
RNG = np.random.default_rng(0)
FRAME["grade"] = np.digitize(FRAME.level + RNG.logistic(size=160), [-1, 1])
FRAME["days"] = np.ceil(30 * np.exp(-0.7 * FRAME.level) * RNG.exponential(size=160))
FRAME["died"] = RNG.random(160) < 0.8
DATA = with_curve(TIMES, X, **FRAME)


@pytest.fixture(params=["ordered", "cox"])
def build(request):
    if request.param == "ordered":
        return lambda terms, **options: fr.PenalizedOrderedLogit.from_formula(
            f"grade ~ {terms}", DATA, **options
        )
    return lambda terms, **options: fr.PenalizedPHReg.from_formula(
        f"days ~ {terms}", DATA, status="died", strata="sex", **options
    )


@pytest.mark.parametrize(
    "penalty",
    [
        fr.GroupLasso(),
        fr.Lasso(),
        fr.GroupElasticNet(),
        fr.GroupMCP(),
        fr.GroupSCAD(),
        fr.Adaptive(fr.GroupLasso()),
        RidgedLasso(),
    ],
    ids=repr,
)
def test_every_penalty_and_criterion_finds_the_curve(build, penalty):
    model = build("fd(x, 5) + site + age", penalty=penalty, unpenalized=["age"])
    for options in (
        {},
        {"criterion": "cv1se", "cv": 3, "rng": 0},
        {"refit": True},
        {"df_method": "divergence"},
    ):
        result = model.fit(n_lams=10, **options)
        assert result.converged and result.selected_variables[["x", "age"]].all()
        assert result.coef_function("x", [3.0]).item() > 0


def test_every_term_result_file_and_plot(build, tmp_path):
    model = build(
        "fd(x, windows=2) + shape(x, 3) + site + bs(age, df=4)",
        weights="dose",
        offset=FRAME.age / 100,
    )
    fit, new = (
        model.fit(0.03),
        {"data": DATA.isel(slice(30)), "offset": FRAME.age[:30].to_numpy() / 100},
    )
    assert fit.bootstrap(4, rng=0, clusters="site").n_fits == 4
    post = model.fit_bayes(draws=60, rng=0)
    for result in (fit, post):
        assert "Intercept" not in result.params and result.selected_boundaries.empty
        result.save(tmp_path / "m", include_data=True)
        loaded = fr.load(tmp_path / "m")
        assert loaded.metrics(**new).equals(result.metrics(**new))
        assert loaded.summary().as_text() == result.summary().as_text()
        assert ("Thresholds" in str(result.summary())) == hasattr(result, "thresholds")
        assert ("Hazard ratios" in str(result.summary())) == hasattr(result, "baseline_hazard")
        assert loaded.model.fit(0.03).llf == fit.llf
        for plot in (fr.plotting.plot_coef_function, fr.plotting.plot_contributions):
            plot(loaded, "fd(x, windows=2)")
        fr.plotting.plot_selection(loaded)
        if hasattr(result, "baseline_hazard"):
            line = fr.plotting.plot_survival(loaded, ids=[4]).lines[0]
            assert_allclose(
                line.get_ydata(), result.predict_survival(None, line.get_xdata()).loc[4]
            )
        plt.close("all")


def test_the_posterior_and_the_test_agree_with_maximum_likelihood(build):
    model = build("level + age")
    post, tests, best = model.fit_bayes(rng=0), model.score_test(), model.fit(0)
    assert (
        post.selected_variables.tolist()
        == (tests.variables["pvalue"] < 0.01).tolist()
        == [True, False]
    )
    lower, upper = post.conf_int().loc["level"]
    assert lower < best.params["level"] < upper and upper - lower < 0.7
    if hasattr(best, "thresholds"):
        assert_allclose(post.thresholds, build("level").fit(0).thresholds, atol=0.15)


def test_the_cox_score_test_with_the_models_variance_is_statsmodels(monkeypatch):
    monkeypatch.setattr("funcreg.inference.score.robust_at_mode", lambda *_: None)
    x, model = (
        FRAME[["dose"]].to_numpy(),
        fr.PenalizedPHReg.from_formula("days ~ dose", DATA, status="died"),
    )
    peer = PHReg(FRAME.days, x, FRAME.died, ties="efron")
    expected = peer.score(np.zeros(1)) ** 2 / -peer.hessian(np.zeros(1))[0]
    assert_allclose(model.score_test().variables["statistic"], expected)


def likelihoods(counts):
    values = np.column_stack([FRAME.days, FRAME.died, FRAME.days // 3, FRAME.sex == "f"])
    return [
        OrderedLikelihood(FRAME.grade.to_numpy(), 3, counts),
        SurvivalLikelihood(values, counts, True),
        SurvivalLikelihood(values, counts, False),
    ]


@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize("size", [0.3, 8])
def test_hessians_and_row_scores_against_differences(kind, size):
    counts, coef = np.linspace(0.6, 1.7, 160), size * np.array([1.0, -1, 0.5])

    def gradient(coef, counts=counts):
        likelihood = likelihoods(counts)[kind]
        return likelihood.nobs * X[:, :3].T @ likelihood.loss((X[:, :3] @ coef)[None])[1][0]

    problem = Problem(X[:, :3].T, 0, fr.Groups([3]), likelihoods(counts)[kind], None, False)
    eta, nobs = problem.predictor(coef[:, None]), counts.sum()
    assert_allclose(
        nobs * problem.hessian(eta), approx_fprime(coef, gradient, 1e-6), rtol=1e-3, atol=1e-3
    )
    scores = nobs * problem.likelihood.row_scores(eta, problem.design)[:, 0]
    assert_allclose(scores.sum(axis=1), gradient(coef), atol=1e-6)
    if kind != 1:  # a row's score is the gradient's response to its weight; Efron's rule bends that
        nudged = gradient(coef, counts * (1 + 1e-6 * (np.arange(160) == 5)))
        assert_allclose(scores[:, 5], (nudged - gradient(coef)) / 1e-6, rtol=1e-2, atol=1e-3)
