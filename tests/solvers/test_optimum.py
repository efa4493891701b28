"""The fitted optimum, against CVXPY, statsmodels and scikit-learn."""

import numpy as np
import oracles
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from samples import GROUPS, TIMES, arrays, curve_data
from sklearn.linear_model import LogisticRegression

import funcreg as fr

CONVEX = [
    (fr.SparseGroupLasso(0.4), oracles.sparse_group(0.4)),
    (fr.GroupLasso(), oracles.sparse_group(0)),
    (fr.Lasso(), oracles.lasso),
    (fr.GroupElasticNet(0.6), oracles.elastic_net(0.6)),
    (fr.GroupElasticNet(0), oracles.elastic_net(0)),
]
FAMILIES = {
    "gaussian": (fr.families.Gaussian(), sm.families.Gaussian()),
    "binomial": (fr.families.Binomial(), sm.families.Binomial()),
    "poisson": (fr.families.Poisson(), sm.families.Poisson()),
}
CVXPY_ACCURACY = 5e-4  # it solves the objective to 1e-8, and so the argument to about its root


def assert_same_optimum(result, means, slopes):
    assert result.converged
    assert_allclose(result.predict(), means, atol=CVXPY_ACCURACY, rtol=CVXPY_ACCURACY)
    assert_allclose(result.params.iloc[1:], slopes, atol=CVXPY_ACCURACY)


@pytest.mark.parametrize("standardize", ["scale", "orthonormal", None])
@pytest.mark.parametrize("classes", [2, 3, 5])
@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_sparse_group_lasso(alpha, classes, standardize):
    y, x = arrays(classes=classes, seed=classes)
    model = fr.PenalizedMNLogit(
        y, x, GROUPS, penalty=fr.SparseGroupLasso(alpha), standardize=standardize
    )
    expected = oracles.optimum(
        y, x, GROUPS, oracles.sparse_group(alpha), 0.03, standardize=standardize
    )
    assert_same_optimum(model.fit(0.03), *expected)


@pytest.mark.parametrize("family", ["multinomial", *FAMILIES])
@pytest.mark.parametrize(("penalty", "oracle"), CONVEX, ids=[repr(one[0]) for one in CONVEX])
def test_every_penalty_and_family_with_weights_and_offset(penalty, oracle, family):
    y, x = arrays(family=family)
    rng = np.random.default_rng(1)
    shared = {
        "weights": rng.uniform(0.2, 2, len(y)),
        "offset": 0.3 * rng.standard_normal((len(y), 3) if family == "multinomial" else len(y)),
    }
    options = {"penalty": penalty, "penalty_weights": [1, 2, 1, 0.5], "unpenalized": [2], **shared}
    if family == "multinomial":
        model = fr.PenalizedMNLogit(y, x, GROUPS, **options)
    else:
        model = fr.PenalizedGLM(y, x, GROUPS, family=FAMILIES[family][0], **options)
    expected = oracles.optimum(
        y, x, GROUPS, oracle, 0.04, family=family, term_weights=[1, 2, 0, 0.5], **shared
    )
    assert_same_optimum(model.fit(0.04), *expected)


@pytest.mark.parametrize("alpha", [0, 0.5])
def test_symmetric_form(alpha):
    y, x = arrays(classes=4)
    model = fr.PenalizedMNLogit(
        y, x, GROUPS, penalty=fr.SparseGroupLasso(alpha), parameterization="symmetric"
    )
    expected = oracles.optimum(y, x, GROUPS, oracles.sparse_group(alpha), 0.02, symmetric=True)
    assert_same_optimum(model.fit(0.02), *expected)


@pytest.mark.parametrize(("classes", "lam"), [(2, 0.02), (4, 0.012), (7, 0.003)])
@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_pairwise_lasso(alpha, classes, lam):
    y, x = arrays(200, classes)
    result = fr.PenalizedMNLogit(y, x, GROUPS, penalty=fr.PairwiseLasso(alpha)).fit(lam)
    means, slopes = oracles.optimum(y, x, GROUPS, oracles.pairwise(alpha), lam, symmetric=True)
    assert_same_optimum(result, means, slopes[:, 1:] - slopes[:, :1])
    for (first, second), row in result.selected_boundaries.iterrows():
        gaps = np.bincount(GROUPS, (slopes[:, first] - slopes[:, second]) ** 2) ** 0.5
        assert (gaps[~row] < 1e-4).all()
        assert row[gaps > 1e-4].all()


def test_a_curves_scale_norm_is_the_l2_norm_of_beta():
    data, basis = curve_data(), fr.BSplineBasis(5, domain=(0, 10))
    model = fr.PenalizedMNLogit.from_formula(
        "y ~ fd(x, nbasis=5, smoothing=0)", data, penalty=fr.SparseGroupLasso(0.5)
    )
    coefs = np.linalg.lstsq(basis.evaluate(TIMES), data["x"].values.T, rcond=None)[0].T
    centred = coefs - coefs.mean(axis=0)
    spread = np.sqrt((centred @ basis.gram() * centred).sum(axis=1).mean() / 5)
    expected = oracles.optimum(
        model.endog, coefs @ basis.gram(), np.zeros(5, int), oracles.sparse_group(0.5), 0.03,
        norms=[spread * np.linalg.cholesky(basis.gram()).T],
    )  # fmt: skip
    assert_same_optimum(model.fit(0.03, tol=1e-9), *expected)


@pytest.mark.parametrize("standardize", ["scale", "orthonormal", None])
def test_no_penalty_is_statsmodels_mnlogit(standardize):
    y, x = arrays(300, 4)
    ours = fr.PenalizedMNLogit(y, x, GROUPS, standardize=standardize).fit(0)
    theirs = sm.MNLogit(y, sm.add_constant(x)).fit(disp=0)
    assert_allclose(ours.params, theirs.params, atol=1e-7)
    for name in ("llf", "llnull", "aic", "bic", "prsquared", "nobs", "df_model", "df_resid"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-7), name
    assert_allclose(ours.pred_table(), theirs.pred_table())
    for at in ("overall", "mean"):
        assert_allclose(ours.get_margeff(at).margeff, theirs.get_margeff(at).margeff, atol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_penalty_is_statsmodels_glm(family):
    y, x = arrays(family=family)
    rng = np.random.default_rng(2)
    weights, offset = rng.integers(1, 4, len(y)), 0.2 * rng.standard_normal(len(y))
    own, other = FAMILIES[family]
    ours = fr.PenalizedGLM(y, x, GROUPS, family=own, weights=weights, offset=offset).fit(0)
    theirs = sm.GLM(y, sm.add_constant(x), other, freq_weights=weights, offset=offset).fit()
    assert_allclose(ours.params, theirs.params, atol=1e-7)
    assert ours.llf == pytest.approx(theirs.llf)
    assert ours.aic == pytest.approx(theirs.aic)
    assert ours.deviance == pytest.approx(theirs.deviance)
    assert_allclose(
        ours.predict(x[:5], offset=offset[5:10]),
        theirs.predict(sm.add_constant(x)[:5], offset=offset[5:10]),
        atol=1e-7,
    )


def test_gaussian_bic_estimates_the_scale():
    y, x = arrays(family="gaussian")
    ours, theirs = fr.PenalizedGLM(y, x).fit(0), sm.OLS(y, sm.add_constant(x)).fit()
    assert ours.bic == pytest.approx(theirs.bic)
    assert ours.prsquared == pytest.approx(theirs.rsquared)
    assert_allclose(ours.get_margeff().margeff, theirs.params[1:], rtol=1e-7)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning:sklearn")
def test_symmetric_lasso_is_scikit_learns():
    y, x = arrays()
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    ours = fr.PenalizedMNLogit(y, x, penalty=fr.Lasso(), parameterization="symmetric").fit(0.02)
    theirs = LogisticRegression(
        C=1 / (0.02 * len(y)), l1_ratio=1, solver="saga", tol=1e-10, max_iter=10**5
    )
    if theirs.get_params().get("penalty") == "l2":  # before version 1.8
        theirs.set_params(penalty="elasticnet")
    theirs.fit(x, y)
    assert_allclose(ours.params.iloc[1:], theirs.coef_.T, atol=1e-4)
    assert_allclose(ours.predict(), theirs.predict_proba(x), atol=1e-4)


def test_without_an_intercept():
    y, x = arrays()
    ours = fr.PenalizedMNLogit(y, x, GROUPS, fit_intercept=False).fit(0)
    assert_allclose(ours.params, sm.MNLogit(y, x).fit(disp=0).params, atol=1e-7)


def concave_slope(penalty, norm, level):
    if isinstance(penalty, fr.GroupMCP):
        return max(level - norm / penalty.gamma, 0)
    return min(level, max(penalty.a * level - norm, 0) / (penalty.a - 1))


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("kind", [fr.GroupMCP, fr.GroupSCAD])
def test_concave_fits_are_stationary(kind, alpha):
    y, x = arrays(300)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    penalty, seen = kind(alpha=alpha), set()
    for result in fr.PenalizedMNLogit(y, x, GROUPS, penalty=penalty).fit_path(n_lams=15, tol=1e-8):
        gradient = x.T @ (result.predict().to_numpy() - np.eye(3)[y])[:, 1:] / len(y)
        coef = result.params.to_numpy()[1:]
        for j in range(4):
            b, g = coef[j == GROUPS], gradient[j == GROUPS]
            level, whole = result.lam * np.sqrt(len(b)), np.linalg.norm(b)
            excess = np.maximum(np.linalg.norm(g, axis=0) - alpha * level, 0)
            seen.add(bool(whole))
            if not whole:
                assert np.linalg.norm(excess) <= (1 - alpha) * level + 1e-7
                continue
            for k, norm in enumerate(np.linalg.norm(b, axis=0)):
                if not norm:
                    assert excess[k] <= 1e-7
                    continue
                pull = (1 - alpha) * concave_slope(penalty, whole, level) / whole
                pull += alpha * concave_slope(penalty, norm, level) / norm
                assert_allclose(g[:, k] + pull * b[:, k], 0, atol=1e-6)
    assert seen == {True, False}
