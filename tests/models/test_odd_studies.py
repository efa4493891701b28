"""Survival times that mislead, and models with nothing to fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import people, with_curve

import funcreg as fr
from funcreg.exceptions import DataWarning

cox, glm = fr.PenalizedPHReg.from_formula, fr.PenalizedGLM.from_formula
ROWS = people(60).assign(stop=lambda rows: np.ceil(4 * rows.time.clip(upper=3)) / 10)


@pytest.mark.parametrize("begin", ["entry", "start"])
def test_times_that_differ_by_rounding_are_tied(begin):
    exact = ROWS.assign(begin=0.1 * (ROWS.stop > 0.35) * (ROWS.row % 4))
    age = np.random.default_rng(0).uniform(40, 80, len(ROWS)).round(1)
    rounded = exact.assign(stop=age + exact.stop - age, begin=age[::-1] + exact.begin - age[::-1])
    assert rounded.stop.nunique() > exact.stop.nunique()
    found, expected = (
        cox("stop ~ a", rows, status="died", **{begin: "begin"}).fit(0) for rows in (rounded, exact)
    )
    assert_allclose(found.params, expected.params)
    at = [0.1, 0.2, 0.3, 0.7]
    assert_allclose(found.predict_survival(times=at), expected.predict_survival(times=at))
    assert_allclose(found.metrics(rounded), expected.metrics())


@pytest.mark.parametrize("times", [1e-12 * ROWS.time, 1.7e9 + ROWS.time.rank()])
def test_the_unit_and_origin_of_time_make_no_ties(times):
    found, expected = (cox("t ~ a", ROWS.assign(t=t)).fit(0).params for t in (times, ROWS.time))
    assert_allclose(found, expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_uncentred_covariate_is_named_where_it_overflows(sign):
    rows = ROWS.assign(year=2010 + sign * ROWS.a)
    result = cox("time ~ year", rows).fit(0)
    for use in (result.predict, lambda: result.baseline_hazard):
        with pytest.warns(DataWarning, match=r"overflow.*center\(year\)"):
            use()
    centred = cox("time ~ center(year)", rows).fit(0)
    assert_allclose(result.predict_survival(), centred.predict_survival(), atol=1e-7)


def test_a_stratifier_has_no_effect():
    with pytest.warns(DataWarning, match="'label', 'b' are constant within each stratum"):
        model = cox("time ~ a + label + b", ROWS.assign(b=ROWS.label == "a"), strata="label")
    expected = cox("time ~ a", ROWS, strata="label").fit(0)
    assert_allclose(model.fit(0).params, [*expected.params, 0, 0, 0])
    assert model.fit(0).df_model == expected.df_model
    assert model.fit_bayes(draws=40, rng=0).variable_probabilities.tolist()[1:] == [0, 0]


def test_a_stratifier_may_be_in_an_interaction():
    rows = ROWS.assign(a=ROWS.a + 5)
    found, expected = (
        cox(f"time ~ {x}", rows, strata="label").fit(0) for x in ("a * label", "a:label")
    )
    assert_allclose(found.predict_survival(), expected.predict_survival(), atol=1e-7)


@pytest.mark.parametrize("begin", ["entry", "start"])
def test_a_leak_is_judged_given_the_entry(begin):
    rng = np.random.default_rng(0)
    entered, followed = rng.uniform(50, 75, 200), rng.exponential(2, 200)

    def build(ends):
        times = ends[:, None] - np.arange(5)
        data = with_curve(times, rng.normal(size=(200, 5)), entered + followed, age=entered)
        return cox("y ~ fd(x)", data, **{begin: "age"})

    assert len(build(entered - rng.random(200)).ids) == 200
    for ends in (entered + followed, followed):
        with pytest.warns(DataWarning, match="leaks"):
            build(ends)


@pytest.mark.parametrize(
    ("codes", "told"),
    [([1, 2], 'as in R.*status="s == 2"'), ([0, 1, 2], 'competing.*status="s == 1"')],
)
def test_other_codes_of_status_are_told_what_to_pass(codes, told):
    with pytest.raises(ValueError, match=told):
        cox("time ~ a", ROWS.assign(s=np.resize(codes, len(ROWS))), status="s")


def test_metrics_of_the_training_rows_with_one_part_replaced():
    result = cox("time ~ a", ROWS, status="died", strata="label", start="time / 2").fit(0)
    assert result.metrics(endog=ROWS.time).equals(result.metrics())
    assert result.metrics(status=~ROWS.died).equals(result.metrics(ROWS.assign(died=~ROWS.died)))


@pytest.mark.parametrize("right", ["0", "1"])
@pytest.mark.parametrize(
    ("kind", "left"),
    [
        (fr.PenalizedMNLogit, "label"),
        (fr.PenalizedGLM, "number"),
        (fr.PenalizedOrderedLogit, "grade"),
        (fr.PenalizedPHReg, "time"),
    ],
)
def test_a_model_with_no_terms(kind, left, right):
    model = kind.from_formula(f"{left} ~ {right}", ROWS)
    for result in (model.fit(), model.fit_bayes(draws=20, rng=0)):
        assert len(result.tidy()) == result.params.size and result.tidy("variables").empty
        assert len(pd.DataFrame(result.predict(ROWS)).drop_duplicates()) == 1
    assert model.fit_path().params.sizes["parameter"] == len(model.exog_names)
    assert model.score_test().variables.empty


def test_a_declared_class_with_no_subjects_is_named():
    order = [0, 0.5, 1, 2]
    typed = ROWS.assign(grade=pd.Categorical(ROWS.grade, order, ordered=True))
    for rows, options in ((ROWS, {"order": order}), (typed, {})):
        with pytest.warns(DataWarning, match="No subject is in the classes 0.5"):
            model = fr.PenalizedOrderedLogit.from_formula("grade ~ a", rows, **options)
        assert model.classes == [0, 1, 2]


@pytest.mark.parametrize(
    ("family", "left", "bad"),
    [
        (fr.families.Poisson(), "count", -99),
        (fr.families.Binomial(), "I(grade / 2)", 7),
        (None, "number", np.inf),
    ],
)
def test_metrics_refuse_a_response_outside_the_family(family, left, bad):
    result = glm(f"{left} ~ a", ROWS, family=family).fit(0)
    with pytest.raises(ValueError, match="for subject 3"):
        result.metrics(ROWS, endog=np.where(ROWS.row == 3, bad, 1))


def test_counts_that_are_all_zero_are_named():
    with pytest.warns(DataWarning, match="Every count of 'count' is zero"):
        glm("count ~ a", ROWS.assign(count=0), family=fr.families.Poisson())


def test_the_dispersion_of_counts_that_no_term_explains():
    counts, x = np.tile([1, 30], 20), np.tile([0, 1e-9, 1, 1], 10)
    found = fr.PenalizedGLM(counts, x, family=fr.families.Poisson()).fit(0.1)
    assert found.design_effect == pytest.approx(counts.var(ddof=1) / counts.mean())


def test_counts_with_no_row_to_spare_are_not_overdispersed():
    saturated = fr.PenalizedGLM([1, 30], [0.0, 1], family=fr.families.Poisson()).fit(0)
    assert saturated.design_effect == 1 and saturated.predict().tolist() == pytest.approx([1, 30])
