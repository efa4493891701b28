"""Curves, vectors and scalars by subject, and the ways to load them."""

from .container import FunctionalData
from .curves import Curves
from .reading import read_table

__all__ = ["Curves", "FunctionalData", "read_table"]
