"""The posterior mode under one normal prior, and the marginal likelihood, or *evidence*, there.

1. Write the coefficients as a linear map of standard normals, u. That map is a `Subspace`.
2. Find the mode of u by Newton's method, halving a step that does not gain.
3. The log of the evidence is the log density at the mode, less half the log determinant of its
   precision. This is Laplace's method (Tierney and Kadane, 1986).
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from itertools import accumulate, count, groupby
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri, dtrtrs

from .._line_search import line_search
from .._progress import shown
from .._types import Array
from ..families.likelihood import Likelihood
from .coordinates import Coordinates
from .expansion import Expansion

#: Newton's method needs a few steps, unless the classes are separated.
_MOST_STEPS = 50
#: The cells of a batch of predictors that is evaluated at once. This many fit in the cache.
PREDICTOR_CELLS = 60_000


class PriorBlock(NamedTuple):
    """Columns whose coefficients are each ``deviation * root @`` standard normals.

    ``root`` has shape (outputs, rank). Under a wave prior those are the waves' coefficients, and
    the square ``mixing`` turns them into the columns'.
    """

    columns: Array
    deviations: Array
    root: Array
    mixing: Array | None = None


class _Run(NamedTuple):
    """Some of a subspace's columns, their part of u, and the root that they have in common."""

    rows: slice
    normals: slice
    root: Array


class Subspace:
    """The coefficients of the free columns and some blocks, as a map of standard normals, u."""

    def __init__(self, model: Coordinates, blocks: list[PriorBlock]) -> None:
        self.model, outputs, free = model, model.likelihood.outputs, model.problem.n_free
        blocks = [PriorBlock(np.arange(free), np.full(free, model.wide), model.apart_root), *blocks]
        self.columns = np.concatenate([block.columns for block in blocks])
        self.design = model.problem.design[self.columns]
        self._deviations = np.concatenate([block.deviations for block in blocks])[:, None]
        #: The number of free columns, and then of each block's.
        self.widths = [len(block.columns) for block in blocks]
        starts = [0, *accumulate(self.widths)]
        self._mixings = [
            (slice(starts[i], starts[i + 1]), block.mixing)
            for i, block in enumerate(blocks)
            if block.mixing is not None
        ]
        # Neighbours with the same root are one run, so that one product serves them all.
        self._runs: list[_Run] = []
        self.size, self._outputs = 0, outputs
        for _, run in groupby(range(len(blocks)), key=lambda i: id(blocks[i].root)):
            members = list(run)
            rows, root = slice(starts[members[0]], starts[members[-1] + 1]), blocks[members[0]].root
            normals = slice(self.size, self.size + (rows.stop - rows.start) * root.shape[1])
            self._runs.append(_Run(rows, normals, root))
            self.size = normals.stop

    def with_likelihood(self, likelihood: Likelihood) -> Subspace:
        same = copy(self)
        same.model = self.model.with_likelihood(likelihood)
        return same

    def coefs(self, u: Array) -> Array:
        """Go from shape (batch, size) to (batch, columns, outputs)."""
        coefs = np.empty((len(self.columns), self._outputs, len(u)))
        for rows, normals, root in self._runs:
            by_column = u.T[normals].reshape(rows.stop - rows.start, root.shape[1], len(u))
            np.matmul(root, by_column, out=coefs[rows])
        coefs *= self._deviations[:, None]
        for rows, mixing in self._mixings:
            coefs[rows] = np.tensordot(mixing, coefs[rows], 1)
        return coefs.transpose(2, 0, 1)

    def directions(self, u: Array) -> Array:
        """Go from shape (batch, size) to what it adds to the predictor, (batch, outputs, n)."""
        return self._times_design(self.coefs(u).swapaxes(1, 2))

    def predictors(self, u: Array) -> Array:
        """Go from shape (batch, size) to the layout of `Likelihood.losses`, (outputs, batch, n)."""
        etas = self._times_design(self.coefs(u).transpose(2, 0, 1))
        etas += self.model.offset[:, None]
        return etas

    def _times_design(self, coefs: Array) -> Array:
        """Multiply along the last of three axes, as one product."""
        (first, second, columns), n = coefs.shape, self.design.shape[1]
        return (coefs.reshape(first * second, columns) @ self.design).reshape(first, second, n)

    def pull(self, values: Array) -> Array:
        """Apply the transpose of `coefs`: from (columns, outputs, m) to (size, m)."""
        values = values.copy() if self._mixings else values
        for rows, mixing in self._mixings:
            values[rows] = np.tensordot(mixing.T, values[rows], 1)
        pulled = np.empty((self.size, values.shape[2]))
        for rows, normals, root in self._runs:
            by_column = pulled[normals].reshape(
                rows.stop - rows.start, root.shape[1], values.shape[2]
            )
            np.matmul(self._deviations[rows, None] * root.T, values[rows], out=by_column)
        return pulled

    def normal(self, hessian: Array, pull: Array) -> tuple[Array, Array]:
        """Return the posterior of u for a quadratic: its mean, and its precision's `cholesky`."""
        if not self.size:
            return np.zeros(0), np.zeros((0, 0))
        shape = len(self.columns), self._outputs, -1
        return self._with_prior(self.pull(self.pull(hessian.reshape(shape)).T.reshape(shape)), pull)

    def expanded(self, expansion: Expansion) -> tuple[Array, Array]:
        """Return `normal` for an expansion of the likelihood."""
        x, pull = self.design, expansion.pull(self.design)
        if not (expansion.is_by_class and self.size):
            return self.normal(expansion.hessian(x), pull)
        # Each u has one column, so the Hessian of all the columns and classes need not be formed.
        columns, loadings = self._loadings
        hessian = self.pull(expansion.within_classes(x, x).take(columns, axis=2) * loadings)
        for root in expansion.across_classes(x, columns, loadings):
            hessian -= root @ root.T
        return self._with_prior(hessian, pull)

    @cached_property
    def _loadings(self) -> tuple[Array, Array]:
        """Each u's column, and its part in that column's outputs: (size,) and (outputs, size)."""
        columns, loadings = np.empty(self.size, int), np.empty((self._outputs, self.size))
        for rows, normals, root in self._runs:
            columns[normals] = np.arange(rows.start, rows.stop).repeat(root.shape[1])
            loadings[:, normals] = np.tile(root, rows.stop - rows.start)
        return columns, loadings * self._deviations[columns].T

    def _with_prior(self, hessian: Array, pull: Array) -> tuple[Array, Array]:
        hessian.flat[:: self.size + 1] += 1
        factor = cholesky(hessian.T)  # LAPACK would otherwise transpose it
        return solve(factor, self.pull(pull[:, :, None])[:, 0]), factor


class Mode(NamedTuple):
    """A posterior mode.

    Its *energy* is minus the log of likelihood times prior: the summed loss plus ``u'u / 2``. Its
    *evidence* is the log of the marginal likelihood.
    """

    u: Array
    eta: Array
    energy: float
    evidence: float
    #: The `cholesky` factor of the precision of u.
    factor: Array


def find_mode(space: Subspace, near: Array, tol: float = 0.01) -> Mode:
    """Climb by Newton's method, from an expansion at the predictor ``near``, to a gain of tol."""
    model, likelihood = space.model, space.model.likelihood

    def at(u: Array) -> tuple[float, Array]:
        eta = space.predictors(u[None])[:, 0]
        return likelihood.nobs * likelihood.loss(eta)[0] + u @ u / 2, eta

    u = np.zeros(space.size)
    energy, eta = at(u)
    for taken in range(_MOST_STEPS):
        target, factor = space.expanded(Expansion(model, eta if taken else near))
        u, (energy, eta) = line_search(at, u, target - u, before := energy)
        gain = model.log_density(energy) - model.log_density(before)
        if likelihood.is_least_squares or (taken and gain < tol):
            break
    evidence = float(model.log_density(energy)) - half_log_det(factor)
    if (scatter := model.scatter) is not None:
        hessian = Expansion(scatter, eta).hessian(scatter.problem.design[space.columns])
        evidence += half_log_det(space.normal(hessian, np.zeros((len(space.columns), 1)))[1])
    return Mode(u, eta, energy, evidence, factor)


#: A scale and a decay, as steps on their grids.
GridPoint = tuple[int, int]


def climb(
    fit: Callable[[GridPoint, Array], Mode | None],
    start: GridPoint,
    near: Array,
    progress: bool | None,
) -> tuple[GridPoint, Mode]:
    """Step to a neighbour on the grids for as long as that raises the evidence.

    ``fit`` gives the mode at a point, starting from a predictor, or None beyond the grids.
    """
    best, mode = start, fit(start, near)
    assert mode is not None
    tried = {best}
    for _ in shown(count(), None, progress, "scales"):
        scale, decay = best
        for step in (scale + 1, decay), (scale, decay - 1), (scale - 1, decay), (scale, decay + 1):
            there = None if step in tried else fit(step, mode.eta)
            tried.add(step)
            if there is not None and there.evidence > mode.evidence + 1e-6:
                best, mode = step, there
                break
        else:
            break
    return best, mode


def cholesky(precision: Array) -> Array:
    """Return the upper factor. If rounding spoils a huge precision, raise its diagonal a little."""
    factor, failed = dpotrf(precision)
    return cholesky(precision + np.diag(1e-10 * np.diag(precision) + 1e-6)) if failed else factor


def solve(factor: Array, right: Array) -> Array:
    return dpotrs(factor, right)[0] if factor.size else right


def solve_half(factor: Array, right: Array, transposed: bool = False) -> Array:
    """Solve with the triangular factor alone, or with its transpose."""
    return dtrtrs(factor, right, trans=int(transposed))[0] if factor.size else right


def invert_half(factor: Array) -> Array:
    return dtrtri(factor)[0] if factor.size else factor


def effective_size(factor: Array) -> float:
    """Return the effective number of coefficients, from the factor of their precision."""
    return len(factor) - float(np.sum(invert_half(factor) ** 2))


def half_log_det(factor: Array) -> float:
    return float(np.log(factor.diagonal()).sum())
