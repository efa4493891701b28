"""Effective degrees of freedom of a penalised fit, in three ways.

- `count`: the coefficients that are free and not zero.
- `smoother`: the paper's, which takes each term for a ridge fit and sums their traces.
- `divergence`: how the whole fit follows the data, which is Stein's unbiased estimate for least
  squares (Efron, 2004).

Each takes the problem restricted to the fit's terms, and the fit's coefficients. `smoother` also
accepts further terms, held at zero.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..limits import MAX_NBASIS, check_dense_size, check_term_size
from ..penalties import Groups, Penalty
from ..penalties.groups import first_tied
from ..solvers.maximum import parameter_labels
from ..solvers.objective import Objective
from ..solvers.problem import Problem
from .traces import smoother_trace

#: If all the terms' Hessians have no more cells than this, they are padded to one size and batched.
_MOST_PADDED = 5000


def count(problem: Problem, coef: Array, ranks: Array) -> float:
    """Return the number of free non-zero penalised coefficients, given the terms' ranks."""
    labels = parameter_labels(coef[problem.n_free :], problem.likelihood.symmetric)
    by_output = problem.groups.sum((labels == np.arange(coef.shape[1])).astype(int))
    return float(np.minimum(by_output, ranks[:, None]).sum())


def block_ridges(coef: Array, gradient: Array, groups: Groups) -> Array:
    """Return the ridge that would shrink each block as much as the penalty does.

    The shape is (terms, outputs). A block that is zero gets zero.
    """
    return _ridges(-groups.sum(gradient * coef), groups.sum(coef * coef))


def _ridges(pulls: Array, squares: Array) -> Array:
    return np.maximum(pulls, 0) / np.where(squares > 0, squares, 1)


def smoother(problem: Problem, coef: Array, tied: bool) -> float:
    """Return the paper's sum over terms of tr[(H_jj + D_j)^-1 H_jj], without the intercepts.

    D_j is the ridge that would shrink each block as much as the penalty does. If ``tied``,
    classes with equal coefficients are merged into one block.
    """
    groups, free = problem.groups, problem.n_free
    eta = problem.predictor(coef)
    gradient, coef = problem.gradient(problem.likelihood.loss(eta)[1])[free:], coef[free:]
    curvature, outputs = problem.likelihood.curvature(eta), coef.shape[1]
    del eta
    pulls, squares = -groups.sum(gradient * coef), groups.sum(coef * coef)
    if tied:
        merge = (first_tied(coef, groups)[:, :, None] == np.arange(outputs)).astype(float)
        members = merge.sum(axis=1)
        pulls = np.einsum("jk,jkl->jl", pulls, merge)
        squares = np.einsum("jk,jkl->jl", squares, merge) / np.maximum(members, 1)
        kept = groups.expand(members > 0)
    else:
        merge, kept = None, coef != 0
    ridge = groups.expand(_ridges(pulls, squares))
    total, selected = 0.0, groups.any(coef != 0)
    for terms, rows, real in _batches(groups, selected, outputs):
        merges = None if merge is None else merge[terms]
        mask = kept[rows] & real[..., None]
        if rows.shape[1] <= MAX_NBASIS:
            design = problem.design[free:]
            total += smoother_trace(design, curvature, rows, ridge[rows], mask, merges)
            continue
        for j, own in enumerate(rows):
            x, ridges, used = _narrowed(problem.design[free + own], ridge[own], mask[j])
            check_term_size(used.size, 'df_method="smoother", unlike "count",')
            alone = None if merges is None else merges[[j]]
            total += smoother_trace(x, curvature, np.arange(len(x))[None], ridges, used, alone)
    return total


def _narrowed(x: Array, ridge: Array, kept: Array) -> tuple[Array, Array, Array]:
    """Return a large term with fewer columns and the same trace, as a batch of one.

    Columns with equal ridges can be rotated freely, so a QR decomposition reduces them to the
    number of rows.
    """
    used = kept.any(axis=1)
    x, ridge, kept = x[used], ridge[used], kept[used]
    if len(x) > x.shape[1] and (kept == kept[0]).all():
        x = np.asarray(np.linalg.qr(x, mode="r"))
    return x, ridge[None, : len(x)], kept[None, : len(x)]


def _batches(groups: Groups, selected: Array, outputs: int) -> Iterator[tuple[Array, Array, Array]]:
    """Yield selected terms, their rows, and which of those are not padding."""
    widest = groups.sizes.max()
    if len(groups) * (widest * outputs) ** 2 <= _MOST_PADDED:
        terms, places = np.flatnonzero(selected), np.arange(widest)
        real = places < groups.sizes[terms, None]
        yield terms, groups.starts[terms, None] + places * real, real
        return
    for terms, rows in groups.by_size():
        rows = rows[selected[terms]]
        yield terms[selected[terms]], rows, np.ones(rows.shape, bool)


def divergence(problem: Problem, coef: Array, penalty: Penalty, lam: float) -> float:
    """Return tr[(H + P'')^-1 H] over all coefficients, the free ones too.

    With J the derivative of the prox at step s, that is tr[(I - J + s J H)^-1 s J H].
    """
    check_dense_size(coef.size, 'df_method="divergence"')
    objective = Objective(problem, penalty, lam)
    point = objective.at(coef)
    hessian = objective.loss.hessian(coef)
    step = min(1 / np.diag(hessian).mean(), penalty.max_step)
    identity = np.eye(coef.size)
    source, probes = coef - step * point.gradient, identity.reshape(*coef.shape, -1)
    jacobian = objective.prox_derivative(source, step, probes).reshape(hessian.shape)
    pushed = step * jacobian @ hessian
    system = (1 + 1e-10) * identity - jacobian + pushed
    return float(np.trace(np.linalg.solve(system, pushed))) + problem.likelihood.n_own
