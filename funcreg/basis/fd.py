"""From one variable's raw curves to the columns of ``fd()``.

1. Fill the gaps of dense curves from the other curves (`gaps.py`).
2. Choose a basis (`size.py`), and smooth each curve onto it (`smoothing.py`).
3. Integrate each smooth against each function of beta's basis. Those integrals are the columns, so
   that columns times coefficients is the integral of x(t) beta(t) (Ramsay and Silverman, 2005).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._notes import Note
from .._types import Array, Values
from .._util import check_choice, check_integer, check_number, chunks, evenly_spaced
from ..data import Curves
from ..data.values import as_times
from ..limits import MAX_NBASIS, check_design_size
from .axis import TimeAxis, learn_axis, times_on
from .bases import Basis, BSplineBasis, FourierBasis, GaussianBasis, gauss_legendre
from .gaps import GapFiller
from .size import MOST_SMALL, damping, size_that_holds, small_size
from .smoothing import Smoother, learn_smoother, roughness_of
from .training_curves import TrainingCurves
from .windows import Windows

BASES = {
    "bspline": BSplineBasis,
    "fourier": FourierBasis,
    "gaussian": GaussianBasis,
    "fpca": BSplineBasis,
}
#: The share of the variance that ``basis="fpca"`` keeps by default.
_FPCA_VARIANCE = 0.99


@dataclass
class FdOptions:
    """The options of ``fd()``, checked."""

    nbasis: int | None = None
    basis: str | Basis = "bspline"
    smoothing: str | float = "gcv"
    deriv: int = 0
    domain: Values | None = None
    roughness: float = 0.0
    pool: bool | str = "auto"
    windows: Any = None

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
        if self.windows is not None and np.ndim(self.windows) == 0:
            check_integer("windows", self.windows, 1, MAX_NBASIS // 2)
        if self.windows is not None and self.basis == "fpca":
            raise ValueError('Principal components span all times, so "fpca" takes no windows.')

    def axis(self, curves: Curves) -> TimeAxis:
        own = getattr(self.basis, "domain", None)
        return learn_axis(curves, own if self.domain is None else self.domain)


@dataclass(kw_only=True)
class FdFeatures:
    """What ``fd()`` learned: it turns curves into columns, and coefficients into beta(t)."""

    axis: TimeAxis
    smoother: Smoother
    #: A smooth's coefficients times this are its integrals against beta's basis.
    projection: Array
    #: Beta's basis in terms of the smoothing basis, or of the windows' if there are any.
    expansion: Array
    #: b' metric b is the squared norm of beta that ``standardize="scale"`` penalises.
    metric: Array
    filler: GapFiller | None = None
    windows: Windows | None = None
    #: If the basis was enlarged (`size.py`): the leading principal directions, to which an
    #: unpenalised fit is restricted. Shape (columns, directions).
    leading: Array | None = None
    #: The share of the training curves' variation that their smooths keep. It is None in a model
    #: saved by an older release, which never enlarged a basis.
    kept: float | None = None
    #: Whether a posterior may try further priors for beta, such as those of `waves.py`. It may if
    #: the basis was enlarged and no option sets beta's smoothness.
    has_open_prior: bool = False

    def coefficients(self, curves: Curves, notes: list[Note]) -> Array:
        curves = self.axis.inside(curves, notes)
        return self.smoother.coefficients(self.filler.fill(curves) if self.filler else curves)

    def columns(self, curves: Curves, notes: list[Note]) -> Array:
        """Return shape (subjects, columns)."""
        return self.coefficients(curves, notes) @ self.projection

    def smooths(self, coefficients: Array, times: Array, deriv: int = 0) -> Array:
        """Return the curves with these `coefficients` at the times, shape (subjects, times)."""
        basis = self.smoother.basis.on_unit_interval(times_on(self.axis, times, "t"), deriv)
        return coefficients @ basis.T / (self.axis.end - self.axis.start) ** deriv

    def beta_basis(self, times: Array) -> Array:
        """Return the basis of beta at the times, shape (times, columns). It is NaN in a hole."""
        unit, basis = times_on(self.axis, times, "t"), self.smoother.basis
        windows = self.windows
        own = windows.on_unit_interval(unit) if windows else basis.on_unit_interval(unit, 0)
        return np.where(self.axis.in_hole(unit)[:, None], np.nan, own @ self.expansion)


def learn_fd(
    training: TrainingCurves, options: FdOptions, room: int, grows: bool = True
) -> tuple[FdFeatures, Array]:
    """Return the features and the curves' columns.

    ``room`` is the largest basis allowed for low-variance detail (see `size.py`). ``grows=False``
    neither enlarges the basis nor fills gaps, to refit a model saved by an older release.
    """
    axis, weights = training.axis, training.weights
    filler = training.filler_for_smoothing() if grows and options.pool == "auto" else None
    curves = filler.fill(training.unit) if filler else training.unit
    noise = float(np.mean(filler.spread**2)) if filler else np.inf
    edges = _edges(options.windows, axis)
    basis, small = _choose_basis(
        curves, weights, options, training.points, noise if grows else None, len(edges) - 1, room
    )
    if options.deriv > basis.degree:
        raise ValueError(
            f"deriv={options.deriv} is zero for splines of degree {basis.degree}. "
            "Use more basis functions, or basis=BSplineBasis(nbasis, degree=...)."
        )
    check_design_size(len(curves), basis.nbasis)
    smoother, coefs = learn_smoother(curves, weights, basis, options.smoothing, options.pool)

    windows, span = None, axis.end - axis.start
    if options.windows is not None:
        windows = Windows(edges, max(2, math.ceil(basis.nbasis / (len(edges) - 1))))
    products, metric = _products_and_metric(basis, windows, axis, options)
    projection = products * span ** (1 - options.deriv)
    expansion = np.eye(len(metric))
    leading = None
    if is_fpca := options.basis == "fpca":
        gram = span * basis.unit_products(0, 0)
        expansion = _components(coefs @ projection, weights, gram, options.nbasis)
        if small and small < expansion.shape[1]:
            leading = np.eye(expansion.shape[1], small)
    elif small and not windows:
        metric = metric + damping(basis, small)
        leading = _components(coefs @ projection, weights, metric, small)
    features = FdFeatures(
        axis=axis,
        smoother=smoother,
        projection=projection @ expansion,
        expansion=expansion,
        metric=span * expansion.T @ metric @ expansion,
        filler=filler,
        windows=windows,
        leading=leading,
        kept=_share_kept(curves, weights, basis, coefs) if grows else None,
        has_open_prior=bool(small) and not (is_fpca or windows or options.roughness),
    )
    return features, coefs @ features.projection


def _products_and_metric(
    basis: Basis, windows: Windows | None, axis: TimeAxis, options: FdOptions
) -> tuple[Array, Array]:
    """Return the integrals of the smoothing basis against beta's, and the matrix of beta's norm."""
    if windows:
        products, metric = windows.products(basis, options.deriv), windows.metric(options.roughness)
    else:
        products = basis.unit_products(options.deriv, 0)
        metric = basis.unit_products(0, 0) + options.roughness * roughness_of(basis)
    if len(axis.holes):  # leave the holes out of the integrals
        knots = np.union1d(basis.panels(), windows.panels() if windows else [])
        nodes, weights = gauss_legendre(np.union1d(knots, np.clip(axis.holes, 0, 1)), 12)
        beta = windows.on_unit_interval(nodes) if windows else basis.on_unit_interval(nodes, 0)
        weights = weights * ~axis.in_hole(nodes)
        products = basis.on_unit_interval(nodes, options.deriv).T * weights @ beta
    return products, metric


def _edges(windows: Any, axis: TimeAxis) -> Array:
    if np.ndim(windows) == 0:
        return np.linspace(0, 1, (windows or 1) + 1)
    cuts = times_on(axis, as_times(list(windows), "windows"), "windows")
    if (np.diff(cuts) <= 0).any() or len(cuts) > MAX_NBASIS // 2:
        raise ValueError(f"windows must be rising cut points, {MAX_NBASIS // 2} at most.")
    return np.array([0, *cuts[(cuts > 1e-9) & (cuts < 1 - 1e-9)], 1], float)


def _choose_basis(
    curves: Curves,
    weights: Array,
    options: FdOptions,
    points: int,
    noise: float | None,
    windows: int,
    room: int,
) -> tuple[Basis, int | None]:
    """Return the basis and, if it was enlarged, its `small_size`.

    ``noise`` is the curves' noise variance. If it is None, the basis is never enlarged.
    """
    if isinstance(options.basis, Basis):
        return options.basis, None
    name, small = options.basis, small_size(points, weights.sum())

    def build(size: int) -> Basis:
        # Whole pairs of sines and cosines, so that no phase is favoured.
        return BASES[name](size - (name == "fourier" and not options.nbasis and size % 2 == 0))

    size = options.nbasis or max(small, min(points, 2 * windows))
    if name == "fpca":  # enough splines that only the components limit beta
        size = max(size, min(points, MOST_SMALL), 4)
    if noise is None or options.nbasis:
        return build(size), None
    grown = size_that_holds(curves, weights, build, size, points, noise, room)
    return build(grown), small if grown > size else None


def _share_kept(curves: Curves, weights: Array, basis: Basis, coefs: Array) -> float:
    """Return the R-squared of the smooths, relative to the mean curve."""
    rows = evenly_spaced(len(curves), 500)
    curves, weights, coefs = curves.take(rows), weights[rows], coefs[rows]
    mean = np.average(coefs, axis=0, weights=weights)
    values = curves.values
    owners = curves.owners()
    if curves.lengths is None:
        design = basis.on_unit_interval(curves.times, 0)
        fitted, centre = coefs @ design.T, design @ mean
    else:
        fitted, centre = np.empty((2, len(values)))
        for part in chunks(len(values), 20_000):
            design = basis.on_unit_interval(curves.times[part], 0)
            fitted[part], centre[part] = (design * coefs[owners[part]]).sum(axis=1), design @ mean
    error = np.sum(weights[owners] @ np.nan_to_num(values - fitted) ** 2)
    total = np.sum(weights[owners] @ np.nan_to_num(values - centre) ** 2)
    return float(np.clip(1 - error / total, 0, 1)) if total > 0 else 1.0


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
