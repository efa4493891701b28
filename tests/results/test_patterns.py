"""Patterns and effect sizes."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import TIMES, curve_data, curve_parts, fit_formula, with_curve

import funcreg as fr

DATA, (X, _, SCALARS) = curve_data(), curve_parts()
GLM, LOGIT = fr.PenalizedGLM.from_formula, fr.PenalizedMNLogit.from_formula
#: With a function for each point and no smoothing, the smooths pass through the points.
WHOLE = "fd(x, 15, smoothing=0)"


def haufe(curves, score, weights=None):
    covariance = np.cov(np.column_stack([score, curves]).T, aweights=weights, ddof=0)
    return covariance[0, 1:] / np.sqrt(covariance[0, 0])


def part(result, term):
    own = np.array(result.model.groups) == term
    return result.model.exog[:, own] @ result.params.to_numpy()[own]


MODELS = {
    "number": lambda terms, **more: GLM(f"level ~ {terms}", DATA, **more),
    "two": lambda terms: GLM(f"I(y == 'b') ~ {terms}", DATA, family=fr.families.Binomial()),
    "ordered": lambda terms: fr.PenalizedOrderedLogit.from_formula(
        f"y ~ {terms}", DATA, order=["b", "a", "c"]
    ),
    "survival": lambda terms: fr.PenalizedPHReg.from_formula(f"np.exp(level) ~ {terms}", DATA),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("term", [WHOLE, "shape(x, 8)"])
def test_a_pattern_is_the_covariance_with_the_score(name, term):
    result = MODELS[name](f"{term} + age").fit(0.01)
    term = result.selected_variables.index[0]
    pattern = result.pattern(term, TIMES)
    assert list(pattern) == ["estimate"]
    assert_allclose(pattern["estimate"], haufe(X, part(result, term)), atol=1e-6)
    assert_allclose(result.effect_sizes.loc[term, "estimate"], part(result, term).std())


def test_a_faint_curve_far_from_zero_has_its_pattern():
    plain, faint = (GLM(f"level ~ fd({x}, 4)", DATA).fit(0) for x in ("x", "1 + x / 1e8"))
    assert_allclose(1e8 * faint.pattern("x")["estimate"], plain.pattern("x")["estimate"], atol=1e-4)


def test_rows_count_by_their_weights():
    result = MODELS["number"](WHOLE, sampling_weights="dose").fit(0.01)
    score, weights = part(result, "x"), SCALARS["dose"]
    assert_allclose(result.pattern("x", TIMES)["estimate"], haufe(X, score, weights), atol=1e-6)
    assert_allclose(result.effect_sizes["estimate"] ** 2, np.cov(score, aweights=weights, ddof=0))


def test_each_class_and_each_pair_has_a_pattern_of_its_own():
    result = fit_formula(f"y ~ {WHOLE} + age", DATA, 0.01)
    scores, pattern = part(result, "x"), result.pattern("x", TIMES)["estimate"]
    assert pattern.coords.equals(result.coef_function("x", TIMES).coords)
    assert_allclose(pattern.sel({"class": "c"}), haufe(X, scores[:, 1]), atol=1e-6)
    pair = result.pattern("x", TIMES, classes=("b", "c"))["estimate"]
    assert_allclose(pair, haufe(X, scores[:, 0] - scores[:, 1]), atol=1e-6)
    variances = [np.var(one - other) for one, other in combinations([0, *scores.T], 2)]
    assert_allclose(result.effect_sizes.loc["x", "estimate"], np.sqrt(np.mean(variances)))


def test_what_was_not_selected_has_zeros():
    data, _ = fr.datasets.simulate_curves(
        300, n_noise=1, partitions=[[0, 0, 1, 1]], signal=1.5, rng=0
    )
    model = LOGIT("y ~ fd(x0, 4) + fd(x1, 4)", data, penalty=fr.Adaptive(fr.PairwiseLasso()))
    result = model.fit(refit=True)
    assert result.partitions == {"x0": [[0, 1], [2, 3]], "x1": [[0, 1, 2, 3]]}
    assert result.pattern("x0")["estimate"].any("time").values.tolist() == [False, True, True]
    assert not result.pattern("x0", classes=(2, 3))["estimate"].any()
    assert not result.pattern("x1")["estimate"].any()
    assert result.effect_sizes.loc["x1", "estimate"] == 0


def test_the_origin_of_a_number_in_an_interaction_plays_no_part():
    plain, moved = (GLM(f"level ~ fd(x, 4) * I(age + {by})", DATA).fit(0.003) for by in (0, 500))
    assert_allclose(plain.effect_sizes, moved.effect_sizes, rtol=1e-4, atol=0)
    assert_allclose(plain.pattern("x")["estimate"], moved.pattern("x")["estimate"], atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        (
            "fd(x, windows=2) + shape(x, 4)",
            ["fd(x, windows=2)", "fd(x, windows=2)[0, 5]", "shape(x, 4)"],
        ),
        ("fd(x, windows=2) * sex", ["fd(x, windows=2):sex", "x"]),
        ("fd(x, 4):C(sex) + fd(w, 4)", ["fd(x, 4):C(sex)", "w"]),
    ],
)
def test_a_saved_model_has_them_without_its_rows(terms, names, tmp_path):
    model = LOGIT(f"y ~ {terms}", DATA)
    results = model.fit(0.01), model.fit_bayes(draws=60, rng=0)
    for result in results:
        result.save(tmp_path / "once")
        fr.load(tmp_path / "once").save(tmp_path / "twice")
        loaded = fr.load(tmp_path / "twice")
        assert loaded.effect_sizes.equals(result.effect_sizes)
        for name in names:
            for options in ({}, {"t": [1.5, 3.3], "alpha": 0.2, "classes": ("c", "b")}):
                assert loaded.pattern(name, **options).identical(result.pattern(name, **options))
    assert result.pattern(names[0]).sizes == result.coef_band(names[0]).sizes


def test_an_older_file_has_them_only_with_its_rows(tmp_path):
    folder = Path(__file__).parent.parent / "saved" / "v2"
    assert fr.load(folder / "formula.funcreg").pattern("x")["estimate"].any()
    fr.load(folder / "posterior.funcreg").save(tmp_path / "again")
    with pytest.raises(AttributeError, match="An earlier version saved it"):
        fr.load(tmp_path / "again").pattern("x")


def exact_study(n, copies=1, **options):
    """The response fixes the score, so only the covariance is in doubt. The pattern is one."""
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 10)
    level, slope = rng.normal(size=(2, n, 1)).repeat(copies, axis=1)
    y = level[:, 0] + 1e-3 * rng.normal(size=n).repeat(copies)
    data = with_curve(times, level + slope * (times - 0.5), y, who=np.arange(n).repeat(copies))
    return GLM("y ~ fd(x, 4)", data, **options)


@pytest.mark.parametrize(("copies", "options"), [(1, {}), (4, {"clusters": "who"})])
def test_the_band_has_the_sampling_error_of_the_covariance(copies, options):
    model = exact_study(400, copies, **options)
    for source in (model.fit_bayes(rng=0), model.fit(1e-5).bootstrap(300, rng=0)):
        band = source.pattern("x", [0.5, 1.0])
        # For normal curves the variance is (var x(t) - pattern ** 2 / 2) / n.
        expected = 2 * 1.96 * np.sqrt((np.array([1, 1.25]) - 0.5) / 400)
        assert_allclose(band["upper"] - band["lower"], expected, rtol=0.2)


def test_a_posteriors_band_is_given_the_effect_and_its_summary_has_the_sizes():
    post = GLM("level ~ fd(x) + fd(w)", DATA).fit_bayes(rng=0)
    sizes, real, noise = post.effect_sizes, post.pattern("x"), post.pattern("w")
    assert sizes.loc["x", "lower"] < part(post, "x").std() < sizes.loc["x", "upper"]
    assert sizes.loc["w", "estimate"] == 0
    assert (real["lower"] > 0).mean() > 0.3
    assert ((noise["lower"] <= 0) & (noise["upper"] >= 0)).all()
    assert f"1.00 {sizes.loc['x', 'estimate']:.3g}" in " ".join(post.summary().as_text().split())


def test_dates_and_holes():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta([*range(8), *range(30, 37)], "D")
    data = with_curve(days, X, SCALARS["level"])
    result = GLM(
        "y ~ fd(x, domain=[('2024-01-01', '2024-01-08'), ('2024-01-31', '2024-02-06')])", data
    ).fit(0.01)
    found = result.pattern("x", pd.to_datetime(["2024-01-03", "2024-01-20"]))["estimate"]
    assert np.isnan(found).values.tolist() == [False, True]


def test_bad_requests():
    result = fit_formula("y ~ fd(x, 4) + age", DATA)
    for options, message in [
        ({"term": "age"}, "not an fd"),
        ({"term": "x", "t": [11]}, "must lie in"),
        ({"term": "x", "alpha": 2}, "alpha must be"),
        ({"term": "x", "classes": ("a", "z")}, "Unknown class"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.pattern(**options)
    with pytest.raises(ValueError, match="not half-samples"):
        result.stability_selection(2, rng=0).pattern("x")
