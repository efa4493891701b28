"""Families of basis functions on an interval."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
import scipy
from numpy.polynomial import hermite_e, legendre
from numpy.typing import ArrayLike

from .._parameters import Parameters
from .._types import Array
from .._util import check_integer
from ..limits import MAX_NBASIS

_Function = TypeVar("_Function", bound=Callable[..., Array])
_MOST_REMEMBERED = 200  # functions


def per_basis(function: _Function) -> _Function:
    """Remember what depends only on a basis on [0, 1], since every fold asks for it again."""

    @lru_cache(maxsize=32)
    def compute(kind: type, nbasis: int, degree: float, *args: Any, **named: Any) -> Array:
        options = {"degree": degree} if kind is BSplineBasis else {}
        return function(kind(nbasis, **options), *args, **named)

    @wraps(function)
    def recall(basis: Basis, *args: Any, **named: Any) -> Array:
        # A subclass may have any state of its own.
        known = type(basis) in (BSplineBasis, FourierBasis, GaussianBasis)
        if not known or basis.nbasis > _MOST_REMEMBERED:
            return function(basis, *args, **named)
        return compute(type(basis), basis.nbasis, basis.degree, *args, **named).copy()

    return cast(_Function, recall)


class Basis(Parameters, ABC):
    """``nbasis`` functions on an interval. A subclass defines `on_unit_interval`.

    Parameters
    ----------
    nbasis : int
    domain : (float, float), optional
        Inside ``fd()`` the default is the range of the observed times; elsewhere it is (0, 1).
    """

    #: The highest derivative that is not zero almost everywhere.
    degree: float = np.inf

    def __init__(self, nbasis: int, *, domain: tuple[float, float] | None = None) -> None:
        self.nbasis = check_integer("nbasis", nbasis, 1, MAX_NBASIS)
        self.domain = None if domain is None else check_domain(domain)

    @abstractmethod
    def on_unit_interval(self, u: Array, deriv: int) -> Array:
        """Return a derivative of each function at points of [0, 1], shape (points, nbasis)."""

    def evaluate(self, t: ArrayLike, *, deriv: int = 0) -> Array:
        """Return a derivative of each function at times ``t``, shape (times, nbasis)."""
        start, end = self.domain or (0.0, 1.0)
        unit = (np.atleast_1d(np.asarray(t, float)) - start) / (end - start)
        return self.on_unit_interval(unit, deriv) / (end - start) ** deriv

    def gram(self, *, deriv: int = 0) -> Array:
        """Return the integrals of products of the derivatives, shape (nbasis, nbasis)."""
        start, end = self.domain or (0.0, 1.0)
        return self.unit_products(deriv, deriv) * (end - start) ** (1 - 2 * deriv)

    @per_basis
    def unit_products(self, left: int, right: int) -> Array:
        """Return the integrals over [0, 1] of one derivative times another."""
        nodes, weights = self.quadrature()
        return self.on_unit_interval(nodes, left).T * weights @ self.on_unit_interval(nodes, right)

    def quadrature(self) -> tuple[Array, Array]:
        """Return Gauss-Legendre nodes and weights on [0, 1], accurate for products."""
        return gauss_legendre(self.panels(), 12)

    def panels(self) -> Array:
        """:meta private:"""
        return np.linspace(0, 1, self.nbasis + 2)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.nbasis}, domain={self.domain})"


class BSplineBasis(Basis):
    """B-splines on equally spaced knots.

    Parameters
    ----------
    nbasis : int
    domain : (float, float), optional
    degree : int
        At most 11; lowered to ``nbasis - 1`` if there are too few functions.
    """

    def __init__(
        self, nbasis: int, *, domain: tuple[float, float] | None = None, degree: int = 3
    ) -> None:
        super().__init__(nbasis, domain=domain)
        self.degree: int = min(check_integer("degree", degree, 0, 11), self.nbasis - 1)

    def on_unit_interval(self, u: Array, deriv: int) -> Array:
        if deriv > self.degree:
            return np.zeros((len(u), self.nbasis))
        edges = self.panels()
        knots = np.concatenate([edges[:1]] * self.degree + [edges] + [edges[-1:]] * self.degree)
        return scipy.interpolate.BSpline.construct_fast(knots, np.eye(self.nbasis), self.degree)(
            u, nu=deriv
        )

    def panels(self) -> Array:
        """:meta private:"""
        return np.linspace(0, 1, self.nbasis - self.degree + 1)


class FourierBasis(Basis):
    """A constant, then a sine and a cosine of each frequency. The period is the domain.

    Parameters
    ----------
    nbasis : int
    domain : (float, float), optional
    """

    def on_unit_interval(self, u: Array, deriv: int) -> Array:
        index = np.arange(self.nbasis)
        frequency = 2 * np.pi * ((index + 1) // 2)
        phase = np.pi / 2 * (deriv - index % 2)
        amplitude = np.where(index > 0, np.sqrt(2), 1.0) * frequency**deriv
        return amplitude * np.cos(u[:, None] * frequency + phase)


class GaussianBasis(Basis):
    """Gaussian bumps, equally spaced from end to end, each as wide (sd) as the spacing.

    Parameters
    ----------
    nbasis : int
    domain : (float, float), optional
    """

    def on_unit_interval(self, u: Array, deriv: int) -> Array:
        centres = np.linspace(0, 1, self.nbasis) if self.nbasis > 1 else np.array([0.5])
        width = 1 / max(self.nbasis - 1, 1)
        z = (u[:, None] - centres) / width
        return hermite_e.hermeval(z, [0] * deriv + [1]) * np.exp(-(z**2) / 2) / (-width) ** deriv


def gauss_legendre(edges: Array, order: int) -> tuple[Array, Array]:
    """Return the nodes and weights of a rule with ``order`` points between each pair of edges."""
    nodes, weights = legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def check_domain(domain: ArrayLike) -> tuple[float, float]:
    ends = np.asarray(domain, float)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
        raise ValueError(f"domain must be (start, end) with start < end, not {domain!r}.")
    return float(ends[0]), float(ends[1])
