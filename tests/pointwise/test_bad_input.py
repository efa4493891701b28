"""What a curve response refuses, and the times at which it has no answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import PERCENT, as_curves, fit_curves, walks

import funcreg as fr
from funcreg.exceptions import DataWarning

FORMULA = "y ~ shoe + (1 | walker)"


def fit_with_one_note(pattern, *args, **options):
    with pytest.warns(DataWarning, match=pattern) as caught:
        result = fit_curves(*args, **options)
    assert len(caught) == 1 and "Some results are NaN" in result.summary().as_text()
    return result


@pytest.mark.parametrize(
    ("family", "level", "why"),
    [
        ("Gaussian", 0, "nothing varies"),
        ("Gaussian", 100.1, "nothing varies"),
        ("Binomial", 0, "all zero"),
        ("Binomial", 1, "at their limit"),
        ("Poisson", 0, "all zero"),
    ],
)
def test_a_time_where_nothing_varies_spoils_no_other(family, level, why):
    y, table = walks(people=40)
    y = y if family == "Gaussian" else 1.0 * (y > np.median(y, axis=0))
    y[:, 0], options = level, {"family": getattr(fr.families, family)()}
    result = fit_with_one_note(f"At time 0, for 'shoe': .*{why}", FORMULA, y, table, **options)
    band = result.effect("shoe").to_array()
    without = fit_curves(FORMULA, y[:, 1:], table, times=PERCENT[1:], **options)
    assert band[..., 0].isnull().all()
    assert_allclose(band[..., 1:], without.effect("shoe").to_array(), atol=1e-5)
    assert_allclose(result.predict(table[:2])[:, 0], level, atol=1e-6)


@pytest.mark.parametrize("level", ["bare", "soft"])
def test_a_level_with_no_data_loses_only_its_own_contrasts(level):
    y, table = walks()
    y[(table["shoe"] == level).to_numpy(), -3:] = np.nan
    result = fit_with_one_note("At times 90 to 100, .* a level has no data", FORMULA, y, table)
    lost = result.effect("shoe")["lower"].isnull().sum("time").to_series()
    assert lost.to_dict() == {label: 3 * (level in label) for label in lost.index}
    assert result.predict({"shoe": [level, "hard"]}).isnull().sum("time").values.tolist() == [3, 0]


def test_a_level_of_one_person_has_an_estimate_but_no_band():
    y, table = walks()
    table["group"] = table["walker"] == 0
    result = fit_with_one_note("At all times, .* too few", "y ~ group + (1 | walker)", y, table)
    assert result.effect("group")["estimate"].notnull().all()
    assert result.anova().isna().all(axis=None) and result.windows().empty


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ shoe + (1 | walker) + (1 | shoe)", "'walker', 'shoe' are crossed"),
        ("y ~ speed + cluster(walker) + cluster(shoe)", "crossed"),
        ("y ~ fd(y)", r"In fd\(y\): .* Write the bare curve"),
        ("y ~ shoe:shape(y)", r"In shape\(y\): .* Write the bare curve"),
        ("y ~ shoe + speed + I(2 * speed)", r"columns 'speed', 'I\(2 \* speed\)' are aliased"),
        ("y ~ group + C(walker)", r"'group\[T.pain\]'.* aliased"),
        ("speed ~ shoe", "must be a curve.* PenalizedGLM"),
        ("fd(y, nbasis=5) ~ shoe", "takes only domain="),
        ("y ~ 0", "needs an intercept or a term"),
    ],
)
def test_formulas_are_refused_by_name(formula, message):
    y, table = walks()
    with pytest.raises(ValueError, match=message):
        fit_curves(formula, y, table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": fr.families.Poisson()}, "needs counts.* for subject 0"),
        ({"family": "binomial"}, "family must be Gaussian"),
        ({"domain": (1, 6)}, "fewer than two times"),
        ({"smooth": -1}, "smooth, in units of time"),
        ({"smooth": 1e9}, r"smooth, in units of time, .*100"),
        ({"smooth": True}, 'smooth must be None, "auto"'),
    ],
)
def test_options_are_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_curves(FORMULA, *walks(), **options)


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("shoo", {}, "Did you mean 'shoe'"),
        ("shoe", {"by": "speed"}, "speed is a number"),
        ("shoe", {"by": "shoe"}, "needs another variable"),
        ("shoe", {"alpha": 5}, "alpha"),
    ],
)
def test_questions_are_refused_by_name(term, options, message):
    result = fit_curves("y ~ shoe + speed", *walks())
    for method in result.effect, result.windows:
        with pytest.raises(ValueError, match=message):
            method(term, **options)


@pytest.mark.parametrize("left", ["y", "fd(y)", "np.exp(y)"])
@pytest.mark.parametrize(
    "model", [fr.PenalizedGLM, fr.PenalizedMNLogit, fr.PenalizedOrderedLogit, fr.PenalizedPHReg]
)
def test_a_curve_on_the_left_of_another_model_points_here(model, left):
    with pytest.raises(ValueError, match="CurveResponseGLM"):
        model.from_formula(f"{left} ~ shoe", as_curves(*walks()))


def test_incomplete_rows_are_dropped_aloud_and_predicted_as_nan():
    y, table = walks()
    y[0], table.loc[1, "speed"] = np.nan, np.nan
    with pytest.warns(DataWarning, match="2 of 72"):
        result = fit_curves("y ~ speed", y, table)
    assert result.anova().equals(fit_curves("y ~ speed", y[2:], table[2:]).anova())
    assert result.predict(table[:3])[:, 0].isnull().values.tolist() == [False, True, False]
