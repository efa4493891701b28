"""The fits along a path, as users see them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from .._util import Array, Given, Seed, check_choice
from ..exceptions import TuningWarning, warn
from ..fitting.fitter import Fitter
from ..fitting.options import CRITERIA, FitOptions, cross_validates
from ..inputs.study import labels_of, warn_of_few_clusters
from ..records.fit import ChosenFit
from ..records.model import ModelRecord
from ..records.schema import Schema
from ..records.training import Training
from ..selection.choice import Choice, choose
from ..selection.folds import Splitting
from ..selection.notes import Note, emit, fit_notes
from ..selection.parallel import Workers, blas_threads, generator
from ..selection.search import Search
from .base import ModelHandle
from .labels import label_fits, label_rows
from .penalized import PenalizedResults


class Path:
    """Fits over lambda and alpha. ``path[i]`` is the results for row i of `table`.

    Attributes
    ----------
    model : PenalizedMNLogit or PenalizedGLM
    """

    def __init__(
        self,
        model: ModelHandle,
        schema: Schema,
        training: Training,
        options: FitOptions,
        *,
        report: bool,
    ) -> None:
        self.model, self._schema, self._training, self._options = model, schema, training, options
        self._cross_validated: Choice | None = None
        if report:  # otherwise nothing is fitted until the options of `select` are checked
            self._warn()

    def __len__(self) -> int:
        return len(self._order())

    def __iter__(self) -> Iterator[PenalizedResults]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, i: int) -> PenalizedResults:
        if isinstance(i, slice):
            raise TypeError("A path takes one position. For several, use list(path)[start:stop].")
        index = self._order()[i]
        branch, solution = self._search.points[index]
        options = replace(self._options, lams=solution.lam, adapt_path=False)
        notes = (
            fit_notes(self._search, index) if solution.separated or not solution.converged else []
        )
        return self._results(Choice(index, notes), options, Splitting(), tuned=False)

    @property
    def lams(self) -> Array:
        """The lambda of each fit, shape (fits,)."""
        return np.array([solution.lam for _, solution in self._search.points])[self._order()]

    @property
    def stop_reasons(self) -> dict[str, str]:
        """Why the path ended early, for each penalty whose path did."""
        return {
            repr(b.candidate.penalty): b.stop_reason for b in self._search.branches if b.stop_reason
        }

    @property
    def table(self) -> pd.DataFrame:
        """One row a fit: lam, alpha, llf, df, the criteria, size and convergence.

        Reading it computes the df. After cross-validation it has ``cv``, the mean held-out
        deviance, and its standard error ``cv_se``.
        """
        search, rows = self._search, []
        with self._threads():
            for branch, solution in search.points:
                row = {
                    "lam": solution.lam,
                    "alpha": getattr(branch.candidate.penalty, "alpha", np.nan),
                    "llf": search.fitter.likelihood.loglike(solution.loss),
                    "df": search.fitter.df(branch.candidate, solution),
                    "n_terms": len(solution.terms) + len(search.fitter.scaled.free_terms),
                    "converged": solution.converged,
                    "iterations": solution.iterations,
                    "residual": solution.residual,
                    "stop_reason": branch.stop_reason if solution is branch.solutions[-1] else None,
                }
                rows.append(row)
            table = pd.DataFrame(rows)
            for criterion in ("ebic", "aic", "bic"):
                table.insert(4, criterion, search.scores(criterion))
        if self._cross_validated is not None:
            table.insert(7, "cv", self._cross_validated.cv_mean)
            table.insert(8, "cv_se", self._cross_validated.cv_se)
        return table.iloc[self._order()].reset_index(drop=True)

    @property
    def params(self) -> xr.DataArray:
        """Each fit's ``params``, shape (fits, parameters[, classes]). Reading it computes no df."""
        fitter, schema, points = self._search.fitter, self._schema, self._search.points
        coefs = fitter.path_coefficients([points[i][1] for i in self._order()])
        response = schema.response
        return label_fits(schema, response.contrasts(response.from_outputs(coefs)), self.lams)

    @property
    def term_norms(self) -> pd.DataFrame:
        """The norm of each penalised term's standardized coefficients, shape (fits, terms)."""
        scaled, points = self._search.fitter.scaled, self._search.points
        norms = np.zeros((len(points), len(scaled.groups)))
        for row, (_, solution) in zip(norms, points, strict=True):
            if len(solution.terms):
                groups = scaled.groups.take(solution.terms)
                row[solution.terms] = groups.term_norms(solution.coef[scaled.n_free :])
        return pd.DataFrame(norms[self._order()], columns=self._schema.term_index[scaled.penalised])

    def select(
        self,
        criterion: str = "bic",
        *,
        cv: Given = 5,
        cv_groups: Given = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> PenalizedResults:
        """Return the best fit on this path. The options are those of ``fit``."""
        check_choice("criterion", criterion, CRITERIA)
        splitting, workers = self._splitting(criterion, cv, cv_groups), Workers(n_jobs, progress)
        with self._threads():
            choice = choose(self._search, criterion, splitting, generator(rng), workers)
        options = replace(self._options, criterion=criterion)
        self._search.options = replace(self._options, adapt_path=False)  # the path is now final
        if choice.cv_mean is not None:
            self._cross_validated = choice
        emit(choice.notes)
        tuned = len(self._search.points) > 1
        results = self._results(choice, options, splitting, tuned)
        # An information criterion and Wald's tests both rest on the clusters' spread.
        used_criterion = tuned and not cross_validates(criterion)
        has_wald_tests = not tuned and results.lam == 0
        if used_criterion or has_wald_tests:
            warn_of_few_clusters(results.record.found.design_effect)
        return results

    def _results(
        self, choice: Choice, options: FitOptions, splitting: Splitting, tuned: bool
    ) -> PenalizedResults:
        fitter, schema = self._search.fitter, self._schema
        branch, solution = self._search.points[choice.index]
        estimate = self._search.estimate(choice.index)
        retvals = estimate.retvals
        retvals["stop_reason"] = branch.stop_reason
        retvals["warnings"] = [note.message for note in choice.notes]
        if "nonzero_star" in retvals:
            shown = pd.DataFrame(label_rows(schema, schema.response.contrasts(estimate.coef)))
            star = retvals["nonzero_star"]
            retvals["nonzero_star"] = pd.DataFrame(star, schema.term_index, shown.columns)
        if choice.cv_mean is not None and choice.cv_se is not None:
            retvals["cv"], retvals["cv_se"] = (
                float(x[choice.index]) for x in (choice.cv_mean, choice.cv_se)
            )
            retvals["fold_failures"] = choice.fold_failures
        with self._threads():
            df = fitter.df(branch.candidate, solution)
            unpenalised = solution.lam == 0 and not tuned
            effect = (
                fitter.unpenalised_design_effect(solution, df)
                if unpenalised
                else fitter.design_effect
            )
        likelihood = fitter.likelihood
        fit = ChosenFit(
            estimate=estimate,
            df=df,
            llnull=self._null_loglike,
            nobs=likelihood.nobs,
            sample_size=likelihood.sample_size,
            design_effect=effect,
            deviance=2 * solution.loss * likelihood.nobs,
            n_intercepts=fitter.problem.n_contrasts * fitter.has_constant(solution)
            + likelihood.n_own,
            options=options,
            splitting=splitting,
            searched=len(self._search.points) if tuned else 1,
        )
        record = ModelRecord(type(self.model).__name__, schema, fit, self._training)
        return PenalizedResults(record, self.model, self)

    def _splitting(self, criterion: str, cv: Given, groups: Given) -> Splitting:
        cv = Splitting().n_folds if cv is None else cv
        if not cross_validates(criterion):
            if groups is not None or not isinstance(cv, int):
                raise ValueError(
                    f'cv and cv_groups need criterion="cv" or "cv1se", not {criterion!r}.'
                )
            if cv != Splitting().n_folds:
                warn(f'cv={cv} is ignored: it needs criterion="cv" or "cv1se".', TuningWarning)
            return Splitting()
        labels = labels_of(self._training, groups, "cv_groups")
        return Splitting.of(cv, labels, self._training.sample(self._schema))

    @cached_property
    def _search(self) -> Search:
        sample, model = (
            self._training.sample(self._schema),
            self._training.specification(self._schema),
        )
        with self._threads():
            return Search(Fitter(sample, model, self._options))

    def _warn(self) -> None:
        with self._threads():
            self._search.run()
        notes = fit_notes(self._search)
        for branch in self._search.branches:
            if branch.stop_reason:
                done = f"{len(branch.solutions)} of {self._options.n_lams}"
                message = f"The path ended early, after {done} fits: {branch.stop_reason}."
                notes.append(Note(TuningWarning, message))
                break
        emit(notes)

    def _order(self) -> list[int]:
        """Return the search's points in the order that the lambdas were given."""
        order: list[int] = []
        start, given = 0, self._options.lams
        for branch in self._search.branches:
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
        return self._search.fitter.null_loglike()

    def _threads(self) -> AbstractContextManager[object]:
        return blas_threads(self._training.exog.size)

    def __repr__(self) -> str:
        return f"<Path: {len(self)} fits of {self._training.penalty!r}>"
