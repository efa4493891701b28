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


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"quoting": 1}])
@pytest.mark.parametrize("shape", [(3, 16_000), (400, 3)], ids=["wide", "long"])
def test_numbers_come_back_to_the_last_bit(read, shape, options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=shape) * 10.0 ** rng.integers(-9, 9, shape)).add_prefix(
        "x"
    )
    table = table.mask(rng.random(shape) < 0.02).assign(n=np.arange(shape[0]) - 2)
    assert_frame_equal(read(table.to_csv(index=False, **options)), table, check_exact=True)


def test_quoted_line_breaks_keep_the_lines_counted(read):
    assert read('a,b\n"x\ny",1\n\n"z, ""q""",2\n')["a"].tolist() == ["x\ny", 'z, "q"']
    with pytest.raises(ValueError, match="Line 4 has 3 cells"):
        read('a,b\n"x\ny",1\nz,2,3\nw,4\n')
    with pytest.raises(ValueError, match="Line 3 opens a quote"):
        read('a,b\nx,1\ny,"2\n')


@pytest.mark.parametrize(
    "first", ["P1,<0.1,<0.1", "Ann,<0.1,>900", "Ann,ND,BLQ", "P1,refused,refused"]
)
def test_a_subject_with_no_numbers_is_no_row_of_units(read, first):
    with pytest.warns(DataWarning, match="line 2. is not a number"):
        assert len(read(f"id,a,b\n{first}\nP2,1,2\nP3,4,5\nP4,6,7\n")) == 4


def test_without_a_header_a_subject_with_gaps_is_no_title(read):
    assert len(read("P1,,,\nP2,1,2,3\nP3,4,5,6\n", header=False)) == 3
    with pytest.warns(DataWarning, match="title.*skiprows=1"):
        assert len(read("Trial,,,\nP2,1,2,3\nP3,4,5,6\n", header=False)) == 2


@pytest.mark.parametrize("form", ["${:.2f}", "{:.1f}%", "{:.0f} €", "-£{:.0f}", "USD {:.0f}"])
def test_money_and_percentages_are_named(read, form):
    table = pd.DataFrame({"y": np.arange(30) % 7, "cost": [form.format(x) for x in range(30)]})
    with pytest.warns(DataWarning, match="'cost', line 2. has a sign of money.*text="):
        read(table.to_csv(index=False))
    with pytest.warns(DataWarning, match="cost holds numbers as text"):
        fr.PenalizedGLM.from_formula("y ~ cost", table)
    assert_frame_equal(read(table[:4].to_csv(index=False)), table[:4])  # a few are labels


@pytest.mark.parametrize(
    "written", ["15-Mar-24", "15 March 2024", '"Mar 15, 2024"', "15.3.24", "3/15/2024", "2024/3/15"]
)
def test_dates_and_their_gaps(read, written):
    found = read(f"day,x\n{written},1\n,2\n")["day"]
    assert found[0] == pd.Timestamp("2024-03-15") and found[1] is pd.NaT


def test_zoned_times_may_be_missing(read):
    assert read("t,x\n2024-01-01T10:00+02:00,1\n,2\n")["t"][0] == pd.Timestamp("2024-01-01 8:00Z")


def test_a_two_digit_year_in_the_future_is_named(read):
    ahead = pd.Timestamp.now().year + 30
    with pytest.warns(DataWarning, match=f"'born', line 2.*read as {ahead}.*text="):
        read(f"born,x\n25/01/{ahead % 100:02},1\n")


@pytest.mark.parametrize("name", ["id", "code"])
@pytest.mark.parametrize("ids", [["01-01-1001", "01-02-1002"], ["13.01.01", "14.02.02"]])
def test_ids_that_look_like_dates_stay_text(tmp_path, name, ids):
    (path := tmp_path / "t.csv").write_text(f"{name},x0\n{ids[0]},1\n{ids[1]},2\n")
    assert fr.FunctionalData.from_wide(path, {"x": "x"}, id=name).ids.tolist() == ids


def test_dates_can_still_be_ids(tmp_path):
    (path := tmp_path / "t.csv").write_text("day,x0\n25/01/2024,1\n26/01/2024,2\n")
    assert fr.FunctionalData.from_wide(path, {"x": "x"}, id="day").ids[0].day == 25
