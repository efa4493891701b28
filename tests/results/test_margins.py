"""A marginal effect is what happens to the predictions when a variable changes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import people

import funcreg as fr
from funcreg.exceptions import DataWarning

glm, logit = fr.PenalizedGLM.from_formula, fr.PenalizedMNLogit.from_formula
BINOMIAL = fr.families.Binomial()
rng = np.random.default_rng(1)
ROWS = people(80).assign(
    age=lambda rows: np.round(50 + 10 * rows.a),
    dose=lambda rows: np.exp(2 * rows.c),
    year=lambda rows: 2010 + 5 * rows.d,
    arm=lambda rows: rng.choice(["p", "q", "r"], len(rows)),
    flag=lambda rows: rng.integers(0, 2, len(rows)),
    ill=lambda rows: 1 * (rows.number > 0),
    day=lambda rows: pd.Timestamp("2024-01-01") + pd.to_timedelta(np.round(30 * rows.a), "D"),
)
T = np.linspace(0, 2, 60)
WAVES = np.array([np.ones(60), np.sin(np.pi * T), np.cos(np.pi * T)])
X = 5 + (ROWS[["a", "c", "d"]].to_numpy() / 2) @ WAVES + 0.05 * rng.normal(size=(len(ROWS), 60))


def with_curves(x=X, z=X[::-1]):
    return fr.FunctionalData.from_arrays({"x": (T, x), "z": (T, z)}, scalars=ROWS)


def slope(result, name, rows=ROWS):
    step = 1e-5 * rows[name].abs().clip(1e-3, 1)
    up, down = (result.predict(rows.assign(**{name: rows[name] + h})) for h in (step, -step))
    return (up - down).div(2 * step, axis=0).mean()


def difference(result, name, level, reference):
    after, before = (result.predict(ROWS.assign(**{name: one})) for one in (level, reference))
    return (after - before).mean()


@pytest.mark.parametrize(
    ("terms", "name"),
    [
        ("age + I(age**2)", "age"),
        ("age * year", "age"),
        ("age * year", "year"),
        ("np.log(dose) * arm + age", "dose"),
        ("arm:age", "age"),
        ("age:np.log(age) + c", "age"),
        ("s(age) * flag", "age"),
        ("bs(age, df=4, lower_bound=0, upper_bound=100)", "age"),
        ("I(age / year) + vec(c, age)", "age"),
        ("standardize(age) + I(center(age)^3)", "age"),
    ],
)
def test_a_number_is_changed_in_all_its_terms(terms, name):
    for result in (
        glm(f"ill ~ {terms}", ROWS, family=BINOMIAL).fit(0),
        logit(f"label ~ {terms}", ROWS).fit(0.005),
    ):
        effects = result.get_margeff().margeff
        assert_allclose(effects.loc[name], slope(result, name), rtol=1e-4, atol=1e-9)
        assert list(effects.index[: len(result.params) - 1]) == list(result.params.index[1:])


def test_other_responses_and_the_posterior():
    terms = "age + I(age**2) + arm * c"
    for result in (
        fr.PenalizedOrderedLogit.from_formula(f"grade ~ {terms}", ROWS).fit(0),
        fr.PenalizedPHReg.from_formula(f"Surv(time, died) ~ {terms}", ROWS).fit(0),
        fr.PenalizedPHReg.from_formula(f"Surv(time, died) ~ {terms}", ROWS).fit_bayes(
            rng=0, draws=100
        ),
        logit(f"label ~ {terms}", ROWS).fit_bayes(rng=0, draws=100),
        glm(f"ill ~ {terms} + (1 | who)", ROWS, family=BINOMIAL).fit_bayes(rng=0, draws=100),
    ):
        effects = result.get_margeff()
        assert_allclose(effects.margeff.loc["age"], slope(result, "age"), rtol=1e-4)
        assert_allclose(effects.margeff.loc["arm[T.r]"], difference(result, "arm", "r", "p"))
        frame = effects.summary_frame().query("parameter == 'age'")
        assert ((frame["lower"] < frame["dydx"]) & (frame["dydx"] < frame["upper"])).all()
        if "died" not in result.record.schema.design.formula:  # a hazard ratio is skewed
            assert_allclose(frame["upper"] - frame["lower"], 3.92 * frame["se"], rtol=0.25)


@pytest.mark.parametrize(
    ("terms", "label", "reference"),
    [
        ("arm * age", "arm[T.r]", "p"),
        ("C(arm, Treatment('q')) + age", "C(arm, Treatment('q'))[T.r]", "q"),
        ("C(arm, Sum) * age", "C(arm, Sum)[T.r]", "p"),
        ("0 + arm + age", "arm[T.r]", "p"),
        ("arm:age", "arm[T.r]", "p"),
        ("C(flag):arm", "arm[T.r]", "p"),
        ("arm + I(age * (arm == 'r'))", "arm[T.r]", "p"),
    ],
)
def test_a_category_compares_its_levels_in_any_coding(terms, label, reference):
    result = glm(f"ill ~ {terms}", ROWS, family=BINOMIAL).fit(0)
    assert_allclose(result.get_margeff().margeff[label], difference(result, "arm", "r", reference))


def test_a_number_of_zeros_and_ones_has_a_difference_on_request():
    for terms in "flag + age", "flag * age", "flag + I(flag * age)", "flag + C(flag):age":
        result = glm(f"ill ~ {terms}", ROWS, family=BINOMIAL).fit(0)
        assert_allclose(
            result.get_margeff(dummy=True).margeff["flag"], difference(result, "flag", 1, 0)
        )
    result = glm("ill ~ flag * age", ROWS, family=BINOMIAL).fit(0)
    assert_allclose(result.get_margeff().margeff["flag"], slope(result, "flag"), rtol=1e-5)
    assert "dummy=True" in result.get_margeff().summary().as_text()


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("dummy", [False, True])
def test_plain_terms_and_their_errors_are_statsmodels(at, dummy):
    formula = "ill ~ C(flag) + age + dose"
    theirs = smf.logit(formula, ROWS).fit(disp=0).get_margeff(at, dummy=dummy)
    arrays = fr.PenalizedGLM(ROWS.ill, ROWS[["flag", "age", "dose"]], family=BINOMIAL)
    for model in glm(formula, ROWS, family=BINOMIAL), arrays:
        ours = model.fit(0).get_margeff(at, dummy=dummy)
        assert_allclose(ours.margeff, theirs.margeff, rtol=1e-5)
        assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-4)
        assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), atol=1e-5)


def test_errors_for_several_classes_are_statsmodels():
    rows = ROWS.assign(code=ROWS.label.map({"a": 0, "b": 1, "c": 2}))
    theirs = smf.mnlogit("code ~ age + c", rows).fit(disp=0).get_margeff()
    ours = logit("code ~ age + c", rows).fit(0).get_margeff()
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-4)
    assert ours.conf_int().index.names == ["class", "parameter"]


def test_a_linear_effect_has_the_error_of_its_contrast():
    result = glm("number ~ age * year", ROWS, clusters="who").fit(0)
    effects, test = result.get_margeff(), result.t_test([0, 1, 0, ROWS.year.mean()])
    assert_allclose(
        [effects.margeff["age"], effects.margeff_se["age"]], [*test.effect, *test.sd], 1e-5
    )
    plain = glm("number ~ age + b", ROWS, clusters="who").fit(0)
    assert_allclose(plain.get_margeff().conf_int(), plain.conf_int()[1:], rtol=1e-5)


def test_an_effect_that_collinear_columns_share_has_its_error():
    rows = ROWS[ROWS.flag == 1]
    errors = glm("number ~ age * flag", rows).fit(0).get_margeff().margeff_se
    assert_allclose(errors["age"], glm("number ~ age", rows).fit(0).bse["age"], rtol=1e-5)
    assert np.isnan(errors["flag"])


def test_a_penalised_fit_says_why_it_has_no_errors():
    effects = glm("number ~ age + I(age**2)", ROWS).fit(0.01).get_margeff()
    with pytest.raises(AttributeError, match="invalid after selection"):
        effects.conf_int()
    assert effects.summary_frame()["change"].tolist() == ["slope", "column alone"]
    powers = glm("number ~ vec(age, age**2)", ROWS).fit(0).get_margeff().summary_frame()
    assert powers["change"].tolist() == ["column alone", "column alone", "slope"]
    assert "age ** 2" not in effects.summary().as_text()


def test_at_the_mean_each_number_is_at_its_own():
    result = glm("ill ~ age * c + I(age**2) + np.log(dose)", ROWS, family=BINOMIAL).fit(0)
    mean, effects = ROWS[["age", "c", "dose"]].mean().to_frame().T, result.get_margeff("mean")
    for name in mean:
        assert_allclose(effects.margeff[name], slope(result, name, mean), rtol=1e-4)


def test_code_that_needs_all_rows_has_an_effect_at_the_mean():
    with pytest.warns(DataWarning, match="depends on the other rows"):
        ours = glm("ill ~ I((flag - flag.mean()) / np.std(flag)) + c", ROWS, family=BINOMIAL)
    theirs = smf.logit("ill ~ flag + c", ROWS).fit(disp=0).get_margeff("mean").margeff
    assert_allclose(ours.fit(0).get_margeff("mean").margeff[["flag", "c"]], theirs, rtol=1e-3)


def test_a_transformed_number_has_an_effect_in_its_own_unit_too():
    rows = ROWS.assign(z=np.log(ROWS.dose))
    for terms in "{0} * arm", "{0} + I({0}**2)":
        ours, plain = (
            glm("ill ~ " + terms.format(one), rows, family=BINOMIAL).fit(0).get_margeff().margeff
            for one in ("np.log(dose)", "z")
        )
        assert_allclose(ours["np.log(dose)"], plain["z"], rtol=1e-4)


def test_ranges_jumps_means_dates_and_roots():
    def effect(terms, name="age", rows=ROWS):
        return glm(f"number ~ {terms}", rows).fit(0).get_margeff().margeff[name]

    assert_allclose(effect("bs(age, df=3)"), effect("age + I(age**2) + I(age**3)"), rtol=1e-5)
    assert_allclose(effect("age + np.where(age > 50, 1, 0)"), effect("age + I(age > 50)"))
    with pytest.warns(DataWarning, match="depends on the other rows"):
        assert_allclose(effect("I(age - age.mean())"), effect("age"), rtol=1e-6)
    days = ROWS.assign(day=(ROWS.day - ROWS.day.min()).dt.days)
    assert_allclose(effect("s(day)", "day"), effect("s(day)", "day", days), rtol=1e-4)
    wide = ROWS.assign(dose=ROWS.dose**3)
    expected = effect("np.log(dose)", "np.log(dose)", wide) * np.mean(1 / wide.dose)
    assert_allclose(effect("np.log(dose)", "dose", wide), expected, rtol=1e-3)
    with pytest.warns(DataWarning, match="no finite slope in 'count'"):
        assert np.isnan(effect("np.sqrt(count)", "count"))


def test_sampling_weights_count_on_given_rows_and_in_a_saved_model(tmp_path):
    result = glm("ill ~ age * arm", ROWS, family=BINOMIAL, sampling_weights="w").fit(0)
    each = result.predict(ROWS.assign(arm="q")) - result.predict(ROWS.assign(arm="p"))
    effects = result.get_margeff()
    assert_allclose(effects.margeff["arm[T.q]"], np.average(each, weights=ROWS.w))
    result.save(tmp_path / "m")
    gapped = pd.concat([ROWS, ROWS[:3].assign(age=np.nan)], ignore_index=True)
    again = fr.load(tmp_path / "m").get_margeff(data=gapped)
    assert_allclose([again.margeff, again.margeff_se], [effects.margeff, effects.margeff_se], 1e-5)


@pytest.mark.parametrize(
    ("terms", "term"),
    [
        ("fd(np.log(x))", "x"),
        ("fd(x, deriv=1)", "x"),
        ("fd(snv(x), nbasis=9)", "x"),
        ("fd(x) * arm", "fd(x)"),
        ("fd(x):age", "x"),
        ("fd(np.log(x)) * age", "x"),
        ("fd(x) + fd(x, deriv=1) + x.std()", "x"),
        ("fd(x / z)", "x"),
        ("fd(x, basis='fpca') + fd(x**2, windows=2)", "x"),
        ("fd(x) + shape(x, size=10)", "x"),
    ],
)
def test_a_curve_is_changed_in_all_its_terms(terms, term):
    result, t = logit(f"label ~ {terms}", with_curves()).fit(0.005), T
    effect, step = result.get_margeff().function(term, t), 0.01
    assert effect.dims == ("time", "class")
    stated, true = [], []
    for bump in np.ones_like, np.cos, lambda t: np.sin(np.pi * t):
        up, down = (result.predict(with_curves(X + h * bump(T))) for h in (step, -step))
        true.append((up - down).mean() / (2 * step))
        stated.append((effect * bump(t)[:, None]).integrate("time"))
    assert_allclose(stated, true, atol=(0.1 if "shape" in terms else 0.02) * np.abs(true).max())


def test_a_plain_curves_effect_is_beta_and_an_interaction_keeps_its_levels():
    result = glm("number ~ fd(x, windows=2, domain=(0, 2)) + arm:fd(z)", with_curves()).fit(0.01)
    effects = result.get_margeff()
    for term in "x", *result.selected_variables.index:
        assert_allclose(effects.function(term), result.coef_function(term), atol=1e-8)
    doubled = glm("number ~ arm:fd(2 * x, smoothing=0)", with_curves()).fit(0.01)
    (term,) = doubled.selected_variables.index
    assert_allclose(
        doubled.get_margeff().function(term), 2 * doubled.coef_function(term), atol=1e-3
    )
