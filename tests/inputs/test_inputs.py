"""Awkward responses, predictors and new data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, TIMES, arrays, curve_data, curve_parts, fit_formula

import funcreg as fr
from funcreg.exceptions import DataWarning

RESPONSES = {
    "strings": (lambda y: np.array(["a", "b", "c"])[y], ["a", "b", "c"]),
    "signs": (lambda y: y - 1, [-1, 0, 1]),
    "floats": (lambda y: y + 1.0, [1, 2, 3]),
    "nullable": (lambda y: pd.array(y, "Int64"), [0, 1, 2]),
    "arrow": (lambda y: pd.array(y.astype(str), "string[pyarrow]"), ["0", "1", "2"]),
    "categorical": (lambda y: pd.Categorical.from_codes(y + (y > 0), list("zuma")), list("zma")),
}


@pytest.mark.parametrize("kind", RESPONSES)
def test_responses_are_labelled_by_class(kind):
    y, x = arrays()
    convert, classes = RESPONSES[kind]
    expected = fr.PenalizedMNLogit(y, x[:, :1]).fit(0.01).predict()
    frame = pd.DataFrame({"y": convert(y), "x": x[:, 0]})
    for model in (
        fr.PenalizedMNLogit(convert(y), x[:, :1]),
        fr.PenalizedMNLogit.from_formula("y ~ x", frame),
        fr.PenalizedMNLogit.from_formula("y ~ x", fr.FunctionalData.from_wide(frame)),
    ):
        result = model.fit(0.01)
        assert list(result.predict().columns) == classes
        assert list(result.params.columns) == classes[1:]
        assert list(result.classify()) == [classes[k] for k in expected.to_numpy().argmax(axis=1)]
        assert_allclose(result.predict(), expected)


def test_booleans_and_two_classes_agree_with_binomial():
    y, x = arrays(family="binomial")
    two = fr.PenalizedMNLogit(y == 1, x, GROUPS).fit()
    one = fr.PenalizedGLM(
        np.array(["no", "yes"])[y], x, GROUPS, family=fr.families.Binomial()
    ).fit()
    assert list(two.predict().columns) == [False, True]
    assert_allclose(two.predict().iloc[:, 1], one.predict(), atol=1e-5)
    assert two.bic == pytest.approx(one.bic, abs=1e-3)
    assert two.selected_boundaries.shape == (1, 4)
    assert "event yes" in two.summary().as_text() + one.summary().as_text()


Y, X = arrays()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"endog": ["a"] * 150}, "'a'.*Only one class"),
        ({"reference": 5}, "Unknown reference class 5.*0, 1, 2"),
        ({"endog": X[:, 0]}, "150 distinct values.*continuous"),
        ({"endog": [f"s{i}" for i in range(150)]}, "Is it an id"),
        ({"endog": np.array(["G1", "g1 ", "S"])[Y]}, "'G1', 'g1 '"),
        ({"weights": np.where(np.arange(150) == 9, -1, 1)}, "negative for subjects 9"),
        ({"weights": np.full(150, np.inf)}, "infinite"),
        ({"weights": Y > 0}, "total weight of zero"),
        ({"exog": np.where(X[4, 2] == X, np.inf, X)}, "column 2 is infinite for subject 4"),
        ({"exog": np.where(X[4, 2] == X, np.nan, X)}, 'column 2 for 4.*missing="drop"'),
        ({"exog": X[1:]}, "150 rows, but there are 149"),
        ({"exog": np.broadcast_to(0.0, (10**6, 10**5))}, "above the limit"),
        ({"groups": [1, 2]}, "2 labels for the 9 columns"),
        ({"standardize": "orthonormalise"}, "Did you mean 'orthonormal'"),
        ({"unpenalized": ["x11"]}, "Unknown term 'x11'"),
        ({"penalty": "lasso"}, "instance of funcreg.Penalty"),
        ({"offset": np.zeros((150, 5))}, "5 columns, but needs 3"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fr.PenalizedMNLogit(**{"endog": Y, "exog": X} | options)


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match="Did you mean 'reference'"):
        fr.PenalizedMNLogit.from_formula("y ~ age", curve_data(), refrence="a")


def test_a_response_outside_the_family_is_named():
    with pytest.raises(ValueError, match="counts of at least 0.*is -1 for subject"):
        fr.PenalizedGLM(Y - 1, X, family=fr.families.Poisson())


def test_a_column_of_ones_is_the_intercept():
    padded = np.insert(X, 4, 1, axis=1)
    result = fr.PenalizedMNLogit(Y, padded, np.insert(GROUPS, 4, 9)).fit(0.02)
    assert_allclose(result.params, fr.PenalizedMNLogit(Y, X, GROUPS).fit(0.02).params)
    assert_allclose(result.predict(padded), result.predict())


def test_the_callers_arrays_are_left_alone():
    given = [Y.copy(), np.asfortranarray(X), GROUPS.copy(), np.ones(150), np.zeros((150, 3))]
    for array in given:
        array.flags.writeable = False
    model = fr.PenalizedMNLogit(*given[:3], weights=given[3], offset=given[4])
    assert model.fit(0.02).bootstrap(2, rng=0).n_fits == 2


def test_nullable_columns_are_numbers_with_gaps():
    frame = pd.DataFrame(X.round()).add_prefix("c")
    expected = fr.PenalizedMNLogit(Y[2:], frame[2:]).fit(0.02).params
    frame = frame.astype({"c0": "Float64", "c1": "Int64", "c2": object, "c3": "float32"})
    frame.loc[0, "c0"], frame.loc[1, "c2"] = pd.NA, None
    with pytest.warns(DataWarning, match="Dropped 2 of 150"):
        models = [
            fr.PenalizedMNLogit(Y, frame, missing="drop"),
            fr.PenalizedMNLogit.from_formula("y ~ " + "+".join(frame), frame.assign(y=Y)),
        ]
    for model in models:
        assert_allclose(model.fit(0.02).params, expected)


def holed_data():
    x, _, scalars = curve_parts()
    x[0], x[3:60, ::4] = np.nan, np.nan
    x[3, 2:] = np.nan
    scalars.loc[1, "age"] = scalars.loc[2, "y"] = None
    ids = [f"s{i}" for i in range(120)]
    return fr.FunctionalData.from_arrays({"x": (TIMES, x)}, scalars=scalars, ids=ids)


def test_gaps_keep_a_subject_and_missing_variables_drop_it():
    data, formula = holed_data(), "y ~ fd(x) + age"
    with pytest.warns(DataWarning, match="Dropped 3 of 120") as caught:
        result = fit_formula(formula, data)
    assert len(caught) == 1
    assert list(result.predict().index) == list(data.ids[3:])
    with pytest.warns(DataWarning, match="1 of 118 curves have under a tenth"):
        predicted, labels = result.predict(data), result.classify(data)
    assert list(predicted.isna().any(axis=1)) == [True] * 2 + [False] * 118
    assert list(labels.isna()[:3]) == [True, True, False]
    with pytest.raises(ValueError, match="x for 's0'"):
        fit_formula(formula, data, missing="raise")


def test_new_times_and_no_response():
    powers = np.random.default_rng(0).standard_normal((4, 120)) / [[1], [5], [25], [125]]
    cubic, other = np.polynomial.polynomial.polyval, np.linspace(0.3, 9.9, 11)
    result = fit_formula(
        "y ~ fd(x, 4, smoothing=0)", curve_data(x=(TIMES, cubic(TIMES, powers))), 1e-3
    )
    new = fr.FunctionalData.from_arrays({"x": (other, cubic(other, powers[:, :1]))})
    assert_allclose(result.predict(new), result.predict()[:1], atol=1e-8)


def test_new_columns_in_another_order():
    frame = pd.DataFrame(X).add_prefix("c")
    result = fr.PenalizedMNLogit(Y, frame).fit(0.01)
    assert_allclose(result.predict(frame.iloc[:, ::-1]), result.predict())
    assert_allclose(result.predict(X[7]), result.predict().iloc[[7]])
    vectors = [
        fr.FunctionalData.from_arrays(vectors={"v": one}, scalars={"y": Y})
        for one in (frame, frame.iloc[:, ::-1])
    ]
    result = fit_formula("y ~ vec(v)", vectors[0])
    assert_allclose(result.predict(vectors[1]), result.predict())


def test_times_outside_the_domain_are_ignored_with_a_warning():
    result, x = fit_formula("y ~ fd(x)", curve_data()), curve_parts()[0]
    new = curve_data(x=([*TIMES, 12], np.column_stack([x, x[:, 0] + 99])))
    with pytest.warns(DataWarning, match="120 observations at times outside"):
        assert_allclose(result.predict(new), result.predict(), atol=1e-10)


def test_an_unseen_category_is_an_error():
    result = fit_formula("y ~ site", curve_data())
    with pytest.raises(ValueError, match="Subject 1 has an unknown category .'east'"):
        result.predict(pd.DataFrame({"site": ["west", "east"]}))


def test_an_offset_is_needed_and_used_at_prediction():
    frame = curve_parts()[2].assign(count=Y[:120], exposure=X[:120, 0] / 10)
    build = fr.PenalizedGLM.from_formula
    named = build("count ~ age", frame, family=fr.families.Poisson(), offset="exposure").fit(0)
    doubled = frame.assign(exposure=frame["exposure"] + np.log(2))
    assert_allclose(named.predict(doubled), 2 * named.predict())
    given = build("count ~ age", frame, family=fr.families.Poisson(), offset=frame["exposure"]).fit(
        0
    )
    with pytest.raises(ValueError, match="Pass offset="):
        given.predict(frame)
    assert_allclose(given.predict(frame, offset=doubled["exposure"]), named.predict(doubled))
