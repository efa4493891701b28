"""The names and coding of a model: all that is needed to label a fit and to predict from it."""

from __future__ import annotations

from dataclasses import dataclass
from types import UnionType

import numpy as np
import pandas as pd

from .._types import Array, Label
from .._util import listing, unknown
from ..formula.design import Design
from ..formula.factors import Factor
from ..formula.kinds.base import CurveKind
from ..formula.kinds.fd import FdKind
from ..formula.random_intercepts import RandomTerm
from ..responses.base import Response


@dataclass(frozen=True, kw_only=True)
class Schema:
    """The labels and coding of a model. It holds no rows, and is all that predicting needs."""

    response: Response
    intercept: bool
    standardize: str | None
    columns: list[Label]
    terms: list[Label]
    #: Each column's position in ``terms``.
    of_column: Array
    #: Whether there is an offset, or the variable that holds it.
    offset: bool | str
    #: The same for sampling weights.
    sampling_weights: bool | str = False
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
    def parameter_terms(self) -> list[Label]:
        """The term of each of `parameter_index`."""
        return ["Intercept"] * self.intercept + [self.terms[j] for j in self.of_column]

    @property
    def fd_terms(self) -> list[Label]:
        """The terms that have a beta(t)."""
        return self.terms_of(FdKind)

    @property
    def curves(self) -> dict[Label, list[int]]:
        """The positions of each curve's ``fd()`` and ``shape()`` terms, with their interactions."""
        found: dict[Label, list[int]] = {}
        for j in range(len(self.terms)) if self.design else ():
            assert self.design is not None
            if isinstance((leader := self.design.leader(j)).kind, CurveKind):
                names = leader.schedules or leader.expression.variables
                found.setdefault(", ".join(names), []).append(j)
        return found

    @property
    def curves_of_several_terms(self) -> list[Label]:
        return [name for name, terms in self.curves.items() if len(terms) > 1]

    @property
    def random_terms(self) -> list[RandomTerm]:
        """The random intercepts, without those that serve as clusters."""
        return [one for one in self.design.random if not one.as_clusters] if self.design else []

    def clusters_note(self, *, penalised: bool) -> str | None:
        """Say which random intercepts a result takes as clusters, and why."""
        terms, why = self.design.random if self.design else [], "fit() has no random intercepts"
        if not penalised:
            terms = [term for term in terms if term.as_clusters]
            why = "The response is constant within their levels"
        spelt = ", ".join(f"(1 | {term.name})" for term in terms)
        return f"Taken as clusters: {spelt}. {why}." if terms else None

    def terms_of(self, kind: type | UnionType) -> list[Label]:
        return [self.terms[j] for j in self.positions_of(kind)]

    def positions_of(self, kind: type | UnionType) -> list[int]:
        kinds = [self.design.leader(j).kind for j in range(len(self.terms))] if self.design else []
        return [j for j, one in enumerate(kinds) if isinstance(one, kind)]

    def term_position(self, term: Label) -> int:
        """Find a term by its name, or by its text in the formula."""
        if term in self.terms:
            return self.terms.index(term)
        texts = ["".join(one.text.split()) for one in self.design.terms] if self.design else []
        if "".join(str(term).split()) in texts:
            return texts.index("".join(str(term).split()))
        raise ValueError(unknown("term", term, self.terms))

    def curve_positions(self, term: Label, kind: type = FdKind) -> list[int]:
        """Find a term of this kind. The name of a curve with windows finds them all."""
        names, found = self.terms_of(kind), {}
        if self.design is not None and term not in self.terms:
            wanted = "".join(str(term).split())
            for j in map(self.terms.index, names):
                own, leader = self.design.terms[j], self.design.leader(j)
                text = ":".join(self.design.factors[i].code for i in own.factors)
                alone = len(own.factors) == 1 and leader.expression.variables == [term]
                if alone or "".join(text.split()) == wanted:
                    found[j] = text
        if len(set(found.values())) == 1:
            return list(found)
        if self.terms[position := self.term_position(term)] not in names:
            what = "an fd()" if kind is FdKind else "an fd() or shape()"
            raise ValueError(f"{term!r} is not {what} term; those are: {listing(names) or 'none'}.")
        return [position]

    def curve_factor(self, term: Label, kind: type = FdKind) -> Factor:
        """Return the factor that is a term's curve. The options are those of `curve_positions`."""
        first = self.curve_positions(term, kind)[0]
        assert self.design is not None
        return self.design.leader(first)

    def curve_kind(self, position: int) -> CurveKind:
        """Return what the curve of an ``fd()`` or ``shape()`` term learned."""
        assert self.design is not None
        kind = self.design.leader(position).kind
        assert isinstance(kind, CurveKind)
        return kind

    def blocks(self, positions: list[int], values: Array) -> tuple[Factor, Array]:
        """Return the curve of some terms, and their rows of ``values`` laid out on its columns.

        That is from shape (draws, 1 + columns, ...) to (draws, levels, the curve's columns, ...).
        """
        assert self.design is not None
        factor, total = self.design.leader(positions[0]), np.zeros(())
        size = len(factor.kind.labels())
        for j in positions:
            own, piece = values[:, 1:][:, self.of_column == j], range(size)[self.design.piece(j)]
            own = own.reshape(len(own), own.shape[1] // len(piece), len(piece), *own.shape[2:])
            padding = [(0, 0)] * own.ndim
            padding[2] = (piece.start, size - piece.stop)
            total = total + np.pad(own, padding)
        return factor, total
