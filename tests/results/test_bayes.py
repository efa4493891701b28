import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import GROUPS, arrays, curve_data, with_curve

import funcreg as fr
from funcreg.exceptions import ConvergenceWarning

FORMULA = "y ~ " + " + ".join(f"fd(x{j})" for j in range(5))
logit = fr.PenalizedMNLogit.from_formula


@pytest.fixture(scope="module")
def simulated():
    return fr.datasets.simulate_curves(700, n_noise=1, rng=0)


@pytest.fixture(scope="module")
def post(simulated):
    return logit(FORMULA, simulated[0]).fit_bayes(rng=0)


def test_it_finds_the_structure_with_bare_terms(post, simulated):
    data, truth = simulated
    assert post.converged and post.diagnostics["mc_error"].max() < 0.05
    assert_frame_equal(post.selected_boundaries, truth.boundaries)
    assert post.partitions["x1"] == [[0, 1], [2, 3]]
    groupings = post.partition_probabilities("x1")
    assert groupings.index[0] == "{0, 1} {2, 3}" and groupings.is_monotonic_decreasing
    assert groupings.sum() == pytest.approx(1)
    assert np.abs(post.predict(data) - truth.probabilities).mean(axis=None) < 0.05


def test_select_takes_the_largest_set_within_the_rate(post):
    chances = post.boundary_probabilities.to_numpy()
    for fdr in (0.01, 0.1, 0.3):
        chosen = post.select(fdr).to_numpy()
        assert (
            np.mean(1 - chances[chosen])
            <= fdr
            < np.mean(1 - np.append(chances[chosen], chances[~chosen].max()))
        )


def test_bands_and_contrasts(post, simulated):
    beta = simulated[1].coef_functions.sel(term="x0")
    pointwise, whole = (
        post.coef_band("x0", simultaneous=one, classes=(3, 1)) for one in (False, True)
    )
    functions, true = post.coef_function("x0"), (beta[:, 3] - beta[:, 1]).values
    assert_allclose(
        pointwise["estimate"], functions.sel({"class": 3}) - functions.sel({"class": 1})
    )
    assert ((whole["lower"] < pointwise["lower"]) & (pointwise["upper"] < whole["upper"])).all()
    assert ((whole["lower"] < true) & (true < whole["upper"])).all()
    assert_allclose(
        post.coef_band("x0", [0.5], simultaneous=True, classes=(3, 1))["upper"], whole["upper"][50]
    )
    assert post.coef_band("x0")["lower"].dims == ("time", "class")


def test_the_penalty_the_reference_and_the_workers_change_nothing():
    y, x = arrays()
    first = fr.PenalizedMNLogit(y, x, GROUPS).fit_bayes(draws=100, rng=0)
    other = fr.PenalizedMNLogit(
        y, 1e6 * x + 5, GROUPS, reference=2, penalty=fr.Lasso(), standardize=None
    )
    other = other.fit_bayes(draws=100, rng=0, n_jobs=2)
    assert_allclose(other.boundary_probabilities, first.boundary_probabilities, atol=1e-6)
    assert_allclose(other.predict(), first.predict(), atol=1e-6)
    assert list(other.params) == [0, 1]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_weights_offsets_and_unpenalized_terms(family):
    (y, x), counts = arrays(300, family=family), 1 + np.arange(300) % 2
    rows, options = (
        np.arange(300).repeat(counts),
        {"family": getattr(fr.families, family.title())(), "unpenalized": [3]},
    )
    weighted = fr.PenalizedGLM(
        y, x, GROUPS, weights=counts, offset=x[:, 6] / 2, **options
    ).fit_bayes(draws=200, rng=0)
    repeated = fr.PenalizedGLM(
        y[rows], x[rows], GROUPS, offset=x[rows, 6] / 2, **options
    ).fit_bayes(draws=200, rng=0)
    assert_allclose(weighted.params, repeated.params, atol=1e-5)
    assert weighted.variable_probabilities[3] == 1 and weighted.select().index.tolist() == [
        0,
        1,
        2,
        3,
    ]
    assert weighted.params["x7"] == pytest.approx(-0.5, abs=0.15)


def test_prior_inclusion_sets_the_odds():
    y, x = arrays(family="gaussian")
    model = fr.PenalizedGLM(np.random.default_rng(1).permutation(y), x[:, :1])
    even, rare = (
        model.fit_bayes(prior_inclusion=p, draws=20, rng=0).variable_probabilities.iloc[0]
        for p in (0.5, 0.1)
    )
    assert even / (1 - even) == pytest.approx(9 * rare / (1 - rare))


@pytest.mark.filterwarnings("ignore:The chains disagree")  # they are short
def test_every_kind_of_term_is_saved_and_plotted(tmp_path):
    data, new = (
        curve_data(k=(np.arange(9), np.ones((120, 9)))),
        curve_data(4, 1, k=(np.arange(9), np.ones((4, 9)))),
    )
    post = logit(
        "y ~ fd(x, windows=3) + shape(w, 4) + fd(k) + vec(v) + site + age", data
    ).fit_bayes(draws=300, rng=0)
    assert post.variable_probabilities["k"] == 0
    post.save(tmp_path / "post")
    loaded = fr.load(tmp_path / "post")
    assert loaded.summary(params=True).as_text() == post.summary(params=True).as_text()
    assert_frame_equal(loaded.predict(new), post.predict(new))
    assert loaded.coef_band("x").equals(post.coef_band("x"))
    assert loaded.contributions("w", new).equals(post.contributions("w", new))
    assert_allclose(
        fr.plotting.plot_windows(loaded, "x").lines[0].get_ydata()[:3],
        post.boundary_probabilities.iloc[0, :3],
    )
    assert_allclose(
        fr.plotting.plot_selection(post).collections[0].get_array().ravel(),
        post.tidy("boundaries")["probability"],
    )
    assert len(fr.plotting.plot_coef_function(post, "x").collections) == 2
    plt.close("all")


def test_windows_find_the_stretch_that_matters():
    rng, t = np.random.default_rng(0), np.linspace(0, 60, 61)
    x = rng.normal(size=(300, 61)).cumsum(axis=1)
    y = x[:, 24:37].mean(axis=1) + rng.normal(size=300)
    post = fr.PenalizedGLM.from_formula("y ~ fd(x, windows=5)", with_curve(t, x, y)).fit_bayes(
        rng=0
    )
    assert post.selected_variables.to_dict() == {
        f"x[{12 * k}, {12 * k + 12}]": k == 2 for k in range(5)
    }
    assert_allclose(post.coef_function("x", [5, 30, 50]), [0, 1 / 12, 0], atol=0.01)
    cut = fr.PenalizedGLM.from_formula("y ~ fd(x, windows=[24, 36.5])", with_curve(t, x, y))
    assert cut.fit(criterion="cv", rng=0).selected_variables.index.tolist() == [
        "x[0, 24]",
        "x[24, 36.5]",
        "x[36.5, 60]",
    ]


def test_chains_that_disagree_warn(monkeypatch):
    monkeypatch.setattr("funcreg.results.bayes.MOST_DISAGREEMENT", 1e-9)
    with pytest.warns(ConvergenceWarning, match="chains disagree.*Raise draws"):
        post = fr.PenalizedMNLogit(*arrays()).fit_bayes(draws=40, rng=0)
    assert not post.converged and "disagree" in post.summary().as_text()


@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.parametrize(("classes", "terms"), [(15, 2), (3, 100)])
def test_the_summary_stays_short(classes, terms):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, terms))
    y = (x[:, :2] @ rng.normal(size=(2, classes)) + rng.gumbel(size=(300, classes))).argmax(axis=1)
    text = (
        fr.PenalizedMNLogit(y, pd.DataFrame(x).add_prefix("g"))
        .fit_bayes(draws=40, rng=0)
        .summary()
        .as_text()
    )
    assert len(text.splitlines()) < 50 and "g0: {0" in text


@pytest.mark.parametrize("method", ["fit_bayes", "score_test"])
def test_a_model_above_the_limit_is_refused(method):
    x = np.random.default_rng(0).normal(size=(600, 500))
    model = fr.PenalizedMNLogit(np.arange(600) % 10, x, np.arange(500) // 499, unpenalized=[0])
    with pytest.raises(ValueError, match="4,509 coefficients.*limit of 4,000"):
        getattr(model, method)()


def test_a_posterior_that_would_take_hours_is_refused():
    x = np.random.default_rng(0).normal(size=(600, 30))
    with pytest.raises(ValueError, match="30 columns among 100 classes would take hours"):
        fr.PenalizedMNLogit(np.arange(600) % 100, x, np.zeros(30)).fit_bayes()


def test_a_long_run_reports_its_progress_to_a_log(monkeypatch, capsys):
    model = fr.PenalizedMNLogit(*arrays(), GROUPS)
    model.fit_bayes(draws=40, rng=0)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("funcreg._progress._LOG_SECONDS", 0)
    model.fit_bayes(draws=40, rng=0)
    assert "sweeps" in capsys.readouterr().err
