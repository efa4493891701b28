"""The options that say how a fit is to be chosen, and how it is to be repeated on resamples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from .._types import Folds, Label, PerSubject, Seed
from ..exceptions import TuningWarning, warn
from ..fitting.fitter import Fitter
from ..fitting.options import INFORMATION_CRITERIA
from ..records.fit import ChosenFit
from ..records.model import ModelRecord
from ..records.schema import Schema
from ..records.training import Training
from ..responses.base import Response
from ..responses.categorical import class_position
from ..responses.classes import Classes
from ..selection.folds import DEFAULT_FOLDS, Splitting, Tuning
from ..selection.left_out import LeftOut
from ..selection.parallel import Workers, generator
from ..selection.resampling import ResamplingPlan
from .study import labels_of, with_clusters


def read_tuning(
    schema: Schema,
    training: Training,
    fitter: Fitter,
    criterion: str,
    cv: Folds | None,
    cv_groups: PerSubject | None,
    rng: Seed,
    workers: Workers,
) -> Tuning:
    cv, groups = DEFAULT_FOLDS if cv is None else cv, labels_of(training, cv_groups, "cv_groups")
    if criterion in INFORMATION_CRITERIA and (groups is not None or not isinstance(cv, int)):
        raise ValueError(
            f'cv and cv_groups need criterion="cv" or "cv1se", not {criterion!r}. '
            'cv_groups also works with "loo".'
        )
    splitting = Splitting.of(DEFAULT_FOLDS, groups, fitter.sample)
    is_cv = criterion.startswith("cv")
    if rng is None and not is_cv:  # so that there is one answer, with folds or without
        rng = 0
    if is_cv or (criterion == "loo" and LeftOut(fitter, splitting).why_no_step):
        splitting = Splitting.of(cv, groups, fitter.sample)
    elif not (isinstance(cv, int) and cv == DEFAULT_FOLDS):
        given = f"cv={cv}" if isinstance(cv, int) else "cv"
        reason = f"{criterion!r} uses no folds for this model"
        warn(f'{given} is ignored, since {reason}. Use criterion="cv" or "cv1se".', TuningWarning)
    return Tuning(criterion, splitting, generator(rng), workers, training.raw_rows(schema))


def plan_resamples(
    record: ModelRecord[ChosenFit],
    references: Label | Sequence[Label] | None,
    retune: bool,
    clusters: PerSubject | None,
    *,
    halves: bool,
) -> ResamplingPlan:
    """Read the options of ``bootstrap`` and ``stability_selection``."""
    fit, training = record.found, record.rows()
    sample, penalty, options = training.sample(record.schema), training.penalty, fit.options
    if not retune or fit.searched == 1:
        penalty = fit.estimate.penalty
        options = replace(options, lams=fit.estimate.lam, adapt_path=False)
    study = with_clusters(training, clusters).study
    if clusters is not None:  # they also replace the random intercepts' levels
        study = replace(study, levels=[])
    return ResamplingPlan(
        sample=replace(sample, study=study, design_effect=fit.design_effect),
        responses=_with_references(sample.response, references),
        penalty=penalty,
        options=options,
        splitting=fit.splitting,
        halves=halves,
        raw=training.raw_rows(record.schema) if "cv" in fit.estimate.retvals else None,
    )


def _with_references(response: Response, labels: Any) -> list[Response]:
    """Return the response with each reference that is asked for."""
    if labels is None:
        return [response]
    if isinstance(labels, str) and labels == "all":
        labels = response.class_list()
    labels = labels if pd.api.types.is_list_like(labels) else [labels]
    chosen = dict.fromkeys(class_position(response.class_list(), label) for label in labels)
    if not chosen:
        raise ValueError("references is empty.")
    if not isinstance(response, Classes) or response.all_pairs:
        return [response]
    return [replace(response, reference=k) for k in chosen]
