"""The default basis holds the curve, and nothing that cannot use a large one suffers from it."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import spectra, with_curve

import funcreg as fr
from funcreg.exceptions import PerfectSeparationWarning, TuningWarning

logit = fr.PenalizedMNLogit.from_formula


def width(model):
    return model.exog.shape[1] - 1


def test_smooth_and_noisy_curves_keep_the_small_size(yeast):
    assert [width(logit(f"phase ~ fd({x})", yeast)) for x in ("alpha", "cdc15", "elu")] == [
        15,
        15,
        14,
    ]
    for noise in (0, 0.1, 2):
        data = fr.datasets.simulate_curves(400, n_times=100, noise=noise, rng=0)[0]
        assert width(logit("y ~ fd(x0)", data)) == 13


@pytest.mark.parametrize("basis", ["bspline", "fourier", "gaussian"])
def test_narrow_peaks_grow_the_basis_and_the_summary_says_so(basis):
    times, values, y = spectra(90, 0)
    result = logit(f"y ~ fd(x, basis='{basis}')", with_curve(times, values, y)).fit(0.05)
    features = result.record.schema.design.factors[0].kind.features
    smooths = features.smooths(features.coefficients(fr.data.Curves(times, values), []), times)
    kept = 1 - np.sum((values - smooths) ** 2) / np.sum((values - smooths.mean(axis=0)) ** 2)
    assert kept > 0.9
    assert result.summary().tables[-1].data[1][1:] == [str(width(result.model)), f"{kept:.1%}"]
    assert width(logit("y ~ fd(x, nbasis=10)", with_curve(times, values, y))) == 10


def test_close_peaks_that_trade_height_are_seen():
    def sample(seed):
        rng, t, y = np.random.default_rng(seed), np.linspace(0, 1, 300), np.arange(100) % 2
        peaks = np.exp(-0.5 * ((t - np.array([[0.3], [0.32]])) / 0.006) ** 2)
        heights = 1 + np.outer(y - 0.5, [0.5, -0.5]) + 0.1 * rng.normal(size=(100, 2))
        return with_curve(t, heights @ peaks + 0.02 * rng.normal(size=(100, 300)), y)

    assert logit("y ~ fd(x)", sample(0)).fit().metrics(sample(1))["accuracy"] > 0.95


def test_the_size_and_fit_ignore_units_and_the_order_of_rows():
    times, values, y = spectra(60, 0)
    values[::3, 50:70] = np.nan
    plain = logit("y ~ fd(x)", with_curve(times, values, y)).fit(0.05, tol=1e-9).predict()
    other = logit("y ~ fd(x)", with_curve(1e6 * times + 5, 1e-6 * values[::-1] + 1, y[::-1]))
    assert_allclose(other.fit(0.05, tol=1e-9).predict()[::-1], plain, atol=1e-5)


@pytest.mark.parametrize("term", ["fd(x)", "shape(x)"])
def test_an_unpenalised_fit_uses_the_leading_components(term):
    times, values, _ = spectra(120, 0)
    y = values[:, 60] + 0.3 * np.random.default_rng(0).normal(size=120)
    model = fr.PenalizedGLM.from_formula(f"y ~ {term}", with_curve(times, values, y))
    leading = model.fit(0).record.schema.design.leading()[0]
    expected = sm.OLS(y, sm.add_constant(model.exog[:, 1:] @ leading)).fit()
    free = fr.PenalizedGLM.from_formula(
        f"y ~ {term}", with_curve(times, values, y), unpenalized="x"
    )
    assert width(model) > 40
    for result in (model.fit(0), model.fit(1e-3, refit=True), free.fit()):
        assert (result.df, result.llf) == (11, pytest.approx(expected.llf))


def test_a_refit_of_a_grown_term_keeps_its_ties():
    times, values, y = spectra(150, 0)
    data = with_curve(times, values, np.where(y == 2, 2, np.arange(150) // 3 % 2))
    with pytest.warns(PerfectSeparationWarning, match="The data are separated"):
        result = logit("y ~ fd(x)", data, penalty=fr.Adaptive(fr.PairwiseLasso())).fit(refit=True)
    assert result.partitions["x"] == [[0, 1], [2]]


def test_a_nearly_separated_choice_that_overfits_is_passed_over():
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(2030, 8)), np.arange(2030) % 3
    x[:, :2] += 1.5 * np.eye(3)[y, :2]
    model = fr.PenalizedMNLogit(y[:24], x[:24], np.zeros(8))
    with pytest.warns(TuningWarning, match="BIC was overruled"):
        result = model.fit()
    favoured = result.path[int(result.path.table["bic"].idxmin())]
    losses = [one.metrics(x[30:], endog=y[30:])["log_loss"] for one in (result, favoured)]
    assert losses[0] < np.log(3) < losses[1]


def test_classes_that_are_really_apart_get_no_such_warning():
    y = np.arange(60) % 2
    x = np.random.default_rng(0).normal(size=(60, 2)) + 12 * y[:, None]
    assert "overruled" not in str(fr.PenalizedMNLogit(y, x).fit().mle_retvals["warnings"])


def test_peaks_as_narrow_as_the_grid_grow_the_basis_but_noise_does_not():
    rng, y = np.random.default_rng(0), np.arange(80) % 2
    comb = (1 + 0.2 * rng.normal(size=(80, 1))) * rng.exponential(size=200)
    noise = rng.normal(size=(80, 200))
    sizes = [
        width(logit("y ~ fd(x)", with_curve(range(200), x, y))) for x in (comb + noise / 50, noise)
    ]
    assert sizes == [135, 10]


def test_an_unpenalised_fit_of_many_components_uses_the_first_few():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 200)
    x = rng.normal(size=(100, 25)) @ np.cos(np.pi * np.outer(np.arange(25), t))
    data = with_curve(t, x, x[:, 0] + rng.normal(size=100))
    model = fr.PenalizedGLM.from_formula("y ~ fd(x, basis='fpca')", data)
    result = model.fit(0)
    used = np.count_nonzero(result.params.abs() > 1e-12)
    assert 4 < used < model.exog.shape[1] - 5
    assert_allclose(result.params[:used], sm.OLS(model.endog, model.exog[:, :used]).fit().params)
