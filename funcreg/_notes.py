"""Warnings that are gathered while work goes on, so that each is given once at its end."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from .exceptions import DataWarning, warn


class Note(NamedTuple):
    """A warning that has not been given yet. ``term`` is the formula's code that it is about."""

    message: str
    category: type[Warning] = DataWarning
    term: str | None = None


def about(term: str, notes: Iterable[Note]) -> list[Note]:
    """Return the notes, each marked as being about this term."""
    return [note._replace(term=term) for note in notes]


def emit(notes: Iterable[Note]) -> None:
    """Give one warning for each category. Terms that share a message are listed before it."""
    gathered: dict[type[Warning], dict[str, list[str]]] = {}
    for message, category, term in dict.fromkeys(notes):
        gathered.setdefault(category, {}).setdefault(message, []).extend([term] if term else [])
    for category, messages in gathered.items():
        warn(" ".join(_with_terms(text, terms) for text, terms in messages.items()), category)


def _with_terms(text: str, terms: list[str]) -> str:
    return f"{', '.join(terms)}: {text}" if terms else text
