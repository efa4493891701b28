"""Errors that lead from the names used in statsmodels, glmnet and scikit-learn to ours."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

AFTER_SELECTION = (
    "Wald standard errors, tests and intervals are invalid after selection. "
    "Use bootstrap() for how stable the selection is, model.score_test() for p-values, "
    "model.fit_bayes() for intervals, and model.fit(0) to select nothing."
)
FOR_FITS = {
    "alpha": "The penalty's strength is lam, and its mix of terms and blocks is penalty.alpha.",
    **dict.fromkeys(
        ("random_effects", "random_sd"),
        "fit() takes (1 | person) as clusters. Use model.fit_bayes() for random intercepts.",
    ),
    **dict.fromkeys(
        ("t_test", "wald_test"), "Use model.score_test(), or pvalues and cov_params() of fit(0)."
    ),
}
FOR_POSTERIORS = dict.fromkeys(
    ("bse", "tvalues", "pvalues", "cov_params"),
    "A posterior has conf_int() and variable_probabilities. For p-values use model.score_test().",
)
FOR_RESULTS = {"predict_proba": "predict() gives the probabilities, and classify() the labels."}
FOR_MODELS = {"fit_regularized": "Use fit(), where lam is the penalty's strength."}


def attribute_or_hint(owner: object, name: str, hints: Mapping[str, str]) -> Any:
    """Serve as ``__getattr__``."""
    if name in hints:
        raise AttributeError(f"{type(owner).__name__} has no {name!r}. {hints[name]}")
    # Looking again keeps the message of an AttributeError that a property raised.
    return object.__getattribute__(owner, name)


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
