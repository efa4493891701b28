"""The names and coding of a model: all that is needed to label a fit and to predict from it."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from .._util import Array, Label, listing, unknown
from ..formula.design import Design
from ..formula.factors import Factor
from ..responses.base import Response


@dataclass(frozen=True, kw_only=True)
class Schema:
    response: Response
    intercept: bool
    standardize: str | None
    columns: list[Label]
    terms: list[Label]
    #: Each column's position in ``terms``.
    of_column: Array
    #: Whether there is an offset, or the variable that holds it.
    offset: bool | str
    design: Design | None = None
    #: For an array ``exog``: where the intercept stood in it, and whether its columns had names.
    ones_column: int | None = None
    named_columns: bool = False

    @property
    def term_index(self) -> pd.Index:
        return pd.Index(self.terms, name="term", tupleize_cols=False)

    @property
    def parameter_index(self) -> pd.Index:
        return pd.Index(["Intercept", *self.columns], tupleize_cols=False)[1 - self.intercept :]

    @property
    def curve_terms(self) -> list[Label]:
        design = self.design
        return [name for j, name in enumerate(self.terms) if design and design.leader(j).kind.curve]

    def term_position(self, term: Label) -> int:
        """Find a term by its name, or by its text in the formula."""
        if term in self.terms:
            return self.terms.index(term)
        texts = ["".join(one.text.split()) for one in self.design.terms] if self.design else []
        if "".join(str(term).split()) in texts:
            return texts.index("".join(term.split()))
        raise ValueError(unknown("term", term, self.terms))

    def curve_factor(self, term: Label) -> Factor:
        """Return the ``fd()`` in a term."""
        position = self.term_position(term)
        if self.design is None or self.design.leader(position).kind.curve is None:
            raise ValueError(
                f"{term!r} is not an fd() term; those are: {listing(self.curve_terms) or 'none'}."
            )
        return self.design.leader(position)
