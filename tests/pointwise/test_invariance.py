"""A curve response's answers do not depend on how the same study is written down."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import PERCENT, as_curves, fit_curves, walks

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.pointwise import columns, sample

FORMULA = "y ~ shoe * group + speed * shoe + (speed | walker)"
SMOOTH = pytest.mark.parametrize("smooth", [None, 8])


def assert_same(first, second, rtol=1e-4):
    """Compare the tests and the bands. Sizes are sorted, since levels may come in any order."""
    tests = [one.anova()[["statistic", "df", "pvalue"]] for one in (first, second)]
    assert_allclose(*tests, rtol=rtol)
    for terms in zip(tests[0].index, tests[1].index, strict=True):
        bands = [one.effect(term) for one, term in zip((first, second), terms, strict=True)]
        for size in (lambda x: abs(x["estimate"]), lambda x: x["upper"] - x["lower"]):
            assert_allclose(*(np.sort(size(one), axis=0) for one in bands), rtol=rtol, atol=rtol)


@SMOOTH
def test_the_order_of_rows(smooth):
    (y, table), order = walks(gaps=0.1), np.random.default_rng(0).permutation(72)
    fits = [fit_curves(FORMULA, y[rows], table.iloc[rows], smooth) for rows in (order, range(72))]
    assert_same(*fits)
    bands = [one.get_prediction(table[:3]).to_dataset(0.1).to_array() for one in fits]
    assert_allclose(*bands, atol=1e-4)


@SMOOTH
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ C(shoe, Sum) * C(group, Treatment('pain')) + speed * C(shoe, Sum) + (speed | walker)",
        "y ~ 0 + shoe * group + speed * shoe + (speed | walker)",
        "fd(y) ~ shoe * group + I(speed + 1e4) * shoe + (I(speed + 1e4) | walker)",
        "y ~ renamed * group + speed * renamed + (speed | walker)",
    ],
)
def test_the_coding_and_the_origin(formula, smooth):
    y, table = walks(gaps=0.1)
    table["renamed"] = table["shoe"].replace({"bare": "unshod"})
    assert_same(*(fit_curves(one, y, table, smooth) for one in (FORMULA, formula)))


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (-1, 1e5)])
def test_the_units_of_the_response(scale, shift):
    y, table = walks(gaps=0.1)
    tests = [fit_curves(FORMULA, one, table).anova() for one in (y, y * scale + shift)]
    assert_allclose(*tests, rtol=1e-4)


@pytest.mark.parametrize(
    "times",
    [
        1e9 + 24 * PERCENT,
        pd.Timestamp("2024-01-01") + pd.to_timedelta(PERCENT, "D"),
        pd.to_timedelta(PERCENT, "ms"),
    ],
)
def test_the_units_of_time(times):
    y, table = walks(gaps=0.1)
    plain = fit_curves(FORMULA, y, table, 10)
    result = fit_curves(FORMULA, y, table, times[2] - times[0], times)
    assert_same(plain, result)
    starts = np.searchsorted(PERCENT, plain.windows()["start"])
    assert len(starts) and (result.windows()["start"] == times[starts]).all()
    assert "Windows of shoe" in result.summary().as_text()


@pytest.mark.parametrize("gaps", [0.1, 0.7])
def test_a_long_table_is_the_same_study(gaps):
    data = as_curves(*walks(people=30, gaps=gaps))
    long = fr.FunctionalData.from_long(data.to_long().dropna(), scalars=data.scalars)
    assert_same(*(fr.CurveResponseGLM.from_formula(FORMULA, one).fit() for one in (data, long)))


@SMOOTH
def test_the_size_of_a_batch(smooth, monkeypatch):
    whole = fit_curves(FORMULA, *walks(gaps=0.1), smooth)
    for module in columns, sample:
        monkeypatch.setattr(module, "CELLS", 1500)
    assert_same(whole, fit_curves(FORMULA, *walks(gaps=0.1), smooth))


@pytest.mark.parametrize("formula", ["y ~ group + speed", "y ~ shoe + (1 | walker)"])
def test_weights_count_rows_and_a_subset_drops_them(formula):
    (y, table), counts = walks(), np.random.default_rng(0).integers(0, 4, 72)
    rows = np.arange(72).repeat(counts)
    repeated = fit_curves(formula, y[rows], table.iloc[rows])
    told = (
        pytest.warns(DataWarning, match="mean of so many trials")
        if "group" in formula
        else nullcontext()
    )
    with told:
        assert_same(fit_curves(formula, y, table, weights=counts), repeated)
    kept = fit_curves(formula, y[counts > 0], table[counts > 0])
    assert_same(fit_curves(formula, y, table, subset=counts > 0), kept)


def test_sampling_weights_have_the_errors_of_a_fit_at_one_time_and_no_scale():
    (y, table), weights = walks(), np.random.default_rng(0).uniform(1, 5, 72)
    fits = [
        fit_curves("y ~ shoe + speed", y, table, clusters="walker", sampling_weights=one)
        for one in (weights, 1000 * weights)
    ]
    assert_same(*fits)
    single = fr.PenalizedGLM.from_formula(
        "y ~ shoe + speed", table.assign(y=y[:, 4]), clusters="walker", sampling_weights=weights
    )
    assert_allclose(fits[0].bse[:, 4], single.fit(0).bse)


def test_a_domain_is_the_same_as_cutting_the_curves():
    y, table = walks()
    cut = fit_curves(FORMULA, y[:, 4:13], table, times=PERCENT[4:13])
    assert_same(cut, fit_curves(FORMULA, y, table, domain=(20, 60)))
    assert_same(cut, fit_curves(FORMULA.replace("y", "fd(y, domain=(20, 60))", 1), y, table))


def test_neither_the_data_nor_the_results_can_be_changed_by_the_other():
    data = as_curves(*walks(gaps=0.1))
    before, result = data.to_long(), fr.CurveResponseGLM.from_formula(FORMULA, data).fit()
    text = result.summary().as_text()
    for one in result.params, result.bse, result.resid, *result.effect("shoe").values():
        one.values[:] = 0
    assert data.to_long().equals(before) and result.summary().as_text() == text


def test_a_long_table_may_name_its_curves_by_several_columns():
    y, table = walks()
    wide = table.assign(step=np.arange(72) % 6).join(pd.DataFrame(y, columns=PERCENT))
    long = wide.melt([*table, "step"], var_name="time", value_name="y").astype({"time": float})
    read = partial(fr.FunctionalData.from_long, id=["walker", "step"], variable=None, value="y")
    assert read(long).ids[7] == "1, 1"
    assert_same(
        fr.CurveResponseGLM.from_formula(FORMULA, read(long)).fit(), fit_curves(FORMULA, y, table)
    )
    with pytest.raises(ValueError, match="missing or ambiguous"):
        read(long.replace({"step": {0: np.nan}}))


@pytest.mark.parametrize(
    "left", ["y - speed", "y / speed", "-y", "y**2", "y + 1", "y - 1 + speed", "(y + speed) / 2"]
)
def test_the_left_side_is_arithmetic_in_every_model(left):
    y, table = walks()
    fits = [fit_curves(f"{one} ~ shoe", y, table) for one in (left, f"I({left})")]
    single = fr.PenalizedGLM.from_formula(f"{left} ~ shoe", table.assign(y=y[:, 3])).fit(0)
    assert fits[0].params.equals(fits[1].params)
    assert_allclose(single.params, fits[1].params[:, 3])
