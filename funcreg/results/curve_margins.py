"""A curve's marginal effect: the m(t) whose integral against a small change gives its effect.

Each of a term's basis functions is added to the curve in turn. That gives the integral of m against
each, and so m's projection on the basis. For a plain ``fd(x)``, the integrals follow from beta.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .._types import Array, Label, Values
from ..data import Curves
from ..formula.changes import STEP, Change, Changes, FactorValues
from ..formula.design import Design, evaluate
from ..formula.kinds.fd import FdKind
from ..formula.kinds.shape import ShapeKind
from .labels import label_curves
from .mean_changes import MeanChanges

#: The step for ``shape()``, in standard deviations. Less would not move its counts.
_SHAPE_STEP = 0.02


def curve_effect(means: MeanChanges, alone: Array, term: Label, t: Values | None) -> xr.DataArray:
    """``alone`` has the effect of each column by itself, shape (columns, classes or 1)."""
    schema, changes, design = means.record.schema, means.changes, means.record.schema.design
    with_curve = [
        j
        for j in schema.positions_of(FdKind)
        if changes and term in _curves(changes, changes.design.terms[j].leader)
    ]
    positions = with_curve[:1] or schema.curve_positions(term)
    assert design is not None
    first, kind = design.terms[positions[0]], schema.curve_kind(positions[0])
    assert isinstance(kind, FdKind)
    i = first.leader
    basis: Callable[[Array], Array] = kind.features.beta_basis
    is_whole = bool(with_curve) or (first.factors == [i] and len(positions) == len(kind.pieces()))
    positions = (
        [j for j, x in enumerate(design.terms) if x.factors == first.factors]
        if is_whole
        else positions
    )
    blocks = schema.blocks(positions, np.insert(alone, 0, 0, axis=0)[None])[1][0]

    def effects(slopes: Iterator[FactorValues], changes: Changes) -> Array:
        each = (
            [changes.through_terms(x)] if is_whole else _by_level(design, positions, x[i])
            for x in slopes
        )
        draws = means.record.found.draws
        return np.swapaxes(
            [[means.average(x, *draws).mean(axis=0) for x in one] for one in each], 0, 1
        )

    if changes is not None:
        name = str(term) if with_curve else _curves(changes, i)[0]
        if not _is_an_integral(changes, i, is_named=bool(with_curve)):
            factors = changes.users(name) if is_whole else [i]
            blocks, basis = (
                effects(_along_basis(changes, name, kind, factors), changes),
                _dual_basis(kind),
            )
        elif is_whole and any(i in one.factors and one.factors != [i] for one in design.terms):
            units = np.eye(len(kind.labels()))
            blocks = effects(({i: np.tile(x, (len(means.rows.exog), 1))} for x in units), changes)
    blocks = blocks[..., 0] if blocks.shape[-1] == 1 else blocks
    functions = label_curves(schema, term, positions, t, basis, blocks[None]).isel(draw=0)
    return functions.isel(level=0, drop=True) if is_whole and first.factors != [i] else functions


def _curves(changes: Changes, i: int) -> list[str]:
    names = changes.design.factors[i].expression.variables
    return [name for name in names if isinstance(changes.table.variables[name], Curves)]


def _is_an_integral(changes: Changes, i: int, is_named: bool) -> bool:
    """Say whether a change to the curve acts through this factor's beta and nothing else.

    In ``fd(a - b)`` the curve is their difference, unless one of them was named.
    """
    factor, (name, *others) = changes.design.factors[i], _curves(changes, i)
    first = changes.table.only(factor.expression.variables).take(np.arange(1))
    call: Any = evaluate([factor], first, "held-out")[1][0]
    if others and not is_named:
        if call.options.deriv:
            raise ValueError(f"{factor.code} has several curves. Name one, such as {name!r}.")
        return True
    is_alone = changes.users(name) == [i]
    return is_alone and not call.options.deriv and not factor.expression.transformed_curve


def _along_basis(
    changes: Changes, name: str, kind: FdKind, factors: list[int]
) -> Iterator[FactorValues]:
    """Yield the factors' slopes as each of the kind's basis functions is added to a curve."""
    curves = changes.table.variables[name]
    assert isinstance(curves, Curves)
    unit, seen = kind.axis.to_unit(curves.times), curves.points()[2]
    basis = kind.features.smoother.basis.on_unit_interval(unit.clip(0, 1), 0)
    spread, twice = seen.std() or 1.0, curves.take(np.tile(np.arange(len(curves)), 2))
    small = STEP * np.clip(np.abs(seen).min(), 1e-3 * spread, spread)
    for function in basis.T * (np.abs(unit - 0.5) < 0.5 + 1e-9):
        slopes = {}
        for i in (i for i in factors if changes.design.factors[i].kind.levels is None):
            is_shape = isinstance(changes.design.factors[i].kind, ShapeKind)
            step = _SHAPE_STEP * spread if is_shape else small
            both = np.concatenate([curves.values + sign * step * function for sign in (1, -1)])
            try:
                up, down = changes.run(i, {name: replace(twice, values=both)}, copies=2)
            except ValueError as error:
                raise ValueError(
                    f"A small change to {name!r} has no effect to report. {error}"
                ) from None
            slopes[i] = (up - down) / (2 * step)
        yield slopes


def _by_level(design: Design, positions: list[int], slopes: Array) -> Iterator[Change]:
    """Yield the change in each level's columns of these terms, given their curve's slopes."""
    own = [slopes[:, design.piece(j)] for j in positions]
    columns = [np.flatnonzero(design.of_column == j) for j in positions]
    by_level = [one.reshape(-1, x.shape[1]) for one, x in zip(columns, own, strict=True)]
    return (Change(one, np.hstack(own)) for one in np.hstack(by_level))


def _dual_basis(kind: FdKind) -> Callable[[Array], Array]:
    """Return the functions that rebuild a curve from its integrals against the smoothing basis."""
    basis = np.nan_to_num(kind.basis(kind.axis.grid(10 * len(kind.times()))))
    weights = np.full(len(basis), (kind.axis.end - kind.axis.start) / (len(basis) - 1))
    weights[[0, -1]] /= 2
    inverse = np.linalg.pinv(basis.T * weights @ basis, 1e-8, hermitian=True)
    return lambda times: kind.basis(times) @ inverse
