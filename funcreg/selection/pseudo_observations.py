"""The robust fit from which a `Huber` response's pseudo-observations are made.

1. Fit by least squares, with no penalty or with the default one and its default tuning.
2. Clip the residuals, add them to the fit, and fit that again (Huber and Dutter, 1974).
3. The clipping starts at the largest residual and is halved in each round, down to the threshold.
   Clipping there at once would take a small group with a large real effect for outliers.
4. A tuned fit lets the scale grow where the rows that inform one of its terms are clearly noisier.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._types import Array
from ..families.huber import Huber, clipping_factor, huber_scale
from ..fitting.fitter import Fitter
from ..fitting.options import FitOptions, criterion_for
from ..fitting.sample import Sample
from ..fitting.study import centred_within, is_within, level_effects
from ..penalties import GroupLasso
from .choice import tune
from .folds import Splitting, Tuning
from .parallel import blas_threads
from .search import Search

#: Maps a response to its fitted values, their df, and each row's distance from the centre of each
#: selected term, shape (terms, n).
_Fit = Callable[[Array], tuple[Array, float, Array]]
#: For each kind of fit: the tolerance on the clipped responses, in units of the scale, and the most
#: rounds. A tuned fit costs a path in each round, and only needs to be close.
_UNPENALISED, _TUNED = (1e-9, 2000), (0.25, 60)


def pseudo_observations(sample: Sample, options: FitOptions | None) -> Array | None:
    """Return the pseudo-observations of a `Huber` response, or None for any other family.

    ``options`` are those of a penalised fit. None is for a posterior or tests, which also model any
    random intercepts.
    """
    if not isinstance(family := sample.response.family, Huber):
        return None
    y, weights, clipped, limit = sample.endog, sample.weights, sample.endog, np.inf
    relative = np.ones(len(y))
    is_unpenalised = options is not None and options.lams is not None and not options.lams.any()
    with blas_threads(sample.exog.size):
        exact = _least_squares(sample) if is_unpenalised else None
        fit = exact or partial(_tuned, sample)
        tolerance, rounds = _UNPENALISED if exact else _TUNED
        for _ in range(rounds):
            fitted, df, distances = fit(clipped)
            for levels in sample.study.levels if options is None else ():
                effects, on_levels = level_effects(clipped - fitted, levels, weights)
                fitted, df = fitted + effects, df + on_levels
            seen = np.minimum(np.abs(y - fitted), 2 * limit * relative)
            relative = _relative_scales(seen, distances, weights)
            sizes = np.abs(y - fitted) / relative * (weights > 0)
            scale = huber_scale(sizes, weights, df, family.threshold)
            limit = max(min(limit, sizes.max()) / 2, threshold := family.threshold * scale)
            bounds = limit * relative
            before, clipped = clipped, fitted + np.clip(y - fitted, -bounds, bounds)
            change = np.abs(clipped - before)[weights > 0].max()
            if limit == threshold and change <= tolerance * scale + 1e-14 * np.abs(fitted).max():
                break
    spent = df if exact else 0.0  # only fit(0)'s standard errors need this correction
    pseudo = fitted + (clipped - fitted) * clipping_factor(sizes <= limit, weights, spent)
    if (units := sample.study.units) is not None and is_within(units, y):
        pseudo -= centred_within(pseudo[:, None], units, weights)[:, 0]  # replicates stay equal
    return pseudo


def _least_squares(sample: Sample) -> _Fit | None:
    """Return the unpenalised fit as a projection, unless it is too large or leaves no residual."""
    fitter, roots = Fitter(sample, GroupLasso(), FitOptions()), np.sqrt(sample.weights)
    if not fitter.has_exact_maximum:
        return None
    x = fitter.refitter.reduced(np.arange(len(fitter.problem.groups)))[0].design
    vectors, sizes, _ = np.linalg.svd(x * roots, full_matrices=False)
    kept = sizes > 1e-7 * sizes.max(initial=0)
    basis = (vectors[:, kept] / sizes[kept]).T @ x
    offset = 0.0 if sample.offset is None else sample.offset[:, 0]
    if len(basis) >= sample.weights.sum():
        return None
    return lambda y: (offset + basis @ (sample.weights * (y - offset)) @ basis, len(basis), x[:0])


def _tuned(sample: Sample, y: Array) -> tuple[Array, float, Array]:
    """Fit the tuned group lasso, whatever the model's penalty, so that its fits are comparable."""
    sample = replace(sample, pseudo=y, standardize="scale")
    options = FitOptions(n_lams=None, criterion=criterion_for(sample, None), adapt_path=True)
    search = Search(sample, GroupLasso(), options)
    tuning = Tuning(options.criterion, Splitting(), np.random.default_rng(0))
    chosen = tune(search, tuning).index
    branch, solution = search.points[chosen]
    problem = search.fitter.problem.restrict(solution.terms)
    free, shrunk = np.split(problem.design**2, [problem.n_free])
    distances = np.sqrt(np.vstack([free, problem.groups.sum(shrunk) if len(shrunk) else shrunk]))
    df = search.fitter.df(branch.candidate, solution)
    return problem.predictor(solution.coef)[0], df, distances


def _relative_scales(sizes: Array, distances: Array, weights: Array) -> Array:
    """Return a factor on each row's scale, which is one unless residuals grow with some distance.

    With one scale, most rows of a noisy group would be clipped. Their pseudo-observations would
    then echo the robust fit, and confirm an effect that it had found by chance.
    """
    shares, n = weights / weights.sum(), weights.sum()
    x = np.vstack([sizes, distances])
    x -= (x @ shares)[:, None]
    x /= np.sqrt(x**2 @ shares)[:, None].clip(1e-300)
    x = x.clip(-3, 3)  # so that one far row does not pass for a noisy group
    correlations = x[1:] @ (x[0] * shares)
    if not correlations.max(initial=0) > 3 / np.sqrt(n):
        return np.ones(len(sizes))
    along = x[1 + correlations.argmax()]
    along -= along @ shares
    expected = sizes @ shares + along * (along * sizes @ shares) / (along**2 @ shares)
    usual = max(np.average(expected, weights=shares * (along <= 0)), sizes @ shares / 4)
    return np.maximum(expected / usual, 1)
