"""In new data, a known label is found in another type or spacing, whatever it labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import people

import funcreg as fr
from funcreg.data.labels import known_codes
from funcreg.exceptions import DataWarning

glm, READ = fr.PenalizedGLM.from_formula, "were read as the model's"
ROWS = people(30)
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(ROWS.rater, "D")
RESPELT = {
    "number as text": (ROWS.rater, ROWS.rater.astype(float).astype(str)),
    "text as number": ("0" + ROWS.rater.astype(str), ROWS.rater),
    "date as text": (DAYS, DAYS.astype(str)),
    "text as date": (DAYS.astype(str), DAYS),
    "flag as text": (ROWS.rater > 1, (ROWS.rater > 1).astype(str).str.upper()),
    "space": ("site " + ROWS.rater.astype(str), " site\u00a0" + ROWS.rater.astype(str) + " "),
}


@pytest.mark.parametrize("case", RESPELT)
@pytest.mark.filterwarnings("ignore:There are only")
def test_levels_categories_strata_and_classes(case):
    old, new = (ROWS.assign(g=one) for one in RESPELT[case])
    cox = fr.PenalizedPHReg.from_formula("Surv(time, died) ~ a + strata(g)", old).fit(0)
    for analysis in (
        glm("number ~ a + C(g)", old).fit(0).predict,
        glm("number ~ a + (1 | g)", old).fit_bayes(rng=0, draws=40).predict,
        glm("number ~ a + (1 | g:who)", old).fit_bayes(rng=0, draws=40).predict,
        fr.PenalizedMNLogit.from_formula("g ~ a", old).fit(0.01).metrics,
        lambda rows: cox.predict_survival(rows, [0.5]),
    ):
        with pytest.warns(DataWarning, match=READ):
            assert_allclose(analysis(new), analysis(old))


@pytest.mark.parametrize(
    "terms", ["I(label == 'b')", "label + I(a * (label != 'b'))", "I(rater %in% [1, 2])"]
)
def test_labels_that_code_compares_with(terms, tmp_path):
    (result := glm(f"number ~ {terms}", ROWS).fit(0)).save(tmp_path / "m")
    new = ROWS.assign(label=ROWS.label.str.upper() + " ", rater=ROWS.rater.astype(str))
    with pytest.warns(DataWarning, match=READ):
        assert_allclose(fr.load(tmp_path / "m").predict(new), result.predict())


def test_labels_that_the_fitted_rows_kept_apart_stay_apart():
    rows = ROWS.assign(gene=np.array(["AA", "Aa", "aa"])[ROWS.row % 3])
    result = glm("number ~ I(gene == 'aa')", rows).fit(0)
    assert_allclose(result.predict(rows), result.predict())


def test_other_labels_stay_new():
    labels = pd.Series(["1.10", "7", "b", None, 2**60 + 1])
    assert known_codes(labels, ["1.1", "007", "a", str(2**60)], "g").tolist() == [-1] * 5
    with pytest.warns(DataWarning, match="look like several"):
        assert known_codes(pd.Series([7, "07"]), ["07", "007"], "g").tolist() == [-1, 0]


def test_groupings_that_look_alike_are_named():
    rows = ROWS.assign(who="p" + ROWS.who.astype(str) + np.where(ROWS.row == 0, " ", ""), sex="f")
    model = glm("number ~ a", rows)
    for call in (
        lambda: glm("number ~ a", rows, clusters=["who", "sex"]),
        lambda: model.score_test(clusters="who"),
        lambda: model.cross_validate(lam=0, cv_groups="who"),
    ):
        with pytest.warns(DataWarning, match="kept apart") as told:
            call()
        assert [str(one.message) for one in told][1:] == []
