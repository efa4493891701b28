"""The times in a wide table's headers, such as ``x_2.5``, ``t6h`` and ``OD (15 min)``."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._util import Label, listing
from ..exceptions import DataWarning, warn
from .values import CLOCK, clock_duration

_NUMBER = r"(?P<number>-?(?:\d+(?:[.,]\d+)*|[.,]\d+)(?:[eE][-+]?\d+)?)"
_DATE, _UNIT = r"(?P<date>\d{4}-\d\d-\d\d[^)\]]*)", r"(?P<unit>[^\d_.,)\]][^)\]]*)"
_TIME = rf"(?:{_DATE}|(?P<clock>{CLOCK})|{_NUMBER}[ _]?{_UNIT}?)"
_SECONDS = {
    name: seconds
    for names, seconds in {
        "ms msec": 1e-3,
        "s sec secs second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86_400,
        "w wk wks week weeks": 604_800,
    }.items()
    for name in names.split()
}
_WAY_OUT = "Give the curve as {column: time}."


def times_in_headers(columns: Iterable[Label], prefix: str) -> dict[Label, Any]:
    """Return the time of each column that is the prefix followed by one."""
    columns, start = (
        list(columns),
        re.escape(prefix) + (r"(?:[_.=@:]|\s*)\s*[(\[]?" if prefix else ""),
    )
    pattern = re.compile(rf"{start}{_TIME}[)\]]?")
    texts = {column: str(column).strip().replace("\u2212", "-") for column in columns}
    found = {column: match for column, text in texts.items() if (match := pattern.fullmatch(text))}
    units = {column: (match["unit"] or "").strip().lower() for column, match in found.items()}
    if len(set(units.values())) > 1:  # an unknown word is then no unit, but another variable's
        found = {
            column: match for column, match in found.items() if units[column] in ("", *_SECONDS)
        }
    if not found:
        raise ValueError(
            f"No column is {prefix!r} followed by a time; the columns are {listing(columns)}. "
            "Correct the prefix, or give {column: time}."
        )
    doubtful = re.compile(
        rf"{start}-?[\d.,]+ ?(?:m|mo|months?|y|yrs?|years?|[a-z]*[_ -]+(?:r|rep)?\d+)", re.I
    )
    if missed := [one for one in columns if one not in found and doubtful.fullmatch(texts[one])]:
        warn(
            f"The columns {listing(missed)} may be replicates or further times of {prefix!r}, but "
            f"were left as scalars. {_WAY_OUT}",
            DataWarning,
        )
    if not all(match["number"] for match in found.values()):
        return {
            column: match["date"]
            or (clock_duration(match["clock"]) if match["clock"] else match["number"])
            for column, match in found.items()
        }
    times = _numbers({column: match["number"] for column, match in found.items()})
    lengths = {column: _SECONDS.get(units[column]) for column in found}
    if len(kinds := set(filter(None, lengths.values()))) > 1:
        if bare := [column for column, time in times.items() if time and not lengths[column]]:
            raise ValueError(f"The headers mix units of time, and {bare[0]!r} has none. {_WAY_OUT}")
        return {
            column: time * (lengths[column] or 0) / min(kinds) for column, time in times.items()
        }
    return times


def _numbers(texts: dict[Label, str]) -> dict[Label, float]:
    first, words = next(iter(texts)), list(texts.values())
    values = _read_marks(texts)
    if all(word.startswith("-") for word in words) and (np.diff(values) < 0).all():
        if values[0] == 0:  # nobody writes minus zero
            values = np.abs(values)
        elif len(words) > 1:
            warn(
                f"The dash in {first!r} was read as a minus, so the times are negative and the "
                f"columns run backwards. {_WAY_OUT}",
                DataWarning,
            )
    suffixes: dict[str, list[str]] = {}
    for whole, _, suffix in (word.partition(".") for word in words):
        suffixes.setdefault(whole, []).append(suffix)
    count, runs = len(words) // len(suffixes), list(suffixes.values())
    numbered = [[str(k + 1) for k in range(count)], ["", *map(str, range(1, count))]]
    if len(runs) > 1 and 1 < count < 9 and all(run in numbered for run in runs):
        warn(
            f"Headers such as {list(texts)[1]!r} were read as decimal times, but may number "
            f"replicates. {_WAY_OUT}",
            DataWarning,
        )
    return dict(zip(texts, values.tolist(), strict=True))


def _read_marks(texts: dict[Label, str]) -> np.ndarray:
    """Read each mark as a decimal one or as grouping thousands, whichever puts times in order."""
    words = list(texts.values())
    mark = "," if any("," in word for word in words) else "."
    marked = [column for column, word in texts.items() if mark in word]
    grouped = rf"-?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\.\d+)?"
    readings = []
    if all(len(re.findall("[.,]", word)) < 2 for word in words):
        readings.append(np.array([float(word.replace(",", ".")) for word in words]))
    if marked and all(re.fullmatch(grouped, texts[column]) for column in marked):
        readings.append(np.array([float(word.replace(mark, "")) for word in words]))
    if len(readings) == 2:
        ordered = [one for one in readings if (np.diff(one) > 0).all() or (np.diff(one) < 0).all()]
        # Where the order does not tell, a point is a decimal one, but a comma is in doubt.
        readings = ordered if len(ordered) == 1 else readings[:1] if mark == "." else []
    if not readings:
        raise ValueError(
            f"{marked[0]!r} may have a decimal mark or a thousands separator. {_WAY_OUT}"
        )
    return readings[0]
