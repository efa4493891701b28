"""All that results rest on, which is also all that a file holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from .._types import Array
from ..inference.posterior import Posterior
from .effects import SavedEffects
from .fit import ChosenFit
from .schema import Schema
from .training import Training

Found = TypeVar("Found", bound=ChosenFit | Posterior, covariant=True)
WITHOUT_DATA = (
    "This needs the training data, which the model was saved without. "
    "Pass data where that is possible, or save with include_data=True."
)


@dataclass(frozen=True)
class ModelRecord(Generic[Found]):
    model_name: str
    schema: Schema
    found: Found
    training: Training | None
    #: What a file keeps for contributions: each curve term's mean density over the training rows.
    baselines: dict[int, Array] = field(default_factory=dict)
    #: What a file keeps for effect sizes and patterns. Otherwise they come from the rows.
    effects: SavedEffects | None = None

    def rows(self) -> Training:
        if self.training is None:
            raise ValueError(WITHOUT_DATA)
        return self.training
