"""What the names in a formula stand for."""

from __future__ import annotations

import builtins
import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import patsy.builtins

from ..basis import BSplineBasis, FourierBasis, GaussianBasis
from .kinds.categories import category
from .kinds.fd import fd
from .kinds.numbers import vec
from .kinds.shape import shape
from .kinds.smooth import s
from .scatter import msc, snv

#: Calls of these names always mean funcreg's functions, whatever the caller has defined.
RESERVED: dict[str, Any] = {"fd": fd, "vec": vec, "C": category, "I": patsy.builtins.I}

PROVIDED: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__ if name != "Q"},
    **{basis.__name__: basis for basis in (BSplineBasis, FourierBasis, GaussianBasis)},
    **RESERVED,
    # These are not reserved: a program's own function of such a name wins.
    "s": s,
    "shape": shape,
    "snv": snv,
    "msc": msc,
    "np": np,
}


@dataclass
class Imported:
    """A module, or a NumPy ufunc, held by name so that a design can be pickled and saved."""

    module: str
    attribute: str | None = None

    def load(self) -> Any:
        module = importlib.import_module(self.module)
        return module if self.attribute is None else getattr(module, self.attribute)


@dataclass
class Unsaved:
    """An object of the user's that a saved model knows by name only."""

    name: str


def capture(value: Any) -> Any:
    """Return what a design keeps of an object from the caller's scope."""
    if isinstance(value, ModuleType):
        return Imported(value.__name__)
    name = getattr(value, "__name__", "")
    for module in ("numpy", "patsy.builtins", "funcreg"):
        if name and getattr(importlib.import_module(module), name, None) is value:
            return Imported(module, name)
    return value.copy() if isinstance(value, np.ndarray | list | dict) else value


def is_provided(name: str) -> bool:
    return name in PROVIDED or hasattr(builtins, name)


def resolve(name: str, constants: Mapping[str, Any]) -> Any:
    if name in constants:
        value = constants[name]
        return value.load() if isinstance(value, Imported) else value
    return PROVIDED[name] if name in PROVIDED else getattr(builtins, name)
