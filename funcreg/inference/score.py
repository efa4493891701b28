"""Variance-component score tests for a term, and for one pair of classes in a term."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse

from .._util import Array, chunks
from ..fitting.sample import Sample, Specification
from ..penalties import Groups
from ..selection.parallel import Workers, blas_threads, run_tasks
from ..solvers.problem import Problem
from .laplace import FIRST_SCALE, Subspace, cholesky, find_mode, solve, weigh_scales
from .partitions import canonical, root
from .prior import Coordinates, Scale, coordinates
from .tail import upper_tail

_FLAT = 1e4  # the prior deviation of intercepts and unpenalised terms
_SMALL = 60  # coefficients
_CELLS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class ScoreTests:
    """Shapes are (terms,) and (pairs, terms), for all pairs of classes."""

    statistics: Array
    pvalues: Array
    pair_statistics: Array
    pair_pvalues: Array
    nobs: float
    n_clusters: int | None


@dataclass(frozen=True)
class _Setting:
    model: Coordinates
    scale: Scale
    coef: Array
    clusters: Array | None


def score_tests(
    sample: Sample, specification: Specification, clusters: Array | None, workers: Workers
) -> ScoreTests:
    """``clusters`` numbers each row's cluster from zero."""
    nobs, count = float(sample.weights.sum()), None
    if clusters is not None:
        # The other terms would overfit related rows, so a cluster counts as one row on average.
        count = len(np.unique(clusters[sample.weights > 0]))
        sample = replace(sample, weights=sample.weights * count / nobs)
    with blas_threads():
        model = coordinates(sample, specification, _FLAT, "The score test")
        modes = weigh_scales(model, model.full, FIRST_SCALE, np.zeros(model.problem.shape))
    scale, mode = next(iter(modes.items()))
    setting, groups = _Setting(model, scale, mode.coef, clusters), list(range(len(model.terms)))
    pairs = model.likelihood.outputs * (model.likelihood.outputs + 1) // 2
    found = np.zeros((2, 1 + pairs, len(sample.grouping.weights)))
    found[1] = 1  # a constant term has no effect to find
    for term, own in zip(
        model.terms, run_tasks(_test_term, setting, groups, workers, "terms"), strict=True
    ):
        found[:, :, term] = np.transpose(own)
    return ScoreTests(
        statistics=found[0, 0],
        pvalues=found[1, 0],
        pair_statistics=found[0, 1:],
        pair_pvalues=found[1, 1:],
        nobs=nobs,
        n_clusters=count,
    )


def _test_term(setting: _Setting, term: int) -> list[tuple[float, float]]:
    """Return the statistic and p-value of the whole term, and then of each pair."""
    outputs = setting.model.likelihood.outputs
    found = [_test(setting, term, np.zeros((outputs, 0)), np.eye(outputs))]
    if outputs == 1:
        return 2 * found
    for first, second in combinations(range(outputs + 1), 2):
        tied = canonical(first if k == second else k for k in range(outputs + 1))
        difference = np.eye(outputs + 1)[first] - np.eye(outputs + 1)[second]
        found.append(_test(setting, term, root(tied), (difference[1:] - difference[0])[:, None]))
    return found


def _test(setting: _Setting, term: int, null: Array, tested: Array) -> tuple[float, float]:
    """Fit with the term held to ``null``, and test the directions ``tested``, (outputs, rank)."""
    model, likelihood = setting.model, setting.model.likelihood
    deviations, full = model.deviations(setting.scale), root(model.full[term])

    def space_with(own: Array) -> Subspace:
        return Subspace(
            model, [own if j == term else full for j in range(len(model.terms))], deviations
        )

    # The score is corrected for what is left of the others' gradient, so a large fit can be rough.
    space = space_with(null)
    mode = find_mode(model, space, setting.coef, 1e-8 if space.size < _SMALL else 0.5)
    rows, problem = model.problem.groups.slices[term], model.problem
    # A tested direction is weighted by its share of the term's variance.
    own = problem.design[problem.n_free :][rows] * np.sqrt(model.shares(1.0)[rows, None])
    both = replace(
        problem, design=np.vstack([problem.design[mode.space.columns], own]), groups=Groups([])
    )
    eta, cut = problem.predictor(mode.coef), len(mode.space.columns) * likelihood.outputs

    def split(values: Array) -> tuple[Array, Array]:
        """Go from rows for all coefficients to rows for the others' u, and for the tested ones."""
        mine = tested.T @ values[cut:].reshape(len(own), likelihood.outputs, values.shape[1])
        return mode.space.pull(values[:cut]), mine.reshape(
            len(own) * tested.shape[1], values.shape[1]
        )

    others, mine = split(likelihood.nobs * both.hessian(eta))
    (hessian, _), (cross, information) = split(others.T), split(mine.T)
    factor = cholesky(hessian + np.eye(len(hessian)))
    gain = solve(factor, cross)
    others, mine = split(likelihood.nobs * both.gradient(likelihood.loss(eta)[1]).reshape(-1, 1))
    score, variance = mine[:, 0] - gain.T @ (others[:, 0] + mode.u), information - cross.T @ gain

    # Even out the contrasts among classes, so that one column gives Rao's test.
    rank, floor = tested.shape[1], 1e-9 * np.trace(information)
    values, vectors = np.linalg.eigh(
        np.einsum("akal->kl", variance.reshape(len(own), rank, -1, rank))
    )
    if not values[-1] > floor:  # the other terms span this one
        return 0.0, 1.0
    whiten = np.kron(np.eye(len(own)), vectors[:, values > floor] / np.sqrt(values[values > floor]))
    dispersion = 1.0
    if likelihood.estimates_scale:
        dispersion = (2 * likelihood.nobs * mode.loss + mode.u @ mode.u) / model.spare
    variance = dispersion * variance
    if setting.clusters is not None:
        others, mine = split(likelihood.nobs * _cluster_sums(both, eta, setting.clusters))
        parts, count = mine - gain.T @ others, likelihood.nobs
        # Residuals are shrunk by the effective number of coefficients that each output has.
        used = np.trace(solve(factor, hessian)) / likelihood.outputs
        variance = parts @ parts.T * count / max(count - max(used, 1.0), 1.0)
        variance += dispersion * gain.T @ gain  # what the others' shrinkage leaves in the score
    weights = np.linalg.eigvalsh(whiten.T @ variance @ whiten)
    if not weights[-1] > 0:
        return 0.0, 1.0
    weights, total = weights[weights > 1e-10 * weights[-1]], float(np.sum((score @ whiten) ** 2))
    return total * weights.sum() / (weights @ weights), upper_tail(total, weights)


def _cluster_sums(problem: Problem, eta: Array, clusters: Array) -> Array:
    """Return each cluster's part of the gradient, shape (columns * outputs, clusters)."""
    membership = sparse.csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters)))))
    parts = (problem.design[part] for part in chunks(len(problem.design), _CELLS // eta.size))
    scores = (problem.likelihood.row_scores(eta, x).reshape(-1, len(clusters)) for x in parts)
    return np.vstack([(membership @ one.T).T for one in scores])
