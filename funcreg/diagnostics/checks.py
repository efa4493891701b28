"""One function for each assumption. `CHECKS` lists them, with those of ``odd_rows``.

Each returns its `Finding`, or None if the assumption plays no part in the result. An assumption
fails only if the departure is both beyond chance and large enough to change a conclusion, since
with enough rows every model is significantly wrong.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from .._types import Array
from .._util import listing, sum_rows
from ..families import Binomial, Gamma, Huber, Poisson
from ..families.survival import SurvivalLikelihood
from ..fitting.sandwich import inverse_square_root, transposed
from ..fitting.study import group_sums
from ..inference.survival import event_clock
from .findings import HOLDS, LEVEL, Context, Finding
from .fitted import POWERS, Fitted
from .influence import effects_of
from .odd_rows import one_unit_carries_a_term, outliers, repeated_rows, unusual_predictors

#: Nonlinearity or non-proportional hazards matter if the chi-square is at least this share of the
#: number of rows, or of events.
_LEAST_SHARE = 0.02


def a_number_bends(fit: Fitted, context: Context) -> Finding | None:
    """Test each numeric predictor for nonlinearity, by a score test with a sandwich variance."""
    numbers, n = fit.bends[0], len(fit.copies)
    if not len(numbers):
        return None
    columns = fit.influence.adjusted.reshape(len(fit.eta), len(numbers), 1 + POWERS, n)
    scores = columns * fit.slopes[:, None, None]
    # Correct the residuals for leverage, as HC2 does.
    errors = scores / np.sqrt((1 - fit.influence.leverages[:, None, None]).clip(1e-6))
    statistics = _beyond_the_first(scores, _scatter(errors, fit))
    if fit.family is None:  # near separation the sandwich vanishes, so try the model's variance
        by_model = columns * fit.curvatures[:, None, None] @ transposed(columns)
        statistics = np.minimum(statistics, _beyond_the_first(scores, by_model))
    limit = scipy.special.chdtri(POWERS, LEVEL / len(fit.numbers) / len(fit.eta))
    bent = numbers[statistics.max(axis=0) > max(limit, _LEAST_SHARE * fit.unit_copies.sum())]
    if not len(bent):
        return HOLDS
    names = [context.terms[j] for j in bent]
    text = (
        f"The effect of {listing(names)} bends, but it is entered as a line. The line can miss it, "
        "and any term that bends with it can look real."
    )
    smooths = [f"s({(context.codes or context.terms)[j]})" for j in bent]
    remedy = f"Write {' + '.join(smooths)} in {'the' if context.codes else 'a'} formula."
    if fit.sample is not None:
        remedy += f" To keep a confounder from being shrunk, add unpenalized={smooths!r}."
    return Finding("", text, remedy)


def _scatter(scores: Array, fit: Fitted) -> Array:
    """Return the sandwich covariance of summed scores. ``scores`` has shape (..., columns, n)."""
    if fit.clusters is not None:
        scores = sum_rows(group_sums(fit.clusters), scores)
    return scores / fit.unit_copies.clip(1e-100) @ transposed(scores)


def _beyond_the_first(scores: Array, variances: Array) -> Array:
    """Return the score chi-square of all columns but the first, adjusted for the first."""
    totals = scores.sum(axis=-1)
    whitened = inverse_square_root(variances) @ totals[..., None]
    of_first = totals[..., 0] ** 2 / (variances[..., 0, 0] + 1e-12 * variances[..., 1, 1] + 1e-300)
    return np.sum(whitened**2, axis=(-2, -1)) - of_first


def skewed_response(fit: Fitted, context: Context) -> Finding | None:
    """Check whether one tail of a least squares fit's residuals is much longer than the other."""
    if fit.family is None or not fit.family.is_least_squares:
        return None
    if not (skew := fit.skew):
        return HOLDS
    name, values = context.response, fit.endog[fit.copies > 0]
    least, most = np.nanmin(values), np.nanmax(values)
    if fit.sample is not None and least >= 0 and most <= 1:
        remedy = "If it is a share, use family=fr.families.Binomial()."
    elif skew > 0 and least > 0:
        remedy = f"Use family=fr.families.Gamma(), or np.log({name}) as the response."
    elif skew > 0 and least == 0:
        remedy = f"Use family=fr.families.Poisson(), or np.sqrt({name}) as the response."
    else:
        distance = f"{name} - {least:.3g}" if skew > 0 else f"{most:.3g} - {name}"
        remedy = f"Try np.cbrt({distance.replace('- -', '+ ')}) as the response."
    harm = "Intervals for new values are misplaced, and effects are harder to find."
    if fit.sample is None:
        harm = "In small or unequal groups, that gives false windows."
    side = "right" if skew > 0 else "left"
    return Finding("", f"The residuals of {name!r} are skewed to the {side}. {harm}", remedy)


def unequal_variance(fit: Fitted, context: Context) -> Finding | None:
    """Check whether the rows that inform a term vary more than the rest, as White (1980) does."""
    if fit.family is None or context.robust_call is None:
        return None
    if context.is_selected.any() and not fit.family.estimates_scale:
        return None  # tuning already uses the overdispersion of the most informative rows
    squares, curvatures = np.nan_to_num(fit.studentised[0]) ** 2, fit.curvatures[0]
    if isinstance(fit.family, Huber):  # use the residuals of Huber's pseudo-observations
        squares = (fit.slopes[0] / curvatures.clip(1e-100)) ** 2
    curvatures = curvatures * np.isfinite(fit.studentised[0])
    weights = fit.influence.directions**2 * curvatures
    weights /= weights.sum(axis=1, keepdims=True).clip(1e-300)
    # Counts are never taken to vary less than their family says, however close the fit is.
    least = 1e-300 if fit.family.estimates_scale else 1.0
    ratios = weights @ squares / max(curvatures @ squares / (curvatures.sum() or 1), least)
    left = (1 - fit.influence.leverages[0]) * fit.copies  # each row's share of the residual df
    degrees = 1 / (weights**2 @ (1 / left.clip(1e-100))).clip(1e-100)
    chances = scipy.special.chdtrc(degrees, degrees * ratios)
    is_uneven = (ratios > 1.5) & (chances < LEVEL / max(len(ratios), 1))
    if context.is_selected.any():  # a selection changes only if the term is then in doubt
        is_uneven &= fit.influence.strengths < 4**2 * fit.dispersion * ratios
    if not is_uneven.any():
        return HOLDS
    text = (
        f"The variance is unequal: up to {ratios[is_uneven].max():.1f} times the average in the "
        f"rows that inform {listing([context.terms[j] for j in fit.kept[is_uneven]])}. This fit "
        "assumes that it is equal, and is too sure of that effect."
    )
    return Finding("", text, f"Use {context.robust_call}, where that is allowed for.")


def undeclared_dispersion(fit: Fitted, context: Context) -> Finding | None:
    """Check a user's family that has no dispersion for a variance off by a factor of two."""
    family, n = fit.family, fit.copies.sum()
    is_own = family is not None and not isinstance(family, Binomial | Poisson | Gamma)
    if family is None or not is_own or family.estimates_scale or fit.sample is None:
        return None
    degrees = fit.copies @ (1 - fit.influence.leverages[0])
    ratio = fit.dispersion * n / max(degrees, 1e-3)
    # Allow for heavy tails, by giving the chi-square a fifth of the df.
    chance = scipy.special.chdtr(degrees / 5, degrees / 5 * ratio)
    if 0.5 < ratio < 2 or not min(chance, 1 - chance) < LEVEL / 2:
        return HOLDS
    name = type(family).__name__
    text = f"The variance is {ratio:.2g} times what {name} assumes, so errors and tests are off."
    return Finding("", text, f"Declare a dispersion: {name}.estimates_scale = True.")


def hazards_drift(fit: Fitted, context: Context) -> Finding | None:
    """Grambsch and Therneau's test, for each fitted term and a few unselected columns."""
    sample = fit.sample
    if sample is None or not isinstance(likelihood := sample.likelihood(), SurvivalLikelihood):
        return None
    # Hazards that cross have no effect on average, so test some unselected terms too.
    sizes = np.bincount(fit.terms.of_column, minlength=len(context.terms))
    sizes[fit.kept] = sizes[fit.terms.of_column[list(fit.terms.absorbed)]] = 0
    columns = np.flatnonzero(sizes[fit.terms.of_column] == 1)[:10]
    others, left_out = fit.exog.T[columns], fit.terms.of_column[columns]
    x = np.vstack([effects_of(fit.outputs(0), len(fit.kept)), others])
    x, terms = x - x.mean(axis=1, keepdims=True), np.append(fit.kept, left_out)
    if not len(terms) or not likelihood.sample_size:
        return HOLDS
    clock = event_clock(sample, likelihood)
    scores = np.stack([likelihood.scores_in_time(fit.eta, x, one) for one in (clock**0, clock)], 1)
    statistics = _beyond_the_first(scores, _scatter(scores, fit))
    events = min(likelihood.sample_size, fit.unit_copies.sum())
    limit = max(scipy.special.chdtri(1, LEVEL / len(terms)), _LEAST_SHARE * events)
    if not len(drifting := terms[statistics > limit]):
        return HOLDS
    names = listing([context.terms[j] for j in drifting])
    text = (
        f"The hazards are not proportional: the effect of {names} changes with time, so its hazard "
        "ratio is only an average, which can be near one."
    )
    remedy = "model.fit().test_proportional_hazards() has each term's test."
    name = context.terms[worst := terms[statistics.argmax()]]
    if context.codes is not None and context.codes[worst] in (name, f"C({name})"):
        values = fit.exog[:, fit.terms.of_column == worst]
        if not fit.terms.categorical[worst] and len(np.unique(values)) > 5:
            name = f"np.round({name} / {values.std():.2g})"
        remedy = (
            f"If it is only a confounder, take it out of the formula and build the model with "
            f'strata="{name}". {remedy}'
        )
    return Finding("", text, remedy)


CHECKS: dict[str, Callable[[Fitted, Context], Finding | None]] = {
    "repeated rows": repeated_rows,
    "unusual predictors": unusual_predictors,
    "outliers": outliers,
    "influence": one_unit_carries_a_term,
    "linearity": a_number_bends,
    "skew": skewed_response,
    "equal variance": unequal_variance,
    "dispersion": undeclared_dispersion,
    "proportional hazards": hazards_drift,
}


def run_checks(fit: Fitted, context: Context) -> list[Finding]:
    """Return the findings of the checks that apply."""
    found = {name: check(fit, context) for name, check in CHECKS.items()}
    return [replace(one, assumption=name) for name, one in found.items() if one is not None]
