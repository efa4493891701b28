"""The warnings that funcreg gives. All are, or derive from, statsmodels' classes."""

from __future__ import annotations

import inspect
import os
import warnings

from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    ModelWarning,
    PerfectSeparationWarning,
)

__all__ = ["ConvergenceWarning", "DataWarning", "PerfectSeparationWarning", "TuningWarning"]


class DataWarning(ModelWarning):
    """Subjects or observations were left out, or do not match each other."""


class TuningWarning(ModelWarning):
    """The choice of lambda is in doubt, or a path, fold or resample was cut short."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first frame outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
