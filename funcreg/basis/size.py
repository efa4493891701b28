"""The default size of a curve's basis, and the norm that keeps beta smooth in a large basis.

1. Start from the *small* size, which depends on the number of subjects: about 4 n^0.2.
2. Fit the curves by least squares at that and larger sizes, and score each by GCV.
3. Enlarge the basis only if the small size scores clearly worse, and then until it captures the
   curves' main shape. Enlarge it further for *faint* (low-variance) detail, up to the term's share
   of a budget of coefficients. That share is called its *room*.
4. If the basis was enlarged, penalise beta's frequencies above those of the small basis.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Array
from .._util import evenly_spaced
from ..data import Curves
from .bases import Basis, per_basis
from .batches import batches
from .components import at_most
from .waves import waves_of

#: The upper limit of the small size.
MOST_SMALL = 30
#: The candidate sizes, each about 1.5 times the last.
_LARGER = (12, 18, 27, 40, 60, 90, 135, 200)
#: The basis is enlarged if its GCV score exceeds the best by the factor ``_GROW_ABOVE``. It gets
#: the first size whose score is within the factor ``_GOOD_ENOUGH`` of the best.
_GROW_ABOVE = 1.5
_GOOD_ENOUGH = 1.25
#: Noise or detail is faint if it is below this share of the variance between curves.
FAINT = 1e-3
#: The share of the variance between curves that a basis may lose and still capture their shape.
_TOLERABLE = 1e-2
#: The budget of coefficients for faint detail, in one term and in the whole model. A term's fitting
#: time grows as the cube of its coefficients.
_TERM_ROOM = 200
_MODEL_ROOM = 1000
#: A squared error below this share of the curves' total sum of squares is rounding error.
_ROUNDING = 1e-10
#: A GCV score this many times the noise variance indicates peaks that the basis is missing.
_FAR_ABOVE_NOISE = 20
#: The most curves that GCV is computed on. For ragged curves it is a fifth of this.
_MOST_JUDGED = 500
#: The penalty on high frequencies reaches one at ``_CUT_OFF`` times the small basis's highest
#: frequency, and is capped at ``_MOST_DAMPING``.
_CUT_OFF = 1.25
_MOST_DAMPING = 50.0


def small_size(points: int, subjects: float) -> int:
    """Return about 4 n^0.2 for n subjects, but no more than a curve has points, and at least 4."""
    return int(np.clip(min(points, round(4 * subjects**0.2)), 4, MOST_SMALL))


def room_for_detail(curves: int, outputs: int) -> int:
    """Return the largest basis that each of a model's curves may use for faint detail."""
    return min(_TERM_ROOM, _MODEL_ROOM // max(curves, 1)) // outputs


def size_that_holds(
    curves: Curves,
    weights: Array,
    build: Callable[[int], Basis],
    small: int,
    points: int,
    noise: float,
    room: int,
) -> int:
    """Return ``small``, unless the curves' pooled GCV score shows that it loses their detail.

    Up to the size ``room`` all detail above the noise counts, since a trace of an analyte may be
    all that matters. Beyond ``room`` only the curves' main shape counts. ``noise`` is the residual
    variance after their principal components.
    """
    sizes = [small, *(size for size in _LARGER if 1.2 * small < size <= 0.75 * points)]
    if len(sizes) == 1:
        return small
    if curves.lengths is None and not np.isnan(curves.values).any():
        values, weights = at_most(curves.values, weights, _MOST_JUDGED)
        curves = Curves(curves.times, values)
    else:
        rows = evenly_spaced(len(curves), _MOST_JUDGED // 5)
        curves, weights = curves.take(rows), weights[rows]
    shift = float(np.nanmean(curves.values))
    scores, between = [], 0.0
    for size in sizes:
        score, between = _judge(curves, weights, build(size), shift)
        scores.append(score)
        if score < 0.1 * FAINT * between and (size >= room or score * _GROW_ABOVE < scores[0]):
            break  # no larger size could change the answer
    least = min(scores)

    def first_within(allowance: float) -> int:
        return sizes[int(np.argmax(np.array(scores) <= _GOOD_ENOUGH * least + allowance))]

    if scores[0] > _GROW_ABOVE * least + FAINT * between:
        for_shape = first_within(min(_TOLERABLE * between, 0.1 * (scores[0] - least)))
    else:
        # GCV mistakes very narrow peaks for noise. Unlike noise, they recur across curves, so the
        # principal components capture them and ``noise`` is small.
        for_shape = sizes[-1] if scores[0] > max(between, _FAR_ABOVE_NOISE * noise) > 0 else small
    if not scores[0] > _GROW_ABOVE * least:
        return for_shape
    # GCV overlooks one narrow peak among many points. With faint noise, a large basis is harmless.
    for_detail = sizes[-1] if least < FAINT * between else first_within(0.0)
    return max([for_shape, *(size for size in sizes if size <= min(for_detail, room))])


def _judge(curves: Curves, weights: Array, basis: Basis, shift: float) -> tuple[float, float]:
    """Return the GCV score of least squares, and the variance about the mean curve."""
    identity = np.eye(basis.nbasis)
    explained = squares = used = points = 0.0
    gram, moments = 0 * identity, 0 * identity[0]
    for batch in batches(curves, basis, shift):
        own = weights[batch.rows]
        ridge, share = 1e-10 * batch.gram.max(), np.bincount(batch.pattern, own)
        inverse = np.linalg.inv(batch.gram + ridge * identity)
        coefs = batch.times(batch.moments, inverse)
        explained += own @ (coefs * (batch.moments + ridge * coefs)).sum(axis=1)
        used += share @ (basis.nbasis - ridge * np.einsum("paa->p", inverse))
        squares, points = squares + own @ batch.squares, points + own.sum() * batch.length
        gram, moments = gram + np.tensordot(share, batch.gram, 1), moments + own @ batch.moments
    by_mean = moments @ np.linalg.solve(gram + 1e-10 * gram.max() * identity, moments)
    error, spare = max(squares - explained, _ROUNDING * squares) / points, 1 - used / points
    return (error / spare**2 if spare > 0.1 else np.inf), max(squares - by_mean, 0.0) / points


@per_basis
def damping(basis: Basis, small: int) -> Array:
    """Return a penalty, to add to the Gram matrix, on frequencies beyond the ``small`` basis.

    The penalty rises with the fourth power of frequency, and is capped so that beta can still have
    a narrow peak.
    """
    gram, (frequencies, waves) = basis.unit_products(0, 0), waves_of(basis)
    charge = np.minimum((frequencies / (_CUT_OFF * small)) ** 4, _MOST_DAMPING)
    return gram @ waves * charge @ waves.T @ gram
