"""A curve that enters through its integral against beta(t)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ..._notes import Note
from ..._types import Array, Values
from ...basis import Basis
from ...basis.axis import TimeAxis
from ...basis.fd import FdFeatures, FdOptions, learn_fd
from ...basis.training_curves import TrainingCurves
from ...basis.waves import WavePriors, wave_priors
from ...data import Curves
from .base import Call, CurveCall, CurveKind, Kind, LearningContext, need_curves


def fd(
    x: Curves,
    nbasis: int | None = None,
    basis: str | Basis = "bspline",
    smoothing: str | float = "gcv",
    deriv: int = 0,
    domain: Values | None = None,
    *,
    roughness: float = 0.0,
    pool: bool | str = "auto",
    windows: int | Values | None = None,
) -> FdCall:
    """In a formula, add the integral of a curve against a coefficient function beta(t).

    Parameters
    ----------
    x : curve
        A curve of the data, or arithmetic on one such as ``np.log(x)``.
    nbasis : int, optional
        The size of the basis that the curve and beta share. By default ``4 * n ** 0.2`` for n
        subjects, or more where so few functions would lose the curves' detail.
    basis : {"bspline", "fourier", "gaussian", "fpca"} or Basis
        The functions that curves and beta are made of. "fpca" takes the curves' principal
        components.
    smoothing : "gcv" or float
        The weight on the curve's integrated squared second derivative, with time scaled to
        [0, 1]. Zero is least squares.
    deriv : int
        Use this derivative of the smoothed curve.
    domain : (start, end), or a list of such stretches, optional
        The range of the observed times by default. Points outside are ignored, with a warning.
        Between two stretches beta is NaN, and is left out of the integral.
    roughness : float
        The weight on beta's integrated squared second derivative, on the same time scale, in the
        norm that ``standardize="scale"`` penalises.
    pool : "auto" or bool
        Whether to shrink curves toward the mean curve. "auto" does so for those too sparse to
        be smoothed alone, and fills the gaps of dense ones from the other curves.
    windows : int or list of times, optional
        Make one term for each of this many equal stretches of the domain, or cut it at these times.

    References
    ----------
    Ramsay and Silverman (2005). Functional Data Analysis, 2nd edition, chapters 5 and 15. Springer.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha, nbasis=4)", data)
    >>> model.exog_names
    ['Intercept', 'alpha[0]', 'alpha[1]', 'alpha[2]', 'alpha[3]']
    """
    need_curves(x, "fd")
    options = FdOptions(nbasis, basis, smoothing, deriv, domain, roughness, pool, windows)
    return FdCall(x, options)


@dataclass
class FdCall(CurveCall):
    """What ``fd()`` returns: the curves, and the options to learn them with."""

    data: Curves
    options: FdOptions

    @property
    def fills_gaps(self) -> bool:
        return self.options.pool == "auto"

    def undefined(self, ids: pd.Index, learning: bool) -> Array:
        absent = super().undefined(ids, learning)
        return self.options.axis(self.data).clip(self.data)[0].counts() == 0 if learning else absent

    def axis(self, curves: Curves, earlier: Kind | None = None) -> TimeAxis:
        if isinstance(earlier, FdKind) and earlier.features.windows:
            return earlier.axis  # a fold's windows must lie where those of the whole model do
        return self.options.axis(curves)

    def learn_from(self, curves: TrainingCurves, context: LearningContext) -> tuple[Kind, Array]:
        domain, kind = self.options.domain, curves.axis.kind
        in_days = kind != "numbers" and domain is not None and np.asarray(domain).dtype.kind in "if"
        if in_days and (covered := np.ptp(curves.unit.observed_times())) < 0.5:
            context.notes.append(
                Note(
                    f"the domain's numbers count in days, so the curves cover only {covered:.0%} "
                    f"of it. Give it as {kind}, like the curve's times."
                )
            )
        grows = not isinstance(context.earlier, FdKind) or context.earlier.features.kept is not None
        features, columns = learn_fd(curves, self.options, context.room, grows)
        return FdKind(features), columns


@dataclass
class FdKind(CurveKind):
    """A learned ``fd()`` factor."""

    features: FdFeatures

    def labels(self) -> list[str]:
        size = self.features.windows.size if self.features.windows else len(self.features.metric)
        return [str(i % size) for i in range(len(self.features.metric))]

    def metric(self) -> Array:
        return self.features.metric

    def leading(self) -> Array | None:
        return self.features.leading

    def wave_priors(self) -> WavePriors | None:
        return wave_priors(self.features.smoother.basis) if self.features.has_open_prior else None

    def pieces(self) -> dict[str, slice]:
        if (windows := self.features.windows) is None:
            return super().pieces()
        edges = spelt_times(self.features.axis.from_unit(windows.edges))
        return {
            f"[{start}, {end}]": slice(k * windows.size, (k + 1) * windows.size)
            for k, (start, end) in enumerate(pairwise(edges))
        }

    def size(self) -> tuple[int, float | None]:
        return self.features.smoother.basis.nbasis, self.features.kept

    def times(self) -> Array:
        return self.features.axis.grid(max(200, 8 * self.features.smoother.basis.nbasis) + 1)

    def fine_times(self) -> Array:
        return self.axis.grid(max(100, 8 * len(self.features.expansion)) + 1)

    def coordinates(self, curves: Curves) -> Array:
        return self.features.coefficients(curves, [])

    def _unit_basis(self, unit: Array) -> Array:
        return self.features.smoother.basis.on_unit_interval(unit, 0)

    def density(self, call: Call, coef: Array) -> Array:
        assert isinstance(call, FdCall)
        features, times = self.features, self.times()
        coefficients = features.coefficients(call.data, [])
        smooths = features.smooths(coefficients, times, call.options.deriv)
        beta = features.beta_basis(times) @ coef
        values, seen = smooths[:, :, None] * np.nan_to_num(beta), ~np.isnan(beta[:, :1])
        # The trapezoid rule's small error is spread outside the holes, to make the integral exact.
        mean = (values[:, 1:] + values[:, :-1]).mean(axis=1) / 2
        share_seen = (1.0 * seen[1:] + seen[:-1]).mean() / 2
        exact = coefficients @ features.projection @ coef / (self.axis.end - self.axis.start)
        return values + (exact - mean)[:, None] * seen / share_seen


def spelt_times(times: Array) -> list[str]:
    """Return times as short text that still tells them apart."""
    if times.dtype.kind != "f":
        return [str(time).removesuffix(" 00:00:00") for time in pd.Index(times).round("ms")]
    digits = 3 - int(np.floor(np.log10(np.diff(times).min())))
    return [f"{round(time, max(digits - 1, 0)) + 0.0:.15g}" for time in times.tolist()]
