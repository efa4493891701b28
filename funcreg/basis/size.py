"""The default size of a curve's basis, and the norm that keeps beta smooth if it has grown.

1. Start from a *small* size, which grows only as fast as the subjects can determine beta.
2. Fit the curves by least squares at that and larger sizes, and score each by GCV.
3. Grow only if the small size scores clearly worse: as far as the curves' shape needs, and further
   for faint detail if the model has room.
4. If it grew, charge beta for the frequencies that the small basis lacks.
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

#: The largest size that the number of subjects alone can call for. More would slow large studies
#: for detail that beta seldom has.
MOST_SMALL = 30
#: The sizes that a basis may grow to. Finer steps would waste fewer functions, and judge more
#: bases.
_LARGER = (12, 18, 27, 40, 60, 90, 135, 200)
#: The basis grows if its GCV score is so many times the least. Less would grow on noise.
_GROW_ABOVE = 1.5
#: It then stops at a score within so many times the least. Nearer to one would buy functions for a
#: tiny gain.
_GOOD_ENOUGH = 1.25
#: Noise or detail below this share of the variance between the curves is faint. More would spend
#: functions on curves whose detail is noise.
FAINT = 1e-3
#: Where there is no room for faint detail, a basis may lose this share of that variance. Less keeps
#: more of the shape, with larger bases.
_TOLERABLE = 1e-2
#: The most coefficients that faint detail may cost in one term, and in all curves together. More
#: find weaker traces, but a term's time grows as their cube.
_TERM_ROOM = 200
_MODEL_ROOM = 1000
#: A squared error below this share of the curves' whole variation is rounding. Less would let the
#: basis grow on rounding error.
_ROUNDING = 1e-10
#: An error so many times the noise that the principal components leave is taken for narrow peaks.
#: Less would give noisy curves the largest basis.
_FAR_ABOVE_NOISE = 20
#: The curves on a grid that a size is judged on, or a fifth as many ragged ones. More are steadier,
#: and slower.
_MOST_JUDGED = 500
#: Damping starts at this multiple of the small basis's highest frequency. Less makes beta smoother,
#: and hides real detail.
_CUT_OFF = 1.25
#: The factor at which damping levels off. More suppresses noise, and also narrow peaks.
_MOST_DAMPING = 50.0


def small_size(points: int, subjects: float) -> int:
    """Return a size that grows only as fast as the subjects can determine beta."""
    return int(np.clip(min(points, round(4 * subjects**0.2)), 4, MOST_SMALL))


def room_for_detail(curves: int, outputs: int) -> int:
    """Return the size up to which each of a model's curves may grow for faint detail."""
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
    all that matters. Beyond it only the curves' shape does. ``noise`` is the variance that their
    principal components leave.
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
        # GCV takes peaks as narrow as the grid for noise, but noise would not recur among curves.
        for_shape = sizes[-1] if scores[0] > max(between, _FAR_ABOVE_NOISE * noise) > 0 else small
    if not scores[0] > _GROW_ABOVE * least:
        return for_shape
    # GCV overlooks one narrow peak among many points. Where noise is faint, more size does no harm.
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
    """Return what to add to the Gram matrix to charge for detail that ``small`` functions lack.

    The charge rises with the fourth power of frequency, and levels off so that a narrow peak
    can still be seen.
    """
    gram, (frequencies, waves) = basis.unit_products(0, 0), waves_of(basis)
    charge = np.minimum((frequencies / (_CUT_OFF * small)) ** 4, _MOST_DAMPING)
    return gram @ waves * charge @ waves.T @ gram
