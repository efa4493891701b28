import numpy as np
import pytest

import funcreg as fr
from funcreg.solvers import newton


@pytest.mark.filterwarnings("ignore:The path ended early")
@pytest.mark.parametrize("seed", [2, 16, 34, 86, 128])
def test_concave_fits_converge_when_some_classes_are_separated(seed):
    rng, classes = np.random.default_rng(seed), 4 + seed % 3
    y = np.arange(8 * classes) % classes
    centres = rng.standard_normal((classes, 6)) * np.where(np.arange(classes) % 2, 4, 0.5)[:, None]
    x = centres[y] + rng.standard_normal((len(y), 6))
    model = fr.PenalizedMNLogit(y, x, [0, 0, 0, 1, 1, 1], penalty=fr.GroupMCP())
    assert model.fit_path(n_lams=25, maxiter=2000).table["converged"].all()


@pytest.mark.parametrize("seed", [0, 2, 15])
def test_a_rough_prox_on_the_way_leaves_the_same_ties(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((150, 36)) + rng.standard_normal((150, 1))
    y = (x[:, [0, 0, 0, 13, 13, 25, 25, 26]] + rng.gumbel(size=(150, 8))).argmax(axis=1)
    model = fr.PenalizedMNLogit(y, x, np.arange(36) // 12, penalty=fr.PairwiseLasso())
    rough = model.fit_path(n_lams=24, lam_min_ratio=0.4)
    monkeypatch.setattr(newton, "_SLACK", 0.0)
    exact = model.fit_path(n_lams=24, lam_min_ratio=0.4)
    assert not np.array_equal(rough.params, exact.params)  # so the rough prox was in use
    np.testing.assert_allclose(rough.params, exact.params, atol=1e-3)
    for one, other in zip(rough, exact, strict=True):
        assert one.selected_boundaries.equals(other.selected_boundaries)
