"""Scatter corrections, and a domain of several stretches."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import mixtures, with_curve
from scipy import stats

import funcreg as fr
from funcreg.exceptions import DataWarning

T, X, Y = mixtures(60, 0, trace=1, noise=1e-3)
NEW = mixtures(8, 1, trace=1, noise=1e-3)[1]
STRETCHES = [(1100, 1800), (2050, 2500)]
KEPT = (T <= 1800) | (T >= 2050)


def fitted(formula, x=X, t=T, **options):
    return fr.PenalizedGLM.from_formula(formula, with_curve(t, x, Y), **options).fit(1e-3)


def predicted(result, x, t=T):
    return result.predict(with_curve(t, x, np.zeros(len(x)))).to_numpy()


def regressed_on(mean, x):
    slope, offset = np.polyfit(mean, x.T, 1)
    return (x - offset[:, None]) / slope[:, None]


BY_HAND = {"snv": lambda x: stats.zscore(x, axis=1), "msc": lambda x: regressed_on(X.mean(0), x)}


@pytest.mark.parametrize("term", ["fd", "vec"])
@pytest.mark.parametrize("name", BY_HAND)
def test_a_correction_is_the_one_by_hand_and_loads_untrusted(name, term, tmp_path):
    fitted(f"y ~ {term}({name}(x))").save(tmp_path / "model")
    expected = predicted(fitted(f"y ~ {term}(x)", BY_HAND[name](X)), BY_HAND[name](NEW))
    found = predicted(fr.load(tmp_path / "model"), 1.5 * NEW + 0.3)
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("name", BY_HAND)
def test_a_correction_takes_a_table_and_leaves_it_alone(name):
    table = pd.DataFrame(X.copy(), columns=T)
    found = getattr(fr, name)(table)
    assert_allclose(found, BY_HAND[name](X))
    assert found.columns.equals(table.columns) and np.array_equal(table, X)
    with pytest.raises(ValueError, match="needs curves"):
        getattr(fr, name)(X[0])


@pytest.mark.parametrize("curve", ["snv(x)", "msc(x)", "center(snv(x))"])
def test_ragged_and_dated_curves_lose_their_scatter(curve):
    rng = np.random.default_rng(0)
    days = [np.sort(rng.choice(160, 40, replace=False)) for _ in Y]
    times = [np.datetime64("2024-01-01") + own for own in days]
    values = [row[own] for row, own in zip(X, days, strict=True)]
    result = fitted(f"y ~ fd({curve})", values, times)
    scattered = [1.2 * row + 0.1 for row in values]
    assert np.corrcoef(predicted(result, scattered, times), result.predict())[0, 1] > 0.98


@pytest.mark.parametrize("name", BY_HAND)
def test_a_flat_curve_counts_as_missing(name):
    flat = np.vstack([np.full(160, 0.7), X[1:]])
    with pytest.warns(DataWarning, match="Dropped 1 of 60"):
        result = fitted(f"y ~ fd({name}(x))", flat)
    assert np.isnan(predicted(result, flat[:2])).tolist() == [True, False]


def test_a_programs_own_snv_wins_and_ours_has_its_full_name():
    def snv(x):
        return 2 * x

    def columns(formula):
        scope = {"snv": snv, "fr": fr, "data": with_curve(T, X, Y), "formula": formula}
        return eval("fr.PenalizedGLM.from_formula(formula, data).exog[:, 1:]", scope)

    assert_allclose(columns("y ~ fd(snv(x), 8)"), 2 * columns("y ~ fd(x, 8)"))
    assert_allclose(columns("y ~ fd(fr.snv(x), 8)"), columns("y ~ fd((x - x.mean()) / x.std(), 8)"))


@pytest.mark.parametrize("curve", ["x", "snv(x)", "msc(x)"])
def test_several_stretches_are_the_curves_without_the_rest(curve, tmp_path):
    junk = np.where(KEPT, 0, np.random.default_rng(0).normal(0, 5, (60, 160)))
    with pytest.warns(DataWarning, match="were ignored"):
        fitted(f"y ~ fd({curve}, domain={STRETCHES[::-1]})", X + junk).save(tmp_path / "model")
        found = predicted(result := fr.load(tmp_path / "model"), NEW + junk[:8])
    expected = predicted(fitted(f"y ~ fd({curve})", X[:, KEPT], T[KEPT]), NEW[:, KEPT], T[KEPT])
    assert_allclose(found, expected, atol=1e-6)
    assert np.isnan(result.coef_function("x", [1700, 1900, 2100])).values.tolist() == [0, 1, 0]


def test_a_stretch_of_one_point_can_be_left_out():
    spiked = X + np.outer(np.arange(60) % 2, np.arange(160) == 80)
    formula = f"y ~ fd(x, domain=[(1100, {T[80] - 1}), ({T[80] + 1}, 2500)])"
    with pytest.warns(DataWarning, match="outside the domain"):
        assert_allclose(fitted(formula, spiked).params, fitted(formula).params)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ([(1100, 1800), (1700, 2500)], "overlap"),
        ([(1100, 1800), (2500, 2050)], "start < end"),
        ([(1100, 1800), 2050], "start < end"),
    ],
)
def test_bad_stretches_are_refused(domain, message):
    with pytest.raises(ValueError, match=message):
        fitted(f"y ~ fd(x, domain={domain})")
