"""What to warn of in a search: separation, failure to converge, and paths that end early."""

from __future__ import annotations

from .._notes import Note
from ..exceptions import ConvergenceWarning, PerfectSeparationWarning, TuningWarning
from ..solvers.maximum import SEPARATION_PRIOR_SD
from .search import Search

_BY_FREE_TERMS = (
    "The data are separated by the unpenalised terms, so no lambda gives a maximum, "
    "and the size of their coefficients means nothing. Penalise those terms."
)
_BY_ALL_TERMS = (
    "The data are separated, so the unpenalised likelihood has no maximum. The "
    f"coefficients are kept finite by a weak normal prior (sd {SEPARATION_PRIOR_SD}, "
    "standardized). A fit with lam > 0 and no refit avoids this."
)
_UNSHRUNK = (
    " If the coefficients are huge, they separate the data, and a concave penalty does not hold "
    "them back: use a larger lambda or a convex penalty."
)


def path_notes(search: Search) -> list[Note]:
    """Return `fit_notes` for all points, and say why the first path that ended early did."""
    notes = fit_notes(search)
    for branch in [one for one in search.branches if one.stop_reason][:1]:
        done = f"{len(branch.solutions)} of {search.options.n_lams}"
        message = f"The path ended early, after {done} fits: {branch.stop_reason}."
        notes.append(Note(message, TuningWarning))
    return notes


def fit_notes(search: Search, index: int | None = None) -> list[Note]:
    """Describe separation in one point or any, and any failure to converge."""
    solutions, notes = [solution for _, solution in search.points], []
    if any(one.separated for one in (solutions if index is None else [solutions[index]])):
        free = search.fitter.null.separated and len(search.fitter.scaling.free_terms)
        notes.append(Note(_BY_FREE_TERMS if free else _BY_ALL_TERMS, PerfectSeparationWarning))
    failed = [one for one in solutions if not (one.converged or (one.separated and one.lam == 0))]
    if failed:
        message = (
            f"{len(failed)} of {len(solutions)} fits did not converge (the first at lambda = "
            f"{failed[0].lam:.3g}, with residual {failed[0].residual:.1e}). Raise maxiter or tol."
        )
        if not search.fitter.penalty.convex and not search.fitter.likelihood.estimates_scale:
            message += _UNSHRUNK
        notes.append(Note(message, ConvergenceWarning))
    return notes
