"""What users of R write either works, or is told our way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import TIMES, curve_parts, people

import funcreg as fr

cox, glm = fr.PenalizedPHReg.from_formula, fr.PenalizedGLM.from_formula
ROWS = people(40).assign(
    status=lambda rows: 1 + rows.died,
    begin=lambda rows: rows.time / 3,
    sex=lambda rows: rows.row % 2,
    both=lambda rows: rows.label + rows.sex.astype(str),
    outcome=lambda rows: np.where(rows.died, "dead", "alive"),
)


@pytest.mark.parametrize(
    ("formula", "options", "ours"),
    [
        ("Surv(time, died) ~ a", {}, {}),
        ("Surv(time, status) ~ a", {}, {}),
        ("Surv(time, event=status == 2) ~ a", {}, {}),
        ("Surv(begin, time, died) ~ a", {}, {"start": "begin"}),
        ("time ~ a", {"status": "outcome == 'dead'"}, {}),
        ("Surv(time, died) ~ a + strata(label)", {}, {"strata": "label"}),
        ("Surv(time, died) ~ strata(label, sex) + a", {}, {"strata": "both"}),
        ("Surv(time, died) ~ a + strata(label) + strata(sex)", {}, {"strata": "both"}),
        ("time ~ a", {"status": "died", "strata": ["label", "sex"]}, {"strata": "both"}),
        ("Surv(time, died) ~ a + cluster(who) + offset(c)", {}, {"clusters": "who", "offset": "c"}),
        ("Surv(time, died) ~ a", {"subset": "b > 0"}, {"subset": ROWS.b > 0}),
    ],
)
def test_survival_formulas(formula, options, ours, tmp_path):
    found, expected = (
        cox(formula, ROWS, **options).fit(0),
        cox("time ~ a", ROWS, status="died", **ours).fit(0),
    )
    assert_allclose(
        [*found.params, found.design_effect], [*expected.params, expected.design_effect]
    )
    found.save(tmp_path / "m")
    loaded = fr.load(tmp_path / "m")
    assert_allclose(loaded.metrics(ROWS[:60]), expected.metrics(ROWS[:60]))
    assert_allclose(loaded.predict_survival(ROWS, [1]), expected.predict_survival(ROWS, [1]))
    assert_allclose(*(sorted(one.baseline_hazard["hazard"]) for one in (loaded, expected)))


def test_an_offset_is_computed_for_new_rows_too():
    family = fr.families.Poisson()
    expected = glm("count ~ a", ROWS, family=family, offset=np.log(ROWS.w)).fit(0).predict()
    for model in (
        glm("count ~ a", ROWS, family=family, offset="np.log(w)"),
        glm("count ~ a + offset(np.log(w))", ROWS, family=family),
    ):
        assert_allclose(model.fit(0).predict(ROWS[:5]), expected[:5])


def test_a_comparison_with_a_gap_is_a_gap():
    rows = ROWS.assign(status=ROWS.status.mask(ROWS.row == 4))
    with pytest.raises(ValueError, match="missing: the status for 4"):
        cox("time ~ a", rows, status="status == 2", missing="raise")


@pytest.mark.parametrize(
    "code", ["w.to_csv('marker')", "np.save('marker', w)", "w / w.mean()", "center(w)"]
)
def test_an_option_runs_only_elementwise_code(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="Compute it beforehand"):
        glm("number ~ a", ROWS, offset=code)
    assert not list(tmp_path.iterdir())


def test_names_with_dots(tmp_path):
    x, _, frame = curve_parts()
    names = {"level": "Sepal.Length", "age": "age.1", "dose": "ph.ecog", "site": "site.id"}
    plain = fr.FunctionalData.from_arrays({"x": (TIMES, x)}, scalars=frame)
    dotted = fr.FunctionalData.from_arrays(
        {"x.raw": (TIMES, x)}, scalars=frame.rename(columns=names)
    )
    expected = glm("level ~ age + np.log(dose.clip(1)) + fd(x) + (1 | site)", plain, offset="dose")
    formula = "Sepal.Length ~ age.1 + np.log(ph.ecog.clip(1)) + fd(x.raw) + (1 | site.id)"
    found = glm(formula, dotted, offset="ph.ecog").fit(0.1)
    assert list(found.selected_variables.index) == ["age.1", "ph.ecog", "x.raw"]
    assert found.params.index[1] == "age.1"
    found.save(tmp_path / "m")
    assert_allclose(fr.load(tmp_path / "m").predict(dotted), expected.fit(0.1).predict())


@pytest.mark.parametrize(
    ("formula", "way"),
    [
        ("Surv(time, died) ~ a", "PenalizedPHReg"),
        ("number ~ log(w)", "np.log"),
        ("number ~ factor(who)", r"C\(x\)"),
        ("number ~ as.factor(who)", r"C\(x\)"),
        ("number ~ ns(a)", r"s\(x\), or bs\(x"),
        ("number ~ who^2", r"I\(who \*\* 2\)"),
        ("number ~ .", "Join their names"),
        ("number ~ a:strata(sex)", "term of its own"),
        ("number ~ I(died == TRUE)", "True"),
    ],
)
def test_other_habits_are_told_our_way(formula, way):
    with pytest.raises(ValueError, match=way):
        glm(formula, ROWS)


def test_an_option_is_given_once_and_the_callers_own_function_wins():
    with pytest.raises(ValueError, match="Keep one"):
        cox("Surv(time, died) ~ a", ROWS, status="died")

    def offset(values):
        return values + 1

    assert glm("number ~ offset(a)", ROWS).exog_names[1] == "offset(a)"


def test_a_methods_clusters_are_no_expression(tmp_path):
    """A file holds numbered labels in place of the scalars, on which it would mean nothing."""
    result = glm("number ~ a", ROWS).fit(0)
    result.save(tmp_path / "m", include_data=True)
    for model in (result.model, fr.load(tmp_path / "m").model):
        with pytest.raises(ValueError, match="Only a model's own options may be expressions"):
            model.score_test(clusters="np.round(3 * b)")
