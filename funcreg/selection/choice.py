"""The choice of one fit from a search, by an information criterion or by held-out rows.

1. Run the paths. Each ends once its criterion, or else its left-out deviance, has clearly risen.
2. Score every point, and take the least. A tie goes to the larger lambda.
3. Check an information criterion's choice on left-out rows, which may overrule it.
4. While the choice is the last point of its path and still improving, extend and repeat from 2.

`rules.py` has the conditions for each of these steps.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._types import Array
from ..exceptions import TuningWarning
from ..fitting.options import INFORMATION_CRITERIA
from . import rules
from .folds import Fold, Tuning
from .held_out import score_in_folds
from .left_out import LeftOut
from .notes import Note, fit_notes
from .search import Branch, Search


@dataclass(frozen=True)
class Choice:
    """A position in `Search.points`, and what to warn the user of."""

    index: int
    notes: list[Note]
    #: If held-out rows made the choice, what ``mle_retvals`` says of them.
    retvals: dict[str, object] = field(default_factory=dict)


def choose(search: Search, tuning: Tuning) -> Choice:
    """Run a search, unless that has been done, and return its best point."""
    with search.threads():
        judge = _Judge(search, tuning)
        search.run(judge.reason_to_end)
        choice = Choice(0, []) if len(search.points) == 1 else _best(search, judge)
    search.options = replace(search.options, adapt_path=False)  # the paths are now final
    return replace(choice, notes=choice.notes + fit_notes(search, choice.index))


def _best(search: Search, judge: _Judge) -> Choice:
    adapts, fitter = search.options.adapt_path, search.fitter
    extensions = rules.MOST_EXTENSIONS if adapts and search.options.lam_min_ratio is None else 0
    for remaining in range(extensions, -1, -1):
        choice, scores = judge.choice()
        best, (branch, solution) = choice.index, search.points[choice.index]
        at_end = solution is branch.solutions[-1] and len(branch.solutions) > 1 and solution.lam > 0
        if at_end and adapts:
            at_end = rules.is_still_improving(scores[best - 1], scores[best])
        if at_end and adapts and branch.stop_reason:  # another score may have ended this path
            branch.stop_reason = rules.reason_to_end(fitter, branch.candidate, solution)
        if not at_end or branch.stop_reason or not remaining:
            break
        search.extend()
    # If held-out rows favour a saturated fit, the classes do separate: no smaller lambda can help.
    if at_end and not (choice.retvals and fitter.is_saturated(solution)):
        advice = ": lower lam_min_ratio" if search.options.lams is None else ""
        reason = branch.stop_reason or f"a smaller one may be better{advice}"
        message = f"The best lambda is the smallest on its path ({reason})."
        choice = replace(choice, notes=[*choice.notes, Note(TuningWarning, message)])
    return choice


class _Judge:
    """Scores a search's points by one criterion. Scores are on the scale of a summed deviance."""

    def __init__(self, search: Search, tuning: Tuning) -> None:
        self._search, self._fitter, self._tuning = search, search.fitter, tuning
        self._is_information = tuning.criterion in INFORMATION_CRITERIA
        self._left_out = LeftOut(search.fitter, tuning.splitting)

    @cached_property
    def _split(self) -> tuple[list[Fold], int]:
        """They are drawn once, so that extended paths are scored in the same folds."""
        (criterion, splitting, rng, _), sample = self._tuning, self._fitter.sample
        splitting = splitting.at_most_units(sample) if criterion == "loo" else splitting
        return splitting.split(sample, rng)

    def reason_to_end(self, branch: Branch) -> str | None:
        if self._is_information:
            return branch.watch.update(self._fitter, branch.candidate, branch.solutions[-1])
        return self._left_out.reason_to_end(branch)

    def choice(self) -> tuple[Choice, Array]:
        """Return the best point, and all points' scores."""
        if self._is_information:
            return self._by_information()
        if self._tuning.criterion != "loo":
            return self._by_folds()
        if self._left_out.units.count < 2:
            raise ValueError('criterion="loo" needs at least two subjects or groups to leave out.')
        # There are no folds if each class is one cluster.
        if (why := self._left_out.why_no_step) and self._split[0]:
            return self._by_folds(why)
        deviances = np.hstack([self._left_out.along(branch) for branch in self._search.branches])
        self._search.held_out["loo"] = deviances
        return self._by_deviance(deviances, [], None)

    def _by_deviance(
        self, deviances: Array, notes: list[Note], why_folds: str | None
    ) -> tuple[Choice, Array]:
        """Choose the least of these held-out deviances, which may come from folds."""
        index = self._least(scores := self._summed(deviances))
        retvals: dict[str, object] = {"loo": float(deviances[index])}
        if why_folds:
            retvals["why_folds"] = why_folds
        return Choice(index, notes, retvals), scores

    def _by_folds(self, why: str | None = None) -> tuple[Choice, Array]:
        """Choose by "cv" or "cv1se", or by the folds that stand in for "loo" for this reason."""
        search, sample = self._search, self._fitter.sample
        criterion, workers = self._tuning.criterion, self._tuning.workers
        paths = [(branch.candidate.penalty, branch.lams) for branch in search.branches]
        folds, never_out = self._split
        mean, se, failures, notes = score_in_folds(self._fitter, sample, paths, folds, workers)
        if never_out:
            reason = "since their class would then be absent from training"
            notes.insert(0, Note(TuningWarning, f"{never_out} rows were never held out, {reason}."))
        search.held_out |= {"cv": mean, "cv_se": se} | ({"loo": mean} if criterion == "loo" else {})
        (choice, scores), points = self._by_deviance(mean, notes, why), search.points
        index, retvals = choice.index, choice.retvals if criterion == "loo" else {}
        if criterion == "cv1se":  # Breiman et al. (1984)
            usable = [branch is points[index][0] and one.converged for branch, one in points]
            index = min([index, *np.flatnonzero(usable & (mean <= (mean + se)[index])).tolist()])
        retvals |= {"cv": float(mean[index]), "cv_se": float(se[index]), "fold_failures": failures}
        return Choice(index, notes, retvals), scores

    def _by_information(self) -> tuple[Choice, Array]:
        """Keep the criterion's choice, unless a fit on its path is clearly better when left out."""
        search, name = self._search, self._tuning.criterion.upper()
        index = self._least(scores := search.scores(self._tuning.criterion))
        branch, solution = search.points[index]
        here, deviances = branch.lams.index(solution.lam), np.full(len(scores), np.nan)
        if (own := self._left_out.of_rivals(branch, here)) is None:
            if here and solution is branch.solutions[-1] and self._left_out.has_scored(solution):
                # Toward interpolation a criterion improves for ever, and the predictions do not.
                last = self._left_out.along(branch, [here - 1, here])
                scores[index - 1 : index + 1] = self._summed(last)
            return Choice(index, []), scores
        deviances[index - here : index - here + len(own)] = own
        search.held_out.setdefault("loo", deviances)
        message = (
            f"{name} was overruled: another lambda predicts left-out rows clearly better, and was "
            'taken. The summary compares the two. To tune by those rows alone, use criterion="loo".'
        )
        notes = [Note(TuningWarning, message)]
        choice, scores = self._by_deviance(deviances, notes, self._left_out.why_no_step)
        terms = len(solution.terms) + len(self._fitter.scaling.free_terms)
        overruled = {"lam": solution.lam, "n_terms": terms, "loo": float(own[here])}
        return replace(choice, retvals=choice.retvals | {"overruled": overruled}), scores

    def _summed(self, deviances: Array) -> Array:
        """The dispersion frees a Gaussian deviance of the response's units."""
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
