"""From one variable's raw curves to its columns in the design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util import Array, check_choice, check_integer, check_number
from ..data import Curves
from ..data.values import as_times, elapsed, first_instant, time_kind
from ..limits import MAX_NBASIS, check_design_size
from .bases import Basis, BSplineBasis, FourierBasis, GaussianBasis, check_domain
from .smoothing import Smoother, learn_smoother, roughness_of, typical_points

BASES = {
    "bspline": BSplineBasis,
    "fourier": FourierBasis,
    "gaussian": GaussianBasis,
    "fpca": BSplineBasis,
}
_FPCA_VARIANCE = 0.99
_MOST_DEFAULT = 30


@dataclass
class CurveOptions:
    """The options of ``fd()``, checked."""

    nbasis: int | None = None
    basis: str | Basis = "bspline"
    smoothing: str | float = "gcv"
    deriv: int = 0
    domain: Any = None
    roughness: float = 0.0
    pool: bool | str = "auto"

    def __post_init__(self) -> None:
        if self.nbasis is not None:
            check_integer("nbasis", self.nbasis, 1, MAX_NBASIS)
        if not isinstance(self.basis, Basis):
            check_choice("basis", self.basis, list(BASES))
        elif self.nbasis not in (None, self.basis.nbasis):
            raise ValueError(f"nbasis={self.nbasis} contradicts {self.basis!r}. Give one of them.")
        elif self.domain is not None and self.basis.domain is not None:
            raise ValueError(f"Give the domain to fd() or to {self.basis!r}, not to both.")
        if isinstance(self.smoothing, str):
            check_choice("smoothing", self.smoothing, ["gcv"])
        else:
            check_number("smoothing", self.smoothing, 0)
        check_integer("deriv", self.deriv, 0, 10)
        check_number("roughness", self.roughness, 0)
        if not isinstance(self.pool, bool):
            check_choice("pool", self.pool, ["auto", True, False])


@dataclass
class TimeAxis:
    """The domain of a curve. Dates count in days from ``origin``, and durations in days."""

    kind: str
    origin: int | None
    start: float
    end: float

    def to_unit(self, times: Array) -> Array:
        return (elapsed(times, self.origin) - self.start) / (self.end - self.start)

    def grid(self, count: int = 101) -> Array:
        """Return evenly spaced times of the data's own kind."""
        times = np.linspace(self.start, self.end, count)
        if self.kind == "numbers":
            return times
        durations = np.round(times * 86_400e9).astype("timedelta64[ns]")
        return durations if self.origin is None else np.datetime64(self.origin, "ns") + durations

    def clip(self, curves: Curves) -> tuple[Curves, int]:
        """Return curves on [0, 1] without the points outside the domain, and their number."""
        if len(curves.times) and time_kind(curves.times) != self.kind:
            raise ValueError(
                f"The times are {time_kind(curves.times)}, but were {self.kind} in training."
            )
        unit = self.to_unit(curves.times)
        outside = is_outside(unit) & ~np.isnan(curves.values)
        values = np.where(outside, np.nan, curves.values) if outside.any() else curves.values
        return replace(curves, times=np.clip(unit, 0, 1, out=unit), values=values), int(
            outside.sum()
        )

    def __str__(self) -> str:
        start, end = self.grid(2)
        return f"[{start}, {end}]"


def is_outside(unit: Array) -> Array:
    return (unit < -1e-9) | (unit > 1 + 1e-9)


@dataclass
class CurveFeatures:
    """What ``fd()`` learned: it turns curves into columns, and coefficients into beta(t).

    Attributes
    ----------
    projection : ndarray, shape (smoothing basis, columns)
        A smooth's coefficients times this are its integrals against beta's basis.
    expansion : ndarray, shape (smoothing basis, columns)
        Beta's basis in terms of the smoothing basis.
    metric : ndarray, shape (columns, columns)
        b' metric b is the squared norm of beta that ``standardize="scale"`` penalises.
    """

    axis: TimeAxis
    smoother: Smoother
    projection: Array
    expansion: Array
    metric: Array

    def columns(self, curves: Curves) -> tuple[Array, int]:
        """Return shape (subjects, columns), and the number of points outside the domain."""
        clipped, outside = self.axis.clip(curves)
        return self.smoother.coefficients(clipped) @ self.projection, outside

    def smooths(self, curves: Curves, times: Array) -> Array:
        """Return the smoothed curves at the times, shape (subjects, times)."""
        return self.smoother.coefficients(self.axis.clip(curves)[0]) @ self._basis_at(times).T

    def beta_basis(self, times: Array) -> Array:
        """Return the basis of beta at the times, shape (times, columns)."""
        return self._basis_at(times) @ self.expansion

    def _basis_at(self, times: Array) -> Array:
        if time_kind(times) not in ("numbers", self.axis.kind):
            raise ValueError(f"t must be {self.axis.kind}, like the curve's times.")
        unit = self.axis.to_unit(times)
        if is_outside(unit).any() or np.isnan(unit).any():
            raise ValueError(f"t must lie in the curve's domain, {self.axis}.")
        return self.smoother.basis.on_unit_interval(np.clip(unit, 0, 1), 0)


def learn_axis(curves: Curves, options: CurveOptions) -> TimeAxis:
    times = curves.observed_times()
    origin = first_instant(times)
    domain = (
        options.domain if options.domain is not None else getattr(options.basis, "domain", None)
    )
    if domain is None:
        ends = elapsed(np.array([times.min(), times.max()]), origin)
        if ends[0] == ends[1]:
            raise ValueError("All observations are at one time. Use vec(), or give a domain.")
    else:
        ends = as_times(list(np.atleast_1d(domain)), "domain")
        if time_kind(ends) not in ("numbers", time_kind(times)):
            raise ValueError(f"domain must be {time_kind(times)}, like the curve's times.")
        ends = elapsed(ends, origin)
    return TimeAxis(time_kind(times), origin, *check_domain(ends.tolist()))


def default_nbasis(points: int, subjects: float) -> int:
    """Return the size of basis for so many subjects, whose curves typically have these points.

    Beta shares the basis, so its size grows only as fast as the subjects can determine it.
    """
    return int(np.clip(min(points, round(4 * subjects**0.2)), 4, _MOST_DEFAULT))


def learn_features(
    curves: Curves, weights: Array, options: CurveOptions
) -> tuple[CurveFeatures, Array, int]:
    """Return the features, the curves' columns, and the number of points outside the domain."""
    axis = learn_axis(curves, options)
    curves, outside = axis.clip(curves)
    basis = _choose_basis(options, typical_points(curves.counts(), weights), weights.sum())
    if options.deriv > basis.degree:
        raise ValueError(
            f"deriv={options.deriv} is zero for splines of degree {basis.degree}. "
            "Use more basis functions, or basis=BSplineBasis(nbasis, degree=...)."
        )
    check_design_size(len(curves), basis.nbasis)
    smoother, coefs = learn_smoother(curves, weights, basis, options.smoothing, options.pool)

    span, gram = axis.end - axis.start, basis.unit_products(0, 0)
    projection = basis.unit_products(options.deriv, 0) * span ** (1 - options.deriv)
    expansion = np.eye(basis.nbasis)
    if options.basis == "fpca":
        expansion = _components(coefs @ projection, weights, span * gram, options.nbasis)
    metric = span * expansion.T @ (gram + options.roughness * roughness_of(basis)) @ expansion
    features = CurveFeatures(axis, smoother, projection @ expansion, expansion, metric)
    return features, coefs @ features.projection, outside


def _choose_basis(options: CurveOptions, points: int, subjects: float) -> Basis:
    if isinstance(options.basis, Basis):
        return options.basis
    size = options.nbasis or default_nbasis(points, subjects)
    if options.basis == "fpca":  # the components, not the splines, limit beta
        size = max(size, min(points, _MOST_DEFAULT), 4)
    if options.basis == "fourier" and options.nbasis is None:
        size -= 1 - size % 2  # whole pairs, so that no phase is favoured
    return BASES[options.basis](size)


def _components(integrals: Array, weights: Array, gram: Array, count: int | None) -> Array:
    """Return the coefficients of the leading L2-orthonormal principal component functions."""
    whiten = np.linalg.inv(np.linalg.cholesky(gram)).T
    scores = (integrals - np.average(integrals, axis=0, weights=weights)) @ whiten
    values, vectors = np.linalg.eigh(scores.T * weights @ scores)
    values, vectors = np.maximum(values[::-1], 0), whiten @ vectors[:, ::-1]
    if count is None:
        count = 1 + int(np.searchsorted(np.cumsum(values), _FPCA_VARIANCE * values.sum()))
    vectors = vectors[:, :count]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
