from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from samples import TIMES, curve_data, curve_parts, fit_formula

import funcreg as fr
from funcreg.exceptions import DataWarning

Data = fr.FunctionalData
LONG = pd.DataFrame(
    {"id": list("aabbb"), "variable": "x", "time": [0.0, 1, 0, 1, 2], "value": [1.0, 2, 3, 4, 5]}
)
VALUES = [[1, 2, np.nan], [3, 4, 5]]


@pytest.mark.parametrize(
    "build",
    [
        lambda: Data.from_arrays({"x": ([0, 1, 2], VALUES)}, ids=["a", "b"]),
        lambda: Data.from_arrays({"x": ([0, 1, 2], [[1, 2, None], [3, 4, 5]])}, ids=["a", "b"]),
        lambda: Data.from_arrays({"x": ([[1, 0], [0, 1, 2]], [[2, 1], [3, 4, 5]])}, ids=["a", "b"]),
        lambda: Data.from_arrays({"x": ([0, 1, 2], np.float32(VALUES))}, ids=["a", "b"]),
        lambda: Data.from_long(LONG.iloc[[1, 4, 0, 2, 3]]),
        lambda: Data.from_long(LONG.convert_dtypes()),
        lambda: Data.from_long(LONG.convert_dtypes(dtype_backend="pyarrow")),
        lambda: Data.from_long(
            LONG.drop(columns="variable").rename(columns={"value": "x"}), variable=None, value=["x"]
        ),
        lambda: Data.from_wide(
            pd.DataFrame(VALUES, ["a", "b"], ["x0", "x_1", "x 2.0"]), curves={"x": "x"}
        ),
        lambda: Data.from_wide(
            pd.DataFrame(VALUES, columns=list("pqr")).astype("Int64").assign(key=["a", "b"]),
            {"x": {"r": 2, "p": 0, "q": 1}},
            id="key",
        ),
        lambda: Data(
            xr.Dataset(
                {"x": (("time", "gene"), np.transpose(VALUES))},
                {"time": [0, 1, 2], "gene": ["a", "b"]},
            )
        ),
        lambda: Data.from_skfda(
            SimpleNamespace(
                data_matrix=np.array(VALUES)[..., None], grid_points=([0, 1, 2],),
                sample_names=("a", "b"),
            )
        ),
        lambda: Data.from_skfda(
            SimpleNamespace(
                start_indices=[0, 2], points=LONG[["time"]].to_numpy(),
                values=LONG[["value"]].to_numpy(), sample_names=("a", "b"),
            )
        ),
    ],
)  # fmt: skip
def test_every_constructor_reads_the_same_curves(build):
    assert_frame_equal(build().to_long(), LONG, check_dtype=False)


def test_constructors_take_paths(tmp_path):
    LONG.to_csv(tmp_path / "long.csv", index=False)
    (tmp_path / "subjects.csv").write_text("id;age\nb;2,5\na;1,5\n")
    (tmp_path / "wide.tsv").write_text("id\tage\tx0\tx1\tx2\na\t1.5\t1\t2\t\nb\t2.5\t3\t4\t5\n")
    for data in (
        Data.from_long(tmp_path / "long.csv", scalars=str(tmp_path / "subjects.csv")),
        Data.from_wide(tmp_path / "wide.tsv", {"x": "x"}, id="id"),
    ):
        assert_frame_equal(data.to_long(), LONG, check_dtype=False)
        assert data.scalars["age"].to_dict() == {"a": 1.5, "b": 2.5}


def mixed_data():
    rng = np.random.default_rng(0)
    times = [np.sort(rng.random(k)) for k in (3, 0, 1, 5)]
    return Data.from_arrays(
        {
            "r/s": (times, [t**2 for t in times]),
            "g": ([0, 1], [[1, 2], [3, np.nan], [5, 6], [7, 8]]),
        },
        {"v": rng.random((4, 2))},
        {
            "y": pd.Categorical(["lo", "hi", None, "lo"], ["lo", "mid", "hi"]),
            "note": ["é", None, "", "x"],
            "flag": [True, False, True, True],
            "seen": pd.to_datetime(["2024-01-01", None, "2024-03-01", "2024-03-02"]),
        },
        ids=["007", "b", "c", "d"],
    )


def test_ragged_curves_are_stored_contiguously_and_can_be_selected():
    data = mixed_data()
    assert data["r/s"].shape == (9,)
    assert data.dataset["r/s_count"].attrs == {"sample_dimension": "r/s_obs"}
    whole = data.to_long().set_index("id")
    for part in (data.sel(["d", "007"]), data.isel([3, 0])):
        assert_frame_equal(part.to_long().set_index("id"), whole.loc[["d", "007"]])
    assert list(data.isel([False, True, True, False]).ids) == ["b", "c"]


@pytest.mark.parametrize("route", ["netcdf", "long", "dataset"])
def test_round_trips(route, tmp_path):
    data = mixed_data()
    if route == "netcdf":
        data.to_netcdf(tmp_path / "data.nc")
        again = Data(tmp_path / "data.nc")
    elif route == "long":
        again = Data.from_long(data.to_long(), scalars=data.scalars, vectors=["v"])
    else:
        again = Data(data.dataset)
    assert_frame_equal(again.to_long(), data.to_long())
    assert_frame_equal(again.scalars, data.scalars)
    assert_frame_equal(again.describe().sort_index(), data.describe().sort_index())


def test_the_yeast_fit_survives_both_round_trips(yeast, tmp_path):
    yeast.dataset.to_netcdf(tmp_path / "plain.nc")
    formula = "phase ~ vec(clb2) + fd(alpha)"
    expected = fit_formula(formula, yeast).predict()
    for data in (
        Data(tmp_path / "plain.nc"),
        Data.from_long(yeast.to_long(), scalars=yeast.scalars),
    ):
        assert_allclose(fit_formula(formula, data).predict(), expected, atol=1e-8)


def test_scalars_are_matched_by_id_and_mismatches_reported():
    scalars = pd.DataFrame({"age": [30, 20]}, index=["z", "b"])
    with pytest.warns(DataWarning, match="curves but no scalars: 'a'.*scalars but no curves: 'z'"):
        data = Data.from_long(LONG, scalars=scalars)
    assert_array_equal(data.scalars["age"][["a", "b", "z"]], [np.nan, 20, 30])
    labelled = Data.from_arrays(scalars={"age": scalars["age"]}, ids=["b", "z"])
    assert list(labelled["age"].values) == [20, 30]


def test_a_shuffled_frame_is_never_silently_mispaired():
    """Its index is a permutation of the positions, so labels and positions disagree."""
    x, _, scalars = curve_parts()
    order = np.random.default_rng(0).permutation(len(x))
    data = Data.from_arrays({"x": (TIMES, x[order])}, scalars=scalars.iloc[order])
    assert_array_equal(data.sel([5])["x"][0], x[5])
    assert data.sel([5])["age"].item() == scalars["age"][5]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Data.from_long(LONG.replace(4.0, np.inf)), "'x' is infinite for subject 'b'"),
        (lambda: Data.from_long(LONG.assign(time=[0, 1, 0, None, 2])), "missing.*time.*'b'"),
        (lambda: Data.from_long(LONG.assign(value=[1, 2, "<3", 4, 5])), "row 2 has '<3'"),
        (lambda: Data.from_long(LONG, time="tme"), "Did you mean 'time'"),
        (lambda: Data.from_long(LONG, scalars=pd.DataFrame({"k": 1}, ["a", "a"])), "repeats.*'a'"),
        (lambda: Data.from_long(LONG, scalars=pd.DataFrame({"k": [1, 2]})), "No id of the curves"),
        (lambda: Data.from_arrays(scalars={"k": [1, 2]}, ids=[7, 7]), "ids 7 are repeated"),
        (lambda: Data.from_arrays({"x": ([0, 1], VALUES)}), "subjects x times"),
        (lambda: Data.from_arrays({"x": ([0, 1, 2], VALUES)}, scalars={"k": [1]}), "1 rows"),
        (lambda: Data.from_wide(LONG, {"x": "x"}), "No column is 'x'"),
    ],
)
def test_bad_data_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_callers_arrays_are_neither_changed_nor_shared():
    x = curve_parts()[0]
    x[0, 0] = np.nan
    before, data = x.copy(), curve_data(x=(TIMES, x))
    snapshot = data.dataset.copy(deep=True)
    fit_formula("y ~ fd(x) + vec(v) + center(age)", data).predict(data)
    assert_array_equal(x, before)
    x[:] = 0
    xr.testing.assert_identical(data.dataset, snapshot)


def test_displays_escape_names():
    data = Data.from_arrays({"<script>": ([0, 1, 2], VALUES)})
    assert "2 to 3 points" in repr(data)
    assert "&lt;script&gt;" in data._repr_html_()
