"""Learn a formula's design again inside a fold, so that held-out rows play no part in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._types import Array
from ..data.table import Table
from ..fitting.sample import Sample, TermColumns
from ..formula.design import Design, evaluate
from ..formula.interactions import centring_shift


@dataclass(frozen=True)
class RawRows:
    """A model's formula and its variables, with the raw curves. `Sample.origin` indexes them."""

    design: Design
    table: Table

    def relearn(self, inside: Sample, outside: Sample) -> tuple[Sample, Sample]:
        """Return a fold's two parts, with a design that is learned from the first alone."""
        design, table, weights = self.design.blank(), self.table.take(inside.origin), inside.weights
        rows, calls, _ = evaluate(design.factors, table.counting(weights), "learn")
        if len(rows) < len(weights):
            raise ValueError("the formula is undefined for some of its training rows")
        exog = design.learn(calls, weights, [])
        held_out = design.replay(self.table.take(outside.origin), [], "held-out")[0]
        terms = RawRows(design, table).term_columns(inside.terms.weights, weights)
        return replace(inside, exog=exog, terms=terms), replace(outside, exog=held_out)

    def term_columns(self, term_weights: Array, row_weights: Array) -> TermColumns:
        """Return what fitting needs to know of the learned design's terms."""
        design = self.design
        return TermColumns(
            of_column=design.of_column,
            weights=term_weights,
            categorical=design.categorical(),
            metrics=design.metrics(),
            leading=design.leading(),
            wave_priors=design.wave_priors(),
            balanced=tuple(
                j for j in range(len(design.terms)) if design.leader(j).kind.is_balanced
            ),
            shift=centring_shift(design, self.table, row_weights),
        )


def split_sample(
    sample: Sample, raw: RawRows | None, train: Array, test: Array
) -> tuple[Sample, Sample]:
    """Return a fold's two parts. Without ``raw`` rows, they keep the whole sample's design."""
    parts = sample.split(train, test)
    return parts if raw is None else raw.relearn(*parts)
