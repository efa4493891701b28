"""Where a path ends, when it is extended, and when a criterion's choice is distrusted."""

import numpy as np
import pytest
from samples import GROUPS, arrays

import funcreg as fr
from funcreg.exceptions import ConvergenceWarning, TuningWarning


def faint_third_column(noise=1e-3):
    """Return y and x, so precise that shrinking at all is the largest error."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 3))
    return x @ [1, 1, 0.01] + noise * rng.normal(size=100), x


def span(result):
    lams = result.path.table["lam"]
    return lams.min() / lams.max()


@pytest.mark.parametrize("criterion", ["bic", "loo", "cv"])
def test_a_path_that_is_still_improving_is_extended(criterion):
    y, x = faint_third_column()
    model = fr.PenalizedGLM(y, x)
    result = model.fit(criterion=criterion, rng=0)
    with pytest.warns(TuningWarning, match="smallest on its path.*lower lam_min_ratio"):
        fixed = model.fit(criterion=criterion, rng=0, lam_min_ratio=1e-3)
    assert span(fixed) == pytest.approx(1e-3) and result.lam < fixed.lam / 10
    assert (np.diff(result.path.table["lam"]) < 0).all()
    least_squares = np.linalg.lstsq(np.column_stack([np.ones(100), x]), y, rcond=None)[0]
    errors = [
        np.abs(one.params.to_numpy().ravel() - least_squares).max() for one in (result, fixed)
    ]
    assert errors[0] < 5e-5 < 5e-4 < errors[1]


def test_a_path_whose_minimum_lies_inside_is_not_extended():
    assert span(fr.PenalizedGLM(*faint_third_column(noise=1.0)).fit()) >= 0.999e-3


def test_given_lambdas_are_not_extended():
    with pytest.warns(TuningWarning, match="smallest on its path"):
        result = fr.PenalizedGLM(*faint_third_column()).fit([0.1, 0.01])
    assert result.path.table["lam"].tolist() == [0.1, 0.01]


def test_extension_gives_up_after_four_decades_and_says_so():
    with pytest.warns(TuningWarning, match="smallest on its path"):
        result = fr.PenalizedGLM(*faint_third_column(noise=1e-9)).fit()
    assert span(result) == pytest.approx(1e-7)


def test_a_ridge_path_runs_from_almost_nothing_to_almost_no_shrinkage():
    model = fr.PenalizedMNLogit(*arrays(), GROUPS, penalty=fr.GroupElasticNet(0))
    llf, unpenalised = model.fit_path().table["llf"].to_numpy(), model.fit(0)
    explained = (llf - unpenalised.llnull) / (unpenalised.llf - unpenalised.llnull)
    assert explained[0] < 0.05 and explained[-1] > 0.99


def test_a_path_of_refits_ends_before_they_have_more_parameters_than_rows():
    rng = np.random.default_rng(0)
    model = fr.PenalizedGLM(rng.normal(size=20), rng.normal(size=(20, 40)), np.arange(40) // 8)
    with pytest.warns(TuningWarning, match="BIC was overruled"):
        table = model.fit(refit=True).path.table
    assert table["stop_reason"].iloc[-1] == "the refit has too many parameters"
    assert (1 + 8 * table["n_terms"].iloc[:-1] < 20).all()


def test_the_papers_algorithm_ends_its_path_where_it_stops_converging():
    model = fr.PenalizedMNLogit(*arrays(), GROUPS, penalty=fr.GroupLasso())
    with pytest.warns(ConvergenceWarning, match="Raise maxiter"):
        table = model.fit(method="irls-qr", maxiter=2).path.table
    assert table["stop_reason"].iloc[-1] == "the sweeps no longer converge"
    assert table["converged"].tolist() == [True] * (len(table) - 1) + [False]


def test_failures_in_the_folds_are_counted_and_a_concave_penalty_gets_a_hint():
    model = fr.PenalizedMNLogit(*arrays(), GROUPS, penalty=fr.GroupMCP())
    said = r"\d+ fits in the folds did not converge.*concave penalty does not hold"
    with pytest.warns(ConvergenceWarning, match=said):
        model.fit(criterion="cv", cv=3, rng=0, maxiter=1, n_lams=6)


@pytest.mark.parametrize("criterion", ["loo", "cv"])
def test_held_out_rows_that_choose_a_saturated_fit_do_not_warn(criterion):
    y = np.arange(60) % 2
    x = 10 * y[:, None] + np.random.default_rng(0).normal(size=(60, 2))
    result = fr.PenalizedMNLogit(y, x).fit(criterion=criterion, rng=0)
    assert result.lam == result.path.lams.min() and result.prsquared > 0.999
    assert not result.mle_retvals["warnings"]
