import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import GROUPS, arrays, curve_data, fit_formula

import funcreg as fr
from funcreg.exceptions import TuningWarning
from funcreg.selection.resampling import draw_weights


@pytest.fixture(scope="module")
def result():
    y, x = arrays()
    return fr.PenalizedMNLogit(y, x, GROUPS, penalty=fr.SparseGroupLasso([0.5, 1])).fit(n_lams=15)


def test_counts_equal_separate_retuned_fits_to_the_resampled_rows(result):
    boot = result.bootstrap(3, references="all", rng=4)
    (y, x), expected, lams = arrays(), 0 * boot.boundary_counts, []
    for seed in np.random.default_rng(4).integers(2**63, size=3):
        weights = draw_weights(
            result.record.training.sample(result.record.schema), False, np.random.default_rng(seed)
        )
        rows = np.arange(150).repeat(weights.astype(int))
        assert list(np.bincount(y[rows])) == list(np.bincount(y))
        for reference in range(3):
            fit = fr.PenalizedMNLogit(
                y[rows], x[rows], GROUPS, penalty=result.model.penalty, reference=reference
            ).fit(n_lams=15)
            expected.loc[fit.selected_boundaries.index] += fit.selected_boundaries
            lams.append(fit.lam)
    assert_frame_equal(boot.boundary_counts, expected)
    assert_allclose(boot.tuning["lam"], lams)
    assert list(boot.boundary_trials) == [6, 6, 6]
    assert_frame_equal(boot.boundary_frequencies, expected / 6)
    assert_allclose(boot.variable_frequencies, boot.variable_counts / 9)
    assert boot.tidy()["count"].sum() == expected.sum(axis=None).sum()


def test_without_retuning_lambda_stays(result):
    boot = result.bootstrap(3, retune=False, rng=0)
    assert set(boot.tuning["lam"]) == {result.lam}
    assert boot.boundary_counts.index.equals(result.selected_boundaries.index)


def test_the_seed_decides_the_result_for_any_n_jobs(result):
    one, two = (result.bootstrap(4, rng=1, n_jobs=n) for n in (1, 2))
    assert_frame_equal(one.conf_int(), two.conf_int(), check_exact=True)
    assert not one.conf_int().equals(result.bootstrap(4, rng=2).conf_int())


def test_intervals_match_least_squares_theory():
    import statsmodels.api as sm

    y, x = arrays(600, family="gaussian")
    found = fr.PenalizedGLM(y, x).fit(0).bootstrap(600, rng=0).conf_int(0.1).to_numpy()
    expected = sm.OLS(y, sm.add_constant(x)).fit(cov_type="HC0").conf_int(0.1)
    assert (np.abs(found - expected) < 0.1 * np.diff(expected)).all()


def test_a_band_at_the_domains_start_is_the_first_splines_interval():
    boot = fit_formula("y ~ fd(x, nbasis=4)", curve_data()).bootstrap(20, rng=0)
    band = boot.coef_band("x", [0, 5])
    for side in ("lower", "upper"):
        assert_allclose(band[side][0], boot.conf_int()[side].xs("x[0]", level="parameter"))
    assert (band["lower"] < band["upper"]).all()
    assert boot.tidy("params").shape == (10, 6)


def test_stability_selection_draws_halves_without_replacement(result):
    sample = result.record.training.sample(result.record.schema)
    weights = draw_weights(sample, True, np.random.default_rng(0))
    assert set(weights) == {0, 1}
    assert_allclose(np.bincount(sample.endog, weights), np.ceil(np.bincount(sample.endog) / 2))
    stable = result.stability_selection(20, rng=0)
    assert stable.variable_frequencies[0] > 0.8 > stable.variable_frequencies[3]
    with pytest.raises(ValueError, match="half-samples"):
        stable.conf_int()


def test_cross_validation_is_redone_in_each_resample():
    model = fr.PenalizedMNLogit.from_formula(
        "y ~ fd(x, 4) + age", curve_data(), penalty=fr.GroupLasso()
    )
    boot = model.fit(criterion="cv", cv=3, n_lams=10, rng=0).bootstrap(3, rng=0)
    assert boot.tuning["lam"].nunique() == 3


def test_failures_are_recorded_left_out_and_warned_of_once():
    x = np.arange(20.0)
    y = x > 9
    y[8] = True  # a resample without this row is separated
    with pytest.warns(TuningWarning, match="failed and are left out") as caught:
        boot = fr.PenalizedMNLogit(y, x).fit(0).bootstrap(12, rng=0)
    assert len(caught) == 1
    assert 0 < len(boot.failures) == 12 - boot.boundary_trials.item()
    assert "separated" in boot.failures[0].reason
    assert boot.variable_frequencies.item() == 1


def test_the_progress_bar_shows_when_asked_and_stays_out_of_logs(result, capsys):
    result.bootstrap(2, retune=False)
    assert capsys.readouterr() == ("", "")
    result.bootstrap(2, retune=False, progress=True)
    assert "resamples" in capsys.readouterr().err
