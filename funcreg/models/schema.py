"""The names and coding of a model: all that is needed to label a fit and to predict from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._util import Array, listing, unknown
from ..basis.features import CurveFeatures
from ..data import Curves
from ..data.table import Source
from ..data.values import as_times
from ..families import Family, Multinomial
from ..formula.design import Design
from ..formula.factors import Factor
from ..formula.functions import CurveCall


@dataclass
class Schema:
    """Labels for the arrays of a fit.

    Attributes
    ----------
    classes : list or None
        None unless the response is categorical.
    reference : int or None
        The class that ``params`` is shown against; None in the symmetric form.
    all_pairs : bool
        Whether a fit decides on every pair of classes, not only those with the reference.
    of_column : ndarray of int, shape (columns,)
        Each column's position in ``terms``.
    ones_column : int or None
        Where the intercept stood in an array ``exog``.
    offset : bool or str
        Whether there is one, or the variable that holds it.
    """

    response: str
    family: Family
    classes: list[Any] | None
    reference: int | None
    all_pairs: bool
    intercept: bool
    standardize: str | None
    columns: list[Any]
    terms: list[Any]
    of_column: Array
    design: Design | None
    response_factor: Factor | None
    ones_column: int | None
    named_columns: bool
    offset: bool | str

    @property
    def multinomial(self) -> bool:
        return isinstance(self.family, Multinomial)

    @property
    def term_index(self) -> pd.Index:
        return pd.Index(self.terms, name="term", tupleize_cols=False)

    @property
    def parameter_index(self) -> pd.Index:
        return pd.Index(["Intercept", *self.columns], tupleize_cols=False)[1 - self.intercept :]

    def class_index(self, positions: Any = slice(None)) -> pd.Index:
        return pd.Index(self.class_list(), name=self.response)[positions]

    def class_list(self) -> list[Any]:
        if self.classes is None:
            raise TypeError(f"This needs classes, but the family is {self.family!r}.")
        return self.classes

    @property
    def shown(self) -> list[int]:
        """The classes that have a column in ``params``."""
        return [k for k in range(len(self.class_list())) if k != self.reference]

    def contrasts(self, coef: Array) -> Array:
        """Go from all classes, on the last axis, to the coefficients that ``params`` shows."""
        if not self.multinomial:
            return coef[..., 0]
        if self.reference is not None:
            coef = coef - coef[..., [self.reference]]
        return coef[..., self.shown]

    def label_rows(self, values: Array, classes: Any) -> pd.DataFrame | pd.Series:
        """Label values, shape (1 + columns, ...), leaving out an intercept that is not there."""
        index, values = self.parameter_index, values[1 - self.intercept :].copy()
        if values.ndim == 1:
            return pd.Series(values, index, name=self.response)
        return pd.DataFrame(values, index, self.class_index(classes))

    def label_fits(self, values: Array, lams: Array) -> xr.DataArray:
        """Label the `contrasts` of several fits, shape (fits, 1 + columns[, classes])."""
        labels = {"parameter": self.parameter_index}
        if self.multinomial:
            labels["class"] = self.class_index(self.shown).rename(None)
        coords = {"lam": ("fit", lams), **labels}
        return xr.DataArray(values[:, 1 - self.intercept :], coords, ["fit", *labels], "params")

    def pairs(self, reference: int | None) -> list[tuple[int, int]]:
        """Return the pairs of classes that a fit with this reference decides on."""
        every = combinations(range(len(self.classes or [])), 2)
        return [pair for pair in every if self.all_pairs or reference in pair]

    def label_pairs(self, values: Array, pairs: list[tuple[int, int]]) -> pd.DataFrame:
        """Label values of shape (pairs, terms)."""
        labels = pd.Index(self.classes or [])
        codes = np.array(pairs, int).reshape(-1, 2).T
        index = pd.MultiIndex.from_arrays(
            [labels[side] for side in codes], names=["class", "versus"]
        )
        return pd.DataFrame(values.reshape(len(pairs), len(self.terms)), index, self.term_index)

    def class_position(self, label: Any, role: str = "class") -> int:
        if label not in self.class_list():
            raise ValueError(unknown(role, label, self.class_list()))
        return self.class_list().index(label)

    def term_position(self, term: Any) -> int:
        """Find a term by its name, or by its text in the formula."""
        if term in self.terms:
            return self.terms.index(term)
        texts = ["".join(one.text.split()) for one in self.design.terms] if self.design else []
        if "".join(str(term).split()) in texts:
            return texts.index("".join(term.split()))
        raise ValueError(unknown("term", term, self.terms))

    @property
    def curve_terms(self) -> list[Any]:
        design = self.design
        return [name for j, name in enumerate(self.terms) if design and design.curve_of(j)]

    def curve(self, term: Any) -> CurveFeatures:
        position = self.term_position(term)
        curve = self.design.curve_of(position) if self.design else None
        if curve is None:
            raise ValueError(
                f"{term!r} is not an fd() term; those are: {listing(self.curve_terms) or 'none'}."
            )
        return curve

    def raw_curves(self, term: Any, data: Any) -> tuple[Curves, pd.Index]:
        """Return what a term's ``fd()`` is given, for the subjects of ``data`` that have it."""
        features = self.curve(term)
        assert self.design is not None
        own = replace(self.design, factors=[f for f in self.design.factors if f.curve is features])
        table = own.table_from(Source(data))
        rows, values, _ = own.evaluate(table, "replay")
        if not values or not isinstance(values[0], CurveCall):
            raise ValueError(f"No subject has the curve of {term!r}.")
        return values[0].curves, table.ids[rows]

    def functions(self, term: Any, t: Any, values: Array, classes: Any) -> xr.DataArray:
        """Turn a term's rows of ``values``, shape (draws, 1 + columns[, classes]), into functions.

        The result's dimensions are draw, time, and where they apply level and class.
        """
        curve, position = self.curve(term), self.term_position(term)
        times = curve.axis.grid() if t is None else as_times(t if np.ndim(t) else [t], "t")
        basis, rows = curve.beta_basis(times), np.flatnonzero(self.of_column == position)
        size = basis.shape[1]
        blocks = values[:, 1 + rows].reshape(
            len(values), len(rows) // size, size, *values.shape[2:]
        )
        coords: dict[str, Any] = {"time": times}
        functions = np.einsum("tm,dlm...->dtl...", basis, blocks)
        assert self.design is not None
        if len(self.design.layout[position]) > 1:
            own = next(
                f.code for i in self.design.layout[position] if (f := self.design.factors[i]).curve
            )
            names = [self.columns[row].replace(f"{own}[0]", "").strip(":") for row in rows[::size]]
            coords["level"] = names
        else:
            functions = functions[:, :, 0]
        if values.ndim == 3:
            coords["class"] = np.asarray(self.class_index(classes))
        return xr.DataArray(functions, coords, ["draw", *coords], name=self.terms[position])
