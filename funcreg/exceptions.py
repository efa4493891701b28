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

__all__ = [
    "AssumptionWarning",
    "ConvergenceWarning",
    "DataWarning",
    "PerfectSeparationWarning",
    "TuningWarning",
]


class AssumptionWarning(ModelWarning):
    """The data break an assumption of the model, by enough to change a conclusion.

    Examples
    --------
    >>> import funcreg as fr
    >>> import warnings
    >>> y = [1, 2, 3] * 10 + [200]
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     result = fr.PenalizedGLM(y, [0, 1] * 15 + [0]).fit()
    >>> caught[0].category is fr.exceptions.AssumptionWarning
    True
    """


class DataWarning(ModelWarning):
    """Subjects or observations were left out, or do not match each other.

    Examples
    --------
    >>> import funcreg as fr
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     model = fr.PenalizedGLM([1, 2, None], [1, 2, 3], missing="drop")
    >>> caught[0].category is fr.exceptions.DataWarning
    True
    """


class TuningWarning(ModelWarning):
    """The choice of lambda is in doubt, or a path, fold or resample was cut short.

    Examples
    --------
    >>> import funcreg as fr
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     result = fr.PenalizedGLM([1, 2, 4, 8], [1, 2, 3, 4]).fit(lam_min_ratio=0.9)
    >>> caught[0].category is fr.exceptions.TuningWarning
    True
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first frame outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
