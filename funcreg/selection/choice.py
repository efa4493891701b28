"""The choice of one fit from a search, by an information criterion or by held-out rows.

1. Run the paths. Each ends once its criterion, or else its left-out deviance, has clearly risen.
2. Score every point, and take the least. A tie goes to the larger lambda.
3. Check an information criterion's choice on left-out rows, which may overrule it.
4. While the choice is the last point of its path and still improving, extend and repeat from 2.

`rules.py` has the conditions for each of these steps.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._notes import Note
from .._types import Array
from ..exceptions import TuningWarning
from ..fitting.options import INFORMATION_CRITERIA
from . import rules
from .branch import Branch
from .folds import FIT_ERRORS, Fold, Tuning
from .held_out import FoldedScores, score_in_folds
from .left_out import LeftOut
from .notes import fit_notes
from .relearning import RawRows
from .search import Search

_OVERRULED = (
    "was overruled: another lambda predicts left-out rows clearly better, and was taken. "
    'The summary compares the two. To tune by those rows alone, use criterion="loo".'
)


@dataclass(frozen=True)
class Choice:
    """A position in `Search.points`, and what to warn the user of."""

    index: int
    notes: list[Note]
    #: If held-out rows made the choice, what ``mle_retvals`` says of them.
    retvals: dict[str, object] = field(default_factory=dict)


def tune(search: Search, tuning: Tuning) -> Choice:
    """Run a new search, and return its best point. Automatic paths end or grow with the scores."""
    with search.threads():
        judge, adapts = _Judge(search, tuning), search.options.adapt_path
        search.run(judge.reason_to_end if adapts else None)
        return _best(search, judge, adapts)


def choose(search: Search, tuning: Tuning) -> Choice:
    """Return the best point of a finished search, whose paths stay as they are."""
    with search.threads():
        return _best(search, _Judge(search, tuning), adapts=False)


def _best(search: Search, judge: _Judge, adapts: bool) -> Choice:
    if len(search.points) == 1:
        return Choice(0, fit_notes(search, 0))
    fitter, doubts = search.fitter, []
    extensions = rules.MOST_EXTENSIONS if adapts and search.options.lam_min_ratio is None else 0
    for remaining in range(extensions, -1, -1):
        choice, scores = judge.choice()
        best, (branch, solution) = choice.index, search.points[choice.index]
        at_end = solution is branch.solutions[-1] and len(branch.solutions) > 1 and solution.lam > 0
        if at_end and adapts:
            at_end = rules.is_still_improving(scores[best - 1], scores[best])
        if at_end and adapts and branch.stop_reason:  # perhaps by the rise of another score
            branch.stop_reason = rules.reason_to_end(fitter, branch.candidate, solution)
        if not at_end or branch.stop_reason or not remaining:
            break
        search.extend()
    # If held-out rows favour a saturated fit, the classes do separate: no smaller lambda can help.
    if at_end and not (choice.retvals and fitter.is_saturated(solution)):
        advice = ": lower lam_min_ratio" if search.options.lams is None else ""
        reason = branch.stop_reason or f"a smaller one may be better{advice}"
        message = f"The best lambda is the smallest on its path ({reason})."
        doubts.append(Note(message, TuningWarning))
    return replace(choice, notes=choice.notes + doubts + fit_notes(search, choice.index))


class _Judge:
    """Scores a search's points by one criterion. Scores are on the scale of a summed deviance."""

    def __init__(self, search: Search, tuning: Tuning) -> None:
        self._search, self._fitter, self._tuning = search, search.fitter, tuning
        self._left_out = LeftOut(search.fitter, tuning.splitting)
        self._watches: dict[Branch, rules.PastMinimum] = defaultdict(rules.PastMinimum)

    @cached_property
    def _split(self) -> tuple[list[Fold], int]:
        """The folds are drawn once, so that extended paths are scored in the same ones."""
        (criterion, splitting, rng, *_), sample = self._tuning, self._fitter.sample
        splitting = splitting if criterion.startswith("cv") else splitting.at_most_units(sample)
        return splitting.split(sample, rng)

    def reason_to_end(self, branch: Branch) -> str | None:
        if (criterion := self._tuning.criterion) not in INFORMATION_CRITERIA:
            return self._left_out.reason_to_end(branch)
        score = self._search.score(branch, last := branch.solutions[-1], criterion)
        return self._watches[branch].update(
            criterion, score, self._fitter.df(branch.candidate, last)
        )

    def choice(self) -> tuple[Choice, Array]:
        """Return the best point, and all points' scores."""
        if self._tuning.criterion in INFORMATION_CRITERIA:
            return self._by_information()
        if self._tuning.criterion != "loo":
            return self._by_folds()
        if self._left_out.units.count < 2:
            raise ValueError('criterion="loo" needs at least two subjects or groups to leave out.')
        if self._left_out.why_no_step and self._split[0]:  # no folds if each class is one cluster
            return self._by_folds()
        deviances = np.hstack([self._left_out.along(branch) for branch in self._search.branches])
        self._search.held_out["loo"] = deviances
        index = self._least(scores := self._summed(deviances))
        return Choice(index, [], {"loo": float(deviances[index])}), scores

    def _by_folds(self) -> tuple[Choice, Array]:
        search, criterion, points = self._search, self._tuning.criterion, self._search.points
        mean, se, failures, notes = self._in_folds(search.branches, self._tuning.raw)
        if never_out := self._split[1]:
            reason = "since their class would then be absent from training"
            notes.insert(0, Note(f"{never_out} rows were never held out, {reason}.", TuningWarning))
        index = self._least(scores := self._summed(mean))
        if criterion == "cv1se":  # Breiman et al. (1984)
            usable = [branch is points[index][0] and one.converged for branch, one in points]
            index = min([index, *np.flatnonzero(usable & (mean <= (mean + se)[index])).tolist()])
        search.held_out |= {"cv": mean, "cv_se": se}
        retvals = {"cv": float(mean[index]), "cv_se": float(se[index]), "fold_failures": failures}
        if criterion == "loo":
            search.held_out["loo"] = mean
            retvals |= {"loo": retvals["cv"], "why_folds": self._left_out.why_no_step}
        return Choice(index, notes, retvals), scores

    def _in_folds(self, branches: list[Branch], raw: RawRows | None) -> FoldedScores:
        paths = [(branch.candidate.penalty, branch.lams) for branch in branches]
        return score_in_folds(self._fitter, raw, paths, self._split[0], self._tuning.workers)

    def _by_information(self) -> tuple[Choice, Array]:
        """Keep the criterion's choice, unless a fit on its path is clearly better when left out."""
        search, left_out, name = self._search, self._left_out, self._tuning.criterion.upper()
        index = self._least(scores := search.scores(self._tuning.criterion))
        branch, solution = search.points[index]
        here, deviances = branch.lams.index(solution.lam), np.full(len(scores), np.nan)
        if not left_out.can_overrule(branch, here, search.design_effect.total):
            return Choice(index, []), scores
        own = deviances[index - here :][: len(branch.lams)]  # a view of this path's part
        if not left_out.why_no_step:
            own[:] = left_out.beside_rivals(branch, here)
        else:
            with suppress(*FIT_ERRORS):  # these folds share the design, which is quicker
                own[:] = self._in_folds([branch], None).mean
        if not (own < rules.clearly_better(self._fitter, own[here])).any():
            # Let held-out rows say whether to extend the path: toward interpolation a criterion
            # improves for ever, and the predictions do not.
            return Choice(index, []), scores if np.isnan(own[here]) else self._summed(deviances)
        search.held_out.setdefault("loo", deviances)
        best = self._least(scores := self._summed(deviances))
        terms = len(solution.terms) + len(self._fitter.scaling.free_terms)
        retvals: dict[str, object] = {
            "loo": float(deviances[best]),
            "overruled": {"lam": solution.lam, "n_terms": terms, "loo": float(own[here])},
            "why_folds": left_out.why_no_step,
        }
        return Choice(best, [Note(f"{name} {_OVERRULED}", TuningWarning)], retvals), scores

    def _summed(self, deviances: Array) -> Array:
        """Return summed deviances over any dispersion, so that they have no units."""
        likelihood = self._fitter.likelihood
        dispersion = (np.nanmin(deviances) or 1.0) if likelihood.estimates_scale else 1.0
        return np.where(np.isnan(deviances), np.inf, deviances) * likelihood.nobs / dispersion

    def _least(self, scores: Array) -> int:
        """Return the first point, so the largest lambda, among the best converged ones."""
        converged = np.array([solution.converged for _, solution in self._search.points])
        scores = np.where(np.isnan(scores), np.inf, scores)
        if np.isfinite(scores[converged]).any():
            scores = np.where(converged, scores, np.inf)
        return int(np.argmax(scores <= scores.min() + 1e-7))
