"""The benchmarks read the public archives in the layouts in which they are distributed."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks import sets
from benchmarks.common import ROOT


def write(folder, name, suffix, train, test):
    (folder / name).mkdir(parents=True)
    for part, text in ("TRAIN", train), ("TEST", test):
        (folder / name / f"{name}_{part}{suffix}").write_text(text)


def test_the_ucr_archive_has_the_label_first_and_pads_with_nan(tmp_path):
    train, test = "1\t0.5\t1.5\t2\n-1\t3\t4\tNaN\n", "-1\t5\t6\t7\n"
    write(tmp_path / "UCRArchive_2018", "Toy", ".tsv", train, test)
    split = sets.load(tmp_path, "Toy")
    assert_array_equal(split.train["x0"], [[0.5, 1.5, 2], [3, 4, np.nan]])
    assert_array_equal(split.train["label"], [1, -1])
    assert_array_equal(split.test["x0"], [[5, 6, 7]])
    assert split.formula("fd({})") == "label ~ fd(x0)"


def test_the_multivariate_archive_has_a_curve_for_each_channel(tmp_path):
    pytest.importorskip("sktime")
    head = "@problemName Toy\n@timeStamps false\n@univariate false\n@classLabel true a b\n@data\n"
    train, test = head + "1,2,3:4,5,6:a\n7,8,9:1,1,2:b\n", head + "0,1,0:2,3,2:b\n"
    write(tmp_path / "Multivariate_ts", "Toy", ".ts", train, test)
    split = sets.load(tmp_path, "Toy")
    assert_array_equal(split.train["x1"], [[4, 5, 6], [1, 1, 2]])
    assert_array_equal(split.test["label"], ["b"])


def test_a_set_that_is_absent_is_named(tmp_path, capsys):
    assert [name for name, _ in sets.available(tmp_path, ["Beef", "yeast"])] == ["yeast"]
    assert "Beef is left out" in capsys.readouterr().out


def test_the_manual_names_every_set():
    manual = (ROOT / "benchmarks" / "README.md").read_text("utf-8")
    assert [name for name in sets.UCR + sets.OTHERS if name not in manual] == []
