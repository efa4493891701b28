"""The sampler against enumeration: by closed form, and by Monte Carlo over the prior."""

import tracemalloc
from collections import Counter
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.sparse.csgraph import connected_components
from scipy.special import betaln, log_softmax, logsumexp, softmax

import funcreg as fr
from funcreg.exceptions import PerfectSeparationWarning
from funcreg.inference import partitions

# The prior of the scales, as the manual gives it.
DOUBLINGS = np.arange(26)
TAUS = 0.35 * 2.0**DOUBLINGS
USUAL = softmax(stats.cauchy.logpdf(DOUBLINGS, 1, 3))
GIVEN_USUAL = 0.15 * USUAL + 0.85 * softmax(
    stats.norm.logpdf(DOUBLINGS, DOUBLINGS[:, None], 0.5), axis=1
)


def standardized(x):
    return (x - x.mean(axis=0)) / x.std(axis=0)


def pairs_apart(options):
    first, second = np.triu_indices(options.shape[1], 1)
    return options[:, first] != options[:, second]


def gaussian_posterior(x, y):
    """Enumerate a term of three columns and two of one, with every scale and decay.

    Returns, for each model, its probability, which terms are in, and the mean and the scale of
    the t distribution of each coefficient.
    """
    values, vectors = np.linalg.eigh(np.corrcoef(x[:, :3].T))
    taus, y, n = np.append(0, TAUS), y - y.mean(), len(y)  # zero stands for a term that is out
    first, second, third, decay = np.indices((27, 27, 27, 4)).reshape(4, -1)
    shares = softmax(np.outer([0.5, 1, 1.5, 2], np.log(values)), axis=1)
    roots = np.zeros((len(decay), 5, 5))
    roots[:, :3, :3] = vectors * (taus[first, None] * np.sqrt(shares[decay] / values))[:, None]
    roots[:, 3, 3], roots[:, 4, 4] = taus[second], taus[third]
    roots *= np.sqrt(2)  # a coefficient is the difference of two parts'
    precision = np.eye(5) + roots.swapaxes(1, 2) @ (x.T @ x) @ roots
    covariance = roots @ np.linalg.solve(precision, roots.swapaxes(1, 2))
    means = covariance @ (x.T @ y)
    squares = y @ y - means @ (x.T @ y)

    inside, given = np.column_stack([first, second, third]) > 0, np.insert(GIVEN_USUAL, 0, 1, 1)
    logs = np.log(USUAL @ (given[:, first] * given[:, second] * given[:, third]))
    logs += betaln(1 + inside.sum(axis=1), 4 - inside.sum(axis=1))
    logs -= np.linalg.slogdet(precision)[1] / 2 + (n - 1) / 2 * np.log(squares)
    scales = np.sqrt(np.einsum("mjj,m->mj", covariance, squares) / (n - 1))
    return softmax(logs), inside, means, scales


@pytest.mark.parametrize("strong", [1, 300])
def test_a_gaussian_response_has_its_closed_form(strong):
    rng = np.random.default_rng(0)
    x = standardized(rng.normal(size=(60, 5)) + 0.7 * rng.normal(size=(60, 1)))
    y = 100 + 5 * (x @ [0.9, -0.5, 0, strong, 0.2] + rng.normal(size=60))
    post = fr.PenalizedGLM(y, x, [0, 0, 0, 1, 2]).fit_bayes(draws=24_000, rng=0)
    weights, inside, means, scales = gaussian_posterior(x, y)
    assert 0.1 < (weights @ inside)[2] < 0.9
    assert_allclose(post.variable_probabilities, weights @ inside, atol=0.03)
    assert_allclose(post.params.iloc[1:], weights @ means, atol=0.08)
    has = inside[:, 1]
    below = [
        weights[has] @ stats.t.cdf(bound, 59, means[has, 3], scales[has, 3])
        for bound in post.conf_int().loc["x4"]
    ]
    assert_allclose(below + weights[~has].sum(), [0.025, 0.975], atol=0.01)


@pytest.fixture(scope="module")
def three_classes():
    """Return a model, and its boundaries' probabilities by importance sampling from the prior."""
    rng, draws = np.random.default_rng(2), 20_000
    x = standardized(rng.normal(size=(70, 2)))
    y = (x @ [[0, 0.9, 1.0], [0, 0, 0.5]] + rng.gumbel(size=(70, 3))).argmax(axis=1)
    pairs = rng.choice(26**2, draws, p=(USUAL * GIVEN_USUAL.T @ GIVEN_USUAL).ravel())
    taus, odds = TAUS[np.column_stack(divmod(pairs, 26))], np.bincount(y) / np.bincount(y)[0]
    states, logs = list(product(partitions.every(3), repeat=2)), []
    for state in states:
        slopes = np.stack([rng.normal(size=(draws, 3))[:, one] for one in state], axis=1)
        contrasts = 0.45 * rng.normal(size=(draws, 2))  # narrower than their flat prior
        intercepts = np.insert(contrasts, 0, 0, axis=1) + np.log(odds)
        eta = x @ (taus[:, :, None] * slopes) + intercepts[:, None]
        ratios = log_softmax(eta, axis=2)[:, np.arange(70), y].sum(axis=1)
        ratios += (contrasts**2).sum(axis=1) / (2 * 0.45**2)
        count = sum(map(any, state))
        logs.append(logsumexp(ratios) + betaln(1 + count, 3 - count) - count * np.log(4))
    apart = [pairs_apart(np.array(state)).T for state in states]
    return fr.PenalizedMNLogit(y, x), np.tensordot(softmax(logs), apart, 1)


@pytest.mark.parametrize("local_moves", [False, True])
@pytest.mark.parametrize("as_if_separated", [False, True])
def test_three_classes_against_the_exact_likelihood(
    three_classes, local_moves, as_if_separated, monkeypatch
):
    if local_moves:
        monkeypatch.setattr("funcreg.inference.sampler.MOST_ENUMERATED", 2)
    if as_if_separated:
        monkeypatch.setattr("funcreg.inference.pilot._LEAST_DEVIANCE_A_DF", np.inf)
    model, expected = three_classes
    assert ((expected > 0.15) & (expected < 0.85)).sum() >= 3
    error = model.fit_bayes(draws=48_000, rng=0).boundary_probabilities - expected
    # One curvature for all structures charges an effect too much, so 70 rows err toward doubt.
    assert error.min(axis=None) > (-0.05 if as_if_separated else -0.1)
    assert error.max(axis=None) < 0.05


def test_local_moves_among_six_classes_agree_with_enumeration(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 1))
    y = (x * [0, 0, 0.4, 0.8, 0.8, 1.2] + rng.gumbel(size=(150, 6))).argmax(axis=1)
    model = fr.PenalizedMNLogit(y, x)
    by_moves = model.fit_bayes(draws=48_000, rng=0).boundary_probabilities
    monkeypatch.setattr("funcreg.inference.sampler.MOST_ENUMERATED", 6)
    monkeypatch.setattr("funcreg.inference.evidence._MARGIN_OUT", np.inf)  # score all exactly
    expected = model.fit_bayes(draws=2000, rng=0).boundary_probabilities
    assert np.ptp(expected.to_numpy()) > 0.3
    assert_allclose(by_moves, expected, atol=0.05)


def test_copies_of_a_term_share_its_probability():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 40))
    x[:, 1] = x[:, 0]
    post = fr.PenalizedGLM(5 * x[:, 0] + rng.normal(size=300), x).fit_bayes(draws=4000, rng=0)
    assert_allclose(post.variable_probabilities.iloc[:2], 0.5, atol=0.15)


def test_a_component_a_millionth_of_the_first_is_kept():
    rng = np.random.default_rng(0)
    baseline, signal = rng.normal(size=(2, 100))
    x = np.column_stack([baseline, baseline + 2e-6 * signal])
    post = fr.PenalizedGLM(signal + 0.01 * rng.normal(size=100), x, [0, 0]).fit_bayes(rng=0)
    assert_allclose(post.params.iloc[1:], [-5e5, 5e5], rtol=0.01)


def test_more_coefficients_than_one_model_may_have():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 6000))
    y = x[:, :6].sum(axis=1) + rng.logistic(size=200) > 0
    model = fr.PenalizedMNLogit(y, x, np.arange(6000) // 3)
    tracemalloc.start()
    post = model.fit_bayes(draws=200, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.flatnonzero(post.selected_variables).tolist() == [0, 1]
    assert peak < 8 * 6000**2 / 3  # the whole Hessian is never formed


@pytest.mark.parametrize("kind", [fr.PenalizedMNLogit, fr.PenalizedOrderedLogit])
def test_an_unpenalised_term_that_separates_is_named_and_restrained(kind):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=90), "group": np.arange(90) < 15})
    frame["y"] = np.where(
        frame["group"], 2, np.digitize(frame["x"] + rng.logistic(size=90), [0, 2])
    )
    with pytest.warns(PerfectSeparationWarning, match="unpenalised terms separate"):
        post = kind.from_formula("y ~ x + group", frame, unpenalized=["group"]).fit_bayes(rng=0)
    assert post.params.abs().max(axis=None) < 15
    assert post.predict().iloc[:15, 2].min() > 0.8


@pytest.mark.parametrize("classes", [3, 5])
def test_partitions_are_as_likely_as_the_cycles_of_a_permutation(classes):
    graphs = (np.eye(classes)[list(one)] for one in permutations(range(classes)))
    cycles = Counter(partitions.canonical(connected_components(one)[1]) for one in graphs)
    options, rng = partitions.with_effect(classes), np.random.default_rng(0)
    expected = softmax(np.log([cycles[one] for one in options]))
    assert_allclose(np.exp([partitions.log_prior(one) for one in options]), expected)
    drawn = Counter(partitions.draw_with_effect(classes, rng) for _ in range(3000))
    assert stats.chisquare([drawn[one] for one in options], 3000 * expected).pvalue > 0.01


@pytest.mark.parametrize("classes", [4, 6])
def test_the_selected_partition_has_the_fewest_expected_errors(classes):
    options, rng = np.array(partitions.every(classes)), np.random.default_rng(1)
    visited, weights = options[rng.choice(len(options), 5)], rng.dirichlet(np.ones(5))
    errors = np.abs(pairs_apart(options) - weights @ pairs_apart(visited)).sum(axis=1)
    assert partitions.least_wrong(visited, weights) == tuple(options[errors.argmin()])


def test_separated_classes_come_out_as_different():
    rng, y = np.random.default_rng(0), np.arange(224) % 4
    x = rng.normal(size=(224, 6)) + 10 * np.eye(6)[y]
    post = fr.PenalizedMNLogit(y[:24], x[:24], np.zeros(6)).fit_bayes(rng=0)
    assert post.boundary_probabilities.min(axis=None) > 0.95
    assert post.metrics(x[24:], endog=y[24:])["accuracy"] > 0.95


def test_draws_near_separation_follow_the_exact_posterior(monkeypatch):
    only = np.maximum(np.eye(26)[6], 1e-300)  # the oracle has one scale
    monkeypatch.setattr("funcreg.inference.prior._SHARED_SCALE.given", lambda others: only)
    x, y = standardized(np.r_[-2:-0.5:8j, 0.5:2:8j][:, None]), np.arange(16) // 8
    post = fr.PenalizedGLM(y, x, family=fr.families.Binomial(), fit_intercept=False).fit_bayes(
        draws=4000, rng=0
    )
    deviation = np.sqrt(2) * TAUS[6]
    grid = np.linspace(0, 6 * deviation, 20_000)
    density = softmax(
        -np.logaddexp(0, -np.outer(grid, abs(x))).sum(axis=1) - (grid / deviation) ** 2 / 2
    )
    assert post.params["x1"] == pytest.approx(density @ grid, rel=0.1)
    assert post.conf_int().loc["x1", "lower"] == pytest.approx(
        grid[density.cumsum().searchsorted(0.025)], rel=0.3
    )
