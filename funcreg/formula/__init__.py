"""Formulas: ``fd``, ``shape``, ``vec`` and the grouped design. Only this package imports patsy."""

from .kinds.curve import fd
from .kinds.numbers import vec
from .kinds.shape import shape

__all__ = ["fd", "shape", "vec"]
