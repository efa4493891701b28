"""The model classes, which are thin: each is its options and its kind of response."""

from . import margins
from .glm import PenalizedGLM
from .loading import load
from .multinomial import PenalizedMNLogit
from .ordered import PenalizedOrderedLogit
from .survival import PenalizedPHReg

__all__ = [
    "PenalizedGLM",
    "PenalizedMNLogit",
    "PenalizedOrderedLogit",
    "PenalizedPHReg",
    "load",
    "margins",
]
