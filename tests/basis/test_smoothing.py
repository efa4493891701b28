import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import TIMES, curve_parts

import funcreg as fr
from funcreg.basis import smoothing
from funcreg.data import Curves

UNIT, BASIS = TIMES / 10, fr.BSplineBasis(8)


def learn(curves, level="gcv", pool="auto", basis=BASIS):
    return smoothing.learn_smoother(curves, np.ones(len(curves)), basis, level, pool)


def gappy(n=60):
    x = curve_parts(n)[0]
    return np.where(np.random.default_rng(0).random(x.shape) < 0.1, np.nan, x)


def direct(values, level):
    """Return a curve's coefficients, squared error and df, from the normal equations."""
    seen = ~np.isnan(values)
    design = BASIS.evaluate(UNIT[seen])
    solve = np.linalg.solve(design.T @ design + level * BASIS.gram(deriv=2), design.T)
    coef = solve @ values[seen]
    return coef, ((values[seen] - design @ coef) ** 2).sum(), np.trace(design @ solve)


@pytest.mark.parametrize("level", [0, 1e-5, 0.1])
def test_each_curve_is_fitted_on_its_observed_points(level):
    values = gappy()
    coefs = learn(Curves(UNIT, values), level, False)[1]
    assert_allclose(coefs, [direct(row, level)[0] for row in values], atol=1e-6)


def test_the_level_minimises_pooled_gcv():
    values = gappy()

    def gcv(level):
        errors, df = np.sum([direct(row, level)[1:] for row in values], axis=0)
        return errors / (np.isfinite(values).sum() - df) ** 2

    level = learn(Curves(UNIT, values))[0].level
    assert gcv(level) <= min(map(gcv, np.logspace(-10, 1, 45))) * (1 + 1e-9)


def test_a_shared_pattern_is_factorised_once(monkeypatch):
    values, factorised = curve_parts(200)[0], []
    values[::2, 3] = np.nan
    original = smoothing._Factorisation

    def counting(batch, *rest):
        factorised.append(len(batch.gram))
        return original(batch, *rest)

    monkeypatch.setattr(smoothing, "_Factorisation", counting)
    learn(Curves(UNIT, values))
    assert sum(factorised) == 2


def test_ragged_and_gridded_curves_agree():
    grid = Curves(UNIT, gappy())
    assert_allclose(learn(Curves(*grid.points()[1:], grid.counts()))[1], learn(grid)[1], atol=1e-9)


@pytest.mark.parametrize("level", ["gcv", 0])
@pytest.mark.parametrize("points", [[7], [0, 1], [3, 4, 5], [2, 5, 9, 12]])
@pytest.mark.parametrize("basis", [BASIS, fr.FourierBasis(7), fr.GaussianBasis(8)], ids=repr)
def test_a_curve_with_few_points_does_not_explode(basis, points, level):
    values = curve_parts()[0]
    reach = np.abs(values).max()
    values[:20, np.setdiff1d(np.arange(15), points)] = np.nan
    smooths = learn(Curves(UNIT, values), level, basis=basis)[1][:20] @ basis.evaluate(UNIT).T
    assert np.abs(smooths).max() < reach
    assert np.nanmean(np.abs(smooths - values[:20])) < 0.3


def test_more_basis_functions_than_times_interpolate():
    values = curve_parts()[0][:, ::3]
    coefs = learn(Curves(UNIT[::3] / UNIT[12], values), 0)[1]
    assert_allclose(coefs @ BASIS.evaluate(UNIT[::3] / UNIT[12]).T, values, atol=1e-6)


@pytest.mark.parametrize("points", [2, 3, 5])
def test_pooling_beats_smoothing_alone_and_nears_the_oracle(points):
    rng, n, grid = np.random.default_rng(points), 300, np.linspace(0, 1, 50)

    def shapes(t):
        return np.stack([np.ones_like(t), np.sin(3 * t), 0.7 * np.cos(6 * t)], axis=-1)

    scores, times = rng.standard_normal((n, 3)), np.sort(rng.random((n, points)))
    design = shapes(times)
    deviations = (design @ scores[..., None])[..., 0] + 0.3 * rng.standard_normal(times.shape)
    curves = Curves(times.ravel(), (deviations + 4 * times**2).ravel(), np.full(n, points))
    truth = scores @ shapes(grid).T + 4 * grid**2
    pooled, alone = (
        np.mean((learn(curves, pool=pool)[1] @ BASIS.evaluate(grid).T - truth) ** 2)
        for pool in ("auto", False)
    )
    posterior = 0.09 * np.linalg.inv(design.transpose(0, 2, 1) @ design + 0.09 * np.eye(3))
    oracle = np.einsum("ta,nab,tb->", shapes(grid), posterior, shapes(grid)) / truth.size
    assert pooled < alone / 2
    assert pooled < 1.5 * oracle


def test_curves_that_are_mostly_too_sparse_for_a_fixed_level_are_pooled():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 8)
    levels = rng.normal(size=200)
    values = np.where(rng.random((200, 8)).argsort(axis=1) < 3, levels[:, None], np.nan)
    data = fr.FunctionalData.from_arrays({"x": (times, values)}, scalars={"y": levels})
    result = fr.PenalizedGLM.from_formula("y ~ fd(x, 6, smoothing=0)", data).fit(1e-3)
    assert_allclose(result.predict(), levels, atol=0.05)
