import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, arrays

import funcreg as fr
from funcreg.exceptions import ConvergenceWarning, PerfectSeparationWarning, TuningWarning

PENALTIES = [
    fr.GroupLasso(), fr.SparseGroupLasso(0.5), fr.SparseGroupLasso(1), fr.Lasso(),
    fr.GroupElasticNet(), fr.GroupMCP(), fr.GroupSCAD(), fr.PairwiseLasso(), fr.PairwiseLasso(0.3),
    fr.Adaptive(fr.SparseGroupLasso(0.5)), fr.Adaptive(fr.PairwiseLasso()), fr.Adaptive(fr.Lasso()),
]  # fmt: skip


@pytest.mark.parametrize("penalty", PENALTIES, ids=repr)
def test_a_path_starts_at_the_exact_lam_max(penalty):
    y, x = arrays(classes=4)
    model = fr.PenalizedMNLogit(y, x, GROUPS, penalty=penalty)
    path = model.fit_path()
    assert path.table["converged"].all()
    assert not path[0].selected_variables.any()
    assert model.fit(path.lams[0] * (1 - 1e-4), tol=1e-10).selected_variables.any()


@pytest.mark.parametrize(
    ("n", "terms", "size", "classes"), [(60, 300, 3, 3), (400, 40, 4, 6), (9000, 12, 3, 4)]
)
@pytest.mark.parametrize("alpha", [0, 0.5])
def test_the_residual_holds_on_all_terms(alpha, n, terms, size, classes):
    """The sizes reach screening, the low-rank model and tiled products."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, terms, size)) + 0.7 * rng.standard_normal((n, 1, size))
    x = x.reshape(n, -1)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    eta = x[:, :12] @ (0.4 * rng.standard_normal((12, classes)))
    y = (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)
    model = fr.PenalizedMNLogit(
        y, x, np.arange(terms).repeat(size), penalty=fr.SparseGroupLasso(alpha)
    )
    for result in model.fit_path(n_lams=20, lam_min_ratio=0.03):
        coef = result.params.to_numpy()[1:]
        errors = (result.predict().to_numpy() - np.eye(classes)[y])[:, 1:]
        moved = (coef - x.T @ errors / n).reshape(terms, size, -1)
        for axes, share in ((1, alpha), ((1, 2), 1 - alpha)):
            norms = np.sqrt((moved**2).sum(axis=axes, keepdims=True)) + 1e-300
            moved = moved * np.maximum(norms - result.lam * np.sqrt(size) * share, 0) / norms
        assert np.abs(coef - moved.reshape(coef.shape)).max() <= 1e-6
        assert np.abs(errors.mean(axis=0)).max() <= 1e-6


def test_own_lambdas_in_any_order_give_the_same_fits():
    y, x = arrays()
    model = fr.PenalizedMNLogit(y, x, GROUPS, penalty=fr.SparseGroupLasso(0.5))
    path = model.fit_path(n_lams=12)
    order = [*np.random.default_rng(0).permutation(12), 3]
    again = model.fit_path(path.lams[order])
    assert_allclose(again.table["lam"], path.lams[order])
    for i, result in zip(order, again, strict=True):
        assert_allclose(result.params, path[i].params, atol=1e-9)
    assert_allclose(model.fit(path.lams[7]).params, path[7].params, atol=1e-4)


def test_failure_to_converge_is_loud():
    y, x = arrays()
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        result = fr.PenalizedMNLogit(y, x, GROUPS, penalty=fr.Lasso()).fit(0.001, maxiter=1)
    assert not result.converged
    assert "Warning" in result.summary().as_text()


def separated():
    x = np.random.default_rng(0).standard_normal((60, 3))
    x[:, 0] += np.arange(60) // 20 * 10
    return np.arange(60) // 20, x


def test_separation_without_a_penalty_warns_and_stays_finite():
    y, x = separated()
    with pytest.warns(PerfectSeparationWarning):
        result = fr.PenalizedMNLogit(y, x).fit(0)
    assert not result.converged
    assert np.isfinite(result.params).all(axis=None)
    assert (result.classify() == y).all()


@pytest.mark.parametrize("lam", [0, 1e-6, 10])
def test_separation_by_unpenalised_terms_names_them_as_the_cause(lam):
    model = fr.PenalizedMNLogit(*separated(), unpenalized=["x1"])
    with pytest.warns(PerfectSeparationWarning, match="Penalise those terms"):
        model.fit(lam, criterion="aic")


def test_a_slice_of_a_path_is_refused_with_the_way_to_do_it():
    with pytest.raises(TypeError, match=r"list\(path\)"):
        fr.PenalizedMNLogit(*arrays()).fit_path([0.1, 0.05])[:1]


def test_a_path_that_ends_early_says_why_once():
    y, x = separated()
    with pytest.warns(TuningWarning, match="ended early") as caught:
        path = fr.PenalizedMNLogit(y, x).fit_path(lam_min_ratio=1e-8)
    assert len(caught) == 1
    assert len(path.stop_reasons) == 5
    assert path.table["stop_reason"].dropna().str.contains("deviance").sum() == 5
    assert path.table["converged"].all()


@pytest.mark.parametrize("standardize", ["scale", "orthonormal", None])
def test_degenerate_columns_change_nothing(standardize):
    y, x = arrays()
    padded = np.column_stack([x, np.zeros(len(y)), np.full(len(y), 7.3), x[:, 0]])
    groups = [*GROUPS, 4, 5, 0]
    plain = fr.PenalizedMNLogit(y, x, GROUPS, standardize=standardize)
    model = fr.PenalizedMNLogit(y, padded, groups, standardize=standardize)
    assert_allclose(model.fit(0).predict(), plain.fit(0).predict(), atol=1e-7)
    assert model.fit(0).df == plain.fit(0).df
    tuned = model.fit()
    assert tuned.converged
    assert not tuned.selected_variables[[4, 5]].any()
    if standardize == "orthonormal":
        assert_allclose(tuned.predict(), plain.fit().predict(), atol=1e-5)


def test_one_dominant_class():
    y, x = arrays(500)
    y[3:] = 0
    y[:3] = [1, 2, 2]
    result = fr.PenalizedMNLogit(y, x, GROUPS).fit()
    assert result.converged
    assert_allclose(result.predict().mean(), [0.994, 0.002, 0.004], atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_columns_and_group_labels_is_immaterial(seed):
    y, x = arrays(seed=seed)
    frame, labels = pd.DataFrame(x, columns=list("abcdefghi")), np.array(list("zqmk"))[GROUPS]
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(len(y)), rng.permutation(9)
    first = fr.PenalizedMNLogit(y, frame, labels).fit(tol=1e-9)
    second = fr.PenalizedMNLogit(y[rows], frame.iloc[rows, columns], labels[columns]).fit(tol=1e-9)
    assert_allclose(second.params.loc[first.params.index], first.params, atol=1e-6)
    assert second.selected_variables.to_dict() == first.selected_variables.to_dict()


@pytest.mark.parametrize("options", [{}, {"refit": True}, {"method": "irls-qr"}], ids=str)
def test_whole_number_weights_are_repeated_rows(options):
    y, x = arrays()
    weights = np.random.default_rng(0).integers(0, 4, len(y))
    weighted = fr.PenalizedMNLogit(y, x, GROUPS, weights=weights).fit(tol=1e-9, **options)
    repeated = fr.PenalizedMNLogit(y.repeat(weights), x.repeat(weights, axis=0), GROUPS).fit(
        tol=1e-9, **options
    )
    assert_allclose(weighted.params, repeated.params, atol=1e-6)
    for name in ("lam", "nobs", "bic", "llnull"):
        assert getattr(weighted, name) == pytest.approx(getattr(repeated, name))


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_gaussian_fit_is_free_of_the_responses_unit(factor):
    y, x = arrays(family="gaussian")
    plain, scaled = (fr.PenalizedGLM(one, x, GROUPS).fit() for one in (y, y * factor))
    assert_allclose(scaled.params / factor, plain.params, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"reference": "b"},
        {"parameterization": "symmetric"},
        {"penalty": fr.PairwiseLasso(), "reference": "c"},
        {"fit_intercept": False},
        {"family": fr.families.Poisson()},
        {"family": fr.families.Binomial()},
    ],
    ids=repr,
)
def test_a_paths_params_are_those_of_its_fits(options, monkeypatch):
    if "family" in options:
        model = fr.PenalizedGLM(*arrays(family="binomial"), GROUPS, **options)
    else:
        y, x = arrays()
        model = fr.PenalizedMNLogit(np.array(list("abc"))[y], x, GROUPS, **options)
    path = model.fit_path([0.01, 0.2, 0.05])
    with monkeypatch.context() as patch:
        patch.delattr("funcreg.fitting.fitter.Fitter.df")
        params = path.params
    assert list(params["lam"]) == list(path.table["lam"])
    for one, result in zip(params, path, strict=True):
        assert one.to_pandas().equals(result.params)
