"""Folds and resamples that cannot be fitted are reported, and never counted."""

from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from samples import GROUPS, arrays

import funcreg as fr
from funcreg.exceptions import DataWarning, PerfectSeparationWarning, TuningWarning
from funcreg.fitting.fitter import Fitter
from funcreg.selection.parallel import Workers, run_tasks
from funcreg.solvers.path import PathSolver

# The logarithm is defined for all rows together, but not once the mean is that of the last rows.
ROWS = pd.DataFrame({"x": [0.0, 1, 2, 1, 2, 9, 10, 11], "y": [1.0, 2, 3, 1, 2, 7, 8, 9]})
FRAGILE = fr.PenalizedGLM.from_formula("y ~ np.log(center(x) + 5)", ROWS)


def failing_from_now_on(monkeypatch):
    def solve(*arguments):
        raise ArithmeticError("out of luck")

    monkeypatch.setattr(Fitter, "solve", solve)


def test_folds_whose_held_out_rows_cannot_be_predicted():
    folds = [([5, 6, 7], [0, 1, 2])]
    with pytest.raises(ValueError, match="every fold: none of its held-out rows can be predicted"):
        FRAGILE.fit(criterion="cv", cv=folds)
    with pytest.raises(ValueError, match="None of the held-out rows can be predicted"):
        FRAGILE.cross_validate(lam=0.1, cv=folds)


def test_a_fold_in_which_the_formula_is_undefined_is_left_out():
    folds = [([0, 5, 6, 7], [1, 2]), ([0, 1, 2, 3, 6], [4, 5])]
    with pytest.warns(TuningWarning, match="1 of 2 folds failed.*formula is undefined"):
        assert list(FRAGILE.fit(criterion="cv", cv=folds).mle_retvals["fold_failures"]) == [0]


def test_every_resample_failing_is_an_error_with_the_reason(monkeypatch):
    result = fr.PenalizedMNLogit(*arrays(), GROUPS).fit(0.05)
    failing_from_now_on(monkeypatch)
    with pytest.raises(RuntimeError, match="Every resample failed: ArithmeticError: out of luck"):
        result.bootstrap(2, rng=0)


def test_intervals_are_missing_with_a_warning_if_no_fold_can_be_fitted(monkeypatch):
    y, x = arrays(family="gaussian")
    two_rows, result = fr.PenalizedGLM(y[:2], x[:2, :1]).fit(0.1), fr.PenalizedGLM(y, x).fit(0.1)
    monkeypatch.setattr("funcreg.fitting.sample.Sample.take", lambda *rows: 1 / 0)
    for one in (two_rows, result):
        with pytest.warns(DataWarning, match="cannot give an interval for a new observation"):
            assert one.get_prediction().summary_frame()["obs_ci_lower"].isna().all()


def test_half_samples_of_clusters_that_cannot_keep_every_class():
    y = np.array([0, 1, 0, 2, 0, 3, 0, 4] * 3)
    x, clusters = np.arange(24.0)[:, None] % 5, np.arange(24) // 2 % 4
    result = fr.PenalizedMNLogit(y, x).fit(0.1)
    with pytest.raises(ValueError, match="No resample of whole clusters keeps every class"):
        result.stability_selection(2, clusters=clusters, rng=0)


def test_cross_validation_has_nothing_to_choose_if_no_term_is_penalised():
    model = fr.PenalizedMNLogit(*arrays(), GROUPS, unpenalized=[0, 1, 2, 3])
    assert model.fit(criterion="cv", rng=0).llf == pytest.approx(model.fit(0).llf)


def test_a_legacy_random_state_is_a_seed():
    model = fr.PenalizedMNLogit(*arrays(), GROUPS, penalty=fr.GroupLasso())
    one, same, other = (
        model.fit(criterion="cv", rng=np.random.RandomState(seed)).mle_retvals["cv"]
        for seed in (0, 0, 1)
    )
    assert one == same != other


def test_cancelled_tasks_are_not_retried_for_ever():
    tries = []

    def cancelled(data, task):
        tries.append(task)
        raise CancelledError

    with pytest.raises(CancelledError):
        run_tasks(cancelled, None, [0], Workers(), "tasks")
    assert 1 < len(tries) < 10


def test_a_criterions_choice_stands_if_no_fold_can_check_it(monkeypatch):
    x, asked = np.random.default_rng(0).normal(size=(30, 200)), []
    model = fr.PenalizedGLM(x[:, 0] + x[::-1, 0], x, penalty=fr.GroupMCP(alpha=0))
    monkeypatch.setattr(
        "funcreg.fitting.sample.Sample.split", lambda *one: asked.append(one) or 1 / 0
    )
    with pytest.warns(TuningWarning, match="best lambda is the smallest"):
        result = model.fit()
    assert asked and result.bic == pytest.approx(result.path.table["bic"].min())


def test_a_pilot_that_does_not_converge_is_an_error(monkeypatch):
    solve = PathSolver.solve
    monkeypatch.setattr(PathSolver, "solve", lambda *one: replace(solve(*one), residual=1.0))
    with pytest.raises(RuntimeError, match="pilot fit of Adaptive did not converge"):
        fr.PenalizedMNLogit(*arrays(), GROUPS, penalty=fr.Adaptive(fr.GroupLasso())).fit()


def test_a_pairwise_prox_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr("funcreg.penalties.clustering._ascend", lambda *one: (None, None, 1.0))
    with pytest.raises(ArithmeticError, match="prox of PairwiseLasso did not converge"):
        fr.PairwiseLasso().prox(np.arange(8.0).reshape(2, 4) ** 2, fr.Groups([2]), 1.0, 1.0)


def test_a_model_too_large_for_an_exact_maximum_has_no_errors_but_still_sees_separation(
    monkeypatch,
):
    monkeypatch.setattr("funcreg.fitting.fitter.MAX_DENSE_COEFFICIENTS", 3)
    y, x = arrays()
    assert not hasattr(fr.PenalizedMNLogit(y, x, GROUPS).fit(0), "bse")
    with pytest.warns(PerfectSeparationWarning):
        assert not fr.PenalizedMNLogit(x[:, 0] > x[:, 0].mean(), x, GROUPS).fit(0).converged
