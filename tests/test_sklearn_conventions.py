"""What scikit-learn's users pass, and its estimator checks do not try."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.ensemble import AdaBoostClassifier
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.sklearn import (
    BasisTransformer,
    CurveClassifier,
    CurveRegressor,
    PenalizedMNLogitClassifier,
)

rng = np.random.default_rng(0)
X = rng.normal(size=(60, 20)).cumsum(axis=1)
NUMBER, PEOPLE = X[:, 5] + rng.normal(size=60), np.arange(60) // 5
Y = NUMBER > 0


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]", "Int64", "string", "category"])
@pytest.mark.parametrize(
    "model", [CurveClassifier(shape=False), PenalizedMNLogitClassifier(lam=0.05)]
)
def test_labels_of_any_type_come_back_as_they_were(model, dtype):
    y, expected = pd.Series(Y).astype(dtype), sklearn.clone(model).fit(X, Y)
    found = sklearn.clone(model).fit(X, y)
    assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-6)
    assert list(map(str, found.classes_)) == sorted(set(map(str, y)))


@pytest.mark.parametrize("headers", [1100.0 + 2 * np.arange(20), range(20)])
def test_columns_with_numbers_as_headers_are_matched_by_them(headers):
    table = pd.DataFrame(X, columns=headers)
    for method in (
        CurveRegressor(shape=False).fit(table, NUMBER).predict,
        CurveClassifier(shape=False).fit(table, Y).predict_proba,
        BasisTransformer().fit(table).transform,
        PenalizedMNLogitClassifier(lam=0.05).fit(table, Y).predict_proba,
    ):
        assert_allclose(method(table.iloc[:, ::-1]), method(X))
        assert_allclose(method(table.iloc[:, ::-1].rename(columns=str)), method(X))
    with pytest.warns(DataWarning, match="matched by position"):
        BasisTransformer().fit(table.rename(columns=lambda x: x + 1)).transform(
            table.rename(columns=lambda x: x + 9)
        )


@pytest.mark.parametrize("headers", [["x0", "x1", "x2"], [900.0, 902.0, 904.0]])
def test_the_results_know_the_features(headers):
    table = pd.DataFrame(X[:, [5, 12, 19]], columns=headers)
    model = PenalizedMNLogitClassifier(lam=0.02).fit(table, Y)
    assert list(model.results_.selected_variables.index) == headers
    assert_allclose(model.results_.predict(table.iloc[:, ::-1]), model.predict_proba(table))


def test_weights_that_cannot_count_rows_have_no_scale():
    weights = rng.uniform(1, 3, 60)
    fits = [
        PenalizedMNLogitClassifier().fit(X[:, 3:7], Y, total * weights / weights.sum()).coef_
        for total in (1, 2, 1e4)
    ]
    assert fits[0].any()
    assert_allclose(fits[1:], [fits[0]] * 2, atol=1e-6)
    boosted = AdaBoostClassifier(PenalizedMNLogitClassifier(lam=0.01), n_estimators=3)
    assert boosted.fit(X[:, 3:7], Y).score(X[:, 3:7], Y) > 0.7


def test_groups_reach_the_splitter_or_are_clusters():
    def model(cv):
        return PenalizedMNLogitClassifier(
            penalty=fr.GroupLasso(), criterion="cv", cv=cv, random_state=0
        )

    x = StandardScaler().fit_transform(X[:, 3:7])
    expected = model(list(GroupKFold(3).split(x, Y, PEOPLE))).fit(x, Y).coef_
    assert_allclose(model(GroupKFold(3)).fit(x, Y, groups=PEOPLE).coef_, expected)
    with sklearn.config_context(enable_metadata_routing=True):
        piped = make_pipeline(StandardScaler(), model(GroupKFold(3))).fit(x, Y, groups=PEOPLE)
        assert_allclose(piped[-1].coef_, expected, atol=1e-8)
        for inner in 3, GroupKFold(3):
            scores = cross_val_score(
                model(inner), x, Y, cv=GroupKFold(2), params={"groups": PEOPLE}
            )
            assert scores.min() > 0.6
    copies = np.arange(60).repeat(3)
    fitted = PenalizedMNLogitClassifier().fit(x[copies], Y[copies], groups=copies)
    assert fitted.results_.design_effect == pytest.approx(3, rel=0.2)


def test_missing_labels_and_rows_of_unequal_length_are_named():
    with pytest.raises(ValueError, match="another missing value"):
        CurveClassifier().fit(X, pd.Series(Y, dtype="string").mask(PEOPLE == 0))
    with pytest.raises(ValueError, match="differ in length"):
        BasisTransformer().fit([X[0], X[1, :9]])


def test_no_random_state_is_numpys_global_one():
    state, runs = np.random.get_state(), []
    for seed in 0, 0, 1:
        np.random.seed(seed)
        runs.append(CurveRegressor(shape=False, random_state=None).fit(X, NUMBER).predict(X))
    np.random.set_state(state)
    assert (runs[0] == runs[1]).all() and (runs[0] != runs[2]).any()


@pytest.mark.parametrize("channels", [(), (1,)])
def test_series_of_unequal_length_end_in_gaps(channels):
    lengths = 15 + np.arange(60) % 6
    series = [row[:n].reshape(*channels, -1) for row, n in zip(X, lengths, strict=True)]
    padded = np.where(np.arange(20) < lengths[:, None], X, np.nan)
    model = CurveRegressor(shape=False).fit(series, NUMBER)
    expected = CurveRegressor(shape=False).fit(padded, NUMBER).predict(padded)
    assert_allclose(model.predict(series), expected)
    assert_allclose(model.predict(series[:1]), expected[:1])
    with pytest.warns(DataWarning, match="beyond those are ignored"):
        assert_allclose(model.predict([np.append(X[5], 9).reshape(*channels, -1)]), expected[5])
