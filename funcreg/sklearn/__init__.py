"""scikit-learn estimators. They need the sklearn extra.

..
   For maintainers: start at ``curves``, whose estimators go from raw curves to predictions.

   - ``transformers``: the columns of ``fd()`` and ``shape()``, for a pipeline.
   - ``multinomial``: the multinomial model on plain columns.
   - ``inputs``: the checks of the input that they share.
"""

from .._util import import_extra

import_extra("sklearn", "sklearn")

from .curves import CurveClassifier, CurveRegressor  # noqa: E402
from .multinomial import PenalizedMNLogitClassifier  # noqa: E402
from .transformers import BasisTransformer, ShapeTransformer  # noqa: E402

__all__ = [
    "BasisTransformer",
    "CurveClassifier",
    "CurveRegressor",
    "PenalizedMNLogitClassifier",
    "ShapeTransformer",
]
