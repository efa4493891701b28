"""Bases, their Gram matrices, and the smoothing of curves onto them."""

from .bases import Basis, BSplineBasis, FourierBasis, GaussianBasis

__all__ = ["BSplineBasis", "Basis", "FourierBasis", "GaussianBasis"]
