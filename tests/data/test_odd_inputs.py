"""Unusual but valid ways to pass data give what the usual way does."""

from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import funcreg as fr
from funcreg import FunctionalData as Data
from funcreg.exceptions import DataWarning

TABLE = np.arange(6.0).reshape(2, 3)
USUAL = Data.from_arrays({"x": ([0, 1, 2], TABLE)}).to_long()
SAME_AS_USUAL = {
    "times as categories": lambda: Data.from_arrays({"x": (pd.Categorical([0, 1, 2]), TABLE)}),
    "one scikit-fda curve": lambda: Data.from_arrays(
        {"x": SimpleNamespace(data_matrix=TABLE[..., None], grid_points=[[0, 1, 2]])}
    ),
    "ids in the index": lambda: Data.from_long(USUAL.set_index("id")),
    "ragged times out of order": lambda: Data(
        xr.Dataset(
            {
                "x": ("obs", [2.0, 0, 1, 5, 4, 3]),
                "n": ("subject", [3, 3], {"sample_dimension": "obs"}),
            },
            {"time": ("obs", [2, 0, 1, 2, 1, 0])},
        )
    ),
    "a coordinate marked as the time": lambda: Data(
        xr.Dataset({"x": (("subject", "k"), TABLE)}, {"at": ("k", [0, 1, 2], {"axis": "T"})})
    ),
}


@pytest.mark.parametrize("way", SAME_AS_USUAL)
def test_the_same_curves_come_out(way):
    assert_frame_equal(SAME_AS_USUAL[way]().to_long(), USUAL, check_dtype=False)


def test_masked_cells_are_gaps():
    data = Data.from_arrays({"x": ([0, 1, 2], np.ma.masked_equal(TABLE, 4))})
    assert data.to_long()["value"].tolist() == [0, 1, 2, 3, 5]


def test_periods_are_their_first_days():
    data = Data.from_arrays({"x": (pd.period_range("2020-01", periods=3, freq="M"), TABLE)})
    assert data.to_long()["time"][:3].tolist() == list(pd.date_range("2020", periods=3, freq="MS"))


def test_variables_may_have_the_names_of_the_layouts_dimensions():
    scalars = {"subject": [7, 8], "x_time": [1.5, 2.5]}
    data = Data.from_arrays({"x": ([0, 1, 2], TABLE)}, scalars=scalars)
    assert data.scalars.to_dict("list") == scalars
    assert_frame_equal(data.to_long(), USUAL)


def test_bytes_in_a_dataset_are_text():
    dataset = xr.Dataset({"town": ("subject", np.array(["Łódź".encode(), b"Ayr"]))})
    assert Data(dataset).scalars["town"].tolist() == ["Łódź", "Ayr"]


def test_data_without_points_describe_themselves():
    assert "no points" in repr(Data.from_arrays({"x": ([0, 1, 2], TABLE * np.nan)}))
    empty = Data.from_arrays(scalars={"y": [1, 2]}).to_long()
    assert empty.empty and list(empty) == list(USUAL)


def test_a_long_table_gives_scalars_and_a_vector_that_one_subject_lacks():
    rows = {"id": list("aabbc"), "variable": list("vvvvx"), "time": [5, 9, 5, 9, 0]}
    frame = pd.DataFrame(rows | {"value": [1.0, 2, 3, 4, 5], "age": [30, 30, 40, 40, 50]})
    data = Data.from_long(frame, vectors=["v"])
    assert_array_equal(data["v"], [[1, 2], [3, 4], [np.nan, np.nan]])
    assert data.scalars["age"].tolist() == [30, 40, 50]


def test_ids_that_look_alike_are_kept_apart_with_a_warning():
    with pytest.warns(DataWarning, match="kept apart"):
        data = Data.from_long(USUAL.assign(id=["ann"] * 3 + ["Ann "] * 3))
    assert len(data) == 2


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a,b\nTRUE,1\nfalse,2\n", {}, {"a": [True, False], "b": [1, 2]}),
        ("x,y\na,b\n1,2\n", {"skiprows": 1}, {"a": [1], "b": [2]}),
        ("a,b\n1,2,,\n3,4\n5,6\n", {}, {"a": [1, 3, 5], "b": [2, 4, 6]}),
        ("a\nx\ny\nz;w\nv\nu\n", {}, {"a": ["x", "y", "z;w", "v", "u"]}),
    ],
)
def test_odd_files(content, options, expected, tmp_path):
    (tmp_path / "table.csv").write_text(content)
    assert fr.read_table(tmp_path / "table.csv", **options).to_dict("list") == expected


def test_a_sheets_ids_keep_the_zeros_that_it_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["code", "b"], [7, 1], [12, 2]):
        book.active.append(row)
    for cell in book.active["A"][1:]:
        cell.number_format = "000"
    book.save(tmp_path / "table.xlsx")
    assert fr.read_table(tmp_path / "table.xlsx")["code"].tolist() == ["007", "012"]


def test_a_line_too_long_for_one_cell_rules_out_a_separator(tmp_path):
    names = ["a;b", *(f"wavelength_{k:05}" for k in range(9000))]
    (tmp_path / "table.csv").write_text(",".join(names) + "\n" + ",".join(["1"] * 9001) + "\n")
    assert list(fr.read_table(tmp_path / "table.csv")) == names


def test_polars_needs_no_pyarrow(monkeypatch):
    polars = pytest.importorskip("polars")

    def needs_pyarrow(*args, **kwargs):
        raise ModuleNotFoundError("pyarrow")

    frame = polars.DataFrame(USUAL.to_dict("list"))
    monkeypatch.setattr(polars.Series, "to_pandas", needs_pyarrow)
    assert_frame_equal(Data.from_long(frame).to_long(), USUAL, check_dtype=False)
