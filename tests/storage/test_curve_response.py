import zipfile

import numpy as np
import pandas as pd
import pytest
from samples import PERCENT, fit_curves, walks
from saved_cases import answers, as_data, curve_cases, tables

import funcreg as fr


@pytest.fixture(scope="module")
def cases():
    return curve_cases()


@pytest.mark.parametrize("include_data", [False, True])
@pytest.mark.parametrize("name", ["curve", "curve_mixed", "curve_counts"])
def test_a_round_trip_changes_nothing(cases, name, include_data, tmp_path):
    result, new = cases[name], as_data(*tables(6, 1))
    result.save(tmp_path / "model", include_data=include_data)
    loaded = fr.load(tmp_path / "model")
    np.testing.assert_equal(answers(name, loaded, new), answers(name, result, new))
    assert loaded.summary().as_text() == result.summary().as_text()
    if include_data:
        assert loaded.resid.equals(result.resid)
        assert loaded.model.fit().anova().equals(result.anova())
    else:
        with pytest.raises(ValueError, match="include_data=True"):
            loaded.predict()


def test_a_file_holds_no_rows_and_names_no_person(tmp_path):
    (y, table), dates = walks(people=13), pd.Timestamp("2024-01-01") + pd.to_timedelta(PERCENT, "D")
    table["walker"] = "person " + table["walker"].astype(str)
    result = fit_curves("y ~ shoe + (speed | walker)", y, table, times=dates)
    result.save(tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model") as archive:
        assert b"person" not in archive.read("model.json")
        shapes = [np.load(archive.open(x)).shape for x in archive.namelist() if x.endswith("npy")]
    # All that is left of the rows is the left-out errors' sizes and their chances.
    assert [shape for shape in shapes if {13, 78} & set(shape)] == [(78,), (78,)]
    assert fr.load(tmp_path / "model").windows().equals(result.windows())
