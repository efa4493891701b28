import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcreg.basis.components import leading_components


@pytest.mark.parametrize(
    "shape", [(50, 20), (20, 50), (700, 650)], ids=["tall", "wide", "iterated"]
)
def test_the_leading_components_are_those_of_the_svd(shape):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=shape) / np.arange(1, shape[1] + 1), rng.uniform(1, 3, shape[0])
    variances, directions = leading_components(x, weights, 4)
    _, singular, expected = np.linalg.svd(x * np.sqrt(weights / weights.sum())[:, None], False)
    assert_allclose(variances, singular[:4] ** 2, rtol=1e-6)
    assert_allclose(np.abs(expected[:4] @ directions), np.eye(4), atol=1e-4)
