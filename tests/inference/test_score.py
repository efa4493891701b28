import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import GROUPS, arrays, with_curve
from scipy import stats
from statsmodels.stats.multitest import multipletests

import funcreg as fr
from funcreg.exceptions import PerfectSeparationWarning
from funcreg.inference.tail import cauchy_combination, quadratic_test, upper_tail
from funcreg.selection.resampling import draw_clusters


@pytest.mark.parametrize("count", [1, 2, 7, 400])
@pytest.mark.parametrize("p", [0.999, 0.5, 0.05, 1e-10, 1e-100])
def test_the_tail_for_equal_weights_is_the_chi_square(count, p):
    assert upper_tail(3 * stats.chi2.isf(p, count), np.full(count, 3.0)) == pytest.approx(
        p, rel=1e-6, abs=0
    )


@pytest.mark.parametrize("value", [0.5, 10, 300])
def test_the_tail_for_paired_weights_is_a_sum_of_exponentials(value):
    weights = np.array([5, 1, 0.01])
    shares = [np.prod([w / (w - other) for other in weights if other != w]) for w in weights]
    assert upper_tail(value, weights.repeat(2)) == pytest.approx(
        np.exp(-value / 2 / weights) @ shares, rel=1e-7, abs=0
    )


@pytest.mark.parametrize("pvalues", [[0.3] * 3, [0.01, 0.5, 0.9], [1e-200, 0.5, 0.5]])
def test_the_cauchy_rule(pvalues):
    expected = stats.cauchy.sf(stats.cauchy.isf(pvalues).mean()) if pvalues[0] > 1e-9 else 3e-200
    assert cauchy_combination(np.array(pvalues)) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("family", ["Binomial", "Gaussian", "Poisson"])
@pytest.mark.parametrize("unpenalized", [["x1", "x2"], ["x1", "x2", "x3"]])
def test_one_scalar_with_the_models_variance_gives_statsmodels_score_test(
    family, unpenalized, monkeypatch
):
    monkeypatch.setattr("funcreg.inference.score.robust_at_mode", lambda *_: None)
    (y, x), offset = arrays(family=family.lower()), np.linspace(0, 0.5, 150)
    model = fr.PenalizedGLM(
        y,
        x[:, [0, 1, 6]],
        family=getattr(fr.families, family)(),
        unpenalized=unpenalized,
        offset=offset,
    )
    null = sm.GLM(y, sm.add_constant(x[:, :2]), getattr(sm.families, family)(), offset=offset).fit(
        tol=1e-12
    )
    expected = [np.ravel(one)[0] for one in null.score_test(exog_extra=x[:, [6]])[:2]]
    assert_allclose(
        model.score_test().variables.loc["x3", ["statistic", "pvalue"]], expected, rtol=1e-5
    )


@pytest.mark.parametrize("family", ["Binomial", "Poisson"])
def test_one_scalar_has_the_null_score_over_its_sandwich(family):
    """The oracle's residuals are the unpenalised fit's, and ours a slightly shrunk one's."""
    y, x = arrays(family=family.lower())
    design = sm.add_constant(x[:, [0, 1, 6]])
    null, full = (sm.GLM(y, design[:, :k], getattr(sm.families, family)()).fit() for k in (3, 4))
    adjusted = sm.WLS(design[:, 3], design[:, :3], null.family.variance(null.mu)).fit().resid
    squares = adjusted**2 * (y - full.mu) ** 2
    raised = max(adjusted**2 @ null.family.variance(null.mu) / np.sum(squares), 1)
    variance = raised * np.sum(squares / (1 - full.get_hat_matrix_diag()))
    tests = fr.PenalizedGLM(
        y, design[:, 1:], family=getattr(fr.families, family)(), unpenalized=["x1", "x2"]
    ).score_test()
    expected = (adjusted @ (y - null.mu)) ** 2 / variance
    assert tests.variables["statistic"]["x3"] == pytest.approx(expected, rel=0.03)


def test_one_scalar_among_classes_is_the_between_class_share_of_its_variance():
    y, x = arrays(classes=4)
    statistic = 150 * sm.OLS(x[:, 7], np.eye(4)[y]).fit().rsquared
    found = fr.PenalizedMNLogit(y, x[:, 7]).score_test().variables.iloc[0]
    assert_allclose(
        found[["statistic", "pvalue"]], [statistic, stats.chi2.sf(statistic, 3)], rtol=1e-5
    )


def test_the_tests_find_the_structure_whatever_the_reference():
    data, truth = fr.datasets.simulate_curves(900, n_noise=1, rng=0)
    formula = "y ~ " + " + ".join(f"fd(x{j}, 5)" for j in range(5))
    tests = fr.PenalizedMNLogit.from_formula(formula, data).score_test()
    assert (tests.boundary_pvalues_adj < 0.05).equals(truth.boundaries)
    assert_allclose(
        tests.variables["pvalue_adj"], multipletests(tests.variables["pvalue"], method="holm")[1]
    )
    relabelled = fr.PenalizedMNLogit.from_formula("I(3 - y)" + formula[1:], data).score_test(
        adjust=None
    )
    assert_allclose(
        np.log(relabelled.variables["pvalue_adj"]), np.log(tests.variables["pvalue"]), rtol=1e-3
    )
    assert tests.tidy("boundaries").shape == (30, 6) and "2 vs 3" in tests.summary().as_text()


def test_a_signal_under_a_large_baseline_is_found():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 80)
    amount, baselines = rng.normal(size=60), 100 * rng.normal(size=(60, 3)) @ np.vander(t, 3).T
    x = baselines + amount[:, None] * np.exp(-(((t - 0.5) / 0.1) ** 2))
    data = with_curve(t, x, amount + 0.1 * rng.normal(size=60))
    assert (
        fr.PenalizedGLM.from_formula("y ~ fd(x)", data).score_test().variables["pvalue"]["x"] < 1e-3
    )


@pytest.mark.parametrize("kind", [fr.PenalizedGLM, fr.PenalizedMNLogit])
def test_among_many_terms_the_neighbour_of_a_strong_one_keeps_its_size(kind):
    pvalues = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(150, 30, 4))
        x[:, 1] = 0.8 * x[:, 0] + 0.6 * x[:, 1]
        y = 1.5 * x[:, 0].sum(axis=1) + rng.logistic(size=150)
        model = kind(
            y if kind is fr.PenalizedGLM else y > 0, x.reshape(150, -1), np.arange(120) // 4
        )
        pvalues.append(model.score_test(adjust=None).variables["pvalue"])
    rejected = np.mean(np.array(pvalues) < 0.05, axis=0)
    assert rejected[0] == 1 and rejected[1] <= 0.2 and rejected[2:].mean() < 0.075


@pytest.mark.parametrize(("n", "family"), [(200, "multinomial"), (50, "gaussian")])
def test_one_step_from_the_shared_fit_is_nearly_the_nulls_own_fit(n, family, monkeypatch):
    """With 50 rows there are more columns than rows, and the shared fit has stand-ins."""
    y, x = arrays(n, family=family)
    x = np.hstack([x, np.random.default_rng(1).normal(size=(n, 63))])
    kind = fr.PenalizedGLM if family == "gaussian" else fr.PenalizedMNLogit
    model = kind(y, x, np.append(GROUPS, 4 + np.arange(63) // 9))
    by_one_step = model.score_test()
    monkeypatch.setattr("funcreg.inference.score.SMALL", 1000)
    monkeypatch.setattr("funcreg.inference.shared_fit.SMALL", 1000)
    refitted = model.score_test()
    assert_allclose(
        *(stats.norm.isf(one.variables["pvalue"]) for one in (by_one_step, refitted)),
        atol=1e-6 if family == "gaussian" else 0.25,
    )


def test_weights_in_a_clustered_test_of_tied_survival_times_are_repeated_rows():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=60), "w": rng.integers(1, 4, 60)})
    frame = frame.assign(time=rng.integers(1, 6, 60), site=np.arange(60) // 4)
    weighted, repeated = (
        fr.PenalizedPHReg.from_formula("time ~ x", data, weights=weights).score_test(
            clusters="site"
        )
        for data, weights in (
            (frame, "w"),
            (frame.iloc[frame.index.repeat(frame["w"])].reset_index(), None),
        )
    )
    assert_allclose(weighted.variables, repeated.variables, rtol=1e-6)


def test_clusters_keep_the_size_when_rows_are_copies():
    pvalues, person = [], np.arange(60).repeat(4)
    for seed in range(60):
        y, x = arrays(60, seed=seed, family="binomial")
        model = fr.PenalizedMNLogit(y[person], x[person], GROUPS)
        pvalues.append(
            [
                model.score_test(clusters=one, adjust=None).variables["pvalue"].iloc[2:]
                for one in (None, person)
            ]
        )
    naive, robust = np.mean(np.array(pvalues) < 0.05, axis=(0, 2))
    assert robust < 0.1 and naive > 0.3


def test_the_robust_test_keeps_its_size_beside_a_term_that_nearly_separates():
    pvalues = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(100, 40))
        y = (x[:, :10] @ rng.normal(size=(10, 3)) + rng.gumbel(size=(100, 3))).argmax(axis=1)
        tests = fr.PenalizedMNLogit(y, x, np.arange(40) // 10).score_test(clusters=np.arange(100))
        pvalues += tests.variables["pvalue"].iloc[1:].tolist()
    assert np.mean(np.array(pvalues) < 0.05) <= 0.07 and np.mean(pvalues) > 0.45


@pytest.mark.parametrize("degrees", [3, 40])
def test_the_tail_for_an_estimated_variance_is_the_f(degrees):
    assert_allclose(quadratic_test(8, 2 * np.eye(1), degrees), [4, 2 * stats.t.sf(2, degrees)])
    assert_allclose(quadratic_test(12, np.eye(3), degrees), [12, stats.f.sf(4, 3, 3 * degrees)])


@pytest.mark.parametrize("halves", [False, True])
@pytest.mark.parametrize("mixed", [False, True])
def test_resamples_take_whole_clusters_and_keep_every_class(halves, mixed):
    person = np.arange(40) // 4
    y = np.where(person == 0, 2, np.arange(40) % 2 if mixed else person % 2)
    result = fr.PenalizedMNLogit(y, arrays(40)[1]).fit(0.1)
    sample = result.record.training.sample(result.record.schema)
    for seed in range(20):
        weights = draw_clusters(sample, person, halves, np.random.default_rng(seed))
        assert not np.ptp(weights.reshape(10, 4), axis=1).any() and np.bincount(y, weights).all()
        assert weights.max() == 1 if halves else weights.sum() == 40


def test_clusters_widen_the_bootstrap_of_copied_rows():
    (y, x), person = arrays(50, family="gaussian"), np.arange(50).repeat(9)
    result = fr.PenalizedGLM(y[person], x[person, :2]).fit(0)
    naive, whole = (
        result.bootstrap(200, rng=0, clusters=one).conf_int().diff(axis=1)["upper"]
        for one in (None, person)
    )
    assert_allclose(whole / naive, 3, rtol=0.3)
    with pytest.raises(ValueError, match="one cluster"):
        result.stability_selection(2, clusters=0 * person)


def test_the_tails_at_their_very_ends():
    assert (upper_tail(0.0, np.ones(3)), upper_tail(1e6, np.ones(3))) == (1, 0)
    assert cauchy_combination(np.array([0.0, 0.5])) == 0


def test_a_term_that_an_unpenalised_one_spans_has_nothing_to_test():
    y, x = arrays(family="gaussian")
    tests = fr.PenalizedGLM(y, x[:, [0, 0, 1]], [0, 1, 2], unpenalized=[0]).score_test()
    assert tests.variables.loc[1, "pvalue"] == 1


def test_terms_that_each_separate_the_classes_get_a_warning_with_their_large_p_values():
    y = np.arange(40) % 2
    x = 3 * y[:, None] + np.random.default_rng(0).normal(size=(40, 12))
    with pytest.warns(PerfectSeparationWarning, match="a large p-value says little"):
        tests = fr.PenalizedMNLogit(y, x, np.arange(12) // 4).score_test()
    assert tests.variables["pvalue"].min() > 0.05
    assert "Warning: The terms together nearly separate" in tests.summary().as_text()
    # Alone, each is found, and there is nothing to warn of.
    alone = fr.PenalizedMNLogit(y, x[:, :4], [0] * 4).score_test()
    assert alone.variables["pvalue"].max() < 1e-4


def test_the_summary_names_the_random_intercepts():
    y, x = arrays(60, family="gaussian")
    rows = {"y": y, "a": x[:, 0], "person": np.arange(60) // 4}
    tests = fr.PenalizedGLM.from_formula("y ~ a + (1 | person)", rows).score_test()
    assert "Random intercepts: person." in tests.summary().as_text()
