"""Repeat a whole fit on bootstrap resamples or half-samples."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._util import Array
from .crossval import FIT_ERRORS, Splitting
from .fitter import Estimate, Fitter, standardize_sample
from .inputs import Options, Sample, Settings
from .tuning import Trace


@dataclass
class Plan:
    """What to repeat: the fit, for each reference, on resamples or else half-samples."""

    sample: Sample
    settings: Settings
    options: Options
    splitting: Splitting
    references: list[int | None]
    halves: bool


@dataclass
class Outcome:
    """One reference's fit to one resample, or why there is none."""

    estimate: Estimate | None
    failure: str | None = None
    notes: list[str] = field(default_factory=list)


def draw_weights(sample: Sample, halves: bool, rng: np.random.Generator) -> Array:
    """Return the row weights of a stratified resample.

    Whole-number weights count as repeated rows, and those are what is drawn.
    """
    weights, strata = sample.weights, sample.strata
    repeats = bool((weights == np.round(weights)).all())
    units = (weights if repeats else weights > 0).astype(np.int64)
    drawn = np.zeros(len(weights))
    # In order of first appearance, so that relabelling the classes changes no draw.
    for stratum in strata[np.sort(np.unique(strata, return_index=True)[1])]:
        rows = np.flatnonzero(strata == stratum)
        total = int(units[rows].sum())
        if halves:
            drawn[rows] = rng.multivariate_hypergeometric(units[rows], (total + 1) // 2)
        else:
            drawn[rows] = rng.multinomial(total, units[rows] / total)
    return drawn if repeats else drawn * weights


def fit_resample(plan: Plan, seed: int) -> list[Outcome]:
    """Fit one resample. It is held as weights on its distinct rows, and standardized once."""
    rng = np.random.default_rng(seed)
    weights = draw_weights(plan.sample, plan.halves, rng)
    rows = np.flatnonzero(weights)
    sample = plan.sample.take(rows, weights[rows])
    scaled, fold_seed = standardize_sample(sample, plan.settings, plan.options), rng.integers(2**63)
    outcomes = []
    for reference in plan.references:
        try:
            fitter = Fitter(
                sample, replace(plan.settings, reference=reference), plan.options, scaled
            )
            trace = Trace(fitter)
            choice = trace.choose(
                plan.options.criterion, plan.splitting, np.random.default_rng(fold_seed)
            )
            branch, solution = trace.points[choice.index]
            estimate = fitter.estimate(branch.candidate, solution)
        except FIT_ERRORS as error:
            outcomes.append(Outcome(None, f"{type(error).__name__}: {error}"))
            continue
        if estimate.retvals["converged"]:
            outcomes.append(Outcome(estimate, None, [note.message for note in choice.notes]))
        else:
            reason = "the data are separated" if solution.separated else "the fit did not converge"
            outcomes.append(Outcome(None, reason))
    return outcomes
