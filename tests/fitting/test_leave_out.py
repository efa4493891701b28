"""The step on arrays, against least squares that is really fitted without each unit."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcreg.fitting.leave_out import LeaveOut, Units, compressed

N = 40
CLUSTERS = {
    "rows": None,
    "small clusters": np.random.default_rng(0).integers(0, 25, N) * 2,
    "clusters larger than the design": np.arange(N) % 3,
}


@pytest.mark.parametrize("clusters", CLUSTERS.values(), ids=CLUSTERS)
@pytest.mark.parametrize("cells", [100_000, 20])
def test_the_step_is_exact_for_weighted_ridge_regression(clusters, cells, monkeypatch):
    monkeypatch.setattr("funcreg.fitting.leave_out._CELLS", cells)
    rng = np.random.default_rng(1)
    x, y, weights = rng.normal(size=(6, N)), rng.normal(size=N), rng.uniform(0.2, 1, N)
    ridge = np.array([0, 0, 1, 2, 3, 4.0])

    def fit(w):
        hessian = x * w @ x.T + np.diag(ridge)
        return np.linalg.solve(hessian, x @ (w * y)), hessian

    coef, seen = fit(weights)[0], []
    hessian = LeaveOut(partial(x.take, axis=1), weights, ridge)
    for step in hessian.steps(weights * (coef @ x - y), Units(clusters, np.ones(N), weights)):
        for rows, shifts, variances, move in zip(*step, strict=True):
            without, smaller = fit(weights * ~np.isin(np.arange(N), rows))
            assert_allclose(shifts, (without - coef) @ x[:, rows], atol=1e-10)
            assert_allclose(variances, np.diag(x[:, rows].T @ np.linalg.solve(smaller, x[:, rows])))
            assert_allclose(np.linalg.solve(hessian.factor, move), without - coef, atol=1e-10)
            assert clusters is None or set(rows) == set(
                np.flatnonzero(clusters == clusters[rows[0]])
            )
            seen += rows.tolist()
    assert sorted(seen) == list(range(N))


def test_faint_directions_keep_their_leverage():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(size, 8)))[0] for size in (8, N))
    x = left * np.geomspace(1, 1e-7, 8) @ right.T
    hessian = LeaveOut(partial(x.take, axis=1), np.ones(N), np.zeros(8))
    assert_allclose((hessian.whiten(x) ** 2).sum(axis=0), (right**2).sum(axis=1), rtol=1e-3)


def test_a_compressed_root_keeps_its_variances():
    root = np.random.default_rng(0).normal(size=(900, 30))
    assert len(small := compressed(root)) < len(root)
    assert_allclose((small**2).sum(axis=0), (root**2).sum(axis=0), rtol=0.2)
