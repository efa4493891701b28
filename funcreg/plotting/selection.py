"""The boundary-by-variable heat map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..results.bootstrap import BootstrapResults
from ..results.penalized import PenalizedResults
from .style import literal, single_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ANNOTATED = 150  # cells


def plot_selection(source: PenalizedResults | BootstrapResults, *, ax: Axes | None = None) -> Axes:
    """Draw which variables separate which pairs of classes, or how often over resamples.

    A numeric response has no pairs, and gets one row for the variables.

    Parameters
    ----------
    source : PenalizedResults or BootstrapResults
    ax : Axes, optional
        By default a new figure, sized to the table.

    Returns
    -------
    Axes
    """
    resampled = isinstance(source, BootstrapResults)
    if isinstance(source, BootstrapResults):
        table, variables = source.boundary_frequencies, source.variable_frequencies
    else:
        table, variables = source.selected_boundaries, source.selected_variables
    if not len(table):
        table = variables.to_frame("selected").T
    rows, columns = table.shape
    width, height = (0.6 if columns <= 12 else 0.15), (0.32 if rows <= 28 else 0.14)
    ax = single_axes(ax, (min(3 + width * columns, 40), min(1.6 + height * rows, 40)))
    values = table.to_numpy(float)
    mesh = ax.pcolormesh(values, cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    ax.set_ylim(rows, 0)
    names = [literal(term) for term in table.columns]
    upright = columns > 12 or max(map(len, names), default=0) > 6
    ax.set_xticks(
        np.arange(columns) + 0.5, names, rotation=90 * upright, fontsize=9 if columns <= 12 else 7
    )
    pairs = [literal(pair) for pair in table.index]
    ax.set_yticks(np.arange(rows) + 0.5, pairs, fontsize=9 if rows <= 28 else 7)
    ax.tick_params(length=0)
    if not resampled:
        ax.set_title("Selected (dark)", fontsize="medium")
        return ax
    ax.figure.colorbar(mesh, ax=ax, label="share of fits that selected", aspect=max(rows, 15))
    if values.size <= _MOST_ANNOTATED and columns <= 12:
        for (i, j), value in np.ndenumerate(values):
            colour = "white" if value > 0.6 else "black"
            ax.text(
                j + 0.5, i + 0.5, f"{value:.2f}", ha="center", va="center", color=colour, size=8
            )
    return ax
