"""A ridge fit that responds to the data as a penalised fit does, for the step of ``leave_out``.

1. Each output is treated separately, using the columns whose coefficients are not zero.
2. Each *block*, one term's coefficients for one output, gets the ridge that would shrink it as much
   as the penalty does, as in the paper's df.
3. That ridge is removed in the directions where the penalty has no curvature: along the coefficient
   vector for a norm, and in all directions for the lasso. Otherwise selecting a term would seem to
   cost nothing, and the best of many noise terms would seem to predict. These directions are found
   by differentiating the penalty's prox numerically.

The ridge stays in two of those directions, where one Newton step would overshoot. One is the
overall scale of the strongest term, if it has several columns, which a separated fit barely
determines. The other is a column that rests on one row or cluster. Without that unit its
coefficient would stop at zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from .._types import Array
from ..penalties import Groups, Penalty
from ..solvers.maximum import solve_semidefinite
from ..solvers.problem import Problem
from .df import block_ridges
from .leave_out import LeaveOut, Units, gram_factor, predictor_variances, row_chunks

#: The relative change in the coefficients by which the prox is differentiated.
_NUDGE = 1e-4
#: A weaker ridge than this is lost in that derivative's rounding error, and is left as it is.
_LEAST_FELT = 1e-9
#: A column rests on one unit if that unit holds more than this share of its information.
_MOST_IN_ONE = 0.9


@dataclass(frozen=True)
class RidgeColumns:
    """The columns of one output's ridge regression.

    Besides columns of the design, some blocks contribute their fitted predictor as one more column.
    Its coefficient rescales the whole block, and so can have a weaker ridge.
    """

    #: Rows of the problem's design, and the map from all its rows to the predictors.
    kept: Array
    predictors: sparse.csr_array
    #: Whether a column of ones comes last, in place of thresholds or a baseline hazard.
    adds_ones: bool
    #: The ridge on each of those columns.
    ridge: Array

    def of(self, design: Array, rows: Array | None = None) -> Array:
        """Return shape (columns, rows), for a design that is laid out as the problem's."""
        x = design if rows is None else design.take(rows, axis=1)
        ones = np.ones((int(self.adds_ones), x.shape[1]))
        return np.concatenate([x[self.kept], self.predictors @ x, ones])

    def narrowed(self, design: Array) -> tuple[Array, Array]:
        """Return a design and ridge with the same fits, and as many shrunken columns as rows."""
        shrunk, n = np.flatnonzero(self.ridge[: len(self.kept)]), design.shape[1]
        parts = (shrunk[part] for part in row_chunks(len(shrunk), n))
        scaled = (design[self.kept[part]].T / np.sqrt(self.ridge[part]) for part in parts)
        rest = replace(self, kept=np.delete(self.kept, shrunk), ridge=np.delete(self.ridge, shrunk))
        narrow = np.vstack([rest.of(design), gram_factor(scaled, np.zeros(n))])
        return narrow, np.append(rest.ridge, np.ones(n))


class LocalRidge:
    """The ridge fit that approximates one solution, and the ``units`` to be left out of it.

    ``coef`` has a row for each column of the ``problem``, of which some may be zero.
    """

    def __init__(
        self, problem: Problem, coef: Array, penalty: Penalty, lam: float, units: Units
    ) -> None:
        self._problem, self._units, likelihood = problem, units, problem.likelihood
        #: The fit's own predictor, shape (outputs, n).
        self.eta = problem.predictor(coef)
        self._slopes = likelihood.loss(self.eta)[1]
        curvatures, coupling, *_ = likelihood.curvature(self.eta)
        if coupling is not None:
            curvatures = np.maximum(curvatures - coupling**2, 0)
        # A symmetric model has one redundant output. This factor makes the step exact for two
        # classes.
        self._curvatures = curvatures * (likelihood.outputs / problem.n_contrasts)
        coef, gradient = coef[problem.n_free :], problem.gradient(self._slopes)[problem.n_free :]
        self._coef, self._plain = coef, block_ridges(coef, gradient, problem.groups)
        self._across = self._along = self._plain
        self._shrinks = len(coef) > 0 and lam > 0
        if self._shrinks:
            self._across, self._along = _curvatures_of(
                penalty, lam, coef, gradient, problem.groups, self._plain
            )

    def left_out(self) -> Array:
        """Return each row's predictor when its unit is left out, shape (outputs, n)."""
        eta = self.eta.copy()
        for output, curvatures in enumerate(self._curvatures):
            columns = self._columns(output)
            design, ridge = partial(columns.of, self._problem.design), columns.ridge
            if np.count_nonzero(ridge) > 2 * len(curvatures):
                narrow, ridge = columns.narrowed(self._problem.design)
                design = partial(narrow.take, axis=1)
            steps = LeaveOut(design, curvatures, ridge).steps(self._balanced(output), self._units)
            for step in steps:
                eta[output, step.rows] += step.shifts
        return eta

    def variances(self) -> tuple[Array, Array]:
        """Return `predictor_variances` for one output, with a root over the problem's columns.

        They keep the whole ridge. Without it, two equal columns would make them infinite.
        """
        problem, free = self._problem, self._problem.n_free
        kept = np.flatnonzero(np.append(np.ones(free), self._coef[:, 0]))
        ridge = np.append(np.zeros(free), problem.groups.expand(self._plain[:, 0]) * self._shrinks)

        def design(rows: Array) -> Array:
            return problem.design[np.ix_(kept, rows)]

        variances, root = predictor_variances(design, self._curvatures[0], ridge[kept], self._units)
        padded = np.zeros((len(root), len(ridge)))
        padded[:, kept] = root
        return variances, padded

    def _columns(self, output: int) -> RidgeColumns:
        problem, groups, free = self._problem, self._problem.groups, self._problem.n_free
        coef, across, along = (one[:, output] for one in (self._coef, self._across, self._along))
        kept, flat = np.flatnonzero(coef), np.flatnonzero(along < across)
        members, ends = groups.rows(flat), np.append(0, groups.sizes[flat].cumsum())
        shape = len(flat), len(problem.design)
        adds_ones = problem.likelihood.baselines is not None

        def ridges(on_blocks: Array, on_scales: Array) -> Array:
            on_columns, squares = groups.expand(on_blocks)[kept], groups.sum(coef**2)[flat]
            return np.r_[np.zeros(free), on_columns, on_scales * squares, np.zeros(int(adds_ones))]

        # A ridge is one over a prior variance. Along the block, the variances of its columns and of
        # its scale add up to the one that is wanted.
        on_scales = across[flat] * along[flat] / (across[flat] - along[flat])
        columns = RidgeColumns(
            kept=np.append(np.arange(free), free + kept),
            predictors=sparse.csr_array((coef[members], free + members, ends), shape),
            adds_ones=adds_ones,
            ridge=ridges(across, on_scales),
        )
        # These restore step 2's ridge, since a huge one on a block's predictor removes that column.
        with_ridge = ridges(plain := self._plain[:, output], 1e9 * plain[flat])
        if (columns.ridge < with_ridge).any():
            rests_on_one = self._largest_support(columns, output) > _MOST_IN_ONE
            columns = replace(columns, ridge=np.where(rests_on_one, with_ridge, columns.ridge))
        return columns

    def _largest_support(self, columns: RidgeColumns, output: int) -> Array:
        """Return each column's largest share of information in one unit that pulls it from zero."""
        most, total = np.zeros((2, len(columns.ridge)))
        coef = np.append(np.zeros(self._problem.n_free), self._coef[:, output])[columns.kept]
        signs = np.append(np.sign(coef), np.ones(len(total) - len(coef)))[:, None]
        for rows in self._units.batches(len(total)):
            x = columns.of(self._problem.design, rows.ravel()).reshape(-1, *rows.shape)
            by_unit = np.einsum("cur,cur,ur->cu", x, x, self._curvatures[output, rows])
            supports = signs * np.einsum("cur,ur->cu", x, self._slopes[output, rows]) < 0
            left_out = by_unit * self._units.shares[rows[:, 0]]
            most = np.maximum(most, (left_out * supports).max(axis=1))
            total += by_unit.sum(axis=1)
        return most / np.maximum(total, 1e-300)

    def _balanced(self, output: int) -> Array:
        """Return the slopes, corrected to leave exactly no gradient in the unpenalised columns.

        Otherwise, leaving out the only row of an unpenalised level would magnify the solver's
        error.
        """
        x, slopes = self._problem.design[: self._problem.n_free], self._slopes[output]
        weighted = x * self._curvatures[output]
        if not weighted.any():
            return slopes
        return slopes - solve_semidefinite(weighted @ x.T, x @ slopes)[0] @ weighted


def _curvatures_of(
    penalty: Penalty, lam: float, coef: Array, gradient: Array, groups: Groups, plain: Array
) -> tuple[Array, Array]:
    """Return a penalty's curvature across each block and along it, shape (terms, outputs).

    Neither exceeds ``plain``, the result of `block_ridges`. A prox divides a small change by 1 +
    step x curvature, which reveals the curvature. Three changes are tried: rescaling a whole term,
    rescaling its blocks against each other, and changing a block's entries against each other. The
    first is a single direction shared by all outputs, so it is charged to the largest block alone.
    """
    step, squares = min(1.0, penalty.max_step), groups.sum(coef**2)
    source = coef - step * gradient
    start = penalty.prox(source, groups, lam, step)

    def curvature(factors: Array | float, if_no_change: Array) -> Array:
        change = _NUDGE * factors * coef
        tried = groups.sum(change**2)
        passed = groups.sum(change * (penalty.prox(source + change, groups, lam, step) - start))
        found = (tried / np.maximum(passed, 1e-12 * tried + 1e-300) - 1) / step
        # A value within numerical error of the plain ridge, or of zero, is taken to be that.
        found = np.where(found > 0.99 * plain, plain, found * (found > 1e-3 * plain))
        found = np.where(tried > 1e-12 * _NUDGE**2 * squares, found, if_no_change)
        return np.where(plain * step > _LEAST_FELT, found, plain)

    along = curvature(1.0, plain)
    is_largest = squares >= (1 - 1e-3) * squares.max(axis=1, keepdims=True)
    if not is_largest.all():
        share = np.average(is_largest, axis=1, weights=squares + 1e-300)[:, None]
        along = np.where(is_largest, along, curvature(groups.expand(is_largest - share), plain))
    uneven = np.cos(np.arange(len(coef)))[:, None]
    means = groups.sum(uneven * coef**2) / np.maximum(squares, 1e-300)
    across = curvature(uneven - groups.expand(means), along)
    strongest = (plain * squares).sum(axis=1).argmax()
    if groups.sizes[strongest] > 1:
        along[strongest] = across[strongest]
    return across, along
