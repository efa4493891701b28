"""Which members a result offers, and why it lacks the others."""

from __future__ import annotations

from ..families import Binomial
from ..records.model import WITHOUT_DATA, ModelRecord
from ..responses.ordered import Ordered
from ..responses.survival import Survival

#: Released programs may read these of a response without classes, and get an empty answer.
EMPTY_WITHOUT_CLASSES = {"classes", "selected_boundaries", "boundary_probabilities"}


class Inapplicable(AttributeError, TypeError, ValueError):
    """A result lacks a member. Programs may catch it as the error that earlier releases raised."""


def why_absent(record: ModelRecord, member: str) -> str | None:
    """Return the reason that a member does not apply to a fitted model, or None if it does."""
    response = record.schema.response
    match member:
        case "classify" | "pred_table" | "partitions" | "partition_probabilities" if (
            response.classes is None
        ):
            return response.why_no_classes()
        case "partitions" | "partition_probabilities" if isinstance(response, Ordered):
            return "Ordered classes share one effect, so no term partitions them."
        case "thresholds" if not isinstance(response, Ordered):
            return "They lie between ordered classes, as in PenalizedOrderedLogit."
        case "odds_ratios" if not (response.classes or isinstance(response.family, Binomial)):
            return "Its coefficients are not log odds, as those for classes or proportions are."
        case (
            "hazard_ratios" | "baseline_hazard" | "predict_survival" | "test_proportional_hazards"
        ) if not isinstance(response, Survival):
            return "This needs survival times, as in PenalizedPHReg."
        case "random_effects" | "random_sd" if record.found.random is None:
            note = record.schema.clusters_note(penalised=False)
            return note or "The formula has no term like (1 | person)."
        case "fittedvalues" | "resid" | "test_proportional_hazards" if record.training is None:
            return WITHOUT_DATA
        case "effect_sizes" | "pattern" if record.training is None and record.effects is None:
            return "An earlier version saved it without its training data. Fit the model again."
    return None
