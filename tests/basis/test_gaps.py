import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import spectra, with_curve

import funcreg as fr
from funcreg.basis.gaps import GapFiller, Grid, learn_filler
from funcreg.data import Curves
from funcreg.exceptions import DataWarning

logit = fr.PenalizedMNLogit.from_formula


def test_a_gap_gets_its_conditional_expectation():
    rng, steps = np.random.default_rng(0), np.arange(25)
    mean, loadings, spread = rng.normal(size=25), rng.normal(size=(25, 3)), rng.uniform(0.5, 2, 25)
    filler = GapFiller(Grid(steps / 24, 1.5), mean, loadings, spread, 0.8)
    covariance = loadings @ loadings.T + np.outer(spread, spread) * 0.8 ** abs(
        steps[:, None] - steps
    )
    table = np.where(rng.random((30, 25)) < 0.4, np.nan, rng.normal(size=(30, 25)))
    for row, filled in zip(table, filler.complete(table), strict=True):
        seen = ~np.isnan(row)
        gain = np.linalg.solve(covariance[seen][:, seen], (row - mean)[seen])
        assert_allclose(filled, mean + covariance[:, seen] @ gain, atol=1e-10)


def test_curves_at_other_times_are_interpolated_outside_their_gaps():
    times = np.array([0.0, 0.1, 0.25, 0.25, 0.8, 0.9, 0.45, 0.6])
    curves = Curves(times, np.array([0, 1, 2, 3, 8, 9, 4.5, 6]), np.array([6, 0, 2]))
    table, gap = Grid(np.linspace(0, 1, 11), 2.5).table(curves), np.nan
    expected = [[0, 1, 2, *[gap] * 5, 8, 9, 9], [gap] * 11, [*[gap] * 5, 5, 6, *[gap] * 4]]
    assert_allclose(table, expected)


def ragged(times, values, y, seed):
    """Give each subject times of its own."""
    own = np.clip(times + np.random.default_rng(seed).uniform(-1e-3, 1e-3, values.shape), 0, 1)
    return with_curve(list(own), list(values), y)


@pytest.mark.parametrize("term", ["fd(x, domain=(0, 1))", "fd(x, nbasis=12)", "shape(x)"])
@pytest.mark.parametrize("layout", [lambda *parts, seed: with_curve(*parts), ragged])
def test_a_lost_peak_that_says_nothing_costs_no_accuracy(term, layout):
    result = logit(f"y ~ {term}", layout(*spectra(90, 0), seed=0)).fit(0.01)
    times, values, y = spectra(150, 1)
    whole = result.metrics(layout(times, values, y, seed=1))["accuracy"]
    for gap in (slice(100, 120), slice(180, None)):
        holed = values.copy()
        holed[:, gap] = np.nan
        assert result.metrics(layout(times, holed, y, seed=1))["accuracy"] >= whole - 0.02 > 0.75


@pytest.mark.parametrize("term", ["fd(x)", "shape(x)"])
def test_a_gap_that_only_one_class_has_is_no_signal(term):
    def useless(seed):
        (times, values, _), y = spectra(200, seed), np.random.default_rng(seed).permutation(200) % 2
        values[y == 1, 100:120] = np.nan
        return with_curve(times, values, y)

    result = logit(f"y ~ {term}", useless(0), penalty=fr.GroupLasso()).fit(
        criterion="cv", n_lams=10, rng=0
    )
    assert result.metrics(useless(1))["accuracy"] < 0.62


@pytest.mark.parametrize("term", ["fd(x)", "shape(x)"])
def test_new_curves_that_cover_little_of_the_domain_get_a_warning(term):
    times, values, y = spectra(30, 0)
    result = logit(f"y ~ {term}", with_curve(60 * times, values, y)).fit(0.1)
    with pytest.warns(DataWarning, match="30 curves cover less than 50% of the domain"):
        assert result.predict(with_curve(times, values, y)).notna().all(axis=None)


def test_fd_and_shape_of_one_curve_learn_to_fill_its_gaps_once(monkeypatch):
    times, x, y = spectra(40, 0)
    x[::4, 50:70], learned = np.nan, []

    def counted(*arguments):
        learned.append(arguments)
        return learn_filler(*arguments)

    monkeypatch.setattr("funcreg.basis.training_curves.learn_filler", counted)
    both = logit("y ~ fd(x) + shape(x)", with_curve(times, x, y)).exog
    assert len(learned) == 1
    apart = [logit(f"y ~ {one}(x)", with_curve(times, x, y)).exog[:, 1:] for one in ("fd", "shape")]
    assert_allclose(both[:, 1:], np.hstack(apart), atol=1e-9)


def test_shape_of_a_pretreated_curve_with_a_gap_predicts_as_the_whole_curve_does():
    times, x, y = spectra(60, 0)
    result = logit("y ~ shape(snv(x))", with_curve(times, x, y)).fit(0.05)
    x[:, 130:140] = np.nan
    assert_allclose(result.predict(with_curve(times, x, y)), result.predict(), atol=0.05)


def test_curves_with_no_point_are_all_gap():
    nothing = Curves(np.array([0.1, 0.7]), np.full((3, 2), np.nan))
    assert np.isnan(Grid(np.arange(25) / 24, 1.5).table(nothing)).all()
