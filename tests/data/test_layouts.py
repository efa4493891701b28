"""Tables as instruments and people lay them out, and netCDF's conventions."""

import datetime
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import funcreg as fr
from funcreg.exceptions import DataWarning

Data = fr.FunctionalData
ROWS = "".join(f"s{k},{k}.5,{9 - k},3\n" for k in range(6))
VALUES = np.arange(6.0).reshape(2, 3)


@pytest.fixture
def file(tmp_path):
    def write(content):
        if isinstance(content, str):
            (tmp_path / "t.csv").write_text(content, "utf-8")
            return tmp_path / "t.csv"
        book = openpyxl.Workbook()
        for place, value in content.items():
            book.active[place] = value
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return write


def times(data):
    return sorted(set(data.to_long()["time"]))


def wide(prefix, headers):
    return Data.from_wide(pd.DataFrame(np.ones((2, len(headers))), columns=headers), {"x": prefix})


@pytest.mark.parametrize(
    ("prefix", "headers", "expected"),
    [
        ("", ["850", "852.5", "1e3", "fat"], [850, 852.5, 1000]),
        ("", [0.5, 1.5], [0.5, 1.5]),
        ("A", ["A400nm", "A410nm"], [400, 410]),
        ("t", ["t0", "t30min", "t2h", "t1_sd"], [0, 30, 120]),
        ("OD", ["OD [5 s]", "OD [10 s]"], [5, 10]),
        ("w", ["w900", "w1,100", "w1.2E+03"], [900, 1100, 1200]),
        ("w", ["w0,125", "w1,250"], [0.125, 1.25]),
        ("d", ["d-0", "d-3"], [0, 3]),
        ("d", ["d-3", "d-0", "d-10"], [0, 3, 10]),
        ("d", ["d\u20132", "d0", "d+1", "d + 3"], [-2, 0, 1, 3]),
        ("d", ["d0", "d5cm", "d1m"], [0, 5, 100]),
        ("Z_", ["Z_100Hz", "Z_500 Hz", "Z_2kHz"], [100, 500, 2000]),
        ("Z_", ["Z_900.nm", "Z_902.nm"], [900, 902]),
        ("", ["850nm", "852nm", "25OHD"], [850, 852]),
        ("t", ["t0", "t30 (min)", "t1h", "t1h30"], [0, 30, 60, 90]),
        ("x", ["x1", "x2", "X1", "X2", "x1_sd", "x2_sd"], [1, 2]),
        ("d", ["d-2", "d-1", "d0"], [-2, -1, 0]),
        ("t", ["t 0:00:00", "t 0:15:00"], list(pd.to_timedelta([0, 15], "min"))),
    ],
)
def test_times_in_headers(prefix, headers, expected):
    assert times(wide(prefix, headers)) == expected


@pytest.mark.parametrize(
    ("headers", "doubt"),
    [
        (["d-1", "d-7"], "minus"),
        (["d-1", "d-10", "d-2"], "minus"),
        (["d.5", "d0", "d10"], "minus as R"),
        (["dm5", "d0", "d10"], "further times"),
        (["d0", "d7", "D14"], "further times"),
        (["d0", "d5", "d10cm"], "further times"),
        (["d0", "d5", "d10*"], "further times"),
        (["d0", "d5", "d1d12h"], "further times"),
        (["d0", "d0.1", "d5", "d5.1"], "replicates"),
        (["d0", "d0_2", "d5", "d5_2"], "replicates"),
        (["d0", "d1 week", "d3 months"], "further times"),
    ],
)
def test_headers_with_two_readings_get_a_warning(headers, doubt):
    with pytest.warns(DataWarning, match=doubt + ".*column: time"):
        wide("d", headers)


def test_a_comma_that_the_order_does_not_settle_is_refused():
    with pytest.raises(ValueError, match="thousands"):
        wide("w", ["w1,000", "w2,000"])


@pytest.mark.parametrize(
    ("ids", "expected"),
    [("2.1 2.10", ["2.1", "2.10"]), ("2E1 20", ["2E1", "20"]), ("1 2.0", [1, 2])],
)
def test_ids_do_not_merge_as_numbers(file, ids, expected):
    path = file("plant,x0,x1\n" + "".join(f"{one},1.5,1.50\n" for one in ids.split()))
    assert list(Data.from_wide(path, {"x": "x"}, id="plant").ids) == expected


def test_a_missing_header(file):
    with pytest.warns(DataWarning, match="header=False"):
        fr.read_table(file(ROWS))
    assert fr.read_table(file(ROWS), header=False).shape == (6, 4)
    for header in ("id,400,410,425\n", "id,0,1,2\n"):
        assert len(fr.read_table(file(header + ROWS))) == 6


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (",mg,mg,mg\n" + ROWS, "second header"),
        (",-,-,-\n" + ROWS, "units"),
        (ROWS + "\nSource,,,\n", "footer"),
        (ROWS + "All values are means,,,\n* estimated,,,\n", "skipfooter=2"),
    ],
)
def test_units_and_footers_are_left_out_with_a_warning(file, text, doubt):
    with pytest.warns(DataWarning, match=doubt):
        assert fr.read_table(file("id,a,b,c\n" + text))["b"].tolist() == [9, 8, 7, 6, 5, 4]


def test_summary_rows_are_named_and_can_be_skipped(file):
    path = file("id,a,b,c\n" + ROWS + "Mean,3,6.5,3\nSD,1,1,0\n")
    with pytest.warns(DataWarning, match="Line 8.*skipfooter=2"):
        fr.read_table(path)
    assert len(fr.read_table(path, skipfooter=2)) == 6
    assert len(fr.read_table(file("id,a,b,c\n" + ROWS + "s9,,,\n"))) == 7


def test_clock_durations(file):
    cells = {
        "A1": "t",
        "B1": "w1",
        "A2": datetime.time(0, 0, 30),
        "B2": 1,
        "A3": datetime.timedelta(hours=26),
        "B3": 2,
    }
    frame = pd.DataFrame({"t": ["0:00:30", "26:00:00"], "w1": [1, 2]})
    for source in (file(cells), file(frame.to_csv(index=False)), frame):
        assert times(Data.from_columns(source)) == [
            pd.Timedelta(seconds=30),
            pd.Timedelta(hours=26),
        ]
    with pytest.raises(ValueError, match="hours and minutes or minutes and seconds"):
        Data.from_columns(frame.assign(t=["0:30", "1:00"]))


def test_a_sheets_blank_rows_and_long_durations(tmp_path):
    days, book = [0.5, 59.5, 60.5, 61.5, 400.25], openpyxl.Workbook()
    for row in [["Title", "of two cells"], [], ["t", "a"], *([day, 1.234] for day in days)]:
        book.active.append(row)
    for cell in book.active["A"][3:]:
        cell.number_format = "h:mm:ss"
    book.active["B4"] = "2,5"  # says nothing about the numbers that the sheet has stored
    book.save(tmp_path / "t.xlsx")
    table = fr.read_table(tmp_path / "t.xlsx", skiprows=2)
    assert (table["t"] / pd.Timedelta(days=1)).tolist() == days
    assert table["a"].tolist() == [2.5, *[1.234] * 4]


@pytest.mark.parametrize("through_a_file", [False, True])
def test_to_long_reads_back_with_every_kind_of_time(file, through_a_file):
    axes = {
        "dated": pd.date_range("2020-01-01", periods=3, freq="36h"),
        "timed": pd.to_timedelta([-2, 0, 50], "h"),
        "plain": [0.5, 1, 2],
    }
    vector = [[1, np.nan, np.nan, np.nan], [np.nan, 2, 3, 4]]
    data = Data.from_arrays({x: (t, VALUES) for x, t in axes.items()}, {"v": vector}, {"y": [1, 2]})
    long = file(data.to_long().to_csv(index=False)) if through_a_file else data.to_long()
    xr.testing.assert_equal(
        Data.from_long(long, scalars=data.scalars, vectors=["v"]).dataset, data.dataset
    )


def test_one_curve_needs_no_second_axis():
    assert Data.from_arrays({"x": ([0, 1, 2], [5, 6, 7])})["x"].values.tolist() == [[5, 6, 7]]


def test_a_far_cell_in_a_spreadsheet_takes_no_memory(file):
    path = file({"A1": "a", "B1": "b", "A2": 1, "B2": 2, "A3": 3, "B3": 4, "XFD1000000": "x"})
    tracemalloc.start()
    with pytest.warns(DataWarning, match="footer"):
        assert fr.read_table(path)["b"].tolist() == [2, 4]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_subjects_in_columns_channels_and_named_visits(file):
    labels = pd.DataFrame({"id": [8, 7], "y": ["b", "a"]})
    plate = Data.from_columns(file("minute,7,8\n0,0,3\n5,1,4\n9,2,5\n"), scalars=labels)
    cube = xr.DataArray(
        np.stack([VALUES, -VALUES], 1), {"id": [7, 8], "name": ["x", "z"], "time": [0, 5, 9]}
    )
    channels = Data.from_channels(cube, scalars=labels.set_index("id"))
    long = plate.to_long().assign(time=["Baseline", "Week 2", "End"] * 2)
    visits = Data.from_long(long, scalars=labels, times={"End": 9, "Baseline": 0, "Week 2": 5})
    for data in (plate, channels, visits):
        assert_allclose(data["x"], VALUES)
        assert (times(data), list(data["y"].values)) == ([0, 5, 9], ["a", "b"])
    assert list(Data.from_channels(cube.values)) == ["x0", "x1"]
    with pytest.raises(ValueError, match="Unknown visit 'Week 2'. Did you mean 'week2'"):
        Data.from_long(long, times={"End": 9, "Baseline": 0, "week2": 5})
    with pytest.raises(ValueError, match="transpose"):
        Data.from_channels(cube.values, times=[0, 1])


def test_a_label_that_varies_within_one_subject_is_named():
    visits = pd.DataFrame(
        {
            "id": np.arange(12) // 2,
            "time": [0, 1] * 6,
            "x": 1.0,
            "arm": ["a"] * 11 + ["b"],
            "other": range(12),
        }
    )
    with pytest.warns(DataWarning, match="columns 'arm', which vary within a subject, such as 5"):
        Data.from_long(visits, variable=None, value=["x"])


def test_netcdf_units_bounds_and_fill_values(tmp_path):
    raw = np.array([[1, -99, 3], [4, 5, 600.0]])
    dataset = xr.Dataset(
        {
            "x": (
                ("station", "t"),
                raw,
                {"units": "days", "missing_value": -99.0, "valid_max": 100},
            ),
            "stay": ("station", [3.0, 9.969209968386869e36], {"units": "hours"}),
            "edges": (("t", "two"), np.ones((3, 2))),
        },
        {"t": ("t", [0.0, 1, 2], {"axis": "T", "bounds": "edges"})},
    )
    dataset.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    Data(dataset).to_netcdf(tmp_path / "ours.nc")
    for source in (dataset, tmp_path / "theirs.nc", tmp_path / "ours.nc"):
        data = Data(source)
        assert list(data) == ["x", "stay"]
        assert_allclose(data["x"], [[1, np.nan, 3], [4, 5, np.nan]])
        assert_allclose(data["stay"], [3, np.nan])


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "padded"])
def test_the_time_axis_is_the_one_marked_as_time(layout):
    dims, shape = (("subject", "obs"), (2, 2)) if layout == "padded" else ("obs", 4)
    order = [0, 2, 1, 3] if layout == "indexed" else slice(None)
    x, t, depth = (
        np.reshape(np.array(one)[order], shape)
        for one in ([1.0, 2, 3, 4], [0.0, 1, 0, 2], [9.0, 8, 7, 6])
    )
    dataset = xr.Dataset(
        {"x": (dims, x), "when": (dims, t, {"standard_name": "time"}), "y": ("subject", [0, 1])},
        {"depth": (dims, depth, {"positive": "down"})},
    )
    if layout == "contiguous":
        dataset["n"] = ("subject", [2, 2], {"sample_dimension": "obs"})
    if layout == "indexed":
        dataset["n"] = ("obs", [0, 1, 0, 1], {"instance_dimension": "subject"})
    found = Data(dataset).to_long()[["id", "time", "value"]]
    assert found.to_numpy().tolist() == [[0, 0, 1], [0, 1, 2], [1, 0, 3], [1, 2, 4]]
