"""Response distributions: the loss, its derivatives and the mean."""

from .base import Family
from .multinomial import Multinomial
from .scalar import Binomial, Gaussian, Poisson

__all__ = ["Binomial", "Family", "Gaussian", "Multinomial", "Poisson"]
