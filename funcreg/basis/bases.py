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


def per_basis(function: _Function) -> _Function:
    """Cache a function of a small basis on [0, 1], since every fold would compute it again."""

    @lru_cache(maxsize=32)
    def compute(kind: type, nbasis: int, degree: float, *args: Any, **named: Any) -> Array:
        options = {"degree": degree} if kind is BSplineBasis else {}
        return function(kind(nbasis, **options), *args, **named)

    @wraps(function)
    def recall(basis: Basis, *args: Any, **named: Any) -> Array:
        # A user's subclass may have attributes that the cache key would miss.
        known = type(basis) in (BSplineBasis, FourierBasis, GaussianBasis)
        if not known or basis.nbasis > 200:
            return function(basis, *args, **named)
        return compute(type(basis), basis.nbasis, basis.degree, *args, **named).copy()

    return cast(_Function, recall)


class Basis(Parameters, ABC):
    """A set of functions on an interval, in which ``fd()`` expands curves and beta(t).

    For a basis of your own, subclass this and define `on_unit_interval`.

    Parameters
    ----------
    nbasis : int
        The number of functions.
    domain : (float, float), optional
        Inside ``fd()`` the default is the range of the observed times; elsewhere it is (0, 1).

    Examples
    --------
    >>> import numpy as np
    >>> import funcreg as fr
    >>> class Powers(fr.Basis):
    ...     def on_unit_interval(self, u, deriv):
    ...         powers = np.polynomial.polynomial.polyder(np.eye(self.nbasis), deriv)
    ...         return np.polynomial.polynomial.polyval(u, powers).T
    >>> Powers(3).evaluate([0.5]).tolist()
    [[1.0, 0.5, 0.25]]
    """

    #: The highest derivative that is not zero almost everywhere.
    degree: float = np.inf

    def __init__(self, nbasis: int, *, domain: tuple[float, float] | None = None) -> None:
        self.nbasis = check_integer("nbasis", nbasis, 1, MAX_NBASIS)
        self.domain = None if domain is None else check_domain(domain)

    @abstractmethod
    def on_unit_interval(self, u: Array, deriv: int) -> Array:
        """Return a derivative of each function at points of [0, 1], shape (points, nbasis).

        Parameters
        ----------
        u : ndarray, shape (points,)
            Times, scaled so that the domain is [0, 1].
        deriv : int
            The order of the derivative; zero for the functions themselves.

        Examples
        --------
        >>> import numpy as np
        >>> import funcreg as fr
        >>> fr.BSplineBasis(2).on_unit_interval(np.array([0.25]), 0).tolist()
        [[0.75, 0.25]]
        """

    def evaluate(self, t: ArrayLike, *, deriv: int = 0) -> Array:
        """Return a derivative of each function at times ``t``, shape (times, nbasis).

        Parameters
        ----------
        t : array_like, shape (times,)
            Times in the domain.
        deriv : int
            The order of the derivative; zero for the functions themselves.

        Examples
        --------
        >>> import funcreg as fr
        >>> fr.BSplineBasis(2, domain=(0, 4)).evaluate([1], deriv=1).tolist()
        [[-0.25, 0.25]]
        """
        start, end = self.domain or (0.0, 1.0)
        unit = (np.atleast_1d(np.asarray(t, float)) - start) / (end - start)
        return self.on_unit_interval(unit, deriv) / (end - start) ** deriv

    def gram(self, *, deriv: int = 0) -> Array:
        """Return the integrals of products of the derivatives, shape (nbasis, nbasis).

        Parameters
        ----------
        deriv : int
            The order of the derivative; zero for the functions themselves.

        Examples
        --------
        >>> import funcreg as fr
        >>> fr.FourierBasis(3).gram().diagonal().round(6).tolist()
        [1.0, 1.0, 1.0]
        """
        start, end = self.domain or (0.0, 1.0)
        return self.unit_products(deriv, deriv) * (end - start) ** (1 - 2 * deriv)

    @per_basis
    def unit_products(self, left: int, right: int) -> Array:
        """Return the integrals over [0, 1] of one derivative times another.

        Parameters
        ----------
        left : int
            The order of the derivative of the functions in the rows.
        right : int
            The same for the columns. The result has shape (nbasis, nbasis).

        Examples
        --------
        >>> import funcreg as fr
        >>> fr.BSplineBasis(2).unit_products(1, 0).round(6).tolist()
        [[-0.5, -0.5], [0.5, 0.5]]
        """
        nodes, weights = self.quadrature()
        return self.on_unit_interval(nodes, left).T * weights @ self.on_unit_interval(nodes, right)

    def quadrature(self) -> tuple[Array, Array]:
        """Return Gauss-Legendre nodes and weights on [0, 1], accurate for products.

        Examples
        --------
        >>> import funcreg as fr
        >>> nodes, weights = fr.BSplineBasis(5).quadrature()
        >>> round(float(weights @ nodes), 6)  # the integral of t
        0.5
        """
        return gauss_legendre(self.panels(), 12)

    def panels(self) -> Array:
        """:meta private:"""
        return np.linspace(0, 1, self.nbasis + 2)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.nbasis}, domain={self.domain})"


class BSplineBasis(Basis):
    """B-splines on equally spaced knots: the default, which suits most smooth curves.

    Parameters
    ----------
    nbasis : int
        The number of functions.
    domain : (float, float), optional
        As in `Basis`.
    degree : int
        At most 11; lowered to ``nbasis - 1`` if there are too few functions.

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.BSplineBasis(3, degree=1).evaluate([0.25]).tolist()
    [[0.5, 0.5, 0.0]]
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
        splines = scipy.interpolate.BSpline.construct_fast(knots, np.eye(self.nbasis), self.degree)
        return splines(u, nu=deriv)

    def panels(self) -> Array:
        """:meta private:"""
        return np.linspace(0, 1, self.nbasis - self.degree + 1)


class FourierBasis(Basis):
    """Sines and cosines, for curves whose period is their domain.

    The functions are a constant, and then a sine and a cosine of each frequency.

    Parameters
    ----------
    nbasis : int
        The number of functions.
    domain : (float, float), optional
        As in `Basis`.

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.FourierBasis(3, domain=(0, 24)).evaluate([3]).round(2).tolist()
    [[1.0, 1.0, 1.0]]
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
        The number of functions.
    domain : (float, float), optional
        As in `Basis`.

    Examples
    --------
    >>> import funcreg as fr
    >>> fr.GaussianBasis(3).evaluate([0.5]).round(2).tolist()
    [[0.61, 1.0, 0.61]]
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
