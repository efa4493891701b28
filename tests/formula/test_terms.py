import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from samples import TIMES, curve_data, curve_parts, fit_formula
from scipy.integrate import simpson

import funcreg as fr
from funcreg.exceptions import DataWarning

TERMS = [
    "fd(x)", "fr.fd(x, nbasis=5)", 'fd(x, basis="fourier")', 'fd(x, 6, "gaussian", 1e-3)',
    'fd(x, basis="fpca")', "fd(x, basis=fr.BSplineBasis(7, degree=2))", "fd(x, deriv=1)",
    "fd(np.exp(x / 5))", "fd(x - w)", "fd(x, domain=(-1, 11))", "fd(x, pool=True)", "vec(v)",
    "vec(age, dose)", "vec(x)", "age", "np.log(dose)", "sex", "C(site, Sum)", "age:sex",
    "C(site, Treatment('west'))", "center(age)", "standardize(np.log(dose))", "bs(age, df=4)",
    "cr(age, df=3)", 'Q("age")', "I(age > 40)", "C(sex):fd(x, nbasis=4)", "sex * fd(x, nbasis=4)",
]  # fmt: skip


@pytest.mark.parametrize("term", TERMS)
def test_a_term_replays_on_new_data_and_after_saving(term, tmp_path):
    data, rows = curve_data(), [77, 3, 40]
    model = fr.PenalizedMNLogit.from_formula(f"y ~ {term}", data, penalty=fr.GroupElasticNet(0))
    result = model.fit(0.01)
    expected = result.predict()
    assert np.ptp(expected["a"]) > 1e-3
    result.save(tmp_path / "model")
    for fitted in (result, fr.load(tmp_path / "model")):
        assert_allclose(fitted.predict(data.isel(rows)), expected.iloc[rows], atol=1e-10)
        assert_allclose(fitted.predict(data.isel([5])), expected.iloc[[5]], atol=1e-10)


@pytest.mark.parametrize(
    "right",
    ["sex * site", "age:site + bs(dose, df=5)", "0 + site + center(age)", "C(site, Poly):age:sex"],
)
def test_ordinary_terms_are_patsys(right):
    frame = curve_parts()[2]
    model = fr.PenalizedMNLogit.from_formula(f"y ~ {right}", frame)
    expected = patsy.dmatrix(right, frame, return_type="dataframe")
    assert sorted(model.exog_names) == sorted(expected.columns)
    assert_allclose(model.exog, expected[model.exog_names], atol=1e-12)


@pytest.mark.parametrize("deriv", [0, 1, 2])
@pytest.mark.parametrize("basis", ["bspline", "fpca"])
def test_the_linear_predictor_is_the_integral_against_beta(basis, deriv):
    powers = np.random.default_rng(0).standard_normal((4, 120)) / [[1], [5], [25], [125]]
    polynomial = np.polynomial.polynomial
    data = curve_data(x=(TIMES, polynomial.polyval(TIMES, powers)))
    result = fit_formula(f"y ~ fd(x, 4, {basis!r}, 0, {deriv})", data, 1e-3)
    t = np.linspace(0, 10, 2001)
    curves = polynomial.polyval(t, polynomial.polyder(powers, deriv))
    integrals = simpson(curves[:, :, None] * result.coef_function("x", t).values, x=t, axis=1)
    assert np.ptp(integrals) > 0.1
    expected = integrals + result.params.loc["Intercept"].to_numpy()
    assert_allclose(result.predict(which="linear")[["b", "c"]], expected, atol=1e-7)


def test_fpca_columns_are_the_leading_principal_components():
    data = curve_data()
    scores = fr.PenalizedMNLogit.from_formula('y ~ fd(x, 3, "fpca")', data).exog[:, 1:]
    trapezoid = np.convolve(np.diff(TIMES), [0.5, 0.5]) ** 0.5
    variances = np.linalg.eigvalsh(np.cov((data["x"].values * trapezoid).T))[::-1]
    assert_allclose(np.cov(scores.T), np.diag(variances[:3]), rtol=0.05, atol=1e-9)


def test_an_interaction_fits_each_level_its_own_function():
    data = curve_data(400)
    both = fit_formula("y ~ sex + C(sex):fd(x, nbasis=4, smoothing=0)", data, 0)
    functions = both.coef_function("C(sex):fd(x, nbasis=4, smoothing=0)")
    for i, sex in enumerate("fm"):
        alone = fit_formula("y ~ fd(x, 4, smoothing=0)", data, 0, subset=data["sex"].values == sex)
        assert f"[{sex}]" in functions["level"].values[i]
        assert_allclose(functions.isel(level=i), alone.coef_function("x"), atol=1e-6)


def test_terms_are_named_after_their_variable_unless_that_is_ambiguous():
    result = fit_formula("y ~ fd(x) + fd(x, deriv=1) + fd(w) + vec(v) + C(sex)", curve_data())
    assert list(result.selected_variables.index) == ["fd(x)", "fd(x, deriv=1)", "w", "v", "sex"]


def test_the_callers_names_are_seen_but_cannot_shadow_ours():
    data = curve_data()
    fd, vec, C, size = 1, "text", None, 5  # noqa: F841
    model = fr.PenalizedMNLogit.from_formula("y ~ fd(x, nbasis=size) + vec(v) + C(sex)", data)
    assert model.exog.shape == (120, 9)


def test_terms_learn_only_from_the_rows_that_are_fitted():
    x, w, scalars = curve_parts()
    x[:30] *= 50
    scalars.loc[:29, "y"] = None
    data = fr.FunctionalData.from_arrays({"x": (TIMES, x)}, scalars=scalars)
    formula = 'y ~ fd(x, basis="fpca") + standardize(age)'
    with pytest.warns(DataWarning, match="Dropped 30 of 120"):
        dropped = fit_formula(formula, data)
    assert_allclose(dropped.params, fit_formula(formula, data.isel(slice(30, None))).params)


START = pd.Timestamp("2024-03-25")
DAYS = pd.to_timedelta(TIMES, unit="D")
OTHER_TIMES = {
    "dates": START + DAYS,
    "durations": DAYS,
    "across a clock change": START.tz_localize("Europe/Berlin") + DAYS,
    "epoch seconds": 1.7e9 + 86400 * TIMES,
    "times 1e6": TIMES * 1e6,
    "times 1e-6": TIMES * 1e-6,
    "plus 1e6": TIMES + 1e6,
}
OPTIONS = ["", ", nbasis=6, smoothing=0.001", ', basis="fourier"', ", deriv=1", ", pool=True"]


def assert_same_fit(curve, options):
    formula = f"y ~ fd(x{options}) + fd(w) + age"
    expected, found = fit_formula(formula, curve_data()), fit_formula(formula, curve_data(x=curve))
    assert_allclose(found.predict(), expected.predict(), atol=1e-6)
    assert found.selected_boundaries.equals(expected.selected_boundaries)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("kind", OTHER_TIMES)
def test_the_unit_of_time_is_immaterial(kind, options):
    assert_same_fit((OTHER_TIMES[kind], curve_parts()[0]), options)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_the_unit_of_the_values_is_immaterial(factor, shift, options):
    assert_same_fit((TIMES, curve_parts()[0] * factor + shift), options)


def test_unsorted_times_are_sorted_with_their_values():
    order = np.random.default_rng(0).permutation(15)
    assert_same_fit((TIMES[order], curve_parts()[0][:, order]), "")


def test_duplicate_times_are_repeated_measurements():
    x = curve_parts()[0]
    assert_same_fit((np.tile(TIMES, 2), np.hstack([x - 1, x + 1])), ", nbasis=6, smoothing=0")


def test_dates_keep_the_training_origin():
    x = curve_parts()[0]
    dated, plain = curve_data(x=(START + DAYS, x)), curve_data()
    later_dated = curve_data(x=((START + DAYS)[3:], x[:, 3:]))
    later_plain = curve_data(x=(TIMES[3:], x[:, 3:]))
    result = fit_formula("y ~ fd(x)", dated)
    expected = fit_formula("y ~ fd(x)", plain).predict(later_plain)
    assert_allclose(result.predict(later_dated), expected, atol=1e-7)
    assert result.coef_function("x")["time"].values[0] == START


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ fd(age)", r"In fd\(age\).*a scalar"),
        ("y ~ fd(v)", r"Use vec\(\)"),
        ("y ~ x", r"Wrap it in fd\(\)"),
        ("y ~ vec(ragged)", r"ragged.*Use fd\(\)"),
        ("y ~ fd(raged)", "Did you mean 'ragged'"),
        ("y ~ fd(x, nbases=4)", "Did you mean 'nbasis'"),
        ("y ~ fd(x, basis='bsplines')", "Did you mean 'bspline'"),
        ("y ~ centre(age)", "Did you mean 'center'"),
        ("y ~ fd(x, nbasis=10**9)", "above the limit of 500"),
        ("y ~ fd(x, nbasis=4, deriv=4)", "deriv=4 is zero"),
        ("y ~ fd(x):fd(w)", "two curves"),
        ("y ~ np.log(fd(x))", "whole factor"),
        ("y ~ fd(np.log(x))", "log is undefined"),
        ("y ~ I(1 / (0 * age))", "infinite for subject 0"),
        ("fd(x)", "one response"),
        ("y ~ fd(x", "Cannot parse"),
    ],
)
def test_mistakes_are_named(formula, message):
    times = np.random.default_rng(0).random((120, 3))
    with pytest.raises((ValueError, TypeError), match=message):
        fr.PenalizedMNLogit.from_formula(formula, curve_data(ragged=(list(times), list(times))))
