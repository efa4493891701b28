"""Labels that look the same but are unequal, such as 7 and "7", or "north" and "north "."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .._util import listing, plain
from ..exceptions import DataWarning, warn
from .values import CLOCK, clock_durations, codes_of

# Map every dash to a hyphen, and remove zero-width characters.
_PLAIN = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-") | dict.fromkeys(
    map(ord, "\u00ad\u200b\u200c\u200d\u2060\ufeff"), ""
)


def plain_text(label: Any) -> str:
    """Return a label as text, with Unicode forms, dashes and spaces normalised."""
    return unicodedata.normalize("NFKC", str(label)).translate(_PLAIN)


def lookalikes(labels: Iterable[Any], name: str) -> str | None:
    """Describe the labels that look alike, if any do."""
    spellings: dict[Hashable, list[Any]] = {}
    for label in labels:
        spellings.setdefault(_look(label), []).append(label)
    alike = [listing(same) for same in spellings.values() if len(same) > 1]
    if not alike:
        return None
    examples = "; ".join(alike[:5])
    return f"{name} has labels that differ only by case, spaces, form or type: {examples}."


def warn_of_lookalikes(labels: Iterable[Any], name: str) -> None:
    if alike := lookalikes(labels, name):
        warn(f"{alike} They are kept apart.", DataWarning)


def known_codes(column: pd.Series, levels: Sequence[Any], name: str) -> Array:
    """Return each new row's position among a model's levels, or -1.

    A label that looks like just one level is taken for it, with a warning.
    """
    codes = codes_of(column, levels)
    if not (is_new := (codes < 0) & column.notna().to_numpy()).any():
        return codes
    which, labels = pd.factorize(column[is_new])
    alike = _alike(list(labels), levels)
    codes[is_new] = np.array([one[0] if len(one) == 1 else -1 for one in alike])[which]
    pairs = list(zip(labels, alike, strict=True))
    if read := [(label, levels[one[0]]) for label, one in pairs if len(one) == 1]:
        given, known = (listing(one, 4) for one in zip(*read, strict=True))
        warn(
            f"In {name}, {given} were read as the model's {known}, from which they differ only by "
            "case, spaces, form or type. Spell them alike to confirm, or rename any that is new.",
            DataWarning,
        )
    if doubtful := [label for label, one in pairs if len(one) > 1]:
        warn(
            f"In {name}, {listing(doubtful, 4)} look like several of the model's labels, and are "
            "taken as none of them. Spell them as in the fitted rows.",
            DataWarning,
        )
    return codes


def resembling(column: pd.Series, labels: Sequence[Any]) -> list[Any]:
    """Return a column's labels that look like any of these."""
    found = column.dropna().unique()
    if column.dtype.kind != "O":  # among numbers, only equal ones look alike
        return [
            one
            for one in labels
            if column.dtype.kind in "fib" and not isinstance(one, str) and one in found
        ]
    return [plain(x) for x, alike in zip(found, _alike(list(found), labels), strict=True) if alike]


def respelt(column: pd.Series, levels: Sequence[Any], name: str) -> pd.Series:
    """Return a column in which the labels that look like a level are that level."""
    if column.dtype.kind != "O" and not any(isinstance(one, str) for one in levels):
        return column
    codes = known_codes(column, levels, name)
    if not (is_respelt := codes != codes_of(column, levels)).any():
        return column
    return (
        column.astype(object)
        .mask(is_respelt, pd.Series(levels, dtype=object).take(codes).to_numpy())
        .infer_objects()
    )


def _alike(labels: list[Any], levels: Sequence[Any]) -> list[list[int]]:
    """Return the levels that each label looks like."""
    by_value: dict[Hashable, list[int]] = {}
    for k, level in enumerate(levels):
        by_value.setdefault(_value(level), []).append(k)
    return [[k for k in by_value.get(_value(x), []) if _agree(x, levels[k])] for x in labels]


def _agree(first: Any, second: Any) -> bool:
    """Say whether labels of equal value match. The texts "1.1" and "1.10" do not."""
    if isinstance(first, tuple) and isinstance(second, tuple):
        return all(map(_agree, first, second))
    return not (isinstance(first, str) and isinstance(second, str)) or _look(first) == _look(second)


def _look(label: Any) -> Hashable:
    if isinstance(label, tuple):
        return tuple(map(_look, label))
    text = plain_text(label).casefold()
    return " ".join(text.split()).rstrip(".,; ") or text


def _value(label: Any) -> Hashable:
    """Return the number, flag, date or duration that a label spells, or else its plain text."""
    if isinstance(label, tuple):
        return tuple(map(_value, label))
    if isinstance(label := plain(label), str):
        if (look := str(_look(label))) in ("true", "false"):
            return look == "true"
        with suppress(ValueError):
            if re.fullmatch(CLOCK, look):
                return pd.Timedelta(clock_durations([look])[0])
            if re.match(r"\d{4}-\d\d-\d\d", look):
                return _value(pd.Timestamp(label.strip()))
            return int(look) if look.isdigit() else float(look)
        return look
    return label.tz_convert(None) if getattr(label, "tz", None) else label
