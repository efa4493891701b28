"""Penalised regression on curves: which variables matter, and for which pairs of classes.

Users need only the names below. A maintainer should start at ``models/base.py``, whose
``from_formula``, ``fit`` and ``fit_bayes`` call everything else; docs/architecture.md follows them
file by file. Each package's ``__init__`` lists its files.

- ``_types``, ``_util``: the types of users' input, and small checks and helpers.
- ``_files``, ``_parameters``: atomic writing, and scikit-learn's ``get_params``.
- ``exceptions``, ``limits``: the warnings, and the sizes that are refused.
- ``testing``: a check for a user's own penalty.
"""

import importlib
from typing import Any

from . import datasets, exceptions, families, plotting, testing
from ._version import __version__
from .basis import Basis, BSplineBasis, FourierBasis, GaussianBasis
from .data import FunctionalData, read_table
from .formula import fd, msc, s, shape, snv, vec
from .models import (
    CurveResponseGLM,
    PenalizedGLM,
    PenalizedMNLogit,
    PenalizedOrderedLogit,
    PenalizedPHReg,
    load,
)
from .penalties import (
    Adaptive,
    GroupElasticNet,
    GroupLasso,
    GroupMCP,
    Groups,
    GroupSCAD,
    Lasso,
    PairwiseLasso,
    Penalty,
    SparseGroupLasso,
)
from .results.bayes import BayesResults
from .results.bootstrap import BootstrapResults
from .results.curve_response import CurveResponseResults
from .results.path import Path
from .results.penalized import PenalizedResults
from .results.score import ScoreTestResults

__all__ = [
    "Adaptive",
    "BSplineBasis",
    "Basis",
    "BayesResults",
    "BootstrapResults",
    "CurveResponseGLM",
    "CurveResponseResults",
    "FourierBasis",
    "FunctionalData",
    "GaussianBasis",
    "GroupElasticNet",
    "GroupLasso",
    "GroupMCP",
    "GroupSCAD",
    "Groups",
    "Lasso",
    "PairwiseLasso",
    "Path",
    "PenalizedGLM",
    "PenalizedMNLogit",
    "PenalizedOrderedLogit",
    "PenalizedPHReg",
    "PenalizedResults",
    "Penalty",
    "ScoreTestResults",
    "SparseGroupLasso",
    "__version__",
    "datasets",
    "exceptions",
    "families",
    "fd",
    "load",
    "msc",
    "plotting",
    "read_table",
    "s",
    "shape",
    "snv",
    "testing",
    "vec",
]


def __getattr__(name: str) -> Any:
    # funcreg.sklearn subclasses scikit-learn's estimators, so it is imported only on use.
    if name == "sklearn":
        return importlib.import_module(".sklearn", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
