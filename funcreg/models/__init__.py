"""The model classes. Start at ``base``, which has all their methods.

- ``multinomial``, ``glm``, ``ordered``, ``survival``: each is its options and its kind of response.
- ``curve_response``: their sibling for a curve as the response, which has no penalty.
- ``validation``: ``cross_validate``, which repeats a whole analysis in each fold.
- ``loading``: `load`.
- ``margins``: the documented import path of `MarginalEffects`.
"""

from . import margins
from .curve_response import CurveResponseGLM
from .glm import PenalizedGLM
from .loading import load
from .multinomial import PenalizedMNLogit
from .ordered import PenalizedOrderedLogit
from .survival import PenalizedPHReg

__all__ = [
    "CurveResponseGLM",
    "PenalizedGLM",
    "PenalizedMNLogit",
    "PenalizedOrderedLogit",
    "PenalizedPHReg",
    "load",
    "margins",
]
