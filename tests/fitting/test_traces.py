import numpy as np
import pytest
from scipy.special import softmax

from funcreg.families.likelihood import Curvature
from funcreg.fitting.traces import smoother_trace


def by_definition(x, p, ridge, kept, merge):
    hessian = sum(
        np.kron(np.outer(row, row), merge.T @ (np.diag(q) - np.outer(q, q)) @ merge)
        for row, q in zip(x.T, p.T, strict=True)
    )[np.ix_(kept.ravel(), kept.ravel())]
    return np.trace(np.linalg.solve(hessian + np.diag(ridge[kept]), hessian))


@pytest.mark.parametrize("structure", ["full", "blocks", "entries", "ties"])
@pytest.mark.parametrize(
    ("n", "size", "outputs"), [(20, 25, 6), (200, 25, 6), (1100, 13, 8), (30, 3, 4)]
)
def test_every_way_gives_the_trace_of_the_definition(n, size, outputs, structure):
    rng = np.random.default_rng(0)
    x, p = rng.standard_normal((2 * size, n)), softmax(rng.standard_normal((outputs, n)), axis=0)
    rows = np.arange(2 * size).reshape(2, size)
    ridge = rng.uniform(0.1, 5, (2, 1, outputs)).repeat(size, axis=1)
    kept, merges = np.ones(ridge.shape, bool), np.array([np.eye(outputs)] * 2)
    if structure == "blocks":
        kept[0, :, 1:-1] = kept[1, :, 0] = False
    elif structure == "entries":
        kept = rng.random(kept.shape) < 0.7
    elif structure == "ties":
        merges[0, 2], kept[0, :, 2] = merges[0, 0], False
    expected = sum(by_definition(x[rows[j]], p, ridge[j], kept[j], merges[j]) for j in range(2))
    found = smoother_trace(
        x, Curvature(p, p), rows, ridge, kept, merges if structure == "ties" else None
    )
    assert found == pytest.approx(expected, rel=1e-7)
