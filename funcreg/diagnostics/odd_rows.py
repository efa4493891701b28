"""The checks that name subjects: duplicates, unusual predictors, outliers and influence."""

from __future__ import annotations

import numpy as np
import scipy

from .._types import Array
from .._util import chunks, listing
from ..families import Huber, Poisson
from ..fitting.sample import equal_rows
from ..fitting.study import group_sums
from ..pointwise.columns import CELLS
from ..selection.intervals import excess_variance
from .findings import HOLDS, LEVEL, SUBJECTS, Context, Finding
from .fitted import Fitted, quantiles, standing_apart

#: A predictor's values are unusual if they are this many times further from the mean than all
#: others. The largest of a lognormal sample is that far out in 2% of samples of 50.
_FAR = 5


def one_unit_carries_a_term(fit: Fitted, context: Context) -> Finding | None:
    """Check whether one unit gives a third of an effect, and far more than any typical unit."""
    first_rows = np.unique(fit.units, return_index=True)[1]
    copies = fit.unit_copies[fit.units[first_rows]]
    shares = np.nan_to_num(fit.influence.shares[first_rows]) * (copies > 0)[:, None]
    largest = shares.max(axis=0)
    others = (copies @ shares**2 - largest**2) / max(copies.sum() - 1, 1)
    is_carried = (largest > 1 / 3) & (largest**2 > 25**2 * others)
    is_carried &= (fit.influence.strengths > 2**2 * fit.dispersion) | context.is_selected[fit.kept]
    if not is_carried.any() or copies.sum() < 10:
        return HOLDS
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
    """Check whether residuals beyond a robust Bonferroni limit hold a sixth of the variance."""
    if fit.family is None or isinstance(fit.family, Huber) or fit.skew:
        return None
    if fit.sample is None:
        rows = outlying_curves(fit)
        text = "the response is an outlier, far from its fitted curve, and can hide an effect."
        return context.about_rows(rows, text) if len(rows) else HOLDS
    residuals, copies = np.nan_to_num(fit.studentised[0]), fit.copies
    if isinstance(fit.family, Poisson):  # large counts often vary more, as a negative binomial's do
        mean = fit.family.mean(fit.eta)[0]
        residuals /= np.sqrt(1 + excess_variance(fit.endog, mean, copies) * mean)
    elif fit.family.is_least_squares:  # outliers on one side move the fit away from the rest
        residuals = (residuals - quantiles(residuals, copies, [0.5])) * (residuals != 0)
    sizes = np.abs(residuals)
    is_far = _beyond_chance(sizes, fit, copies)
    share = copies @ (sizes * is_far) ** 2 / max(copies @ sizes**2, 1e-300)
    if share < 1 / 6 or fit.has_two_values:
        return HOLDS
    # The outliers may only be the tail of a noisier group, or the long tail of a skewed family.
    is_same = fit.exog[is_far] == fit.exog[sizes.argmax()]
    shared = np.flatnonzero(is_same.mean(axis=0) > 0.75)[:20]
    groups = [fit.exog[:, j] == fit.exog[sizes.argmax(), j] for j in shared]
    groups += [] if fit.family.is_least_squares else [residuals * residuals[sizes.argmax()] > 0]
    if any(
        copies @ one >= 10 and not _beyond_chance(sizes, fit, copies * one).any() for one in groups
    ):
        return HOLDS
    text = f"outlying responses hold {share:.0%} of the residual variation, and can hide effects."
    remedy = "To resist outliers, use family=fr.families.Huber(). " * fit.family.is_least_squares
    return context.about_rows(np.argsort(-sizes)[: is_far.sum()], text, remedy)


def _beyond_chance(sizes: Array, fit: Fitted, copies: Array) -> Array:
    """Mark residuals beyond the Bonferroni limit, with the scale of rows weighted by ``copies``."""
    assert fit.family is not None
    # The upper quartile is a more efficient scale than the median, and is not zero for counts.
    scale = quantiles(sizes, copies * (sizes > 0), [0.75])[0] / scipy.special.ndtri(0.875)
    scale = max(scale, 0.0 if fit.family.estimates_scale else 1.0)
    degrees = 0.5 * max(fit.copies @ (1 - fit.influence.leverages[0]), 1)
    return sizes > -scale * scipy.special.stdtrit(degrees, LEVEL / 2 / fit.copies.sum())


def outlying_curves(fit: Fitted) -> Array:
    """Return the rows whose response lies much further from its fit than all others do."""
    seen = np.isfinite(fit.studentised)
    squares = np.sum(np.nan_to_num(fit.studentised) ** 2, axis=0) / seen.sum(axis=0).clip(1)
    return standing_apart(squares, 3)


def unusual_predictors(fit: Fitted, context: Context) -> Finding | None:
    """Check whether a few rows hold most of a term's variation, and so determine its effect."""
    found = unusual_rows(fit)
    if not found:
        return HOLDS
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
        # Screen by the 90th percentile: a larger group would pull the mean too close to stand
        # apart.
        usual = np.partition(distances, -1 - n // 10, axis=1)[:, -1 - n // 10]
        for k in np.flatnonzero(distances.max(axis=1) > _FAR**2 * usual):
            found[int(own[k])] = standing_apart(distances[k], _FAR)
    return {j: rows for j, rows in found.items() if len(rows)}


def repeated_rows(fit: Fitted, context: Context) -> Finding | None:
    """Check for identical rows in different units, in data too varied for chance ties."""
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
        return HOLDS
    pair = np.flatnonzero(used)[rows == counts.argmax()][:2]
    text = (
        f"Only {distinct} of the {len(rows)} rows are distinct, as after a join. For example, "
        f"{context.noun.lower()}s {SUBJECTS} are identical. Repeated rows count as new evidence, "
        "so noise looks real."
    )
    remedy = f"To keep one of each, build the model with {context.one_of_each}."
    return Finding("", text, remedy, context.labels(pair))
