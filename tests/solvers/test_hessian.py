import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcreg.solvers import hessian


@pytest.mark.parametrize("cells", [50, 10**6])
@pytest.mark.parametrize(
    ("size", "outputs", "coupled"),
    [(1, 1, False), (4, 1, False), (2, 3, False), (3, 4, True), (7, 3, True), (1, 9, True)],
)
def test_hessians_equal_a_sum_of_kronecker_products(monkeypatch, cells, size, outputs, coupled):
    monkeypatch.setattr(hessian, "_SCRATCH_CELLS", cells)
    monkeypatch.setattr(hessian, "_BATCH_CELLS", 40 * cells)
    rng = np.random.default_rng(0)
    design = rng.standard_normal((5 * size + 2, 300))
    columns = rng.permutation(len(design))[: 5 * size].reshape(5, size)
    diagonal, coupling = rng.random((2, outputs, 300))
    rowwise = [
        np.diag(d) - coupled * np.outer(c, c) for d, c in zip(diagonal.T, coupling.T, strict=True)
    ]
    expected = [
        sum(np.kron(np.outer(x, x), w) for x, w in zip(design[one].T, rowwise, strict=True))
        for one in columns
    ]
    curvature = hessian.Curvature(diagonal, coupling if coupled else None)
    assert_allclose(hessian.hessians(design, curvature, columns), expected, atol=1e-10)
