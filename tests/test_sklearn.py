import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import (
    GROUPS,
    TIMES,
    arrays,
    bursts,
    curve_data,
    curve_parts,
    fit_formula,
    mixtures,
    spectra,
    with_curve,
)
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import (
    check_transformer_get_feature_names_out,
    check_transformer_get_feature_names_out_pandas,
    parametrize_with_checks,
)

import funcreg as fr
from funcreg.sklearn import (
    BasisTransformer,
    CurveClassifier,
    CurveRegressor,
    PenalizedMNLogitClassifier,
    ShapeTransformer,
)


@pytest.mark.filterwarnings("ignore:BIC was overruled")
@parametrize_with_checks(
    [
        PenalizedMNLogitClassifier(penalty=fr.GroupLasso(), tol=1e-10),
        PenalizedMNLogitClassifier(lam=0.01, tol=1e-10),
        BasisTransformer(),
        ShapeTransformer(),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@parametrize_with_checks([CurveRegressor(), CurveClassifier()])
def test_the_curve_estimators_pass_the_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("formula", ["y ~ fd(x)", "y ~ fd(x) + shape(x)"])
def test_the_regressor_is_the_posterior_of_its_formula(formula):
    (t, x, y), new = mixtures(40, 0, points=60), mixtures(5, 1, points=60)
    expected = fr.PenalizedGLM.from_formula(formula, with_curve(t, x, y)).fit_bayes(rng=0)
    regressor = CurveRegressor(shape="shape" in formula, times=t).fit(x, y)
    assert_allclose(regressor.predict(new[1]), expected.predict(with_curve(*new)))
    assert regressor.results_.model.formula == formula


def test_the_classifier_takes_channels_with_gaps_and_keeps_its_labels():
    def channels(n, seed):
        _, x, y = bursts(n, seed)
        x = np.stack([np.random.default_rng(seed + 9).normal(size=x.shape), x], axis=1)
        x[::5, 0, 10:14] = np.nan
        return x, np.array(["steady", "burst"])[y]

    classifier, (x, y) = CurveClassifier().fit(*channels(160, 0)), channels(60, 1)
    assert classifier.classes_.tolist() == ["burst", "steady"] and classifier.score(x, y) > 0.95
    assert classifier.results_.selected_variables["shape(x1)"]
    with pytest.raises(ValueError, match=r"shape \(2, 100\), but had \(2, 120\)"):
        classifier.predict(x[..., :100])
    x[3, 1] = np.nan
    with pytest.raises(ValueError, match="Row 3 of X lacks a whole curve"):
        classifier.predict(x)


@pytest.mark.parametrize("classes", [2, 3])
def test_the_classifier_is_the_model(classes):
    y, x = arrays(classes=classes)
    x, groups = np.insert(x, 2, 1, axis=1), np.insert(GROUPS, 2, 9)
    found = PenalizedMNLogitClassifier(groups=groups).fit(x, y).predict_proba(x)
    assert_allclose(found, fr.PenalizedMNLogit(y, x, groups).fit().predict(), atol=1e-12)


def test_a_pipeline_is_the_formula_and_can_be_searched():
    x, w, scalars = curve_parts(400)
    grid, y = np.hstack([x, w]), scalars["y"]
    pipeline = make_pipeline(
        BasisTransformer(n_curves=2, times=TIMES, nbasis=5),
        PenalizedMNLogitClassifier(groups=2, lam=0, tol=1e-9),
    )
    expected = fit_formula("y ~ fd(x, 5) + fd(w, 5)", curve_data(400), 0).predict()
    assert_allclose(pipeline.fit(grid, y).predict_proba(grid), expected, atol=1e-7)
    grid[::7, 3] = np.nan
    assert cross_val_score(pipeline, grid, y, cv=3).mean() > y.value_counts(normalize=True).max()
    choices = {"basistransformer__nbasis": [4, 6], "penalizedmnlogitclassifier__lam": [0.02, 10]}
    search = GridSearchCV(pipeline, choices, cv=3, scoring="neg_log_loss").fit(grid, y)
    assert search.best_params_["penalizedmnlogitclassifier__lam"] == 0.02


def test_scores_have_the_curves_l2_norm():
    scores = BasisTransformer(times=TIMES).fit_transform([TIMES, 2 + 0 * TIMES, -TIMES])
    assert_allclose((scores**2).sum(axis=1), [1000 / 3, 40, 1000 / 3], rtol=1e-6)


def test_all_curves_get_the_width_of_the_most_detailed():
    times, peaks, _ = spectra(40, 0)
    lines = np.outer(np.arange(40), times)
    for basis in ("bspline", "fpca"):
        transformer = BasisTransformer(n_curves=2, basis=basis).fit(np.hstack([peaks, lines]))
        alone = BasisTransformer(basis=basis).fit_transform(peaks)
        assert np.bincount(transformer.groups_).tolist() == [alone.shape[1]] * 2
    scores = BasisTransformer(times=times).fit_transform(peaks)
    distance = np.sqrt(np.mean((peaks[0] - peaks[2]) ** 2))
    assert np.linalg.norm(scores[0] - scores[2]) == pytest.approx(distance, rel=0.02)


def test_the_shape_transformer_gives_the_formulas_columns():
    times, values, y = bursts(30, 0)
    model = fr.PenalizedMNLogit.from_formula("y ~ shape(x, 7)", with_curve(times, values, y))
    assert np.allclose(ShapeTransformer(size=7).fit_transform(values), model.exog[:, 1:])


def test_labelled_groups_are_matched_by_name():
    frame = curve_parts()[2]
    for groups in (pd.Series({"dose": "d", "age": "a"}), {"dose": "d", "age": "a"}):
        fitted = PenalizedMNLogitClassifier(groups=groups, lam=0.1).fit(
            frame[["age", "dose"]], frame.y
        )
        assert fitted.results_.selected_variables.to_dict() == {"a": True, "d": False}
    with pytest.raises(ValueError, match="groups has no label for the columns 'dose'"):
        PenalizedMNLogitClassifier(groups={"age": "a"}).fit(frame[["age", "dose"]], frame.y)


def test_without_an_intercept_a_column_of_ones_has_the_coefficient():
    y, x = arrays()
    ones = np.column_stack([x, np.ones(len(x))])
    found = PenalizedMNLogitClassifier(fit_intercept=False, lam=0.01).fit(ones, y)
    assert not found.intercept_.any()
    assert_allclose(found.predict_proba(ones), found.results_.predict(ones))


@pytest.mark.parametrize("transformer", [BasisTransformer(), ShapeTransformer(size=4)])
def test_feature_names_are_checked(transformer):
    check_transformer_get_feature_names_out("name", transformer)
    check_transformer_get_feature_names_out_pandas("name", transformer)


def test_the_package_loads_on_first_use(monkeypatch):
    monkeypatch.delattr(fr, "sklearn")
    assert fr.sklearn.CurveRegressor is CurveRegressor
