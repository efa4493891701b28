"""The proportional-odds likelihood (McCullagh, 1980): P(y <= k) = expit(threshold_k - eta).

The thresholds are profiled out. For each eta, Newton's method finds the best ones, so that the loss
is a convex function of eta alone. Its curvature allows for how the thresholds follow eta.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from .._line_search import line_search
from .._types import Array
from .._util import chunks
from .likelihood import Curvature, HeldOut, Likelihood, OwnInfluence

#: The cells of predictors whose thresholds are found at once.
_CELLS = 100_000
#: Up to this many classes, a dense matrix sums their rows faster than a sparse one.
_FEW_CLASSES = 10
#: If eta's standard deviation is larger, its quantiles start the thresholds better than its
#: moments.
_WIDE_SPREAD = 2.0


def log_probabilities(eta: Array, thresholds: Array) -> Array:
    """Return shape (..., n, classes), for shapes (..., n, 1) and (..., classes - 1)."""
    cuts = _padded(thresholds)[..., None, :]
    lower, upper = cuts[..., :-1], cuts[..., 1:]
    log_gap = np.log(-np.expm1(lower - upper))
    return log_gap - np.logaddexp(0, eta - upper) - np.logaddexp(0, lower - eta)


def _padded(thresholds: Array) -> Array:
    ends = np.full((*thresholds.shape[:-1], 1), np.inf)
    return np.concatenate([-ends, thresholds, ends], axis=-1)


class _AtThresholds(NamedTuple):
    """A batch of thresholds, their losses, and each row's chance of a higher or lower class."""

    loss: Array
    thresholds: Array
    above: Array
    below: Array

    def put(self, rows: Array, other: _AtThresholds) -> None:
        for field, values in zip(self, other, strict=True):
            field[rows] = values


def _softplus(x: Array) -> tuple[Array, Array]:
    """Return log(1 + exp(x)) and its derivative, from one exponential that cannot underflow."""
    small = np.exp(-np.minimum(np.abs(x), 300))
    return np.maximum(x, 0) + np.log1p(small), np.where(x > 0, 1, small) / (1 + small)


class OrderedLikelihood(Likelihood):
    """The loss of ordered classes at their best thresholds."""

    def __init__(self, codes: Array, classes: int, counts: Array) -> None:
        super().__init__(counts)
        self._codes, self.n_own = codes, classes - 1
        self.baselines = np.zeros(len(codes), int)
        places = codes, np.arange(len(codes))
        totals = sparse.csr_array((self.weights, places), (classes, len(codes)))
        totals = totals.toarray() if classes <= _FEW_CLASSES else totals
        #: The weights of the rows just below each threshold, and of those just above it.
        self._under, self._over = totals[:-1], totals[1:]
        self._last: tuple[Array, _AtThresholds] | None = None
        self._shares = np.bincount(codes, self.weights, classes)

    def loss(self, eta: Array) -> tuple[float, Array]:
        losses, slopes = self.losses(eta[None])
        return float(losses[0]), slopes[0]

    def losses(self, etas: Array) -> tuple[Array, Array]:
        point = self._best(etas[0])
        return point.loss, ((point.above - point.below) * self.weights)[None]

    def curvature(self, eta: Array) -> Curvature:
        point = self._best(eta)
        upper, lower = (side * (1 - side) for side in (point.above[0], point.below[0]))
        root = np.linalg.inv(np.linalg.cholesky(self._derivatives(point)[1][0])).T
        diagonal = (upper + lower)[None] * self.weights

        def across(x: Array) -> Array:
            return self._by_threshold(x * upper, x * lower) @ root

        def product(directions: Array) -> Array:
            return diagonal * directions - self._by_row(across(directions) @ root.T, upper, lower)

        return Curvature(diagonal, None, across, product)

    def curvature_slopes(self, eta: Array, weights: Array) -> Array:
        point = self._best(eta)
        above, below = point.above, point.below
        upper, lower = above * (1 - above), below * (1 - below)
        rises = weights[0] * upper * (1 - 2 * above), weights[0] * lower * (2 * below - 1)
        # The thresholds follow eta, and move the curvature the other way.
        moves = np.linalg.solve(self._derivatives(point)[1][0], self._by_threshold(*rises).T).T
        return np.add(*rises) * self.weights - self._by_row(moves, upper, lower)

    def row_scores(self, eta: Array, x: Array) -> Array:
        # A row also pulls on its two thresholds, which move with the coefficients.
        own = self.own_influence(eta)
        return super().row_scores(eta, x) + (x @ own.slopes.T @ own.scores)[:, None]

    def own_influence(self, eta: Array) -> OwnInfluence:
        point = self._best(eta)
        hessian = self._derivatives(point)[1][0]
        above, below, thresholds = point.above[0], point.below[0], np.arange(self.n_own)[:, None]
        is_upper, is_lower = ((self._codes == thresholds + k) * self.weights for k in (0, 1))
        cross = is_upper * above * (1 - above) + is_lower * below * (1 - below)
        widening = (1 / np.expm1(np.diff(_padded(point.thresholds[0]))))[self._codes]
        scores = is_lower * (below + widening) - is_upper * (above + widening)
        return OwnInfluence(np.linalg.solve(hessian, cross), scores, hessian)

    def held_out(self, other: Likelihood) -> HeldOut:
        assert isinstance(other, OrderedLikelihood)
        return lambda inside, outside: float(
            other.at(outside, self._best(inside()).thresholds).loss[0]
        )

    def own_parameters(self, eta: Callable[[], Array]) -> Array:
        return self._best(eta()).thresholds[0]

    def own_draws(
        self, eta_of: Callable[[Array], Array], coefs: Array, rng: np.random.Generator
    ) -> Array:
        draws = []
        for part in chunks(len(coefs), _CELLS // len(self._codes)):
            point = self._best(np.vstack([eta_of(coef) for coef in coefs[part]]))
            roots = np.linalg.cholesky(self.nobs * self._derivatives(point)[1]).transpose(0, 2, 1)
            normals = rng.standard_normal((*point.thresholds.shape, 1))
            noise = np.linalg.solve(roots, normals)[..., 0]
            # Under separation the normal is far too wide, so it is cut short.
            reach = 1 + np.ptp(point.thresholds, axis=1, keepdims=True)
            draws.append(np.sort(point.thresholds + np.clip(noise, -reach, reach)))
        return np.vstack(draws)

    def at(self, etas: Array, thresholds: Array) -> _AtThresholds:
        cuts = _padded(thresholds)
        over, above = _softplus(etas - cuts[:, self._codes + 1])
        under, below = _softplus(cuts[:, self._codes] - etas)
        gaps = np.diff(thresholds)
        loss = (over + under) @ self.weights
        loss -= np.log(-np.expm1(-np.maximum(gaps, 1e-300))) @ self._shares[1:-1]
        are_rising = (gaps > 0).all(axis=1)
        return _AtThresholds(np.where(are_rising, loss, np.inf), thresholds, above, below)

    def _best(self, etas: Array) -> _AtThresholds:
        """Return `_minimise`, which the loss and the curvature at one predictor share."""
        if len(etas) > 1:
            return self._minimise(etas)
        if (last := self._last) is None or not np.array_equal(last[0], etas):
            last = self._last = etas.copy(), self._minimise(etas)
        return last[1]

    def _minimise(self, etas: Array) -> _AtThresholds:
        """Minimise over the thresholds for each row of ``etas``, by Newton's method.

        It starts afresh each time, so that a result never depends on earlier calls. Each row stops
        when it is done, so that a hard one does not hold up the batch.
        """
        centre = (etas @ self.weights)[:, None]
        spread = np.sqrt(1 + 0.35 * (etas - centre) ** 2 @ self.weights)[:, None]
        best = point = self.at(etas, self._start(etas, centre, spread))
        moving = np.arange(len(etas))
        for _ in range(100):
            gradient, hessian = self._derivatives(point)
            step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
            size = np.abs(step).max(axis=1)
            step *= np.minimum(1, 5 * spread[moving] / (size[:, None] + 1e-300))
            at = partial(self.at, etas[moving])
            trial = line_search(at, point.thresholds, step, point.loss * (1 + 1e-12))[1]
            # Newton's next step would be about the square of this one.
            going = (size > 1e-5) & (point.loss - trial.loss > 1e-15)
            best.put(moving, trial)
            if not going.any():
                break
            moving, point = moving[going], _AtThresholds(*(field[going] for field in trial))
        return best

    def _start(self, etas: Array, centre: Array, spread: Array) -> Array:
        """Return thresholds that would give each class its share if eta were normal.

        A wide eta is seldom normal: a separated group lies far from the rest. The thresholds then
        start from eta's own quantiles.
        """
        below = np.cumsum(self._shares)[:-1]
        start = centre + spread * scipy.special.logit(below)
        if (wide := spread[:, 0] > _WIDE_SPREAD).any():
            start[wide] = np.quantile(etas[wide], below, axis=1).T + scipy.special.logit(below)
        return start

    def _derivatives(self, point: _AtThresholds) -> tuple[Array, Array]:
        """Return the gradient and Hessian in the thresholds, for each of the batch."""
        above, below, inner = point.above, point.below, np.arange(self.n_own - 1)
        ratio = 1 / np.expm1(np.minimum(np.diff(point.thresholds), 300))
        push, spring = self._shares[1:-1] * ratio, self._shares[1:-1] * ratio * (1 + ratio)
        gradient = self._by_threshold(-above, below)
        diagonal = self._by_threshold(above * (1 - above), below * (1 - below)) + 1e-15
        gradient[:, :-1] += push
        gradient[:, 1:] -= push
        diagonal[:, :-1] += spring
        diagonal[:, 1:] += spring
        hessian = diagonal[:, :, None] * (1 + 1e-12) * np.eye(self.n_own)  # never singular
        hessian[:, inner, inner + 1] = hessian[:, inner + 1, inner] = -spring
        return gradient, hessian

    def _by_row(self, moves: Array, as_upper: Array, as_lower: Array) -> Array:
        """The transpose of `_by_threshold`: from shape (..., thresholds) to (..., n)."""
        moves = np.pad(moves, [(0, 0)] * (moves.ndim - 1) + [(1, 1)])
        by_row = moves[..., self._codes + 1] * as_upper + moves[..., self._codes] * as_lower
        return by_row * self.weights

    def _by_threshold(self, as_upper: Array, as_lower: Array) -> Array:
        """Sum weighted values, shape (..., n), over the rows that each threshold bounds."""
        upper, lower = (one.reshape(-1, one.shape[-1]).T for one in (as_upper, as_lower))
        sums = self._under @ upper + self._over @ lower
        return sums.T.reshape(*as_upper.shape[:-1], self.n_own)
