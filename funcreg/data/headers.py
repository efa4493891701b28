"""The times in a wide table's headers, such as ``x_2.5``, ``t6h`` and ``OD (15 min)``."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._types import Label
from .._util import listing
from ..exceptions import DataWarning, warn
from .labels import plain_text
from .values import CLOCK, clock_durations

_NUMBER = r"(?P<number>(?:[-+] ?)?(?:\d+(?:[.,]\d+)*|[.,]\d+)(?:[eE][-+]?\d+)?)"
_DATE, _UNIT = r"(?P<date>\d{4}-\d\d-\d\d[^)\]]*)", r"(?P<unit>[^\d_.,)\]][^)\]]*)"
_TIME = rf"(?:{_DATE}|(?P<clock>{CLOCK})|(?P<short>\d+:[0-5]\d)|{_NUMBER}(?:[ _.]{{0,2}}{_UNIT})?)"
_HOURS_AND_MINUTES = re.compile(r"(?<![\d.,])(\d+) ?h ?([0-5]\d) ?(?:min|m)?(?=[)\]]?$)")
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
_POWERS = {"n": -9, "u": -6, "\u03bc": -6, "m": -3, "c": -2, "": 0, "k": 3, "M": 6, "G": 9}
_METRIC = re.compile(f"([{''.join(_POWERS)}]?)(m|Hz|V|eV|M|g|Da)")
#: Suffixes that suggest a header belongs to a curve: a unit, a footnote mark or a replicate number.
_DOUBTFUL = (
    rf"{_METRIC.pattern}|{'|'.join(_SECONDS)}|mo|months?|y|yrs?|years?|in|ft|[*#?\u2020]+"
    rf"|[a-z]*[_ :-]+(?:r|rep)?\d+[a-z]*|(?:{'|'.join(_SECONDS)}|m|y)\d+[a-z]*"
)
_WAY_OUT = "Give the curve as {column: time}."


def _start(prefix: str) -> str:
    gap = r"(?P<gap>[_.=@:]?)\s*[(\[]?" if prefix else "(?P<gap>)"
    return re.escape(plain_text(prefix)) + gap


def _spelt(column: Label) -> str:
    """Return a header with plain dashes and spaces, and 1h30 as 90min."""
    text = plain_text(column).strip()
    return _HOURS_AND_MINUTES.sub(lambda match: f"{60 * int(match[1]) + int(match[2])}min", text)


def times_in_headers(columns: Iterable[Label], prefix: str) -> dict[Label, Any]:
    """Return the time of each column whose header is the prefix and a time."""
    columns, pattern = list(columns), re.compile(rf"{_start(prefix)}{_TIME}[)\]]?")
    found = {column: match for column in columns if (match := pattern.fullmatch(_spelt(column)))}
    if not found:
        raise ValueError(
            f"No column is {prefix!r} followed by a time; the columns are {listing(columns)}. "
            "Correct the prefix, or give {column: time}."
        )
    units = {column: _unit(match["unit"] or "") for column, match in found.items()}
    found = {column: found[column] for column in _of_one_quantity(found, units)}
    if not all(match["number"] for match in found.values()):
        if short := [column for column, match in found.items() if match["short"]]:
            warn(
                f"Headers such as {short[-1]!r} were read as hours and minutes. Write them as "
                "h:mm:ss to confirm, or if they are minutes and seconds.",
                DataWarning,
            )
        texts = {
            x: one["clock"] or (one["short"] and f"{one['short']}:00") for x, one in found.items()
        }
        clocks = {column: clock_durations([text])[0] for column, text in texts.items() if text}
        return {x: clocks.get(x, one["date"] or one["number"]) for x, one in found.items()}
    dotted = [column for column, match in found.items() if match["gap"] == "."]
    if 0 < len(dotted) < len(found):
        warn(
            f"The dot in {dotted[0]!r} was skipped, but may be a decimal point, or a minus as R "
            f"writes it. {_WAY_OUT}",
            DataWarning,
        )
    times = _numbers({x: re.sub("[+ ]", "", match["number"]) for x, match in found.items()})
    sizes = {column: units[column][1] for column in found}
    if len(kinds := set(filter(None, sizes.values()))) > 1:
        if bare := [column for column, time in times.items() if time and not sizes[column]]:
            raise ValueError(f"The headers mix units of time, and {bare[0]!r} has none. {_WAY_OUT}")
        return {x: time * round((sizes[x] or 0) / min(kinds), 6) for x, time in times.items()}
    return times


def _unit(text: str) -> tuple[str, float | None]:
    """Return what a unit measures, and its size if that is known. For time, the quantity is ""."""
    text = text.strip(" .([")
    if not text or text.lower() in _SECONDS:
        return "", _SECONDS.get(text.lower())
    if metric := _METRIC.fullmatch(text):
        return metric[2], 10.0 ** _POWERS[metric[1]]
    return text.lower(), None


def _of_one_quantity(
    found: dict[Label, re.Match[str]], units: dict[Label, tuple[str, float | None]]
) -> list[Label]:
    """Return the curve's columns. The others, such as t1_sd or 25OHD, are other variables."""
    zeros = {x for x, match in found.items() if match["number"] == "0" and not match["unit"]}
    counts = Counter(units[column][0] for column in found if column not in zeros)
    ranked = [*counts.most_common(2), ("", 0), ("", 0)]
    # Bare numbers and times win, unless there is just one among several of another quantity.
    if counts[""] == ranked[0][1] or (counts[""] and counts[""] + len(zeros) > 1):
        quantity = ""
    elif ranked[0][1] > ranked[1][1]:
        quantity = ranked[0][0]
    else:
        raise ValueError(
            f"The headers {listing(found, 4)} differ in their units or endings. {_WAY_OUT}"
        )
    return [column for column in found if units[column][0] == quantity or column in zeros]


def warn_of_missed(scalars: Iterable[Label], prefix: str, times: Iterable[Any]) -> None:
    """Warn of columns that were left as scalars, but look like further times of a curve."""
    start, number = _start(prefix), r"[-+]?(?P<time>\d[\d.,]*)"
    further = re.compile(rf"{start}{number} ?_?[(\[]?(?:{_DOUBTFUL})[)\]]?", re.I)
    negative = re.compile(rf"{start}(?:m|minus|neg)[_ ]?\d[\d.]*", re.I)
    # A header that differs only in case or spacing is a missed time, unless the curve already has
    # that time. Then it belongs to another variable.
    respelt = re.compile(rf"{_start(prefix.rstrip('_.=@: '))}[_ ]?{number}", re.I)
    taken = {f"{abs(time):g}" for time in times if isinstance(time, float)}

    def is_missed(text: str) -> bool:
        if match := respelt.fullmatch(text):
            return match["time"] not in taken
        return bool(further.fullmatch(text) or (prefix and negative.fullmatch(text)))

    if missed := [column for column in scalars if is_missed(_spelt(column))]:
        warn(
            f"The columns {listing(missed)} may be replicates or further times of {prefix!r}, but "
            f"were left as scalars. {_WAY_OUT}",
            DataWarning,
        )


def _numbers(texts: dict[Label, str]) -> dict[Label, float]:
    first, words = next(iter(texts)), list(texts.values())
    values = _read_marks(texts)
    if all(word.startswith("-") for word in words) and not (np.diff(values) > 0).all():
        if (values == 0).any():  # nobody writes minus zero
            values = np.abs(values)
        else:
            warn(
                f"The dash in {first!r} was read as a minus, so the times are negative and the "
                f"columns do not run forwards. {_WAY_OUT}",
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
    """Read "." or "," as a decimal mark or a thousands separator, whichever orders the times."""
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
        # If the order does not decide, a point is a decimal mark, but a comma is ambiguous.
        readings = ordered if len(ordered) == 1 else readings[:1] if mark == "." else []
    if not readings:
        raise ValueError(
            f"{marked[0]!r} may have a decimal mark or a thousands separator. {_WAY_OUT}"
        )
    return readings[0]
