"""Categories: ``C()``, and any factor whose values are labels."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._notes import Note
from ..._types import Array, Label
from ..._util import listing, plain
from ...data import Curves
from ...data.labels import known_codes, lookalikes
from ...data.values import AMOUNT, MANY_LABELS, as_column, levels_of
from ...limits import MAX_LEVELS
from .base import Call, Kind, LearningContext

#: Money, a percentage, a limit, or a decimal number with a comma or a unit.
_MARKED_NUMBER = rf"{AMOUNT}|[<>] ?[\d.,]+|-?\d+[.,]\d+(?: ?[^\W\d]\S*)?"
_DATE_OR_CLOCK = r"\d{4}[-/]\d\d?\b|\d\d?[./-]\d\d?[./-]\d\d|\d+:\d\d"


def category(data: object, contrast: Any = None, levels: Any = None) -> CategoryCall:
    """patsy's ``C``: treat values as categories."""
    if isinstance(data, CategoryCall):
        contrast = data.contrast if contrast is None else contrast
        return CategoryCall(data.data, contrast, data.levels if levels is None else levels)
    if isinstance(data, Curves):
        raise ValueError("C() needs a scalar, but this is a curve.")
    return CategoryCall(as_column(data, "The variable in C()"), contrast, levels)


@dataclass
class CategoryCall(Call):
    """A factor's labels. They are ``implied`` categories if the formula has no ``C()``."""

    data: pd.Series
    contrast: Any = None
    levels: Any = None
    implied: bool = False

    def learn(self, context: LearningContext) -> tuple[Kind, Array]:
        # A fold keeps the levels of the whole data, which define the columns.
        given = context.earlier.levels if context.earlier else self.levels
        levels = levels_of(self.data) if given is None else given
        if hasattr(levels, "__len__") and len(levels) > MAX_LEVELS:
            raise ValueError(
                f"{len(levels):,} categories are above the limit of {MAX_LEVELS:,}. "
                "Is this an id, or numbers read as text?"
            )
        levels = [plain(level) for level in levels]
        if alike := lookalikes(levels, context.code):
            context.notes.append(Note(f"{alike} They are kept apart."))
        if len(levels) == 1:
            context.notes.append(
                Note(
                    f"{context.code} is {levels[0]!r} in all the fitted rows, so it has no effect "
                    "to estimate, and the model cannot predict for another level."
                )
            )
        labels = pd.Series(levels, dtype=object)
        texts = labels.astype(str).str.strip()
        numeric = pd.to_numeric(labels, errors="coerce").notna()
        numeric |= np.array([bool(re.fullmatch(_MARKED_NUMBER, text)) for text in texts], bool)
        dated = texts.str.match(_DATE_OR_CLOCK)
        for what, alike_ones in (("numbers", numeric), ("dates or times", dated)):
            if self.implied and len(levels) > MANY_LABELS and alike_ones.mean() > 0.5:
                context.notes.append(
                    Note(
                        f"{context.code} holds {what} as text, and is treated as {len(levels)} "
                        f"categories. Convert it to {what}, or confirm with C()."
                    )
                )
        kind = CategoryKind(levels)
        return kind, kind.columns(self, self.data.index, [])


@dataclass
class CategoryKind(Kind):
    """A learned categorical factor."""

    levels: list[Label] = field()

    def columns(self, call: Call, ids: pd.Index, notes: list[Note]) -> Array:
        codes = known_codes(call.data, self.levels, repr(call.data.name or "a category"))
        if (codes < 0).any():
            raise ValueError(
                f"Subject {plain(ids[codes < 0][0])!r} has an unknown category "
                f"({listing(call.data[codes < 0].unique())}); the model knows "
                f"{listing(self.levels)}. Correct it, or set it to missing."
            )
        return codes
