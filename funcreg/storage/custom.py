"""What stands in for a user's own penalty, since a file holds no code."""

from __future__ import annotations

from typing import Any

from .._types import Array
from ..penalties import Groups, Penalty


class SavedPenalty(Penalty):
    """Stands in for a user's penalty, which is enough to predict and to summarise."""

    def __init__(self, name: str, text: str, state: dict[str, Any]) -> None:
        self._name, self._text, self._state = name, text, state
        vars(self).update({key: value for key, value in state.items() if not hasattr(self, key)})

    def stored(self) -> tuple[str, dict[str, Any]]:
        return self._name, self._state

    def candidates(self) -> list[Penalty]:
        raise self._absent()

    def value(self, coef: Array, groups: Groups, lam: float) -> float:
        raise self._absent()

    def prox(self, coef: Array, groups: Groups, lam: float, step: float) -> Array:
        raise self._absent()

    def _absent(self) -> TypeError:
        return TypeError(missing_class(self._name))

    def __repr__(self) -> str:
        return self._text


def missing_class(name: str) -> str:
    return (
        f"The model uses your own {name!r}, and a file holds no code. "
        f"Load it with trusted=True and namespace={{{name!r}: {name}}}."
    )
