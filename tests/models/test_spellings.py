"""Two ways to state one model, or one set of new rows, give the same numbers."""

import numpy as np
import pandas as pd
import patsy
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from samples import GROUPS, TIMES, above_least, arrays, curve_data, curve_parts, people, with_curve

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.families import Multinomial

DATA, (X, _, SCALARS) = curve_data(), curve_parts()
Y, EXOG = arrays()
FRAME = pd.DataFrame(EXOG, columns=list("abcdefghi"))
PAIR = SCALARS[["age", "dose"]].to_numpy()
MNLogit, ABOVE_LEAST = fr.PenalizedMNLogit, above_least


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("y ~ C(C(site, Sum))", "y ~ C(site, Sum)"),
        ("y ~ patsy.builtins.C(site)", "y ~ site"),
        ("y ~ PAIR", "y ~ vec(age, dose)"),
        ("y ~ I(np.ptp(x))", "y ~ I(np.max(x) - np.min(x))"),
        ("y ~ I(age * np.ndim(x))", "y ~ I(age * 2)"),
        ("y ~ I(dose + (1 | 0) + age)", "y ~ I(dose + 1 + age)"),
        ("C(y, Treatment(1)) ~ age", "C(y, Treatment('b')) ~ age"),
    ],
)
def test_two_spellings_of_a_formula(one, other):
    found, expected = (MNLogit.from_formula(text, DATA).fit(0.01) for text in (one, other))
    assert_allclose(found.params, expected.params, atol=1e-9)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"groups": dict(enumerate(GROUPS))}, {}),
        ({"groups": pd.Series(GROUPS, list("rstuvwxyz")), "exog": FRAME}, {}),
        ({"endog": Y[:, None]}, {}),
        ({"penalty_weights": {1: 5.0, 0: 1, 2: 1, 3: 1}}, {"penalty_weights": [1, 5, 1, 1]}),
        ({"offset": EXOG[:, 8]}, {"offset": np.outer(EXOG[:, 8], [1, 1, 0])}),
        (
            {"offset": pd.DataFrame({1: EXOG[:, 8], 0: 0.0})},
            {"offset": np.outer(EXOG[:, 8], [0, 1, 0])},
        ),
        (
            {"clusters": pd.DataFrame({"who": np.arange(150) // 3})},
            {"clusters": np.arange(150) // 3},
        ),
    ],
)
def test_two_spellings_of_an_option(one, other):
    usual = {"endog": Y, "exog": EXOG, "groups": GROUPS, "reference": 2}
    found, expected = (MNLogit(**usual | options).fit(0.02) for options in (one, other))
    assert_allclose(found.params, expected.params, atol=1e-9)
    assert found.design_effect == pytest.approx(expected.design_effect)


def test_a_multinomial_family_is_the_multinomial_model():
    options = {"penalty": fr.GroupLasso()}
    found = fr.PenalizedGLM(Y, EXOG, GROUPS, family=Multinomial(), **options).fit(0.02)
    assert_allclose(found.predict(), MNLogit(Y, EXOG, GROUPS, **options).fit(0.02).predict())


def test_one_new_row_as_a_series_and_one_offset_for_all_rows():
    result = fr.PenalizedGLM(Y, FRAME, GROUPS).fit(0.02)
    expected = result.predict(FRAME).to_numpy()
    assert_allclose(result.predict(FRAME.iloc[3, ::-1]), expected[3:4])
    assert_allclose(result.predict(FRAME, offset=2.0), expected + 2)


def test_a_vectors_components_without_labels_go_by_position():
    labelled = fr.FunctionalData.from_arrays(None, {"v": SCALARS[["age", "dose"]]}, SCALARS)
    result = MNLogit.from_formula("y ~ vec(v)", labelled).fit(0.01)
    unlabelled = fr.FunctionalData.from_arrays(vectors={"v": PAIR})
    assert_allclose(result.predict(unlabelled), result.predict())


def test_a_term_is_found_however_it_is_spaced():
    found, expected = (
        MNLogit.from_formula("y ~ fd(x, 4) + age", DATA, penalty_weights={term: 9}).fit(0.01)
        for term in ("fd( x,4 )", "x")
    )
    assert_allclose(found.params, expected.params)


def test_a_users_stateful_transform_keeps_what_it_learned():
    result = fr.PenalizedGLM.from_formula("level ~ ABOVE_LEAST(age)", SCALARS).fit(0)
    assert result.model.exog[:, 1].min() == 0
    assert_allclose(result.predict(SCALARS[5:8]), result.predict()[5:8])


def test_a_contrast_on_a_response_without_a_reference_is_reported():
    with pytest.warns(DataWarning, match="contrast in the response's C.. has no effect"):
        assert MNLogit.from_formula("C(y, Sum) ~ age", SCALARS).classes == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("model", "text", "options"),
    [
        (fr.PenalizedGLM, "number ~ a + site", {}),
        (fr.PenalizedGLM, "number ~ a + (1 | site)", {}),
        (fr.PenalizedPHReg, "time ~ a", {"strata": "site"}),
    ],
)
def test_labels_that_look_alike_are_reported_wherever_they_are_used(model, text, options):
    rows = people()
    rows["site"] = np.array(["north", "North ", *"abcdefghij"])[rows["row"] % 12]
    with pytest.warns(DataWarning, match="'North '.*kept apart"):
        model.from_formula(text, rows, **options)


def test_a_ragged_curves_missing_points_are_as_if_never_measured():
    times = TIMES + np.random.default_rng(0).uniform(0, 0.3, X.shape)
    counts = ("subject", np.full(len(X), 15), {"sample_dimension": "obs"})
    gappy = np.where(np.arange(15) == 7, np.nan, X)
    layout = {"x": ("obs", gappy.ravel()), "n": counts, "y": ("subject", SCALARS["y"].to_numpy())}
    with_gaps = fr.FunctionalData(xr.Dataset(layout, {"time": ("obs", times.ravel())}))
    without = with_curve(list(np.delete(times, 7, 1)), list(np.delete(X, 7, 1)), SCALARS["y"])
    found, expected = (MNLogit.from_formula("y ~ fd(x)", one).exog for one in (with_gaps, without))
    assert_allclose(found, expected, atol=1e-9)


def test_a_transform_learns_from_the_rows_where_it_is_defined():
    with pytest.warns(DataWarning, match="Dropped"):
        model = fr.PenalizedGLM.from_formula("level ~ center(np.log(dose - 1))", SCALARS)
    expected = np.log(SCALARS["dose"][SCALARS["dose"] > 1] - 1)
    assert_allclose(model.exog[:, 1], expected - expected.mean())


def test_windows_of_a_dated_curve_are_named_by_their_dates():
    data = with_curve(pd.date_range("2020-01-01", periods=15), X, SCALARS["y"])
    names = MNLogit.from_formula("y ~ fd(x, windows=2)", data).groups
    assert "2020-01-08" in names[1] and "2020-01-15" in names[-1] and "00:00" not in names[1]


def test_a_binomial_models_pair_of_classes_is_the_multinomial_models():
    data = with_curve(TIMES, X, np.where(SCALARS["y"] == "a", "a", "b"))
    binomial = fr.PenalizedGLM.from_formula("y ~ fd(x, 4)", data, family=fr.families.Binomial())
    found, expected = (
        model.fit(0).coef_band("x", classes=("a", "b")).to_array()
        for model in (binomial, MNLogit.from_formula("y ~ fd(x, 4)", data))
    )
    assert_allclose(found, expected, atol=1e-6)


def test_centring_curves_that_each_have_their_own_times():
    times = np.sort(np.random.default_rng(0).uniform(0, 10, (120, 40)))
    times[:, [0, -1]] = 0, 10
    levels = SCALARS["level"].to_numpy()
    data = with_curve(list(times), list(times + levels[:, None]), SCALARS["y"])
    found = MNLogit.from_formula("y ~ I(np.mean(center(x)))", data).exog[:, 1]
    assert_allclose(found, levels - levels.mean(), atol=1e-9)


def test_a_transform_that_sums_in_long_doubles_is_kept_in_doubles():
    @patsy.stateful_transform
    class less_total:
        def memorize_chunk(self, x):
            self.total = np.asarray(x, np.longdouble).sum(keepdims=True)

        def memorize_finish(self):
            pass

        def transform(self, x):
            assert self.total.dtype == float
            return x - self.total[0]

    found = fr.PenalizedGLM.from_formula("level ~ less_total(age)", SCALARS).exog[:, 1]
    assert_allclose(found, SCALARS["age"] - SCALARS["age"].sum())


def needs_many(values):
    if len(values) < 10:
        raise RuntimeError("too few")
    return 2 * values


def test_code_that_breaks_down_on_one_row_depends_on_the_other_rows():
    with pytest.warns(DataWarning, match="depends on the other rows"):
        MNLogit.from_formula("y ~ I(age * np.std(age) / np.std(age))", SCALARS)


def test_code_that_refuses_few_rows_is_not_blamed():
    assert_allclose(MNLogit.from_formula("y ~ needs_many(age)", SCALARS).exog[:, 1], 2 * PAIR[:, 0])
