"""The fits along a path, as users see them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array, Folds, PerSubject, Seed
from ..fitting.options import criterion_for
from ..inputs.tuning import read_tuning
from ..records.schema import Schema
from ..records.training import Training
from ..selection.choice import Choice, choose
from ..selection.folds import Tuning
from ..selection.notes import fit_notes
from ..selection.parallel import Workers
from ..selection.search import Search
from ..solvers.problem import Solution
from .base import ModelHandle
from .labels import label_fits
from .penalized import PenalizedResults, fit_record


class Path:
    """Fits over lambda and alpha. ``path[i]`` is the results for row i of `table`.

    Attributes
    ----------
    model : model
        The one that was fitted.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> path = model.fit_path([0.1, 0.01])
    >>> len(path), path[1].lam
    (10, 0.01)
    """

    def __init__(
        self, model: ModelHandle, schema: Schema, training: Training, search: Search
    ) -> None:
        self.model, self._schema, self._training, self._search = model, schema, training, search

    def __len__(self) -> int:
        return len(self._search.given_order)

    def __iter__(self) -> Iterator[PenalizedResults]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, i: int) -> PenalizedResults:
        if isinstance(i, slice):
            raise TypeError("A path takes one position. For several, use list(path)[start:stop].")
        index = self._search.given_order[i]
        solution = self._search.points[index][1]
        is_sound = solution.converged and not solution.separated
        return self._results(Choice(index, [] if is_sound else fit_notes(self._search, index)))

    @property
    def lams(self) -> Array:
        """The lambda of each fit, shape (fits,)."""
        return np.array([solution.lam for solution in self._solutions()])

    @property
    def stop_reasons(self) -> dict[str, str]:
        """Why the path ended early, for each penalty whose path did."""
        ended = (branch for branch in self._search.branches if branch.stop_reason)
        return {repr(branch.candidate.penalty): str(branch.stop_reason) for branch in ended}

    @property
    def table(self) -> pd.DataFrame:
        """One row a fit: lam, alpha, llf, df, the criteria, size and convergence.

        Reading it computes the df. After tuning by "loo" or "cv" it has a column of that name, with
        the mean held-out deviance. That of "cv" has the standard error ``cv_se``.
        """
        return self._search.table().iloc[self._search.given_order].reset_index(drop=True)

    @property
    def params(self) -> xr.DataArray:
        """Each fit's ``params``, shape (fits, parameters[, classes]). Reading it computes no df."""
        coefs = self._search.fitter.path_coefficients(self._solutions())
        response = self._schema.response
        return label_fits(self._schema, response.contrasts(response.from_outputs(coefs)), self.lams)

    @property
    def term_norms(self) -> pd.DataFrame:
        """The norm of each penalised term's standardized coefficients, shape (fits, terms)."""
        problem, penalised = self._search.fitter.problem, self._search.fitter.scaling.penalised
        norms = np.zeros((len(self), len(penalised)))
        for row, solution in zip(norms, self._solutions(), strict=True):
            if len(solution.terms):
                groups = problem.groups.take(solution.terms)
                row[solution.terms] = groups.term_norms(solution.coef[problem.n_free :])
        return pd.DataFrame(norms, columns=self._schema.term_index[penalised])

    def select(
        self,
        criterion: str | None = None,
        *,
        cv: Folds = 5,
        cv_groups: PerSubject | None = None,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> PenalizedResults:
        """Return the best of these fits, without fitting any more.

        Parameters
        ----------
        criterion, cv, cv_groups, rng, n_jobs, progress
            As in ``fit``.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> path = model.fit_path()
        >>> path.select("aic").lam < path.select("bic").lam
        True
        """
        fitter, workers = self._search.fitter, Workers(n_jobs, progress)
        criterion = criterion_for(fitter.sample, criterion)
        tuning = read_tuning(
            self._schema, self._training, fitter, criterion, cv, cv_groups, rng, workers
        )
        results = self._results(choose(self._search, tuning), tuning)
        results.warn_of_findings()
        return results

    def _results(self, choice: Choice, tuning: Tuning | None = None) -> PenalizedResults:
        record = fit_record(self.model, self._schema, self._training, self._search, choice, tuning)
        return PenalizedResults(record, self.model, self, self._search.fitter.sample)

    def _solutions(self) -> list[Solution]:
        points = self._search.points
        return [points[i][1] for i in self._search.given_order]

    def __repr__(self) -> str:
        return f"<Path: {len(self)} fits of {self._training.penalty!r}>"
