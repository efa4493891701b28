"""What has labels is matched by them, and the neighbours' conventions hold."""

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from samples import TIMES, curve_parts, with_curve
from sklearn.base import clone
from sklearn.model_selection import KFold

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.sklearn import PenalizedMNLogitClassifier

X, _, FRAME = curve_parts()
NAMED = FRAME.set_axis([f"p{k}" for k in range(120)])
glm = fr.PenalizedGLM.from_formula
OTHERS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "dict": lambda frame: frame.to_dict("list"),
}


@pytest.mark.parametrize("convert", OTHERS.values(), ids=OTHERS)
def test_other_frames_are_read_by_their_column_names(convert):
    expected = glm("level ~ age + site", FRAME).fit(0)
    assert_allclose(glm("level ~ age + site", convert(FRAME)).fit(0).params, expected.params)
    assert_allclose(expected.predict(convert(FRAME[["site", "age"]])), expected.predict())
    plain = fr.PenalizedGLM(
        pl.from_pandas(FRAME.level), pl.from_pandas(FRAME[["age", "dose"]])
    ).fit(0)
    assert_allclose(plain.predict(convert(FRAME[["dose", "age"]])), plain.predict())


def test_labelled_arrays_are_matched_by_their_labels():
    backwards = xr.DataArray(NAMED.dose[::-1])
    expected = glm("level ~ age + dose", NAMED, weights="dose", offset="dose").fit(0).params
    assert_allclose(
        glm("level ~ age + backwards", NAMED, weights=backwards, offset=backwards).fit(0).params,
        expected,
    )
    curves = xr.DataArray(X[::-1].T, {"time": TIMES, "id": NAMED.index[::-1]})
    assert_allclose(fr.FunctionalData.from_arrays({"x": (TIMES, curves)}, ids=NAMED.index)["x"], X)
    groups = pd.Series({"dose": "d", "age": "a"})
    assert fr.PenalizedGLM(FRAME.level, FRAME[["age", "dose"]], groups).groups[1:] == ["a", "d"]


def test_clusters_are_matched_by_label():
    model, person = glm("level ~ age", NAMED), pd.Series(np.arange(120) // 4, NAMED.index)
    assert model.score_test(
        clusters=xr.DataArray(person.sample(frac=1, random_state=0))
    ).variables.equals(model.score_test(clusters=person.to_numpy()).variables)


def test_an_index_that_may_have_been_reset_gets_a_warning():
    mixed = FRAME.sample(frac=1, random_state=0)
    for endog, exog in ((mixed.level, FRAME[["age"]]), (FRAME.level, mixed[["age"]])):
        with pytest.warns(DataWarning, match="same index in different orders"):
            assert_allclose(
                fr.PenalizedGLM(endog, exog).fit(0).params, glm("level ~ age", FRAME).fit(0).params
            )


def test_one_row_as_a_series_or_a_dict():
    result = glm("level ~ age + site", NAMED).fit(0)
    for row in (NAMED.iloc[5], NAMED.iloc[5].to_dict()):
        assert_allclose(result.predict(row), result.predict().iloc[5])
    assert len(glm("level ~ age", NAMED).fit(0).predict(NAMED.age)) == 120


@pytest.mark.parametrize("numbers", [[1, 2, 3], [2, 0, 1]])
def test_scalars_without_the_id_column_are_not_joined_by_row_number(numbers):
    visits = pd.DataFrame({"id": numbers, "time": 0, "variable": "x", "value": 1.0})
    with pytest.raises(ValueError, match="no column 'id'.*Rename the column 'patient'"):
        fr.FunctionalData.from_long(
            visits, scalars=pd.DataFrame({"patient": numbers, "y": list("abc")})
        )


def test_ids_of_two_levels_serve_every_result():
    ids = pd.MultiIndex.from_product([list("abc"), range(40)])
    data = fr.FunctionalData.from_arrays({"x": (TIMES, X)}, scalars=FRAME.set_axis(ids))
    assert_allclose(data.sel([("b", 1), ("a", 0)])["x"], X[[41, 0]])
    result = glm(
        "level ~ fd(x)", fr.FunctionalData.from_long(data.to_long(), scalars=data.scalars)
    ).fit(0.1)
    assert (
        list(result.predict().index)
        == list(ids)
        == list(result.contributions("x")["subject"].values)
    )


@pytest.mark.parametrize("twin", ["cafe\u0301", "café.", "ｃａｆé", "café\u200b"])
def test_labels_that_look_alike_are_refused(twin):
    with pytest.raises(ValueError, match="differ only"):
        fr.PenalizedMNLogit(["café", twin, "tea"] * 40, FRAME.age)
    assert len(fr.PenalizedMNLogit(["A+", "A-", "A"] * 40, FRAME.age).classes) == 3


def test_nested_parameters_reach_a_copy_of_the_penalty():
    penalty = fr.Adaptive(fr.SparseGroupLasso())
    model = clone(PenalizedMNLogitClassifier(penalty=penalty)).set_params(
        penalty__penalty__alpha=1, penalty__power=1
    )
    assert repr(model.penalty) == "Adaptive(SparseGroupLasso(alpha=1.0), power=1)"
    assert model.get_params()["penalty__penalty__alpha"] == 1 and penalty.power == 2
    with pytest.raises(ValueError, match="alpha must be"):
        model.set_params(penalty__penalty__alpha=2)


@pytest.mark.parametrize(
    "cv", [None, KFold(3), list(KFold(3).split(X))], ids=["none", "splitter", "list"]
)
def test_the_classifiers_folds_count_rows_of_weight_zero(cv):
    weights = (np.arange(120) > 14) * 1.0
    found = PenalizedMNLogitClassifier(criterion="cv", cv=cv, random_state=0).fit(
        X[:, :3], FRAME.y, weights
    )
    expected = fr.PenalizedMNLogit(FRAME.y, X[:, :3], weights=weights).fit(
        criterion="cv", cv=cv or 5, rng=0
    )
    assert found.results_.mle_retvals["cv"] == pytest.approx(expected.mle_retvals["cv"])


@pytest.mark.parametrize("formula", ["level ~ 0 + site + age", "level ~ 0 + age", "level ~ site"])
def test_counts_of_parameters_are_statsmodels(formula):
    found, expected = glm(formula, FRAME).fit(0), sm.OLS.from_formula(formula, FRAME).fit()
    assert (found.df_model, found.df_resid) == (expected.df_model, expected.df_resid)


def test_each_table_of_every_summary_escapes_its_labels():
    model = fr.PenalizedMNLogit.from_formula(
        "y ~ fd(x, 4)", with_curve(TIMES, X, FRAME.y.replace("a", "=<i>&"))
    )
    for source in (model.fit(0.02), model.fit_bayes(draws=20, rng=0), model.score_test()):
        tables = source.summary().tables
        assert (
            "&lt;i&gt;" in (text := "".join(one.as_html() for one in tables)) and "<i>" not in text
        )
        assert "<i>" not in "".join(one.as_latex_tabular() for one in tables)
        assert "\n=" not in "".join(one.as_csv() for one in tables)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_joblibs_other_backends(backend):
    model = glm("level ~ age + dose", FRAME)

    def run(n_jobs):
        boot, post = (
            model.fit(0).bootstrap(4, rng=0, n_jobs=n_jobs),
            model.fit_bayes(draws=20, rng=0, n_jobs=n_jobs),
        )
        return pd.concat([boot.conf_int(), post.conf_int()])

    with joblib.parallel_config(backend=backend):
        assert run(2).equals(run(1))


@pytest.mark.parametrize("ids", [np.arange(120), NAMED.index], ids=["numbered", "named"])
def test_a_column_of_scalars_that_were_reordered_gets_a_warning(ids):
    long = pd.DataFrame({"id": ids.repeat(len(TIMES)), "time": np.tile(TIMES, 120), "x": X.ravel()})
    people = FRAME.assign(id=ids)

    def read(table):
        return fr.FunctionalData.from_long(long, variable=None, value="x", scalars=table)

    same = glm("level ~ age", read(people), sampling_weights=people["dose"])
    data = read(people := people[::-1].reset_index(drop=True))
    for weights in "dose", data.scalars["dose"], people.set_index("id")["dose"]:
        model = glm("level ~ age", data, sampling_weights=weights)
        assert_allclose(model.fit(0).params, same.fit(0).params)
    for call in (
        lambda: glm("level ~ age", data, sampling_weights=people["dose"]),
        lambda: glm("level ~ age", data, subset=people["age"] > 50),
        lambda: data.isel(people["age"] > 50),
    ):
        with pytest.warns(DataWarning, match="goes to the wrong subjects"):
            call()
