"""Formulas: ``fd``, ``shape``, ``vec`` and the grouped design. Only this package imports patsy."""

from .kinds.fd import fd
from .kinds.numbers import vec
from .kinds.shape import shape
from .scatter import msc, snv

__all__ = ["fd", "msc", "shape", "snv", "vec"]
