"""tr[(H + D)^-1 H] for the Hessian H of single terms and a diagonal D, by the cheapest way."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.linalg.blas import dsyrk, dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from .._types import Array
from ..families.likelihood import Curvature
from ..solvers.hessian import hessian_batches

#: A term with this many coefficients is handled alone, without the outputs in which it is zero.
_LEAST_ALONE = 100
#: The most cells of scratch memory for a term that is handled alone.
_MOST_CELLS = 1_000_000


def smoother_trace(
    design: Array,
    curvature: Curvature,
    rows: Array,
    ridge: Array,
    kept: Array,
    merges: Array | None,
) -> float:
    """Sum the trace over terms, whose ``rows`` of the design have shape (terms, size).

    ``ridge`` and ``kept`` have shape (terms, size, outputs). ``merges``, shape (terms, outputs,
    outputs), maps each term's tied outputs to the first of them.
    """
    total, together = 0.0, np.ones(len(rows), bool)
    diagonal, coupling, *_ = curvature
    if coupling is not None and kept[:1].size >= _LEAST_ALONE:
        for j in range(len(rows)):
            own = np.asarray(kept[j].any(axis=0))
            cells = rows.shape[1] * own.sum() * design.shape[1]
            # With many rows, the batches' use of symmetry outweighs dropping a few outputs.
            if cells > _MOST_CELLS or (design.shape[1] > 1000 and own.mean() > 0.6):
                continue
            merge = np.eye(len(own))[own] if merges is None else merges[j].T[own]
            merged = Curvature(merge @ diagonal, merge @ coupling)
            with suppress(np.linalg.LinAlgError):  # rounding can spoil a nearly singular one
                total += _alone(design[rows[j]], merged, ridge[j].T[own], kept[j].T[own])
                together[j] = False
    if together.any():
        merges = None if merges is None else merges[together]
        rows, ridge, kept = rows[together], ridge[together], kept[together]
        total += _together(design, curvature, rows, ridge, kept, merges)
    return float(total)


def _together(
    design: Array,
    curvature: Curvature,
    rows: Array,
    ridge: Array,
    kept: Array,
    merges: Array | None,
) -> float:
    total = 0.0
    for part, blocks in hessian_batches(design, curvature, rows):
        if merges is not None:
            count, size, outputs = kept[part].shape
            half = blocks.reshape(count, -1, outputs) @ merges[part]
            half = half.reshape(count, size, outputs, -1)
            blocks = (merges[part, None].swapaxes(2, 3) @ half).reshape(blocks.shape)
        mask = kept[part].reshape(len(blocks), -1)
        if not mask.all():
            blocks *= mask[:, :, None] & mask[:, None, :]
        diagonal = np.einsum("jaa->ja", blocks)
        added = _added(ridge[part].reshape(mask.shape), mask, diagonal.max(axis=1, keepdims=True))
        diagonal += added
        total += mask.size - np.einsum("jaa,ja->", np.linalg.inv(blocks), added)
    return total


def _alone(x: Array, curvature: Curvature, ridge: Array, kept: Array) -> float:
    """Return one term's trace. Its H is block diagonal by output, less U U' with a column a row."""
    (outputs, size), n, (diagonal, coupling, *_) = kept.shape, x.shape[1], curvature
    assert coupling is not None
    x = x[None] if kept.all() else x * kept[..., None]
    blocks, tall = (x * diagonal[:, None]) @ x.swapaxes(1, 2), x * coupling[:, None]
    on_diagonal = np.einsum("kaa->ka", blocks)
    added = _added(ridge, kept, (on_diagonal - np.einsum("kan,kan->ka", tall, tall)).max())
    on_diagonal += added
    if kept.size < 1.4 * n:
        whole = dsyrk(-1.0, tall.reshape(-1, n).T, trans=1)
        np.einsum("kakb->kab", whole.T.reshape(outputs, size, outputs, size))[...] += blocks
        root = _inverse_root(whole)
        return float(kept.size - np.einsum("ab,ab->a", root, root) @ added.ravel())
    # Woodbury's identity leaves a system of the size of the rows.
    roots = np.array([_inverse_root(block.T) for block in blocks])
    tall = roots.swapaxes(1, 2) @ tall
    core = dsyrk(-1.0, tall.reshape(-1, n).T)
    core.flat[:: n + 1] += 1
    roots *= np.sqrt(added)[..., None]
    pulled = (roots @ tall).reshape(-1, n).T
    rest = dtrmm(1.0, _inverse_root(core), pulled, trans_a=1, overwrite_b=1).T
    return float(kept.size - np.vdot(roots, roots) - np.vdot(rest, rest))


def _added(ridge: Array, kept: Array, greatest: Array) -> Array:
    # The floor keeps directions that the data lack from being counted.
    return np.where(kept, ridge + (1e-13 * greatest + 1e-100), 1.0)


def _inverse_root(matrix: Array) -> Array:
    """Return the upper triangular R for which R R' is the inverse. It overwrites ``matrix``."""
    upper, failed = dpotrf(matrix, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return dtrtri(upper, overwrite_c=1)[0]
