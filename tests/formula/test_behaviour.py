"""A formula means what it means in pandas, for each row alone."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from samples import TIMES, curve_parts, ignoring, with_curve

import funcreg as fr
from funcreg.exceptions import DataWarning
from funcreg.formula.syntax import parse_formula

glm, logit = fr.PenalizedGLM.from_formula, fr.PenalizedMNLogit.from_formula
X, _, FRAME = curve_parts()
FRAME["grade"] = np.arange(120) % 5


def own_ranks(values):
    return values.argsort().argsort()


@pytest.mark.parametrize(
    "term",
    [
        "I(age - age.mean())",
        "I(grade / grade.max())",
        "age.rank()",
        "own_ranks(age)",
        "pd.qcut(age, 3, labels=False)",
        "age.cumsum()",
        "C(age > np.median(age))",
        "fd(x / age.std())",
        "shape(x * age.min(), 2)",
        "center(age / age.sum())",
    ],
)
def test_a_term_that_depends_on_the_other_rows_is_named(term):
    with pytest.warns(DataWarning, match="depends on the other rows.*center.. or standardize"):
        glm(f"level ~ {term}", with_curve(TIMES, X, **FRAME))


@pytest.mark.parametrize(
    "term",
    [
        "np.log(age)",
        "center(np.log(age))",
        "bs(age, df=4)",
        "C(age > 40)",
        "pd.cut(age, [0, 40, 99])",
        "fd(x - np.mean(x))",
        "site.str.upper()",
        "te(cr(age, df=3), cc(dose, df=3))",
    ],
)
def test_a_term_of_its_own_row_is_not(term):
    data = with_curve(TIMES, X, **FRAME)
    result = glm(f"level ~ {term}", data).fit(0.01)
    assert_allclose(result.predict(data.isel([7])), result.predict()[[7]])


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("np.mean(x)", np.nanmean),
        ("np.std(x)", np.nanstd),
        ("x.max()", np.nanmax),
        ("np.nanmin(x, axis=1)", np.nanmin),
        ("x.var(ddof=1)", lambda x, axis: np.nanvar(x, axis, ddof=1)),
        ("np.percentile(x, 25)", lambda x, axis: np.nanquantile(x, 0.25, axis)),
        ("np.sum(np.clip(x, 0, None))", lambda x, axis: np.nansum(x * (x > 0), axis)),
        (
            "np.median(np.where(x > 0, x, -x) - x.min())",
            lambda x, axis: np.nanmedian(abs(x), axis) - np.nanmin(x, axis),
        ),
    ],
)
def test_reductions_of_a_curve_are_per_subject(code, expected, ragged):
    x = np.where(np.random.default_rng(0).random(X.shape) < 0.3, np.nan, X)
    times = [TIMES + k / 1000 for k in range(120)] if ragged else TIMES
    assert_allclose(
        glm(f"level ~ I({code})", with_curve(times, x, **FRAME)).exog[:, 1], expected(x, axis=1)
    )


@pytest.mark.parametrize(
    "code", ["np.mean(x, axis=0)", "np.cumsum(x)", "np.add.reduce(x)", "bs(x, df=4)"]
)
def test_other_functions_of_a_whole_curve_are_refused(code):
    with pytest.raises(ValueError, match="(each|per) subject"):
        glm(f"level ~ fd({code})", with_curve(TIMES, X, **FRAME))


def test_each_turn_of_a_loop_learns_its_own_transform(tmp_path):
    glm("level ~ np.column_stack([center(v) for v in (age, dose)])", FRAME).fit(0).save(
        tmp_path / "m"
    )
    expected = glm("level ~ center(age) + center(dose)", FRAME).fit(0).predict(FRAME[:3])
    assert_allclose(fr.load(tmp_path / "m", trusted=True).predict(FRAME[:3]), expected)


@pytest.mark.parametrize(
    "term", ["standardize(age, ddof=1)", "bs(x=age, df=5)", "cr(age, df=4, constraints='center')"]
)
def test_transforms_count_weights_as_repeated_rows(term):
    counts = np.where(FRAME.age > 40, 4, np.arange(120) % 2)
    rows = np.arange(120).repeat(counts)
    assert_allclose(
        glm(f"level ~ {term}", FRAME, weights=counts).exog[rows],
        glm(f"level ~ {term}", FRAME.iloc[rows]).exog,
        atol=1e-12,
    )


def test_a_constant_standardizes_to_zero():
    assert_allclose(glm("level ~ standardize(k)", FRAME.assign(k=0.1)).exog[:, 1], 0, atol=1e-15)


@pytest.mark.parametrize("term", ["standardize(v)", "np.log(v)", "I(v * [1, 2])"])
def test_a_transformed_vector_is_matched_by_its_labels(term):
    first, second = (
        fr.FunctionalData.from_wide(FRAME, vectors={"v": one})
        for one in (["age", "dose"], ["dose", "age"])
    )
    result = glm(f"level ~ {term}", first).fit(0)
    assert_allclose(result.predict(second), result.predict())


def test_raw_values_at_other_times_are_refused():
    steps = np.arange(15.0)
    for before, after in ((steps, steps + 50), (steps + 50, steps)):
        result = glm("level ~ vec(x)", with_curve(before, X, **FRAME)).fit(0.1)
        with pytest.raises(ValueError, match="components"):
            result.predict(with_curve(after, X, **FRAME))


TYPED = FRAME.assign(
    flag=pd.array([None, *(np.arange(119) % 2 == 0)], "boolean"),
    at=pd.date_range("2024-03-29", periods=120, freq="h", tz="Europe/Paris"),
    fixed=pd.date_range("2024-03-29T00:00+05:30", periods=120, freq="h"),
    size=pd.Categorical.from_codes(np.arange(120) % 3, ["small", "medium", "large"], ordered=True),
)


@pytest.mark.parametrize("code", ["~flag", "at.dt.hour", "fixed.dt.hour", "size >= 'medium'"])
@pytest.mark.parametrize("way", ["frame", "netcdf", "polars"])
def test_types_mean_what_they_mean_in_pandas(code, way, tmp_path):
    data = TYPED
    if way == "netcdf":
        fr.FunctionalData.from_wide(TYPED).to_netcdf(tmp_path / "data.nc")
        data = fr.FunctionalData(tmp_path / "data.nc")
    if way == "polars" and "fixed" not in code:
        import polars as pl

        data = pl.from_pandas(TYPED.drop(columns="fixed").astype({"size": str})).cast(
            {"size": pl.Enum(["small", "medium", "large"])}
        )
    model = glm(f"level ~ I({code})", data, subset=np.arange(120) > 0)
    assert_allclose(model.exog[:, 1], eval(code, dict(TYPED[1:].items())).astype(float))
    model.fit(0).save(tmp_path / "m", include_data=True)
    loaded = fr.load(tmp_path / "m", trusted=True).model
    with ignoring("best lambda is the smallest"):
        scores = [
            one.fit([0.1, 0.01], criterion="cv", rng=0).mle_retvals["cv"] for one in (model, loaded)
        ]
    assert scores[0] == scores[1]


@pytest.mark.parametrize("start", ["1500", "1700"])
def test_dates_over_centuries_count_their_days(start):
    dates = (np.datetime64(start) + 35 * np.arange(15)).astype("datetime64[s]")
    days = (dates - dates[0]) / np.timedelta64(1, "D")
    if start == "1500" and pd.__version__ < "3":
        pytest.skip("older pandas and xarray hold only nanoseconds")
    dated, plain = (
        glm("level ~ fd(x)", with_curve(t, X, **FRAME)).fit(0.01) for t in (dates, days)
    )
    assert_allclose(dated.predict(), plain.predict(), atol=1e-6)
    assert abs(dated.coef_function("x")["time"].values[-1] - dates[-1]) < np.timedelta64(1, "s")


def test_text_dates_and_numbers_for_durations_get_a_warning():
    with pytest.warns(DataWarning, match="dates or times as text"):
        glm("level ~ day", FRAME.assign(day=[f"2024-01-{1 + k % 28:02}" for k in range(120)]))
    with pytest.warns(DataWarning, match="count in days"):
        glm("level ~ fd(x, domain=(0, 10))", with_curve(pd.to_timedelta(TIMES, "h"), X, **FRAME))


def test_a_reference_on_the_response():
    assert list(logit("C(y, Treatment('b')) ~ age", FRAME).fit(0).params) == ["a", "c"]
    with pytest.raises(ValueError, match="reference is 'b', but reference='a'"):
        logit("C(y, Treatment('b')) ~ age", FRAME, reference="a")
    first, second = (
        glm("sex ~ age", FRAME, family=fr.families.Binomial(), reference=one).fit(0) for one in "fm"
    )
    assert_allclose(first.params, -second.params)
    assert first.classify().equals(second.classify())
    with pytest.raises(ValueError, match="needs classes"):
        glm("level ~ age", FRAME, reference=0)


def test_a_formula_of_very_many_terms():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 1101))).add_prefix("v")
    assert_allclose(
        glm("v0 ~ " + " + ".join(frame.columns[1:]), frame).exog[:, 1:], frame.iloc[:, 1:]
    )


@pytest.mark.parametrize(
    "right",
    ["a + b + c + a", "0 + a + b", "a + b - a + c + d + a", "a*b + c + d + 1", "+a + b - 1"],
)
def test_long_sums_are_read_as_patsy_reads_them(right):
    terms = patsy.ModelDesc.from_formula(f"y ~ {right}").rhs_termlist
    expected = [[factor.code for factor in term.factors] for term in terms]
    assert parse_formula(f"y ~ {right}")[:3] == (
        "y",
        [one for one in expected if one],
        [] in expected,
    )
