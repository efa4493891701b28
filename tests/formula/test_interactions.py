"""An interaction means the same wherever its curves and numbers have their origin."""

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose

import funcreg as fr

TIMES = np.linspace(0, 1, 25)
FORMULAS = [
    "fd(temp, nbasis=6) * arm",
    "arm + fd(temp, nbasis=6):arm",
    "fd(temp, nbasis=6) * age",
    "fd(temp, nbasis=8, windows=2) * C(arm, Sum)",
    "age * dose * arm",
    "0 + arm + arm:age",
]


def trial(level, n=400):
    rng = np.random.default_rng(0)
    temp = rng.normal(size=(n, 9)) @ np.cos(np.outer(np.arange(9), np.pi * TIMES))
    arm, (age, dose) = rng.choice(list("abc"), n), rng.normal(size=(2, n))
    signal = temp[:, :8].mean(axis=1)
    y = signal * ((arm == "b") + 0.5 * age) + age * (dose + (arm == "c")) + rng.normal(size=n)
    scalars = {"y": y, "arm": arm, "age": age + 2 * level, "dose": dose - level}
    variables = {name: ("subject", values) for name, values in scalars.items()}
    return xr.Dataset({"temp": (("subject", "time"), temp + level), **variables}, {"time": TIMES})


def model(formula, data):
    return fr.PenalizedGLM.from_formula(f"y ~ {formula}", data)


@pytest.mark.parametrize("formula", FORMULAS[:-1])
def test_the_origin_changes_no_fit_posterior_or_test(formula):
    near, far = (model(formula, trial(level)) for level in (0, 37))
    for analyse in (lambda m: m.fit(), lambda m: m.fit_bayes(draws=100, rng=0)):
        first, second = analyse(near), analyse(far)
        assert first.selected_variables.filter(like=":").any()
        assert first.selected_variables.equals(second.selected_variables)
        assert_allclose(first.predict(trial(0)), second.predict(trial(37)), atol=1e-4)
    first, second = (one.score_test().variables["pvalue"] for one in (near, far))
    assert first.min() < 0.01
    assert_allclose(np.log(first), np.log(second), rtol=1e-4, atol=1e-6)


def test_the_origin_changes_no_cross_validation():
    first, second = (
        model(FORMULAS[0], trial(level)).fit(criterion="cv", rng=0) for level in (0, 37)
    )
    assert_allclose(first.predict(trial(0)), second.predict(trial(37)), atol=1e-4)


@pytest.mark.parametrize("formula", [*FORMULAS, "age + age:dose", "age:dose", "0 + age * dose"])
def test_params_stay_in_the_units_of_the_data(formula):
    fitted = model(formula, trial(37))
    expected = sm.OLS(trial(37)["y"].values, fitted.exog).fit().params
    assert_allclose(fitted.fit(0).params, expected, rtol=1e-5, atol=1e-6)


def test_a_product_with_a_constant_is_no_effect():
    data = trial(0).assign(dose=lambda data: 0 * data["dose"] + 0.1)
    tests = model("age * dose", data).score_test()
    assert tests.variables.loc["age:dose", "pvalue"] == 1


@pytest.mark.parametrize("transform", ["center", "standardize"])
def test_a_curve_is_centred_at_each_time_on_the_training_mean(transform, tmp_path):
    data, new = trial(37), trial(30, n=20)
    mean = data["temp"].mean("subject")
    spread = data["temp"].std("subject") if transform == "standardize" else 1
    by_hand = model("fd(temp)", data.assign(temp=(data["temp"] - mean) / spread)).fit(0.01)
    model(f"fd({transform}(temp))", data).fit(0.01).save(tmp_path / "model")
    assert_allclose(
        fr.load(tmp_path / "model").predict(new),
        by_hand.predict(new.assign(temp=(new["temp"] - mean) / spread)),
        atol=1e-8,
    )


def test_ragged_curves_are_centred_too():
    data = trial(37)
    kept = np.random.default_rng(1).random(data["temp"].shape) < 0.45
    data["temp"] = data["temp"].where(kept)
    centred = np.asarray(model("fd(center(temp), nbasis=5)", data).exog)[:, 1:]
    assert np.abs(centred.mean(axis=0)).max() < 0.2 * centred.std(axis=0).min()
