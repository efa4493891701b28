"""get_prediction: intervals for the mean and for a new observation, and unusual curves."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import arrays, curve_data, ignoring, mixtures, people, spectra, with_curve
from saved_cases import as_data, tables
from scipy import stats
from scipy.special import expit, softmax
from sklearn.metrics import r2_score
from statsmodels.miscmodels.ordinal_model import OrderedModel

import funcreg as fr
from funcreg.exceptions import DataWarning

MEAN = ["mean", "mean_ci_lower", "mean_ci_upper"]
FITS = {"fit": lambda model: model.fit(), "posterior": lambda model: model.fit_bayes(rng=0)}
either_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)


def frame_of(result, data=None, alpha=0.05, **options):
    return result.get_prediction(data, **options).summary_frame(alpha)


def covered(frame, y):
    return ((frame["obs_ci_lower"] <= y) & (y <= frame["obs_ci_upper"])).to_numpy()


def rows(n=120, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3))
    return rng, x, x @ [0.8, -0.5, 0]


def test_least_squares_has_statsmodels_interval_for_the_mean():
    rng, x, eta = rows()
    y, new = eta + rng.normal(size=120), 2 * x[:7]
    expected = sm.OLS(y, sm.add_constant(x)).fit().get_prediction(sm.add_constant(new))
    frame = frame_of(fr.PenalizedGLM(y, x).fit(0), new, 0.1)
    assert list(frame) == [*MEAN, "obs_ci_lower", "obs_ci_upper", "unusual", "mean_se"]
    assert_allclose(frame[MEAN], expected.summary_frame(0.1)[MEAN], rtol=1e-8)


@pytest.mark.parametrize("name", ["Poisson", "Binomial"])
def test_a_glm_has_statsmodels_interval_for_the_mean(name):
    rng, x, eta = rows()
    y = rng.poisson(np.exp(eta)) if name == "Poisson" else rng.binomial(1, expit(eta))
    offset = rng.normal(0, 0.1, 120)
    theirs = sm.GLM(y, sm.add_constant(x), getattr(sm.families, name)(), offset).fit(tol=1e-13)
    ours = fr.PenalizedGLM(y, x, family=getattr(fr.families, name)(), offset=offset).fit(0)
    expected = theirs.get_prediction(sm.add_constant(x), offset=offset).summary_frame()
    assert_allclose(frame_of(ours, x, offset=offset)[MEAN], expected[MEAN], rtol=1e-6)


@pytest.mark.parametrize("option", ["clusters", "sampling_weights"])
def test_under_a_design_a_mean_has_about_the_interval_of_its_contrast(option):
    """Its df are an average of the coefficients', which a saved model has too."""
    rng, x, eta = rows()
    y, design = eta + rng.normal(size=120), {option: 1 + np.arange(120) // 4}
    result = fr.PenalizedGLM(y, x, **design).fit(0)
    frame, exact = frame_of(result), result.t_test(sm.add_constant(x))
    assert_allclose(
        frame["mean_ci_upper"] - frame["mean"], exact.conf_int()[:, 1] - exact.effect, 0.06
    )


def test_ordered_classes_without_terms_have_binomial_intervals():
    y = np.repeat([0, 1, 2], [200, 500, 300])
    frame = frame_of(fr.PenalizedOrderedLogit.from_formula("y ~ 1", {"y": y}).fit(0))
    expected = stats.binomtest(200, 1000).proportion_ci(method="wilson")
    assert_allclose([frame[name].iloc[0, 0] for name in MEAN[1:]], expected, atol=0.003)


def test_a_hazard_ratio_has_the_wald_interval():
    rng, x, eta = rows()
    times, status = rng.exponential(np.exp(-eta)), rng.random(120) < 0.8
    theirs = sm.PHReg(times, x, status).fit()
    reach = stats.norm.ppf(0.975) * np.sqrt(np.sum(x @ theirs.cov_params() * x, axis=1))
    frame = frame_of(fr.PenalizedPHReg(times, x, status=status).fit(0))
    assert list(frame) == [*MEAN, "unusual", "mean_se"]
    assert_allclose(frame["mean_ci_lower"], np.exp(x @ theirs.params - reach), rtol=1e-5)


@pytest.mark.parametrize("kind", ["reference", "symmetric", "ordered"])
def test_probabilities_have_the_interval_that_statsmodels_covariance_implies(kind):
    rng, x, eta = rows(300)
    y, new = np.digitize(eta + rng.logistic(size=300), [-1, 1]), x[:5]
    if kind == "ordered":
        ours, model = fr.PenalizedOrderedLogit(y, x), OrderedModel(y, x, distr="logit")
        theirs = model.fit(method="bfgs", disp=False)
        draws = rng.multivariate_normal(theirs.params, theirs.cov_params(), 20_000)
        chances = [model.predict(one, new) for one in draws]
    else:
        ours = fr.PenalizedMNLogit(y, x, parameterization=kind)
        theirs = sm.MNLogit(y, sm.add_constant(x)).fit(disp=False)
        draws = rng.multivariate_normal(theirs.params.T.ravel(), theirs.cov_params(), 20_000)
        linear = sm.add_constant(new) @ draws.reshape(-1, 2, 4).swapaxes(1, 2)
        chances = softmax(np.insert(linear, 0, 0, axis=2), axis=2)
    result = ours.fit(0)
    frame = frame_of(result, new)
    assert_frame_equal(frame["mean"], result.predict(new), check_column_type=False)
    assert frame["unusual"].tolist() == [False] * 5 and "obs_ci_lower" not in frame
    expected = np.quantile(chances, [0.025, 0.975], axis=0)
    assert_allclose([frame["mean_ci_lower"], frame["mean_ci_upper"]], expected, atol=0.012)


def test_a_penalised_or_separated_fit_has_no_interval_for_the_mean():
    y, x = arrays()
    with pytest.warns(fr.exceptions.PerfectSeparationWarning, match="The data are separated"):
        separated = fr.PenalizedMNLogit(x[:, 0] > 0, x).fit(0)
    penalised = (kind(y, x).fit(0.01) for kind in (fr.PenalizedMNLogit, fr.PenalizedOrderedLogit))
    for result in (*penalised, separated):
        assert frame_of(result)["mean_ci_lower"].isna().all(axis=None)


def study(kind, n, seed):
    """Return a model, whose last column is noise, and its response."""
    rng, x, eta = rows(n, seed)
    table, options = pd.DataFrame(x, columns=["a", "b", "c"]), {}
    if kind == "heavy tails":
        y = eta + rng.standard_t(2, n)
    elif kind == "overdispersed":
        y = rng.poisson(np.exp(2 + eta) * rng.gamma(3, 1 / 3, n))
        options = {"family": fr.families.Poisson()}
    else:
        y, options = rng.binomial(20, expit(eta)) / 20, {"family": fr.families.Binomial()}
    return table.assign(y=y), options


@either_fit
@pytest.mark.parametrize("kind", ["heavy tails", "overdispersed", "proportions"])
def test_new_observations_are_covered(kind, fit):
    (train, options), (test, _) = study(kind, 600, 0), study(kind, 4000, 1)
    frame = frame_of(
        fit(fr.PenalizedGLM.from_formula("y ~ a + b + c", train, **options)), test, 0.1
    )
    inside = covered(frame, test["y"])
    assert abs(inside.mean() - 0.9) < 0.04
    assert inside[frame["mean"] > frame["mean"].quantile(0.75)].mean() > 0.83
    assert (frame["obs_ci_lower"] >= 0).all() or kind == "heavy tails"


def scans(samples, seed):
    """Each sample is scanned four times, and has one reference value with an error of its own."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 60)
    x = rng.normal(size=(samples, 60)).cumsum(axis=1)
    y = x[:, 20:30].mean(axis=1) + rng.normal(size=samples)
    x = x.repeat(4, axis=0) + 0.01 * rng.normal(size=(4 * samples, 60))
    return with_curve(t, x, y.repeat(4), sample=np.arange(4 * samples) // 4), y.repeat(4)


@pytest.mark.parametrize("options", [{"clusters": "sample"}, {}], ids=["stated", "unstated"])
def test_replicates_do_not_vouch_for_each_other(options):
    model = fr.PenalizedGLM.from_formula("y ~ fd(x) + shape(x)", scans(50, 0)[0], **options)
    test, y = scans(300, 1)
    assert covered(frame_of(model.fit_bayes(rng=0), test, 0.1), y).mean() > 0.82


def test_least_squares_has_nearly_statsmodels_interval_for_an_observation_at_any_leverage():
    rng, x, eta = rows(400)
    y, new = eta + rng.normal(size=400), np.outer([0, 5, 20, 100], [1, -1, 1])
    theirs = sm.OLS(y, sm.add_constant(x)).fit().get_prediction(sm.add_constant(new, True, "add"))
    frames = frame_of(fr.PenalizedGLM(y, x).fit(0), new, 0.1), theirs.summary_frame(0.1)
    assert_allclose(*(one["obs_ci_upper"] - one["mean"] for one in frames), rtol=0.06)


@pytest.mark.parametrize("fit", [*FITS.values(), lambda model: model.fit(0)], ids=[*FITS, "ml"])
@pytest.mark.parametrize("clusters", [None, np.arange(30) // 2], ids=["rows", "clusters"])
def test_an_interval_widens_with_leverage_and_exceeds_the_means(fit, clusters):
    rng, x, eta = rows(30)
    result = fit(fr.PenalizedGLM(3 * eta + rng.normal(size=30), x, clusters=clusters))
    frame = frame_of(result, np.outer([0, 3, 6, 12], [1, 1, 0]))
    reach = (frame["obs_ci_upper"] - frame["mean"]).to_numpy()
    assert (np.diff(reach) > 0).all() and reach[-1] > 2 * reach[0]
    assert not (frame["obs_ci_upper"] <= frame["mean_ci_upper"]).any()


def test_rows_far_from_the_data_are_covered_by_a_penalised_fit():
    inside = []
    for seed in range(20):
        rng, x, eta = rows(240, seed)
        x[40:], eta[40:] = 6 * x[40:], 6 * eta[40:]
        y = 3 * eta + rng.normal(size=240)
        result = fr.PenalizedGLM(y[:40], x[:40], np.zeros(3)).fit()
        inside += covered(frame_of(result, x[40:], 0.1), y[40:]).tolist()
    assert 0.85 < np.mean(inside) < 0.96


@pytest.mark.parametrize("lam", [0, 1e-4])
def test_a_fit_that_interpolates_still_has_intervals_of_the_right_size(lam):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(530, 100)), rng.normal(size=530)
    frame = frame_of(fr.PenalizedGLM(y[:30], x[:30]).fit(lam), x[30:], 0.1)
    assert 0.75 < covered(frame, y[30:]).mean() < 0.99


def test_two_equal_columns_do_not_make_a_penalised_interval_huge():
    rng, x, eta = rows(60)
    x[:, 1] = x[:, 0]
    result = fr.PenalizedGLM(2 * x[:, 0] + rng.normal(size=60), x).fit()
    frame = frame_of(result, [[1, 1, 0], [1, 1.1, 0]])
    widths = frame["obs_ci_upper"] - frame["obs_ci_lower"]
    assert result.selected_variables.iloc[:2].all() and widths[1] < 1.1 * widths[0]


def test_an_interval_widens_far_from_components_that_span_the_training_rows():
    rng = np.random.default_rng(0)
    raw = rng.normal(size=(31, 200))
    raw -= raw[:30].mean(axis=0)
    x = raw @ np.linalg.svd(raw[:30], full_matrices=False)[2][:29].T
    result = fr.PenalizedGLM(x[:30].sum(axis=1), x[:30], np.zeros(29)).fit(1e-6)
    frame = frame_of(result, np.outer([1, 30], x[30]))
    widths = frame["obs_ci_upper"] - frame["obs_ci_lower"]
    assert widths[1] > 3 * widths[0]


def test_a_refit_keeps_its_terms_in_the_folds():
    rng, x, eta = rows()
    frame = frame_of(fr.PenalizedGLM(eta + 0.1 * rng.normal(size=120), x).fit(refit=True), x, 0.1)
    assert_allclose(frame["obs_ci_upper"] - frame["mean"], 0.1 * stats.norm.ppf(0.95), rtol=0.25)


def test_a_known_level_gets_a_narrower_interval():
    rng, x, eta = rows(2400)
    person = np.arange(2400) % 60
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "person": person})
    table["y"] = eta + 2 * rng.normal(size=60)[person] + 0.5 * rng.normal(size=2400)
    result = fr.PenalizedGLM.from_formula("y ~ a + b + (1 | person)", table[:600]).fit_bayes(rng=0)
    known, new = (frame_of(result, one, 0.1) for one in (table[600:], table.assign(person=-1)))
    assert 0.86 < covered(known, table["y"][600:]).mean() < 0.96
    assert 0.86 < covered(new, table["y"]).mean() < 0.96


def test_intervals_widen_beyond_the_largest_error_of_a_small_sample():
    rng, x, eta = rows(12)
    prediction = fr.PenalizedGLM(eta + rng.normal(size=12), x).fit(0.05).get_prediction(x[:1])
    uppers = [prediction.summary_frame(a)["obs_ci_upper"][0] for a in (0.5, 0.1, 0.01, 1e-4)]
    assert np.isfinite(uppers).all() and (np.diff(uppers) > 0).all()
    with pytest.raises(ValueError, match="alpha"):
        prediction.summary_frame(5)


@pytest.fixture(scope="module")
def calibration():
    return fr.PenalizedGLM.from_formula("y ~ fd(x)", with_curve(*mixtures(60, 0))).fit_bayes(rng=0)


def test_curves_outside_the_span_or_far_within_it_are_unusual(calibration):
    t, x, y = mixtures(200, 1)
    peak = 0.002 * np.exp(-0.5 * ((t - 2222) / 10) ** 2)
    with pytest.warns(DataWarning, match="very unlike the training curves"):
        shares = [
            frame_of(calibration, with_curve(t, one, y))["unusual"].mean()
            for one in (x, x + 5 * peak, x + 4)
        ]
    assert shares[0] <= 0.02 and shares[1:] == [1, 1]
    assert not frame_of(calibration)["unusual"].any()


def test_predict_warns_of_other_units_and_names_the_subject(calibration):
    t, x, y = mixtures(5, 1)
    x[3] *= 100
    with pytest.warns(DataWarning, match="subjects 3 are very unlike the training curves"):
        calibration.predict(with_curve(t, x, y))


def test_terms_of_one_curve_share_their_warning():
    t, x, y = mixtures(30, 0)
    result = fr.PenalizedGLM.from_formula("y ~ fd(x) + shape(x)", with_curve(t, x, y)).fit(0.01)
    x[3] = 100 * x[3] + np.sin(t)
    with pytest.warns(DataWarning, match=r"fd\(x\), shape\(x\): the curves") as caught:
        result.predict(with_curve(t, x, y))
    assert str(caught[0].message).count("very unlike") == 1


def test_notes_that_name_no_term_stay_whole_sentences():
    t, x, y = mixtures(30, 0)

    def two_curves(values):
        curves = {"a": (t, values), "b": (t, values[::-1])}
        return fr.FunctionalData.from_arrays(curves, scalars={"y": y})

    result = fr.PenalizedGLM.from_formula("y ~ fd(a) + fd(b)", two_curves(x)).fit(0.01)
    x[3, 4] = -999
    with pytest.warns(DataWarning, match=r"'a' has the extreme .* NaN\. 'b' has the extreme"):
        result.predict(two_curves(x))


def test_what_the_formula_removes_is_not_unusual():
    t, x, y = mixtures(60, 0)
    result = fr.PenalizedGLM.from_formula("y ~ fd(snv(x))", with_curve(t, x, y)).fit(0.01)
    assert not frame_of(result, with_curve(t, 3 * x + 1, y))["unusual"].any()


@pytest.mark.parametrize("formula", ["y ~ fd(x) + fd(w)", "y ~ shape(x)"])
def test_short_noisy_curves_can_be_unusual_too(formula):
    result = fr.PenalizedMNLogit.from_formula(formula, curve_data()).fit(0.02)
    new = curve_data(200, 1)
    assert frame_of(result, new)["unusual"].mean() < 0.05
    shifted = curve_data(200, 1, x=(new["x_time"].values, new["x"].values + 12))
    assert frame_of(result, shifted)["unusual"].mean() > 0.95


def test_a_subject_without_a_curve_has_no_interval(calibration):
    t, x, y = mixtures(3, 1)
    x[1] = np.nan
    frame = frame_of(calibration, with_curve(t, x, y))
    assert frame.iloc[1, :5].isna().all() and frame.drop(1).notna().all(axis=None)


@pytest.mark.parametrize("fit", [*FITS.values(), lambda model: model.fit(0)], ids=[*FITS, "ml"])
def test_a_saved_model_needs_no_training_rows(fit, tmp_path):
    model = fr.PenalizedGLM.from_formula("y ~ fd(msc(x))", with_curve(*mixtures(60, 0, trace=1)))
    t, x, y = mixtures(10, 1, trace=1)
    x[0, 80:83] += 0.004
    with ignoring("BIC was overruled"):
        (result := fit(model)).save(tmp_path / "model")
        frame = frame_of(fr.load(tmp_path / "model"), with_curve(t, x, y))
        assert_frame_equal(frame, frame_of(result, with_curve(t, x, y)))
    assert frame["unusual"][0] and frame["obs_ci_lower"].notna().all()


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_file_from_an_earlier_version_says_what_it_cannot_do(version):
    result = fr.load(Path(__file__).parents[1] / "saved" / version / "pairwise.funcreg")
    with pytest.warns(DataWarning, match="cannot say which curves are unusual.*earlier version"):
        frame = frame_of(result, new := as_data(*tables(6, 1)))
    assert frame["unusual"].isna().all() and frame["mean"].equals(result.predict(new))


def test_metrics_have_r2_and_bias():
    rng, x, eta = rows()
    y = eta + rng.normal(size=120)
    result = fr.PenalizedGLM(y, x).fit(0.05)
    found, predicted = result.metrics(x, endog=y - 2), result.predict(x)
    assert_allclose(found[["r2", "bias"]], [r2_score(y - 2, predicted), 2])
    assert np.isnan(result.metrics(x, endog=np.full(120, 0.1))["r2"])


def test_a_predictions_members_are_those_of_statsmodels():
    rows = people()
    ours = fr.PenalizedGLM.from_formula("number ~ a + c", rows).fit(0).get_prediction(rows[:5])
    theirs = smf.ols("number ~ a + c", rows).fit().get_prediction(rows[:5])
    assert set(ours.summary_frame()) > set(theirs.summary_frame())
    assert_allclose([ours.predicted_mean, ours.mean_se], [theirs.predicted_mean, theirs.se_mean])
    assert_allclose(ours.conf_int(alpha=0.1), theirs.conf_int(alpha=0.1))
    assert_allclose(ours.conf_int(obs=True), theirs.conf_int(obs=True), atol=0.5)
    with pytest.raises(TypeError, match="pass alpha="):
        ours.conf_int(0.1)


def test_the_error_of_a_probability():
    rows = people().astype({"died": int})
    theirs = smf.logit("died ~ a + c", rows).fit(disp=0).get_prediction(rows[:5]).se
    model = fr.PenalizedMNLogit.from_formula("died ~ a + c", rows)
    assert_allclose(model.fit(0).get_prediction(rows[:5]).mean_se.T, [theirs] * 2, rtol=1e-4)
    posterior = model.fit_bayes(rng=0).get_prediction(rows[:5])
    assert_allclose(posterior.mean_se[1].mean(), theirs.mean(), rtol=0.4)
    assert posterior.conf_int()["lower"].shape == (5, 2)
    assert model.fit(0.01).get_prediction(rows[:5]).mean_se.isna().all(axis=None)


@pytest.mark.parametrize("shift", [0, 0.002], ids=["on the grid", "off it"])
def test_new_curves_with_very_few_points_get_a_warning(shift):
    times, x, y = spectra(60, 0)
    result = fr.PenalizedGLM.from_formula("y ~ fd(x)", with_curve(times, x, y)).fit(0.01)
    few = with_curve(times[:199:33] + shift, x[:3, :199:33], y[:3])
    with pytest.warns(DataWarning, match="3 of 3 curves have under a tenth of the training grid"):
        result.predict(few)
    with pytest.warns(DataWarning, match="None is left: check the unit of time"):
        assert result.predict(with_curve(times + 5, x[:3], y[:3])).isna().all()
