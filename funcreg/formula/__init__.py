"""Formulas: ``fd``, ``vec`` and the grouped design. Only this package imports patsy."""

from .kinds.curve import fd
from .kinds.numbers import vec

__all__ = ["fd", "vec"]
