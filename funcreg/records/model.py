"""All that results rest on, which is also all that a file holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from .._types import Array
from ..diagnostics.findings import Finding
from ..inference.posterior import Posterior
from .fit import ChosenFit
from .schema import Schema
from .training import Training


@dataclass(frozen=True, kw_only=True)
class ScoreMoments:
    """How a curve varies with its term's scores, of which there is one for each level and class."""

    #: Of the curve's coordinates with the scores, shape (draws, levels, coordinates, width).
    with_curve: Array
    #: Of the scores with each other, shape (draws, levels, width, width).
    of_scores: Array


@dataclass(frozen=True, kw_only=True)
class SavedEffects:
    """What a file keeps of the training rows, so that it can describe each term's effect."""

    #: Each term's effect size and, for a posterior, the ends of its interval: (terms, 1 or 3).
    sizes: Array
    #: The covariances behind each pattern, by the positions of its term or windows.
    moments: dict[tuple[int, ...], ScoreMoments]


Found = TypeVar("Found", bound=ChosenFit | Posterior, covariant=True)
WITHOUT_DATA = (
    "This needs the training data, which the model was saved without. "
    "Pass data where that is possible, or save with include_data=True."
)


@dataclass(frozen=True)
class ModelRecord(Generic[Found]):
    """A model's schema, what was ``found`` by fitting it, and its training rows if it has them."""

    model_name: str
    schema: Schema
    found: Found
    training: Training | None
    #: What a file keeps for contributions: each curve term's mean density over the training rows.
    baselines: dict[int, Array] = field(default_factory=dict)
    #: What a file keeps for effect sizes and patterns. Otherwise they come from the rows.
    effects: SavedEffects | None = None
    #: What a file keeps of the checks.
    findings: list[Finding] | None = None

    def rows(self) -> Training:
        if self.training is None:
            raise ValueError(WITHOUT_DATA)
        return self.training
