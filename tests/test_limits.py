"""A request beyond a limit is refused before its memory is allocated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from samples import arrays, curve_data

import funcreg as fr

ROWS = 6000
FRAME = pd.DataFrame({"y": np.arange(ROWS) % 3, "key": [f"s{i}" for i in range(ROWS)]})
FRAME["x"], FRAME["many"] = np.sin(np.arange(ROWS)), np.arange(ROWS) % 201
HUGE = np.broadcast_to(np.float32(1), (10**9, 9))
build = fr.PenalizedMNLogit.from_formula


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (lambda: build("y ~ fd(x, nbasis=10**9)", curve_data()), "limit of 500"),
        (lambda: build("y ~ bs(x, df=10**9)", FRAME), "limit of 5,000"),
        (lambda: build("y ~ bs(x, degree=10**9)", FRAME), "limit of 5,000"),
        (lambda: build("y ~ cr(x, df=10**9)", FRAME), "limit of 5,000"),
        (lambda: build("y ~ C(many, levels=range(10**9))", FRAME), "limit of 5,000"),
        (lambda: build("y ~ fd(x, windows=10**9)", curve_data()), "limit of 250"),
        (lambda: fr.PenalizedMNLogit(*arrays()).fit(1).predict(HUGE), "limit of 2,000,000,000"),
        (lambda: fr.FunctionalData.from_channels(HUGE[:, None]), "limit of 2,000,000,000"),
        (lambda: fr.PenalizedMNLogit(*arrays()).fit_bayes(draws=10**9), "limit of 1000000"),
        (lambda: fr.FourierBasis(10**9), "limit of 500"),
        (lambda: build("many ~ x", FRAME), "201.*200"),
        (lambda: build("key ~ x", FRAME), "an id"),
        (lambda: build("y ~ C(key)", FRAME), "5,?000"),
        (lambda: fr.PenalizedMNLogit(*arrays()).fit_path(n_lams=10**9), "limit of 10,?000"),
        (lambda: fr.datasets.simulate_curves(10**9), "limit of 2,000,000,000"),
    ],
)
def test_refused_without_allocating(request_, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            request_()
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("options", [{"refit": True}, {"df_method": "divergence"}])
def test_a_dense_hessian_above_the_limit_is_refused(monkeypatch, options):
    monkeypatch.setattr("funcreg.limits.MAX_DENSE_COEFFICIENTS", 10)
    with pytest.raises(ValueError, match="Hessian of .* above the limit of 10"):
        fr.PenalizedMNLogit(*arrays(), penalty=fr.GroupLasso()).fit(1e-3, **options)


def test_a_very_wide_term_needs_no_square_matrix():
    x, y = np.random.default_rng(0).normal(size=(30, 5100)), np.arange(30) % 3
    model = fr.PenalizedMNLogit(y, x, np.zeros(5100), penalty=fr.GroupLasso())
    tracemalloc.start()
    try:
        assert 0 < model.fit(0.005).df_model < 60
        with pytest.raises(ValueError, match="10,202 coefficients, above the limit"):
            model.fit(0.005, refit=True)
        assert tracemalloc.get_traced_memory()[1] < 5100**2 * 8 / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("n", [12, 80])
@pytest.mark.parametrize(
    ("standardize", "penalty"),
    [
        *((x, fr.SparseGroupLasso(0.5)) for x in ("scale", "orthonormal", None)),
        ("scale", fr.Lasso()),
    ],
)
def test_large_terms_are_fitted_as_small_ones_are(monkeypatch, n, standardize, penalty):
    x, y = np.random.default_rng(0).normal(3, 2, (n, 40)), np.arange(n) % 3
    x[:, 0], x[:, 1], x[:, 2] = 7, x[:, 1] + y, x[:, 3]
    options = {"standardize": standardize, "penalty": penalty}
    model = fr.PenalizedMNLogit(y, x, np.arange(40) // 20, **options)
    expected = model.fit(0.03, tol=1e-10)
    for module in ("standardize", "df"):
        monkeypatch.setattr(f"funcreg.fitting.{module}.MAX_NBASIS", 10)
    found = model.fit(0.03, tol=1e-10)
    np.testing.assert_allclose(found.predict(x), expected.predict(x), atol=1e-6)
    assert found.df_model == pytest.approx(expected.df_model, rel=1e-4) and found.df_model > 1


def test_one_terms_matrix_above_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("funcreg.limits.MAX_TERM_COEFFICIENTS", 20)
    with pytest.raises(ValueError, match="one term's 30 coefficients"):
        build("y ~ site:fd(x, 10)", curve_data()).fit(0.1)
