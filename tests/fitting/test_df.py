import numpy as np
import pytest
import statsmodels.api as sm
from samples import GROUPS, arrays, yeast_formula

import funcreg as fr


def yeast_model(data, alpha):
    return fr.PenalizedMNLogit.from_formula(
        yeast_formula(), data, penalty=fr.SparseGroupLasso(alpha), reference="S/G2",
        standardize="orthonormal",
    )  # fmt: skip


@pytest.mark.parametrize(
    ("alpha", "lam", "objective", "llf", "dfs", "blocks"),
    [
        (0, 0.03, 1.101592, -555.094, (41.595, 41.578, 84), 24),
        (0.5, 0.02, 1.081007, -547.863, (35.555, 40.399, 74), 21),
        (1, 0.02, 1.131737, -579.086, (27.640, 34.148, 52), 15),
    ],
)
def test_yeast_figures_from_an_independent_implementation(
    yeast, alpha, lam, objective, llf, dfs, blocks
):
    model = yeast_model(yeast, alpha)
    for method, df in zip(("smoother", "divergence", "count"), dfs, strict=True):
        result = model.fit(lam, df_method=method, tol=1e-9)
        assert result.df == pytest.approx(df, abs=5e-4)
    assert result.mle_retvals["objective"] == pytest.approx(objective, abs=5e-7)
    assert result.llf == pytest.approx(llf, abs=5e-4)
    assert result.selected_boundaries.to_numpy().sum() == blocks


def test_yeast_without_a_penalty(yeast):
    model = yeast_model(yeast, 0.5)
    result, theirs = model.fit(0), sm.MNLogit(model.endog, model.exog).fit(disp=0)
    assert result.llf == pytest.approx(-423.967, abs=5e-4)
    assert result.df == 84
    assert result.bic == pytest.approx(theirs.bic)


@pytest.mark.parametrize(
    "penalty", [fr.GroupLasso(), fr.Lasso(), fr.GroupElasticNet(), fr.GroupMCP(8)], ids=repr
)
def test_divergence_is_the_sensitivity_of_a_gaussian_fit(penalty):
    y, x = arrays(40, family="gaussian")

    def fit(response):
        model = fr.PenalizedGLM(response, x, GROUPS, penalty=penalty)
        return model.fit(0.15, df_method="divergence", tol=1e-12)

    result = fit(y)
    moved = [fit(y + 1e-5 * np.eye(40)[i]).predict()[i] for i in range(40)]
    assert result.df == pytest.approx((moved - result.predict()).sum() / 1e-5, abs=1e-3)


@pytest.mark.parametrize("method", ["smoother", "divergence", "count"])
@pytest.mark.parametrize(
    "options",
    [
        {"penalty": fr.SparseGroupLasso(0.5)},
        {"penalty": fr.GroupLasso(), "parameterization": "symmetric"},
        {"penalty": fr.PairwiseLasso()},
        {"penalty": fr.Adaptive(fr.PairwiseLasso())},
    ],
    ids=str,
)
def test_df_runs_from_the_intercepts_to_all_parameters(options, method):
    model = fr.PenalizedMNLogit(*arrays(300), GROUPS, **options)
    path = model.fit_path([1e3, 1e-8], df_method=method, tol=1e-9)  # a tol that resolves this lam
    assert list(path.table["df"]) == pytest.approx([2, 20], abs=0.01)


def test_count_takes_tied_classes_once():
    y, x = arrays(300, 5)
    model = fr.PenalizedMNLogit(y, x, GROUPS, penalty=fr.PairwiseLasso())
    result = model.fit(0.007, df_method="count")
    parts = np.array([len(sets) for sets in result.partitions.values()])
    assert ((parts > 1) & (parts < 5)).any()
    assert result.df == 4 + (parts - 1) @ np.bincount(GROUPS)
