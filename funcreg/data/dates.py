"""Dates as they are written in a table: 2024-03-15, 15/03/24, 15-Mar-24 or March 15, 2024."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd

from ..exceptions import DataWarning, warn

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME, _YEAR = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*", r"(?P<year>\d{4}|\d\d)"
_CLOCK = r"(?:[ T,]+(?P<clock>\d\d?:\d\d.*))?"
#: ``first`` and ``second`` are the day and the month, in an order that the column must show.
_LAYOUTS = [
    re.compile(f"^{layout}{_CLOCK}$", re.I)
    for layout in (
        r"(?P<year>\d{4})(?P<mark>[./-])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?P<mark>[./-])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)[ -]{_NAME}[ -]{_YEAR}",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_ZONE = "[-+z]|utc|gmt"
_PARTS = ["year", "month", "day", "name", "first", "second", "clock"]


class DateError(ValueError):
    """Text that looks like a date is ambiguous or invalid."""


def is_date(text: str) -> bool:
    return any(layout.match(text) for layout in _LAYOUTS)


def has_full_year(text: str) -> bool:
    return any(len(match["year"]) == 4 for layout in _LAYOUTS if (match := layout.match(text)))


def read_dates(labels: pd.Series, dayfirst: bool | None, where: Callable[[int], str]) -> pd.Series:
    """Convert labels that pass `is_date` or are missing. ``where`` describes one by its index."""
    texts = labels.dropna()
    with suppress(ValueError):  # the usual case, all at once
        if not texts.str.contains(f":.*(?:{_ZONE})", case=False).any():
            return pd.to_datetime(labels, format="ISO8601")
    matches = (next(filter(None, (one.match(text) for one in _LAYOUTS))) for text in texts)
    parts = pd.DataFrame([match.groupdict() for match in matches], texts.index, _PARTS, object)
    first, second = parts["first"].astype(float), parts["second"].astype(float)
    if dayfirst is None and first.notna().any():
        dayfirst = bool((first > 12).any())
        if dayfirst == (second > 12).any():
            raise DateError(
                f"{where(first.first_valid_index())} may have the day or the month first. "
                "Pass dayfirst=, or text= if it is no date."
            )
    day, month = (first, second) if dayfirst else (second, first)
    named = [_MONTHS.index(x.lower()) + 1 if isinstance(x, str) else np.nan for x in parts["name"]]
    month = np.fmax(month.fillna(parts["month"].astype(float)), named).astype(int)
    day, year = day.fillna(parts["day"].astype(float)).astype(int), _years(parts["year"], where)
    clocks = [one if isinstance(one, str) else "" for one in parts["clock"]]
    # Year first, so that pandas has nothing to guess, and never swaps the day and the month.
    spelt = map("{:04}-{:02}-{:02} {}".format, year, month, day, clocks)
    zoned = {bool(re.search(_ZONE, clock, re.I)) for clock in set(clocks)}
    if len(zoned) > 1:
        raise DateError(
            f"Only some times have a time zone, in the column of {where(texts.index[0])}."
        )
    in_iso_order = pd.Series(list(spelt), texts.index).str.rstrip()
    dates = pd.to_datetime(in_iso_order, format="mixed", utc=zoned.pop(), errors="coerce")
    if (invalid := dates.isna() | (month > 12)).any():
        raise DateError(
            f"{where(invalid.idxmax())} is not a valid date. If it is none, pass text=."
        )
    return dates.reindex(labels.index)


def _years(written: pd.Series, where: Callable[[int], str]) -> pd.Series:
    """Put a year of two digits in the century that brings it nearest to today, as pandas does."""
    years, today = written.astype(int), pd.Timestamp.now().year
    short = written.map(len) == 2
    years = years.mask(short, (years - today + 50) % 100 + today - 50)
    if (ahead := years.where(short) - today).max() > 1:
        warn(
            f"{where(ahead.idxmax())} has a year of two digits, and was read as "
            f"{years[ahead.idxmax()]}. Write all four digits, or keep the column with text=.",
            DataWarning,
        )
    return years
