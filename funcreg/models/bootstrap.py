"""How often variables and boundaries are selected in resamples, and percentile intervals."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._util import Array, check_choice, check_integer, check_number
from ..exceptions import TuningWarning, warn
from ..selection.parallel import generator, run_tasks
from ..selection.resampling import Outcome, Plan, fit_resample
from .prediction import need_data
from .summaries import summarise_resamples
from .tables import Summary
from .tidy import tidy_pairs, tidy_rows

if TYPE_CHECKING:
    from .results import PenalizedResults


class Incident(NamedTuple):
    """What happened in one resample's fit for one reference class."""

    resample: int
    reference: Any
    reason: str


class BootstrapResults:
    """Selection counts and coefficient draws over resamples.

    Attributes
    ----------
    boundary_counts : DataFrame, shape (pairs, terms)
        The fits that selected each boundary, laid out as ``selected_boundaries``.
    boundary_trials : Series, shape (pairs,)
        The fits that decided on each pair.
    variable_counts : Series, shape (terms,)
    n_boot, n_fits : int
        The resamples, and the fits to them that worked.
    tuning : DataFrame
        The lambda and alpha of each of those fits.
    failures, doubts : list of (resample, reference, reason)
        The fits that are left out, and the warnings of those that are counted.
    """

    def __init__(
        self,
        results: PenalizedResults,
        references: list[int | None],
        outcomes: list[list[Outcome]],
        halves: bool,
    ) -> None:
        schema = self._schema = results._schema
        self._references, self._halves, self._estimate = references, halves, results._estimate
        self.n_boot = len(outcomes)
        self.failures: list[Incident] = []
        self.doubts: list[Incident] = []
        pairs = sorted({pair for reference in references for pair in schema.pairs(reference)})
        first, second = np.array(pairs, int).reshape(-1, 2).T
        boundaries, trials = (
            np.zeros((len(pairs), len(schema.terms)), int),
            np.zeros(len(pairs), int),
        )
        variables, draws, tuning = np.zeros(len(schema.terms), int), [], []
        own = schema.reference if schema.reference in references else references[0]
        for resample, fits in enumerate(outcomes):
            for reference, outcome in zip(references, fits, strict=True):
                label = None if reference is None else schema.class_list()[reference]
                self.doubts += [Incident(resample, label, note) for note in outcome.notes]
                if (estimate := outcome.estimate) is None:
                    self.failures.append(Incident(resample, label, str(outcome.failure)))
                    continue
                decided = (first == reference) | (second == reference) | schema.all_pairs
                boundaries += (estimate.parts[:, first] != estimate.parts[:, second]).T & decided[
                    :, None
                ]
                trials += decided
                variables += estimate.parts.any(axis=1)
                tuning.append(
                    (resample, label, estimate.lam, getattr(estimate.penalty, "alpha", np.nan))
                )
                if reference == own:
                    draws.append(schema.contrasts(estimate.coef))
        self._draws, self.n_fits = np.array(draws), len(tuning)
        self.tuning = pd.DataFrame(tuning, columns=["resample", "reference", "lam", "alpha"])
        self.boundary_counts = schema.label_pairs(boundaries, pairs)
        self.boundary_trials = pd.Series(trials, self.boundary_counts.index, name="trials")
        self.variable_counts = pd.Series(variables, schema.term_index, name="count")

    @property
    def boundary_frequencies(self) -> pd.DataFrame:
        """`boundary_counts` as shares of `boundary_trials`, shape (pairs, terms)."""
        return self.boundary_counts.div(self.boundary_trials, axis=0)

    @property
    def variable_frequencies(self) -> pd.Series:
        """`variable_counts` as shares of `n_fits`, shape (terms,)."""
        return (self.variable_counts / self.n_fits).rename("frequency")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals for ``params``: columns lower and upper.

        Rows are (class, parameter), or parameters for one output. The intervals describe the
        spread of the shrunken, selected estimate. They do not correct its bias, and need not
        cover the true value at their nominal rate.
        """
        lower, upper = (
            self._schema.label_rows(bound, self._shown)
            for bound in self._bounds(self._draws, alpha)
        )
        if self._schema.multinomial:
            lower, upper = (
                pd.concat(dict(bound.items()), names=["class", "parameter"])
                for bound in (lower, upper)
            )
        return pd.DataFrame({"lower": lower, "upper": upper})

    def coef_band(self, term: Any, t: Any = None, *, alpha: float = 0.05) -> xr.Dataset:
        """Return beta(t) with its pointwise percentile band: estimate, lower and upper.

        Each is time x class. The limits of `conf_int` apply, and the band is not simultaneous.
        """
        schema = self._schema
        fitted = schema.contrasts(self._estimate.coef)[None]
        estimate = schema.functions(term, t, fitted, self._shown).isel(draw=0)
        draws = schema.functions(term, t, self._draws.reshape(-1, *fitted.shape[1:]), self._shown)
        lower, upper = (estimate.copy(data=bound) for bound in self._bounds(draws.values, alpha))
        return xr.Dataset({"estimate": estimate, "lower": lower, "upper": upper})

    def summary(self) -> Summary:
        """Return the counts of selected boundaries and variables."""
        return summarise_resamples(self)

    def tidy(self, table: str = "boundaries") -> pd.DataFrame:
        """Return "boundaries", "variables" or "params" (with intervals) in long form."""
        check_choice("table", table, ("boundaries", "variables", "params"))
        if table == "variables":
            return pd.concat(
                [self.variable_counts, self.variable_frequencies], axis=1
            ).reset_index()
        if table == "boundaries":
            frequency = self.boundary_frequencies.to_numpy().ravel()
            return tidy_pairs(self.boundary_counts, "count").assign(frequency=frequency)
        schema = self._schema
        params = schema.label_rows(schema.contrasts(self._estimate.coef), self._shown)
        return tidy_rows(schema, params, "estimate").join(self.conf_int().reset_index(drop=True))

    @property
    def _shown(self) -> list[int]:
        return self._schema.shown if self._schema.multinomial else []

    def _bounds(self, draws: Array, alpha: float) -> Array:
        check_number("alpha", alpha, 0, 1, strict=True)
        if self._halves or not len(draws):
            raise ValueError(
                "Intervals need bootstrap fits for the model's reference, "
                "not half-samples or failures."
            )
        return np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)

    def __repr__(self) -> str:
        fits = f"{self.n_fits} fits to {self.n_boot} resamples"
        return f"<BootstrapResults: {fits}, {len(self.failures)} failed>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def resample(
    results: PenalizedResults,
    count: int,
    references: Any,
    retune: bool,
    halves: bool,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> BootstrapResults:
    check_integer("The number of resamples", count, 1, 1_000_000)
    model, options = need_data(results.model), results._options
    settings, sample = model._settings, model._sample
    if not retune or results._report.searched == 1:
        settings = replace(settings, penalty=results.penalty)
        options = replace(options, lams=results.lam, adapt_path=False)
    if not options.criterion.startswith("cv"):
        sample = replace(sample, relearn=None)  # the workers need no raw curves
    positions = _reference_positions(results, references)
    plan = Plan(sample, settings, options, results._splitting, positions, halves)
    seeds = generator(rng).integers(2**63, size=count).tolist()
    outcomes = run_tasks(fit_resample, plan, seeds, n_jobs, progress, "resamples")
    boot = BootstrapResults(results, positions, outcomes, halves)
    if not boot.n_fits:
        raise RuntimeError(f"Every resample failed: {boot.failures[0].reason}.")
    reports = [
        f"{len({one[:2] for one in incidents})} of {count * len(positions)} fits to resamples "
        f"{what} "
        f"(see .{name}). The first: {incidents[0].reason}"
        for incidents, what, name in (
            (boot.failures, "failed and are left out", "failures"),
            (boot.doubts, "gave a warning", "doubts"),
        )
        if incidents
    ]
    if reports:
        warn("\n".join(reports), TuningWarning)
    return boot


def _reference_positions(results: PenalizedResults, references: Any) -> list[int | None]:
    schema = results._schema
    if references is None:
        chosen = [schema.reference]
    elif isinstance(references, str) and references == "all":
        chosen = list(range(len(schema.class_list())))
    else:
        labels = references if pd.api.types.is_list_like(references) else [references]
        chosen = list(
            dict.fromkeys(schema.class_position(one, "reference class") for one in labels)
        )
    if not chosen:
        raise ValueError("references is empty.")
    return [None] if schema.all_pairs else chosen
