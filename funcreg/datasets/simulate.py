"""Curves whose classes follow a known structure of variables and boundaries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._util import Array, check_integer, check_number
from ..basis import BSplineBasis
from ..data import FunctionalData
from ..limits import MAX_CLASSES, check_design_size

_COMPONENTS = 4


@dataclass
class Truth:
    """What `simulate_curves` drew its classes from.

    Attributes
    ----------
    variables : Series of bool, shape (variables,)
    boundaries : DataFrame of bool, shape (pairs, variables)
        Laid out as ``selected_boundaries``, with all pairs.
    probabilities : DataFrame, shape (subjects, classes)
    """

    variables: pd.Series
    boundaries: pd.DataFrame
    probabilities: pd.DataFrame


def simulate_curves(
    n: int = 400,
    *,
    n_classes: int = 4,
    n_noise: int = 6,
    partitions: Sequence[Sequence[int]] | None = None,
    signal: float = 0.8,
    correlation: float = 0.3,
    imbalance: float = 1.0,
    n_times: int = 20,
    noise: float = 0.1,
    rng: Any = None,
) -> tuple[FunctionalData, Truth]:
    """Simulate noisy curves, and classes from the functional multinomial model.

    Each curve is a random cubic on [0, 1] with four standard normal scores on orthonormal
    functions, so ``fd(x, nbasis=4)`` can represent it.

    Parameters
    ----------
    n, n_classes : int
    n_noise : int
        The variables that have no effect; they come last.
    partitions : list of lists of int, each of shape (n_classes,), optional
        One for each informative variable: classes with the same number share its beta(t). The
        default has four, which with four classes are {0|1|2|3}, {01|23}, {0|123} and {03|1|2}.
    signal : float
        The L2 norm of each part's beta(t). A variable's first four parts get orthogonal
        directions, and the next four their opposites.
    correlation : float
        Between the same score of any two variables.
    imbalance : float
        The odds of the first class against the last for a subject with mean curves.
    n_times : int
    noise : float
        The standard deviation of the error at each time.
    rng : int or Generator, optional

    Returns
    -------
    data : FunctionalData
        The curves ``x0``, ``x1``, ... and the class ``y``, from 0.
    truth : Truth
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
    given += [0 * classes] * check_integer("n_noise", n_noise, 0)
    parts = np.array([np.unique(one, return_inverse=True)[1] for one in given])
    check_design_size(n, len(parts) * check_integer("n_times", n_times, 2))

    generator = np.random.default_rng(rng)
    scores = np.sqrt(1 - correlation) * generator.standard_normal((n, len(parts), _COMPONENTS))
    scores += np.sqrt(correlation) * generator.standard_normal((n, 1, _COMPONENTS))
    eta = np.tile(np.linspace(np.log(imbalance), 0, n_classes), (n, 1))
    for j, own in enumerate(parts):
        directions = np.linalg.qr(generator.standard_normal((_COMPONENTS, _COMPONENTS)))[0]
        eta += signal * scores[:, j] @ np.hstack([directions, -directions])[:, own]
    labels = (eta + generator.gumbel(size=eta.shape)).argmax(axis=1)

    times, names = np.linspace(0, 1, n_times), [f"x{j}" for j in range(len(parts))]
    values = scores @ _orthonormal_cubics(times).T
    values += noise * generator.standard_normal(values.shape)
    curves = {name: (times, values[:, j]) for j, name in enumerate(names)}
    pairs = list(combinations(range(n_classes), 2))
    apart = [(parts[:, first] != parts[:, second]) & (signal != 0) for first, second in pairs]
    index = pd.MultiIndex.from_tuples(pairs, names=["class", "versus"])
    boundaries = pd.DataFrame(apart, index, pd.Index(names, name="term"))
    truth = Truth(boundaries.any(), boundaries, pd.DataFrame(softmax(eta, axis=1)))
    return FunctionalData.from_arrays(curves, scalars={"y": labels}), truth


def _orthonormal_cubics(times: Array) -> Array:
    basis = BSplineBasis(_COMPONENTS)
    return basis.evaluate(times) @ np.linalg.inv(np.linalg.cholesky(basis.gram())).T
