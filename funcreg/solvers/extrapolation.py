"""Predict the solution at the next lambda, by Lagrange's polynomial through the last few.

This is the predictor of a predictor-corrector path (Park and Hastie, 2007), without derivatives.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._types import Array

#: The most past solutions that the polynomial passes through.
_MOST_KNOTS = 5


class Knot(NamedTuple):
    """A solution to extrapolate from."""

    lam: float
    coef: Array
    gradient: Array
    #: The pattern of zeros and ties; None if the solution is too inexact for high-order
    #: extrapolation.
    structure: bytes | None = None


def remember(knots: list[Knot], new: Knot) -> list[Knot]:
    """Return the latest knots, by falling lambda and ending with the new one."""
    return [knot for knot in knots[1 - _MOST_KNOTS :] if knot.lam > 1.001 * new.lam] + [new]


def extrapolate(knots: list[Knot], lam: float, convex: bool) -> tuple[Array, Array]:
    """Extrapolate the coefficients in log lambda, and the gradient in lambda."""
    last = knots[-1]
    if not convex or not 0.5 * last.lam < lam < last.lam:
        return last.coef, last.gradient * min(1.0, lam / last.lam)
    # A polynomial of high order would amplify any error or kink.
    while len(knots) > 3 and (last.structure is None or knots[0].structure != last.structure):
        knots = knots[1:]
    # Rounded, so that all the lambdas of a geometric grid share one cached set of weights.
    in_log, in_lam = _weights(tuple([round(knot.lam / lam * 2**30) for knot in knots]))
    coef = in_log.dot(np.array([knot.coef for knot in knots]).reshape(len(knots), -1))
    gradient = in_lam.dot(np.array([knot.gradient for knot in knots]).reshape(len(knots), -1))
    return coef.reshape(last.coef.shape), gradient.reshape(last.coef.shape)


@lru_cache(maxsize=64)
def _weights(scaled_ratios: tuple[int, ...]) -> tuple[Array, Array]:
    ratios = [ratio / 2**30 for ratio in scaled_ratios]
    return _lagrange([math.log(ratio) for ratio in ratios], 0.0), _lagrange(ratios, 1.0)


def _lagrange(nodes: list[float], at: float) -> Array:
    """Return the weights that evaluate the polynomial through the nodes."""
    weights = [1.0] * len(nodes)
    for i, node in enumerate(nodes):
        for other in nodes[:i] + nodes[i + 1 :]:
            weights[i] *= (at - other) / (node - other)
    return np.array(weights)
