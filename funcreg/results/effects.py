"""How large each term's effect is, and which pattern in the curves it answers to.

A term's *score* is its part of the linear predictor. Its effect size is the score's standard
deviation. Its pattern is the covariance of the curve at each time with the score, over that
deviation (Haufe et al., 2014). Beta is poorly determined, since neighbouring times stand in for
each other, but every beta that gives the same scores gives the same pattern.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import groupby, islice, repeat

import numpy as np
import xarray as xr

from .._types import Array, Label, Values
from ..fitting.standardize import centred_form
from ..formula.design import evaluate, variables_of
from ..formula.interactions import centring_shift
from ..formula.kinds.base import CurveKind
from ..records.model import ModelRecord, ScoreMoments
from ..records.schema import Schema
from ..selection.resampling import reweightings
from .bands import ClassPair, compared
from .labels import label_curves

#: The most draws of a pattern that are kept, which bounds the size of a saved file.
_MOST_DRAWS = 500
#: The fewest draws for a 95% band. If fewer have an effect, draws without one make up the number.
_LEAST_DRAWS = 40
#: A difference below this share of the values that it came from is rounding error.
_ROUNDING = 1e-10


class TermScores:
    """The terms' scores on the training rows, for draws of the coefficients.

    ``coefs`` has shape (draws, 1 + columns, width). One draw is a point estimate. With more, the
    rows are reweighted for each, by their ``units``, for the sampling error of the covariances.
    """

    def __init__(self, record: ModelRecord, coefs: Array, units: Array | None = None) -> None:
        self._record, self._schema, self._coefs, self._units = record, record.schema, coefs, units

    def sizes(self) -> Array:
        """Return the effect sizes, as in `SavedEffects`. With classes they are for any two."""
        training, (exog, coefs) = self._record.rows(), self._centred
        shares, width = training.weights / training.weights.sum(), coefs.shape[2]
        sizes = np.zeros((len(coefs), len(self._schema.terms)))
        for j in np.unique(self._schema.of_column[coefs[:, 1:].any(axis=(0, 2))]):
            own = np.flatnonzero(self._schema.of_column == j)
            x = (exog[:, own] - shares @ exog[:, own]) * np.sqrt(shares)[:, None]
            scores = np.linalg.qr(x, mode="r") @ coefs[:, 1 + own]
            if width > 1:  # the mean square of the differences between two classes
                scores = (scores - scores.mean(axis=2, keepdims=True)) * np.sqrt(2 / (width - 1))
            sizes[:, j] = np.linalg.norm(scores, axis=(1, 2))
        return np.quantile(sizes, [0.5, 0.025, 0.975] if len(coefs) > 1 else [0.5], axis=0).T

    @cached_property
    def _centred(self) -> tuple[Array, Array]:
        """The design and coefficients with centred interactions, so that no origin matters."""
        design, training, coefs = self._schema.design, self._record.rows(), self._coefs
        if design is None or training.table is None:
            return training.exog, coefs
        if (shift := centring_shift(design, training.table, training.weights)) is None:
            return training.exog, coefs
        by_column = np.moveaxis(coefs, 1, 0).copy()
        slopes = by_column[1:].reshape(shift.shape[0], -1)
        exog, slopes[:] = centred_form(training.exog, slopes, shift)
        return exog, np.moveaxis(by_column, 0, 1)

    def moments(self, positions: tuple[int, ...]) -> ScoreMoments:
        """Return the covariances of these terms' summed scores, in the draws with an effect."""
        training, kind = self._record.rows(), self._schema.curve_kind(positions[0])
        factor, blocks = self._schema.blocks(list(positions), self._centred[1])
        is_in = np.asarray(blocks.any(axis=(1, 2, 3)))
        count = min(max(int(is_in.sum()), _LEAST_DRAWS), len(blocks), _MOST_DRAWS)
        blocks = blocks[_draws_with(is_in, count)]
        size, width = kind.basis(kind.times()[:1]).size, blocks.shape[3]
        with_curve, of_scores = (np.zeros((*blocks.shape[:2], n, width)) for n in (size, width))
        if is_in.any():
            assert training.table is not None
            table = training.table.only(variables_of([factor]))
            curves = evaluate([factor], table, "held-out")[1][0].data
            values, columns = kind.coordinates(curves), kind.features.columns(curves, [])
            values, columns = values - values[0], columns - columns[0]  # to lose no digits
            for draw, weights in enumerate(islice(self._weights(), len(blocks))):
                moments = _covariances(values, columns @ blocks[draw], weights, training.weights)
                with_curve[draw], of_scores[draw] = moments
        return ScoreMoments(with_curve=with_curve, of_scores=of_scores)

    def _weights(self) -> Iterator[Array]:
        """Yield the rows' weights for each draw."""
        training = self._record.rows()
        if len(self._coefs) == 1:
            return repeat(training.weights)
        units = training.study.units if self._units is None else self._units
        copies = self._schema.response.copies(training.frequencies)
        return reweightings(training.weights, copies, units)


def patterns(
    schema: Schema,
    moments_of: Callable[[tuple[int, ...]], ScoreMoments],
    term: Label,
    t: Values | None,
    classes: ClassPair | None,
) -> xr.DataArray:
    """Return the draws of a term's pattern, with the dimensions of `label_functions`."""
    positions = schema.curve_positions(term, CurveKind)
    moments, basis = moments_of(tuple(positions)), schema.curve_kind(positions[0]).basis
    contrasts = compared(schema.response, np.eye(schema.response.width), classes)
    variances = np.einsum("k...,dlkj,j...->dl...", contrasts, moments.of_scores, contrasts)
    # A score that does not vary, as between two classes that the term ties, has no pattern.
    floor = _ROUNDING * np.einsum("dlkk,j...->dl...", moments.of_scores, np.abs(contrasts))
    deviations = np.sqrt(np.where(variances > floor, variances, np.inf))[:, :, None]
    blocks = moments.with_curve @ contrasts / deviations
    blocks = np.take_along_axis(blocks, _draws_with(deviations < np.inf, len(blocks)), axis=0)
    return label_curves(schema, term, positions, t, basis, blocks)


def pattern_positions(schema: Schema) -> list[tuple[int, ...]]:
    """Return what can have a pattern: each curve term alone, and a curve's windows together."""
    curves, terms = schema.positions_of(CurveKind), schema.design.terms if schema.design else []
    joined = (tuple(one) for _, one in groupby(curves, lambda j: terms[j].factors))
    return list(dict.fromkeys([*((j,) for j in curves), *joined]))


def _draws_with(has_effect: Array, count: int) -> Array:
    """Return ``count`` positions on the first axis, spread evenly over the draws with an effect."""
    pool = np.maximum(has_effect.sum(axis=0), min(_LEAST_DRAWS, len(has_effect)))
    ranks = np.multiply.outer(np.arange(count), pool) // count
    return np.take_along_axis(np.argsort(~has_effect, axis=0, kind="stable"), ranks, axis=0)


def _covariances(
    values: Array, scores: Array, weights: Array, original: Array
) -> tuple[Array, Array]:
    """Return one draw of `ScoreMoments`, for scores of shape (levels, n, width).

    A sample variance is more often too small than too large, and reweighting adds the same skew
    again. The posterior of a variance is skewed the other way, as an inverse chi-square. So on the
    log scale, the scores' variance under the ``weights`` is reflected about that under the
    ``original`` ones.
    """
    original, weights = original / original.sum(), weights / weights.sum()
    plain, centred = (scores - (one @ scores)[:, None] for one in (original, weights))
    weighted, before = centred * weights[:, None], np.sum(original @ plain**2)
    reflection = (before / np.vdot(weighted, centred)) ** 2 if before else 0.0
    return reflection * (values.T @ weighted), reflection * (centred.swapaxes(1, 2) @ weighted)
