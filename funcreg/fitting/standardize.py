"""From the user's columns to the ones that the penalty sees, and back.

1. The factors of each interaction are centred, so that their origins do not matter.
2. The columns are centred if the model has an intercept, thresholds or a baseline hazard. They are
   reordered so that the unpenalised ones come first.
3. Each term's columns are multiplied by a square matrix, its *map*. Under "scale", the map divides
   each column by its standard deviation. A curve is instead scaled as a whole, so that the penalty
   acts on the norm of its beta(t). Under "orthonormal", and always for a categorical or an
   unpenalised term, the map makes the columns orthonormal (Simon and Tibshirani, 2012).
4. Columns that no longer vary are dropped.

The maps and the centring together make one sparse matrix, `Scaling.back`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import linalg, sparse

from .._types import Array
from .._util import chunks
from ..limits import MAX_NBASIS
from ..penalties import Groups
from ..solvers.problem import Problem
from .sample import Sample, TermColumns

STANDARDIZATIONS = ("scale", "orthonormal", None)
#: A column counts as constant if its standard deviation is below this share of its mean.
_ROUNDING = 1e-13
#: The cells of the design that are transformed at once.
_BATCH_CELLS = 250_000
#: The row number that denotes the intercept, among the entries of the maps.
_INTERCEPT = -1


@dataclass(frozen=True)
class Scaling:
    """The way back from a standardized `Problem` to the user's coefficients and terms."""

    #: Multiplies the problem's coefficients to give the user's. The first row is the intercept, and
    #: is zero if the model has none.
    back: sparse.csc_array
    #: For each of the problem's groups, the term that it stands for and the rank of its columns.
    penalised: Array
    ranks: Array
    #: The unpenalised terms that are not constant.
    free_terms: Array


def standardize(sample: Sample, method: str | None) -> tuple[Problem, Scaling]:
    """Return the problem that a solver sees, and the way back from its solution."""
    terms, weights = sample.terms, sample.weights / sample.weights.sum()
    order = np.argsort(terms.weights != 0, kind="stable")
    columns = np.argsort(np.argsort(order)[terms.of_column], kind="stable")
    runs = Groups(np.bincount(terms.of_column, minlength=len(order))[order])
    first = int(sample.intercept)  # the first row of the design that belongs to a term

    design = _transposed(_with_centred_interactions(sample), columns, first)
    means = design[first:] @ weights if sample.has_baseline else np.zeros(len(columns))
    design[first:] -= means[:, None]
    entries, ranks = _map_terms(design[first:], means, weights, runs, order, terms, method)
    source, target, values = entries
    # A new column with no entries is a direction that the data lack, and is dropped.
    is_entry = (values != 0) & (sample.intercept | (source != _INTERCEPT))
    kept = np.bincount(target[is_entry], minlength=len(columns)) > 0
    rows = np.append(np.zeros(first, int), np.append(columns + 1, 0)[source[is_entry]])
    places = rows, np.append(np.arange(first), first + target[is_entry])
    shape = len(columns) + 1, len(design)
    back = sparse.csc_array((np.append(np.ones(first), values[is_entry]), places), shape)
    if not kept.all():
        used = np.append(np.arange(first), first + np.flatnonzero(kept))
        for new, old in enumerate(used):  # in place, to spare a copy of the design
            design[new] = design[old]
        design, back = design[: len(used)], back[:, used]
    if terms.shift is not None:
        back = sparse.csc_array(back + sparse.block_diag([np.zeros((1, 1)), terms.shift]) @ back)

    sizes, is_free = runs.sum(kept.astype(int)), terms.weights[order] == 0
    chosen = ~is_free & (sizes > 0)
    problem = Problem(
        design=design,
        n_free=first + int(sizes[is_free].sum()),
        groups=Groups(sizes[chosen], np.sqrt(sizes[chosen]) * terms.weights[order[chosen]]),
        likelihood=sample.likelihood(),
        offset=None if sample.offset is None else sample.response.to_outputs(sample.offset),
        has_intercept=sample.intercept,
    )
    return problem, Scaling(back, order[chosen], ranks[chosen], order[is_free & (sizes > 0)])


def _with_centred_interactions(sample: Sample) -> Array:
    """Return the design with `TermColumns.shift` applied, and zeros in the absorbed columns."""
    exog, terms = sample.exog, sample.terms
    if terms.shift is None and not terms.absorbed:
        return exog
    centred = exog.copy() if terms.shift is None else exog + exog @ terms.shift
    centred[:, terms.absorbed] = 0
    # An interaction with a constant is zero once centred. Its rounding error must not be scaled up.
    centred[:, np.abs(centred).max(axis=0) <= _ROUNDING * np.abs(exog).max(axis=0)] = 0
    return centred


def centred_form(exog: Array, coef: Array, shift: sparse.csr_array | None) -> tuple[Array, Array]:
    """Return a design and its coefficients, shape (columns, any), with centred interactions."""
    if shift is None:
        return exog, coef
    # The user's coefficients are this matrix times the centred ones.
    to_users = sparse.csc_array(sparse.eye(shift.shape[0]) + shift)
    centred = scipy.sparse.linalg.spsolve(to_users, coef).reshape(coef.shape)
    centred[np.abs(centred) <= 1e-10 * (abs(to_users) @ np.abs(centred))] = 0
    return exog + exog @ shift, centred


def _transposed(exog: Array, columns: Array, n_ones: int) -> Array:
    """Return the design as columns x rows, after any ones. Copying in chunks suits the cache."""
    design = np.ones((n_ones + len(columns), len(exog)))
    in_order = bool((np.diff(columns) > 0).all())
    for part in chunks(len(exog), max(64, _BATCH_CELLS // 8 // max(len(columns), 1))):
        design[n_ones:, part] = exog[part].T if in_order else exog[part, columns].T
    return design


def _map_terms(
    body: Array,
    means: Array,
    weights: Array,
    runs: Groups,
    order: Array,
    terms: TermColumns,
    method: str | None,
) -> tuple[list[Array], Array]:
    """Multiply each term's columns by its map, in place.

    ``body`` has shape (columns, n). ``runs`` splits it into terms, and ``order`` has their
    positions in the model. Returns the entries of all the maps, and each term's rank. The entries
    are three arrays: the old column, the new column and the value. Those in the row `_INTERCEPT`
    undo the centring.
    """
    n, ranks = len(weights), np.zeros(len(order), int)
    entries = [(np.arange(0), np.arange(0), np.zeros(0))]
    for same_size, all_rows in runs.by_size():
        size = all_rows.shape[1]
        # For a term with more columns than rows, a dense square map would be larger than the data.
        is_wide = size > max(n, MAX_NBASIS)
        for batch in chunks(len(same_size), 1 if is_wide else _BATCH_CELLS // (size * n)):
            rows, ids = all_rows[batch], order[same_size[batch]]
            if is_wide and ids[0] not in terms.metrics:
                (run,), (term,) = rows, ids
                whiten = method == "orthonormal" or not terms.weights[term]
                whiten |= method == "scale" and terms.categorical[term]
                wide, rank = _sparse_map(body[run], means[run], weights, whiten, method is None)
                body[run], shift = wide.T @ body[run], wide.T @ means[run]
                entries.append((run[wide.row], run[wide.col], wide.data))
            else:
                maps, rank = _maps(body, rows, means[rows], weights, ids, terms, method)
                for part in chunks(n, _BATCH_CELLS // rows.size):
                    x = body[rows, part]
                    body[rows, part] = x * maps if size == 1 else maps.transpose(0, 2, 1) @ x
                source, target = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
                entries.append((source.ravel(), target.ravel(), maps.ravel()))
                shift = np.einsum("ja,jab->jb", means[rows], maps).ravel()
            ranks[same_size[batch]] = rank
            entries.append((np.full(rows.size, _INTERCEPT), rows.ravel(), -shift))
    return [np.concatenate(part) for part in zip(*entries, strict=True)], ranks


def _sparse_map(
    x: Array, means: Array, weights: Array, whiten: bool, unscaled: bool
) -> tuple[sparse.coo_array, Array | int]:
    """Return the map and rank of one term that has very many columns, as a sparse matrix."""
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
    """Return the maps, shape (terms, size, size), and the ranks of terms that have one size.

    A zero column in a map is a direction in which the data do not vary.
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
    # Whitening all of a large curve term would blow up its noise, so only its leading part is kept.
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
            # Make the norm of beta(t) Euclidean, and then give the columns a mean variance of one.
            values, vectors = np.linalg.eigh(terms.metrics[ids[j]])
            root = vectors / np.sqrt(values) @ vectors.T
            maps[j] = root / np.sqrt(np.trace(root @ gram[j] @ root) / size)
    maps[orthonormal] = whiten[orthonormal]
    return maps, ranks


def _inverse_spread(spread: Array, means: Array) -> tuple[Array, Array]:
    """Return which columns vary, and one over their standard deviations, or zero if they do not."""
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
