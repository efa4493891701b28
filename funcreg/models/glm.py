"""The model for numbers, counts and two classes."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._types import Array, Label, PerSubject, Values
from .._util import listing
from ..exceptions import DataWarning, warn
from ..families import Binomial, Family, Gaussian, Huber, Multinomial, Poisson
from ..families.huber import clipped_variance
from ..inputs.cases import Cases, ModelOptions
from ..penalties import Penalty
from ..responses.base import Response
from ..responses.categorical import class_position, find_classes
from ..responses.classes import Binary
from ..responses.numbers import Numbers
from .base import PenalizedModel
from .multinomial import code_classes


class PenalizedGLM(PenalizedModel):
    """A generalised linear model that minimises ``deviance / (2 n) + penalty``.

    Parameters
    ----------
    endog : array_like, shape (n,)
        Numbers; for `Binomial`, two labels (the second is the event) or proportions, with the
        trials as ``weights``. Overdispersion of counts and proportions is allowed for, and shares
        with no trials get a dispersion of their own.
    exog, groups
        As in `PenalizedMNLogit`.
    family : Family, optional
        ``Gaussian()`` by default; ``Huber()`` resists outliers, and ``Gamma()`` suits costs.
    reference : label, optional
        For `Binomial` with two labels, the one that is not the event.
    offset : array_like, shape (n,), optional
        Added to the linear predictor, as the log of an exposure is for counts.
    penalty, standardize, fit_intercept, weights, unpenalized, penalty_weights, missing
        As in `PenalizedMNLogit`. With one output ``alpha`` has no effect on the sparse group
        lasso, so the default penalty is ``SparseGroupLasso(0)``.
    clusters, sampling_weights
        The study's design, as in `PenalizedMNLogit`.

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.PenalizedGLM([1, 3, 7, 9], [0, 0, 1, 1]).fit(0).params.round(2).to_dict()
    {'Intercept': 2.0, 'x1': 6.0}
    """

    def __init__(
        self,
        endog: Values,
        exog: Values,
        groups: Values | Mapping[Label, Label] | None = None,
        *,
        family: Family | None = None,
        penalty: Penalty | None = None,
        standardize: str | None = "scale",
        fit_intercept: bool = True,
        weights: PerSubject | None = None,
        offset: PerSubject | None = None,
        unpenalized: Sequence[Label] = (),
        penalty_weights: Mapping[Label, float] | ArrayLike | None = None,
        missing: str = "raise",
        reference: Label = None,
        clusters: PerSubject | None = None,
        sampling_weights: PerSubject | None = None,
    ) -> None:
        self._from_arrays(locals())

    @staticmethod
    def _compares_classes(options: ModelOptions) -> bool:
        return isinstance(options["family"], Multinomial)

    @staticmethod
    def _code_response(
        column: pd.Series, cases: Cases, options: ModelOptions
    ) -> tuple[Response, Array]:
        family = Gaussian() if options["family"] is None else options["family"]
        if not isinstance(family, Family):
            raise TypeError(
                f"family must be an instance such as funcreg.families.Poisson(), not {family!r}."
            )
        if isinstance(family, Multinomial):
            return code_classes(column, cases, family, options)
        if isinstance(family, Binomial) and (
            column.dtype.kind not in "fi" or (column.nunique() <= 2 and (column % 1 == 0).all())
        ):
            classes = find_classes(column, column.name, cases.weights)
            if len(classes) > 2:
                raise ValueError(
                    f"Binomial needs two classes, but {column.name!r} has {listing(classes)}. "
                    "Use PenalizedMNLogit."
                )
            if options["reference"] is not None and class_position(classes, options["reference"]):
                classes.reverse()
            binary = Binary(column.name, family, classes)
            return binary, binary.code(column)
        if options["reference"] is not None:
            raise ValueError(
                f"reference= needs classes, but {family!r} takes {column.name!r} as numbers."
            )
        values = Numbers(column.name, family).code(column.set_axis(cases.ids))
        has_fractions = (values % 1)[cases.weights > 0].any()
        if isinstance(family, Binomial) and has_fractions and cases.frequencies.max() <= 1:
            family = copy.copy(family)
            family.estimates_scale = True  # a share with no trials is no single toss of a coin
        elif isinstance(family, Binomial):
            _warn_of_no_trials(values, column.name, cases)
        if isinstance(family, Huber):
            _refuse_common_value(family, values, column.name, cases)
        if isinstance(family, Poisson) and not values @ cases.weights:
            warn(
                f"Every count of {column.name!r} is zero, so the data say nothing of any term.",
                DataWarning,
            )
        return Numbers(column.name, family), values


def _warn_of_no_trials(values: Array, name: str, cases: Cases) -> None:
    """Warn if proportions times small weights are far from whole numbers, and so are no counts."""
    successes = values * cases.frequencies
    is_odd = (np.abs(successes - successes.round()) > 0.2) & (cases.frequencies <= 20)
    if is_odd.mean() > 0.3:
        warn(
            f"weights= are taken for trials, but {name!r} times them is no count of "
            "successes. For shares that have no trials, pass sampling_weights= or no weights.",
            DataWarning,
        )


def _refuse_common_value(family: Huber, values: Array, name: str, cases: Cases) -> None:
    """If most rows share one value, the scale shrinks to zero and all others are outliers."""
    distinct, codes = np.unique(values, return_inverse=True)
    shares = np.bincount(codes, cases.weights) / cases.weights.sum()
    if 0 < 1 - shares.max() <= clipped_variance(family.threshold) / family.threshold**2:
        raise ValueError(
            f"{name!r} is {distinct[shares.argmax()]:g} in {shares.max():.0%} of the rows, "
            f"so {family!r} would take all the others for outliers. Use Poisson() for amounts "
            "with many zeros, Binomial() for two values, or a larger threshold."
        )
