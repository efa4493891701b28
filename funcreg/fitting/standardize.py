"""From the user's columns to the ones that the penalty sees, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from .._util import Array, chunks
from ..limits import MAX_NBASIS
from ..penalties import Groups
from ..solvers.problem import Problem
from .sample import Sample, Specification, TermColumns

STANDARDIZATIONS = ("scale", "orthonormal", None)
_ROUNDING = 1e-13  # a spread below this share of a column's level is rounding error
_BATCH_CELLS = 250_000


@dataclass
class Standardized:
    """A standardized design and the way back.

    Attributes
    ----------
    design : ndarray, shape (standardized columns, n)
    back : sparse array, shape (intercept + columns, standardized columns)
        Maps standardized coefficients to the user's, intercept first (zero if there is none).
    penalised, ranks : ndarray of int, shape (groups,)
        The term behind each of ``groups``, and the rank of its columns.
    free_terms : ndarray of int
        The unpenalised terms that are not constant.
    """

    design: Array
    n_free: int
    groups: Groups
    back: sparse.csc_array
    penalised: Array
    ranks: Array
    free_terms: Array


def standardize(
    exog: Array,
    weights: Array,
    terms: TermColumns,
    method: str | None,
    intercept: bool,
    centre: bool,
) -> Standardized:
    """Standardize ``exog``, shape (n, columns), under row weights that sum to one.

    Interactions are centred first, and then each term gets a linear map of its own. To ``centre``
    with no intercept suits a likelihood that ignores a shift of the predictor.
    """
    if terms.shift is None and not terms.absorbed:
        return _standardize_terms(exog, weights, terms, method, intercept, centre)
    moves = sparse.csr_array((exog.shape[1],) * 2) if terms.shift is None else terms.shift
    centred = exog + exog @ moves
    centred[:, terms.absorbed] = 0
    # The product with a constant is zero once centred, and must not be scaled up from rounding.
    centred[:, np.abs(centred).max(axis=0) <= _ROUNDING * np.abs(exog).max(axis=0)] = 0
    scaled = _standardize_terms(centred, weights, terms, method, intercept, centre)
    shift = sparse.block_diag([np.zeros((1, 1)), moves])
    return replace(scaled, back=sparse.csc_array(scaled.back + shift @ scaled.back))


def standardize_by(method: str | None, sample: Sample, model: Specification) -> Standardized:
    """Standardize a sample's columns, and centre them if the model has an intercept of any kind."""
    weights = sample.weights / sample.weights.sum()
    centre = model.intercept or model.response.absorbs_intercept
    return standardize(sample.exog, weights, sample.terms, method, model.intercept, centre)


def problem_of(sample: Sample, model: Specification, scaled: Standardized) -> Problem:
    return Problem(
        design=scaled.design,
        n_free=scaled.n_free,
        groups=scaled.groups,
        likelihood=model.response.bind(sample.endog, sample.weights),
        offset=None if sample.offset is None else model.response.to_outputs(sample.offset),
        has_intercept=model.intercept,
    )


def _standardize_terms(
    exog: Array,
    weights: Array,
    terms: TermColumns,
    method: str | None,
    intercept: bool,
    centre: bool,
) -> Standardized:
    n, n_columns = exog.shape
    order = np.argsort(terms.weights == 0, kind="stable")
    order = np.roll(order, np.count_nonzero(terms.weights == 0))  # unpenalised terms first
    position = np.argsort(order)
    columns = np.argsort(position[terms.of_column], kind="stable")
    layout = Groups(np.bincount(terms.of_column, minlength=len(order))[order])

    design = np.empty((intercept + n_columns, n))
    design[:intercept] = 1
    body = design[int(intercept) :]
    in_order = bool((np.diff(columns) > 0).all())
    for part in chunks(n, max(64, _BATCH_CELLS // 8 // max(n_columns, 1))):
        body[:, part] = exog[part].T if in_order else exog[part, columns].T
    means = body @ weights if centre else np.zeros(n_columns)
    body -= means[:, None]

    ranks, kept = np.zeros(len(order), int), np.zeros(n_columns, bool)
    entries = [
        (np.zeros(int(intercept), int), np.zeros(int(intercept), int), np.ones(int(intercept)))
    ]
    for same_size, all_rows in layout.by_size():
        size = all_rows.shape[1]
        # The square matrices of such a term would be larger than its columns, and slow.
        is_wide = size > max(n, MAX_NBASIS)
        for batch in chunks(len(same_size), 1 if is_wide else _BATCH_CELLS // (size * n)):
            rows, ids = all_rows[batch], order[same_size[batch]]
            if is_wide and ids[0] not in terms.metrics:
                own = rows[0]
                whiten = method == "orthonormal" or not terms.weights[ids[0]]
                whiten |= method == "scale" and terms.categorical[ids[0]]
                one, rank = _sparse_map(body[own], means[own], weights, whiten, method is None)
                body[own], ranks[same_size[batch]] = one.T @ body[own], rank
                kept[own[one.col]] = True
                entries.append((columns[own[one.row]] + 1, own[one.col] + intercept, one.data))
                shift = -(one.T @ means[own]) * intercept
            else:
                maps, ranks[same_size[batch]] = _maps(
                    body, rows, means[rows], weights, ids, terms, method
                )
                kept[rows] = maps.any(axis=1)
                for part in chunks(n, _BATCH_CELLS // rows.size):
                    body[rows, part] = _apply(maps, body[rows, part])
                source, target = np.broadcast_arrays(columns[rows][:, :, None], rows[:, None, :])
                entries.append((source.ravel() + 1, target.ravel() + intercept, maps.ravel()))
                shift = -np.einsum("ja,jab->jb", means[rows], maps).ravel() * intercept
            entries.append((np.zeros(rows.size, int), rows.ravel() + intercept, shift))
    source, target, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    back = sparse.csc_array((values, (source, target)), shape=(n_columns + 1, len(design)))
    back.eliminate_zeros()

    if not kept.all():
        used = np.flatnonzero(np.concatenate([np.ones(int(intercept), bool), kept]))
        for new, old in enumerate(used):  # in place, to spare a copy of the design
            design[new] = design[old]
        design, back = design[: len(used)], back[:, used]
    sizes = layout.sum(kept.astype(int))
    free = terms.weights[order] == 0
    chosen = ~free & (sizes > 0)
    groups = Groups(sizes[chosen], np.sqrt(sizes[chosen]) * terms.weights[order[chosen]])
    n_free = int(intercept + sizes[free].sum())
    return Standardized(
        design, n_free, groups, back, order[chosen], ranks[chosen], order[free & (sizes > 0)]
    )


def _apply(maps: Array, x: Array) -> Array:
    return x * maps if maps.shape[1] == 1 else maps.transpose(0, 2, 1) @ x


def _sparse_map(
    x: Array, means: Array, weights: Array, whiten: bool, unscaled: bool
) -> tuple[sparse.coo_array, int]:
    """Return one wide term's map and rank, without the square matrices that `_maps` forms."""
    varies, inverse = _inverse_spread(np.sqrt(x**2 @ weights), means)
    thin, rank = _whiten_dependent(x, means, inverse, weights)
    if whiten:
        rows, columns = np.nonzero(thin)
        return sparse.coo_array((thin[rows, columns], (rows, columns)), (len(x),) * 2), rank
    own = np.flatnonzero(varies)
    scales = np.ones(len(own)) if unscaled else inverse[own]
    return sparse.coo_array((scales, (own, own)), (len(x),) * 2), rank


def _maps(
    body: Array,
    rows: Array,
    means: Array,
    weights: Array,
    ids: Array,
    terms: TermColumns,
    method: str | None,
) -> tuple[Array, Array]:
    """Return the maps, shape (terms, size, size), and ranks of terms of one size.

    A zero column of a map is a direction that the data do not have.
    """
    count, size = rows.shape
    gram = np.zeros((count, size, size))
    for part in chunks(len(weights), _BATCH_CELLS // rows.size):
        x = body[rows, part]
        gram += (x * weights[part]) @ x.transpose(0, 2, 1)
    varies, inverse = _inverse_spread(np.sqrt(np.einsum("jaa->ja", gram)), means)
    values, vectors = np.linalg.eigh(gram * inverse[:, :, None] * inverse[:, None, :])
    roots = np.sqrt(np.maximum(values, 1e-30))[:, None, :]
    whiten = inverse[:, :, None] * (vectors / roots) @ vectors.transpose(0, 2, 1)
    ranks = np.full(count, size)
    # The Gram matrix squares the condition number, so nearly dependent columns go through QR.
    for j in np.flatnonzero(values[:, 0] < 1e-5):
        thin, ranks[j] = _whiten_dependent(body[rows[j]], means[j], inverse[j], weights)
        whiten[j] = np.pad(thin, ((0, 0), (0, size - ranks[j])))

    orthonormal = (terms.weights[ids] == 0) | (method == "orthonormal")
    for j in np.flatnonzero(orthonormal & np.isin(ids, list(terms.leading)) & (ranks > 0)):
        directions = terms.leading[ids[j]]
        scores = body[rows[j]].T @ directions * np.sqrt(weights)[:, None]
        few, ranks[j] = _whiten_by_qr(scores, 1e-9 * np.linalg.norm(scores))
        whiten[j] = np.pad(directions @ few, ((0, 0), (0, size - ranks[j])))
    if method == "orthonormal":
        return whiten, ranks
    maps = (varies if method is None else inverse)[:, :, None] * np.eye(size)
    if method == "scale":
        orthonormal |= terms.categorical[ids]
        for j in np.flatnonzero(np.isin(ids, list(terms.metrics)) & (ranks > 0)):
            values, vectors = np.linalg.eigh(terms.metrics[ids[j]])
            root = vectors / np.sqrt(values) @ vectors.T
            maps[j] = root / np.sqrt(np.trace(root @ gram[j] @ root) / size)
    maps[orthonormal] = whiten[orthonormal]
    return maps, ranks


def _inverse_spread(spread: Array, means: Array) -> tuple[Array, Array]:
    """Return which columns vary beyond rounding, and one over their spread, or else zero."""
    varies = spread > _ROUNDING * np.abs(means)
    return varies, varies / np.where(varies, spread, 1)


def _whiten_dependent(x: Array, means: Array, inverse: Array, weights: Array) -> tuple[Array, int]:
    """Return `_whiten_by_qr` for one term's centred columns, shape (columns, n), in any units."""
    noise = max(_ROUNDING * np.abs(means * inverse).max(), 1e-9)
    thin, rank = _whiten_by_qr((x * inverse[:, None] * np.sqrt(weights)).T, noise)
    return thin * inverse[:, None], rank


def _whiten_by_qr(x: Array, tolerance: float) -> tuple[Array, int]:
    """Return a map that makes the independent part of ``x`` orthonormal, and its rank.

    The map has shape (columns, rank).
    """
    size = x.shape[1]
    (_, _), triangle, pivots = linalg.qr(x, mode="raw", pivoting=True, overwrite_a=True)
    rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > tolerance))
    whiten = np.zeros((size, rank))
    if rank:
        # The pseudo-inverse shares a coefficient evenly among duplicated columns.
        whiten[pivots] = np.linalg.pinv(triangle[:rank])
    return whiten, rank
