"""Small helpers that every layer shares."""

from __future__ import annotations

import difflib
import importlib
import numbers
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import idamax

from ._types import Array

#: The cells of a scratch array that is filled in batches to bound the memory: 8 MB of doubles.
SCRATCH_CELLS = 1_000_000


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Spell out the first few items for a message."""
    items = list(items)
    shown = ", ".join(repr(plain(item)) for item in items[:most])
    return shown if len(items) <= most else f"{shown}, ... ({len(items)} in all)"


def plain(value: Any) -> Any:
    """Return a NumPy number or string as the Python one."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def dollars_as_text(html: str) -> str:
    """Keep a notebook from reading what lies between two dollar signs as mathematics."""
    return html.replace("$", "<span>$</span>")


def unknown(kind: str, name: Any, valid: Iterable[Any]) -> str:
    """Return the error message for a name that is not among the valid ones."""
    by_text = {str(item).lower(): item for item in valid}
    nearest = difflib.get_close_matches(str(name).lower(), by_text, n=1, cutoff=0.5)
    hint = f" Did you mean {plain(by_text[nearest[0]])!r}?" if nearest else ""
    return f"Unknown {kind} {plain(name)!r}.{hint} Choose from: {listing(by_text.values(), 20)}."


def check_choice(option: str, value: Any, valid: Sequence[Any]) -> None:
    if not (value is None or isinstance(value, str)) or value not in valid:
        raise ValueError(unknown(option, value, valid))


def check_keywords(given: Iterable[str], valid: Iterable[str]) -> None:
    valid = list(valid)
    for name in given:
        if name not in valid:
            raise TypeError(unknown("option", name, valid))


def check_integer(option: str, value: Any, least: int, most: float = np.inf) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < least:
        raise ValueError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise ValueError(f"{option}={value} is above the limit of {most}.")
    return int(value)


def check_number(
    option: str, value: Any, low: float, high: float = np.inf, *, strict: bool = False
) -> float:
    """Return a finite number in [low, high], or in (low, high) when strict."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if np.isfinite(number) and (low < number < high if strict else low <= number <= high):
            return number
    span = f"({low:g}, {high:g})" if strict else f"[{low:g}, {high:g}]"
    raise ValueError(f"{option} must be a finite number in {span}, not {value!r}.")


def is_binary(values: Any) -> Array:
    """Say which columns hold only zeros and ones."""
    return np.asarray(((values == 0) | (values == 1)).all(axis=0))


def chunks(total: int, size: int) -> Iterator[slice]:
    size = max(1, size)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def evenly_spaced(total: int, most: int) -> Array:
    """Return up to ``most`` distinct positions of ``total``, from the first to the last."""
    return np.unique(np.linspace(0, total - 1, most).round().astype(int))


def ranges(starts: Array, lengths: Array) -> Array:
    """Concatenate ``arange(start, start + length)`` over all pairs."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0)


def sum_rows(sums: sparse.csr_array, values: Array) -> Array:
    """Apply a matrix of shape (groups, n) to the last axis of values, shape (..., n)."""
    found = sums @ values.reshape(-1, values.shape[-1]).T
    return found.T.reshape(*values.shape[:-1], sums.shape[0])


def largest(values: Array) -> float:
    """Return the largest absolute value, in a third of NumPy's time. It may overlook a NaN."""
    flat = values.ravel()
    return abs(flat.item(idamax(flat))) if flat.size else 0.0


@lru_cache(maxsize=64)
def ones(count: int) -> Array:
    """Return cached ones: a dot product with them sums a short axis faster than ``sum`` does."""
    return np.ones(count)


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}: install funcreg with its [{extra}] extra."
        ) from error
