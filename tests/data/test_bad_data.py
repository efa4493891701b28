"""Each way of passing bad data gets an error that names its cause."""

from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from samples import curve_data
from scipy import sparse

import funcreg as fr
from funcreg import FunctionalData as Data

TABLE = np.arange(6.0).reshape(2, 3)
LONG = pd.DataFrame(
    {"id": list("aabb"), "variable": "x", "time": [0, 1, 0, 2], "value": [1.0, 2, 3, 4]}
)
WIDE = pd.DataFrame(TABLE, columns=["t0", "t1", "t2"])
TWO_COORDINATES = SimpleNamespace(data_matrix=np.ones((2, 3, 2)), grid_points=[[0, 1, 2]])


def curve(values, times=(0, 1, 2), **options):
    return Data.from_arrays({"x": (times, values)}, **options)


def headers(*names):
    return Data.from_wide(pd.DataFrame(np.ones((2, len(names))), columns=names), {"x": "t"})


def ragged_without_times():
    count = ("subject", [2, 1], {"sample_dimension": "obs"})
    return Data(xr.Dataset({"x": ("obs", [1.0, 2, 3]), "w": ("obs", [1.0, 2, 3]), "n": count}))


VALUE_ERRORS = {
    "at least one of curves": lambda: Data.from_arrays(),
    "subjects x components": lambda: Data.from_arrays(vectors={"v": np.ones((2, 2, 2))}),
    "subjects x channels x times": lambda: Data.from_channels(TABLE),
    "2 coordinates, but there are 1 names": lambda: Data.from_skfda(TWO_COORDINATES, ["x"]),
    "2 times but 1 values for 1": lambda: curve([[1, 2, 3], [4]], [[0, 1, 2], [0, 1]]),
    "rows of 'x' differ in length": lambda: curve([[1, 2, 3], [4]]),
    "real numbers, not complex": lambda: curve(TABLE * 1j),
    "repeats ids or lacks 'b'": lambda: curve(pd.DataFrame(TABLE, list("ac")), ids=list("ab")),
    "Unknown dimension 'who'": lambda: Data(curve(TABLE).dataset, subject="who"),
    "id is missing in rows 1": lambda: Data(
        xr.Dataset({"y": ("id", [1, 2])}, {"id": [1, np.nan]}), subject="id"
    ),
    "Cannot tell which of the dimensions": lambda: Data(xr.Dataset({"x": (("a", "b"), TABLE)})),
    "split it into one curve each": lambda: Data(
        xr.Dataset({"x": (("id", "a", "b"), np.ones((2, 2, 2)))}), subject="id"
    ),
    "time coordinate of the ragged dimension": ragged_without_times,
    "repeats the column names 't0'": lambda: headers("t0", "t0", "t1"),
    "mix units of time, and 't3' has none": lambda: headers("t1min", "t2h", "t3"),
    "differ in their units or endings": lambda: headers("t1_a", "t2_b"),
    "Two variables are named 'x'": lambda: Data.from_wide(WIDE.assign(x=1), {"x": "t"}),
    "'t0' fits both 'x' and 'w'": lambda: Data.from_wide(WIDE, {"x": "t", "w": "t"}),
    "several value columns": lambda: Data.from_long(LONG.assign(w=1), value=["value", "w"]),
    "Unknown variable 'v'": lambda: Data.from_long(LONG, vectors=["v"]),
    "'x' is ragged": lambda: Data.from_long(LONG.assign(time=[0.5, 1, 2, 3]), vectors=["x"]),
    "'id' is empty in rows 3": lambda: Data.from_long(LONG.assign(id=["a", "a", "b", None])),
    "No id of the curves": lambda: Data.from_long(LONG, scalars=pd.DataFrame({"id": ["A", "B"]})),
}
TYPE_ERRORS = {
    "Expected an xarray Dataset, not DataFrame": lambda: Data(WIDE),
    r"Expected \(times, values\).*not this ndarray": lambda: Data.from_arrays({"x": TABLE}),
    "sparse matrix": lambda: fr.PenalizedGLM([1, 2], sparse.csr_array(TABLE)),
    "Expected a DataFrame or a path": lambda: Data.from_long(3),
    "as a column prefix": lambda: Data.from_wide(WIDE, {"x": ["t0", "t1"]}),
    "select subjects with isel": lambda: curve(TABLE)[0],
}
KEY_ERRORS = {
    "Unknown variable 'agee'.*'age'": lambda: curve_data(4)["agee"],
    "no subjects with the ids 7": lambda: curve(TABLE).sel([0, 7]),
}
BAD_FILES = {
    "Unknown column 'c'": (b"a,b\n1,2\n", {"text": ["c"]}),
    "does not fit decimal=','": (b"a;b\n1.5;2.25\n", {"decimal": ","}),
    "Only some times have a time zone": (b"a,b\n1,2020-01-01 10:00Z\n2,2020-01-01 11:00\n", {}),
    "31/02/2020.* is not a valid date": (b"a,b\n1,31/02/2020\n2,15/01/2020\n", {}),
    "old or encrypted Excel": (b"\xd0\xcf\x11\xe0" + bytes(40), {}),
    "'ascii' codec": ("a,b\né,2\n".encode(), {"encoding": "ascii"}),
    "encoding is unclear": (b"a,b\n" + bytes(range(0x80, 0x100))[::-1] * 3 + b",2\n", {}),
    'If spaces separate the cells, pass sep=" "': (b"a b c\n1 2 3\n4 5 6\n", {}),
}


@pytest.mark.parametrize(
    ("error", "calls", "message"),
    [
        pytest.param(error, calls, message, id=message)
        for error, calls in [
            (ValueError, VALUE_ERRORS),
            (TypeError, TYPE_ERRORS),
            (KeyError, KEY_ERRORS),
        ]
        for message in calls
    ],
)
def test_bad_data(error, calls, message):
    with pytest.raises(error, match=message):
        calls[message]()


@pytest.mark.parametrize("message", BAD_FILES)
def test_bad_files(message, tmp_path):
    content, options = BAD_FILES[message]
    (tmp_path / "table.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        fr.read_table(tmp_path / "table.csv", **options)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([["a"], [1]], {"sheet": "Shet"}, "Unknown sheet 'Shet'"),
        ([["a", "b"], [1, "=A2+1"]], {}, "formula in B2 has no stored result"),
        ([[" "]], {}, "span 0 rows x 0 columns"),
    ],
)
def test_bad_sheets(rows, options, message, tmp_path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    with pytest.raises(ValueError, match=message):
        fr.read_table(tmp_path / "table.xlsx", **options)
