"""What was selected: by boundary and variable, and over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..formula.kinds.fd import FdKind
from ..results.bayes import BayesResults
from ..results.bootstrap import BootstrapResults
from ..results.penalized import PenalizedResults
from .style import add_legend, drawable, label_time, line_style, literal, single_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AnyResults = PenalizedResults | BootstrapResults | BayesResults
#: The width of a wide letter, as a share of the font's size.
_LETTER = 0.7


def plot_selection(source: AnyResults, *, ax: Axes | None = None) -> Axes:
    """Draw which variables separate which pairs of classes, or how often or probably.

    A numeric response has no pairs, and gets one row for the variables.

    Parameters
    ----------
    source : PenalizedResults, BootstrapResults or BayesResults
        A fit shows its choices, a bootstrap their frequencies and a posterior their probabilities.
    ax : Axes, optional
        By default a new figure, sized to the table.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha) + vec(cln3)", data)
    >>> result = model.fit(0.01)
    >>> fr.plotting.plot_selection(result).get_title()
    'Selected (dark)'
    """
    table, variables, scale = _chances(source)
    if not len(table):
        table = variables.to_frame("selected").T
    rows, columns = table.shape
    names, pairs = (list(map(literal, labels)) for labels in (table.columns, table.index))
    # The longest labels in inches, at 9 points.
    left, below = (_LETTER * 9 / 72 * max(map(len, one), default=0) for one in (pairs, names))
    width, height = (0.6 if columns <= 12 else 0.15), (0.32 if rows <= 28 else 0.14)
    size = 1.8 + left + width * columns, 1.2 + below + height * rows
    ax, values = single_axes(ax, (min(size[0], 40), min(size[1], 40))), table.to_numpy(float)
    mesh = ax.pcolormesh(values, cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=0.5)
    ax.set_ylim(rows, 0)
    ax.set_xticks(np.arange(columns) + 0.5, names, rotation=90)
    ax.set_yticks(np.arange(rows) + 0.5, pairs)
    ax.tick_params(length=0, labelsize=9)
    if scale is None:
        ax.set_title("Selected (dark)", fontsize="medium")
    else:
        ax.figure.colorbar(mesh, ax=ax, label=scale, aspect=max(rows, 15))
    # The text is fitted to a cell's size in points, which only the layout knows.
    figure: Any = ax.figure
    figure.figure.draw_without_rendering()
    wide, high = 72 * ax.bbox.size / figure.dpi / [max(columns, 1), rows]
    ax.tick_params("x", labelsize=min(9, 0.8 * wide), labelrotation=90 * (72 * below > 0.8 * wide))
    ax.tick_params("y", labelsize=min(9, 0.8 * high))
    if scale is not None and wide > 4 * 8 * _LETTER and high > 10:  # room for 0.00 at 8 points
        for (i, j), value in np.ndenumerate(values):
            colour = "white" if value > 0.6 else "black"
            ax.text(j + 0.5, i + 0.5, f"{value:.2f}", ha="center", va="center", c=colour, size=8)
    return ax


def plot_windows(source: AnyResults, term: str, *, ax: Axes | None = None) -> Axes:
    """Draw how probably, or how often, each window of ``fd(x, windows=k)`` matters, over time.

    Parameters
    ----------
    source : BayesResults, BootstrapResults or PenalizedResults
        As in `plot_selection`.
    term : str
        The curve's name.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        With three or four classes it has a line for each pair too.

    Examples
    --------
    >>> import funcreg as fr
    >>> data = fr.datasets.load_yeast()
    >>> model = fr.PenalizedMNLogit.from_formula("phase ~ fd(alpha, windows=3)", data)
    >>> fr.plotting.plot_windows(model.fit(0.05), "alpha").get_ylabel()
    'selected'
    """
    schema = source.record.schema
    positions = schema.curve_positions(term)
    kind = schema.curve_kind(positions[0])
    windows = kind.features.windows if isinstance(kind, FdKind) else None
    if windows is None or len(positions) < len(windows):
        raise ValueError(f"{term!r} does not name a curve with windows. Use fd(x, windows=10).")
    table, variables, scale = _chances(source)
    ax, times = single_axes(ax), kind.axis.from_unit(windows.edges)

    def steps(values: pd.Series) -> tuple[Any, Any]:
        return drawable(times), values.to_numpy(float)[[*positions, positions[-1]]]

    any_effect = ax.fill_between(*steps(variables), step="post", color="0.85", linewidth=0)
    handles: list[Any] = [any_effect]
    pairs = table if 1 < len(table) <= 6 else table.iloc[:0]
    for i, (_, row) in enumerate(pairs.iterrows()):
        handles += ax.step(*steps(row), where="post", **line_style(i))
    ax.set(ylim=(-0.02, 1.02), ylabel=scale or "selected", title=literal(term))
    label_time(ax, times)
    add_legend(ax, handles, ["any effect", *pairs.index])
    return ax


def _chances(source: AnyResults) -> tuple[pd.DataFrame, pd.Series, str | None]:
    """Return the tables of boundaries and variables, and what they hold if not booleans."""
    if isinstance(source, BootstrapResults):
        scale = "share of fits that selected"
        return source.boundary_frequencies, source.variable_frequencies, scale
    if isinstance(source, BayesResults):
        return source.boundary_probabilities, source.variable_probabilities, "posterior probability"
    return source.selected_boundaries, source.selected_variables, None
