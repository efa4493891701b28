import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import GROUPS, arrays
from scipy import stats
from statsmodels.stats.multitest import multipletests

import funcreg as fr
from funcreg.inference.tail import upper_tail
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


@pytest.mark.parametrize("family", ["Gaussian", "Binomial", "Poisson"])
def test_one_scalar_gives_statsmodels_score_test(family):
    (y, x), offset = arrays(family=family.lower()), np.linspace(0, 0.5, 150)
    model = fr.PenalizedGLM(
        y,
        x[:, [0, 1, 6]],
        family=getattr(fr.families, family)(),
        unpenalized=["x1", "x2"],
        offset=offset,
    )
    null = sm.GLM(y, sm.add_constant(x[:, :2]), getattr(sm.families, family)(), offset=offset).fit(
        tol=1e-12
    )
    expected = [np.ravel(one)[0] for one in null.score_test(exog_extra=x[:, [6]])[:2]]
    assert_allclose(
        model.score_test().variables.loc["x3", ["statistic", "pvalue"]], expected, rtol=1e-5
    )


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


def test_clusters_keep_the_size_when_rows_are_copies():
    pvalues, person = [], np.arange(60).repeat(4)
    for seed in range(60):
        y, x = arrays(60, seed=seed, family="binomial")
        model = fr.PenalizedMNLogit(y[person], x[person], GROUPS)
        pvalues.append(
            [model.score_test(clusters=one).variables["pvalue"].iloc[2:] for one in (None, person)]
        )
    naive, robust = np.mean(np.array(pvalues) < 0.05, axis=(0, 2))
    assert robust < 0.1 and naive > 0.3


def test_the_robust_statistic_of_one_scalar():
    (y, x), person = arrays(family="gaussian"), np.arange(150) // 5
    parts = np.bincount(person, (x[:, 8] - x[:, 8].mean()) * (y - y.mean()))
    found = fr.PenalizedGLM(y, x[:, 8]).score_test(clusters=person).variables["statistic"].iloc[0]
    assert found == pytest.approx(parts.sum() ** 2 / (parts @ parts * 30 / 29), rel=1e-6)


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
