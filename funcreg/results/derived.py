"""What results need beyond their record, and the one step that freezes it all for a file.

Each of these things is costly and needs the training rows. So it is read from the record if a file
kept it, and is otherwise worked out when it is first asked for.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

from .._types import Array
from ..diagnostics.findings import Finding
from ..fitting.sample import Sample
from ..formula.kinds.base import CurveKind
from ..inference.wald import Wald, WaldFit, wald_fit
from ..records.fit import ChosenFit, SavedPath
from ..records.model import ModelRecord, SavedEffects, ScoreMoments
from ..responses.numbers import Numbers
from ..selection.intervals import HeldOutErrors
from ..selection.parallel import blas_threads
from ..selection.penalised_errors import penalised_errors
from .contributions import mean_density
from .effects import TermScores, pattern_positions
from .members import why_no_errors


class Derived:
    """A new penalised fit also passes its ``path``, and the ``sample`` that it has already made."""

    def __init__(self, record: ModelRecord, path: Any = None, sample: Sample | None = None) -> None:
        self._record, self._found, self.path, self._sample = record, record.found, path, sample
        self._baselines: dict[tuple[int, ...], Array] = {}

    def frozen(self, findings: list[Finding] | None, include_data: bool) -> ModelRecord:
        """Return the record for a file, which needs no training rows to answer as these results."""
        record, found, schema = self._record, self._found, self._record.schema
        if isinstance(found, ChosenFit):
            tables = SavedPath(self.path.table, self.path.term_norms, self.path.stop_reasons)
            found = replace(found, path=tables, held_out=self.held_out, wald=self.wald)
            if not include_data:
                found = replace(found, splitting=replace(found.splitting, groups=None, folds=None))
        if record.training is not None:
            moments = {one: self._scores.moments(one) for one in pattern_positions(schema)}
            record = replace(
                record,
                baselines={j: self.baseline((j,)) for j in schema.positions_of(CurveKind)},
                effects=SavedEffects(sizes=self.effect_sizes, moments=moments),
            )
        training = record.rows().anonymised() if include_data else None
        return replace(record, found=found, training=training, findings=findings)

    @property
    def sample(self) -> Sample:
        return self._sample or self._record.rows().sample(self._record.schema)

    @cached_property
    def held_out(self) -> HeldOutErrors | None:
        """The errors behind a number's prediction intervals. A posterior comes with its own."""
        record, fit = self._record, self._found
        is_needed = isinstance(fit, ChosenFit) and isinstance(record.schema.response, Numbers)
        if fit.held_out is not None or record.training is None or not is_needed:
            return fit.held_out
        lam, effective_rows = fit.estimate.lam, fit.nobs / fit.design_effect.on_rows
        if fit.options.refit:
            # Many lambdas give the same refit. At the largest of them, a fold may lose a term.
            table = self.path.table
            lam = float(table["lam"][table["llf"] == fit.estimate.llf].min())
        penalty = fit.estimate.penalty
        return penalised_errors(
            self.sample, penalty, fit.options, lam, fit.splitting, effective_rows
        )

    @cached_property
    def wald(self) -> Wald | None:
        """The sampling distribution of ``fit(0)``. Other penalised fits have none."""
        fit = self._found
        if fit.wald is not None or why_no_errors(self._record) or not (found := self.wald_fit()):
            return fit.wald
        with blas_threads(fit.coef.size * int(fit.nobs)):
            return found.distribution(fit.design_effect.dispersion)

    def wald_fit(self) -> WaldFit | None:
        """Return what the exact df of a robust contrast need. It is too large to keep or save."""
        if (training := self._record.training) is None:
            return None
        with blas_threads(training.exog.size):
            return wald_fit(self.sample, training.penalty, self._found.options, self._found.coef)

    @cached_property
    def effect_sizes(self) -> Array:
        return self._scores.sizes() if (saved := self._record.effects) is None else saved.sizes

    def moments(self, positions: tuple[int, ...]) -> ScoreMoments:
        saved = self._record.effects
        return self._scores.moments(positions) if saved is None else saved.moments[positions]

    def baseline(self, positions: tuple[int, ...]) -> Array:
        """Return these terms' `mean_density`."""
        if (saved := self._record.baselines).keys() >= set(positions):
            return sum((saved[j] for j in positions[1:]), saved[positions[0]])
        if positions not in self._baselines:
            self._baselines[positions] = mean_density(self._record, positions)
        return self._baselines[positions]

    @cached_property
    def _scores(self) -> TermScores:
        return TermScores(self._record, self._found.draws[0])
