"""Centre the curves and numbers in an interaction, so that their origin does not matter.

The product of a temperature near 37 and a treatment's indicator is nearly 37 times the indicator. A
penalty or a prior would then mostly act on the treatment's main effect, and miss the interaction.
But

    (temperature - mean) * treated = temperature * treated - mean * treated,

so where ``treated`` is in the model too, centring only changes the coordinates. This module finds
that change of coordinates, and `standardize` applies it and undoes it.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy import sparse

from .._types import Array
from ..data.table import Table
from .design import Design, evaluate


def centring_shift(design: Design, table: Table, weights: Array) -> sparse.csr_array | None:
    """Return S, shape (columns, columns), such that X + X S has centred interactions.

    That holds up to a constant in each column, which the intercept absorbs. With nothing to centre,
    the result is None.
    """
    interactions = [j for j, term in enumerate(design.terms) if len(term.factors) > 1]
    in_products = {i for j in interactions for i in design.terms[j].factors}
    numeric = sorted(i for i in in_products if design.factors[i].kind.levels is None)
    if not numeric:
        return None
    factors = [design.factors[i] for i in numeric]
    rows, calls, _ = evaluate(factors, table, "held-out")
    means = {
        i: np.average(factor.apply(call, table.ids[rows], []), axis=0, weights=weights[rows])
        for i, factor, call in zip(numeric, factors, calls, strict=True)
    }
    expansion = _CentredProduct(design, means)
    pieces = [piece for j in interactions for piece in expansion.pieces(j)]
    if not pieces:
        return None
    sources, targets, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return sparse.csr_array((values, (sources, targets)), shape=(len(design.of_column),) * 2)


#: Entries of the shift: their rows, their columns and their values.
_Piece = tuple[Array, Array, Array]


class _CentredProduct:
    """Multiplies out a product of centred factors, in terms of the model's own columns."""

    def __init__(self, design: Design, means: dict[int, Array]) -> None:
        self._design, self._means = design, means
        self._starts = np.cumsum([0, *(len(term.columns) for term in design.terms)])
        self._terms_with: dict[frozenset[int], list[int]] = {}
        for j, term in enumerate(design.terms):
            self._terms_with.setdefault(frozenset(term.factors), []).append(j)

    def pieces(self, term: int) -> list[_Piece]:
        """Centre as many of a term's factors as the model has lower-order terms for."""
        found: dict[tuple[int, ...], _Piece] = {}
        for factor in sorted(self._means.keys() & set(self._design.terms[term].factors)):
            # Each subset of the centred factors adds a piece, with those factors at minus their
            # means.
            added = {(*rest, factor): self._piece(term, {*rest, factor}) for rest in [(), *found]}
            if all(added.values()):
                found |= {fixed: piece for fixed, piece in added.items() if piece}
        return list(found.values())

    def _piece(self, term: int, fixed: set[int]) -> _Piece | None:
        """Write a term, with some factors at minus their means, in lower-order terms' columns.

        The two are matched on made-up rows that hold every combination of the other factors' levels
        and columns, so the match holds for any data. If there is no exact match, the result is
        None.
        """
        design = self._design
        varying = [i for i in design.terms[term].factors if i not in fixed]
        sizes = [len(design.factors[i].kind.levels or self._means[i]) for i in varying]
        count = int(np.prod(sizes))
        values = {i: np.tile(-self._means[i], (count, 1)) for i in fixed}
        for i, size, codes in zip(varying, sizes, np.indices(sizes), strict=True):
            values[i] = np.eye(size)[codes.ravel()] if i in self._means else codes.ravel()

        # A category's contrasts span its levels only together with the term that leaves it out.
        categories = [i for i in varying if i not in self._means]
        lower = [
            j
            for size in range(len(categories) + 1)
            for left_out in combinations(categories, size)
            for j in self._terms_with.get(frozenset(varying) - set(left_out), [])
        ]
        constant = np.ones((count, int(design.intercept and categories == varying)))
        basis = np.hstack([*(design.columns(j, values, count) for j in lower), constant])
        target = design.columns(term, values, count)
        solution = np.linalg.lstsq(basis, target, rcond=None)[0]
        rounding = 1e-12 * np.abs(target).max(axis=0, initial=0)
        if (np.abs(basis @ solution - target) > 1000 * rounding).any():
            return None
        sources = np.array([c for j in lower for c in range(*self._starts[j : j + 2])], int)
        rows, columns = np.nonzero(np.abs(solution[: len(sources)]) > rounding)
        return sources[rows], self._starts[term] + columns, solution[rows, columns]
