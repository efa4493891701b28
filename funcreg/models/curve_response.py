"""The model whose response is a curve."""

from __future__ import annotations

import datetime
import inspect
from collections import ChainMap
from typing import Any

import numpy as np
import pandas as pd

from .._types import PerSubject, Values
from .._util import check_number
from ..data.table import Data
from ..exceptions import DataWarning, warn
from ..families import Family, Gaussian, Huber, Multinomial
from ..inputs.curve_response import read_curve_formula
from ..pointwise.fit import fit_pointwise
from ..pointwise.times import are_shared, need_smoothing
from ..pointwise.width import choose_width
from ..records.curve_response import CurveRecord, CurveSchema, CurveTraining, column_names
from ..results.curve_response import CurveResponseResults
from .base import assemble


class CurveResponseGLM:
    """A regression whose response is a curve: how does it change with each term, and when?

    It is built by `from_formula`, and fitted at every time, with no penalty or selection.

    Parameters
    ----------
    *args
        Refused, since arrays have no times. `FunctionalData.from_arrays` gives them some.

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.CurveResponseGLM.from_formula("alpha ~ phase", fr.datasets.load_yeast())
    <CurveResponseGLM: alpha ~ phase; 657 curves>
    """

    _schema: CurveSchema
    _training: CurveTraining

    def __init__(self, *args: object) -> None:
        raise TypeError('Build it with CurveResponseGLM.from_formula("curve ~ x", data).')

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        family: Family | None = None,
        clusters: PerSubject | None = None,
        weights: PerSubject | None = None,
        sampling_weights: PerSubject | None = None,
        offset: PerSubject | None = None,
        subset: PerSubject | slice | None = None,
        domain: Values | None = None,
        missing: str = "drop",
    ) -> CurveResponseGLM:
        """Build a model from a formula such as ``"force ~ shoe * group + (speed | walker)"``.

        Parameters
        ----------
        formula : str
            The left side is a curve, or an expression of one. The right side takes numbers,
            categories, bare curves that act at the same time, and random intercepts and slopes.
        data : FunctionalData or Dataset
            The variables, with one row for each curve.
        family : Family, optional
            ``Gaussian()`` by default, ``Binomial()`` for 0/1 curves, ``Poisson()`` for counts, or
            ``Gamma()`` for positive, skewed ones.
        clusters : str, list of str or array_like of shape (curves,), optional
            Rows with one label are related. A random term says so too, and is more precise.
        weights, sampling_weights, offset : str or array_like of shape (curves,), optional
            As in `PenalizedGLM`.
        subset : array_like, optional
            A boolean mask of shape (curves,), or the ids to fit.
        domain : (start, end), or a list of such stretches, optional
            Only these times are fitted and tested.
        missing : {"drop", "raise"}
            For rows that lack a scalar or a whole curve. Gaps are no obstacle.

        Examples
        --------
        >>> import funcreg as fr
        >>> data = fr.datasets.load_yeast()
        >>> model = fr.CurveResponseGLM.from_formula("alpha ~ phase", data, domain=(0, 60))
        >>> model.exog_names[:2]
        ['Intercept', 'phase[T.G2/M]']
        """
        family = Gaussian() if family is None else family
        if not isinstance(family, Family) or isinstance(family, Multinomial | Huber):
            raise TypeError(
                "For a curve, family must be Gaussian(), Binomial(), Poisson() or Gamma() from "
                f"funcreg.families, or a Family of your own, not {family!r}."
            )
        options = dict(locals())
        caller: Any = inspect.currentframe()
        scope = ChainMap(dict(caller.f_back.f_locals), caller.f_back.f_globals)
        return assemble(cls, *read_curve_formula(formula, data, scope, options))

    @property
    def ids(self) -> pd.Index:
        """The fitted rows, shape (curves,)."""
        return self._training.ids

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return self._schema.design.response_name

    @property
    def exog_names(self) -> list[str]:
        """The columns of ``params``."""
        return column_names(self._schema.design)

    @property
    def formula(self) -> str:
        """The formula."""
        return self._schema.design.formula

    @property
    def family(self) -> Family:
        """The family."""
        return self._schema.family

    def fit(self, smooth: float | str | datetime.timedelta | None = None) -> CurveResponseResults:
        """Fit the model at every time.

        Parameters
        ----------
        smooth : float, timedelta or "auto", optional
            The deviation of a normal kernel that pools neighbouring times, in units of time, which
            for dates are days. Zero is no smoothing, and "auto" chooses a width. By default only
            sparse or ragged curves are smoothed.

        Returns
        -------
        CurveResponseResults

        Examples
        --------
        >>> import funcreg as fr
        >>> model = fr.CurveResponseGLM.from_formula("alpha ~ phase", fr.datasets.load_yeast())
        >>> model.fit().smooth, model.fit(smooth=7).smooth
        (0.0, 7.0)
        """
        schema, sample = self._schema, self._training.sample
        found = fit_pointwise(sample, schema.references(), self._width(smooth))
        results = CurveResponseResults(CurveRecord(schema, found, self._training), self)
        if results.note_on_gaps:
            warn(results.note_on_gaps, DataWarning)
        results.warn_of_findings()
        return results

    def _width(self, smooth: object) -> float:
        """Return the kernel's deviation as a share of the domain."""
        sample, axis = self._training.sample, self._schema.axis
        if smooth is None or (isinstance(smooth, str) and smooth == "auto"):
            is_sparse = need_smoothing(sample.response, sample.grid)
            return choose_width(sample, is_sparse) if is_sparse or smooth else 0.0
        if isinstance(smooth, datetime.timedelta | np.timedelta64) and axis.kind != "numbers":
            smooth = pd.Timedelta(smooth) / pd.Timedelta(days=1)
        if isinstance(smooth, str | bool):
            raise ValueError(f'smooth must be None, "auto" or a width in time, not {smooth!r}.')
        span, unit = axis.end - axis.start, "units of time" if axis.kind == "numbers" else "days"
        width = check_number(f"smooth, in {unit},", smooth, 0, span) / span
        if not width and not are_shared(sample.response, sample.grid):
            raise ValueError(
                "The curves have times of their own, so they must be smoothed. Leave smooth unset, "
                "or resample them to shared times."
            )
        return width

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}; {len(self.ids)} curves>"
