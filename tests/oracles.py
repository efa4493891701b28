"""The documented objectives in CVXPY, on the user's columns. No code of funcreg's is used."""

from itertools import combinations

import cvxpy as cp
import numpy as np


def norm_matrix(x, weights, standardize):
    """Return A such that the penalised norm of a block b is |A b|."""
    weights = weights / weights.sum()
    centred = x - weights @ x
    covariance = centred.T * weights @ centred
    if standardize == "orthonormal":
        return np.linalg.cholesky(covariance).T
    return np.diag(np.sqrt(np.diag(covariance))) if standardize == "scale" else np.eye(x.shape[1])


def sparse_group(alpha):
    def penalty(b):
        blocks = cp.sum(cp.norm(b, 2, axis=0))
        return np.sqrt(b.shape[0]) * ((1 - alpha) * cp.norm(b, "fro") + alpha * blocks)

    return penalty


def lasso(b):
    return cp.sum(cp.abs(b))


def elastic_net(ratio):
    return lambda b: ratio * sparse_group(0)(b) + (1 - ratio) * cp.sum_squares(b) / 2


def pairwise(alpha):
    def penalty(b):
        size, classes = b.shape
        centred = cp.norm(b @ (np.eye(classes) - 1 / classes), "fro")
        pairs = sum(cp.norm(b[:, k] - b[:, m]) for k, m in combinations(range(classes), 2))
        return np.sqrt(size) * ((1 - alpha) * centred + alpha * pairs)

    return penalty


def optimum(
    y, x, groups, penalty, lam, *, family="multinomial", symmetric=False, standardize="scale",
    weights=None, offset=0.0, term_weights=None, norms=None,
):  # fmt: skip
    """Return the fitted means and the slopes. The first class is the reference."""
    n = len(y)
    weights = np.ones(n) if weights is None else weights
    outputs = y.max() + symmetric if family == "multinomial" else 1
    slopes, intercept = cp.Variable((x.shape[1], outputs)), cp.Variable((1, outputs))
    eta = (x - x.mean(axis=0)) @ slopes + np.ones((n, 1)) @ intercept
    if family == "multinomial":
        eta = (eta if symmetric else cp.hstack([np.zeros((n, 1)), eta])) + offset
        loss = cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(np.eye(y.max() + 1)[y], eta), 1)
    else:
        eta = eta[:, 0] + offset
        cumulant = {"gaussian": lambda e: e**2 / 2, "binomial": cp.logistic, "poisson": cp.exp}
        loss = cumulant[family](eta) - cp.multiply(y, eta)
    total = loss @ (weights / weights.sum())
    for j in np.unique(groups):
        columns = np.flatnonzero(groups == j)
        norm = norm_matrix(x[:, columns], weights, standardize) if norms is None else norms[j]
        factor = lam * (1 if term_weights is None else term_weights[j])
        total += factor * (penalty[j] if isinstance(penalty, list) else penalty)(
            norm @ slopes[columns]
        )
    cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL)
    value = eta.value
    if family == "multinomial":
        return np.exp(value) / np.exp(value).sum(axis=1, keepdims=True), slopes.value
    means = {"gaussian": value, "binomial": 1 / (1 + np.exp(-value)), "poisson": np.exp(value)}
    return means[family], slopes.value[:, 0]
