"""A factor of a formula: its code, and what its kind learned."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._notes import Note, about
from .._types import Array
from .._util import listing
from ..basis.schedule import Schedule
from ..basis.training_curves import TrainingCurves
from ..basis.unusual import GROSS, UsualCurves
from ..data import Curves
from ..data.table import Table
from ..data.values import as_column, as_numbers, in_utc
from .expression import Expression
from .kinds.base import Call, CurveKind, Kind, LearningContext
from .kinds.categories import CategoryCall
from .kinds.concurrent import ConcurrentCall, ConcurrentKind
from .kinds.numbers import NumberCall, NumberKind
from .schedules import as_measured, learn_schedules, sparse_notes, wild_notes
from .transforms import UndefinedRows

_UNLEARNED = NumberKind([], None)


@dataclass
class Factor:
    """One piece of a formula's code, such as ``fd(np.log(x))``, with all that it learned."""

    expression: Expression
    kind: Kind = field(default_factory=lambda: _UNLEARNED)
    #: How each of its curves was measured in training. A model from before format 3 has none.
    schedules: dict[str, Schedule] = field(default_factory=dict)
    #: The limits for flagging unusual curves; None unless it is a curve term with enough curves.
    usual_curves: UsualCurves | None = None

    @property
    def code(self) -> str:
        return self.expression.code

    def evaluate(
        self,
        table: Table,
        mode: str,
        notes: list[Note] | None = None,
        known: dict[Hashable, Schedule] | None = None,
    ) -> Call:
        """Return the factor's value, or raise `UndefinedRows` for the rows that have none.

        Warnings about its curves are appended to ``notes``. ``known`` is as in `learn_schedules`.
        """
        with self._blamed():
            conform = True
            if mode == "learn":
                known = {} if known is None else known
                self.schedules, conform = learn_schedules(self.expression, table, known)
            own: list[Note] = []
            measured = as_measured(self.schedules, table, own) if conform else table
            if mode == "replay":
                own += sparse_notes(self.schedules, table)
            if notes is not None:
                notes += wild_notes(self.schedules, table) + about(self.code, own)
            call = _as_call(self.expression.evaluate(measured, mode))
            if len(call.data) != len(table.ids):
                raise ValueError(f"This has {len(call.data)} rows for {len(table.ids)} subjects.")
            if mode != "learn":
                if isinstance(call, ConcurrentCall) != isinstance(self.kind, ConcurrentKind):
                    raise ValueError("It must be a curve both in training and now, or in neither.")
                call = self.kind.aligned(call)
            if (undefined := call.undefined(table.ids, mode == "learn")).any():
                raise UndefinedRows(undefined)
        return call

    def learn(
        self,
        call: Call,
        weights: Array,
        notes: list[Note],
        room: int,
        shared: dict[Hashable, TrainingCurves],
    ) -> Array:
        """Learn from the fitted rows, and return what `apply` would."""
        earlier = None if self.kind is _UNLEARNED else self.kind
        with self._blamed():
            context = LearningContext(self.code, weights, notes, earlier, room, shared)
            self.kind, columns = call.learn(context)
        return columns

    def apply(self, call: Call, ids: pd.Index, notes: list[Note]) -> Array:
        with self._blamed(notes) as own:
            return self.kind.columns(call, ids, own)

    def has_curve(self, call: Call, notes: list[Note]) -> Array:
        """Return which subjects have a point in the domain, with the notes that `apply` gives."""
        assert isinstance(self.kind, CurveKind)
        with self._blamed(notes) as own:
            return self.kind.axis.inside(call.data, own).counts() > 0

    def remoteness(self, call: Call, columns: Array, ids: pd.Index, notes: list[Note]) -> Array:
        """Return each curve's `UsualCurves.remoteness`, or zeros, and note extreme outliers."""
        if self.usual_curves is None or not isinstance(self.kind, CurveKind):
            return np.zeros(len(ids))
        found = np.nan_to_num(self.usual_curves.remoteness(self.kind.profiles(call.data, columns)))
        if (gross := found > GROSS).any():
            message = (
                f"the curves of the subjects {listing(ids[gross], 4)} are very unlike the training "
                "curves, so their predictions may be far off. Check their units, and how they were "
                "measured. get_prediction() marks each unusual subject."
            )
            notes.append(Note(message, term=self.code))
        return found

    @contextmanager
    def _blamed(self, notes: list[Note] | None = None) -> Iterator[list[Note]]:
        """Prefix this factor's code to any error, and to any note added to the yielded list."""
        own: list[Note] = []
        try:
            yield own
        except (ValueError, TypeError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"In {self.code}: {error}") from error
        if notes is not None:
            notes += about(self.code, own)


def _as_call(value: object) -> Call:
    if isinstance(value, Call):
        return value
    if isinstance(value, Curves):
        return ConcurrentCall(value)
    if np.ndim(value) == 2:  # type: ignore[arg-type]
        columns = getattr(value, "columns", None)
        return NumberCall(pd.DataFrame(as_numbers(value, "The value"), columns=columns))
    column = in_utc(as_column(value, "The value"))
    return NumberCall(column) if column.dtype.kind in "fimM" else CategoryCall(column, implied=True)
