"""Predictions with their intervals, and whether each subject's curves are like the training's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._types import Array
from .._util import check_number
from ..exceptions import DataWarning, warn
from ..inputs.new_data import NewRows
from ..records.model import ModelRecord
from ..responses.numbers import Numbers
from ..selection.intervals import HeldOutErrors

_EARLIER = "It was saved by an earlier version, or fitted to very few subjects or clusters."


class PredictionResults:
    """What ``get_prediction`` returns. Its `summary_frame` has the predictions and intervals.

    Examples
    --------
    >>> import funcreg as fr
    >>> result = fr.PenalizedGLM([1, 3, 2, 7, 9, 8], [0, 0, 0, 1, 1, 1]).fit(0)
    >>> result.get_prediction([0, 1]).summary_frame()["mean"].round(2).tolist()
    [2.0, 8.0]
    """

    def __init__(
        self,
        record: ModelRecord,
        rows: NewRows,
        mean: pd.DataFrame | pd.Series,
        mean_bounds: Callable[[float], Array],
        mean_errors: Callable[[], Array],
        errors: HeldOutErrors | None,
    ) -> None:
        self._record, self._rows, self._mean = record, rows, mean
        self._mean_bounds, self._mean_errors, self._errors = mean_bounds, mean_errors, errors
        if rows.remoteness is None:
            warn(f"This model cannot say which curves are unusual. {_EARLIER}", DataWarning)
        if errors is None and isinstance(record.schema.response, Numbers):
            warn(
                f"This model cannot give an interval for a new observation. {_EARLIER}", DataWarning
            )

    @property
    def predicted_mean(self) -> pd.DataFrame | pd.Series:
        """What ``predict`` gives, shape (subjects, classes), or (subjects,) for one output."""
        return self._mean.copy()

    @property
    def mean_se(self) -> pd.DataFrame | pd.Series:
        """The mean's standard error or posterior deviation, in its shape; NaN if penalised."""
        with np.errstate(invalid="ignore"):  # in the rows that lack a predictor
            errors = np.where(self._rows.defined[:, None], self._mean_errors(), np.nan)
        return 0 * self._mean + errors.reshape(self._mean.shape)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns lower and upper, for each subject and any class.

        Parameters
        ----------
        obs : bool
            Whether the interval is for a new observation of a number, and not for the mean.
        alpha : float
            The level is ``1 - alpha``.

        Examples
        --------
        >>> import funcreg as fr
        >>> result = fr.PenalizedGLM([1, 3, 2, 7, 9, 8], [0, 0, 0, 1, 1, 1]).fit(0)
        >>> result.get_prediction([1]).conf_int().round(1).iloc[0].to_dict()
        {'lower': 6.4, 'upper': 9.6}
        """
        stem, frame = interval_stem(obs), self.summary_frame(alpha)
        if obs and not isinstance(self._record.schema.response, Numbers):
            raise ValueError("Only a number has an interval for a new observation.")
        return pd.concat({end: frame[stem + end] for end in ("lower", "upper")}, axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row for each subject, with intervals of level ``1 - alpha``.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.

        Returns
        -------
        DataFrame, shape (subjects, columns)
            ``mean`` is what ``predict`` gives. Its error ``mean_se`` and its bounds
            ``mean_ci_lower`` and ``mean_ci_upper`` are NaN for a penalised fit. With several
            classes, these four have a column for each. For numbers, ``obs_ci_lower`` and
            ``obs_ci_upper`` bound a new observation. ``unusual`` is true where a curve is unlike
            the training curves.

        Examples
        --------
        >>> import funcreg as fr
        >>> result = fr.PenalizedGLM([1, 3, 2, 7, 9, 8], [0, 0, 0, 1, 1, 1]).fit(0)
        >>> list(result.get_prediction([1]).summary_frame(alpha=0.1))[:5]
        ['mean', 'mean_ci_lower', 'mean_ci_upper', 'obs_ci_lower', 'obs_ci_upper']
        """
        check_number("alpha", alpha, 0, 1, strict=True)
        rows, mean, response = self._rows, self._mean, self._record.schema.response
        with np.errstate(invalid="ignore"):
            bounds = np.where(rows.defined[:, None], self._mean_bounds(alpha), np.nan)
        parts = {"mean": mean.to_numpy(), "mean_ci_lower": bounds[0], "mean_ci_upper": bounds[1]}
        if isinstance(mean, pd.DataFrame):
            tables = {name: pd.DataFrame(x, rows.ids, mean.columns) for name, x in parts.items()}
            frame = pd.concat(tables, axis=1)
        else:
            frame = pd.DataFrame({name: one.ravel() for name, one in parts.items()}, rows.ids)
        if isinstance(response, Numbers):
            lower, upper = np.full((2, len(mean)), np.nan)
            if self._errors is not None:
                family, found = response.family, self._record.found
                widening = self._errors.widening(family, rows.exog, rows.linear(found.coef)[:, 0])
                # A random intercept would count twice: in the errors, and in the mean's interval.
                is_apart = found.random is None and self._errors.root is not None
                factors, of_mean = widening * self._share_left_by_levels(), bounds[..., 0]
                lower, upper = self._errors.interval(
                    family, parts["mean"], alpha, factors, of_mean if is_apart else None
                )
            frame["obs_ci_lower"] = np.where(bounds[0, :, 0] < lower, bounds[0, :, 0], lower)
            frame["obs_ci_upper"] = np.where(bounds[1, :, 0] > upper, bounds[1, :, 0], upper)
        unknown = pd.array([pd.NA] * len(mean), "boolean")
        label = ("unusual", "") if isinstance(mean, pd.DataFrame) else "unusual"
        frame[label] = unknown if rows.remoteness is None else rows.remoteness > 1
        # It comes last, since released programs may take the other columns by position.
        if isinstance(errors := self.mean_se, pd.Series):
            return frame.assign(mean_se=errors.to_numpy())
        for label, column in errors.items():
            frame["mean_se", label] = column.to_numpy()
        return frame

    def _share_left_by_levels(self) -> Array | float:
        """Return each row's error as a share of a new level's, given its known levels."""
        random = self._record.found.random
        if random is None or random.noise is None:
            return 1.0
        left = random.noise**2 + random.variances(self._rows.levels)
        return np.sqrt(np.minimum(left / (random.noise**2 + np.sum(random.sds[:, 0] ** 2)), 1))


def interval_stem(obs: bool) -> str:
    """As in statsmodels, ``obs`` comes first, where the level is easily put by mistake."""
    if not isinstance(obs, bool | np.bool_):
        raise TypeError(f"obs must be True or False, not {obs!r}. For the level, pass alpha=.")
    return "obs_ci_" if obs else "mean_ci_"
