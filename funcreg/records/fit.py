"""What a penalised fit found."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from .._types import Array
from ..fitting.estimate import Estimate, Structure
from ..fitting.options import FitOptions
from ..fitting.study import DesignEffect
from ..inference.wald import Wald
from ..selection.choice import Choice
from ..selection.folds import Splitting, Tuning
from ..selection.intervals import HeldOutErrors
from ..selection.search import Search


@dataclass(frozen=True)
class SavedPath:
    """What a saved model keeps of its path: `Path`'s tables, without the fits."""

    table: pd.DataFrame
    term_norms: pd.DataFrame
    stop_reasons: dict[str, str]

    @property
    def lams(self) -> Array:
        return self.table["lam"].to_numpy()

    @property
    def params(self) -> None:
        self[0]

    def select(self, *arguments: object, **options: object) -> None:
        self[0]

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, i: int) -> None:
        raise ValueError("A saved model keeps its path's table, not the fits. Fit the model again.")


@dataclass(frozen=True, kw_only=True)
class ChosenFit:
    """One penalised fit with its statistics, and how it was chosen."""

    estimate: Estimate
    df: float
    llnull: float
    nobs: float
    deviance: float
    n_intercepts: int
    #: The n in BIC, if it is not ``nobs``.
    sample_size: float | None = None
    design_effect: DesignEffect = DesignEffect()
    #: How it was chosen, and from how many fits.
    options: FitOptions
    splitting: Splitting
    searched: int
    #: What a file keeps in place of the training rows, which results otherwise turn to.
    path: SavedPath | None = None
    held_out: HeldOutErrors | None = None
    wald: Wald | None = None

    @classmethod
    def of(cls, search: Search, choice: Choice, tuning: Tuning | None) -> ChosenFit:
        """Gather a point's estimate and statistics. Without ``tuning``, the user picked it."""
        fitter, (branch, solution) = search.fitter, search.points[choice.index]
        searched, likelihood = len(search.points) if tuning else 1, fitter.likelihood
        if tuning:
            options = replace(fitter.options, criterion=tuning.criterion)
        else:
            options = replace(fitter.options, lams=solution.lam, adapt_path=False)
        estimate, warnings = search.estimate(choice.index), [note.message for note in choice.notes]
        retvals = {"stop_reason": branch.stop_reason, "warnings": warnings, **choice.retvals}
        with search.threads():
            df = fitter.df(branch.candidate, solution)
            if solution.lam == 0 and searched == 1:
                effect = fitter.unpenalised_design_effect(solution, df)
            else:
                effect = search.design_effect
        intercepts = fitter.problem.n_contrasts * fitter.has_constant(solution)
        return cls(
            estimate=replace(estimate, retvals=estimate.retvals | retvals),
            df=df,
            llnull=fitter.null_loglike,
            nobs=likelihood.nobs,
            sample_size=likelihood.sample_size,
            design_effect=effect,
            deviance=2 * solution.loss * likelihood.nobs,
            n_intercepts=intercepts + likelihood.n_own,
            options=options,
            splitting=tuning.splitting if tuning else Splitting(),
            searched=searched,
        )

    @property
    def random(self) -> None:
        """A penalised fit takes random intercepts as clusters."""

    @property
    def coef(self) -> Array:
        return self.estimate.coef

    @property
    def structure(self) -> Structure:
        return self.estimate.structure

    @property
    def draws(self) -> tuple[Array, Array]:
        """The coefficients and own parameters that predictions average over: here, one set."""
        return self.estimate.coef[None], self.estimate.own[None]
