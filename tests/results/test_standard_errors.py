"""Wald's standard errors, tests and bands at a lambda of zero."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from samples import TIMES, curve_data, curve_parts, people, spectra, with_curve
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import funcreg as fr
from funcreg.fitting.sandwich import Sandwich

ROWS = people()
GLM, ORDERED = fr.PenalizedGLM.from_formula, fr.PenalizedOrderedLogit.from_formula
MODELS = {
    "number": lambda **more: GLM("number ~ a + b", ROWS, **more),
    "count": lambda **more: GLM("count ~ a + b", ROWS, family=fr.families.Poisson(), **more),
    "died": lambda **more: GLM("died ~ a + b", ROWS, family=fr.families.Binomial(), **more),
    "grade": lambda **more: ORDERED("grade ~ a + b", ROWS, **more),
    "time": lambda **more: fr.PenalizedPHReg.from_formula(
        "time ~ a + b", ROWS, status="died", **more
    ),
    "label": lambda **more: fr.PenalizedMNLogit.from_formula("label ~ a + b", ROWS, **more),
}
#: From svyglm, svyolr and svycoxph of R's survey package: with id=~who, and with id=~1.
SURVEY = {
    "number": ([0.1601242, 0.07895659, 0.1664822], [0.1077127, 0.09077564, 0.112576]),
    "count": ([0.1450679, 0.06470518, 0.1074328], [0.08241457, 0.0755486, 0.07050572]),
    "died": ([0.2333602, 0.2943149, 0.2018005], [0.2312608, 0.2861958, 0.184401]),
    "grade": (
        [0.2224558, 0.2443464, 0.2828629, 0.2351587],
        [0.2230398, 0.197139, 0.2288489, 0.2036253],
    ),
    "time": ([0.09348817, 0.1302148], [0.09736548, 0.1028008]),
}


def oracle(name):
    x = sm.add_constant(ROWS[["a", "b"]])
    if name == "time":
        return sm.PHReg(ROWS["time"], ROWS[["a", "b"]], ROWS["died"], ties="efron").fit()
    if name == "count":
        return sm.GLM(ROWS["count"], x, sm.families.Poisson()).fit(scale="X2")
    if name == "label":
        return sm.MNLogit(ROWS["label"], x).fit(disp=0)
    return sm.OLS(ROWS[name], x).fit() if name == "number" else sm.Logit(ROWS[name], x).fit(disp=0)


@pytest.mark.parametrize("name", ["number", "count", "died", "time", "label"])
def test_they_are_statsmodels(name):
    ours, theirs = MODELS[name]().fit(0), oracle(name)
    for member in ("bse", "tvalues", "pvalues"):
        assert_allclose(getattr(ours, member), getattr(theirs, member), rtol=1e-4)
        assert getattr(ours, member).index.equals(ours.params.index)
    assert_allclose(ours.conf_int(0.1), np.reshape(theirs.conf_int(0.1), (-1, 2)), atol=1e-6)
    assert_allclose(ours.cov_params(), theirs.cov_params(), atol=1e-8)
    assert ours.cov_params().columns.equals(ours.conf_int().index)


def test_thresholds_have_them_too():
    result = MODELS["grade"]().fit(0)
    theirs = OrderedModel(ROWS["grade"], ROWS[["a", "b"]], distr="logit")
    theirs = theirs.fit(method="newton", disp=0)
    # statsmodels has the first threshold, and the log of the step to the second.
    jacobian = np.eye(4)
    jacobian[3, 2:] = 1, np.exp(theirs.params.iloc[3])
    assert list(result.bse.index) == ["a", "b", "0/1", "1/2"]
    assert_allclose(result.cov_params(), jacobian @ theirs.cov_params() @ jacobian.T, atol=1e-6)
    assert_allclose(result.conf_int().mean(axis=1)[2:], result.thresholds)
    assert f"{result.bse['1/2']:.4g}" in result.summary().as_text().split("Thresholds")[1]


@pytest.mark.parametrize("name", SURVEY)
def test_under_a_design_they_are_the_survey_packages_but_for_the_leverages(name, monkeypatch):
    def errors(clusters):
        return MODELS[name](clusters=clusters, sampling_weights="w").fit(0).bse

    corrected = [errors(clusters) for clusters in ("who", None)]
    assert 1 < np.min(np.divide(corrected, SURVEY[name])) < 1.1
    monkeypatch.setattr(Sandwich, "_inflated", lambda self, values: values)
    for clusters, count, expected in zip(("who", None), (50, len(ROWS)), SURVEY[name], strict=True):
        assert_allclose(errors(clusters) * np.sqrt(count / (count - 1)), expected, rtol=1e-4)


def test_clusters_of_classes_are_statsmodels_but_for_the_leverages(monkeypatch):
    theirs = smf.mnlogit("grade ~ a + b", ROWS).fit(
        disp=0, cov_type="cluster", cov_kwds={"groups": ROWS["who"], "use_correction": False}
    )
    monkeypatch.setattr(Sandwich, "_inflated", lambda self, values: values)
    ours = fr.PenalizedMNLogit.from_formula("grade ~ a + b", ROWS, clusters="who").fit(0)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-5)


def test_the_robust_errors_of_classes_do_not_depend_on_the_reference():
    first, last = (MODELS["label"](clusters="who", reference=one).fit(0) for one in "ac")
    assert_allclose(first.pvalues["c"], last.pvalues["a"], rtol=0.02)


def test_the_symmetric_form_has_the_errors_of_its_centred_coefficients():
    plain, symmetric = (
        MODELS["label"](parameterization=one).fit(0) for one in ("reference", "symmetric")
    )
    centring = np.kron((np.eye(3) - 1 / 3)[:, 1:], np.eye(3))
    assert_allclose(symmetric.cov_params(), centring @ plain.cov_params() @ centring.T, atol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_they_are_saved_and_summarised(name, tmp_path):
    result = MODELS[name](clusters="who").fit(0)
    result.save(tmp_path / "model")
    loaded = fr.load(tmp_path / "model")
    assert loaded.conf_int().equals(result.conf_int())
    assert f"{np.ravel(result.bse)[-1]:.4g}" in loaded.summary().as_text()


@pytest.mark.parametrize("name", MODELS)
def test_frequencies_are_repeated_rows(name):
    counts = 1 + ROWS["row"] % 3
    weighted = MODELS[name](weights=counts, sampling_weights="w")
    more = {"status": "died"} if name == "time" else {}
    more |= {"family": weighted.family} if isinstance(weighted, fr.PenalizedGLM) else {}
    repeated = ROWS.loc[ROWS.index.repeat(counts)].reset_index(drop=True)
    repeated = type(weighted).from_formula(weighted.formula, repeated, sampling_weights="w", **more)
    if name == "time":  # Efron's rule splits tied rows, but not a row with a fractional weight
        assert_allclose(weighted.fit(0).bse, repeated.fit(0).bse, rtol=0.05)
    else:
        assert_allclose(weighted.fit(0).bse, repeated.fit(0).bse, rtol=1e-6)


@pytest.mark.parametrize("standardize", ["scale", "orthonormal", None])
def test_collinear_columns_have_none(standardize):
    rows = ROWS.assign(twin=2 * ROWS["c"] + 1, flat=3.0)
    result = GLM("number ~ a + vec(c, twin) + flat", rows, standardize=standardize).fit(0)
    assert list(result.bse.dropna().index) == ["a"]
    assert_allclose(result.bse["a"], smf.ols("number ~ a + c", rows).fit().bse["a"])
    assert "nan where other columns" in " ".join(result.summary().as_text().split())


def test_a_band_is_the_interval_of_each_linear_combination():
    times, data = np.array([0.0, 2.5, 7.0]), curve_data()
    model = fr.PenalizedMNLogit.from_formula("y ~ fd(x, 4)", data)
    result, theirs = model.fit(0), sm.MNLogit(model.endog, model.exog).fit(disp=0)
    basis = np.pad(fr.BSplineBasis(4, domain=(0, 10)).evaluate(times), ((0, 0), (1, 0)))
    band = result.coef_band("x", times, alpha=0.1, classes=("c", "b"))
    expected = theirs.t_test(np.hstack([-basis, basis])).conf_int(0.1)
    assert_allclose(np.transpose([band["lower"], band["upper"]]), expected, rtol=1e-4)
    assert result.coef_band("x")["estimate"].equals(result.coef_function("x"))


def test_a_simultaneous_band_lies_between_the_pointwise_one_and_scheffes():
    result = GLM("level ~ fd(x, 4)", curve_data()).fit(0)
    whole, each = (result.coef_band("x", simultaneous=one) for one in (True, False))
    ratio = (whole["upper"] - whole["lower"]) / (each["upper"] - each["lower"])
    scheffe = np.sqrt(4 * stats.f.ppf(0.95, 4, 115)) / stats.t.ppf(0.975, 115)
    assert 1.15 < ratio.min() <= ratio.max() < scheffe


@pytest.mark.parametrize("term", ["fd(x, 6, deriv=1)", "fd(x, 5, windows=3)"])
def test_a_curve_with_dependent_columns_has_the_band_of_its_estimate(term):
    def fit(y):
        return GLM(f"y ~ {term}", with_curve(TIMES, curve_parts(20)[0], y)).fit(0)

    # Least squares is linear in y, so the fits to unit vectors give the exact variance.
    slopes = [fit(y).coef_function("x", [2, 5, 9]) for y in np.eye(20)]
    result = fit(np.random.default_rng(0).normal(size=20))
    band, degrees = result.coef_band("x", [2, 5, 9]), round(result.df_resid)
    expected = np.linalg.norm(slopes, axis=0) * np.sqrt(result.deviance / degrees)
    assert result.df < len(result.params)
    assert_allclose(band["upper"] - band["estimate"], stats.t.ppf(0.975, degrees) * expected, 1e-5)


def test_a_grown_basis_has_a_band_and_a_hole_has_none():
    times, values, y = spectra(90, 0)
    data = with_curve(times, values, y + np.random.default_rng(0).normal(size=90))
    assert np.isfinite(GLM("y ~ fd(x)", data).fit(0).coef_band("x")["lower"]).all()
    with pytest.warns(fr.exceptions.DataWarning, match="outside the domain"):
        result = GLM("y ~ fd(x, 12, domain=[(0, 0.2), (0.8, 1)])", data).fit(0)
    assert np.isnan(result.coef_band("x", [0.1, 0.5])["lower"]).values.tolist() == [False, True]


def test_they_are_refused_with_a_reason():
    with pytest.warns(fr.exceptions.PerfectSeparationWarning, match="The data are separated"):
        separated = GLM("I(a > 0) ~ a", ROWS, family=fr.families.Binomial()).fit(0)
        chosen = MODELS["number"]().fit([0, 10.0])
    refused = {
        "separated": separated,
        "after selection": chosen,
        "as many coefficients": GLM("number ~ a + c", ROWS[:3]).fit(0),
        "A posterior has conf_int": MODELS["number"]().fit_bayes(draws=20, rng=0),
    }
    for reason, result in refused.items():
        assert "pvalues" not in dir(result)
        with pytest.raises(AttributeError, match=reason):
            _ = result.bse


def test_few_clusters_are_doubted():
    with pytest.warns(fr.exceptions.DataWarning, match="only 5 clusters"):
        result = MODELS["number"](clusters="rater").fit(0)
    assert "with under 4 df" in " ".join(result.summary().as_text().split())
