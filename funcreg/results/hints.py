"""Errors that lead from the names used in statsmodels, glmnet and scikit-learn to ours."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

_NO_WALD = (
    "Wald standard errors, tests and intervals are invalid after selection. "
    "Use bootstrap() for how stable the selection is, model.score_test() for p-values, "
    "and model.fit_bayes() for intervals."
)
_WALD_NAMES = ("bse", "tvalues", "pvalues", "conf_int", "cov_params", "t_test", "wald_test")

FOR_RESULTS = dict.fromkeys(_WALD_NAMES, _NO_WALD) | {
    "alpha": "The penalty's strength is lam, and its mix of terms and blocks is penalty.alpha.",
    **dict.fromkeys(
        ("random_effects", "random_sd"),
        "fit() takes (1 | person) as clusters. Use model.fit_bayes() for random intercepts.",
    ),
    "fittedvalues": 'Use predict(), or predict(which="linear").',
    "predict_proba": "predict() gives the probabilities, and classify() the labels.",
}
FOR_MODELS = {"fit_regularized": "Use fit(), where lam is the penalty's strength."}


def attribute_or_hint(owner: object, name: str, hints: Mapping[str, str]) -> Any:
    """Serve as ``__getattr__``."""
    if name in hints:
        raise AttributeError(f"{type(owner).__name__} has no {name!r}. {hints[name]}")
    # Looking again keeps the message of an AttributeError that a property raised.
    return object.__getattribute__(owner, name)


def explains_alpha(fit: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Refuse ``alpha=``, which is the strength in statsmodels and the mix in glmnet."""

    @wraps(fit)
    def checked(*args: Parameters.args, **options: Parameters.kwargs) -> Returned:
        if "alpha" in options:
            raise TypeError(
                f"{fit.__name__}() has no option 'alpha'. Its first argument sets the penalty's "
                "strength. For the mix of terms and blocks, build the model with "
                "penalty=SparseGroupLasso(alpha)."
            )
        return fit(*args, **options)

    return checked
