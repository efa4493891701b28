import numpy as np
import pandas as pd
import pytest
from samples import GROUPS, arrays

import funcreg as fr


def overfitting_model(seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((90, 100))
    y = (x[:, :3] * 1.5 + rng.gumbel(size=(90, 3))).argmax(axis=1)
    return fr.PenalizedMNLogit(y, x, np.arange(100) // 4, penalty=fr.SparseGroupLasso([0, 1]))


@pytest.mark.filterwarnings("ignore:The path ended early")
@pytest.mark.parametrize("criterion", ["cv", "cv1se"])
@pytest.mark.parametrize("seed", range(3))
def test_a_path_that_ends_early_chooses_what_the_whole_one_does(seed, criterion):
    model = overfitting_model(seed)
    early = model.fit(criterion=criterion, rng=0)
    whole = model.fit_path().select(criterion, rng=0)
    assert "left-out deviance had clearly risen" in early.mle_retvals["stop_reason"]
    assert len(early.path) < 0.7 * len(whole.path)
    assert (early.lam, early.penalty.alpha) == (whole.lam, whole.penalty.alpha)
    assert early.mle_retvals["cv"] == pytest.approx(whole.mle_retvals["cv"], rel=1e-12)


@pytest.mark.parametrize(
    "build", [overfitting_model, lambda: fr.PenalizedMNLogit(*arrays(300), GROUPS)]
)
def test_folds_here_and_on_workers_give_one_table(build):
    from joblib import parallel_config

    with parallel_config("threading"):
        one, two = (build().fit(criterion="cv", rng=0, n_jobs=k).path.table for k in (1, 2))
    pd.testing.assert_frame_equal(one, two)


@pytest.mark.parametrize("criterion", ["cv", "loo"])
def test_a_rise_before_a_faint_signal_does_not_end_the_path(criterion):
    rng = np.random.default_rng(1)
    noise, signal = rng.standard_normal((100, 12)), rng.standard_normal(100)
    x = np.column_stack([noise, 0.02 * signal])
    model = fr.PenalizedGLM(signal + 0.3 * rng.standard_normal(100), x, standardize=None)
    result = model.fit(criterion=criterion, n_lams=50, rng=0)
    held_out = result.path.table[criterion].to_numpy()
    assert (np.diff(held_out[1:5]) > 0).all() and held_out[7] > 1.01 * held_out[:8].min()
    assert result.mle_retvals[criterion] < 0.2 * held_out[0]


@pytest.mark.parametrize("criterion", ["cv", "loo"])
def test_a_signal_in_the_difference_of_two_columns_is_found_after_a_rise(criterion):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(540, 20))
    y = x[:, 1] + 0.2 * rng.normal(size=540)
    x[:, 1] = x[:, 0] + 0.05 * x[:, 1]
    result = fr.PenalizedGLM(y[:40], x[:40]).fit(criterion=criterion, rng=0)
    assert result.metrics(x[40:], endog=y[40:])["r2"] > 0.85


def test_folds_that_prefer_the_last_fit_extend_a_path_that_has_ended(monkeypatch):
    monkeypatch.setattr("funcreg.selection.rules.overfits", lambda path, scores: len(path) > 1)
    result = overfitting_model().fit(criterion="cv", rng=0)
    whole = overfitting_model().fit_path(lam_min_ratio=0.03).select("cv", rng=0)
    assert result.mle_retvals["cv"] < 1.02 * whole.mle_retvals["cv"]
