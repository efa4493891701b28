"""Which members a result offers, and what is said when a user asks for another.

The messages also lead from the names that statsmodels, glmnet and scikit-learn use to ours.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from ..families import Binomial
from ..limits import MAX_DENSE_COEFFICIENTS
from ..records.fit import ChosenFit
from ..records.model import WITHOUT_DATA, ModelRecord
from ..responses.ordered import Ordered
from ..responses.survival import Survival

#: Released programs may read these of a response without classes, and get an empty answer.
EMPTY_WITHOUT_CLASSES = {"classes", "selected_boundaries", "boundary_probabilities"}
_SAVED_EARLIER = "An earlier version saved it without its training data. Fit the model again."
NO_COVARIANCE = (
    "An earlier version saved it without its training data, or it has too many coefficients for "
    "their covariance."
)
_AFTER_SELECTION = (
    "Wald standard errors, tests and intervals are invalid after selection. "
    "Use bootstrap() for how stable the selection is, model.score_test() for p-values, "
    "model.fit_bayes() for intervals, and model.fit(0) to select nothing."
)
_FOR_FITS = {
    "alpha": "The penalty's strength is lam, and its mix of terms and blocks is penalty.alpha.",
    **dict.fromkeys(
        ("random_effects", "random_sd"),
        "fit() takes (1 | person) as clusters. Use model.fit_bayes() for random intercepts.",
    ),
    "wald_test": "Use model.score_test(), or t_test() and f_test() of fit(0).",
}
_WALD_TESTS = ("bse", "tvalues", "pvalues", "cov_params", "t_test", "f_test")
_FOR_POSTERIORS = dict.fromkeys(
    _WALD_TESTS,
    "A posterior has conf_int() and variable_probabilities. For p-values use model.score_test().",
) | dict.fromkeys(
    ("bootstrap", "stability_selection"),
    "A posterior has its own probabilities and intervals. To resample, use model.fit().",
)


class Inapplicable(AttributeError, TypeError, ValueError):
    """A result lacks a member. Programs may catch it as the error that earlier releases raised."""


def why_absent(record: ModelRecord, member: str) -> str | None:
    """Return the reason that a member does not apply to a fitted model, or None if it does."""
    response, is_fit = record.schema.response, isinstance(record.found, ChosenFit)
    if is_fit and member in (*_WALD_TESTS, "conf_int", "coef_band"):
        return why_no_errors(record)
    if hint := (_FOR_FITS if is_fit else _FOR_POSTERIORS).get(member):
        return hint
    match member:
        case "predict_proba":
            return "predict() gives the probabilities, and classify() the labels."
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
        case "fittedvalues" | "resid" | "test_proportional_hazards" | "get_influence" if (
            record.training is None
        ):
            return WITHOUT_DATA
        case "effect_sizes" | "pattern" if record.training is None and record.effects is None:
            return _SAVED_EARLIER
        case "check" if record.training is None and record.findings is None:
            return _SAVED_EARLIER
    return None


def why_no_errors(record: ModelRecord[ChosenFit]) -> str | None:
    """Say why a penalised fit has no standard errors, if its record shows that it has none."""
    if (fit := record.found).wald is not None:
        return None
    if fit.estimate.lam or fit.searched > 1:
        return _AFTER_SELECTION
    if not fit.estimate.retvals["converged"]:
        return "The data are separated, or the fit did not converge. Use model.fit_bayes()."
    if fit.df >= fit.nobs:
        return "It has as many coefficients as rows."
    return NO_COVARIANCE if record.training is None or fit.df > MAX_DENSE_COEFFICIENTS else None


Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def explains_alpha(fit: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Refuse ``alpha=``, which is the strength in statsmodels and the mix in glmnet."""

    @wraps(fit)
    def checked(*args: Arguments.args, **options: Arguments.kwargs) -> Returned:
        if "alpha" in options:
            raise TypeError(
                f"{fit.__name__}() has no option 'alpha'. Its first argument sets the penalty's "
                "strength. For the mix of terms and blocks, build the model with "
                "penalty=SparseGroupLasso(alpha)."
            )
        return fit(*args, **options)

    return checked
