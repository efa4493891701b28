"""The model classes, their results, summaries and saving."""

from .bootstrap import BootstrapResults
from .model import PenalizedGLM, PenalizedMNLogit
from .path import Path
from .results import PenalizedResults
from .saving import load

__all__ = [
    "BootstrapResults",
    "Path",
    "PenalizedGLM",
    "PenalizedMNLogit",
    "PenalizedResults",
    "load",
]
