"""Maximum likelihood: with no penalty at all, or under a solution's zeros and ties."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._types import Array
from .._util import ranges
from ..limits import check_dense_size
from ..penalties import Groups
from ..penalties.groups import first_tied
from ..solvers.maximum import free_labels, maximise, parameter_labels
from ..solvers.problem import Problem, Solution
from .sample import TermColumns
from .standardize import Scaling


class Refitter:
    """Fits a problem by maximum likelihood, whole or under a solution's zeros and ties.

    A term with too many columns to go unpenalised is fitted in its `TermColumns.leading`
    directions.
    """

    def __init__(self, problem: Problem, scaling: Scaling, columns: TermColumns) -> None:
        self._problem, self._scaling, self._columns = problem, scaling, columns
        self._done: dict[bytes, Solution] = {}

    def size(self, terms: Array) -> int:
        """Return the number of coefficients in a fit of these terms."""
        return (self._problem.n_free + int(self._sizes[terms].sum())) * self._problem.shape[1]

    def share(self, terms: Array) -> float:
        """Return the share of these terms' columns that a fit uses."""
        return float(self._sizes[terms].sum() / max(self._problem.groups.sizes[terms].sum(), 1))

    def unpenalised(self) -> Solution:
        terms, symmetric = np.arange(len(self._problem.groups)), self._problem.likelihood.symmetric
        fit = self._maximise(terms, free_labels(self._problem.shape, symmetric), None)
        coef = fit.coef - fit.coef.mean(axis=1, keepdims=True) if symmetric else fit.coef
        return replace(fit, coef=coef, converged=fit.converged and not fit.separated)

    def refit(self, solution: Solution) -> Solution:
        """Each structure is fitted once, however many solutions have it."""
        free, symmetric = self._problem.n_free, self._problem.likelihood.symmetric
        pattern = self._by_block(solution)
        labels = parameter_labels(pattern, symmetric)
        labels[:free] = free_labels(labels[:free].shape, symmetric)
        key = solution.terms.tobytes() + labels.tobytes()
        if key not in self._done:
            check_dense_size(self.size(solution.terms), "refit=True")
            self._done[key] = self._maximise(solution.terms, labels, solution.coef)
        refit = self._done[key]
        coef = refit.coef
        if symmetric:  # shift each row back to its zeros, or else to a mean of zero
            zeros = pattern == 0
            at_zero = np.take_along_axis(coef, zeros.argmax(axis=1)[:, None], axis=1)[:, 0]
            coef = coef - np.where(zeros.any(axis=1), at_zero, coef.mean(axis=1))[:, None]
        converged = refit.converged and solution.converged
        count = solution.iterations + refit.iterations
        return replace(refit, lam=solution.lam, coef=coef, converged=converged, iterations=count)

    def _by_block(self, solution: Solution) -> Array:
        """Return the coefficients, with a reduced term's rows all given its blocks' ties."""
        pattern, free = solution.coef.copy(), self._problem.n_free
        slices = self._problem.groups.take(solution.terms).slices
        for term, rows in zip(solution.terms.tolist(), slices, strict=True):
            if term in self._bases:
                block = pattern[free:][rows]
                first = first_tied(block, Groups([len(block)]))[0]
                block[:] = (1 + first) * block.any(axis=0)
        return pattern

    def reduced(self, terms: Array) -> tuple[Problem, sparse.csr_array]:
        """Return the problem in the directions that a fit of these terms uses, and the way back."""
        problem, sizes = self._problem.restrict(terms), self._sizes[terms]
        blocks = [self._bases.get(j, np.eye(self._sizes[j])) for j in terms.tolist()]
        basis = sparse.csr_array(sparse.block_diag([np.eye(problem.n_free), *blocks]))
        return replace(problem, design=basis.T @ problem.design, groups=Groups(sizes)), basis

    def _maximise(self, terms: Array, labels: Array, start: Array | None) -> Solution:
        if not self._bases.keys() & set(terms.tolist()):
            return replace(maximise(self._problem.restrict(terms), labels, start), terms=terms)
        (reduced, basis), free = self.reduced(terms), self._problem.n_free
        starts = self._problem.groups.take(terms).starts
        rows = np.concatenate([np.arange(free), free + ranges(starts, reduced.groups.sizes)])
        fit = maximise(reduced, labels[rows], None if start is None else basis.T @ start)
        # A sparse product treats every class alike, so ties stay exact.
        return replace(fit, terms=terms, coef=basis @ fit.coef)

    @cached_property
    def _sizes(self) -> Array:
        sizes = self._problem.groups.sizes.copy()
        sizes[list(self._bases)] = [basis.shape[1] for basis in self._bases.values()]
        return sizes

    @cached_property
    def _bases(self) -> dict[int, Array]:
        """For each group with leading directions, an orthonormal basis of them, standardized."""
        free, bases = self._problem.n_free, {}
        for group, term in enumerate(self._scaling.penalised.tolist()):
            directions, rows = self._columns.leading.get(term), self._problem.groups.slices[group]
            if directions is not None and directions.shape[1] < rows.stop - rows.start:
                back = self._scaling.back[:, free + rows.start : free + rows.stop]
                back = back.toarray()[1:][self._columns.of_column == term]
                bases[group] = np.linalg.qr(np.linalg.lstsq(back, directions, rcond=None)[0])[0]
        return bases
