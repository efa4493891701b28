"""A likelihood that is bound to its response: all that a solver knows of either."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from .._types import Array
from .base import Family
from .multinomial import Multinomial

SameLikelihood = TypeVar("SameLikelihood", bound="Likelihood")
#: From the training rows' eta, computed on demand, and the held-out rows', to a loss.
HeldOut = Callable[[Callable[[], Array], Array], float]


class Curvature(NamedTuple):
    """The Hessian in eta. Row i's block is diag(d_i) - c_i c_i'; both have shape (outputs, n).

    If the rows are coupled, ``product`` stands in for `times`. With one output there may also be
    ``across``, which maps columns x, shape (..., n), to z, shape (..., m), such that z z' is to be
    taken from the Hessian of their coefficients.
    """

    diagonal: Array
    coupling: Array | None = None
    across: Callable[[Array], Array] | None = None
    product: Callable[[Array], Array] | None = None

    def times(self, directions: Array) -> Array:
        """Multiply changes in eta, shape (batch, outputs, n), by the Hessian."""
        return (self.product or self._within_rows)(directions)

    def blocks(self) -> Array:
        """Return the rows' own blocks, shape (outputs, outputs, n)."""
        return self._within_rows(np.eye(len(self.diagonal))[:, :, None])

    def _within_rows(self, directions: Array) -> Array:
        weighted = self.diagonal * directions
        if self.coupling is not None:
            weighted -= self.coupling * np.einsum("kn,akn->an", self.coupling, directions)[:, None]
        return weighted


class Pearson(NamedTuple):
    """A likelihood near one predictor, as a least squares problem.

    ``root`` maps changes in eta, shape (batch, outputs, n), to columns whose Gram matrix is the
    Hessian. Their products with the ``residuals`` are the slopes. The prior of a random intercept
    is one more row for each level, and ``members`` marks each level's rows: shape (levels, n).
    """

    root: Callable[[Array], Array]
    residuals: Array
    members: sparse.csr_array | None = None

    def by_row(self, values: Array) -> Array:
        """Lay out values, shape (n,), as the flat residuals. A level takes its mean."""
        if self.members is not None:
            values = np.append(values, self.members @ values / self.members.sum(axis=1))
        return np.tile(values, len(self.residuals))

    def units(self, grouping: Array) -> Array:
        """Return `by_row` for a grouping. A level that spans several groups is a unit by itself."""
        if self.members is not None:
            ends = np.minimum, np.maximum
            groups, starts = grouping[self.members.indices], self.members.indptr[:-1]
            first, last = (end.reduceat(groups, starts) for end in ends)
            apart = grouping.max() + np.cumsum(first < last)
            grouping = np.append(grouping, np.where(first < last, apart, first))
        return np.tile(grouping, len(self.residuals))


class OwnInfluence(NamedTuple):
    """What the standard errors of a likelihood's own parameters need."""

    #: Their derivatives in one output's eta, shape (own, n).
    slopes: Array
    #: Each row's part of the loss's gradient in them, shape (own, n), and its Hessian in them.
    scores: Array
    hessian: Array


class Likelihood(ABC):
    """The mean loss of some rows, as a convex function of eta, shape (outputs, n).

    Its *own parameters* are any that are not regression coefficients, such as thresholds or a
    baseline hazard. They are profiled out inside `loss`. That keeps the loss convex, but couples
    the rows.
    """

    outputs = 1
    #: As in `Family`.
    symmetric = estimates_scale = is_least_squares = False
    #: Whether each row has a loss of its own, given any own parameters.
    sums_over_rows = True
    #: The number of its own parameters that count toward the df.
    n_own = 0
    #: The factor on ``tol`` that suits the response's units.
    unit = 1.0
    #: If it ignores a shift of all rows in a stratum, each row's stratum.
    baselines: Array | None = None

    def __init__(self, counts: Array) -> None:
        self.counts, self.nobs = counts, float(counts.sum())
        self.weights = counts / self.nobs
        #: The n in BIC.
        self.sample_size = self.nobs

    @abstractmethod
    def loss(self, eta: Array) -> tuple[float, Array]:
        """Return the loss, which is zero at a perfect fit, and its derivative in ``eta``."""

    @abstractmethod
    def curvature(self, eta: Array) -> Curvature:
        """Return the second derivative in ``eta``."""

    def mean_curvature(self, eta: Array) -> Array:
        """Return the rows' own blocks of the Hessian, summed: shape (outputs, outputs)."""
        diagonal, coupling = self.curvature(eta)[:2]
        total = np.diag(diagonal.sum(axis=1))
        return total if coupling is None else total - coupling @ coupling.T

    def curvature_slopes(self, eta: Array, weights: Array) -> Array:
        """Differentiate the sum of the rows' own blocks of the Hessian, each times its weights.

        ``weights`` has shape (outputs, outputs, n). All rows are nudged at once, which is right if
        they are independent. For a partial likelihood it gives zero, which is nearly right.
        """
        nudges = 1e-4 * np.eye(self.outputs)[:, :, None]
        ahead, behind = (
            [np.einsum("kln,kln->n", self.curvature(eta + one).blocks(), weights) for one in side]
            for side in (nudges, -nudges)
        )
        return np.subtract(ahead, behind) / 2e-4

    def losses(self, etas: Array) -> tuple[Array, Array]:
        """Return `loss` for a batch, shape (outputs, batch, n): the losses and the derivatives."""
        losses, slopes = zip(*(self.loss(etas[:, b]) for b in range(etas.shape[1])), strict=True)
        return np.array(losses), np.stack(slopes, axis=1)

    def row_scores(self, eta: Array, x: Array) -> Array:
        """Split the gradient for columns ``x`` into independent parts: (columns, outputs, n)."""
        return x[:, None] * self.loss(eta)[1]

    def pearson(self, eta: Array) -> Pearson:
        """Return its least squares form. Coupled rows are centred as their baseline would move."""
        curvature = self.curvature(eta)
        inverse = np.where(curvature.diagonal > 1e-200, curvature.diagonal, np.inf) ** -0.5
        residuals = self.loss(eta)[1] * inverse
        if curvature.coupling is None:
            return Pearson(lambda directions: curvature.times(directions) * inverse, residuals)
        # A row's block is sqrt(d) (I - b b') sqrt(d), and I - b b' has the root I - shrink b b'.
        b = curvature.coupling * inverse
        rest = np.sqrt(np.maximum(1 - np.sum(b**2, axis=0), 1e-16))
        shrink = 1 / (1 + rest)

        def root(directions: Array) -> Array:
            scaled = directions * np.sqrt(curvature.diagonal)
            return scaled - b * (shrink * np.einsum("kn,akn->an", b, scaled))[:, None]

        return Pearson(root, residuals + b * shrink / rest * np.sum(b * residuals, axis=0))

    def own_influence(self, eta: Array) -> OwnInfluence:
        """Say how its `n_own` parameters follow eta, and vary with the rows."""
        none = np.zeros((0, eta.shape[1]))
        return OwnInfluence(none, none, np.eye(0))

    def discounted(self: SameLikelihood, design_effect: float) -> SameLikelihood:
        """Return the same mean loss, with its information divided by the design effect."""
        fewer = copy(self)
        fewer.nobs = self.nobs / design_effect
        return fewer

    def loglike(self, loss: float) -> float:
        return -loss * self.nobs

    def start(self) -> Array | float:
        """Return starting intercepts."""
        return 0.0

    def own_parameters(self, eta: Callable[[], Array]) -> Array:
        """Return its own parameters, in the user's units, at the predictor ``eta()``."""
        return np.zeros(0)

    def held_out(self, other: Likelihood) -> HeldOut:
        """Return the mean loss of other rows, for a fit to these."""
        return lambda inside, outside: other.loss(outside)[0]

    def own_draws(
        self, eta_of: Callable[[Array], Array], coefs: Array, rng: np.random.Generator
    ) -> Array:
        """Return its own parameters for draws of the coefficients, or one set for them all."""
        return self.own_parameters(lambda: eta_of(coefs.mean(axis=0)))[None]

    def reference_form(self) -> tuple[Likelihood, Array] | None:
        """Return the same loss as a function of ``contrasts.T @ eta``, if that is shorter."""
        return None


class RowLikelihood(Likelihood):
    """A family's sum over independent rows, whose responses ``y`` have shape (outputs, n).

    For standard errors, its `curvature` can be ``held`` at other values than the family's own.
    """

    def __init__(self, family: Family, y: Array, counts: Array, held: Array | None = None) -> None:
        super().__init__(counts)
        self._held = held
        self.family, self.y, self.outputs = family, y, len(y)
        self.symmetric, self.estimates_scale = family.symmetric, family.estimates_scale
        self.is_least_squares = family.is_least_squares
        self.unit = family.gradient_unit(y, self.weights)

    def loss(self, eta: Array) -> tuple[float, Array]:
        losses, slopes = self.family.loss_and_gradient(self.y, eta)
        return float(losses.dot(self.weights)), slopes * self.weights

    def losses(self, etas: Array) -> tuple[Array, Array]:
        y = np.tile(self.y, etas.shape[1])
        losses, slopes = self.family.loss_and_gradient(y, etas.reshape(y.shape))
        slopes = slopes.reshape(etas.shape) * self.weights
        return losses.reshape(etas.shape[1:]) @ self.weights, slopes

    def curvature(self, eta: Array) -> Curvature:
        diagonal = self.family.curvature(self.y, eta) if self._held is None else self._held
        coupling = self.family.coupling(diagonal)
        if coupling is not None:
            coupling = coupling * np.sqrt(self.weights)
        return Curvature(diagonal * self.weights, coupling)

    def mean_curvature(self, eta: Array) -> Array:
        diagonal = self.family.curvature(self.y, eta)
        total, coupling = np.diag(diagonal @ self.weights), self.family.coupling(diagonal)
        return total if coupling is None else total - coupling * self.weights @ coupling.T

    def loglike(self, loss: float) -> float:
        return self.family.loglike(self.y, self.counts, loss * self.nobs)

    def start(self) -> Array | float:
        return self.family.start(self.y, self.weights)

    def reference_form(self) -> tuple[Likelihood, Array] | None:
        return self._reference_form if type(self.family) is Multinomial and self.symmetric else None

    @cached_property
    def _reference_form(self) -> tuple[Likelihood, Array]:
        contrasts = np.eye(self.outputs, self.outputs - 1, -1)
        contrasts[0] = -1
        return RowLikelihood(Multinomial(), self.y[1:], self.counts), contrasts
