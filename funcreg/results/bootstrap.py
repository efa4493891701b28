"""How often variables and boundaries are selected in resamples, and percentile intervals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._types import Array, Label, Seed, Values
from .._util import check_choice, check_integer
from ..diagnostics.findings import Context
from ..diagnostics.fitted import Fitted
from ..exceptions import TuningWarning, warn
from ..records.fit import ChosenFit
from ..records.model import ModelRecord
from ..selection.parallel import Workers, generator, run_tasks
from ..selection.resampling import ResampleFit, ResamplingPlan, fit_resample
from .bands import ClassPair, Functions, coef_functions, percentile_band, smooth_functions
from .checks import CheckMembers, examine_fit
from .derived import Derived
from .effects import TermScores, patterns
from .labels import central_bounds, label_intervals, label_pairs, label_rows, tidy_pairs, tidy_rows
from .tables import MOST_TERMS, Summary


class Incident(NamedTuple):
    """What happened in one resample's fit for one reference class."""

    resample: int
    reference: Label
    reason: str


class BootstrapResults(CheckMembers):
    """What ``bootstrap`` and ``stability_selection`` return: how often each choice was made.

    Its `check` and `get_influence` are those of the fit that was resampled.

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

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> boot = model.fit(0.01).bootstrap(10, retune=False, rng=0)
    >>> boot.variable_counts.to_dict()
    {'alpha': 10, 'cln3': 10}
    """

    def __init__(
        self,
        record: ModelRecord[ChosenFit],
        plan: ResamplingPlan,
        resamples: list[list[ResampleFit]],
    ) -> None:
        schema = self._schema = record.schema
        self._record, self._derived = record, Derived(record)
        self._halves, self._fits_each = plan.halves, len(plan.responses)
        self.n_boot = len(resamples)
        self.failures: list[Incident] = []
        self.doubts: list[Incident] = []
        responses = plan.responses
        pairs = sorted({pair for response in responses for pair in response.pairs()})
        own_pairs = (set(response.pairs()) for response in responses)
        decided = [np.array([pair in own for pair in pairs], int) for own in own_pairs]
        boundaries = np.zeros((len(pairs), len(schema.terms)), int)
        trials = np.zeros(len(pairs), int)
        variables, draws, tuning = np.zeros(len(schema.terms), int), [], []
        references = [None if one.all_pairs else one.reference for one in responses]
        own = references.index(mine) if (mine := schema.response.reference) in references else 0
        for resample, fits in enumerate(resamples):
            for k, (reference, fit) in enumerate(zip(references, fits, strict=True)):
                label = None if reference is None else schema.response.class_list()[reference]
                self.doubts += [Incident(resample, label, note.message) for note in fit.notes]
                if (estimate := fit.estimate) is None:
                    self.failures.append(Incident(resample, label, str(fit.failure)))
                    continue
                boundaries += estimate.structure.boundaries(pairs) * decided[k][:, None]
                trials += decided[k]
                variables += estimate.structure.variables
                alpha = getattr(estimate.penalty, "alpha", np.nan)
                tuning.append((resample, label, estimate.lam, alpha))
                if k == own:
                    draws.append(estimate.coef)
        self._coefs, self.n_fits = np.array(draws), len(tuning)
        self._units = plan.sample.study.units
        self.tuning = pd.DataFrame(tuning, columns=["resample", "reference", "lam", "alpha"])
        self.boundary_counts = label_pairs(schema, boundaries, pairs)
        self.boundary_trials = pd.Series(trials, self.boundary_counts.index, name="trials")
        self.variable_counts = pd.Series(variables, schema.term_index, name="count")

    @property
    def record(self) -> ModelRecord[ChosenFit]:
        """:meta private:"""
        return self._record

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

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> boot = model.fit(0.01).bootstrap(10, retune=False, rng=0)
        >>> list(boot.conf_int(alpha=0.2))
        ['lower', 'upper']
        """
        draws = self._schema.response.contrasts(self._draws())
        return label_intervals(self._schema, central_bounds(draws, alpha))

    def coef_band(self, term: Label, t: Values | None = None, *, alpha: float = 0.05) -> xr.Dataset:
        """Return beta(t) with its pointwise percentile band: estimate, lower and upper.

        Each is time x class. The limits of `conf_int` apply, and the band is not simultaneous.

        Parameters
        ----------
        term : str
            The term's name, which is usually that of its curve, or its text in the formula.
        t : array_like, shape (times,), optional
            The times; by default 101, evenly spaced over the curve's domain.
        alpha : float
            The level is ``1 - alpha``.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> boot = model.fit(0.01).bootstrap(10, retune=False, rng=0)
        >>> list(boot.coef_band("alpha"))
        ['estimate', 'lower', 'upper']
        """
        return self._band(coef_functions(self._schema, term, t), alpha)

    def partial_effect(
        self, term: Label, at: Values | None = None, *, alpha: float = 0.05
    ) -> xr.Dataset:
        """Return the fit's `PenalizedResults.partial_effect` with its pointwise percentile band.

        Parameters
        ----------
        term, at, alpha
            As in `PenalizedResults.partial_effect`.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> result = fr.PenalizedGLM.from_formula("y ~ s(x)", {"y": x**2 + noise, "x": x}).fit()
        >>> list(result.bootstrap(10, rng=0).partial_effect("x"))
        ['estimate', 'lower', 'upper']
        """
        return self._band(smooth_functions(self._schema, term, at), alpha)

    def pattern(
        self,
        term: Label,
        t: Values | None = None,
        *,
        alpha: float = 0.05,
        classes: ClassPair | None = None,
    ) -> xr.Dataset:
        """Return the fit's `PenalizedResults.pattern` with its pointwise percentile band.

        The band is from the resamples that selected the term.

        Parameters
        ----------
        term, t, alpha, classes
            As in `PenalizedResults.pattern`.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> boot = model.fit(0.01).bootstrap(10, retune=False, rng=0)
        >>> list(boot.pattern("alpha", classes=("S", "G1")))
        ['estimate', 'lower', 'upper']
        """
        fitted = patterns(self._schema, self._derived.moments, term, t, classes)
        resampled = TermScores(self._record, self._draws(), self._units).moments
        return percentile_band(patterns(self._schema, resampled, term, t, classes), alpha, fitted)

    def summary(self) -> Summary:
        """Return the counts of selected boundaries and variables.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> boot = model.fit(0.01).bootstrap(10, retune=False, rng=0)
        >>> "Fits that selected each boundary" in boot.summary().as_text()
        True
        """
        summary, counts = Summary(), self.variable_counts
        shown = (counts.to_numpy() > 0) | (len(counts) <= MOST_TERMS)
        if self._schema.response.by_class and shown.any():
            table = self.boundary_counts.loc[:, shown]
            table.insert(table.shape[1], "(fits)", self.boundary_trials, allow_duplicates=True)
            summary.add("Fits that selected each boundary", table)
        row = counts[shown].to_frame("selected").T
        row.insert(row.shape[1], "(fits)", self.n_fits, allow_duplicates=True)
        summary.add("Fits that selected each variable", row)
        kind = "half-samples" if self._halves else "bootstrap resamples"
        fits = f"{self.n_boot} {kind} x {self._fits_each} fits each"
        summary.note(f"{fits}; {len(self.failures)} failed.")
        if not shown.all():
            summary.note(f"{(~shown).sum()} variables were never selected.")
        return summary

    def tidy(self, table: str = "boundaries") -> pd.DataFrame:
        """Return "boundaries", "variables" or "params" (with intervals) in long form.

        Parameters
        ----------
        table : str
            Which of these tables.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
        >>> boot = model.fit(0.01).bootstrap(10, retune=False, rng=0)
        >>> list(boot.tidy("variables"))
        ['term', 'count', 'frequency']
        """
        check_choice("table", table, ("boundaries", "variables", "params"))
        if table == "variables":
            columns = [self.variable_counts, self.variable_frequencies]
            return pd.concat(columns, axis=1).reset_index()
        if table == "boundaries":
            frequency = self.boundary_frequencies.to_numpy().ravel()
            return tidy_pairs(self.boundary_counts, "count").assign(frequency=frequency)
        fitted = self._schema.response.contrasts(self._record.found.coef)
        params = tidy_rows(self._schema, label_rows(self._schema, fitted), "estimate")
        return params.join(self.conf_int().reset_index(drop=True))

    def examined(self) -> tuple[Fitted, Context]:
        """:meta private:"""
        return examine_fit(self._record, self._derived.sample)

    def _band(self, functions: Functions, alpha: float) -> xr.Dataset:
        fitted = functions(self._record.found.coef[None])
        return percentile_band(functions(self._draws()), alpha, fitted)

    def _draws(self) -> Array:
        """Return the resamples' coefficients, shape (resamples, 1 + columns, width)."""
        if self._halves or not len(self._coefs):
            raise ValueError(
                "Intervals need bootstrap fits for the model's reference, "
                "not half-samples or failures."
            )
        return self._coefs

    def __repr__(self) -> str:
        fits = f"{self.n_fits} fits to {self.n_boot} resamples"
        return f"<BootstrapResults: {fits}, {len(self.failures)} failed>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def run_resamples(
    record: ModelRecord[ChosenFit], plan: ResamplingPlan, count: int, rng: Seed, workers: Workers
) -> BootstrapResults:
    """Fit ``count`` resamples, and warn once of all that failed or were in doubt."""
    check_integer("The number of resamples", count, 1, 1_000_000)
    seeds = generator(rng).integers(2**63, size=count).tolist()
    resamples = run_tasks(fit_resample, plan, seeds, workers, "resamples")
    boot = BootstrapResults(record, plan, resamples)
    if not boot.n_fits:
        raise RuntimeError(f"Every resample failed: {boot.failures[0].reason}.")
    kinds = {"failures": "failed and are left out", "doubts": "gave a warning"}
    reports = [
        f"{len({one[:2] for one in incidents})} of {count * len(plan.responses)} fits to "
        f"resamples {what} (see .{name}). The first: {incidents[0].reason}"
        for name, what in kinds.items()
        if (incidents := getattr(boot, name))
    ]
    if reports:
        warn("\n".join(reports), TuningWarning)
    return boot
