import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_softmax

import funcreg as fr
from funcreg.families.likelihood import RowLikelihood
from funcreg.solvers.hessian import kept_products
from funcreg.solvers.objective import Loss
from funcreg.solvers.problem import Problem


def symmetric_problem(rng, classes, n=50):
    y = np.eye(classes)[rng.integers(classes, size=n)].T
    family, weights = fr.families.Multinomial(symmetric=True), rng.dirichlet(np.ones(n))
    design, offset = rng.standard_normal((6, n)), rng.standard_normal(y.shape)
    return Problem(
        design, 1, fr.Groups([2, 3]), RowLikelihood(family, y, n * weights), offset, False
    )


@pytest.mark.parametrize("classes", [2, 3, 6])
@pytest.mark.parametrize("size", [1, 400])
def test_the_reference_form_gives_the_symmetric_loss_and_derivatives(classes, size):
    rng = np.random.default_rng(classes)
    problem = symmetric_problem(rng, classes)
    coef, x, w = (
        size * rng.standard_normal(problem.shape),
        problem.design,
        problem.likelihood.weights,
    )
    logs = log_softmax(coef.T @ x + problem.offset, axis=0)
    in_eta = [np.diag(p) - np.outer(p, p) for p in np.exp(logs).T]
    hessian = np.einsum("an,bn,n,nkl->akbl", x, x, w, in_eta).reshape(coef.size, -1)

    loss = Loss(problem)
    value, gradient = loss.at(coef)
    assert_allclose(value, -(problem.likelihood.y * logs).sum(axis=0) @ w)
    assert_allclose(gradient, x * w @ (np.exp(logs) - problem.likelihood.y).T, atol=1e-12)
    assert_allclose(loss.mean_curvature(coef), np.tensordot(w, in_eta, 1), atol=1e-12)
    for kept in (None, kept_products(x, classes)):
        assert_allclose(loss.hessian(coef, kept), hessian, atol=1e-12)


@pytest.mark.parametrize("visited", [False, True])
def test_a_working_set_gives_the_gradient_of_all_columns(visited):
    rng = np.random.default_rng(0)
    problem = symmetric_problem(rng, 4)
    coef = rng.standard_normal(problem.shape)
    coef[3:] = 0
    loss, part = Loss(problem.restrict(np.array([0]))), coef[:3]
    loss.at(part if visited else 2 * part)
    assert_allclose(loss.gradient_in(problem, part), Loss(problem).at(coef)[1], atol=1e-14)


def test_the_multinomial_familys_loss_and_gradient_are_the_softmaxs():
    rng, family = np.random.default_rng(0), fr.families.Multinomial(symmetric=True)
    eta, y = rng.normal(size=(3, 8)), np.eye(3)[:, np.arange(8) % 3]
    shares = np.exp(eta) / np.exp(eta).sum(axis=0)
    assert_allclose(family.loss(y, eta), -np.log((shares * y).sum(axis=0)))
    assert_allclose(family.gradient(y, eta), shares - y)
