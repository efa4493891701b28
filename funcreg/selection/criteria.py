"""The information criteria: AIC, BIC and the extended BIC."""

from __future__ import annotations

import math

from ..fitting.study import DesignEffect


def information(
    criterion: str,
    llf: float,
    df: float,
    nobs: float,
    effect: DesignEffect,
    chosen: int = 0,
    terms: int = 0,
) -> float:
    """Return AIC, BIC or Chen and Chen's extended BIC (gamma = 1) for ``chosen`` of ``terms``.

    They allow for the design effect as in Lumley and Scott (2015).
    """
    llf, nobs = llf / effect.total, max(nobs / effect.on_rows, 1.0)
    if criterion == "aic":
        return -2 * llf + 2 * df
    bic = -2 * llf + df * math.log(nobs)
    if criterion == "bic":
        return bic
    log_models = math.lgamma(terms + 1) - math.lgamma(chosen + 1) - math.lgamma(terms - chosen + 1)
    return bic + 2 * log_models
