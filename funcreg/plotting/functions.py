"""Coefficient functions, with their bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.bayes import BayesResults
from ..results.bootstrap import BootstrapResults
from ..results.penalized import PenalizedResults
from .style import add_legend, drawable, label_time, line_style, literal, panel_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_OVERLAID = 4  # with more lines, each gets a panel


def plot_coef_function(
    source: PenalizedResults | BootstrapResults | BayesResults,
    term: str,
    *,
    alpha: float = 0.05,
    ax: Any = None,
) -> Axes | Figure:
    """Draw an ``fd()`` term's beta(t) for each class; a bootstrap or posterior adds bands.

    Parameters
    ----------
    source : PenalizedResults, BootstrapResults or BayesResults
    term : str
    alpha : float
        At each time, the bands hold the middle ``1 - alpha`` of the resamples or draws.
    ax : Axes, or array of Axes with shape (lines,), optional
        One Axes takes all lines. By default, more than four lines get a panel each.

    Returns
    -------
    Axes for one panel, otherwise Figure
    """
    curve = source.record.schema.curve_factor(term).kind.curve
    assert curve is not None
    if not isinstance(source, PenalizedResults):
        band = source.coef_band(term, curve.fine_times(), alpha=alpha)
    else:
        band = source.coef_function(term, curve.fine_times()).to_dataset(name="estimate")
    dims = [dim for dim in band["estimate"].dims if dim != "time"]
    shape = [band.sizes[dim] for dim in dims]
    lines = [band.isel(dict(zip(dims, index, strict=True))) for index in np.ndindex(*shape)]
    response = source.record.schema.response
    versus = (
        "" if response.reference is None else f" vs {response.class_list()[response.reference]}"
    )
    labels = [", ".join(str(line[dim].item()) for dim in dims) + versus for line in lines]

    overlaid = len(lines) <= _MOST_OVERLAID if ax is None else np.size(ax) == 1
    axes = panel_axes(ax, 1 if overlaid else len(lines), share=True)
    times, handles = drawable(band["time"].values), []
    for i, line in enumerate(lines):
        panel, style = (axes[0], line_style(i)) if overlaid else (axes[i], line_style(0))
        handles += panel.plot(times, line["estimate"].values, **style)
        if "lower" in line:
            lower, upper = line["lower"].values, line["upper"].values
            panel.fill_between(times, lower, upper, color=style["color"], alpha=0.18, linewidth=0)
        if not overlaid:
            panel.set_title(literal(labels[i]), fontsize="medium")
    for panel in axes:
        panel.axhline(0, color="0.6", linewidth=0.7, zorder=0)
        label_time(panel, band["time"].values)
        panel.set_ylabel(f"β(t) of {literal(term)}")
    if overlaid and dims:
        add_legend(axes[0], handles, labels)
    figure: Any = axes[0].figure
    return axes[0] if overlaid else figure
