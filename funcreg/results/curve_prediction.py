"""Predicted curves, with the band of their mean and the band of a new curve."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .._types import Array, PerSubject
from .._util import check_number
from ..data.table import Data
from ..exceptions import DataWarning, warn
from ..inference.wald import NUDGE, delta_errors
from ..inputs.curve_response import new_design
from ..pointwise.crossings import reach
from ..pointwise.solve import AT_LIMIT, by_cell
from ..records.curve_response import CurveRecord
from .labels import over_time
from .prediction import interval_stem


class CurvePrediction:
    """What a curve response's ``get_prediction`` returns. Its `to_dataset` has the bands.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
    >>> result.get_prediction({"phase": ["G1", "S"]}).predicted_mean.shape
    (2, 18)
    """

    def __init__(self, record: CurveRecord, data: Data | None, offset: PerSubject | None) -> None:
        self._record, family = record, record.schema.family
        self._ids, self._rows, self._columns, shift = new_design(record, data, offset)
        values, is_unknown = record.found.values(self._columns)
        self._eta = values + shift[:, None]
        self._mean = by_cell(family.mean, self._eta)
        # A level that is all zeros has no finite coefficient, but its mean is known.
        is_unknown &= by_cell(family.curvature, self._mean, self._eta) > AT_LIMIT
        self._mean = np.where(is_unknown, np.nan, self._mean)

    @property
    def predicted_mean(self) -> xr.DataArray:
        """The mean curves, by subject and time."""
        return self._labelled(self._mean)

    @property
    def mean_se(self) -> xr.DataArray:
        """The standard errors of the mean curves, by subject and time."""
        step = NUDGE * self._record.found.estimates(self._columns).errors
        nudged = [
            by_cell(self._record.schema.family.mean, self._eta + one) for one in (step, -step)
        ]
        return self._labelled(delta_errors(np.array(nudged)) + 0 * self._mean)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> xr.Dataset:
        """Return one band of `to_dataset`, as lower and upper.

        Parameters
        ----------
        obs : bool
            Whether the band is for a new curve, and not for the mean.
        alpha : float
            The level is ``1 - alpha``.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> list(result.get_prediction({"phase": ["G1"]}).conf_int())
        ['lower', 'upper']
        """
        stem, bands = interval_stem(obs), self.to_dataset(alpha)
        return xr.Dataset({end: bands[stem + end] for end in ("lower", "upper")})

    def to_dataset(self, alpha: float = 0.05) -> xr.Dataset:
        """Return the mean curves and two bands, each of which holds over all times.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``. A new curve's band needs ``1 / alpha - 1`` independent
            curves or clusters to be sure of it, and warns if there were fewer.

        Returns
        -------
        Dataset, by subject and time
            ``mean`` is what ``predict`` gives, and ``mean_ci_lower`` and ``mean_ci_upper`` hold the
            whole of the true one. ``obs_ci_lower`` and ``obs_ci_upper`` hold one whole curve from
            a new cluster.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> result = fr.CurveResponseGLM.from_formula("alpha ~ phase", data).fit()
        >>> list(result.get_prediction({"phase": ["G1"]}).to_dataset(alpha=0.1))
        ['mean', 'mean_ci_lower', 'mean_ci_upper', 'obs_ci_lower', 'obs_ci_upper']
        """
        check_number("alpha", alpha, 0, 1, strict=True)
        family, fit, mean = self._record.schema.family, self._record.found, self._mean
        found = fit.estimates(self._columns)
        half = reach(found.field.levels(alpha), found.field.degrees) * found.errors
        half[found.is_flat] = 0
        lower, upper = (by_cell(family.mean, self._eta + one) for one in (-half, half))
        new = np.full((2, *mean.shape), np.nan)
        if fit.new_curves is not None:
            new = fit.new_curves.band(family, mean, self._columns.static, alpha)
        self._warn_of_few(alpha)
        parts = {"mean": mean, "mean_ci_lower": lower, "mean_ci_upper": upper}
        parts |= {"obs_ci_lower": np.fmin(new[0], lower + 0 * new[0])}
        parts |= {"obs_ci_upper": np.fmax(new[1], upper + 0 * new[1])}
        return xr.Dataset({name: self._labelled(one) for name, one in parts.items()})

    def _warn_of_few(self, alpha: float) -> None:
        fit = self._record.found
        count, units = (fit.n_clusters, "clusters") if fit.n_clusters else (fit.nobs, "curves")
        if fit.new_curves is None:
            warn(
                f"There is no band for a new curve, since none of the {units} can be predicted "
                "from the others. If each has its own coefficient, write (1 | person) instead.",
                DataWarning,
            )
        elif count < (needed := np.ceil(1 / alpha - 1 - 1e-9)):
            least = np.ceil(1000 / (count + 1)) / 1000
            warn(
                f"{count:g} {units} are too few for a band that holds {100 - 100 * alpha:g}% of "
                f"new curves, which needs {needed:g}. The obs_ci band is an extrapolation. These "
                f"data can vouch for alpha={least:g} or more.",
                DataWarning,
            )

    def _labelled(self, values: Array) -> xr.DataArray:
        """Rows that lack a predictor get NaN."""
        schema = self._record.schema
        table = np.full((len(self._ids), len(schema.times)), np.nan)
        table[self._rows] = values
        coords = {"subject": np.asarray(self._ids), "time": schema.times}
        return over_time(table, coords, list(coords), schema.design.response_name)
