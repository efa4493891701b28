import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcreg.solvers import products


@pytest.mark.parametrize("copies", [False, True])
@pytest.mark.parametrize("width", [1, 3, 4, 7, 11, 17])
@pytest.mark.parametrize("shape", [(0, 9), (5, 9), (1, 40_000), (130, 2100), (900, 300)])
def test_tiled_products_equal_plain_ones_on_any_blas(monkeypatch, copies, width, shape):
    monkeypatch.setattr(products, "_always_copies", lambda: copies)
    rng = np.random.default_rng(0)
    design, coef = rng.standard_normal(shape), rng.standard_normal((shape[0], width))
    vectors = rng.standard_normal((width, shape[1]))
    tiled = products.Products(design, width)
    assert_allclose(tiled.combine(coef), coef.T @ design, atol=1e-10)
    assert_allclose(tiled.correlate(vectors), design @ vectors.T, atol=1e-10)
