"""The sandwich on arrays, and as fit(0) gives it to users."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import ignoring, people
from scipy import stats

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.fitting.sandwich import Sandwich, inverse_square_root

ROWS, GLM = people(), fr.PenalizedGLM.from_formula
#: From clubSandwich 0.5.8 for lm(number ~ a + b + c), by clusters and weights: the "CR2" errors,
#: their df, and the F and df of "HTZ" for the three slopes.
CLUB_SANDWICH = {
    ("who", None): (
        [0.1589946524, 0.0847124791, 0.1701610790, 0.0953512496],
        [41.4597350627, 33.0761617229, 16.6511498094, 26.2638415247],
        [46.6690783458, 26.0966321828],
    ),
    (None, None): (
        [0.0987696381, 0.0930333045, 0.1053592302, 0.0904002370],
        [179.7884279869, 68.5771464936, 69.1465176446, 50.2424407927],
        [38.7014030107, 70.1598913296],
    ),
    ("rater", None): (
        [0.0401403737, 0.0778899608, 0.0433038764, 0.0700082744],
        [3.9974793916, 3.7442800320, 3.9866981816, 3.6766416583],
        [71.0313611625, 1.8184366125],
    ),
    ("who", "w"): (
        [0.167139593, 0.078058058, 0.171999572, 0.113756877],
        [20.511166896, 12.699205530, 15.535928833, 8.904844655],
        [48.779402266, 15.016489577],
    ),
    (None, "w"): (
        [0.1107914929, 0.0919897117, 0.1150533831, 0.1014178323],
        [37.6085084725, 16.9131589453, 30.9088945431, 10.5904497411],
        [36.0787616873, 22.6372170135],
    ),
    ("rater", "w"): (
        [0.0864140594, 0.1054221383, 0.0982992477, 0.0951654625],
        [3.7385089409, 2.6756717808, 3.6869007726, 2.7103549374],
        [51.0664808230, 1.3103451046],
    ),
}


@pytest.mark.parametrize(("clusters", "weights"), CLUB_SANDWICH)
def test_least_squares_is_clubsandwichs(clusters, weights):
    errors, degrees, joint = CLUB_SANDWICH[clusters, weights]
    with ignoring("There are only|Too few clusters", DataWarning):
        model = GLM("number ~ a + b + c", ROWS, clusters=clusters, sampling_weights=weights)
        result = model.fit(0, cov_type="HC2")
        each, together = result.t_test(np.eye(4)), result.f_test("a = 0, b = 0, c = 0")
        assert_allclose(result.pvalues, 2 * stats.t.sf(abs(result.params / errors), degrees), 1e-5)
    assert_allclose([result.bse, each.sd, each.df_denom], [errors, errors, degrees], rtol=1e-7)
    assert_allclose([together.fvalue, together.df_denom], joint, rtol=1e-7)


@pytest.mark.parametrize(
    ("left", "family", "errors", "degrees"),
    [
        ("died", "Binomial", [0.219478, 0.230823, 0.199434], [40.9031, 31.3972, 17.7507]),
        ("count", "Poisson", [0.120538, 0.048512, 0.100775], [39.6344, 14.9290, 11.9259]),
    ],
)
def test_other_families_are_near_clubsandwichs(left, family, errors, degrees):
    """It takes another square root of the same covariance."""
    family = getattr(fr.families, family)()
    found = GLM(f"{left} ~ a + b", ROWS, family=family, clusters="who").fit(0).t_test(np.eye(3))
    assert_allclose([found.sd, found.df_denom], [errors, degrees], rtol=0.002)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("count", [1, 2])
def test_a_batch_is_its_fits_one_by_one(weighted, count):
    rng = np.random.default_rng(0)
    units = np.arange(12).repeat(rng.integers(1, 12, 12))
    x, residuals = rng.normal(size=(5, 3, len(units))), rng.normal(size=(5, len(units)))
    x, weights = inverse_square_root(x @ x.swapaxes(1, 2)) @ x, rng.uniform(1, 3, len(units))

    def found(x, residuals):
        sandwich = Sandwich(x, residuals, units, weights if weighted else None)
        return sandwich.influences(x[..., :count, :]), sandwich.degrees(x[..., :count, :])

    singly = zip(*map(found, x, residuals), strict=True)
    for together, alone in zip(found(x, residuals), singly, strict=True):
        assert_allclose(together, alone, atol=1e-10)


def test_the_quick_df_of_a_large_model_are_near_the_exact_ones(monkeypatch):
    rng = np.random.default_rng(0)
    model = fr.PenalizedGLM(
        rng.normal(size=900), rng.normal(size=(900, 40)), clusters=np.arange(900) // 3
    )
    quick = model.fit(0).t_test(np.eye(41)).df_denom
    monkeypatch.setattr("funcreg.fitting.sandwich._MANY_COLUMNS", 100)
    ratios = quick / model.fit(0).t_test(np.eye(41)).df_denom
    assert 0.95 < ratios.min() < 1 and ratios.max() < 1.001


def test_a_factor_within_people_has_the_paired_t_whatever_the_other_factors():
    rng, cells = np.random.default_rng(0), itertools.product(range(10), *[(-1, 1)] * 3)
    rows = pd.DataFrame(cells, columns=["person", "a", "b", "c"])
    rows["y"] = 0.4 * rows["a"] + rng.normal(size=10)[rows["person"]] + rng.normal(size=80)
    means = rows.groupby(["person", "a"])["y"].mean().unstack()
    exact, result = stats.ttest_rel(means[1], means[-1]), GLM("y ~ a*b*c + (1|person)", rows).fit(0)
    assert_allclose([result.tvalues["a"], result.pvalues["a"]], [exact.statistic, exact.pvalue])


def test_nested_groupings_count_the_outermost_however_few_it_has():
    rows = ROWS.assign(site=ROWS["who"] // 6)
    with pytest.warns(DataWarning, match="only 9 clusters"):
        nested = GLM("number ~ a + (1 | site/who)", rows).fit(0)
        alone = GLM("number ~ a", rows, clusters="site").fit(0)
    assert_allclose(nested.conf_int(), alone.conf_int())


@pytest.mark.parametrize("terms", ["(1 | who) + (1 | day)", "cluster(who) + cluster(day)"])
def test_crossed_groupings_add_their_variances_less_the_overlap(terms):
    rng, (who, day) = np.random.default_rng(0), np.divmod(np.arange(600) // 2, 15)
    x, y = (
        rng.normal(size=20)[who] + rng.normal(size=15)[day] + rng.normal(size=600) for _ in "xy"
    )
    rows = {"y": y, "x": x, "who": who, "day": day}
    each = [
        GLM("y ~ x", rows, clusters=one).fit(0).cov_params()
        for one in ("who", "day", ["who", "day"])
    ]
    assert_allclose(GLM(f"y ~ x + {terms}", rows).fit(0).cov_params(), each[0] + each[1] - each[2])


def test_combined_clusters_of_one_row_each_are_doubted():
    with pytest.warns(DataWarning, match=r"cluster\(a\) \+ cluster\(b\)"):
        GLM("number ~ a", ROWS, clusters=["who", "row"])


def test_an_estimate_that_rests_on_one_or_two_clusters_says_so():
    rows = ROWS.assign(two=1.0 * (ROWS["who"] < 2), one=1.0 * (ROWS["who"] == 7))
    result = GLM("number ~ a + two + one", rows, clusters="who").fit(0)
    with pytest.warns(DataWarning, match="inform 'two': with under 4 df.*single cluster.*'one'"):
        assert result.pvalues.isna().tolist() == [False, False, False, True]
    with pytest.warns(DataWarning, match="under 4 df"):
        assert result.t_test("two").df_denom[0] < 1.3
    assert "single cluster" in " ".join(result.summary().as_text().split())
    assert result.t_test("a").df_denom[0] > 20


def test_hc2_is_statsmodels_and_is_saved(tmp_path):
    result = GLM("number ~ a + b", ROWS).fit(0, cov_type="HC2")
    assert_allclose(result.cov_params(), smf.ols("number ~ a + b", ROWS).fit().cov_HC2)
    assert_allclose(result.tidy()[["lower", "upper"]], result.conf_int())
    for include_data in False, True:
        result.save(tmp_path / "model", include_data=include_data)
        loaded = fr.load(tmp_path / "model")
        assert_allclose(loaded.t_test("a = 1").pvalue, result.t_test("a = 1").pvalue)
        assert (
            loaded.get_prediction(ROWS)
            .summary_frame()
            .equals(result.get_prediction(ROWS).summary_frame())
        )
    assert_allclose(loaded.t_test("a = b").df_denom, result.t_test("a = b").df_denom)
    result.save(tmp_path / "model")
    with pytest.warns(DataWarning, match="include_data=True"):
        assert 68 < fr.load(tmp_path / "model").t_test("a = b").df_denom[0] < 70


@pytest.mark.parametrize("left", ["number", "I(1 * died)"])
@pytest.mark.parametrize(
    "hypotheses", ["a - b = 0, c = 1", [[0, 1, 1, 0]], (np.eye(4)[1:3], [1, 0])]
)
def test_without_a_design_the_tests_are_statsmodels(left, hypotheses):
    formula, is_number = f"{left} ~ a + b + c", left == "number"
    ours = GLM(formula, ROWS, family=None if is_number else fr.families.Binomial()).fit(0)
    theirs = smf.ols(formula, ROWS).fit() if is_number else smf.logit(formula, ROWS).fit(disp=0)
    found, expected = (one.t_test(hypotheses).summary_frame() for one in (ours, theirs))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)
    found, expected = (one.f_test(hypotheses) for one in (ours, theirs))
    for name in "fvalue", "pvalue", "df_denom", "df_num":
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-5)


def test_a_hypothesis_names_a_class_and_may_repeat_itself():
    result = fr.PenalizedMNLogit.from_formula("label ~ a", ROWS, clusters="who").fit(0)
    assert result.t_test("yc_a - yb_a").effect[0] == pytest.approx(
        result.params.diff(axis=1).iloc[1, 1]
    )
    repeated, once = result.f_test("yb_a, yc_a, yb_a + yc_a"), result.f_test("yb_a, yc_a")
    assert_allclose([repeated.df_num, repeated.pvalue], [2, once.pvalue])


def test_bad_requests_are_named():
    model = GLM("number ~ a + b", ROWS)
    with pytest.raises(ValueError, match="a column for each of 'Intercept', 'a', 'b'"):
        model.fit(0).t_test("dose = 0")
    for hypotheses in "", [0, 0, 0], [0, np.nan, 1]:
        with pytest.raises(ValueError, match="Cannot read"):
            model.fit(0).t_test(hypotheses)
    with pytest.raises(ValueError, match="contradict"):
        model.fit(0).f_test("a = 0, b = 0, a + b = 1")
    with pytest.raises(ValueError, match="can stand in for 'a'"):
        GLM("number ~ a + I(2 * a)", ROWS).fit(0).t_test("a")
    with pytest.warns(DataWarning, match="fit is perfect"):
        GLM("I(1 + 2 * a) ~ a + b", ROWS).fit(0).conf_int()
    with pytest.warns(DataWarning, match="so many hypotheses together"):
        GLM("number ~ C(rater) * a", ROWS, clusters=ROWS["who"] % 10).fit(0).f_test(np.eye(10))
    with pytest.raises(ValueError, match=r"Only fit\(0\)"):
        model.fit(cov_type="HC2")
    with pytest.raises(ValueError, match="clusters="):
        model.fit(0, cov_type="cluster")
    with pytest.raises(AttributeError, match="invalid after selection"):
        model.fit(0.1).f_test("a")


@pytest.mark.parametrize("far", [3e4, 5e4, 7e4, 1e5])
def test_a_row_that_all_but_determines_a_slope_gives_it_about_one_df(far):
    x = np.append(np.random.default_rng(0).normal(size=30), far)
    design = np.linalg.qr(np.column_stack([np.ones(31), x]))[0].T
    degrees = Sandwich(design, np.zeros(31), np.arange(31)).degrees(design[1:])
    assert 0 < degrees < 1.2
