"""A number from a spectrum, where the signal is a trace under large bands."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import ignoring, mixtures, spectra, with_curve
from scipy import linalg
from scipy.special import softmax
from sklearn.cross_decomposition import PLSRegression

import funcreg as fr

TRAIN, TEST = mixtures(50, 0), mixtures(200, 1)


def model_of(formula="y ~ fd(x)", parts=TRAIN, **options):
    return fr.PenalizedGLM.from_formula(formula, with_curve(*parts), **options)


def least_pls_error():
    """PLS gets the number of components that is best on the test rows."""
    fits = (PLSRegression(k, scale=False).fit(*TRAIN[1:]) for k in range(5, 20))
    return min(np.sqrt(np.mean((fit.predict(TEST[1]).ravel() - TEST[2]) ** 2)) for fit in fits)


@pytest.mark.parametrize(
    "fit",
    [
        lambda model: model.fit(),
        lambda model: model.fit(criterion="loo"),
        lambda model: model.fit(criterion="cv", rng=0),
        lambda model: model.fit_bayes(rng=0),
    ],
    ids=["bic", "loo", "cv", "posterior"],
)
def test_a_trace_is_found_about_as_well_as_by_pls(fit):
    with ignoring("BIC was overruled"):
        metrics = fit(model_of()).metrics(with_curve(*TEST))
    assert metrics["r2"] > 0.998 and metrics["rmse"] < 1.4 * least_pls_error()


def test_a_path_goes_past_all_but_a_thousandth_of_the_deviance():
    path = model_of().fit_path()
    assert len(path) == 50 and path.table["converged"].all() and path[-1].prsquared > 0.99999


def test_a_fit_among_faint_components_is_the_ridge_fit_that_it_stands_for():
    """With one term, the group lasso is ridge regression with a weight of lambda over the norm."""
    _, x, y = TRAIN
    model = fr.PenalizedGLM(y, x, np.zeros(x.shape[1]), standardize=None, penalty=fr.GroupLasso())
    coef = model.fit(1e-9).params.to_numpy()[1:]
    ridge = len(y) * 1e-9 * np.sqrt(x.shape[1]) / np.linalg.norm(coef)
    left, values, right = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    expected = (y - y.mean()) @ left * values / (values**2 + ridge) @ right
    assert np.linalg.norm(coef - expected) < 5e-3 * np.linalg.norm(expected)


def test_bic_may_interpolate_where_left_out_rows_do_not_object():
    result = model_of(parts=mixtures(16, 0)).fit()
    assert result.df > 8 and result.metrics(with_curve(*TEST))["r2"] > 0.99


def test_the_basis_grows_for_a_trace_unless_many_classes_would_pay_for_it():
    t, x, y = mixtures(60, 0)
    sizes = [
        len(kind.from_formula("y ~ fd(x)", with_curve(t, x, response)).exog_names) - 1
        for kind, response in [
            (fr.PenalizedGLM, y),
            (fr.PenalizedMNLogit, y > 0.5),
            (fr.PenalizedMNLogit, np.arange(60) % 8),
        ]
    ]
    assert sizes == [90, 90, 27]


@pytest.mark.parametrize("setting", [{}, {"rough": True, "n_times": 50, "noise": 0.3}])
def test_simulated_curves_keep_their_size_for_a_number_too(setting):
    data = fr.datasets.simulate_curves(**setting, rng=0)[0]
    assert len(fr.PenalizedGLM.from_formula("y ~ fd(x0)", data).exog_names) == 1 + 13


def enumerated(model, new_columns):
    """Return a one-curve model's predictive mean and deviation, from the manual's priors."""
    curve = model._schema.design.factors[0].kind.features
    basis, y, n = curve.smoother.basis, model.endog - model.endog.mean(), len(model.endog)
    centre = model.exog[:, 1:].mean(axis=0)
    x, new = model.exog[:, 1:] - centre, new_columns - centre
    whiten = np.linalg.inv(np.linalg.cholesky(curve.metric)).T
    _, values, vectors = np.linalg.svd(x @ whiten, full_matrices=False)
    kept = values > 1e-7 * values[0]
    roots = [whiten @ vectors[kept].T * values[kept] ** (decay - 1) for decay in (0.5, 1, 1.5, 2)]
    for k in (2, 4, 7, 11, 16, 24):
        roots.append(whiten @ vectors[kept].T / np.hypot(values[kept], values[k]))
    rough, waves = linalg.eigh(basis.gram(deriv=2), basis.gram())
    cycles = np.abs(rough) ** 0.25 / np.pi
    for order in range(3):
        roots += [
            waves * (1 + cycles) ** order * np.exp(-((cycles / c) ** 2) / 2) for c in (20, 40, 80)
        ]
    logs, means, variances = [], [], []
    for root, chance in zip(roots, [1 / 8] * 4 + [1 / 30] * 15, strict=True):
        root = root / np.sqrt(np.sum((x @ root) ** 2) / n / 2)
        left, values, right = np.linalg.svd(x @ root)
        values, along = np.pad(values, (0, max(len(right) - n, 0))), new @ root @ right.T
        seen = np.pad(y @ left, (0, max(len(right) - n, 0)))[: len(values)]
        for k in range(26):
            prior = (0.35 * 2**k) ** 2
            shrunk = 1 / (1 + prior * values**2)
            squares = y @ y - seen**2 @ (1 - shrunk)
            evidence = np.log(shrunk).sum() / 2 - (n - 1) / 2 * np.log(squares)
            logs.append(evidence + np.log(chance / (1 + ((k - 1) / 3) ** 2)))
            means.append(along @ (prior * values * shrunk * seen))
            variances.append((prior * along**2 @ shrunk + 1 / n) * squares / (n - 3))
    chances, means = softmax(logs), np.array(means)
    mean = chances @ means
    return mean + model.endog.mean(), np.sqrt(chances @ (variances + (means - mean) ** 2))


def test_the_posterior_averages_the_priors_by_their_evidence():
    """There are more columns than rows, so the deviation includes what the rows cannot see."""
    parts = mixtures(30, 0, trace=0.05, noise=1e-3)
    model, new = model_of(parts=parts), mixtures(20, 1, trace=0.05, noise=1e-3)
    curve = model._schema.design.factors[0].kind.features
    mean, deviation = enumerated(model, columns := curve.columns(fr.data.Curves(*new[:2]), []))
    posterior = model.fit_bayes(draws=16_000, rng=0)
    assert (np.abs(posterior.predict(with_curve(*new)) - mean) < 0.1 * deviation).all()
    draws = posterior.record.found.coefs[..., 0]
    assert_allclose((draws[:, :1] + draws[:, 1:] @ columns.T).std(axis=0), deviation, rtol=0.1)


def test_beta_and_the_contributions_give_the_prediction():
    posterior, test = model_of().fit_bayes(rng=0), with_curve(*TEST)
    centred = posterior.predict(test) - posterior.predict().mean()
    assert_allclose(posterior.contributions("x", test).integrate("time"), centred, atol=1e-6)
    t = np.linspace(1100, 2500, 5001)
    peak = 0.01 * np.exp(-0.5 * ((t - 1700) / 18) ** 2)
    assert_allclose((posterior.coef_function("x", t) * peak).integrate("time"), 1, atol=0.03)


@pytest.mark.parametrize("formula", ["y ~ fd(x)", "y ~ shape(x)"])
def test_rows_that_repeat_exactly_do_not_make_noise_certain(formula):
    t, x, _ = spectra(40, 0)
    rows = np.append(np.arange(40), [0, 1, 2])
    y = np.random.default_rng(1).normal(size=40)
    posterior = model_of(formula, (t, x[rows], y[rows])).fit_bayes(rng=0)
    assert posterior.variable_probabilities.iloc[0] < 0.6


def test_a_spectrum_that_does_not_matter_stays_out_beside_one_that_does():
    t, x, y = TRAIN
    curves = {"x": (t, x), "w": (t, mixtures(50, 5)[1]), "short": (t[::20], x[::-1, ::20])}
    data = fr.FunctionalData.from_arrays(curves, scalars={"y": y})
    model = fr.PenalizedGLM.from_formula("y ~ fd(x) + fd(w) + fd(short)", data)
    found = model.fit_bayes(rng=0).variable_probabilities
    assert found["x"] > 0.99 and found[["w", "short"]].max() < 0.5


def test_counts_get_the_derivative_priors_too():
    t, x, y = mixtures(80, 0)
    counts = np.random.default_rng(0).poisson(np.exp(3 + 2 * y))
    posterior = model_of(parts=(t, x, counts), family=fr.families.Poisson()).fit_bayes(rng=0)
    linear = posterior.predict(with_curve(*TEST), which="linear")
    assert np.std(linear - 2 * TEST[2]) < 0.15
