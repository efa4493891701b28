"""Ask patsy how each term is coded, and keep the answer as plain data."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from .._types import Array
from .factors import Factor


@dataclass
class Product:
    """Columns that are products of factors' columns; the first factor's vary fastest.

    ``contrasts`` holds a (levels, columns) matrix for a categorical factor, and otherwise None.
    Such a factor's values are its codes, or else each row's share in each level.
    """

    factors: list[int]
    contrasts: list[Array | None]

    def columns(self, values: Mapping[int, Array], n: int) -> Array:
        result = np.ones((n, 1))
        for factor, contrast in zip(self.factors, self.contrasts, strict=True):
            own = values[factor]
            if contrast is not None:
                own = contrast[own] if own.ndim == 1 else own @ contrast
            result = (own[:, :, None] * result[:, None, :]).reshape(n, -1)
        return result


@dataclass
class Term:
    """One penalty group: its short name, its text in the formula, and its columns."""

    name: str
    text: str
    factors: list[int]
    products: list[Product]
    columns: list[str]
    #: Its position in `Kind.pieces`: the window, if the curve is split into windows.
    piece: int = 0

    @property
    def leader(self) -> int:
        return (self.products[0].factors if self.products else self.factors)[0]


def name_terms(layout: list[list[int]], factors: list[Factor]) -> list[tuple[str, str]]:
    """Return each term's name and text. The name is its one variable, unless that is shared."""
    texts = [":".join(factors[i].code for i in term) for term in layout]
    short = []
    for term, text in zip(layout, texts, strict=True):
        variables = factors[term[0]].expression.variables
        short.append(variables[0] if len(term) == len(variables) == 1 else text)
    repeated = {name for name, same in itertools.groupby(sorted(short)) if len(list(same)) > 1}
    return [(text if x in repeated else x, text) for x, text in zip(short, texts, strict=True)]


def code_terms(
    layout: list[list[int]], factors: list[Factor], contrasts: list[Any], intercept: bool
) -> list[Term]:
    """Code the terms as patsy would, which avoids redundant columns.

    A category with one level has no contrast, so a term may be left with no column. It is left out.
    """
    stand_ins = [patsy.LookupFactor(str(i)) for i in range(len(factors))]
    sample: dict[str, Any] = {str(i): np.zeros(1) for i in range(len(factors))}
    for i, factor in enumerate(factors):
        if (levels := factor.kind.levels) is not None:
            sample[str(i)] = patsy.builtins.C(
                levels[:1], contrasts[i] if levels[1:] else None, levels
            )
    described = [patsy.Term([stand_ins[i] for i in term]) for term in layout]
    try:
        (info,) = patsy.design_matrix_builders(
            [[patsy.INTERCEPT] * intercept + described], lambda: iter([sample]), 0
        )
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot code the categories: {error}") from None

    terms = []
    for term, key, (name, text) in zip(layout, described, name_terms(layout, factors), strict=True):
        curves = [i for i in term if factors[i].kind.metric() is not None]
        if len(curves) > 1:
            raise ValueError(
                f"In {text}: an interaction of two curves or s() terms is not supported."
            )
        pieces = factors[(curves or term)[0]].kind.pieces()
        for piece, (suffix, part) in enumerate(pieces.items()):
            products, columns = [], []
            for subterm in info.term_codings[key]:
                coded = {int(f.name()): subterm.contrast_matrices.get(f) for f in subterm.factors}
                # A curve varies fastest, so that each level's coefficients stay together.
                order = sorted(coded, key=lambda i: i not in curves)
                stem = name if len(term) == 1 else None
                labels = [_labels(factors[i], coded[i], stem, suffix) for i in order]
                labels[0] = labels[0][part]
                for combination in itertools.product(*reversed(labels)):
                    by_factor = dict(zip(reversed(order), combination, strict=True))
                    columns.append(":".join(by_factor[i] for i in coded))
                matrices = [
                    None if coded[i] is None else np.array(coded[i].matrix, float) for i in order
                ]
                products.append(Product(order, matrices))
            terms.append(Term(name + suffix, text + suffix, term, products, columns, piece))
    return [term for term in terms if term.columns]


def _labels(factor: Factor, contrast: Any, name: str | None, piece: str) -> list[str]:
    if contrast is not None:
        return [factor.code + suffix for suffix in contrast.column_suffixes]
    grouped = factor.kind.metric() is not None or factor.code.startswith("vec(")
    stem = name if name and grouped else factor.code
    stem += piece if factor.kind.metric() is not None else ""
    return [f"{stem}[{component}]" for component in factor.kind.labels()] or [stem]
