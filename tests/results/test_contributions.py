import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import TIMES, bursts, curve_data, curve_parts, with_curve

import funcreg as fr

TERMS = [
    "fd(x)",
    "fd(x, deriv=1)",
    "fd(x, basis='fpca')",
    "fd(x):sex",
    "fd(x, windows=3)",
    "shape(x)",
    "shape(x, 5):age",
]


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("model", ["reference", "symmetric", "gaussian"])
def test_the_integral_is_the_centred_linear_predictor(term, model):
    data, new, weights = curve_data(), curve_data(7, 1), 1 + np.arange(120) % 3
    if model == "gaussian":
        built = fr.PenalizedGLM.from_formula(f"level ~ {term}", data, weights=weights)
    else:
        built = fr.PenalizedMNLogit.from_formula(
            f"y ~ {term}", data, weights=weights, parameterization=model
        )
    result = built.fit(0.01)
    mean = np.average(result.predict(which="linear"), axis=0, weights=weights)
    for rows in (None, new):
        found = result.contributions(term, rows)
        expected = (result.predict(rows, which="linear") - mean).to_numpy()
        assert found.dims[:2] == ("subject", "time") and abs(expected).max() > 0.1
        assert_allclose(
            found.integrate("time"),
            expected[:, 1:] if model == "reference" else expected,
            atol=1e-9,
        )


def test_a_linear_term_is_the_centred_curve_times_beta():
    t, (a, b) = np.linspace(0, 2, 30), np.random.default_rng(0).normal(size=(2, 50, 1))
    result = fr.PenalizedGLM.from_formula("y ~ fd(x, 4)", with_curve(t, a + b * t, a[:, 0])).fit(
        0.1
    )
    found = result.contributions("x")
    centred = a - a.mean() + (b - b.mean()) * found["time"].values
    assert_allclose(found, centred * result.coef_function("x", found["time"]).values, atol=1e-3)


def test_a_shape_term_points_at_the_pattern():
    result = fr.PenalizedMNLogit.from_formula("y ~ shape(x)", with_curve(*bursts(100, 0))).fit(0.02)
    times, values, y = bursts(40, 1)
    found = result.contributions("x", with_curve(times, values, y)).sel({"class": 1})
    peaks = found.rolling(time=15, center=True).mean().idxmax("time").values
    assert np.median(abs(peaks - abs(values).argmax(axis=1))[y == 1]) < 5


@pytest.mark.parametrize("term", ["fd(x)", "shape(x)"])
def test_dates_missing_curves_and_the_plot(term):
    x, _, scalars = curve_parts()
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(TIMES, "D")
    result = fr.PenalizedMNLogit.from_formula(
        f"y ~ {term} + age", with_curve(dates, x, scalars.y, age=scalars.age)
    ).fit(0.02)
    x[1] = np.nan
    new = with_curve(dates, x[:4], scalars.y[:4])
    found = result.contributions("x", new)
    assert found.isnull().all(["time", "class"]).values.tolist() == [False, True, False, False]
    assert_allclose(
        found.integrate("time", "D")[0], result.contributions("x").integrate("time", "D")[0]
    )
    figure = fr.plotting.plot_contributions(result, "x", new, toward="b")
    assert [ax.get_title() for ax in figure.axes[:3]] == [f"{i}: toward b" for i in (0, 2, 3)]
    with pytest.raises(ValueError, match="not an fd.. or shape.. term"):
        result.contributions("age")


def test_contributions_leave_the_record_as_it_was():
    result = fr.PenalizedMNLogit.from_formula("y ~ shape(x)", curve_data()).fit(0.02)
    before = pickle.dumps(result.record.found)
    fields = dict(vars(result.record))
    result.contributions("x", curve_data(5, 1))
    assert vars(result.record).keys() == fields.keys()
    assert pickle.dumps(result.record.found) == before


def test_new_curves_that_are_absent_or_too_long():
    x, _, scalars = curve_parts()
    result = fr.PenalizedMNLogit.from_formula("y ~ fd(x)", with_curve(TIMES, x, scalars.y)).fit(
        0.02
    )
    assert result.contributions("x", with_curve(TIMES, x * np.nan, scalars.y)).isnull().all()
    longer = with_curve(np.append(TIMES, 11), np.column_stack([x, x[:, -1]]), scalars.y)
    with pytest.warns(fr.exceptions.DataWarning, match="outside"):
        assert_allclose(result.contributions("x", longer), result.contributions("x"), atol=1e-9)


def test_a_running_integral_over_dates_is_in_days():
    x, _, scalars = curve_parts()
    data = with_curve(pd.date_range("2024-01-01", periods=15), x, scalars.y)
    found = fr.PenalizedMNLogit.from_formula("y ~ fd(x)", data).fit(0.02).contributions("x")
    assert_allclose(found.cumulative_integrate("time")[:, -1], found.integrate("time", "D"))
