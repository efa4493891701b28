"""The model classes. Start at ``base``, which has all their methods.

- ``multinomial``, ``glm``, ``ordered``, ``survival``: each is its options and its kind of response.
- ``validation``: ``cross_validate``, which repeats a whole analysis in each fold.
- ``loading``: `load`.
- ``margins``: the documented import path of `MarginalEffects`.
"""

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
