"""The one fit that all score tests share: every term, shrunk by a normal prior.

A test is adjusted for the other terms only as far as their priors let them fit. So a term whose
effect is larger than the rest gets a wider prior, or the terms that resemble it would look real.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy

from .._types import Array
from ..limits import check_inference_size
from ..penalties import Groups
from .coordinates import Coordinates
from .laplace import (
    GridPoint,
    Mode,
    PriorBlock,
    Subspace,
    climb,
    effective_size,
    find_mode,
    invert_half,
    solve,
)
from .prior import DECAYS, FIRST_POINT, SCALES, is_on_grid

#: Each term's prior scale has a *floor*, since a fit that is shrunk too far would not adjust a test
#: for the other terms. The floor is the lesser of `_LEAST_SCALE` and the scale at which all the
#: terms' effects together have the standard deviation `_LEAST_TOTAL`.
_LEAST_TOTAL = 1.25
_LEAST_SCALE = 0.4
#: Scales are updated until none changes by this factor. Near separation they grow without end, so
#: there are at most `_MOST_UPDATES`.
_SETTLED = 1.3
_MOST_UPDATES = 5
#: The gain in log-likelihood at which Newton's method stops. Each test takes one more step.
_TOLERANCE = 0.1
#: Up to this many coefficients, each null hypothesis is cheap enough to be fitted exactly.
SMALL = 60


class Excess(NamedTuple):
    """By how much the floor makes some terms' prior wider than their coefficients are."""

    #: Columns whose Gram matrix is the covariance that those terms' prior gives the rows.
    columns: Array
    #: The share of that covariance which the data do not support.
    share: float
    #: The leverages allow for the whole prior, so they understate a Gaussian variance by this.
    dispersion_factor: float = 1.0


@dataclass(frozen=True)
class SharedFit:
    """The mode when each penalised column has a normal prior, and all classes are apart.

    A normal prior acts only through the covariance that it gives the rows' predictors. So with more
    columns than rows, ``space`` holds *stand-ins*: one column for each row, with the same
    covariance. The real columns' u are then ``loadings @`` the stand-ins' u, plus a part that
    affects no row.
    """

    model: Coordinates
    #: Shapes (columns,) and (penalised columns, stand-ins).
    deviations: Array
    loadings: Array
    space: Subspace
    mode: Mode
    #: Which columns belong to a term whose scale is at the floor.
    is_at_floor: Array

    @cached_property
    def excess(self) -> Excess:
        """Estimate the `Excess` by moments, from the squared u of the terms at the floor.

        Families without a dispersion keep the whole prior. Their fits shrink a real term more, and
        without that margin a correlated noise term would be rejected nearly twice as often.
        """
        model, mode, held = self.model, self.mode, self.is_at_floor
        if not (held.any() and model.likelihood.estimates_scale):
            return Excess(self.space.design[:0], 0.0)
        free = model.problem.n_free
        columns = model.problem.design[held] * self.deviations[held, None]
        columns = np.asarray(np.linalg.qr(columns, mode="r"))
        onto = np.pad(np.linalg.qr(self.loadings[held[free:]], mode="r"), ((0, 0), (free, 0)))
        # If the prior is right, the mode's covariance is the prior's less the posterior's.
        with_all = onto - solve(mode.factor, onto.T).T
        expected, df = with_all @ onto.T, effective_size(mode.factor)
        squares = np.sum((onto @ mode.u) ** 2) / max(model.dispersion(mode.eta, df), 1e-100)
        share = (np.trace(expected) - squares) / (np.sum(expected**2) + 1e-100)
        share = float(np.clip(share, 0, 1))
        residual_df = max(model.likelihood.nobs - df, 1.0)
        lost = share * (np.trace(expected) - np.sum(with_all**2)) / residual_df
        return Excess(columns, share, 1 / max(1 - lost, 0.5))

    def coefficients(self) -> Array:
        """Return the mode in the user's units, shape (1 + columns, outputs)."""
        model, free = self.model, self.model.problem.n_free
        u = self.mode.u.reshape(-1, model.likelihood.outputs) @ model.apart_root.T
        shrunk = self.deviations[free:, None] * (self.loadings @ u[free:])
        return model.back @ (model.centre + np.vstack([model.wide * u[:free], shrunk]))

    def loadings_of(self, term: int) -> Array:
        """Return the map from the u of ``space`` to one term's."""
        free = self.model.problem.n_free
        own = np.pad(self.loadings[self.model.columns[term] - free], ((0, 0), (free, 0)))
        return np.kron(own, np.eye(self.model.likelihood.outputs))


def shared_fit(model: Coordinates, progress: bool | None) -> SharedFit:
    """Climb Laplace's marginal likelihood over one scale and one decay, then free some scales."""
    n, outputs = model.offset.shape[1], model.likelihood.outputs
    columns = min(len(model.variances), max(n, SMALL))
    size = (model.problem.n_free + columns) * outputs
    check_inference_size(size, "The score tests' fit", "fit_bayes() or fit()")
    least = min(_LEAST_SCALE, _LEAST_TOTAL / np.sqrt(max(len(model.terms), 1)))
    scales, shapes = least * SCALES / SCALES[0], [np.sqrt(model.shares(one)) for one in DECAYS]
    stand_ins = cache(lambda decay: _stand_ins(model, shapes[decay]))

    def mode_at(at: GridPoint, near: Array) -> Mode | None:
        if not is_on_grid(*at):
            return None
        return find_mode(_subspace(stand_ins(at[1])[0], scales[at[0]]), near, _TOLERANCE)

    (scale, decay), mode = climb(mode_at, FIRST_POINT, model.offset, progress)
    reduced, loadings = stand_ins(decay)
    space = _subspace(reduced, scales[scale])
    fit = SharedFit(model, scales[scale] * shapes[decay], loadings, space, mode, np.zeros(0))
    return _with_own_scales(fit, scales[scale], least)


def _with_own_scales(fit: SharedFit, usual: float, least: float) -> SharedFit:
    """Widen the priors of the terms that stand out, and fit the usual scale to the rest.

    The update is MacKay's (1992). Applied to every term, it would overfit when there are many
    curves. So a term stands out only if the p-value for its size is below one over the number of
    terms.
    """
    model, count = fit.model, len(fit.model.terms)
    scales, stands_out = np.full(count, usual), np.zeros(count, bool)
    for _ in range(_MOST_UPDATES if count > 1 else 0):
        squares, expected, pvalues = _sizes(fit)
        stands_out |= pvalues < 1 / count
        factors = np.sqrt(np.maximum(squares / expected, 1))
        if (rest := ~stands_out).any():
            pooled = np.sqrt(squares[rest].sum() / expected[rest].sum())
            factors[rest] = np.maximum(pooled, least / scales[rest])
        factors = np.minimum(factors, SCALES[-1] / scales)
        if np.abs(np.log(factors)).max() < np.log(_SETTLED):
            break
        scales, deviations = scales * factors, fit.deviations.copy()
        deviations[model.problem.n_free :] *= model.problem.groups.expand(factors)
        reduced, loadings = _stand_ins(model, deviations)
        space = _subspace(reduced, 1.0)
        mode = find_mode(space, fit.mode.eta, _TOLERANCE)
        fit = replace(fit, deviations=deviations, loadings=loadings, space=space, mode=mode)
    is_at_floor = model.problem.groups.expand(
        ~stands_out & (scales < _SETTLED * least) & (count > 1)
    )
    return replace(fit, is_at_floor=np.pad(is_at_floor, (model.problem.n_free, 0)))


def _sizes(fit: SharedFit) -> Array:
    """Return each term's squared u, what its prior expects of that, and a p-value for the excess.

    The p-value is from Satterthwaite's chi-square. The shape is (3, terms).
    """
    model, mode, root = fit.model, fit.mode, invert_half(fit.mode.factor)
    variance, found = np.eye(len(root)) - root @ root.T, []
    for loadings in map(fit.loadings_of, range(len(model.terms))):
        own = loadings @ variance @ loadings.T
        found.append((np.sum((loadings @ mode.u) ** 2), np.trace(own), np.sum(own**2)))
    # A term that the free columns span has no size, and a perfect fit no dispersion.
    squares, expected, spread = np.maximum(np.transpose(found), 1e-100)
    squares /= max(model.dispersion(mode.eta, np.trace(variance)), 1e-100)
    pvalues = scipy.special.chdtrc(expected**2 / spread, squares * expected / spread)
    return np.array([squares, expected, pvalues])


def _subspace(reduced: Coordinates, scale: float) -> Subspace:
    own = np.arange(reduced.problem.n_free, len(reduced.problem.design))
    return Subspace(reduced, [PriorBlock(own, np.full(len(own), scale), reduced.apart_root)])


def _stand_ins(model: Coordinates, deviations: Array) -> tuple[Coordinates, Array]:
    """Return the model with stand-ins of unit prior deviation, and their loadings."""
    problem, free = model.problem, model.problem.n_free
    x = problem.design[free:] * deviations[free:, None]
    if len(x) > max(x.shape[1], SMALL):
        loadings, lengths, directions = np.linalg.svd(x, full_matrices=False)
        x = lengths[:, None] * directions
    else:
        loadings = np.eye(len(x))
    design = np.vstack([problem.design[:free], x])
    return replace(model, problem=replace(problem, design=design, groups=Groups([]))), loadings
