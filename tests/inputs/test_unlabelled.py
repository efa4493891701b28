"""Polars, Arrow and arrays have no labels, and their columns mean what they mean in pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import people

import funcreg as fr

Data, glm = fr.FunctionalData, fr.PenalizedGLM.from_formula
ROWS = people(20).assign(k=lambda rows: 1 + rows.row % 3)
MIXED = ROWS.sample(frac=1, random_state=0)
EXPECTED = glm("number ~ a", MIXED, weights="k", offset="c").fit(0)
COLUMNS = {
    "polars": lambda column: pl.Series(column.to_numpy()),
    "arrow": lambda column: pa.array(column.to_numpy()),
    "xarray": lambda column: xr.DataArray(column.to_numpy()),
    "numpy": lambda column: column.to_numpy(),
}
TABLES = {
    "polars": pl.from_pandas,
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "dict": lambda frame: {name: frame[name].to_numpy() for name in frame},
}


@pytest.mark.parametrize("bare", COLUMNS.values(), ids=COLUMNS)
def test_unlabelled_columns_are_matched_by_position(bare):
    options, slope = {"weights": bare(MIXED.k), "offset": bare(MIXED.c)}, bare(MIXED.a)
    data = Data.from_arrays(scalars=ROWS).isel(MIXED.index)
    for model in (
        glm("number ~ slope", MIXED, **options),
        glm("number ~ a", data, **options),
        fr.PenalizedGLM(bare(MIXED.number), MIXED[["a"]], **options),
        fr.PenalizedGLM(MIXED.number, slope, **options),
    ):
        assert_allclose(model.fit(0).params, EXPECTED.params)
    found = EXPECTED.metrics(MIXED, endog=bare(MIXED.number), offset=bare(MIXED.c))
    assert found.equals(EXPECTED.metrics(MIXED))
    kept = list(MIXED.index[MIXED.a > 0])
    assert list(glm("number ~ a", MIXED, subset=bare(MIXED.a > 0)).ids) == kept
    assert list(data.isel(bare(MIXED.a > 0)).ids) == kept


@pytest.mark.parametrize("bare", TABLES.values(), ids=TABLES)
def test_the_rows_of_unlabelled_data_get_no_labels_to_match(bare):
    model = glm("number ~ a", bare(MIXED), weights=MIXED.k, offset=MIXED.c)
    assert_allclose(model.fit(0).params, EXPECTED.params)
    assert_allclose(EXPECTED.predict(bare(MIXED), offset=MIXED.c), EXPECTED.predict())
    assert model.score_test(clusters=MIXED.who).variables.equals(
        model.score_test(clusters="who").variables
    )
    data = Data.from_arrays(scalars=bare(MIXED), ids=MIXED.index)
    assert data.scalars["row"].tolist() == list(MIXED.index)


@pytest.mark.parametrize("count", [len(ROWS), 40])
def test_after_a_subset_an_array_follows_the_data_that_were_passed(count):
    model = glm("number ~ a", ROWS, subset=MIXED.index[:count], offset="c")
    assert model.score_test(clusters=ROWS.who.to_numpy()).variables.equals(
        model.score_test(clusters="who").variables
    )
    result = model.fit(0)
    found = result.metrics(endog=ROWS.number.to_numpy(), offset=ROWS.c.to_numpy())
    assert found.equals(result.metrics())


def test_unlabelled_scalars_are_not_joined_by_row_number():
    visits = pd.DataFrame({"id": [2, 0, 1], "time": 0, "variable": "x", "value": 1.0})
    with pytest.raises(ValueError, match="no column 'id'"):
        Data.from_long(visits, scalars=pl.DataFrame({"y": list("abc")}))


TYPED = pd.DataFrame(
    {
        "arm": pd.Categorical(["low", None, "high"], ["low", "high"]),
        "grade": pd.Categorical(["b", "a", None], ["b", "c", "a"], ordered=True),
        "when": pd.to_datetime(["2024-01-01", None, "2024-07-01"]).tz_localize("Europe/Paris"),
        "took": pd.to_timedelta([1, None, 3], "h"),
        "flag": pd.array([True, None, False]),
        "n": pd.array([1, None, 3]),
        "key": np.array([2**63 + 5, 1, 2], "uint64"),
    }
)


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
        lambda frame: pl.from_pandas(frame).cast({"grade": pl.Enum(["b", "c", "a"])}),
    ],
    ids=["arrow", "arrow in pandas", "polars"],
)
def test_nulls_zones_and_order(convert):
    found, expected = (Data.from_wide(one).scalars for one in (convert(TYPED), TYPED))
    assert_frame_equal(found.drop(columns="arm"), expected.drop(columns="arm"))
    assert found["arm"].isna().tolist() == [False, True, False] and found["key"][0] == 2**63 + 5


def test_arrow_keeps_an_order_of_categories_that_was_chosen():
    chosen = pa.Table.from_pandas(TYPED[["arm"]])
    assert list(Data.from_wide(chosen).scalars["arm"].cat.categories) == ["low", "high"]
    encoded = pa.table({"y": [1.0, 2.0], "arm": pa.array(["low", "high"]).dictionary_encode()})
    assert glm("y ~ arm", encoded).exog_names[1] == "arm[T.low]"


@pytest.mark.parametrize("lists", [pl.Series, pa.array, pd.Series])
def test_columns_of_lists(lists):
    rows, table = [[1.0, None], None, [3.0, 4.0]], [[1, np.nan], [np.nan] * 2, [3, 4]]
    ragged = lists([[0.0], None, [1.0, 5.0]]), lists([[1.0], None, [3.0, 4.0]])
    curves = {"x": ([0, 1], lists(rows)), "z": ragged}
    data = Data.from_arrays(curves, {"v": lists(rows)}, {"u": lists(rows)})
    for name in "xvu":
        assert_allclose(data[name], table)
    assert data.to_long().query("variable == 'z'")["time"].tolist() == [0, 1, 5]


def test_a_column_of_lists_is_a_vector_in_a_formula():
    frame = pl.DataFrame({"y": ROWS.number.to_numpy(), "v": ROWS[["a", "b"]].to_numpy()})
    assert_allclose(
        glm("y ~ vec(v)", frame).fit(0).params, glm("number ~ a + b", ROWS).fit(0).params
    )
