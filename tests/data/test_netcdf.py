"""CF's packing, fill values and units are applied once, however often the data are rebuilt."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import funcreg as fr

Data, GAP = fr.FunctionalData, np.nan
PACKED = {"scale_factor": 0.5, "add_offset": 100.0}


@pytest.fixture
def opened(tmp_path):
    def write_and_open(dataset):
        dataset.to_netcdf(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.nc")
        return Data(path)

    return write_and_open


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        ([400, 2, 500], PACKED | {"valid_range": np.int16([300, 900])}, [300, GAP, 350]),
        ([400, 2, 500], PACKED | {"valid_range": [250.0, 320.0]}, [300, GAP, GAP]),
        ([400, 2, 500], {"scale_factor": -1.0, "valid_min": np.int16(300)}, [-400, GAP, -500]),
        ([400, -32767, 0], PACKED, [300, GAP, 100]),
        ([400, -1, 2], PACKED | {"_FillValue": np.int16(-1), "valid_min": 9}, [300, GAP, GAP]),
        ([5, -2, -1], {"_Unsigned": "true", "valid_max": np.int16(-2)}, [5, 65534, GAP]),
    ],
)
def test_packing_and_limits(opened, stored, attrs, expected):
    raw = xr.Dataset({"x": (("subject", "time"), np.int16([stored]), attrs)}, {"time": [0, 1, 2]})
    first = opened(raw)
    for data in (first, first.isel([0]), Data(first.dataset), opened(first), opened(opened(first))):
        assert_allclose(data["x"][0], expected)


def test_each_variable_has_its_own_units(opened):
    by_station = {
        "onset": {"units": "days since diagnosis"},
        "survival_time": {"units": "hours"},
        "born": {"units": "days since 1970-01-01"},
    }
    variables = {name: ("station", [1.0, 2.0], attrs) for name, attrs in by_station.items()}
    time = ("day", [0, 1, 2], {"units": "days since 2020-01-01"})
    first = opened(
        xr.Dataset({"x": (("station", "day"), np.eye(2, 3)), **variables}, {"day": time})
    )
    for data in (first, opened(first)):
        assert data.to_long()["time"][2] == pd.Timestamp("2020-01-03")
        assert data.scalars.iloc[0].tolist() == [1, 1, pd.Timestamp("1970-01-02")]


@pytest.mark.parametrize("counts", [[2, 3], [2, 3, GAP], [2, 4]])
def test_a_ragged_array_may_reserve_space(opened, counts):
    dataset = xr.Dataset(
        {
            "x": ("obs", [1, 2, 3, 4, 5, GAP, GAP]),
            "time": ("obs", [0, 1, 0, 1, 2, GAP, GAP], {"standard_name": "time"}),
            "n": ("station", counts, {"sample_dimension": "obs"}),
        }
    )
    for data in (Data(dataset), opened(dataset), Data(dataset).isel([0, 1])):
        assert data.to_long()[["id", "value"]].to_numpy().T.tolist() == [
            [0, 0, 1, 1, 1],
            [1, 2, 3, 4, 5],
        ]
    with pytest.raises(ValueError, match="do not add up"):
        Data(dataset.assign(n=dataset["n"].clip(max=2)))
