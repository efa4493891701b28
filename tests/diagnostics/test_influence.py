"""Leverages, left-out residuals and shares, beside statsmodels' and beside real refits."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import fit_curves, people, walks

import funcreg as fr
from funcreg.diagnostics.influence import _narrowed

ROWS = people(30)
glm = fr.PenalizedGLM.from_formula


def test_least_squares_has_statsmodels_figures():
    table = glm("number ~ a + c + C(rater)", ROWS).fit(0).get_influence()
    fit = smf.ols("number ~ a + c + C(rater)", ROWS).fit()
    theirs = fit.get_influence()
    assert list(table) == ["leverage", "resid", "unusual", "a", "c", "rater"]
    assert_allclose(table["leverage"], theirs.hat_matrix_diag)
    assert_allclose(table["resid"], theirs.resid_press)
    assert_allclose(table["a"], theirs.dfbeta[:, -2] / fit.params["a"], atol=1e-10)


def test_a_cluster_is_left_out_whole():
    result = glm("number ~ a + b", ROWS, clusters="who").fit(0)
    table, others = result.get_influence(), ROWS["who"] != 4
    without = glm("number ~ a + b", ROWS[others]).fit(0)
    assert table.index.name == "who" and table["leverage"].sum() == pytest.approx(3)
    assert_allclose(
        table.loc[4, ["a", "b"]].astype(float), 1 - (without.params / result.params)[1:]
    )
    errors = ROWS.loc[~others, "number"] - without.predict(ROWS[~others])
    assert table.loc[4, "resid"] == pytest.approx(errors.mean())


@pytest.mark.parametrize(
    ("kind", "response", "options"),
    [
        (fr.PenalizedGLM, "count", {"family": fr.families.Poisson()}),
        (fr.PenalizedGLM, "time", {"family": fr.families.Gamma()}),
        (fr.PenalizedGLM, "I(number > 0)", {"family": fr.families.Binomial()}),
        (fr.PenalizedMNLogit, "I(number > 0)", {}),
        (fr.PenalizedOrderedLogit, "grade", {}),
        (fr.PenalizedPHReg, "time", {"status": "died"}),
    ],
)
def test_shares_are_near_those_of_refits_for_every_response(kind, response, options):
    def slope(rows):
        result = kind.from_formula(f"{response} ~ a + c", rows, **options).fit(0)
        return result, np.ravel(result.params.loc["a"])[0]

    result, whole = slope(ROWS)
    shares = result.get_influence()["a"][:25]
    refitted = [1 - slope(ROWS.drop(index=i))[1] / whole for i in range(25)]
    assert np.corrcoef(shares, refitted)[0, 1] > 0.9
    assert 0.7 < np.std(shares) / np.std(refitted) < 1.4


@pytest.mark.parametrize("call", ["fit", "fit_bayes", "score_test"])
def test_a_shrunken_fit_spends_about_its_df(call):
    model = glm("number ~ a + effect + vec(c, d)", ROWS)
    table = getattr(model, call)(**({"rng": 0} if call == "fit_bayes" else {})).get_influence()
    exact = model.fit(0).get_influence()
    assert 2.5 < table["leverage"].sum() < 5
    assert np.corrcoef(table["a"], exact["a"])[0, 1] > 0.95
    assert np.corrcoef(table["resid"], exact["resid"])[0, 1] > 0.98


def test_a_weight_leaves_out_one_copy():
    rows = ROWS.assign(copies=1 + ROWS["rater"] % 2)
    weighted = glm("number ~ a", rows, weights="copies").fit(0).get_influence()
    repeated = rows.loc[rows.index.repeat(rows["copies"])].reset_index(drop=True)
    table = glm("number ~ a", repeated).fit(0).get_influence().groupby(repeated["row"]).first()
    assert_allclose(weighted.astype(float), table.astype(float), atol=1e-10)


def test_a_row_that_alone_sets_a_coefficient_has_no_step():
    table = glm("number ~ a + I(row == 5)", ROWS).fit(0).get_influence()
    assert table.loc[5, "leverage"] == pytest.approx(1)
    assert table["resid"].isna().tolist() == (ROWS["row"] == 5).tolist()


def test_a_wide_ridge_is_narrowed_without_change():
    rng = np.random.default_rng(0)
    x, gradients = rng.normal(size=(40, 8)), rng.normal(size=(40, 2))
    whole = x, np.append(0, rng.uniform(1, 9, 39)), gradients
    narrow = _narrowed(*whole)
    first, second = (
        np.vstack([x.T, gradients.T]) @ np.linalg.solve(x @ x.T + np.diag(ridge), x)
        for x, ridge, gradients in (whole, narrow)
    )
    assert len(narrow[0]) == 9
    assert_allclose(first, second, atol=1e-10)


def test_curves_that_are_constant_in_time_have_the_influence_of_numbers():
    y, table = walks()
    curves = fit_curves("y ~ shoe + speed", y[:, [8]] + 0 * y, table, clusters="walker")
    numbers = glm("y ~ shoe + speed", table.assign(y=y[:, 8]), clusters="walker").fit(0)
    columns = ["leverage", "shoe", "speed"]
    assert_allclose(curves.get_influence()[columns], numbers.get_influence()[columns], atol=1e-9)


def test_the_plot_shows_each_row_and_names_the_most_influential():
    rows = ROWS.assign(number=ROWS["number"].mask(ROWS["row"] == 9, 40)).set_axis(ROWS["row"] + 100)
    first, _, third = fr.plotting.plot_checks(glm("number ~ a + c", rows).fit(0)).axes
    heights = first.collections[0].get_offsets()[:, 1]
    assert len(heights) == len(rows) and heights.argmax() == 9
    assert third.texts[0].get_text() == "109"
    for result in (
        fr.PenalizedMNLogit.from_formula("label ~ a", ROWS).score_test(),
        fr.PenalizedPHReg.from_formula("time ~ c", ROWS).fit(),
        fit_curves("y ~ shoe", *walks(gaps=0.3)),
    ):
        assert fr.plotting.plot_checks(result).axes[1].collections[0].get_offsets().size > 10
    plt.close("all")
