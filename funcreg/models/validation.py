"""Cross-validate a whole analysis: each fold learns its own design, tuning and fit."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._notes import Note, emit
from .._types import Array, Folds, PerSubject, Seed
from .._util import check_keywords
from ..data.rows import all_rows
from ..exceptions import DataWarning, TuningWarning
from ..fitting.options import FitOptions
from ..fitting.sample import Sample
from ..fitting.study import FEW_CLUSTERS, count_groups
from ..inference.posterior import BayesOptions, sample_posterior
from ..inputs.new_data import NewRows
from ..inputs.study import labels_of
from ..inputs.subjects import Subjects
from ..penalties.base import Penalty
from ..records.schema import Schema
from ..records.training import Training
from ..results.validation import CrossValidationResults, HeldOutRows
from ..selection.choice import tune
from ..selection.folds import DEFAULT_FOLDS, Fold, Splitting, Tuning, map_folds
from ..selection.parallel import Workers, generator
from ..selection.pseudo_observations import pseudo_observations
from ..selection.relearning import RawRows, split_sample
from ..selection.search import Search

#: The options that ``cross_validate`` keeps for its own folds.
_OF_FOLDS = ("cv", "cv_groups", "rng", "n_jobs", "progress")


@dataclass(frozen=True)
class _Analysis:
    """What every fold repeats. ``groups`` labels the rows that its tuning is to keep together."""

    sample: Sample
    raw: RawRows | None
    penalty: Penalty
    options: FitOptions | BayesOptions
    groups: Array | None
    seeds: list[int]


class _FoldResult(NamedTuple):
    forecast: Array
    #: The forecast for the mean of the training rows.
    baseline: Array
    notes: list[Note]


def options_of(
    method: Callable[..., object], given: dict[str, Any], sample: Sample
) -> FitOptions | BayesOptions:
    """Check the options for a model's ``fit`` or ``fit_bayes``, and fill in its defaults."""
    parameters = inspect.signature(method).parameters
    defaults = {name: one.default for name, one in parameters.items() if name not in _OF_FOLDS}
    check_keywords(given, [*defaults, *_OF_FOLDS])
    options = defaults | given
    return FitOptions.of(options, sample) if "lam" in options else BayesOptions(**options)


def cross_validate(
    schema: Schema,
    training: Training,
    sample: Sample,
    options: FitOptions | BayesOptions,
    cv: Folds | None,
    cv_groups: PerSubject | None,
    rng: Seed,
    workers: Workers,
) -> CrossValidationResults:
    """Split the rows, fit and predict each fold, and pool the predictions and the warnings."""
    seeds = generator(rng)
    labels = labels_of(training, cv_groups, "cv_groups")
    splitting = Splitting.of(cv, labels, sample)
    folds = [fold for fold in splitting.split(sample, seeds)[0] if len(fold[1])]
    if not folds:
        raise ValueError("No row can be held out without taking a whole class with it.")
    groups = None if labels is None else pd.factorize(labels)[0]
    fold_seeds = seeds.integers(2**63, size=len(folds)).tolist()
    raw = training.raw_rows(schema)
    analysis = _Analysis(sample, raw, training.penalty, options, groups, fold_seeds)
    by_fold, failures = map_folds(partial(_fit_and_predict, analysis), folds, workers)
    if failures:  # the other folds alone could flatter the model
        first = min(failures)
        size, error = len(folds[first][0]), failures[first]
        raise ValueError(f"Cross-validation failed in a fold of {size} training rows: {error}")
    results = list(by_fold.values())
    forecast = np.vstack([one.forecast for one in results])
    rows, predicted = np.concatenate([test for _, test in folds]), ~np.isnan(forecast[:, 0])
    if not predicted.any():
        raise ValueError("None of the held-out rows can be predicted.")
    counts = Counter(note for one in results for note in dict.fromkeys(one.notes))
    notes = [
        note._replace(message=f"In {count} of {len(folds)} folds: {note.message}")
        for note, count in counts.items()
    ]
    units = sample.study.units if groups is None else groups
    emit(notes := notes + _doubts(sample, folds, rows[predicted], units))
    of_row = np.arange(len(folds)).repeat([len(test) for _, test in folds])[predicted]
    baselines = np.vstack([one.baseline for one in results])
    held_out = HeldOutRows(rows[predicted], forecast[predicted], of_row, baselines, units)
    method = "fit" if isinstance(options, FitOptions) else "fit_bayes"
    return CrossValidationResults(schema, training, held_out, method, notes)


def _fit_and_predict(analysis: _Analysis, fold: int, train: Array, test: Array) -> _FoldResult:
    inside, outside = split_sample(analysis.sample, analysis.raw, train, test)
    rng = np.random.default_rng(analysis.seeds[fold])
    response, options, notes, random = inside.response, analysis.options, [], None
    study, levels = inside.study.with_own_levels(outside.study)
    inside = replace(inside, study=study)
    pseudo = pseudo_observations(inside, options if isinstance(options, FitOptions) else None)
    inside = replace(inside, pseudo=pseudo)
    if isinstance(options, BayesOptions):
        posterior = sample_posterior(inside, options, rng, Workers(), intervals=False)
        (coefs, own), random = posterior.draws, posterior.random
    else:
        search = Search(inside, analysis.penalty, options)
        splitting = Splitting.of(DEFAULT_FOLDS, analysis.groups, inside)
        choice = tune(search, Tuning(options.criterion, splitting, rng, raw=analysis.raw))
        estimate, notes = search.estimate(choice.index), choice.notes
        coefs, own = estimate.coef[None], estimate.own[None]
    exog, mean = outside.exog, np.average(inside.exog, 0, inside.weights, keepdims=True)
    if response.predicts_relative_risk:  # so that all folds have one baseline
        exog, mean = exog - mean, 0 * mean
    subjects = Subjects(all_rows(pd.Index(outside.origin), labelled=False))
    rows = NewRows(subjects, exog, outside.offset, outside.weights, random, levels, None)
    shift = 0 if inside.offset is None else np.average(inside.offset, 0, inside.weights)
    baseline = response.forecast(coefs[:, :1] + mean @ coefs[:, 1:] + shift, own)
    return _FoldResult(rows.forecast(response, coefs, own), baseline, notes)


def _doubts(sample: Sample, folds: list[Fold], predicted: Array, units: Array | None) -> list[Note]:
    """Return what a reader of the metrics should know of the folds."""
    notes = []
    if left_out := len(np.setdiff1d(np.flatnonzero(sample.weights), predicted)):
        message = (
            f"{left_out} rows have no held-out prediction, and are not scored. Rows stay in "
            "training if their class would otherwise be lost, and a fold cannot predict a curve "
            "that lies outside its own domain."
        )
        notes.append(Note(message, DataWarning))
    if sample.response.classes and all(np.ptp(sample.endog[test]) == 0 for _, test in folds):
        message = (
            "Each fold holds out one class alone, which makes that class rarer in its training "
            "rows. A weak model then scores below chance. Use fewer folds."
        )
        notes.append(Note(message, TuningWarning))
    if units is not None and (count := count_groups(units[predicted])) < FEW_CLUSTERS:
        message = f"With only {count} clusters held out, the metrics' se can be far too small."
        notes.append(Note(message, DataWarning))
    return notes
