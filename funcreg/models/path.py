"""The fits along a path, as users see them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from .._util import check_choice
from ..exceptions import TuningWarning, warn
from ..penalties import SparseGroupLasso
from ..selection.crossval import Splitting
from ..selection.fitter import Fitter
from ..selection.inputs import CRITERIA, Options
from ..selection.parallel import blas_threads, generator
from ..selection.tuning import Choice, Note, Trace
from .results import PenalizedResults, Report

if TYPE_CHECKING:
    from .model import PenalizedModel

_FITS_NOT_SAVED = "A saved model keeps its path's table, not the fits. Fit the model again."


class Path:
    """Fits over lambda and alpha. ``path[i]`` is the results for row i of `table`.

    Attributes
    ----------
    model : PenalizedMNLogit or PenalizedGLM
    """

    def __init__(self, model: PenalizedModel, options: Options) -> None:
        settings = model._settings
        if options.method == "irls-qr" and (
            settings.family.symmetric or not isinstance(settings.penalty, SparseGroupLasso)
        ):
            raise ValueError('method="irls-qr" needs SparseGroupLasso and a reference class.')
        self.model, self._options = model, options
        self._cross_validated: Choice | None = None
        with self._threads():
            self._trace = Trace(Fitter(model._sample, settings, options))

    def __len__(self) -> int:
        return len(self._order())

    def __iter__(self) -> Iterator[PenalizedResults]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, i: int) -> PenalizedResults:
        if isinstance(i, slice):
            raise TypeError("A path takes one position. For several, use list(path)[start:stop].")
        index = self._order()[i]
        branch, solution = self._trace.points[index]
        options = replace(self._options, lams=solution.lam, adapt_path=False)
        notes = self._trace.fit_notes(index) if solution.separated or not solution.converged else []
        return self._results(Choice(index, notes), options, Splitting(), tuned=False)

    @property
    def lams(self) -> np.ndarray[Any, Any]:
        """The lambda of each fit, shape (fits,)."""
        return np.array([solution.lam for _, solution in self._trace.points])[self._order()]

    @property
    def stop_reasons(self) -> dict[str, str]:
        """Why the path ended early, for each penalty whose path did."""
        return {
            repr(b.candidate.penalty): b.stop_reason for b in self._trace.branches if b.stop_reason
        }

    @property
    def table(self) -> pd.DataFrame:
        """One row a fit: lam, alpha, llf, df, the criteria, size and convergence.

        Reading it computes the df. After cross-validation it has ``cv``, the mean held-out
        deviance, and its standard error ``cv_se``.
        """
        trace, rows = self._trace, []
        with self._threads():
            for branch, solution in trace.points:
                rows.append({
                    "lam": solution.lam,
                    "alpha": getattr(branch.candidate.penalty, "alpha", np.nan),
                    "llf": trace.fitter.loglike(solution.loss),
                    "df": trace.fitter.df(branch.candidate, solution),
                    "n_terms": len(solution.terms) + len(trace.fitter.scaled.free_terms),
                    "converged": solution.converged,
                    "iterations": solution.iterations,
                    "residual": solution.residual,
                    "stop_reason": branch.stop_reason if solution is branch.solutions[-1] else None,
                })  # fmt: skip
        table = pd.DataFrame(rows)
        for criterion in ("ebic", "aic", "bic"):
            table.insert(4, criterion, trace.scores(criterion))
        if self._cross_validated is not None:
            table.insert(7, "cv", self._cross_validated.cv_mean)
            table.insert(8, "cv_se", self._cross_validated.cv_se)
        return table.iloc[self._order()].reset_index(drop=True)

    @property
    def params(self) -> xr.DataArray:
        """Each fit's ``params``, shape (fits, parameters[, classes]). Reading it computes no df."""
        fitter, schema, points = self._trace.fitter, self.model._schema, self._trace.points
        coefs = np.array([fitter.class_coefficients(points[i][1]) for i in self._order()])
        return schema.label_fits(schema.contrasts(coefs), self.lams)

    @property
    def term_norms(self) -> pd.DataFrame:
        """The norm of each penalised term's standardized coefficients, shape (fits, terms)."""
        scaled, points = self._trace.fitter.scaled, self._trace.points
        norms = np.zeros((len(points), len(scaled.groups)))
        for row, (_, solution) in zip(norms, points, strict=True):
            if len(solution.terms):
                groups = scaled.groups.take(solution.terms)
                row[solution.terms] = groups.term_norms(solution.coef[scaled.n_free :])
        return pd.DataFrame(
            norms[self._order()], columns=self.model._schema.term_index[scaled.penalised]
        )

    def select(
        self,
        criterion: str = "bic",
        *,
        cv: Any = 5,
        cv_groups: Any = None,
        rng: Any = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> PenalizedResults:
        """Return the best fit on this path. The options are those of ``fit``."""
        check_choice("criterion", criterion, CRITERIA)
        return self._select(
            criterion, self.model._splitting(criterion, cv, cv_groups), rng, n_jobs, progress
        )

    def _select(
        self,
        criterion: str,
        splitting: Splitting,
        rng: Any,
        n_jobs: int | None,
        progress: bool | None,
    ) -> PenalizedResults:
        with self._threads():
            choice = self._trace.choose(criterion, splitting, generator(rng), n_jobs, progress)
        options = replace(self._options, criterion=criterion)
        self._trace.options = replace(self._options, adapt_path=False)  # the path is now final
        if choice.cv_mean is not None:
            self._cross_validated = choice
        _emit(choice.notes)
        return self._results(choice, options, splitting, tuned=len(self._trace.points) > 1)

    def _results(
        self, choice: Choice, options: Options, splitting: Splitting, tuned: bool
    ) -> PenalizedResults:
        fitter, schema = self._trace.fitter, self.model._schema
        branch, solution = self._trace.points[choice.index]
        estimate = fitter.estimate(branch.candidate, solution)
        retvals = estimate.retvals
        retvals["stop_reason"] = branch.stop_reason
        retvals["warnings"] = [note.message for note in choice.notes]
        if "nonzero_star" in retvals:
            columns = schema.class_index(schema.shown) if schema.multinomial else [schema.response]
            retvals["nonzero_star"] = pd.DataFrame(
                retvals["nonzero_star"], schema.term_index, columns
            )
        if choice.cv_mean is not None and choice.cv_se is not None:
            retvals["cv"], retvals["cv_se"] = (
                float(x[choice.index]) for x in (choice.cv_mean, choice.cv_se)
            )
            retvals["fold_failures"] = choice.fold_failures
        with self._threads():
            df = fitter.df(branch.candidate, solution)
        report = Report(
            type(self.model).__name__, df, self._null_loglike, fitter.problem.nobs,
            fitter.problem.n_contrasts * schema.intercept, 2 * solution.loss * fitter.problem.nobs,
            len(self._trace.points) if tuned else 1,
        )  # fmt: skip
        return PenalizedResults(schema, estimate, report, options, splitting, self.model, self)

    def _warn(self) -> None:
        notes = self._trace.fit_notes()
        for branch in self._trace.branches:
            if branch.stop_reason:
                done = f"{len(branch.solutions)} of {self._options.n_lams}"
                message = f"The path ended early, after {done} fits: {branch.stop_reason}."
                notes.append(Note(TuningWarning, message))
                break
        _emit(notes)

    def _order(self) -> list[int]:
        """Return the trace's points in the order that the lambdas were given."""
        order: list[int] = []
        start, given = 0, self._options.lams
        for branch in self._trace.branches:
            count = len(branch.solutions)
            within = (
                range(count)
                if given is None
                else count - 1 - np.unique(given, return_inverse=True)[1]
            )
            order += [start + int(i) for i in within]
            start += count
        return order

    @cached_property
    def _null_loglike(self) -> float:
        return self._trace.fitter.null_loglike()

    def _threads(self) -> Any:
        return blas_threads(self.model._sample.exog.size)

    def __repr__(self) -> str:
        return f"<Path: {len(self)} fits of {self.model.penalty!r}>"


class SavedPath:
    """What a saved model keeps of its path: `Path`'s tables, without the fits."""

    def __init__(self, path: Path | SavedPath) -> None:
        self.table: pd.DataFrame = path.table
        self.term_norms: pd.DataFrame = path.term_norms
        self.stop_reasons: dict[str, str] = path.stop_reasons

    @property
    def lams(self) -> np.ndarray[Any, Any]:
        return self.table["lam"].to_numpy()

    def __len__(self) -> int:
        return len(self.table)

    @property
    def params(self) -> xr.DataArray:
        raise ValueError(_FITS_NOT_SAVED)

    def __getitem__(self, i: int) -> PenalizedResults:
        raise ValueError(_FITS_NOT_SAVED)


def _emit(notes: list[Note]) -> None:
    """Give one warning of each kind."""
    for category in dict.fromkeys(note.category for note in notes):
        warn(" ".join(note.message for note in notes if note.category is category), category)
