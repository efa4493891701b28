"""One function for each assumption. `CHECKS` lists them.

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
from .._util import chunks, listing, sum_rows
from ..families import Binomial, Gamma, Huber, Poisson
from ..families.survival import SurvivalLikelihood
from ..fitting.sample import equal_rows
from ..fitting.study import group_sums
from ..inference.sandwich import inverse_square_root, transposed
from ..inference.survival import event_clock
from ..selection.intervals import excess_variance
from .findings import Context, Finding
from .fitted import CELLS, POWERS, Fitted, quantiles
from .influence import effects_of

#: The level of each test, over all terms or rows. All checks together stay under 5%.
_LEVEL = 0.005
#: A bend or a drift matters if its chi-square is this share of the rows or events.
_LEAST_SHARE = 0.02
#: A predictor's values stand apart if they are so many times further out than any others. A
#: lognormal's largest is that far in 2% of samples of 50.
_FAR = 5
_HOLDS = Finding()


def one_unit_carries_a_term(fit: Fitted, context: Context) -> Finding | None:
    """A third of an effect rests on one unit, whose share is far beyond those of the others."""
    first_rows = np.unique(fit.units, return_index=True)[1]
    copies = fit.unit_copies[fit.units[first_rows]]
    shares = np.nan_to_num(fit.influence.shares[first_rows]) * (copies > 0)[:, None]
    largest = shares.max(axis=0)
    others = (copies @ shares**2 - largest**2) / max(copies.sum() - 1, 1)
    is_carried = (largest > 1 / 3) & (largest**2 > 25**2 * others)
    is_carried &= (fit.influence.strengths > 2**2 * fit.dispersion) | context.is_selected[fit.kept]
    if not is_carried.any() or copies.sum() < 10:
        return _HOLDS
    term = np.argmax(largest * is_carried)
    row, name = first_rows[shares[:, term].argmax()], context.terms[fit.kept[term]]
    text = (
        f"its influence makes up {min(largest[term], 1):.0%} of the fitted effect of {name!r}, "
        "which may not be real."
    )
    if fit.clusters is None:
        return context.about_rows(np.array([row]), text)
    return context.about_cluster(fit.units[row], text)


def outliers(fit: Fitted, context: Context) -> Finding | None:
    """Residuals beyond Bonferroni's limit, on a robust scale, hold a sixth of the variance."""
    if fit.family is None or isinstance(fit.family, Huber) or fit.skew:
        return None
    if fit.sample is None:
        rows = outlying_curves(fit)
        text = "the response is an outlier, far from its fitted curve, and can hide an effect."
        return context.about_rows(rows, text) if len(rows) else _HOLDS
    sizes, copies = np.abs(np.nan_to_num(fit.studentised[0])), fit.copies
    if isinstance(fit.family, Poisson):  # large counts often vary more, as a negative binomial's do
        mean = fit.family.mean(fit.eta)[0]
        sizes /= np.sqrt(1 + excess_variance(fit.endog, mean, copies) * mean)
    # The upper quartile is a more efficient scale than the median, and is not zero for counts.
    scale = quantiles(sizes, copies * (sizes > 0), [0.75])[0] / scipy.special.ndtri(0.875)
    scale = max(scale, 0.0 if fit.family.estimates_scale else 1.0)
    degrees = 0.5 * max(copies @ (1 - fit.influence.leverages[0]), 1)
    is_far = sizes > -scale * scipy.special.stdtrit(degrees, _LEVEL / 2 / copies.sum())
    share = copies @ (sizes * is_far) ** 2 / max(copies @ sizes**2, 1e-300)
    if share < 1 / 6 or fit.has_two_values:
        return _HOLDS
    text = f"outlying responses hold {share:.0%} of the residual variation, and can hide effects."
    remedy = "To resist outliers, use family=fr.families.Huber(). " * fit.family.is_least_squares
    return context.about_rows(np.argsort(-sizes)[: is_far.sum()], text, remedy)


def outlying_curves(fit: Fitted) -> Array:
    """Return the rows whose response lies much further from its fit than all others do."""
    seen = np.isfinite(fit.studentised)
    squares = np.sum(np.nan_to_num(fit.studentised) ** 2, axis=0) / seen.sum(axis=0).clip(1)
    return _standing_apart(squares, 3)


def unusual_predictors(fit: Fitted, context: Context) -> Finding | None:
    """A few rows hold most of a term's variation, so that it describes them and not the rest."""
    found = unusual_rows(fit)
    if not found:
        return _HOLDS
    text = (
        f"the values of {listing([context.terms[j] for j in found], 4)} are so unlike all others "
        "that they dominate the term, and can hide or fake its effect. Are the units the same?"
    )
    rows = np.concatenate(list(found.values()))
    return context.about_rows(np.array(list(dict.fromkeys(rows.tolist()))), text)


def unusual_rows(fit: Fitted) -> dict[int, Array]:
    """Return the rows that stand apart in each term's columns, for the terms that have any."""
    terms, used, found = fit.terms, fit.copies > 0, {}
    numeric, n = np.flatnonzero(~terms.categorical), np.count_nonzero(used)
    for part in chunks(len(numeric), CELLS * len(numeric) // max(fit.exog.size, 1)):
        columns = np.flatnonzero(np.isin(terms.of_column, own := numeric[part]))
        squares = fit.exog[:, columns] - fit.copies @ fit.exog[:, columns] / fit.copies.sum()
        squares *= squares
        # A curve's columns share their units. Any others are standardized.
        is_curve = np.isin(of_column := terms.of_column[columns], list(terms.metrics))
        factors = np.where(is_curve, 1, 1 / (used @ squares).clip(1e-300))
        if not len(columns):
            continue
        distances = group_sums(np.searchsorted(own, of_column), factors) @ squares.T * used
        # To spare a sort: rows that stand apart are that far beyond nine in ten.
        usual = np.partition(distances, -1 - n // 10, axis=1)[:, -1 - n // 10]
        for k in np.flatnonzero(distances.max(axis=1) > _FAR**2 * usual):
            found[int(own[k])] = _standing_apart(distances[k], _FAR)
    return {j: rows for j, rows in found.items() if len(rows)}


def _standing_apart(squares: Array, times: float) -> Array:
    """Return the tenth of the rows, or fewer, that are so many times further out than any other."""
    order = np.argsort(-squares, kind="stable")[: np.count_nonzero(squares)]
    ranked = squares[order]
    most = len(order) // 10
    is_gap = ranked[:most] > times**2 * ranked[1 : most + 1]
    is_gap &= ranked[:most].cumsum() > ranked.sum() / 2
    # In a dummy, or a number with few values, a gap is no surprise.
    if not is_gap.any() or np.count_nonzero(np.diff(ranked) < -1e-9 * ranked[1:]) < 8:
        return order[:0]
    return order[: np.flatnonzero(is_gap)[-1] + 1]


def repeated_rows(fit: Fitted, context: Context) -> Finding | None:
    """Rows in different units are identical, though too varied to tie by chance."""
    used = fit.copies > 0
    x, y = equal_rows(fit.exog)[used], equal_rows(np.nan_to_num(fit.endog))[used]
    rows = np.unique(x * (y.max() + 1) + y, return_inverse=True)[1]
    distinct, units = rows.max() + 1, fit.units[used]
    counts = np.bincount(np.unique(rows * (units.max() + 1) + units) // (units.max() + 1))
    are_varied = max(np.count_nonzero(np.bincount(one)) for one in (x, y)) >= 0.9 * distinct
    chance_of_tie = np.sum((np.bincount(y) / len(y)) ** 2)
    is_chance = (counts.sum() - distinct) * np.log(chance_of_tie) > np.log(1e-6)
    # This is the factor by which the copies make a variance too small.
    if counts @ counts / counts.sum() < 1.5 or distinct < 15 or is_chance or not are_varied:
        return _HOLDS
    pair = np.flatnonzero(used)[rows == counts.argmax()][:2]
    table = "pd.DataFrame(model.exog).assign(y=model.endog)"
    table = table if fit.sample else "result.resid.to_pandas()"
    way = "subset=model.ids[{}]" if context.codes is not None else "weights=1 * {}"
    found = context.about_rows(pair, "")
    text = (
        f"Only {distinct} of the {len(rows)} rows are distinct, as after a join. For example, "
        f"{found.text[0].lower()}{found.text[1:-2]} are identical. Repeated rows count as new "
        "evidence, so noise looks real."
    )
    remedy = "To keep one of each, build the model with {}.".format(
        way.format(f"~{table}.round(8).duplicated()")
    )
    return replace(found, text=text, remedy=remedy)


def a_number_bends(fit: Fitted, context: Context) -> Finding | None:
    """Score tests for curves beyond each number's line, with a variance from the units' scatter."""
    numbers, n = fit.bends[0], len(fit.copies)
    if not len(numbers):
        return None
    columns = fit.influence.adjusted.reshape(len(fit.eta), len(numbers), 1 + POWERS, n)
    scores = columns * fit.slopes[:, None, None]
    # The fit has absorbed some of its residuals, and they are scaled up again, as in HC2.
    errors = scores / np.sqrt((1 - fit.influence.leverages[:, None, None]).clip(1e-6))
    statistics = _beyond_the_first(scores, _scatter(errors, fit))
    if fit.family is None:  # near separation the residuals vanish, but the model's variance stays
        by_model = columns * fit.curvatures[:, None, None] @ transposed(columns)
        statistics = np.minimum(statistics, _beyond_the_first(scores, by_model))
    limit = scipy.special.chdtri(POWERS, _LEVEL / len(fit.numbers) / len(fit.eta))
    bent = numbers[statistics.max(axis=0) > max(limit, _LEAST_SHARE * fit.unit_copies.sum())]
    if not len(bent):
        return _HOLDS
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
    """Return the covariance of the sum of rows' scores, shape (..., columns, n), from the units."""
    if fit.clusters is not None:
        scores = sum_rows(group_sums(fit.clusters), scores)
    return scores / fit.unit_copies.clip(1e-100) @ transposed(scores)


def _beyond_the_first(scores: Array, variances: Array) -> Array:
    """Return the chi-square of all those columns' summed scores, given the first."""
    totals = scores.sum(axis=-1)
    whitened = inverse_square_root(variances) @ totals[..., None]
    of_first = totals[..., 0] ** 2 / (variances[..., 0, 0] + 1e-12 * variances[..., 1, 1] + 1e-300)
    return np.sum(whitened**2, axis=(-2, -1)) - of_first


def skewed_response(fit: Fitted, context: Context) -> Finding | None:
    """One tail of a least squares fit's residuals is much longer than the other."""
    if fit.family is None or not fit.family.is_least_squares:
        return None
    if not (skew := fit.skew):
        return _HOLDS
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
    """The rows that inform a term vary more than the rest, as in White's (1980) test."""
    if fit.family is None or context.robust_call is None:
        return None
    if context.is_selected.any() and not fit.family.estimates_scale:
        return None  # the criteria take the overdispersion of the most informative rows
    squares, curvatures = np.nan_to_num(fit.studentised[0]) ** 2, fit.curvatures[0]
    if isinstance(fit.family, Huber):  # it is the pseudo-observations' errors that count
        squares = (fit.slopes[0] / curvatures.clip(1e-100)) ** 2
    curvatures = curvatures * np.isfinite(fit.studentised[0])
    weights = fit.influence.directions**2 * curvatures
    weights /= weights.sum(axis=1, keepdims=True).clip(1e-300)
    ratios = weights @ squares / max(curvatures @ squares / (curvatures.sum() or 1), 1e-300)
    left = (1 - fit.influence.leverages[0]) * fit.copies  # each row's share of the residual df
    degrees = 1 / (weights**2 @ (1 / left.clip(1e-100))).clip(1e-100)
    chances = scipy.special.chdtrc(degrees, degrees * ratios)
    is_uneven = (ratios > 1.5) & (chances < _LEVEL / max(len(ratios), 1))
    if context.is_selected.any():  # a selection changes only if the term is then in doubt
        is_uneven &= fit.influence.strengths < 4**2 * fit.dispersion * ratios
    if not is_uneven.any():
        return _HOLDS
    text = (
        f"The variance is unequal: up to {ratios[is_uneven].max():.1f} times the average in the "
        f"rows that inform {listing([context.terms[j] for j in fit.kept[is_uneven]])}. This fit "
        "assumes that it is equal, and is too sure of that effect."
    )
    return Finding("", text, f"Use {context.robust_call}, which allows for it.")


def undeclared_dispersion(fit: Fitted, context: Context) -> Finding | None:
    """A user's family has no dispersion, and the scores vary twice or half as much as it says."""
    family, n = fit.family, fit.copies.sum()
    is_own = family is not None and not isinstance(family, Binomial | Poisson | Gamma)
    if family is None or not is_own or family.estimates_scale or fit.sample is None:
        return None
    degrees = fit.copies @ (1 - fit.influence.leverages[0])
    ratio = fit.dispersion * n / max(degrees, 1e-3)
    # A long tail makes the estimate as variable as a normal one from a fifth of the rows.
    chance = scipy.special.chdtr(degrees / 5, degrees / 5 * ratio)
    if 0.5 < ratio < 2 or not min(chance, 1 - chance) < _LEVEL / 2:
        return _HOLDS
    name = type(family).__name__
    text = f"The variance is {ratio:.2g} times what {name} assumes, so errors and tests are off."
    return Finding("", text, f"Declare a dispersion: {name}.estimates_scale = True.")


def hazards_drift(fit: Fitted, context: Context) -> Finding | None:
    """Grambsch and Therneau's test, for each fitted term's effect and for a few other columns."""
    sample = fit.sample
    if sample is None or not isinstance(likelihood := sample.likelihood(), SurvivalLikelihood):
        return None
    # Hazards that cross have no effect on average, so a term that was left out may have them.
    sizes = np.bincount(fit.terms.of_column, minlength=len(context.terms))
    sizes[fit.kept] = 0
    columns = np.flatnonzero(sizes[fit.terms.of_column] == 1)[:10]
    others, left_out = fit.exog.T[columns], fit.terms.of_column[columns]
    x = np.vstack([effects_of(fit.outputs(0), len(fit.kept)), others])
    x, terms = x - x.mean(axis=1, keepdims=True), np.append(fit.kept, left_out)
    if not len(terms) or not likelihood.sample_size:
        return _HOLDS
    clock = event_clock(sample, likelihood)
    scores = np.stack([likelihood.scores_in_time(fit.eta, x, one) for one in (clock**0, clock)], 1)
    statistics = _beyond_the_first(scores, _scatter(scores, fit))
    events = min(likelihood.sample_size, fit.unit_copies.sum())
    limit = max(scipy.special.chdtri(1, _LEVEL / len(terms)), _LEAST_SHARE * events)
    if not len(drifting := terms[statistics > limit]):
        return _HOLDS
    names = listing([context.terms[j] for j in drifting])
    text = (
        f"The hazards are not proportional: the effect of {names} changes with time, so its hazard "
        "ratio is only an average, which can be near one."
    )
    remedy = "model.fit().test_proportional_hazards() has each term's test."
    name, own = context.terms[worst := terms[statistics.argmax()]], fit.terms.of_column
    values = np.unique(fit.exog[:, own == worst], axis=0)
    if context.codes is not None and str(name).isidentifier() and worst not in fit.terms.metrics:
        has_levels = fit.terms.categorical[worst] or len(values) <= 5
        if has_levels or context.codes[worst] == name:
            strata = name if has_levels else f"{name} > {np.median(values):.6g}"
            remedy = f'To adjust for it, build the model with strata="{strata}". {remedy}'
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
