"""s(): its basis, its function in every kind of result, and what it refuses."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import PERCENT, fit_curves, walks
from scipy.interpolate import CubicSpline

import funcreg as fr
from funcreg.basis.number_splines import learn_smooths, smooths_at

glm = fr.PenalizedGLM.from_formula
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"age": RNG.uniform(20, 80, 300), "sex": RNG.choice(["f", "m"], 300)})
AT = np.linspace(22, 78, 15)


def wave(age):
    return np.sin(age / 6) - np.sin(ROWS["age"] / 6).mean()


ROWS["y"] = wave(ROWS["age"]) + RNG.normal(0, 0.5, 300)


@pytest.mark.parametrize("x", [ROWS["age"].to_numpy(), RNG.lognormal(0, 3, 300), np.arange(30) % 3])
def test_the_functions_are_uncorrelated_and_ever_rougher(x):
    weights = 1.0 + np.arange(len(x)) % 2
    knots, values = learn_smooths(1.0 * x, weights)
    columns = np.column_stack([np.ones(len(x)), smooths_at(knots, values, x)])
    gram = columns.T * weights @ columns / weights.sum()
    assert_allclose(gram, np.diag(np.diag(gram)), atol=1e-8)
    assert np.corrcoef(columns[:, 1], x)[0, 1] == pytest.approx(1)
    grid = np.unique(np.linspace(knots[:-1], knots[1:], 100))
    bends = CubicSpline(knots, values, bc_type="natural")(grid, 2)
    roughness = np.diff(grid) @ bends[1:] ** 2 / np.diag(gram)[1:]
    assert (np.diff(roughness) > 0).all()


@pytest.mark.parametrize("unpenalized", [[], ["age"]])
@pytest.mark.parametrize("call", ["fit", "fit(0)", "posterior", "bootstrap"])
def test_every_result_recovers_the_function(call, unpenalized):
    model = glm("y ~ s(age) + sex", ROWS, unpenalized=unpenalized)
    result = (
        model.fit_bayes(rng=0) if call == "posterior" else model.fit(0 if "0" in call else None)
    )
    band = (result.bootstrap(30, rng=0) if call == "bootstrap" else result).partial_effect(
        "age", AT
    )
    assert band["estimate"].dims == ("age",) and ("lower" in band) == (call != "fit")
    assert np.abs(band["estimate"] - wave(AT)).mean() < 0.1
    if "lower" in band:
        assert ((band["lower"] < wave(AT)) & (wave(AT) < band["upper"])).mean() >= 0.7
        assert (band["upper"] - band["lower"]).median() < 0.45
    predicted = result.predict({"age": AT, "sex": ["f"] * len(AT)})
    assert np.ptp(predicted - band["estimate"].values) < 1e-9


def test_an_unshrunk_function_has_the_df_that_the_data_call_for():
    rows = ROWS.assign(line=ROWS["y"] - wave(ROWS["age"]) + ROWS["age"] / 30)
    line, waves = (glm(f"{one} ~ s(age)", rows).fit(0).df_model for one in ("line", "y"))
    assert line == 4 < waves < 9


def test_a_confounder_that_bends_no_longer_makes_noise_look_real():
    rows = ROWS.assign(x=wave(ROWS["age"]) + np.random.default_rng(1).normal(0, 0.5, 300))
    for term, is_real in ("age", True), ("s(age)", False):
        model = glm(f"y ~ {term} + x", rows, unpenalized=["age"])
        assert model.fit().selected_variables["x"] == is_real
        assert model.fit_bayes(rng=0).selected_variables["x"] == is_real
        assert (model.score_test().variables["pvalue"]["x"] < 0.05) == is_real


def test_units_dates_order_and_weights_change_nothing():
    copies = 1 + np.arange(300) % 3
    rows = ROWS.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(ROWS["age"], "D"))
    expected = glm("y ~ s(age)", rows, weights=copies).fit(0.01, tol=1e-10).predict(rows)
    repeated = rows.loc[rows.index.repeat(copies)].sample(frac=1, random_state=0, ignore_index=True)
    for term in "s(age)", "s(1e6 - age / 7)", "s(day)":
        result = glm(f"y ~ {term}", repeated).fit(0.01, tol=1e-10)
        assert_allclose(result.predict(rows), expected, atol=1e-6)
    band = result.partial_effect("day", rows["day"][:3])
    assert_allclose(band["estimate"].diff("day"), np.diff(expected[:3]), atol=1e-6)
    assert result.partial_effect("day")["day"].dtype.kind == "M"


def test_classes_and_levels_each_have_a_function():
    rows = ROWS.assign(label=np.digitize(ROWS["y"], [-0.5, 0.5]))
    result = fr.PenalizedMNLogit.from_formula("label ~ sex + s(age):sex", rows).fit(0)
    band = result.partial_effect("s(age):sex", AT)
    assert dict(band["upper"].sizes) == {"age": 15, "level": 2, "class": 2}
    linear = result.predict({"age": AT, "sex": ["m"] * 15}, "linear")[2]
    assert np.ptp(linear - band["estimate"].values[:, 1, 1]) < 1e-9
    assert fr.plotting.plot_partial_effect(result, "s(age):sex").get_xlabel() == "age"
    plt.close("all")


def test_folds_learn_their_own_and_a_file_loads_untrusted(tmp_path):
    model = glm("y ~ fr.s(np.log(age))", ROWS)
    assert model.cross_validate(rng=0).metrics.loc["rmse", "estimate"] < 0.56
    (result := model.fit(0)).save(tmp_path / "model")
    assert fr.load(tmp_path / "model").partial_effect("age").equals(result.partial_effect("age"))


def test_it_goes_on_straight_and_warns_far_outside():
    result = glm("y ~ s(age)", ROWS).fit()
    with pytest.warns(
        fr.exceptions.DataWarning, match="s.age.: for 2, the number lies far outside"
    ):
        predicted = result.predict({"age": [80, 90, 100]})
    assert np.diff(predicted, 2) == pytest.approx(0, abs=1e-10)


def test_a_programs_own_s_wins():
    def s(x):
        return x**2

    assert glm("y ~ s(age)", ROWS).exog.shape[1] == 2


def test_a_variable_s_does_not():
    assert glm("y ~ s(age) + s", ROWS.assign(s=range(300))).exog.shape[1] == 16


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(age, k=5)", "no options"),
        ("s(age, y)", r"s\(a\) \+ s\(b\)"),
        ("s(sex)", "categories"),
        ("s(0 * age)", "only one value"),
        ("np.log(s(age))", "whole factor"),
        ("s(age):s(y)", "two curves or s"),
    ],
)
def test_it_refuses_with_a_reason(term, message):
    with pytest.raises(ValueError, match=message):
        glm(f"y ~ {term}", ROWS)


def test_only_an_s_term_has_a_partial_effect():
    with pytest.raises(ValueError, match="not an s.. term"):
        glm("y ~ age", ROWS).fit().partial_effect("age")


def test_a_curve_response_has_the_function_at_each_time(tmp_path):
    y, table = walks(people=150, each=1)
    squares = (table["speed"] - 1.3) ** 2
    y += 20 * np.outer(squares, PERCENT > 50)
    result = fit_curves("y ~ shoe + s(speed)", y, table)
    band = result.partial_effect("speed", [1.0, 1.3, 1.6])
    assert dict(band["lower"].sizes) == {"speed": 3, "time": 21}
    bend = band["estimate"].diff("speed", 2)[0]
    assert bend[PERCENT > 50].mean() == pytest.approx(3.6, abs=0.8)
    assert bend[PERCENT < 50].mean() == pytest.approx(0, abs=0.8)
    assert result.anova().loc["speed", "pvalue"] < 1e-4
    assert all(one.endswith(" - mean") for one in result.effect("speed")["contrast"].values)
    result.save(tmp_path / "model")
    assert fr.load(tmp_path / "model").partial_effect("speed", [1.0, 1.3, 1.6]).equals(band)
    assert len(fr.plotting.plot_partial_effect(result, "speed").get_legend().texts) == 3
    plt.close("all")


@pytest.mark.parametrize("more", ["20 * v", "20 * v + 1e4 * (v == v.max())"])
def test_a_strong_term_or_a_typo_does_not_drown_the_bends(more):
    v = np.random.default_rng(2).normal(size=300)
    rows = ROWS.assign(v=v, y=ROWS["y"] + eval(more))
    assert glm("y ~ s(age) + v", rows).fit(0).df_model - 1 >= 5 + (more == "20 * v")
