"""Curves whose classes follow a known structure of variables and boundaries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from .._types import Array, Seed
from .._util import check_integer, check_number
from ..basis import BSplineBasis
from ..data import FunctionalData
from ..limits import MAX_CLASSES, check_design_size

#: The scores of a smooth curve, which is a cubic.
_COMPONENTS = 4
#: The times at which the true beta is given.
_GRID = np.linspace(0, 1, 101)
#: The length scale of a rough curve's Matern covariance, and the width of beta's bumps.
_LENGTH = 0.15
_BUMP_WIDTH = 0.08


@dataclass
class Truth:
    """What `simulate_curves` drew its classes from.

    Parameters
    ----------
    variables : Series of bool, shape (variables,)
        Whether each has an effect.
    boundaries : DataFrame of bool, shape (pairs, variables)
        Laid out as ``selected_boundaries``, with all pairs.
    probabilities : DataFrame, shape (subjects, classes)
        The probabilities that each subject's class was drawn with.
    coef_functions : DataArray, shape (variables, 101 times, classes)
        The true beta(t). Only differences between classes are identified.

    Examples
    --------
    >>> import funcreg as fr
    >>> data, truth = fr.datasets.simulate_curves(50, n_noise=1, rng=0)
    >>> truth.variables.tolist()
    [True, True, True, True, False]
    """

    variables: pd.Series
    boundaries: pd.DataFrame
    probabilities: pd.DataFrame
    coef_functions: xr.DataArray | None = None


def simulate_curves(
    n: int = 400,
    *,
    n_classes: int = 4,
    n_noise: int = 6,
    partitions: Sequence[Sequence[int]] | None = None,
    signal: float | Sequence[float] = 0.8,
    correlation: float = 0.3,
    imbalance: float = 1.0,
    n_times: int = 20,
    noise: float = 0.1,
    rng: Seed = None,
    rough: bool = False,
) -> tuple[FunctionalData, Truth]:
    """Simulate noisy curves, and classes from the functional multinomial model.

    Each curve is a random cubic on [0, 1] with four standard normal scores on orthonormal
    functions, so ``fd(x, nbasis=4)`` can represent it.

    Parameters
    ----------
    n, n_classes : int
        The numbers of subjects and of classes.
    n_noise : int
        The variables that have no effect; they come last.
    partitions : list of lists of int, each of shape (n_classes,), optional
        One for each informative variable: classes with the same number share its beta(t). The
        default has four, which with four classes are {0|1|2|3}, {01|23}, {0|123} and {03|1|2}.
    signal : float, or one for each informative variable
        The L2 norm of each part's beta(t). A variable's first four parts get orthogonal
        directions, and the next four their opposites.
    correlation : float
        Between the same score of any two variables.
    imbalance : float
        The odds of the first class against the last for a subject with mean curves.
    n_times : int
        The evenly spaced times at which each curve is observed.
    noise : float
        The standard deviation of the error at each time.
    rng : int or Generator, optional
        Seeds the random numbers.
    rough : bool
        Make each curve a Matern 3/2 process of length 0.15 instead, and each part's beta(t) a
        Gaussian bump of width 0.08, at a different place, whose effect has standard deviation
        ``signal``. The benchmarks use ``n_noise=4, signal=1, n_times=50, noise=0.3``.

    Returns
    -------
    data : FunctionalData
        The curves ``x0``, ``x1``, ... and the class ``y``, from 0.
    truth : Truth

    Examples
    --------
    >>> import funcreg as fr
    >>> data, truth = fr.datasets.simulate_curves(50, n_noise=1, rng=0)
    >>> list(data)
    ['x0', 'x1', 'x2', 'x3', 'x4', 'y']
    """
    check_integer("n", n, 1)
    check_integer("n_classes", n_classes, 2, MAX_CLASSES)
    check_number("correlation", correlation, 0, 1)
    check_number("imbalance", imbalance, 0, strict=True)
    classes = np.arange(n_classes)
    if partitions is None:
        given = [classes % 8, classes >= n_classes // 2, classes > 0, classes % 3]
    else:
        given = [np.asarray(one) for one in partitions]
    if any(one.shape != classes.shape or len(np.unique(one)) > 2 * _COMPONENTS for one in given):
        raise ValueError(f"Each partition needs {n_classes} labels, of at most 8 parts.")
    if np.shape(signal) not in ((), (len(given),)):
        raise ValueError(f"signal needs one number, or {len(given)}: one for each partition.")
    signals = np.broadcast_to(signal, len(given))
    given += [0 * classes] * check_integer("n_noise", n_noise, 0)
    signals = np.append(signals, np.zeros(n_noise))
    parts = np.array([np.unique(one, return_inverse=True)[1] for one in given])
    check_design_size(n, len(parts) * max(check_integer("n_times", n_times, 2), rough * len(_GRID)))

    generator = np.random.default_rng(rng)
    times, names = np.linspace(0, 1, n_times), [f"x{j}" for j in range(len(parts))]
    shapes = _matern_components(times) if rough else _orthonormal_cubics(times)
    scores = np.sqrt(1 - correlation) * generator.standard_normal((n, len(parts), shapes.shape[1]))
    scores += np.sqrt(correlation) * generator.standard_normal((n, 1, shapes.shape[1]))
    eta, betas = np.tile(np.linspace(np.log(imbalance), 0, n_classes), (n, 1)), []
    for j, own in enumerate(parts):
        directions, beta = (_bumps if rough else _cubics)(own, generator)
        eta += signals[j] * scores[:, j] @ directions
        betas.append(signals[j] * beta * own.any())
    labels = (eta + generator.gumbel(size=eta.shape)).argmax(axis=1)

    values = scores @ shapes.T
    values += noise * generator.standard_normal(values.shape)
    curves = {name: (times, values[:, j]) for j, name in enumerate(names)}
    pairs = list(combinations(range(n_classes), 2))
    apart = [(parts[:, first] != parts[:, second]) & (signals != 0) for first, second in pairs]
    index = pd.MultiIndex.from_tuples(pairs, names=["class", "versus"])
    boundaries = pd.DataFrame(apart, index, pd.Index(names, name="term"))
    functions = xr.DataArray(betas, {"term": names, "time": _GRID, "class": classes})
    probabilities = pd.DataFrame(scipy.special.softmax(eta, axis=1))
    truth = Truth(boundaries.any(), boundaries, probabilities, functions)
    return FunctionalData.from_arrays(curves, scalars={"y": labels}), truth


def _orthonormal_cubics(times: Array) -> Array:
    basis = BSplineBasis(_COMPONENTS)
    return basis.evaluate(times) @ np.linalg.inv(np.linalg.cholesky(basis.gram())).T


def _cubics(parts: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return each class's coefficients on the scores, and its beta(t) on the grid."""
    directions = np.linalg.qr(rng.standard_normal((_COMPONENTS, _COMPONENTS)))[0]
    directions = np.hstack([directions, -directions])[:, parts]
    return directions, _orthonormal_cubics(_GRID) @ directions


def _matern_components(times: Array) -> Array:
    """Return the functions, shape (times, 101), that standard normal scores multiply."""

    def covariance(first: Array) -> Array:
        distance = np.sqrt(3) * np.abs(first[:, None] - _GRID) / _LENGTH
        return (1 + distance) * np.exp(-distance)

    return np.linalg.solve(np.linalg.cholesky(covariance(_GRID)), covariance(times).T).T


def _bumps(parts: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """As `_cubics`. The centres are evenly spaced from 0.15 to 0.85, in a random order."""
    centres = rng.permutation(np.linspace(0.15, 0.85, max(4, parts.max() + 1)))[parts]
    beta = np.exp(-0.5 * ((_GRID[:, None] - centres) / _BUMP_WIDTH) ** 2)
    products = _matern_components(_GRID)[:, :, None] * beta[:, None]
    directions = scipy.integrate.trapezoid(products, _GRID, axis=0)
    deviations = np.linalg.norm(directions, axis=0)
    return directions / deviations, beta / deviations
