"""Repeat a whole fit on bootstrap resamples (Efron, 1979) or on half-samples.

1. Draw rows within each class, or whole clusters. A resample is a weight for each row, so the
   design is not built again.
2. Run the same search and choice as the original fit did, once for each reference class.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from .._notes import Note
from .._types import Array
from ..fitting.estimate import Estimate
from ..fitting.options import FitOptions
from ..fitting.sample import Sample
from ..penalties.base import Penalty
from ..responses.base import Response
from .choice import tune
from .folds import FIT_ERRORS, Splitting, Tuning
from .relearning import RawRows
from .search import Search


@dataclass(frozen=True, kw_only=True)
class ResamplingPlan:
    """What to repeat on each resample, or else half-sample: one fit for each of the responses."""

    sample: Sample
    #: The sample's response, with each reference class that was asked for.
    responses: list[Response]
    penalty: Penalty
    options: FitOptions
    splitting: Splitting
    halves: bool
    #: Given only if the tuning has folds, so that other workers are not sent the raw curves.
    raw: RawRows | None


@dataclass
class ResampleFit:
    """One reference's fit to one resample, or why there is none."""

    estimate: Estimate | None
    failure: str | None = None
    notes: list[Note] = field(default_factory=list)


def draw_weights(sample: Sample, halves: bool, rng: np.random.Generator) -> Array:
    """Return the row weights of a stratified resample of the `Sample.whole_copies`."""
    units = sample.whole_copies
    return _draw_units(units, sample.strata, halves, rng) * (sample.weights / np.maximum(units, 1))


def draw_clusters(sample: Sample, clusters: Array, halves: bool, rng: np.random.Generator) -> Array:
    """Return the row weights of a resample of whole clusters that keeps every class.

    It is stratified if no cluster has two classes. Otherwise it is drawn again if it lacks one.
    """
    used = sample.weights > 0
    strata = np.zeros(clusters.max() + 1, int)
    strata[clusters[used]] = sample.strata[used]
    pure = (strata[clusters] == sample.strata)[used].all()
    present = np.bincount(clusters, used) > 0
    for _ in range(1000):
        counts = _draw_units(present.astype(np.int64), strata * pure, halves, rng)
        weights = counts[clusters] * sample.weights
        if not np.setdiff1d(sample.strata[used], sample.strata[weights > 0]).size:
            return weights
    raise ValueError("No resample of whole clusters keeps every class.")


def reweightings(weights: Array, copies: Array, units: Array | None) -> Iterator[Array]:
    """Yield row weights from a Bayesian bootstrap (Rubin, 1981), the same ones at every call.

    Each of the ``units``, or else each of a row's ``copies``, is multiplied by a gamma variable, so
    no row is lost. With few units, Rubin's variables vary too little. These are widened so that a
    mean varies as Student's 95% interval implies, as Hesterberg (2015) advises.
    """
    if units is None:
        units, counts = np.arange(len(weights)), np.where(copies > 0, copies, 1)
    else:
        counts = np.ones(units.max() + 1)
    # Unequal units are worth fewer equal ones (Kish, 1965). Fewer than five are taken as five.
    n = max(weights.sum() ** 2 / np.sum(np.bincount(units, weights) ** 2 / counts), 5)
    normal_over_t = scipy.special.ndtri(0.975) / scipy.special.stdtrit(n - 1, 0.975)
    shape = ((n - 1) * normal_over_t**2 - 1) / n
    rng = np.random.default_rng(0)
    while True:
        yield weights * (rng.gamma(shape * counts) / (shape * counts))[units]


def _draw_units(units: Array, strata: Array, halves: bool, rng: np.random.Generator) -> Array:
    drawn = np.zeros(len(units))
    # In order of first appearance, so that relabelling the classes changes no draw.
    for stratum in strata[np.sort(np.unique(strata, return_index=True)[1])]:
        rows = np.flatnonzero(strata == stratum)
        total = int(units[rows].sum())
        if halves:
            drawn[rows] = rng.multivariate_hypergeometric(units[rows], (total + 1) // 2)
        elif total:
            drawn[rows] = rng.multinomial(total, units[rows] / total)
    return drawn


def fit_resample(plan: ResamplingPlan, seed: int) -> list[ResampleFit]:
    """Fit one resample. It is held as weights on its distinct rows."""
    rng = np.random.default_rng(seed)
    if (clusters := plan.sample.study.units) is None:
        weights = draw_weights(plan.sample, plan.halves, rng)
    else:
        weights = draw_clusters(plan.sample, clusters, plan.halves, rng)
    rows = np.flatnonzero(weights)
    sample = plan.sample.take(rows, weights[rows])
    fold_seed, fits = rng.integers(2**63), []
    for response in plan.responses:
        fold_rng = np.random.default_rng(fold_seed)
        tuning = Tuning(plan.options.criterion, plan.splitting, fold_rng, raw=plan.raw)
        try:
            search = Search(replace(sample, response=response), plan.penalty, plan.options)
            choice = tune(search, tuning)
            estimate = search.estimate(choice.index)
        except FIT_ERRORS as error:
            fits.append(ResampleFit(None, f"{type(error).__name__}: {error}"))
            continue
        if estimate.retvals["converged"]:
            fits.append(ResampleFit(estimate, None, choice.notes))
        else:
            is_separated = estimate.retvals["separated"]
            reason = "the data are separated" if is_separated else "the fit did not converge"
            fits.append(ResampleFit(None, reason))
    return fits
