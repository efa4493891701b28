import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, arrays, yeast_formula
from scipy import linalg

import funcreg as fr


@pytest.mark.parametrize("alpha", [0, 0.6, 1])
def test_the_fit_is_a_fixed_point_of_the_papers_update(alpha):
    """Rebuild W, the QR and the thresholds as the paper writes them."""
    (y, x), lam = arrays(80, 4), 0.07
    n, x = len(y), x - x.mean(axis=0)
    model = fr.PenalizedMNLogit(y, x, GROUPS, penalty=fr.SparseGroupLasso(alpha))
    result = model.fit(lam, method="irls-qr", tol=1e-10)
    p = result.predict().to_numpy()[:, 1:]
    w = np.block([[np.diag(p[:, k] * ((k == m) - p[:, m])) for m in range(3)] for k in range(3)])
    root = linalg.sqrtm(w / n).real
    residual = np.linalg.solve(root, (np.eye(4)[y][:, 1:] - p).T.ravel() / n)
    df = 3.0
    for j in range(4):
        size = np.sum(j == GROUPS)
        q, r = np.linalg.qr(root @ np.kron(np.eye(3), x[:, j == GROUPS]))
        star = r @ result.params.to_numpy()[1:][j == GROUPS].T.ravel()
        target = (star + q.T @ residual).reshape(3, size)
        norms = np.linalg.norm(target, axis=1)
        kept = np.maximum(norms - lam * alpha * np.sqrt(size), 0)
        if kept.any():
            kept *= max(1 - lam * (1 - alpha) * np.sqrt(size) / np.linalg.norm(kept), 0)
        assert_allclose(star.reshape(3, size), target * (kept / norms)[:, None], atol=1e-7)
        assert list(result.mle_retvals["nonzero_star"].loc[j]) == list(kept > 0)
        df += size * (kept / norms).sum()
    assert result.df == pytest.approx(df)
    assert 3 < df < 30


def test_selected_boundaries_describe_params_not_b_star(yeast):
    model = fr.PenalizedMNLogit.from_formula(
        yeast_formula(), yeast, penalty=fr.SparseGroupLasso(1), reference="S/G2"
    )
    result = model.fit(0.05, method="irls-qr")
    nonzero = (result.params != 0).groupby(np.array(model.groups), sort=False).any().iloc[1:]
    assert (result.selected_boundaries.to_numpy() == nonzero.to_numpy().T).all()
    assert result.mle_retvals["nonzero_star"].to_numpy().sum() < nonzero.to_numpy().sum()


def test_other_penalties_are_refused():
    y, x = arrays()
    with pytest.raises(ValueError, match="needs SparseGroupLasso"):
        fr.PenalizedMNLogit(y, x, penalty=fr.Lasso()).fit(method="irls-qr")
