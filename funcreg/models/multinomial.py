"""The model for classes with no order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from .._types import Array, Label, PerSubject, Values
from .._util import check_choice
from ..data.values import codes_of
from ..families import Family, Multinomial
from ..inputs.cases import Cases, ModelOptions
from ..penalties import Penalty
from ..responses.base import Response
from ..responses.categorical import class_position, find_classes
from ..responses.classes import Classes
from .base import PenalizedModel


class PenalizedMNLogit(PenalizedModel):
    """Multinomial logistic regression that minimises ``-loglik / n + penalty``.

    Use it for classes that have no order. For curves, build it with `from_formula`.

    Parameters
    ----------
    endog : array_like, shape (n,)
        Class labels. Classes keep a categorical's order, and are otherwise sorted.
    exog : array_like, shape (n, columns)
        A column of ones is taken as the intercept. The array is read at each fit, not copied.
    groups : array_like, shape (columns,), optional
        Each column's term, in any order. By default each column is one.
    penalty : Penalty, optional
        ``SparseGroupLasso()`` by default.
    reference : label, optional
        The class that the others are compared with; the first by default.
    parameterization : {"reference", "symmetric"}
        "symmetric" gives every class coefficients, and has no reference.
    standardize : {"scale", "orthonormal", None}
        Which norm is penalised. Results are always in the data's units.
    fit_intercept : bool
        Whether each class has an intercept, which is not penalised.
    weights : array_like, shape (n,), optional
        Frequency weights: whole numbers equal repeated rows.
    offset : array_like, shape (n, classes), (n, classes - 1) or (n,), optional
        Added to the linear predictors; the last two to those of the non-reference classes.
    unpenalized : sequence of term names
        The terms that are always in the model, and are not shrunk.
    penalty_weights : dict of term name to float, or array_like of shape (terms,), optional
        A factor on each term's penalty; 1 by default.
    missing : {"raise", "drop"}
        Whether a row with a missing value is an error, or is left out with a warning.
    clusters : array_like, shape (n,) or (n, labels), optional
        Rows with one label, or one combination of labels, are related, as one person's are.
    sampling_weights : array_like, shape (n,), optional
        How many members of a population each row represents. It is still one observation. Their
        scale does not matter. Tuning, the posterior, tests and resamples honour both options.

    References
    ----------
    Matsui. Selection of variables and decision boundaries for functional data via bi-level
    selection.

    Examples
    --------
    >>> import funcreg as fr
    >>> y, x = list("aabacbcbc"), [1, 2, 3, 4, 5, 6, 7, 8, 9]
    >>> fr.PenalizedMNLogit(y, x).fit(0.01).classify([1, 9]).tolist()
    ['a', 'c']
    """

    def __init__(
        self,
        endog: Values,
        exog: Values,
        groups: Values | Mapping[Label, Label] | None = None,
        *,
        penalty: Penalty | None = None,
        reference: Label = None,
        parameterization: str = "reference",
        standardize: str | None = "scale",
        fit_intercept: bool = True,
        weights: PerSubject | None = None,
        offset: PerSubject | None = None,
        unpenalized: Sequence[Label] = (),
        penalty_weights: Mapping[Label, float] | ArrayLike | None = None,
        missing: str = "raise",
        clusters: PerSubject | None = None,
        sampling_weights: PerSubject | None = None,
    ) -> None:
        self._from_arrays(locals())

    @staticmethod
    def _compares_classes(options: ModelOptions) -> bool:
        return True

    @staticmethod
    def _code_response(
        column: pd.Series, cases: Cases, options: ModelOptions
    ) -> tuple[Response, Array]:
        check_choice("parameterization", options["parameterization"], ("reference", "symmetric"))
        symmetric = options["parameterization"] == "symmetric"
        if symmetric and options["reference"] is not None:
            raise ValueError(
                'parameterization="symmetric" has no reference class. Give one or the other.'
            )
        return code_classes(column, cases, Multinomial(symmetric=symmetric), options)


def code_classes(
    column: pd.Series, cases: Cases, family: Family, options: ModelOptions
) -> tuple[Response, Array]:
    classes = find_classes(column, column.name, cases.weights)
    label = options.get("reference")
    reference = None if family.symmetric else 0 if label is None else class_position(classes, label)
    if options["penalty"].reference_free:
        family = Multinomial(symmetric=True)
    return Classes(column.name, family, classes, reference), codes_of(column, classes)
