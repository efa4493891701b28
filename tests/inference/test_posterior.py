"""The sampler against enumeration: by closed form, and by Monte Carlo over the prior."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import betaln, log_softmax, logsumexp, softmax

import funcreg as fr
from funcreg.inference import partitions
from funcreg.inference.prior import Scale
from funcreg.inference.sampler import Chain


def standardized(x):
    return (x - x.mean(axis=0)) / x.std(axis=0)


def fix_scale(monkeypatch, tau):
    """Draws average over several scales, but an oracle has one."""
    monkeypatch.setattr("funcreg.inference.laplace._NEGLIGIBLE", -1)
    monkeypatch.setattr("funcreg.inference.posterior.FIRST_SCALE", Scale(tau, 1.0))


def test_a_gaussian_response_has_its_closed_form(monkeypatch):
    fix_scale(monkeypatch, 0.4)
    rng = np.random.default_rng(0)
    x = standardized(rng.normal(size=(60, 3)) + 0.7 * rng.normal(size=(60, 1)))
    y = 100 + 5 * (x @ [0.6, 0.15, 0] + rng.normal(size=60))
    post = fr.PenalizedGLM(y, x).fit_bayes(draws=8000, rng=0)
    variance, centred = 2 * post.tidy("fit")["tau"][0] ** 2, y - y.mean()
    states, logs, means, scales = np.array(list(product([0, 1], repeat=3))), [], [], []
    for state in states:
        z = x * state
        covariance = np.linalg.inv(z.T @ z + np.eye(3) / variance)
        squares = centred @ centred - centred @ z @ covariance @ z.T @ centred
        log_det = np.linalg.slogdet(np.eye(3) + variance * z.T @ z)[1]
        logs.append(
            betaln(1 + state.sum(), 4 - state.sum()) - log_det / 2 - 59 / 2 * np.log(squares)
        )
        means.append(covariance @ z.T @ centred)
        scales.append(np.sqrt(covariance[0, 0] * squares / 59))
    weights, means = softmax(logs), np.array(means)
    assert 0.1 < (weights @ states)[1] < 0.9
    assert_allclose(post.variable_probabilities, weights @ states, atol=0.02)
    assert_allclose(post.params.iloc[1:], weights @ means, atol=0.08)
    below = [
        weights[4:] @ stats.t.cdf(bound, 59, means[4:, 0], scales[4:])
        for bound in post.conf_int().loc["x1"]
    ]
    assert_allclose(below + weights[:4].sum(), [0.025, 0.975], atol=0.01)


def test_three_classes_against_enumeration_with_the_exact_likelihood():
    rng = np.random.default_rng(2)
    x = standardized(rng.normal(size=(70, 2)))
    y = (x @ [[0, 0.9, 1.0], [0, 0, 0.5]] + rng.gumbel(size=(70, 3))).argmax(axis=1)
    post = fr.PenalizedMNLogit(y, x).fit_bayes(draws=4000, rng=0)
    tau, options, logs = post.tidy("fit")["tau"][0], partitions.every(3), []
    states = list(product(options, repeat=2))
    for state in states:  # importance sampling from the prior, with narrower intercepts
        slopes = np.stack([tau * rng.normal(size=(20_000, 3))[:, one] for one in state], axis=1)
        contrasts = 0.45 * rng.normal(size=(20_000, 2))
        eta = (
            x @ slopes
            + np.insert(contrasts + np.log(np.bincount(y)[1:] / np.bincount(y)[0]), 0, 0, axis=1)[
                :, None
            ]
        )
        ratios = (
            log_softmax(eta, axis=2)[:, np.arange(70), y].sum(axis=1)
            + (contrasts**2).sum(axis=1) / 0.405
        )
        count = sum(map(any, state))
        logs.append(logsumexp(ratios) + betaln(1 + count, 3 - count) - count * np.log(4))
    apart = np.array(
        [
            [[one[a] != one[b] for one in state] for a, b in [(0, 1), (0, 2), (1, 2)]]
            for state in states
        ]
    )
    expected = np.tensordot(softmax(logs), apart, 1)
    assert ((expected > 0.15) & (expected < 0.85)).sum() >= 3
    assert_allclose(post.boundary_probabilities, expected, atol=0.05)


@pytest.mark.parametrize("delayed", [False, True])
def test_local_moves_among_six_classes_reach_the_right_distribution(delayed):
    options = partitions.every(6)
    truth = dict(zip(options, np.random.default_rng(0).normal(size=203), strict=True))

    class Known:
        """With delayed acceptance the scores are wrong, and only the correction mends them."""

        model = type(
            "Model", (), {"forced": np.zeros(1, bool), "likelihood": type("L", (), {"outputs": 5})}
        )
        anchor = np.zeros(1) if delayed else None

        def scores(self, state, term, candidates):
            return np.array([truth[one] + delayed * 0.6 * len(set(one)) for one in candidates])

        def correction(self, state):
            return -0.6 * len(set(state[0]))

    chain = Chain(Known(), (options[-1],), None, np.random.default_rng(1))
    chain._all_exact = False
    tally = chain.run(2500).tallies[0]
    expected = softmax([truth[one] - any(one) * np.log(202) for one in options])
    sizes = [len(set(one)) for one in options]
    assert_allclose(
        np.bincount(sizes, [tally[one] for one in options]),
        np.bincount(sizes, expected),
        atol=0.025,
    )


def test_partitions_are_counted_and_drawn_evenly():
    assert [partitions.completions(k - 1, 1) for k in (2, 5, 15)] == [2, 52, 1_382_958_545]
    rng = np.random.default_rng(0)
    counts = pd.Series([partitions.draw_uniform(4, rng) for _ in range(3000)]).value_counts()
    assert len(counts) == 15 and stats.chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize("classes", [4, 6])
def test_the_selected_partition_has_the_fewest_expected_errors(classes):
    options, rng = np.array(partitions.every(classes)), np.random.default_rng(1)
    visited, weights = options[rng.choice(len(options), 5)], rng.dirichlet(np.ones(5))
    errors = np.abs(partitions.apart(options) - weights @ partitions.apart(visited)).sum(axis=1)
    assert partitions.least_wrong(visited, weights) == tuple(options[errors.argmin()])


def test_separated_classes_come_out_as_different():
    rng, y = np.random.default_rng(0), np.arange(224) % 4
    x = rng.normal(size=(224, 6)) + 10 * np.eye(6)[y]
    post = fr.PenalizedMNLogit(y[:24], x[:24], np.zeros(6)).fit_bayes(rng=0)
    assert post.boundary_probabilities.min(axis=None) > 0.95
    assert post.metrics(x[24:], endog=y[24:])["accuracy"] > 0.95


def test_draws_near_separation_follow_the_exact_posterior(monkeypatch):
    fix_scale(monkeypatch, 25.6)
    x, y = standardized(np.r_[-2:-0.5:8j, 0.5:2:8j][:, None]), np.arange(16) // 8
    post = fr.PenalizedGLM(y, x, family=fr.families.Binomial(), fit_intercept=False).fit_bayes(
        draws=4000, rng=0
    )
    deviation = np.sqrt(2) * post.tidy("fit")["tau"][0]
    grid = np.linspace(0, 6 * deviation, 20_000)
    density = softmax(
        -np.logaddexp(0, -np.outer(grid, abs(x))).sum(axis=1) - (grid / deviation) ** 2 / 2
    )
    assert post.params["x1"] == pytest.approx(density @ grid, rel=0.1)
    assert post.conf_int().loc["x1", "lower"] == pytest.approx(
        grid[density.cumsum().searchsorted(0.025)], rel=0.3
    )
