"""Formulas: ``fd``, ``vec`` and the grouped design. Only this package imports patsy."""

from .functions import fd, vec

__all__ = ["fd", "vec"]
