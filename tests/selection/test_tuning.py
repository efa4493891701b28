import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import GROUPS, arrays, curve_data, yeast_formula
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold, KFold

import funcreg as fr
from funcreg.exceptions import TuningWarning
from funcreg.selection.folds import Splitting
from funcreg.solvers.path import PathSolver


@pytest.mark.parametrize("criterion", ["bic", "aic", "ebic"])
def test_fit_finds_the_least_criterion_of_the_whole_grid(yeast, criterion):
    model = fr.PenalizedMNLogit.from_formula(yeast_formula(), yeast, standardize="orthonormal")
    result, table = model.fit(criterion=criterion), model.fit_path().table
    best = table.loc[table[criterion].idxmin()]
    assert (result.lam, result.penalty.alpha) == (best["lam"], best["alpha"])
    assert sorted(set(table["alpha"])) == [0, 0.25, 0.5, 0.75, 1]
    if criterion != "aic":
        assert len(result.path) < len(table)
        assert "above its minimum" in result.mle_retvals["stop_reason"]


def test_the_criteria_follow_their_formulas():
    y, x = arrays()
    table = fr.PenalizedMNLogit(y, x, GROUPS).fit_path(n_lams=6).table
    assert_allclose(table["aic"], -2 * table["llf"] + 2 * table["df"])
    assert_allclose(table["bic"], -2 * table["llf"] + np.log(150) * table["df"])
    assert_allclose(
        table["ebic"] - table["bic"],
        [2 * np.log(math.comb(4, k)) for k in table["n_terms"]],
        atol=1e-9,
    )


def test_a_fixed_lambda_still_tunes_alpha():
    y, x = arrays()
    result = fr.PenalizedMNLogit(y, x, GROUPS).fit(0.03)
    assert list(result.path.lams) == [0.03] * 5
    assert result.bic == result.path.table["bic"].min()


def test_the_best_lambda_at_the_end_is_warned_of_once():
    y, x = arrays()
    with pytest.warns(TuningWarning, match="smallest on its path") as caught:
        result = fr.PenalizedMNLogit(y, x, GROUPS).fit(lam_min_ratio=0.7)
    assert len(caught) == 1
    assert "smallest" in result.mle_retvals["warnings"][0]


@pytest.mark.parametrize("seed", range(3))
def test_bic_does_not_return_a_saturated_wide_fit(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((30, 300))
    y = 3 * x[:, 0] + rng.standard_normal(30)
    with pytest.warns(TuningWarning, match="BIC was overruled"):
        result = fr.PenalizedGLM(y, x).fit()
    assert result.selected_variables["x1"]
    assert result.df <= 16


def test_a_wide_classifier_that_separates_noise_is_overruled():
    y, x = np.arange(30) % 2, np.random.default_rng(0).standard_normal((30, 200))
    with pytest.warns(TuningWarning, match="BIC was overruled"):
        result = fr.PenalizedMNLogit(y, x, penalty=fr.GroupMCP(1.5)).fit()
    assert result.converged
    assert result.llf < 0.5 * result.llnull


@pytest.mark.parametrize(
    "penalty", [fr.SparseGroupLasso(0.5), fr.Adaptive(fr.PairwiseLasso())], ids=repr
)
def test_cross_validation_equals_separate_fits_that_never_see_the_held_out_rows(penalty):
    data, lams = curve_data(), [0.05, 0.01, 0.002]
    formula = 'y ~ fd(x, nbasis=3, basis="fpca") + fd(w, nbasis=6) + standardize(age)'
    build = fr.PenalizedMNLogit.from_formula
    path = build(formula, data, penalty=penalty).fit(lams, criterion="cv", cv=KFold(3)).path
    losses = [
        [
            2 * log_loss(data["y"][test], result.predict(data.isel(test)))
            for result in build(formula, data.isel(train), penalty=penalty).fit_path(lams)
        ]
        for train, test in KFold(3).split(data.ids)
    ]
    assert_allclose(path.table["cv"], np.mean(losses, axis=0), rtol=1e-6)
    assert_allclose(path.table["cv_se"], np.std(losses, axis=0, ddof=1) / 3**0.5, rtol=1e-4)


def test_one_standard_error_rule():
    y, x = arrays()
    result = fr.PenalizedMNLogit(y, x, GROUPS, penalty=fr.GroupLasso()).fit(
        criterion="cv1se", rng=0
    )
    table = result.path.table
    best = table.loc[table["cv"].idxmin()]
    assert result.lam == table["lam"][table["cv"] <= best["cv"] + best["cv_se"]].max() > best["lam"]


def test_a_splitter_gets_the_groups():
    y, x = arrays()
    model, groups = fr.PenalizedMNLogit(y, x, GROUPS, penalty=fr.GroupLasso()), np.arange(150) // 5
    by_splitter = model.fit(criterion="cv", cv=GroupKFold(3), cv_groups=groups)
    by_hand = model.fit(criterion="cv", cv=list(GroupKFold(3).split(x, y, groups)))
    assert by_splitter.mle_retvals["cv"] == by_hand.mle_retvals["cv"]


def test_groups_keep_duplicated_subjects_in_one_fold():
    rng = np.random.default_rng(0)
    y, x = (np.arange(30) % 2).repeat(5), rng.standard_normal((30, 40)).repeat(5, axis=0)
    model = fr.PenalizedMNLogit(y, x, penalty=fr.GroupLasso())
    leaky = model.fit(criterion="cv", rng=0)
    honest = model.fit(criterion="cv", rng=0, cv_groups=np.arange(30).repeat(5))
    assert leaky.mle_retvals["cv"] < 0.3 < 1 < honest.mle_retvals["cv"]


@pytest.mark.parametrize("members", [1, 2, 3])
def test_a_tiny_class_stays_in_every_training_set(members):
    y, x = arrays()
    y[:members] = 3
    model = fr.PenalizedMNLogit(y, x, GROUPS, penalty=fr.GroupLasso())
    if members == 1:
        with pytest.warns(TuningWarning, match="never held out"):
            result = model.fit(criterion="cv", rng=0)
    else:
        result = model.fit(criterion="cv", rng=0)
    assert result.mle_retvals["fold_failures"] == {}
    assert result.bootstrap(3, retune=False, rng=0).n_fits == 3


def test_a_failed_fold_is_recorded_and_warned_of_once():
    y, x = arrays()
    y[:4] = 3
    with pytest.warns(TuningWarning, match="1 of 3 folds failed") as caught:
        result = fr.PenalizedMNLogit(y, x, GROUPS).fit(criterion="cv", cv=KFold(3))
    assert len(caught) == 1
    assert "class is absent" in result.mle_retvals["fold_failures"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "BIC "}, "Did you mean 'bic'"),
        ({"df_method": "smother"}, "Did you mean 'smoother'"),
        ({"lam": -1}, "lam must be"),
        ({"lam": np.nan}, "lam must be"),
        ({"tol": 0}, "tol must be"),
        ({"criterion": "cv", "cv": 1}, "at least 2"),
        ({"criterion": "cv", "cv": 1000}, "more than the 150"),
        ({"cv": KFold(3)}, 'need criterion="cv"'),
        ({"n_lams": 10**9}, "above the limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fr.PenalizedMNLogit(*arrays()).fit(**options)


@pytest.mark.parametrize("wrap", [lambda penalty: penalty, fr.Adaptive])
@pytest.mark.parametrize("criterion", ["bic", "cv"])
def test_two_classes_solve_one_path_for_all_alphas(monkeypatch, wrap, criterion):
    class Unshared(fr.SparseGroupLasso):
        pass

    def fit(penalty):
        calls.clear()
        model = fr.PenalizedMNLogit(*arrays(classes=2), GROUPS, penalty=wrap(penalty))
        table = model.fit(criterion=criterion, cv=5, n_lams=12, tol=1e-9, rng=0).path.table
        return table.drop(columns=["iterations", "residual"]), len(calls)

    calls, solve = [], PathSolver.solve
    monkeypatch.setattr(PathSolver, "solve", lambda *args: calls.append(1) or solve(*args))
    (shared, few), (apart, many) = fit(fr.SparseGroupLasso()), fit(Unshared())
    assert_frame_equal(shared, apart, rtol=1e-6)
    assert few == fit(fr.SparseGroupLasso(0))[1] < many / 4


def test_folds_without_cross_validation_are_not_ignored_silently():
    with pytest.warns(TuningWarning, match='cv=10 is ignored.*criterion="cv"'):
        fr.PenalizedMNLogit(*arrays(), GROUPS).fit(cv=10, n_lams=10)


def test_the_folds_hold_out_each_row_once():
    sample = fr.PenalizedMNLogit(*arrays(40))._sample()
    folds = Splitting.of(5, None, sample).split(sample, np.random.default_rng(0))[0]
    assert len(folds) == 5 and sorted(np.concatenate([test for _, test in folds])) == [*range(40)]
