"""How much a fit rests on each row or cluster, by one-step deletion (`fitting.leave_out`).

A term's *effect* is its centred part of the linear predictor. Leaving out a unit moves the term's
coefficients, and the unit's *share* is the part of the effect that this takes away, in the metric
of the term's own Hessian. The shares of ordinary units are small, and as often negative as
positive.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrs

from .._types import Array
from ..fitting.leave_out import LeaveOut, Units, row_chunks

#: A unit whose leverage is this close to one determines a coefficient alone, so cannot be left out.
_ROUNDING = 1e-7


class Output(NamedTuple):
    """A fit as a ridge regression, for one class or one stretch of time."""

    #: Shape (columns, n), with any intercept.
    design: Array
    #: Each has shape (columns,). A column's term is a position among those fitted, or else -1.
    terms: Array
    coef: Array
    ridge: Array
    #: The first and second derivatives of the summed loss in the linear predictor, shape (n,).
    slopes: Array
    curvatures: Array
    #: For survival models: maps columns to each row's score residuals. Both have shape (any, n).
    row_scores: Callable[[Array], Array] | None = None


class Influence:
    """One-step deletion diagnostics for each of ``count`` outputs, pooled over the outputs.

    Attributes
    ----------
    leverages, shifts : ndarray, shape (outputs, n)
        Each row's leverage, per unit of frequency weight; and the change in its linear predictor
        when its unit is left out.
    shares : ndarray, shape (n, terms)
        The share of each term's effect that is due to the row's unit.
    strengths : ndarray, shape (terms,)
        A Wald statistic for each effect, with the model's variance at a dispersion of one.
    directions : ndarray, shape (terms, n)
        The weights that each effect's estimate puts on the rows, in the first output.
    adjusted : ndarray, shape (outputs, extra, n)
        The ``extra`` columns, as residuals from a regression on the fitted columns.
    """

    def __init__(
        self, outputs: Callable[[int], Output], count: int, terms: int, units: Units, extra: Array
    ) -> None:
        self._units, self._extra, n = units, extra, extra.shape[1]
        self.leverages, self.shifts = np.zeros((2, count, n))
        self.shares, self.directions = np.zeros((n, terms)), np.zeros((terms, n))
        self.adjusted = np.tile(extra, (count, 1, 1))
        sizes, variances = np.zeros((2, terms))
        for k in reversed(range(count)):
            if len((output := outputs(k)).design):
                effects = effects_of(output, terms)
                sizes += effects**2 @ output.curvatures
                variances += self._add(k, output, effects)
        self.shares /= np.where(sizes > 0, sizes, np.inf)
        self.strengths = sizes**2 / np.where(variances > 0, variances, np.inf)

    def _add(self, k: int, output: Output, effects: Array) -> Array:
        """Add one output's diagnostics. Return the variance of each effect's half squared norm."""
        curvatures, units, terms = output.curvatures, self._units, len(effects)
        # The gradient of each effect's half squared norm in the coefficients.
        gradients = output.design @ (effects * curvatures).T
        gradients *= output.terms[:, None] == np.arange(terms)
        x, ridge, gradients = _narrowed(output.design, output.ridge, gradients)
        fit = LeaveOut(lambda rows: x[:, rows], curvatures, ridge)
        for part in row_chunks(len(curvatures), len(x)):
            self.leverages[k, part] = np.sum(fit.whiten(x[:, part]) ** 2, axis=0)
        self.leverages[k] *= curvatures * units.shares

        wanted = np.hstack([gradients, x @ (self._extra * curvatures).T])
        solved = dpotrs(fit.factor, wanted)[0].T @ x if wanted.size else x[:0]
        self.directions = solved[:terms]
        self.adjusted[k] -= solved[terms:]

        whitened = fit.whiten(gradients)
        for step in fit.steps(output.slopes, units):
            is_alone = (step.variances * curvatures[step.rows]).max(axis=1) > 1 / _ROUNDING
            known = np.where(is_alone, np.nan, 1.0)[:, None]
            self.shifts[k, step.rows] = step.shifts * known
            self.shares[step.rows] -= (step.moves @ whitened * known)[:, None]
        if output.row_scores is not None and terms:
            missed = output.row_scores(self.directions) - self.directions * output.slopes
            for rows in units.batches(terms):
                self.shares[rows] -= (missed * units.shares).T[rows].sum(axis=1, keepdims=True)
        return np.sum(whitened**2, axis=0)


def effects_of(output: Output, terms: int) -> Array:
    """Return the terms' effects, shape (terms, n)."""
    effects = (output.terms == np.arange(terms)[:, None]) * output.coef @ output.design
    return effects - (effects @ output.curvatures / max(output.curvatures.sum(), 1e-300))[:, None]


def _narrowed(x: Array, ridge: Array, gradients: Array) -> tuple[Array, Array, Array]:
    """Return an equivalent regression with fewer penalised columns, if they far outnumber rows."""
    if np.count_nonzero(shrunk := ridge > 0) <= 2 * x.shape[1]:
        return x, ridge, gradients
    deviations = ridge[shrunk, None] ** -0.5
    basis, narrow = np.linalg.qr(x[shrunk] * deviations)
    gradients = np.vstack([gradients[~shrunk], basis.T @ (gradients[shrunk] * deviations)])
    return np.vstack([x[~shrunk], narrow]), np.append(ridge[~shrunk], [1] * len(narrow)), gradients
