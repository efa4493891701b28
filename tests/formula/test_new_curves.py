"""A prediction depends only on the stretches that training saw, and not on the grid."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from samples import with_curve
from scipy import ndimage, signal, stats

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.sklearn import BasisTransformer

GRID = np.linspace(0, 99, 100)
KEPT = (GRID < 40) | (GRID > 59)
SNV = "(x - np.mean(x)) / np.std(x)"
TERMS = [
    "fd(x)",
    "fd(x, pool=False)",
    "fd(x, windows=5)",
    "fd(center(x), deriv=1)",
    f"fd({SNV})",
    "fd(signal.savgol_filter(x, 7, 2))",
    "shape(x, 5)",
    "x.max()",
]


def spectra(times, n=60, seed=0):
    """A large shared peak and drifting baselines, over a small signal."""
    rng = np.random.default_rng(seed)
    y, drift = rng.normal(size=n), rng.normal(size=(n, 2)) * [0.3, 0.002]
    peaks = np.exp(-0.5 * ((times - np.array([[20], [50], [75]])) / 9) ** 2)
    values = 3 + drift[:, :1] + drift[:, 1:] * times + peaks[1] + peaks[2] / 2
    return values + 0.005 * y[:, None] * peaks[0] + rng.normal(0, 1e-5, values.shape), y


def model(term, times, values, y):
    return fr.PenalizedGLM.from_formula(f"y ~ {term}", with_curve(times, values, y))


def fitted(term, times):
    return model(term, times, *spectra(times)).fit(1e-3)


@pytest.mark.parametrize("term", TERMS)
def test_points_that_training_lacked_are_ignored(term):
    result, wider = fitted(term, GRID[KEPT]), np.arange(-10.0, 120)
    (values, y), seen = spectra(wider, seed=1), np.isin(wider, GRID[KEPT])
    values[:, ~seen] = 1e4
    with pytest.warns(DataWarning, match=r"3000 observations.*\(39.0, 60.0\), were ignored.$"):
        found = result.predict(with_curve(wider, values, y))
    assert_allclose(found, result.predict(with_curve(wider[seen], values[:, seen], y)))


@pytest.mark.parametrize("term", TERMS[:-2])
def test_the_grid_does_not_matter(term, tmp_path):
    result, uneven = fitted(term, GRID), np.append(GRID[:50], np.linspace(50, 99, 400))
    expected = result.predict(with_curve(GRID, *spectra(GRID, seed=1)))
    result.save(tmp_path / "m")
    for times in (np.linspace(0, 99, 333), np.linspace(0, 99, 61), GRID[1:] - 0.4, uneven):
        found = fr.load(tmp_path / "m", trusted=True).predict(
            with_curve(times, *spectra(times, seed=1))
        )
        assert_allclose(found, expected, atol=0.05)


def test_irregular_times_are_interpolated_only_if_there_is_little_noise():
    times = np.sort(np.random.default_rng(0).uniform(0, 99, 400))
    predict = fitted("fd(x)", GRID).predict
    assert_allclose(
        *(predict(with_curve(t, *spectra(t, seed=1))) for t in (times, GRID)), atol=0.01
    )

    rng = np.random.default_rng(0)
    level = rng.normal(size=(200, 1))
    result = model("fd(x)", GRID, level + rng.normal(size=(200, 100)), level[:, 0]).fit(0.01)
    found = result.predict(with_curve(times, level + rng.normal(size=(200, 400)), level[:, 0]))
    assert np.std(found - level[:, 0]) < 0.7 * np.std(result.predict() - level[:, 0])


def test_a_much_coarser_grid_is_named():
    times = np.linspace(0, 99, 31)
    with pytest.warns(DataWarning, match="much coarser grid"):
        fitted("fd(x)", GRID).predict(with_curve(times, *spectra(times)))


def test_each_curve_is_treated_as_it_would_be_alone():
    grids = [GRID, np.linspace(0, 99, 250), np.array([3.3, 40.1, 90.7]), GRID[::2], GRID.repeat(2)]
    values, result = [spectra(t, 1, k)[0][0] for k, t in enumerate(grids)], fitted("fd(x)", GRID)
    with pytest.warns(DataWarning, match="1 of [15] curves have under a tenth"):
        alone = [result.predict(with_curve(t, v, [0])) for t, v in zip(grids, values, strict=True)]
        together = result.predict(with_curve(grids, values, np.zeros(5)))
    assert_allclose(together, np.ravel(alone))


@pytest.mark.parametrize("term", ["fd(x)", "fd(x, windows=5)", "fd(x, domain=(-30, 99))"])
def test_beta_claims_nothing_where_no_curve_was_observed(term):
    result, start = fitted(term, GRID[KEPT]), -30 * ("domain" in term)
    t = np.linspace(start, 99, 3001)
    unseen = (t < 0) | ((t > 39) & (t < 60))
    posterior = result.model.fit_bayes(draws=40, rng=0)
    for band in (
        posterior.coef_band("x", t, simultaneous=True),
        result.bootstrap(3, rng=0).coef_band("x", t),
    ):
        assert (band.to_dataarray().isnull().values == unseen).all()
    parts = result.contributions("x")
    assert not parts.sel(time=slice(39.1, 59.9)).any()
    assert_allclose(parts.integrate("time"), result.predict() - result.predict().mean(), atol=1e-7)


def test_the_columns_integrate_over_the_observed_stretches():
    lines = np.random.default_rng(0).normal(size=(30, 2)) @ [GRID**0, GRID]
    found = model("fd(x, nbasis=6)", GRID[KEPT], lines[:, KEPT], lines[:, 0]).exog[:, 1:]
    # B-splines add up to one, and a line's integral is its length times its middle value.
    middles = (lines[:, 0] + lines[:, 39] + lines[:, 60] + lines[:, 99]) / 2
    assert_allclose(found.sum(axis=1), 39 * middles)


def test_a_hole_is_found_among_times_of_their_own():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 30, (40, 50)) + 70 * (np.arange(50) % 2), axis=1)
    result = model("fd(x)", times, rng.normal(size=(40, 50)), rng.normal(size=40)).fit(0)
    assert result.coef_function("x", [10, 50, 90]).isnull().values.tolist() == [False, True, False]


@pytest.mark.parametrize("jitter", [0, 0.05])
def test_visits_that_thin_out_leave_no_hole(jitter):
    rng = np.random.default_rng(0)
    times = np.array([0, 1, 2, 3, 4, 5, 6, 12, 24, 60]) + rng.uniform(0, jitter, (40, 10))
    result = model("fd(x)", times, rng.normal(size=(40, 10)), rng.normal(size=40)).fit(0)
    assert result.coef_function("x").notnull().all()


def test_a_reduction_sees_the_domain_of_its_term():
    values, y = spectra(GRID)
    cut = model(f"fd({SNV})", GRID[:70], values[:, :70], y)
    with pytest.warns(DataWarning, match="outside the domain"):
        assert_allclose(model(f"fd({SNV}, domain=(0, 69))", GRID, values, y).exog, cut.exog)


@pytest.mark.parametrize("code", [SNV, "signal.detrend(x)", "np.log(x) - np.log(x).mean()"])
def test_a_reduction_sees_the_gaps_filled(code):
    result, (values, y) = fitted(f"fd({code})", GRID), spectra(GRID, seed=1)
    lacking_the_peak = with_curve(GRID, np.where(KEPT, values, np.nan), y)
    expected = result.predict(with_curve(GRID, values, y))
    assert_allclose(result.predict(lacking_the_peak), expected, atol=0.05)


def by_rows(x):
    return np.asarray(x) / np.asarray(x).sum(axis=1, keepdims=True)


def of_one_curve(x):
    return np.gradient(np.convolve(x, [0.25, 0.5, 0.25], "same"))


@pytest.mark.parametrize(
    ("code", "of_a_row"),
    [
        ("signal.savgol_filter(x, 9, 2, deriv=1)", lambda v: signal.savgol_filter(v, 9, 2, 1)),
        ("signal.detrend(np.log(x), axis=1)", lambda v: signal.detrend(np.log(v))),
        ("signal.medfilt(x, 5)", lambda v: signal.medfilt(v, 5)),
        ("x - ndimage.gaussian_filter(x, 4)", lambda v: v - ndimage.gaussian_filter(v, 4)),
        ("stats.zscore(x)", stats.zscore),
        ("x / stats.iqr(x)", lambda v: v / stats.iqr(v)),
        ("by_rows(x)", lambda v: v / v.sum()),
        ("of_one_curve(x)", of_one_curve),
    ],
)
def test_functions_of_arrays_run_along_time(code, of_a_row):
    values, y = spectra(GRID)
    expected = model("fd(x)", GRID, np.array([of_a_row(row) for row in values]), y)
    assert_allclose(model(f"fd({code})", GRID, values, y).exog, expected.exog, atol=1e-9)


def by_columns(x):
    return np.asarray(x) - np.asarray(x).mean(axis=0)


@pytest.mark.parametrize(
    "code",
    [
        "signal.detrend(x, axis=0)",
        "signal.decimate(x, 2)",
        "by_columns(x)",
        "np.diff(x)",
        "x[:, 1:]",
    ],
)
def test_other_functions_are_told_what_a_curve_allows(code):
    with pytest.raises(ValueError, match="A curve takes pointwise"):
        model(f"fd({code})", GRID, *spectra(GRID))


def test_a_filter_needs_a_shared_grid():
    values, y = spectra(GRID)
    with pytest.raises(ValueError, match="times of their own"):
        model("fd(signal.detrend(x))", GRID + np.linspace(0, 0.5, 60)[:, None], values, y)


@pytest.mark.parametrize("term", ["fd(x)", "shape(x, 3)", "x.mean()", "vec(x)"])
@pytest.mark.parametrize("wild", [-9999, -99, 1e20, 31.0])
def test_a_wild_cell_is_named(term, wild):
    values, y = spectra(GRID)
    values[7, 30] = wild
    with pytest.warns(DataWarning, match="'x' has the extreme value .* subject 7 at time 30.0\\."):
        model(term, GRID, values, y)


def test_wild_cells_in_new_curves_runs_and_scalars():
    values, y = spectra(GRID)
    values[5:, 80:90] = 9999
    told = "9999 for subject 5 at time 80.0, and 549 more"
    for use in (
        lambda: model("fd(x)", GRID, values, y),
        lambda: fitted("fd(x)", GRID).predict(with_curve(GRID, values, y)),
        lambda: BasisTransformer().fit_transform(values),
    ):
        with pytest.warns(DataWarning, match=told):
            use()
    with pytest.warns(DataWarning, match="'y' has the extreme value -999 for subject 3"):
        model("fd(x)", GRID, spectra(GRID)[0], np.where(np.arange(60) == 3, -999, y))


@pytest.mark.parametrize("unit", ["dates", "durations"])
def test_dated_curves_integrate_in_days_and_take_another_grid(unit):
    def stamped(days):
        durations = pd.to_timedelta(days, "D")
        return pd.Timestamp("2024-01-01") + durations if unit == "dates" else durations

    plain, finer = fitted(f"fd({SNV})", GRID[KEPT]), np.linspace(0, 99, 199)
    result = model(f"fd({SNV})", stamped(GRID[KEPT]), *spectra(GRID[KEPT])).fit(1e-3)
    parts = result.contributions("x")
    for found in (parts.integrate("time"), parts.integrate("time", "D")):
        assert isinstance(found, xr.DataArray)
        assert_allclose(found, plain.predict() - plain.predict().mean(), atol=1e-4)
    values, y = spectra(finer)
    values[:9, 20:40] = np.nan
    with pytest.warns(DataWarning, match="outside the domain"):
        found = result.predict(with_curve(stamped(finer), values, y))
        assert_allclose(found, plain.predict(with_curve(finer, values, y)), atol=1e-4)
