"""Seeded problems with few rows, huge counts, heavy tails and near-duplicate columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import GROUPS, arrays, ignoring

import funcreg as fr
from funcreg.solvers import systems
from funcreg.solvers.objective import Objective
from funcreg.solvers.proximal import descend
from funcreg.solvers.systems import NewtonSystems

CONVEX = [fr.Lasso(), fr.SparseGroupLasso(0.5), fr.GroupElasticNet(0.3)]


def hard_model(seed):
    rng = np.random.default_rng(seed)
    n, terms, correlation = rng.choice([12, 30, 200]), rng.choice([3, 12]), rng.choice([0, 0.999])
    groups = np.arange(terms).repeat(rng.integers(1, 5, terms))
    x = np.sqrt(1 - correlation) * rng.standard_normal((n, len(groups)))
    x = (x + np.sqrt(correlation) * rng.standard_normal((n, 1))) ** rng.choice([1, 3])
    eta = x[:, :3] @ rng.standard_normal((3, 3)) * rng.choice([0, 2])
    penalty = CONVEX[seed % 3]
    options = {"penalty": fr.Adaptive(penalty), "standardize": "orthonormal"}
    if seed % 2:
        counts = rng.poisson(np.exp(np.clip(eta[:, 0], -5, 6)) * rng.choice([1, 1e4]))
        return fr.PenalizedGLM(counts, x, groups, family=fr.families.Poisson(), **options)
    y = np.r_[0, 1, (eta + rng.gumbel(size=eta.shape)).argmax(axis=1)[2:]]
    return fr.PenalizedMNLogit(y, x, groups, parameterization="symmetric", **options)


@pytest.mark.parametrize("seed", [*range(60), 258, 492, 558])
def test_a_coarse_path_converges_and_its_objective_falls(seed):
    with ignoring("explains over .* of the deviance"):
        fits = list(hard_model(seed).fit_path(n_lams=20))
    assert all(fit.converged for fit in fits)
    objectives = np.array([fit.mle_retvals["objective"] for fit in fits])
    assert (np.diff(objectives) <= 1e-5 * objectives[0]).all()


def test_the_poisson_loss_keeps_its_digits_at_huge_counts():
    y, excess = np.array([[1e12]]), 1e-6
    loss = fr.families.Poisson().loss(y, np.log(y) + excess)
    assert_allclose(loss, y[0] * excess**2 / 2, rtol=1e-5)


@pytest.mark.parametrize("most_stored", [0, 100, 10**6])
def test_the_low_rank_newton_system_equals_the_dense_one(monkeypatch, most_stored):
    monkeypatch.setattr(systems, "_MOST_STORED", most_stored)
    y, x = arrays(40, classes=4)
    problem = fr.PenalizedMNLogit(y, x, GROUPS).fit_path([1.0])._search.fitter.problem
    objective, step = Objective(problem, fr.SparseGroupLasso(0.5), 1.0), 0.7
    source, misfit, factors = np.random.default_rng(0).standard_normal((3, *problem.shape))
    in_eta = problem.likelihood.mean_curvature(np.zeros(problem.likelihood.y.shape))
    hessian = np.eye(source.size) / step + np.kron(factors @ factors.T, in_eta)
    assert_allclose(
        systems.low_rank_system(objective, source, step, factors, in_eta)(misfit),
        systems.exact_system(objective, source, step, hessian, 0.0)(misfit),
    )


def test_anticipating_entries_spares_evaluations_and_keeps_the_fits(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1000, 300)) + rng.standard_normal((1000, 1))
    y = (0.3 * x[:, :20] @ rng.standard_normal((20, 5)) + rng.gumbel(size=(1000, 5))).argmax(axis=1)
    model = fr.PenalizedMNLogit(y, x, penalty=fr.GroupLasso())
    lams = model.fit_path([1.0])[0].mle_retvals["lam_max"] * np.geomspace(1, 0.1, 40)
    with_it = list(model.fit_path(lams))
    monkeypatch.setattr(NewtonSystems, "stays_low_rank", False)
    without = list(model.fit_path(lams))
    counts = [sum(fit.mle_retvals["iterations"] for fit in fits) for fits in (with_it, without)]
    assert counts[0] < 0.95 * counts[1]
    assert_allclose(with_it[-1].params, without[-1].params, atol=1e-4)


def test_the_proximal_fallback_stops_at_the_optimum_before_its_budget():
    path = fr.PenalizedMNLogit(*arrays(), GROUPS, penalty=fr.GroupLasso()).fit_path(
        [0.05], tol=1e-9
    )
    problem, ((_, solution),) = path._search.fitter.problem, path._search.points
    objective = Objective(problem, fr.GroupLasso(), 0.05)
    found = descend(objective, objective.at(np.zeros(problem.shape)), 1.0, 10_000, 1e-7)
    assert objective.evaluations < 1000
    assert found.value == pytest.approx(solution.objective, abs=1e-10)
