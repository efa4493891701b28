"""Move a factor's curves to the training times (`basis.schedule`), and note implausible values."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from .._notes import Note
from ..basis.axis import TimeAxis, learn_axis
from ..basis.schedule import Schedule, learn_schedule
from ..data.curves import Curves, PointwiseCurves, UsedWhole
from ..data.table import Table
from .expression import Expression, is_plain
from .kinds.base import CurveCall
from .kinds.numbers import vec


def learn_schedules(
    expression: Expression, table: Table, known: dict[Hashable, Schedule]
) -> tuple[dict[str, Schedule], bool]:
    """Return the schedule of each curve in an expression, and whether it uses curves whole.

    Pointwise arithmetic gets the training curves as they are. A function of the whole curve, such
    as a mean or a filter, must see the same curve as the term. So it gets curves that are cut to
    the term's domain, with their gaps filled.

    ``known`` has the schedules that other factors have learned from this table, and gets new ones.
    """
    variables = {name: table.variables[name] for name in expression.variables}
    given = {name: one for name, one in variables.items() if isinstance(one, Curves)}
    whole = bool(given) and _uses_whole_curves(expression, table, given)
    weights = np.ones(len(table.ids)) if table.weights is None else table.weights
    schedules = {}
    for name, curves in given.items():
        term = expression.outer_call(table, curves)
        counted = curves if weights.all() else curves.take(np.flatnonzero(weights))
        if (axis := _axis_for(term, counted)) is None:
            continue
        fills = whole and isinstance(term, CurveCall) and term.fills_gaps
        if (key := (name, axis.key, fills)) not in known:
            inside = axis.seen(counted, [])
            if not len(rows := np.flatnonzero(inside.counts())):
                continue
            inside = inside.take(rows) if len(rows) < len(inside) else inside
            known[key] = learn_schedule(inside, weights[weights > 0][rows], axis, fills)
        schedules[name] = known[key]
    return schedules, whole


def _axis_for(term: object, curves: Curves) -> TimeAxis | None:
    """Return the domain that new curves must be cut to, or None if any times will do."""
    times = curves.observed_times()
    if term is vec or not (times != times[:1]).any():  # vec() refuses other times itself
        return None
    if isinstance(term, CurveCall):
        return term.axis(curves)
    # A summary of a ragged curve, or of one over calendar dates, is valid at any times.
    return learn_axis(curves) if curves.lengths is None and times.dtype.kind != "M" else None


def _uses_whole_curves(expression: Expression, table: Table, given: dict[str, Curves]) -> bool:
    if is_plain(expression.tree()):
        return False
    probes = {name: PointwiseCurves(x.times, x.values, x.lengths) for name, x in given.items()}
    try:
        expression.evaluate(replace(table, variables=table.variables | probes), "learn")
    except UsedWhole:
        return True
    return False


def as_measured(schedules: dict[str, Schedule], table: Table, notes: list[Note]) -> Table:
    """Return the table with its curves moved to the training times."""
    moved = {name: one.conform(_curves(table, name), notes) for name, one in schedules.items()}
    return replace(table, variables=table.variables | moved) if moved else table


def sparse_notes(schedules: dict[str, Schedule], table: Table) -> list[Note]:
    """Note new curves that have very few points, for each of a factor's variables."""
    return [x for name, one in schedules.items() for x in one.sparse_notes(_curves(table, name))]


def wild_notes(schedules: dict[str, Schedule], table: Table) -> list[Note]:
    """Note implausible values (`data.wild`) among the points inside the training domain."""
    return [
        note
        for name, one in schedules.items()
        for note in one.usual_values.notes(one.axis.seen(_curves(table, name), []), table.ids, name)
    ]


def _curves(table: Table, name: str) -> Curves:
    if not isinstance(curves := table.variables[name], Curves):
        raise ValueError(f"{name!r} needs a curve, as in training, but now has no times.")
    return curves
