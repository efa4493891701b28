"""A likelihood with random intercepts, which are integrated out by Laplace's method.

Each level of a grouping adds a normal effect b to its rows' predictor. Given eta, the best effects
solve a sparse system with the matrix M = Z D Z' + P, where Z sums each level's rows, D holds the
rows' own blocks of the Hessian, and P is the prior's precision. The largest grouping comes first,
so its part of M is block diagonal, and factorising takes time in proportion to its levels.

The effects are solved for exactly at one predictor, the *anchor*. Elsewhere they follow eta
linearly, as M predicts, and the likelihood is evaluated exactly there. For a Gaussian response
that is exact everywhere. The result is a convex loss of eta alone, like any other likelihood's.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from .._line_search import line_search
from .._types import Array
from .._util import sum_rows
from .likelihood import Curvature, Likelihood, Pearson

#: The prior precision of a shift that the likelihood ignores. It only keeps M invertible.
_FLAT = 1e-12
#: The gain in log-likelihood at which the search for the best effects stops.
_TOLERANCE = 1e-3
#: Newton's method needs a few steps, unless the classes are nearly separated.
_MOST_STEPS = 100


class RandomLevels:
    """The levels of all groupings in one list. Effects have shape (batch, outputs, levels).

    A likelihood that ignores a shift of some rows, such as a stratum's, gets one more grouping for
    those, with a flat prior. Otherwise M would charge the real effects for such shifts.
    """

    def __init__(self, groupings: list[Array], likelihood: Likelihood, frequencies: Array) -> None:
        self.n_terms, n = len(groupings), len(frequencies)
        if (baselines := likelihood.baselines) is not None:
            groupings = [*groupings, baselines]
        sizes = np.array([grouping.max() + 1 for grouping in groupings])
        order = np.argsort(-sizes, kind="stable")
        starts = (sizes[order].cumsum() - sizes[order])[np.argsort(order)]
        #: The grouping that each level belongs to.
        self.term = order.repeat(sizes[order])
        #: Each row's level in each grouping, shape (groupings, n).
        self.of_row = np.array(groupings) + starts[:, None]
        rows = np.tile(np.arange(n), len(groupings))
        self.members = sparse.csr_array((np.ones(len(rows)), (self.of_row.ravel(), rows)))
        #: Each level's mean sampling weight. It weights the level's prior as it does its rows.
        totals = self.members @ frequencies
        weighted = np.where(totals > 0, self.members @ likelihood.counts, 1)
        self.weights = weighted / np.where(totals > 0, totals, 1)

    def sums(self, values: Array) -> Array:
        """Sum the last axis, from rows to levels."""
        return sum_rows(self.members, values)

    def spread(self, effects: Array) -> Array:
        """Return what effects add to each row."""
        return np.asarray(sum(effects.take(levels, axis=-1) for levels in self.of_row))

    def matrix(self, of_rows: Array, of_levels: Array) -> sparse.csc_array:
        """Return M, level by level, for blocks of shape (rows or levels, outputs, outputs)."""
        outputs, every = of_rows.shape[1], np.arange(len(self.term))
        pairs = [(first, second) for first in self.of_row for second in self.of_row]
        first, second = (np.concatenate([*side, every]) for side in zip(*pairs, strict=True))
        blocks, within = np.concatenate([of_rows] * len(pairs) + [of_levels]), np.arange(outputs)
        first, second = outputs * first[:, None, None], outputs * second[:, None, None]
        rows, columns = np.broadcast_arrays(first + within[:, None], second + within)
        places = rows.ravel().astype(np.int32), columns.ravel().astype(np.int32)
        return sparse.csc_array((blocks.ravel(), places))


class RandomIntercepts(Likelihood):
    """The loss of ``base`` and of the effects' prior, anchored at the predictor eta.

    ``sds`` has each grouping's deviation: of the predictor, or of each contrast of two classes.
    If there is a dispersion, it is in units of its root. ``start`` is a guess at the effects.
    """

    def __init__(
        self,
        base: Likelihood,
        levels: RandomLevels,
        sds: Array,
        eta: Array,
        start: Array | None = None,
    ) -> None:
        super().__init__(base.counts)
        self.base, self.levels, self.sds, self.anchor = base, levels, sds, eta
        self.nobs = base.nobs
        self.outputs = base.outputs
        self.estimates_scale, self.is_least_squares = base.estimates_scale, base.is_least_squares
        self._precisions = levels.weights * np.append(sds**-2.0, _FLAT)[levels.term] / base.nobs
        # Each class has an effect of its own, so that no class is special.
        self._among_outputs = 2 * (np.eye(self.outputs) - 1 / (self.outputs + 1))
        self.effects = np.zeros((1, self.outputs, len(levels.term))) if start is None else start
        self._find_effects()

    def loss(self, eta: Array) -> tuple[float, Array]:
        losses, slopes = self.losses(eta[:, None])
        return float(losses[0]), slopes[:, 0]

    def losses(self, etas: Array) -> tuple[Array, Array]:
        effects = self.effects_at(etas.swapaxes(0, 1))
        losses, slopes = self.base.losses(etas + self.levels.spread(effects).swapaxes(0, 1))
        prior = self._prior_times(effects)
        losses = losses + np.einsum("akl,akl->a", effects, prior) / 2
        return losses, self._through_effects(slopes.swapaxes(0, 1), prior).swapaxes(0, 1)

    def curvature(self, eta: Array) -> Curvature:
        own = self.base.curvature(self.with_effects(eta))

        def product(directions: Array) -> Array:
            moves = self._moves(directions)
            slopes = own.times(directions + self.levels.spread(moves))
            return self._through_effects(slopes, self._prior_times(moves))

        return Curvature(own.diagonal, own.coupling, None, product)

    def pearson(self, eta: Array) -> Pearson:
        rows = self.base.pearson(self.with_effects(eta))
        among_outputs = np.linalg.cholesky(self._among_outputs).T

        def with_prior(of_rows: Array, effects: Array) -> Array:
            return np.concatenate([of_rows, among_outputs @ effects * self._precisions**0.5], -1)

        def root(directions: Array) -> Array:
            moves = self._moves(directions)
            return with_prior(rows.root(directions + self.levels.spread(moves)), moves)

        residuals = with_prior(rows.residuals, self.effects_at(eta[None])[0])
        return Pearson(root, residuals, self.levels.members)

    def effects_at(self, etas: Array) -> Array:
        """Return the likeliest effects for predictors of shape (batch, outputs, n)."""
        return self.effects + self._moves(etas - self.anchor)

    def with_effects(self, eta: Array) -> Array:
        """Return the predictor that ``base`` sees."""
        return eta + self.levels.spread(self.effects_at(eta[None]))[0]

    def draw_errors(self, count: int, rng: np.random.Generator) -> Array:
        """Draw how far the effects lie from the likeliest ones, given eta."""
        factor, size = self._factor, self.effects.size
        scaled = np.sqrt(factor.U.diagonal() / self.base.nobs)[:, None]
        roots = (factor.L @ (scaled * rng.standard_normal((size, count))))[factor.perm_r]
        errors = self._solve(roots.T.reshape(count, -1, self.outputs).swapaxes(1, 2))
        return errors * np.sqrt(self.levels.weights)  # a sampling weight adds no information

    @property
    def half_log_det(self) -> float:
        """What integrating out the effects takes from the log-likelihood, but for a constant."""
        logs = np.log(self._pivots / self._precisions[:, None]).sum(axis=1)
        return float(self.levels.weights @ logs / 2 * self.nobs / self.base.nobs)

    def half_log_det_slopes(self) -> Array:
        """Return the derivative of `half_log_det` at the anchor, which the loss leaves out.

        Without it, logistic coefficients are a tenth too small (Breslow and Lin, 1995). As a linear
        term of the loss, it would grow without bound where classes are separated.
        """
        levels, total = self.levels, self.with_effects(self.anchor)
        own = levels.sums(self._rows.blocks()) + self._among_outputs[..., None] * self._precisions
        variances = np.linalg.inv(own.T).T * levels.weights * (levels.term < levels.n_terms)
        slopes = self.base.curvature_slopes(total, levels.spread(variances))[None] / 2
        return self._through_effects(slopes, 0 * self.effects)[0] * self.nobs / self.base.nobs

    @property
    def df(self) -> float:
        """The effective number of effects, for one output. It is exact for one grouping."""
        return float(np.sum(1 - self._precisions / self._pivots[:, 0]))

    def _find_effects(self) -> None:
        """Newton's method, with M for the Hessian."""

        def at(effects: Array) -> tuple[float, Array, Array]:
            total, prior = self.anchor + self.levels.spread(effects)[0], self._prior_times(effects)
            loss, slopes = self.base.loss(total)
            return loss + np.vdot(effects, prior) / 2, self.levels.sums(slopes) + prior, total

        value, gradient, total = at(self.effects)
        for _ in range(_MOST_STEPS):
            self._rows = Curvature(*self.base.curvature(total)[:2])
            vars(self).pop("_factor", None)
            step = -self._solve(gradient)
            tolerance = _TOLERANCE * (2 * value if self.estimates_scale else 1.0)
            if self.is_least_squares or -self.base.nobs * np.vdot(gradient, step) <= tolerance:
                self.effects = self.effects + step
                break
            self.effects, (value, gradient, total) = line_search(at, self.effects, step, value)

    def _moves(self, directions: Array) -> Array:
        """Return how the likeliest effects follow changes in eta."""
        return -self._solve(self.levels.sums(self._rows.times(directions)))

    def _through_effects(self, slopes: Array, prior: Array) -> Array:
        """Apply the chain rule for effects that follow eta, to the rows' and the prior's slopes."""
        pull = self._solve(self.levels.sums(slopes) + prior)
        return slopes - self._rows.times(self.levels.spread(pull))

    def _prior_times(self, effects: Array) -> Array:
        return np.einsum("kj,ajl->akl", self._among_outputs, effects) * self._precisions

    def _solve(self, values: Array) -> Array:
        """Divide values in the shape of effects by M."""
        by_level = values.swapaxes(1, 2)
        solved = self._factor.solve(by_level.reshape(len(values), self.effects.size).T)
        return solved.T.reshape(by_level.shape).swapaxes(1, 2)

    @property
    def _pivots(self) -> Array:
        pivots = self._factor.U.diagonal()[self._factor.perm_c].reshape(-1, self.outputs)
        return np.maximum(pivots, self._precisions[:, None] / 2)  # rounding can spoil a tiny one

    @cached_property
    def _factor(self) -> scipy.sparse.linalg.SuperLU:
        of_rows = self._rows.blocks().T
        matrix = self.levels.matrix(of_rows, self._precisions[:, None, None] * self._among_outputs)
        # M is positive definite, so it needs no pivoting, and its order is already a good one.
        return scipy.sparse.linalg.splu(matrix, "NATURAL", 0.0, options={"SymmetricMode": True})

    def __copy__(self) -> RandomIntercepts:
        """Unlike a pickle, a copy shares the factors."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """SuperLU's factors cannot be pickled, so a worker computes its own."""
        return {name: value for name, value in vars(self).items() if name != "_factor"}
