import gzip

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import funcreg as fr
from funcreg.exceptions import DataWarning

CLEAN = "id,site,dose,count\n007,Zürich,1.5,3\n010,Malmö,,4\n123,Oslo,-0.25,5\n"
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "010", "123"],
        "site": ["Zürich", "Malmö", "Oslo"],
        "dose": [1.5, np.nan, -0.25],
        "count": [3, 4, 5],
    }
)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fr.read_table(path, **options)

    return write_and_read


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "title": "Trial 4, week 2\n\n" + CLEAN,
    "padded title": "Trial 4,,,\n,,,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    **{f"missing as {mark}": CLEAN.replace(",,", f",{mark},") for mark in ("NA", "n/a", ".", "-")},
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_clean_table(read, form):
    assert_frame_equal(read(SAVED[form]), EXPECTED)


def test_a_code_page_is_read_and_reported(read):
    with pytest.warns(DataWarning, match="cp1252.*Zürich"):
        assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    assert_frame_equal(read(CLEAN.encode("cp850"), encoding="cp850"), EXPECTED)


def test_a_two_byte_code_page_is_not_taken_for_utf_16(read):
    content = CLEAN.replace("Zürich", "良磺离捍").replace("Malmö", "Oslo")
    with pytest.warns(DataWarning, match="not UTF-8.*encoding="):
        table = read(content.encode("gbk"))
    assert_frame_equal(table.drop(columns="site"), EXPECTED.drop(columns="site"))
    assert read(content.encode("gbk"), encoding="gbk")["site"][0] == "良磺离捍"


def test_xlsx(tmp_path):
    path = tmp_path / "table.xlsx"
    with pd.ExcelWriter(path) as writer:
        EXPECTED.to_excel(writer, sheet_name="data", index=False, startrow=2)
        writer.sheets["data"]["A1"] = "Trial 4"
    assert_frame_equal(fr.read_table(path), EXPECTED)
    with pd.ExcelWriter(path, mode="a") as writer:
        EXPECTED.to_excel(writer, sheet_name="more")
    with pytest.raises(ValueError, match="'data', 'more'.*sheet="):
        fr.read_table(path)
    assert_frame_equal(fr.read_table(path, sheet="data"), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message", "options", "value"),
    [
        ("a;b\n1,234;2\n", "decimal mark or a thousands", {"decimal": ","}, 1.234),
        ("a;b\n1.234;2\n", "decimal mark or a thousands", {"decimal": ","}, 1234),
        ('a,b\n"1,234",2\n', "decimal mark or a thousands", {"decimal": "."}, 1234),
        ("a,b\n01/02/2024,2\n", "day or the month", {"dayfirst": True}, pd.Timestamp("2024-02-01")),
        ("a;b\n1,5;2.5\n", "decimal comma, but", {"text": ["b"]}, 1.5),
    ],
)
def test_an_ambiguity_is_named_and_can_be_settled(read, content, message, options, value):
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        read(content)
    assert read(content, **options)["a"][0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "124,Oslo,1,5,6\n", "Line 5 has 5 cells"),
        (CLEAN + "124,Os", "Line 5 has 2 cells"),
        (CLEAN + CLEAN, "Line 5 repeats the header"),
        ("a,a\n1,2\n", "repeats 'a'"),
        ("", "no table"),
        (CLEAN.replace("Oslo", "Oslo\0"), "Line 4 has a NUL byte"),
        (b"PK\x03\x04junk", "not a readable xlsx"),
    ],
)
def test_damage_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_stray_word_among_numbers_is_reported(read):
    with pytest.warns(DataWarning, match="'<0.1' .column 'a', line 3"):
        table = read("a,b\n1.5,1\n<0.1,1\n2.5,1\n3.5,1\n")
    assert table["a"][1] == "<0.1"
