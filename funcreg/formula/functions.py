"""The functions that every formula can call."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from .._util import check_keywords
from ..basis import Basis
from ..basis.features import CurveOptions
from ..data import Curves
from ..data.frames import grid_frame
from ..data.values import as_column, as_numbers


@dataclass
class CurveCall:
    """A call of `fd`. The design learns from it once it knows which rows are fitted."""

    curves: Curves
    options: CurveOptions

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError("fd() must be a whole factor. Transform the curve inside: fd(np.log(x)).")


@dataclass
class CategoryCall:
    """A call of ``C``, or a factor whose values are labels."""

    data: pd.Series
    contrast: Any = None
    levels: Any = None
    implied: bool = False


def fd(
    x: Any,
    nbasis: int | None = None,
    basis: str | Basis = "bspline",
    smoothing: str | float = "gcv",
    deriv: int = 0,
    domain: Any = None,
    *,
    roughness: float = 0.0,
    pool: bool | str = "auto",
) -> CurveCall:
    """In a formula, add the integral of a curve against a coefficient function beta(t).

    Parameters
    ----------
    x : curve
        A curve of the data, or arithmetic on one such as ``np.log(x)``.
    nbasis : int, optional
        The size of the basis that the curve and beta share. By default ``4 * n ** 0.2`` for n
        subjects, from 4 to 30, and no more than a typical curve's points.
    basis : {"bspline", "fourier", "gaussian", "fpca"} or Basis
    smoothing : "gcv" or float
        The weight on the curve's integrated squared second derivative, with time scaled to
        [0, 1]. Zero is least squares.
    deriv : int
        Use this derivative of the smoothed curve.
    domain : (start, end), optional
        The range of the observed times by default. Points outside are ignored, with a warning.
    roughness : float
        The weight on beta's integrated squared second derivative, on the same time scale, in the
        norm that ``standardize="scale"`` penalises.
    pool : "auto" or bool
        Whether to shrink curves toward the mean curve. "auto" does so for those too sparse to
        be smoothed alone.
    """
    if not isinstance(x, Curves):
        what, way = ("a vector", "vec()") if np.ndim(x) == 2 else ("a scalar", "it without fd()")
        raise ValueError(f"fd() needs a curve, but this is {what} with no times. Use {way}.")
    return CurveCall(x, CurveOptions(nbasis, basis, smoothing, deriv, domain, roughness, pool))


def vec(*variables: Any) -> pd.DataFrame:
    """In a formula, make one term of a vector's components, or of several variables.

    Parameters
    ----------
    *variables : vector, scalar, or curve on a shared grid
        A subject that lacks any of their values counts as missing.
    """
    if not variables:
        raise ValueError("vec() needs at least one variable.")
    parts = []
    for position, variable in enumerate(variables):
        if isinstance(variable, Curves):
            variable = grid_frame(variable, "The curve")
        values = as_numbers(variable, "A variable in vec()")
        if values.ndim == 1:
            labels = [getattr(variable, "name", None) or position]
        else:
            labels = list(getattr(variable, "columns", range(values.shape[1])))
            labels = labels if len(variables) == 1 else [f"{position}.{label}" for label in labels]
        parts.append(pd.DataFrame(values, columns=labels))
    return pd.concat(parts, axis=1)


def category(data: Any, contrast: Any = None, levels: Any = None) -> CategoryCall:
    """patsy's ``C``: treat values as categories."""
    if isinstance(data, CategoryCall):
        return CategoryCall(
            data.data,
            data.contrast if contrast is None else contrast,
            data.levels if levels is None else levels,
        )
    if isinstance(data, Curves):
        raise ValueError("C() needs a scalar, but this is a curve.")
    return CategoryCall(as_column(data, "The variable in C()"), contrast, levels)


def check_fd_keywords(names: list[str]) -> None:
    check_keywords(names, ["x", *(field.name for field in fields(CurveOptions))])
