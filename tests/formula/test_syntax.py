"""A formula means what a statistician means by it, and each remedy in a message runs."""

import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from samples import TIMES, curve_parts, people

import funcreg as fr
from funcreg.exceptions import DataWarning

cox, glm = fr.PenalizedPHReg.from_formula, fr.PenalizedGLM.from_formula
rng = np.random.default_rng(0)
ROWS = people(40).assign(
    died=lambda rows: 1 * rows.died,
    days=lambda rows: rng.integers(1, 700, len(rows)),
    step=lambda rows: rng.integers(1, 5, len(rows)),
    sick=lambda rows: rng.random(len(rows)) < 0.4,
    sex=lambda rows: rng.choice(["f", "m"], len(rows)),
)
R, DIED = ROWS, ROWS.died == 1
MEANINGS = {
    "died & days <= 365": DIED & (R.days <= 365),
    "step & days <= 365": R.days <= 365,
    "1.0 * (step == 1 | step == 2)": R.step <= 2,
    "step == 1 || step == 2 && sex == 'f'": (R.step == 1) | ((R.step == 2) & (R.sex == "f")),
    "a > 0 and not died": (R.a > 0) & ~DIED,
    "!died & a > 0": (R.a > 0) & ~DIED,
    "~sick & a > 0": (R.a > 0) & ~R.sick,
    "100 <= days < 400": R.days.between(100, 399),
    "step %in% [1, 4]": R.step.isin([1, 4]),
    "sex not in ['m']": R.sex == "f",
    "(a > 0) + sick + (b > 0)": 1 * (R.a > 0) + R.sick + (R.b > 0),
    "(a > 0) - (b > 0)": 1 * (R.a > 0) - (R.b > 0),
    "days %% 7": R.days % 7,
    "10^step": 10**R.step,
    "a / step^2": R.a / R.step**2,
    "(a / step)^2": (R.a / R.step) ** 2,
    "w^-0.5": R.w**-0.5,
    "step^2 > 5 & died": (R.step > 2) & DIED,
    "np.where(a > 0 & b > 0, a, 0)": R.a * (R.a > 0) * (R.b > 0),
    # These work on bits or on truth values, as they do in Python.
    "died ^ sick": DIED ^ R.sick,
    "died ^ 1": ~DIED,
    "step & 2 > 0": R.step.isin([2, 3]),
    "(step & who) > 0 & a > 0": ((R.step & R.who) > 0) & (R.a > 0),
    "step^2 * (step & 1)": R.step**2 * (R.step % 2),
}


@pytest.mark.parametrize("code", MEANINGS)
def test_operators_in_a_term_and_in_an_option(code, tmp_path):
    expected = np.asarray(MEANINGS[code], float)
    model = glm(f"number ~ I({code})", ROWS)
    assert_allclose(model.exog[:, -1], expected)
    result = glm(f"number ~ c + I({code})", ROWS, offset=code).fit(0)
    plain = smf.glm("number ~ c + z", ROWS.assign(z=expected), offset=expected).fit()
    result.save(tmp_path / "m")
    # So few rows could pass for flags, but the reading is that of the fit.
    few = ROWS[ROWS.step == 1][:2]
    assert_allclose(fr.load(tmp_path / "m").predict(few), plain.fittedvalues[few.index], atol=1e-6)


def test_operators_in_a_status_a_subset_and_a_curve():
    expected = cox("days ~ a", ROWS, status=MEANINGS["died & days <= 365"]).fit(0)
    for model in (
        cox("Surv(days, died & days <= 365) ~ a", ROWS),
        cox("Surv(days, 1 + (died & days <= 365), type='right') ~ a", ROWS),
        cox("days ~ a", ROWS, status="died & days <= 365"),
    ):
        assert_allclose(model.fit(0).metrics(ROWS), expected.metrics())
    chosen = glm("number ~ a", ROWS, subset="step == 1 | step == 2")
    assert_array_equal(chosen.ids, ROWS.index[ROWS.step <= 2])
    x, _, frame = curve_parts()
    data = fr.FunctionalData.from_arrays({"x": (TIMES, x)}, scalars=frame)
    assert_allclose(glm("level ~ fd(x^2)", data).exog, glm("level ~ fd(x**2)", data).exog)


def test_a_subset_may_be_zeros_and_ones_and_true_despite_a_gap():
    rows = ROWS.assign(c=ROWS.c.where(ROWS.step > 1))
    for subset, kept in (
        ("died", DIED),
        ("died & 1 * sick", DIED & ROWS.sick),
        (ROWS.died[::-1], DIED),
        (list(ROWS.died), DIED),
        ("c > 0 | sick", (rows.c > 0) | ROWS.sick),
        ("np.isnan(c) | c > 0 & died", rows.c.isna() | (rows.c > 0) & DIED),
        ("!(c > 0)", rows.c <= 0),
    ):
        assert_array_equal(glm("number ~ a", rows, subset=subset).ids, ROWS.index[kept])
    for subset, why in (
        ("step %in% c(1, 2)", "a list"),
        ("!is.na(c)", "missing"),
        ("a = 1", "no valid"),
    ):
        with pytest.raises(ValueError, match=why):
            glm("number ~ a", rows, subset=subset)


def test_a_column_keeps_the_label_that_was_written():
    assert glm("number ~ I(10^step)", ROWS).exog_names[1] == "I(10 ^ step)"


def test_a_file_from_before_keeps_pythons_reading(tmp_path):
    result = glm("number ~ I(10^step)", ROWS).fit(0)
    result.record.schema.design.factors[0].expression.python = None
    result.save(tmp_path / "m")
    expected = result.params.iloc[0] + result.params.iloc[1] * (10 ^ ROWS.step)
    assert_allclose(fr.load(tmp_path / "m").predict(ROWS), expected)


def test_offsets_add_up_whatever_they_hold():
    rows = ROWS.assign(**{"log time": ROWS.b})
    formula = "number ~ a + offset(days > 300) + offset(sick) + offset(Q('log time'))"
    offset = 1.0 * (ROWS.days > 300) + ROWS.sick + ROWS.b
    expected = smf.glm("number ~ a", ROWS, offset=offset).fit()
    assert_allclose(glm(formula, rows).fit(0).predict(rows), expected.fittedvalues)


@pytest.mark.parametrize(
    "formula",
    [
        'number ~ Q("dose (mg") + (1 | Q("Subject (ID)"))',
        "number ~ `dose (mg` + (1 | `Subject (ID)`)",
        "\n number ~ ((1|`a | b`)) +\n `dose (mg`",
        "number ~ (1 || C(who)) + \u00b5g",
        "number ~ (a + (1 | who))",
    ],
)
def test_a_random_intercept_is_found_among_odd_names(formula):
    rows = ROWS.assign(
        **{"dose (mg": ROWS.a, "Subject (ID)": ROWS.who, "a | b": ROWS.who, "\u00b5g": ROWS.a}
    )
    expected = glm("number ~ a + (1 | who)", ROWS).fit(0)
    assert_allclose(glm(formula, rows).fit(0).bse, expected.bse)


@pytest.mark.parametrize(
    "term", ["(a - 1 | who)", "(-1 + a | who)", "(days > 50 | who)", "(sick | who)", "(a:b || who)"]
)
def test_no_slope_is_dropped_or_taken_for_a_column(term):
    with pytest.raises(ValueError, match="Random slopes"):
        glm(f"number ~ a + {term}", ROWS)


def test_a_bar_between_truth_values_is_no_random_term():
    model = glm("number ~ (died | sick) + (a > 0 | b - c > 0)", ROWS)
    expected = [DIED | ROWS.sick, (ROWS.a > 0) | (ROWS.b > ROWS.c)]
    assert_allclose(model.exog[:, -2:].T, np.array(expected, float))


def test_powers_of_terms():
    assert_allclose(glm("number ~ (a + b)^2", ROWS).exog, glm("number ~ a * b", ROWS).exog)
    with pytest.warns(DataWarning, match=r"write I\(a\*\*2\)"):
        glm("number ~ b + a**2", ROWS)
    with pytest.warns(DataWarning, match=r"- offset\(b\) does nothing"):
        glm("number ~ a + c - c - offset(b)", ROWS)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("number ~ a * (1 | who)", "stands by itself"),
        ("number ~ a + 1 | who", "in parentheses"),
        ("number ~ (1 | who) + * a", r"\(1 \| who\) \+ \* a"),
        ("number ~ (1 | np.log(who))", "names must follow"),
        ("number ~ I(step == 1 | 2)", "its own comparison"),
        ("number ~ sex + step %in% sex", "write b/a"),
        ("number ~ as.numeric(sick)", r"1.0 \* x"),
        ("Surv(days, died, type='left') ~ a", "Left and interval"),
    ],
)
def test_what_has_no_one_reading_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        glm(formula, ROWS)


@pytest.mark.parametrize(
    ("term", "count"),
    [
        ("ns(a)", 2),
        ("poly(a, 2)", 2),
        ("cut(a, 3)", 1),
        ("factor(a)", 1),
        ("relevel(a)", 1),
        ("ifelse(a)", 1),
        ("pmin(a, 1)", 1),
        ("pmax(a, 1)", 1),
        ("as.numeric(a)", 1),
        ("frailty(a)", 1),
        ("s(a, k=4)", 3),
        ("step^2", 1),
        ("(a | who)", 1),
    ],
)
def test_each_advised_term_fits_has_standard_errors_and_loads(term, count, tmp_path):
    rows = ROWS.assign(group=ROWS.sex, person=ROWS.who, test=ROWS.sick, yes=ROWS.a, no=ROWS.b)
    rows = rows.drop(columns="label").assign(
        x={"fra": ROWS.who, "fac": ROWS.step, "rel": ROWS.step}.get(term[:3], ROWS.a)
    )
    low, high, label, limit = -0.5, 0.5, 2, 1  # noqa: F841 (the advice names them)
    with pytest.raises(ValueError) as refusal:
        glm(f"number ~ {term}", rows)
    advice = re.split("[Ww]rite ", str(refusal.value), maxsplit=1)[1]
    one = r"(?:[\w.]*\((?:[^()]|\([^()]*\))*\)|\bx\b|(?<=\* )group)"
    terms = re.findall(rf"{one}(?: [+*] {one})*", advice)
    assert len(terms) == count
    for advised in terms:
        result = glm(f"number ~ {advised}", rows).fit(0)
        assert result.bse.notna().all()
        result.save(tmp_path / "m")
        assert_allclose(fr.load(tmp_path / "m").predict(rows), result.predict())


def test_the_advised_responses_run_with_an_odd_name():
    rows = ROWS.assign(**{"cost ($)": np.exp(ROWS.number)})
    remedy = " ".join(glm("`cost ($)` ~ a", rows).fit(0).check()["remedy"].dropna())
    advised = re.search(r"np\.log\(.*\)(?= as the response)", remedy)[0]
    assert_allclose(glm(f"{advised} ~ a", rows).endog, ROWS.number)
    with pytest.raises(ValueError, match="proportion on the left and pass weights="):
        glm("cbind(step, 4 - step) ~ a", ROWS)
    trials = glm("step / 4 ~ a", ROWS.assign(n=4), family=fr.families.Binomial(), weights="n")
    assert trials.fit(0).bse.notna().all()


@pytest.mark.parametrize("status", ["died + 1", "odd name", "outcome", "step - 1"])
def test_the_advised_status_runs(status):
    rows = ROWS.assign(**{"odd name": ROWS.died + 1, "outcome": np.where(DIED, "dead", "alive")})
    with pytest.raises(ValueError, match="status=") as refusal:
        cox("days ~ a", rows, status=status)
    advised = re.search(r'status="(.+?)"', str(refusal.value))[1]
    events = (ROWS.step == 2) if "step" in status else DIED
    assert cox("days ~ a", rows, status=advised).fit(0).metrics()["events"] == events.sum()


@pytest.mark.parametrize("terms", ["a + sex", "a * sex", "sex:a", "a + C(sex, Poly)", "a + never"])
def test_a_category_with_one_level_changes_nothing(terms, tmp_path):
    rows = ROWS[ROWS.sex == "f"].assign(never=False)
    with pytest.warns(DataWarning, match="in all the fitted rows"):
        model = glm(f"number ~ {terms}", rows)
    plain = glm("number ~ a", rows)
    assert_allclose(model.fit(0).bse, smf.ols("number ~ a", rows).fit().bse)
    for analysis in (
        lambda one: one.fit().params,
        lambda one: one.score_test().variables["pvalue"],
        lambda one: one.cross_validate(rng=0).predictions,
    ):
        assert_allclose(analysis(model), analysis(plain))
    assert model.fit_bayes(rng=0, draws=100).variable_probabilities.min() > 0.9
    model.fit().save(tmp_path / "m", include_data=True)
    with pytest.raises(ValueError, match="unknown category"):
        fr.load(tmp_path / "m").predict(ROWS.assign(never=True))


def test_a_subgroup_keeps_its_options_and_may_have_a_curve_as_response():
    with pytest.warns(DataWarning, match="sex is 'f'"):
        model = glm("number ~ a + sex", ROWS, subset="sex == 'f'", unpenalized=["sex"])
    assert list(model.fit().selected_variables.index) == ["a"]
    x, _, frame = curve_parts()
    data = fr.FunctionalData.from_arrays({"x": (TIMES, x)}, scalars=frame.assign(sex="f"))
    with pytest.warns(DataWarning, match="sex is 'f'"):
        result = fr.CurveResponseGLM.from_formula("x ~ age * sex", data).fit()
    assert_allclose(result.params, fr.CurveResponseGLM.from_formula("x ~ age", data).fit().params)
    assert list(result.anova().index) == ["age"]
    with pytest.raises(ValueError, match="one level"):
        result.effect("sex")
