import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import bursts, curve_data, with_curve

import funcreg as fr
from funcreg.basis import shape as shapes
from funcreg.basis.filters import learn_bank
from funcreg.exceptions import TuningWarning

logit = fr.PenalizedMNLogit.from_formula


@pytest.fixture(scope="module")
def result():
    model = logit("y ~ fd(x) + shape(x)", with_curve(*bursts(80, 0)))
    return model.fit(criterion="cv", n_lams=12, rng=0)


def test_a_pattern_is_found_wherever_it_occurs(result):
    assert result.selected_variables["shape(x)"]
    assert result.metrics(with_curve(*bursts(200, 1)))["accuracy"] > 0.95


@pytest.mark.parametrize("points", [2, 9, 300])
def test_features_are_the_shares_of_time_above_a_level(points):
    table = np.random.default_rng(0).normal(size=(20, points)).cumsum(axis=1)
    bank = learn_bank(table, np.ones(20), 0)
    whole, expected = np.rint((table - bank.shift) / bank.step), []
    for dilation, filters, levels in zip(bank.dilations, bank.weights, bank.levels, strict=True):
        x = whole if dilation > 0 else np.pad(np.diff(whole), ((0, 0), (0, 1)), "edge")
        step = abs(dilation)
        padded = np.pad(x, ((0, 0), (4 * step, 4 * step)), "edge")
        responses = (
            np.lib.stride_tricks.sliding_window_view(padded, 8 * step + 1, 1)[..., ::step]
            @ filters.T
        )
        expected.append((responses[:, :, None] > levels).mean(axis=1))
    assert_allclose(bank.shares(table), np.stack(expected, axis=1).reshape(20, -1), atol=1e-15)


def test_the_term_ignores_units_row_order_and_the_batch():
    times, values, y = bursts(40, 0)
    values[::4, 30:45] = np.nan
    result = logit("y ~ shape(x)", with_curve(times, values, y)).fit(0.05, tol=1e-9)
    other = logit("y ~ shape(x)", with_curve(times / 1e6, 1e6 * values[::-1] + 1e6, y[::-1]))
    assert_allclose(other.exog[::-1], result.model.exog, atol=1e-6)
    assert_allclose(result.predict(with_curve(times, values[4:5], y[4:5])), result.predict()[4:5])


def test_weights_are_repeated_rows():
    (times, values, y), counts = bursts(30, 0), np.arange(30) % 3
    rows = np.arange(30).repeat(counts)
    weighted = logit("y ~ shape(x)", with_curve(times, values, y), weights=counts)
    assert_allclose(
        weighted.exog[rows],
        logit("y ~ shape(x)", with_curve(times, values[rows], y[rows])).exog,
        atol=1e-7,
    )


def test_size_and_seed():
    data = with_curve(*bursts(30, 0))
    first, again, other = (
        logit(f"y ~ shape(x, size=5, seed={seed})", data).exog for seed in (1, 1, 2)
    )
    assert first.shape == (30, 6)
    assert np.array_equal(first, again) and not np.allclose(first, other)
    for term, message in [("shape(y)", "needs a curve"), ("shape(x, size=10**9)", "limit of 500")]:
        with pytest.raises(ValueError, match=message):
            logit(f"y ~ {term}", data)
    with pytest.raises(TypeError, match="Did you mean 'seed'"):
        logit("y ~ shape(x, sead=1)", data)


def test_each_fold_learns_from_its_training_rows_alone(monkeypatch):
    model, seen = logit("y ~ shape(x)", with_curve(*bursts(30, 0))), []
    monkeypatch.setattr(
        shapes, "learn_bank", lambda x, *rest: seen.append(len(x)) or learn_bank(x, *rest)
    )
    with pytest.warns(TuningWarning, match="best lambda is the smallest"):
        model.fit([0.1, 0.05], criterion="cv", cv=3, rng=0)
    assert seen == [20] * 3


@pytest.mark.parametrize("points", [1, 3, 40])
@pytest.mark.parametrize("family", [fr.families.Gaussian(), fr.families.Poisson()], ids=repr)
def test_ragged_curves_in_any_family(points, family):
    rng = np.random.default_rng(0)
    times = [np.sort(rng.random(points + k % 3)) for k in range(60)]
    y = rng.poisson(3, 60)
    data = with_curve(times, [level + np.sin(6 * t) for level, t in zip(y, times, strict=True)], y)
    result = fr.PenalizedGLM.from_formula("y ~ shape(x)", data, family=family).fit(0.02)
    assert np.corrcoef(result.predict(data), y)[0, 1] > 0.85


def test_many_curves_are_learned_from_a_sample(monkeypatch):
    monkeypatch.setattr(shapes, "_MOST_LEARNED", 40)
    result = logit("y ~ shape(x)", data := with_curve(*bursts(150, 0))).fit(0.02)
    assert_allclose(result.predict(data), result.predict())
    assert result.metrics(with_curve(*bursts(100, 1)))["accuracy"] > 0.95


def test_a_constant_curve_has_no_effect():
    data = with_curve(np.arange(40), np.ones((20, 40)), np.arange(20) % 2)
    assert_allclose(logit("y ~ shape(x) + fd(x)", data).fit().predict(data), 0.5)


def test_a_programs_own_shape_wins_and_a_column_stays_a_column():
    frame = pd.DataFrame({"y": [1.0, 2, 4, 3], "shape": [1.0, 2, 3, 4]})
    assert fr.PenalizedGLM.from_formula("y ~ shape", frame).exog[:, 1].tolist() == [1, 2, 3, 4]

    def shape(values):
        return values**2

    model = fr.PenalizedGLM.from_formula(
        "level ~ shape(age) + fr.shape(x, 3)", data := curve_data()
    )
    assert_allclose(model.exog[:, 1], data["age"] ** 2)
    assert model.exog.shape[1] == 5


def test_it_is_saved_and_loads_without_trust(result, tmp_path):
    result.save(tmp_path / "model")
    loaded, new = fr.load(tmp_path / "model"), with_curve(*bursts(5, 1))
    assert loaded.predict(new).equals(result.predict(new))
    assert loaded.contributions("shape(x)", new).equals(result.contributions("shape(x)", new))


@pytest.mark.parametrize("criterion", ["bic", "aic", "ebic"])
def test_an_information_criterion_that_shrinks_shapes_too_much_is_overruled(criterion):
    model = logit("y ~ fd(x) + shape(x)", with_curve(*bursts(40, 0)))
    with pytest.warns(TuningWarning, match=f"^{criterion.upper()} was overruled"):
        result = model.fit(criterion=criterion)
    assert f"Warning: {criterion.upper()} was overruled" in result.summary().as_text()
    assert result.metrics(with_curve(*bursts(100, 1)))["log_loss"] < 0.1


def test_each_way_to_tune_a_shape_leaves_one_out_unless_told_otherwise():
    t, x, y = bursts(60, 0)
    data, formula = with_curve(t, x, np.where(np.arange(60) % 5, y, 1 - y)), "y ~ shape(x, size=5)"
    model = logit(formula, data)
    for tune in (
        model.fit,
        model.fit_path().select,
        fr.PenalizedGLM.from_formula(formula, data).fit,
        fr.PenalizedOrderedLogit.from_formula(formula, data).fit,
    ):
        unset, told = tune(), tune(criterion="bic")
        assert unset.lam == tune(criterion="loo").lam != told.lam
        assert "LOO over" in unset.summary().as_text() and "BIC over" in told.summary().as_text()
    unset, told = (model.cross_validate(rng=0, **one) for one in ({}, {"criterion": "loo"}))
    assert unset.metrics.equals(told.metrics)
    assert "BIC over" in logit("y ~ fd(x)", data).fit().summary().as_text()
