"""What a file keeps of the training rows, so that it can describe each term's effect."""

from __future__ import annotations

from dataclasses import dataclass

from .._types import Array


@dataclass(frozen=True, kw_only=True)
class ScoreMoments:
    """How a curve varies with its term's scores, of which there is one for each level and class."""

    #: Of the curve's coordinates with the scores, shape (draws, levels, coordinates, width).
    with_curve: Array
    #: Of the scores with each other, shape (draws, levels, width, width).
    of_scores: Array


@dataclass(frozen=True, kw_only=True)
class SavedEffects:
    #: Each term's effect size and, for a posterior, the ends of its interval: (terms, 1 or 3).
    sizes: Array
    #: The covariances behind each pattern, by the positions of its term or windows.
    moments: dict[tuple[int, ...], ScoreMoments]
