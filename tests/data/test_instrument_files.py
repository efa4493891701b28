"""Clocks, trailing separators and codes for a missing value, as instruments write them."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import funcreg as fr
from funcreg.exceptions import DataWarning

Data, HOUR = fr.FunctionalData, np.timedelta64(1, "h")
HOURS = np.arange(18, 56, 3)
CLOCK = [f"{hour % 24:02d}:00:00" for hour in HOURS]


def saved(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text)
    return path


def hours(data):
    return data.to_long()["time"].to_numpy() / HOUR


def test_a_clock_goes_on_past_midnight_in_every_layout(tmp_path):
    values = np.arange(13.0)
    plate = pd.DataFrame({"time": CLOCK, "A1": values})
    for build in (
        lambda: Data.from_columns(saved(tmp_path, plate.to_csv(index=False))),
        lambda: Data.from_long(plate.assign(id=1), variable=None, value="A1"),
    ):
        with pytest.warns(DataWarning, match="passes midnight"):
            data = build()
        assert_allclose([hours(data), data.to_long()["value"]], [HOURS, values])
    with pytest.warns(DataWarning, match="passes midnight"):
        wide = Data.from_wide(pd.DataFrame([values[:8]], columns=CLOCK[:8]), {"x": ""})
    assert_allclose(hours(wide), HOURS[:8])
    late = pd.concat([plate.assign(id=1), plate[2:5].assign(id=2)]).sort_index(kind="stable")
    with pytest.warns(DataWarning, match="passes midnight"):
        assert_allclose(hours(Data.from_long(late, variable=None, value="A1"))[13:], HOURS[2:5])


@pytest.mark.parametrize("order", [slice(None, None, -1), np.random.default_rng(0).permutation(24)])
def test_times_in_another_order_are_only_sorted(order):
    plate = pd.DataFrame({"time": [f"{hour}:00:00" for hour in range(24)], "A1": range(24)})
    long = plate.iloc[order].assign(id=1)
    assert_allclose(hours(Data.from_long(long, variable=None, value="A1")), range(24))


@pytest.mark.parametrize("clock", [[8, 20, 8, 20], [11, 12, 1, 2]])
def test_a_clock_that_may_start_again_is_named(clock):
    plate = pd.DataFrame({"time": [f"{hour}:00:00" for hour in clock], "A1": range(4)})
    with pytest.warns(DataWarning, match="go back as well as forward"):
        assert_allclose(hours(Data.from_columns(plate)), sorted(clock))


@pytest.mark.parametrize(
    "time", ["1.01:30:00", "1:01:30:00", "1d 1:30:00", '"1 day, 1:30:00"', "1.01:30:00.0"]
)
def test_days_before_a_time(time, tmp_path):
    path = saved(tmp_path, f"time,A1\n23:00:00,1\n{time},2\n")
    assert_allclose(hours(Data.from_columns(path)), [23, 25.5])


def test_a_stray_among_times_is_the_cell_that_is_named():
    with pytest.raises(ValueError, match="'1h30' among times"):
        Data.from_columns(pd.DataFrame({"time": ["0:30:00", "1h30"], "A1": [1, 2]}))


def test_hours_and_minutes():
    table = pd.DataFrame([[1, 2, 3]], columns=["steps 0:00", "steps 0:30", "steps 1:00"])
    with pytest.warns(DataWarning, match="hours and minutes"):
        assert_allclose(hours(Data.from_wide(table, {"x": "steps"})), [0, 0.5, 1])
    plate = pd.DataFrame({"time": ["0:30", "1:00"], "A1": [1, 2]})
    with pytest.raises(ValueError, match="minutes and seconds") as refusal:
        Data.from_columns(plate)
    advice = re.findall(r"pd\.to_timedelta\(.*?\)", str(refusal.value))
    for code, unit in zip(advice, (1, 60), strict=True):
        mended = plate.assign(time=eval(code, {"pd": pd, "times": plate.time}))
        assert_allclose(unit * hours(Data.from_columns(mended)), [0.5, 1])


@pytest.mark.parametrize("ends", [[","] * 4, [",,"] * 4, [",", ",", "", ","], ["", ",", ", ", ""]])
def test_rows_may_end_in_separators(ends, tmp_path):
    rows = "".join(f"a,{k},{k + 0.5}{end}\n" for k, end in enumerate(ends))
    table = fr.read_table(saved(tmp_path, "id,time,glucose\n" + rows))
    assert table.to_dict("list") == {
        "id": ["a"] * 4,
        "time": [0, 1, 2, 3],
        "glucose": [0.5, 1.5, 2.5, 3.5],
    }


@pytest.mark.parametrize(
    "codes", [["OVRFLW", -999, "<0.1"], {"a": ["OVRFLW", "-999"], "c": "none"}]
)
def test_codes_are_missing_as_in_pandas(codes, tmp_path):
    text = 'time,a,b,c\n0,OVRFLW,<0.1,x\n1,-999.0,2,"y, z"\n2,0.5,<0.1,none\n3,-99,4,OVRFLW\n'
    path = saved(tmp_path, text)
    found = fr.read_table(path, na_values=codes, text=["b"] * isinstance(codes, dict))
    pd.testing.assert_frame_equal(found, pd.read_csv(path, na_values=codes), check_dtype=False)


def test_the_advised_option_reads_files_and_tables(tmp_path):
    path = saved(tmp_path, "id;x0;x1;age\na;OVRFLW;0,5;30\nb;1,5;-9,0;OVRFLW\nc;2;3;40\n")
    table = pd.read_csv(path, sep=";").replace(",", ".", regex=True)
    with pytest.raises(ValueError, match="pass na_values='OVRFLW'"):
        Data.from_wide(table, {"x": "x"}, id="id")
    for source in path, table:
        data = Data.from_wide(source, {"x": "x"}, id="id", na_values=["OVRFLW", -9])
        assert_allclose(data["x"], [[np.nan, 0.5], [1.5, np.nan], [2, 3]])
        assert_allclose(data["age"], [30, np.nan, 40])
    for read in fr.read_table, Data.from_wide:
        with pytest.raises(ValueError, match="In na_values: Unknown column 'Age'"):
            read(path, na_values=dict.fromkeys(["x0", "Age", "age"], "OVRFLW"))
    assert table["x0"][0] == "OVRFLW"
    long = table.melt("id", ["x0", "x1"], "variable").assign(time=0)
    data = Data.from_long(long, scalars=table[["id", "age"]], na_values="OVRFLW")
    assert data.describe()["missing"].to_dict() == {"x0": 1, "x1": 0, "age": 1}
    sites = pd.DataFrame({"site": ["007", "none"]})
    assert Data.from_wide(sites, na_values="none").scalars["site"][0] == "007"
    plate = pd.DataFrame({"time": [0, 1], "A1": [0.1, "OVRFLW"]})
    assert len(Data.from_columns(plate, na_values="OVRFLW").to_long()) == 1
