import numpy as np
import pytest
from numpy.testing import assert_allclose

import funcreg as fr


@pytest.mark.parametrize("count", [2, 20])
@pytest.mark.parametrize(
    "penalty",
    [
        fr.GroupLasso(), fr.SparseGroupLasso(0.5), fr.SparseGroupLasso(1), fr.Lasso(),
        fr.GroupElasticNet(), fr.GroupMCP(), fr.PairwiseLasso(), fr.PairwiseLasso(0.5),
    ],
    ids=repr,
)  # fmt: skip
def test_prox_derivative_against_central_differences(penalty, count):
    rng, groups = np.random.default_rng(0), fr.Groups([3, 1, 2, 3])
    coef = rng.standard_normal((9, 4)) * groups.expand(np.array([[1], [2], [0.1], [0.6]]))
    directions = rng.standard_normal((9, 4, count))
    found = penalty.prox_derivative(coef, groups, 0.25, 0.9, directions)
    for i in range(count):
        up, down = (
            penalty.prox(coef + h * directions[..., i], groups, 0.25, 0.9) for h in (1e-5, -1e-5)
        )
        assert_allclose(found[..., i], (up - down) / 2e-5, atol=1e-4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fr.SparseGroupLasso(1.5), "alpha must be"),
        (lambda: fr.SparseGroupLasso([]), "empty"),
        (lambda: fr.GroupMCP(1), "gamma"),
        (lambda: fr.GroupSCAD(2), "a must be"),
        (lambda: fr.Adaptive(fr.GroupMCP()), "convex"),
        (lambda: fr.GroupMCP(3).prox(np.ones((1, 1)), fr.Groups([1]), 1, 3), "step below 3"),
    ],
)
def test_bad_settings(build, message):
    with pytest.raises(ValueError, match=message):
        build()
