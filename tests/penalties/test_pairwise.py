from itertools import combinations

import cvxpy as cp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, arrays

import funcreg as fr
from funcreg.exceptions import PerfectSeparationWarning

ADAPTIVE = fr.Adaptive(fr.PairwiseLasso())


def as_sets(result, rename=lambda label: label):
    return {
        term: {frozenset(map(rename, part)) for part in parts}
        for term, parts in result.partitions.items()
    }


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("penalty", [fr.PairwiseLasso(), ADAPTIVE], ids=repr)
def test_fused_classes_are_exactly_equal_and_selection_is_transitive(penalty, refit):
    y, x = arrays(300, 5)
    model, partial = fr.PenalizedMNLogit(y, x, GROUPS, penalty=penalty), 0
    for result in model.fit_path(n_lams=20, refit=refit):
        coef = np.column_stack([np.zeros(9), result.params[1:]])
        table = result.selected_boundaries
        for (first, second), row in table.iterrows():
            assert list(row) == list(np.bincount(GROUPS, coef[:, first] != coef[:, second]) > 0)
        for trio in combinations(range(5), 3):
            assert (table.loc[list(combinations(trio, 2))].sum() != 1).all()
        partial += (table.any() & ~table.all()).sum()
    assert partial


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("penalty", "options"),
    [
        (fr.PairwiseLasso([0.5, 1]), {}),
        (ADAPTIVE, {"refit": True}),
        (ADAPTIVE, {"criterion": "cv", "rng": 0, "cv": 3, "n_lams": 15}),
    ],
    ids=["bic", "refit", "cv"],
)
def test_labels_and_reference_change_only_the_display(penalty, options, seed):
    y, x = arrays(200, 4, seed)
    names = np.random.default_rng(seed).permutation(list("abcd"))
    first = fr.PenalizedMNLogit(y, x, GROUPS, penalty=penalty).fit(**options)
    second = fr.PenalizedMNLogit(names[y], x, GROUPS, penalty=penalty, reference="c").fit(**options)
    assert second.lam == pytest.approx(first.lam)
    assert second.bic == pytest.approx(first.bic, abs=1e-3)
    assert_allclose(second.predict()[names], first.predict(), atol=1e-5)
    assert as_sets(second) == as_sets(first, lambda k: names[k])
    assert list(second.params.columns) == ["a", "b", "d"]


def test_adaptive_weights_against_cvxpy():
    (y, x), lam = arrays(200, 4), 0.002
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    ridge = 9 / (10 * 200)  # columns / (10 n)
    pilot = oracles.optimum(y, x, GROUPS, oracles.elastic_net(0), ridge, symmetric=True)[1]

    def weighted(own):
        return lambda b: (
            np.sqrt(len(own))
            * sum(
                cp.norm(b[:, k] - b[:, m]) / np.sum((own[:, k] - own[:, m]) ** 2)
                for k, m in combinations(range(4), 2)
            )
        )

    penalties = [weighted(pilot[j == GROUPS]) for j in range(4)]
    expected = oracles.optimum(y, x, GROUPS, penalties, lam, symmetric=True)[0]
    result = fr.PenalizedMNLogit(y, x, GROUPS, penalty=ADAPTIVE).fit(lam)
    assert_allclose(result.predict(), expected, atol=5e-4)


@pytest.mark.parametrize(
    ("penalty", "lam"), [(ADAPTIVE, 0.01), (fr.SparseGroupLasso(1), 0.04)], ids=repr
)
def test_refit_is_maximum_likelihood_under_the_structure(penalty, lam):
    y, x = arrays(300, 4)
    model = fr.PenalizedMNLogit(y, x, GROUPS, penalty=penalty)
    shrunk, refitted = model.fit(lam), model.fit(lam, refit=True)
    assert refitted.partitions == shrunk.partitions
    scores = x.T @ (refitted.predict().to_numpy() - np.eye(4)[y])
    free = 3
    for term, parts in refitted.partitions.items():
        free += np.sum(term == GROUPS) * (len(parts) - 1)
        for part in parts:
            assert_allclose(scores[term == GROUPS][:, part].sum(axis=1), 0, atol=1e-6)
    assert 3 < refitted.df == free < 30
    assert refitted.llf > shrunk.llf


def test_a_separated_refit_warns_and_stays_finite():
    y, x = arrays(90)
    x[:, 0] += 30 * y
    with pytest.warns(PerfectSeparationWarning):
        result = fr.PenalizedMNLogit(y, x, GROUPS, penalty=ADAPTIVE).fit(refit=True)
    assert np.isfinite(result.params).all(axis=None)
    assert list(result.selected_variables) == [True, False, False, False]


def test_the_pilot_serves_with_more_columns_than_rows():
    rng = np.random.default_rng(0)
    y, x = np.arange(90) % 3, rng.standard_normal((90, 200))
    x[:, :2] += 1.3 * (y == 2)[:, None]
    model = fr.PenalizedMNLogit(y, x, np.arange(200) // 2, penalty=ADAPTIVE)
    result = model.fit(refit=True, criterion="ebic")
    assert result.partitions[0] == [[0, 1], [2]]
    assert result.selected_variables[1:].mean() < 0.05


def test_the_true_structure_is_recovered_from_curves():
    data, truth = fr.datasets.simulate_curves(1500, rng=0)
    formula = "y ~ " + " + ".join(f"fd(x{j}, nbasis=4)" for j in range(10))
    result = fr.PenalizedMNLogit.from_formula(formula, data, penalty=ADAPTIVE).fit(refit=True)
    assert result.selected_boundaries.equals(truth.boundaries)
    assert "x3: {0, 3} {1} {2}" in result.summary().as_text()
    boot = result.bootstrap(2, references="all", rng=0)
    assert (boot.boundary_trials == 2).all()
    assert boot.boundary_frequencies[truth.boundaries].min(axis=None) == 1


def test_fifteen_classes():
    rng = np.random.default_rng(0)
    y = np.arange(600) % 15
    x = rng.standard_normal((600, 4)) + 1.5 * np.eye(4)[y // 5] * [1, 1, 0, 0]
    result = fr.PenalizedMNLogit(y, x, [0, 0, 1, 1], penalty=ADAPTIVE).fit(refit=True)
    assert result.selected_boundaries.shape == (105, 2)
    assert result.partitions[0] == np.arange(15).reshape(3, 5).tolist()
    assert not result.selected_variables[1]
