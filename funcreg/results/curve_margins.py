"""A curve's marginal effect: the m(t) whose integral against a small change gives its effect.

Each of a term's basis functions is added to the curve in turn. That gives the integral of m against
each, and so m's projection on the basis. For a plain ``fd(x)``, the integrals follow from beta.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from .._types import Array, Label, Values
from ..basis.axis import is_outside
from ..data import Curves
from ..formula.changes import STEP, Change, Changes, FactorValues
from ..formula.design import Design, evaluate
from ..formula.kinds.fd import FdCall, FdKind
from ..formula.kinds.shape import ShapeKind
from ..records.schema import Schema
from .labels import label_curves
from .mean_changes import MeanChanges

#: The step for ``shape()``, in standard deviations. Its features are counts, which a tiny step
#: would not change.
_SHAPE_STEP = 0.02


def curve_effect(means: MeanChanges, alone: Array, term: Label, t: Values | None) -> xr.DataArray:
    """Return m(t). ``alone`` has each column's effect by itself, shape (columns, classes or 1)."""
    schema, changes, design = means.record.schema, means.changes, means.record.schema.design
    positions, is_named, is_whole = _find(schema, changes, term)
    kind = schema.curve_kind(positions[0])
    assert design is not None and isinstance(kind, FdKind)
    i, slopes = design.terms[positions[0]].leader, None
    basis: Callable[[Array], Array] = kind.features.beta_basis
    if changes is not None and not _is_an_integral(changes, i, is_named):
        name = str(term) if is_named else _curves(changes, i)[0]
        factors = changes.users(name) if is_whole else [i]
        slopes = _along_basis(changes, name, kind, factors)
        has_shape = any(isinstance(design.factors[k].kind, ShapeKind) for k in factors)
        is_steep = has_shape or any(_is_derivative(changes, k) for k in factors)
        basis = partial(_dual_basis, kind, is_steep)
    elif is_whole and any(i in one.factors and one.factors != [i] for one in design.terms):
        slopes = ({i: np.tile(x, (len(means.rows.exog), 1))} for x in np.eye(len(kind.labels())))
    if changes is None or slopes is None:
        blocks = schema.blocks(positions, np.insert(alone, 0, 0, axis=0)[None])[1]
    else:
        found, draws = [], means.predictive_draws
        for one in slopes:
            parts: Iterable[Change]
            if is_whole:
                parts = [changes.through_terms(one)]
            else:
                parts = _by_level(design, positions, one[i])
            found.append([means.slope_along(part, *draws).mean(axis=0) for part in parts])
        blocks = np.swapaxes(found, 0, 1)[None]
    blocks = blocks[..., 0] if blocks.shape[-1] == 1 else blocks
    functions = label_curves(schema, term, positions, t, basis, blocks).isel(draw=0)
    if is_whole and "level" in functions.dims:  # the curve is only in an interaction
        return functions.isel(level=0, drop=True)
    return functions


def _find(schema: Schema, changes: Changes | None, term: Label) -> tuple[list[int], bool, bool]:
    """Return the terms' positions, whether ``term`` names a curve, and whether its effect is whole.

    One window, or an interaction, asks only for the part that passes through that term.
    """
    terms = schema.design.terms if schema.design else []
    for j in schema.positions_of(FdKind):
        if changes is not None and term in _curves(changes, terms[j].leader):
            return [k for k, one in enumerate(terms) if one.factors == terms[j].factors], True, True
    positions = schema.curve_positions(term)
    has_all_windows = len(positions) == len(schema.curve_kind(positions[0]).pieces())
    return positions, False, has_all_windows and len(terms[positions[0]].factors) == 1


def _curves(changes: Changes, i: int) -> list[str]:
    names = changes.design.factors[i].expression.variables
    return [name for name in names if isinstance(changes.table.variables[name], Curves)]


def _is_an_integral(changes: Changes, i: int, is_named: bool) -> bool:
    """Say whether a change to the curve acts through this factor's beta and nothing else.

    In ``fd(a - b)`` the curve is their difference, unless one of them was named.
    """
    factor, (name, *others) = changes.design.factors[i], _curves(changes, i)
    if others and not is_named:
        if _is_derivative(changes, i):
            raise ValueError(f"{factor.code} has several curves. Name one, such as {name!r}.")
        return True
    is_raw = not (factor.expression.transformed_curve or _is_derivative(changes, i))
    return is_raw and changes.users(name) == [i]


def _is_derivative(changes: Changes, i: int) -> bool:
    """Only the factor's call knows its options, so it is run on one row."""
    factor = changes.design.factors[i]
    first = changes.table.only(factor.expression.variables).take(np.arange(1))
    call = evaluate([factor], first, "held-out")[1][0]
    return isinstance(call, FdCall) and call.options.deriv > 0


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
    for function in basis.T * ~is_outside(unit):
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


def _dual_basis(kind: FdKind, is_steep: bool, times: Array) -> Array:
    """Return the functions that rebuild m from its integrals against the smoothing basis.

    A derivative or a filter makes m steep. If the times are a fine grid of the domain, the
    integrals are then by the trapezoid rule on it, so that this rule gives a change's effect.
    """
    size, unit = kind.features.smoother.basis.nbasis, kind.axis.to_unit(times)
    steps = np.diff(unit)
    is_fine = (
        len(steps)
        and np.allclose(unit[[0, -1]], [0, 1])
        and 0 < steps.min() <= steps.max() < 0.5 / size
    )
    grid = times if is_steep and is_fine else kind.axis.grid(10 * len(kind.times()))
    basis, steps = np.nan_to_num(kind.basis(grid)), np.diff(kind.axis.to_unit(grid))
    weights = np.convolve(steps, [0.5, 0.5]) * (kind.axis.end - kind.axis.start)
    return kind.basis(times) @ np.linalg.pinv(basis.T * weights @ basis, 1e-8, hermitian=True)
