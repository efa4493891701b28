"""The shortcuts for many classes, against the dense algebra that they stand for."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import helmert
from scipy.special import softmax

import funcreg as fr
from funcreg.inference import partitions, posterior, score
from funcreg.inference.expansion import Expansion
from funcreg.inference.laplace import find_mode
from funcreg.inference.prior import Effect
from funcreg.inference.regrouping import ClassQuadratic, PartitionMode

STATE = {1: Effect((0, 0, 2, 3, 2, 5), 2, 3), 0: Effect((0, 1, 1, 1, 0, 0), 1, 2)}


@pytest.fixture(scope="module")
def six_classes():
    data = fr.datasets.simulate_curves(n=240, n_classes=6, n_noise=0, rng=0)[0]
    return fr.PenalizedMNLogit.from_formula("y ~ fd(x0) + fd(x1)", data)


def results_of(monkeypatch, owner, name):
    """Return a list that collects what a function returns."""
    function, results = getattr(owner, name), []

    def recorded(*arguments):
        results.append(function(*arguments))
        return results[-1]

    monkeypatch.setattr(owner, name, recorded)
    return results


@pytest.fixture
def pilot(six_classes, monkeypatch):
    pilots = results_of(monkeypatch, posterior, "run_pilot")
    six_classes.fit_bayes(draws=4, chains=1, rng=0)
    return pilots[0]


def dense_gain(hessian, pull, labels):
    """The log of the integral of exp(pull' b - b' hessian b / 2), if each part has a normal b."""
    classes, columns = pull.shape
    members = np.kron(np.equal.outer(labels, np.unique(labels)), np.eye(columns))
    precision = members.T @ hessian.reshape(classes * columns, -1) @ members
    precision += np.eye(len(precision))
    right = members.T @ pull.ravel()
    return (right @ np.linalg.solve(precision, right) - np.linalg.slogdet(precision)[1]) / 2


@pytest.mark.parametrize("partition", [(0,) * 5, (0, 0, 0, 0, 4), (0, 1, 0, 3, 1), (0, 1, 2, 3, 4)])
def test_moving_a_class_changes_the_evidence_as_a_fresh_integral_does(partition):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(12, 9))  # fewer rows than coefficients
    hessian, pull = (root @ root.T).reshape(4, 3, 4, 3), rng.normal(size=(4, 3))
    quadratic = ClassQuadratic.from_contrasts(hessian, pull, np.array([2, 1, 0.1]))
    mode, parts = PartitionMode(quadratic, partition), partitions.part_numbers(partition)
    assert mode.gain == pytest.approx(dense_gain(*quadratic[:2], parts), abs=1e-9)
    for k in range(5):
        options = ([*parts[:k], part, *parts[k + 1 :]] for part in range(max(parts) + 2))
        expected = [dense_gain(*quadratic[:2], one) - mode.gain for one in options]
        assert_allclose(mode.changes_by_moving(k), expected, atol=1e-9)


@pytest.mark.parametrize("cells", [1_000_000, 700])
def test_hessians_by_class_are_the_multinomials(pilot, cells, monkeypatch):
    monkeypatch.setattr("funcreg.inference.expansion.SCRATCH_CELLS", cells)
    space, expansion = pilot.prior.subspace(STATE), Expansion(pilot.prior.model, pilot.eta)
    p, x = softmax(np.insert(pilot.eta, 0, 0, axis=0), axis=0)[1:], space.design
    by_row = np.eye(5)[:, :, None] * p - p[:, None] * p
    hessian = np.einsum("an,kln,bn->akbl", x, by_row, x, optimize=True)
    assert_allclose(expansion.cross(x, x[:4]), hessian[:, :, :4], atol=1e-9)

    to_coefs = space.coefs(np.eye(space.size)).reshape(space.size, -1)
    expected = to_coefs @ hessian.reshape(5 * len(x), -1) @ to_coefs.T + np.eye(space.size)
    factor = space.expanded(expansion)[1]
    assert_allclose(factor.T @ factor, expected, atol=1e-8)


def test_components_with_a_narrow_prior_hardly_change_the_evidence(pilot):
    few, every = (pilot.prior.subspace(STATE, for_evidence=one) for one in (True, False))
    assert few.size < every.size / 2
    evidences = [find_mode(space, pilot.eta, 1e-8).evidence for space in (few, every)]
    assert evidences[0] == pytest.approx(evidences[1], abs=0.3)


def test_a_pairs_slices_are_its_contrast_of_the_whole_term(six_classes, monkeypatch):
    terms = results_of(monkeypatch, score._SharedPosterior, "of_terms")
    six_classes.score_test()
    whole = terms[0]
    for first, second in combinations(range(6), 2):
        contrast = (helmert(6)[:, first] - helmert(6)[:, second]) / np.sqrt(2)
        onto = np.kron(np.eye(len(whole.columns)), contrast)
        pair = whole.by_class().of_pair(first, second)
        assert_allclose(pair.mean, onto @ whole.mean, atol=1e-10)
        assert_allclose(pair.cross_hessian, onto @ whole.cross_hessian @ onto.T, atol=1e-9)
        assert_allclose(pair.with_eta, np.tensordot(onto, whole.with_eta, 1), atol=1e-10)


def test_the_selected_partition_is_improved_beyond_those_visited():
    visited = np.array([[0, 0, 2, 2, 4, 5, 6], [0, 0, 2, 3, 4, 4, 6], [0, 1, 2, 2, 4, 4, 6]])
    assert partitions.least_wrong(visited, np.full(3, 1 / 3)) == (0, 0, 2, 2, 4, 4, 6)


def test_twelve_classes_in_three_groups_are_found_and_noise_is_not():
    rng, y = np.random.default_rng(0), np.arange(600) % 12
    x = rng.normal(size=(600, 4))
    x[:, :2] += 1.5 * np.array([[0, 0], [1, 0], [0, 1]])[y % 3]
    post = fr.PenalizedMNLogit(y, x, [0, 0, 1, 1]).fit_bayes(rng=0)
    apart = [first % 3 != second % 3 for first, second in combinations(range(12), 2)]
    assert post.selected_boundaries.iloc[:, 0].tolist() == apart
    assert post.variable_probabilities.iloc[1] < 0.3


@pytest.mark.parametrize("classes", [8, 20])
def test_one_class_that_differs_does_not_set_the_others_apart(classes):
    y = np.arange(50 * classes) % classes
    x = np.random.default_rng(0).normal(size=(len(y), 1)) + 2 * (y[:, None] == 0)
    post = fr.PenalizedMNLogit(y, x).fit_bayes(rng=0)
    apart = [first == 0 for first, _ in combinations(range(classes), 2)]
    assert post.selected_boundaries.iloc[:, 0].tolist() == apart


@pytest.mark.parametrize("seed", range(3))
def test_the_pilot_starts_from_both_of_two_large_terms(pilot, seed, monkeypatch):
    monkeypatch.setattr("funcreg.inference.pilot._CROWD", 10)
    assert set(posterior.crowded(pilot.prior, {}, np.random.default_rng(seed))) == {0, 1}


def test_a_posterior_of_many_terms_that_would_take_hours_is_refused():
    x = np.random.default_rng(0).normal(size=(200, 3000))
    model = fr.PenalizedMNLogit(np.arange(200) % 40, x, np.arange(3000) // 30)
    with pytest.raises(
        ValueError, match=r"3,000 columns among 40 classes would take hours.*fit\(\)"
    ):
        model.fit_bayes()


@pytest.mark.parametrize(
    ("rows", "terms", "is_clustered", "need"),
    [
        (20_000, 15, False, "take hours"),
        (4000, 1, False, "need 38 GB"),
        (1000, 5, True, "take hours"),
    ],
)
def test_score_tests_that_are_out_of_reach_are_refused(rows, terms, is_clustered, need):
    x = np.random.default_rng(0).normal(size=(rows, 15))
    model = fr.PenalizedMNLogit(np.arange(rows) % 200, x, np.arange(15) * terms // 15)
    with pytest.raises(ValueError, match=f"pair of 200 classes.*would {need}.*a few classes at a"):
        model.score_test(clusters=np.arange(rows) // 2 if is_clustered else None)


def test_the_tests_report_each_slow_stage(six_classes, capsys):
    six_classes.score_test(clusters=np.arange(240) // 2, progress=True)
    reported = capsys.readouterr().err
    assert all(stage in reported for stage in ("design effect", "scales", "pairs", "0/15"))
