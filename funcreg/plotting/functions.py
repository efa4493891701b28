"""Coefficient functions, patterns and smooth effects, with their bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._types import Array
from ..formula.kinds.base import CurveKind
from ..formula.kinds.fd import FdKind, spelt_times
from ..responses.base import Response
from ..results.bands import ClassPair
from ..results.base import Results
from ..results.bayes import BayesResults
from ..results.bootstrap import BootstrapResults
from ..results.curve_response import CurveResponseResults
from ..results.penalized import PenalizedResults
from .style import (
    Panels,
    add_legend,
    drawable,
    is_single,
    label_time,
    line_style,
    literal,
    panel_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most lines that share one panel by default.
_MOST_OVERLAID = 4


def plot_coef_function(
    source: PenalizedResults | BootstrapResults | BayesResults,
    term: str,
    *,
    alpha: float = 0.05,
    ax: Panels = None,
) -> Axes | Figure:
    """Draw an ``fd()`` term's beta(t) for each class, with its ``coef_band`` if it has one.

    Parameters
    ----------
    source : PenalizedResults, BootstrapResults or BayesResults
        A bootstrap, a posterior or ``fit(0)`` adds bands.
    term : str
        The term's name, which is usually that of its curve, or its text in the formula.
    alpha : float
        At each time, the bands have the level ``1 - alpha``.
    ax : Axes, or array of Axes with shape (lines,), optional
        One Axes takes all lines. By default, more than four lines get a panel each.

    Returns
    -------
    Axes for one panel, otherwise Figure

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> result = model.fit(0.01)
    >>> fr.plotting.plot_coef_function(result, "alpha").get_ylabel()
    'β(t) of alpha'
    """
    times = _fine_times(source, term, FdKind)
    if isinstance(source, PenalizedResults) and not hasattr(source, "coef_band"):
        band = source.coef_function(term, times).to_dataset(name="estimate")
    else:
        band = source.coef_band(term, times, alpha=alpha)
    return draw_band(band, source.record.schema.response, f"β(t) of {literal(term)}", ax)


def plot_pattern(
    source: PenalizedResults | BootstrapResults | BayesResults,
    term: str,
    *,
    alpha: float = 0.05,
    classes: ClassPair | None = None,
    ax: Panels = None,
) -> Axes | Figure:
    """Draw how the curves of high scorers differ from the mean: a result's ``pattern``.

    Parameters
    ----------
    source : PenalizedResults, BootstrapResults or BayesResults
        A bootstrap or posterior adds bands.
    term : str
        An ``fd()`` or ``shape()`` term.
    alpha, ax
        As in `plot_coef_function`.
    classes : (label, label), optional
        Draw the one pattern of the first class against the second.

    Returns
    -------
    Axes for one panel, otherwise Figure

    Examples
    --------
    >>> import funcreg as fr
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha)", fr.datasets.load_yeast())
    >>> fr.plotting.plot_pattern(model.fit(0.01), "alpha", classes=("S", "G1")).get_ylabel()
    'pattern of alpha, S vs G1'
    """
    band = source.pattern(term, _fine_times(source, term, CurveKind), alpha=alpha, classes=classes)
    # The axis is in the units of the curve that the term sees.
    factor = source.record.schema.curve_factor(term, CurveKind)
    curve = literal(factor.expression.transformed_curve or term)
    if classes is None:
        return draw_band(band, source.record.schema.response, f"pattern of {curve}", ax)
    return draw_band(band, None, f"pattern of {curve}, {literal(tuple(classes))}", ax)


def plot_partial_effect(
    source: PenalizedResults | BootstrapResults | BayesResults | CurveResponseResults,
    term: str,
    *,
    alpha: float = 0.05,
    ax: Panels = None,
) -> Axes | Figure:
    """Draw an ``s()`` term's function for each class, with its band if it has one.

    Parameters
    ----------
    source : PenalizedResults, BootstrapResults, BayesResults or CurveResponseResults
        For a curve response it draws the effect over time, at a low, a middle and a high value.
    term : str
        The term's name, which is usually that of its number, or its text in the formula.
    alpha, ax
        As in `plot_coef_function`.

    Returns
    -------
    Axes for one panel, otherwise Figure

    Examples
    --------
    >>> import numpy as np
    >>> import funcreg as fr
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
    >>> result = fr.PenalizedGLM.from_formula("y ~ s(x)", {"y": x**2 + noise, "x": x}).fit(0)
    >>> fr.plotting.plot_partial_effect(result, "x").get_ylabel()
    'effect of x'
    """
    band = source.partial_effect(term, alpha=alpha)
    number, ylabel = str(band["estimate"].dims[0]), f"effect of {literal(term)}"
    if not isinstance(source, CurveResponseResults):
        return draw_band(band, source.record.schema.response, ylabel, ax, along=number)
    band = band.isel({number: [10, 50, 90]})
    labels = [f"{number} = {one}" for one in spelt_times(band[number].values)]
    return draw_band(band.assign_coords({number: labels}), None, ylabel, ax)


def _fine_times(source: Results | BootstrapResults, term: str, kind: type) -> Array:
    schema = source.record.schema
    return schema.curve_kind(schema.curve_positions(term, kind)[0]).fine_times()


def draw_band(
    band: xr.Dataset,
    response: Response | None,
    ylabel: str,
    ax: Panels,
    zero: bool = True,
    along: str = "time",
) -> Axes | Figure:
    """Draw a line for each class and level. A class of the ``response`` has its own colour."""
    classes = getattr(response, "classes", None) or []
    reference = getattr(response, "reference", None)
    versus = "" if reference is None else f" vs {classes[reference]}"
    dims = [dim for dim in band["estimate"].dims if dim != along]
    shape = [band.sizes[dim] for dim in dims]
    lines = [band.isel(dict(zip(dims, index, strict=True))) for index in np.ndindex(*shape)]
    labels = [", ".join(str(line[dim].item()) for dim in dims) + versus for line in lines]

    overlaid = len(lines) <= _MOST_OVERLAID if ax is None else is_single(ax)
    axes = panel_axes(ax, 1 if overlaid else len(lines), share=True)
    times, handles = drawable(band[along].values), []
    for i, line in enumerate(lines):
        panel, style = axes[0 if overlaid else i], line_style(i)
        if "class" in dims:  # it is the last dimension, so the dashes follow any level
            style = line_style(classes.index(line["class"].item()), i // band.sizes["class"])
        handles += panel.plot(times, line["estimate"].values, **style)
        if "lower" in line:
            lower, upper = line["lower"].values, line["upper"].values
            panel.fill_between(times, lower, upper, color=style["color"], alpha=0.18, linewidth=0)
        if not overlaid:
            panel.set_title(literal(labels[i]), fontsize="medium")
    for panel in axes:
        if zero:
            panel.axhline(0, color="0.6", linewidth=0.7, zorder=0)
        label_time(panel, band[along].values, literal(along))
        panel.set_ylabel(ylabel)
    if overlaid and dims:
        add_legend(axes[0], handles, labels)
    figure: Any = axes[0].figure
    return axes[0] if overlaid else figure
